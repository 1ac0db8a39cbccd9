"""Fits in which every sample is a row of every solve."""

import numpy as np

from ..barycentric import Barycentric
from ..data.rows import Rows, RowsInMemory, distinct, joined
from ..data.samples import Samples
from ..fit import Fit, Status
from ..loop.candidates import choose, finish
from ..loop.greedy import Terms, greedy
from ..loop.loewner import solve_on_support
from ..loop.noise import may_still_converge, noise_left_by
from ..loop.options import LoopOptions
from ..loop.plain import fit_plain
from .chunked import ChunkedSystem, solve_chunked
from .noise_poles import with_noise_status, without_noise_poles, without_weak_poles


def fit_in_memory(samples: Samples, options: LoopOptions) -> Fit:
    """The plain algorithm, and a second, constrained run if that leaves a pole in the domain."""
    fit = fit_plain(samples, options.rtol, options.max_terms, options.cleanup, options.engine)
    if options.admits(fit):
        return fit
    rows = RowsInMemory(samples, options.max_terms)
    candidate = choose(options.run(rows), rows, samples.z, options)
    if candidate.ending is Status.NOISE_FLOOR and not options.admissible(candidate.trace.best):
        candidate = with_noise_status(candidate, rows, options)
    return finish(candidate, rows, options, lambda points: solve_on_support(samples, points).model())


def fit_chunked(rows: Rows, options: LoopOptions) -> Fit:
    """The same, without ever holding more than a chunk of the matrix."""
    tolerance = options.rtol * rows.size

    def known() -> Samples:
        both = joined([system.support, rows.spread])
        return both.take(distinct(both))

    def is_noise(best: Terms, error: float, waited: int) -> float | None:
        if not tolerance or may_still_converge(error, tolerance, waited):
            return None
        # The latest iterate has the most true poles, and is judged without those that fit noise.
        some = RowsInMemory(known(), options.max_terms)
        model = without_weak_poles(system.solve(), some, some.samples)
        # The few samples in memory settle most cases without a pass over the rest.
        if (
            model is None
            or noise_left_by(model, some.measure(model).max_error, rows.clusters, tolerance) is None
        ):
            return None
        return noise_left_by(model, rows.measure(model).max_error, rows.clusters, tolerance)

    def refit(points: np.ndarray) -> Barycentric:
        return solve_chunked(rows, seen.take(np.isin(seen.z, points))).model()

    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        system = ChunkedSystem(rows, tolerance)
        trace = greedy(
            system, tolerance, options.max_terms, admissible=options.admissible, noise_test=is_noise
        )
    seen = known()
    candidate = choose(trace, rows, seen.z, options)
    if trace.ending is Status.NOISE_FLOOR:
        candidate = with_noise_status(without_noise_poles(candidate, rows, seen, options), rows, options)
    return finish(candidate, rows, options, refit)
