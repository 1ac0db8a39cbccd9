"""CSV and other text tables."""

import functools
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import limits
from ..contents import BadFile, Contents, Grid, Hints, Response, brief, quoted
from . import meaning, numbers, roles
from .headings import Heading, base_unit, read_heading
from .layout import Table, find_tables
from .long_table import Column, filled_down, label_texts, separate
from .meaning import POINT_ROLES, Curve, Fetch
from .text import decode, read_bytes
from .times import stated_time

# Loudspeaker programs' formats, which need no heading.
_FIXED_HEADINGS = {
    ".frd": ("f (Hz)", "level (dB)", "phase (deg)"),
    ".zma": ("f (Hz)", "Z (ohm)", "phase (deg)"),
}


class Text(NamedTuple):
    """What a table has that an array of numbers has not."""

    table: Table
    columns: list[list[str]]
    mark: str


def read_table(path: Path, hints: Hints) -> Contents:
    lines, assumed = decode(read_bytes(path), hints.encoding)
    if lines[0].startswith("Title:") and any(line.startswith("Plotname:") for line in lines[:4]):
        raise BadFile("is a SPICE raw file: export the traces as text")
    doubts: list[str] = []
    tables = find_tables(_without_ltspice(lines), doubts, bool(hints.columns))
    if (
        (fixed := _FIXED_HEADINGS.get(path.suffix.lower()))
        and not tables[0].understood
        and tables[0].width <= 3
    ):
        tables[0].headings = [read_heading(text) for text in fixed[: tables[0].width]]
    contents = read_tables(tables, hints)
    contents.doubts += doubts
    labels = (text for response in contents.responses for text in response.labels.values())
    if assumed and not "".join([*contents.readings, *labels]).isascii():
        contents.doubts.append(
            "the text is not UTF-8 and is taken as Windows-1252: --encoding says otherwise"
        )
    return contents


def read_tables(tables: list[Table], hints: Hints) -> Contents:
    contents = Contents()
    for table in tables:
        first = len(contents.responses)
        try:
            _read_one(table, hints, contents)
        except BadFile as error:
            error.line = error.line or (table.heading_line if table.headings else table.lines[0])
            raise
        time, remark = stated_time((text for _, text in table.preamble), hints.dates)
        contents.readings[-1] += remark
        for response in contents.responses[first:]:
            response.labels = time | response.labels
    return contents


def _without_ltspice(lines: list[str]) -> list[str]:
    """LTspice and QSPICE pack two numbers into each cell. Give each its own column."""
    first = next((line for line in lines[1:4] if line[:1].isdigit()), "")
    if not lines[0].startswith(("Freq.\t", "Frequency\t")) or not re.search(
        r"\t\(.*dB,|e[+-]\d+,-?\d", first
    ):
        return lines
    parts = ("{} (dB)\t{} (deg)" if "dB" in first else "real {}\timag {}").format
    first_line = "\t".join(["Frequency (Hz)", *(parts(name, name) for name in lines[0].split("\t")[1:])])
    return [first_line] + [
        "#"
        if line.startswith("Step")
        else re.sub(r"\((\S+)dB(,[\d.eE+-]+)\D{1,2}\)", r"\1\2", line).replace(",", "\t")
        for line in lines[1:]
    ]


def _read_one(table: Table, hints: Hints, contents: Contents) -> None:
    blank = [Heading(f"column {i + 1}") for i in range(table.width)]
    headings = [replace(one, text=quoted(one.text)) for one in table.headings or ()] or blank
    columns = [table.column(i) for i in range(len(headings))]
    for i, (heading, cells) in enumerate(zip(headings, columns, strict=True)):
        if not heading.role and numbers.is_complex(cells[:3]):
            headings[i] = replace(heading, role="value")
        elif heading.role and numbers.is_words(cells):  # such as a phase A, B or C
            headings[i] = Heading(heading.text)
    numeric = [cells for i, cells in enumerate(columns) if _may_be_used(i, headings[i], table, hints)]
    mark = numbers.MARKS.get(hints.decimal or "") or numbers.decimal_mark(
        numeric, table.lines, table.separator
    )

    @functools.cache
    def fetch(index: int) -> np.ndarray:
        return numbers.parse(columns[index], table.lines, mark, headings[index].text)

    if hints.grid:
        read_rows(headings, fetch, hints, contents, Text(table, columns, mark))
    else:
        read_columns(headings, fetch, hints, contents, Text(table, columns, mark))
    if mark == ",":
        contents.readings[-1] += "; decimal commas"


