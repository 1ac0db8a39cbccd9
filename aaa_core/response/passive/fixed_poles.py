"""The convex problem on one set of poles: its error, a model's violations, and the best passive model."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...numerics.scaling import EPS
from ...numerics.tall_qr import factor
from ..steps.model import TINY
from .problem import Model, Problem, basis, grid, least_squares, order_of, stacked, terms_of

# The share of the squared error that is not worth more iterations.
CLOSE_ENOUGH = 0.02
# A model as large as `Problem.size` everywhere is charged this share of its squared error. That settles what
# the samples leave open, outside the band.
RIDGE = 0.03
_STEP = 0.25
_CHUNK = 4096
_PEAK_ROUNDS = 3


class Inspection(NamedTuple):
    """Where a model violates."""

    finished: bool  # whether shrinking it until it is passive costs next to nothing
    on_grid: np.ndarray
    peaks: np.ndarray


class FixedPoles:
    """The squared error of coefficients x is ‖(triangle · x − target) · entry weights‖² plus a constant.

    Those that have the pinned values are x = origin + free · y.
    """

    def __init__(self, problem: Problem, poles: np.ndarray) -> None:
        self.problem, self.poles = problem, poles
        terms = order_of(poles) + 1
        parts = [slice(start, start + _CHUNK) for start in range(0, len(problem.omega), _CHUNK)]
        chunks = ((problem.omega[part], problem.values[part], problem.weights[part, None]) for part in parts)
        v = problem.entry_weights
        blocks = ((stacked(basis(poles, omega) * u), stacked(values * u * v)) for omega, values, u in chunks)
        self.triangle, target, rss = least_squares(blocks, terms)
        self.target, self.least_rss = target / v, problem.fixed_rss + rss
        self.origin, self.free = _pinned(problem, poles)
        self.omega = problem.pins.approached(grid(poles, _STEP))
        self._on_grid = basis(poles, self.omega)
        sizes = problem.size(self.omega) * math.sqrt(len(self.omega) * problem.entries.ports)
        # ‖guard · x‖ is the RMS of the model over its size, on the whole axis.
        self.guard = factor([stacked(self._on_grid / sizes[:, None])])
        self._best = self._untested = Model(poles, self.origin, math.inf)

    def error(self, x: np.ndarray) -> float:
        return self.least_rss + float(
            np.sum(((self.triangle @ x - self.target) * self.problem.entry_weights) ** 2)
        )

    def whitened(self, ridge: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """B, y₀ and d such that the error plus ridge · ‖guard · x‖² is Σ d (y − y₀)² + constant.

        Here x = origin + B y. If all entries count alike, d is a single column of ones.
        """
        guard, squares = math.sqrt(ridge) * self.guard, self.problem.entry_weights**2
        blocks = [(self.triangle, self.target), (guard, np.zeros_like(self.target))]
        triangle, target = self.reduced(blocks)
        back = self.free @ linalg.lapack.dtrtri(triangle)[0]
        if (squares == 1).all():
            return back, target, np.ones((len(target), 1))
        # The error and the ridge now sum to the identity, so one rotation makes both diagonal.
        left, shares, rotation = np.linalg.svd(self.triangle @ back, full_matrices=False)
        back, shares = back @ rotation.T, shares[:, None]
        metric = shares**2 * squares + np.sum((guard @ back) ** 2, axis=0)[:, None]
        descent = shares * (left.T @ (self.target - self.triangle @ self.origin)) * squares
        return back, (descent - (guard @ back).T @ guard @ self.origin) / metric, metric

    def reduced(
        self, blocks: list[tuple[np.ndarray, np.ndarray]], columns: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """The triangular system for y that is the least-squares problem of these blocks for x."""
        shifted = ((a @ self.free, b[:, columns] - a @ self.origin[:, columns]) for a, b in blocks)
        return least_squares(shifted, self.free.shape[1])[:2]

    def inspect(self, x: np.ndarray, may_finish: bool = True) -> Inspection:
        """Look for violations on the grid and, if those leave the model close enough, by the exact test."""
        x = self._aligned(x)
        violation = self._violation(self._on_grid @ x)
        peaks, heights = self._peaks(x, violation)
        share = self.problem.pins.share(
            self.poles, np.append(self.omega, peaks), np.append(violation, heights)
        )
        rss = self.error(self._shrunk(x, share))
        close, finished = (1 + CLOSE_ENOUGH) * self.error(x), False
        if may_finish and rss <= close:
            # One singular value's peak can hide between the grid's points, behind another's slope.
            peaks = self._test(x)
            heights, finished = self._violation(basis(self.poles, peaks) @ x), self._best.rss <= close
        elif rss < self._untested.rss:
            self._untested = Model(self.poles, x, rss)
        return Inspection(finished, self.omega[violation > 0], peaks[heights > 0])

    def prospect(self) -> float:
        """The squared error that `best` is expected to have."""
        return min(self._best.rss, self._untested.rss)

    def best(self, bar: float) -> Model:
        """The best inspected model, shrunk until it is passive. Of no use if its error is above `bar`."""
        if self._untested.rss < min(bar, self._best.rss / (1 + CLOSE_ENOUGH)):
            self._test(self._untested.coefficients)
        return self._best

    def _test(self, x: np.ndarray) -> np.ndarray:
        """Keep the shrunk model if it is the best. Returns the worst frequency, and one in each band."""
        pins = self.problem.pins
        model = pins.stored(
            *terms_of(
                self.poles, x, self.problem.entries, None, pins.at_zero is not None, self.problem.lowest
            )
        )
        test = model.passivity("S" if pins.limit.scattering else "Z")
        passive = self._shrunk(x, pins.share_for(model, self.poles, test))
        if (rss := self.error(passive)) < self._best.rss:
            self._best = Model(self.poles, passive, rss)
        hertz = [test.frequency, *(min((low + high) / 2, 2 * low or high) for low, high in test.bands)]
        return np.clip(2 * np.pi * np.array(hertz), self.omega[0], self.omega[-1])

    def _aligned(self, x: np.ndarray) -> np.ndarray:
        """The nearest coefficients that leave each pin along the limit. A grid only enforces that roughly."""
        pins, entries = self.problem.pins, self.problem.entries
        ends = [] if pins.at_zero is None else [(self.omega[0], pins.at_zero)]
        if pins.vanishes and not pins.limit.scattering:
            ends.append((self.omega[-1] / EPS, np.zeros((pins.ports, pins.ports))))
        if not ends:
            return x
        # Beside a pin, the imaginary part is the term of first order.
        rows = basis(self.poles, np.array([omega for omega, _ in ends])).imag
        rows /= np.linalg.norm(rows, axis=1, keepdims=True) + TINY
        crossing = [
            pins.crossing(h, slope) for (_, h), slope in zip(ends, entries.unpack(rows @ x), strict=True)
        ]
        return x - self.free @ np.linalg.pinv(rows @ self.free) @ entries.pack(np.array(crossing))

    def _violation(self, packed: np.ndarray) -> np.ndarray:
        return self.problem.limit.violation(self.problem.entries.unpack(packed))

    def _shrunk(self, x: np.ndarray, share: float) -> np.ndarray:
        return self.problem.pins.mixed(x, self._anchor, share)

    @cached_property
    def _anchor(self) -> np.ndarray:
        """The anchor's coefficients."""
        values = self.problem.entries.pack(self.problem.pins.anchor(self.poles, 1j * self.omega))
        if not self.problem.pins.on_limit:  # a constant
            return np.vstack([np.zeros_like(self.origin[1:]), values[0]])
        return np.linalg.lstsq(stacked(self._on_grid), stacked(values))[0]

    def _peaks(self, x: np.ndarray, violation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The local maxima that may violate, each refined from three points that bracket it."""
        # The violation is even in ω, so the mirror image brackets a peak at or near DC.
        omega, violation = np.append(-self.omega[1], self.omega[:-1]), np.append(violation[1], violation[:-1])
        left, middle, right = violation[:-2], violation[1:-1], violation[2:]
        near = np.flatnonzero((middle >= left) & (middle > right) & (3 * middle > left + right))
        t, v = (values[near[:, None] + np.arange(3)] for values in (omega, violation))
        rows = np.arange(len(t))[:, None]
        for _ in range(_PEAK_ROUNDS if len(t) else 0):
            (a, b), (rise, fall) = np.diff(t).T, np.abs(np.diff(v)).T
            bend = 2 * (b * rise + a * fall)
            vertex = t[:, 1] + (b * b * rise - a * a * fall) / np.where(bend > 0, bend, 1)
            spacing = np.maximum(a, b) / 8
            new = np.clip(vertex, t[:, 0] + spacing, t[:, 2] - spacing)[:, None] + np.outer(
                spacing, [-1, 0, 1]
            )
            h = basis(self.poles, new.ravel()) @ x
            t, v = np.hstack([t, new]), np.hstack([v, self._violation(h).reshape(-1, 3)])
            order = np.argsort(t, axis=1)
            best = v[rows, order][:, 1:-1].argmax(axis=1)[:, None] + [0, 1, 2]
            t, v = t[rows, order[rows, best]], v[rows, order[rows, best]]
        return np.maximum(np.abs(t[:, 1]), self.omega[0]), v[:, 1]


def _pinned(problem: Problem, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients that have the pinned values, and orthonormal columns for the changes that keep them."""
    pins, terms = problem.pins, order_of(poles) + 1
    origin, free = np.zeros((terms, problem.entries.count)), np.eye(terms)
    if pins.vanishes:  # only the constant reaches infinity
        free = free[:, :-1]
    if pins.at_zero is not None:
        row = basis(poles, np.zeros(1)).real @ free
        origin = free @ np.linalg.pinv(row) * problem.entries.pack(pins.at_zero)
        free = free @ linalg.null_space(row)
    return origin, free
