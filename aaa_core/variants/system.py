"""The `System` that puts the pieces of a variant together for `greedy`."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..fit import Status
from ..loop.greedy import Terms
from .fit_data import FitData
from .rows import Rows, linearised
from .space import Space
from .symmetry import NO_SYMMETRY, Nodes, Symmetry
from .working_set import WorkingSet

# A value this far from the median of chordal data, or from all data, is a pole or a zero.
_EXTREME = 1e6
# Errors this close count as equal, so that rounding does not decide between the samples of a regular grid.
_TIE = 1e-9


@dataclass(frozen=True)
class Family:
    """The functions that a fit may be."""

    symmetry: Symmetry = NO_SYMMETRY
    degrees: tuple[int, int] | None = None
    interpolate: bool = True

    def degrees_at(self, terms: int) -> tuple[int, int]:
        """The type on the way, with the final μ − ν and so the final behaviour at infinity."""
        if self.degrees is None:
            return terms - 1, terms - 1
        # An even or odd function may have all that the type allows with one term to spare.
        short = max(0, max(self.degrees) + 1 - terms - (self.symmetry.turn < 0))
        mu, nu = (min(max(0, degree - short), terms - 1) for degree in self.degrees)
        return mu, nu

    def space(self, problem: FitData, nodes: Nodes, sign: int = 1) -> Space:
        mu, nu = self.degrees_at(len(nodes.z))
        # Several numerators of low degree cannot all interpolate at every node.
        if not self.interpolate or (nodes.f.shape[1] > 1 and mu < len(nodes.z) - 1):
            nodes = nodes._replace(free=np.ones(len(nodes.z), bool))
        scale = None if problem.median is None else problem.shrink(nodes.f)[:, 0]
        return Space(nodes, self.symmetry, sign, (mu, nu), scale)


@dataclass(frozen=True)
class Step:
    terms: Terms
    sign: int
    error: float
    rms: float
    errors: np.ndarray | None = None  # (M,): the worst at each sample; only the newest step keeps them


Solver = Callable[[FitData, Space], Terms | None]


class VariantSystem:
    """Each step adds the worst sample and its mirror image, and keeps the best layout of the nodes.

    Call its methods with NumPy's warnings off. `problem` is folded and scaled.
    """

    def __init__(
        self,
        problem: FitData,
        family: Family,
        tolerance: float,
        solver: Solver = linearised,
        admissible: Callable[[Terms], bool] = lambda terms: True,
        refine: bool = False,
    ) -> None:
        self.problem, self.family, self.tolerance = problem, family, tolerance
        self.solver, self.admissible = solver, admissible
        self.steps: list[Step] = []
        z, f, symmetry = problem.samples.z, problem.samples.f, family.symmetry
        self._chosen = Nodes(z[:0], f[:0], np.zeros(0, bool))
        self._max_terms = 0
        self._working = WorkingSet(z) if refine else None
        on_axis = symmetry.point(z) == z
        self._conditions = int((problem.known.sum(axis=1) * np.resize(2 - on_axis, len(problem.known))).sum())
        self._extreme = np.zeros(len(z), bool)
        if problem.median is None:
            self._errors = np.abs((f - f.mean(axis=0)) * problem.error_weights[: len(z)]).max(axis=1)
        else:
            self._errors = np.abs(np.log(np.abs(f[:, 0]) / problem.median))
            self._extreme = self._errors > math.log(_EXTREME)
        self._open = np.ones(len(z), bool)
        if symmetry.turn < 0:
            # The origin is a node from the start or not at all: it decides the sign of the layout.
            self._open = ~on_axis
            self._chosen = self._nodes(np.flatnonzero(on_axis & ~self._extreme))

    def extend(self, max_terms: int) -> Status | None:
        self._max_terms = max_terms
        if not self.steps and self.family.symmetry is not NO_SYMMETRY:
            return None  # a single node on the axis comes first
        if self.steps and self._unknowns(len(self.steps[-1].terms.z)) >= self._conditions:
            return Status.STALLED
        new = self._next_node()
        chosen = self._chosen.plus(new)
        if all(len(nodes.z) > max_terms for nodes, _ in self._layouts(chosen)):
            return Status.MAX_TERMS
        if np.isin(new.z, self.family.symmetry.images(self._chosen).z).any():
            return Status.STALLED
        self._chosen = chosen
        if self._working:
            self._working.grow(new.z[0], self._errors)
        return None

    def solve(self) -> Terms:
        self.steps.append(self._best_layout(self._chosen, self._max_terms))
        return self.steps[-1].terms

    def sweep(self, terms: Terms) -> float:
        step = self.steps[-1]
        if step.errors is not None and np.isfinite(step.errors).any():
            self._errors = step.errors
            if not self.family.interpolate:
                # Such an error does not vanish at the nodes, and they would crowd where it peaks. 1/d does.
                z, _, w = step.terms
                d = np.abs(Rows.of(self.problem, z).values @ w)
                self._errors = np.nan_to_num(step.errors / d)
        self.steps[-1] = replace(step, errors=None)
        return step.error

    def refit(self, points: np.ndarray) -> Terms:
        """The best fit with no more terms than `points`, on those nodes that are there with their images."""
        z = self._chosen.z
        whole = np.isin(z, points) & np.isin(self.family.symmetry.point(z), points)
        return self._best_layout(self._chosen.take(whole), len(points)).terms

    def judge(self, terms: Terms, sign: int) -> Step:
        errors = self.problem.errors(terms)
        worst = errors.reshape(-1, len(self.problem), errors.shape[1]).max(axis=(0, 2))
        rms = math.sqrt(np.sum(errors**2) / np.count_nonzero(self.problem.known))
        return Step(terms, sign, float(worst.max()), rms, worst)

    def _layouts(self, chosen: Nodes) -> list[tuple[Nodes, int]]:
        symmetry = self.family.symmetry
        if symmetry.flip < 0:
            chosen = chosen.take(chosen.z != 0)
        return [layout for layout in symmetry.layouts(chosen, self.problem.samples.z) if len(layout[0].z)]

    def _best_layout(self, chosen: Nodes, max_terms: int) -> Step:
        """The leanest layout that meets the tolerance, or else the one with the least error."""
        steps = []
        rows = self.problem.take(self._working.rows) if self._working else self.problem
        for nodes, sign in self._layouts(chosen):
            if len(nodes.z) > max_terms or len(np.unique(nodes.z)) < len(nodes.z):
                continue
            terms = self.solver(rows, self.family.space(self.problem, nodes, sign))
            if terms is not None and not self._has_pole_on_free_node(nodes, terms):
                steps.append(self.judge(terms, sign))
        if self.family.symmetry.flip < 0:
            steps = self._sensible_at_zero(steps)
        if not steps:
            return self.judge(Terms(np.zeros(1), np.zeros((1, chosen.f.shape[1])), np.ones(1)), 1)
        met = (step for step in steps if step.error <= self.tolerance and self.admissible(step.terms))
        return next(met, None) or min(steps, key=lambda s: s.error if self.family.interpolate else s.rms)

    def _has_pole_on_free_node(self, nodes: Nodes, terms: Terms) -> bool:
        size = self.problem.median or np.abs(self.problem.targets).max()
        return bool(np.abs(terms.f[nodes.free]).max(initial=0) > _EXTREME * size)

    def _sensible_at_zero(self, steps: list[Step]) -> list[Step]:
        """An odd function gets a pole at 0 where that is a clear gain, or where two close poles mimic one."""
        singular = [s for s in steps if s.sign > 0 and not (s.terms.z[s.terms.w != 0] == 0).any()]
        regular = [s for s in steps if not any(s is other for other in singular)]
        if not singular or not regular:
            return steps
        best = min(regular, key=lambda step: step.error)
        points = self.problem.samples.z
        near = np.abs(points[points != 0]).min() / 100
        if (np.abs(best.terms.model().poles()) < near).any() and singular[0].error < self.problem.size:
            return singular + [step for step in regular if step.sign < 0]
        return singular + regular if 100 * singular[0].error < best.error else regular

    def _unknowns(self, terms: int) -> int:
        mu, nu = self.family.degrees_at(terms)
        return self._chosen.f.shape[1] * (mu + 1) + nu

    def _nodes(self, index: np.ndarray) -> Nodes:
        samples = self.problem.samples
        return Nodes(samples.z[index], samples.f[index], np.zeros(len(index), bool))

    def _next_node(self) -> Nodes:
        z = self.problem.samples.z
        self._open &= ~np.isin(z, self._chosen.z[-1:])
        if not self._open.any():
            return self._node_between()
        errors = np.where(self._open, self._errors, -1)
        worst = int((errors >= errors.max() * (1 - _TIE)).argmax())
        if self._extreme[worst]:
            # A pole or a zero stays a row if a neighbour can take its place, which keeps the values moderate.
            distance = np.where(self._open, np.abs(z - z[worst]), np.inf)
            near = np.argsort(distance, kind="stable")[:5]
            worst = next((int(j) for j in near if self._open[j] and not self._extreme[j]), worst)
        return self._nodes(np.array([worst]))

    def _node_between(self) -> Nodes:
        """With slopes, the samples can run out before the conditions do. Split the widest gap."""
        z = self.family.symmetry.images(self._chosen).z
        gaps = z - self._chosen.z[:, None]
        distance = np.where(gaps == 0, np.inf, np.abs(gaps))
        if len(z) < 2:
            return self._nodes(np.array([0]))
        j = int(distance.min(axis=1).argmax())
        point = self._chosen.z[j] + 0.381966 * gaps[j, distance[j].argmin()]
        return self._nodes(np.zeros(0, int)).plus_point(point, free=True)
