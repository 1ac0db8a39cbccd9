"""The steps of `LoewnerSystem` for one component, compiled. The NumPy modules give the reasons."""

import math

import numpy as np
from numba import types

from ...numerics.jit import entry, helper
from ...numerics.weights import COLLAPSE, FLOOR, IDLE, MAX_ITERATIONS, RELATIVE_FLOOR, SETTLED, SLOW
from .factor import extend
from .layout import (
    COLUMNS,
    COMPLEX_IN,
    DATA_RMS,
    ERROR_WEIGHT,
    F_UNIT,
    H_FACTOR,
    INDICES,
    MILESTONE,
    ON_A_LINE,
    REAL_IN,
    REALS,
    RESULT,
    RMS,
    ROW_WEIGHT,
    ROWS,
    SCRATCH_A,
    SCRATCH_B,
    SCRATCH_C,
    SIZE,
    SMALL,
    SOURCES,
    SQUARE,
    STEP_WEIGHTS,
    STEPS,
    SUPPORT_F,
    SUPPORT_Z,
    U_UNIT,
    WAITED,
    Array,
    F,
    Z,
    at,
    largest_at,
    lay_out,
    parts_of,
    span,
    square_of,
    times,
)
from .passes import sweep

# Why `advance` returned.
UNCHECKED, CONVERGED, PAUSED, FULL, STALLED = range(5)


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
    for i in range(len(x)):
        v[SQUARE, i] = max(abs(x[i].real), abs(x[i].imag))
    largest = v[SQUARE, largest_at(v, len(x))]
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
    _load_scaled(v, Z, z)
    level = upright = 0
    for i in range(n):
        level, upright = level + (z[i].imag == z[0].imag), upright + (z[i].real == z[0].real)
    state[ON_A_LINE] = max(level, upright) == n
    if state[ON_A_LINE]:
        # Turning and shifting the points changes no weight, and on the real axis the Cauchy matrix is real.
        for i in range(n):
            v[Z, i], v[Z + 1, i] = v[Z, i] if level == n else v[Z + 1, i], 0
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
    total = 0.0
    for i in range(n):
        square = square_of(times(at(v, F, i), v[ERROR_WEIGHT, i]))
        v[SQUARE, i], total = square, total + square
    size, mean = v[SQUARE, largest_at(v, n)], complex(mean_re / n, mean_im / n)
    for i in range(n):
        v[SQUARE, i] = square_of(times(at(v, F, i) - mean, v[ERROR_WEIGHT, i]))
    state[F_UNIT], state[U_UNIT] = f_unit, u_unit
    state[SIZE], state[DATA_RMS] = math.sqrt(size), math.sqrt(total / n)
    state[MILESTONE], state[WAITED] = np.inf, 0
    return largest_at(v, n)


@helper
def _solve(h: Array, m: int, w: Array, x: Array, first: Array, inverse: Array) -> bool:
    """`smallest_vector`. Returns False where that falls back on an SVD."""
    cosine, previous = 1.0, math.cos(2.4)
    for col in range(m):
        largest = 0.0
        for k in range(0 if h[col, col].real else col):
            largest = max(largest, square_of(h[k, col]))
        inverse[col] = 1 / (h[col, col].real or RELATIVE_FLOOR * math.sqrt(largest) + FLOOR)
        w[col] = 1.3 + cosine
        cosine, previous = 2 * math.cos(2.4) * cosine - previous, cosine
    change = np.inf
    for iteration in range(MAX_ITERATIONS):
        for k in range(m):
            x[k] = w[k]
        for k in range(m):
            x[k] = known = times(x[k], inverse[k].real)
            for col in span(k + 1, m):
                x[col] -= h[k, col].conjugate() * known
        square = 0.0
        for back in range(m):
            row = np.uint64(m - 1 - back)
            total = x[row]
            for col in span(m - back, m):
                total -= h[row, col] * x[col]
            x[row] = times(total, inverse[row].real)
            square += square_of(x[row])
        if not 0 < square < np.inf:
            return False
        scale, before, change = 1 / math.sqrt(square), change, 0.0
        for k in range(m):
            new = times(x[k], scale)
            x[k], w[k] = new - w[k], new
            change += square_of(x[k])
            if iteration == 0:
                first[k] = new
        if iteration and change < SETTLED**2:
            break
        if iteration and iteration % 3 == 0 and SLOW[0] ** 2 < change / before < SLOW[1] ** 2:
            scale, square = 1 / (math.sqrt(before / change) - 1), 0.0
            for k in range(m):
                w[k] += times(x[k], scale)
                square += square_of(w[k])
            for k in range(m):
                w[k] = times(w[k], 1 / math.sqrt(square))
    collapsed = 0
    for k in range(m):
        collapsed += square_of(w[k]) < COLLAPSE**2 * square_of(first[k])
    if 4 * collapsed >= m:
        for k in range(m):
            w[k] = first[k]
    return True


@helper
def _may_be_idle(z: Array, w: Array, m: int) -> bool:
    """Whether some term is negligible in the denominator; the NumPy engine then takes over."""
    for j in range(m):
        if square_of(w[j]) <= m * IDLE**2:
            nearest, others = np.inf, 0.0
            for k in range(m):
                if k != j:
                    distance = square_of(z[j] - z[k])
                    nearest, others = min(nearest, distance), others + math.sqrt(square_of(w[k]) / distance)
            if square_of(w[j]) <= nearest * (IDLE * others) ** 2:
                return True
    return False


@helper
def _is_rough(v: Array, n: int) -> bool:
    """Whether the error jumps about from sample to sample, as it does with any noise worth a pause."""
    jumps = 0
    for i in range(n - 2):
        jumps += (v[SQUARE, i + 1] > v[SQUARE, i]) != (v[SQUARE, i + 2] > v[SQUARE, i + 1])
    return 3 * jumps > n


@entry(
    types.int64(
        *(COMPLEX_IN, COMPLEX_IN, REAL_IN, types.boolean, types.boolean, types.float64, types.int64),
        *(REALS, SMALL, INDICES, REALS, REALS),
    ),
    SOURCES,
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
    v, lanes = lay_out(work, n, cap)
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
            extend(v, lanes, small, index, m, state)
            and _solve(small[H_FACTOR], m + 1, w, t[SCRATCH_A], t[SCRATCH_B], t[SCRATCH_C])
        ):
            return STALLED
        m += 1
        if _may_be_idle(zs, w, m):
            return STALLED
        total = sweep(v, lanes, m, parts_of(state), w, fs)
        index[m] = largest_at(v, n)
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
