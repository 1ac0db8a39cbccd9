"""The prior, which keeps a model of the data's size along the whole axis.

It watches the model at guards: places that the samples do not hold down. They enter the least-squares
problem as further samples, and their squared errors add up to the model's excess.
"""

import math

import numpy as np

from ..constants import FAR_GUARD, FARTHEST_POLE, FREE_PHASE, GUARDS_A_SIDE, LEAST_DAMPING, SPIKE_KNEE
from .model import TINY, Problem
from .primitives import (
    design_rows,
)

Array = np.ndarray

_NEAREST_GUARD = 0.04  # in widths of the band


def charge(excess: float) -> float:
    """The prior's part of the score: flat up to the knee, and logarithmic far beyond it."""
    return math.log(math.hypot(1.0, excess * excess))


def charge_slope(excess: float) -> float:
    return 2 / (excess + 1 / (excess * excess * excess + TINY))


def guard_rows(problem: Problem, poles: Array, constant: bool, slope: bool, extra: int) -> Array:
    """The prior, as further samples: of zero outside the band, and of the neighbours' mean inside it.

    They stand at fixed places, on both flanks of each pole, and in the gaps between the samples next to it.
    """
    m, samples = len(problem.omega), problem.omega
    low, top = samples[0], max(samples[-1], problem.lowest)
    # A model could put a zero on each of a few guards, so their number follows its poles.
    each_side = 4 + min(len(poles) // 3, 28)
    omega, weights = np.empty(2 * each_side + 4 * len(poles)), np.empty(2 * each_side + 4 * len(poles))
    nearest, count = _NEAREST_GUARD * max(1 - low / top, 1e-6), 0
    for i in range(each_side):
        stretch = 1 + nearest * ((FAR_GUARD - 1) / nearest) ** (i / (each_side - 1))
        for side in range(2 if low else 1):
            omega[count] = (low / stretch if i < each_side - 1 else 0.0) if side else top * stretch
            weights[count] = math.sqrt(GUARDS_A_SIDE / each_side) / (problem.knee * problem.size)
            count += 1
    for pole in poles:
        width, centre = abs(pole.real), pole.imag
        inside = samples[0] <= centre < samples[-1]
        for k in range(4 if inside else 2):
            at = abs(centre + (1.5 if k else -0.4) * width)
            if k >= 2:
                i = gap_at(samples, centre)
                i = gap_at(samples, centre + (k - 2.5) * (samples[i + 1] - samples[i]))
                at = (samples[i] + samples[i + 1]) / 2
            omega[count], weights[count] = at, guard_weight(problem, poles, width, at)
            count += weights[count] > 0
    values = np.zeros((len(problem.values), 2 * count))
    for j in range(count):
        if samples[0] < omega[j] < samples[-1]:
            i = gap_at(samples, omega[j])
            share = problem.weights[i] / (problem.weights[i] + problem.weights[i + 1] + TINY)
            for k in range(len(values)):
                for part in range(2):
                    left, right = problem.values[k, part * m + i], problem.values[k, part * m + i + 1]
                    values[k, part * count + j] = share * left + (1 - share) * right
    return design_rows(poles, constant, slope, problem.pinned, omega[:count], weights[:count], values, extra)


def guard_weight(problem: Problem, poles: Array, width: float, at: float) -> float:
    """How closely the prior must watch a place beside a pole of this width: not at all where samples do."""
    distance = distance_to_samples(problem.omega, at)
    if not problem.omega[0] < at < problem.omega[-1]:
        unseen = 1.0 if at > FAR_GUARD * problem.omega[-1] else max(1 - 2 * width / (distance + TINY), 0.0)
        return unseen / (problem.knee * problem.size)
    if width > 4 * distance:
        return 0.0
    # The phase of the poles' all-pass function counts the model's freedom from here to the nearest sample.
    phase, i = 0.0, gap_at(problem.omega, at)
    sample = problem.omega[i] if at - problem.omega[i] < problem.omega[i + 1] - at else problem.omega[i + 1]
    for pole in poles:
        for side in range(2 if pole.imag else 1):
            centre = (2 * side - 1) * pole.imag
            rise, run = distance * abs(pole.real), pole.real * pole.real + (at - centre) * (sample - centre)
            phase += rise / run if run > 5 * rise else math.atan2(rise, run)
    # A resonance between two samples makes the data jump there, and that vouches for a peak of its height.
    # Smooth data jumps about as much a few samples away.
    usual = min(
        jump_at(problem, i - 3 if i > 3 else i + 4),
        jump_at(problem, i + 3 if i + 5 < len(problem.omega) else i - 4),
    )
    vouched = max(jump_at(problem, i) - 3 * usual, 0.0) * (problem.omega[i + 1] - problem.omega[i]) / width
    return max(1 - FREE_PHASE / phase, 0.0) / (problem.knee * SPIKE_KNEE * (problem.size + vouched))


def jump_at(problem: Problem, i: int) -> float:
    """How far the step from sample i to the next is from what their neighbours suggest, or 0 at the ends."""
    square, m = 0.0, len(problem.omega)
    for k in range(2 * len(problem.values) if 0 < i < m - 2 else 0):
        y, j = problem.values[k // 2], k % 2 * m + i
        square += (y[j + 1] - y[j] - (y[j + 2] - y[j - 1]) / 3) ** 2
    return math.sqrt(square)


def admitted(problem: Problem, poles: Array) -> Array:
    """Upper and real poles that are within reach, off the axis, and stable if they must be."""
    out = np.empty(len(poles), np.complex128)
    for j in range(len(poles)):
        shrink = FARTHEST_POLE / max(abs(poles[j]), FARTHEST_POLE)
        frequency = abs(poles[j].imag) * shrink
        damping = max(abs(poles[j].real) * shrink, LEAST_DAMPING * max(frequency, problem.lowest))
        out[j] = complex(-damping if problem.stable or poles[j].real <= 0 else damping, frequency)
    return out


def gap_at(omega: Array, x: float) -> int:
    """The number of the last sample below x, or of the first, but never of the very last."""
    low, high = 0, len(omega) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if omega[middle] < x else (low, middle)
    return low


def distance_to_samples(omega: Array, x: float) -> float:
    i = gap_at(omega, x)
    return min(abs(omega[i] - x), abs(omega[min(i + 1, len(omega) - 1)] - x))
