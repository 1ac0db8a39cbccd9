"""Finding the order: estimate the noise, add poles, move them, and drop those that do not pay."""

import math

import numpy as np

from . import noise, proposals
from .constants import (
    ALL_MISFIT,
    FAINTEST,
    FELT_CHARGE,
    FEWEST_FOR_TREND,
    FIRST_CREDIT,
    FULL_CHARGE,
    GAIN_AT_CAP,
    HIGH_ORDER,
    LEAST_GAIN,
    MOSTLY_MISFIT,
    PROSPECT,
    QUIETEST,
    REACHES,
    RELAXATIONS,
    WINDOW_SHARE,
    WITHIN_REACH,
)
from .objective import Objective
from .reduction import economised, exact, needle_price, pruned, simplified, thinned
from .relocation import leap, relocated
from .steps import Model, Problem

# The kinds of attempt to grow, in the order in which they are made.
AT_PEAKS, BEYOND_THE_BAND, EVERYWHERE = range(3)


def search(objective: Objective) -> tuple[Model, list[float]]:
    """The best model found, and the largest error after each round."""
    history: list[float] = []
    model = _climb(objective, _start(objective), history)
    if not objective.meets(model):
        model = _without_noise(objective, model, history) or model
    if not objective.meets(model):
        model = _finished(objective, model)
    return economised(objective, _tamed(objective, model)) if objective.meets(model) else model, history


def _climb(objective: Objective, model: Model, history: list[float]) -> Model:
    """Grow the model until it meets the tolerance or gains no more."""
    request, attempt, judged, tried_exact = objective.request, AT_PEAKS, None, 0
    for _ in range(30 + objective.most):
        if model is not judged and not objective.meets(model):
            history.append(objective.largest(model))
            model = judged = _with_noise(objective, model)
        met = objective.meets(model)
        held_back = model.charge > FELT_CHARGE and (met or objective.noise.smoothness > MOSTLY_MISFIT)
        if held_back and (met or model.order > 1.5 * tried_exact):
            tried_exact, model = model.order, exact(objective, model) or model
        if objective.meets(model) or (trial := _grown(objective, model, attempt)) is None:
            break
        # Where the cap binds, poles that were saved are of no use.
        gain = model.score - trial.score if objective.is_at_cap(model) else objective.advantage(trial, model)
        if gain > 0 or objective.meets(trial):
            model = trial
        if objective.capped and not request.fill and gain < 3 * GAIN_AT_CAP:
            break
        worthwhile = max(
            objective.price(model), 4 * LEAST_GAIN, GAIN_AT_CAP * (model.order / (request.cap + 1)) ** 2
        )
        attempt = attempt + 1 if gain <= worthwhile else attempt if attempt == EVERYWHERE else AT_PEAKS
    return model


def _without_noise(objective: Objective, model: Model, history: list[float]) -> Model | None:
    """A model that meets the tolerance or the cap, if only what seemed uneven noise stood in the way.

    Many weak, narrow resonances of exact data look just like such noise until they are fitted.
    """
    found, problem = objective.noise, objective.problem
    if np.min(found.level) > 0.2 and np.count_nonzero(found.is_outlier) < 2:
        return None
    typical = np.median(np.abs(objective.errors(model)))
    near = typical <= WITHIN_REACH * objective.tolerance and not np.any(found.is_outlier)
    if not (near or typical <= QUIETEST * objective.spectrum.peak):
        return None
    objective.even, largest = True, objective.largest(model)
    trial = _climb(objective, model, history)
    if objective.meets(trial) or (objective.capped and objective.largest(trial) < largest):
        return trial
    objective.even, objective.noise, objective.problem = False, found, problem
    return None


def _finished(objective: Objective, model: Model) -> Model:
    """The model at its minimum: with the whole order if the cap binds, else with no term to spare."""
    if not (objective.is_at_cap(model) or objective.request.fill):
        # Pure misfit has no true order to find, and at a high order each try is slow.
        model = (
            simplified(objective, model)
            if objective.noise.misfit < ALL_MISFIT or model.order < HIGH_ORDER
            else model
        )
    elif model.order == objective.most - 1:  # room for one real pole
        trial = objective.solve(model, np.append(model.poles, -math.sqrt(objective.problem.lowest)))
        model = min(model, objective.descend(trial, 6), key=lambda one: one.score)
    if objective.request.fill:  # the least error is all that was asked
        return objective.descend(model, 40, care=100)
    return objective.descend(model, 10, care=8)


def _tamed(objective: Objective, model: Model) -> Model:
    """For a model that met the tolerance with a large gain, one that trades its spare accuracy for less."""
    if model.charge <= FULL_CHARGE:
        return model
    held = objective.problem
    objective.problem = held._replace(floor=0.01 * objective.tolerance**2 * objective.values.size)
    best = objective.solve(model)
    for reach in (0.3, 0.1, 0.03):
        more = _with_poles(
            objective,
            best,
            proposals.beyond_the_band(held, reach) + proposals.beyond_the_band(held, 3 * reach),
        )
        if best.charge <= FULL_CHARGE or more.order > objective.most:
            break
        trial = objective.descend(relocated(objective, objective.solve(more), 2), 10)
        best = trial if trial.charge < best.charge and objective.meets(trial) else best
    objective.problem = held
    return best if best.charge < model.charge and objective.meets(best) else model