def _may_be_used(index: int, heading: Heading, table: Table, hints: Hints) -> bool:
    """Only such columns have a say in the decimal mark: a date has points too."""
    if index < len(hints.columns):
        return hints.columns[index] not in ("skip", "name")
    if hints.columns:
        return hints.grid is not None
    return not table.understood or heading.role not in ("", "derived") or base_unit(heading.unit)[0] == "ohm"


def read_columns(
    headings: list[Heading], fetch: Fetch, hints: Hints, contents: Contents, text: Text | None = None
) -> None:
    """Add the responses of a table that has one sample a row."""
    headings, curves = _assign_roles(headings, fetch, hints, contents, bool(text and text.table.headings))
    # Instruments fill the columns of a channel that is not in use with zeros.
    curves = [curve for curve in curves if any(fetch(i).any() for i in curve.columns)] or curves
    axes, coherences = (
        roles.companions(curves, [i for i, one in enumerate(headings) if one.role in wanted], headings, fetch)
        for wanted in (POINT_ROLES, ("coherence",))
    )
    said, found = [], []
    for curve, axis, coherence in zip(curves, axes, coherences, strict=True):
        assert axis is not None
        response, parts = _read_curve(curve, axis, headings, fetch, hints, contents, text)
        if coherence is not None:
            response.coherence = fetch(coherence)
            parts.append(f"{headings[coherence].text} as the coherence")
        said += parts
        found.append(response)
    found = meaning.as_matrices(found)
    if found[0].values.ndim == 3:
        said.append(f"all as one {found[0].values.shape[1]}-port")
    used = {*axes, *coherences, *(i for curve in curves for i in curve.columns)}
    spare = {i: heading for i, heading in enumerate(headings) if i not in used}
    columns = [
        Column(heading, filled_down(text.columns[i]) if i < (axes[0] or 0) else text.columns[i], text.mark)
        for i, heading in spare.items()
        if text
    ]
    labelling: dict[int, Heading] = {}
    for whole in found:
        if len(found) > 1 and whole.part:
            whole.labels = {"channel": whole.part}
        sweeps, own = separate(whole, columns, hints, contents)
        for sweep in sweeps:
            _doubt_the_sign(sweep, contents)
        contents.responses += sweeps
        labelling |= {id(column.heading): column.heading for column in own}
        said += ["one response for each sweep"] * (len(sweeps) > 1)
    left = [heading for heading in spare.values() if id(heading) not in labelling]
    contents.readings.append(meaning.describe_reading(said, left, list(labelling.values())))


def _assign_roles(
    headings: list[Heading], fetch: Fetch, hints: Hints, contents: Contents, headed: bool
) -> tuple[list[Heading], list[Curve]]:
    if headed and not hints.columns:
        return roles.by_heading(headings, fetch)
    named = (
        roles.named_headings(hints.columns, headings)
        if hints.columns
        else roles.by_convention(headings, fetch, contents)
    )
    curves = roles.pair_in_order(named)
    pairs = [(headings[i], named[i]) for curve in curves for i in curve.columns]
    if overruled := [a.text for a, b in pairs if a.role and (a.role, a.negated) != (b.role, b.negated)]:
        contents.doubts.append(f"--columns overrules the heading {brief(overruled)}")
    return named, curves


def _read_curve(
    curve: Curve,
    axis: int,
    headings: list[Heading],
    fetch: Fetch,
    hints: Hints,
    contents: Contents,
    text: Text | None,
) -> tuple[Response, list[str]]:
    """A curve through all the rows, and what each of its columns was taken for."""
    along, parameter = headings[axis], meaning.parameter_of(curve.name)
    if text and along.role != "x" and not (along.unit or hints.units):
        _refuse_units_in_the_title(text.table)
    points, is_spectrum, reading = meaning.read_points(along, fetch(axis), hints, contents)
    values, unit, parts = meaning.read_values(curve, headings, fetch, hints, contents)
    is_complex = values.dtype.kind == "c"
    if is_spectrum and not is_complex:
        raise BadFile(
            f"{headings[curve.first].text} is real, so no frequency response: --columns x,value imports it"
        )
    if is_complex and meaning.is_time(along, hints) and (hints.units or parameter == "Z" or unit == "ohm"):
        raise BadFile(f"has no frequency column, only the time {along.text}: export it with the frequency")
    if not np.isfinite(values).any():
        raise BadFile(f"{' and '.join(headings[i].text for i in curve.columns)} give no values")
    lost = ~np.isfinite(points) & np.isfinite([fetch(i) for i in curve.columns]).any(axis=0)
    if lost.any():
        line = text.table.lines[int(lost.argmax())] if text else None
        raise BadFile(f"a value has no finite number beside it in {along.text}", line)
    unit = "" if is_spectrum and unit == along.unit else unit  # a word under every heading is no unit
    return Response(points, values, is_spectrum, curve.name, parameter, unit), [reading, *parts]


