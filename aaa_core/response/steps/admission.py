"""Where poles may lie. Every solve first brings its poles there, so no step of the search needs to know."""

import math
from typing import Any

import numpy as np

Array = np.ndarray

# Poles beyond this multiple of the top frequency only mimic a polynomial, and cost digits.
_FARTHEST_POLE = 1e4
# The damping ratio that stands in for none: ten times what the passivity test takes for a pole on the axis.
LEAST_DAMPING = 1e-12
# A double pole is a pair this far apart, relatively. That balances the error of splitting it, which goes
# with the square, against the rounding of residues that cancel.
LEAST_SPLIT = 4e-6
# Time constants differ by at least this factor. Closer ones can imitate a resonance, with huge resistances
# of opposite sign.
_LEAST_RATIO = 1.5
# A time constant this many times beyond the lowest frequency shows only its capacitance.
_SLOWEST = 100.0


def admitted(poles: Array, lowest: float, stable: bool) -> Array:
    """Upper and real poles that are within reach, off the axis, and stable if they must be."""
    out = np.empty(len(poles), np.complex128)
    for j in range(len(poles)):
        pole = poles[j] * (_FARTHEST_POLE / max(abs(poles[j]), _FARTHEST_POLE))
        size = max(abs(pole), lowest)
        frequency = max(abs(pole.imag), LEAST_SPLIT * size) if pole.imag else 0.0
        damping = max(abs(pole.real), LEAST_DAMPING * size)
        out[j] = complex(-damping if stable or pole.real <= 0 else damping, frequency)
    return out


def is_capacitor(pole: Any, lowest: float) -> Any:
    """Whether a real pole, or each of some, is too slow to tell from one at zero."""
    return abs(pole) * _SLOWEST < lowest


def made_real(poles: Array, lowest: float) -> Array:
    """Negative real poles near these, well apart. A pair gives two, and all too slow give one at zero."""
    logs, count, at_zero, gap = np.empty(2 * len(poles)), 0, False, math.log(_LEAST_RATIO)
    for pole in poles:
        slow = is_capacitor(pole, lowest)
        at_zero = at_zero or slow
        for _ in range(0 if slow else 2 if pole.imag else 1):
            j = count
            while j and logs[j - 1] > math.log(abs(pole)):
                logs[j], j = logs[j - 1], j - 1
            logs[j], count = math.log(abs(pole)), count + 1
    out = np.empty(count + at_zero, np.complex128)
    if at_zero:
        out[count] = -LEAST_DAMPING * lowest
    # Each run of poles that are too close is spread evenly about its mean: an isotonic regression.
    first = 0
    while first < count:
        total, start, stop = 0.0, np.inf, first
        for j in range(first, count):
            total += logs[j] - (j - first) * gap
            if total / (j - first + 1) < start:
                start, stop = total / (j - first + 1), j + 1
        for j in range(first, stop):
            out[j] = -math.exp(start + (j - first) * gap)
        first = stop
    return out