def _start(objective: Objective) -> Model:
    """Poles on the data's own peaks, over its decades and beyond its ends, after their first moves."""
    problem = objective.problem
    model = objective.steps.solve(problem, np.empty(0, complex), True, False, 0.0, False, False)
    if not objective.most or objective.meets(model):
        return model
    energy = proposals.coherent_energy(objective.values * problem.weights)
    # Windows of one sample come first, and most of those hold only noise.
    count, strongest = len(problem.omega), float(energy.max())
    noise_peak = 20 * float(np.partition(energy[:count], count // 2)[count // 2])
    poles = proposals.resonances(
        problem, energy, max(strongest * FAINTEST / 2, min(noise_peak, strongest / 10)), objective.most
    )
    poles += proposals.relaxations(problem, RELAXATIONS, 0.5) + proposals.beyond_the_band(problem, 0.4)
    model = leap(objective, _with_poles(objective, model, poles)._replace(ridge=0.0))
    model = thinned(objective, model, FIRST_CREDIT * objective.price(model) * model.rss, model.order, False)
    model = relocated(objective, model, 2, settled=1.0)
    objective.assume(noise.plain(objective.errors(model)))
    return pruned(objective, objective.rescored(model, problem))


def _with_noise(objective: Objective, model: Model) -> Model:
    """Estimate the noise from the model's residual, and fit the model under it, until the two agree."""
    for _ in range(3):
        before = objective.problem
        objective.assume(objective.noise_of(model))
        model, now = objective.rescored(model, before), objective.problem
        change = (now.weights + 1e-300) / (before.weights + 1e-300)
        if (len(before.taps) > 1) == (len(now.taps) > 1) and change.max() < 2 * change.min():
            break
        model = pruned(objective, model)
    return model


def _grown(objective: Objective, model: Model, attempt: int) -> Model | None:
    """The outcome of trying new poles, or None if the residual is not worth the attempt."""
    problem, found, price = objective.problem, objective.noise, objective.price(model)
    # How many poles the smooth share of the residual could pay for decides how hard to try.
    prospect = math.inf if objective.request.fill else -math.log(1.001 - found.misfit) / price
    if attempt > (EVERYWHERE if prospect > 4 * PROSPECT else AT_PEAKS):
        return None
    errors = noise.whitened((objective.values - objective.fitted(model)) * problem.weights, problem.taps)
    # What is not causal is left out, unless poles beyond the band might be afforded that fit it.
    if problem.stable and found.misfit and (attempt or prospect <= 4 * PROSPECT):
        whole, errors = np.vdot(errors, errors).real, noise.causal_part(errors)
        prospect *= 1 if attempt else min(2 * np.vdot(errors, errors).real / whole, 1)
    energy = proposals.coherent_energy(errors)
    # A window of one sample proposes a needle, which has to pay more.
    energy[: len(problem.omega)] *= 1 if objective.even else price / needle_price(objective, model)
    strongest, pair_cost, smooth = float(energy.max()), 2 * price * model.rss, prospect > PROSPECT
    if not (smooth or strongest > WINDOW_SHARE * pair_cost or len(problem.omega) < FEWEST_FOR_TREND):
        return None
    new = _offered(problem, model, attempt, energy, pair_cost, smooth)
    trial = objective.solve(_with_poles(objective, model, new), with_slopes=not smooth)
    trial = objective.descend(relocated(objective, trial, 2) if smooth else trial, 3)
    if not model.score - trial.score > price and model.order < objective.most:
        return model
    return pruned(objective, trial)


def _offered(
    problem: Problem, model: Model, attempt: int, energy: np.ndarray, pair_cost: float, smooth: bool
) -> list[complex]:
    """The new poles of one kind of attempt. Their number follows the order, which so grows geometrically."""
    strongest, count = float(energy.max()), max(2, model.order // 4)
    least = min(max(strongest * 1.5 * FAINTEST, pair_cost / 3), strongest)
    if attempt == AT_PEAKS:
        new = proposals.resonances(problem, energy, least, count)
        if smooth:
            above, below = proposals.beyond_the_band(problem, 0.25)
            new += [above] if proposals.is_broad(problem.lowest, problem.omega[-1]) else [above, below]
    elif attempt == BEYOND_THE_BAND:
        reaches = REACHES[: 1 + model.order // 12]
        new = [pole for reach in reaches for pole in proposals.beyond_the_band(problem, reach)]
        new += proposals.relaxations(problem, 0.7, 0.25)
    else:
        new = proposals.resonances(problem, energy, min(least / 4, pair_cost / 2), 2 * count)
        new += proposals.beyond_the_band(problem, 0.1)
    return new if problem.stable or not attempt else [-complex(pole).conjugate() for pole in new]


def _with_poles(objective: Objective, model: Model, new: list[complex]) -> Model:
    """An unsolved model with a polynomial part, and as many of these poles as leave the data some freedom."""
    poles, k, equations = np.array(new, complex), len(objective.values), objective.spectrum.equations
    room = min(objective.most + 4, (equations - 3) * k // (k + 1) + 1) - model.order
    poles = np.concatenate([model.poles, poles[np.cumsum(1 + (poles.imag > 0)) <= room]])
    slope = equations > model.order + 3
    order = len(poles) + np.count_nonzero(poles.imag) + slope
    return model._replace(poles=poles, constant=not objective.request.pinned, slope=slope, order=int(order))
