"""What a fit must achieve, and the way from a run of the loop to a `Fit` that answers for it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..barycentric import Barycentric
from ..cleanup import clean_up
from ..fit import Fit, Status
from ..greedy import REASONS, Terms, Trace
from ..measure import Errors, conclude
from ..plain import run_loop
from .refit import least_squares, with_poles, without_poles
from .rows import Rows, RowsInMemory

if TYPE_CHECKING:
    from ..domains import Domain

REFUSED = Errors(math.inf, math.inf, math.inf)

_REPAIRED_ITERATES = 5
# A pole in the domain gives way to poles this far off it, in gaps between the samples there. Nearer ones
# would match the samples better, but only by being the same spike under another name.
_STAND_INS = (0.25, 0.125, 0.5)
# A pole is the data's own only if the error grows this much without it.
_MISSED = 10.0


@dataclass(frozen=True)
class Goal:
    """The checked options of `aaa` that hold on every route."""

    rtol: float
    max_terms: int
    cleanup: bool = True
    engine: str = "auto"
    domain: "Domain | None" = None

    def admits(self, model: Barycentric) -> bool:
        return self.domain is None or self.domain.admits(model)

    def admissible(self, terms: Terms) -> bool:
        return self.domain is None or self.domain.admits(terms.model())

    def run(self, rows: RowsInMemory) -> Trace:
        """The loop on samples in memory. It ends only where the evaluator confirms an admissible iterate."""

        def confirmed(terms: Terms) -> bool:
            return self.admissible(terms) and rows.measure(terms.model()).relative_error <= self.rtol

        return run_loop(rows.samples, self.rtol, self.max_terms, self.engine, admissible=confirmed)


class Candidate(NamedTuple):
    """An admissible model, and why it is no better should it miss the tolerance."""

    model: Barycentric
    errors: Errors
    ending: Status
    reason: str
    trace: Trace
    final: bool = False  # more samples would not help


def choose(trace: Trace, rows: Rows, places: np.ndarray, goal: Goal) -> Candidate:
    """The best model that a run offers with no pole in the domain. `places` are points of `rows`."""
    domain, first = goal.domain, trace.best.model()
    # Even a converged run needs the check: on few samples its last step interpolates, whatever the poles.
    if domain is None or domain.admits(first):
        return Candidate(first, rows.measure(first), trace.ending, REASONS[trace.ending], trace)

    ranked = trace.errors.argsort(kind="stable")
    # The first iterate is a constant, so there always is one.
    model = next(trace.iterates[k].model() for k in ranked if goal.admissible(trace.iterates[k]))
    errors = rows.measure(model)
    steps = dict.fromkeys([*ranked[:_REPAIRED_ITERATES], len(ranked) - 1, max(len(ranked) - 2, 0)])
    sources = [_with_bad_poles(trace.iterates[k].model(), domain) for k in steps]
    own = _persistent([bad for _, bad in sources], places)
    telling = _MISSED * max(trace.errors.min(), goal.rtol * rows.size)
    sources.append(_with_bad_poles(model, domain))
    for tier in range(len(_STAND_INS) + 1):
        trials = _repairs(sources, rows, places, domain, goal.max_terms, tier)
        while errors.relative_error > goal.rtol and (trial := next(trials, None)) is not None:
            trial_errors = rows.measure(trial)
            if trial_errors.max_error < errors.max_error and domain.admits(trial):
                model, errors = trial, trial_errors
        # Stand-ins for a pole of the data itself would only hide it.
        if len(own) and errors.max_error > telling:
            reason = f"The data has a pole on {domain}, near {place(own[0])}, and this fit has none."
            return Candidate(model, errors, Status.STALLED, reason, trace, final=True)
    if errors.max_error <= 10 * trace.errors.min() and trace.errors.min() > goal.rtol * rows.size:
        return Candidate(model, errors, trace.ending, REASONS[trace.ending], trace)
    reason = f"Every closer fit that was found has a pole on {domain}."
    return Candidate(model, errors, Status.STALLED, reason, trace)


def finish(
    candidate: Candidate,
    rows: Rows,
    goal: Goal,
    refit: Callable[[np.ndarray], Barycentric],
    screen: Callable[[Barycentric], bool] | None = None,
) -> Fit:
    """Clean up and report. A trial that fails the cheap `screen` is not worth a pass over all rows."""

    def measure(trial: Barycentric) -> Errors:
        return rows.measure(trial) if (screen is None or screen(trial)) and goal.admits(trial) else REFUSED

    model, errors = candidate.model, candidate.errors
    if goal.cleanup:
        model, errors = clean_up(model, errors, goal.rtol, refit, measure)
    return conclude(
        model,
        errors,
        goal.rtol,
        otherwise=candidate.ending,
        reason=candidate.reason,
        violation=goal.domain._violation(model) if goal.domain else "",
        noise=candidate.trace.noise if candidate.ending is Status.NOISE_FLOOR else math.nan,
        n_skipped=rows.n_skipped,
        errors=candidate.trace.errors,
    )


def place(z: complex) -> str:
    """A point, for a message."""
    real, imag = (part if abs(part) > 1e-9 * abs(z) else 0.0 for part in (z.real, z.imag))
    return f"{complex(real, imag):.6g}".removeprefix("0+") if imag else f"{real:.6g}"


def _with_bad_poles(model: Barycentric, domain: "Domain") -> tuple[Barycentric, np.ndarray]:
    poles = model.poles()
    return model, poles[domain._holds(model, poles)]


def _gaps(z: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The distance from each z to the second nearest place."""
    return np.array([np.partition(np.abs(places - one), 1)[1] for one in z])


def _persistent(found: list[np.ndarray], places: np.ndarray) -> np.ndarray:
    """The poles that every iterate has in the same place. Spurious ones move from step to step."""
    poles = found[0]
    reach = 1e-3 * _gaps(poles, places)
    stays = [np.abs(poles[:, None] - other).min(axis=1, initial=np.inf) <= reach for other in found]
    return poles[np.all(stays, axis=0)]


def _repairs(
    found: list[tuple[Barycentric, np.ndarray]],
    rows: Rows,
    places: np.ndarray,
    domain: "Domain",
    max_terms: int,
    count: int,
) -> Iterator[Barycentric]:
    """Each model refitted without its poles in the domain, and with `count` stand-ins a side for each."""
    for model, bad in found:
        t = np.unique(domain._parameter(bad))
        gaps = _gaps(domain._point(t), places)
        added = np.ravel([domain._beside(t, share * gaps) for share in _STAND_INS[:count]])
        terms = model.degree + 1 - len(bad) + len(added)
        if (count and not len(bad)) or terms > min(max_terms, len(places)):
            continue
        try:
            with np.errstate(all="ignore"):
                trial = least_squares(with_poles(without_poles(model, bad), added, places), rows)
        except ValueError:  # the weights left the range of a double
            continue
        yield trial
