"""The algorithm as the paper gives it, on all samples at once: loop, clean-up, measurement."""

import numpy as np

from .barycentric import Barycentric
from .cleanup import clean_up
from .fit import Fit, Status
from .greedy import REASONS, Trace, greedy
from .interpolation import interpolant
from .loewner import LoewnerSystem, solve_on_support
from .measure import conclude, measure
from .noise import noise_test
from .samples import Samples


def fit_plain(samples: Samples, rtol: float, max_terms: int, cleanup: bool, engine: str) -> Fit:
    """Fit prepared samples."""
    return finish(samples, run_loop(samples, rtol, max_terms, engine), rtol, cleanup)


def run_loop(samples: Samples, rtol: float, max_terms: int, engine: str) -> Trace:
    """The greedy loop on either engine, with the interpolating last step where the samples run out."""
    tolerance = rtol * samples.size
    test = noise_test(samples, tolerance)
    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        if uses_compiled(engine) and samples.f.shape[1] == 1:
            from .compiled import compiled_greedy

            trace, support = compiled_greedy(samples, tolerance, max_terms, test)
        else:
            system = LoewnerSystem(samples, tolerance)
            trace = greedy(system, tolerance, max_terms, noise_test=test)
            support = np.append(system.support, system.worst)
        if trace.ending is Status.STALLED and len(support) == len(samples) // 2 + 1 <= max_terms:
            trace = _with_interpolant(samples, trace, support, tolerance)
        # Three samples need not have an interpolant of degree 1, but always have a parabola.
        if trace.ending is Status.STALLED and len(samples) == 3 <= max_terms:
            trace = _with_interpolant(samples, trace, np.arange(3), tolerance)
    return trace


def finish(samples: Samples, trace: Trace, rtol: float, cleanup: bool) -> Fit:
    """Clean up the best iterate and report on the result."""

    def refit(points: np.ndarray) -> Barycentric:
        return solve_on_support(samples, points).model()

    model = trace.best.model()
    errors = measure(model, samples)
    if cleanup:
        model, errors = clean_up(model, errors, rtol, refit, lambda trial: measure(trial, samples))
    return conclude(
        model,
        errors,
        rtol,
        otherwise=trace.ending,
        reason=REASONS[trace.ending],
        noise=trace.noise,
        n_skipped=samples.n_skipped,
        errors=trace.errors,
    )


def uses_compiled(engine: str) -> bool:
    return engine == "numba"


def _with_interpolant(samples: Samples, trace: Trace, support: np.ndarray, tolerance: float) -> Trace:
    try:
        terms = interpolant(samples, support)
        error = measure(terms.model(), samples).max_error
    except ValueError:  # the matrix overflowed, so the iterates so far are all there is
        return trace
    ending = Status.CONVERGED if error <= tolerance else Status.STALLED
    return Trace([*trace.iterates, terms], np.append(trace.errors, error), ending)
