"""The modal fit of a record without an input."""

import math
from itertools import compress

import numpy as np

from ..data.measure import conclude, measure
from ..data.quality import grade
from ..fit import Status
from ..forms.modal import MOST_DAMPING
from ..modal.shapes import shapes_of
from ..response.fitting import barycentric_of
from ..response.moving import descended
from ..response.objective import Objective, Request
from ..response.problem import Spectrum, readings
from ..response.search import Found, search
from ..response.steps import Model
from .half_spectra import HalfSpectra
from .record import LIGHTEST_DAMPING, Findings, Record, decays
from .resonances import Resonance, resonances

# The errors of half spectra are causal, and gather in one shape at a time. Each lets a pole gain about twice
# what it would on white noise.
_CAUTION = 4.0
# One mode's residue has rank one. A second singular value of this share is more than its scatter.
_SECOND_SHAPE = 0.1
# Without an input, a mode's damping scatters by one over the root of the decay times that the record lasts.
# With fewer than these that is a third, and with under one it cannot be told from a tone.
_FEWEST_DECAYS = 10
# The error is noise if it is within this factor of the power that the bins' scatter explains.
_SCATTER = 1.5
# Modes may be missing if a stretch of the spectrum is this many times the model's, far beyond chance.
_UNEXPLAINED, _BEYOND_CHANCE = 3.0, 30.0


