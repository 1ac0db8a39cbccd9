"""Finding each component's delay. The search itself judges the candidates, at a low order.

A delay that is too short costs two or three poles for each turn of phase that it leaves across the band. One
that is too long cuts off the start of the impulse response, which no number of stable poles brings back.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..data.samples import Samples
from .arrivals import Arrivals, evident_turns, is_periodic, period_of, phases_of, strongest_arrival
from .moving import descended
from .noise import FEWEST, power_of
from .objective import Objective, Request, chance_gain
from .problem import Spectrum
from .search import NOTICEABLE, Found, search
from .steps import Model
from .steps.model import TINY

_POLES_A_TURN = 2.5  # what a turn of phase across the band takes
_DELAY_PRICE = 1.5  # in poles: it must save more than one
# Candidates are judged with at most this many poles, which follow the first dozen turns of a response.
_TRIAL_ORDER = 30
# They lie this many turns before an arrival, whose peak comes after its start.
_LEADS = (0, 0.25, 0.5, 1, 2, 4, 8, 16)
# Gauss–Newton steps on the best one settle within this many. Its order is then sought afresh, which seldom
# changes it more than so many times.
_STEPS, _POLISHES = 6, 3
# An entry that is within this share of its transpose takes the same path, and so gets the same delay.
_RECIPROCAL = 0.05
# RMS errors within 2%, which no user would notice, are as good, and then the lower order is the better.
_AS_GOOD = 1.04
# An RMS error of this share of the tolerance seldom breaks it at any sample.
_HARMLESS = 0.1
_LONG = 0.1  # turns for each pole of the cap, at which a delay uses up a quarter of the poles
_MOST_INSPECTED = 64  # components, for advice: all of an 8-port
# A path's echoes follow it at 3, 5 ... times its delay. Those up to this one can be strong enough to matter.
_LAST_ECHO = 5
_START = 8  # turns before its peak within which any arrival starts
# A found delay beyond this share of the period is more likely a small negative one, from de-embedding.
_LATEST = 0.75
_MOST_PERIODS = 100  # a given delay beyond so many is more likely in the wrong unit


class _Trial(NamedTuple):
    """One component's fit behind one delay."""

    delay: float  # in the search's units
    found: Found

    @property
    def cost(self) -> tuple[bool, float]:
        """Whether it misses the tolerance, and then a cost that compares among delays, as scores do not."""
        objective, model = self.found.objective, self.found.model
        size = model.order + model.constant / 2 + _DELAY_PRICE * (self.delay > 0)
        if objective.meets(model):
            return False, size
        # Searches that end in misfit differ by this much from luck alone.
        by_chance = NOTICEABLE * objective.noise.misfit * (self.delay > 0)
        return True, math.log(_squared_error(self.found)) + size * _price(objective.spectrum) + by_chance

    def is_far_better_than(self, other: "_Trial") -> bool:
        return other.cost[0] and (not self.cost[0] or self.cost[1] < other.cost[1] - NOTICEABLE)


def search_with_delays(samples: Samples, request: Request) -> Found:
    """The best model that is found behind the best delays, which are zero unless they help."""
    plain = Spectrum.of(samples, request.pinned)
    delay, aliased = np.zeros(samples.f.shape[1]), False
    if len(plain.frequencies) < FEWEST:
        return search(Objective.of(plain, request))
    for k in range(len(delay)):
        if (twin := _transposed(samples, k)) < k:
            delay[k] = delay[twin]
        else:
            component = _Component(samples, k, request)
            delay[k], aliased = component.delay(), aliased or component.is_aliased()
    found = search(Objective.of(Spectrum.of(samples, request.pinned, delay), request))._replace(
        aliased=aliased
    )
    turns = delay.max() / plain.units[0] * np.ptp(plain.omega) / (2 * np.pi)
    if not 0 < turns < request.cap:  # beyond that, a fit without the delays has no chance
        return found
    other = search(Objective.of(plain, request))
    return found if _is_better(found, other) else other


