"""Which poles of a fit are modes of the structure.

A fit also has poles that shape the background, that follow a line such as the mains', or that split one
resonance to match its scatter. Each of those is told from a mode by the samples around it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..forms.modal import MOST_DAMPING
from .channels import SCATTERS, fit_channels, pole_of_each
from .shapes import mac
from .terms import Terms, energy, systematic_energy

# A mode has this many samples on either side of it.
_SIDE_SAMPLES = 3
# An analyser's window spreads a line over this many samples either way.
LINE_SAMPLES = 3
# A pole does not decay if it is narrower than this share of a gap, and has less than this damping ratio.
_UNDAMPED_WIDTH, _UNDAMPED_RATIO = 0.02, 1e-4
# The poles of a split resonance lie within this many of its half-widths, and the scatter of its channels.
_OVERLAP = 2
# Over the hits of one test, that scatter is at most this share of the frequency.
_MOST_SCATTER = 0.02
# A real structure's peak departs from that of one pole by up to this share.
_DISTORTION = 0.2
# Above this MAC, two shapes are the same.
_SAME_SHAPE = 0.8
# Under its peak, a resonance is faint below the first share of the rest of the response, and dominant above
# the second.
_FAINT, _DOMINANT = 0.3, 1.5
# A structure's modes are damped alike, so a weaker pole with this many times their damping is broad.
_BROAD = 4.0
# How many times the error around it a mode must be. Poles absorb a systematic error, mostly as broad or
# faint bumps, so those need more.
_CLEAR_IF_DOMINANT, _CLEAR, _CLEAR_IF_BROAD, _CLEAR_IF_FAINT = 1.5, 3.0, 10.0, 300.0
# That error is taken within this many half-widths.
_SURROUNDINGS = 6
# Tails are shown at this many standard deviations.
_SHOWN = 3.0


class Resonance(NamedTuple):
    members: np.ndarray  # the numbers of its poles, the tallest first
    pole: complex  # the one that would stand for them


class Standing(NamedTuple):
    """Ratios of RMS values under a resonance's peak."""

    prominence: float  # its own terms over the rest of the response
    clearance: float  # its own terms over the systematic error around the peak
    misfit: float  # the error over the samples


def physical(terms: Terms, located: np.ndarray, chance: float, systematic: bool) -> np.ndarray:
    """Which poles are modes: the tallest of each resonance, if it is `located` and stands clear.

    `resonances` describes `chance`. Unless the fit has a `systematic` error, every resonance stands clear.
    """
    candidates = ringing(terms)
    candidates &= ~lines(terms, candidates)
    candidates &= ~undamped(terms, candidates)
    found = resonances(terms, candidates, chance, systematic)
    tallest = np.array([one.members[0] for one in found], int)
    modes = np.zeros(len(terms.poles), bool)
    modes[tallest] = _stand_clear(terms, found) if systematic and found else True
    return modes & located


def ringing(terms: Terms) -> np.ndarray:
    """Whether each pole has a peak, with samples on both sides of it."""
    omega = np.unique(terms.omega)
    above = omega.searchsorted(terms.poles.imag)
    inside = (above >= _SIDE_SAMPLES) & (above <= len(omega) - _SIDE_SAMPLES)
    return inside & (np.abs(terms.poles.real) < MOST_DAMPING * np.abs(terms.poles))


def under(terms: Terms, peaks: np.ndarray) -> np.ndarray:
    """For each of some peaks, which are given as poles, the fit's poles that lie under it."""
    return np.abs(terms.poles - peaks[:, None]) < 2 * _OVERLAP * np.abs(peaks.real[:, None])


def lines(terms: Terms, candidates: np.ndarray) -> np.ndarray:
    """Which of the candidates follow a line that was measured through a window, or a few bad samples.

    However narrow a resonance is, it has tails that fall as one over the distance. These have none.
    """
    found = np.zeros(len(terms.poles), bool)
    for i, (omega, values, weights) in _narrow_peaks(terms, candidates):
        found[i] = not _has_tails(omega, values, weights, terms.poles[i])
    return found


def undamped(terms: Terms, candidates: np.ndarray) -> np.ndarray:
    """Which of the candidates do not decay, like a line that was measured without a window."""
    found = np.zeros(len(terms.poles), bool)
    for i, (omega, values, weights) in _narrow_peaks(terms, candidates):
        # The samples alone must say so, since a bounded model always has some damping.
        pole, strongest = terms.poles[i], values[None, np.linalg.norm(values, axis=1).argmax()]
        width = abs(pole_of_each(omega, strongest, weights, pole)[0][0].real)
        found[i] = width < min(_UNDAMPED_WIDTH * terms.gap_at(pole.imag), _UNDAMPED_RATIO * abs(pole))
    return found


def _narrow_peaks(terms: Terms, candidates: np.ndarray) -> Iterator[tuple[int, tuple[np.ndarray, ...]]]:
    """Each candidate that is as narrow as a line, with the frequencies, values and weights of its peak."""
    for i in np.flatnonzero(candidates).tolist():
        pole, reach = terms.poles[i], LINE_SAMPLES * terms.gap_at(terms.poles[i].imag)
        if 2 * abs(pole.real) < reach:
            near, members = terms.around(pole.imag, 0), np.abs(terms.poles - pole) < reach
            values = terms.sum_of(members, near) + terms.errors[:, near]
            yield i, (terms.omega[near], values, terms.weights[near])


