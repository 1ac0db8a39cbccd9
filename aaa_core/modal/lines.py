"""Poles that follow a line, such as the mains', and no resonance.

A resonance decays, and however narrow it is, it has tails that fall as one over the distance. A line that
was measured through a window has no such tails, and one without a window does not decay.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .channels import pole_of_each
from .terms import Terms, energy

# An analyser's window spreads a line over this many samples either way.
LINE_SAMPLES = 3
# Only a Fourier transform gives lines, and most of its gaps are equal to within this share.
_EVEN = 0.01
# A pole does not decay if it is narrower than this share of a gap, and has less than this damping ratio.
_UNDAMPED_WIDTH, _UNDAMPED_RATIO = 0.02, 1e-4
# A pole of this width, in gaps, dies away within the record. It matches a peak if it leaves the second share.
_DECAYING, _MATCHED = 0.25, 0.1
# Tails are shown at this many standard deviations if they account for this share of the peak's energy. Side
# lobes can pass for faint tails, but not for plain ones, which are enough since leakage spoils a true peak.
_SHOWN, _ACCOUNTED, _PLAINLY_SHOWN = 3.0, 0.5, 6.0
# Side lobes have less than this share of a line's energy.
_SIDE_LOBES = 0.005


class _Peak(NamedTuple):
    number: int  # of its pole
    omega: np.ndarray
    values: np.ndarray  # the samples less the model's other poles
    errors: np.ndarray
    weights: np.ndarray
    outer: np.ndarray  # whether a sample is beyond the reach of a line


def lines(terms: Terms, candidates: np.ndarray) -> np.ndarray:
    """Which of the candidates, which lie inside the band, follow a windowed line or a few bad samples."""
    found = np.zeros(len(terms.poles), bool)
    for peak in _narrow_peaks(terms, candidates):
        found[peak.number] = not (_has_tails(peak, terms.poles[peak.number]) or _is_wide(peak))
    return found


def undamped(terms: Terms, candidates: np.ndarray) -> np.ndarray:
    """Which of the candidates do not decay. The samples must say so, since a bounded model always does."""
    found = np.zeros(len(terms.poles), bool)
    for peak in _narrow_peaks(terms, candidates):
        pole, strongest = terms.poles[peak.number], np.linalg.norm(peak.values, axis=1).argmax()
        width = abs(pole_of_each(peak.omega, peak.values[None, strongest], peak.weights, pole)[0][0].real)
        least = min(_UNDAMPED_WIDTH * terms.gap_at(pole.imag), _UNDAMPED_RATIO * abs(pole))
        found[peak.number] = width < least
    return found


def _narrow_peaks(terms: Terms, candidates: np.ndarray) -> Iterator[_Peak]:
    """Each candidate that could be a line, with the samples around it."""
    for i in np.flatnonzero(candidates).tolist():
        pole, gap = terms.poles[i], terms.gap_at(terms.poles[i].imag)
        if 2 * abs(pole.real) > LINE_SAMPLES * gap:
            continue
        near = terms.around(pole.imag, 0)
        omega, errors = terms.omega[near], terms.errors[:, near]
        members = np.abs(terms.poles - pole) < LINE_SAMPLES * gap
        outer = np.abs(omega - pole.imag) > (LINE_SAMPLES - 1) * gap
        if (
            outer.sum() <= 2 * LINE_SAMPLES
            or np.median(np.abs(np.diff(np.unique(omega)) - gap)) > _EVEN * gap
        ):
            continue
        values = terms.sum_of(members, near) + errors
        # One or two poles that decay cannot match a line's peak.
        decay = members.sum() <= 2 and np.abs(terms.poles[members].real).min() > _DECAYING * gap
        if decay and energy(errors[:, ~outer]) < _MATCHED**2 * energy(values[:, ~outer]):
            continue
        # The peak counts even if it was set aside, since that is the question.
        yield _Peak(
            i, omega, values, errors, terms.weights[near] * np.where(outer, terms.trust[near], 1), outer
        )


def _has_tails(peak: _Peak, pole: complex) -> bool:
    """Whether the samples further out show a residue."""
    _, omega, values, _, weights, outer = peak
    # Other poles may have taken on a slope, to cancel tails that are not there.
    offset = (omega - pole.imag) / (omega[-1] - omega[0])
    basis = np.array([(omega[-1] - omega[0]) / (1j * omega - pole), np.ones(len(omega)), offset]) * weights
    inverse = np.linalg.pinv(basis[:, outer])
    coefficients = (values * weights)[:, outer] @ inverse
    left, term = values * weights - coefficients @ basis, coefficients[:, :1] * basis[0]
    chance = energy(left[:, outer]) / outer.sum() * energy(inverse[:, 0])
    significance = math.sqrt(energy(coefficients[:, 0]) / (chance or math.inf))
    accounts = energy(left[:, ~outer]) < (1 - _ACCOUNTED) * energy((left + term)[:, ~outer])
    return significance > (_SHOWN if accounts else _PLAINLY_SHOWN)


def _is_wide(peak: _Peak) -> bool:
    """Whether the poles match more further out than a line has there, as two close modes' poles do."""
    further = energy(peak.values[:, peak.outer])
    return further > _SIDE_LOBES * energy(peak.values) and energy(peak.errors) < _MATCHED**2 * further
