"""Which poles of the half spectra the record proves, and where it puts them. Frequencies are in bins.

Errors of half spectra look like small resonances, so their fit only proposes poles. Each is then judged in
the periodogram of the combination of channels that shows it best.
"""

from typing import NamedTuple

import numpy as np

from ..forms.modal import MOST_DAMPING
from ..modal.shapes import SAME_SHAPE, mac
from ..response.objective import chance_gain
from .likelihood import LEAKAGE, Cells, Estimate, most_likely
from .record import decays
from .tones import is_steady

# A peak is judged within this many half-widths, as its tails hold much of what is known of its damping. That
# is at least so many bins, and else at most this share of its frequency.
_REACH, _LEAST_REACH, _MOST_REACH = 30, 60, 0.6
# The combination of channels avoids what lies within this many half-widths, but only down to this share of
# its power. Beyond that it would follow the scatter of the peak itself.
_FLANKS, _AVOIDED = 8, 0.2
# Poles within this many half-widths are close, and within the second number they are twins.
_CLOSE, _TWIN = 3, 2
# A shape of its own under a peak has this share of the strongest one's power, which no error of phase gives.
# It must also exceed what noise could have there: by the second factor, if no pole was proposed for it.
_OWN_SHARE, _UNPROPOSED = 0.02, 1.5
# A peak is not that of one mode if the cells around it scatter this many times more than they should.
_MISSHAPEN = 3.0
# The knee of a filter looks like a pole with more damping than this. But beside a mode, the spectrum falls
# below the second share of its top on both sides.
_BROAD, _FALLEN = 0.07, 0.75
# The phases of Gaussian bins keep about this share of their squared correlation.
_IN_PHASES = 0.65


class Resonance(NamedTuple):
    pole: complex
    stds: np.ndarray  # of its real and imaginary part
    is_peak: bool
    is_steady: bool  # whether its amplitude is, as a tone's
    is_blurred: bool  # whether there is more to it than one mode
    unsteadiness: float


class _Surroundings(NamedTuple):
    members: np.ndarray  # the numbers of a pole and of its neighbours
    freedom: np.ndarray  # how far each may move
    cells: Cells
    line: np.ndarray  # the combination's bins on the peak and its flanks
    is_crowded: bool  # whether the peak holds more shapes than poles


def resonances(
    transform: np.ndarray, band: tuple[int, int], poles: np.ndarray, shapes: np.ndarray
) -> list[Resonance]:
    """Those of some poles, given weakest first with their shapes, that a (bins, C) transform cannot lack."""
    poles, kept = np.minimum(poles.real, -2 * LEAKAGE) + 1j * poles.imag, np.ones(len(poles), bool)
    # Noise can choose a peak's place and width and, as far as the search lets it, its shape.
    chance = chance_gain(1 + transform.shape[1] ** 0.5, band[1] - band[0])
    found = {}
    for j in range(len(poles)):
        near = _surroundings(transform, band, poles, shapes, kept, j)
        if near is None:
            kept[j] = False
            continue
        estimate = most_likely(near.cells, poles[near.members], near.freedom)
        without = most_likely(near.cells, poles[near.members[1:]], near.freedom[1:])
        pole, gain = estimate.poles[0], without.cost - estimate.cost
        # Bursts make bins scatter together, but no higher than one bin alone does.
        towers = near.cells.mean(pole.imag, -pole.real) > chance * near.cells.usual
        least = chance * max(estimate.dispersion, 1 if towers else _unsteadiness(near.line, pole))
        kept[j] = gain > least and rings_inside(pole, band)
        if kept[j]:
            poles[j], found[j] = pole, (near, estimate)
        else:  # a neighbour may have taken its place
            moved = rings_inside(without.poles, band)
            poles[near.members[1:][moved]] = without.poles[moved]
    for j, (near, _) in found.items():
        if not kept[near.members].all():  # a neighbour that has gone since may have shared its peak
            near = _surroundings(transform, band, poles, shapes, kept, j) or near
            found[j] = near, most_likely(near.cells, poles[near.members], near.freedom)
    return [_resonance(*pair) for pair in found.values() if rings_inside(pair[1].poles[0], band)]


def rings_inside(poles: np.ndarray, band: tuple[int, int]) -> np.ndarray:
    """Whether each pole rings, and does so inside the band."""
    return (band[0] < poles.imag) & (poles.imag < band[1] - 1) & (-poles.real < MOST_DAMPING * np.abs(poles))