def note_on_delay(objective: Objective, wants_poles: bool) -> str:
    """What the grid cannot show of a delay that was found, or advice if one would help."""
    spectrum, count = objective.spectrum, len(objective.spectrum.frequencies)
    if spectrum.delay.any() and objective.request.form.finds_delay and is_periodic(spectrum.omega):
        return f"On this grid, delays that differ by {_period(spectrum):.3g} s look the same."
    if spectrum.delay.any() or objective.request.form.finds_delay or not wants_poles or count < FEWEST:
        return ""
    values = spectrum.unpinned[:_MOST_INSPECTED]
    # Beyond a turn for every other sample, the phase may as well advance.
    if max(_LONG * objective.request.cap, 1) < evident_turns(spectrum.omega, values) < count / 2:
        return 'The response has a long delay, which delay="auto" (--delay auto) would take out.'
    return ""


def doubt_on_delay(found: Found) -> str:
    """Why the samples do not vouch for the model between them, if the delay is the cause."""
    spectrum = found.objective.spectrum
    if found.aliased:
        return (
            "The phase turns by over half a turn between samples, or advances as in conjugated data: "
            "measure more densely, or give the delay."
        )
    if (
        spectrum.delay.any()
        and np.ptp(spectrum.omega)
        and spectrum.delay.max() > _MOST_PERIODS * _period(spectrum)
    ):
        return f"The samples can show no delay beyond {_period(spectrum):.3g} s: is this one in seconds?"
    return ""


def _period(spectrum: Spectrum) -> float:
    """In seconds."""
    return period_of(spectrum.omega) * spectrum.units[0]


def _transposed(samples: Samples, k: int) -> int:
    """The component that is the same as this one by reciprocity, or else this one."""
    if len(samples.shape) != 2 or samples.shape[0] != samples.shape[1]:
        return k
    row, column = divmod(k, samples.shape[0])
    twin = column * samples.shape[0] + row
    own, other = samples.f[:, k], samples.f[:, twin]
    return twin if np.abs(own - other).sum() < _RECIPROCAL * np.abs(own).sum() else k


def _is_better(found: Found, other: Found) -> bool:
    """Whether it has a lower error, or as low a one with fewer poles."""
    fewer, meets = found.model.order < other.model.order, found.objective.meets(found.model)
    if other.objective.meets(other.model):
        return meets and fewer
    return meets or _squared_error(found) < _squared_error(other) * (_AS_GOOD if fewer else 1 / _AS_GOOD)


def _squared_error(found: Found) -> float:
    """Without outliers, and as expected at new samples."""
    objective, model = found.objective, found.model
    errors = objective.errors(model) * objective.noise.trust
    left = 1 - (model.order + objective.fitted_poles(model) / len(errors)) / (2 * errors.shape[1])
    return float(power_of(errors).sum()) / max(left, 1 / errors.shape[1]) ** 2 + TINY


def _price(spectrum: Spectrum) -> float:
    """Of a pole in white noise, against the logarithm of the squared error."""
    return chance_gain(1, len(spectrum.omega)) / (2 * len(spectrum.omega))


