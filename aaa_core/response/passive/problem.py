"""The scaled least-squares problem, a real basis for its models, and a grid that resolves them."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...forms import PoleResidue
from ...forms.conversion import barycentric_terms
from ...numerics.tall_qr import factor
from .limits import Limit
from .pins import Pins

_TOWARDS_INFINITY = np.array([1.5, 3.0, 8.0, 1e8])


class Entries:
    """A matrix's free entries, all or the upper ones if it is symmetric, as a vector of the same norm."""

    def __init__(self, ports: int, symmetric: bool) -> None:
        self.ports, self.symmetric = ports, symmetric
        self.rows, self.columns = np.triu_indices(ports, 0 if symmetric else -ports)
        self.count = len(self.rows)
        self.factor = np.where(symmetric & (self.rows != self.columns), math.sqrt(2), 1)
        self._place = np.empty((ports, ports), int)
        self._place[self.columns, self.rows] = self._place[self.rows, self.columns] = np.arange(self.count)

    def pack(self, h: np.ndarray) -> np.ndarray:
        upper = h[..., self.rows, self.columns]
        return (upper + h[..., self.columns, self.rows]) * (self.factor / 2) if self.symmetric else upper

    def unpack(self, x: np.ndarray) -> np.ndarray:
        if self.symmetric:
            return (x / self.factor)[..., self._place]
        return x.reshape(*x.shape[:-1], self.ports, self.ports)


@dataclass(frozen=True)
class Problem:
    """Samples whose frequencies, weights and weighted values are at most about 1."""

    omega: np.ndarray  # (M,) not negative
    weights: np.ndarray  # (M,)
    values: np.ndarray  # (M, entries)
    band: np.ndarray  # the frequencies of the samples that are not made up, increasing
    entries: Entries
    entry_weights: np.ndarray  # (entries,) about 1 on the entries that hold most of the data
    pins: Pins
    fixed_rss: float  # the squared error that no model changes: the data's asymmetry, and a floor of rounding
    size: Callable[[np.ndarray], np.ndarray]  # what counts as a large value at these frequencies

    @property
    def limit(self) -> Limit:
        return self.pins.limit

    @cached_property
    def energy(self) -> float:
        """The squared error of the model zero."""
        return float(np.sum(np.abs(self.values * self.weights[:, None] * self.entry_weights) ** 2))

    @cached_property
    def lowest(self) -> float:
        """The lowest frequency above zero."""
        return float(self.band[self.band > 0].min(initial=1.0))


class Model(NamedTuple):
    """Real coefficients on `basis(poles, ·)`."""

    poles: np.ndarray  # the upper pole of each pair, and the real poles
    coefficients: np.ndarray  # (order + 1, entries)
    rss: float  # the weighted squared error


def order_of(poles: np.ndarray) -> int:
    return len(poles) + int(np.count_nonzero(poles.imag))


def basis(poles: np.ndarray, omega: np.ndarray) -> np.ndarray:
    """Real functions with these stable poles that peak at about 1; the last is the constant.

    Each pole's partial fraction is multiplied by the all-pass function of the poles before it (Takenaka and
    Malmquist). That makes them orthogonal on the axis, so a bounded model has small coefficients however its
    poles cluster. They are taken at s = iω, and ω may be complex.
    """
    poles = poles[np.argsort(np.abs(poles))]
    s, pairs = 1j * omega[:, None], poles.imag > 0
    bottom = (s - poles) * np.where(pairs, s - poles.conj(), 1)
    top = bottom.conj() if np.isrealobj(omega) else (-s - poles) * np.where(pairs, -s - poles.conj(), 1)
    common = np.cumprod(top / bottom, axis=1) * (-2 * poles.real / top)
    return np.hstack([common * np.where(pairs, np.abs(poles), 0.5), common[:, pairs] * s, np.ones_like(s)])


def terms_of(
    poles: np.ndarray,
    x: np.ndarray,
    entries: Entries,
    slope: np.ndarray | None = None,
    with_zero: bool = False,
    lowest: float = 0.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Support points, values and weights of the model with coefficients x, plus `slope` times s.

    The poles give the points and weights. The values do not pass through residues, which may cancel.
    """
    every = np.append(poles, poles[poles.imag > 0].conj())
    z, _, w = barycentric_terms(
        PoleResidue(every, np.zeros(len(every)), np.zeros(1 if slope is None else 2)), 1.0, with_zero, lowest
    )
    f = exactly_real(lambda s: entries.unpack(basis(poles, -1j * s if s.real.any() else s.imag) @ x), z)
    return z, f if slope is None else f + z[:, None, None] * slope, w


def exactly_real(function: Callable[[np.ndarray], np.ndarray], z: np.ndarray) -> np.ndarray:
    """A real function's matrices at support points, conjugate to the last digit where the points are."""
    upper, place = np.unique(z.real + 1j * np.abs(z.imag), return_inverse=True)
    f = function(upper)[place].astype(complex)
    f.imag *= np.sign(z.imag)[:, None, None]
    return f


def stacked(values: np.ndarray) -> np.ndarray:
    """Complex rows as real ones."""
    return np.concatenate([values.real, values.imag])


def least_squares(
    blocks: Iterable[tuple[np.ndarray, np.ndarray]], n: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """R, y and ρ such that ‖A x − B‖² is ‖R x − y‖² + ρ. A, of n columns, and B come in blocks of rows."""
    r = factor(map(np.hstack, blocks))
    return r[:n, :n], r[:n, n:], float(np.sum(r[n:, n:] ** 2))


def grid(poles: np.ndarray, step: float) -> np.ndarray:
    """Frequencies from 0 to as good as infinity, in steps of `step` times the distance to the poles."""
    poles = poles if len(poles) else np.array([-1.0 + 0j])
    low, high = np.abs(poles).min() / 4, np.abs(poles).max() * 4
    reach = math.ceil(np.log(4 * np.abs(poles) / -poles.real).max())
    around = (poles.imag[:, None] + poles.real[:, None] * np.sinh(np.arange(-reach, reach + 1.0))).ravel()
    spread = np.geomspace(low, high, 2 + int(3 * math.log(high / low)))
    marks = np.unique(np.concatenate([[0], around[(around > 0) & (around < high)], spread]))
    # Points are as dense as the nearest pole asks, or the phase of many far ones.
    squares = 1 / ((marks[:, None] - poles.imag) ** 2 + poles.real**2)
    density = np.maximum(np.sqrt(np.linalg.norm(squares, axis=1)), squares @ -poles.real / 2)
    length = np.concatenate([[0], np.cumsum(np.diff(marks) * np.sqrt(density[1:] * density[:-1]))])
    omega = np.interp(np.linspace(0, length[-1], 2 + int(length[-1] / step)), length, marks)
    return np.concatenate([omega, high * _TOWARDS_INFINITY])
