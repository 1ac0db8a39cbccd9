"""r(A) and r(A) b, as a product of factors (A − zero)(A − pole)⁻¹.

The barycentric formula would need (A − z_j)⁻¹, which fails for an eigenvalue near a support point, and
partial fractions lose digits at close poles. The product has neither fault, but needs the zeros and poles of
exactly one function: found in double precision, each belongs to a different rounding of the weights. So the
sums are evaluated in decimal arithmetic of many digits, and the zeros polished against that.
"""

import decimal
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers
from ..numerics.scaling import EPS, unit_of
from ..rational.quotient import Quotient, active_terms, is_real
from ..rational.zeros import partial_fraction_zeros

_DIGITS = 120
_MAX_SWEEPS = 400

Factor = tuple[complex | None, complex | None]  # zero and pole


def of_matrix(model: Quotient, a: Any, b: ArrayLike | None = None) -> np.ndarray:
    """r(A), or r(A) b, as a dense array. Component axes come last."""
    a, x = _checked(a, b)
    z, f, w = active_terms(model)
    real = is_real(model) and not (np.iscomplexobj(a) or np.iscomplexobj(x))
    unit = unit_of(z)
    z, a, w = z * unit, a * unit, w * unit_of(w)
    result = np.zeros((*x.shape, f.shape[1]), complex)
    bottom, poles = _factorised(z, w, np.ones(len(z)))
    for k, values in enumerate(f.T):
        if values.any() and x.size:
            size = unit_of(values)
            top, zeros = _factorised(z, w, values * size)
            result[..., k] = _product(a, x * (top / bottom), _ordered(z, zeros, poles)) / size
    result = result.reshape(x.shape + model.support_values.shape[1:])
    return result.real.copy() if real else result


def _checked(a: Any, b: ArrayLike | None) -> tuple[Any, np.ndarray]:
    from scipy import sparse

    if sparse.issparse(a):
        a = sparse.csc_array(a, dtype=np.result_type(a.dtype, float))
        entries = a.data
    else:
        a = entries = as_numbers(a, "a")
    if a.ndim != 2 or a.shape[0] != a.shape[1]:
        raise ValueError(f"a must be a square matrix, not of shape {a.shape}")
    if not np.isfinite(entries).all():
        raise ValueError("a must be finite")
    if b is None:
        return a, np.eye(a.shape[0])
    x = as_numbers(b.toarray() if hasattr(b, "toarray") else b, "b")
    if x.ndim not in (1, 2) or len(x) != a.shape[0]:
        raise ValueError(f"b must have shape ({a.shape[0]},) or ({a.shape[0]}, k), not {x.shape}")
    if not np.isfinite(x).all():
        raise ValueError("b must be finite")
    return a, x


class _Long:
    """Arrays of complex numbers whose parts are `Decimal`."""

    def __init__(self, real: Any, imag: Any) -> None:
        self.real, self.imag = real, imag

    @classmethod
    def of(cls, values: np.ndarray) -> "_Long":
        convert = np.frompyfunc(decimal.getcontext().create_decimal_from_float, 1, 1)
        return cls(convert(values.real), convert(values.imag))

    def __getitem__(self, index: Any) -> "_Long":
        return _Long(self.real[index], self.imag[index])

    def __add__(self, other: "_Long") -> "_Long":
        return _Long(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "_Long") -> "_Long":
        return _Long(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: "_Long") -> "_Long":
        return _Long(
            self.real * other.real - self.imag * other.imag, self.real * other.imag + self.imag * other.real
        )

    def __truediv__(self, other: "_Long") -> "_Long":
        square = other.real * other.real + other.imag * other.imag
        return self * _Long(other.real / square, -other.imag / square)

    def sum(self) -> "_Long":
        return _Long(self.real.sum(axis=-1), self.imag.sum(axis=-1))

    def rounded(self) -> Any:
        return np.asarray(self.real, float) + 1j * np.asarray(self.imag, float)


def _factorised(z: np.ndarray, w: np.ndarray, f: np.ndarray) -> tuple[complex, np.ndarray]:
    """The leading coefficient and the zeros of the polynomial Π (x − z_j) Σ w_j f_j / (x − z_j)."""
    present = w * f != 0
    at_nodes, z, w, f = z[~present], z[present], w[present], f[present]
    x = partial_fraction_zeros(z, w * f)
    with decimal.localcontext(decimal.Context(prec=_DIGITS)), np.errstate(all="ignore"):
        c = _Long.of(w) * _Long.of(f)
        # The zeros that are missing lie at infinity: drop the moments that only rounding keeps from zero.
        while len(z) > len(x) + 1:
            k = int(np.abs(c.rounded()).argmax())
            rest = np.arange(len(z)) != k
            c, z = c[rest] * (_Long.of(z[rest]) - _Long.of(z[k : k + 1])), z[rest]
        return complex(c.sum().rounded()), np.concatenate([_polished(z, c, x), at_nodes])


