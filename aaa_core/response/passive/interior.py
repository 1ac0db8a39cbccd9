"""A primal-dual interior-point method, for problems small enough to factorise.

Passivity at a frequency is a linear matrix inequality: the slack [[I, S], [Sᴴ, I]], or Z + Zᴴ, is positive
semidefinite. The method follows the central path on a grid, with the HKM direction and Mehrotra's corrector,
and adds the peaks that rise between the grid's points. It takes a few dozen steps even on a lossless device,
where nearly every constraint is nearly active and active-set methods jam.
"""

from typing import NamedTuple

import numpy as np

from ...forms.sweep import largest_eigenvalue
from .fixed_poles import RIDGE, FixedPoles
from .limits import adjoint
from .newton import MovingNewton, Newton, Step
from .problem import Problem, basis, grid

_STEP = 0.7
_MOST_STEPS = 90
_TO_BOUNDARY = 0.95
# The path is left at this gap, over the squared error. Most of it belongs to constraints far from active,
# and costs nothing. The slack that remains is the margin for the peaks between the grid's points.
_LAST_GAP = 0.04
# Each dual is topped up by this share of its value on the path, so that none collapses and blocks the steps.
_CENTRING = 0.02
# The poles move at this gap, where there is room, until so many moves in a row gain less than this factor.
_MOVING_GAP, _PATIENCE, _LEAST_GAIN = 0.3, 3, 1.15
_MOST_MOVES = 30
_FAILED_MOVE = 3.0  # one that multiplies the squared error by more is taken back
# After a step this short, the next aims back up the path, at this many times the gap.
_BLOCKED, _RETREAT = 0.15, 3.0
_LARGEST_JACOBIAN = 5e6  # entries
# A slack below this share of the matrix is lost in its rounding.
_LEAST_SLACK = 1e-12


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


class _Point(NamedTuple):
    """An iterate: a model, and the slack and its dual at each frequency. The slack may lag the model."""

    fixed: FixedPoles
    x: np.ndarray
    omega: np.ndarray
    slack: np.ndarray
    dual: np.ndarray
    length: float = 1.0  # of the step that led here

    def gap(self) -> float:
        """Half the most that the squared error can still fall, on these poles and frequencies."""
        return float(np.vdot(self.slack, self.dual).real)

    def rows(self, omega: np.ndarray) -> np.ndarray:
        return basis(self.fixed.poles, omega) / self.fixed.problem.size(omega)[:, None]


