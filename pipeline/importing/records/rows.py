"""Cut a recording into the rows of a store.

Its samples wait in a temporary file. So a fault on its last line is found before any row is stored, and only
the rows of one batch are ever in memory.
"""

import functools
import math
import tempfile
import weakref
from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from .. import limits
from ..contents import BadFile, Contents, Layout, Response
from ..labels import Labels
from .clock import Clock, Timing
from .recording import DAY, UNIX_TIMES, Recording

_SAME_RATE = 1e-3  # --rate may be the nominal one, from which a clock is a little off
_SINGLE_ERROR = 1e-4  # of a channel's range: the most that float32 may change a value, 80 dB down
_FEWEST_SAMPLES = 16  # in a window; fewer mean a wrong unit
_MOST_MISSING = 10  # times the samples of a recording that is one row; more mean a wrong stamp


class _Spool:
    """The samples of a recording, with its channels in the given order."""

    def __init__(self, recording: Recording, order: list[int]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115  (it lasts as long as the rows that read it)
        weakref.finalize(self, self._file.close)
        self.count, self.width, self.has_gaps = 0, len(order), False
        self.clock: Clock | None = None
        low = high = error = np.full(self.width, np.nan)
        for piece in (one for one in recording.pieces if len(one.values)):
            if piece.times is not None:
                self.clock = self.clock or Clock()
                self.clock.add(piece.times, piece.lines)
            self._stored = np.result_type(piece.values, np.float32)
            values = piece.values[:, order].astype(self._stored)
            values[gaps := ~np.isfinite(values)] = np.nan
            low, high = np.fmin(low, np.fmin.reduce(values)), np.fmax(high, np.fmax.reduce(values))
            error = np.fmax(error, np.fmax.reduce(abs(values - values.astype(np.float32))))
            self._file.write(values.tobytes())
            self.count, self.has_gaps = self.count + len(values), self.has_gaps or bool(gaps.any())
        if self.count < 2 or np.isnan(high).all():
            raise BadFile("has no record in it: fewer than two samples, or no values")
        is_rounded = (error > _SINGLE_ERROR * (high - low)) & (high > low)
        self.dtype = np.float64 if is_rounded.any() else np.float32

    def read(self, timing: Timing, start: int, stop: int) -> np.ndarray:
        """The samples from `start` to `stop` of the grid, with NaN where there are none."""
        values = np.full((stop - start, self.width), np.nan, self.dtype)
        size = self.width * self._stored.itemsize
        for i in np.flatnonzero((timing.places < stop) & (timing.ends > start)):
            a, b = max(start, timing.places[i]), min(stop, timing.ends[i])
            self._file.seek((timing.firsts[i] + a - timing.places[i]) * size)
            data = np.frombuffer(self._file.read((b - a) * size), self._stored)
            values[a - start : b - start] = data.reshape(-1, self.width)
        return values


def cut(
    recording: Recording, order: list[int], date: str | None, layout: Layout, contents: Contents
) -> Iterator[Response]:
    """The rows, which load their values when asked. `date` is the start, unless the stamps give one."""
    spool = _Spool(recording, order)
    timing = _timing(recording, spool, layout, contents)
    if not layout.window and timing.ends[-1] > _MOST_MISSING * spool.count:
        raise BadFile(f"is nearly all gaps, as {timing.jumps}: correct the time, or give --window")
    spans = _windows(timing, layout.window) if layout.window else {0.0: (0, int(timing.ends[-1]))}
    longest = max(stop - start for start, stop in spans.values())
    limits.check(longest * spool.width, limits.NUMBERS, "numbers in one row", "cut it shorter with --window")
    if spool.has_gaps:
        contents.doubts.append("values that are missing or not finite are stored as gaps")
        spans = {at: span for at, span in spans.items() if not np.isnan(spool.read(timing, *span)).all()}
    contents.readings.append(f"{timing.rate:.5g} samples a second")
    points, begin = np.arange(longest) / timing.rate, _begin(recording, spool.clock, date)
    for offset, (start, stop) in spans.items():
        labels: Labels = {"offset (s)": f"{offset:.15g}"} if layout.window else {}
        yield Response(
            points[: stop - start],
            np.empty((0, spool.width), spool.dtype),
            is_spectrum=False,
            part=f"{offset:.15g}s" if layout.window else "",
            units=recording.units,
            labels={"time": (begin + timedelta(seconds=offset)).isoformat()} if begin else labels,
            load=functools.partial(spool.read, timing, start, stop),
        )


def _timing(recording: Recording, spool: _Spool, layout: Layout, contents: Contents) -> Timing:
    if spool.clock:
        timing = spool.clock.timing(contents)
    elif rate := recording.rate or layout.rate:
        timing = Timing(rate, np.array([0]), np.array([0]), np.array([spool.count]))
    else:
        raise BadFile("gives neither the time nor a sampling rate: give --rate")
    if layout.rate and not math.isclose(layout.rate, timing.rate, rel_tol=_SAME_RATE):
        raise BadFile(f"has {timing.rate:.6g} samples a second of its own, and --rate says {layout.rate:g}")
    return timing


def _windows(timing: Timing, seconds: float) -> dict[float, tuple[int, int]]:
    """The windows that have samples: by their offset in seconds, where they start and stop on the grid."""
    length, total = seconds * timing.rate, int(timing.ends[-1])
    if length < _FEWEST_SAMPLES:
        raise BadFile(f"has {timing.rate:.6g} samples a second, too few for a --window of {seconds:g} s")
    # A rest of under half a window joins the one before: alone, its fit would not compare with the others.
    last = max(0, math.floor(total / length - 0.5))
    # Sample i lies in the window (i + 1/2) // length.
    firsts, lasts = np.minimum((np.array([timing.places, timing.ends - 1]) + 0.5) // length, last).astype(int)
    numbers = sorted({k for a, b in set(zip(firsts, lasts, strict=True)) for k in range(a, b + 1)})

    def edge(number: int) -> int:
        return total if number > last else math.ceil(number * length - 0.5)

    return {number * seconds: (edge(number), edge(number + 1)) for number in numbers}


def _begin(recording: Recording, clock: Clock | None, date: str | None) -> datetime | None:
    stamp = recording.stamp
    if stamp is None and clock and UNIX_TIMES[0] < clock.origin < UNIX_TIMES[1]:
        stamp = clock.origin
    if stamp is None:
        return datetime.fromisoformat(date) if date else None
    day = date if 0 <= stamp < DAY else "1970-01-01"
    return datetime.fromisoformat(day[:10]) + timedelta(seconds=stamp) if day else None
