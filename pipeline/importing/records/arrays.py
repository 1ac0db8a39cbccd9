"""Time records from the arrays of a NumPy or MATLAB file."""

import math
import re
from pathlib import Path

import numpy as np

from ..contents import BadFile, Contents, Layout, NotData, brief
from ..readers.arrays import Arrays, check_names
from ..readers.variables import Variable, open_variables
from .recording import RESPONSES, Recording, is_time, pieces_of, rises, time_unit

_RATE = re.compile(r"(?i)(?:.*\.)?(?:(dt)|(?:fs|sr|rate|sampl(?:e|ing)_?(?:rate|freq|frequency))(?:_?hz)?)")


def read_arrays(path: Path, layout: Layout, contents: Contents) -> list[Recording]:
    variables = open_variables(path, smallest=1)
    arrays = {name: one for name, one in variables.items() if one.size > 1}
    check_names(arrays, layout)
    clock = layout.points or next((name for name, one in arrays.items() if _is_clock(name, one)), None)
    names = list(layout.values) or [name for name in arrays if name != clock]
    if not names:
        raise NotData("has no arrays of samples")
    if any(arrays[name].is_complex for name in names):
        raise BadFile(f"{RESPONSES}, or name the arrays of the record with --values")
    samples = arrays[clock].size if clock else max(max(arrays[name].shape) for name in names)
    used = [name for name in names if samples in arrays[name].shape]
    if left := brief([name for name in names if name not in used]):
        if layout.values or not used:
            raise BadFile(f"{left} must have {samples:,} samples, like {clock or used[0]}")
        contents.doubts.append(f"arrays of another length than the record are left out: {left}")
    channels = _channels({name: arrays[name] for name in used}, samples)
    times, rate = arrays[clock].array if clock else None, _rate(variables)
    first = next(iter(channels))
    if times is None and not rate and len(channels) > 1 and rises(channels[first][0]):
        clock, times = f"column {first}", channels.pop(first)[0]
    if clock and times is not None:
        times = times.astype(float).ravel()
        times *= time_unit(clock.rpartition(".")[2], times, contents)
    said = f"as channels: {brief(list(channels), 9)}"
    contents.readings.append(f"{clock} as the time; {said}" if clock else said)
    records = zip(*channels.values(), strict=True)
    return [Recording(list(channels), pieces_of(list(one), times), rate) for one in records]


def _is_clock(name: str, variable: Variable) -> bool:
    is_vector = variable.ndim == 1 and not variable.is_complex
    return is_vector and is_time(name.rpartition(".")[2], lambda: variable.array)


def _rate(variables: Arrays) -> float | None:
    for name, variable in variables.items():
        if variable.size == 1 and not variable.is_complex and (match := _RATE.fullmatch(name)):
            if not 0 < (value := float(variable.array.item())) < math.inf:
                raise BadFile(f"{name} must be a positive number, not {value:g}")
            return 1 / value if match[1] else value
    return None


def _channels(arrays: Arrays, samples: int) -> dict[str, np.ndarray]:
    """Each channel by its name, as ``(records, samples)``."""
    records = max(one.shape[0] if one.ndim == 3 else 1 for one in arrays.values())
    channels = {}
    for name, variable in arrays.items():
        array = variable.array
        if records == 1 and array.ndim < 3:
            array = array[None]
        if array.ndim > 3 or len(array) != records or array.shape[1:].count(samples) != 1:
            cause = f"{name or 'the array'} of shape {variable.shape} is not shaped like the others"
            raise BadFile(f"{cause}, as (records, samples, channels): choose the arrays with --values")
        array = np.moveaxis(np.atleast_3d(array), array.shape.index(samples, 1), 2)
        for i in range(array.shape[1]):
            channels[f"{name} {i + 1}".strip() if array.shape[1] > 1 else name or "1"] = array[:, i]
    return channels
