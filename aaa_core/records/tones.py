"""A machine's tones in a record without an input.

A mode that noise shakes swells and fades. A tone keeps its amplitude, even while its frequency wanders.
"""

from collections.abc import Iterator

import numpy as np

# This share of the record, half at either end, fades in or out, so that strong peaks do not leak far.
TAPER = 0.1
# Peaks are sought in cells of 1, 2, 4 ... bins, up to this share of their frequency: a machine's speed holds.
_WIDEST = 0.01
# A tone fills up to this many cells on either side of its highest, and its flanks reach to the second number.
_CORE, _FLANK = 2, 8
# The noise around a peak is taken from this many bins on either side, most of which no narrow mode reaches.
_AROUND = 48
# Noise lifts one bin this far over its flanks about once in a million. Wider cells need the second ratio.
_TOWERING, _TOWERING_IF_WIDE = 25.0, 5.0
# The power's variance over its squared mean is 0 for a tone and about 1 for a mode. A mode that fills n bins
# comes below √n times the first number once in 10,000 records, if those are long enough for it.
# The other two bound that limit.
_STEADY, _ALWAYS_STEADY, _NEVER_STEADY = 0.07, 0.12, 0.5


def without_tones(transform: np.ndarray, band: tuple[int, int]) -> list[tuple[float, int]]:
    """Replace the tones in a (bins, C) transform by the bins beside them. Returns their bins and reaches."""
    power, found, width = np.vecdot(transform, transform).real, [], 1
    while width <= max(_WIDEST * band[1], 1):
        for middle in _peaks(power, width, band):
            reach = _reach_of_tone(transform, middle, width)
            if reach:
                near = slice(middle - reach, middle + reach + 1)
                found.append(
                    (float(np.average(np.arange(near.start, near.stop), weights=power[near])), reach)
                )
                beside = np.r_[middle - 2 * reach - 1 : near.start, near.stop : middle + 2 * reach + 1]
                transform[near], power[near] = transform[beside], power[beside]
        width *= 2
    return sorted(found)


def _peaks(power: np.ndarray, width: int, band: tuple[int, int]) -> Iterator[int]:
    """The middle bin of each cell that towers over the cells on both sides."""
    cells = power[: len(power) // width * width].reshape(-1, width).sum(axis=1)
    if len(cells) <= 2 * _FLANK:
        return
    flanks = np.convolve(cells, np.full(_FLANK - _CORE, 1 / (_FLANK - _CORE)), "valid")
    around = np.maximum(flanks[: -_FLANK - _CORE - 1], flanks[_FLANK + _CORE + 1 :])
    ratio = max(_TOWERING / width**0.5, _TOWERING_IF_WIDE)
    for cell in (np.flatnonzero(cells[_FLANK:-_FLANK] > ratio * around) + _FLANK).tolist():
        middle = cell * width + width // 2
        highest = cells[cell - _CORE : cell + _CORE + 1].argmax() == _CORE
        if highest and band[0] <= middle < band[1] and width <= max(_WIDEST * middle, 1):
            yield middle


def _reach_of_tone(transform: np.ndarray, middle: int, width: int) -> int:
    """How many bins on either side of a peak its tone spoils, or 0 if it is no tone."""
    core = _CORE * width + width // 2
    half = max(2 * core, _FLANK)
    near = transform[middle - half : middle + half + 1]
    mixture = np.linalg.eigh(near.conj().T @ near)[1][:, -1]
    # A peak of one bin gets the benefit of the doubt that the noise around it leaves. A mode would be wider.
    around = transform[max(middle - _AROUND, 0) : middle + _AROUND] @ mixture
    line, background = near @ mixture, np.median(np.abs(around) ** 2) / np.log(2) if width == 1 else 0.0
    if not is_steady(line, background):
        return 0
    # The tone leaks as 1/bins², and as 1/bins⁶ beyond the taper's reach, until its surroundings cover that.
    power, most = np.abs(line) ** 2, (min(middle, len(transform) - middle) - 1) // 2
    energy, spread = power.sum(), np.sqrt(np.cov(np.arange(len(line)), aweights=power, ddof=0))
    reach = core
    while reach < most:
        distances = np.arange(reach + 1, min(2 * reach, most) + 2)
        beside = transform[np.r_[middle - distances, middle + distances]]
        leak = energy / (np.pi * distances) ** 2 / (1 + (TAPER * distances) ** 4)
        leak += energy * spread**3 / distances**4  # from its changes of speed
        if leak.sum() < np.vdot(beside, beside).real / 8:
            break
        reach += (reach + 1) // 2
    return min(reach, most)


def is_steady(line: np.ndarray, background: float = 0.0) -> bool:
    """Whether the signal with these bins keeps its amplitude, apart from noise of this power in each."""
    from scipy.fft import next_fast_len

    count = next_fast_len(2 * len(line))
    faded = int(TAPER / 2 * count) + 2
    envelope = np.abs(np.fft.ifft(line, count, norm="forward")[faded:-faded]) ** 2
    power, noise = np.abs(line) ** 2, min(background * len(line), envelope.mean() / 2)
    signal, filled = envelope.mean() - noise, power.sum() ** 2 / (power @ power)
    limit = np.clip(_STEADY * filled**0.5, _ALWAYS_STEADY, _NEVER_STEADY)
    return bool(envelope.var() - noise * (2 * signal + noise) < limit * signal**2)
