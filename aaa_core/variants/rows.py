"""The linearised conditions f d − n = 0 and (f d − n)′ = 0, and their least-squares solutions."""

from typing import NamedTuple

import numpy as np

from ..loop.greedy import Terms
from ..numerics.scaling import unit_of
from ..numerics.weights import smallest_vector
from .fit_data import FitData
from .space import Space

# Singular values above this are far enough from rounding for an SVD to find their vectors.
_RESOLVED = 1e-8


class Reduced(NamedTuple):
    """A least-squares problem with γ eliminated: the residual is ‖r y‖, and γ_k is `recovery[k]` y."""

    r: np.ndarray
    recovery: np.ndarray


class Rows(NamedTuple):
    """The basis 1 / (x − z_j) at the samples and, for data with slopes, its derivative times the step.

    The rows of a sample may be multiplied by any function of x. Where the sample is a node, that function
    is x − z_j, which leaves the confluent form of the conditions.
    """

    values: np.ndarray
    slopes: np.ndarray | None

    @classmethod
    def of(cls, problem: FitData, z: np.ndarray) -> "Rows":
        gaps = problem.samples.z[:, None] - z
        at, node = (gaps == 0).nonzero()
        gaps[at, node] = 1
        values, slopes = np.reciprocal(gaps, out=gaps), None
        values[at, node] = 0
        if problem.steps is None:
            own = np.maximum(np.abs(values[at]).max(axis=1), 1)
        else:
            own, slopes = 1 / problem.steps[at], -(values * problem.steps[:, None]) * values
            slopes[at] = values[at]
        values[at] = 0
        values[at, node] = own
        return cls(values, slopes)

    def over(self, w: np.ndarray) -> "Rows":
        """Divided by the denominator with weights w, so that near it the residuals are true errors."""
        d = (self.values @ w)[:, None]
        values = self.values / d
        if self.slopes is None:
            return Rows(values, None)
        return Rows(values, (self.slopes - values * (self.slopes @ w)[:, None]) / d)

    def reduce(
        self, space: Space, targets: np.ndarray, weights: np.ndarray, offsets: np.ndarray | None = None
    ) -> Reduced | None:
        """Factorise the weighted conditions, or None if they overflow. `offsets` are a last column."""
        cauchy = self.values if self.slopes is None else np.vstack([self.values, self.slopes])
        count, q = len(self.values), space.extras.shape[1]
        extras = cauchy @ space.extras
        blocks, recovery = [], []
        for k, f in enumerate(space.nodes.f.T):
            differences = targets[:count, k, None] - f
            loewner = differences * self.values
            if self.slopes is not None:
                confluent = targets[count:, k, None] * self.values + differences * self.slopes
                loewner = np.vstack([loewner, confluent])
            columns = [extras, loewner @ space.weights]
            if space.shifts is not None:
                columns[1] = columns[1] - cauchy @ space.shifts[k]
            if offsets is not None:
                columns.append(offsets[:, k, None])
            r = triangle(space.symmetry.flat(np.hstack(columns) * weights[:, k, None]))
            if not np.isfinite(r).all():
                return None
            blocks.append(r[q:, q:])
            recovery.append(solved(r[:q, :q], r[:q, q:]))
        return Reduced(triangle(np.vstack(blocks)) if len(blocks) > 1 else blocks[0], np.array(recovery))

    def denominators(self, space: Space, weights: np.ndarray) -> np.ndarray:
        """The triangle R for which ‖R y‖ is the weighted norm of d at the samples."""
        sizes = np.linalg.norm(weights[: len(self.values)], axis=1, keepdims=True)
        return triangle(space.symmetry.flat((self.values * sizes) @ space.weights))


def linearised(problem: FitData, space: Space, rows: Rows | None = None) -> Terms | None:
    """The paper's step: the function in `space` with the least ‖f d − n‖ among those with ‖y‖ = 1."""
    if not space.weights.shape[1]:
        return None
    rows = rows or Rows.of(problem, space.nodes.z)
    reduced = rows.reduce(space, problem.targets, problem.row_weights)
    if reduced is None:
        return None
    r = np.ascontiguousarray(reduced.r)
    r = r * unit_of(r)
    y = smallest_vector(r) if len(r) > 1 else np.ones(1)
    if problem.median is not None and np.linalg.norm(r @ y) > _RESOLVED:
        # The iteration stops at a few digits, and at different ones for f and 1/f.
        y = np.linalg.svd(r)[2][-1].conj()
    return space.terms(y, reduced.recovery @ y)


def normalised(reduced: Reduced | None, norm: np.ndarray, space: Space) -> tuple[Terms | None, float]:
    """The function with the least residual among those with ‖`norm` y‖ = 1, and that residual."""
    if reduced is None or not np.isfinite(norm).all():
        return None, 0.0
    inverse = solved(norm, np.eye(len(norm)))
    _, sigma, vh = np.linalg.svd(reduced.r @ inverse)
    y = inverse @ vh[-1].conj()
    return space.terms(y, reduced.recovery @ y), float(sigma[-1])


def triangle(a: np.ndarray) -> np.ndarray:
    """The square R of a = Q R, with zero rows where `a` has too few."""
    r = np.linalg.qr(a, mode="r")
    return np.vstack([r, np.zeros((a.shape[1] - len(r), a.shape[1]))])


def solved(r: np.ndarray, b: np.ndarray) -> np.ndarray:
    """r⁻¹ b for an upper triangle, or a least-squares solution where it is singular."""
    from scipy.linalg import solve_triangular

    if len(r) and r.diagonal().all():
        x = solve_triangular(r, b, check_finite=False)
        if np.isfinite(x).all():
            return x
    return np.linalg.pinv(r) @ b
