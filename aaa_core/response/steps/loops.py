"""Twins of `primitives` for Numba: plain loops, and direct calls of SciPy's BLAS and LAPACK.

A C-ordered lower triangle is an upper one to Fortran, and rows are its columns.
"""

from typing import Any

import llvmlite.binding
import numpy as np
from numba import types
from numba.extending import get_cython_function_address

from ...numerics.lanes import WIDTH, filled, load, total
from .primitives import DERIVATIVES, NOTHING, PANEL, PRODUCTS

Array = np.ndarray


def _routine(library: str, name: str, arguments: str) -> Any:
    """A routine that compiled code finds by name. Unlike one given by its address, that can be cached."""
    llvmlite.binding.add_symbol(
        f"aaa_{name}", get_cython_function_address(f"scipy.linalg.cython_{library}", name)
    )
    return types.ExternalFunction(f"aaa_{name}", types.void(*[types.intp] * len(arguments.split())))


_gemm = _routine("blas", "dgemm", "transa transb m n k alpha a lda b ldb beta c ldc")
_syrk = _routine("blas", "dsyrk", "uplo trans n k alpha a lda beta c ldc")
_trsm = _routine("blas", "dtrsm", "side uplo transa diag m n alpha a lda b ldb")
_potrf = _routine("lapack", "dpotrf", "uplo n a lda info")
_tpqrt = _routine("lapack", "dtpqrt", "m n l nb a lda b ldb t ldt work info")

# Fortran takes every argument by address, letters and numbers too.
_LETTERS = np.frombuffer(b"NTUL", np.uint8).copy()
_PLAIN, _TRANSPOSED, _UPPER, _LEFT = range(4)
_INTEGER, _DOUBLE = np.dtype(np.int32).itemsize, np.dtype(float).itemsize  # in bytes
# Below this many rows, LAPACK spends more time in calls than in arithmetic.
_FEW_ROWS = 64
_CACHED_ROWS = 128  # of a chunk of samples, which fit the second-level cache


def integers(a: int, b: int, c: int, d: int) -> tuple[Array, int, int, int, int]:
    """Four Fortran integers, and the address of each."""
    values = np.empty(4, np.int32)
    values[0], values[1], values[2], values[3] = a, b, c, d
    at = values.ctypes.data
    return values, at, at + _INTEGER, at + 2 * _INTEGER, at + 3 * _INTEGER


def reals(a: float, b: float) -> Array:
    values = np.empty(2)
    values[0], values[1] = a, b
    return values


def hold(a: Array, b: Array) -> int:
    """Use two arrays. Numba frees an array after its last use, even while a routine has its address."""
    return len(a) + len(b)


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
    m, n = len(omega), len(poles)
    for j in range(len(poles)):
        n += poles[j].imag != 0
    terms = n + constant + slope
    first_value = terms + (0 if extra == NOTHING else n)
    out = np.empty((first_value + len(values), 2, m))
    spare = np.empty((2, 2, m))
    row = 0
    for j in range(len(poles)):
        a, b = -poles[j].real, poles[j].imag
        count, share = (2, 1.0) if b else (1, 0.5)
        # Rows that are not wanted go to a spare, so that one loop without branches serves all cases.
        even, odd = out[row], out[row + 1] if b else spare[0]
        for power in range(2 if extra == DERIVATIVES else 1):
            if power:
                even, odd = out[terms + row], out[terms + row + 1] if b else spare[0]
            at_zero = 1 / complex(a, -b) if pinned else 0j
            at_zero = at_zero * at_zero if power else at_zero
            even_zero, odd_zero = 2 * at_zero.real, -2 * at_zero.imag
            for i in range(m):
                below, above = omega[i] - b, omega[i] + b
                near, far = a * a + below * below, a * a + above * above
                both = 1 / (near * far)
                ur, ui, vr, vi = a * far * both, -below * far * both, a * near * both, -above * near * both
                if power:
                    ur, ui, vr, vi = ur * ur - ui * ui, 2 * ur * ui, vr * vr - vi * vi, 2 * vr * vi
                w = weights[i] * share
                even[0, i], even[1, i] = (ur + vr - even_zero) * w, (ui + vi) * w
                odd[0, i], odd[1, i] = (vi - ui - odd_zero) * w, (ur - vr) * w
        row += count
    for i in range(m if constant else 0):
        out[n, 0, i], out[n, 1, i] = weights[i], 0.0
    for i in range(m if slope else 0):
        out[terms - 1, 0, i], out[terms - 1, 1, i] = 0.0, omega[i] * weights[i]
    data = values.reshape(len(values), 2, m)
    for j in range(n if extra == PRODUCTS else 0):
        source, target = out[j], out[terms + j]
        for i in range(m):
            target[0, i] = source[0, i] * data[0, 0, i] - source[1, i] * data[0, 1, i]
            target[1, i] = source[0, i] * data[0, 1, i] + source[1, i] * data[0, 0, i]
    for k in range(len(values)):
        target = out[first_value + k]
        for i in range(m):
            target[0, i], target[1, i] = data[k, 0, i] * weights[i], data[k, 1, i] * weights[i]
    return out.reshape(len(out), 2 * m)


