"""Time records in text tables. The first lines complete the layout, and the rest is read in pieces."""

import itertools
import re
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ...units import seconds_in
from ..contents import BadFile, Contents, Heading, Layout, brief, quoted
from ..tables import numbers
from ..tables.blocks import Block, heading_of, not_found, report_unread
from ..tables.guess_rows import guess_largest, guess_runs
from ..tables.headings import heads_a_response, hertz_unit, name_and_unit, read_heading
from ..tables.meaning import describe_reading
from ..tables.roles import described
from ..tables.runs import SUMMARY, Run, comment_mark, row_cells, split
from ..text import read_blocks
from ..times import STAMP, stamps_as_numbers, stated_time, unclear_stamp
from .recording import DAY, PIECE_BYTES, RESPONSES, Piece, Recording, heads_a_time, is_time, rises, time_unit

_HEAD_LINES = 1000  # more than twice any title
_GAP_WORD = re.compile(r"(?i)(?<![\w/])(?:nan|#?n/a|na|null)(?![\w/])")
_DATE_AND_TIME = re.compile(r"(?i)\b(?:date|datum) +(?=time\b|zeit\b)")  # two words, and one stamp
_MOST_DAMAGED = 0.01  # of the lines. More are no accident, but another layout.
_COUNTER = re.compile(
    r"(?i)(i|n|no|nr|id|idx|index|count(er)?|record|row|scan|sample)?[\W_]*(no|nr|number|index)?\W*(\(.*\))?"
)
_STAMP_UNIT = 1e-9
_NUMERAL = tuple("0123456789+-.")


def read_table(path: Path, given: Layout, contents: Contents) -> list[Recording]:
    layout = replace(given.tables[0] if given.tables else given)
    blocks = read_blocks(path, layout.encoding, PIECE_BYTES, contents.doubts)
    if not (block := next(blocks, [])):
        raise BadFile("is empty, or has only one line")
    contents.layouts.append(layout)
    head, names = _first_rows(block[:_HEAD_LINES], layout, contents)
    title, body = block[: head.lines[0] - 1], block[head.lines[0] - 1 :]
    stamped = _stamp_column(body[0], head, layout)
    is_split = len(row_cells(body[0], layout)) > len(head.rows[0])
    if stamped is not None and is_split and len(names) > head.width:
        del names[stamped]  # the date's: with the time beside it, it has become one stamp
    _guess_columns(head, names, stamped, layout)
    columns, clock, unit = layout.columns, layout.axis, _STAMP_UNIT
    used = [i for i, one in enumerate(columns) if one.role == "value"]
    if clock is not None and clock != stamped:
        time = columns[clock]
        unit = seconds_in(time.unit) or time_unit(time.text, _parse(head, clock, layout), contents)
    first = None if stamped is None else float(head.rows[0][stamped]) * _STAMP_UNIT

    def pieces() -> Iterator[Piece]:
        for rows in _rows(itertools.chain([body], blocks), head, stamped is not None, layout, contents):
            times = None if clock is None else _parse(rows, clock, layout) * unit
            if times is not None and clock == stamped and first is not None and first < DAY:
                times[times < first] += DAY  # times of day, past midnight
            yield Piece(np.stack([_parse(rows, i, layout) for i in used], axis=1), times, rows.lines)

    date, remark = stated_time(title, layout.dates)
    left = [c for i, c in enumerate(columns) if c.role == "skip" and i != stamped and any(head.column(i))]
    said = f"as channels: {brief([columns[i].text for i in used], 9)}"
    said = said if clock is None else f"{columns[clock].text} as the time; {said}"
    commas = "; decimal commas" if layout.decimal == "comma" else ""
    contents.readings.append(describe_reading([said], left) + commas + remark)
    units = {columns[i].unit for i in used}
    shared = units.pop() if len(units) == 1 else ""
    return [Recording([columns[i].name for i in used], pieces(), None, date.get("time"), first, shared)]