def _polished(z: np.ndarray, c: _Long, x: np.ndarray) -> np.ndarray:
    """Weierstrass's iteration, accelerated by Börsch-Supan's rule, on the zeros of Σ c_j / (x − z_j)."""
    nodes, lead = _Long.of(z), complex(c.sum().rounded())
    # Guesses that are equal, real or paired would stay so, and one on a node cannot be evaluated.
    reach = np.abs(x[:, None] - z).min(axis=1, initial=np.inf)
    x = x + (1e-9 * reach + 4 * EPS * np.abs(x) + 1e-150) * np.exp(1j * (1.0 + np.arange(len(x))))
    moving, corrections = np.arange(len(x)), np.zeros(len(x), complex)
    for _ in range(_MAX_SWEEPS):
        moving = moving[~np.isin(x[moving], z)]
        if not len(moving):
            break
        value = (c / (_Long.of(x[moving, None]) - nodes)).sum().rounded() / lead
        others = x[moving, None] - x
        apart = others != 0
        others[~apart] = 1
        gaps = x[moving, None] - z
        step = value * np.exp(np.log(gaps).sum(axis=1) - np.log(others).sum(axis=1))
        corrections[:] = 0
        corrections[moving] = step
        step = np.nan_to_num(step / (1 + (apart / others) @ corrections), posinf=0, neginf=0)
        x[moving] -= step
        moving = moving[np.abs(step) > EPS * np.maximum(np.abs(x[moving]), np.abs(gaps).min(axis=1))]
    return x


def _ordered(z: np.ndarray, zeros: np.ndarray, poles: np.ndarray) -> list[Factor]:
    """Near zeros and poles paired, in an order in which no rounding error is much magnified later."""
    distance = np.abs(zeros[:, None] - poles)
    tops, bottoms, factors = set(range(len(zeros))), set(range(len(poles))), list[Factor]()
    for i, j in zip(*np.unravel_index(np.argsort(distance, axis=None), distance.shape), strict=True):
        if i in tops and j in bottoms:
            tops.remove(i)
            bottoms.remove(j)
            factors.append((zeros[i], poles[j]))
    factors += [(zeros[i], None) for i in sorted(tops)] + [(None, poles[j]) for j in sorted(bottoms)]

    def log_distance(point: complex | None) -> np.ndarray:
        return np.zeros(len(z)) if point is None else np.log(np.abs(z - point) + 1e-300)

    logs = [log_distance(zero) - log_distance(pole) for zero, pole in factors]
    done, rest = np.zeros(len(z)), sum(logs, np.zeros(len(z)))
    order = []
    while factors:
        k = int(np.argmin([(done + log).max() + (rest - log).max() for log in logs]))
        done, rest = done + logs[k], rest - logs.pop(k)
        order.append(factors.pop(k))
    return order


def _product(a: Any, x: np.ndarray, factors: list[Factor]) -> np.ndarray:
    for zero, pole in factors:
        solution = x if pole is None else _solver(a, pole)(x)
        if zero is None:
            x = solution
        elif pole is not None and abs(pole) <= 4 * abs(zero) + 4:
            # Multiplying by a stiff matrix would magnify the solver's rounding errors.
            x = x + (pole - zero) * solution
        else:
            x = a @ solution - zero * solution
    return x


def _solver(a: Any, pole: complex) -> Callable[[np.ndarray], np.ndarray]:
    from scipy import linalg, sparse
    from scipy.sparse.linalg import splu

    try:
        if sparse.issparse(a):
            return splu(sparse.csc_array(a - pole * sparse.eye_array(a.shape[0], format="csc"))).solve
        with warnings.catch_warnings(action="error", category=linalg.LinAlgWarning):
            factors = linalg.lu_factor(a - pole * np.eye(len(a)), overwrite_a=True)
        return lambda x: linalg.lu_solve(factors, x)
    except (RuntimeError, linalg.LinAlgWarning):
        raise ValueError("a has an eigenvalue at a pole of the function") from None
