"""A primal-dual interior-point method, for problems small enough to factorise.

Passivity at a frequency is a linear matrix inequality: the slack [[I, S], [Sᴴ, I]], or Z + Zᴴ, is positive
semidefinite. The method follows the central path on a grid, with the HKM direction and Mehrotra's
corrector, and adds the peaks that rise between the grid's points. It takes a few dozen steps
even on a lossless device, where nearly every constraint is nearly active and active-set methods jam.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg

from ...forms.sweep import largest_eigenvalue
from .fixed_poles import CLOSE_ENOUGH, RIDGE, FixedPoles
from .limits import adjoint
from .problem import Problem, basis, grid, stacked, triangle_of

_STEP = 0.5
_MOST_STEPS = 60
_TO_BOUNDARY = 0.95
# A slack below this share of the matrix is lost in its rounding.
_LEAST_SLACK = 1e-12
# Added to the diagonal of Newton's matrix, relatively, until it factorises.
_JITTERS = (1e-13, 1e-10, 1e-7)


class _Inequality:
    """The slack is offset + lift(H): H stands in the block [top, end], and Hᴴ opposite."""

    def __init__(self, problem: Problem) -> None:
        self.entries, ports = problem.entries, problem.entries.ports
        self.size = 2 * ports if problem.limit.scattering else ports
        self.top, self.end = slice(0, ports), slice(self.size - ports, self.size)
        self.identity = np.eye(self.size, dtype=complex)
        self.offset = self.identity * problem.limit.scattering

    def lift(self, h: np.ndarray) -> np.ndarray:
        out = np.zeros((len(h), self.size, self.size), complex)
        out[:, self.top, self.end] = self.entries.unpack(h)
        return out + adjoint(out)

    def lower(self, m: np.ndarray) -> np.ndarray:
        """The adjoint of `lift`."""
        return self.entries.pack(m[:, self.top, self.end] + adjoint(m[:, self.end, self.top]))

    def curvature(self, dual: np.ndarray, inverse: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The matrices that multiply h and its conjugate in lower(dual · lift(h) · inverse)."""
        top, end, entries = self.top, self.end, self.entries
        i, k, a, b = entries.rows[:, None], entries.columns[:, None], entries.rows, entries.columns

        def products(left: tuple, right: tuple, a: np.ndarray, b: np.ndarray) -> np.ndarray:
            """left[i, a] · right[b, k], with the dual on one side and the inverse on the other, both ways."""
            lefts = np.stack([dual[left], inverse[left]], axis=3).reshape(len(dual), -1, 2)
            rights = np.stack([inverse[right], dual[right]], axis=1).reshape(len(dual), 2, -1)
            outer = (lefts @ rights).reshape(len(dual), -1)
            places = [(i, a, b, k), (k, a, b, i), (i, b, a, k), (k, b, a, i)][: 4 if entries.symmetric else 1]
            terms = (outer.take(np.ravel_multi_index(at, [entries.ports] * 4), axis=1) for at in places)
            return sum(terms) * (np.outer(entries.factor, entries.factor) / len(places))

        return (
            products(np.s_[:, top, top], np.s_[:, end, end], a, b),
            products(np.s_[:, top, end], np.s_[:, top, end], b, a),
        )


def follow_central_path(fixed: FixedPoles, give_up: float) -> None:
    """Improve `fixed`'s best model until it is close to the optimum, or that is seen to exceed `give_up`."""
    problem, cone = fixed.problem, _Inequality(fixed.problem)
    omega = grid(fixed.poles, _STEP)
    rows = basis(fixed.poles, omega) / problem.size(omega)[:, None]
    x = np.zeros((rows.shape[1], problem.entries.count))
    slack = np.tile(cone.identity, (len(omega), 1, 1))
    dual = slack * fixed.error(x) / (len(slack) * cone.size)
    for _ in range(_MOST_STEPS):
        rss, gap, count = fixed.error(x), np.vdot(slack, dual).real, len(slack) * cone.size
        # The path is left at this product of slack and dual. The slack that remains there is the margin.
        last = max(CLOSE_ENOUGH / 4 * rss / count, _LEAST_SLACK * np.abs(dual).max())
        if rss - 2 * gap > give_up:
            return
        if gap < rss or gap < 100 * last * count:
            finished, _, peaks, heights = fixed.inspect(x, may_finish=gap < 2 * last * count)
            if finished:
                return
            sizes = problem.size(peaks)
            new_rows = basis(fixed.poles, peaks) / sizes[:, None]
            raised = (4 * heights / sizes + _LEAST_SLACK)[:, None, None] * cone.identity
            new = cone.offset + cone.lift(new_rows @ x) + raised
            rows, slack = np.vstack([rows, new_rows]), np.concatenate([slack, new])
            dual = np.concatenate([dual, gap / count * np.linalg.inv(new)])
        try:
            x, slack, dual = _advanced(fixed, cone, rows, x, slack, dual, last)
        except np.linalg.LinAlgError:  # rounding has reached the boundary
            break
    fixed.inspect(x)


