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
from .shapes import SAME_SHAPE, mac
from .standing import FAINT, stand_clear
from .terms import Terms, energy

# A mode has this many samples on either side of it.
_SIDE_SAMPLES = 3
# An analyser's window spreads a line over this many samples either way.
LINE_SAMPLES = 3
# A pole does not decay if it is narrower than this share of a gap, and has less than this damping ratio.
_UNDAMPED_WIDTH, _UNDAMPED_RATIO = 0.02, 1e-4
# A pole of this width, in gaps, dies away within the record. It matches a peak if it leaves the second share.
_DECAYING, _MATCHED = 0.25, 0.1
# The poles of a split resonance lie within this many of its half-widths, and the scatter of its channels.
_OVERLAP = 2
# A pole that is this many times narrower than a resonance is a peak of its own on top of it.
_NARROWER = 4
# Over the hits of one test, that scatter is at most this share of the frequency.
_MOST_SCATTER = 0.02
# A real structure's peak departs from that of one pole by up to this share.
_DISTORTION = 0.2
# Two modes may share a peak. More poles than that under one are a sign of scatter between channels.
_MOST_TOGETHER = 2
# A mode matters if its energy is this share of all that is unexplained, or its peak this many times the rest.
_WEIGHTY, _TOWERING = 0.03, 50.0
# Tails are shown at this many standard deviations.
_SHOWN = 3.0


class Resonance(NamedTuple):
    members: np.ndarray  # the numbers of its poles, the tallest first
    pole: complex  # the one that would stand for them


class Peak(NamedTuple):
    omega: np.ndarray
    values: np.ndarray  # the samples less the model's other poles
    weights: np.ndarray
    outer: np.ndarray  # whether a sample is beyond the reach of a line


def modes_of_modal_fit(terms: Terms, chance: float, systematic: bool) -> np.ndarray:
    """The tallest pole of each resonance that stands clear. `resonances` describes `chance`."""
    groups = [one.members for one in resonances(terms, _candidates(terms), chance, systematic)]
    modes = np.zeros(len(terms.poles), bool)
    if groups:
        modes[[members[0] for members in groups]] = stand_clear(terms, groups, systematic)
    return modes


def modes_of_closest_fit(terms: Terms, weights: np.ndarray, systematic: bool) -> np.ndarray:
    """The modes of a fit for the least error under these `weights`.

    Without a `systematic` error the samples prove every pole. Otherwise poles have absorbed that error, and
    what is left of it says nothing of a peak's surroundings. Then only modes that matter overall are kept.
    """
    modes = _candidates(terms)
    poles, residues, heights = terms.poles[modes], terms.residues[:, modes], terms.heights[modes]
    width, gap = np.abs(poles.real), np.array([terms.gap_at(pole.imag) for pole in poles])
    # Poles closer than their widths are one resonance, split to absorb an error. The tallest stands for it.
    reach = _OVERLAP * np.minimum(width[:, None], width) + gap[:, None] / 2
    together = np.abs(poles.imag[:, None] - poles.imag) < reach
    scattered = len(terms.mixing.T) > 1 and (together.sum(axis=1) > _MOST_TOGETHER).any()
    if not len(poles) or not (systematic or scattered):
        return modes
    tallest = (together * heights).argmax(axis=1) == np.arange(len(poles))
    s = 1j * poles.imag
    cluster = residues @ (together / (s[:, None] - poles)).T
    peak, rest = np.linalg.norm(cluster, axis=0), np.linalg.norm(terms.model_at(poles.imag) - cluster, axis=0)
    energies = [
        energy(terms.residues[:, i]) * energy(weights / (1j * terms.omega - terms.poles[i]))
        for i in np.flatnonzero(modes)
    ]
    weighty = together @ energies > _WEIGHTY * energy(terms.errors * weights * terms.trust)
    modes[modes] = tallest & (peak > FAINT * rest) & (weighty | (peak > _TOWERING * rest))
    return modes


def _candidates(terms: Terms) -> np.ndarray:
    candidates = ringing(terms)
    candidates &= ~lines(terms, candidates)
    return candidates & ~undamped(terms, candidates)


