"""Exact rescaling by powers of two, which keeps squares and products inside the range of a double."""

import math

import numpy as np

EPS = 2.0**-52


def unit_for(size: float) -> float:
    """The power of two that brings `size` into [0.5, 1) when multiplied by it (1 for zero)."""
    return math.ldexp(1.0, min(max(-math.frexp(size)[1], -1022), 1022))


def unit_of(values: np.ndarray) -> float:
    """`unit_for` the largest real or imaginary part, which unlike the modulus cannot overflow."""
    parts = np.ascontiguousarray(values).view(np.float64)
    return unit_for(max(parts.max(initial=0.0), -parts.min(initial=0.0)))
