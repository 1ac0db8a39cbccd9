"""The modal fit of a record without an input."""

from typing import Any

import numpy as np

from ..data.measure import conclude, measure
from ..data.quality import grade
from ..fit import Status
from ..response.objective import Request
from ..response.problem import readings
from ..response.search import Found
from ..response.stored import barycentric_of
from ..response.uncertainty import for_every_pole
from .half_spectra import HalfSpectra
from .proposals import Proposal
from .record import LIGHTEST_DAMPING, Findings, Record, decays
from .resonances import Resonance, resonances

# Without an input, a mode's damping scatters by one over the root of the decay times that the record lasts.
# With fewer than these that is a third, and with under one it cannot be told from a tone.
_FEWEST_DECAYS = 10
# The error is noise if it is within this factor of the power that the bins' scatter explains.
_SCATTER = 1.5
# Modes may be missing if a stretch of the spectrum is this many times the model's, far beyond chance.
_UNEXPLAINED, _BEYOND_CHANCE = 3.0, 30.0


def fit_ambient(record: Record, spectra: HalfSpectra, request: Request) -> Findings:
    """The fit of the half spectra, as a function of s in rad/s."""
    samples = readings(2j * np.pi * record.bin_hertz * spectra.bins, spectra.values, spectra.weights)
    proposal = Proposal.of(record, samples, request)
    proven = resonances(spectra.transform, record.band, *proposal.peaks())
    found = proposal.with_peaks(np.array([one.pole for one in proven], complex))
    model = barycentric_of(found, samples.shape)
    fitted, errors = model(samples.z), measure(model, samples)

    modes = [one for one in proven if _is_mode(one)]
    tones = [one.pole.imag for one in proven if _is_tone(one)] + [at for at, _ in spectra.tones]
    concerns, misfit = _concerns(record, spectra, modes, np.array(tones)), _misfit(spectra, fitted)
    if modes and (where := _unexplained(spectra, fitted, modes, tones)):
        concerns["missed_mode"] = f"The modes do not explain the spectrum near {record.hertz([where])}."
    status, reason = Status.STALLED, "What is left is not only scatter, but the record proves no more modes."
    if proposal.model.order >= request.cap - 1:
        status, reason = Status.MAX_TERMS, ""
        concerns["missed_mode"] = f"The cap on the order came first: try max_terms={2 * (request.cap + 1)}."
    elif misfit < _SCATTER:
        status, reason = Status.NOISE_FLOOR, "What is left of the error is the scatter of a finite record."
    fit = conclude(
        model,
        errors,
        request.rtol,
        otherwise=status,
        reason=reason,
        noise=errors.rms_error / np.sqrt(max(misfit, 1)),
        band=(samples.z[0].imag, samples.z[-1].imag),
        median_frequency=samples.z[len(samples) // 2].imag,
        pole_statistics=_statistics(record, found, proven),
        **_uncertainty(spectra, found, proven, fitted, errors.rms_error),
        **grade({"no_mode": not modes}),
    )
    return Findings(fit, model, fit.pole_statistics, tones, concerns)


def _is_tone(one: Resonance) -> bool:
    """Whether a peak keeps its amplitude, or is too narrow for its frequency to be anything else."""
    narrow = decays(one.pole) < _FEWEST_DECAYS and -one.pole.real < LIGHTEST_DAMPING * abs(one.pole)
    return bool(one.is_steady or narrow or decays(one.pole) < 1)


def _is_mode(one: Resonance) -> bool:
    return one.is_peak and not _is_tone(one)


def _statistics(record: Record, found: Found, proven: list[Resonance]) -> np.ndarray:
    """A fit's `pole_statistics`. Poles that only shape the background have no error bars."""
    poles = found.model.poles
    table = np.full((len(poles), 3), [np.nan, np.nan, 0])
    for i, one in enumerate(proven):
        table[i] = 2 * np.pi * record.bin_hertz * one.stds[1], one.stds[0] / abs(one.pole), _is_mode(one)
    return for_every_pole(table, poles)


def _uncertainty(
    spectra: HalfSpectra, found: Found, proven: list[Resonance], fitted: np.ndarray, rms_error: float
) -> dict[str, Any]:
    """A fit's `validation_error` and `model_error`."""
    # Unknowns over data, of which the imaginary parts only repeat the real ones.
    share = found.model.coefficients.shape[1] / len(fitted)
    variance = share * np.mean(np.abs(spectra.values - fitted) ** 2)
    heights = (
        np.linalg.norm(found.model.residues, axis=0)
        / -found.model.poles.real
        / found.objective.spectrum.units[1]
    )
    for one, height in zip(proven, heights, strict=False):
        # Each peak moves with its pole, and its residue is as uncertain as its width.
        inverse = 1 / np.abs(1j * spectra.bins - one.pole) ** 2
        moves = one.stds @ one.stds * one.pole.real**2 * inverse + one.stds[0] ** 2
        variance += height**2 * np.mean(moves * inverse) / fitted[0].size
    return {
        "validation_error": rms_error / (1 - share) if share < 1 else np.nan,
        "model_error": variance**0.5,
    }


def _concerns(
    record: Record, spectra: HalfSpectra, modes: list[Resonance], tones: np.ndarray
) -> dict[str, str]:
    concerns = {}
    unsure = [one.pole.imag for one in modes if decays(one.pole) < _FEWEST_DECAYS * one.unsteadiness]
    unsure += tones[decays(-LIGHTEST_DAMPING * tones) < 1].tolist()
    if unsure:
        concerns["short_record"] = (
            f"The record is too short to give the damping at {record.hertz(unsure)}, or to tell a mode there "
            "from a tone."
        )
    blurred = [
        one.pole.imag
        for one in modes
        if one.is_blurred or any(_hides(*tone, one.pole) for tone in spectra.tones)
    ]
    if blurred:
        concerns["blurred_mode"] = (
            f"No single mode matches the peak at {record.hertz(blurred)}: doubt its damping and shape."
        )
    return concerns


def _hides(middle: float, reach: int, pole: complex) -> bool:
    """Whether the bins of a tone touch a peak, and are at least half as many."""
    return abs(middle - pole.imag) < reach - pole.real and 2 * reach > -pole.real


def _power(values: np.ndarray) -> np.ndarray:
    return 2 * np.einsum("mii->m", values).real


def _misfit(spectra: HalfSpectra, fitted: np.ndarray) -> float:
    """The squared error of the spectral density, over what the scatter of its bins explains."""
    errors = spectra.values - fitted
    errors = np.linalg.norm(errors + errors.conj().mT, axis=(1, 2)) ** 2
    return float(np.mean(errors * spectra.counts / np.maximum(_power(spectra.values), _power(fitted)) ** 2))


def _unexplained(
    spectra: HalfSpectra, fitted: np.ndarray, modes: list[Resonance], tones: list[float]
) -> float | None:
    """The bin at which the spectrum most surely exceeds the model by much, if it does anywhere."""
    from scipy.ndimage import median_filter

    power = _power(spectra.values)
    # In a deep valley the model can be too low, or negative, where the spectrum has no peak.
    expected = np.maximum(_power(fitted), median_filter(power, len(power) // 8 | 1, mode="nearest"))
    excess = np.maximum(power / expected, 1)
    surprise = spectra.counts * (excess - np.log(excess) - 1) * (excess > _UNEXPLAINED)
    for tone in tones:  # a pole cannot match the cells around a line
        surprise[np.abs(spectra.bins - tone) < 2 * spectra.counts] = 0
    with_neighbours = np.convolve(surprise, np.ones(5))[2:-2]
    if with_neighbours.max() < _BEYOND_CHANCE * np.median([one.unsteadiness for one in modes]):
        return None
    return float(spectra.bins[(surprise * with_neighbours).argmax()])
