"""A compiled look at a converged fit, which spares nearly every one the clean-up and the full assessment.

It may err only toward suspicion, since the NumPy modules then decide. All is in the scaled units of `steps`.
"""

import math

import numpy as np
from numba import types

from ...numerics.jit import entry, helper
from ...numerics.scaling import EPS
from ..assessment import SHOWN
from .steps import (
    COMPLEX_IN,
    F_UNIT,
    H_FACTOR,
    REAL_IN,
    REALS,
    RMS,
    ROWS,
    SCRATCH_A,
    SCRATCH_B,
    SCRATCH_C,
    STEP_WEIGHTS,
    STEPS,
    SUPPORT_F,
    SUPPORT_Z,
    U_UNIT,
    Z_UNIT,
)

Array = np.ndarray
_MAX_SWEEPS = 60
_UNSETTLED = -1.0
# Scaled points lie in the square of side 2, so no two are farther apart than the root of this.
_SQUARED_DIAMETER = 8.0


@helper
def _square(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@helper
def _inverse(x: complex) -> complex:
    scale = 1 / _square(x)
    return complex(x.real * scale, -x.imag * scale)


@helper
def _nearest_two(z: Array, m: int, x: complex) -> tuple[int, float]:
    """The nearest of z[:m], and the squared distance of the second nearest."""
    near, first, second = 0, np.inf, np.inf
    for k in range(m):
        square = _square(x - z[k])
        second = min(second, max(first, square))
        near = k if square < first else near
        first = min(first, square)
    return near, second


@helper
def _find_poles(z: Array, f: Array, w: Array, m: int, x: Array, residues: Array) -> float:
    """Fill x with the poles, by Aberth's iteration, and `residues` with their squared moduli.

    Returns the least strength of a pole over max|f|, as in `doublets`, or 0 if they do not settle.
    """
    size = 0.0
    for k in range(m):
        size = max(size, _square(f[k]))
    for k in range(m - 1):
        # Support points gather near poles. The odd direction breaks any symmetry.
        reach = math.sqrt(_nearest_two(z, m, z[k])[1])
        x[k], residues[k] = z[k] + reach * complex(-0.11, 0.07), _UNSETTLED
    weakest, moving = np.inf, m - 1
    for _ in range(_MAX_SWEEPS):
        for k in range(m - 1):
            if residues[k].real != _UNSETTLED:
                continue
            near, reach = _nearest_two(z, m, x[k])
            rest = bend = numerator = crowd = 0j
            bound = 0.0
            for j in range(m):
                cauchy = _inverse(x[k] - z[j]) if j != near else 0j
                term = w[j] * cauchy
                rest, bend, numerator = rest + term, bend + term * cauchy, numerator + term * f[j]
                crowd += cauchy - (_inverse(x[k] - x[j]) if j != k and j < m - 1 else 0j)
                bound += _square(term)
            delta = x[k] - z[near]
            value, slope = w[near] + delta * rest, rest - delta * bend
            step = value * _inverse(slope + value * crowd)
            rounding = 16 * m * EPS**2 * (_square(w[near]) + _square(delta) * bound)
            residue = _square(w[near] * f[near] + delta * numerator) / _square(slope)
            strength = residue / (reach * size)
            # The strength is uncertain by about step / reach, so a strong pole needs few digits.
            strong = 1e4 * _square(step) < reach * min(strength, 0.01)
            if strong or _square(value) <= rounding or _square(step) <= 4 * EPS**2 * _square(x[k]):
                weakest = min(weakest, strength) if strength >= 0 else 0.0
                residues[k], moving = residue, moving - 1
            x[k] -= step
        if not moving:
            return math.sqrt(weakest)
    return 0.0


@helper
def _is_ordered_line(z: Array) -> bool:
    """Whether the points run one way along a level or upright line."""
    level = upright = forward = 0
    for i in range(len(z) - 1):
        step = z[i + 1] - z[i]
        level, upright = level + (step.imag == 0), upright + (step.real == 0)
        forward += step.real + step.imag > 0
    return max(level, upright) == len(z) - 1 and (forward == 0 or forward == len(z) - 1)


@helper
def _nearest_sample(z: Array, unit: float, x: complex, away: complex) -> int:
    """The other sample nearest x, or −1. It lies on the opposite side to the direction `away`, if any."""
    found, least = -1, np.inf
    for i in range(len(z)):
        step = complex(z[i].real * unit, z[i].imag * unit) - x
        square = _square(step)
        if 0 < square < least and (away == 0 or step.real * away.real + step.imag * away.imag < 0):
            found, least = i, square
    return found


@helper
def _leverage(h: Array, z: Array, f: Array, w: Array, m: int, x: complex, row: Array) -> tuple[float, float]:
    """The squares of ‖a H⁻¹‖ / |d(x)| for the Loewner row a at x, and of |r(x)|."""
    numerator = denominator = 0j
    for k in range(m):
        row[k] = _inverse(x - z[k])
        numerator, denominator = numerator + w[k] * f[k] * row[k], denominator + w[k] * row[k]
    value, total = numerator * _inverse(denominator), 0.0
    for k in range(m):
        row[k] *= value - f[k]
    for k in range(m):
        scale = 1 / h[k, k].real
        known = complex(row[k].real * scale, row[k].imag * scale)
        total += _square(known)
        for col in range(np.uint64(k + 1), np.uint64(m)):
            row[col] -= known * h[k, col]
    return total / _square(denominator), _square(value)


@helper
def _row_variance(h: Array, w: Array, m: int, n: int) -> float:
    """The squared residual of a Loewner row. H's diagonal is raised to its rounding, for `_leverage`."""
    total = 0.0
    for k in range(m):
        residual, column = 0j, 0.0
        for other in range(m):
            if other >= k:
                residual += h[k, other] * w[other]
            else:
                column = max(column, _square(h[other, k]))
        total += _square(residual)
        h[k, k] = math.sqrt(_square(h[k, k]) + EPS**2 * column + 1e-300)
    return total / max(n - 2 * m + 1, 1)


@entry(
    types.UniTuple(types.float64, 2)(
        COMPLEX_IN, COMPLEX_IN, REAL_IN, types.complex128[:, :, ::1], types.int64[::1], REALS
    )
)
def review(z: Array, f: Array, u: Array, small: Array, index: Array, state: Array) -> tuple[float, float]:
    """The strength of the weakest pole, and the leeway as in `assess`, from the arrays that `advance` left.

    `u` holds the weights on the errors, if any. The leeway is infinite if a pole may be a spike.
    """
    n, m, z_unit = len(z), int(state[STEPS]), state[Z_UNIT]
    w, zs, fs = small[STEP_WEIGHTS, m - 1], small[ROWS, SUPPORT_Z], small[ROWS, SUPPORT_F]
    poles, residues, row = small[ROWS, SCRATCH_A], small[ROWS, SCRATCH_B], small[ROWS, SCRATCH_C]
    if m == 1:
        return np.inf, 0.0
    weakest = _find_poles(zs, fs, w, m, poles, residues)
    if not weakest:
        return 0.0, np.inf

    variance, ordered = _row_variance(small[H_FACTOR], w, m, n), _is_ordered_line(z)
    total, doubt = 0.0, state[RMS] ** 2
    for k in range(m):
        j, away = index[k], 0j
        for side in (-1, 1):
            i = j + side if ordered else _nearest_sample(z, z_unit, zs[k], away)
            if 0 <= i < n:
                away = z[i] * z_unit - zs[k]
                leverage, value = _leverage(small[H_FACTOR], zs, fs, w, m, zs[k] + 0.5 * away, row)
                excess = max(1.0, value / max(_square(fs[k]), _square(f[i] * state[F_UNIT]), 1e-300))
                weight = min(u[i], u[j]) * state[U_UNIT] if len(u) else 1.0
                square = variance * leverage * (weight / excess) ** 2
                total, doubt = total + square, max(doubt, square)

    lightest = 1.0
    for i in range(len(u)):
        lightest = min(lightest, u[i] * state[U_UNIT])
    for k in range(m - 1):
        reach = residues[k].real * lightest**2 / (SHOWN**2 * doubt)  # squared, as far as the pole shows
        if not reach > _SQUARED_DIAMETER * (1 + _square(poles[k])):
            seen = 0
            for i in range(n):
                seen += _square(z[i] * z_unit - poles[k]) < reach
            if seen < 3:
                return weakest, np.inf
    return weakest, math.sqrt(total / n)
