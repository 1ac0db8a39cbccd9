"""`aaa_continuum`: the AAA algorithm for a function on a continuous set."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..barycentric import Barycentric
from ..cleanup import clean_up
from ..fit import Fit, Status
from ..greedy import PATIENCE, REASONS, Terms, Trace, greedy
from ..large.goal import REFUSED, Goal, choose
from ..large.refit import least_squares
from ..large.rows import RowsInMemory
from ..measure import Errors, conclude, measure, relative_to
from ..samples import DEFAULT_RTOL, checked_count, checked_rtol
from .adaptive import AdaptiveSystem
from .diagnosis import find_jump, find_noise, jump_across_ends, note_growth, note_pole
from .sampler import Sampler
from .sets import Domain, checked_domain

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
    goal = Goal(checked_rtol(rtol), checked_count(max_terms, "max_terms"), domain=checked_domain(domain))
    sampler = Sampler(func, domain)
    with np.errstate(all="ignore"):  # overflow and poles on samples show as infinite errors
        system = AdaptiveSystem(sampler, goal.rtol)
        note_growth(sampler, system.values)

        def on_plateau(plateau: Sequence[Terms], error: float, waited: int) -> float | None:
            return _examine(system, plateau, error * sampler.size, waited)

        trace = greedy(system, goal.rtol, goal.max_terms, admissible=goal.admissible, noise_test=on_plateau)
        model, ending, reason = system.models[-1], trace.ending, ""
        if ending is Status.CONVERGED:
            errors = system.inspect(model)
        else:
            model, errors, ending, reason = _best_found(system, trace, goal)
        if not sampler.fault:
            model, errors = _cleaned(system, model, errors, goal)
        inside = system.inspector.error_inside(model)

    if inside > 10 * max(errors.max_error, max(goal.rtol, DEFAULT_RTOL) * sampler.size):
        ending, reason = Status.STALLED, "The function is not analytic inside the disk."
    largest = max(errors.max_error, inside)
    return conclude(
        model,
        REFUSED if sampler.fault else Errors(largest, relative_to(largest, sampler.size), errors.rms_error),
        goal.rtol,
        otherwise=ending,
        reason=reason,
        violation=sampler.fault or domain._violation(model),
        noise=trace.noise if ending is Status.NOISE_FLOOR else math.nan,
        n_skipped=len(sampler.holes),
        errors=system.history,
    )


def _examine(system: AdaptiveSystem, plateau: Sequence[Terms], error: float, waited: int) -> float | None:
    """The noise level if noise explains a plateau. Any other lasting cause is noted, and ends the loop."""
    sampler, t = system.sampler, system.values.t
    noise = find_noise(sampler, system.support.t, system.rtol * sampler.size, plateau, error, waited)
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


def _best_found(system: AdaptiveSystem, trace: Trace, goal: Goal) -> tuple[Barycentric, Errors, Status, str]:
    """Rank the iterates on the latest samples, inspect the best, and rank again with what that shows."""
    sampler = system.sampler
    note_pole(sampler, trace.best.model())
    found: list[tuple[Barycentric, Errors, Status, str]] = []
    for _ in range(1 if sampler.fault else _FINAL_ROUNDS):
        rows = RowsInMemory(system.samples, goal.max_terms)
        ranked = replace(trace, errors=np.array([rows.measure(model).max_error for model in system.models]))
        candidate = choose(ranked, rows, rows.samples.z, goal)
        model, expected = candidate.model, candidate.errors
        # Freed from interpolating, the same poles are often a few times more accurate.
        if expected.max_error < math.inf:
            refitted = least_squares(model, rows)
            if (errors := rows.measure(refitted)).max_error < expected.max_error and goal.admits(refitted):
                model, expected = refitted, errors
        errors = system.inspect(model)
        reason = REASONS[Status.STALLED] if candidate.final else candidate.reason
        found.append((model, errors, candidate.ending, system.hindrance or reason))
        if errors.relative_error <= goal.rtol or errors.max_error <= 1.2 * expected.max_error:
            break
    return min(found, key=lambda one: one[1].max_error)


def _cleaned(
    system: AdaptiveSystem, model: Barycentric, errors: Errors, goal: Goal
) -> tuple[Barycentric, Errors]:
    allowed = max(goal.rtol, errors.relative_error, DEFAULT_RTOL) * system.sampler.size

    def refit(points: np.ndarray) -> Barycentric:
        return system.solve_on(system.values.take(np.isin(system.values.z, points))).model()

    def inspect(trial: Barycentric) -> Errors:
        promising = measure(trial, system.samples).max_error <= allowed and goal.admits(trial)
        return system.inspect(trial) if promising else REFUSED

    return clean_up(model, errors, goal.rtol, refit, inspect)
