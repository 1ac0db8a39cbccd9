"""A compiled look at a converged fit, which spares nearly every one the clean-up and the full assessment.

Of doublets and spikes it may err only toward suspicion, since the NumPy modules then decide. All is in the
scaled units of `steps`.
"""

import math

import numpy as np
from numba import types

from ...data.neighbours import NEIGHBOURS
from ...data.quality import LIMITS
from ...numerics.jit import entry, helper
from ...numerics.lanes import WIDTH, filled, if_less, load, load_complex, squares, store
from ...numerics.scaling import EPS
from ..assessment import SHOWN, SHOWN_AT
from .layout import (
    COLUMNS,
    DATA_RMS,
    H_FACTOR,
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
    D,
    F,
    N,
    Z,
    at,
    largest_at,
    lay_out,
    parts_of,
    square_of,
)
from .passes import squared_rounding

# Rows of `v` that the finished fit no longer needs.
_POLES, _PROBES, _RESIDUES, _WEIGHTS, _LEVELS = N, D, COLUMNS, COLUMNS + 1, COLUMNS + 2
_MAX_SWEEPS = 60
_HARMLESS_PEAK = LIMITS["spike"][0] - 1  # over the data's RMS
_SMALL_STEP = 0.01
_UNSETTLED = -1.0
# Scaled points lie in the square of side 2, so no two are farther apart than the root of this.
_SQUARED_DIAMETER = 8.0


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
def _nearest_sample(v: Array, n: int, x: complex, away: complex) -> int:
    """The other sample nearest x, or −1. It lies on the opposite side to the direction `away`, if any."""
    for i in range(0, v.shape[1], WIDTH):
        step = load_complex(v, Z, i) - x
        along = (step * away.conjugate()).real if away else filled(-1.0)
        store(v, SQUARE, i, if_less(along, 0.0, if_less(0.0, squares(step), 1.0 / squares(step), 0.0), 0.0))
    found = largest_at(v, n)
    return found if v[SQUARE, found] else -1


@helper
def _count_within(v: Array, n: int, x: complex, square: float) -> int:
    count = 0
    for i in range(n):
        count += square_of(at(v, Z, i) - x) < square
    return count


@helper
def _place_probes(v: Array, n: int, u: Array, index: Array, m: int, state: Array) -> int:
    """Put a probe in the middle of each gap beside a support point, and return their number.

    With each go its weight and its level, the larger squared sample at its gap's ends.
    """
    rising = count = 0
    for i in range(n - 1):
        rising += v[Z, i + 1] > v[Z, i]
    ordered = state[ON_A_LINE] != 0 and (rising == 0 or rising == n - 1)
    for k in range(m):
        j, away = index[k], 0j
        for side in range(-1, 2, 2):
            i = j + side if ordered else _nearest_sample(v, n, at(v, Z, j), away)
            if 0 <= i < n and (
                state[ON_A_LINE]
                or _count_within(v, n, at(v, Z, j), square_of(at(v, Z, i) - at(v, Z, j))) < NEIGHBOURS
            ):
                away = at(v, Z, i) - at(v, Z, j)
                v[_PROBES, count], v[_PROBES + 1, count] = (
                    v[Z, j] + away.real / 2,
                    v[Z + 1, j] + away.imag / 2,
                )
                v[_WEIGHTS, count] = min(u[i], u[j]) * state[U_UNIT] if len(u) else 1.0
                v[_LEVELS, count] = max(square_of(at(v, F, i)), square_of(at(v, F, j)))
                count += 1
    return count


