"""The steps of `LoewnerSystem` for one component, compiled. The NumPy modules give the reasons.

Long vectors are pairs of rows (real part, imaginary part) of one array `v`, so that every loop over the
samples vectorises. Moduli are squared, which is safe because z and f are scaled to about 1.
"""

import math

import numpy as np
from numba import types

from ...numerics.jit import entry, helper
from ...numerics.updated_qr import MAX_GROWTH
from ...numerics.weights import COLLAPSE, FLOOR, IDLE, MAX_ITERATIONS, RELATIVE_FLOOR, SETTLED, SLOW

Array = np.ndarray

# First rows in `v` of: points, values, a scratch column, numerator, denominator; then single rows for the
# two kinds of weights and the squared errors. Column k has Q at COLUMNS + 4k and the Cauchy matrix after it.
Z, F, A, N, D, ROW_WEIGHT, ERROR_WEIGHT, SQUARE, COLUMNS = 0, 2, 4, 6, 8, 10, 11, 12, 13
# Entries of `state`.
STEPS, Z_UNIT, F_UNIT, U_UNIT, SIZE, DATA_RMS, MILESTONE, WAITED, RMS, ROTATING, STATE_LENGTH = range(11)
# The square matrices in `small`: S and H of the factorisation, each step's weights, and single rows.
S_FACTOR, H_FACTOR, STEP_WEIGHTS, ROWS = range(4)
# Those rows: three of scratch, the scaled support points and values, and from RESULT on the points, values
# and weights of a converged step in the caller's units.
SCRATCH_A, SCRATCH_B, SCRATCH_C, SUPPORT_Z, SUPPORT_F, RESULT = range(6)
# Why `advance` returned.
UNCHECKED, CONVERGED, PAUSED, FULL, STALLED = range(5)
# A fit that must redo more columns than this for one row will do so again, and changes to rotations.
_MOST_REDONE = 16


