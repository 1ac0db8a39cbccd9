"""From the caller's arrays to an unbroken record without offsets or trends, and a list of its faults."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..barycentric import Barycentric
from ..fit import Fit
from ..numerics.arguments import as_numbers
from .faults import is_clipped, runs_of, span_of_force, swings, unusable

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
# After a hit, a bridge that is longer than this many samples would ring like another mode.
_BRIDGED_AFTER_HIT = 2
# A channel that fails later than so many samples after a hit shortens the record, but is not dead.
_AFTER_HIT = 4 * _FEWEST_BINS
# The input is one hit if nearly all of it falls within this share of the record. A filter against aliases
# can ring for so many samples before that.
_BRIEF, _BEFORE_HIT = 0.02, 16
_MOST_NAMED = 5


class Findings(NamedTuple):
    """What either method makes of a record."""

    fit: Fit  # of channels that were scaled to equal noise
    model: Barycentric  # with that fit's poles
    pole_statistics: np.ndarray  # in place of that fit's own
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
    band_was_given: bool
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
        rate = _checked_rate(rate)
        outputs, drive, shape = _checked(y, input)
        onset, faults = None if drive is None else _onset_of_hit(drive), {}

        missing = np.array([unusable(row, drive, onset is not None) for row in outputs])
        needed = missing if onset is None else missing[:, onset : onset + _AFTER_HIT]
        live = (needed.mean(axis=1) < 1 / 2) & np.array([swings(row) for row in outputs])
        if not live.any():
            raise ValueError("y holds no signal: every channel is constant, only rises or is mostly missing")
        if not live.all():
            faults["dead_channel"] = f"No vibration in {named(~live)}, whose values are given as zero."

        rows, missing = outputs[live], missing[live]
        if drive is not None:
            rows, missing = np.vstack([rows, drive]), np.vstack([missing, ~np.isfinite(drive)])
        gaps: np.ndarray = np.logical_or.reduce(missing)
        gaps[: onset or 0] = False
        used = _longest_stretch(gaps) if onset is None else _stretch_after(onset, gaps)
        if gaps.any():
            faults["gaps"] = _about_gaps(gaps, used, rate)
        rows, missing = rows[:, used], missing[:, used]
        within = (0, _UNFILTERED * rate) if band is None and drive is None else band
        bins = _bins(within, rate, rows.shape[1], faults)

        if not all(swings(row[~lost]) for row, lost in zip(rows, missing, strict=True)):
            raise ValueError("a channel or the input holds no signal in the longest stretch without gaps")

        clipped = np.array([is_clipped(row[~lost]) for row, lost in zip(rows, missing, strict=True)])
        if clipped.any():
            faults["clipped"] = _about_clipping(clipped, live)
        units = np.array([_clean(row, lost) for row, lost in zip(rows, missing, strict=True)])
        if drive is not None:
            rows, drive, units = rows[:-1], rows[-1], units[:-1] / units[-1]
        skipped = len(gaps[onset:]) - int(np.count_nonzero(~gaps[used]))
        return cls(
            rows, drive, units, live, shape, rate, bins, band is not None, onset is not None, skipped, faults
        )


def _checked_rate(rate: Any) -> float:
    number = np.asarray(rate)  # as which a file gives it
    if number.size != 1 or number.dtype.kind not in "iuf" or not 0 < number.item() < np.inf:
        raise ValueError(f"rate must be a positive number of samples a second, not {rate!r}")
    return float(number.item())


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
        if not swings(drive):
            raise ValueError("the input holds no signal: it is constant, only rises or is missing")
        if (copies := (y.reshape(len(y), -1) == drive[:, None]).all(axis=0)).any():
            raise ValueError(f"{named(copies)} is the input itself: leave it out of y")
    return np.ascontiguousarray(y.reshape(len(y), -1).T), drive, y.shape[1:]


def _longest_stretch(gaps: np.ndarray) -> slice:
    """Between the gaps that are too long to bridge. The shortest are bridged first."""
    runs = runs_of(gaps)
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
    start, stop = span_of_force(drive)
    return max(start - (stop - start) - _BEFORE_HIT, 0) if stop - start < _BRIEF * len(drive) else None


def _stretch_after(onset: int, gaps: np.ndarray) -> slice:
    """From a hit to the first gap that is too long to bridge."""
    runs = runs_of(gaps)
    return slice(onset, int(runs[runs[:, 1] - runs[:, 0] > _BRIDGED_AFTER_HIT, 0].min(initial=len(gaps))))


def _about_gaps(gaps: np.ndarray, used: slice, rate: float) -> str:
    found = f"{gaps.sum():,} of {len(gaps):,} samples are missing, stuck or spikes"
    found += f", from {gaps.argmax() / rate:.6g} s"
    if gaps[used].sum() == gaps.sum():
        return f"{found}, and were bridged."
    return f"{found}, so only {used.start / rate:.6g} to {used.stop / rate:.6g} s was used."


def _about_clipping(clipped: np.ndarray, live: np.ndarray) -> str:
    """From a flag for each live output, and then one for the input if there is any."""
    outputs = np.zeros(len(live), bool)
    outputs[live] = clipped[: live.sum()]
    names = [named(outputs)] if outputs.any() else []
    names += ["the input"] if clipped[live.sum() :].any() else []
    return f"The peaks of {' and '.join(names)} are cut off, which distorts the modes."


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
