"""Guess the first part of a layout: the separator, the comments, and the heading of each table."""

import re
from dataclasses import replace

from ..contents import BadFile, Layout, NotData
from .blocks import HEADING_REACH
from .captions import SETTING, IsHeading, all_cuts, as_heading, fitting_cuts, names_from, unit_lines
from .headings import heads_a_response, read_heading
from .numbers import is_gap, is_number
from .runs import Line, Run, comment_mark, filled, find_runs, is_data, join_quoted, row_cells, split, turned

_SEPARATORS = "\t;,| "
_MARKS = ("#", "!", "%", "*", "//")
_LONGEST_HEADING = 200_000  # characters, for some thousands of responses side by side
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 12, 4000  # enough to tell the separator, however large the file
_GOLDEN = (5**0.5 - 1) / 2
_SPACE_WEIGHT = 0.7  # spaces also pad cells, so another separator wins if it finds nearly as much
_NAMES_WITHIN = 8  # columns from the left, in a table that runs across


def guess_runs(lines: list[str], layout: Layout) -> list[Run]:
    """Complete what the layout says of lines and cells, and cut the text by it."""
    if not any(map(str.strip, lines)):
        raise BadFile("is empty")
    lines = join_quoted(lines)
    layout.separator = layout.separator or _separator(lines, layout)
    if layout.comments is None:
        layout.comments = _comments(lines, layout.separator)
    if layout.skip is None:
        layout.skip = int(_numbers_the_columns(split(lines[0], layout.separator)))
    runs = find_runs(lines, layout)
    if len(runs) == 1:
        raise NotData("has no rows of numbers" + (f" below line {layout.skip}" if layout.skip else ""))
    if layout.across is None and not layout.records:
        layout.across = next(filter(None, (_across(run, layout) for run in runs)), None)
    return [own for run in runs for own in turned(run, layout)]


def _separator(lines: list[str], layout: Layout) -> str:
    """The one that makes the most of the text into numbers."""
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        return declared[1]
    body = [line for line in lines[layout.skip or 0 :] if line.strip()] or lines
    plain = [line for line in body if not comment_mark(_MARKS).match(line)]
    body = plain if len(plain) > 1 else body  # every row may have a label such as #1
    # At even steps, the sample of joined exports could hit only their headings.
    sample = [body[int(len(body) * (k * _GOLDEN % 1))][:_SAMPLED_CHARACTERS] for k in range(_SAMPLED_LINES)]

    def score(separator: str) -> float:
        cut = replace(layout, separator=separator)
        rows = (row_cells(line, cut) for line in sample if separator == " " or separator in line)
        numeric = (list(filter(is_number, cells)) for cells in rows)
        digits = sum(map(str.isdigit, "".join("".join(cells) for cells in numeric if len(cells) > 1)))
        return digits * (_SPACE_WEIGHT if separator == " " else 1)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    return max(scores, key=lambda separator: scores[separator]) if any(scores.values()) else " "


def _comments(lines: list[str], separator: str) -> tuple[str, ...]:
    """Where rows begin with a label such as #1, that mark starts a comment only before a space."""
    is_marked = comment_mark(_MARKS).match

    def rows(marked: bool) -> dict[int, list[str]]:
        cut = {at: split(line, separator) for at, line in enumerate(lines) if bool(is_marked(line)) == marked}
        return {at: cells for at, cells in cut.items() if len(cells) > 2 and is_data(lines[at], cells)}

    marked = rows(True)
    plain = list(rows(False).values()) if marked else []
    widths, firsts = {len(cells) for cells in plain}, {cells[0] for cells in plain}
    numeric = sum(is_number(cells[0]) for cells in plain) > len(plain) / 2
    labels = []
    for at, (start, *others) in marked.items():
        # A row that is commented out goes on as the others begin: with one of their labels, or a number.
        rest, repeats = start.lstrip("".join(_MARKS)), marked.get(at + 1, [""])[0] == start
        fits = 1 + len(others) in widths or not plain
        if fits and rest[:1].strip() and rest not in firsts and (repeats or not numeric):
            labels.append(start)
    return tuple(f"{mark} " if any(one.startswith(mark) for one in labels) else mark for mark in _MARKS)


