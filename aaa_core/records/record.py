"""From the caller's arrays to an unbroken record without offsets or trends, and a list of its faults."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..fit import Fit
from ..numerics.arguments import REALS, as_numbers

# A frequency is seen only if the record holds this many of its cycles. The bins below hold the drift.
FEWEST_CYCLES = 3
# No structure that is worth monitoring has less damping.
LIGHTEST_DAMPING = 3e-4
# Above this share of the rate a logger's filter cuts in. Only a measured input cancels that.
_UNFILTERED = 0.4
# No peak can be told from its surroundings in a band of fewer bins.
_FEWEST_BINS = 48
# Gaps are bridged up to this share of the record, since the damping can be off by as much.
_MOST_BRIDGED = 0.05
# A sensor that repeats one value this often, while the structure is shaken, has stopped.
_STUCK = 100
# A channel is clipped if its extreme occurs this often, and twice as often as the next share of its range.
_CLIPPED_SAMPLES, _NEAR_EXTREME = 3, 0.01
# The input is one hit if nearly all of it falls within this share of the record. A filter against aliases
# can ring for so many samples before that.
_BRIEF, _BEFORE_HIT = 0.02, 16
_MOST_NAMED = 5


class Findings(NamedTuple):
    """What either method makes of a record."""

    fit: Fit  # of channels that were scaled to equal noise
    pole_statistics: np.ndarray  # in place of the fit's own
    tones: list[float]  # in bins
    concerns: dict[str, str]  # a sentence for each, besides the fit's own


def decays(poles: ArrayLike) -> np.ndarray:
    """For poles in bins, how many times a free vibration would fall by the factor e within the record."""
    return -2 * np.pi * np.real(poles)


@dataclass(frozen=True)
class Record:
    """Frequencies are counted in bins, that is, in cycles over the record's length."""

    outputs: np.ndarray  # (C, N) the live channels, each scaled to a largest modulus of 1
    input: np.ndarray | None  # (N,) scaled likewise
    units: np.ndarray  # (C,) what those channels were divided by, over the same for the input
    live: np.ndarray  # for each of the caller's channels, whether it is among them
    shape: tuple[int, ...]  # of one of the caller's samples
    rate: float
    band: tuple[int, int]  # its first bin, and the one after its last
    is_one_hit: bool  # then the record starts just before it
    n_skipped: int
    faults: dict[str, str]  # a sentence for each concern

    @property
    def bin_hertz(self) -> float:
        return self.rate / self.outputs.shape[1]

    def hertz(self, bins: ArrayLike) -> str:
        """Some bins' frequencies, for a sentence."""
        return f"{_listed(np.sort(bins) * self.bin_hertz)} Hz"

    @classmethod
    def of(cls, y: ArrayLike, rate: float, input: ArrayLike | None, band: Any) -> "Record":
        if isinstance(rate, bool) or not isinstance(rate, REALS) or not 0 < rate < np.inf:
            raise ValueError(f"rate must be a positive number of samples a second, not {rate!r}")
        outputs, drive, shape = _checked(y, input)
        faults = {}

        missing = ~np.isfinite(outputs) | np.array([_stuck(row, drive) for row in outputs])
        live = (missing.mean(axis=1) < 1 / 2) & np.array([_varies(row) for row in outputs])
        if not live.any():
            raise ValueError("y holds no signal: every channel is constant or mostly missing")
        if not live.all():
            faults["dead_channel"] = f"No signal in {named(~live)}, whose values are given as zero."

        rows, missing = outputs[live], missing[live]
        if drive is not None:
            rows, missing = np.vstack([rows, drive]), np.vstack([missing, ~np.isfinite(drive)])
        gaps = missing.any(axis=0)
        used = _longest_stretch(gaps)
        if gaps.any():
            faults["gaps"] = _about_gaps(gaps, used, rate)
        onset = None if drive is None else _onset_of_hit(drive[used])
        rows, missing = rows[:, used][:, onset:], missing[:, used][:, onset:]
        band = (0, _UNFILTERED * rate) if band is None and drive is None else band
        bins = _bins(band, float(rate), rows.shape[1], faults)

        clipped = np.array([_is_clipped(row[~lost]) for row, lost in zip(rows, missing, strict=True)])
        if clipped.any():
            where = np.zeros(len(live), bool)
            where[live] = clipped[: live.sum()]
            names = [named(where)] * bool(where.any()) + ["the input"] * bool(clipped[live.sum() :].any())
            faults["clipped"] = f"The peaks of {' and '.join(names)} are cut off, which distorts the modes."

        units = np.array([_clean(row, lost) for row, lost in zip(rows, missing, strict=True)])
        if not units.all():
            raise ValueError("a channel or the input holds no signal in the longest stretch without gaps")
        if drive is not None:
            rows, drive, units = rows[:-1], rows[-1], units[:-1] / units[-1]
        skipped = len(gaps) - int(np.count_nonzero(~gaps[used]))
        return cls(rows, drive, units, live, shape, float(rate), bins, onset is not None, skipped, faults)


