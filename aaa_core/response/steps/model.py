"""What the steps take and give."""

import math
from typing import NamedTuple

import numpy as np

Array = np.ndarray

TINY = 1e-280  # keeps zeros out of denominators, and still has a square root


class Prior(NamedTuple):
    """What a model is expected to do where there are no samples. `trend.py` makes it from the data."""

    knots: Array  # (G,) increasing from 0
    trend: Array  # (K, 2G) the expected values there, like `Problem.values`. Straight lines join them
    allowance: Array  # (G,) how far from those a model may be, from each knot to the next
    growth: float  # below the band, the allowance grows as this power of 1/ω
    guards: Array  # frequencies outside the band at which every model is compared with the trend
    held: Array  # those and the samples' frequencies, increasing


class Problem(NamedTuple):
    """Scaled samples under one noise model and one prior."""

    omega: Array  # (M,) increasing, to at most 1
    values: Array  # (K, 2M) real parts, then imaginary parts; less the pinned value
    weights: Array  # (M,) one over each sample's noise level
    taps: Array  # (p + 1, p + 1) the filter that whitens correlated noise: see `filtered`
    prior: Prior
    strength: float  # of the prior's penalty, against the logarithm of the squared error
    floor: float  # a squared error too small to matter
    lowest: float  # the lowest frequency above zero
    stable: bool
    pinned: bool
    vanishes: bool  # whether a model must be zero at infinity
    real: bool  # whether its poles must be real
    given: bool  # whether they are the caller's, to be taken as they are


class Model(NamedTuple):
    """Poles with their best coefficients."""

    poles: Array  # the upper pole of each pair, and the real poles
    constant: bool
    slope: bool  # whether there is a term in s
    order: int  # the degree, in which a term in s counts as a pole
    coefficients: Array  # (K, terms), on the basis of `design_rows`
    triangle: Array  # of the basis, its derivatives if it `has_derivatives`, and the values; prior included
    has_derivatives: bool
    by_qr: bool  # whether the triangle needs a QR factorisation, because normal equations lose too much
    rss: float  # the whitened squared error
    ridge: float  # the weight of the prior's rows in the least-squares problem
    score: float  # log rss plus the prior's penalty

    def with_terms(self, poles: Array, constant: bool, slope: bool) -> "Model":
        """A model that is not solved yet, and takes only first guesses from this one."""
        order = len(poles) + int(np.count_nonzero(poles.imag)) + slope
        return self._replace(poles=poles, constant=constant, slope=slope, order=order, has_derivatives=False)

    @property
    def first_terms(self) -> Array:
        """For each pole, the number of its first term. A pair has two."""
        pairs = self.poles.imag != 0
        return np.cumsum(1 + pairs) - 1 - pairs

    @property
    def residues(self) -> Array:
        """At each of `poles`, (K, len(poles))."""
        first, pairs = self.first_terms, self.poles.imag != 0
        return self.coefficients[:, first] + 1j * self.coefficients[:, first + pairs] * pairs

    @property
    def penalty(self) -> float:
        return self.score - math.log(self.rss)