@helper
def _square(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@helper
def _times(x: complex, factor: float) -> complex:
    return complex(x.real * factor, x.imag * factor)


@helper
def _span(start: int, stop: int) -> range:
    """Unsigned indices, which Numba does not test for being negative."""
    return range(np.uint64(start), np.uint64(stop))


@helper
def _unit(size: float) -> float:
    return math.ldexp(1.0, min(max(-math.frexp(size)[1], -1022), 1022))


@helper
def _is_plain(z: Array, f: Array) -> bool:
    """Whether the samples are finite and on a monotonic grid, so that `prepare` would change nothing."""
    n = len(z)
    poison = 0.0
    for i in range(n):
        poison += z[i].real * 0 + z[i].imag * 0 + f[i].real * 0 + f[i].imag * 0
    right = left = up = down = 0
    for i in range(n - 1):
        a, b = z[i], z[i + 1]
        right, left = right + (b.real > a.real), left + (b.real < a.real)
        up, down = up + (b.imag > a.imag), down + (b.imag < a.imag)
    return poison == 0 and max(right, left, up, down) == n - 1


@helper
def _load_scaled(v: Array, row: int, x: Array) -> float:
    largest = 0.0
    for i in range(len(x)):
        largest = max(largest, abs(x[i].real), abs(x[i].imag))
    unit = _unit(largest)
    for i in range(len(x)):
        v[row, i], v[row + 1, i] = x[i].real * unit, x[i].imag * unit
    return unit


@helper
def _start(v: Array, z: Array, f: Array, u: Array, weigh_errors: bool, state: Array) -> int:
    """Load the samples, padded with rows of weight zero, and return the first support point."""
    n = len(z)
    for row in range(COLUMNS):
        for i in range(n, v.shape[1]):
            v[row, i] = 0
    state[Z_UNIT] = _load_scaled(v, Z, z)
    f_unit = _load_scaled(v, F, f)
    heaviest = 0.0
    for i in range(len(u)):
        heaviest = max(heaviest, u[i])
    u_unit = _unit(heaviest)
    mean_re = mean_im = 0.0
    for i in range(n):
        v[ROW_WEIGHT, i] = max(u[i] * u_unit, 1e-300) if len(u) else 1.0
        v[ERROR_WEIGHT, i] = v[ROW_WEIGHT, i] if weigh_errors else 1.0
        mean_re, mean_im = mean_re + v[F, i], mean_im + v[F + 1, i]
    size = total = 0.0
    for i in range(n):
        value = complex(v[F, i], v[F + 1, i])
        square = _square(_times(value, v[ERROR_WEIGHT, i]))
        size, total = max(size, square), total + square
        v[SQUARE, i] = _square(_times(value - complex(mean_re / n, mean_im / n), v[ERROR_WEIGHT, i]))
    state[F_UNIT], state[U_UNIT] = f_unit, u_unit
    state[SIZE], state[DATA_RMS] = math.sqrt(size), math.sqrt(total / n)
    state[MILESTONE], state[WAITED] = np.inf, 0
    return _worst(v, n)


@helper
def _worst(v: Array, n: int) -> int:
    # Squares are ordered like their bit patterns, and an integer maximum vectorises.
    bits = v[SQUARE].view(np.int64)
    top = bits[0]
    for i in range(n):
        top = max(top, bits[i])
    for i in range(n):
        if bits[i] == top:
            return i
    return 0


@helper
def _project(v: Array, m: int, t: Array) -> None:
    """t = Qᴴ a, two columns a pass."""
    for k in range(0, m, 2):
        second = min(k + 1, m - 1)
        p, q = np.uint64(COLUMNS + 4 * k), np.uint64(COLUMNS + 4 * second)
        p1, q1 = p + np.uint64(1), q + np.uint64(1)
        pr = pi = qr = qi = 0.0
        for i in range(v.shape[1]):
            ar, ai = v[A, i], v[A + 1, i]
            pr += v[p, i] * ar + v[p1, i] * ai
            pi += v[p, i] * ai - v[p1, i] * ar
            qr += v[q, i] * ar + v[q1, i] * ai
            qi += v[q, i] * ai - v[q1, i] * ar
        t[k], t[second] = complex(pr, pi), complex(qr, qi)


@helper
def _accumulate(v: Array, m: int, t: Array) -> None:
    """a += Q t, four columns a pass."""
    re, im = v[A], v[A + 1]
    for k in range(0, m, 4):
        a, b = COLUMNS + 4 * k, COLUMNS + 4 * min(k + 1, m - 1)
        c, d = COLUMNS + 4 * min(k + 2, m - 1), COLUMNS + 4 * min(k + 3, m - 1)
        ta, tb = t[k], t[k + 1] if k + 1 < m else 0j
        tc, td = t[k + 2] if k + 2 < m else 0j, t[k + 3] if k + 3 < m else 0j
        for i in range(len(re)):
            total = complex(re[i], im[i])
            total += ta * complex(v[a, i], v[a + 1, i]) + tb * complex(v[b, i], v[b + 1, i])
            total += tc * complex(v[c, i], v[c + 1, i]) + td * complex(v[d, i], v[d + 1, i])
            re[i], im[i] = total.real, total.imag


@helper
def _fill_column(v: Array, k: int, j: int) -> None:
    """Put column k of the Loewner matrix, which belongs to the sample j, into the scratch column."""
    c, fj = COLUMNS + 4 * k + 2, complex(v[F, j], v[F + 1, j])
    for i in range(v.shape[1]):
        a = (complex(v[F, i], v[F + 1, i]) - fj) * _times(complex(v[c, i], v[c + 1, i]), v[ROW_WEIGHT, i])
        v[A, i], v[A + 1, i] = a.real, a.imag


@helper
def _append(v: Array, s: Array, h: Array, m: int, t: Array, y: Array) -> None:
    """`UpdatedQR.append` of the scratch column, as column m."""
    q = COLUMNS + 4 * m
    for k in range(m):
        h[k, m] = s[k, m] = 0
    before = square = 0.0
    for _ in range(2):
        _project(v, m, t)
        for k in range(m):
            y[k] = 0
        for k in range(m):
            for col in _span(k, m):
                y[col] += s[k, col].conjugate() * t[k]
        for k in range(m):
            total = 0j
            for col in _span(k, m):
                total -= s[k, col] * y[col]
            t[k] = total
            h[k, m] += y[k]
        _accumulate(v, m, t)
        before, square = square, 0.0
        for i in range(v.shape[1]):
            square += v[A, i] * v[A, i] + v[A + 1, i] * v[A + 1, i]
    norm = 0.0 if square <= before / 4 and square < np.inf else math.sqrt(square)
    scale = 1 / norm if norm else 0.0
    for i in range(v.shape[1]):
        v[q, i], v[q + 1, i] = v[A, i] * scale, v[A + 1, i] * scale
    h[m, m], s[m, m] = norm, 1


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
        for col in _span(k, m):
            q[col] += entry_k * s[k, col]
    before = 1.0
    for k in range(m):
        after = before - _square(q[k])
        if not after > 1 / MAX_GROWTH**2:
            m = k
            break
        inverse_root = 1 / math.sqrt(before * after)
        t[k] = complex(before * inverse_root, inverse_root)
        before = after
    kept = m
    for k in range(m - 1, -1, -1):
        shrink, lean, left = 1 / t[k].real, _times(q[k].conjugate(), t[k].imag), 0j
        for col in _span(k, m):
            old = h[k, col]
            h[k, col] = _times(old, shrink) - lean * below[col]
            below[col] += q[k] * old
            old = s[k, col]
            s[k, col] = _times(old, t[col].real) + left * _times(q[col], t[col].imag)
            left += old * q[col].conjugate()
            kept = kept if _square(s[k, col]) <= MAX_GROWTH**2 else min(kept, int(np.int64(col)))
    return kept


@helper
def _rotate_out(v: Array, h: Array, m: int, j: int, g: Array) -> int:
    """Remove row j by plane rotations, given S = I and, as column m, the unit vector of that row appended.

    After Daniel, Gragg, Kaufman and Stewart. It takes more passes than `_remove`, but loses no accuracy
    where one row alone spans a direction. Returns the number of columns kept.
    """
    p, radius = COLUMNS + 4 * m, h[m, m].real
    if not radius > 0:
        return 0
    for k in range(m):
        g[k] = 0
    for k in range(m - 1, -1, -1):
        q = COLUMNS + 4 * k
        entry_k = complex(v[q, j], v[q + 1, j])
        longer = math.sqrt(radius * radius + _square(entry_k))
        cosine, sine, radius = radius / longer, _times(entry_k, 1 / longer), longer
        for i in range(v.shape[1]):
            a, b = complex(v[q, i], v[q + 1, i]), complex(v[p, i], v[p + 1, i])
            a, b = _times(a, cosine) - sine * b, sine.conjugate() * a + _times(b, cosine)
            v[q, i], v[q + 1, i], v[p, i], v[p + 1, i] = a.real, a.imag, b.real, b.imag
        v[q, j] = v[q + 1, j] = 0
        for col in _span(k, m):
            a, b = h[k, col], g[col]
            h[k, col], g[col] = _times(a, cosine) - sine.conjugate() * b, sine * a + _times(b, cosine)
    # g is now the row that left. A column that it dwarfed still carries its rounding errors.
    for col in range(m):
        square = 0.0
        for k in range(col + 1):
            square += _square(h[k, col])
        if not _square(g[col]) <= MAX_GROWTH**2 * square:
            return col
    return m


@helper
def _extend(v: Array, small: Array, index: Array, m: int, state: Array) -> bool:
    """Make the sample index[m] a support point. Returns False if the matrix overflowed."""
    s, h, t, j = small[S_FACTOR], small[H_FACTOR], small[ROWS], index[m]
    v[ROW_WEIGHT, j] = v[ERROR_WEIGHT, j] = 0
    c, zr, zi = COLUMNS + 4 * m + 2, v[Z, j], v[Z + 1, j]
    for i in range(v.shape[1]):
        dr, di = v[Z, i] - zr, v[Z + 1, i] - zi
        scale = 1 / (dr * dr + di * di) if v[ROW_WEIGHT, i] > 0 else 0.0
        v[c, i], v[c + 1, i] = dr * scale, -di * scale
    column = -1 if state[ROTATING] else _remove(v, s, h, m, j, t[SCRATCH_A], t[SCRATCH_B], t[SCRATCH_C])
    if column >= 0 and m - column > _MOST_REDONE:
        column, state[ROTATING] = 0, 1
    while column <= m:
        if column < 0:
            for i in range(v.shape[1]):
                v[A, i], v[A + 1, i] = i == j, 0
        else:
            _fill_column(v, column, index[column])
        _append(v, s, h, m if column < 0 else column, t[SCRATCH_A], t[SCRATCH_B])
        column = _rotate_out(v, h, m, j, t[SCRATCH_A]) if column < 0 else column + 1
    return h[m, m].real < np.inf


@helper
def _solve(h: Array, m: int, w: Array, x: Array, first: Array, inverse: Array) -> bool:
    """`smallest_vector`. Returns False where that falls back on an SVD."""
    cosine, previous = 1.0, math.cos(2.4)
    for col in range(m):
        largest = 0.0
        for k in range(0 if h[col, col].real else col):
            largest = max(largest, _square(h[k, col]))
        inverse[col] = 1 / (h[col, col].real or RELATIVE_FLOOR * math.sqrt(largest) + FLOOR)
        w[col] = 1.3 + cosine
        cosine, previous = 2 * math.cos(2.4) * cosine - previous, cosine
    change = np.inf
    for iteration in range(MAX_ITERATIONS):
        for k in range(m):
            x[k] = w[k]
        for k in range(m):
            x[k] = known = _times(x[k], inverse[k].real)
            for col in _span(k + 1, m):
                x[col] -= h[k, col].conjugate() * known
        square = 0.0
        for back in range(m):
            row = np.uint64(m - 1 - back)
            total = x[row]
            for col in _span(m - back, m):
                total -= h[row, col] * x[col]
            x[row] = _times(total, inverse[row].real)
            square += _square(x[row])
        if not 0 < square < np.inf:
            return False
        scale, before, change = 1 / math.sqrt(square), change, 0.0
        for k in range(m):
            new = _times(x[k], scale)
            x[k], w[k] = new - w[k], new
            change += _square(x[k])
            if iteration == 0:
                first[k] = new
        if iteration and change < SETTLED**2:
            break
        if iteration and iteration % 3 == 0 and SLOW[0] ** 2 < change / before < SLOW[1] ** 2:
            scale, square = 1 / (math.sqrt(before / change) - 1), 0.0
            for k in range(m):
                w[k] += _times(x[k], scale)
                square += _square(w[k])
            for k in range(m):
                w[k] = _times(w[k], 1 / math.sqrt(square))
    collapsed = 0
    for k in range(m):
        collapsed += _square(w[k]) < COLLAPSE**2 * _square(first[k])
    if 4 * collapsed >= m:
        for k in range(m):
            w[k] = first[k]
    return True


@helper
def _may_be_idle(z: Array, w: Array, m: int) -> bool:
    """Whether some term is negligible in the denominator; the NumPy engine then takes over."""
    for j in range(m):
        if _square(w[j]) <= m * IDLE**2:
            nearest, others = np.inf, 0.0
            for k in range(m):
                if k != j:
                    distance = _square(z[j] - z[k])
                    nearest, others = min(nearest, distance), others + math.sqrt(_square(w[k]) / distance)
            if _square(w[j]) <= nearest * (IDLE * others) ** 2:
                return True
    return False


@helper
def _sweep(v: Array, m: int, w: Array, f: Array) -> float:
    """Fill the row of squared errors (−1 off the free samples) and return their sum."""
    for row in range(N, D + 2):
        for i in range(v.shape[1]):
            v[row, i] = 0
    for k in range(0, m, 3):
        second, third = min(k + 1, m - 1), min(k + 2, m - 1)
        a, b, c = COLUMNS + 4 * k + 2, COLUMNS + 4 * second + 2, COLUMNS + 4 * third + 2
        wa, wb, wc = w[k], w[second] if second > k else 0j, w[third] if third > second else 0j
        fa, fb, fc = wa * f[k], wb * f[second], wc * f[third]
        for i in range(v.shape[1]):
            x, y = complex(v[a, i], v[a + 1, i]), complex(v[b, i], v[b + 1, i])
            z = complex(v[c, i], v[c + 1, i])
            n = complex(v[N, i], v[N + 1, i]) + fa * x + fb * y + fc * z
            d = complex(v[D, i], v[D + 1, i]) + wa * x + wb * y + wc * z
            v[N, i], v[N + 1, i], v[D, i], v[D + 1, i] = n.real, n.imag, d.real, d.imag
    total = 0.0
    for i in range(v.shape[1]):
        d = complex(v[D, i], v[D + 1, i])
        r = _times(complex(v[N, i], v[N + 1, i]) * d.conjugate(), 1 / _square(d)) if m > 1 else f[0]
        square = _square(_times(complex(v[F, i], v[F + 1, i]) - r, v[ERROR_WEIGHT, i]))
        square = square if square < np.inf else np.inf
        free = v[ROW_WEIGHT, i] > 0
        v[SQUARE, i] = square if free else -1.0
        total += square if free else 0.0
    return total


@helper
def _is_rough(v: Array, n: int) -> bool:
    """Whether the error jumps about from sample to sample, as it does with any noise worth a pause."""
    jumps = 0
    for i in range(n - 2):
        jumps += (v[SQUARE, i + 1] > v[SQUARE, i]) != (v[SQUARE, i + 2] > v[SQUARE, i + 1])
    return 3 * jumps > n


COMPLEX_IN = types.Array(types.complex128, 1, "C", readonly=True)
REAL_IN = types.Array(types.float64, 1, "C", readonly=True)
REALS = types.float64[::1]


@entry(
    types.int64(
        *(COMPLEX_IN, COMPLEX_IN, REAL_IN, types.boolean, types.boolean, types.float64, types.int64),
        *(REALS, types.complex128[:, :, ::1], types.int64[::1], REALS, REALS),
    )
)
def advance(
    z: Array,
    f: Array,
    u: Array,
    weigh_errors: bool,
    checked: bool,
    rtol: float,
    patience: int,
    work: Array,
    small: Array,
    index: Array,
    errors: Array,
    state: Array,
) -> int:
    """Take steps until something needs a decision; called again, go on from there.

    Step m leaves its error in errors[m − 1], its weights in small[STEP_WEIGHTS, m − 1] and the next
    support point in index[m].
    """
    n, cap, m = len(z), len(errors), int(state[STEPS])
    rows, width = COLUMNS + 4 * cap, (n + 7) // 8 * 8
    start = -(np.int64(work.ctypes.data) // 8) % 8  # whole cache lines
    v = work[start : start + rows * width].reshape(rows, width)
    t, zs, fs = small[ROWS], small[ROWS, SUPPORT_Z], small[ROWS, SUPPORT_F]
    if m == 0:
        if not (checked or _is_plain(z, f)):
            return UNCHECKED
        index[0] = _start(v, z, f, u, weigh_errors, state)
        if not state[SIZE] > 1e-100:  # weights so uneven that squared errors would underflow
            return STALLED
    while m < cap:
        j, w = index[m], small[STEP_WEIGHTS, m]
        zs[m], fs[m] = complex(v[Z, j], v[Z + 1, j]), complex(v[F, j], v[F + 1, j])
        if not (
            _extend(v, small, index, m, state)
            and _solve(small[H_FACTOR], m + 1, w, t[SCRATCH_A], t[SCRATCH_B], t[SCRATCH_C])
        ):
            return STALLED
        m += 1
        if _may_be_idle(zs, w, m):
            return STALLED
        total = _sweep(v, m, w, fs)
        index[m] = _worst(v, n)
        error = math.sqrt(max(v[SQUARE, index[m]], 0.0))
        errors[m - 1] = error / state[F_UNIT] / (state[U_UNIT] if weigh_errors else 1.0)
        state[STEPS], state[RMS] = m, math.sqrt(total / n)
        if error <= rtol * state[SIZE]:
            for k in range(m):
                t[RESULT, k], t[RESULT + 1, k], t[RESULT + 2, k] = z[index[k]], f[index[k]], w[k]
            return CONVERGED
        state[WAITED] += 1
        if error < state[MILESTONE] / 2:
            state[MILESTONE], state[WAITED] = error, 0
        if patience and state[WAITED] and int(state[WAITED]) % patience == 0 and _is_rough(v, n):
            return PAUSED
    return FULL
