"""Follow a layout from runs of rows to tables of cells, and account for the rows that none of them takes."""

import functools
import itertools
import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from ..contents import BadFile, Contents, Heading, Layout, brief, quoted
from ..times import stated_time
from . import numbers
from .captions import IsHeading, fields_in, heading_key, is_heading, names_from, unit_lines
from .headings import heads_a_response, read_heading
from .runs import SUMMARY, Line, Run, comment_mark, filled, is_data, row_cells, uncommented

TRACE = re.compile(r"(?i)\b(tr|trc|trace)( ?(\d+|[a-d]))?\b")  # says where a screen shows it, not what it is
HEADING_REACH = 5  # lines above the numbers


@dataclass
class Block:
    """A run of a table, with all the `text` since the block before, and any `heading` down to the rows."""

    run: Run
    text: list[Line]
    heading: list[Line]
    layout: Layout

    @functools.cached_property
    def fields(self) -> dict[str, str]:
        # A heading has fields only where its layout lets it vary.
        varies = "*" in "".join(self.layout.heading or ())
        return fields_in([line for line in self.text if varies or line not in self.heading[:1]], self.layout)

    @functools.cached_property
    def time(self) -> tuple[dict[str, str], str]:
        return stated_time((text for _, text in self.text), self.layout.dates)

    def names(self, is_wanted: IsHeading = heads_a_response) -> list[str]:
        """Of the columns. Empty if nothing names them."""
        width = self.run.width
        ways = list(names_from(self.heading, width, self.layout)) if self.heading else []
        fixed = [list(self.layout.names[:width])] if len(self.layout.names) >= width else []
        return next(filter(is_wanted, ways), None) or next(iter(fixed + ways), [])


@dataclass
class Table:
    """Columns of cells, with the layout that they are read by, and the doubts that this raises.

    Those of an array are `parsed` from the start, and have no cells.
    """

    layout: Layout
    doubts: list[str]
    headings: list[Heading]
    headed: bool = False
    blocks: list[Block] = field(default_factory=list)
    cells: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    parsed: dict[int, np.ndarray] = field(default_factory=dict)

    def numbers(self, index: int) -> np.ndarray:
        if index not in self.parsed:
            title = self.headings[index].text
            self.parsed[index] = numbers.parse(self.cells[index], self.lines, self.layout.decimal, title)
        return self.parsed[index]

    def by_row(self, entries: list[str | None]) -> list[str]:
        """An entry of each block for each of its rows. None keeps that of the block before."""
        found, last = [], ""
        for block, entry in zip(self.blocks, entries, strict=True):
            found += [last := entry or last] * len(block.run.rows)
        return found


def heading_of(run: Run, layout: Layout) -> list[Line] | None:
    """The lines from the layout's heading down to these rows, if they begin its table."""
    if not run.rows:
        return None
    if not layout.heading:
        return [] if run.lines[0] > (layout.skip or 0) else None
    first, *units = layout.heading
    for at in reversed(range(len(run.above))):
        if is_heading(first, run.above[at][1]):
            below = [text for _, text in run.above[at + 1 :]]
            return run.above[at:] if all(any(is_heading(a, b) for b in below) for a in units) else None
    return None


def find_blocks(runs: list[Run], layouts: list[Layout], contents: Contents) -> list[list[Block]]:
    """The blocks of each layout's table."""
    tables: list[list[Block]] = [[] for _ in layouts]
    table: list[Block] = []  # the one that further rows may belong to
    text: list[Line] = []
    # A file may have thousands of headings, so they are looked up. Those that may be any text go under "".
    by_heading = defaultdict(list)
    for layout, own in zip(layouts, tables, strict=True):
        key = heading_key(layout.heading[0]) if layout.heading else ""
        by_heading["" if "*" in key else key].append((layout, own))
    for run in runs:
        text += run.above
        if table and run.above and not fields_in(run.above[:1], layouts[0]).keys() & table[0].fields:
            _refuse_damaged_rows(run.above[:1], table[-1])
        keys = [*(heading_key(line) for _, line in run.above), ""]
        possible = [one for key in keys for one in by_heading.get(key, ())]
        for layout, own in sorted(possible, key=lambda one: -len(one[0].heading or ())):
            if (heading := heading_of(run, layout)) is not None and (heading or not own):
                table = own
                table.append(Block(run, text, heading, layout))
                _refuse_damaged_rows((heading[1:] if heading else run.above)[-HEADING_REACH:], table[-1])
                break
        else:
            if not table or not _continues(table, run):
                table = []
                continue
            table.append(Block(run, text, [], table[0].layout))
        text = []
    if missing := [layout for layout, own in zip(layouts, tables, strict=True) if not own]:
        raise not_found(missing[0])
    report_unread(runs, [block.run for own in tables for block in own], layouts[0], contents)
    return tables


