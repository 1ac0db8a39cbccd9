"""The array operations that the steps are made of, in NumPy. `loops` has a twin of each for Numba.

Matrices are C-ordered doubles. A row holds one function at some frequencies: all its real parts, then all
its imaginary parts. The "triangle" of some rows is the lower triangular L with L Lᵀ = rows rowsᵀ.
"""

from typing import cast

import numpy as np

from ...numerics.routines import routines_for

Array = np.ndarray

# What `design_rows` puts between the basis and the values. For plain integers, Numba would compile a
# function once for each.
NOTHING, DERIVATIVES, PRODUCTS = cast(list[int], np.arange(3))
PANEL = 16  # columns that LAPACK factorises together


def design_rows(
    poles: Array,
    constant: bool,
    slope: bool,
    pinned: bool,
    omega: Array,
    weights: Array,
    values: Array,
    extra: int,
) -> Array:
    """The weighted rows of a least-squares problem: the basis, the `extra` rows, then the values.

    A pair has the basis functions 1/(s − p) + 1/(s − p̄) and i/(s − p) − i/(s − p̄), and a real pole has
    1/(s − p). Then come 1 and s, where used. `DERIVATIVES` are the same with squares, and give those by the
    poles. `PRODUCTS` are the poles' functions times the first component. If `pinned`, basis and derivatives
    are taken less their values at zero.
    """
    s = 1j * np.append(omega, 0.0)
    upper, lower = 1 / (s - poles[:, None]), 1 / (s - poles.conj()[:, None])
    used = np.column_stack([np.ones(len(poles), bool), poles.imag != 0])

    def combined(a: Array, b: Array) -> Array:
        rows = np.stack([np.where(used[:, 1:], a + b, a), 1j * (a - b)], axis=1)[used]
        return rows[:, :-1] - rows[:, -1:] * pinned

    m = len(omega)
    data, basis = values[:, :m] + 1j * values[:, m:], combined(upper, lower)
    parts = [basis, np.ones((int(constant), m)), np.tile(1j * omega, (int(slope), 1))]
    if extra != NOTHING:
        parts.append(combined(upper * upper, lower * lower) if extra == DERIVATIVES else basis * data[0])
    rows = np.concatenate([*parts, data]) * weights
    return np.hstack([rows.real, rows.imag])


def samples_of(rows: Array, start: int, stop: int) -> Array:
    """The rows at some of their frequencies."""
    return rows.reshape(len(rows), 2, -1)[:, :, start:stop].reshape(len(rows), -1)


def filtered(rows: Array, taps: Array, lead: int) -> Array:
    """Each sample less what those before it predict. The first `lead` samples serve only as history.

    Row k of `taps` is the filter for a sample with k predecessors, from lag 0 on.
    """
    parts = rows.reshape(len(rows), 2, rows.shape[1] // 2)
    order, out = len(taps) - 1, np.zeros_like(parts)
    for lag in range(min(order + 1, parts.shape[2])):
        count = parts.shape[2] - lag
        out[:, :, lag:] += parts[:, :, :count] * taps[np.minimum(np.arange(lag, lag + count), order), lag]
    return out[:, :, lead:].reshape(len(rows), -1)


def block(matrix: Array, top: int, bottom: int, left: int, right: int) -> Array:
    return matrix[top:bottom, left:right].copy()


def scaled(matrix: Array, factor: float) -> Array:
    return matrix * factor


def transposed(matrix: Array) -> Array:
    return matrix.T.copy()


def row_products(matrix: Array, offset: int) -> Array:
    """The inner product of each row with the one `offset` further down, or 0 where there is none."""
    products = np.einsum("ij,ij->i", matrix[: len(matrix) - offset], matrix[offset:])
    return np.append(products, np.zeros(len(matrix) - len(products)))


def sum_of_squares(matrix: Array) -> float:
    return float(np.vdot(matrix, matrix))


def add_product(out: Array, factor: float, a: Array, b: Array) -> None:
    """out += factor · a b."""
    out += factor * (a @ b)


def add_gram(gram: Array, rows: Array) -> None:
    """Add rows rowsᵀ to the lower half of `gram`."""
    gram += np.tril(rows @ rows.T)


def cholesky(gram: Array) -> bool:
    """Turn the lower half of a Gram matrix into its triangle, unless it is not positive definite."""
    upper, failed = routines_for(gram.dtype).potrf(gram.T)
    gram[:] = upper.T
    return not failed


def absorb(triangle: Array, rows: Array) -> None:
    """Update a triangle for further columns of its rows, by Householder reflections. Spoils `rows`."""
    if triangle.size and rows.size:
        tpqrt = routines_for(triangle.dtype).tpqrt
        triangle[:] = tpqrt(0, min(len(triangle), PANEL), triangle.T, rows.T)[0].T


def divide(rows: Array, triangle: Array, transpose: bool) -> None:
    """rows ← rows L⁻¹, or rows L⁻ᵀ, for the leading part L of a triangle that fits the rows' length."""
    if rows.size:
        n = rows.shape[1]
        rows[:] = routines_for(rows.dtype).trsm(1.0, triangle[:n, :n].T, rows.T, trans_a=int(transpose)).T


def chain_rule(rows: Array, own: Array, partners: Array, other: Array) -> Array:
    """Row j is own[k, j] · rows[j] + other[k, j] · rows[partners[j]], for each component k in turn."""
    out = own.T[:, :, None] * rows[:, None] + other.T[:, :, None] * rows[partners][:, None]
    return out.reshape(len(rows), len(own) * rows.shape[1])


def place(out: Array, rows: Array, start: int) -> None:
    """The reverse of `samples_of`: put `rows` into `out`, from the frequency numbered `start` on."""
    count = rows.shape[1] // 2
    out.reshape(len(out), 2, -1)[:, :, start : start + count] = rows.reshape(len(rows), 2, count)


def column_squares(matrix: Array) -> Array:
    """The sum of squares of each column, as one row."""
    return np.einsum("ij,ij->j", matrix, matrix)[None]
