"""From time stamps to an even grid: its rate, and where samples are missing.

The stamps come in pieces, and are cut into runs at every jump. Only a few sums are kept of each run. One
slope is fitted to all runs, so neither jitter nor rounding reaches the rate or the length of a gap.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..contents import BadFile, Contents, brief

_JUMP = 1.5  # usual steps: nearer to two than to one
_RARE = 0.01  # steps that come more often than this may be the clock's habit
_ROUNDING = 0.35  # rounding strays by 0.29 of its unit (rms); samples lost at random stray further
_WANDER = 1e-4  # a quartz clock keeps its rate to this share
_MOST_JUMPS = 0.1  # of the steps. With more, there is no one rate.
_RUN = np.dtype([(name, float) for name in ("first", "count", "mean", "xt", "tt", "jumps", "line")])


class Timing(NamedTuple):
    """Stretches of samples with none missing: where each starts in the file, and its span on the grid."""

    rate: float
    firsts: np.ndarray
    places: np.ndarray
    ends: np.ndarray
    jumps: str = ""  # in words


class Clock:
    def __init__(self) -> None:
        self.origin = self._last = self._longest = 0.0
        self._count = self._repeats = 0
        self._runs: list[np.ndarray] = []

    def add(self, stamps: np.ndarray, lines: Sequence[int]) -> None:
        def fault(at: int, cause: str) -> BadFile:
            if lines:
                return BadFile(cause, lines[at])
            return BadFile(f"at sample {self._count + at + 1:,}, {cause}")

        if not np.isfinite(stamps).all():
            raise fault(int(np.isfinite(stamps).argmin()), "the time is missing")
        self.origin = self.origin if self._count else float(stamps[0])
        times = stamps - self.origin
        steps = np.diff(times, prepend=self._last)
        if steps[at := int((steps < 0).argmax())] < 0:
            raise fault(at, f"the time runs backwards by {-steps[at]:.6g} s: correct it, or split the file")
        if not self._count and not steps.any():
            raise fault(0, "the time does not advance: leave it out, and give --rate")
        self._longest = self._longest or _longest_step(times)
        runs = _runs(times, steps > self._longest)
        runs["line"] = np.take(lines, runs["first"].astype(int)) if lines else 0
        runs["first"] += self._count
        self._runs.append(runs)
        self._repeats += int((steps == 0).sum()) - (not self._count)
        self._last, self._count = times[-1], self._count + len(times)

    def timing(self, contents: Contents) -> Timing:
        runs = np.concatenate(self._runs)
        step, strays = _fit(runs)
        # A run that starts late follows a gap, unless later runs make up for it.
        lags = runs["mean"] / step - _centres(runs)
        missed = np.cumsum(np.round(np.diff(lags, prepend=0)) * runs["jumps"]).clip(0)
        missed = np.minimum.accumulate(missed[::-1])[::-1]
        gaps = np.diff(missed, prepend=0)
        after = np.flatnonzero(gaps)
        uneven = np.flatnonzero(strays > self._longest + _WANDER * runs["count"] * step)
        if len(uneven) or len(after) > max(1, _MOST_JUMPS * self._count):
            cause = "the times from here on are not evenly spaced at one rate: split or resample the record"
            raise BadFile(cause, int(runs["line"][(uneven if len(uneven) else after)[0]]) or None)
        firsts, places = (one[[0, *after]].astype(int) for one in (runs["first"], runs["first"] + missed))
        stray = strays.max() + np.spacing(abs(self.origin))  # a float holds a date to 0.2 µs
        lengths = np.diff(firsts, append=self._count)
        rate = _simplest_rate(step, stray, lengths)
        jumps = "the time jumps " + brief([f"by {gaps[i] / rate:.6g} s at {_where(runs[i])}" for i in after])
        if len(after):
            contents.doubts.append(f"{jumps}; what is missing is stored as gaps")
        if self._repeats:
            contents.doubts.append("some stamps repeat: they are taken as rounded, and every row is kept")
        return Timing(rate, firsts, places, places + lengths, jumps)


def _where(run: np.void) -> str:
    return f"line {run['line']:.0f}" if run["line"] else f"sample {run['first'] + 1:.0f}"


def _simplest_rate(step: float, stray: float, lengths: np.ndarray) -> float:
    """The rate of fewest digits that the stamps cannot tell from the fitted one, so that files agree."""
    unseen = 2 * stray / lengths.sum()  # over the whole recording
    standard_error = stray * np.sqrt(12 / (lengths**3.0).sum())
    doubt = max(unseen / step, 3 * standard_error / step, 1e-12)
    rates = (float(f"{1 / step:.{digits}g}") for digits in range(1, 18))
    return next(rate for rate in rates if abs(rate * step - 1) <= doubt)


def _longest_step(times: np.ndarray) -> float:
    """The longest step that is no jump. At 800 Hz, stamps in milliseconds go 1, 1, 1, 2 and miss nothing."""
    steps = np.diff(times, prepend=times[0])
    short, usual, long = np.quantile(steps[steps > 0], [_RARE, 0.5, 1 - _RARE], method="lower")
    strays = _fit(_runs(times, steps > long + usual / 2))[1]
    is_habit = strays.max() <= _ROUNDING * (long - short)
    return float(max(_JUMP * usual, long + _RARE * usual) if is_habit else _JUMP * usual)


def _runs(times: np.ndarray, jumps: np.ndarray) -> np.ndarray:
    first = np.union1d(0, np.flatnonzero(jumps))
    count = np.diff(first, append=len(times))
    runs = np.zeros(len(first), _RUN)
    runs["first"], runs["count"], runs["jumps"] = first, count, jumps[first]
    runs["mean"] = np.add.reduceat(times, first) / count
    x = np.arange(len(times)) - np.repeat(_centres(runs), count)
    t = times - np.repeat(runs["mean"], count)
    runs["xt"], runs["tt"] = np.add.reduceat(x * t, first), np.add.reduceat(t * t, first)
    return runs


def _centres(runs: np.ndarray) -> np.ndarray:
    return runs["first"] + (runs["count"] - 1) / 2


def _fit(runs: np.ndarray) -> tuple[float, np.ndarray]:
    """The step of least squares, with a new offset after each jump, and how far each run strays (rms)."""
    count, stretch = runs["count"], np.cumsum(runs["jumps"]).astype(int)
    x, t = (
        one - (np.bincount(stretch, count * one) / np.bincount(stretch, count))[stretch]
        for one in (_centres(runs), runs["mean"])
    )
    xx = count * (count**2 - 1) / 12
    step = (runs["xt"] + count * x * t).sum() / (xx + count * x * x).sum()
    return float(step), np.sqrt((runs["tt"] - 2 * step * runs["xt"] + step**2 * xx).clip(0) / count)
