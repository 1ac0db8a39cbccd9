"""Removal of numerical Froissart doublets: poles that a zero cancels to within rounding."""

from collections.abc import Callable

import numpy as np

from ..barycentric import Barycentric
from ..data.samples import DEFAULT_RTOL
from ..numerics.errors import Errors
from ..numerics.scaling import unit_of
from ..rational.evaluation import residues_at
from ..rational.quotient import active_terms
from ..rational.zeros import polished_zeros, rough_zeros, vanishes

# A pole is a doublet if, as far away as the support points around it, it adds less than this to max|f|.
NEGLIGIBLE = 1e-11
_MAX_REFUSALS = 8
_TRUST = 100.0  # Newton steps that fit into a residue, for an eigenvalue to serve as the pole


def quick_poles(model: Barycentric) -> np.ndarray:
    """The poles in any order, polished only if their Newton steps are not small against their residues."""
    z, f, w = active_terms(model)
    if len(z) == 1 or vanishes(w):
        return model.poles()
    unit = unit_of(z)
    z, f, w = z * unit, f * unit_of(f), w * unit_of(w)
    with np.errstate(all="ignore"):  # a pole on a support point gives NaN, which is not trusted
        poles = rough_zeros(z, w)
        cauchy = 1 / (poles[:, None] - z)
        slope = np.abs((cauchy * cauchy).dot(w))
        residue = np.abs(cauchy.dot(w[:, None] * f)).max(axis=1) / (slope * np.abs(f).max())
        step = np.abs(cauchy.dot(w)) / slope
        trusted = (_TRUST * step < np.minimum(residue, 1 / np.abs(cauchy).max(axis=1))).all()
        return (poles if trusted else polished_zeros(z, w, poles)) / unit


def doublets(model: Barycentric, poles: np.ndarray | None = None) -> np.ndarray:
    """The poles whose residues are negligible on any scale of z and f, weakest first."""
    poles = quick_poles(model) if poles is None else poles
    if not len(poles):
        return poles
    z, f, w = active_terms(model)
    unit = unit_of(z)
    z, f = z * unit, f * unit_of(f)
    strength = strengths(z, f, w, poles * unit)
    order = np.argsort(strength)
    return poles[order[strength[order] < NEGLIGIBLE * np.abs(f).max()]]


def strengths(z: np.ndarray, f: np.ndarray, w: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """What each pole adds to the function as far away as the second nearest support point."""
    reach = np.partition(np.abs(poles[:, None] - z), 1, axis=1)[:, 1]
    return np.abs(residues_at(z, f, w, poles)).max(axis=1) / reach


def clean_up(
    model: Barycentric,
    errors: Errors,
    rtol: float,
    refit: Callable[[np.ndarray], Barycentric],
    measure: Callable[[Barycentric], Errors],
    poles_of: Callable[[Barycentric], np.ndarray] = quick_poles,
) -> tuple[Barycentric, Errors]:
    """Drop the support point nearest each doublet and `refit` on the rest, as long as the error allows.

    A weak pole may be a true one, so a removal stands only if the error stays within `rtol`, or no worse
    than it was. If removing all at once fails, fewer are tried, and then each alone.
    """
    allowed = max(rtol, errors.relative_error)
    if allowed > rtol:
        # Below the default tolerance all errors are rounding, and the least was luck.
        allowed = max(allowed, DEFAULT_RTOL)
    refusals = 0
    while len(suspects := doublets(model, poles_of(model))):
        for group in _groups(suspects):
            trial = refit(_without_nearest(model.support_points, group))
            trial_errors = measure(trial)
            if trial_errors.relative_error <= allowed:
                model, errors = trial, trial_errors
                break
            refusals += 1
            if refusals == _MAX_REFUSALS:
                return model, errors
        else:
            break
    return model, errors


def _groups(suspects: np.ndarray) -> list[np.ndarray]:
    halves = [suspects[: len(suspects) >> k] for k in range(len(suspects).bit_length())]
    return halves + [suspects[k : k + 1] for k in range(1, len(suspects))]


def _without_nearest(points: np.ndarray, poles: np.ndarray) -> np.ndarray:
    for pole in poles:
        points = np.delete(points, np.abs(points - pole).argmin())
    return points