def samples_of(rows: Array, start: int, stop: int) -> Array:
    halves = block(rows.reshape(2 * len(rows), rows.shape[1] // 2), 0, 2 * len(rows), start, stop)
    return halves.reshape(len(rows), 2 * (stop - start))


def filtered(rows: Array, taps: Array, lead: int) -> Array:
    m, order = rows.shape[1] // 2, len(taps) - 1
    halves, out = rows.reshape(2 * len(rows), m), np.zeros((2 * len(rows), m - lead))
    full = min(max(lead, order), m)
    for j in range(len(out)):
        for i in range(lead, full):
            for lag in range(i + 1):
                out[j, i - lead] += taps[i, lag] * halves[j, i - lag]
        for lag in range(order + 1 if full < m else 0):
            source, target, tap = halves[j][full - lag :], out[j][full - lead :], taps[order, lag]
            for i in range(len(target)):
                target[i] += tap * source[i]
    return out.reshape(len(rows), 2 * (m - lead))


def block(matrix: Array, top: int, bottom: int, left: int, right: int) -> Array:
    out = np.empty((bottom - top, right - left))
    for j in range(bottom - top):
        source = matrix[top + j][left:]
        for i in range(right - left):
            out[j, i] = source[i]
    return out


def scaled(matrix: Array, factor: float) -> Array:
    out = np.empty(matrix.shape)
    for j in range(len(out)):
        for i in range(matrix.shape[1]):
            out[j, i] = matrix[j, i] * factor
    return out


def transposed(matrix: Array) -> Array:
    out = np.empty((matrix.shape[1], len(matrix)))
    for j in range(len(out)):
        for i in range(len(matrix)):
            out[j, i] = matrix[i, j]
    return out


def row_products(matrix: Array, offset: int) -> Array:
    out = np.zeros(len(matrix))
    for j in range(len(matrix) - offset):
        total, other = 0.0, matrix[j + offset]
        for i in range(matrix.shape[1]):
            total += matrix[j, i] * other[i]
        out[j] = total
    return out


def sum_of_squares(matrix: Array) -> float:
    total = 0.0
    for j in range(len(matrix)):
        for i in range(matrix.shape[1]):
            total += matrix[j, i] * matrix[j, i]
    return total


def add_product(out: Array, factor: float, a: Array, b: Array) -> None:
    if out.size and a.size:
        sizes, m, n, k, _ = integers(out.shape[1], len(out), len(b), 0)
        factors, plain = reals(factor, 1.0), _LETTERS.ctypes.data + _PLAIN
        alpha, one = factors.ctypes.data, factors.ctypes.data + _DOUBLE
        _gemm(plain, plain, m, n, k, alpha, b.ctypes.data, m, a.ctypes.data, k, one, out.ctypes.data, m)
        hold(sizes, factors)


def add_small_gram(gram: Array, rows: Array) -> None:
    """Two rows against four at a time. On few long rows, BLAS spends most of its time copying them."""
    n, m = rows.shape
    whole, sums = m - m % WIDTH, np.empty((2, 4))
    for top in range(0, n, 2):
        low = min(top + 1, n - 1)
        for left in range(0, low + 1, 4):
            second, third, fourth = min(left + 1, low), min(left + 2, low), min(left + 3, low)
            a0 = a1 = a2 = a3 = b0 = b1 = b2 = b3 = filled(0.0)
            for i in range(0, whole, WIDTH):
                a, b = load(rows, top, i), load(rows, low, i)
                x0, x1, x2, x3 = (
                    load(rows, left, i),
                    load(rows, second, i),
                    load(rows, third, i),
                    load(rows, fourth, i),
                )
                a0, a1, a2, a3 = a0 + a * x0, a1 + a * x1, a2 + a * x2, a3 + a * x3
                b0, b1, b2, b3 = b0 + b * x0, b1 + b * x1, b2 + b * x2, b3 + b * x3
            sums[0, 0], sums[0, 1], sums[0, 2], sums[0, 3] = total(a0), total(a1), total(a2), total(a3)
            sums[1, 0], sums[1, 1], sums[1, 2], sums[1, 3] = total(b0), total(b1), total(b2), total(b3)
            for j in range(top, low + 1):
                for k in range(left, min(left + 4, j + 1)):
                    gram[j, k] += sums[j - top, k - left]
                    for i in range(whole, m):
                        gram[j, k] += rows[j, i] * rows[k, i]


def add_gram(gram: Array, rows: Array) -> None:
    if len(rows) <= _CACHED_ROWS:
        add_small_gram(gram, rows)
    elif rows.size:
        sizes, n, k, _, _ = integers(len(rows), rows.shape[1], 0, 0)
        factors, letters = reals(1.0, 1.0), _LETTERS.ctypes.data
        one, a = factors.ctypes.data, rows.ctypes.data
        _syrk(letters + _UPPER, letters + _TRANSPOSED, n, k, one, a, k, one, gram.ctypes.data, n)
        hold(sizes, factors)


def cholesky(gram: Array) -> bool:
    sizes, n, info, _, _ = integers(len(gram), 0, 0, 0)
    if len(gram):
        _potrf(_LETTERS.ctypes.data + _UPPER, n, gram.ctypes.data, n, info)
    return sizes[1] == 0


def absorb(triangle: Array, rows: Array) -> None:
    n, m = rows.shape
    if n >= _FEW_ROWS and m:
        sizes, height, width, zero, panel = integers(m, n, 0, PANEL)
        work, size = np.empty(2 * PANEL * n + 1), _DOUBLE * PANEL * n
        a, b, t = triangle.ctypes.data, rows.ctypes.data, work.ctypes.data
        _tpqrt(height, width, zero, panel, a, width, b, height, t, panel, t + size, t + 2 * size)
        hold(sizes, work)
        return
    columns, along = transposed(rows), np.empty(n)
    for j in range(n):
        pivot, square = triangle[j, j], 0.0
        for i in range(m):
            square += columns[i, j] * columns[i, j]
        if square > 0:
            length = np.sqrt(pivot * pivot + square)
            triangle[j, j] = length = -length if pivot > 0 else length
            head = pivot - length
            for k in range(np.uint64(j + 1), np.uint64(n)):
                along[k] = head * triangle[k, j]
            for i in range(m):
                v = columns[i, j]
                if v:
                    for k in range(np.uint64(j + 1), np.uint64(n)):
                        along[k] += v * columns[i, k]
            for k in range(np.uint64(j + 1), np.uint64(n)):
                along[k] *= 1 / (length * head)
                triangle[k, j] += along[k] * head
            for i in range(m):
                v = columns[i, j]
                if v:
                    for k in range(np.uint64(j + 1), np.uint64(n)):
                        columns[i, k] += v * along[k]


def divide(rows: Array, triangle: Array, transpose: bool) -> None:
    if rows.size:
        sizes, m, n, stride, _ = integers(rows.shape[1], len(rows), triangle.shape[1], 0)
        factors, letters = reals(1.0, 1.0), _LETTERS.ctypes.data
        how, a, b = letters + (_TRANSPOSED if transpose else _PLAIN), triangle.ctypes.data, rows.ctypes.data
        one = factors.ctypes.data
        _trsm(letters + _LEFT, letters + _UPPER, how, letters + _PLAIN, m, n, one, a, stride, b, m)
        hold(sizes, factors)


def chain_rule(rows: Array, own: Array, partners: Array, other: Array) -> Array:
    n, m = rows.shape
    out = np.empty((n, len(own), m))
    for j in range(n):
        partner = rows[partners[j]]
        for k in range(len(own)):
            x, y = own[k, j], other[k, j]
            for i in range(m):
                out[j, k, i] = x * rows[j, i] + y * partner[i]
    return out.reshape(n, len(own) * m)


def place(out: Array, rows: Array, start: int) -> None:
    m, count = out.shape[1] // 2, rows.shape[1] // 2
    for j in range(len(rows)):
        for i in range(count):
            out[j, start + i], out[j, m + start + i] = rows[j, i], rows[j, count + i]


def column_squares(matrix: Array) -> Array:
    out = np.zeros((1, matrix.shape[1]))
    for j in range(len(matrix)):
        for i in range(matrix.shape[1]):
            out[0, i] += matrix[j, i] * matrix[j, i]
    return out
