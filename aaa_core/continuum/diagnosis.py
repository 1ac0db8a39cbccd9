"""Why a function resists approximation: a pole, a jump, growth or noise. Each is asked of the function."""

import numpy as np

from ..barycentric import Barycentric
from ..data.samples import Samples
from ..domains.sets import Disk, Round, format_point, geometry_of
from ..loop.greedy import Terms
from ..loop.noise import noise_test
from .sampler import Sampler, Values

_ZOOM = np.linspace(0, 1, 17)
_ZOOMS = 20
_COMPARED = 6  # zooms over which a continuous function's steepest change must shrink
_SHRINKS = 0.9  # to this share at least; even |x|^0.02 does


def note_growth(sampler: Sampler, values: Values) -> None:
    """Set the sampler's fault if the function has no bound toward an infinite end."""
    moduli = np.abs(values.f).max(axis=1)
    for end, last in zip(sampler.geometry.ends, (0, -1), strict=True):
        if np.isinf(end) and abs(values.t[last]) > 1e6 * sampler.scale:
            nearer = values.t * np.sign(end) <= np.sqrt(abs(values.t[last]) * sampler.scale)
            if moduli[last] > 1.5 * moduli[nearer].max(initial=0):
                sampler.fault = sampler.fault or "The function grows without bound toward infinity."


def note_pole(sampler: Sampler, model: Barycentric) -> None:
    """Set the sampler's fault if the function shares one of the model's poles in the domain."""
    domain, poles = sampler.domain, model.poles()
    for pole in poles[geometry_of(domain).holds(model, poles)][:8]:
        t = geometry_of(domain).parameter(np.array([pole]))
        shares = np.concatenate([[1e-9, 2e-9], np.geomspace(1e-5, 2e-5, 8)])
        if isinstance(domain, Disk) and abs(pole - domain.center) < 0.9999 * domain.radius:
            z = pole + domain.radius * shares
        else:
            low, high = geometry_of(domain).ends
            span = min(high - low, max(abs(t[0]), 1.0))
            z = geometry_of(domain).point(t + shares * (span if t[0] + shares[-1] * span < high else -span))
        f = sampler.at(z)
        close, far = np.abs(f[0] - f[1]).max(), np.abs(f[3:] - f[2]).max()
        if close > 100 * far and close > 0.1 * np.abs(f[0]).max():
            sampler.fault = sampler.fault or f"The function has a pole at {format_point(pole)}."
            return


def find_jump(sampler: Sampler, low: float, high: float) -> tuple[float, float]:
    """Follow the steepest change between two parameters down to rounding: where it ends, and its size.

    The size is 0 if it shrinks with the step. If the function grows too, the sampler's fault is set.
    """
    changes, peaks = [], []
    for _ in range(_ZOOMS):
        values = sampler(low + (high - low) * _ZOOM)
        if len(values.t) < len(_ZOOM) - 1:
            break
        steps = np.diff(values.f, axis=0)
        # Less the slope, which can outweigh a small jump.
        slope = np.median(steps.real, axis=0) + 1j * np.median(steps.imag, axis=0)
        k = int(np.abs(steps - slope).max(axis=1).argmax())
        changes.append(float(np.abs(steps[max(k - 1, 0) : k + 2]).max()))
        peaks.append(float(np.abs(values.f).max()))
        low, high = values.t[max(k - 1, 0)], values.t[min(k + 2, len(steps))]
    t = 0.0 if low <= 0 <= high else (low + high) / 2
    # A step that happens to land on the tip of a cusp is large, so the least of several is compared.
    if len(changes) < _COMPARED or min(changes[-_COMPARED:]) <= _SHRINKS * min(
        changes[-2 * _COMPARED : -_COMPARED] or changes[:1]
    ):
        return t, 0.0
    # At a pole the change grows, is a visible share of the function, and the values grow with it.
    steepens = changes[-1] > 4 * changes[-_COMPARED] and changes[-1] > 0.01 * sampler.size
    if steepens and peaks[-1] > 2 * max(peaks[: 1 - _COMPARED]):
        sampler.fault = sampler.fault or f"The function has no bound near {sampler.name(t)}."
    return t, changes[-1]


def jump_across_ends(sampler: Sampler, values: Values) -> tuple[float, str]:
    """The jump where the two ends of the edge meet, on a circle or at infinity, and a sentence on it."""
    jump = float(np.abs(values.f[0] - values.f[-1]).max())
    if isinstance(sampler.domain, Round):
        return jump, f"The function is not continuous at {sampler.name(np.pi)}."
    if np.isinf(sampler.geometry.ends).all():
        return jump, "The function has no single limit at infinity, as a rational function must."
    return 0.0, ""


def find_noise(
    sampler: Sampler, cuts: np.ndarray, tolerance: float, best: Terms, error: float, waited: int
) -> float | None:
    """The level of noise in the function's values, if that explains a plateau. `cuts` are sorted."""
    gaps = np.diff(cuts)[:, None]
    steps = np.minimum(1e-3 * gaps, 1e-4 * sampler.scale) * np.linspace(1, 13, 13) ** 1.1
    values = sampler((cuts[:-1, None] + 0.4 * gaps + steps).ravel())
    test = noise_test(Samples(values.z, values.f, shape=sampler.shape or ()), tolerance)
    return test(best, error, waited) if test else None
