"""Why the search ended: the status, its reason, and the noise."""

import math
from typing import NamedTuple

import numpy as np

from ..barycentric import Barycentric
from ..data.quality import LIMITS
from ..data.samples import Samples
from ..fit import Status
from ..numerics.errors import Errors
from . import noise
from .delays import note_on_delay
from .drift import largest_miss
from .noise import FEWEST, OUTLIER
from .objective import Objective
from .problem import repeats
from .proposals import coherent_energy
from .steps import Model
from .uncertainty import Evidence

_ROUNDING = 1e-13  # of the stored form, over the largest sample
_PLAINLY_CORRELATED = 0.45  # never called noise, however many terms were fitted
_OUTLIERS = "has outliers"
# Rounding in the barycentric form cannot move a pole with this damping ratio across the axis.
_SAFE_DAMPING = 1e-7
_KEPT = (
    1e-4  # a given pole that is stored within this share of itself is as near as any measurement places it
)


class Ending(NamedTuple):
    status: Status
    reason: str
    noise: float = math.nan


def ending(samples: Samples, evidence: Evidence, errors: Errors, can_delay: bool) -> Ending:
    """The status, should the fit miss its tolerance, and the noise."""
    found = _ending(samples, evidence, errors)
    far_off = evidence.objective.spectrum.share_of(errors.rms_error) > LIMITS["large_error"][0]
    wanting = can_delay and (found.status is Status.MAX_TERMS or (far_off and found.status is Status.STALLED))
    return found._replace(reason=f"{note_on_delay(evidence.objective, wanting)} {found.reason}".strip())


def _ending(samples: Samples, evidence: Evidence, errors: Errors) -> Ending:
    objective = evidence.objective
    if not math.isfinite(errors.max_error):
        return Ending(Status.STALLED, "The model overflows at a sample.")
    found, cap = _structure(evidence), objective.request.cap
    scarce = len(objective.spectrum.frequencies) < FEWEST or evidence.share > LIMITS["few_samples"][0]
    if not (found or scarce):
        kind = ", which grows with the response" if objective.noise.grows else ""
        level = errors.rms_error / math.sqrt(1 - evidence.share)
        return Ending(Status.NOISE_FLOOR, f"What is left of the error is noise{kind}.", level)
    if errors.relative_error <= objective.request.rtol:
        return Ending(Status.CONVERGED, "")
    if errors.relative_error < _ROUNDING or objective.meets(evidence.model):
        return Ending(Status.STALLED, "The error is down to rounding.")

    if objective.problem.given:
        left = f"The residual {found}" if found else "There are too few samples to tell noise from misfit"
        return _stalled(
            evidence, errors, found, f"{left}, and the poles were given, so none was added or moved."
        )
    capped = bool(found) and evidence.model.order >= objective.most - 1
    far_off = objective.spectrum.share_of(errors.rms_error) > LIMITS["large_error"][0]
    turns = _turns(objective.values) if far_off or capped else 0.0
    if turns < -3 and objective.request.stable:
        cause = (
            "the delay may be too long" if objective.spectrum.delay.any() else "the data may need conjugating"
        )
        return Ending(Status.STALLED, f"The phase advances, as in no stable causal system: {cause}.")
    if 2 * turns > cap > FEWEST:  # a delay takes two poles a turn at the least, and three are safe
        advice = f"try max_terms={_rounded_up(max(3 * turns, 2 * (cap + 1)))}"
        return Ending(
            Status.MAX_TERMS, f"A delay of about {turns:.0f} turns of phase needs more poles: {advice}."
        )
    if (objective.most < cap and capped) or (scarce and not capped):
        return Ending(
            Status.STALLED, "There are too few samples for more poles, or to tell noise from misfit."
        )
    if capped:
        advice = f"{'degree' if objective.request.fill else 'max_terms'}={_rounded_up(2 * (cap + 1))}"
        advice += " (degree is a cap too)" if objective.request.modal else ""
        return Ending(
            Status.MAX_TERMS, f"The cap on the order came while the error was more than noise: try {advice}."
        )
    if _is_lopsided(samples, evidence):
        return Ending(
            Status.STALLED, "Values at -s are not the conjugates of those at s, as a real model's are."
        )

    if found == _OUTLIERS:
        reason = "A few samples are far off, and were set aside as outliers."
    elif acausality(evidence) > noise.NOISE_LIKE:
        cause = "a delay that is too long" if objective.spectrum.delay.any() else "drift"
        reason = (
            f"Only unstable poles fit what is left: that part is unstable or not causal, as with {cause}."
        )
    elif objective.request.modal:
        reason = "What is left is not noise, but no further pole pays as a mode."
    else:
        reason = f"More poles do not help, yet the residual {found}: coloured noise or a systematic error."
    return _stalled(evidence, errors, found, reason)


