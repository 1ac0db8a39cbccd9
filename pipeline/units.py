"""Units of frequency and of time, and the factor that takes a store's points to s in rad/s."""

import math
from typing import Any

from .errors import UsageError

HERTZ = {"uHz": 1e-6, "mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
RADIANS_PER_SECOND = {name: 2 * math.pi * factor for name, factor in HERTZ.items()} | {
    "rad/s": 1.0,
    "rpm": 2 * math.pi / 60,
}

# "mhz" is left out: it could be milli or mega.
_SPELLINGS = (
    {name.lower(): name for name in RADIANS_PER_SECOND if name.lower() != "mhz"}
    | dict.fromkeys(["hertz", "1/s", "s-1", "s^-1"], "Hz")
    | dict.fromkeys(["rad s-1", "rad s^-1", "rad/sec", "radian/second", "radians/second"], "rad/s")
    | {"\u00b5hz": "uHz", "\u03bchz": "uHz", "millihertz": "mHz", "kilohertz": "kHz"}
    | {"megahertz": "MHz", "gigahertz": "GHz", "terahertz": "THz"}
)

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_TIME_SPELLINGS = (
    {"nanosecond": "ns", "microsecond": "us", "\u00b5s": "us", "\u03bcs": "us", "usec": "us", "micros": "us"}
    | {"millisecond": "ms", "msec": "ms", "millis": "ms", "sec": "s", "second": "s", "minute": "min"}
    | {"hr": "h", "hour": "h", "day": "d"}
    | {name: name for name in SECONDS}
)


def _time_spelling(word: str) -> str:
    return _TIME_SPELLINGS.get(word.lower()) or _TIME_SPELLINGS.get(word.lower().removesuffix("s"), "")


def seconds_in(unit: str) -> float | None:
    return SECONDS.get(_time_spelling(unit))


def time_unit(text: str) -> str:
    """The standard spelling of a unit of time. That of CF's ``seconds since 2020-01-01`` is s."""
    if not (unit := _time_spelling(text.lower().partition(" since ")[0].strip())):
        raise UsageError(f"cannot read {text!r} as a unit of time: set units to one of {', '.join(SECONDS)}")
    return unit


def frequency_unit(text: str) -> str:
    """The standard spelling of a unit of frequency."""
    text = text.strip()
    unit = text if text in RADIANS_PER_SECOND else _SPELLINGS.get(text.lower())
    if unit is None:
        known = ", ".join(RADIANS_PER_SECOND)
        raise UsageError(
            f"cannot read {text!r} as a unit of frequency: set units to one of {known}. "
            "For time records, use method record"
        )
    return unit


def point_scale(unit: str, complex_points: bool) -> complex:
    """The c of s = c·x. Complex points already lie in the s-plane and are only scaled."""
    return RADIANS_PER_SECOND[unit] * (1 + 0j if complex_points else 1j)


def time_points(times: Any, units: str | None, calendar: str | None = None) -> Any:
    """An array of datetimes or durations as numbers, in CF `units` such as ``days since 2020-01-01``."""
    import xarray

    attrs = {"units": units or ""} | ({"calendar": calendar} if calendar else {})
    try:
        marks = xarray.decode_cf(xarray.Dataset({"t": ("n", [0, 1], attrs)}), decode_timedelta=True)[
            "t"
        ].values
    except (ValueError, OverflowError, ImportError):
        marks = None
    if marks is None or marks.dtype.kind != times.dtype.kind:
        stated = f"are in {units!r}" if units else "have no units"
        raise UsageError(f"cannot place {times.dtype} among points that {stated}: give numbers")
    return (times - marks[0]) / (marks[1] - marks[0])
