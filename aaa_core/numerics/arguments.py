"""Checks of what a caller passes, with messages that name the argument."""

from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

_DOUBLES = (np.dtype(np.complex128), np.dtype(np.float64))
_INTEGERS = (int, np.integer)
REALS = (float, np.floating, *_INTEGERS)


def as_numbers(value: ArrayLike, name: str) -> np.ndarray:
    """`value` as float64 or complex128, with NaN where it was masked."""
    if type(value) is np.ndarray and value.dtype in _DOUBLES:
        return value
    array = as_array(value, name)
    array = array.astype(complex if array.dtype.kind == "c" else float, copy=False)
    return np.asarray(np.ma.filled(array, np.nan))


def is_double_vector(value: Any) -> TypeGuard[np.ndarray]:
    """Whether `value` is a plain, non-empty, one-dimensional array of float64 or complex128."""
    return type(value) is np.ndarray and value.ndim == 1 and value.dtype in _DOUBLES and len(value) > 0


def checked_count(value: Any, name: str, least: int = 1) -> int:
    """`value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, _INTEGERS) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}")
    return int(value)


def as_array(value: ArrayLike, name: str) -> np.ndarray:
    """`value` as an array of numbers, in its own precision."""
    try:
        array = np.asanyarray(value)
    except ValueError:
        raise ValueError(f"{name} must be a rectangular array of numbers") from None
    if array.dtype.kind not in "biufc":
        found = "a function" if callable(value) else f"of type {array.dtype}"
        raise ValueError(f"{name} must be an array of numbers, but is {found}")
    return array
