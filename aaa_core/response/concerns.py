"""The measures that decide a response's quality: at the samples, between and beyond them, and by entry."""

import math

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import residual
from ..data.quality import LIMITS
from ..data.samples import Samples
from ..modal.selection import ringing
from ..modal.standing import standing
from ..modal.terms import systematic_energy
from ..numerics.errors import Errors, relative_to
from .drift import largest_miss
from .noise import NOISE_LIKE, causality, power_of
from .problem import FAINTEST_ENTRY, Spectrum
from .steps.model import TINY
from .steps.prior import REACH
from .uncertainty import Evidence
from .verdict import acausality

# Below this share of the data, it no longer matters how many times larger the error is elsewhere.
_NEGLIGIBLE = 1e-6
# Below this share of the data, a part that no stable model can fit is routine.
_ROUTINE = 0.01
# The model may be off by this many of its standard deviations, which hold only for the poles that it has.
_DEVIATIONS = 6.0
# A resonance shows how narrow the system's modes can be if its peak is this share of the largest sample.
_VISIBLE = 0.05
# A model that imitates a mode's tails more closely than this share imitates its peak too.
_IMITATED = 0.02
_HIGHEST_VIBRATION = 1e6  # hertz
_TRY_MODAL = "For the modes of a structure, use modal=True (--modal)."
_STRETCHES = 6  # of the band, each of which a modal fit must explain
_MOST_NAMED = 3  # modes in one sentence of advice
_AROUND = np.array([-3, -1, -1 / 3, 0, 1 / 3, 1, 3])[
    :, None
]  # where a peak is sought beside a pole, in its widths
_ACROSS = np.array([1 / 4, 1 / 2, 3 / 4])[:, None]  # and in a gap


def concerns(
    samples: Samples,
    evidence: Evidence,
    stored: Barycentric,
    errors: Errors,
    is_noise: bool,
    exact: bool,
    constrained: bool,
) -> tuple[dict[str, float], str]:
    """A measure of each concern of the `stored` model, and advice on those that have a place.

    The model is that of the `evidence`. If it is `constrained`, only their poles are the same.
    """
    objective = evidence.objective
    spectrum, request = objective.spectrum, objective.request
    error, converged = spectrum.share_of(errors.rms_error), errors.relative_error <= request.rtol
    power = power_of(evidence.errors)
    trusted = math.sqrt(np.sum(power * ~objective.noise.is_outlier) / (power.sum() or 1.0))
    # A stable model takes the causal part of any small error with it, so there only plain acausality counts.
    suspicious = NOISE_LIKE if error > LIMITS["large_error"][0] else 1 - NOISE_LIKE
    measures = _data_concerns(evidence) | {
        "unstable": error > _ROUTINE and acausality(evidence) > suspicious,
        # The model averages noise out and ignores outliers, so what they add to the error counts half.
        "large_error": error * (0.5 if is_noise else max(trusted, 0.5)),
        "overfit": evidence.optimism * min(1, error / max(request.rtol, _NEGLIGIBLE)),
    }
    if exact:  # whatever the data's own function does elsewhere is right
        return measures, ""

    inside, outside = _places(evidence)
    at = np.append(inside, outside)
    if constrained:
        values = stored(1j * at / spectrum.units[0]).reshape(len(at), -1)
        values = (values * spectrum.entry_weights).T * spectrum.units[1]
    else:  # the same, but quicker
        values = objective.mixing.T @ objective.at(at, evidence.model) + spectrum.offset[:, None]
    spike, unbounded = _peaks(evidence, np.abs(values).max(axis=0), inside, outside)
    # Where only noise is left, the model's deviations say whether the samples support a peak.
    measures["spike"] = 0.0 if is_noise and request.bounded else spike
    measures["unbounded"] = unbounded if request.bounded else 0.0
    advice = [_TRY_MODAL] if not (is_noise or converged) and _may_want_modes(evidence) else []
    if request.form.real:
        measures["drift"], where = largest_miss(evidence)
        if measures["drift"] > LIMITS["drift"][0]:
            miss = f"{measures['drift']:.1%} at {spectrum.hertz(where):.3g} Hz"
            advice = [f"Real poles miss the spectrum by {miss}, which is more than its noise."]
    if not measures["large_error"] <= LIMITS["large_error"][0]:  # which the advice below would not mend
        return measures, " ".join(advice)
    measures["undersampled"], where = _doubt_between(evidence, values[:, : len(inside)], inside)
    measures["weak_entry"], entry = (0.0, ()) if converged else _worst_entry(samples, stored)

    if measures["weak_entry"] > LIMITS["weak_entry"][0]:
        name = f"[{', '.join(map(str, entry))}]"
        if len(entry) == 2 and len(set(samples.shape)) == 1:
            name += f" (a network's S{entry[0] + 1}{entry[1] + 1})"
        remedy = "raise its entry_weights, or fit it alone"
        advice.append(f"The entry {name} is {measures['weak_entry']:.0%} off: if it matters, {remedy}.")
    if measures["undersampled"] > LIMITS["undersampled"][0]:
        advice.append(_measure_more(spectrum, where))
    return measures, " ".join(advice)


