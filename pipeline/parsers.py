"""Checks of one option's value. Each gives its standard form, or a ValueError that says what it must be."""

import decimal
import math
import numbers
import os
import re
from collections.abc import Callable
from typing import Any

MAX_TERMS_LIMIT = 2000
_POWERS_OF_A_SECOND = {"f": -15, "p": -12, "n": -9, "u": -6, "\u00b5": -6, "\u03bc": -6, "m": -3}


def as_text(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value).strip():
        raise ValueError("must be text")
    return os.fspath(value)


def as_location(value: Any) -> Any:
    # A store object from Python passes through; `open_location` judges it.
    return value if hasattr(value, "supports_writes") else as_text(value)


def as_flag(value: Any) -> bool:
    if type(value).__name__ != "bool":  # NumPy's too, without importing it
        raise ValueError("must be true or false")
    return bool(value)


def as_whole(low: int, high: float = math.inf) -> Callable[[Any], int]:
    def parse(value: Any) -> int:
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Integral)
            or not low <= int(value) <= high
        ):
            span = f"of at least {low}" if high == math.inf else f"from {low} to the limit of {high}"
            raise ValueError(f"must be a whole number {span}")
        return int(value)

    return parse


def as_number(low: float) -> Callable[[Any], float]:
    def parse(value: Any) -> float:
        if (
            isinstance(value, bool)
            or not isinstance(value, numbers.Real)
            or not low <= float(value) < math.inf
        ):
            raise ValueError(f"must be a finite number of at least {low:g}")
        return float(value)

    return parse


def as_choice(*choices: str) -> Callable[[Any], str]:
    def parse(value: Any) -> str:
        if value not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}")
        return str(value)

    return parse


def as_parameter(value: Any) -> str:
    return as_choice("S", "Z", "Y")(value.upper() if isinstance(value, str) else value)


def as_interval(value: Any) -> list[float | str]:
    ends = [value.a, value.b] if hasattr(value, "a") else value
    ends = ends.tolist() if hasattr(ends, "tolist") else ends
    if not isinstance(ends, list | tuple) or len(ends) != 2 or not float(ends[0]) < float(ends[1]):
        raise ValueError("must be two numbers, the smaller first")
    # JSON has no infinity.
    return [end if math.isfinite(end) else str(end) for end in map(float, ends)]


def as_degree(value: Any) -> int | list[int]:
    if isinstance(value, str):
        if not re.fullmatch(r"\d+( *, *\d+)?", value):
            raise ValueError("must be N or MU,NU")
        value = [int(part) for part in value.split(",")] if "," in value else int(value)
    whole = as_whole(0, MAX_TERMS_LIMIT - 1)
    if isinstance(value, list | tuple) and len(value) == 2:
        return [whole(part) for part in value]
    return whole(value)


def _numbers(value: Any, kinds: str, demand: str) -> Any:
    """An array of finite numbers, of one of NumPy's `kinds`."""
    import numpy as np  # late, so that `aaa --help` starts without it

    try:
        array = np.asarray(value)
    except ValueError:  # lists of unequal lengths
        raise ValueError(demand) from None
    if array.dtype.kind not in kinds or not array.size or not np.isfinite(array).all():
        raise ValueError(demand)
    return array.astype(complex if array.dtype.kind == "c" else float) + 0.0  # no -0.0, whose digest differs


def pole_pairs(value: Any) -> list[list[float]]:
    """Poles as JSON can hold them, from numbers or from such pairs."""
    demand = "must be finite poles in rad/s, as numbers or as pairs [real, imaginary]"
    poles = _numbers(value, "iufc", demand)
    if poles.ndim == 2 and poles.shape[1] == 2 and poles.dtype.kind == "f":
        return poles.tolist()
    if poles.squeeze().ndim > 1:
        raise ValueError(demand)
    return [[pole.real, pole.imag] for pole in poles.ravel().tolist()]


def as_poles(value: Any) -> str | list[list[float]]:
    """A file stays a name here. `fitting/poles.py` reads it."""
    if isinstance(value, os.PathLike):
        return os.path.abspath(value)  # which may be called real
    return as_text(value) if isinstance(value, str) else pole_pairs(value)


def as_delay(value: Any) -> Any:
    demand = "must be auto, or seconds that are not negative, such as 5e-8 or 50ns"
    if isinstance(value, str):
        if value == "auto":
            return value
        if not (
            match := re.fullmatch(r"((?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,3})?) *(?:(\D)?s)?", value.strip())
        ):
            raise ValueError(demand)
        if match[2] and match[2] not in _POWERS_OF_A_SECOND:
            raise ValueError(demand)
        # In decimals, so that 50ns and 5e-8 are the same setting to the last bit.
        value = float(decimal.Decimal(match[1]).scaleb(_POWERS_OF_A_SECOND.get(match[2], 0)))
    if ((seconds := _numbers(value, "iuf", demand)) < 0).any():
        raise ValueError(demand)
    return seconds.tolist() if seconds.any() else None


def as_entry_weights(value: Any) -> Any:
    if isinstance(value, str) and value == "auto":
        return value
    demand = "must be auto, or an array of positive numbers shaped like one sample"
    if not (weights := _numbers(value, "iuf", demand)).ndim or (weights <= 0).any():
        raise ValueError(demand)
    return weights.tolist()


def as_name_or_number(value: Any) -> str:
    return str(value) if isinstance(value, numbers.Integral) else as_text(value)


def as_dimensions(value: Any) -> list[str]:
    if isinstance(value, str):
        return [name.strip() for name in value.split(",") if name.strip()]
    return [as_name_or_number(name) for name in (value if isinstance(value, list | tuple) else [value])]


def as_size(value: Any) -> int:
    match = re.fullmatch(r"([\d.]+) *(?:([kmgt])(i?))?b?", str(value).strip().lower())
    if not match:
        raise ValueError("must be a size such as 500MB or 2GiB")
    power = " kmgt".index(match[2] or " ")
    size = int(float(match[1]) * (1024 if match[3] else 1000) ** power)
    if size < 1000:
        raise ValueError("must be at least 1kB")
    return size
