"""Least squares that sets clear outliers aside, and says how sure its predictions are."""

from typing import NamedTuple

import numpy as np

FEWEST_DEGREES = 5  # of freedom, to tell a scatter

_MOST_OUTLIERS = 0.2  # as a share of the rows
_DEGREES_LEFT = 8  # without the outliers. With fewer, some of the rows too often fit closely by chance
_RANK = 1e-10  # a predictor that adds less than this to the others is left out
_TINY = np.finfo(float).tiny


class Regression(NamedTuple):
    kept: np.ndarray  # which rows it rests on
    centre: np.ndarray  # of their predictors
    mean: float
    slopes: np.ndarray
    whitening: np.ndarray  # takes the centred predictors to orthonormal ones
    scatter: float  # the standard deviation about the prediction
    degrees: int  # of freedom

    def predict(self, predictors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's prediction, and its leverage: the prediction's variance over that of the scatter."""
        # Not by BLAS, whose rounding of one row depends on how many others there are.
        centred = predictors - self.centre
        whitened = (centred[:, None] * self.whitening).sum(axis=2)
        return self.mean + (centred * self.slopes).sum(axis=1), 1 / self.kept.sum() + (whitened**2).sum(
            axis=1
        )


def regress(predictors: np.ndarray, values: np.ndarray, chance: float) -> Regression | None:
    """Fit a constant and (n, k) predictors to (n,) values, on the rows that have all. None if too few do.

    `chance` is that of setting a row aside where none is an outlier.
    """
    known = np.isfinite(values) & np.isfinite(predictors).all(axis=1)
    if known.sum() - 1 - predictors.shape[1] < FEWEST_DEGREES:
        return None
    found = _least_squares(predictors, values, known)
    if not len(outliers := _outliers(found, predictors[known], values[known], chance)):
        return found
    known[np.flatnonzero(known)[outliers]] = False
    return _least_squares(predictors, values, known)


def is_curved(predictors: np.ndarray, values: np.ndarray, chance: float) -> bool:
    """Whether the squares of the predictors explain more of the values than they would by this `chance`."""
    from scipy.special import fdtrc

    if not predictors.size or (straight := regress(predictors, values, chance)) is None:
        return False
    # Without the straight line's outliers, or a parabola would be bent to meet them.
    curved = regress(np.hstack([predictors, predictors**2]), np.where(straight.kept, values, np.nan), chance)
    if curved is None:
        return False
    straight = _least_squares(predictors, values, curved.kept)
    if (terms := straight.degrees - curved.degrees) <= 0 or not curved.scatter:
        return False
    gain = (straight.scatter / curved.scatter) ** 2 * straight.degrees - curved.degrees
    return bool(fdtrc(terms, curved.degrees, max(gain, 0) / terms) < chance)


def log_p_value(t: np.ndarray, degrees: np.ndarray | int) -> np.ndarray:
    """The logarithm of the chance that Student's t is further from zero."""
    from scipy.special import betaln, stdtr

    p, half = 2 * stdtr(degrees, -np.abs(t)), np.divide(degrees, 2)
    # Where p underflows, the leading term of the incomplete beta function serves.
    far = -half * np.log1p(t**2 / degrees) - np.log(half) - betaln(half, 0.5)
    return np.where(p > _TINY, np.log(np.maximum(p, _TINY)), far)


def _least_squares(predictors: np.ndarray, values: np.ndarray, kept: np.ndarray) -> Regression:
    x, y = predictors[kept], values[kept]
    centre, mean = x.mean(axis=0), float(y.mean())
    size = np.maximum(np.linalg.norm(x, axis=0), _TINY)
    basis, singular, turn = np.linalg.svd((x - centre) / size, full_matrices=False)
    used = singular > _RANK
    whitening, parts = (
        turn[used] / singular[used, None] / np.where(size > _TINY, size, 1),
        (y - mean) @ basis[:, used],
    )
    degrees = len(y) - 1 - int(used.sum())
    scatter = float(np.linalg.norm(y - mean - basis[:, used] @ parts)) / degrees**0.5
    return Regression(kept, centre, mean, parts @ whitening, whitening, scatter, degrees)


def _outliers(found: Regression, predictors: np.ndarray, values: np.ndarray, chance: float) -> np.ndarray:
    """The rows that Rosner's test rejects.

    The worst row is left out again and again. The outliers are all up to the last one that was too far from
    the rest, so that several cannot hide each other.
    """
    n = len(values)
    basis = np.column_stack([np.full(n, n**-0.5), (predictors - found.centre) @ found.whitening.T])
    residuals, free = values - found.predict(predictors)[0], 1 - (basis**2).sum(axis=1)
    inverse, worst = np.eye(basis.shape[1]), []
    t = np.zeros(min(int(_MOST_OUTLIERS * n), max(found.degrees - _DEGREES_LEFT, 0)))
    for step in range(len(t)):
        gains = np.where(free > _RANK, residuals**2 / np.maximum(free, _RANK), 0)
        worst.append(row := int(gains.argmax()))
        if not gains[row]:
            break
        # Leaving out a row is a change of rank one.
        direction = inverse @ basis[row]
        influence, share = basis @ direction, 1 / free[row]
        residuals = residuals + influence * residuals[row] * share
        free = free - influence**2 * share
        inverse = inverse + np.outer(direction, direction) * share
        basis[row], residuals[row], free[row] = 0, 0, 0
        rest = residuals @ residuals / (found.degrees - step - 1)
        t[step] = (gains[row] / max(rest, _RANK**2 * gains[row], _TINY)) ** 0.5
    steps = np.arange(len(t))
    rejected = log_p_value(t, found.degrees - steps - 1) < np.log(chance / (n - steps))
    return np.array(worst[: steps[rejected].max(initial=-1) + 1], int)
