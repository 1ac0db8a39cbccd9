"""The rational function that every method returns."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .evaluation import evaluate, residues_at
from .samples import as_numbers
from .scaling import unit_of
from .zeros import is_conjugate_symmetric, partial_fraction_zeros

if TYPE_CHECKING:
    from .forms import PoleResidue, StateSpace


class Barycentric:
    """The rational function r(x) = Σ w_j f_j / (x − z_j) / Σ w_j / (x − z_j). Immutable.

    Parameters
    ----------
    support_points : (m,) array_like
        The distinct points z_j.
    support_values : (m, ...) array_like
        The values f_j. Trailing axes are components, which share the poles.
    weights : (m,) array_like
        The weights w_j. A term of weight zero takes no part: r does not interpolate there.

    Examples
    --------
    >>> r = Barycentric([0, 1], [1, 0.5], [1, -2])  # 1 / (1 + x)
    >>> float(r(3))
    0.25
    >>> r.poles()
    array([-1.+0.j])
    """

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

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self._facts())}>"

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
        values = evaluate(*self._terms(), x.ravel(), int(order))
        return values.reshape(x.shape + self.support_values.shape[1:])[()]

    def poles(self) -> np.ndarray:
        """The finite poles, by increasing modulus; those of a real model are exactly real or paired."""
        z, _, w = self._terms()
        return partial_fraction_zeros(z, w)

    def residues(self) -> np.ndarray:
        """The residue at each of `poles()`, taken as simple. Component axes follow."""
        z, f, w = self._terms()
        poles = self.poles()
        residues = residues_at(z, f, w, poles) if len(poles) else np.empty(0, complex)
        if len(poles) and is_conjugate_symmetric(z, w) and _mirrors(z, f):
            mirror = np.abs(poles[:, None] - poles.conj()).argmin(axis=1)
            residues = (residues + residues[mirror].conj()) / 2
        return residues.reshape(poles.shape + self.support_values.shape[1:])

    def roots(self) -> np.ndarray:
        """The finite zeros of a scalar function, by increasing modulus (none for the zero function)."""
        z, f, w = self._terms()
        if f.shape[1] != 1:
            raise ValueError("roots() needs a scalar function: build a Barycentric from one component")
        c = w * (f[:, 0] * unit_of(f))
        if not c.any():
            return np.empty(0, complex)
        roots = np.concatenate([partial_fraction_zeros(z[c != 0], c[c != 0]), z[c == 0]])
        return roots[np.lexsort((roots.imag, np.abs(roots)))]

    def pole_residue(self, z: ArrayLike | None = None) -> "PoleResidue":
        """This function as poles, residues and a polynomial part, with that form's own error on `z`."""
        from .forms import pole_residue

        return pole_residue(self, z)

    def state_space(self) -> "StateSpace":
        """Real matrices (A, B, C, D) of a real model, as `scipy.signal` takes them."""
        from .forms import state_space

        return state_space(self)

    def modes(self) -> np.ndarray:
        """A table of the modes of a function of s: frequency, damping ratio, pole and residue."""
        from .forms import modes

        return modes(self)

    def of_matrix(self, a: Any, b: ArrayLike | None = None) -> np.ndarray:
        """r(A), or r(A) b, for a dense or sparse square matrix."""
        from .matrix_argument import of_matrix

        return of_matrix(self, a, b)

    def plot(self, z: ArrayLike | None = None, f: ArrayLike | None = None) -> Any:
        """Draw this function and its poles, with the samples and the residual if given. Needs Matplotlib."""
        from .plotting import plot

        return plot(self, z, f)

    def _terms(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The terms that take part, with the components along one axis."""
        active = self.weights != 0
        values = self.support_values.reshape(len(active), -1)
        return self.support_points[active], values[active], self.weights[active]

    def _facts(self) -> list[str]:
        shape = self.support_values.shape[1:]
        return [f"degree {self.degree}", *([f"{'×'.join(map(str, shape))} components"] if shape else [])]


def _mirrors(z: np.ndarray, f: np.ndarray) -> bool:
    return np.array_equal(f[np.argsort(z)], f[np.argsort(z.conj())].conj())
