"""Check the options of `aaa import`, and put them together with its layout."""

import math
import numbers
import os
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import UsageError
from ..units import seconds_in
from .contents import BadFile, Grid, Layout
from .pattern import PathPattern
from .readers import reader_for
from .readers.arrays import load_grid, read_arrays
from .tables.layouts import check_pairs, checked_option, read_roles, stated
from .tables.reading import read_grid
from .text import decode, read_bytes

_OPTIONS = "columns units phase decimal encoding points values parameter labels dates records rate window"
_OF_THE_FILE = ("points", "parameter", "labels", "records", "rate", "window")  # and not of one table


def parse_options(options: Mapping[str, Any]) -> Layout:
    """From the arguments of a call. The other options overrule the file that `layout` names."""
    given = {key: _option(key, options[key]) for key in _OPTIONS.split() if options.get(key) is not None}
    given = {key: value for key, value in given.items() if value is not False and value != ()}
    if (path := options.get("layout")) is None:
        return _completed(given)
    try:
        keys = tomllib.loads("\n".join(decode(read_bytes(Path(path).expanduser()))[0]))
        tables = keys.pop("table", [])
        if not isinstance(tables, list) or not all(isinstance(one, dict) for one in tables):
            raise UsageError("each table begins with the line [[table]]")
        if any(key in one for one in tables for key in _OF_THE_FILE):
            raise UsageError(f"{', '.join(_OF_THE_FILE)} stand above the first [[table]]")
        if (points := Path(path).parent / str(keys.get("points", ""))).is_file():
            keys["points"] = str(points)
        layout = _completed(stated(keys) | given)
        return replace(layout, tables=tuple(_completed(stated(keys | one) | given) for one in tables))
    except OSError as error:
        raise UsageError(f"the layout {path} cannot be read: {error.strerror}") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise UsageError(f"the layout {path} is not TOML: {error}") from None
    except (BadFile, UsageError) as error:
        raise UsageError(f"the layout {path}: {error}") from None


def _option(key: str, value: Any) -> Any:
    if key not in ("columns", "values"):
        return checked_option(key, os.fspath(value) if key == "points" else value, "--")
    words = (value if isinstance(value, str) else ",".join(value)).split(",")
    if key == "values" or words == [""]:
        return tuple(filter(None, map(str.strip, words)))
    return read_roles(words, "--")


def _completed(given: dict[str, Any]) -> Layout:
    layout = Layout(**given)
    if layout.labels:
        PathPattern(layout.labels)  # a wrong one is the call's fault, and no file's
    if layout.records:
        return _for_records(layout)
    if unfit := [name for name in ("rate", "window") if name in layout.given]:
        raise UsageError(f"--{unfit[0]} is for time records: add --records")
    if (name := layout.points) and (os.path.isfile(name) or os.sep in name or reader_for(name)):
        layout.grid, layout.points = _grid(Path(name), layout), None
    if layout.columns:
        check_pairs(layout.columns, layout.grid is not None)
    return layout


def _for_records(layout: Layout) -> Layout:
    if unfit := [name for name in ("units", "phase", "parameter") if getattr(layout, name)]:
        raise UsageError(f"--{unfit[0]} is for frequency responses, and does not go with --records")
    rate, roles = layout.rate, ["-" * one.negated + one.role for one in layout.columns]
    if rate is not None and not (isinstance(rate, numbers.Real) and 0 < float(rate) < math.inf):
        raise UsageError(f"--rate must be a positive number of samples a second, not {rate!r}")
    if roles and (set(roles) - {"x", "value", "skip", ""} or roles.count("x") > 1 or "value" not in roles):
        raise UsageError("--columns of a record are value, skip and at most one x, the time: as in x,value:3")
    window = None if layout.window is None else _seconds(str(layout.window))
    return replace(layout, records=True, rate=rate and float(rate), window=window)


def _seconds(window: str) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(\D*)", window)
    if not match or not (seconds := float(match[1]) * (seconds_in(match[2].strip() or "s") or 0)):
        raise UsageError(f"--window must be a length of time such as 30s, 10min, 1h or 1d, not {window!r}")
    return seconds


def _grid(path: Path, layout: Layout) -> Grid:
    try:
        grid = load_grid(path) if reader_for(path.name) is read_arrays else read_grid(path, layout)
    except BadFile as error:
        raise UsageError(f"--points {error.about(path)}") from None
    except OSError as error:
        raise UsageError(f"--points {path}: {error.strerror}") from None
    if not np.isfinite(grid.points).all():
        raise UsageError(f"--points {path}: some points are not finite")
    return grid
