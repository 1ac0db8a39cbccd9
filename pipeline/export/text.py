"""Tables as CSV or JSON, a piece at a time. Floats are written with the digits that read back exactly."""

import json
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..reading.labels import Table

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")


def as_csv(pieces: Iterable[Table]) -> Iterator[str]:
    """The first piece, which may be empty, gives the header."""
    for number, piece in enumerate(pieces):
        columns = _plain_columns(piece)
        if number == 0:
            yield ",".join(name if name.isidentifier() else _quoted(name) for name in columns) + "\n"
        yield "".join(",".join(line) + "\n" for line in _cells(columns, _csv_cell))


def as_json(pieces: Iterable[Table]) -> Iterator[str]:
    """An array with one object a line."""
    before = "[\n"
    for piece in pieces:
        columns = _plain_columns(piece)
        keys = [json.dumps(name) + ": " for name in columns]
        lines = ["{" + ", ".join(map(str.__add__, keys, line)) + "}" for line in _cells(columns, _json_cell)]
        if lines:
            yield before + ",\n".join(lines)
            before = ",\n"
    yield "[]\n" if before == "[\n" else "\n]\n"


def _plain_columns(piece: Table) -> dict[str, list[Any]]:
    columns = {}
    for name, column in piece.items():
        if column.dtype.kind == "c":
            absent = np.isnan(column)
            columns[f"{name}_real"] = np.where(absent, np.nan, column.real).tolist()
            columns[f"{name}_imag"] = np.where(absent, np.nan, column.imag).tolist()
        elif column.dtype.kind == "M":
            texts = (
                text.rstrip("0").rstrip(".") if "." in text else text for text in column.astype(str).tolist()
            )
            columns[name] = [None if text == "NaT" else text for text in texts]
        elif column.dtype.kind == "m":
            columns[name] = (column / np.timedelta64(1, "s")).tolist()
        else:
            columns[name] = column.tolist()
    return columns


def _cells(columns: dict[str, list[Any]], cell: Callable[[Any], str]) -> Iterator[tuple[str, ...]]:
    return zip(*(map(cell, column) for column in columns.values()), strict=True)


def _csv_cell(value: Any) -> str:
    if isinstance(value, int | float):
        return repr(value) if value == value else ""
    return "" if value is None or value == "" else _quoted(str(value))


def _quoted(text: str) -> str:
    """Always quoted, since some spreadsheets split at semicolons, and never the start of a formula."""
    if text.startswith(("\t", "\r")) or text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"'


def _json_cell(value: Any) -> str:
    if isinstance(value, float):
        return repr(value) if math.isfinite(value) else "null" if value != value else f'"{value}"'
    return json.dumps(value, default=str)