def modal_concerns(evidence: Evidence, statistics: np.ndarray, capped: bool) -> tuple[dict[str, float], str]:
    """The same for a fit whose purpose is the modes. `statistics` has a row for each of the model's poles."""
    objective, terms, model = evidence.objective, evidence.terms, evidence.model
    spectrum, modes = objective.spectrum, np.flatnonzero(statistics[:, 2])
    # No sample counts for more than one that the model misses wholly.
    relative = evidence.errors / np.sqrt(np.maximum(spectrum.envelope, power_of(evidence.errors)))
    parts = np.array_split(relative * terms.trust, min(_STRETCHES, len(terms.omega)), axis=1)
    unexplained = [math.sqrt(systematic_energy(part) / part.shape[1]) for part in parts]
    misfits = np.array([standing(terms, np.array([mode])).misfit for mode in modes])
    blurred = misfits > LIMITS["blurred_mode"][0]
    size = math.sqrt(power_of(objective.values).max())
    hidden, where = _hidden_mode(evidence, size, statistics[:, 2] > 0)
    measures = _data_concerns(evidence) | {
        "unstable": bool(blurred.any()) and objective.request.stable and causality(relative) < -NOISE_LIKE,
        "no_mode": not len(modes),
        "missed_mode": 1.0 if capped else max(unexplained),
        "blurred_mode": float(misfits.max(initial=0)),
        "undersampled": relative_to(hidden, size),
    }
    advice = [_measure_more(spectrum, where)] if measures["undersampled"] > LIMITS["undersampled"][0] else []
    if max(unexplained) > LIMITS["missed_mode"][0]:
        worst = spectrum.hertz(np.array_split(terms.omega, len(parts))[np.argmax(unexplained)])
        advice.append(f"From {worst[0]:.3g} to {worst[-1]:.3g} Hz the modes explain little of the response.")
    if blurred.any():
        hertz = spectrum.hertz(np.sort(np.abs(model.poles[modes[blurred]])))
        named = ", ".join(f"{value:.4g}" for value in hertz[:_MOST_NAMED])
        more = f" and {len(hertz) - _MOST_NAMED} more" if len(hertz) > _MOST_NAMED else ""
        advice.append(f"No single mode matches the peak at {named} Hz{more}: doubt its damping and shape.")
    return measures, " ".join(advice)


def _may_want_modes(evidence: Evidence) -> bool:
    """Whether a fit has spent most of its cap on resonances, in a band in which structures are tested."""
    spectrum, request = evidence.objective.spectrum, evidence.objective.request
    top = spectrum.hertz(spectrum.omega[-1])
    return (
        2 * evidence.model.order > request.cap
        and top < _HIGHEST_VIBRATION
        and bool(ringing(evidence.terms).any())
    )


def _data_concerns(evidence: Evidence) -> dict[str, float]:
    """Those that hold whatever a fit is for."""
    spectrum = evidence.objective.spectrum
    return {
        "few_samples": min(evidence.share * 2 * len(spectrum.omega) / max(spectrum.equations - 4, TINY), 1),
        "outliers": float(np.mean(evidence.objective.noise.is_outlier)),
    }


def _measure_more(spectrum: Spectrum, omega: float) -> str:
    hertz = spectrum.hertz(omega)
    return f"The samples leave the response open near {hertz:.3g} Hz: measure more densely there."


