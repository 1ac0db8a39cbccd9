"""The algorithm as the paper gives it, on all samples at once: loop, clean-up, measurement."""

import importlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import conclude, measure
from ..data.rows import RowsInMemory
from ..data.samples import Samples
from ..fit import Fit, Status
from .assessment import assess
from .cleanup import clean_up
from .greedy import REASONS, Terms, Trace, greedy
from .interpolation import interpolant
from .loewner import LoewnerSystem, solve_on_support
from .noise import noise_test

if TYPE_CHECKING:
    from .compiled.system import CompiledSystem

ENGINES = ("auto", "numba", "numpy")
# Where refinement overtakes the plain algorithm: `python -m benchmarks.large crossover` measures it.
REFINE_ABOVE = 10_000


def check_engine(engine: str) -> None:
    if engine not in ENGINES:
        raise ValueError(f"engine must be one of {', '.join(ENGINES)}, not {engine!r}")


@cache
def compiled_engine(engine: str) -> ModuleType | None:
    """The module `compiled.system`, if `engine` asks for it and Numba can be imported."""
    if engine == "numpy":
        return None
    try:
        return importlib.import_module(".compiled.system", __package__)
    except ImportError as error:
        if engine == "numba":
            raise ValueError(f"engine='numba' needs Numba, which cannot be imported: {error}") from error
        return None


def fit_plain(
    samples: Samples,
    rtol: float,
    max_terms: int,
    cleanup: bool,
    engine: str,
    begun: "CompiledSystem | None" = None,
) -> Fit:
    """Fit prepared samples, going on from a compiled run on them if one was `begun`."""
    system = begun or _compiled_system(samples, rtol, max_terms, engine)
    if system and (fit := system.routine_fit(rtol, cleanup, samples.n_skipped)):
        return fit
    trace = run_loop(samples, rtol, max_terms, engine, system)
    clean = system is not None and trace.ending is Status.CONVERGED and system.is_clean(len(trace.errors))
    fit = finish(samples, trace, rtol, cleanup and not clean)
    if trace.ending is Status.CONVERGED and fit.status is not Status.CONVERGED:
        # The loop's sweep and the evaluator fell on either side of the tolerance, so let the evaluator judge.
        def confirmed(terms: Terms) -> bool:
            return measure(terms.model(), samples).relative_error <= rtol

        fit = finish(samples, run_loop(samples, rtol, max_terms, engine, admissible=confirmed), rtol, cleanup)
    return fit


def run_loop(
    samples: Samples,
    rtol: float,
    max_terms: int,
    engine: str,
    begun: "CompiledSystem | None" = None,
    admissible: Callable[[Terms], bool] | None = None,
) -> Trace:
    """The greedy loop on either engine, with the interpolating last step where the samples run out."""
    tolerance = rtol * samples.size
    test = noise_test(samples, tolerance)

    def run(system: "CompiledSystem | LoewnerSystem") -> Trace:
        def screened(plateau: Sequence[Terms], error: float, waited: int) -> float | None:
            return test(plateau, error, waited) if test and system.is_rough() else None

        return greedy(system, tolerance, max_terms, admissible=admissible, noise_test=screened)

    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        system: CompiledSystem | LoewnerSystem | None
        system = begun or _compiled_system(samples, rtol, max_terms, engine)
        if system is not None:
            trace = run(system)
        if system is None or system.declined:
            system = LoewnerSystem(samples, tolerance)
            trace = run(system)
            if trace.ending is Status.CONVERGED:
                return replace(trace, measured=system.measured(trace.best))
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
    errors = trace.measured or measure(model, samples)
    if cleanup:
        model, errors = clean_up(model, errors, rtol, refit, lambda trial: measure(trial, samples))
    return conclude(
        model,
        errors,
        rtol,
        otherwise=trace.ending,
        reason=REASONS[trace.ending],
        assessment=assess(model, RowsInMemory(samples, len(model.weights)), errors),
        noise=trace.noise,
        n_skipped=samples.n_skipped,
        errors=trace.errors,
    )


def _compiled_system(samples: Samples, rtol: float, max_terms: int, engine: str) -> "CompiledSystem | None":
    compiled = None if samples.shape else compiled_engine(engine)
    if compiled is None:
        return None
    weights, weigh_errors = samples.row_weights, samples.error_weights is not None
    return compiled.CompiledSystem(samples.z, samples.f[:, 0], rtol, max_terms, weights, weigh_errors)


def _with_interpolant(samples: Samples, trace: Trace, support: np.ndarray, tolerance: float) -> Trace:
    try:
        terms = interpolant(samples, support)
        error = measure(terms.model(), samples).max_error
    except ValueError:  # the matrix overflowed, so the iterates so far are all there is
        return trace
    ending = Status.CONVERGED if error <= tolerance else Status.STALLED
    return Trace([*trace.iterates, terms], np.append(trace.errors, error), ending)
