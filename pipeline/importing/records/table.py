"""Time records in text tables. The first lines give the layout, and the rest is read in pieces."""

import itertools
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from ..contents import BadFile, Contents, Hints, brief, quoted
from ..readers import layout, numbers
from ..readers.headings import hertz_unit, name_and_unit
from ..readers.layout import Table
from ..readers.text import read_blocks
from ..readers.times import STAMP, stamps_as_numbers, stated_time, unclear_stamp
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


def read_table(path: Path, hints: Hints, contents: Contents) -> list[Recording]:
    blocks = read_blocks(path, hints.encoding, PIECE_BYTES, contents.doubts)
    if not (block := next(blocks, [])):
        raise BadFile("is empty, or has only one line")
    table = _layout(block[:_HEAD_LINES], hints, contents)
    start = table.lines[0]
    names = layout.column_names(table, heads_a_time) or [""] * table.width
    while len(names) > table.width and not names[-1]:
        names.pop()
    stamped = _stamp_column(block[start - 1], table)
    is_split = len(layout.row_cells(block[start - 1], table.separator)) > len(table.rows[0])
    if stamped is not None and is_split and len(names) > table.width:
        del names[stamped]  # the date's: with the time beside it, it has become one stamp
    cells = [table.column(i) for i in range(len(names))]
    roles = dict(enumerate(hints.columns))
    if len(roles) > len(names):
        raise BadFile(f"has {len(names)} columns, and --columns describes {len(roles)}", start)
    numeric = [i for i, role in roles.items() if role != "skip"] or [
        i for i, column in enumerate(cells) if _is_numeric(column)
    ]
    mark = numbers.MARKS.get(hints.decimal or "") or numbers.decimal_mark(
        [cells[i] for i in numeric], table.lines, table.separator
    )
    titles = [quoted(name) if name else f"column {i + 1}" for i, name in enumerate(names)]

    def parse(rows: Table, index: int) -> np.ndarray:
        column = numbers.parse(rows.column(index), rows.lines, mark, titles[index])
        if column.dtype.kind == "c":
            raise BadFile(RESPONSES)
        return column

    head = {i: parse(table, i) for i in numeric}
    clock, used = _roles(head, names, stamped, hints)
    if not used:
        raise BadFile("has no column of values beside the time", start)
    unit = _STAMP_UNIT
    if clock is not None and clock != stamped:
        unit = time_unit(titles[clock], head[clock], contents)
    first = None if stamped is None else float(cells[stamped][0]) * _STAMP_UNIT

    def pieces() -> Iterator[Piece]:
        body = itertools.chain([block[start - 1 :]], blocks)
        for rows in _rows(body, table, len(names), stamped is not None, clock, hints, contents):
            times = None if clock is None else parse(rows, clock) * unit
            if times is not None and clock == stamped and first is not None and first < DAY:
                times[times < first] += DAY  # times of day, past midnight
            yield Piece(np.stack([parse(rows, i) for i in used], axis=1), times, rows.lines)

    date, remark = stated_time(block[: start - 1], hints.dates)
    left = [titles[i] for i, column in enumerate(cells) if i not in (*used, clock, stamped) and any(column)]
    contents.readings.append(
        ("" if clock is None else f"{titles[clock]} as the time; ")
        + f"as channels: {brief([titles[i] for i in used], 9)}"
        + f"; not used: {brief(left, 6)}" * bool(left)
        + "; decimal commas" * (mark == ",")
        + remark
    )
    channels, units = _names_and_unit([names[i] for i in used])
    return [Recording(channels, pieces(), date=date.get("time"), stamp=first, units=units)]


def _layout(lines: list[str], hints: Hints, contents: Contents) -> Table:
    """The finder of tables knows rows by their numbers, so it is shown stamps and gaps as numbers."""
    shown = stamps_as_numbers(lines, hints.dates or "dmy")
    shown = [_GAP_WORD.sub("0", _DATE_AND_TIME.sub("", line)) for line in shown]
    table = _find_table(list(shown), hints, contents)
    units = [one.unit for one in table.headings or () if one.role in ("f", "omega")]  # but F (N) is a force
    if table.understood and not hints.columns and any(not unit or hertz_unit(unit) for unit in units):
        raise BadFile(f"{RESPONSES}, or say what its columns hold with --columns", table.heading_line)
    if sum(bool(line.strip(' \t\f,;"')) for line in shown[: table.lines[0] - 1]) > len(table.preamble):
        contents.doubts.append(f"the numbers above line {table.lines[0]} are left out")
    if len(table.rows) > 1 and heads_a_time(table.rows[0][0]):  # with numbers for names, as in time,1,2
        table.above.append((table.lines[0], shown[table.lines[0] - 1]))
        del table.lines[0], table.rows[0]
    if table.separator == "," and table.width == 2 and not table.headings and hints.decimal != "point":
        if hints.decimal:
            return layout.find_tables(shown, [], bool(hints.columns), ";")[0]
        if all(re.fullmatch(r"[+-]?\d+,\d+", ",".join(row)) for row in table.rows):
            raise BadFile("may have two columns, or one with decimal commas: give --decimal", table.lines[0])
    return table


