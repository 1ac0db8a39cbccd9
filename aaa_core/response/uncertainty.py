"""What the noise model says of a finished fit: its error at new points, and which poles to believe."""

import math
from typing import NamedTuple

import numpy as np

from ..modal import selection
from ..modal.lines import undamped
from ..modal.standing import standing
from ..modal.terms import LEAST_SAMPLES, Terms, energy
from ..numerics.scaling import EPS
from .noise import power_of, whitened
from .objective import Objective, chance_gain
from .steps import Model
from .steps.model import TINY

# Above this leverage a sample has the model to itself, and the formula for leaving it out breaks down.
_MOST_LEVERAGE = 0.97
# Poles that leave this share of the data are its own, and absorb nothing.
_EXACT = 1e-10


class Evidence(NamedTuple):
    objective: Objective
    model: Model  # with its derivatives
    errors: np.ndarray  # (K, M) under the caller's weights
    share: float  # unknowns over data
    variance: float  # of the real or imaginary part of a whitened sample, summed over the components
    optimism: float  # the RMS error at a sample that is left out, over that at a fitted one
    model_error: float
    terms: Terms

    @classmethod
    def of(cls, objective: Objective, model: Model) -> "Evidence":
        errors = objective.errors(model)
        model = model if model.has_derivatives else objective.solve(model)
        k, count = errors.shape
        share = min(
            (model.coefficients.shape[1] + objective.fitted_poles(model) / k) / (2 * count), _MOST_LEVERAGE
        )
        leverage = objective.leverages(model)
        # Leaving out a sample divides its error by 1 − leverage (Allen, 1974). At an end of the band that
        # would measure extrapolation, so the neighbour's leverage serves there.
        inner = np.minimum(leverage, _MOST_LEVERAGE)
        if count > 2:
            inner[0], inner[-1] = min(inner[0], inner[1]), min(inner[-1], inner[-2])
        power = power_of(errors)
        optimism = math.sqrt(power @ (1 - inner) ** -2 / power.sum()) if power.any() else 1.0
        variance = model.rss * max(objective.noise.surplus, 1) / (2 * count * (1 - share))
        spread = (
            2 * float(leverage @ (1 / (objective.problem.weights**2 + TINY))) / objective.spectrum.values.size
        )
        terms = objective.terms(model, errors)
        return cls(objective, model, errors, share, variance, optimism, math.sqrt(variance * spread), terms)

    @property
    def is_smooth(self) -> bool:
        """Whether neighbouring errors are more alike than chance or the fit itself would make them."""
        found = self.objective.noise
        return len(found.taps) == 1 and found.misfit > 2 / math.sqrt(self.errors.shape[1]) + self.share

    def deviations(self, omega: np.ndarray) -> np.ndarray:
        """The standard deviation of the model at some frequencies, as a norm over the components."""
        problem = self.objective.problem._replace(omega=omega, weights=np.ones(len(omega)))
        return np.sqrt(
            self.variance * self.objective.steps.leverages(problem, self.model).reshape(2, -1).sum(0)
        )


def pole_statistics(evidence: Evidence) -> np.ndarray:
    """What `Fit.pole_statistics` holds, in the search's units and for each of the model's poles."""
    model = evidence.model
    if not len(model.poles) or evidence.objective.problem.given:
        return np.zeros((0, 3))
    pairs, modulus, real = model.poles.imag != 0, np.abs(model.poles), model.first_terms
    imag, covariance = real + pairs, _covariance(evidence)
    aa, ab, bb = covariance[real, real], covariance[real, imag], covariance[imag, imag]
    a, b = model.poles.real / modulus, model.poles.imag / modulus
    table = np.empty((len(modulus), 3))
    table[:, 0] = np.sqrt(np.abs(a * a * aa + 2 * a * b * ab + b * b * bb))
    table[:, 1] = b / modulus * np.sqrt(np.abs(b * b * aa - 2 * a * b * ab + a * a * bb))
    table[:, 2] = modes = _physical(evidence, table[:, 0], table[:, 1])
    if modes.any() and evidence.objective.request.modal:
        stds = table[modes, :2] * _felt_error(evidence.terms, modes)[:, None]
        table[modes, :2] = _with_distortion(evidence, modes, stds)
    elif modes.any():
        spread = _spread_within(evidence, modes)
        table[modes, :2] = np.hypot(table[modes, :2], np.column_stack([spread, spread / modulus[modes]]))
    return table


