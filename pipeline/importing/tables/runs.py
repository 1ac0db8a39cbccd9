"""Cut a text into cells, and into runs of rows of numbers with the text that stands above each."""

import csv
import functools
import itertools
import re
from collections import Counter
from dataclasses import dataclass, field

from .. import limits
from ..contents import Layout
from .numbers import is_gap, is_number

BLANK = ' \t\f,;"'  # all that an empty row may hold
_CELL_ERROR = r"#(?:[A-Z/0]+[!?]|N/A)"  # a spreadsheet's #DIV/0! is a cell, and no comment
_REMARK = re.compile(rf" #( .*|$)|(?<=\d) +(?!#\d|{_CELL_ERROR})#.*")  # after a row, but not "cell #A"
_OPEN_CELL = re.compile(r'(?:^|[,;\t])"[^"]*$')
_ROW_LINES = 20  # that a row may span; a quote that stays open for longer is a stray one
_CELLS_PER_NUMBER = 5  # at most, in a row; prose has more words for each
_ONLY_NUMBERS = re.compile(r"(?=\D*\d)[\d\s.,;|eE+-]*")
SUMMARY = re.compile(r"(?i)(grand |sub)?(total|sum|mean|average|avg|median|min|max|std|stdev):?")

Line = tuple[int, str]


@dataclass
class Run:
    above: list[Line] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)

    @functools.cached_property
    def width(self) -> int:
        return Counter(map(filled, self.rows)).most_common(1)[0][0] if self.rows else 0

    def column(self, index: int) -> list[str]:
        return [row[index] if index < len(row) else "" for row in self.rows]


def split(line: str, separator: str | None) -> list[str]:
    """A space as the separator stands for any white space."""
    separator = separator or " "
    if '"' not in line:
        return line.split() if separator == " " else list(map(str.strip, line.split(separator)))
    text = line.strip().replace("\t", " ") if separator == " " else line
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = text.split(separator)
    # Spreadsheets keep a number as text by writing ="1.5".
    return [re.sub(r'^="(.*)"$', r"\1", cell.strip()) for cell in cells]


def row_cells(line: str, layout: Layout) -> list[str]:
    for text in layout.ignore:
        line = line.replace(text, " ")
    has_remarks = " #" in line and (layout.comments is None or "#" in "".join(layout.comments))
    return split(_REMARK.sub("", line) if has_remarks else line, layout.separator)


@functools.cache
def comment_mark(marks: tuple[str, ...] | None) -> re.Pattern[str]:
    return re.compile(rf"""[\s"]*(?!{_CELL_ERROR})(?:{"|".join(map(re.escape, marks or ())) or "(?!)"})+""")


def uncommented(line: str, layout: Layout) -> str:
    mark = comment_mark(layout.comments).match(line)
    return line[mark.end() :] if mark else line


def filled(cells: list[str]) -> int:
    count = len(cells)
    while count and not cells[count - 1]:
        count -= 1
    return count


def is_data(line: str, cells: list[str], axis: int | None = None) -> bool:
    """Prose has numbers too, but few. The column of the points, if it is known, tells better."""
    if _ONLY_NUMBERS.fullmatch(line):
        return True
    given = [cell for cell in cells if not is_gap(cell)]
    numbers = sum(map(is_number, given))
    has_point = axis is not None and axis < len(cells) and is_number(cells[axis])
    return numbers >= min(2, len(given)) > 0 and (numbers * _CELLS_PER_NUMBER >= len(given) or has_point)


def join_quoted(lines: list[str]) -> list[str]:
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


def find_runs(lines: list[str], layout: Layout) -> list[Run]:
    """The last run has no rows, and holds the text at the end."""
    runs, is_comment, axis = [Run()], comment_mark(layout.comments).match, layout.axis
    for number, line in enumerate(lines, 1):
        if not line.strip(BLANK):
            continue
        cells = [] if number <= (layout.skip or 0) or is_comment(line) else row_cells(line, layout)
        limits.check(len(cells), limits.COLUMNS, "columns", "write one sample a line", number)
        if cells and is_data(line, cells, axis):
            runs[-1].lines.append(number)
            runs[-1].rows.append(cells)
        elif runs[-1].rows:
            runs.append(Run([(number, line)]))
        else:
            runs[-1].above.append((number, line))
    for run in runs:  # some begin with the count of their rows
        alone = len(run.rows) > 2 and filled(run.rows[0]) == 1 < filled(run.rows[1])
        if alone and run.rows[0][0] == str(len(run.rows) - 1):
            del run.rows[0], run.lines[0]
    return [*runs, Run()] if runs[-1].rows else runs


def turned(run: Run, layout: Layout) -> list[Run]:
    """Rows as columns, headed by their cells in the column `across`, if those are no numbers.

    Where the first name recurs, a new run begins. Cells left of the names become columns too.
    """
    at = (layout.across or 0) - 1
    if not 0 <= at < run.width - 1:
        return [run]
    names = run.column(at)
    is_named = not all(map(is_number, names))
    starts = [i for i, name in enumerate(names) if i == 0 or (is_named and name == names[0])]
    titles = [*split(run.above[-1][1] if run.above else "", layout.separator), *[""] * at][:at]
    runs: list[Run] = []
    for start, end in itertools.pairwise([*starts, len(names)]):
        rows, line = run.rows[start:end], run.lines[start]
        samples = itertools.zip_longest(*(row[at + is_named : filled(row)] for row in rows), fillvalue="")
        cells = [[*rows[0][:at], *sample] for sample in samples]
        heading = [(line, "\t".join([*titles, *names[start:end]]))] if is_named else []
        runs.append(Run(([] if runs else run.above) + heading, [line] * len(cells), cells))
    return runs
