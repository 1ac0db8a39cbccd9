"""Continuous sets in the complex plane, and whether a rational function has a pole in one."""

import cmath
import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..barycentric import Barycentric
from .geometry import Axis, FilledRing, Geometry, Ring, Segment


class Domain(ABC):
    """A closed set in the complex plane."""

    @property
    @abstractmethod
    def _geometry(self) -> Geometry:
        """The set's inner workings, which are not public: see `geometry_of`."""

    def contains(self, z: Any) -> np.ndarray:
        """Whether each z lies in the set, or a rounding error outside it."""
        return self._geometry.contains(z)

    def admits(self, model: Barycentric) -> bool:
        """Whether the model has no pole in the set."""
        geometry = self._geometry
        return not geometry.changes_sign(model) and not geometry.holds(model, model.poles()).any()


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
    def _geometry(self) -> Geometry:
        return Segment(self.a, self.b)


@dataclass(frozen=True)
class ImaginaryAxis(Domain):
    """The numbers iω for all real ω. Poles may lie on either side."""

    def __str__(self) -> str:
        return "the imaginary axis"

    @property
    def _geometry(self) -> Geometry:
        return Axis()


@dataclass(frozen=True)
class Round(Domain):
    """What a circle and a disk share."""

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
    def _geometry(self) -> Geometry:
        return Ring(self.center, self.radius)


@dataclass(frozen=True)
class Circle(Round):
    """The points at distance `radius` from `center`. Poles may lie inside or outside."""


@dataclass(frozen=True)
class Disk(Round):
    """The points within `radius` of `center`, the edge included."""

    @property
    def _geometry(self) -> Geometry:
        return FilledRing(self.center, self.radius)


def checked_domain(domain: Any) -> Domain:
    """`domain`, if it is one."""
    if not isinstance(domain, Domain):
        raise ValueError(f"domain must be an Interval, Circle, Disk or ImaginaryAxis, not {domain!r}")
    return domain


def geometry_of(domain: Domain) -> Geometry:
    return domain._geometry  # noqa: SLF001  (this module owns it)


def pole_violation(domain: Domain | None, model: Barycentric) -> str:
    """A sentence on the model's pole in the set, or "" if it has none."""
    return "" if domain is None or domain.admits(model) else f"The fit has a pole on {domain}."


def format_point(z: complex) -> str:
    """A point, for a message."""
    real, imag = (part if abs(part) > 1e-9 * abs(z) else 0.0 for part in (z.real, z.imag))
    return f"{complex(real, imag):.6g}".removeprefix("0+") if imag else f"{real:.6g}"


def _is_number(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)
