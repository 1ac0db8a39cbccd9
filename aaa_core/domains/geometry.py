"""The geometry behind each public set: its edge as a curve, and what lies in it."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..barycentric import Barycentric
from ..numerics.scaling import EPS, unit_of
from ..rational.quotient import active_terms

# A denominator that cancels to this share of its terms is zero for all that the weights can tell.
_CANCELLED = 1e-12


class Geometry(ABC):
    """A closed set. Its edge is a curve, `point(t)` for real t between the two `ends`."""

    @property
    @abstractmethod
    def ends(self) -> tuple[float, float]:
        """The least and the greatest t."""

    @abstractmethod
    def point(self, t: np.ndarray) -> np.ndarray:
        """The points of the edge at these parameters."""

    @abstractmethod
    def parameter(self, z: np.ndarray) -> np.ndarray:
        """The t at which the edge comes nearest each z."""

    @abstractmethod
    def beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        """For each t, a row of the points outside the set at that `distance` across the edge."""

    def nearest(self, z: np.ndarray) -> np.ndarray:
        """The point of the set that is nearest each z."""
        return self.point(self.parameter(z))

    def contains(self, z: Any) -> np.ndarray:
        """Whether each z lies in the set, or a rounding error outside it."""
        z = np.asarray(z, complex)
        return np.abs(z - self.nearest(z)) <= 4 * EPS * self.scale(z)

    def holds(self, model: Barycentric, poles: np.ndarray) -> np.ndarray:
        """Which of the model's `poles` lie in the set, or would after rounding errors in its weights."""
        z, _, w = active_terms(model)
        unit = unit_of(z)
        with np.errstate(all="ignore"):  # on a support point the denominator is infinite, which is no zero
            terms = w * unit_of(w) / (self.nearest(poles)[:, None] * unit - z * unit)
            cancelled = np.abs(terms.sum(axis=1)) < _CANCELLED * np.abs(terms).sum(axis=1)
        return cancelled | self.contains(poles)

    def scale(self, z: np.ndarray) -> np.ndarray | float:
        """The size of the numbers whose rounding blurs the edge near z."""
        return np.abs(z)

    def changes_sign(self, model: Barycentric) -> bool:
        """Proof of a pole that does not rest on finding it."""
        return False


@dataclass(frozen=True)
class Segment(Geometry):
    a: float
    b: float

    @property
    def ends(self) -> tuple[float, float]:
        return self.a, self.b

    def point(self, t: np.ndarray) -> np.ndarray:
        return t

    def parameter(self, z: np.ndarray) -> np.ndarray:
        return np.clip(z.real, self.a, self.b)

    def beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return t[:, None] + distance[:, None] * [1j, -1j]

    def changes_sign(self, model: Barycentric) -> bool:
        """Between neighbouring support points whose weights have one sign, the denominator crosses zero."""
        z, _, w = active_terms(model)
        if z.imag.any() or w.imag.any():
            return False
        inside = (self.a <= z.real) & (z.real <= self.b)
        positive = w.real[inside][z.real[inside].argsort()] > 0
        return bool((positive[1:] == positive[:-1]).any())


class Axis(Geometry):
    @property
    def ends(self) -> tuple[float, float]:
        return -math.inf, math.inf

    def point(self, t: np.ndarray) -> np.ndarray:
        return 1j * t + 0.0  # no negative zero, which would pick a side of a branch cut

    def parameter(self, z: np.ndarray) -> np.ndarray:
        return z.imag

    def beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return 1j * t[:, None] + distance[:, None] * [-1, 1]


@dataclass(frozen=True)
class Ring(Geometry):
    """A circle: t is the angle."""

    center: complex
    radius: float

    @property
    def ends(self) -> tuple[float, float]:
        return -math.pi, math.pi

    def point(self, t: np.ndarray) -> np.ndarray:
        return self.center + self.radius * np.exp(1j * t)

    def parameter(self, z: np.ndarray) -> np.ndarray:
        return np.angle(z - self.center)

    def beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        radii = self.radius * (1 + distance[:, None] / self.radius) ** [1, -1]
        return self.center + radii * np.exp(1j * t[:, None])

    def scale(self, z: np.ndarray) -> float:
        return abs(self.center) + self.radius


class FilledRing(Ring):
    def nearest(self, z: np.ndarray) -> np.ndarray:
        return np.where(np.abs(z - self.center) <= self.radius, z, super().nearest(z))

    def beside(self, t: np.ndarray, distance: np.ndarray) -> np.ndarray:
        return super().beside(t, distance)[:, :1]
