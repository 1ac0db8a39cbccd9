"""Excel workbooks, through openpyxl. Each sheet is read as the table that it would be as text."""

import contextlib
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import require
from .. import limits
from ..contents import BadFile, Contents, Hints, NotData, brief, quoted
from .layout import Table, find_tables
from .table import read_tables
from .text import plain_text

_LONGEST_CELL = 200  # a note may be long, and one stored text may fill every cell
_MOST_ROWS = 2**20  # as in Excel
_SAVE = "save the sheets as CSV"


def read_workbook(path: Path, hints: Hints) -> Contents:
    contents, left_out = Contents(), []
    sheets: dict[str, tuple[list[Table], list[str]]] = {}
    texts = _sheets(path, results=True)
    for name, lines in texts.items():
        if not any(lines):
            continue
        doubts: list[str] = []
        with _in_sheet(name, path, lines), contextlib.suppress(NotData):
            # A sheet of one column may hold the lines of a CSV file.
            separator = "\t" if any("\t" in line for line in lines) else None
            sheets[name] = find_tables(lines, doubts, bool(hints.columns), separator), doubts
    if not sheets:
        with _in_sheet(next(iter(texts), ""), path, []):
            raise NotData("has no rows of numbers")
    understood = [name for name, (tables, _) in sheets.items() if tables[0].understood]
    for name, (tables, doubts) in sheets.items():
        if understood and name not in understood:
            left_out.append(quoted(name))
            continue
        with _in_sheet(name, path, texts[name]):
            found = read_tables(tables, hints)
        if len(understood or sheets) > 1:
            found.responses = [
                replace(one, part=f"{name} {one.part}".strip(), labels={"sheet": name} | one.labels)
                for one in found.responses
            ]
        contents.responses += found.responses
        contents.readings += found.readings
        contents.doubts += doubts + found.doubts
    if left_out:
        contents.doubts.append(
            f"sheets with no heading of a frequency response are left out: {brief(left_out)}"
        )
    return contents


@contextlib.contextmanager
def _in_sheet(name: str, path: Path, lines: list[str]) -> Iterator[None]:
    """Name the sheet of a fault, and look whether formulas that were never calculated are its cause."""
    try:
        yield
    except BadFile as error:
        for shown, written in zip(
            lines or [""] * 100, _sheets(path, results=False).get(name, []), strict=False
        ):
            cells = zip([*shown.split("\t"), *[""] * written.count("\t")], written.split("\t"), strict=False)
            if any(formula.startswith("=") and not result for result, formula in cells):
                error.cause += "; some formulas have no stored result: open the workbook and save it again"
                break
        error.cause = f"sheet {quoted(name)}: {error.cause}"
        raise


def _sheets(path: Path, results: bool) -> dict[str, list[str]]:
    """The lines of each visible sheet, with the results of formulas or with the formulas themselves."""
    openpyxl = require("openpyxl", "formats")
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # on styles and extensions
            size = sum(
                one.file_size for one in zipfile.ZipFile(file).infolist() if "/media/" not in one.filename
            )
            limits.check(size, limits.UNPACKED_BYTES, "bytes when unpacked", _SAVE)
            book = openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)
            visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            found, size = {}, 0
            for sheet in visible:
                found[sheet.title] = lines = list[str]()
                sheet.reset_dimensions()  # programs misstate them
                for row in sheet.iter_rows(values_only=True):
                    lines.append("\t".join(map(_text, row)).rstrip("\t"))
                    size += len(lines[-1]) + len(row) + 1
                    limits.check(len(lines), _MOST_ROWS, "rows or more in a sheet", _SAVE)
                    limits.check(size, limits.UNPACKED_BYTES // 4, "cells and characters or more", _SAVE)
                lines[:] = _padded(lines)
            return found
    except (BadFile, MemoryError, PermissionError):
        raise
    except Exception:
        raise BadFile(f"is damaged, has a password, or is no .xlsx workbook: {_SAVE}") from None


def _padded(lines: list[str]) -> list[str]:
    """A sheet leaves out the empty cells at the end of a row."""
    tabs = max((line.count("\t") for line in lines), default=0)
    limits.check(tabs * sum(map(bool, lines)), limits.UNPACKED_BYTES // 4, "cells", _SAVE)
    return [line and line + "\t" * (tabs - line.count("\t")) for line in lines]


def _text(value: Any) -> str:
    if not isinstance(value, str):
        return "" if value is None else str(value)
    return " ".join(plain_text(value[:_LONGEST_CELL]).split())
