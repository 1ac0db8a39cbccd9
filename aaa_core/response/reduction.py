"""Ways down to a lower order, and to fewer resonances that the samples do not resolve."""

import math
from collections.abc import Iterator

import numpy as np

from .constants import CREDIT, DEAR, EXACT, FAR_GUARD, FULL_CHARGE, NEEDLE_PRICE, NEEDLE_WIDTH, WORTH_A_TRY
from .objective import Objective
from .relocation import relocated
from .steps import Model

_TAIL = 5  # samples on which a needle shows


def thinned(objective: Objective, model: Model, cost: float, most: int, with_slopes: bool = True) -> Model:
    """Without the terms that save less than `cost` a pole where they stand, and of order `most` at most."""
    dropped = objective.steps.prune(model, cost, most)[0] < 0
    if dropped.sum() == (not model.constant) + (not model.slope):
        return model
    return _without(objective, model, dropped, with_slopes)


def pruned(objective: Objective, model: Model) -> Model:
    """Drop and move poles in turn, since each makes more of the other possible, and then obey the cap."""
    for _ in range(3):
        trial = objective.descend(
            thinned(objective, model, CREDIT * objective.price(model) * model.rss, model.order), 6
        )
        if not objective.advantage(trial, model) > 0:
            break
        model, before = trial, model
        if before.score - model.score < 0.2:
            break
    return _within_cap(objective, _without_needles(objective, model))


