"""A caller's function, evaluated along the edge of a domain whether or not it takes arrays."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..domains.sets import Domain, format_point, geometry_of
from ..numerics.arguments import as_numbers
from ..numerics.scaling import EPS

# Beyond this multiple of a domain's scale, a value that is not finite is overflow inside the function.
FAR = 1e15
_MOST_HOLES = 64


class Values(NamedTuple):
    """Finite values of the function, in the order of the parameter t."""

    t: np.ndarray  # (M,)
    z: np.ndarray  # (M,)
    f: np.ndarray  # (M, K)

    def take(self, rows: np.ndarray) -> "Values":
        return Values(self.t[rows], self.z[rows], self.f[rows])

    def merged(self, other: "Values") -> "Values":
        both = Values(*map(np.concatenate, zip(self, other, strict=True)))
        first = np.unique(both.z, return_index=True)[1]
        return both.take(first[both.t[first].argsort()])


class Sampler:
    """Calls the function, and notes the first sign that no rational function can follow it.

    Attributes
    ----------
    shape : tuple
        Of one value.
    size : float
        The largest |f| so far.
    holes : set
        Isolated parameters at which the function is NaN, as sin(x) / x is at 0.
    fault : str
        Why the error over the domain has no bound, or "".
    """

    def __init__(self, func: Callable[[Any], Any], domain: Domain) -> None:
        self.func, self.domain = func, domain
        self.shape: tuple[int, ...] | None = None
        self.size, self.fault = 0.0, ""
        self.holes: set[float] = set()
        self.geometry = geometry_of(domain)
        self.scale = max((abs(end) for end in self.geometry.ends if np.isfinite(end)), default=1.0)
        if not np.isfinite(self.geometry.ends).all():
            self.scale = max(self.scale, 1.0)
        self._takes_arrays = True
        self._raised = ""

    def __call__(self, t: np.ndarray) -> Values:
        """The values at those of these parameters that belong to the domain."""
        low, high = self.geometry.ends
        t = np.unique(t[(low <= t) & (t <= high)])
        z = self.geometry.point(t)
        f = self.at(z)
        finite = np.isfinite(f).all(axis=1)
        if not finite.all() and not self.fault:
            suspect = ~finite & (np.abs(t) <= FAR * self.scale)
            self._judge(t[suspect], f[suspect])
        self.size = max(self.size, float(np.abs(f[finite]).max(initial=0)))
        return Values(t, z, f).take(finite)

    def at(self, z: np.ndarray) -> np.ndarray:
        """The values at any points, shaped (M, K), and NaN where the function has none."""
        with np.errstate(all="ignore"):  # what is not finite is judged by its value
            values = self._all_at_once(z) if self._takes_arrays and len(z) else None
            if values is None:
                values = self._one_by_one(z)
        self.shape = values.shape[1:]
        if 0 in self.shape:
            raise ValueError("func returns an empty array")
        return values.reshape(len(z), int(np.prod(self.shape)))

    def _all_at_once(self, z: np.ndarray) -> np.ndarray | None:
        try:
            values = as_numbers(self.func(z.copy()), "the value of func")
        except Exception:  # a true fault comes up again for a single point
            values = None
        if values is not None and values.shape[:1] == z.shape and self.shape in (None, values.shape[1:]):
            return values
        self._takes_arrays = self.shape is not None
        return None

    def _one_by_one(self, z: np.ndarray) -> np.ndarray:
        found = {}
        for i, point in enumerate(z):
            try:
                value = self.func(point)
            except (ArithmeticError, ValueError) as error:  # how `math` says NaN
                self._raised = self._raised or f" ({type(error).__name__}: {error})"
                continue
            found[i] = as_numbers(value, "the value of func")
        shapes = {value.shape for value in found.values()} | (
            {self.shape} if self.shape is not None else set()
        )
        if not shapes:
            raise ValueError(f"func has no value on {self.domain}{self._raised}")
        if len(shapes) > 1:
            raise ValueError(f"func must return one shape, not {' and '.join(map(str, sorted(shapes)))}")
        stacked = np.array(list(found.values()))
        values = np.full((len(z), *shapes.pop()), np.nan, stacked.dtype)
        if found:
            values[list(found)] = stacked
        return values

    def _judge(self, t: np.ndarray, f: np.ndarray) -> None:
        infinite = np.isinf(f).any(axis=1)
        if infinite.any():
            self.fault = f"The function is infinite at {self.name(t[infinite][0])}."
        elif len(t):
            self.holes.update(t.tolist())
            step = 64 * EPS * self.scale + 64 * EPS * np.abs(t)
            around = np.concatenate([t - step, t + step])[:_MOST_HOLES]
            around = around[(self.geometry.ends[0] <= around) & (around <= self.geometry.ends[1])]
            if len(self.holes) > _MOST_HOLES or not np.isfinite(self.at(self.geometry.point(around))).all():
                self.fault = f"The function has no value around {self.name(t[len(t) // 2])}{self._raised}."

    def cuts(self, t: np.ndarray, known: Values) -> np.ndarray:
        """These parameters in order, with the ends. The farthest `known` value stands for an infinite one."""
        ends = np.where(np.isfinite(self.geometry.ends), self.geometry.ends, known.t[[0, -1]])
        return np.sort(np.concatenate([t, ends]))

    def name(self, t: float) -> str:
        """The point at a parameter, for a message."""
        return format_point(complex(self.geometry.point(np.array(t))))
