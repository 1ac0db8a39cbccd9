"""From the iterates of a run to a `Fit`, keeping poles out of the domain on the way."""

import math
from collections.abc import Callable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import conclude
from ..data.rows import Rows
from ..domains import Domain
from ..domains.sets import format_point, geometry_of, pole_violation
from ..fit import Fit, Status
from ..numerics.errors import Errors
from .assessment import assess
from .cleanup import clean_up, quick_poles
from .greedy import REASONS, Trace
from .options import LoopOptions
from .refit import least_squares, with_poles, without_poles

REFUSED = Errors(math.inf, math.inf, math.inf)

_REPAIRED_ITERATES = 5
# A pole in the domain gives way to poles this far off it, in gaps between the samples there. Nearer ones
# would match the samples better, but only by being the same spike under another name.
_STAND_INS = (0.25, 0.125, 0.5)
# The poles in the domain were needed, and may be the data's own, only if the error grows this much without.
_MISSED = 10.0
# A pole stays in its place from step to step if it moves by less than this share of the gap there.
_STAYS = 1e-3


class Candidate(NamedTuple):
    """An admissible model, and why it is no better should it miss the tolerance."""

    model: Barycentric
    errors: Errors
    ending: Status
    reason: str
    trace: Trace
    final: bool = False  # more samples would not help


def choose(trace: Trace, rows: Rows, places: np.ndarray, options: LoopOptions) -> Candidate:
    """The best model that a run offers with no pole in the domain. `places` are points of `rows`."""
    domain, first = options.domain, trace.best.model()
    # Even a converged run needs the check: on few samples its last step interpolates, whatever the poles.
    if domain is None or domain.admits(first):
        return Candidate(first, rows.measure(first), trace.ending, REASONS[trace.ending], trace)

    ranked = trace.errors.argsort(kind="stable")
    # The first iterate is a constant, so there always is one.
    model = next(trace.iterates[k].model() for k in ranked if options.admissible(trace.iterates[k]))
    errors = rows.measure(model)
    steps = dict.fromkeys([*ranked[:_REPAIRED_ITERATES], len(ranked) - 1, max(len(ranked) - 2, 0)])
    sources = [_with_bad_poles(trace.iterates[k].model(), domain) for k in steps]
    own = _persistent([bad for _, bad in sources], places)
    error_if_missed = _MISSED * max(trace.errors.min(), options.rtol * rows.size)
    sources.append(_with_bad_poles(model, domain))
    for tier in range(len(_STAND_INS) + 1):
        trials = _repairs(sources, rows, places, domain, options.max_terms, tier)
        while errors.relative_error > options.rtol and (trial := next(trials, None)) is not None:
            trial_errors = rows.measure(trial)
            if trial_errors.max_error < errors.max_error and domain.admits(trial):
                model, errors = trial, trial_errors
        # Stand-ins for a pole of the data itself would only hide it.
        if len(own) and errors.max_error > error_if_missed:
            reason = f"The data has a pole on {domain}, near {format_point(own[0])}, and this fit has none."
            return Candidate(model, errors, Status.STALLED, reason, trace, final=True)
    if errors.max_error <= _MISSED * trace.errors.min() and trace.errors.min() > options.rtol * rows.size:
        return Candidate(model, errors, trace.ending, REASONS[trace.ending], trace)
    reason = f"Every closer fit that was found has a pole on {domain}."
    return Candidate(model, errors, Status.STALLED, reason, trace)


def finish(
    candidate: Candidate,
    rows: Rows,
    options: LoopOptions,
    refit: Callable[[np.ndarray], Barycentric],
    screen: Callable[[Barycentric], bool] | None = None,
) -> Fit:
    """Clean up and report. A trial that fails the cheap `screen` is not worth a pass over all rows."""

    def measure(trial: Barycentric) -> Errors:
        return rows.measure(trial) if (screen is None or screen(trial)) and options.admits(trial) else REFUSED

    model, errors = candidate.model, candidate.errors
    poles_of = cache(quick_poles)
    if options.cleanup:
        model, errors = clean_up(model, errors, options.rtol, refit, measure, poles_of)
    return conclude(
        model,
        errors,
        options.rtol,
        otherwise=candidate.ending,
        reason=candidate.reason,
        violation=pole_violation(options.domain, model),
        assessment=assess(model, rows, errors, poles=poles_of(model)),
        noise=candidate.trace.noise if candidate.ending is Status.NOISE_FLOOR else math.nan,
        n_skipped=rows.n_skipped,
        errors=candidate.trace.errors,
    )


def _with_bad_poles(model: Barycentric, domain: Domain) -> tuple[Barycentric, np.ndarray]:
    """The model, and its poles in the domain, the strongest first."""
    poles = model.poles()
    poles = (
        poles[np.argsort(-np.abs(model.residues()).reshape(len(poles), -1).max(axis=1), kind="stable")]
        if len(poles)
        else poles
    )
    return model, poles[geometry_of(domain).holds(model, poles)]


def _gaps(z: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The distance from each z to the second nearest place."""
    return np.array([np.partition(np.abs(places - one), 1)[1] for one in z])


def _persistent(found: list[np.ndarray], places: np.ndarray) -> np.ndarray:
    """The poles that every iterate has in the same place. Spurious ones move from step to step."""
    poles = found[0]
    reach = _STAYS * _gaps(poles, places)
    stays = [np.abs(poles[:, None] - other).min(axis=1, initial=np.inf) <= reach for other in found]
    return poles[np.all(stays, axis=0)]


def _repairs(
    found: list[tuple[Barycentric, np.ndarray]],
    rows: Rows,
    places: np.ndarray,
    domain: Domain,
    max_terms: int,
    count: int,
) -> Iterator[Barycentric]:
    """Each model refitted without its poles in the domain, and with `count` stand-ins a side for each."""
    for model, bad in found:
        t = np.unique(geometry_of(domain).parameter(bad))
        gaps = _gaps(geometry_of(domain).point(t), places)
        added = np.ravel([geometry_of(domain).beside(t, share * gaps) for share in _STAND_INS[:count]])
        terms = model.degree + 1 - len(bad) + len(added)
        if (count and not len(bad)) or terms > min(max_terms, len(places)):
            continue
        try:
            with np.errstate(all="ignore"):
                trial = least_squares(with_poles(without_poles(model, bad), added, places), rows)
        except ValueError:  # the weights left the range of a double
            continue
        yield trial
