"""Rows that are time records: their rate, their input, and the spectrum that their fits refer to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aaa_core.backend import record_samples

from ..units import SECONDS
from .batch import Row
from .format import Manifest

# How far a time may lie from an even grid, in steps. One lost sample puts some time half a step off.
_JITTER = 0.4
# More than any clock has. Beyond them lies rounding, which must not move a frequency over the band's edge.
_RATE_DIGITS = 9


@dataclass(frozen=True)
class Recording:
    """How the rows of a result's source are read as records."""

    seconds: float  # in one unit of the points
    channels: tuple[int, ...]  # with the input; empty without a dimension of channels
    input: int | None
    band: tuple[float, ...] | None  # in hertz

    @classmethod
    def of(cls, manifest: Manifest) -> "Recording | None":
        """None unless the result was fitted to records."""
        settings = manifest.settings
        if settings.get("method") != "record":
            return None
        input, band = settings.get("input"), settings.get("band")
        channels = tuple(count + (input is not None) for count in manifest.layout.components[:1])
        return cls(SECONDS[settings["units"]], channels, input, band and tuple(map(float, band)))

    def arguments(self, row: Row) -> tuple[np.ndarray, float, dict[str, Any]]:
        """The outputs, the rate and the keywords of `fit_record`. Raises ValueError for an unusable row."""
        y, force = row.values, None
        if self.channels and (absent := self.channels[0] - y.shape[1]) > 0:
            # A last channel that is all NaN looks like padding, but is as dead as any other.
            y = np.pad(y, [(0, 0), (0, absent)], constant_values=np.nan)
        if self.input is not None:
            y, force = np.delete(y, self.input, axis=1), y[:, self.input]
        return y, _rate(row, self.seconds), {"input": force, "band": self.band}

    def spectrum(self, row: Row) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The points s, the values and the weights that the errors of the row's fit refer to."""
        y, rate, keywords = self.arguments(row)
        return record_samples(y, rate, **keywords)


def _rate(row: Row, seconds: float) -> float:
    """In hertz, from the even grid that lies nearest to the times."""
    timed = np.isfinite(row.points)
    if not np.isnan(row.values[~timed]).all():
        raise ValueError("some samples have no time: only a gap, which is NaN in every channel, may lack one")
    if len(index := np.flatnonzero(timed)) < 2:
        raise ValueError("a record needs more than one sample")
    times = (row.points[timed].astype(float) - float(row.points[index[0]])) * seconds
    centred = index - index.mean()
    step = centred @ times / (centred @ centred)
    off = np.abs(times - times.mean() - step * centred).max()
    if off < _JITTER * step:
        return float(f"{1 / step:.{_RATE_DIGITS}g}")

    steps = np.diff(times) / np.diff(index)
    usual, (lowest, highest) = np.median(steps), (steps.min(), steps.max())
    if usual <= 0:
        raise ValueError("the times do not rise from one sample to the next")
    if max(highest - usual, usual - lowest) > 2 * _JITTER * usual:  # more than two times can jitter apart
        at = int(np.abs(steps - usual).argmax())
        raise ValueError(
            f"the times jump by {times[at + 1] - times[at]:.6g} s after sample {index[at]}, where the usual "
            f"step is {usual:.6g} s: fill a gap with NaN samples, or cut the record there"
        )
    raise ValueError(
        f"the times are uneven: they lie up to {off / abs(step):.3g} steps off a steady rate of "
        f"{1 / step:.6g} Hz. Resample the record"
    )
