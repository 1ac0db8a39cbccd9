"""The prior, which keeps a model near the data's trend wherever samples do not hold it.

The model is compared with the trend at some frequencies, the guards. They enter the least-squares problem as
further samples, each weighted by one over its allowance, and their squared errors add up to the excess.
"""

import math

import numpy as np

from .model import TINY, Prior, Problem
from .primitives import design_rows

Array = np.ndarray

# The fixed guards reach from the band's ends by this factor. Farther out, only poles get guards.
REACH = 10.0
# A sample holds a model as far as its poles turn the phase by less than this, in radians.
_HELD_PHASE = 0.7
# The allowance for the difference of two neighbouring real terms, over the data. Arcs that overlap share the
# data between them, while the constant alone can be all of it.
_APART, _FROM_CONSTANT = 2 / 3, 2.0


def penalty(excess: float) -> float:
    """Flat up to an excess of about 1. Then logarithmic, so that plain evidence can overrule the prior."""
    return math.log(math.hypot(1.0, excess * excess))


def penalty_slope(excess: float) -> float:
    return 2 / (excess + 1 / (excess * excess * excess + TINY))


def guard_rows(problem: Problem, poles: Array, constant: bool, slope: bool, extra: int) -> Array:
    """The guards, in the form that `design_rows` gives to samples."""
    omega, weights, values = guards(problem, poles)
    rows = design_rows(poles, constant, slope, problem.pinned, omega, weights, values, extra)
    if slope:  # the data vouches for such a term, so it counts no more beyond the reach than at it
        row = len(poles) + constant
        for pole in poles:
            row += pole.imag != 0
        for j in range(len(omega)):
            rows[row, len(omega) + j] = min(omega[j], REACH * problem.omega[-1]) * weights[j]
    return with_cancelling(problem, poles, constant, rows) if problem.real else rows


def with_cancelling(problem: Problem, poles: Array, constant: bool, rows: Array) -> Array:
    """The guards, and one more between each two neighbours of increasing real poles, the constant being last.

    It holds the difference of their terms, over the data there and as far as the band cannot tell them apart.
    That is large only if they cancel each other, by which they could imitate drift or a resonance.
    """
    count, width, top = max(len(poles) + constant - 1, 0), rows.shape[1], problem.omega[-1]
    out, knots, trend = np.zeros((len(rows), width + count)), problem.prior.knots, problem.prior.trend
    for i in range(len(rows)):
        for j in range(width):
            out[i, j] = rows[i, j]
    for j in range(count):
        slow, fast = abs(poles[j]), abs(poles[j + 1]) if j + 1 < len(poles) else np.inf
        low, high = min(max(slow, problem.lowest), top), min(max(fast, problem.lowest), top)
        i, square = gap_at(knots, low) + 1, TINY
        for k in range(len(trend)):  # the last knot has what a pin took off the values
            square += (trend[k, i] - trend[k, len(knots) - 1]) ** 2 + trend[k, len(knots) + i] ** 2
        weight = low / (high + TINY) / math.sqrt(square) / (_APART if j + 1 < len(poles) else _FROM_CONSTANT)
        out[j, width + j] = weight / math.hypot(low, slow)
        out[j + 1, width + j] = -weight / math.hypot(low, fast) if j + 1 < len(poles) else -weight
    return out


def guards(problem: Problem, poles: Array) -> tuple[Array, Array, Array]:
    """Frequencies, weights and values: the fixed guards, and those that these poles need.

    A model can only stray near a pole, so each has a guard on either flank, and in the middle of that gap.
    """
    prior, count = problem.prior, len(problem.prior.guards)
    omega, weights = np.empty(count + 4 * len(poles)), np.empty(count + 4 * len(poles))
    for j in range(count):
        # The value at DC sets a circuit's operating point, so it counts for more unless it was measured.
        omega[j], weights[j] = prior.guards[j], 0.5 if j or not problem.omega[0] else 2.0
    for pole in poles:
        # The flanks differ, so that a real pole has two as well.
        for flank in (abs(pole.imag - abs(pole.real) / 3), pole.imag + abs(pole.real)):
            i = gap_at(prior.held, flank)
            for at in (flank, (prior.held[i] + prior.held[i + 1]) / 2):
                omega[count], weights[count] = at, freedom(prior, poles, abs(pole.real), at) / 2
                count += weights[count] > 0
    values = np.empty((len(prior.trend), 2 * count))
    for j in range(count):
        i, knots = gap_at(prior.knots, omega[j]), len(prior.knots)
        share = min((omega[j] - prior.knots[i]) / (prior.knots[i + 1] - prior.knots[i] + TINY), 1.0)
        for k in range(len(values)):
            for part in range(2):
                left, right = prior.trend[k, part * knots + i], prior.trend[k, part * knots + i + 1]
                values[k, part * count + j] = left + share * (right - left)
        weights[j] *= min(omega[j] / problem.lowest, 1.0) ** prior.growth / prior.allowance[i]
    return omega[:count], weights[:count], values


def freedom(prior: Prior, poles: Array, width: float, at: float) -> float:
    """From 0 to 1, how free a model is at a frequency beside a pole of this width.

    The phase of the poles' all-pass function counts its freedom from there to the nearest held frequency.
    """
    held = nearest(prior.held, at)
    distance, phase = abs(at - held), 0.0
    if at > prior.held[-1]:
        return 1.0
    if width > 4 * distance:  # this pole adds little, and any other has its own guards
        return 0.0
    for pole in poles:
        for side in range(2 if pole.imag else 1):
            centre = (2 * side - 1) * pole.imag
            rise, run = distance * abs(pole.real), pole.real * pole.real + (at - centre) * (held - centre)
            phase += rise / run if run > 4 * rise else math.atan2(rise, run)
    return max(1 - _HELD_PHASE / phase, 0.0)


def gap_at(omega: Array, x: float) -> int:
    """The number of the last frequency below x, or of the first, but never of the very last."""
    low, high = 0, len(omega) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if omega[middle] < x else (low, middle)
    return low


def nearest(omega: Array, x: float) -> float:
    i = gap_at(omega, x)
    after = omega[min(i + 1, len(omega) - 1)]
    return omega[i] if x - omega[i] < after - x else after
