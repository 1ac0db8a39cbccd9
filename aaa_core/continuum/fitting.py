"""`aaa_continuum`: the AAA algorithm for a function on a continuous set."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import Assessment, conclude, measure
from ..data.rows import RowsInMemory
from ..data.samples import DEFAULT_RTOL, checked_rtol
from ..domains.sets import Domain, checked_domain, pole_violation
from ..fit import Fit, Status
from ..loop.candidates import REFUSED, choose
from ..loop.cleanup import clean_up
from ..loop.greedy import PATIENCE, REASONS, Terms, Trace, greedy
from ..loop.options import LoopOptions
from ..loop.refit import least_squares
from ..numerics.arguments import checked_count
from ..numerics.errors import Errors, relative_to
from .adaptive import AdaptiveSystem
from .diagnosis import find_jump, find_noise, jump_across_ends, note_growth, note_pole
from .sampler import Sampler

_FINAL_ROUNDS = 4
_SMALLEST_JUMP = 1e-12  # of max|f|; anything less is rounding


def aaa_continuum(
    func: Callable[[Any], Any], domain: Domain, *, rtol: float = 1e-13, max_terms: int = 150
) -> Fit:
    """Fit a rational function to a function on a continuous set, with no pole in the set.

    Parameters
    ----------
    func : callable
        Takes an array of M points and returns shape (M, ...), or takes one point at a time. Trailing
        axes are components, fitted with shared poles. A ValueError or ArithmeticError counts as NaN.
    domain : Interval, Circle, Disk or ImaginaryAxis
        On a disk the function must be analytic, and toward an infinite end it must have a limit.
    rtol : float
        Stop when the largest error is within this share of max|f|.
    max_terms : int
        The most support points to use.

    Returns
    -------
    Fit
        Its error is the largest that a search of the domain finds. A jump gives the status ``stalled``.
        So do a pole, unbounded growth and a stretch of NaN, and the error is then infinite.
        Isolated NaN values are skipped and counted.

    Raises
    ------
    ValueError
        If the arguments are unusable, or the function has no finite value.

    Examples
    --------
    >>> from aaa_core import Interval
    >>> r = aaa_continuum(np.exp, Interval(-np.inf, 0), rtol=1e-10)
    >>> r.status, round(float(r(-1)), 9)
    ('converged', 0.367879441)
    """
    if not callable(func):
        raise ValueError(f"func must be a function, not {type(func).__name__}: `aaa` takes samples")
    options = LoopOptions(
        checked_rtol(rtol), checked_count(max_terms, "max_terms"), domain=checked_domain(domain)
    )
    sampler = Sampler(func, domain)
    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        system = AdaptiveSystem(sampler, options.rtol)
        note_growth(sampler, system.values)

        def on_plateau(best: Terms, error: float, waited: int) -> float | None:
            return _examine(system, best, error * sampler.size, waited)

        trace = greedy(
            system, options.rtol, options.max_terms, admissible=options.admissible, noise_test=on_plateau
        )
        model, ending, reason = system.models[-1], trace.ending, ""
        if ending is Status.CONVERGED:
            errors = system.inspect(model)
        else:
            model, errors, ending, reason = _best_found(system, trace, options)
        if not sampler.fault:
            model, errors = _cleaned(system, model, errors, options)
        inside = system.inspector.error_inside(model)

    if inside > 10 * max(errors.max_error, max(options.rtol, DEFAULT_RTOL) * sampler.size):
        ending, reason = Status.STALLED, "The function is not analytic inside the disk."
    if sampler.fault:
        errors, ending, reason = REFUSED, Status.STALLED, sampler.fault
    largest = max(errors.max_error, inside)
    relative = relative_to(largest, sampler.size)
    # The errors come from a search of the whole domain, so they are those at unfitted points already. A fit
    # of a function is meant to hold everywhere, so its largest error counts as well as the RMS.
    large_error = max(relative_to(errors.rms_error, system.inspector.data_rms), relative)
    return conclude(
        model,
        Errors(largest, relative, errors.rms_error),
        options.rtol,
        otherwise=ending,
        reason=reason,
        violation="" if sampler.fault else pole_violation(domain, model),
        assessment=Assessment({"large_error": large_error}, errors.rms_error),
        noise=trace.noise if ending is Status.NOISE_FLOOR else math.nan,
        n_skipped=len(sampler.holes),
        errors=system.history,
    )


def _examine(system: AdaptiveSystem, best: Terms, error: float, waited: int) -> float | None:
    """The noise level if noise explains a plateau. Any other lasting cause is noted, and ends the loop."""
    sampler, t = system.sampler, system.values.t
    noise = find_noise(sampler, system.support.t, system.rtol * sampler.size, best, error, waited)
    if noise is None and len(system.worst.t):
        note_pole(sampler, system.models[-1])
        around = t[np.clip(t.searchsorted(system.worst.t[0]) + np.array([-3, 3]), 0, len(t) - 1)]
        where, jump = find_jump(sampler, *around)
        message = f"The function is not continuous at {sampler.name(where)}."
        if waited > PATIENCE and (across := jump_across_ends(sampler, system.values))[0] > jump:
            jump, message = across
        if jump > max(2 * system.rtol, _SMALLEST_JUMP) * sampler.size and error <= 10 * jump:
            system.hindrance = message
    return noise


def _best_found(
    system: AdaptiveSystem, trace: Trace, options: LoopOptions
) -> tuple[Barycentric, Errors, Status, str]:
    """Rank the iterates on the latest samples, inspect the best, and rank again with what that shows."""
    sampler = system.sampler
    note_pole(sampler, trace.best.model())
    found: list[tuple[Barycentric, Errors, Status, str]] = []
    for _ in range(1 if sampler.fault else _FINAL_ROUNDS):
        rows = RowsInMemory(system.samples, options.max_terms)
        ranked = replace(trace, errors=np.array([rows.measure(model).max_error for model in system.models]))
        candidate = choose(ranked, rows, rows.samples.z, options)
        model, expected = candidate.model, candidate.errors
        # Freed from interpolating, the same poles are often a few times more accurate.
        if expected.max_error < math.inf:
            refitted = least_squares(model, rows)
            if (errors := rows.measure(refitted)).max_error < expected.max_error and options.admits(refitted):
                model, expected = refitted, errors
        errors = system.inspect(model)
        reason = REASONS[Status.STALLED] if candidate.final else candidate.reason
        found.append((model, errors, candidate.ending, system.hindrance or reason))
        if errors.relative_error <= options.rtol or errors.max_error <= 1.2 * expected.max_error:
            break
    return min(found, key=lambda one: one[1].max_error)


def _cleaned(
    system: AdaptiveSystem, model: Barycentric, errors: Errors, options: LoopOptions
) -> tuple[Barycentric, Errors]:
    allowed = max(options.rtol, errors.relative_error, DEFAULT_RTOL) * system.sampler.size

    def refit(points: np.ndarray) -> Barycentric:
        return system.solve_on(system.values.take(np.isin(system.values.z, points))).model()

    def inspect(trial: Barycentric) -> Errors:
        promising = measure(trial, system.samples).max_error <= allowed and options.admits(trial)
        return system.inspect(trial) if promising else REFUSED

    return clean_up(model, errors, options.rtol, refit, inspect)
