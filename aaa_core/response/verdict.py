"""Why the search ended, and the measures that decide the fit's quality."""

import math
from typing import NamedTuple

import numpy as np

from ..barycentric import Barycentric
from ..data.quality import LIMITS
from ..data.samples import Samples
from ..fit import Status
from ..numerics.errors import Errors
from . import noise
from .constants import FAR_GUARD, MOST_LAGS, OUTLIER
from .objective import Objective
from .problem import as_complex
from .proposals import coherent_energy
from .steps import Model
from .uncertainty import Evidence

_FEWEST = 8  # samples in which structure can be told from noise
_ROUNDING = 1e-13
_UNCHANGED = 1.02  # a rise of the error by this factor is within what tests for noise can tell
_PLAINLY_CORRELATED = 0.45  # never called noise, however many terms were fitted
_OUTLIERS = "has outliers"
_OUTWARD = np.geomspace(1e-3, 1, 60)  # where the axis is searched outside the band
_AROUND = np.array([-3, -1, -0.3, 0, 0.3, 1, 3])[:, None]  # and beside a pole, in its widths


class Ending(NamedTuple):
    status: Status
    reason: str
    noise: float = math.nan


def ending(samples: Samples, objective: Objective, evidence: Evidence, errors: Errors) -> Ending:
    """The status, should the fit miss its tolerance, and the noise."""
    if not math.isfinite(errors.max_error):
        return Ending(Status.STALLED, "The model overflows at a sample.")
    found, cap = _structure(objective, evidence), objective.request.cap
    model = evidence.model
    scarce = len(objective.spectrum.frequencies) < _FEWEST or evidence.share > LIMITS["few_samples"][0]
    capped = objective.capped or (bool(found) and model.order >= objective.most - 1)
    if not (found or capped or scarce):
        kind = ", which grows with the response" if objective.noise.grows else ""
        level = errors.rms_error / math.sqrt(1 - evidence.share)
        return Ending(Status.NOISE_FLOOR, f"What is left of the error is noise{kind}.", level)
    if errors.relative_error <= objective.request.rtol:
        return Ending(Status.CONVERGED, "")
    if errors.relative_error < _ROUNDING:
        return Ending(Status.STALLED, "The error is down to rounding.")
    turns = _turns(objective.values) if _error_share(objective, errors) > 0.1 or capped else 0.0
    if 2 * turns > cap > 10:  # a delay takes two poles a turn at the least, and three are safe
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
        return Ending(
            Status.MAX_TERMS, f"The cap on the order came while the error was more than noise: try {advice}."
        )

    if _is_lopsided(samples, objective, evidence):
        return Ending(
            Status.STALLED, "Values at -s are not the conjugates of those at s, as a real model's are."
        )
    trusted = evidence.errors * objective.noise.trust
    rough = math.sqrt(noise.power_of(np.diff(trusted)).mean() / 2 / noise.power_of(evidence.errors).mean())
    if turns < -3:
        reason = "The phase advances, as in no stable causal system: the data may need conjugating."
    elif found == _OUTLIERS:
        reason = "A few samples are far off, and were set aside as outliers."
    elif _is_acausal(objective, evidence):
        reason = "Only unstable poles fit what is left: that part is unstable or not causal, as with drift."
    else:
        reason = f"More poles do not help, yet the residual {found}: coloured noise or a systematic error."
    return Ending(
        Status.STALLED, reason, rough * errors.rms_error if rough > 0.2 or found == _OUTLIERS else math.nan
    )


def after_enforcement(
    plain: Ending, objective: Objective, evidence: Evidence, errors: Errors, reason: str
) -> Ending:
    """The ending of a passive model. The `plain` one stands if passivity left the residual as it was."""
    unconstrained = math.sqrt(noise.power_of(evidence.errors).sum() / objective.spectrum.values.size)
    if len(objective.values) < len(
        objective.spectrum.values
    ):  # the combinations that were left out count too
        left_out = objective.spectrum.values - objective.mixing.T @ objective.values
        unconstrained = math.hypot(
            unconstrained, np.linalg.norm(left_out * objective.spectrum.weights) / left_out.size**0.5
        )
    _, f_unit, u_unit = objective.spectrum.units
    if plain.status is Status.MAX_TERMS or errors.rms_error * f_unit * u_unit <= _UNCHANGED * unconstrained:
        return plain._replace(reason=f"{plain.reason} {reason}".strip())
    return Ending(Status.STALLED, reason or "No closer model that was found is passive.")


def measures(
    objective: Objective, evidence: Evidence, constrained: Barycentric | None, errors: Errors, is_noise: bool
) -> dict[str, float]:
    """A measure of each concern, for `grade`. A `constrained` model differs from the search's own."""
    spectrum, error = objective.spectrum, _error_share(objective, errors)
    inside, outside = _peaks(objective, evidence.model, constrained)
    unknowns = evidence.share * 2 * len(spectrum.omega)
    power = noise.power_of(evidence.errors)
    trusted = math.sqrt(np.sum(power * ~objective.noise.is_outlier) / (power.sum() or 1.0))
    return {
        # The model averages noise out and ignores outliers, so what they add to the error counts half.
        "large_error": error * (0.5 if is_noise else max(trusted, 0.5)),
        # A peak that exact data implies is real, though nobody measured it.
        "spike": min(inside, LIMITS["spike"][1])
        if errors.relative_error <= objective.request.rtol
        else inside,
        "unbounded": outside if objective.request.bounded else 0.0,
        # Within the tolerance, or a millionth, the ratio of two errors no longer matters.
        "overfit": evidence.optimism * min(1, error / max(objective.request.rtol, 1e-6)),
        "few_samples": min(unknowns / max(spectrum.equations - 4, 0.1), 1),
        "outliers": float(np.mean(objective.noise.is_outlier)),
        "unstable": error > 0.01 and _is_acausal(objective, evidence),
    }


