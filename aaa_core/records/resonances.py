"""Which poles of the half spectra the record proves, and where it puts them. Frequencies are in bins.

Errors of half spectra look like small resonances, so their fit only proposes poles. Each is then judged in
the periodogram of the combination of channels that shows it best.
"""

from typing import NamedTuple

import numpy as np

from ..modal.shapes import SAME_SHAPE, mac
from ..response.objective import chance_gain
from .likelihood import LEAKAGE, Cells, Estimate, most_likely
from .tones import TAPER

# A peak is judged within this many half-widths, as its tails hold much of what is known of its damping. That
# is at least so many bins, and else at most this share of its frequency.
_REACH, _LEAST_REACH, _MOST_REACH = 30, 60, 0.6
# The combination of channels avoids what lies within this many half-widths, but only down to this share of
# its power. Beyond that it would follow the scatter of the peak itself.
_FLANKS, _AVOIDED = 8, 0.2
# A mode is a peak: this many half-widths away, on both sides, the spectrum is below the second share of it.
# The knee of a filter is none.
_FOOT, _FALLEN = 2.5, 0.6


class Resonance(NamedTuple):
    pole: complex
    stds: np.ndarray  # of its real and imaginary part
    is_peak: bool


def resonances(
    transform: np.ndarray, band: tuple[int, int], poles: np.ndarray, shapes: np.ndarray
) -> list[Resonance]:
    """Those of some poles, given weakest first with their shapes, that a (bins, C) transform cannot lack."""
    poles, kept = np.minimum(poles.real, -2 * LEAKAGE) + 1j * poles.imag, np.ones(len(poles), bool)
    # Noise can choose a peak's place, width and shape.
    chance = chance_gain(transform.shape[1] + 1, band[1] - band[0])
    estimates: dict[int, tuple[np.ndarray, Estimate]] = {}
    for j in range(len(poles)):
        members, cells, freedom = _surroundings(transform, band, poles, shapes, kept, j)
        estimate = most_likely(cells, poles[members], freedom)
        gain = most_likely(cells, poles[members[1:]], freedom[1:]).cost - estimate.cost
        kept[j] = gain > chance * estimate.dispersion and band[0] < estimate.poles[0].imag < band[1] - 1
        if kept[j]:
            poles[j], estimates[j] = estimate.poles[0], (members, estimate)

    found = []
    for j, (members, estimate) in estimates.items():
        if not kept[members].all():  # a neighbour that has gone since may have shared its peak
            members, cells, freedom = _surroundings(transform, band, poles, shapes, kept, j)
            estimate = most_likely(cells, poles[members], freedom)
        pole = estimate.poles[0]
        # The taper leaves this much less of the record.
        stds = estimate.stds / np.sqrt(1 - TAPER / 2)
        found.append(Resonance(min(pole.real + LEAKAGE, -LEAKAGE / 4) + 1j * pole.imag, stds, _is_peak(estimate)))
    return found


def _surroundings(
    transform: np.ndarray, band: tuple[int, int], poles: np.ndarray, shapes: np.ndarray, kept: np.ndarray, j: int
) -> tuple[np.ndarray, Cells, np.ndarray]:
    """Pole j and its neighbours, the periodogram around it, and how far each may move in that."""
    width, middle = -poles[j].real, poles[j].imag

    def within(reach: float) -> slice:
        return slice(int(max(middle - reach, band[0])), int(min(middle + reach + 1, band[1])))

    reach = max(min(_REACH * width, _MOST_REACH * middle), _LEAST_REACH)
    near = kept & (np.abs(poles.imag - middle) < 1.5 * reach - poles.real)
    members = np.append(j, np.flatnonzero(near & (np.arange(len(poles)) != j)))

    flanks = transform[within(_FLANKS * width + _LEAST_REACH / 4)]
    density = flanks.T @ flanks.conj()
    mixture = np.linalg.solve(density + _AVOIDED * density.trace().real * np.eye(len(density)), shapes[j])
    cells = Cells.of(np.abs(transform[within(reach)] @ mixture.conj()) ** 2, within(reach).start, poles[members])

    # A neighbour of the same shape may be the same mode. Another is known from its own combination.
    widths, same = -poles[members].real, mac(shapes[members], shapes[j]) > SAME_SHAPE
    return members, cells, np.where(same, 2 * (widths + 1), np.sqrt(widths * LEAKAGE))


def _is_peak(estimate: Estimate) -> bool:
    """Whether the first pole makes a peak on what the others leave."""
    pole = estimate.poles[0]
    parts = estimate.peaks(pole.imag + _FOOT * pole.real * np.array([1, 0, -1]))
    left, top, right = parts[0] + max(parts[1:, 1].sum(), 0)
    return bool(parts[0, 1] > 0 and max(left, right) < _FALLEN * top)
