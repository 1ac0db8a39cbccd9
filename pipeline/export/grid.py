"""The points at which `aaa eval` and a Touchstone export evaluate the fits."""

import cmath
import io
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..encoding import marked_encoding
from ..errors import UsageError, describe

MOST_POINTS = 10**8
_COMMENT = re.compile(r"#(\s.*)?$")  # not #N/A, which stands for a number

Span = tuple[str, str, int]


class Grid(NamedTuple):
    """Points that are checked and counted but not yet made, so that too many are refused at once."""

    length: int
    is_complex: bool
    points: Callable[[], np.ndarray]


def grid_of(linear: Span | None, log: Span | None, file: Path | None) -> Grid | None:
    """The grid that one of the options gives, or None without any."""
    if sum(option is not None for option in (linear, log, file)) > 1:
        raise UsageError("give only one of --linear, --log and --at")
    if file is not None:
        points = _read(file)
        return Grid(len(points), np.iscomplexobj(points), lambda: points)
    if (span := linear or log) is None:
        return None
    flag, count = "--linear" if linear else "--log", span[2]
    ends = _plain([_number(text, flag) for text in span[:2]])
    if not 1 <= count <= MOST_POINTS:
        raise UsageError(f"{flag}: the number of points must be from 1 to {MOST_POINTS:,}, not {count:,}")
    if log and (not ends.all() or abs(cmath.phase(ends[1] / ends[0])) > 1e-12):
        raise UsageError("--log needs ends of the same sign, neither of them zero")
    spaced: Any = np.linspace if linear else _logarithmic
    return Grid(count, np.iscomplexobj(ends), lambda: spaced(*ends, count))


def _logarithmic(first: complex, last: complex, count: int) -> np.ndarray:
    points = first / abs(first) * np.geomspace(abs(first), abs(last), count)
    points[-1], points[0] = last, first
    return points


def _number(text: str, where: str) -> complex:
    try:
        # Only a complex number may stand in brackets: a spreadsheet's (2) means -2.
        value = complex((complex if "j" in text.lower() else float)(text.replace("\u2212", "-")))
    except ValueError:
        hint = "write a decimal point, and one number a line" if "," in text else "write it as 1.5e9 or 2j"
        raise UsageError(f"{where}: {text.strip()[:40]!r} is not a number: {hint}") from None
    if not cmath.isfinite(value):
        raise UsageError(f"{where}: a point must be finite, not {text.strip()}")
    return value


def _plain(numbers: list[complex]) -> np.ndarray:
    points = np.array(numbers, complex)
    return points if points.imag.any() else points.real.copy()


def _read(file: Path) -> np.ndarray:
    try:
        data = file.read_bytes()
    except OSError as error:
        raise UsageError(f"cannot read {file}: {error.strerror}") from None
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        try:
            points = np.atleast_1d(np.load(io.BytesIO(data), allow_pickle=False).squeeze())
        except (ValueError, EOFError) as error:
            raise UsageError(f"cannot read {file}: {describe(error)}") from None
        if points.ndim != 1 or points.dtype.kind not in "iufc" or not np.isfinite(points).all():
            raise UsageError(f"{file} must hold one row of finite numbers, not {points.dtype} {points.shape}")
        points = points.astype(complex if points.dtype.kind == "c" else float)
    else:
        lines = data.decode(marked_encoding(data) or "utf-8", errors="replace").splitlines()
        cells = ((n, _COMMENT.sub("", line).rstrip(",; \t").strip(' "')) for n, line in enumerate(lines, 1))
        points = _plain([_number(cell, f"{file}, line {n}") for n, cell in cells if cell])
    if not len(points):
        raise UsageError(f"{file} holds no points")
    return points
