"""Continuous sets in the complex plane, and whether a rational function has a pole in one."""

import cmath
import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..barycentric import Barycentric
from ..scaling import EPS, unit_of

# A denominator that cancels to this share of its terms is zero for all that the weights can tell.
_CANCELLED = 1e-12


class Domain(ABC):
    """A closed set. Its edge is a curve, `_point(t)` for real t between the two `_ends`."""

    @property
    @abstractmethod
    def _ends(self) -> tuple[float, float]:
        """The least and the greatest t."""

    @abstractmethod
    def _point(self, t: np.ndarray) -> np.ndarray:
        """The points of the edge at these parameters."""

    @abstractmethod
    def _parameter(self, z: np.ndarray) -> np.ndarray:
        """The t at which the edge comes nearest each z."""

    @abstractmethod
    def _beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """For each t, a row of the points outside the set at that `distance` across the edge."""

    def _nearest(self, z: np.ndarray) -> np.ndarray:
        """The point of the set that is nearest each z."""
        return self._point(self._parameter(z))

    def contains(self, z: Any) -> np.ndarray:
        """Whether each z lies in the set, or a rounding error outside it."""
        z = np.asarray(z, complex)
        return np.abs(z - self._nearest(z)) <= 4 * EPS * self._scale(z)

    def _holds(self, model: Barycentric, poles: np.ndarray) -> np.ndarray:
        """Which of the model's `poles` lie in the set, or would after rounding errors in its weights."""
        z, _, w = model._terms()
        unit = unit_of(z)
        with np.errstate(all="ignore"):  # on a support point the denominator is infinite, which is no zero
            terms = w * unit_of(w) / (self._nearest(poles)[:, None] * unit - z * unit)
            cancelled = np.abs(terms.sum(axis=1)) < _CANCELLED * np.abs(terms).sum(axis=1)
        return cancelled | self.contains(poles)

    def admits(self, model: Barycentric) -> bool:
        """Whether the model has no pole in the set."""
        return not self._changes_sign(model) and not self._holds(model, model.poles()).any()

    def _violation(self, model: Barycentric) -> str:
        """A sentence on the model's pole in the set, or "" if it has none."""
        return "" if self.admits(model) else f"The fit has a pole on {self}."

    def _scale(self, z: np.ndarray) -> np.ndarray | float:
        """The size of the numbers whose rounding blurs the edge near z."""
        return np.abs(z)

    def _changes_sign(self, model: Barycentric) -> bool:
        """Proof of a pole that does not rest on finding it."""
        return False


@dataclass(frozen=True)
class Interval(Domain):
    """The real numbers from `a` to `b`, ends included. Either end may be infinite.

    Examples
    --------
    >>> Interval(0, float("inf")).contains([-1, 0, 1e9, 1j])
    array([False,  True,  True, False])
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        if not (_is_number(self.a, numbers.Real) and _is_number(self.b, numbers.Real) and self.a < self.b):
            raise ValueError(f"an Interval needs real ends with a < b, not {self.a!r} and {self.b!r}")
        self.__dict__.update(a=float(self.a), b=float(self.b))

    def __str__(self) -> str:
        return f"[{self.a:.15g}, {self.b:.15g}]"

    @property
    def _ends(self) -> tuple[float, float]:
        return self.a, self.b

    def _point(self, t: np.ndarray) -> np.ndarray:
        return t

    def _parameter(self, z: np.ndarray) -> np.ndarray:
        return np.clip(z.real, self.a, self.b)

    def _beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return t[:, None] + distance[:, None] * [1j, -1j]

    def _changes_sign(self, model: Barycentric) -> bool:
        """Between neighbouring support points whose weights have one sign, the denominator crosses zero."""
        z, _, w = model._terms()
        if z.imag.any() or w.imag.any():
            return False
        inside = (self.a <= z.real) & (z.real <= self.b)
        positive = w.real[inside][z.real[inside].argsort()] > 0
        return bool((positive[1:] == positive[:-1]).any())


@dataclass(frozen=True)
class ImaginaryAxis(Domain):
    """The numbers iω for all real ω. Poles may lie on either side."""

    def __str__(self) -> str:
        return "the imaginary axis"

    @property
    def _ends(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def _point(self, t: np.ndarray) -> np.ndarray:
        return 1j * t + 0.0  # no negative zero, which would pick a side of a branch cut

    def _parameter(self, z: np.ndarray) -> np.ndarray:
        return z.imag

    def _beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return 1j * t[:, None] + distance[:, None] * [-1, 1]


@dataclass(frozen=True)
class Round(Domain):
    """What a circle and a disk share: t is the angle."""

    center: complex = 0
    radius: float = 1

    def __post_init__(self) -> None:
        if not (_is_number(self.center, numbers.Complex) and cmath.isfinite(self.center)):
            raise ValueError(f"center must be a finite number, not {self.center!r}")
        if not (_is_number(self.radius, numbers.Real) and 0 < self.radius < math.inf):
            raise ValueError(f"radius must be a finite positive number, not {self.radius!r}")
        self.__dict__.update(center=complex(self.center), radius=float(self.radius))

    def __str__(self) -> str:
        center = self.center if self.center.imag else self.center.real
        return f"the {type(self).__name__.lower()} of radius {self.radius:.15g} about {center:.15g}"

    @property
    def _ends(self) -> tuple[float, float]:
        return -math.pi, math.pi

    def _point(self, t: np.ndarray) -> np.ndarray:
        return self.center + self.radius * np.exp(1j * t)

    def _parameter(self, z: np.ndarray) -> np.ndarray:
        return np.angle(z - self.center)

    def _beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        radii = self.radius * (1 + distance[:, None] / self.radius) ** [1, -1]
        return self.center + radii * np.exp(1j * t[:, None])

    def _scale(self, z: np.ndarray) -> float:
        return abs(self.center) + self.radius


@dataclass(frozen=True)
class Circle(Round):
    """The points at distance `radius` from `center`. Poles may lie inside or outside."""


@dataclass(frozen=True)
class Disk(Round):
    """The points within `radius` of `center`, the edge included."""

    def _nearest(self, z: np.ndarray) -> np.ndarray:
        return np.where(np.abs(z - self.center) <= self.radius, z, super()._nearest(z))

    def _beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return super()._beside(t, distance)[:, :1]


def checked_domain(domain: Any) -> Domain:
    """`domain`, if it is one."""
    if not isinstance(domain, Domain):
        raise ValueError(f"domain must be an Interval, Circle, Disk or ImaginaryAxis, not {domain!r}")
    return domain


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