def ringing(terms: Terms) -> np.ndarray:
    """Whether each pole has a peak, with samples on both sides of it."""
    omega = np.unique(terms.omega)
    above = omega.searchsorted(terms.poles.imag)
    inside = (above >= _SIDE_SAMPLES) & (above <= len(omega) - _SIDE_SAMPLES)
    return inside & (np.abs(terms.poles.real) < MOST_DAMPING * np.abs(terms.poles))


def under(terms: Terms, peaks: np.ndarray) -> np.ndarray:
    """For each of some peaks, which are given as poles, the fit's poles that lie under it."""
    offsets = (terms.poles - peaks[:, None]) / np.abs(peaks.real[:, None])
    return (np.abs(offsets.imag) < _OVERLAP) & (np.abs(offsets.real) < _NARROWER)


def lines(terms: Terms, candidates: np.ndarray) -> np.ndarray:
    """Which of the candidates follow a line that was measured through a window, or a few bad samples.

    However narrow a resonance is, it has tails that fall as one over the distance. These have none.
    """
    found = np.zeros(len(terms.poles), bool)
    for i, peak in _narrow_peaks(terms, candidates):
        found[i] = not _has_tails(peak, terms.poles[i])
    return found


def undamped(terms: Terms, candidates: np.ndarray) -> np.ndarray:
    """Which of the candidates do not decay, like a line that was measured without a window."""
    found = np.zeros(len(terms.poles), bool)
    for i, (omega, values, weights, _) in _narrow_peaks(terms, candidates):
        # The samples alone must say so, since a bounded model always has some damping.
        pole, strongest = terms.poles[i], values[None, np.linalg.norm(values, axis=1).argmax()]
        width = abs(pole_of_each(omega, strongest, weights, pole)[0][0].real)
        found[i] = width < min(_UNDAMPED_WIDTH * terms.gap_at(pole.imag), _UNDAMPED_RATIO * abs(pole))
    return found


def _narrow_peaks(terms: Terms, candidates: np.ndarray) -> Iterator[tuple[int, Peak]]:
    """Each candidate that is as narrow as a line, with the samples around it."""
    for i in np.flatnonzero(candidates).tolist():
        pole, gap = terms.poles[i], terms.gap_at(terms.poles[i].imag)
        if 2 * abs(pole.real) > LINE_SAMPLES * gap:
            continue
        near = terms.around(pole.imag, 0)
        outer = np.abs(terms.omega[near] - pole.imag) > (LINE_SAMPLES - 1) * gap
        if outer.sum() <= 2 * LINE_SAMPLES:  # it lies in a hole of the grid, where no line would show
            continue
        members, errors = np.abs(terms.poles - pole) < LINE_SAMPLES * gap, terms.errors[:, near]
        values = terms.sum_of(members, near) + errors
        # One or two poles that decay cannot match a line's peak. This spares two modes whose tails cancel.
        decay = np.abs(terms.poles[members].real).min() > _DECAYING * gap
        if (
            members.sum() <= 2
            and decay
            and energy(errors[:, ~outer]) < _MATCHED**2 * energy(values[:, ~outer])
        ):
            continue
        # The peak counts even if it was set aside, since that is the question.
        weights = terms.weights[near] * np.where(outer, terms.trust[near], 1)
        yield i, Peak(terms.omega[near], values, weights, outer)


def _has_tails(peak: Peak, pole: complex) -> bool:
    """Whether the samples further out show a residue, and one that accounts for the peak."""
    omega, values, weights, outer = peak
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
    gap, scatter = terms.gap_at(tallest.imag), _MOST_SCATTER * abs(tallest) if len(terms.mixing.T) > 1 else 0
    # Twice the overlap, since their widths differ too.
    members = members[distances[members] < 2 * (_OVERLAP * abs(tallest.real) + gap) + scatter]
    while len(members) > 1:
        one, poles = fit_channels(terms, members), terms.poles[members]
        width = abs(one.pole.real)
        within = np.abs(poles.imag - one.pole.imag) < _OVERLAP * width + gap + SCATTERS * one.scatter
        within &= _NARROWER * np.abs(poles.real) + gap > width
        same_shape = mac(residues[members], residues[members[0]]).min() > SAME_SHAPE
        allowed = chance + (_DISTORTION**2 * one.peak if distorted and same_shape else 0)
        if within.all() and one.left < one.left_before + allowed:
            return Resonance(members, one.pole)
        members = members[:-1]
    return Resonance(members, tallest)
