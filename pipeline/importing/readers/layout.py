"""Find the tables in a text: the separator, the runs of numbers, and the headings above them."""

import csv
import re
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from .. import limits
from ..contents import BadFile, NotData, brief, quoted
from .headings import Heading, read_heading
from .numbers import is_gap, is_number
from .times import stated_time

_SEPARATORS = ("\t", ";", ",", "|", None)  # None is any white space
_COMMENT = re.compile(r"""[\s"]*(?:#(?![A-Z/0]+[!?]|N/A)|[!%*]|//)""")  # but not a spreadsheet's #DIV/0!
_REMARK = re.compile(r" #(?!\d|[A-Z/0]+[!?]|N/A).*")  # at the end of a row, but not "cell #2"
_OPEN_CELL = re.compile(r'(?:^|[,;\t])"[^"]*$')
_ROW_LINES = 20
_SUMMARY = re.compile(r"(?i)(grand |sub)?(total|sum|mean|average|avg|median|min|max|std|stdev):?")
_ONLY_NUMBERS = re.compile(r"(?=\D*\d)[\d\s.,;|eE+-]*")
_HEADING_REACH = 5  # lines above the numbers
_LONGEST_HEADING = 200_000  # characters, for some thousands of responses side by side
_LONGEST_PROSE = 2000  # characters of a heading that is not separated as the numbers are
_VALUE_ROLES = {"re", "im", "mag", "gain", "db", "phase"}

Line = tuple[int, str]


@dataclass
class Table:
    """Rows of cells. `headings` is None without a heading, and `understood` if it names a response."""

    separator: str | None
    above: list[Line]
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    headings: list[Heading] | None = None
    heading_line: int = 0
    understood: bool = False
    misfit: bool = False  # the heading has another number of columns than the rows
    width: int = 0
    preamble: list[Line] = field(default_factory=list)  # all the text since the last table that is read

    def column(self, index: int) -> list[str]:
        try:
            return [row[index] for row in self.rows]
        except IndexError:
            return [row[index] if index < len(row) else "" for row in self.rows]


def split(line: str, separator: str | None) -> list[str]:
    if '"' not in line:
        return line.split() if separator is None else list(map(str.strip, line.split(separator)))
    text = line if separator else line.strip().replace("\t", " ")
    try:
        cells = next(csv.reader([text], delimiter=separator or " ", skipinitialspace=True))
    except csv.Error:
        cells = line.split(separator)
    # Spreadsheets keep a number as text by writing ="1.5".
    return [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in cells]


def row_cells(line: str, separator: str | None) -> list[str]:
    return split(_REMARK.sub("", line) if " #" in line else line, separator)


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def is_summary(cells: list[str]) -> bool:
    return bool(_SUMMARY.fullmatch(cells[0]))


def _with_whole_cells(lines: list[str]) -> list[str]:
    """A quoted cell may hold line breaks. Its row moves up, and later lines keep their numbers."""
    lines = list(lines)
    for at, line in enumerate(lines):
        if '"' in line and line.count('"') % 2 and _OPEN_CELL.search(line):
            for end in range(at + 1, min(at + _ROW_LINES, len(lines))):
                line += " " + lines[end]
                if line.count('"') % 2 == 0:
                    lines[at : end + 1] = [line] + [""] * (end - at)
                    break
    return lines


