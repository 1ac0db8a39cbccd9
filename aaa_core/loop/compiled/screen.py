"""A compiled look for doublets, which spares nearly every fit the eigenvalue problem of the clean-up."""

import math

import numpy as np
from numba import types

from ...numerics.jit import entry, helper
from ...numerics.scaling import EPS
from .steps import ROWS, SCRATCH_A, SCRATCH_B, STEP_WEIGHTS, SUPPORT_F, SUPPORT_Z

Array = np.ndarray
_MAX_SWEEPS = 60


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


@entry(types.float64(types.complex128[:, :, ::1], types.int64))
def weakest_pole(small: Array, m: int) -> float:
    """The least strength of a pole over max|f|, as in `doublets`, from the arrays that `advance` left.

    The poles come from Aberth's iteration. If it does not settle, the answer is 0, so that clean-up runs.
    """
    w, z, f = small[STEP_WEIGHTS, m - 1], small[ROWS, SUPPORT_Z], small[ROWS, SUPPORT_F]
    x, settled = small[ROWS, SCRATCH_A], small[ROWS, SCRATCH_B]
    size = 0.0
    for k in range(m):
        size = max(size, _square(f[k]))
    for k in range(m - 1):
        # Support points gather near poles. The odd direction breaks any symmetry.
        reach = math.sqrt(_nearest_two(z, m, z[k])[1])
        x[k], settled[k] = z[k] + reach * complex(-0.11, 0.07), 0
    weakest, moving = np.inf, m - 1
    for _ in range(_MAX_SWEEPS):
        for k in range(m - 1):
            if settled[k].real:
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
            strength = _square(w[near] * f[near] + delta * numerator) / (_square(slope) * reach * size)
            # The strength is uncertain by about step / reach, so a strong pole needs few digits.
            strong = 1e4 * _square(step) < reach * min(strength, 0.01)
            if strong or _square(value) <= rounding or _square(step) <= 4 * EPS**2 * _square(x[k]):
                weakest = min(weakest, strength) if strength >= 0 else 0.0
                settled[k], moving = 1, moving - 1
            x[k] -= step
        if not moving:
            return math.sqrt(weakest)
    return 0.0
