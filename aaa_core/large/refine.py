"""Fit a working set of the samples, and grow it where a sweep of all of them finds the error."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import measure
from ..data.rows import Rows, RowsInMemory, distinct
from ..data.samples import DEFAULT_RTOL, Samples
from ..fit import Fit, Status
from ..loop.candidates import Candidate, choose, finish
from ..loop.loewner import solve_on_support
from ..loop.options import LoopOptions
from .noise_poles import with_noise_status, without_noise_poles
from .sweep import Picked, sweep, together

_MAX_ROUNDS = 16
_REHEARSALS = 4  # fits that are tried on the troubled pieces alone, between two full sweeps
_IDLE_ROUNDS = 4  # in a row that do not halve the error
# The working set is held to this share of the tolerance, since the samples between are a little worse.
_MARGIN = 0.7
_LIMITS = (Status.NOISE_FLOOR, Status.MAX_TERMS)

_NOT_REPRESENTED = "No working set stood for all the samples; refine=False uses every one."


def fit_refined(rows: Rows, options: LoopOptions, fall_back: Callable[[], Fit] | None = None) -> Fit:
    """Fit by refinement. `fall_back` fits all rows, for when the sweeps keep finding what is new."""
    tolerance = options.rtol * rows.size
    picked = Picked(rows.spread, np.full(len(rows.spread), rows.count / len(rows.spread)))
    best: Candidate | None = None
    milestone, idle, settled = math.inf, 0, False
    troubled: list[int] = []
    for _ in range(_MAX_ROUNDS):
        for rehearsal in range(_REHEARSALS + 1):
            first = distinct(picked.samples)
            picked = Picked(picked.samples.take(first), picked.counts[first])
            working = _weighted(picked)
            local = _fit_working_set(working, _MARGIN * tolerance, options)
            seen = local.errors.max_error
            threshold = max(_MARGIN * tolerance, seen / 2)
            if not troubled or rehearsal == _REHEARSALS:
                break
            # A fit that fails where the last one did is not worth a pass over everything.
            trial = sweep(rows, local.model, threshold, troubled)
            if trial.errors.max_error <= max(tolerance, 2 * seen if seen > tolerance else 0):
                break
            picked = together([trial.picked, picked])
        errors, failing, troubled = sweep(rows, local.model, threshold)
        # The sweep found nothing much worse than the working set had shown.
        represented = errors.max_error <= 2 * max(seen, tolerance)
        if best is None or errors.max_error < best.errors.max_error:
            best, best_working, settled = local._replace(errors=errors), working, represented
        milestone, idle = (errors.max_error, 0) if errors.max_error < milestone / 2 else (milestone, idle + 1)
        # Near the tolerance, or held back by poles in the domain, another working set often has better luck.
        hopeless = represented and (local.final or (local.ending in _LIMITS and seen > 10 * tolerance))
        if errors.relative_error <= options.rtol or hopeless or idle == _IDLE_ROUNDS:
            break
        if fall_back and 2 * len(working) > rows.count:
            break
        picked = together([failing, picked])
    assert best is not None

    if best.ending is Status.CONVERGED:  # on the working set; the reason shows only if the rest disagree
        best = best._replace(ending=Status.STALLED, reason=_NOT_REPRESENTED)
    fit = _finish(with_noise_status(best, rows, options), rows, best_working, options)
    if fall_back and not settled and fit.status is Status.STALLED:
        return min(fall_back(), fit, key=lambda one: one.max_error)
    return fit


def _weighted(picked: Picked) -> Samples:
    """A row that stands for n samples counts √n times, as they would together."""
    samples, weights = picked.samples, np.sqrt(picked.counts / picked.counts.max())
    return replace(samples, row_weights=weights * (1 if samples.row_weights is None else samples.row_weights))


def _fit_working_set(working: Samples, tolerance: float, options: LoopOptions) -> Candidate:
    options = replace(options, rtol=min(tolerance / working.size, 1) if working.size else options.rtol)
    rows = RowsInMemory(working, options.max_terms)
    return without_noise_poles(choose(options.run(rows), rows, working.z, options), rows, working, options)


def _finish(best: Candidate, rows: Rows, working: Samples, options: LoopOptions) -> Fit:
    allowed = max(options.rtol, best.errors.relative_error, DEFAULT_RTOL) * rows.size

    def refit(points: np.ndarray) -> Barycentric:
        return solve_on_support(working, points).model()

    return finish(best, rows, options, refit, lambda trial: measure(trial, working).max_error <= allowed)