def _filled(cells: list[str]) -> int:
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def _separator(lines: list[str]) -> str | None:
    """The one that makes the most of the text into numbers."""
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].strip(" "), re.IGNORECASE):
        return declared[1]
    body = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    sample = [line[:4000] for line in body[:: max(1, len(body) // 8)]]

    def score(separator: str | None) -> float:
        total = 0
        for line in sample:
            if separator is None or separator in line:
                numbers = [cell for cell in split(line, separator) if is_number(cell)]
                total += sum(map(str.isdigit, "".join(numbers))) if len(numbers) > 1 else 0
        return total * (0.7 if separator is None else 1)

    best = max(_SEPARATORS, key=score)
    return best if score(best) else None


def _is_data(line: str, cells: list[str]) -> bool:
    if _ONLY_NUMBERS.fullmatch(line):
        return True
    filled = [cell for cell in cells if not is_gap(cell)]
    numbers = sum(map(is_number, filled))
    if numbers < 2 and not (filled and is_number(filled[0]) and len(filled) == 1):
        return False
    return numbers * 5 >= len(filled)


def _numbers_the_columns(cells: list[str]) -> bool:
    """pandas heads a table that has no names with 0, 1, 2 ..."""
    names = cells[1:] if cells[:1] == [""] else cells
    return len(names) > 2 and all(name == str(i) for i, name in enumerate(names))


def _heading_cells(text: str, separator: str | None) -> Iterator[list[str]]:
    """Ways to cut a heading, which need not be separated as the numbers are."""
    text = re.sub(r"^ *(?:[#!%*]+|//) *(?=[^\t,;])", "", text)
    if separator:
        yield (own := split(text, separator))
        if _filled(own) > 2:
            return
    if len(text) > _LONGEST_PROSE:
        yield split(text, None)
        return
    if re.fullmatch(r'\s*"[^"]*"\s*', text):
        text = text.strip().strip('"')
    for other in _SEPARATORS[:3]:
        if other != separator and other in text:
            yield split(text.strip(), other)
    yield re.split(r"\s{2,}|\t", text.strip())
    yield split(text, None)
    glued = re.findall(r"(?:- )?\S+(?:\s+(?:[(\[][^)\]]*[)\]]\S*|/\s*\S+|in\s+\S+))*", text)
    yield glued
    yield re.sub(r"(?i)\b(re|im|real|imag|mag|phase)\n(?=[ZYHS]\d*\b)", r"\1 ", "\n".join(glued)).split("\n")


def _names_a_response(headings: list[Heading]) -> bool:
    roles = {heading.role for heading in headings}
    return bool(roles & {"f", "omega"} and roles & _VALUE_ROLES)


def _fitting_cuts(text: str, table: Table) -> Iterator[list[str]]:
    for number, cells in enumerate(_heading_cells(text, table.separator)):
        own = number == 0 and table.separator is not None
        if _filled(cells) == table.width or (own and len(cells) >= table.width and _filled(cells) > 1):
            yield cells


def _with_unit(name: str, unit: str) -> str:
    unit = re.sub(r"^\(([^()]*)\)$", r"\1", unit.strip("[]"))
    if not unit.strip("-=#_"):
        return name
    return f"{name} [{unit}]" if "(" in unit else f"{name} ({unit})"


def _with_units(cells: list[str], below: list[Line], table: Table) -> list[str]:
    """A heading may go on in the next lines, with the units or the parts."""
    for _, text in below:
        for more in _fitting_cuts(text, table):
            if any(is_number(cell) and cell != "1" for cell in more):
                break
            cells = [_with_unit(*pair) for pair in zip(cells, more + [""] * len(cells), strict=False)]
            break
    return cells


def _find_heading(table: Table) -> None:
    """The nearest line that names a response, or else the last one, if it has a word for each column."""
    near = [line for line in table.above[-_HEADING_REACH:] if len(line[1]) <= _LONGEST_HEADING]
    for at in reversed(range(len(near))):
        for cells in _fitting_cuts(near[at][1], table):
            headings = [read_heading(cell) for cell in _with_units(cells, near[at + 1 :], table)]
            # A row of units, such as Hz, dB, deg, names a response too, but belongs to the line above.
            is_unit = headings[0].text.strip("()[]") == headings[0].unit
            if _names_a_response(headings) and not (is_unit and at and _is_heading(near[at - 1][1], table)):
                table.headings, table.heading_line, table.understood = headings, near[at][0], True
                return
    if misfits := [number for number, text in near if _is_misfit(text, table)]:
        table.heading_line, table.misfit = misfits[-1], True
    elif near and (cells := next(_fitting_cuts(near[-1][1], table), [])):
        headings = [read_heading(cell) for cell in cells]
        separated = table.separator is not None and table.separator in near[-1][1]
        worded = separated or not _COMMENT.match(near[-1][1]) or any(heading.role for heading in headings)
        if worded and not all(map(is_number, cells[: table.width])):
            table.headings, table.heading_line = headings, near[-1][0]


def column_names(table: Table, is_key: Callable[[str], bool]) -> list[str]:
    """The nearest heading with a name that `is_key` knows, and the units below it. Else the table's own."""
    near = table.above[-_HEADING_REACH:]
    for at in reversed(range(len(near))):
        for cells in _fitting_cuts(near[at][1], table):
            if any(map(is_key, cells)) and (at + 1 == len(near) or not any(map(is_number, cells))):
                return _with_units(cells, near[at + 1 : at + 2], table)
    return [heading.text for heading in table.headings or ()]


def _is_misfit(text: str, table: Table) -> bool:
    """A heading for another number of columns. Prose mentions frequency too, but among many other words."""
    for cells in () if _COMMENT.match(text) else _heading_cells(text, table.separator):
        headings = [read_heading(cell) for cell in cells]
        if _names_a_response(headings) and sum(bool(one.role) for one in headings) > max(
            2, _filled(cells) / 2
        ):
            return True
    return False


def _turn_if_across(table: Table) -> None:
    """A table may have its headings down the first column, and a sample in each of the others."""
    if len(table.rows) >= table.width or len({len(row) for row in table.rows}) > 1:
        return
    headings = [read_heading(row[0]) for row in table.rows]
    if _names_a_response(headings):
        table.rows = [list(cells) for cells in zip(*table.rows, strict=True)][1 : table.width]
        table.headings, table.heading_line, table.understood = headings, table.lines[0], True
        table.lines, table.width = table.lines[:1] * len(table.rows), len(headings)


def _is_heading(text: str, table: Table) -> bool:
    return any(
        _names_a_response([read_heading(cell) for cell in cells]) for cells in _fitting_cuts(text, table)
    )


def _is_count(cells: list[str], rows: int) -> bool:
    return _filled(cells) == 1 and cells[0] == str(rows)


def _runs(lines: list[str], separator: str | None, doubts: list[str]) -> tuple[list[Table], list[Line]]:
    """Stretches of rows of numbers, each with the text above it, and the text after the last."""
    runs: list[Table] = []
    text: list[Line] = []
    for number, line in enumerate(lines, 1):
        if not line.strip(' \t\f,;"'):
            continue
        if not _COMMENT.match(line):
            cells = row_cells(line, separator)
            limits.check(len(cells), limits.COLUMNS, "columns", "write one sample a line", number)
            if number == 1 and _numbers_the_columns(cells):
                doubts.append("the first line numbers the columns and is left out")
                continue
            if _is_data(line, cells):
                if text or not runs:
                    runs.append(Table(separator, text))
                    text = []
                runs[-1].lines.append(number)
                runs[-1].rows.append(cells)
                continue
        text.append((number, line))
    for run in runs:
        if len(run.rows) > 2 and _filled(run.rows[1]) > 1 and _is_count(run.rows[0], len(run.rows) - 1):
            del run.rows[0], run.lines[0]
        run.width = Counter(map(_filled, run.rows)).most_common(1)[0][0]
    return runs, text


def _doubt_comments(text: list[Line], separator: str | None, doubts: list[str]) -> None:
    """Rows that all start with #2 may be commented out, or may belong to a cell of that name."""
    comments = [line for _, line in text if _COMMENT.match(line)]
    separator = separator or _separator(["", *(line.lstrip('"#!%*/') for line in comments)])
    rows = ((line, split(line, separator)) for line in comments)
    starts = Counter(cells[0] for line, cells in rows if len(cells) > 3 and _is_data(line, cells))
    if found := [quoted(start) for start, count in starts.items() if count > 2 and len(start) > 1]:
        doubts.append(f"the rows that start with {brief(found)} are left out as comments")


def _refuse_damaged_rows(text: list[Line], table: Table) -> None:
    """A line beside the rows that starts as they do, or has their shape and a number, is one of them."""
    for number, line in text:
        cells = split(line, table.separator)
        numbers = [is_number(cell) for cell in cells]
        if _COMMENT.match(line) or all(numbers) or is_summary(cells):
            continue
        shaped = _filled(cells) == table.width
        # Between spaces, a sentence with a number in it looks much the same.
        if (shaped and any(numbers)) or numbers[0] if table.separator else shaped and numbers[0]:
            raise BadFile(f"{quoted(cells[numbers.index(False)])} is not a number", number)


def _drop_summaries(table: Table, doubts: list[str]) -> None:
    def title(row: list[str]) -> str:
        return next((cell for cell in row if _SUMMARY.fullmatch(cell)), "")

    # A word that several rows share is a label.
    while len(table.rows) > 1 and title(table.rows[-1]) not in ("", title(table.rows[-2])):
        doubts.append(f"the row {quoted(title(table.rows.pop()))} is left out")
        table.lines.pop()


def _check_widths(table: Table) -> None:
    usual = Counter(map(len, table.rows)).most_common(1)[0][0]
    most = max(table.width, _filled([heading.text for heading in table.headings or ()]))
    for line, row in zip(table.lines, table.rows, strict=True):
        too_wide = len(row) > most and _filled(row) > most
        if too_wide and len(row) == usual and not is_number(row[most]):
            continue  # a spreadsheet's note beside the table
        if too_wide or len(row) < min(usual, table.width):
            hint = "; a decimal comma needs quotes here" if too_wide and table.separator == "," else ""
            count = _filled(row)
            raise BadFile(
                f"has {count} value{'s' * (count != 1)} where other rows have {table.width}{hint}", line
            )


def find_tables(
    lines: list[str], doubts: list[str], named_columns: bool = False, separator: str | None = None
) -> list[Table]:
    """The tables that hold responses: those whose heading says so, or else the only table there is."""
    if not any(map(str.strip, lines)):
        raise BadFile("is empty")
    lines = _with_whole_cells(lines)
    separator = separator or _separator(lines)
    runs, footer = _runs(lines, separator, doubts)
    _doubt_comments([*(line for run in runs for line in run.above), *footer], separator, doubts)
    if not runs:
        raise NotData("has no rows of numbers" + "".join(f": {doubt}" for doubt in doubts))
    for run in runs:
        _find_heading(run)
        if not run.understood:
            _turn_if_across(run)
    any_understood = any(run.understood for run in runs)
    tables: list[Table] = []
    for run in runs:
        last = tables[-1] if tables else None
        if last is None or (any_understood and not last.understood) or not _continues(last, run):
            tables.append(run)
            continue
        last.lines += run.lines
        last.rows += run.rows
    largest = max(tables, key=lambda table: len(table.rows))
    if largest.misfit and not named_columns:
        raise BadFile(
            f"the heading does not have {largest.width} columns, as the rows do: "
            "correct it, or say what the columns hold with --columns",
            largest.heading_line,
        )
    chosen = [table for table in tables if table.understood] or [largest]
    for table in tables:
        if not table.understood and table.lines[0] > chosen[0].lines[0]:
            doubts.append(f"the numbers on lines {table.lines[0]} to {table.lines[-1]} are left out")
    preamble: list[Line] = []
    for table in tables:
        preamble += table.above
        if table.understood or table is chosen[0]:
            table.preamble, preamble = preamble, []
    for table in chosen:
        below_heading = [line for line in table.above if line[0] > table.heading_line]
        _refuse_damaged_rows(below_heading[-_HEADING_REACH:], table)
        _drop_summaries(table, doubts)
        _check_widths(table)
    if chosen[-1] is tables[-1]:
        _refuse_damaged_rows(footer[:1], chosen[-1])
    return chosen


def _continues(last: Table, run: Table) -> bool:
    """Whether more rows belong to the table before them. Text amid its rows is an error."""
    if run.headings and last.headings and run.headings == last.headings:
        # Exports that were joined each have their own date.
        times = [stated_time((text for _, text in one.above), "dmy")[0] for one in (run, last)]
        return not times[0] or times[0] == times[1]
    if run.understood or (run.headings and run.width != last.width):
        return False
    stray = [line for line in run.above if not _COMMENT.match(line[1])]
    if not stray:
        return last.understood or run.width == last.width
    if run.width == last.width and (last.understood or len(last.rows) > 1 or len(stray) == 1):
        _refuse_damaged_rows(stray, last)
        raise BadFile(f"{quoted(stray[0][1].strip())} stands amid the rows of numbers", stray[0][0])
    return False