def _find_table(lines: list[str], hints: Hints, contents: Contents) -> Table:
    """A fault below a row is hidden from the finder, so that `_rows` judges it as it does a later one."""
    while True:
        try:
            return layout.find_tables(lines, contents.doubts, bool(hints.columns))[0]
        except BadFile as error:
            at = (error.line or 0) - 1
            if at < 1 or not (lines[at] and lines[at - 1].lstrip(' "').startswith(_NUMERAL)):
                raise
            lines[at] = ""


def _stamp_column(line: str, table: Table) -> int | None:
    if not (stamp := STAMP.search(line)):
        return None
    index = len(layout.split(line[: stamp.start()].rstrip('"') + "0", table.separator)) - 1
    if not numbers.is_number(table.rows[0][index]):
        raise BadFile(unclear_stamp(layout.split(line, table.separator)[index]), table.lines[0])
    return index


def _is_numeric(cells: list[str]) -> bool:
    """A sensor that gives nothing at first is still a channel."""
    return any(map(numbers.is_number, cells)) or all(map(numbers.is_gap, cells))


def _roles(
    head: dict[int, np.ndarray], names: list[str], stamped: int | None, hints: Hints
) -> tuple[int | None, list[int]]:
    """The column of the time, and those of the channels."""
    if hints.columns:
        clock = hints.columns.index("x") if "x" in hints.columns else None
        return clock, [i for i in head if i != clock]
    # Elapsed time is mostly printed with more digits than a date beside it, so it comes first.
    clocks = [i for i, column in head.items() if i != stamped and is_time(names[i], column.copy)]
    clocks += [] if stamped is None else [stamped]
    counters = [i for i, one in head.items() if _COUNTER.fullmatch(names[i]) and (np.diff(one) == 1).all()]
    first = next(iter(head), 0)
    if not clocks and len(head) > 1 and rises(head[first]) and not (hints.rate and first in counters):
        if any(names) and first not in counters:
            raise BadFile(
                f"{quoted(names[first])} rises like a time, but is not headed as one: "
                "say what the columns hold with --columns, such as x,value:3 or skip,value:3"
            )
        clocks = [] if any(names) else [first]
    return (clocks[0] if clocks else None), [i for i in head if i not in clocks + counters]


def _names_and_unit(headings: list[str]) -> tuple[list[str], str]:
    """The names without their units, unless only those tell them apart; and the unit that all have."""
    parts = [
        name_and_unit(text).removesuffix(")").partition(" (") if text else ("", "", "") for text in headings
    ]
    names, units = [part[0] for part in parts], {part[2] for part in parts}
    return names if len(set(names)) == len(names) else headings, units.pop() if len(units) == 1 else ""


def _rows(
    blocks: Iterable[list[str]],
    table: Table,
    width: int,
    stamped: bool,
    clock: int | None,
    hints: Hints,
    contents: Contents,
) -> Iterator[Table]:
    """The rows of each block of lines.

    A time shows where a row is missing, so a damaged one is left out. With no time, an empty row is a gap.
    """
    separator, number, fewest = table.separator, table.lines[0], min(map(len, table.rows))
    above = {text for _, text in table.above}
    empty: list[int] = []
    words: list[str] = []
    damaged: list[str] = []
    for block in blocks:
        rows = Table(separator, [])
        lines = stamps_as_numbers(block, hints.dates, number) if stamped else block
        for at, line in enumerate(lines, number):
            cells = layout.row_cells(line, separator)
            untimed = clock is not None and (len(cells) <= clock or numbers.is_gap(cells[clock]))
            if len(cells) != width or untimed or not cells[0].startswith(_NUMERAL):
                if not any(cells):
                    empty += [at] * (clock is None and len(cells) >= fewest * (width > 1))
                    continue
                if line in above or layout.is_comment(line):
                    continue
                if layout.is_summary(cells) or len(cells) < fewest and not any(map(numbers.is_number, cells)):
                    words.append(str(at))
                    continue
                if (misfit := len(cells) < fewest or any(cells[width:])) or untimed:
                    damaged.append(str(at))
                    if clock is not None and len(damaged) <= _MOST_DAMAGED * max(at, _HEAD_LINES):
                        continue
                    cause = f"has {len(cells)} values where other rows have {table.width}"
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
        contents.doubts.append(
            f"a row with no time, or too few or many values, is left out on line {brief(damaged)}"
        )