def simplified(objective: Objective, model: Model) -> Model:
    """Drop terms that the other poles can make up for by moving. High orders get fewer, dearer, tries."""
    for _ in range(4 + 200 // (model.order + 10)):
        price = objective.price(model)
        smaller = _smaller(objective, model, WORTH_A_TRY * price * model.rss)
        trials = (objective.descend(trial, 2 if price > DEAR else 5) for trial in smaller)
        better = next((trial for trial in trials if objective.advantage(trial, model) > 0), None)
        if better is None:
            break
        model = better
    return model


def blunted(objective: Objective, model: Model) -> Model:
    """Widen each resonance that is narrower than the grid, where that costs less than its surcharge."""
    narrow, gaps = _needles(objective, model)
    allowed = 2 * (needle_price(objective, model) - objective.price(model))
    for i in np.flatnonzero(narrow):
        for width in (gaps[i] / 2, gaps[i] / 6):
            poles = model.poles.copy()
            if width > 2 * abs(poles[i].real):
                poles[i] = complex(math.copysign(width, poles[i].real), poles[i].imag)
                if (trial := objective.solve(model, poles)).score < model.score + allowed:
                    model = trial
    return model


def economised(objective: Objective, model: Model) -> Model:
    """For a model that meets the tolerance, the lowest order found that still does and is as bounded."""
    allowed = objective.tolerance**2 * objective.values.size
    most_charge = max(model.charge, FULL_CHARGE)

    def acceptable(trial: Model) -> bool:
        return trial.charge <= most_charge and objective.meets(trial)

    trial = thinned(objective, model, max(model.rss, 0.01 * allowed) / (model.order + 1), model.order)
    model = trial if acceptable(trial) else model
    while model.order:
        smaller = _smaller(objective, model, WORTH_A_TRY * allowed)
        trials = (t if acceptable(t) else objective.descend(relocated(objective, t, 2), 10) for t in smaller)
        if (better := next(filter(acceptable, trials), None)) is None:
            break
        model = better
    # Exact data is fitted to rounding, which takes a step or two more.
    trial = objective.steps.descend(
        objective.problem._replace(floor=1e-200), model._replace(has_slopes=False), 0.1, 4
    )
    return trial if acceptable(trial) else model


def exact(objective: Objective, model: Model) -> Model | None:
    """The data's own rational function, if it is one of no higher order. The prior then has no say."""
    held, rounding = objective.problem, min(objective.tolerance, EXACT * objective.spectrum.peak)
    allowed = rounding**2 * objective.values.size
    objective.problem = held._replace(strength=0.0, floor=1e-200)
    trial = relocated(objective, model._replace(ridge=0.0, careful=True, score=math.inf), 1)
    # Vector fitting finds a rational function in one step, to half the digits or more.
    sudden = trial.rss < 1e-8 * model.rss
    if sudden or trial.rss < 100 * allowed:
        trial = relocated(objective, thinned(objective, trial, max(allowed, trial.rss), trial.order), 2)
        # Any smooth function is rational to rounding at some order, but not at one far below the fit's.
        lower = trial.order < model.order * (1 if sudden else 0.7)
        if objective.largest(trial) <= (rounding if lower else rounding / 100):
            return trial
    objective.problem = held
    return None


def _without(objective: Objective, model: Model, dropped: np.ndarray, with_slopes: bool = True) -> Model:
    """`dropped` has an entry for each pole, then for the constant and for the term in s."""
    like = model._replace(constant=not dropped[-2], slope=not dropped[-1])
    return objective.solve(like, model.poles[~dropped[:-2]], with_slopes)


def _made_real(objective: Objective, model: Model, pair: int) -> Model:
    poles = model.poles.copy()
    poles[pair] = math.copysign(abs(poles[pair]), poles[pair].real)
    return objective.solve(model, poles)


def _smaller(objective: Objective, model: Model, allowed: float) -> Iterator[Model]:
    """Models with a term less, if the other poles might make up for it to within `allowed` by moving."""
    far = np.abs(model.poles) > FAR_GUARD * objective.problem.omega[-1]
    if far.any():  # such poles may only stand for a polynomial
        yield objective.solve(model._replace(constant=True, slope=True), model.poles[~far])
    if (
        objective.price(model) <= DEAR
    ):  # a pair that is nearly real may be one real pole, however strong it is
        for i in np.flatnonzero((model.poles.imag > 0) & (model.poles.imag < np.abs(model.poles.real) / 2))[
            :2
        ]:
            yield _made_real(objective, model, i)
    costs, energies = objective.steps.prune(model, -1.0, model.order)
    # The more of a term the others match where they stand, the more of the rest they match by moving.
    hopes = np.where(costs < 0, np.inf, costs * np.minimum(costs / (energies + 1e-300), 1) ** 2)
    # Where poles are dear there are few of them, and the ranking is seldom wrong.
    for i in hopes.argsort()[: 1 if objective.price(model) > DEAR else 2].tolist():
        if not hopes[i] < allowed:
            return
        dropped = costs < 0
        dropped[i] = True
        yield _without(objective, model, dropped)
        if i == len(costs) - 1 and not model.constant:
            yield objective.solve(model._replace(constant=True, slope=False))
        if i < len(model.poles) and 0 < model.poles[i].imag < 2 * abs(model.poles[i].real):
            yield _made_real(objective, model, i)


def _within_cap(objective: Objective, model: Model) -> Model:
    most = objective.most
    while model.order > most:
        # Neighbours make up for a lost pole, so only a few leave at a time.
        dropped = objective.steps.prune(model, 0.0, max(most, model.order - 1 - model.order // 16))[0] < 0
        trials = [_without(objective, model, dropped)]
        if model.order - 1 == most > trials[0].order:  # a pair went where one pole would do
            trials.append(_made_real(objective, model, int(dropped.argmax())))
            costs = objective.steps.prune(model, -1.0, model.order)[0]
            singles = np.flatnonzero(np.append(model.poles.imag == 0, [False, model.slope]))
            if len(singles):
                dropped = costs < 0
                dropped[singles[costs[singles].argmin()]] = True
                trials.append(_without(objective, model, dropped))
        trial = min((objective.descend(trial, 6) for trial in trials), key=lambda trial: trial.score)
        if trial.order <= most:
            objective.capped = objective.advantage(trial, model) < 0
        model = trial
    return model


def _needles(objective: Objective, model: Model) -> tuple[np.ndarray, np.ndarray]:
    """For each pole: whether it is narrower than the grid, and the gap that it is in."""
    omega, at = objective.spectrum.frequencies, model.poles.imag
    if objective.even or len(omega) < 8 or not at.any():
        return np.zeros(len(at), bool), at
    above = omega[1:-1].searchsorted(at) + 1
    gaps = omega[above] - omega[above - 1]
    near = (omega[0] - 2 * gaps < at) & (at < omega[-1] + 2 * gaps)
    return near & (at > 0) & (np.abs(model.poles.real) < NEEDLE_WIDTH * gaps), gaps


def needle_price(objective: Objective, model: Model) -> float:
    """The surcharge guards against noise, so it fades as the residual becomes misfit."""
    return (NEEDLE_PRICE - (NEEDLE_PRICE - 1) * objective.noise.smoothness**2) * objective.price(model)


def _without_needles(objective: Objective, model: Model) -> Model:
    """Drop resonances that are narrower than the grid, unless their tails alone pay the higher price.

    So an outlier stays in the residual, where the noise model finds it.
    """
    narrow, omega = _needles(objective, model)[0], objective.problem.omega
    if not narrow.any():
        return model
    places = np.interp(model.poles.imag, omega, np.arange(len(omega)))
    untested, kept = narrow.copy(), np.ones(len(narrow), bool)
    while untested.any():
        # Needles that stand close take turns, or no samples would be left to show their tails.
        group, weights = np.zeros(len(narrow), bool), objective.problem.weights.copy()
        for i in np.flatnonzero(untested):
            if not (np.abs(places[group] - places[i]) < _TAIL).any():
                group[i] = True
                # Two in one gap do without two samples.
                extra = int(np.count_nonzero(narrow & kept & (np.abs(places - places[i]) < 1)) > 1)
                distance = np.abs(omega - model.poles[i].imag)
                weights[distance <= np.partition(distance, extra)[extra]] *= 1e-6
        rest = model.poles[kept], model.constant, model.slope, model.ridge, False, model.careful
        blind = objective.steps.solve(objective.problem._replace(weights=weights), *rest)
        costs = objective.steps.prune(blind, -1.0, blind.order)[0][:-2]
        kept[kept] = ~group[kept] | (costs >= 2 * needle_price(objective, model) * blind.rss)
        untested &= ~group
    return model if kept.all() else objective.descend(objective.solve(model, model.poles[kept]), 3)
