"""A compiled look at a converged fit, which spares nearly every one the clean-up and the full assessment.

Of doublets, spikes and leeway it may err only toward suspicion, since the NumPy modules then decide. All is
in the scaled units of `steps`.
"""

import math

import numpy as np
from numba import types

from ...data.quality import LIMITS
from ...numerics.jit import entry, helper
from ...numerics.lanes import WIDTH, filled, if_less, load_complex, squares, store
from ...numerics.scaling import EPS
from ..assessment import SHOWN, SHOWN_AT
from .layout import (
    COLUMNS,
    DATA_RMS,
    INDICES,
    ON_A_LINE,
    REAL_IN,
    REALS,
    RMS,
    ROWS,
    SCRATCH_A,
    SMALL,
    SOURCES,
    SQUARE,
    STEP_WEIGHTS,
    STEPS,
    SUPPORT_F,
    SUPPORT_Z,
    U_UNIT,
    Array,
    N,
    Z,
    at,
    largest_at,
    lay_out,
    parts_of,
    square_of,
)
from .leeway import KEY_ROW, UNUSED, gaps_and_roles, leverage, residual, samples_around
from .passes import squared_rounding

# A bound must clear its limit this many times over. The poles here have few digits, and of two samples
# that are equally near a point, `assess` may take the other.
MARGIN = 2.0
# A bound within this many RMS errors clears its limit and hardly adds to `validation_error`.
_TIGHT = 4.0
# Rows of `v` that the finished fit no longer needs.
_POLES, _RESIDUES = N, COLUMNS
_MAX_SWEEPS = 60
_HARMLESS_PEAK = (LIMITS["spike"][0] - 1) / MARGIN  # over the data's RMS
_SMALL_STEP = 0.01
_UNSETTLED = -1.0


@helper
def _find_poles(v: Array, lanes: Array, z: Array, f: Array, w: Array, m: int) -> float:
    """Fill the rows of the poles, by Aberth's iteration, and of their residues' squared moduli.

    Returns the least strength of a pole over max|f|, as in `doublets`, or 0 if they do not settle.
    """
    size = 0.0
    for k in range(m):
        size, nearest = max(size, square_of(f[k])), np.inf
        for j in range(m):
            nearest = min(nearest, square_of(z[k] - z[j]) if j != k else np.inf)
        # Support points gather near poles. The odd direction breaks any symmetry.
        guess = z[k] + math.sqrt(nearest) * complex(-0.11, 0.07)
        v[_POLES, k], v[_POLES + 1, k], v[_RESIDUES, k] = guess.real, guess.imag, _UNSETTLED
    weakest, moving = np.inf, m - 1
    for _ in range(_MAX_SWEEPS):
        for first in range(0, m - 1, WIDTH):
            group, waiting = range(first, min(first + WIDTH, m - 1)), False
            for k in group:
                waiting |= v[_RESIDUES, k] == _UNSETTLED
            if not waiting:
                continue
            x = load_complex(v, _POLES, first)
            value = slope = numerator = crowd = filled(0j)
            bound, near, reach = filled(0.0), filled(np.inf), filled(np.inf)
            for j in range(m):
                cauchy, square = 1.0 / (x - z[j]), squares(x - z[j])
                term = w[j] * cauchy
                value, slope, numerator = value + term, slope - term * cauchy, numerator + term * f[j]
                crowd, bound = crowd + cauchy, bound + squares(term)
                reach = if_less(square, near, near, if_less(square, reach, square, reach))
                near = if_less(square, near, square, near)
            for j in range(m - 1):
                apart = x - at(v, _POLES, j)
                crowd -= if_less(0.0, squares(apart), 1.0 / apart, 0j)
            step, residue = value / (slope + value * crowd), squares(numerator) / squares(slope)
            strength = residue / (reach * size)
            # The strength is uncertain by about step / reach, so a strong pole needs few digits. Any
            # pole has settled once the sum or the step is no more than rounding.
            enough = _SMALL_STEP**2 * if_less(
                reach * strength, _SMALL_STEP * near, reach * strength, _SMALL_STEP * near
            )
            enough = if_less(squares(value), 16 * m * EPS**2 * bound, np.inf, enough)
            store(lanes, 0, 0, x - step)
            store(lanes, 2, 0, if_less(squares(step), enough + 4 * EPS**2 * squares(x), residue, _UNSETTLED))
            store(lanes, 3, 0, strength)
            for k in group:
                if v[_RESIDUES, k] == _UNSETTLED:
                    lane = k - first
                    v[_POLES, k], v[_POLES + 1, k], v[_RESIDUES, k] = (
                        lanes[0, lane],
                        lanes[1, lane],
                        lanes[2, lane],
                    )
                    if lanes[2, lane] != _UNSETTLED:
                        weakest, moving = (
                            min(weakest, lanes[3, lane]) if lanes[3, lane] >= 0 else 0.0,
                            moving - 1,
                        )
        if not moving:
            return math.sqrt(weakest)
    return 0.0


