"""Whether a resonance stands clear of its surroundings.

Poles absorb any smooth error, such as leakage, a rattle or noise that a window has smoothed. Significance
against the noise then proves little, so a peak is compared with what lies around it.
"""

import math
from typing import NamedTuple

import numpy as np

from .shapes import SAME_SHAPE, mac
from .terms import LEAST_SAMPLES, Terms, energy, systematic_energy

# The error around a peak is taken within this many half-widths. Poles may have absorbed it there, so it is
# also taken between the peaks, on this share of the samples to either side.
_NEAR, _FAR = 6, 0.1
# A peak spans this many half-widths either way.
_PEAK = 2
# A resonance is a ripple below the first prominence, faint below the second, and dominant above the third.
_RIPPLE, FAINT, _DOMINANT = 0.1, 0.3, 1.5
# A structure's modes are damped alike, so a pole with this many times the dominant ones' damping is broad.
# So is any pole where none dominates.
_BROAD = 4.0
# The clearance that a mode needs. What poles make of an error is mostly broad or faint, so those need more.
# One counts as faint if the end of the band cuts its peak.
_CLEAR_IF_DOMINANT, _CLEAR, _CLEAR_IF_BROAD, _CLEAR_IF_FAINT = 2.0, 3.0, 10.0, 300.0
# The visibility that a faint mode needs, and one among the first samples, where sensors are at their worst.
_VISIBLE_IF_FAINT, _VISIBLE_IF_FIRST = 2.0, 10.0


class Standing(NamedTuple):
    """Ratios of RMS values. The first three have the resonance's own terms under its peak on top."""

    prominence: float  # over the rest of the response there
    clearance: float  # over the systematic error around
    visibility: float  # over all of the error around, noise and outliers too
    misfit: float  # the error under the peak, over the samples there, even if they were set aside


def standing(terms: Terms, members: np.ndarray, smooth: bool = True) -> Standing:
    """Of the resonance that has these poles, the tallest first.

    Unless the error as a whole is `smooth`, what neighbours share between the peaks is chance.
    """
    pole = terms.poles[members[0]]
    near = terms.around(pole.imag, _NEAR * abs(pole.real))
    weights, own = (terms.weights * terms.trust)[near], terms.sum_of(members, near)
    values, errors = terms.values[:, near], terms.errors[:, near]
    peak = 1 / np.abs(1j * terms.omega[near] - pole)
    peak /= np.linalg.norm(peak)
    size, unweighted = energy(own * peak * weights), energy(own * peak)

    omega, powers = terms.between_peaks
    middle, reach = omega.searchsorted(pole.imag), max(int(_FAR * len(terms.omega)), LEAST_SAMPLES)
    shared = np.median(powers[max(middle - reach, 0) : middle + reach]) if smooth else 0.0
    systematic = max(systematic_energy(errors * weights) / len(weights), shared * size / (unweighted or 1.0))
    whole = peak * terms.weights[near]
    return Standing(
        _ratio(size, energy((values - own) * peak * weights)),
        _ratio(size, systematic),
        _ratio(unweighted, energy(errors) / len(weights)),
        _ratio(energy(errors * whole), energy(values * whole)),
    )


def stand_clear(terms: Terms, groups: list[np.ndarray], systematic: bool) -> np.ndarray:
    """Whether each of some resonances does. They are given by their poles, and the tallest come first."""
    prominence, clearance, visibility, _ = np.array([standing(terms, members) for members in groups]).T
    poles, faint = terms.poles[[members[0] for members in groups]], prominence < FAINT
    first = terms.omega.searchsorted(poles.imag) < LEAST_SAMPLES
    visible = visibility > np.select([first, faint], [_VISIBLE_IF_FIRST, _VISIBLE_IF_FAINT], 0)
    if not systematic:
        return visible & (prominence > _RIPPLE)

    damping, dominant = np.abs(poles.real / poles), prominence > _DOMINANT
    broad = damping > _BROAD * (np.median(damping[dominant]) if dominant.any() else 0)
    cut = (poles.imag - np.abs(poles.real) < terms.omega[0]) | (
        poles.imag + np.abs(poles.real) > terms.omega[-1]
    )
    # A pole whose peak holds a taller one of the same shape may only mend that one's flanks.
    shapes = np.array([terms.residues[:, members].sum(axis=1) for members in groups])
    holds = np.abs(poles.imag[:, None] - poles.imag) < _PEAK * np.abs(poles.real[:, None])
    flank = np.tril(holds & (mac(shapes, shapes) > SAME_SHAPE), -1).any(axis=1)
    kinds = [faint | flank | cut, dominant, broad]
    return visible & (
        clearance > np.select(kinds, [_CLEAR_IF_FAINT, _CLEAR_IF_DOMINANT, _CLEAR_IF_BROAD], _CLEAR)
    )


def _ratio(top: float, bottom: float) -> float:
    """Of the roots of two energies."""
    return math.sqrt(top / bottom) if bottom > 0 else math.inf
