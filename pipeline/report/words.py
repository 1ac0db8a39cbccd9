"""Names and numbers as the page shows them."""

import math
from typing import Any

import numpy as np

from aaa_core.plotting import number, power_of_ten

from ..errors import printable, row_label
from ..reading.stored import StoredFits
from .survey import Index

_LONGEST_TEXT = 400


def text(value: Any) -> str:
    line = printable(str(value).replace("\n", " "))
    return line if len(line) <= _LONGEST_TEXT else line[:_LONGEST_TEXT] + "…"


def label_text(value: object) -> str:
    return f"{value:.12g}" if isinstance(value, float) else str(value) or "none"


def number_of(fits: StoredFits, index: Index) -> int:
    return int(np.ravel_multi_index(index, fits.shape))


def name_of(fits: StoredFits, index: Index) -> str:
    name = fits.name(index)
    return f"row {name}" if name == row_label(index) else name


def error(value: float) -> str:
    """Two digits and a power of ten, so that errors compare at a glance."""
    if not 0 < value < math.inf:
        return number(value)
    mantissa, power = f"{value:.1e}".split("e")
    return f"{mantissa}·{power_of_ten(int(power))}" if int(power) else mantissa


def hertz_unit(hertz: float) -> tuple[int, str]:
    """The largest unit of which this frequency is at least one: its size in hertz, and its name."""
    power = int(np.clip(np.log10(max(hertz, 1)) // 3, 0, 4))
    return 1000**power, ("Hz", "kHz", "MHz", "GHz", "THz")[power]


def delay_words(seconds: np.ndarray) -> str:
    """One delay, or the range of several, in the unit that suits the longest."""
    if not (longest := np.max(seconds)):
        return "none"
    power = int(np.clip(-(np.log10(longest) // 3), 0, 4))
    ends = dict.fromkeys(number(end * 1000**power, 4) for end in (np.min(seconds), longest))
    return f"{' to '.join(ends)} {('s', 'ms', 'µs', 'ns', 'ps')[power]}"


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def percent(share: float) -> str:
    return f"{number(100 * share)}%"


def signed(value: float) -> str:
    return f"+{number(value)}" if value > 0 else number(value)


def with_error(value: float, doubt: float) -> str:
    """A value with as many digits as its doubt leaves meaningful."""
    if not 0 < doubt < math.inf or not value:
        return number(value, 6)
    last = math.floor(math.log10(max(doubt, 1e-8 * abs(value)))) - 1  # the power of ten of the last digit
    if last >= -6 and abs(value) < 1e6:
        return f"{value:.{max(0, -last)}f} ± {doubt:.{max(0, -last)}f}"
    return f"{number(value, max(2, math.floor(math.log10(abs(value))) - last + 1))} ± {number(doubt)}"
