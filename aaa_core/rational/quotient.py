"""The bare value behind `Barycentric`, on which the other forms and the plots work."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers
from ..numerics.scaling import unit_of
from .evaluation import evaluate, residues_at
from .zeros import is_conjugate_symmetric, partial_fraction_zeros


class Quotient:
    """An immutable barycentric quotient: its values, derivatives, poles, residues and roots."""

    support_points: np.ndarray
    support_values: np.ndarray
    weights: np.ndarray

    def __init__(self, support_points: ArrayLike, support_values: ArrayLike, weights: ArrayLike) -> None:
        given = {"support_points": support_points, "support_values": support_values, "weights": weights}
        arrays = {name: as_numbers(array, name).copy() for name, array in given.items()}
        z, f, w = arrays.values()
        if z.ndim != 1 or not f.size or w.shape != z.shape or f.shape[:1] != z.shape:
            raise ValueError(
                "support_points, support_values and weights must have shapes (m,), (m, ...) and (m,) "
                f"with m at least 1, not {z.shape}, {f.shape} and {w.shape}"
            )
        for name, array in arrays.items():
            if not np.isfinite(array).all():
                raise ValueError(f"{name} must be finite")
        if not w.any():
            raise ValueError("weights must not all be zero")
        if len(set(z.tolist())) < len(z):
            raise ValueError("support_points must be distinct")
        self.__setstate__(arrays)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if type(value) is np.ndarray:
                value.setflags(write=False)
        self.__dict__.update(state)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable")

    @property
    def degree(self) -> int:
        """The n of type (n, n): one less than the number of terms with a nonzero weight."""
        return int(np.count_nonzero(self.weights)) - 1

    def __call__(self, x: ArrayLike) -> np.ndarray:
        """Evaluate at `x`, of any shape, infinity included. Component axes follow those of `x`."""
        return self.derivative(x, 0)

    def derivative(self, x: ArrayLike, order: int = 1) -> np.ndarray:
        """Evaluate a derivative at `x`, without loss of accuracy at or beside a support point."""
        if not isinstance(order, int | np.integer) or order < 0:
            raise ValueError(f"order must be a whole number, 0 or more, not {order!r}")
        x = as_numbers(x, "x")
        values = evaluate(*active_terms(self), x.ravel(), int(order))
        return values.reshape(x.shape + self.support_values.shape[1:])[()]

    def poles(self) -> np.ndarray:
        """The finite poles, by increasing modulus; those of a real model are exactly real or paired."""
        z, _, w = active_terms(self)
        return partial_fraction_zeros(z, w)

    def residues(self) -> np.ndarray:
        """The residue at each of `poles()`, taken as simple. Component axes follow."""
        z, f, w = active_terms(self)
        poles = self.poles()
        residues = residues_at(z, f, w, poles) if len(poles) else np.empty(0, complex)
        if len(poles) and is_real(self):
            mirror = np.abs(poles[:, None] - poles.conj()).argmin(axis=1)
            residues = (residues + residues[mirror].conj()) / 2
        return residues.reshape(poles.shape + self.support_values.shape[1:])

    def roots(self) -> np.ndarray:
        """The finite zeros of a scalar function, by increasing modulus (none for the zero function)."""
        z, f, w = active_terms(self)
        if f.shape[1] != 1:
            raise ValueError("roots() needs a scalar function: build a Barycentric from one component")
        c = w * (f[:, 0] * unit_of(f))
        if not c.any():
            return np.empty(0, complex)
        roots = np.concatenate([partial_fraction_zeros(z[c != 0], c[c != 0]), z[c == 0]])
        return roots[np.lexsort((roots.imag, np.abs(roots)))]


def active_terms(model: Quotient) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, values and weights of the terms that take part, with the components along one axis."""
    active = model.weights != 0
    values = model.support_values.reshape(len(active), -1)
    return model.support_points[active], values[active], model.weights[active]


def is_real(model: Quotient) -> bool:
    """Whether r(conj x) = conj r(x) holds by the symmetry of the terms."""
    z, f, w = active_terms(model)
    return is_conjugate_symmetric(z, w) and np.array_equal(f[np.argsort(z)], f[np.argsort(z.conj())].conj())
