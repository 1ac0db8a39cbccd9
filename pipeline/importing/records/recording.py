"""What a reader of time records returns, and how it knows a column or an array for the time."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...units import seconds_in
from ..contents import BadFile, Contents
from ..labels import Labels
from ..times import SERIAL_DAYS

PIECE_BYTES = 2**20  # of a file, in memory at a time
RESPONSES = "holds frequency responses: import it without --records, into a store of its own"
DAY = 86400  # seconds
UNIX_TIMES = (1e9, 4e9)  # seconds from 1970 to the years 2001 and 2096. No logger has run so long.
_SERIAL_STEP = 1e-4  # a sample every 9 s, if these are days

_TIME = re.compile(
    r"(?i)(?:(?:elapsed|rel|relative|unix|epoch|utc|sample|date)[\W_]*)?"
    r"(?P<word>time[ _]?stamps?|times?|zeit|temps|tiempo|elapsed|epoch|t(?![^\W_])|(?=seconds$|millis$))"
    r"(?P<gap>[\W_]*)(?:in )?(?P<rest>.*?)\W*"
)


class Piece(NamedTuple):
    """Consecutive samples. `values` is ``(samples, channels)``, and `times` are seconds."""

    values: np.ndarray
    times: np.ndarray | None = None
    lines: Sequence[int] = ()


@dataclass
class Recording:
    """Channels that were sampled together. Its pieces can be gone through once."""

    channels: list[str]
    pieces: Iterable[Piece]
    rate: float | None = None
    date: str | None = None  # that the file states, in ISO form
    stamp: float | None = None  # of the first sample, in seconds since 1970 or since midnight
    units: str = ""
    places: list[Labels] = field(default_factory=list)  # each channel's node and direction


def is_time(name: str, column: Callable[[], np.ndarray]) -> bool:
    """The name decides, unless it could be another quantity's, as T or time_signal. Then the values do."""
    if not (match := _TIME.fullmatch(name)):
        return False
    if match["word"] in ("t", "T") and match["rest"]:  # as in T (K)
        return bool(seconds_in(match["rest"]))
    return bool(seconds_in(match["rest"])) or not (match["rest"] or name == "T") or rises(column())


def heads_a_time(name: str) -> bool:
    """As the line of names does, and not the line of units below it."""
    return bool(_TIME.fullmatch(name)) and not seconds_in(name)


def rises(column: np.ndarray) -> bool:
    """Whether a column with no name runs as a clock does, and as no vibration would."""
    steps = np.diff(column[np.isfinite(column)].astype(float))
    return bool((steps > 0).sum() > 10 * (steps < 0).sum() and (steps > 0).sum() > 2)


def time_unit(name: str, times: np.ndarray, contents: Contents) -> float:
    """The seconds in one unit of these times, which go by this name."""
    match = _TIME.fullmatch(name.strip('"'))
    if match and (seconds := seconds_in(match["rest"])):
        return seconds
    for seconds in 1, 1e-3, 1e-6, 1e-9:
        if UNIX_TIMES[0] < times[0] * seconds < UNIX_TIMES[1]:
            return seconds
    if match and match["rest"] and set(match["gap"]) & set("([/"):
        raise BadFile(f"{name} has no clear unit of time: name it as in time (s) or time_ms")
    if SERIAL_DAYS[0] < times[0] < SERIAL_DAYS[1] and times[-1] - times[0] < _SERIAL_STEP * len(times):
        raise BadFile(f"{name} may be a spreadsheet's dates, in days: name it time (d), or else time (s)")
    contents.doubts.append(f"{name} has no unit and is taken as the time in seconds")
    return 1.0


def pieces_of(columns: list[np.ndarray], times: np.ndarray | None) -> Iterable[Piece]:
    step = PIECE_BYTES // 8
    for start in range(0, len(columns[0]), step):
        part = slice(start, start + step)
        yield Piece(np.stack([one[part] for one in columns], axis=1), None if times is None else times[part])
