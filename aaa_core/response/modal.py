"""The steps that only a fit for the modes takes. They leave one pair of poles for each resonance."""

import numpy as np

from ..modal import selection
from ..modal.channels import fit_channels
from ..modal.lines import LINE_SAMPLES, lines
from .moving import descended
from .noise import even
from .objective import Objective
from .steps import Model
from .steps.model import TINY

# A pole is never minor if the squared error grows by this share without it, as for a mode beyond the band.
_LARGE_GAIN = 0.3
# A mode scatters if a pole for each channel leaves less than this share of the squared error at its peak.
_SCATTERED = 0.5
_FEW_POLES = 0.2  # for each sample
# Two poles can stand in for each other if the squares of their peaks have this correlation.
_OVERLAPPING = 0.3


def without_minor(objective: Objective, model: Model, strict: bool = False) -> Model:
    """Drop the poles that change the response too little under their own peaks, however wide those are.

    With `strict`, a resonance is not kept merely because the error has become small.
    """
    allowed, omega, start = objective.minor_error(model, strict), objective.problem.omega, model
    while len(model.poles):
        peaks = 1 / ((omega - model.poles.imag[:, None]) ** 2 + model.poles.real[:, None] ** 2)
        peaks /= peaks.max(axis=1, keepdims=True)
        resonant = strict & (omega[0] < model.poles.imag) & (model.poles.imag < omega[-1])
        least = np.minimum(peaks @ allowed, np.where(resonant, np.inf, _LARGE_GAIN * model.rss))
        worth = objective.prune(model)[0][:-2] / (least + TINY)
        if not worth.min() < 1:
            break
        # Of poles that overlap only the cheapest goes, since the others may then be needed.
        peaks /= np.linalg.norm(peaks, axis=1, keepdims=True)
        dropped = (worth < 1) & (worth <= np.where(peaks @ peaks.T > _OVERLAPPING, worth, np.inf).min(axis=1))
        trial = objective.solve(_with_poles(model, model.poles[~dropped]), False)
        if trial.rss - model.rss > least[dropped].sum():  # their tails stood in for each other too
            trial = objective.solve(_with_poles(model, np.delete(model.poles, worth.argmin())), False)
        model = trial
    return model if model is start else descended(objective, model)


def is_clean(objective: Objective, model: Model) -> bool:
    """Whether few poles leave only noise. Enough of them match a real structure's departures too."""
    if objective.meets(model):
        return True
    errors = objective.errors(model) * objective.noise.level * objective.noise.trust
    return not even(errors).is_misfit and model.order < _FEW_POLES * errors.shape[1]


def merged(objective: Objective, model: Model) -> Model:
    """With one pair in place of the poles that have split a resonance."""
    terms = objective.terms(model)
    ringing = selection.ringing(terms)
    ringing &= ~lines(terms, ringing)
    found = selection.resonances(terms, ringing, objective.pair_price(model), distorted=True)
    if len(found) == ringing.sum():
        return model
    return objective.solve(_with_poles(model, np.append(model.poles[~ringing], [one.pole for one in found])))


def without_lines(objective: Objective, model: Model) -> tuple[Objective, Model]:
    """Set the samples of lines aside, and drop their poles."""
    terms = objective.terms(model)
    found = lines(terms, selection.ringing(terms))
    if not found.any():
        return objective, model
    trust = terms.trust.copy()
    for frequency in model.poles[found].imag:
        trust[np.abs(terms.omega - frequency) < LINE_SAMPLES * terms.gap_at(frequency)] = 0
    objective = objective.under(objective.noise._replace(trust=trust))
    return objective, descended(objective, _with_poles(model, model.poles[~found]))


def completed(objective: Objective, model: Model) -> Model:
    """With the poles that least squares cannot give. They must not be moved again.

    A mode that scatters gets the average of its channels' poles, since one pole for all would be too wide.
    A plain peak whose phase is noise gets the pole that its modulus shows.
    """
    terms, poles = objective.terms(model), model.poles.copy()
    for i in np.flatnonzero(selection.ringing(terms)) if len(terms.mixing.T) > 1 else ():
        one = fit_channels(terms, np.array([i]))
        if one.left < _SCATTERED * one.left_before:
            poles[i] = one.pole
    peaks = objective.spectrum.plain_peaks
    missed = peaks[~selection.under(terms, peaks).any(axis=1)][: max(objective.most - model.order, 0) // 2]
    poles = np.append(poles, missed)
    return model if np.array_equal(poles, model.poles) else objective.solve(_with_poles(model, poles))


def _with_poles(model: Model, poles: np.ndarray) -> Model:
    return model.with_terms(poles, model.constant, model.slope)