class _Component:
    """The samples of one component, to be tried behind different delays."""

    def __init__(self, samples: Samples, k: int, request: Request) -> None:
        self._samples = replace(samples, f=samples.f[:, k : k + 1], shape=(), entry_weights=None)
        self._final_cap = request.cap
        trial_cap = max(min(request.cap, _TRIAL_ORDER), request.form.given_order)
        self._request = request._replace(cap=trial_cap, modal=False)
        self._plain = Spectrum.of(self._samples, pinned=False)
        self._turn = 2 * np.pi / np.ptp(self._plain.omega)  # the delay that turns the phase once in the band
        self._tried: dict[float, _Trial] = {}

    @cached_property
    def _best(self) -> _Trial:
        best = self.scanned()
        for _ in range(_POLISHES):
            before, best = best, min(best, *map(self._trial, self._polished(best)), key=lambda one: one.cost)
            if best is before:
                break
        return best

    def delay(self) -> float:
        """In seconds."""
        return self._for_all_poles(self._best) * self._plain.units[0]

    def is_aliased(self) -> bool:
        """Whether the delay may be an advance. Conjugated data has one, and is told by its sense of time."""
        best, period = self._best, period_of(self._plain.omega)
        if not period / 2 < best.delay < _LATEST * period:
            return best.delay > period / 2
        conjugated = replace(self._samples, f=self._samples.f.conj())
        return not best.is_far_better_than(_Component(conjugated, 0, self._request).scanned())

    def _objective(self, delay: float) -> Objective:
        seconds = np.array([delay * self._plain.units[0]])
        return Objective.of(Spectrum.of(self._samples, self._request.pinned, seconds), self._request)

    def _trial(self, delay: float) -> _Trial:
        delay = max(delay, 0.0)
        if delay not in self._tried:
            self._tried[delay] = _Trial(delay, search(self._objective(delay)))
        return self._tried[delay]

    def scanned(self) -> _Trial:
        """The best of zero, and of delays that step back from the strongest arrival while that helps."""
        omega, values = self._plain.omega, self._plain.values[0] * self._plain.weights
        peaks = [strongest_arrival(omega, h) for h in (values, phases_of(values))]
        peak = min(peaks, key=lambda time: self._trial(time - self._turn).cost)
        best, failures = self._trial(peak), 0
        for lead in _LEADS[1:]:
            trial = self._trial(peak - lead * self._turn)
            best, failures = (trial, 0) if trial.cost < best.cost else (best, failures + 1)
            if failures > 1 and lead >= 1:
                break
        return min(self._trial(0.0), *self._tried.values(), key=lambda one: one.cost)

    def _polished(self, trial: _Trial) -> list[float]:
        """The best delay for this model, and for it without the terms that may only imitate a delay.

        Those are the poles beyond the band, a term in s and the constant.
        """
        model, problem = trial.found.model, trial.found.objective.problem
        within = model.poles[(np.abs(model.poles) < problem.omega[-1]) | problem.given]
        choices = [model.with_terms(within, constant, False) for constant in {model.constant, False}]
        choices += [model] if choices[0].order < model.order else []
        return [self._descended(trial, choice) for choice in choices]

    def _descended(self, trial: _Trial, model: Model) -> float:
        """Gauss–Newton steps on the delay, each with the residues and the poles eliminated."""
        delay, noise = trial.delay, trial.found.objective.noise
        for _ in range(_STEPS):
            objective = self._objective(delay).under(noise)
            model = descended(objective, objective.solve(model))
            omega = objective.problem.omega
            change = 1j * omega * (objective.at(omega, model) + objective.spectrum.offset[:, None])
            left = objective.unmatched(model, np.vstack([change, objective.values]))
            step = np.clip(np.nan_to_num(-left[1, 0] / left[0, 0]), -self._turn / 4, self._turn / 4)
            delay = max(delay + float(step), 0.0)
        return delay

    def _for_all_poles(self, trial: _Trial) -> float:
        """A shorter delay, if the poles that the trial lacked are better spent on what arrives before it.

        Those poles can follow the residual for a certain time, and the delay says when that begins.
        """
        objective, model = trial.found.objective, trial.found.model
        spectrum, fixed = objective.spectrum, objective.problem.given or objective.problem.real
        if not trial.delay or fixed or self._final_cap <= self._request.cap or objective.meets(model):
            return trial.delay
        omega, errors = spectrum.omega, objective.errors(model)[0] * objective.noise.trust
        taper = np.sqrt(2) * np.sin(np.pi * (omega - omega[0]) / np.ptp(omega))  # against leakage
        times, power = Arrivals.of(omega, errors * taper * np.exp(-1j * omega * trial.delay))
        sums = np.cumsum(power - np.median(power) / math.log(2))  # less the mean of its noise
        starts = np.append(0, trial.delay - np.arange(0, trial.delay, self._turn / 2)[::-1])
        ends = starts + self._final_cap / _POLES_A_TURN * self._turn
        followed = np.interp(ends, times, sums) - np.interp(starts - self._turn / 2, times, sums)
        left = np.maximum(power.sum() - followed, (_HARMLESS * objective.tolerance) ** 2 * len(errors) + TINY)
        poles = _POLES_A_TURN * (trial.delay - starts) / self._turn + _DELAY_PRICE * (starts > 0)
        affordable = poles <= max(self._final_cap - model.order, _DELAY_PRICE)
        if _LAST_ECHO * trial.delay > period_of(omega):  # what seems to come early may be a late echo
            affordable &= starts > trial.delay - _START * self._turn
        costs = np.where(affordable, np.log(left) + poles * _price(spectrum), np.inf)
        return float(starts[costs.argmin()])
