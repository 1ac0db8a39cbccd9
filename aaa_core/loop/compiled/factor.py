"""`UpdatedQR` of the Loewner matrix, compiled."""

import math

import numpy as np

from ...numerics.jit import helper
from ...numerics.updated_qr import MAX_GROWTH
from .layout import (
    COLUMNS,
    ERROR_WEIGHT,
    H_FACTOR,
    ROTATING,
    ROW_WEIGHT,
    ROWS,
    S_FACTOR,
    SCRATCH_A,
    SCRATCH_B,
    SCRATCH_C,
    Array,
    at,
    parts_of,
    span,
    square_of,
    times,
)
from .passes import add_and_project, fill_column, rotate, scale_column

# A fit that must redo more columns than this for one row will do so again, and changes to rotations.
_MOST_REDONE = 16
# The largest norm of a new column of S that saves a pass over Q. It leaves S room to grow as rows go.
_MOST_DEFERRED = 2.0


@helper
def _append(
    v: Array, lanes: Array, s: Array, h: Array, m: int, t: Array, y: Array, may_defer: bool, unit_row: int
) -> None:
    """`UpdatedQR.append` of what stands in column m, in fewer passes over Q.

    If it `may_defer`, a last round of Gram–Schmidt that removes little is not carried out. Its coefficients
    go into S instead, which has the same effect on Q S. If the column is a unit vector, `unit_row` says
    which, and its first products are read off Q. Otherwise that is negative.
    """
    for k in range(m):
        h[k, m] = s[k, m] = 0
    rounds, enough, before = 0, False, 0.0
    while True:
        # Each pass carries out the last round, and begins the next or else just finds the norm.
        finished = enough or rounds == 2
        if rounds or unit_row < 0:
            square = add_and_project(v, lanes, m, t, m if rounds else 0, 0 if finished else m)
        else:
            square = 1.0
            for k in range(m):
                t[k] = at(v, COLUMNS + 4 * k, unit_row).conjugate()
        if finished:
            norm = 0.0 if square <= before / 4 and square < np.inf else math.sqrt(square)
            length, s[m, m] = norm, 1
            break
        before, growth = square, 0.0
        for k in range(m):
            y[k] = 0
        for k in range(m):
            for col in span(k, m):
                y[col] += s[k, col].conjugate() * t[k]
        for k in range(m):
            total = 0j
            for col in span(k, m):
                total -= s[k, col] * y[col]
            t[k] = total
            h[k, m] += y[k]
            square, growth = square - square_of(y[k]), growth + square_of(total)
        rounds, enough = rounds + 1, 2 * square > before
        if enough and may_defer and growth <= _MOST_DEFERRED**2 * square:
            norm, length = math.sqrt(square), math.sqrt(before)
            for k in range(m):
                s[k, m] = times(t[k], 1 / norm)
            s[m, m] = length / norm
            break
    scale_column(v, m, 1 / length if length else 0.0)
    h[m, m] = norm


@helper
def _remove(v: Array, s: Array, h: Array, m: int, j: int, q: Array, t: Array, below: Array) -> int:
    """`UpdatedQR.remove`, returning the number of columns kept.

    For one row, U and its inverse are diagonal plus rank one above the diagonal, so this is O(m²).
    t holds √(τ_k / τ_k+1) and 1 / √(τ_k τ_k+1), with τ_k = 1 − Σ_{i<k} |q_i|².
    """
    for k in range(m):
        q[k] = below[k] = 0
    for k in range(m):
        entry_k = complex(v[COLUMNS + 4 * k, j], v[COLUMNS + 4 * k + 1, j])
        v[COLUMNS + 4 * k, j] = v[COLUMNS + 4 * k + 1, j] = 0
        for col in span(k, m):
            q[col] += entry_k * s[k, col]
    before = 1.0
    for k in range(m):
        after = before - square_of(q[k])
        if not after > 1 / MAX_GROWTH**2:
            m = k
            break
        inverse_root = 1 / math.sqrt(before * after)
        t[k] = complex(before * inverse_root, inverse_root)
        before = after
    kept = m
    for k in range(m - 1, -1, -1):
        shrink, lean, left = 1 / t[k].real, times(q[k].conjugate(), t[k].imag), 0j
        for col in span(k, m):
            old = h[k, col]
            h[k, col] = times(old, shrink) - lean * below[col]
            below[col] += q[k] * old
            old = s[k, col]
            s[k, col] = times(old, t[col].real) + left * times(q[col], t[col].imag)
            left += old * q[col].conjugate()
            kept = kept if square_of(s[k, col]) <= MAX_GROWTH**2 else min(kept, int(np.int64(col)))
    return kept


@helper
def _rotate_out(v: Array, h: Array, m: int, j: int, g: Array) -> int:
    """Remove row j by plane rotations, given S = I and, as column m, the unit vector of that row appended.

    After Daniel, Gragg, Kaufman and Stewart. It takes more passes than `_remove`, but loses no accuracy
    where one row alone spans a direction. Returns the number of columns kept.
    """
    radius = h[m, m].real
    if not radius > 0:
        return 0
    for k in range(m):
        g[k] = 0
    for k in range(m - 1, -1, -1):
        q = COLUMNS + 4 * k
        entry_k = complex(v[q, j], v[q + 1, j])
        longer = math.sqrt(radius * radius + square_of(entry_k))
        cosine, sine, radius = radius / longer, times(entry_k, 1 / longer), longer
        rotate(v, k, m, cosine, sine)
        v[q, j] = v[q + 1, j] = 0
        for col in span(k, m):
            a, b = h[k, col], g[col]
            h[k, col], g[col] = times(a, cosine) - sine.conjugate() * b, sine * a + times(b, cosine)
    # g is now the row that left. A column that it dwarfed still carries its rounding errors.
    for col in range(m):
        square = 0.0
        for k in range(col + 1):
            square += square_of(h[k, col])
        if not square_of(g[col]) <= MAX_GROWTH**2 * square:
            return col
    return m


@helper
def extend(v: Array, lanes: Array, small: Array, index: Array, m: int, state: Array) -> bool:
    """Make the sample index[m] a support point. Returns False if the matrix overflowed."""
    s, h, t, j = small[S_FACTOR], small[H_FACTOR], small[ROWS], index[m]
    v[ROW_WEIGHT, j] = v[ERROR_WEIGHT, j] = 0
    column = -1 if state[ROTATING] else _remove(v, s, h, m, j, t[SCRATCH_A], t[SCRATCH_B], t[SCRATCH_C])
    if column >= 0 and m - column > _MOST_REDONE:
        column, state[ROTATING] = 0, 1
    while column <= m:
        if column < 0:
            for i in range(v.shape[1]):
                v[COLUMNS + 4 * m, i], v[COLUMNS + 4 * m + 1, i] = i == j, 0
        else:
            fill_column(v, column, index[column], parts_of(state))
        _append(
            v,
            lanes,
            s,
            h,
            m if column < 0 else column,
            t[SCRATCH_A],
            t[SCRATCH_B],
            not state[ROTATING],
            j if column < 0 else -1,
        )
        column = _rotate_out(v, h, m, j, t[SCRATCH_A]) if column < 0 else column + 1
    return h[m, m].real < np.inf