def not_found(layout: Layout) -> BadFile:
    heading = " and ".join(map(quoted, layout.heading or ()))
    return BadFile(f"has no rows of numbers under the layout's heading {heading}")


def _continues(table: list[Block], run: Run) -> bool:
    """Whether more rows belong to the table before them. Unexplained text amid its rows is an error."""
    layout = table[0].layout
    stray = [line for line in run.above if not comment_mark(layout.comments).match(line[1])]
    if run.width != table[0].run.width:
        # Empty cells at the end, or a damaged row, which `join` names.
        is_alike = run.rows and (len(run.rows) == 1 or len(run.rows[0]) == len(table[0].run.rows[0]))
        return bool(is_alike) and not stray
    _refuse_damaged_rows(stray, table[-1])
    if "text" in layout.sweeps:
        return True
    known, title = {*table[0].fields, *(layout.fields or ())}, {text for _, text in table[0].text}
    for number, text in stray:
        if text not in title and not fields_in([(number, text)], layout).keys() & known:
            cure = "a layout can list it in comments, start sweeps after text, or give it a [[table]]"
            raise BadFile(f"{quoted(text.strip())} stands amid the rows of numbers: {cure}", number)
    return True


def _refuse_damaged_rows(text: list[Line], block: Block) -> None:
    """A line beside the rows that starts as they do, or has their shape and a number, is one of them."""
    layout = block.layout
    for number, line in text:
        cells = row_cells(line, layout) or [""]
        numeric = [numbers.is_number(cell) for cell in cells]
        meant = number <= (layout.skip or 0) or comment_mark(layout.comments).match(line)
        if meant or all(numeric) or SUMMARY.fullmatch(cells[0]):
            continue
        shaped = filled(cells) == block.run.width
        if layout.separator == " ":  # where a sentence with a number in it looks much the same
            is_row = numeric[0] and (shaped or all(cell[:1] in "+-.0123456789" for cell in cells))
        else:
            is_row = numeric[0] or (shaped and any(numeric))
        if is_row:
            raise BadFile(f"{quoted(cells[numeric.index(False)])} is not a number", number)


def report_unread(runs: list[Run], read: list[Run], layout: Layout, contents: Contents) -> None:
    """Say which rows of numbers are left out. Only those of another shape above the table raise no doubt."""
    taken, widths = set(map(id, read)), {run.width for run in read}
    first, doubted, others = min(run.lines[0] for run in read), set(), False
    for run in runs:
        bare = ((at, uncommented(line, layout)) for at, line in run.above)
        rows = [(at, cells) for at, line in bare if is_data(line, cells := row_cells(line, layout))]
        rows += [] if id(run) in taken else zip(run.lines, run.rows, strict=True)
        for at, cells in rows:
            numeric = sum(map(numbers.is_number, cells)) > max(1, filled(cells) / 2)
            is_alike = filled(cells) in widths and (numeric or layout.separator != " ")
            if is_alike or (numeric and at > first):
                doubted.add(at)
            others |= numeric and at not in doubted
    if doubted:
        starts = sorted(at for at in doubted if at - 1 not in doubted)
        ends = sorted(at for at in doubted if at + 1 not in doubted)
        spans = [str(a) if a == b else f"{a} to {b}" for a, b in zip(starts, ends, strict=True)]
        contents.doubts.append(f"the numbers on line{'s' * (len(doubted) > 1)} {brief(spans)} are left out")
    if others:
        contents.readings.append("other numbers, above the table, are not used")