def _places(evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """Where the model could stray, in the band and outside: near its poles, in the widest gap, at guards."""
    objective, poles = evidence.objective, evidence.model.poles
    omega = objective.spectrum.frequencies
    near = np.abs(poles.imag + _AROUND * poles.real).ravel()
    within = (omega[0] < near) & (near < omega[-1])
    gaps = np.unique(np.append(omega.searchsorted(near[within]), np.diff(omega, prepend=omega[0]).argmax()))
    between = omega[gaps] - _ACROSS * (omega[gaps] - omega[np.maximum(gaps - 1, 0)])
    outside = np.append(near[~within], objective.prior.guards)
    outside = outside[(outside < omega[0]) | (outside > omega[-1])]
    # A term in s is growth that the data showed.
    return np.append(near[within], between), outside[
        outside <= REACH * omega[-1]
    ] if evidence.model.slope else outside


def _peaks(
    evidence: Evidence, moduli: np.ndarray, inside: np.ndarray, outside: np.ndarray
) -> tuple[float, float]:
    """The largest of the `moduli` in the band and outside it, over that of the samples that are trusted."""
    objective, spectrum = evidence.objective, evidence.objective.spectrum
    # Data that grows toward DC may go on doing so.
    beyond = moduli[len(inside) :] * np.minimum(outside / spectrum.lowest, 1) ** objective.prior.growth
    data = np.abs(spectrum.unpinned).max(axis=0)
    size = float((data * ~objective.noise.is_outlier).max()) + TINY
    return float(moduli[: len(inside)].max()) / size, float(beyond.max(initial=0)) / size


def _doubt_between(evidence: Evidence, values: np.ndarray, inside: np.ndarray) -> tuple[float, float]:
    """How far the response could be from the model's `values` between samples, over its peak, and where."""
    size = math.sqrt(power_of(evidence.objective.values).max())
    deviations = _DEVIATIONS * evidence.deviations(inside)
    doubt, where = max((deviations.max(), inside[deviations.argmax()]), _hidden_mode(evidence, size))
    return relative_to(float(doubt), max(size, math.sqrt(power_of(values).max()))), float(where)


def _hidden_mode(evidence: Evidence, size: float, among: np.ndarray | bool = True) -> tuple[float, float]:
    """The tallest mode like the model's narrowest that could hide in a gap, and the middle of that gap.

    It hides if the part of its tails that the model cannot imitate is too weak to pay for a pair of poles.
    """
    objective, model = evidence.objective, evidence.model
    omega, widths = objective.spectrum.frequencies, np.abs(model.poles.real)
    seen = among & (omega[0] < model.poles.imag) & (model.poles.imag < omega[-1])
    seen &= np.sqrt(power_of(model.residues)) > _VISIBLE * size * widths
    if not seen.any():
        return 0.0, 0.0
    middles = (omega[1:] + omega[:-1]) / 2
    width = np.maximum((widths / np.abs(model.poles))[seen].min() * middles, widths[seen].min())
    gap = (np.diff(omega) / width).argmax()
    if omega[gap + 1] - omega[gap] < 4 * width[gap]:  # the samples at its ends would be on the peak
        return 0.0, 0.0
    pole, s = complex(-width[gap], middles[gap]), 1j * objective.spectrum.omega
    upper, lower = width[gap] / (s - pole), width[gap] / (s - pole.conjugate())
    left = objective.unmatched(model, np.array([upper + lower, 1j * (upper - lower)]))
    weakest = max(
        np.linalg.svd(left, compute_uv=False)[-1],
        _IMITATED * np.linalg.norm(upper * objective.problem.weights),
    )
    pair = 2 * objective.chance_gain() * evidence.variance / objective.noise.components
    return math.sqrt(pair) / (weakest + TINY), middles[gap]


def _worst_entry(samples: Samples, stored: Barycentric) -> tuple[float, tuple[int, ...]]:
    """The largest systematic error of one component, over that component's own size, and its index."""
    if samples.f.shape[1] == 1:
        return 0.0, ()
    order = np.argsort(np.abs(samples.z.imag), kind="stable")
    errors = residual(stored, samples)[order] / samples.size
    squares = power_of(samples.f * samples.error_factors() / samples.size)
    # Neighbours share the systematic part, and by chance a little of the noise.
    shared = np.abs(np.vecdot(errors[:-1].T, errors[1:].T)) - 2 * power_of(errors) / math.sqrt(len(errors))
    shares = np.sqrt(np.maximum(shared, 0) / (squares + TINY)) * (squares > FAINTEST_ENTRY**2 * squares.max())
    worst = int(np.nan_to_num(shares).argmax())
    return float(shares[worst]), tuple(map(int, np.unravel_index(worst, samples.shape)))
