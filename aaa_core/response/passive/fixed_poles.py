"""The convex problem on one set of poles: its error, a model's violations, and the best passive model."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...barycentric import Barycentric
from ...numerics.tall_qr import factor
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
    """The squared error of coefficients x is ‖triangle · x − target‖² plus a constant."""

    def __init__(self, problem: Problem, poles: np.ndarray) -> None:
        self.problem, self.poles = problem, poles
        terms = order_of(poles) + 1
        parts = [slice(start, start + _CHUNK) for start in range(0, len(problem.omega), _CHUNK)]
        chunks = ((problem.omega[part], problem.values[part], problem.weights[part, None]) for part in parts)
        blocks = ((stacked(basis(poles, omega) * u), stacked(values * u)) for omega, values, u in chunks)
        self.triangle, self.target, rss = least_squares(blocks, terms)
        self.least_rss = problem.fixed_rss + rss
        self.omega = grid(poles, _STEP)
        self._on_grid = basis(poles, self.omega)
        sizes = problem.size(self.omega) * math.sqrt(len(self.omega) * problem.entries.ports)
        # ‖guard · x‖ is the RMS of the model over its size, on the whole axis.
        self.guard = factor([stacked(self._on_grid / sizes[:, None])])
        self._best = self._untested = Model(poles, np.zeros((terms, problem.entries.count)), math.inf)

    def error(self, x: np.ndarray) -> float:
        return self.least_rss + float(np.sum((self.triangle @ x - self.target) ** 2))

    def whitened(self, ridge: float) -> tuple[np.ndarray, np.ndarray]:
        """B and y₀ such that, for x = B y, the error plus ridge · ‖guard · x‖² is ‖y − y₀‖² + constant."""
        guard = math.sqrt(ridge) * self.guard, np.zeros_like(self.target)
        triangle, target, _ = least_squares([(self.triangle, self.target), guard], len(self.target))
        return linalg.lapack.dtrtri(triangle)[0], target

    def inspect(self, x: np.ndarray, may_finish: bool = True) -> Inspection:
        """Look for violations on the grid and, if those leave the model close enough, by the exact test."""
        violation = self._violation(self._on_grid @ x)
        peaks, heights = self._peaks(x, violation)
        rss = self.error(self._shrunk(x, max(violation.max(), heights.max(initial=0))))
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
        scattering = self.problem.limit.scattering
        model = Barycentric(*terms_of(self.poles, x, self.problem.entries))
        test = model.passivity("S" if scattering else "Z")
        passive = self._shrunk(x, max(test.worst - 1 if scattering else -test.worst, 0))
        if (rss := self.error(passive)) < self._best.rss:
            self._best = Model(self.poles, passive, rss)
        hertz = [test.frequency, *(min((low + high) / 2, 2 * low or high) for low, high in test.bands)]
        return np.minimum(2 * np.pi * np.array(hertz), self.omega[-1])

    def _violation(self, packed: np.ndarray) -> np.ndarray:
        return self.problem.limit.violation(self.problem.entries.unpack(packed))

    def _shrunk(self, x: np.ndarray, violation: float) -> np.ndarray:
        if self.problem.limit.scattering:
            return x / (1 + violation)
        entries = self.problem.entries
        return np.vstack([x[:-1], x[-1] + violation * entries.pack(np.eye(entries.ports))])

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
        return np.abs(t[:, 1]), v[:, 1]
