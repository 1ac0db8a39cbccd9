"""How far apart two fits are, and how far apart noise alone would put them."""

import functools
import math

import numpy as np

from aaa_core import Fit

from ..reading.stored import StoredFits

MOST_VALUES = 2**18  # at which one fit is evaluated
_ROUNDING = 1e-12

Sweep = tuple[float, float, float]  # the lowest, the median and the highest frequency, in rad/s


def sweep_of(fit: Fit) -> Sweep | None:
    """How a response was sampled, if its fit says."""
    sweep = fit.band[0], fit.median_frequency, fit.band[1]
    return sweep if np.isfinite(sweep).all() else None


@functools.lru_cache(16)
def frequencies(sweep: Sweep, count: int) -> np.ndarray:
    """Frequencies spread like the samples: even steps in the power of ω that gives the same median.

    That restores a linear sweep (the power 1) and a logarithmic one (0), and comes near the others.
    """
    from scipy.optimize import brentq

    low, median, high = sweep
    if not low < median < high:
        return np.linspace(low, high, count)

    def spread(power: float, share: np.ndarray) -> np.ndarray:
        if low == 0:
            return high * share ** (1 / power)
        span = math.log(low / high)
        logarithm = np.log1p((1 - share) * math.expm1(power * span)) / power if power else (1 - share) * span
        return high * np.exp(logarithm)

    middle = np.array([count // 2 / max(count - 1, 1)])
    ends = -2.0 if low else 1e-3, 30 / max(math.log(high / low), 15) if low else 2.0
    miss = [spread(power, middle)[0] - median for power in ends]
    if miss[0] * miss[1] < 0:
        power = brentq(lambda power: spread(power, middle)[0] - median, *ends)
    else:
        power = ends[int(miss[1] < 0)]
    return spread(power, np.linspace(0, 1, count))


class Curve:
    """A fit with its values where it was sampled.

    The method `response` records how its samples were spread, and how far noise moves the model there. Other
    methods interpolate: their support points are samples, and their largest error stands in for the noise.
    """

    def __init__(self, fits: StoredFits, fit: Fit, most_values: int = MOST_VALUES) -> None:
        self.fit, self.sweep = fit, sweep_of(fit)
        points = fit.support_points
        if self.sweep:
            most = max(most_values // fit.support_values[0].size, 8 * len(points))
            points = 1j * frequencies(self.sweep, max(2, min(fits.result.manifest.source["samples"], most)))
        elif fits.settings.get("method") == "response":  # by version 0.1, whose support points lie anywhere
            points = points[:0]
        elif fits.settings.get("symmetry") and points.imag.any():
            points = points[points.imag != 0]  # the real one is no sample
        self.points, self.values = points, fit(points)
        peak = np.abs(self.values).max(initial=0)
        # A search that met its tolerance stopped there, and may be off by that much.
        stopped = fit.relative_error * peak if fit.status == "converged" or not self.sweep else 0
        self.noise = float(np.nanmax([fit.model_error, stopped, _ROUNDING * peak]))

    def values_at(self, other: "Curve") -> np.ndarray:
        """This fit at the other's points, and NaN beyond its own band.

        All are NaN if the two have different components, or share less than half of the other's samples.
        """
        values = np.full(other.values.shape, np.nan, complex)
        if self.values.shape[1:] != other.values.shape[1:] or not len(self.points) or not len(other.points):
            return values
        if not (self.sweep and other.sweep):
            return self.fit(other.points)
        if self.sweep == other.sweep and len(self.points) == len(other.points):
            return self.values
        omega = other.points.imag
        shared = (self.sweep[0] * (1 - 1e-9) <= omega) & (omega <= self.sweep[2] * (1 + 1e-9))
        if shared.mean() >= 0.5:
            values[shared] = self.fit(other.points[shared])
        return values

    def distance_from(self, other: "Curve") -> tuple[float, float]:
        """The RMS difference, and what noise explains of it, both over the RMS of `other`. Or two NaNs."""
        own = self.values_at(other)
        if not (shared := ~np.isnan(own)).any():
            return math.nan, math.nan
        own, theirs = own[shared], other.values[shared]
        if not (self.sweep and other.sweep):
            own, theirs = np.append(self.values, own), np.append(other.fit(self.points), theirs)
        size = _rms(theirs) or _rms(own) or 1.0
        return _rms(own - theirs) / size, max(math.hypot(self.noise, other.noise) / size, _ROUNDING)


def _rms(values: np.ndarray) -> float:
    peak = float(np.abs(values).max())
    return peak * float(np.sqrt(np.mean(np.abs(values / peak) ** 2))) if 0 < peak < math.inf else peak
