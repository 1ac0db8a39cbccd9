"""Tables: guess what a layout leaves open, and follow it."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from ..contents import BadFile, Columns, Contents, Grid, Heading, Layout, quoted
from ..text import decode, read_bytes
from . import numbers
from .blocks import Block, Table, find_blocks, heading_of, join
from .columns import read_columns, read_rows
from .guess_columns import guess_columns
from .guess_rows import guess_runs, guess_tables
from .headings import heads_a_response, read_heading
from .layouts import VALUE_ROLES, unpaired, with_instrument
from .runs import Run


def read_table(path: Path, given: Layout) -> Contents:
    contents, layouts = Contents(), given.tables or (given,)
    lines, encoding = decode(data := read_bytes(path), layouts[0].encoding)
    if encoding == "cp1252" and not data.isascii() and decode(data)[1] == "utf-8":
        contents.doubts.append("the text is read as cp1252, as stated, but seems to be UTF-8")
    if lines[0].startswith("Title:") and any(line.startswith("Plotname:") for line in lines[:4]):
        raise BadFile("is a SPICE raw file: export the traces as text")
    stated = [with_instrument(replace(one, encoding=encoding), path, lines) for one in layouts]
    read_tables(*find_tables(lines, stated), contents)
    labels = (text for response in contents.responses for text in response.labels.values())
    assumed = not layouts[0].encoding and encoding in ("cp1252", None)
    if assumed and not "".join([*contents.readings, *labels]).isascii():
        contents.doubts.append("text that is not UTF-8 is taken as Windows-1252: --encoding says otherwise")
    return contents


def find_tables(lines: list[str], stated: list[Layout]) -> tuple[list[Run], list[Layout]]:
    """The tables of one text share the keys that say how it is cut."""
    with guessing([cut := replace(stated[0])]):
        if absent := [text for text in cut.contains if not any(text in line for line in lines)]:
            raise BadFile(f"does not contain {quoted(absent[0])}, as the layout requires")
        runs = guess_runs(lines, cut)
    shared = {key: getattr(cut, key) for key in ("separator", "comments", "skip", "across")}
    return runs, [own for one in stated for own in guess_tables(runs, replace(one, **shared))]


def has_a_response(runs: list[Run], layouts: list[Layout]) -> bool:
    blocks = (Block(run, [], heading_of(run, layout) or [], layout) for run in runs for layout in layouts)
    return any(heads_a_response(block.names()) for block in blocks)


def read_tables(runs: list[Run], layouts: list[Layout], contents: Contents) -> None:
    with guessing(layouts):
        for blocks in find_blocks(runs, layouts, contents):
            first = blocks[0]
            try:
                read_one(join(blocks, contents.doubts), contents)
            except BadFile as error:
                error.line = error.line or (first.heading[0][0] if first.heading else first.run.lines[0])
                raise
            commas = "; decimal commas" if first.layout.decimal == "comma" else ""
            contents.readings[-1] += commas + first.time[1]
            contents.layouts.append(first.layout)


def read_one(table: Table, contents: Contents) -> None:
    try:
        guess_columns(table)
    except BadFile:
        table.layout.columns = table.layout.columns or _to_correct(tuple(table.headings))
        raise
    contents.readings.append((read_rows if table.layout.grid else read_columns)(table, contents))


def _to_correct(headings: Columns) -> Columns:
    """The roles by the headings. Beside a whole pair, one that lacks its partner is most likely not meant."""
    lone = {role for left, right in unpaired(headings) for role in left + right}
    if not any(one.role in VALUE_ROLES and one.role not in lone for one in headings):
        return headings
    return tuple(Heading(one.text) if one.role in lone else one for one in headings)


@contextlib.contextmanager
def guessing(layouts: list[Layout]) -> Iterator[None]:
    """A refusal takes the layouts along, so that they can be shown as far as they got."""
    try:
        yield
    except BadFile as error:
        error.layouts = layouts
        raise


def read_grid(path: Path, given: Layout) -> Grid:
    """Points in one column or one row."""
    runs, layouts = find_tables(decode(read_bytes(path), given.encoding)[0], [Layout()])
    table = join(find_blocks(runs, layouts, Contents())[0], [])
    run = table.blocks[0].run
    if run.width > 1 and len(table.lines) > 1:
        raise BadFile("must hold one column or one row of points, with decimal points", table.lines[0])
    cells, lines = [cell for column in table.cells[: run.width] for cell in column], table.lines * run.width
    decimal = given.decimal or numbers.decimal_mark([cells], lines, table.layout.separator)
    heading = read_heading(run.above[-1][1].strip("#% ") if run.above else path.stem)
    return Grid(path, numbers.parse(cells, lines, decimal, "the points"), heading.unit or None)