def fit_ambient(record: Record, spectra: HalfSpectra, request: Request) -> Findings:
    """The fit of the half spectra, as a function of s in rad/s."""
    to_rad = 2 * np.pi * record.bin_hertz
    samples = readings(1j * to_rad * spectra.bins, spectra.values, spectra.weights)
    request = request._replace(alike=True, caution=_CAUTION)
    objective, model, *_ = search(Objective.of(Spectrum.of(samples, pinned=False), request))
    capped, to_bins = model.order >= request.cap - 1, 1 / (objective.spectrum.units[0] * to_rad)
    band = np.array(record.band) / to_bins
    model = _with_twins(objective, model, band)
    poles, (ringing, residues) = model.poles * to_bins, _ringing(objective, model, band)
    order = np.argsort(np.linalg.norm(residues, axis=(1, 2)) / -poles[ringing].real)
    proven = resonances(spectra.transform, record.band, poles[ringing][order], shapes_of(residues)[order])

    poles = np.append([one.pole for one in proven], poles[~ringing])
    model = objective.solve(model.with_terms(poles / to_bins, model.constant, model.slope))
    stored = barycentric_of(Found(objective, model, []), samples.shape)
    errors = measure(stored, samples)

    tones = [one.pole.imag for one in proven if _is_tone(one)] + [at for at, _ in spectra.tones]
    modes = np.array([one.is_peak and not _is_tone(one) for one in proven], bool)
    concerns = _concerns(record, spectra, list(compress(proven, modes)), np.array(tones))
    fitted = stored(samples.z)
    ratio, unexplained = _misfit(spectra, fitted)
    if unexplained and modes.any():
        concerns["missed_mode"] = f"The modes do not explain the spectrum near {record.hertz(unexplained)}."
    if capped:
        status, reason = Status.MAX_TERMS, ""
        concerns["missed_mode"] = f"The cap on the order came first: try max_terms={2 * (request.cap + 1)}."
    elif ratio < _SCATTER:
        status, reason = Status.NOISE_FLOOR, "What is left of the error is the scatter of a finite record."
    else:
        status, reason = (
            Status.STALLED,
            "What is left is not only scatter, but the record proves no more modes.",
        )

    order = np.abs(poles).argsort(kind="stable")
    statistics = np.full((len(poles), 3), [np.nan, np.nan, 0])
    for row, one, is_mode in zip(statistics, proven, modes, strict=False):
        row[:] = *_stds(one, to_rad), is_mode
    share = model.coefficients.shape[1] / len(samples)  # real and imaginary parts have the same errors
    sizes = np.linalg.norm(model.residues, axis=0) * to_bins / objective.spectrum.units[1]
    scatter = sum(map(_scatter, proven, sizes, [spectra.bins] * len(proven))) / fitted[0].size
    fit = conclude(
        stored,
        errors,
        request.rtol,
        otherwise=status,
        reason=reason,
        noise=errors.rms_error / np.sqrt(max(ratio, 1)),
        validation_error=errors.rms_error / (1 - share) if share < 1 else np.nan,
        band=(samples.z[0].imag, samples.z[-1].imag),
        median_frequency=samples.z[len(samples) // 2].imag,
        model_error=np.sqrt(share * np.mean(np.abs(spectra.values - fitted) ** 2) + np.mean(scatter)),
        pole_statistics=statistics[order].repeat(1 + (poles[order].imag != 0), axis=0),
        **grade({"no_mode": not modes.any()}),
    )
    return Findings(fit, fit.pole_statistics, tones, concerns)


def _ringing(objective: Objective, model: Model, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Which poles have a peak in the band, and their (n, C, C) residues."""
    poles, channels = model.poles, math.isqrt(len(objective.spectrum.values))
    ringing = (band[0] < poles.imag) & (poles.imag < band[1]) & (-poles.real < MOST_DAMPING * np.abs(poles))
    return ringing, (objective.mixing.T @ model.residues[:, ringing]).T.reshape(-1, channels, channels)


def _with_twins(objective: Objective, model: Model, band: np.ndarray) -> Model:
    """With two poles for each peak that has two shapes, as those of a symmetric structure have."""
    ringing, residues = _ringing(objective, model, band)
    strengths = np.linalg.svd(residues, compute_uv=False)
    twins = np.flatnonzero(ringing)[strengths[:, 1:2].sum(axis=1) > _SECOND_SHAPE * strengths[:, 0]]
    twins = twins[: (objective.most - model.order) // 2]
    if not len(twins):
        return model
    poles, shift = model.poles.copy(), 1j * model.poles[twins].real / 2
    poles[twins] += shift
    return descended(
        objective, model.with_terms(np.append(poles, poles[twins] - 2 * shift), model.constant, model.slope)
    )


def _is_tone(one: Resonance) -> bool:
    """Whether a peak keeps its amplitude, or is too narrow for its frequency to be anything else."""
    narrow = decays(one.pole) < _FEWEST_DECAYS and -one.pole.real < LIGHTEST_DAMPING * abs(one.pole)
    return bool(one.is_steady or narrow or decays(one.pole) < 1)


def _stds(one: Resonance, to_rad: float) -> tuple[float, float]:
    """Of the modulus and of the damping ratio."""
    return one.stds[1] * to_rad, one.stds[0] / abs(one.pole)


def _scatter(one: Resonance, residue: float, bins: np.ndarray) -> np.ndarray:
    """The variance of a term from record to record. Its residue is as uncertain as its width."""
    inverse = 1 / np.abs(1j * bins - one.pole) ** 2
    return residue**2 * inverse * (one.stds @ one.stds * inverse + (one.stds[0] / one.pole.real) ** 2)


def _concerns(
    record: Record, spectra: HalfSpectra, modes: list[Resonance], tones: np.ndarray
) -> dict[str, str]:
    concerns = {}
    unsure = np.append(
        [one.pole.imag for one in modes if decays(one.pole) < _FEWEST_DECAYS * one.unsteadiness],
        tones[decays(-LIGHTEST_DAMPING * tones) < 1],
    )
    if len(unsure):
        concerns["short_record"] = (
            f"The record is too short to give the damping at {record.hertz(unsure)}, or to tell a mode there "
            "from a tone."
        )
    hidden = [
        pole.imag
        for pole, *_ in modes
        if any(abs(at - pole.imag) < reach - pole.real < 3 * reach for at, reach in spectra.tones)
    ]
    if hidden:
        concerns["blurred_mode"] = (
            f"A tone hides much of the peak at {record.hertz(hidden)}: doubt its damping."
        )
    return concerns


def _misfit(spectra: HalfSpectra, fitted: np.ndarray) -> tuple[float, list[float]]:
    """The error of the spectral density over its expected scatter, and where it most exceeds the model."""
    errors = spectra.values - fitted
    errors = np.linalg.norm(errors + errors.conj().mT, axis=(1, 2)) ** 2
    power, expected = (2 * np.einsum("mii->m", values).real for values in (spectra.values, fitted))
    ratio = float(np.mean(errors * spectra.counts / np.maximum(power, expected) ** 2))
    excess = np.maximum(power / np.abs(expected), 1)
    surprise = spectra.counts * (excess - np.log(excess) - 1) * (excess > _UNEXPLAINED)
    surprise = np.convolve(surprise, np.ones(5))[2:-2]
    return ratio, [spectra.bins[surprise.argmax()]] if surprise.max() > _BEYOND_CHANCE else []
