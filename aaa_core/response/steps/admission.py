"""Where poles may lie. Every solve first brings its poles there, so no step of the search needs to know."""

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
# Real poles within this factor become one. No measurement tells them apart, and rounding could make a run of
# closer ones complex.
_LEAST_RATIO = 1.2
# Where poles must be real, a pair becomes two that lie this factor to either side of its modulus.
_SPLIT = 1.3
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
    """Negative real poles near these, by increasing size. A pair gives two, and all too slow one at zero."""
    sizes, out = np.empty(2 * len(poles)), np.empty(2 * len(poles), np.complex128)
    for j in range(len(poles)):
        size, split = abs(poles[j]), _SPLIT if poles[j].imag else 1.0
        sizes[2 * j], sizes[2 * j + 1] = size / split, size * split
    count, last = 0, 0.0
    while True:  # a selection sort that skips near repeats: NumPy's takes Numba long to compile
        least = np.inf
        for size in sizes:
            size = LEAST_DAMPING * lowest if is_capacitor(size, lowest) else size
            least = size if _LEAST_RATIO * last < size < least else least
        if least == np.inf:
            return out[:count]
        out[count], count, last = -least, count + 1, least