def _stalled(evidence: Evidence, errors: Errors, found: str, reason: str) -> Ending:
    """What jumps from sample to sample is noise, unless so little that the smooth part could cause it."""
    rough = noise.even(evidence.errors * evidence.objective.noise.trust).rough / math.sqrt(
        noise.power_of(evidence.errors).mean()
    )
    return Ending(
        Status.STALLED, reason, rough * errors.rms_error if rough > 1 / 4 or found == _OUTLIERS else math.nan
    )


def broken_constraint(objective: Objective, model: Model, stored: Barycentric) -> str:
    """What was asked for and does not hold of the `stored` form of the model, or ""."""
    request, spectrum = objective.request, objective.spectrum
    if request.form.vanishes and not len(model.poles) and spectrum.at_zero.any():
        return "Without a pole, no model has the value at zero and vanishes at infinity."
    at_risk = request.stable and (-model.poles.real < _SAFE_DAMPING * np.abs(model.poles)).any()
    if at_risk and not (stored.poles().real < 0).all():
        return "Rounding has moved a pole out of the left half-plane."
    if request.form.real and stored.poles().imag.any():
        return "Rounding has made real poles complex."
    if objective.problem.given:
        given, kept = objective.given_poles, stored.poles() * spectrum.units[0]
        moved = np.abs(given[:, None] - kept).min(axis=1, initial=np.inf)
        made_complex = np.count_nonzero(kept.imag > 0) > np.count_nonzero(given.imag)
        if made_complex or (moved > _KEPT * np.maximum(np.abs(given), spectrum.lowest)).any():
            return (
                "The given poles lie too close together or too far out to be stored: rounding has moved them."
            )
    return ""


def acausality(evidence: Evidence) -> float:
    """Up to 1: how far beyond chance the residual is of a kind that only unstable poles could fit."""
    objective, count = evidence.objective, evidence.errors.shape[1]
    if not objective.request.stable or count < 2 * FEWEST:
        return 0.0
    errors = evidence.errors * (objective.noise.trust * objective.noise.level)
    return -noise.causality(errors) - 2 / math.sqrt(count)


def _structure(evidence: Evidence) -> str:
    """What sets the residual apart from independent noise, or ""."""
    objective, count = evidence.objective, evidence.errors.shape[1]
    found = objective.noise
    if np.any(found.is_outlier):
        return _OUTLIERS
    if count < FEWEST:
        return ""
    errors = evidence.errors * found.level
    # Fitting itself correlates the residual, by about the share of the data that it takes.
    chance = OUTLIER / math.sqrt(count * found.components) + evidence.share
    limit = min(chance, max(_PLAINLY_CORRELATED, 2 / math.sqrt(count)))
    if len(found.taps) > 1 or np.abs(noise.correlations(errors, 4)[1:]).max() > limit:
        return "is correlated"
    pair = (
        2 * objective.chance_gain() * float(noise.power_of(errors).sum()) / objective.freedom(evidence.model)
    )
    drifts = objective.problem.real and largest_miss(evidence)[0] > LIMITS["drift"][0]
    return "has a bump" if drifts or coherent_energy(errors).max() > 2 * pair else ""


def _turns(values: np.ndarray) -> float:
    """The turns of phase that the (K, M) data loses across the band, if it does so steadily."""
    steps = np.unwrap(np.angle((values[:, 1:] * values[:, :-1].conj()).sum(axis=0)))
    if len(steps) < FEWEST or np.abs(np.diff(steps)).max() > 1:
        return 0.0
    return float(-steps.sum() / (2 * np.pi))


def _rounded_up(count: float) -> int:
    return 10 * math.ceil(count / 10)


def _is_lopsided(samples: Samples, evidence: Evidence) -> bool:
    """Whether the errors at s and −s are smooth and opposite, so that no real model can mend them."""
    omega, twins = samples.z.imag, repeats(evidence.objective.spectrum.omega)
    if not omega.min() < 0 < omega.max() or len(twins) < FEWEST:
        return False
    clash = np.ascontiguousarray(evidence.errors[:, twins] - evidence.errors[:, twins + 1])
    return bool(
        noise.power_of(clash).sum() > noise.power_of(evidence.errors).sum() and noise.even(clash).is_misfit
    )