def _is_heading(names: list[str]) -> bool:
    has_time = any(map(heads_a_time, names)) and not any(map(numbers.is_number, names))
    return has_time or heads_a_response(names)


def _first_rows(lines: list[str], layout: Layout, contents: Contents) -> tuple[Run, list[str]]:
    """The sound ones, and the names of their columns. Stamps and gaps become numbers, to look like rows."""
    shown = stamps_as_numbers(lines, layout.dates or "dmy")
    shown = [_GAP_WORD.sub("0", _DATE_AND_TIME.sub("", line)) for line in shown]
    runs = guess_runs(shown, layout)
    if headed := [run for run in runs if len(run.rows) > 1 and heads_a_time(run.rows[0][0])]:
        layout.skip = headed[-1].lines[0]  # with numbers for names, as in time,1,2
        runs = guess_runs(shown, layout)
    found = guess_largest(runs, layout, _is_heading)
    at = next((at for at, run in enumerate(runs) if heading_of(run, found) is not None), None)
    if at is None:
        raise not_found(found)
    head = runs[at]
    if found.separator == "," and head.width == 2 and not found.heading and layout.decimal != "point":
        if layout.decimal:
            layout.separator = ";"
            return _first_rows(lines, layout, contents)
        if all(re.fullmatch(r"[+-]?\d+,\d+", ",".join(row)) for row in head.rows):
            raise BadFile("may have two columns, or one with decimal commas: give --decimal", head.lines[0])
    layout.heading, layout.skip = found.heading, found.skip
    names = Block(head, [], heading_of(head, layout) or [], layout).names(_is_heading)
    # F (N) is a force, and no frequency.
    units = [one.unit for one in map(read_heading, names) if one.role in ("f", "omega")]
    if heads_a_response(names) and not layout.columns and any(not unit or hertz_unit(unit) for unit in units):
        raise BadFile(f"{RESPONSES}, or say what its columns hold with --columns", head.lines[0] - 1)
    report_unread(runs[: at + 1], [head], layout, contents)
    while len(names) > head.width and not names[-1]:
        names.pop()
    # A damaged row is for `_rows` to judge, as a later one would be.
    usual = statistics.mode(map(len, head.rows))
    rows = [one for run in runs[at:] for one in zip(run.lines, run.rows, strict=True) if len(one[1]) == usual]
    return Run(head.above, [line for line, _ in rows], [row for _, row in rows]), names or [""] * head.width


def _stamp_column(line: str, head: Run, layout: Layout) -> int | None:
    if not (stamp := STAMP.search(line)):
        return None
    index = len(split(line[: stamp.start()].rstrip('"') + "0", layout.separator)) - 1
    if not numbers.is_number(head.rows[0][index]):
        raise BadFile(unclear_stamp(split(line, layout.separator)[index]), head.lines[0])
    return index


def _parse(rows: Run, index: int, layout: Layout) -> np.ndarray:
    column = numbers.parse(rows.column(index), rows.lines, layout.decimal, layout.columns[index].text)
    if column.dtype.kind == "c":
        raise BadFile(RESPONSES)
    return column


def _guess_columns(head: Run, names: list[str], stamped: int | None, layout: Layout) -> None:
    """Complete the layout with the time, the channels, and the names and units of those."""
    titles = [quoted(name) if name else f"column {i + 1}" for i, name in enumerate(names)]
    headings = [Heading(title, "", *name_and_unit(name)) for title, name in zip(titles, names, strict=True)]
    stated, columns = bool(layout.columns), described(layout.columns, headings)
    layout.columns = tuple(columns)
    cells = {i: head.column(i) for i in range(len(names))}
    # A sensor that gives nothing at first is still a channel.
    numeric = [i for i, c in cells.items() if any(map(numbers.is_number, c)) or all(map(numbers.is_gap, c))]
    numeric = [i for i, one in enumerate(columns) if one.role in ("x", "value")] or numeric
    deciding = [cells[i] for i in numeric]
    layout.decimal = layout.decimal or numbers.decimal_mark(deciding, head.lines, layout.separator)
    parsed = {i: _parse(head, i, layout) for i in numeric}
    roles = {i: columns[i].role for i in numeric} if stated else _roles(parsed, names, stamped, layout)
    if not (used := [i for i, role in roles.items() if role == "value"]):
        raise BadFile("has no column of values beside the time", head.lines[0])
    # The names go without their units, unless only those tell them apart.
    distinct = len({columns[i].name for i in used}) == len(used)
    for i, one in enumerate(columns):
        columns[i] = replace(one, role=roles.get(i, "skip"), name=one.name if distinct else names[i])
    layout.columns = tuple(columns)


