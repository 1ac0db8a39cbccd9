"""The data's own trend between and beyond its samples, and how far it can be trusted there.

Across a gap the trend is the curve that the samples around it suggest. The stretch below the band is such a
gap too, since the value at −ω is the conjugate of that at ω. Above the band the trend falls to zero.
"""

import numpy as np

from ..numerics.scaling import EPS
from .noise import power_of
from .problem import Spectrum, as_rows
from .steps import Prior, Problem
from .steps.model import TINY
from .steps.prior import REACH, guards

# Where there is no trend to follow, a model may be this many times the largest sample.
LARGEST = 11.0
# Otherwise it may leave the trend by this many times what a straight line across the gap would miss.
_LEEWAY = 2.0
# Data has levelled off toward DC if that line misses less than this share of the change across the gap. If
# it has not, as with diffusion in a battery, it may change as much again at each step of the reach.
_STRAIGHT = 1 / 16
# Data grows beyond the band if its last quarter rises by this factor, which S parameters seldom do.
_RISE = 1.05
# The fixed guards on each side go from this share of the band's width to the reach, in steps of about two.
_NEAREST_GUARD, _OUTWARD = 0.045, np.linspace(0, 1, 12)
# A gap's curvature is read from the data at these distances from its ends, in its own lengths.
_AROUND = np.array([-1, 1, -1 / 16, 1 / 16])[:, None]


def prior_of(spectrum: Spectrum, values: np.ndarray, offset: np.ndarray) -> Prior:
    """The prior for some (K, M) combinations of the spectrum's components, which are less their `offset`."""
    omega, lowest = spectrum.frequencies, spectrum.lowest
    values = values[:, spectrum.omega.searchsorted(omega)]
    top, size = max(omega[-1], lowest), max(np.sqrt(power_of(values).max()), np.abs(spectrum.offset).max())
    largest, growth = LARGEST * (size or 1.0), growth_towards_dc(spectrum)
    middles, trend, line_error, straight = _across_gaps(omega, values)
    allowance = (_LEEWAY * line_error * _prominence(omega, line_error)).clip(EPS**0.5 * largest, largest)
    if not omega[0]:  # there is no gap below the band
        allowance[0] = allowance[:2].max()
    elif growth or omega[-1] <= 2 * omega[0]:  # less than an octave shows no trend to DC
        allowance[0] = largest
    elif not straight[0]:
        allowance[0] = min(REACH * allowance[0], largest)

    # The knots are the middles of the gaps, the first at 0, and the samples in turn; then one at the reach.
    knots = np.append(np.column_stack([middles, omega]), REACH * top)
    trend = np.dstack([trend, values]).reshape(len(values), -1)
    allowance = np.append(allowance.repeat(2)[1:], [largest, largest])
    nearest = _NEAREST_GUARD * max(1 - lowest / top, _NEAREST_GUARD)
    stretch = 1 + nearest * ((REACH - 1) / nearest) ** _OUTWARD
    fixed = np.concatenate([[0], lowest / stretch[::-1], top * stretch])
    trend = as_rows(np.column_stack([trend, -offset]))
    return Prior(knots, trend, allowance, growth, fixed, np.sort(np.append(fixed, omega)))


def _across_gaps(omega: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, ...]:
    """For the gap below each sample: its middle, the trend there, a line's error, and if that is small."""
    both_sides, mirrored = np.append(-omega[::-1], omega), np.hstack([values[:, ::-1].conj(), values])
    start, first = both_sides[len(omega) - 1 : -1], mirrored[:, len(omega) - 1 : -1]
    length = omega - start + TINY
    at = np.where(_AROUND < 0, start, omega) + _AROUND * length
    at = at.clip(np.where(start > 0, omega[0], -omega[-1]), omega[-1])
    place = (at - start) / length
    lines = first[:, None] + place * (values - first)[:, None]
    off_line = np.array([np.interp(at, both_sides, row) for row in mirrored]) - lines
    # A parabola leaves the line as place · (place − 1), which is 2 one length away and −1/4 in the middle.
    line_error = np.sqrt(power_of(off_line)) / (4 * np.abs(place * (place - 1)) + EPS**0.5)
    bend = off_line[:, :2].mean(axis=1) / 2
    straight = line_error[:2].max(axis=0) < _STRAIGHT * np.sqrt(power_of(values - first))
    return (start + omega) / 2, (first + values) / 2 - bend / 4, line_error.max(axis=0), straight


def _prominence(omega: np.ndarray, line_error: np.ndarray) -> np.ndarray:
    """How many times more the data bends in each gap than a few gaps away, and at least 1.

    A resonance between two samples shows so, and its peak can be far above them.
    """
    curvature, ratio = line_error / (np.diff(omega, prepend=-omega[0]) ** 2 + TINY), np.ones(len(omega))
    ratio[4:-4] = curvature[4:-4] / (np.maximum(curvature[: -2 * 4], curvature[2 * 4 :]) + TINY)
    return np.maximum(ratio, 1)


def shaping_guards(problem: Problem, poles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies and weights of the guards that ask more than a size, for a solver that cannot move them.

    Besides those of these poles, it gets those that real poles far below the band would have.
    """
    below = -problem.lowest / REACH ** np.arange(1, 4, 0.5)
    omega, weights, _ = guards(problem, np.append(poles, below))
    shaping = weights * problem.prior.allowance[-1] > LARGEST / 2
    return omega[shaping], weights[shaping]


def _sizes(spectrum: Spectrum, omega: np.ndarray) -> np.ndarray:
    """The norm of the data at some frequencies."""
    squares = power_of(spectrum.unpinned)
    return np.sqrt(np.interp(omega, spectrum.omega, squares)) + TINY


def growth_towards_dc(spectrum: Spectrum) -> float:
    """The power of 1/ω that the data follows in both halves of its first octave: 1 for a capacitor."""
    if not spectrum.omega[0]:
        return 0.0
    sizes = _sizes(spectrum, spectrum.lowest * np.sqrt([1, 2, 4]))
    return float(max(np.rint(-2 * np.diff(np.log2(sizes)).max()), 0))


def grows(spectrum: Spectrum) -> bool:
    """Whether the data still rises at the top of the band, as it must for a term in s."""
    before, last = _sizes(spectrum, spectrum.omega[-1] * np.array([3 / 4, 1]))
    return bool(last > _RISE * before)