def follow_central_path(fixed: FixedPoles, give_up: float, move_above: float) -> FixedPoles:
    """Improve `fixed`'s best model until it is close to the optimum, or that is seen to exceed `give_up`.

    The poles move as well while the squared error is above `move_above` and falls. Returns the problem
    on the poles that gave the best model.
    """
    cone, omega = _Inequality(fixed.problem), fixed.problem.pins.approached(grid(fixed.poles, _STEP))
    x = fixed.origin
    slack = np.tile(cone.identity, (len(omega), 1, 1))
    point = _Point(fixed, x, omega, slack, slack * fixed.error(x) / (len(slack) * cone.size))
    moves: list[float] = []  # the squared error before each
    may_move = len(fixed.poles) > 0 and x.size * len(fixed.problem.omega) <= _LARGEST_JACOBIAN
    near = False  # to the end of the path, where the peaks between the grid's points begin to matter
    for steps in range(_MOST_STEPS):
        rss, gap, count = point.fixed.error(point.x), point.gap(), len(point.omega) * cone.size
        last = max(_LAST_GAP * rss, _LEAST_SLACK * np.abs(point.dual).max() * count)
        stalled = len(moves) >= _PATIENCE and moves[-_PATIENCE] < _LEAST_GAIN * rss
        may_move = may_move and rss > move_above and len(moves) < _MOST_MOVES and not stalled
        if not may_move and rss - 2 * gap > give_up:
            return fixed
        near = near or (steps > 0 and gap < max(rss, 4 * last))
        if near:
            finished, _, peaks = point.fixed.inspect(point.x, may_finish=gap < 2 * last)
            fixed = min(fixed, point.fixed, key=FixedPoles.prospect)
            if finished:
                return fixed
        move = may_move and near
        if move:
            moves.append(rss)
        least = max(last, _MOVING_GAP * rss * move, _RETREAT * gap * (point.length < _BLOCKED))
        try:
            point = _refined(cone, point, peaks) if near else point
            after = _advanced(cone, point, least, move)
        except np.linalg.LinAlgError:  # rounding has reached the boundary
            break
        if move and after.fixed.error(after.x) > _FAILED_MOVE * rss:
            may_move = False
        else:
            point = after
    point.fixed.inspect(point.x)
    return min(fixed, point.fixed, key=FixedPoles.prospect)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Through the Cholesky factors, which keeps it definite however ill-conditioned."""
    roots = np.linalg.inv(np.linalg.cholesky(matrices))
    return adjoint(roots) @ roots


def _refined(cone: _Inequality, point: _Point, peaks: np.ndarray) -> _Point:
    """Add the peaks, and frequencies where the poles have moved away from the grid.

    Their slack is raised to be positive, and their dual is put on the central path.
    """
    needed = point.fixed.problem.pins.approached(grid(point.fixed.poles, _STEP))
    nearby = np.searchsorted(np.sort(point.omega), needed, side="right")
    omega = np.append(peaks, needed[1:-1][nearby[2:] == nearby[:-2]])
    slack = cone.offset + cone.lift(point.rows(omega) @ point.x)
    slack += (3 * np.maximum(largest_eigenvalue(-slack), 0) + _LEAST_SLACK)[:, None, None] * cone.identity
    dual = point.gap() / (len(point.omega) * cone.size) * _inverse(slack)
    return point._replace(
        omega=np.append(point.omega, omega),
        slack=np.concatenate([point.slack, slack]),
        dual=np.concatenate([point.dual, dual]),
    )


def _advanced(cone: _Inequality, point: _Point, least_gap: float, move: bool) -> _Point:
    """One step of predictor and corrector."""
    fixed, x, omega, slack, dual, _ = point
    gap, rows = point.gap(), point.rows(omega)
    h = rows @ x
    roots = np.linalg.inv(np.linalg.cholesky(np.stack([slack, dual])))
    inverse = adjoint(roots[0]) @ roots[0]
    infeasible = cone.offset + cone.lift(h) - slack
    same, cross = cone.curvature(dual, inverse)
    # Nothing else holds Z or Y against the barrier, which pushes them up.
    ridge = RIDGE * (fixed.error(x) + gap) / (len(omega) * cone.entries.ports)
    same += ridge * np.eye(cone.entries.count)
    newton = (MovingNewton if move else Newton)(fixed, x, omega, rows, same, cross)
    drift = cone.lower(dual @ infeasible @ inverse) + ridge * h

    def direction(aim: np.ndarray) -> tuple[Step, np.ndarray, np.ndarray, float]:
        """The changes that lead towards dual = aim, and how far they can be followed."""
        step = newton.step(cone.lower(aim) - drift)
        d_slack = cone.lift(step.h) + infeasible
        d_dual = aim - dual @ d_slack @ inverse
        d_dual = (d_dual + adjoint(d_dual)) / 2 - dual
        fastest = largest_eigenvalue(-roots @ np.stack([d_slack, d_dual]) @ adjoint(roots)).max()
        return step, d_slack, d_dual, _TO_BOUNDARY / max(fastest, _TO_BOUNDARY)

    _, d_slack, d_dual, length = direction(np.zeros_like(dual))
    left = np.vdot(slack + length * d_slack, dual + length * d_dual).real / gap
    product = max(left**2 * gap, least_gap) / (len(omega) * cone.size)
    step, d_slack, d_dual, length = direction((product * cone.identity - length * d_dual @ d_slack) @ inverse)
    slack = slack + length * d_slack
    dual = dual + length * d_dual + _CENTRING * product * _inverse(slack)
    return _Point(*newton.taken(step, length), omega, slack, dual, length)