def for_every_pole(statistics: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """Rows for a model's poles as a `Fit` lists them: by modulus, and for both of a pair."""
    order = np.abs(poles[: len(statistics)]).argsort(kind="stable")
    return statistics[order].repeat(1 + (poles[order].imag != 0), axis=0)


def _covariance(evidence: Evidence) -> np.ndarray:
    """Of the poles' real and imaginary parts: the Gauss–Newton estimate, with each component's noise."""
    objective, model = evidence.objective, evidence.model
    (k, terms), jacobian = model.coefficients.shape, objective.steps.linearise(model)[:-1]
    left = model.triangle[-k:, terms:]
    variances = np.einsum("ij,ij->i", left, left)
    # A mode meets the whitened noise partly where that is strongest, and partly where it is as its mean.
    variances *= evidence.variance / math.sqrt(max(objective.noise.surplus, 1)) / (variances.sum() or 1.0)
    scale = 1 / np.sqrt(np.einsum("ij,ij->i", jacobian, jacobian) + TINY)[:, None]
    jacobian *= scale
    rounding = jacobian.size * EPS * np.eye(len(jacobian))
    influence = np.linalg.solve(jacobian @ jacobian.T + rounding, jacobian) * scale
    return (influence * variances.repeat(len(jacobian))) @ influence.T


def _spread_within(evidence: Evidence, modes: np.ndarray) -> np.ndarray:
    """For each of some modes that the residual shows to be several, the standard deviation of their poles.

    Poles with the mean p and the variance δ² differ from one at p by r δ² / (s − p)³. A second pole would
    have to pay for being sought anywhere. This term is sought in one place, so it shows much sooner.
    """
    objective, poles = evidence.objective, evidence.model.poles[modes, None]
    problem, s = objective.problem, 1j * objective.spectrum.omega
    # That term, less what a change of p and r can make of it. It has 4 Re p² / (s − p)³ in it.
    inverse = 1 / (s - poles)
    shapes = whitened(problem.weights * inverse * (1 + 2 * poles.real * inverse) ** 2, problem.taps)
    errors = whitened(evidence.errors * (objective.noise.level * objective.noise.trust), problem.taps)
    squares, k = np.vecdot(shapes, shapes).real, objective.noise.components
    found = power_of(errors @ shapes.conj().T) / squares
    shown = found > chance_gain(k, places=1) * 2 * evidence.variance / k
    strength = np.sqrt(found / squares / power_of(evidence.model.residues[:, modes]))
    return np.where(shown, 2 * np.abs(poles[:, 0].real) * np.sqrt(strength), 0)


def _physical(evidence: Evidence, std: np.ndarray, damping_std: np.ndarray) -> np.ndarray:
    """Which of the model's poles are resonances of the system."""
    objective, model, terms = evidence.objective, evidence.model, evidence.terms
    ringing, found = selection.ringing(terms), objective.noise
    if not ringing.any():
        return ringing
    poles, located = model.poles[ringing], ringing.copy()
    width, gap = np.abs(poles.real), np.array([terms.gap_at(pole.imag) for pole in poles])
    located[ringing] = (std[ringing] < width + gap / 2) & (
        damping_std[ringing] * np.abs(poles) < np.maximum(width, gap / 4)
    )
    if model.rss < 4 * objective.problem.floor or energy(evidence.errors) < _EXACT**2 * energy(
        terms.values * objective.spectrum.weights
    ):
        return located
    smooth = evidence.is_smooth
    if objective.request.modal:
        modes = selection.modes_of_modal_fit(terms, objective.pair_price(model), smooth)
    else:
        modes = selection.modes_of_closest_fit(
            terms, objective.spectrum.weights, smooth or np.min(found.level) < 0.5
        )
    modes &= located
    rejected = ringing & ~modes
    if rejected.any():  # nothing else causes a plain peak, however badly a pole matches it
        for under in selection.under(terms, objective.spectrum.plain_peaks):
            if under.any() and not modes[under].any() and not undamped(terms, under & rejected).any():
                modes[np.where(under, terms.heights, -1).argmax()] = True
    return modes


def _felt_error(terms: Terms, modes: np.ndarray) -> np.ndarray:
    """The weighted RMS error of the samples that decide each of some modes, over that which was assumed.

    A modal fit's weights expect misfit at the peaks, whether or not there is any.
    """
    from scipy.ndimage import uniform_filter1d

    weights = terms.weights * terms.trust
    inverse = 1 / (1j * terms.omega - terms.poles[modes, None])
    term, move = weights * inverse, weights * inverse**2
    # A move of the pole does this to the samples, beyond what a change of its residue can.
    move -= term * (np.vecdot(term, move) / np.vecdot(term, term))[:, None]
    errors, residues = terms.errors * weights, terms.residues[:, modes].T
    # Only an error in a mode's own shape moves it. Forces that were not measured give just that.
    along = uniform_filter1d(np.abs(residues.conj() @ errors) ** 2, 2 * LEAST_SAMPLES + 1)
    assumed = np.abs(residues) ** 2 @ np.mean(np.abs(errors) ** 2, axis=1)
    return np.sqrt(np.average(np.abs(along), axis=1, weights=np.abs(move) ** 2) / (assumed + TINY))


def _with_distortion(evidence: Evidence, modes: np.ndarray, stds: np.ndarray) -> np.ndarray:
    """The standard deviations of some modes' frequency and damping, widened by the error around their peaks.

    A smooth error of a tenth of a peak can move it by a tenth of its width.
    """
    terms, smooth = evidence.terms, evidence.is_smooth
    poles = terms.poles[modes, None]
    width = np.abs(poles.real) / np.hstack([np.ones(poles.shape), np.abs(poles)])
    clearance = [[standing(terms, np.array([mode]), smooth).clearance] for mode in np.flatnonzero(modes)]
    return np.hypot(stds, width / np.fmax(clearance, 1))
