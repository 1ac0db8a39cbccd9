"""Removal of numerical Froissart doublets: poles that a zero cancels to within rounding."""

from collections.abc import Callable

import numpy as np

from ..barycentric import Barycentric
from ..data.samples import DEFAULT_RTOL
from ..numerics.errors import Errors
from ..numerics.scaling import unit_of
from ..rational.evaluation import residues_at
from ..rational.quotient import active_terms
from ..rational.zeros import rough_zeros, vanishes

# A pole is a doublet if, as far away as the support points around it, it adds less than this to max|f|.
NEGLIGIBLE = 1e-11
_MAX_REFUSALS = 8


def doublets(model: Barycentric) -> np.ndarray:
    """The poles whose residues are negligible on any scale of z and f, weakest first."""
    z, f, w = active_terms(model)
    unit = unit_of(z)
    z, f = z * unit, f * unit_of(f)
    if len(z) == 1 or _all_strong(z, f, w):
        return np.empty(0, complex)
    poles = model.poles()
    strength = strengths(z, f, w, poles * unit)
    order = np.argsort(strength)
    return poles[order[strength[order] < NEGLIGIBLE * np.abs(f).max()]]


def strengths(z: np.ndarray, f: np.ndarray, w: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """What each pole adds to the function as far away as the second nearest support point."""
    reach = np.partition(np.abs(poles[:, None] - z), 1, axis=1)[:, 1]
    return np.abs(residues_at(z, f, w, poles)).max(axis=1) / reach


def _all_strong(z: np.ndarray, f: np.ndarray, w: np.ndarray) -> bool:
    """Whether rough poles already rule out a doublet. Their Newton steps say how far they can be trusted."""
    if vanishes(w):
        return False
    with np.errstate(all="ignore"):  # a pole on a support point gives NaN, and so the full examination
        cauchy = 1 / (rough_zeros(z, w)[:, None] - z)
        slope = np.abs((cauchy * cauchy).dot(w))
        residue = np.abs(cauchy.dot(w[:, None] * f)).max(axis=1) / (slope * np.abs(f).max())
        step, closeness = np.abs(cauchy.dot(w)) / slope, np.sort(np.abs(cauchy), axis=1)
        trusted = 100 * step < np.minimum(residue, 1 / closeness[:, -1])
        return bool((trusted & (residue * closeness[:, -2] > 10 * NEGLIGIBLE)).all())


def clean_up(
    model: Barycentric,
    errors: Errors,
    rtol: float,
    refit: Callable[[np.ndarray], Barycentric],
    measure: Callable[[Barycentric], Errors],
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
    while len(suspects := doublets(model)):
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
