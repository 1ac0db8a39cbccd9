"""What the noise model says of a finished fit: its error at new points, and which poles to believe."""

import math
from typing import NamedTuple

import numpy as np

from ..forms.modal import MOST_DAMPING
from .constants import OUTLIER
from .noise import power_of
from .objective import Objective
from .steps import Model

# Above this leverage a sample has the model to itself, and the formula for leaving it out breaks down.
_MOST_LEVERAGE = 0.97

# A mode has this many samples on either side of it.
_SIDE_SAMPLES = 3
# Where there is a systematic error, poles absorb it, and significance against the noise proves little. A
# mode's peak must then reach this share of the rest of the response at its frequency...
_PROMINENT = 0.3
# ...and either its energy this share of all that is left unexplained, or its peak this many times that rest.
_WEIGHTY, _TOWERING = 0.03, 50.0


class Evidence(NamedTuple):
    model: Model  # with its slopes
    errors: np.ndarray  # (K, M) under the caller's weights
    share: float  # unknowns over data
    optimism: float  # the RMS error at a sample that is left out, over that at a fitted one
    model_error: float

    @classmethod
    def of(cls, objective: Objective, model: Model, optimum: Model) -> "Evidence":
        """`optimum` is where the search left the poles: only there do leverages predict errors."""
        if optimum is not model:
            found, errors = cls.of(objective, optimum, optimum), objective.errors(model)
            optimism = found.optimism * math.sqrt(power_of(found.errors).sum() / power_of(errors).sum())
            return found._replace(model=model, errors=errors, optimism=max(optimism, 1.0))
        errors = objective.errors(model)
        model = model if model.has_slopes else objective.solve(model)
        k, count = errors.shape
        share = min((model.coefficients.shape[1] + model.order / k) / (2 * count), 0.99)
        leverage = objective.leverages(model)
        # Leaving out a sample divides its error by 1 − leverage (Allen, 1974). At an end of the band that
        # would measure extrapolation, so the neighbour's leverage serves there.
        inner = np.minimum(leverage, _MOST_LEVERAGE)
        if count > 2:
            inner[0], inner[-1] = min(inner[0], inner[1]), min(inner[-1], inner[-2])
        power = power_of(errors)
        optimism = math.sqrt(power @ (1 - inner) ** -2 / power.sum()) if power.any() else 1.0
        variance = (
            model.rss * max(objective.noise.surplus, 1) / (objective.spectrum.values.size * (1 - share))
        )
        spread = float(leverage @ np.maximum(objective.problem.weights, 1e-140) ** -2) / count
        return cls(model, errors, share, optimism, math.sqrt(variance * spread))


def pole_statistics(objective: Objective, evidence: Evidence) -> np.ndarray:
    """`Fit.pole_statistics` in the search's units: by modulus, and twice for a pair."""
    own = evidence.model.poles
    if not len(own):
        return np.zeros((0, 3))
    pairs, modulus = own.imag != 0, np.abs(own)
    real = np.cumsum(1 + pairs) - 1 - pairs
    imag, covariance = real + pairs, _covariance(objective, evidence)
    aa, ab, bb = covariance[real, real], covariance[real, imag], covariance[imag, imag]
    a, b = own.real / modulus, own.imag / modulus
    table = np.empty((len(own), 3))
    table[:, 0] = np.sqrt(np.abs(a * a * aa + 2 * a * b * ab + b * b * bb))
    table[:, 1] = b / modulus * np.sqrt(np.abs(b * b * aa - 2 * a * b * ab + a * a * bb))
    table[:, 2] = _physical(objective, evidence, table[:, 0], table[:, 1], real)
    order = modulus.argsort(kind="stable")
    return table[order].repeat(1 + pairs[order], axis=0)


def _covariance(objective: Objective, evidence: Evidence) -> np.ndarray:
    """Of the poles' real and imaginary parts: the Gauss–Newton estimate, with each component's noise."""
    model = evidence.model
    (k, terms), jacobian = model.coefficients.shape, objective.steps.linearise(model)[:-1]
    left = model.triangle[-k:, terms:]
    variances = np.einsum("ij,ij->i", left, left)
    # A mode meets the whitened noise partly where that is strongest, and partly where it is as its mean.
    total = (
        model.rss
        * math.sqrt(max(objective.noise.surplus, 1))
        / (2 * len(objective.problem.omega) * (1 - evidence.share))
    )
    variances *= total / (variances.sum() or 1.0)
    scale = 1 / np.sqrt(np.einsum("ij,ij->i", jacobian, jacobian) + 1e-280)[:, None]
    jacobian *= scale
    influence = np.linalg.solve(jacobian @ jacobian.T + 1e-13 * np.eye(len(jacobian)), jacobian) * scale
    return (influence * variances.repeat(len(jacobian))) @ influence.T


def _physical(
    objective: Objective, evidence: Evidence, std: np.ndarray, damping_std: np.ndarray, first: np.ndarray
) -> np.ndarray:
    """Which of the model's poles are resonances of the system. `first` is each pole's first coefficient."""
    model, omega, found = evidence.model, objective.spectrum.frequencies, objective.noise
    poles, width = model.poles, np.abs(model.poles.real)
    above = omega.searchsorted(poles.imag)
    physical = (
        (width < MOST_DAMPING * np.abs(poles))
        & (above >= _SIDE_SAMPLES)
        & (above <= len(omega) - _SIDE_SAMPLES)
    )
    if not physical.any():
        return physical
    modes = np.flatnonzero(physical)
    p, width, gap = poles[modes], width[modes], omega[above[modes]] - omega[above[modes] - 1]
    located = (std[modes] < width + gap / 2) & (damping_std[modes] * np.abs(p) < np.maximum(width, gap / 4))
    smooth = len(found.taps) == 1 and found.smoothness > OUTLIER / math.sqrt(len(omega)) + evidence.share
    systematic = smooth or np.min(found.level) < 0.5
    if not systematic or model.rss < 4 * objective.problem.floor:
        physical[modes] = located
        return physical

    # Poles closer than their widths are one resonance, split to absorb an error. The tallest stands for it.
    residues = model.coefficients[:, first[modes]] + 1j * model.coefficients[:, first[modes] + 1]
    together = np.abs(p.imag[:, None] - p.imag) < 2 * np.minimum(width[:, None], width) + gap[:, None] / 2
    heights = np.sqrt(power_of(residues)) / width
    tallest = (together * heights).argmax(axis=1) == np.arange(len(p))
    cluster = residues @ (together / (1j * p.imag[:, None] - p)).T
    at_peaks = objective.problem._replace(omega=np.ascontiguousarray(p.imag))
    whole = objective.steps.evaluate(at_peaks, model)
    peak, rest = (
        np.sqrt(power_of(cluster)),
        np.sqrt(power_of(whole[:, : len(p)] + 1j * whole[:, len(p) :] - cluster)),
    )
    weights, samples = objective.spectrum.weights, 1j * objective.spectrum.omega
    energies = power_of(residues) * [np.linalg.norm(weights / (samples - pole)) ** 2 for pole in p]
    weighty = together @ energies > _WEIGHTY * power_of(evidence.errors * found.trust).sum()
    physical[modes] = located & tallest & (peak > _PROMINENT * rest) & (weighty | (peak > _TOWERING * rest))
    return physical