def _roles(
    head: dict[int, np.ndarray], names: list[str], stamped: int | None, layout: Layout
) -> dict[int, str]:
    # Elapsed time is mostly printed with more digits than a date beside it, so it comes first.
    clocks = [i for i, column in head.items() if i != stamped and is_time(names[i], column.copy)]
    clocks += [] if stamped is None else [stamped]
    counters = [i for i, one in head.items() if _COUNTER.fullmatch(names[i]) and (np.diff(one) == 1).all()]
    first = next(iter(head), 0)
    if not clocks and len(head) > 1 and rises(head[first]) and not (layout.rate and first in counters):
        if any(names) and first not in counters:
            cause = f"{quoted(names[first])} rises like a time, but is not headed as one"
            raise BadFile(f"{cause}: give --columns, such as x,value:3 or skip,value:3")
        clocks = [] if any(names) else [first]
    return {i: "value" for i in head if i not in clocks + counters} | dict.fromkeys(clocks[:1], "x")


def _rows(
    blocks: Iterable[list[str]], head: Run, stamped: bool, layout: Layout, contents: Contents
) -> Iterator[Run]:
    """The rows of each block of lines.

    A time shows where a row is missing, so a damaged one is left out. With no time, an empty row is a gap.
    """
    number, width, fewest, clock = head.lines[0], len(layout.columns), len(head.rows[0]), layout.axis
    above, is_comment = {text for _, text in head.above}, comment_mark(layout.comments).match
    empty: list[int] = []
    words: list[str] = []
    damaged: list[str] = []
    for block in blocks:
        rows = Run()
        lines = stamps_as_numbers(block, layout.dates, number) if stamped else block
        for at, line in enumerate(lines, number):
            cells = row_cells(line, layout)
            untimed = clock is not None and (len(cells) <= clock or numbers.is_gap(cells[clock]))
            if len(cells) != width or untimed or not cells[0].startswith(_NUMERAL):
                is_short = len(cells) < fewest
                if not any(cells):
                    if clock is None and (width == 1 or not is_short):
                        empty.append(at)
                    continue
                if line in above or is_comment(line):
                    if line not in above and sum(map(numbers.is_number, cells)) >= max(1, width - 1):
                        words.append(str(at))
                    continue
                if SUMMARY.fullmatch(cells[0]) or (is_short and not any(map(numbers.is_number, cells))):
                    words.append(str(at))
                    continue
                if (misfit := is_short or any(cells[width:])) or untimed:
                    damaged.append(str(at))
                    if clock is not None and len(damaged) <= _MOST_DAMAGED * max(at, _HEAD_LINES):
                        continue
                    cause = f"has {len(cells)} values where other rows have {head.width}"
                    raise BadFile(cause if misfit else "the time is missing", at)
            if empty:
                rows.lines += empty
                rows.rows += [[]] * len(empty)
                empty = []
            rows.lines.append(at)
            rows.rows.append(cells)
        number += len(block)
        if rows.rows:
            yield rows
    if words:
        contents.doubts.append(f"text that is no row is left out, on line {brief(words)}")
    if damaged:
        cause = "a row with no time, or too few or many values,"
        contents.doubts.append(f"{cause} is left out on line {brief(damaged)}")