@helper
def _leeway(
    v: Array, lanes: Array, n: int, probes: int, h: Array, z: Array, f: Array, w: Array, m: int
) -> tuple[float, float]:
    """The sum and the largest of the squares of `assessment`'s leeway at the probes.

    It uses the loop's own factor, whose rows are not divided by the denominator, and so agrees only roughly.
    """
    variance = 0.0
    for k in range(m):
        residual, column = 0j, 0.0
        for other in range(k):
            column = max(column, square_of(h[other, k]))
        for other in range(k, m):
            residual += h[k, other] * w[other]
        variance += square_of(residual) / max(n - 2 * m + 1, 1)
        lanes[2 * m + 1 + k, 0] = 1 / math.sqrt(square_of(h[k, k]) + EPS**2 * column + 1e-300)
    total = largest = 0.0
    for first in range(0, probes, WIDTH):
        x = load_complex(v, _PROBES, first)
        numerator = denominator = filled(0j)
        for k in range(m):
            cauchy = 1.0 / (x - z[k])
            numerator, denominator = numerator + w[k] * f[k] * cauchy, denominator + w[k] * cauchy
            store(lanes, 2 * k, 0, cauchy)
        value, leverage = numerator / denominator, filled(0.0)
        for k in range(m):
            solved = load_complex(lanes, 2 * k, 0) * (value - f[k])
            for before in range(k):
                solved -= load_complex(lanes, 2 * before, 0) * h[before, k]
            solved = solved * lanes[2 * m + 1 + k, 0]
            store(lanes, 2 * k, 0, solved)
            leverage += squares(solved)
        shrink = load(v, _LEVELS, first) / squares(value)
        weight = load(v, _WEIGHTS, first) * if_less(shrink, 1.0, shrink, 1.0)
        store(lanes, 2 * m, 0, variance * leverage / squares(denominator) * squares(weight))
        for lane in range(min(WIDTH, probes - first)):
            total, largest = total + lanes[2 * m, lane], max(largest, lanes[2 * m, lane])
    return total, largest


@entry(types.UniTuple(types.float64, 4)(types.int64, REAL_IN, REALS, SMALL, INDICES, REALS), SOURCES)
def review(
    n: int, u: Array, work: Array, small: Array, index: Array, state: Array
) -> tuple[float, float, float, float]:
    """The largest rounding, the weakest pole's strength, and the widest and the RMS leeway of `assess`.

    The leeway is infinite if a pole may be a spike. `u` holds the weights on the n errors, if any. The other
    arrays are those that `advance` left. They serve as scratch, so no step may follow.
    """
    m = int(state[STEPS])
    if m == 1:
        return 0.0, np.inf, 0.0, 0.0
    v, lanes = lay_out(work, n, m)
    w, z, f = small[STEP_WEIGHTS, m - 1], small[ROWS, SUPPORT_Z], small[ROWS, SUPPORT_F]
    sizes = small[ROWS, SCRATCH_A]
    for k in range(m):
        sizes[k] = complex(math.sqrt(square_of(f[k])), 1) * math.sqrt(square_of(w[k]))
    squared_rounding(v, m, parts_of(state), sizes)
    rounding = EPS / 2 * math.sqrt(v[SQUARE, largest_at(v, n)])
    weakest = _find_poles(v, lanes, z, f, w, m)
    if not weakest:
        return rounding, 0.0, np.inf, np.inf
    probes = _place_probes(v, n, u, index, m, state)
    total, largest = _leeway(v, lanes, n, probes, small[H_FACTOR], z, f, w, m)

    doubt, lightest = max(state[RMS] ** 2, largest), 1.0
    for i in range(len(u)):
        lightest = min(lightest, u[i] * state[U_UNIT])
    for k in range(m - 1):
        pole = at(v, _POLES, k)
        reach = v[_RESIDUES, k] * lightest**2 / (SHOWN**2 * doubt)  # squared, as far as the pole shows
        # A line has been turned onto the real axis, so there the height of a pole's peak is known.
        low = state[ON_A_LINE] != 0 and v[_RESIDUES, k] <= (_HARMLESS_PEAK * state[DATA_RMS] * pole.imag) ** 2
        if (
            not (low or reach > _SQUARED_DIAMETER * (1 + square_of(pole)))
            and _count_within(v, n, pole, reach) < SHOWN_AT
        ):
            return rounding, weakest, np.inf, np.inf
    return rounding, weakest, math.sqrt(largest), math.sqrt(total / n)
