"""The algorithm as the paper gives it, on all samples at once: loop, clean-up, measurement."""

import importlib
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import ROUNDING, conclude, measure
from ..data.rows import RowsInMemory
from ..data.samples import Samples
from ..fit import Fit, Status
from . import noise
from .assessment import assess
from .cleanup import clean_up, quick_poles
from .greedy import REASONS, NoiseTest, Terms, Trace, greedy
from .interpolation import interpolant
from .loewner import LoewnerSystem, solve_on_support

if TYPE_CHECKING:
    from .compiled.system import CompiledSystem

ENGINES = ("auto", "numba", "numpy")
# Where refinement overtakes the plain algorithm: `python -m benchmarks.large crossover` measures it.
REFINE_ABOVE = 10_000

# A plateau is loud if its error is above this share of max|f|. A trial then gets at least this many terms,
_LOUD, _TRIAL_TERMS = 0.05, 100
# and has resolved the "noise" if it comes this many times below it with this many samples to spare.
_RESOLVED, _SPARE_SAMPLES = 4.0, 5
# Features that pass for noise lie closer than this. With more samples for each term a trial has no chance.
_SAMPLES_A_FEATURE = 8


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
    test = cautious_noise_test(samples, rtol, max_terms, engine)
    trace = run_loop(samples, rtol, max_terms, engine, system, noise_test=test)
    # The steps may have converged after a pause.
    converged = trace.ending is Status.CONVERGED
    if system and converged and (fit := system.routine_fit(rtol, cleanup, samples.n_skipped)):
        return fit
    clean = system is not None and converged and system.is_clean(len(trace.errors))
    trace = with_true_best(trace, samples)
    if converged and trace.measured and trace.measured.relative_error > rtol:
        # The loop's sweep and the measurement fell on either side of the tolerance, so let that judge.
        def confirmed(terms: Terms) -> bool:
            return measure(terms.model(), samples).relative_error <= rtol

        trace = run_loop(samples, rtol, max_terms, engine, admissible=confirmed, noise_test=test)
        trace, clean = with_true_best(trace, samples), False
    return finish(samples, trace, rtol, cleanup and not clean)


def run_loop(
    samples: Samples,
    rtol: float,
    max_terms: int,
    engine: str,
    begun: "CompiledSystem | None" = None,
    admissible: Callable[[Terms], bool] | None = None,
    noise_test: NoiseTest | None = None,
) -> Trace:
    """The greedy loop on either engine, with the interpolating last step where the samples run out.

    `noise_test` takes the place of the usual one.
    """
    tolerance = rtol * samples.size
    test = noise_test or noise.noise_test(samples, tolerance)

    def run(system: "CompiledSystem | LoewnerSystem") -> Trace:
        def screened(best: Terms, error: float, waited: int) -> float | None:
            return test(best, error, waited) if test and system.is_rough() else None

        return greedy(system, tolerance, max_terms, admissible=admissible, noise_test=screened)

    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        system: CompiledSystem | LoewnerSystem | None
        system = begun or _compiled_system(samples, rtol, max_terms, engine)
        if system is not None:
            trace = run(system)
        if system is None or system.declined:
            system = LoewnerSystem(samples, tolerance)
            trace = run(system)
        support = np.append(system.support, system.worst)
        if trace.ending is Status.STALLED and len(support) == len(samples) // 2 + 1 <= max_terms:
            trace = _with_interpolant(samples, trace, support, tolerance)
        # Three samples need not have an interpolant of degree 1, but always have a parabola.
        if trace.ending is Status.STALLED and len(samples) == 3 <= max_terms:
            trace = _with_interpolant(samples, trace, np.arange(3), tolerance)
    return trace


def cautious_noise_test(samples: Samples, rtol: float, max_terms: int, engine: str) -> NoiseTest | None:
    """The test for noise, but loud noise counts only once a trial with more terms has failed to resolve it.

    Resonances a few samples apart look just like noise until each has its pole.
    """
    test = noise.noise_test(samples, rtol * samples.size)
    cap = max(max_terms, _TRIAL_TERMS)
    if test is None or len(samples) > _SAMPLES_A_FEATURE * cap:
        return test
    least: float | None = None  # error in the trial

    def cautious(best: Terms, error: float, waited: int) -> float | None:
        nonlocal least
        level = test(best, error, waited)
        if level is not None and least is None and error >= _LOUD * samples.size:
            # With hardly more samples than unknowns, noise could be matched too.
            terms = min(cap, (len(samples) - max(_SPARE_SAMPLES, len(samples) // 10)) // 2)
            least = run_loop(samples, 0.0, terms, engine).errors.min()
        return None if level is None or (least is not None and _RESOLVED * least < level) else level

    return cautious


def with_true_best(trace: Trace, samples: Samples) -> Trace:
    """The trace with its best iterate measured. One that only rounding made look best loses its place."""
    errors = trace.errors.copy()
    while True:
        trace = replace(trace, errors=errors)
        step = trace.best_step
        measured = measure(trace.best.model(), samples)
        if trace.ending is Status.CONVERGED or measured.max_error <= errors[step] + ROUNDING * samples.size:
            return replace(trace, measured=measured)
        errors[step] = measured.max_error


def finish(samples: Samples, trace: Trace, rtol: float, cleanup: bool) -> Fit:
    """Clean up the best iterate and report on the result."""

    def refit(points: np.ndarray) -> Barycentric:
        return solve_on_support(samples, points).model()

    model = trace.best.model()
    errors = trace.measured or measure(model, samples)
    poles_of = cache(quick_poles)
    if cleanup:
        model, errors = clean_up(model, errors, rtol, refit, lambda trial: measure(trial, samples), poles_of)
    return conclude(
        model,
        errors,
        rtol,
        otherwise=trace.ending,
        reason=REASONS[trace.ending],
        assessment=assess(model, RowsInMemory(samples, len(model.weights)), errors, poles=poles_of(model)),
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
