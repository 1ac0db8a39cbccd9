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
from .activity import matrices_of
from .fixed_poles import CLOSE_ENOUGH
from .limits import Limit
from .posing import Posed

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
    parameter: str,
    max_order: int,
    refit: Callable[[int], PoleResidue],
) -> Enforced:
    """The best passive model that is found from the plain fit `start`, for data that `check_data` passed.

    `refit(order)` gives a plain fit of at most that order. It is called at most once, and only if `max_order`
    leaves no room for more poles. `guards` are frequencies without samples, and one over how far from the
    plain fit the model may be at each.
    """
    omega, weights, h = matrices_of(samples)

    def rms(values: np.ndarray) -> float:
        """Weighted, over all entries like a fit's `rms_error`."""
        unit = unit_for(samples.size)
        return float(np.linalg.norm((values.T * (weights * unit)).ravel())) / math.sqrt(h.size) / unit

    def error(model: Barycentric) -> float:
        return measure(model, samples).rms_error

    def margin(model: Barycentric) -> float:
        return _MARGIN * max(error(model), _NEGLIGIBLE * rms(h)) / weights.max()

    plain = Barycentric(*barycentric_terms(start, top=omega[-1] or None))
    limit = Limit(parameter == "S")
    plain_error, forced = error(plain), rms(limit.excess(h).over)
    # The least error to hope for. The data's own excess would count its noise twice.
    excess = rms(limit.excess(plain(1j * omega).reshape(h.shape)).over)
    goal = max(math.hypot(plain_error, excess), _NEGLIGIBLE * rms(h))
    asymmetry = rms(h - h.swapaxes(1, 2)) / 2

    def guarded(slope: np.ndarray | None) -> Barycentric:
        """The guards are made-up samples. Their weight must match the error, known only afterwards."""
        left_out, expected = asymmetry if asymmetry <= goal else None, goal
        z, closeness = 1j * guards[0], guards[1]
        held = plain(z).reshape(len(z), *h.shape[1:])
        held = (held - limit.excess(held).matrices()).reshape(len(z), h[0].size)
        tried = []
        for _ in range(_GUARDED_ROUNDS):
            made_up = Samples(z, held, None, 2 * closeness * expected * math.sqrt(h.size), samples.shape)
            posed = Posed(start, samples, made_up, limit, slope, left_out, _ROUNDING * rms(h))
            model = posed.solved(goal, max_order, refit)
            excess = float(np.linalg.norm((model(z).reshape(held.shape) - held) * closeness[:, None])) ** 2
            tried.append((math.log(error(model) + _NEGLIGIBLE * rms(h)) * 2 + penalty(excess), model))
            if excess <= 1:
                break
            expected = max(error(model), 2 * expected)
        return min(tried, key=lambda one: one[0])[1]

    plain = _symmetrised(plain) if asymmetry <= goal else plain
    bar = math.sqrt(1 + CLOSE_ENOUGH) * max(error(plain), _ROUNDING * rms(h))
    model, certified = _certified(plain, parameter, margin(plain), lambda shrunk: error(shrunk) <= bar)
    changed = not certified
    if changed:
        found = []
        for slope in _slopes(start, limit):
            found.append(guarded(slope))
            if error(found[-1]) <= _NEAR_GOAL * goal:
                break
        model = min(found, key=error)
        # The mean of a passive model and its transpose is passive.
        model = _symmetrised(model) if asymmetry <= max(goal, error(model)) else model
        model, certified = _certified(model, parameter, margin(model), lambda _: True)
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


def _symmetrised(model: Barycentric) -> Barycentric:
    f = model.support_values
    return (
        Barycentric(model.support_points, (f + f.swapaxes(1, -1)) / 2, model.weights) if f.ndim > 2 else model
    )


def _certified(
    model: Barycentric, parameter: str, margin: float, affordable: Callable[[Barycentric], bool]
) -> tuple[Barycentric, bool]:
    """The model, shrunk if need be until it passes the test without the help of its tolerance.

    S is divided by its peak, and Z or Y gains a resistance or conductance, each with a margin.
    """
    test = model.passivity(parameter)
    for tries in range(_SHRINKS):
        room = 1 - test.worst if parameter == "S" else test.worst
        # The test reports no room at all for a violation that is within its tolerance.
        if not test.stable or (test.passive and (room > 0 if tries else room >= margin / 2)):
            break
        f, change = model.support_values, max(-room, 0) + margin * 100**tries
        identity = np.eye(math.isqrt(f[0].size)).reshape(f.shape[1:])
        f = f / (1 + change) if parameter == "S" else f + change * identity
        shrunk = Barycentric(model.support_points, f, model.weights)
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