def _refuse_units_in_the_title(table: Table) -> None:
    """Hertz is a fair default only where nothing in the file speaks of another unit."""
    for line, text in table.above:
        if found := re.search(r"(?i)(?<![a-z])([kmgt]hz|rad/s)", text):
            raise BadFile(f"mentions {found[1]}, but no column is headed with its unit: give --units", line)


def _doubt_the_sign(response: Response, contents: Contents) -> None:
    is_impedance = (response.parameter == "Z" or response.units == "ohm") and response.values.ndim == 1
    if is_impedance and response.is_spectrum and meaning.turns_backwards(response.points, response.values):
        contents.doubts.append(
            "the impedance turns anticlockwise, as no causal one does: if the file holds minus the imaginary "
            "part or phase without saying so, give --columns with -im or -deg"
        )


def read_rows(
    headings: list[Heading], fetch: Fetch, hints: Hints, contents: Contents, text: Text | None = None
) -> None:
    """Add the responses of a table that has one a row, on the points of another file."""
    assert hints.grid
    count, words = len(hints.grid.points), hints.columns
    if not words and len(headings) == count:
        words = ("value",) * count
    elif len(words) < count and words and len(headings) == len(words) * count:
        words *= count
    headings = roles.named_headings(words, headings)
    curves = roles.pair_in_order(headings)
    if len(curves) != count:
        raise BadFile(
            f"has {len(headings)} columns for {count} points: describe a row with --columns, "
            f"such as re:{count},im:{count} for two halves or re,im for pairs"
        )
    read = [meaning.read_values(curve, headings, fetch, hints, contents) for curve in curves]
    values = np.stack([one[0] for one in read], axis=1)
    points, is_spectrum, reading = grid_points(hints, values.dtype.kind == "c", contents)
    limits.check(len(values), limits.RESPONSES, "responses")
    names = [
        Column(one, text.columns[i], text.mark)
        for i, one in enumerate(headings)
        if text and one.role == "name"
    ]
    headed = {column: column.cells for column in names if text and text.table.headings}
    labels = label_texts(headed, len(values), hints, contents)
    for row, own in enumerate(labels):
        title = ", ".join(column.cells[row] for column in names) or str(row + 1)
        contents.responses.append(
            Response(points, values[row], is_spectrum, title, units=read[0][1], labels=own)
        )
    contents.readings.append(f"one response a row, on {reading}; at the first point, {', '.join(read[0][2])}")


def grid_points(hints: Hints, complex_values: bool, contents: Contents) -> tuple[np.ndarray, bool, str]:
    """The points of `--points FILE`. They are frequencies if the values are complex."""
    assert hints.grid
    grid = hints.grid
    spectrum = complex_values and grid.points.dtype.kind != "c"
    heading = Heading(grid.path.name, "f" if spectrum else "x", unit=grid.unit or "")
    return meaning.read_points(heading, grid.points, hints if spectrum else Hints(), contents)


def read_grid(path: Path, hints: Hints) -> Grid:
    """Points in one column or one row."""
    lines, _ = decode(read_bytes(path), hints.encoding)
    table = find_tables(lines, [])[0]
    if table.width > 1 and len(table.rows) > 1:
        raise BadFile("must hold one column or one row of points, with decimal points", table.lines[0])
    cells = table.column(0) if table.width == 1 else table.rows[0][: table.width]
    where = table.lines * table.width
    mark = numbers.MARKS.get(hints.decimal or "") or numbers.decimal_mark([cells], where, table.separator)
    heading = read_heading(table.above[-1][1].strip("#% ") if table.above else path.stem)
    return Grid(path, numbers.parse(cells, where, mark, "the points"), heading.unit or None)
