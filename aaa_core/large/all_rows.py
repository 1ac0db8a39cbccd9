"""Fits in which every sample is a row of every solve."""

from collections.abc import Sequence

import numpy as np

from ..barycentric import Barycentric
from ..fit import Fit
from ..greedy import Terms, greedy
from ..loewner import solve_on_support
from ..noise import noise_test
from ..plain import fit_plain
from ..samples import Samples
from .chunked import ChunkedSystem, solve_chunked
from .goal import Goal, choose, finish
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

    def is_noise(plateau: Sequence[Terms], error: float, waited: int) -> float | None:
        test = noise_test(rows.clusters, tolerance)
        return test(plateau, error, waited) if test else None

    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        system = ChunkedSystem(rows, tolerance)
        trace = greedy(system, tolerance, goal.max_terms, admissible=goal.admissible, noise_test=is_noise)
    known = joined([system.support, rows.spread])
    known = known.take(distinct(known))

    def refit(points: np.ndarray) -> Barycentric:
        return solve_chunked(rows, known.take(np.isin(known.z, points))).model()

    return finish(choose(trace, rows, known.z, goal), rows, goal, refit)
