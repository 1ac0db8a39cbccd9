"""Universal files: the functions of data set 58, in text or binary, read by pyuff."""

import re
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import require
from ..contents import BadFile, Contents, Hints, NotData, Response
from .labels import Label
from .meaning import read_points
from .text import decode

_RESPONSES = {0, 4, 5}  # function types: general, frequency response, transmissibility
_SPECTRA = {3, 12}  # cross spectrum, spectrum
_COHERENCES = {6, 26}
_FREQUENCY = 18  # among the types of abscissa
_DIRECTIONS = ["", "X", "Y", "Z", "RX", "RY", "RZ"]
_DELIMITER = re.compile(rb"    -1(?:[\r\n]|$| {74})")

Record = dict[str, Any]


def read_uff(path: Path, hints: Hints) -> Contents:
    data = path.read_bytes()
    if not re.search(rb"(?m)^ {4}58[bB]", data):
        # pyuff goes by columns and by exact delimiters, in UTF-8.
        lines = [
            "    -1" if re.fullmatch(r" {0,4}-1\s*", line) else line
            for line in decode(data, hints.encoding)[0]
        ]
        data = "\n".join([*lines, ""]).encode()
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "records.uff")
        copy.write_bytes(data)
        records = _records(copy, data)
    spectra = [one for one in records if np.iscomplexobj(one["data"]) and _is_over_frequency(one)]
    wanted = [one for one in spectra if one["func_type"] in _RESPONSES]
    wanted = wanted or [one for one in spectra if one["func_type"] in _SPECTRA]
    if not wanted:
        raise NotData(f"has no frequency response among its {len(records)} functions of data set 58")
    coherences = {_place(one): one for one in records if one["func_type"] in _COHERENCES}
    contents = Contents()
    for record in wanted:
        unit = _text(record["abscissa_axis_units_lab"]).strip("()[]")
        stated = "Hz" if record["abscissa_spec_data_type"] == _FREQUENCY and not hints.units else ""
        axis = Label("the abscissa", "f", unit=unit or stated)
        points, _, reading = read_points(axis, record["x"], hints, contents)
        units = [_text(record.get(f"{part}_axis_units_lab", "")) for part in ("ordinate", "orddenom")]
        response = Response(points, record["data"], part=_place(record), units="/".join(filter(None, units)))
        other = coherences.get(_place(record))
        if other is not None and np.array_equal(other["x"], record["x"]):
            response.coherence = other["data"].real
        contents.responses.append(response)
        contents.readings.append(f"UFF 58, one response a record, {reading}")
    used = len(wanted) + sum(response.coherence is not None for response in contents.responses)
    if used < len(records):
        kinds = sorted(Counter(one["func_type"] for one in records if not any(one is w for w in wanted)))
        contents.doubts.append(
            f"records that are no frequency responses are left out (function types {kinds})"
        )
    return contents


def _records(path: Path, data: bytes) -> list[Record]:
    marks = [match.start() for match in _DELIMITER.finditer(data)]

    def line(index: int) -> int:
        return data.count(b"\n", 0, marks[2 * index]) + 1

    if not marks:
        raise BadFile('is no universal file: it has no line "    -1"')
    if len(marks) % 2:  # pyuff would drop that data set without a word
        raise BadFile(
            "the data set that starts here has no end: the file is cut short", line(len(marks) // 2)
        )
    file = require("pyuff", "formats").UFF(str(path))
    records = []
    for index, kind in enumerate(file.get_set_types()):
        if not kind:
            raise BadFile("the next line must give the number of the data set", line(index))
        if kind != 58:
            continue
        try:
            record = file.read_sets(index)
            found, stated = len(record["data"]), record["num_pts"]
        except Exception:
            lines = data[marks[2 * index] : marks[2 * index + 1]].decode(errors="replace").split("\n")
            for number, text in enumerate(lines[13:] if "b" not in lines[1] else (), line(index) + 13):
                if not re.fullmatch(r"[\d\s.eE+-]*", text):
                    raise BadFile("holds something other than numbers", number) from None
            raise BadFile(
                "the record that starts here is not in the columns of data set 58", line(index)
            ) from None
        # Some analysers fill the last line with zeros.
        if found < stated or np.any(record["data"][stated:]) or len(record["x"]) < stated:
            raise BadFile(
                f"the record that starts here has {found} values, not the {stated} it announces", line(index)
            )
        records.append(record | {"x": record["x"][:stated], "data": record["data"][:stated]})
    return records


def _is_over_frequency(record: Record) -> bool:
    return record["abscissa_spec_data_type"] == _FREQUENCY or record["func_type"] in (4, 5)


def _text(field: str | None) -> str:
    text = (field or "").strip()
    return "" if text.upper() == "NONE" else text


def _place(record: Record) -> str:
    """Response over reference, such as 12+Z/1-X."""

    def point(side: str) -> str:
        direction = record.get(f"{side}_dir") or 0
        axis = f"{'+-'[direction < 0]}{_DIRECTIONS[abs(direction)]}" if 0 < abs(direction) < 7 else ""
        return f"{record.get(f'{side}_node') or 0}{axis}"

    return f"{point('rsp')}/{point('ref')}"