def _numbers_the_columns(cells: list[str]) -> bool:
    """pandas heads a table that has no names with 0, 1, 2 ..."""
    names = cells[1:] if cells[:1] == [""] else cells
    return len(names) > 2 and all(name == str(i) for i, name in enumerate(names))


def _across(run: Run, layout: Layout) -> int | None:
    """A table may have its headings down a column, and a sample in each of those to its right."""
    for at in range(min(run.width, _NAMES_WITHIN)):
        names = {row[at] for row in run.rows[: run.width] if at < len(row)}
        if len(names) < run.width and heads_a_response(list(names)):
            return None if _heading(run, layout, heads_a_response) else at + 1
    return None


def guess_tables(runs: list[Run], layout: Layout) -> list[Layout]:
    """A layout for each table whose heading names a response, or else for the largest."""
    found = (_heading(run, layout, heads_a_response) for run in runs[:-1] if layout.heading is None)
    layouts = [replace(layout, heading=heading) for heading in dict.fromkeys(found) if heading]
    return layouts or [guess_largest(runs, layout, heads_a_response)]


def guess_largest(runs: list[Run], layout: Layout, is_wanted: IsHeading) -> Layout:
    if layout.heading is not None:
        return layout
    at = max(range(len(runs)), key=lambda at: len(runs[at].rows))
    # Text amid the rows is for the reader to judge, so the table begins above it.
    while at and runs[at - 1].width == runs[at].width and not _heading(runs[at], layout, is_wanted):
        if len(runs[at - 1].rows) == 1 < len(runs[at].above):
            break  # one line of a title
        at -= 1
    heading = _heading(runs[at], layout, is_wanted) or _unknown_heading(runs[at], layout)
    if at and not heading:
        return replace(layout, heading=(), skip=runs[at].lines[0] - 1)
    return replace(layout, heading=heading or None)  # the next file may have one


def _near(run: Run) -> list[Line]:
    return [line for line in run.above[-HEADING_REACH:] if len(line[1]) <= _LONGEST_HEADING]


def _heading(run: Run, layout: Layout, is_wanted: IsHeading) -> tuple[str, ...]:
    """The nearest line whose names are wanted, with the lines of units below it."""
    near = _near(run)
    for at in reversed(range(len(near))):
        if not (names := next(filter(is_wanted, names_from(near[at:], run.width, layout)), None)):
            continue
        # A row of units, such as Hz, dB, deg, names a response too, but belongs to the line above.
        is_unit = at and names[0].strip("()[]") == read_heading(names[0]).unit
        if is_unit and any(map(is_wanted, fitting_cuts(near[at - 1][1], run.width, layout))):
            continue
        text = near[at][1]
        for cell in dict.fromkeys(cell for cut in all_cuts(text, layout.separator) for cell in cut):
            if (setting := SETTING.fullmatch(cell)) and not any(cell in name for name in names):
                text = text.replace(cell, setting[1] + "*")
        return tuple(map(as_heading, [text, *unit_lines(near[at + 1 :], run.width, layout)]))
    return ()


def _unknown_heading(run: Run, layout: Layout) -> tuple[str, ...]:
    """One that names a response in the wrong number of columns, or else a last line with a word for each."""
    is_comment, near = comment_mark(layout.comments).match, [text for _, text in _near(run)]
    for text in [text for text in reversed(near) if not is_comment(text)]:
        for cells in all_cuts(text, layout.separator):
            # Prose mentions frequency too, but among many other words.
            roles = sum(bool(read_heading(cell).role) for cell in cells)
            if heads_a_response(cells) and roles > max(2, filled(cells) / 2):
                return (as_heading(text),)
    cells = next(fitting_cuts(near[-1], run.width, layout), []) if near else []
    if all(is_number(cell) or is_gap(cell) for cell in cells[: run.width]):
        return ()
    separated = layout.separator != " " and str(layout.separator) in near[-1]
    worded = separated or not is_comment(near[-1]) or any(read_heading(cell).role for cell in cells)
    return (as_heading(near[-1]),) if worded else ()
