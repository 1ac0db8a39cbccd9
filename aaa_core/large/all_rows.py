"""Fits in which every sample is a row of every solve."""

from collections.abc import Sequence

import numpy as np

from ..barycentric import Barycentric
from ..fit import Fit, Status
from ..greedy import PATIENCE, Terms, greedy
from ..loewner import solve_on_support
from ..plain import fit_plain
from ..samples import Samples
from .chunked import ChunkedSystem, solve_chunked
from .goal import Goal, choose, finish
from .quiet import judged, noise_level, quieted, without_weak_poles
from .rows import Rows, RowsInMemory, distinct, joined


def fit_in_memory(samples: Samples, goal: Goal) -> Fit:
    """The plain algorithm, and a second, constrained run if that leaves a pole in the domain."""
    fit = fit_plain(samples, goal.rtol, goal.max_terms, goal.cleanup, goal.engine)
    if goal.admits(fit):
        return fit
    rows = RowsInMemory(samples, goal.max_terms)
    candidate = choose(goal.run(rows), rows, samples.z, goal)
    return finish(candidate, rows, goal, lambda points: solve_on_support(samples, points).model())


def fit_chunked(rows: Rows, goal: Goal) -> Fit:
    """The same, without ever holding more than a chunk of the matrix."""
    tolerance = goal.rtol * rows.size

    def known() -> Samples:
        both = joined([system.support, rows.spread])
        return both.take(distinct(both))

    def is_noise(plateau: Sequence[Terms], error: float, waited: int) -> float | None:
        if not tolerance or (error < 10 * tolerance and waited < 3 * PATIENCE):
            return None
        some = RowsInMemory(known(), goal.max_terms)
        model = without_weak_poles(plateau[-1], some, some.samples)
        # The few samples in memory settle most cases without a pass over the rest.
        if model is None or noise_level(model, some.measure(model).max_error, rows, tolerance) is None:
            return None
        return noise_level(model, rows.measure(model).max_error, rows, tolerance)

    def refit(points: np.ndarray) -> Barycentric:
        return solve_chunked(rows, seen.take(np.isin(seen.z, points))).model()

    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        system = ChunkedSystem(rows, tolerance)
        trace = greedy(system, tolerance, goal.max_terms, admissible=goal.admissible, noise_test=is_noise)
    seen = known()
    candidate = choose(trace, rows, seen.z, goal)
    if trace.ending is Status.NOISE_FLOOR:
        candidate = judged(quieted(candidate, rows, seen, goal), rows, goal)
    return finish(candidate, rows, goal, refit)
