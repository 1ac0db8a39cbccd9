"""From a plain fit to a barycentric model that is certified passive as it will be stored."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...barycentric import Barycentric
from ...data.measure import measure
from ...data.samples import Samples
from ...forms import PoleResidue
from ...forms.conversion import barycentric_terms
from ...numerics.scaling import unit_for
from ..steps.prior import penalty
from .activity import entry_weights_of, matrices_of
from .fixed_poles import CLOSE_ENOUGH
from .limits import Limit
from .pins import Pins
from .posing import Posed
from .problem import exactly_real

# As shares of the data's RMS: an error that the solvers do not resolve, and one not worth more poles.
_ROUNDING, _NEGLIGIBLE = 1e-10, 1e-9
# A model is kept inside the limit by this share of its error, so that a reader's rounding leaves it passive.
_MARGIN = 1e-3
_SHRINKS = 4
_GUARDED_ROUNDS = 3
# Within this factor of the least error to hope for, a model keeps its term in s.
_NEAR_GOAL = 1.25


class Enforced(NamedTuple):
    """A model to store, and what to say about it."""

    model: Barycentric
    certified: bool  # whether it passes the passivity test
    changed: bool  # False if it is the plain fit, at most symmetrised and shrunk within its error
    costly: bool  # whether passivity raised the error by more than tests for noise can tell
    reason: str  # what passivity cost and how much of that the data forces; empty if nothing


def enforce(
    start: PoleResidue,
    samples: Samples,
    guards: tuple[np.ndarray, np.ndarray],
    pins: Pins,
    max_order: int,
    refit: Callable[[int], PoleResidue],
    keep_poles: bool,
) -> Enforced:
    """The best passive model that is found from the plain fit `start`, for data that `check_data` passed.

    `refit(order)` gives a plain fit of at most that order. It is called at most once, and only if `max_order`
    leaves no room for more poles. `guards` are frequencies without samples, and one over how far from the
    plain fit the model may be at each. With `keep_poles`, none is moved or added.
    """
    omega, weights, h = matrices_of(samples)
    limit, (by_entry, typical) = pins.limit, entry_weights_of(samples)
    weights = weights * typical

    def rms(values: np.ndarray) -> float:
        """Weighted, over all entries like a fit's `rms_error`."""
        unit, values = unit_for(samples.size), values * by_entry
        return float(np.linalg.norm((values.T * (weights * unit)).ravel())) / math.sqrt(h.size) / unit

    def distance(values: np.ndarray) -> float:
        """The least weighted RMS change that could make these matrices passive."""
        return rms(limit.excess(values).matrices() * (by_entry.min() / by_entry))

    def error(model: Barycentric) -> float:
        return measure(model, samples).rms_error

    def margin(model: Barycentric) -> float:
        return _MARGIN * max(error(model), _NEGLIGIBLE * rms(h)) / weights.max()

    lowest = omega[omega > 0].min(initial=omega[-1])
    plain = pins.stored(*barycentric_terms(start, omega[-1] or None, pins.at_zero is not None, lowest))
    plain_error, forced = error(plain), distance(h)
    # The least error to hope for. The data's own excess would count its noise twice.
    excess = distance(plain(1j * omega).reshape(h.shape))
    goal = max(math.hypot(plain_error, excess), _NEGLIGIBLE * rms(h))
    asymmetry = rms(h - h.swapaxes(1, 2)) / 2 if pins.symmetric else math.inf

    def guarded(slope: np.ndarray | None) -> Barycentric:
        """The guards are made-up samples. Their weight must match the error, known only afterwards."""
        left_out, expected = asymmetry if asymmetry <= goal else None, goal
        z, closeness = 1j * guards[0], guards[1]
        held = plain(z).reshape(len(z), *h.shape[1:])
        held = (held - limit.excess(held).matrices()).reshape(len(z), h[0].size)
        tried = []
        for _ in range(_GUARDED_ROUNDS):
            made_up = Samples(z, held, None, 2 * closeness * expected * math.sqrt(h.size), samples.shape)
            posed = Posed(start, samples, made_up, pins, slope, left_out, _ROUNDING * rms(h), keep_poles)
            model = posed.solved(goal, max_order, refit)
            strayed = (model(z).reshape(held.shape) - held) * by_entry.ravel() * typical
            excess = float(np.linalg.norm(strayed * closeness[:, None])) ** 2
            tried.append((math.log(error(model) + _NEGLIGIBLE * rms(h)) * 2 + penalty(excess), model))
            if excess <= 1:
                break
            expected = max(error(model), 2 * expected)
        return min(tried, key=lambda one: one[0])[1]

    # Beside a pin, or a kept pole that is all but on the axis, only rounding decides the sign.
    strict = not (pins.on_limit or keep_poles)
    plain = _symmetrised(plain, pins) if asymmetry <= goal else plain
    bar = math.sqrt(1 + CLOSE_ENOUGH) * max(error(plain), _ROUNDING * rms(h))
    model, certified = _certified(plain, pins, margin(plain), strict, lambda shrunk: error(shrunk) <= bar)
    changed = not certified
    if changed:
        found = []
        for slope in _slopes(start, limit):
            found.append(guarded(slope))
            if error(found[-1]) <= _NEAR_GOAL * goal:
                break
        model = min(found, key=error)
        # The mean of a passive model and its transpose is passive.
        model = _symmetrised(model, pins) if asymmetry <= max(goal, error(model)) else model
        model, certified = _certified(model, pins, margin(model), strict, lambda _: True)
    reason = _reason(certified, plain_error, error(model), forced, rms(h))
    return Enforced(model, certified, changed, error(model) > (1 + CLOSE_ENOUGH) * plain_error, reason)


