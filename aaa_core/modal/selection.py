"""Which poles of a fit are modes of the structure.

A fit also has poles that shape the background, that follow a line such as the mains', or that split one
resonance to match its scatter. Each of those is told from a mode by the samples around it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..forms.modal import MOST_DAMPING
from .channels import fit_channels, pole_of_each
from .shapes import mac
from .terms import Terms, energy, systematic_energy

# A mode has this many samples on either side of it.
_SIDE_SAMPLES = 3
# An analyser's window spreads a line over this many samples either way.
LINE_SAMPLES = 3
# A pole does not decay if it is narrower than this share of a gap, and has less than this damping ratio.
_UNDAMPED_WIDTH, _UNDAMPED_RATIO = 0.02, 1e-4
# The poles of a split resonance lie within this many of its half-widths, plus this many times the scatter
# of its channels. Over the hits of one test, that comes to at most the third share of its frequency.
_OVERLAP, _SCATTERS, _MOST_SCATTER = 3, 5, 0.02
# A real structure's peak departs from that of one pole by up to this share.
_DISTORTION = 0.2
# Above this MAC, two shapes are the same.
_SAME_SHAPE = 0.8
# Where a fit has a systematic error, a mode must reach this share of the rest of the response under its peak,
_PROMINENT = 0.3
# and be this many times the error around it. With a real shape, half of that is enough.
_CLEAR = 3.0
# A shape is real if its MAC with its conjugate is above this. Chance seldom gives that to so many channels.
_REAL, _MANY_CHANNELS = 0.25, 8


class Resonance(NamedTuple):
    members: np.ndarray  # the numbers of its poles, the tallest first
    pole: complex  # the one that would stand for them


def ringing(terms: Terms) -> np.ndarray:
    """Whether each pole has a peak, with samples on both sides of it."""
    omega = np.unique(terms.omega)
    above = omega.searchsorted(terms.poles.imag)
    inside = (above >= _SIDE_SAMPLES) & (above <= len(omega) - _SIDE_SAMPLES)
    return inside & (np.abs(terms.poles.real) < MOST_DAMPING * np.abs(terms.poles))


def under(terms: Terms, peaks: np.ndarray) -> np.ndarray:
    """For each of some peaks, which are given as poles, the fit's poles that lie under it."""
    return np.abs(terms.poles - peaks[:, None]) < _OVERLAP * np.abs(peaks.real[:, None])


def lines(terms: Terms, candidates: np.ndarray) -> np.ndarray:
    """Which of the candidates follow a line that was measured through a window, or a few bad samples.

    However narrow a resonance is, it has tails that fall as one over the distance. These have none.
    """
    found = np.zeros(len(terms.poles), bool)
    for i, peak in _narrow_peaks(terms, candidates):
        found[i] = not _has_tails(*peak, terms.poles[i])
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
    return significance > (_CLEAR if explains else 2 * _CLEAR)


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
    members = members[distances[members] < overlap + _MOST_SCATTER * abs(tallest) * (len(terms.mixing.T) > 1)]
    while len(members) > 1:
        one = fit_channels(terms, members)
        within = np.abs(terms.poles[members] - one.pole) < overlap + _SCATTERS * one.scatter
        same_shape = mac(residues[members], residues[members[0]]).min() > _SAME_SHAPE
        allowed = chance + (_DISTORTION**2 * one.peak if distorted and same_shape else 0)
        if within.all() and one.left < one.left_before + allowed:
            return Resonance(members, one.pole)
        members = members[:-1]
    return Resonance(members, tallest)


def clearance(terms: Terms, resonance: Resonance) -> tuple[float, float]:
    """A resonance's size under its peak: over the rest of the response there, and over the error around it."""
    pole = resonance.pole
    near = terms.around(pole.imag, 6 * abs(pole.real))
    weights, own = (terms.weights * terms.trust)[near], terms.sum_of(resonance.members, near)
    under = 1 / np.abs(1j * terms.omega[near] - pole)
    under *= weights / np.linalg.norm(under)
    size, rest = energy(own * under), energy((terms.values[:, near] - own) * under)
    error = systematic_energy(terms.errors[:, near] * weights) / len(weights)
    return math.sqrt(size / rest) if rest else math.inf, math.sqrt(size / error) if error else math.inf


def stands_clear(terms: Terms, resonance: Resonance, candidates: np.ndarray) -> bool:
    """Whether a resonance is more than a systematic error would give."""
    residue = terms.residues[:, resonance.members].sum(axis=1)
    # A broad pole under a taller one of the same shape only mends that one's flanks.
    pole, heights = resonance.pole, terms.heights
    over = np.abs(terms.poles.imag - pole.imag) < 2 * abs(pole.real)
    over &= candidates & (heights > heights[resonance.members[0]])
    if (mac(terms.residues[:, over].T, residue) > _SAME_SHAPE).any():
        return False
    prominence, clear = clearance(terms, resonance)
    if terms.mixing.shape[1] < _MANY_CHANNELS:
        return prominence > _PROMINENT and clear > _CLEAR
    if mac(residue, residue.conj()) > _REAL:
        return prominence > _PROMINENT and clear > _CLEAR / 2
    return prominence > 1 and clear > _CLEAR