def _checked(y: ArrayLike, input: ArrayLike | None) -> tuple[np.ndarray, np.ndarray | None, tuple[int, ...]]:
    """The outputs as (C, N), the input, and the shape of one sample."""
    y = as_numbers(y, "y")
    drive = None if input is None else as_numbers(input, "input")
    if np.iscomplexobj(y) or (drive is not None and np.iscomplexobj(drive)):
        raise ValueError("a time record must be real: for a frequency response, use fit_response")
    if y.ndim not in (1, 2) or not y.size:
        raise ValueError(f"y must have the shape (samples,) or (samples, channels), not {y.shape}")
    if y.ndim == 2 and y.shape[1] > len(y):
        raise ValueError(
            f"y has {len(y)} samples of {y.shape[1]} channels: time must run along its first axis"
        )
    if drive is not None:
        drive = drive[:, 0] if drive.shape == (len(y), 1) else drive
        if drive.shape != (len(y),):
            raise ValueError(
                f"input must be one channel of {len(y)} samples like y, not of shape {drive.shape}"
            )
        if not _varies(drive):
            raise ValueError("the input holds no signal: it is constant or missing")
    return np.ascontiguousarray(y.reshape(len(y), -1).T), drive, y.shape[1:]


def _varies(row: np.ndarray) -> bool:
    finite = np.isfinite(row)
    return bool(row.min(where=finite, initial=np.inf) < row.max(where=finite, initial=-np.inf))


