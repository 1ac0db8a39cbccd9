"""The modal fit of a record with a measured input."""

import numpy as np

from ..barycentric import Barycentric
from ..response.fitting import report
from ..response.noise import FEWEST_FOR_TREND
from ..response.objective import Objective, Request
from ..response.problem import Spectrum, readings
from ..response.search import search
from ..response.stored import barycentric_of
from .record import LIGHTEST_DAMPING, Findings, Record, decays

# A pole with more damping than this is broad. It is a mode only if the response falls on both sides, to the
# second share. A delay between the input and the outputs gives broad poles without that.
_BROAD, _FALLEN = 0.1, 0.9
# A pole among the first so many samples has too few below it to be taken for a mode.
_FIRST = 4
# This share of a band without samples can hide a mode.
_UNEXCITED = 0.1


def fit_driven(
    record: Record, s: np.ndarray, h: np.ndarray, weights: np.ndarray, request: Request
) -> Findings:
    """The modal fit of the frequency response, with what only the record shows of it."""
    samples, to_bins = readings(s, h, weights), 1 / (2 * np.pi * record.bin_hertz)
    found = search(Objective.of(Spectrum.of(samples, pinned=False), request._replace(modal=True)))
    fit = report(samples, found)
    # The search discounts the peaks. That suits the poles, but would let residues serve the valleys instead.
    even = found.objective.under(found.objective.noise._replace(level=1.0))
    model = barycentric_of(found._replace(objective=even, model=even.solve(found.model)), samples.shape)

    statistics = fit.pole_statistics.copy()
    poles = fit.poles()[: len(statistics)] * to_bins
    damping, modes = -poles.real / np.abs(poles), statistics[: len(poles), 2] > 0
    tones = modes & (decays(poles) < 1) & (damping < LIGHTEST_DAMPING)
    modes &= ~tones & ((damping < _BROAD) | _are_peaks(model, poles / to_bins))
    statistics[: len(poles), 2] = modes

    upper = poles.imag > 0
    concerns = _concerns(
        record, s.imag * to_bins, poles[upper & modes], poles[upper & ~modes & (damping < _BROAD)]
    )
    if not modes.any():
        concerns["no_mode"] = "No pole is a mode."
    return Findings(fit, model, statistics, poles.imag[upper & tones].tolist(), concerns)


def _are_peaks(model: Barycentric, poles: np.ndarray) -> np.ndarray:
    """Whether the response is lower on both sides of each pole."""
    places = 1j * (np.abs(poles) + np.outer([-1.5, 0, 1.5], poles.real))
    below, top, above = np.linalg.norm(model(places), axis=-1)
    return np.maximum(below, above) < _FALLEN * top


def _concerns(record: Record, bins: np.ndarray, modes: np.ndarray, others: np.ndarray) -> dict[str, str]:
    """From the samples' bins, the modes, and the other poles that ring."""
    concerns, unsure = {}, modes[decays(modes) < 1].imag
    # If the first samples span an octave, it is the record's length that leaves no room, and not the band.
    if bins[_FIRST] > 2 * bins[0]:
        unsure = np.append(unsure, others.imag[others.imag < bins[_FIRST]])
    if len(bins) < FEWEST_FOR_TREND:
        concerns["short_record"] = (
            f"The record is so short that it gives only {len(bins)} samples of the response."
        )
    elif len(unsure):
        concerns["short_record"] = f"The record is too short to be sure of a mode at {record.hertz(unsure)}."

    edges = np.concatenate([record.band[:1], bins, record.band[1:]])
    widest = np.diff(edges).argmax()
    low, high = edges[widest : widest + 2] * record.bin_hertz
    if record.band_was_given and np.diff(edges).max() > _UNEXCITED * np.ptp(edges):
        concerns["missed_mode"] = f"The input hardly excites {low:.4g} to {high:.4g} Hz, which was left out."
    return concerns
