"""Lowering the order: drop the terms that do not pay their price, or that the tolerance does not need."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from . import noise
from .modal import merged, without_minor
from .moving import descended, relocated
from .objective import Objective
from .steps import Model
from .steps.admission import is_capacitor
from .steps.model import TINY

# At the cap, this share of the poles leaves at a time, so that their neighbours can make up for them.
_LEAVING = 1 / 16
# A pole narrower than this share of the grid's step can match a sample or two, whatever their noise. So in
# white noise it must pay this many times the price, without the help of its nearest sample.
_UNRESOLVED, _UNRESOLVED_PRICE = 0.75, 5.0
_RUN = 2.5  # real poles within this factor of a neighbour form a run. A spread of them has wider steps


def pruned(objective: Objective, model: Model, thorough: bool) -> Model:
    """Drop terms and move the rest in turn, until the cap holds and for as long as that lowers the cost."""
    if objective.request.modal:
        # Only the poles that go here can have needed QR, which is slow. A solve turns to it again if it must.
        model = without_minor(objective, merged(objective, model._replace(by_qr=False)))
    model = _within_cap(objective, model)
    if model.order == objective.most and objective.noise.is_misfit:  # a pole that is saved is of no use
        return model
    while not objective.meets(model):
        smaller = _smaller(objective, model, objective.price(model) * model.rss, thorough)
        trials = (descended(objective, one) for one in smaller)
        better = next((trial for trial in trials if objective.gain(trial, model) > 0), None)
        if better is None:
            return without_unresolved(objective, model)
        model = better
    return model


def smallest(objective: Objective, model: Model) -> Model:
    """The lowest order found that still meets the tolerance, as `model` does, and is about as bounded."""
    most_penalty = model.penalty + 1
    far, near = partial(relocated, objective), partial(descended, objective)

    def repaired(trial: Model) -> Model | None:
        for step in (objective.solve, far, far, far, near):
            trial = step(trial)
            if trial.penalty <= most_penalty and objective.meets(trial):
                return trial
        return None

    allowed = objective.tolerance**2 * objective.values.size
    while better := next(
        filter(None, map(repaired, _smaller(objective, model, allowed, thorough=True))), None
    ):
        model = better
    # Under a loose tolerance all weak terms look needless at once. They can only go one by one.
    while model.order:
        costs = objective.prune(model)[0]
        if not costs[costs >= 0].min() < allowed:
            break
        trial = near(_without(model, objective.prune(model, 0.0, model.order - 1)[0] < 0))
        if not (trial.order < model.order and trial.penalty <= most_penalty and objective.meets(trial)):
            break
        model = trial
    return model


def thinned(objective: Objective, model: Model) -> Model:
    """Without the terms that save less than half their price where they stand, or nothing that matters."""
    least = max(objective.price(model) * model.rss / 2, objective.tolerance**2)
    dropped = objective.prune(model, least)[0] < 0
    return model if dropped.sum() == 2 - model.constant - model.slope else _without(model, dropped)


def _within_cap(objective: Objective, model: Model) -> Model:
    most = objective.most
    while model.order > most:
        order = max(most, model.order - 1 - int(_LEAVING * model.order))
        trials = [_without(model, objective.prune(model, 0.0, order)[0] < 0)]
        if trials[0].order < most:  # a pair went where one pole would do: put one back, or drop a real one
            terms, real = (trials[0].constant, trials[0].slope), np.flatnonzero(model.poles.imag == 0)
            trials = [
                model.with_terms(np.append(trials[0].poles, -math.sqrt(objective.problem.lowest)), *terms)
            ]
            if len(real):
                cheapest = real[objective.prune(model)[0][real].argmin()]
                trials.append(model.with_terms(np.delete(model.poles, cheapest), *terms))
        model = min((descended(objective, trial) for trial in trials), key=lambda trial: trial.score)
    return model


def _smaller(objective: Objective, model: Model, allowed: float, thorough: bool) -> Iterator[Model]:
    """Unsolved models of a lower order, which may come within `allowed` of the squared error by moving."""
    if (thin := thinned(objective, model)) is not model:
        yield thin
    if not thorough:
        return
    costs, energies = objective.prune(model)
    absent = costs < 0
    # The more of a term the others match where they stand, the more of the rest they match by moving.
    hopes = np.where(absent, np.inf, costs * (costs / np.maximum(energies + TINY, np.abs(costs))) ** 2)
    for i in hopes.argsort()[:2].tolist():
        if hopes[i] < 4 * allowed:
            yield _without(model, absent | (np.arange(len(costs)) == i))
    # Poles far above the band may stand for a term in s. That is plain only if nothing but noise is left, or
    # in the test for exact data, which has no prior.
    far = np.abs(model.poles) > 2 * objective.problem.omega[-1]
    if objective.request.form.may_grow and not (objective.noise.misfit and objective.problem.strength):
        grown = model.with_terms(model.poles[~far], True, True)
        if grown.order < model.order:
            yield grown
    # Likewise, real poles below the band may stand for a series capacitor.
    slow = np.abs(model.poles) < objective.problem.lowest
    if objective.problem.real and not is_capacitor(model.poles[slow], objective.problem.lowest).all():
        yield model.with_terms(np.append(model.poles[~slow], 0), model.constant, model.slope)
    # And a run of them with alternating signs may stand for one that none of them has reached.
    if objective.problem.real and len(merged_runs := _one_for_each_run(model)) < len(model.poles):
        yield model.with_terms(merged_runs, model.constant, model.slope)
    # A pair that is nearly real may be one real pole, however strong it is.
    slants = np.where(model.poles.imag > 0, model.poles.imag / np.abs(model.poles.real), np.inf)
    if slants.min(initial=np.inf) < 0.5:
        poles, i = model.poles.copy(), slants.argmin()
        poles[i] = math.copysign(abs(poles[i]), poles[i].real)
        yield model.with_terms(poles, model.constant, model.slope)


def _one_for_each_run(model: Model) -> np.ndarray:
    """For each run of close real poles, which are in order, their mean by the square of their resistances."""
    logs = np.log(-model.poles.real)
    runs = np.cumsum(np.diff(logs, prepend=logs[:1]) > math.log(_RUN))
    shares = noise.power_of(model.residues / model.poles) + TINY
    return -np.exp(np.bincount(runs, shares * logs) / np.bincount(runs, shares)) + 0j


def without_unresolved(objective: Objective, model: Model) -> Model:
    """Drop poles that rest on one sample. If that is an outlier, the next estimate of the noise finds it."""
    problem, omega = objective.problem, objective.problem.omega
    above = omega.searchsorted(model.poles.imag).clip(1, len(omega) - 1)
    gaps, distances = (
        omega[above] - omega[above - 1],
        np.abs(omega[np.array([above - 1, above])] - model.poles.imag),
    )
    unresolved = (
        (model.poles.imag > 0)
        & (np.abs(model.poles.real) < _UNRESOLVED * gaps)
        & (distances.min(axis=0) < 2 * gaps)
    )
    if not unresolved.any() or objective.request.alike or problem.given:
        return model
    # The surcharge guards against noise, so it ends where the residual is mostly misfit.
    misfit = noise.even(objective.errors(model) * objective.noise.level * objective.noise.trust).misfit
    if misfit > 2 / 3:
        return model
    weights = problem.weights.copy()
    weights[(above - 1 + distances.argmin(axis=0))[unresolved]] = 0
    blind = objective.solve(model, False, problem._replace(weights=weights))
    price = _UNRESOLVED_PRICE * (1 - misfit) * 2 * objective.price(model) * blind.rss
    dropped = unresolved & (objective.prune(blind)[0][:-2] < price)
    if not dropped.any():
        return model
    return descended(objective, model.with_terms(model.poles[~dropped], model.constant, model.slope))


def _without(model: Model, dropped: np.ndarray) -> Model:
    """`dropped` has an entry for each pole, then for the constant and for the term in s."""
    return model.with_terms(model.poles[~dropped[:-2]], not dropped[-2], not dropped[-1])
