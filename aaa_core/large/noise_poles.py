"""Noise on many samples. A pole that fits noise is a spike at some sample, so every iterate looks bad."""

import contextlib
from dataclasses import replace

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import residual
from ..data.rows import Rows
from ..data.samples import Samples
from ..fit import Status
from ..loop.candidates import Candidate
from ..loop.cleanup import strengths
from ..loop.greedy import PATIENCE, REASONS, Terms
from ..loop.noise import NOT_NOISE, noise_left_by
from ..loop.options import LoopOptions
from ..loop.refit import least_squares, without_poles
from ..numerics.scaling import unit_of
from ..rational.quotient import active_terms

# A pole that adds fewer typical errors than this, as far away as the support points around it, fits noise.
_WEAK = 8.0


def without_noise_poles(candidate: Candidate, rows: Rows, known: Samples, options: LoopOptions) -> Candidate:
    """The best of a few iterates without their weak poles, unless that is clearly worse than `candidate`."""
    if candidate.errors.relative_error <= options.rtol or candidate.final:
        return candidate
    trace = candidate.trace
    best, last = int(trace.errors.argmin()), len(trace.errors) - 1
    found = []
    for step in sorted({best, min(best + PATIENCE, last), min(best + 2 * PATIENCE, last), last}):
        model = without_weak_poles(trace.iterates[step], rows, known)
        if model is not None and options.admits(model):
            found.append(candidate._replace(model=model, errors=rows.measure(model)))
    slack = 1.5 if trace.ending is Status.NOISE_FLOOR else 1
    found = [one for one in found if one.errors.max_error <= slack * candidate.errors.max_error]
    return min(found, key=lambda one: one.errors.max_error, default=candidate)


def without_weak_poles(terms: Terms, rows: Rows, known: Samples) -> Barycentric | None:
    """An iterate refitted on `rows` with its strong poles alone. `known` samples give its typical error."""
    model = terms.model()
    z, f, w = active_terms(model)
    poles, unit = model.poles(), unit_of(z)
    with np.errstate(all="ignore"), contextlib.suppress(ValueError):  # weights beyond the range of a double
        if len(poles):
            strength = strengths(z * unit, f, w, poles * unit)
            if known.error_weights is not None:
                strength *= known.error_weights[np.abs(poles[:, None] - known.z).argmin(axis=1)]
            typical = np.median(np.abs(residual(model, known)).max(axis=1))
            model = without_poles(model, poles[strength < _WEAK * typical])
        return least_squares(model, rows)
    return None


def with_noise_status(candidate: Candidate, rows: Rows, options: LoopOptions) -> Candidate:
    """The candidate, ending at the noise floor exactly if its own error is noise."""
    if candidate.errors.relative_error <= options.rtol or candidate.final:
        return candidate
    noise = noise_left_by(
        candidate.model, candidate.errors.max_error, rows.clusters, options.rtol * rows.size
    )
    if noise is not None:
        trace = replace(candidate.trace, noise=noise)
        return candidate._replace(ending=Status.NOISE_FLOOR, reason=REASONS[Status.NOISE_FLOOR], trace=trace)
    if candidate.ending is Status.NOISE_FLOOR:
        return candidate._replace(ending=Status.STALLED, reason=NOT_NOISE)
    return candidate