def _structure(objective: Objective, evidence: Evidence) -> str:
    """What sets the residual apart from independent noise, or ""."""
    found, count = objective.noise, evidence.errors.shape[1]
    if np.any(found.is_outlier):
        return _OUTLIERS
    if count < _FEWEST:
        return ""
    errors = evidence.errors * found.level
    # Fitting itself correlates the residual, by about the share of the data that it takes.
    chance = OUTLIER / math.sqrt(count * found.components) + evidence.share
    limit = min(chance, max(_PLAINLY_CORRELATED, 2 / math.sqrt(count)))
    if len(found.taps) > 1 or np.abs(noise.correlations(errors, 4)[1:]).max() > limit:
        return "is correlated"
    worth = (
        2 * objective.chance_gain() * float(noise.power_of(errors).sum()) / objective.freedom(evidence.model)
    )
    return "has a bump" if coherent_energy(errors).max() > 2 * worth else ""


def _error_share(objective: Objective, errors: Errors) -> float:
    """The RMS error over the data's RMS."""
    spectrum = objective.spectrum
    error = errors.rms_error * spectrum.units[1] * spectrum.units[2]
    return error and error / (spectrum.rms or 1e-300)


def _peaks(objective: Objective, model: Model, constrained: Barycentric | None) -> tuple[float, float]:
    """The model's largest modulus inside the band and outside it, over that of the samples that it trusts."""
    spectrum = objective.spectrum
    omega, poles = spectrum.frequencies, model.poles
    low, top = omega[0], omega[-1]
    near_poles = np.abs(poles.imag + _AROUND * poles.real).ravel()
    # Between samples a model can only stray near a pole.
    gaps = np.flatnonzero(
        np.bincount(omega.searchsorted(near_poles[(low < near_poles) & (near_poles < top)]))
    )
    between = omega[gaps] - np.multiply.outer([0.15, 0.5, 0.85], omega[gaps] - omega[gaps - 1])
    at = np.concatenate(
        [near_poles, between.ravel(), top * (1 + (FAR_GUARD - 1) * _OUTWARD), low * (1 - _OUTWARD)]
    )
    if constrained is None:
        # A term in s is growth that the data showed, and the steps follow it only as far as the guards go.
        values = as_complex(objective.steps.evaluate(objective.problem._replace(omega=at), model))
        moduli = np.abs(objective.mixing.T @ values + spectrum.offset[:, None]).max(axis=0)
    else:
        at = at[at <= FAR_GUARD * top] if model.slope else at
        moduli = (
            np.abs(constrained(1j * at / spectrum.units[0]).reshape(len(at), -1)).max(axis=1)
            * spectrum.units[1]
        )
    data = np.abs(spectrum.values + spectrum.offset[:, None]).max(axis=0)
    size = float((data * ~objective.noise.is_outlier).max()) or 1e-300
    inside = (low <= at) & (at <= top)
    return float(moduli[inside].max(initial=0)) / size, float(moduli[~inside].max(initial=0)) / size


def _is_acausal(objective: Objective, evidence: Evidence) -> bool:
    errors = evidence.errors * (objective.noise.trust * objective.noise.level)
    count = errors.shape[1]
    if not objective.request.stable or count < 2 * _FEWEST:
        return False
    return noise.causality(noise.correlations(errors, min(count // 2, 8 * MOST_LAGS))) < -0.3 - 2 / math.sqrt(
        count
    )


def _turns(values: np.ndarray) -> float:
    """The turns of phase that the (K, M) data loses across the band, if it does so steadily."""
    steps = np.unwrap(np.angle((values[:, 1:] * values[:, :-1].conj()).sum(axis=0)))
    if len(steps) < _FEWEST or np.abs(np.diff(steps)).max() > 1:
        return 0.0
    return float(-steps.sum() / (2 * np.pi))


def _rounded_up(count: float) -> int:
    step = 10 ** max(len(str(int(count))) - 2, 1)
    return step * math.ceil(count / step)


def _is_lopsided(samples: Samples, objective: Objective, evidence: Evidence) -> bool:
    """Whether the errors at s and −s are smooth and opposite, so that no real model can mend them."""
    omega = samples.z.imag
    twins = np.flatnonzero(np.diff(objective.spectrum.omega) <= 1e-12 * objective.spectrum.omega[1:])
    if not omega.min() < 0 < omega.max() or len(twins) < _FEWEST:
        return False
    clash = np.sqrt(noise.power_of(evidence.errors[:, twins] - evidence.errors[:, twins + 1]))
    return bool(
        clash @ clash > noise.power_of(evidence.errors).sum() and clash[1:] @ clash[:-1] > 0.9 * clash @ clash
    )
