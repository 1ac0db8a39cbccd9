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
