"""Why a fit that misses its tolerance ended, judged on the residual of the form that is returned."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..data.samples import Samples
from ..fit import Status
from ..numerics.scaling import unit_of
from .linear import Model, solve
from .propose import additions
from .pruning import price
from .relocate import refine
from .search import Search
from .whiteness import FEWEST, PEAK, WAVE, correlation, has_wave, local_power, structure

# A model that takes more than this share of the data can whiten any residual.
_MOSTLY = 0.7
_ROUNDING = 1e-13


class Verdict(NamedTuple):
    status: Status
    reason: str
    noise: float = math.nan


def judge(
    samples: Samples, residual: np.ndarray, model: Model, search: Search, cap: int, met: bool
) -> Verdict:
    """`residual` is weighted and (M, K). `cap` is the highest order that the caller allows."""
    if not np.isfinite(residual).all():
        return Verdict(Status.STALLED, "The model overflows at a sample.")
    unit, omega = unit_of(residual), samples.z.imag
    order = np.argsort(np.abs(omega))
    # Each side is tested alone, since one may be a copy of the other.
    sides = sorted((order[omega[order] >= 0], order[omega[order] < 0]), key=len, reverse=True)
    errors, other = (np.ascontiguousarray(residual[side].T) * unit for side in sides)
    independent = model.problem.equations * float(np.mean(model.problem.counts))
    fitted = min((model.coefficients.shape[1] + model.n_poles / len(errors)) / independent, 0.99)
    found = ""
    for side, part in zip(sides, (errors, other)[: 1 + (other.shape[1] >= FEWEST)], strict=False):
        if search.evened is not None:
            part = part * np.interp(np.abs(omega[side]) * unit_of(omega), model.problem.omega, search.evened)
        found = found or structure(part, fitted) or (WAVE if has_wave(part, fitted) else "")
    if not found and len(model.residual) > 1:
        found = model.structure  # what all components share may be too faint to see in any one
    capped = search.is_capped(model) or (bool(found) and model.order >= search.most - 1)

    scarce = errors.shape[1] < FEWEST or fitted > _MOSTLY
    if not (found or capped or scarce):
        noise = math.sqrt(np.mean(np.abs(residual * unit) ** 2) / (1 - fitted)) / unit
        kind = "" if search.evened is None else ", which grows with the response"
        return Verdict(Status.NOISE_FLOOR, f"What is left of the error is noise{kind}.", noise)
    if met:
        return Verdict(Status.CONVERGED, "")
    if np.abs(residual).max() < _ROUNDING * samples.size:
        return Verdict(Status.STALLED, "The error is down to rounding.")
    turns = _turns(samples.f[sides[0]], omega[sides[0]]) if model.rss > 0.01 * model.problem.energy else 0.0
    if 2 * turns > cap > 10:
        reason = f"A delay of about {turns:.0f} turns of phase needs more poles than the cap allows."
        return Verdict(Status.MAX_TERMS, reason)
    if search.most < cap if capped else scarce:
        return Verdict(
            Status.STALLED, "There are too few samples for more poles, or to tell noise from misfit."
        )
    if capped:
        return Verdict(
            Status.MAX_TERMS, "The cap on the order was reached while the error was more than noise."
        )

    if other.size and _is_lopsided(samples, residual * unit):
        return Verdict(
            Status.STALLED, "Values at -s are not the conjugates of those at s, as a real model's are."
        )
    rough = math.sqrt(local_power(errors).mean() / len(errors)) / unit
    noise = rough if correlation(errors) < 0.95 else math.nan
    if turns < -3:
        reason = "The phase advances, as in no stable causal system: the data may need conjugating."
    elif found == PEAK:
        reason = "A few samples are far off: outliers, or a resonance too narrow for the grid."
    elif found == WAVE and not search.exhausted:
        reason = f"More poles do not help, yet the residual {found}: drift or a systematic error."
    elif model.problem.stable and _wants_unstable_poles(model):
        reason = "Only unstable poles fit what is left: that part is unstable or not causal, as with drift."
    elif search.exhausted:
        reason = f"The search reached its limit of work, and the residual still {found}."
    else:
        reason = f"More poles do not help, yet the residual {found}: coloured noise or a systematic error."
    return Verdict(Status.STALLED, reason, noise)


def _turns(f: np.ndarray, omega: np.ndarray) -> float:
    """The turns of phase that the (M, K) data loses across the band, if it does so steadily."""
    f = f * unit_of(f)
    steps = np.unwrap(np.angle((f[1:] * f[:-1].conj()).sum(axis=1)))
    if len(steps) < FEWEST or np.abs(np.diff(steps)).max() > 1:
        return 0.0
    return float(-np.sign(omega[-1]) * steps.sum() / (2 * np.pi))


def _wants_unstable_poles(model: Model) -> bool:
    free = replace(model.problem, stable=False)
    poles = np.concatenate([model.poles, -additions(model, 2).conj()])
    if len(poles) + model.pairs + 6 > free.equations // 2:
        return False
    trial = refine(solve(free, poles, True, model.slope), 0.05, 2, 2)
    better = trial.rss < 0.5 * model.rss and model.rss - trial.rss > 4 * price(trial)
    return better and bool((trial.poles.real > 0).any())


def _is_lopsided(samples: Samples, residual: np.ndarray) -> bool:
    """Whether the errors at s and −s differ smoothly, so that much of them is beyond any real model."""
    omega = samples.z.imag
    order = np.argsort(omega)
    upper, lower = order[omega[order] > 0], order[omega[order] < 0]
    if not (len(upper) and len(lower)):
        return False
    mirror = upper[np.searchsorted(omega[upper], -omega[lower] * (1 - 1e-12)).clip(0, len(upper) - 1)]
    clash = residual[mirror] - residual[lower].conj()
    return bool(
        np.vdot(clash, clash).real > np.vdot(residual[lower], residual[lower]).real
        and correlation(clash.T) > 0.5
    )