@helper
def _may_have_a_spike(v: Array, u: Array, around: Array, m: int, doubt: float, state: Array) -> bool:
    """False if every pole is surely shown by the samples, or surely low."""
    for k in range(m - 1):
        pole, residue, shown = at(v, _POLES, k), v[_RESIDUES, k], 0
        for place in range(around.shape[1]):
            i = around[k, place]
            added = residue * (u[i] ** 2 if len(u) else 1.0) / square_of(at(v, Z, i) - pole)
            shown += added > (MARGIN * SHOWN * doubt) ** 2
        # A line has been turned onto the real axis, so there the height of a pole's peak is known.
        low = state[ON_A_LINE] != 0 and residue <= (_HARMLESS_PEAK * state[DATA_RMS] * pole.imag) ** 2
        if shown < SHOWN_AT and not low:
            return True
    return False


@helper
def _rounding(v: Array, n: int, small: Array, m: int, state: Array) -> float:
    w, f, sizes = small[STEP_WEIGHTS, m - 1], small[ROWS, SUPPORT_F], small[ROWS, SCRATCH_A]
    for k in range(m):
        sizes[k] = complex(math.sqrt(square_of(f[k])), 1) * math.sqrt(square_of(w[k]))
    squared_rounding(v, m, parts_of(state), sizes)
    return EPS / 2 * math.sqrt(v[SQUARE, largest_at(v, n)])


@entry(types.UniTuple(types.float64, 4)(types.int64, REAL_IN, REALS, SMALL, INDICES, REALS), SOURCES)
def review(
    n: int, u: Array, work: Array, small: Array, index: Array, state: Array
) -> tuple[float, float, float, float]:
    """The largest rounding, the weakest pole's strength, and bounds on `assess`'s widest and RMS leeway.

    The leeway is infinite if a pole may be a spike. `u` holds the weights on the n errors, if any. The other
    arrays are those that `advance` left. They serve as scratch, so no step may follow.
    """
    m = int(state[STEPS])
    if m == 1:
        return 0.0, np.inf, 0.0, 0.0
    v, lanes = lay_out(work, n, m)
    w, z, f = small[STEP_WEIGHTS, m - 1], small[ROWS, SUPPORT_Z], small[ROWS, SUPPORT_F]
    weakest = _find_poles(v, lanes, z, f, w, m)
    if not weakest:
        return np.inf, 0.0, np.inf, np.inf
    points, scaled = np.empty(2 * m - 1, np.complex128), np.empty(len(u))
    for k in range(2 * m - 1):
        points[k] = at(v, _POLES, k) if k < m - 1 else z[k - m + 1]
    for i in range(len(u)):
        scaled[i] = u[i] * state[U_UNIT]
    around = samples_around(v, n, state[ON_A_LINE] != 0, points)
    gaps, roles = gaps_and_roles(v, n, points, around)
    for k in range(m):
        roles[index[k]] = UNUSED
    sigma = residual(v, roles, m)
    rounding = _rounding(v, n, small, m, state)  # this overwrites the errors
    for least_role in range(KEY_ROW, UNUSED, -1):
        largest, summed = leverage(v, scaled, roles, least_role, gaps, z, f, w, m)
        if sigma * math.sqrt(largest) <= _TIGHT * state[RMS]:
            break
    widest = (sigma + rounding) * math.sqrt(largest)  # `assess` finds σ with other rounding errors
    if _may_have_a_spike(v, scaled, around, m, max(state[RMS] + rounding, widest), state):
        return rounding, weakest, np.inf, np.inf
    return rounding, weakest, widest, sigma * math.sqrt(summed / n)
