"""Finding the order. Each round adds poles, moves them, prunes them, and estimates the noise afresh."""

from typing import NamedTuple

import numpy as np

from . import noise
from .modal import completed, is_clean, merged, without_lines, without_minor
from .moving import descended, relocated
from .objective import Objective
from .proposals import with_new_poles
from .pruning import pruned, smallest, thinned, without_unresolved
from .steps import Model

_STRIDE = 2.0  # vector fitting goes on while a step takes this off the score. Below it, Gauss–Newton is surer
# Misfit can be lowered by ever smaller steps. Without a new pole, a round must take 5% off the RMS error.
NOTICEABLE = 0.1
# Orders grow geometrically, so only a noise and a model that keep taking turns reach this many rounds.
_MOST_ROUNDS = 40
# Noise is doubted if it is below this share of the peak, as no instrument's is, or rests on so few samples.
_QUIETEST, _SHORT = 1e-6, 120
_FAR_BETTER = 0.01  # no fit takes true noise down to this share, though one may swallow an outlier
# Data is exactly rational if the fewest poles that reach the first error also reach the second. Any smooth
# function has rational approximations, but their errors fall gradually with the order.
_CLOSE, _EXACT = 1e-7, 1e-10


class Found(NamedTuple):
    objective: Objective  # with the noise that the model leaves
    model: Model
    history: list[float]  # the largest error before each round
    exact: bool = False  # whether the model is the data's own rational function
    aliased: bool = False  # whether a delay that was found could as well be an advance of the phase


def search(objective: Objective) -> Found:
    """The best model that is found, starting from a constant."""
    objective = objective.under(objective.first_noise())
    constant = objective.steps.solve(objective.problem, np.empty(0, complex), True, False, 0.0, True, False)
    if objective.problem.given:
        return _on_given_poles(objective, constant)
    found = _rounds(Found(objective, constant, []))
    if objective.request.modal:
        return _finished_for_modes(found)
    found = _without_noise(found) or found
    return _exact(found) or found


def _rounds(found: Found) -> Found:
    """Improve the model until it meets the tolerance, or more poles no longer pay."""
    failures, settled = 0, False
    for _ in range(_MOST_ROUNDS):
        objective, model, history, *_ = found
        if objective.meets(model):
            break
        trial = _moved(objective, with_new_poles(objective, model, failures), model)
        trial = pruned(objective, trial, thorough=False)

        gain = objective.gain(trial, model)
        creeping = objective.is_smooth(model) and trial.order <= model.order
        progress = gain > (NOTICEABLE if creeping else objective.price(model))
        failures = 0 if progress else failures + 1
        # The first trial stands in any case: a constant's residual would hide the outliers that it shows.
        stands = gain > 0 or objective.meets(trial) or not history
        # A modal fit gives up error on purpose, so a trial with a new weak mode can cost more.
        stands |= objective.request.modal and trial.order >= model.order
        found = Found(objective, trial if stands else model, [*history, objective.largest(model)])
        # A second try is worth it if the residual is smooth, or if the noise had only just changed.
        # A modal fit leaves a smooth residual on purpose.
        hopeful = not objective.request.modal if objective.is_smooth(model) else not settled
        if failures > (1 if hopeful else 0):
            break
        found = _with_noise(found)
        settled = found.objective.noise.is_like(objective.noise)

    objective, model = found.objective, found.model
    if objective.meets(model):
        return found._replace(model=smallest(objective, model))
    if objective.request.modal and objective.noise.is_misfit:  # which no care would take away
        return found
    return found._replace(model=descended(objective, pruned(objective, model, thorough=True), care=4))


def _on_given_poles(objective: Objective, start: Model) -> Found:
    """Only the residues are left to find, with the noise, and the polynomial terms that pay."""
    request, poles = objective.request, objective.given_poles
    slope = request.form.may_grow and start.with_terms(poles, True, True).order <= request.cap
    choices = [start.with_terms(poles, *terms) for terms in [(False, False), (True, False), (True, slope)]]
    free = objective.without_prior(_EXACT)
    for choice in choices:
        if free.meets(exact := free.solve(choice._replace(by_qr=True, ridge=0.0))):
            return Found(free._replace(request=request), exact, [], exact=True)

    found = _with_noise(Found(objective, objective.solve(choices[-1]), []))
    objective, best = found.objective, found.objective.solve(choices[0])
    for model in map(objective.solve, choices[1:]):
        # Any term takes a little off a misfit, and a term in s should not be had so cheaply.
        needed = NOTICEABLE * objective.noise.misfit if model.slope and not objective.grows else 0.0
        best = model if objective.gain(model, best) > needed else best
    return _with_noise(found._replace(model=best))