def _resonance(near: _Surroundings, estimate: Estimate) -> Resonance:
    pole = min(estimate.poles[0].real + LEAKAGE, -LEAKAGE / 4) + 1j * estimate.poles[0].imag
    unsteadiness = _unsteadiness(near.line, pole)
    stds = estimate.stds * np.sqrt(max(estimate.dispersion, unsteadiness))
    blurred = near.is_crowded or estimate.dispersion > _MISSHAPEN * unsteadiness
    return Resonance(pole, stds, _is_peak(near.cells, estimate), is_steady(near.line), blurred, unsteadiness)


def _surroundings(
    transform: np.ndarray,
    band: tuple[int, int],
    poles: np.ndarray,
    shapes: np.ndarray,
    kept: np.ndarray,
    j: int,
) -> _Surroundings | None:
    """Those of pole j among the poles that are kept, or None if its twins leave it nothing."""
    width, middle = -poles[j].real, poles[j].imag

    def within(reach: float) -> slice:
        return slice(int(max(middle - reach, band[0])), int(min(middle + reach + 1, band[1])))

    reach = max(min(_REACH * width, _MOST_REACH * middle), _LEAST_REACH)
    others, same = kept & (np.arange(len(poles)) != j), mac(shapes, shapes[j]) > SAME_SHAPE
    apart = np.abs(poles - poles[j]) / np.minimum(-poles.real, width)
    # Neighbours of other shapes are kept out of the combination. Nothing else tells twins apart.
    avoided, twins = (others & ~same & (apart < limit) for limit in (_CLOSE, _TWIN))
    near = others & ~twins & (np.abs(poles.imag - middle) < 1.5 * reach - poles.real)
    members = np.append(j, np.flatnonzero(near))

    flanks, peak = transform[within(_FLANKS * width + _LEAST_REACH / 4)], transform[within(width + 1)]
    rises, free = _rises(peak, flanks), np.eye(transform.shape[1])
    if twins.any() and np.sum(rises > 1) <= twins.sum():
        return None
    if avoided.sum() < len(free):
        free = free - shapes[avoided].T @ np.linalg.pinv(shapes[avoided].T)
    density = flanks.T @ flanks.conj()
    density = free @ density @ free + _AVOIDED * density.trace().real * np.eye(len(density))
    mixture = np.linalg.solve(density, free @ shapes[j]).conj()
    cells = Cells.of(np.abs(transform[within(reach)] @ mixture) ** 2, within(reach).start, poles[members])

    # A close neighbour of the same shape may be the same mode. Any other is known from its own combination.
    widths = -poles[members].real
    close = np.abs(poles[members].imag - middle) < _CLOSE * (widths + width + 1)
    freedom = np.where(same[members] & close, 2 * (widths + 1), np.sqrt(widths * LEAKAGE))
    return _Surroundings(
        members, freedom, cells, flanks @ mixture, np.sum(rises > _UNPROPOSED) > 1 + avoided.sum()
    )


def _rises(peak: np.ndarray, flanks: np.ndarray) -> np.ndarray:
    """For each independent shape under a peak, its power over what noise could give it by its flanks."""
    powers, shapes = np.linalg.eigh(peak.conj().T @ peak / len(peak))
    around = np.mean(np.abs(flanks @ shapes) ** 2, axis=0)
    chance = (1 + np.sqrt((len(powers) - 1) / len(peak))) ** 2  # Marchenko and Pastur's largest eigenvalue
    return (powers / (chance * around))[powers > _OWN_SHARE * powers[-1]]


def _unsteadiness(bins: np.ndarray, pole: complex) -> float:
    """How many neighbouring bins scatter as one. It is 1 for steady noise, and more for gusts and bursts.

    It is the excitation's mean squared power over its squared mean power. The phases alone show that.
    """
    from scipy.fft import next_fast_len

    envelope = np.abs(np.fft.ifft(np.sign(bins), next_fast_len(2 * len(bins)))) ** 2
    excess = np.mean(envelope**2) / np.mean(envelope) ** 2 / 2 - 1
    # Even in a single burst, a peak is worth one sample.
    return float(np.clip(1 + excess / _IN_PHASES, 1, np.maximum(decays(pole), 1)))


def _is_peak(cells: Cells, estimate: Estimate) -> bool:
    """Whether the first pole raises the spectrum and, if it is broad, that falls on both sides of it."""
    pole = estimate.poles[0]
    if estimate.residues[0].real <= 0 or -pole.real < _BROAD * abs(pole):
        return bool(estimate.residues[0].real > 0)
    sides = [cells.mean(pole.imag + side * pole.real, -pole.real / 2) for side in (-1.5, 1.5)]
    return all(side < _FALLEN * cells.mean(pole.imag, -pole.real / 2) for side in sides)
