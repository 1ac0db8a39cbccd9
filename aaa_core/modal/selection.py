"""Which poles of a fit are modes of the structure.

A fit also has poles that shape the background, that follow a line such as the mains', or that split one
resonance to match its scatter. Each of those is told from a mode by the samples around it.
"""

from typing import NamedTuple

import numpy as np

from ..forms.modal import MOST_DAMPING
from .channels import SCATTERS, fit_channels
from .lines import lines, undamped
from .shapes import SAME_SHAPE, mac
from .standing import FAINT, stand_clear
from .terms import Terms, energy

# A mode has this many samples on either side of it.
_SIDE_SAMPLES = 3
# The poles of a split resonance lie within this many of its half-widths, and the scatter of its channels.
_OVERLAP = 2
# A pole that is this many times narrower than a resonance is a peak of its own on top of it.
_NARROWER = 4
# Over the hits of one test, that scatter is at most this share of the frequency.
_MOST_SCATTER = 0.02
# A real structure's peak departs from that of one pole by up to this share.
_DISTORTION = 0.2
# Three modes may share a peak. More poles may be scatter, if one for each channel leaves this share.
_MOST_TOGETHER, _ONLY_SCATTER = 3, 0.1
# A mode matters if its energy is this share of all that is unexplained, or its peak this many times the rest.
_WEIGHTY, _TOWERING = 0.03, 50.0


class Resonance(NamedTuple):
    members: np.ndarray  # the numbers of its poles, the tallest first
    pole: complex  # the one that would stand for them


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
    if not len(poles):
        return modes
    crowd = np.flatnonzero(modes)[together[together.sum(axis=1).argmax()]]
    if not (systematic or _is_scatter(terms, crowd)):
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


def _is_scatter(terms: Terms, crowd: np.ndarray) -> bool:
    """Whether the poles under one peak stand for a single mode, which each channel has in its own place."""
    if not _MOST_TOGETHER < len(crowd) < len(terms.mixing.T):
        return False
    one = fit_channels(terms, crowd[np.argsort(-terms.heights[crowd])])
    return one.left - one.left_before < _ONLY_SCATTER**2 * one.peak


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
