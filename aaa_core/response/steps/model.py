"""What the steps take and give."""

import math
from typing import NamedTuple

import numpy as np

Array = np.ndarray

TINY = 1e-280  # keeps zeros out of denominators, and still has a square root


class Problem(NamedTuple):
    """Scaled samples under one noise model and one prior."""

    omega: Array  # (M,) increasing, to at most 1
    values: Array  # (K, 2M) real parts, then imaginary parts; less the pinned value
    weights: Array  # (M,) one over each sample's noise level
    taps: Array  # (p + 1, p + 1) the filter that whitens correlated noise: see `filtered`
    size: float  # the largest norm of a sample
    knee: float  # outside the band, the prior charges for more than this many times `size`
    strength: float  # of the prior, against the logarithm of the squared error
    floor: float  # a squared error too small to matter
    lowest: float  # the lowest frequency above zero
    stable: bool
    pinned: bool


class Model(NamedTuple):
    """Poles with their best coefficients."""

    poles: Array  # the upper pole of each pair, and the real poles
    constant: bool
    slope: bool
    order: int  # the degree, in which a term in s counts as a pole
    coefficients: Array  # (K, terms), on the basis of `design_rows`
    triangle: Array  # of the basis, the slopes if it `has_slopes`, and the values; the prior included
    has_slopes: bool
    careful: bool  # whether it takes reflections
    rss: float  # the whitened squared error
    ridge: float  # the weight of the prior's rows in the least-squares problem
    score: float  # log rss plus the prior's charge

    @property
    def charge(self) -> float:
        return self.score - math.log(self.rss)
