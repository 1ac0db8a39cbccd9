"""Check the options of `aaa import`."""

import math
import numbers
import os
import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import UsageError
from ..units import frequency_unit, seconds_in
from .contents import BadFile, Grid, Hints
from .readers import reader_for
from .readers.arrays import load_grid, read_arrays
from .readers.meaning import ROLES
from .readers.table import read_grid

_SIGNED = ("re", "im", "db", "deg", "rad", "value")


def parse_hints(
    columns: str | None = None,
    units: str | None = None,
    phase: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    points: str | None = None,
    values: str | None = None,
    parameter: str | None = None,
    labels: str | None = None,
    dates: str | None = None,
    records: bool = False,
    rate: float | None = None,
    window: str | float | None = None,
) -> Hints:
    parameter = parameter and parameter.upper()
    for option, value, choices in (
        ("phase", phase, ("deg", "rad")),
        ("decimal", decimal, ("point", "comma")),
        ("parameter", parameter, ("S", "Y", "Z")),
        ("dates", dates, ("dmy", "mdy")),
    ):
        if value is not None and value not in choices:
            raise UsageError(f"--{option} must be {' or '.join(choices)}, not {value!r}")
    try:
        b" ".decode(encoding or "utf-8", "ignore")
    except (LookupError, UnicodeError):
        raise UsageError(f"--encoding {encoding} is no known encoding, such as cp1250 or shift_jis") from None
    names = tuple(name.strip() for name in (values or "").split(",") if name.strip())
    hints = Hints((), frequency_unit(units) if units else None, phase, decimal, encoding, points, names)
    hints = replace(hints, parameter=parameter, labels=labels, dates=dates)
    if records:
        return _for_records(hints, columns, rate, window)
    if rate is not None or window is not None:
        raise UsageError(f"--{'window' if rate is None else 'rate'} is for time records: add --records")
    if points and (os.path.isfile(points) or os.sep in points or reader_for(points)):
        hints = replace(hints, points=None, grid=_grid(Path(points), hints))
    return replace(hints, columns=_columns(columns, hints.grid is not None)) if columns else hints


def _for_records(hints: Hints, columns: str | None, rate: float | None, window: str | float | None) -> Hints:
    if unfit := [name for name in ("units", "phase", "parameter") if getattr(hints, name)]:
        raise UsageError(f"--{unfit[0]} is for frequency responses, and does not go with --records")
    if rate is not None and not (isinstance(rate, numbers.Real) and 0 < float(rate) < math.inf):
        raise UsageError(f"--rate must be a positive number of samples a second, not {rate!r}")
    roles = _roles(columns) if columns else ()
    if roles and (set(roles) - {"x", "value", "skip"} or roles.count("x") > 1 or "value" not in roles):
        raise UsageError("--columns of a record are value, skip and at most one x, the time: as in x,value:3")
    seconds = None if window is None else _seconds(str(window))
    return replace(hints, records=True, columns=roles, rate=rate and float(rate), window=seconds)


def _seconds(window: str) -> float:
    match = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)\s*(\D*)", window)
    if not match or not (seconds := float(match[1]) * (seconds_in(match[2].strip() or "s") or 0)):
        raise UsageError(f"--window must be a length of time such as 30s, 10min, 1h or 1d, not {window!r}")
    return seconds


def _grid(path: Path, hints: Hints) -> Grid:
    try:
        grid = load_grid(path) if reader_for(path.name) is read_arrays else read_grid(path, hints)
    except BadFile as error:
        raise UsageError(f"--points {error.about(path)}") from None
    except OSError as error:
        raise UsageError(f"--points {path}: {error.strerror}") from None
    if not np.isfinite(grid.points).all():
        raise UsageError(f"--points {path}: some points are not finite")
    return grid


def _roles(text: str) -> tuple[str, ...]:
    roles: list[str] = []
    for word in text.lower().replace("\u2212", "-").split(","):
        match = re.fullmatch(r"(-?)([a-z]+)(?::(\d{1,6}))?", word.strip())
        if not match or match[2] not in (_SIGNED if match[1] else ROLES):
            raise UsageError(f"--columns: {word!r} is none of {', '.join(ROLES)}, -im, -deg and -rad")
        roles += [match[1] + match[2]] * int(match[3] or 1)
    return tuple(roles)


def _columns(text: str, has_grid: bool) -> tuple[str, ...]:
    roles = _roles(text)
    count = Counter(role.removeprefix("-") for role in roles)
    if count["re"] != count["im"] or count["mag"] + count["db"] != count["deg"] + count["rad"]:
        raise UsageError("--columns: each re needs an im, and each mag or db needs a deg or rad")
    if not count["re"] + count["mag"] + count["db"] + count["value"]:
        raise UsageError("--columns names no values")
    if bool(count["f"] + count["x"]) == has_grid:
        raise UsageError("the points come either from a column, f or x in --columns, or from --points FILE")
    return roles