def _has_tails(omega: np.ndarray, values: np.ndarray, weights: np.ndarray, pole: complex) -> bool:
    """Whether the samples further out show a residue, and one that accounts for the peak."""
    outer = np.abs(np.arange(len(omega)) + 0.5 - omega.searchsorted(pole.imag)) > LINE_SAMPLES - 1
    # Other poles may have taken on a slope, to cancel tails that are not there.
    offset = (omega - pole.imag) / (omega[-1] - omega[0])
    basis = np.array([(omega[-1] - omega[0]) / (1j * omega - pole), np.ones(len(omega)), offset]) * weights
    inverse = np.linalg.pinv(basis[:, outer])
    coefficients = (values * weights)[:, outer] @ inverse
    left, term = values * weights - coefficients @ basis, coefficients[:, :1] * basis[0]
    chance = energy(left[:, outer]) / outer.sum() * energy(inverse[:, 0])
    significance = math.sqrt(energy(coefficients[:, 0]) / (chance or math.inf))
    explains = energy(left[:, ~outer]) < energy((left + term)[:, ~outer]) / 2
    # A window's side lobes can pass for faint tails. Plain ones are enough, since leakage spoils a true peak.
    return significance > (_SHOWN if explains else 2 * _SHOWN)


def resonances(terms: Terms, candidates: np.ndarray, chance: float, distorted: bool) -> list[Resonance]:
    """The candidates in groups, each of which is one resonance.

    Parameters
    ----------
    chance : float
        The weighted squared error that a pair of poles can take off pure noise.
    distorted : bool
        Whether to expect peaks that are not quite those of a pole, as those of real structures are not.
    """
    poles, free, found = terms.poles, candidates.copy(), []
    for tallest in np.argsort(-terms.heights, kind="stable").tolist():
        if free[tallest]:
            distances = np.where(free, np.abs(poles - poles[tallest]), np.inf)
            found.append(_largest_resonance(terms, distances, chance, distorted))
            free[found[-1].members] = False
    return found


def _largest_resonance(terms: Terms, distances: np.ndarray, chance: float, distorted: bool) -> Resonance:
    """The most poles, by their `distances` from one, that a single resonance replaces at little loss.

    One mode gives each channel one peak, though not quite in the same place. Two modes give it two.
    """
    members = np.argsort(distances, kind="stable")
    tallest, residues = terms.poles[members[0]], terms.residues.T
    overlap = _OVERLAP * abs(tallest.real) + terms.gap_at(tallest.imag)
    scatter = _MOST_SCATTER * abs(tallest) if len(terms.mixing.T) > 1 else 0
    members = members[distances[members] < 2 * overlap + scatter]  # their widths differ too
    while len(members) > 1:
        one = fit_channels(terms, members)
        within = np.abs(terms.poles[members].imag - one.pole.imag) < overlap + SCATTERS * one.scatter
        same_shape = mac(residues[members], residues[members[0]]).min() > _SAME_SHAPE
        allowed = chance + (_DISTORTION**2 * one.peak if distorted and same_shape else 0)
        if within.all() and one.left < one.left_before + allowed:
            return Resonance(members, one.pole)
        members = members[:-1]
    return Resonance(members, tallest)


def standing(terms: Terms, members: np.ndarray) -> Standing:
    """Of the resonance that has these poles, the tallest first."""
    pole = terms.poles[members[0]]
    near = terms.around(pole.imag, _SURROUNDINGS * abs(pole.real))
    weights, own = (terms.weights * terms.trust)[near], terms.sum_of(members, near)
    values, errors = terms.values[:, near], terms.errors[:, near]
    peak = 1 / np.abs(1j * terms.omega[near] - pole)
    peak *= weights / np.linalg.norm(peak)
    size, error = energy(own * peak), systematic_energy(errors * weights) / len(weights)
    tops, bottoms = (
        [size, size, energy(errors * peak)],
        [energy((values - own) * peak), error, energy(values * peak)],
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        return Standing(*np.sqrt(np.divide(tops, bottoms)).tolist())


def _stand_clear(terms: Terms, found: list[Resonance]) -> np.ndarray:
    """Whether each resonance, the tallest first, is more than a systematic error would give."""
    prominence, clearance, _ = np.array([standing(terms, one.members) for one in found]).T
    poles = np.array([one.pole for one in found])
    damping, dominant = np.abs(poles.real / poles), prominence > _DOMINANT
    broad = damping > _BROAD * (np.median(damping[dominant]) if dominant.any() else math.inf)
    # A pole whose peak holds a taller one of the same shape may only mend that one's flanks.
    shapes = np.array([terms.residues[:, one.members].sum(axis=1) for one in found])
    holds = np.abs(poles.imag[:, None] - poles.imag) < _OVERLAP * np.abs(poles.real[:, None])
    flank = np.tril(holds & (mac(shapes, shapes) > _SAME_SHAPE), -1).any(axis=1)
    kinds = [flank | (prominence < _FAINT), dominant, broad]
    return clearance > np.select(kinds, [_CLEAR_IF_FAINT, _CLEAR_IF_DOMINANT, _CLEAR_IF_BROAD], _CLEAR)
