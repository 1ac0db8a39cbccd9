"""Excel and OpenDocument workbooks. Each sheet is read as the table that it would be as text."""

import contextlib
import itertools
import json
import re
import shutil
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import require
from .. import limits
from ..contents import BadFile, Contents, Layout, NotData, brief, quoted
from ..tables.layouts import with_instrument
from ..tables.reading import find_tables, guessing, has_a_response, read_tables
from ..text import plain_text

_LONGEST_CELL = 200  # a note may be long, and one stored text may fill every cell
_MOST_ROWS = 2**20  # as in Excel
_MOST_TEXT = limits.UNPACKED_BYTES // 4
_MEMORY_BYTES = 8 * limits.UNPACKED_BYTES  # calamine takes about 100 bytes for a cell of 25 in the file
_SAVE = "save the sheets as CSV"
_DAMAGED = f"is damaged, has a password, or is no workbook: {_SAVE}"
# calamine reads an error such as #N/A as an empty cell, which would take the label above it, or as 0.
_XLSX_ERROR = re.compile(rb'(<(?:\w+:)?c [^<>]*)\bt="e"')
_ODS_ERROR = re.compile(rb'office:(?:string-)?value="0?"(?=[^<>]*>\s*<text:p>(#[A-Z][\w/!?]+|Err:\d+))')

# calamine allocates the rectangle around a sheet's cells, and aborts if it cannot. One far cell in a tiny
# file is enough, so it gets a process of its own, with limited memory.
_PRINT_SHEETS = """
import contextlib, json, os, sys
from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

os.environ["RUST_BACKTRACE"] = "0"  # a long one would fill the pipe
with contextlib.suppress(ImportError, ValueError):  # only Linux is sure to have these limits
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    if not 0 < resource.getrlimit(resource.RLIMIT_DATA)[0] < int(sys.argv[2]):
        resource.setrlimit(resource.RLIMIT_DATA, (int(sys.argv[2]),) * 2)
book = CalamineWorkbook.from_path(sys.argv[1])
for about in book.sheets_metadata:
    if about.typ == SheetTypeEnum.WorkSheet and about.visible == SheetVisibleEnum.Visible:
        sheet = book.get_sheet_by_name(about.name)
        if sheet.end:
            print(json.dumps([about.name, sheet.end[0] + 1, sheet.end[1] + 1]))
            sys.stdout.writelines(json.dumps(row, default=str) + "\\n" for row in sheet.iter_rows())
"""


def read_workbook(path: Path, given: Layout) -> Contents:
    contents, texts = Contents(), sheet_lines(path)
    stated = given.tables or (given,)
    if missing := [one.sheet for one in stated if one.sheet and one.sheet not in texts]:
        raise BadFile(f"has no sheet {quoted(missing[0])}, only {brief(list(map(quoted, texts)))}")
    sheets = {}
    for name, lines in texts.items():
        # A sheet of one column may hold the lines of a CSV file.
        tabs = "\t" if any("\t" in line for line in lines) else None
        own = [one for one in stated if one.sheet in (None, name)] or [Layout()]
        own = [with_instrument(replace(one, separator=tabs or one.separator), path, lines) for one in own]
        with _in_sheet(name), contextlib.suppress(NotData):
            sheets[name] = find_tables(lines, own)
    if not (chosen := [name for name in sheets if any(one.sheet in (None, name) for one in stated)]):
        raise NotData("has no rows of numbers")
    if not stated[0].sheet:
        chosen = [name for name in chosen if has_a_response(*sheets[name])] or chosen
    for name in chosen:
        for layout in sheets[name][1]:
            layout.sheet = name if len(sheets) > 1 else layout.sheet
    layouts = [layout for name in chosen for layout in sheets[name][1]]
    for name in chosen:
        first = len(contents.responses)
        with _in_sheet(name), guessing(layouts):
            read_tables(*sheets[name], contents)
        if len(chosen) > 1:
            for one in contents.responses[first:]:
                one.part, one.labels = f"{name} {one.part}".strip(), {"sheet": name} | one.labels
    if left_out := [quoted(name) for name in sheets if name not in chosen]:
        contents.doubts.append(f"the numbers on the sheets {brief(left_out)} are left out")
    return contents


@contextlib.contextmanager
def _in_sheet(name: str) -> Iterator[None]:
    try:
        yield
    except BadFile as error:
        error.cause = f"sheet {quoted(name)}: {error.cause}"
        if "no values" in error.cause:
            error.cause += "; if formulas have no stored result, open the workbook and save it again"
        raise


def sheet_lines(path: Path) -> dict[str, list[str]]:
    """Each visible sheet, with a line of tab-separated cells for each row from the first.

    A formula with no stored result is an empty cell, and so is an error in .xls and .xlsb.
    """
    require("python_calamine", "formats")
    with tempfile.TemporaryDirectory() as folder:
        copy = _copy(path, Path(folder))
        command = [sys.executable, "-P", "-c", _PRINT_SHEETS, str(copy), str(_MEMORY_BYTES)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
            assert child.stdout and child.stderr
            sheets = _collect(json.loads(line) for line in child.stdout if line.endswith(b"\n"))
            complaint = child.stderr.read()
    if re.search(rb"memory allocation|MemoryError|Cell limit|number overflow", complaint):
        raise BadFile(f"has too many rows or cells, with the empty ones between the used ones: {_SAVE}")
    if child.returncode:
        raise BadFile(_DAMAGED)
    return sheets


def _copy(path: Path, folder: Path) -> Path:
    """A copy with its errors as text. Without an extension, calamine goes by the bytes."""
    copy = folder / "book"
    with path.open("rb") as file:
        if file.read(2) != b"PK":  # .xls, the only format that is no archive
            return shutil.copyfile(path, copy)
    try:
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(copy, "w") as new:
            parts = [one for one in old.infolist() if "/media/" not in one.filename]
            size = sum(one.file_size for one in parts)
            limits.check(size, limits.UNPACKED_BYTES, "bytes when unpacked", _SAVE)
            for part in parts:
                data = _XLSX_ERROR.sub(rb'\1t="str"', old.read(part))
                data = data.replace(b'calcext:value-type="error"', b"")
                new.writestr(part.filename, _ODS_ERROR.sub(rb'office:string-value="\1"', data))
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError):
        raise BadFile(_DAMAGED) from None
    # Only by its extension does an .ods that is too large get an error that says so.
    return copy.rename(folder / "book.ods") if "content.xml" in new.namelist() else copy


def _collect(printed: Iterator[list[Any]]) -> dict[str, list[str]]:
    sheets: dict[str, list[str]] = {}
    size = 0
    for name, height, width in printed:
        limits.check(height, _MOST_ROWS, "rows or more in a sheet", _SAVE)
        limits.check(height * width, _MOST_TEXT, "cells, with the empty ones", _SAVE)
        sheets[name] = []
        for row in itertools.islice(printed, height):
            line = "\t" * (width - len(row)) + "\t".join(map(_text, row))  # calamine drops the left margin
            size += len(line)
            limits.check(size, _MOST_TEXT, "cells and characters or more", _SAVE)
            sheets[name].append(line if line.strip() else "")
    return sheets


def _text(value: str | float) -> str:
    if not isinstance(value, str):
        return str(value).removesuffix(".0")  # whole numbers come as floats
    return " ".join(plain_text(value[:_LONGEST_CELL]).split())