def _advanced(
    fixed: FixedPoles,
    cone: _Inequality,
    rows: np.ndarray,
    x: np.ndarray,
    slack: np.ndarray,
    dual: np.ndarray,
    last: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One step of predictor and corrector."""
    gap = np.vdot(slack, dual).real
    roots = np.linalg.inv(np.linalg.cholesky(np.stack([slack, dual])))
    inverse = adjoint(roots[0]) @ roots[0]
    infeasible = cone.offset + cone.lift(rows @ x) - slack
    # Nothing else holds Z or Y against the barrier, which pushes them up.
    ridge = math.sqrt(RIDGE * (fixed.error(x) + gap)) * fixed.guard
    errors = np.vstack([fixed.target - fixed.triangle @ x, -ridge @ x])
    newton = _factorised(np.vstack([fixed.triangle, ridge]), errors, rows, *cone.curvature(dual, inverse))
    drift = dual @ infeasible @ inverse

    def direction(aim: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """The changes that lead towards dual = aim, and how far they can be followed."""
        dx, dh = newton(cone.lower(aim - drift))
        d_slack = cone.lift(dh) + infeasible
        d_dual = aim - dual @ d_slack @ inverse
        d_dual = (d_dual + adjoint(d_dual)) / 2 - dual
        fastest = largest_eigenvalue(-roots @ np.stack([d_slack, d_dual]) @ adjoint(roots)).max()
        return dx, d_slack, d_dual, _TO_BOUNDARY / max(fastest, _TO_BOUNDARY)

    _, d_slack, d_dual, length = direction(np.zeros_like(dual))
    left = np.vdot(slack + length * d_slack, dual + length * d_dual).real / gap
    product = max(left**2 * gap / (len(slack) * cone.size), last)
    dx, d_slack, d_dual, length = direction((product * cone.identity - length * d_dual @ d_slack) @ inverse)
    return x + length * dx, slack + length * d_slack, dual + length * d_dual


def _factorised(
    design: np.ndarray, errors: np.ndarray, rows: np.ndarray, same: np.ndarray, cross: np.ndarray
) -> Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]:
    """Newton's equations, as a function from the pull at each frequency to the changes of x and of H."""
    terms, count = design.shape[1], same.shape[1]
    # The weights span twenty decades. A QR takes out their mean over the entries before anything is squared.
    mean = np.sqrt(np.abs(np.trace(same, axis1=1, axis2=2)) / count)
    back = linalg.lapack.dtrtri(triangle_of(np.vstack([design, stacked(rows * mean[:, None])])))[0]
    design, rows = design @ back, rows @ back
    real, gram, descent = stacked(rows), design.T @ design, design.T @ errors
    blocks = np.zeros((count, terms, count, terms))
    parts = np.stack([rows.real, rows.imag], axis=1)
    for e in range(count):
        # The real 2×2 matrices that take the parts of each later entry's change to those of this entry's pull.
        plus, minus = same[:, e, e:] + cross[:, e, e:], 1j * (same[:, e, e:] - cross[:, e, e:])
        couplings = np.stack([np.hstack([m.real, m.imag]) for m in (plus, minus)], axis=2)
        images = (couplings @ parts).reshape(2 * len(rows), -1)
        blocks[e, :, e:] = (parts.reshape(-1, terms).T @ images).reshape(terms, -1, terms)
        blocks[e, :, e] += gram
    matrix = blocks.reshape(count * terms, -1)
    for jitter in _JITTERS:
        matrix.flat[:: len(matrix) + 1] *= 1 + jitter
        factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
        if not failed:
            break
    else:
        raise np.linalg.LinAlgError

    def solve(pull: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        right = descent + real.T @ stacked(pull)
        step = linalg.lapack.dpotrs(factor, right.T.ravel(), lower=True)[0].reshape(count, terms).T
        return back @ step, rows @ step

    return solve
