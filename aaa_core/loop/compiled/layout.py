"""How the compiled steps lay out their arrays, and the small helpers that they share.

Long vectors are pairs of rows (real part, imaginary part) of one array `v`, so that every loop over the
samples vectorises. Moduli are squared, which is safe because z and f are scaled to about 1.
"""

import numpy as np
from numba import types

from ...numerics.jit import helper
from ...numerics.lanes import WIDTH

Array = np.ndarray

# First rows in `v` of: points, values, numerator, denominator; then single rows for the two kinds of weights
# and the squared errors. Column k has Q at COLUMNS + 4k and the Cauchy matrix after it.
Z, F, N, D, ROW_WEIGHT, ERROR_WEIGHT, SQUARE, COLUMNS = 0, 2, 4, 6, 8, 9, 10, 11
# Entries of `state`. Sizes and errors are in the scaled units.
STEPS, F_UNIT, U_UNIT, SIZE, DATA_RMS, RMS, MILESTONE, WAITED, ON_A_LINE, ROTATING, STATE_LENGTH = range(11)
# The square matrices in `small`: S and H of the factorisation, each step's weights, and single rows.
S_FACTOR, H_FACTOR, STEP_WEIGHTS, ROWS = range(4)
# Those rows: three of scratch, the scaled support points and values, and from RESULT on the points, values
# and weights of a converged step in the caller's units.
SCRATCH_A, SCRATCH_B, SCRATCH_C, SUPPORT_Z, SUPPORT_F, RESULT = range(6)

COMPLEX_IN = types.Array(types.complex128, 1, "C", readonly=True)
REAL_IN = types.Array(types.float64, 1, "C", readonly=True)
REALS, INDICES, SMALL = types.float64[::1], types.int64[::1], types.complex128[:, :, ::1]


def work_length(n: int, columns: int) -> int:
    """The doubles that `lay_out` needs."""
    return (COLUMNS + 4 * columns) * (n + WIDTH) + (3 * columns + 5) * WIDTH


@helper
def lay_out(work: Array, n: int, columns: int) -> tuple[Array, Array]:
    """`v` for n samples, and scratch with three rows of lanes a column. Rows fill whole cache lines."""
    rows, width = COLUMNS + 4 * columns, (n + WIDTH - 1) // WIDTH * WIDTH
    start = -(np.int64(work.ctypes.data) // 8) % WIDTH
    middle = start + rows * width
    lanes = work[middle : middle + (3 * columns + 4) * WIDTH]
    return work[start:middle].reshape(rows, width), lanes.reshape(3 * columns + 4, WIDTH)


@helper
def parts_of(state: Array) -> int:
    """The rows that a column of the Cauchy matrix fills."""
    return 1 if state[ON_A_LINE] else 2


@helper
def at(v: Array, row: int, i: int) -> complex:
    return complex(v[np.uint64(row), i], v[np.uint64(row + 1), i])


@helper
def square_of(x: complex) -> float:
    return x.real * x.real + x.imag * x.imag


@helper
def times(x: complex, factor: float) -> complex:
    return complex(x.real * factor, x.imag * factor)


@helper
def span(start: int, stop: int) -> range:
    """Unsigned indices, which Numba does not test for being negative."""
    return range(np.uint64(start), np.uint64(stop))


@helper
def largest_at(v: Array, n: int) -> int:
    """Where the first n of the row SQUARE have their first maximum. It must not be negative."""
    # Such numbers are ordered like their bit patterns, and an integer maximum vectorises.
    bits = v[SQUARE].view(np.int64)
    top, found = bits[0], n
    for i in range(n):
        top = max(top, bits[i])
    for i in range(n):
        found = min(found, i if bits[i] == top else n)
    return found


# The files that the compiled loop draws on, for Numba's cache.
SOURCES = (
    "loop/compiled/*.py",
    "numerics/*.py",
    "loop/assessment.py",
    "data/quality.py",
    "data/neighbours.py",
    "data/rows.py",
)