def _runs(flags: np.ndarray) -> np.ndarray:
    """The start and the stop of each run of True, (n, 2)."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def _stuck(row: np.ndarray, drive: np.ndarray | None) -> np.ndarray:
    """Where a channel stands still though it should not. Before a hit and long after it, it may."""
    stuck, runs = np.zeros(len(row), bool), _runs(row[1:] == row[:-1])
    runs = runs[runs[:, 1] - runs[:, 0] >= _STUCK]
    if len(runs):
        moves = np.ones(len(row)) if drive is None else np.nan_to_num(np.abs(np.diff(drive)), posinf=0) ** 2
        usual = moves.mean()
        for start, stop in runs:
            stuck[start : stop + 1] = moves[start:stop].mean() > usual / 2
    return stuck


def _longest_stretch(gaps: np.ndarray) -> slice:
    """Between the gaps that are too long to bridge. The shortest are bridged first."""
    runs = _runs(gaps)
    lengths = runs[:, 1] - runs[:, 0]
    order = np.argsort(lengths, kind="stable")
    cuts = (runs[:, 0] == 0) | (runs[:, 1] == len(gaps))
    cuts[order[lengths[order].cumsum() > _MOST_BRIDGED * len(gaps)]] = True
    starts, stops = np.append(0, runs[cuts, 1]), np.append(runs[cuts, 0], len(gaps))
    longest = (stops - starts).argmax()
    return slice(int(starts[longest]), int(stops[longest]))


def _onset_of_hit(drive: np.ndarray) -> int | None:
    """Where a record of one hit should start, or None if the input is no single hit.

    From there, a machine's tone and a decay that the record cuts short are both plain poles.
    """
    force = np.nan_to_num(drive - np.nanmedian(drive), posinf=0, neginf=0)
    # Fourth powers, so that the noise of a long record does not count.
    shares = np.cumsum((force / (np.abs(force).max() or 1.0)) ** 4)
    start, stop = shares.searchsorted(np.array([0.01, 0.99]) * shares[-1]).tolist()
    return max(start - (stop - start) - _BEFORE_HIT, 0) if stop - start < _BRIEF * len(drive) else None


def _about_gaps(gaps: np.ndarray, used: slice, rate: float) -> str:
    found = f"{gaps.sum():,} of {len(gaps):,} samples are missing or stuck, from {gaps.argmax() / rate:.6g} s"
    if used.stop - used.start == len(gaps):
        return f"{found}, and were bridged."
    return f"{found}, so only {used.start / rate:.6g} to {used.stop / rate:.6g} s was used."


def _bins(band: Any, rate: float, count: int, faults: dict[str, str]) -> tuple[int, int]:
    """The part of the band that a record of `count` samples shows. If that is less, it adds to `faults`."""
    low, high = 0.0, rate / 2
    if band is not None:
        ends = as_numbers(band, "band")
        if ends.shape != (2,) or np.iscomplexobj(ends) or not 0 <= ends[0] < ends[1]:
            raise ValueError(f"band must be (low, high) in hertz, with 0 <= low < high, not {band!r}")
        if ends[0] >= high:
            raise ValueError(
                f"band starts at {ends[0]:g} Hz, but a rate of {rate:g} shows only up to {high:g}"
            )
        low, high = ends[0], min(ends[1], high)
    seconds = count / rate
    first, stop = max(int(np.ceil(low * seconds)), FEWEST_CYCLES), min(int(high * seconds) + 1, count // 2)
    if stop - first < _FEWEST_BINS:
        needed = (_FEWEST_BINS + FEWEST_CYCLES) / (high - low)
        raise ValueError(
            f"the record is too short: {low:g} to {high:g} Hz needs at least {needed:.3g} s, "
            f"and it has {seconds:.3g} s. {faults.get('gaps', '')}".strip()
        )
    if 0 < low * seconds < FEWEST_CYCLES - 1:
        faults["short_record"] = f"The record is too short to show anything below {first / seconds:.3g} Hz."
    return first, stop


def _is_clipped(row: np.ndarray) -> bool:
    """Whether samples pile up at an extreme. Rounding to a few levels makes the extremes rare instead."""
    low, high = row.min(), row.max()
    for extreme in low, high:
        count = np.count_nonzero(row == extreme)
        # A hammer's force rests at its least value for most of the time.
        if _CLIPPED_SAMPLES <= count < len(row) / 2:
            distances = np.abs(row[(low < row) & (row < high)] - extreme)
            reach = max(_NEAR_EXTREME * (high - low), distances.min(initial=np.inf))
            # A signal that only switches between two or three levels is not clipped either.
            if _varies(distances) and count >= 2 * np.count_nonzero(distances <= reach):
                return True
    return False


def _clean(row: np.ndarray, lost: np.ndarray) -> float:
    """Bridge a channel's gaps, take off its offset and trend, and scale it, in place. Returns its unit."""
    times = np.arange(len(row))
    if lost.any():
        row[lost] = np.interp(times[lost], times[~lost], row[~lost])
    # Medians, since least squares would take a hit for a trend.
    half = len(row) // 2
    early, late = np.median(row[:half]), np.median(row[half:])
    row -= early + (late - early) * (times / half - 1 / 2)
    unit = float(np.abs(row).max())
    row /= unit or 1.0
    return unit


def named(channels: np.ndarray) -> str:
    """The channels of `y` that are marked, for a sentence."""
    numbers = np.flatnonzero(channels)
    return f"output{'s' * (len(numbers) > 1)} {_listed(numbers)} (counted from 0)"


def _listed(numbers: np.ndarray) -> str:
    more = f" and {len(numbers) - _MOST_NAMED} more" if len(numbers) > _MOST_NAMED else ""
    return ", ".join(f"{number:.4g}" for number in numbers[:_MOST_NAMED]) + more