def _slopes(start: PoleResidue, limit: Limit) -> list[np.ndarray | None]:
    """The terms in s to try: the plain fit's if that can be made passive, and then none.

    In S such a term is never passive. In Z or Y it must be symmetric and semidefinite.
    """
    if limit.scattering or len(start.polynomial) < 2:
        return [None]
    slope = start.polynomial[1].reshape(math.isqrt(start.polynomial[1].size), -1)
    levels, vectors = np.linalg.eigh((slope + slope.T) / 2)
    return [(vectors * np.maximum(levels, 0)) @ vectors.T, None] if levels[-1] > 0 else [None]


def _symmetrised(model: Barycentric, pins: Pins) -> Barycentric:
    f = model.support_values
    return (
        pins.stored(model.support_points, (f + f.swapaxes(1, -1)) / 2, model.weights) if f.ndim > 2 else model
    )


def _certified(
    model: Barycentric, pins: Pins, margin: float, strict: bool, affordable: Callable[[Barycentric], bool]
) -> tuple[Barycentric, bool]:
    """The model, shrunk if need be until it passes the test: if `strict`, without its tolerance.

    S is divided by its peak, and Z or Y gains a resistance or conductance, each with a margin.
    With pins, that change fades out toward each.
    """
    parameter, z, poles = "S" if pins.limit.scattering else "Z", model.support_points, model.poles()
    poles = poles[poles.imag >= 0]
    anchor = exactly_real(lambda s: pins.anchor(poles, s), z).reshape(model.support_values.shape)
    test = model.passivity(parameter)
    for tries in range(_SHRINKS):
        room = 1 - test.worst if parameter == "S" else test.worst
        # The test reports no room at all for a violation that is within its tolerance.
        enough = (room > 0 or not strict) if tries else room >= margin / 2
        if not test.stable or (test.passive and enough):
            break
        f, share = model.support_values, pins.share_for(model, poles, test) + margin * 100**tries
        shrunk = pins.stored(z, pins.mixed(f, anchor, share), model.weights)
        if not affordable(shrunk):
            return model, False
        model, test = shrunk, shrunk.passivity(parameter)
    return model, test.passive


def _reason(certified: bool, plain_error: float, error: float, forced: float, data: float) -> str:
    if not certified:
        return "No model could be certified as passive."
    sentences = []
    if error > max(math.sqrt(1 + 5 * CLOSE_ENOUGH) * plain_error, _NEGLIGIBLE * data):
        sentences.append(f"Passivity raises the RMS error from {plain_error:.2g} to {error:.2g}.")
    if forced > _NEGLIGIBLE * data:
        share = forced / max(error, forced)
        sentences.append(
            f"The data is slightly active, which forces an RMS error of {forced:.2g} on any passive model: "
            f"{f'{share:.0%}' if share >= 0.01 else 'under 1%'} of this one's."
        )
    return " ".join(sentences)