def join(blocks: list[Block], doubts: list[str]) -> Table:
    """The blocks of one table, below or beside each other."""
    layout, names = blocks[0].layout, blocks[0].names()
    width = blocks[0].run.width
    if blocks[0].heading and not names and not layout.columns:
        cause = f"the heading does not have {width} columns, as the rows do: correct it, or give --columns"
        raise BadFile(cause, blocks[0].heading[0][0])
    units = [list(unit_lines(block.heading[1:], width, layout).values()) for block in blocks]
    for block, own in zip(blocks, units, strict=True):
        if block.heading and own != units[0]:
            cause = "has other units here than in its first table: give each a [[table]]"
            raise BadFile(cause, block.heading[0][0])
        _drop_summaries(block.run, doubts)
    _check_widths(_as_one(blocks), max(width, filled(names)), layout)
    if layout.beside > 1:
        blocks = [_beside(blocks[at : at + layout.beside]) for at in range(0, len(blocks), layout.beside)]
        names, width = [name for name in names for _ in range(layout.beside)], width * layout.beside
    fresh = [b for a, b in itertools.pairwise(blocks) if not _repeats(a, b)]
    if len(fresh) < len(blocks) - 1:
        doubts.append("a table that repeats the one above it, number for number, is read once")
    blocks = [blocks[0], *fresh]
    headings = [replace(read_heading(name), text=quoted(name)) for name in names]
    headings = headings or [Heading(f"column {i + 1}") for i in range(width)]
    rows = _as_one(blocks)
    cells = [rows.column(i) for i in range(len(headings))]
    return Table(layout, doubts, headings, bool(names), blocks, cells, rows.lines)


def _as_one(blocks: list[Block]) -> Run:
    runs = [block.run for block in blocks]
    return Run([], [at for run in runs for at in run.lines], [row for run in runs for row in run.rows])


def _beside(blocks: list[Block]) -> Block:
    """The first columns of all the blocks, then their second ones, and so on."""
    first = blocks[0]
    if len(blocks) < first.layout.beside or len({len(block.run.rows) for block in blocks}) > 1:
        cause = (
            f"needs {first.layout.beside} tables of one length, to go side by side: one is missing or differs"
        )
        raise BadFile(cause, first.run.lines[0])
    columns = [block.run.column(i) for i in range(first.run.width) for block in blocks]
    run = Run([], first.run.lines, [list(row) for row in zip(*columns, strict=True)])
    return Block(run, first.text, first.heading, first.layout)


def _repeats(before: Block, block: Block) -> bool:
    """The same rows under the heading again, and nothing above them that speaks of another measurement."""
    if not block.heading or block.run.rows != before.run.rows or block.time[0] not in ({}, before.time[0]):
        return False
    return all(before.fields.get(name) == text or TRACE.match(name) for name, text in block.fields.items())


def _drop_summaries(run: Run, doubts: list[str]) -> None:
    def title(row: list[str]) -> str:
        return next((cell for cell in row if SUMMARY.fullmatch(cell)), "")

    # A word that several rows share is a label.
    while len(run.rows) > 1 and title(run.rows[-1]) not in ("", title(run.rows[-2])):
        doubts.append(f"the row {quoted(title(run.rows.pop()))} is left out")
        run.lines.pop()


def _check_widths(run: Run, most: int, layout: Layout) -> None:
    usual = Counter(map(len, run.rows)).most_common(1)[0][0]
    for line, row in zip(run.lines, run.rows, strict=True):
        too_wide = len(row) > most and filled(row) > most
        if too_wide and len(row) == usual and not numbers.is_number(row[most]):
            continue  # a spreadsheet's note beside the table
        if too_wide or len(row) < min(usual, run.width):
            hint = "; a decimal comma needs quotes here" if too_wide and layout.separator == "," else ""
            values = f"{filled(row)} value{'s' * (filled(row) != 1)}"
            raise BadFile(f"has {values} where other rows have {run.width}{hint}", line)