def _finished_for_modes(found: Found) -> Found:
    objective, model = without_lines(found.objective, found.model)
    if objective is not found.objective:  # some poles may only have served the lines
        model = pruned(objective, model, thorough=True)
    if not is_clean(objective, model):
        model = without_minor(objective, model, strict=True)
        objective = objective.under(objective.noise_of(model)._replace(trust=objective.noise.trust))
        model = objective.solve(model)
    return Found(objective, completed(objective, merged(objective, model)), found.history)


def _with_noise(found: Found) -> Found:
    """The same poles under the noise that their residual shows. Outliers take a few turns to stand clear."""
    objective, model = found.objective, found.model
    for _ in range(0 if objective.meets(model) else 4):
        before, objective = objective, objective.under(objective.noise_of(model))
        solved = objective.solve(model)
        model = without_unresolved(objective, solved)
        outliers_moved = objective.noise.is_outlier.any() and not objective.noise.is_like(before.noise)
        if model is solved and not outliers_moved:
            break
    return found._replace(objective=objective, model=model)


def _moved(objective: Objective, trial: Model, model: Model) -> Model:
    """Move the poles of a `trial` that extends `model`: far if the residual is smooth, then downhill."""
    if trial is not model and objective.is_smooth(model):
        best = relocated(objective, trial)
        for _ in range(2):
            if objective.meets(best):
                break
            before, step = best, relocated(objective, thinned(objective, best))
            best = step if step.score < before.score else before
            if step.score > before.score - _STRIDE:
                break
        trial = thinned(objective, best) if best.score < model.score else trial
    return descended(objective, trial)


def _without_noise(found: Found) -> Found | None:
    """A far better model, if what passed for noise was not. Narrow modes and sparse samples both look so."""
    objective, model, count = found.objective, found.model, len(found.objective.problem.omega)
    uneven = np.min(objective.noise.level * objective.noise.trust) < 0.5
    if objective.meets(model) or objective.problem.real or not (uneven or count < noise.FEWEST_FOR_TREND):
        return None
    typical = float(np.median(np.abs(objective.errors(model))))
    if typical > max(objective.tolerance, _QUIETEST * objective.spectrum.peak) and count > _SHORT:
        return None
    alike = objective._replace(request=objective.request._replace(alike=True))
    again = _rounds(_with_noise(found._replace(objective=alike)))
    closer = alike.largest(again.model) < _FAR_BETTER * objective.largest(model)
    return again if alike.meets(again.model) or (closer and not objective.noise.is_outlier.any()) else None


def _exact(found: Found) -> Found | None:
    """The data's own rational function, if it has one of no higher order. The prior then has no say."""
    objective, model = found.objective, found.model
    peak, error = objective.spectrum.peak, objective.largest(model)
    if error > _CLOSE * peak and model.penalty < objective.price(model):
        return None
    # Vector fitting finds a rational function in one step, from any poles that are enough.
    free = objective.without_prior(_CLOSE)
    # Poles far below the band all look alike from it, so they start nearer.
    poles = model.poles * np.maximum(objective.problem.lowest / np.abs(model.poles), 1) ** (3 / 4)
    slope = objective.request.form.may_grow and (model.slope or model.order < objective.most)
    start = model.with_terms(poles, True, slope)
    trial = relocated(free, start._replace(by_qr=True, ridge=0.0, rss=0.0))  # so that nothing damps the step
    if not free.meets(trial):
        return None
    trial = smallest(free, trial)
    trial = min(trial, relocated(free, trial), key=free.largest)
    allowed = min(_EXACT * peak, max(objective.tolerance, 4 * error))
    if trial.order > model.order or free.largest(trial) > allowed:
        return None
    return Found(free._replace(request=objective.request), trial, found.history, exact=True)
