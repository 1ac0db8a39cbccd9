"""Universal files: the functions of data set 58, in text or binary, read by pyuff."""

import re
import tempfile
from collections import defaultdict
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import require
from ..contents import BadFile, Contents, Layout, NotData, Response
from ..tables.headings import Heading
from ..tables.meaning import read_points
from ..text import decode, read_bytes
from ..times import read_time

_RESPONSES = {0, 4, 5}  # function types: general, frequency response, transmissibility
_SPECTRA = {3, 12}  # cross spectrum, spectrum
_COHERENCES = (6, 26)  # ordinary, multiple
_FREQUENCY = 18  # among the types of abscissa
_DIRECTIONS = ["", "X", "Y", "Z", "RX", "RY", "RZ"]
_SIDES = {"rsp": "", "ref": "reference_"}  # how pyuff's names start, and how the labels do
_DELIMITER = re.compile(rb"    -1(?:[\r\n]|$| {74})")

Record = dict[str, Any]


def read_functions(path: Path, layout: Layout) -> list[Record]:
    data = read_bytes(path)
    if not re.search(rb"(?m)^ {4}58[bB]", data):
        # pyuff goes by columns and by exact delimiters, in UTF-8.
        lines = (re.sub(r"^ {0,4}-1\s*$", "    -1", line) for line in decode(data, layout.encoding)[0])
        data = "\n".join([*lines, ""]).encode()
    marks = [match.start() for match in _DELIMITER.finditer(data)]
    if not marks:
        raise BadFile('is no universal file: it has no line "    -1"')
    lines_between = (data.count(b"\n", a, b) for a, b in pairwise([0, *marks[::2]]))
    starts = [1 + count for count in accumulate(lines_between)]
    if len(marks) % 2:  # pyuff would drop that data set without a word
        raise BadFile("the data set that starts here has no end: the file is cut short", starts[-1])
    records = []
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "records.uff")
        copy.write_bytes(data)
        file = require("pyuff", "formats").UFF(str(copy))
        for index, kind in enumerate(file.get_set_types()):
            if not kind:
                raise BadFile("the next line must give the number of the data set", starts[index])
            if kind == 58:
                source = data[marks[2 * index] : marks[2 * index + 1]]
                records.append(_record(file, index, source, starts[index]))
    return records


def _record(file: Any, index: int, source: bytes, line: int) -> Record:
    """One data set of pyuff's `file`, checked against its `source`, which starts at `line`."""
    here = "the record that starts here"
    # pyuff makes room for as many points as a record announces.
    count = b"".join(source.split(b"\n", 9)[8:9])[10:20].strip()
    if count.isdigit() and int(count) > len(source):
        raise BadFile(f"{here} is too short for the {int(count)} values it announces", line)
    try:
        record = file.read_sets(index)
        found, stated = len(record["data"]), record["num_pts"]
    except Exception:
        lines = source.decode(errors="replace").split("\n")
        for number, text in enumerate(lines[13:] if "b" not in lines[1] else (), line + 13):
            if not re.fullmatch(r"[\d\s.eE+-]*", text):
                raise BadFile("holds something other than numbers", number) from None
        raise BadFile(f"{here} is not in the columns of data set 58", line) from None
    # Some analysers fill the last line with zeros.
    if found < stated or np.any(record["data"][stated:]) or len(record["x"]) < stated:
        raise BadFile(f"{here} has {found} values, not the {stated} it announces", line)
    return record | {"x": record["x"][:stated], "data": record["data"][:stated]}


def read_uff(path: Path, layout: Layout) -> Contents:
    records = read_functions(path, layout)
    spectra = [one for one in records if np.iscomplexobj(one["data"]) and _is_over_frequency(one)]
    wanted = [one for one in spectra if one["func_type"] in _RESPONSES]
    wanted = wanted or [one for one in spectra if one["func_type"] in _SPECTRA]
    if not wanted:
        raise NotData(f"has no frequency response among its {len(records)} functions of data set 58")
    contents = Contents()
    offered = [one for one in records if one["func_type"] in _COHERENCES]
    coherences = _coherences(wanted, offered, contents.doubts)
    # The points' names are left out where all have the same.
    named = len({field_text(one.get(f"{side}_ent_name")) for one in wanted for side in _SIDES}) > 1
    places = [f"{point_name(one, 'rsp', named)}/{point_name(one, 'ref', named)}" for one in wanted]
    for number, (record, place) in enumerate(zip(wanted, places, strict=True)):
        unit = field_text(record["abscissa_axis_units_lab"]).strip("()[]")
        stated = "Hz" if record["abscissa_spec_data_type"] == _FREQUENCY and not layout.units else ""
        axis = Heading("the abscissa", "f", unit=unit or stated)
        points, _, reading = read_points(axis, record["x"], layout, contents.doubts)
        units = [field_text(record.get(f"{part}_axis_units_lab", "")) for part in ("ordinate", "orddenom")]
        response = Response(points, record["data"], part=place, units="/".join(filter(None, units)))
        response.coherence = coherences.get(number)
        response.labels = {"channel": place} if len(set(places)) > 1 else {}
        response.labels |= point_labels(record, named)
        if time := read_time(field_text(record["id3"]), layout.dates):
            response.labels["time"] = time
        contents.responses.append(response)
        contents.readings.append(f"UFF 58, one response a record, {reading}")
    used = len(wanted) + sum(response.coherence is not None for response in contents.responses)
    if used < len(records):
        kinds = sorted({one["func_type"] for one in records if not any(one is w for w in wanted)})
        doubt = f"records that are no frequency responses are left out (function types {kinds})"
        contents.doubts.append(doubt)
    return contents


def _is_over_frequency(record: Record) -> bool:
    return record["abscissa_spec_data_type"] == _FREQUENCY or record["func_type"] in (4, 5)


def field_text(field: str | None) -> str:
    text = (field or "").strip()
    return "" if text.upper() == "NONE" else text


def _direction(record: Record, side: str) -> str:
    code = record.get(f"{side}_dir") or 0
    return f"{'+-'[code < 0]}{_DIRECTIONS[abs(code)]}" if 0 < abs(code) < len(_DIRECTIONS) else ""


def point_name(record: Record, side: str, named: bool = True) -> str:
    """A measuring point and its direction, such as wing:12+Z."""
    node, axis = record.get(f"{side}_node") or 0, _direction(record, side)
    name = field_text(record.get(f"{side}_ent_name")) if named or not node else ""
    return f"{name}:{node}{axis}" if name and node else f"{name or node}{axis}"


def point_labels(record: Record, named: bool) -> dict[str, str]:
    """Those that the record gives. Node 0 stands for none."""
    labels = {}
    for side, prefix in _SIDES.items():
        labels[f"{prefix}entity"] = field_text(record.get(f"{side}_ent_name")) if named else ""
        labels[f"{prefix}node"] = str(record.get(f"{side}_node") or "")
        labels[f"{prefix}direction"] = _direction(record, side)
    return {name: text for name, text in labels.items() if text}


def _coherences(
    responses: list[Record], coherences: list[Record], doubts: list[str]
) -> dict[int, np.ndarray]:
    """By the number of the response. Where a pair of points was measured again, the order pairs them."""
    found: dict[int, np.ndarray] = {}
    # Programs do not always repeat the points' names in the record of a coherence.
    for named in True, False:
        groups: dict[Any, tuple[list[int], list[Record]]] = defaultdict(lambda: ([], []))
        for number, one in enumerate(responses):
            groups[_identity(one, named)][0].append(number)
        for one in coherences:
            groups[_identity(one, named)][1].append(one)
        coherences = []
        for numbers, own in groups.values():
            # An ordinary coherence says more of one response than the multiple coherence does.
            own = [one for one in own if one["func_type"] == _COHERENCES[0]] or own
            if len(numbers) == len(own) and not found.keys() & numbers:
                found |= {number: one["data"].real for number, one in zip(numbers, own, strict=True)}
            elif numbers and own:
                doubts.append("a coherence that could belong to several responses is not used")
            else:
                coherences += own
    return found


def _identity(record: Record, named: bool) -> tuple[str, str, bytes]:
    return point_name(record, "rsp", named), point_name(record, "ref", named), record["x"].tobytes()
