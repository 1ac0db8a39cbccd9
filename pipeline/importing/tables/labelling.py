"""One response for each sweep of a table, with the labels that its layout names."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..contents import HAS_GAPS, BadFile, Heading, Response, brief, quoted
from ..times import DAY_OR_MONTH, SERIAL_DATE, read_time, read_times, serial_date
from . import numbers
from .blocks import Table
from .headings import name_and_unit
from .sweeps import FEWEST_SAMPLES, Rows, Samples, find_sweeps, is_in_order

_CELL_UNITS = ("%", "°C")  # which spreadsheets write into each cell


@dataclass(eq=False)
class Column:
    """A column that holds neither points nor values, or a field of the text with its entry for each row."""

    heading: Heading
    cells: list[str]

    @cached_property
    def codes(self) -> np.ndarray:
        known: dict[str, int] = {}
        return np.array([known.setdefault(cell, len(known)) for cell in self.cells])

    def entry(self, rows: Rows) -> str | None:
        """What the column says throughout these rows, where a few may be gaps. None if it varies."""
        codes, first, counts = np.unique(self.codes[rows], return_index=True, return_counts=True)
        if len(codes) > len(rows) / 2 + 1:
            return None
        given = [(self.cells[rows[at]], count) for at, count in zip(first, counts, strict=True)]
        given = [(cell, count) for cell, count in given if not numbers.is_gap(cell)] or [("", len(rows))]
        return given[0][0] if len(given) == 1 and given[0][1] > len(rows) / 2 else None


def other_columns(table: Table) -> dict[int, Column]:
    """By their index, those that are or may be labels. The fields follow the table's own."""
    layout, axis = table.layout, table.layout.axis or 0
    found = {}
    for i, (heading, cells) in enumerate(zip(layout.columns, table.cells, strict=False)):
        if heading.role in ("", "name", "label", "time"):
            if heading.unit == SERIAL_DATE:
                cells = [serial_date(numbers.plain(cell, layout.decimal)) or cell for cell in cells]
            found[i] = Column(heading, _filled_down(cells) if i < axis else cells)
    for i, name in enumerate(layout.fields or (), len(layout.columns)):
        if not any(cells := table.by_row([block.fields.get(name) for block in table.blocks])):
            raise BadFile(f"has no field {quoted(name)} above its rows, which the layout names")
        found[i] = Column(Heading(quoted(name), "name", name), cells)
    return found


def _filled_down(cells: list[str]) -> list[str]:
    """People, and merged cells, give a label only on the first of its rows."""
    if not cells[0] or any(a and b for a, b in zip(cells, cells[1:], strict=False)):
        return cells
    last = ""
    return [last := cell or last for cell in cells]


def stated_times(table: Table) -> Column:
    return Column(Heading("time"), table.by_row([block.time[0].get("time") for block in table.blocks]))


def measured_rows(whole: Response, doubts: list[str]) -> Rows:
    rows = np.flatnonzero(np.isfinite(whole.points))
    idle = (whole.points[rows] == 0) & ~whole.values[rows].reshape(len(rows), -1).any(axis=1)
    if whole.is_spectrum and 1 < idle.sum() < len(rows):  # a potentiostat's steps before the sweep
        doubts.append("the rows with zero for both frequency and value are left out")
        return rows[~idle]
    return rows


def sweeps_of(whole: Response, rows: Rows, named: list[Column], table: Table) -> list[Rows]:
    """The rows of each sweep. Exports that were joined are told apart by their dates, too."""
    columns = [*named, stated_times(table)] if len(table.blocks) > 1 else named
    codes, starts = [column.codes[rows] for column in columns], table.layout.sweeps
    codes += [rows // count for count in starts if isinstance(count, int)]
    lengths = [len(one.run.rows) for one in table.blocks] or [len(whole.points)]
    samples = Samples(whole.points, whole.values, np.repeat(range(len(lengths)), lengths)).at(rows)
    codes += [samples.blocks] if "text" in starts else []
    return [rows[part] for part in find_sweeps(samples, codes, "restart" in starts)]


def separate(whole: Response, columns: list[Column], table: Table) -> list[Response]:
    """The sweeps of a response that runs through a whole table."""
    named = [column for column in columns if column.heading.role == "name"]
    sweeps = sweeps_of(whole, measured_rows(whole, table.doubts), named, table)
    if len(sweeps) > 1 and min(map(len, sweeps)) < FEWEST_SAMPLES:
        table.doubts.append(f"a sweep has fewer than {FEWEST_SAMPLES} samples: broken off, or mislabelled")
    labelling: dict[Column, list[str]] = {}
    stated = stated_times(table).cells
    times = [stated[rows[0]] if stated else "" for rows in sweeps]
    for column in columns:
        if column.heading.role == "time":
            times = _spelled(column, [column.cells[rows[0]] for rows in sweeps], table)
            continue
        entries = [column.entry(rows) for rows in sweeps]
        if None in entries:
            table.doubts.append(f"{column.heading.text} changes within a sweep, which gets no such label")
        labelling[column] = [entry or "" for entry in entries]
    labels = label_texts(labelling, len(sweeps), table)
    found = []
    for rows, name, time, own in zip(sweeps, _names(labelling, len(sweeps)), times, labels, strict=True):
        sweep = replace(whole, points=whole.points[rows], values=whole.values[rows])
        sweep.coherence = None if whole.coherence is None else whole.coherence[rows]
        sweep.part = f"{whole.part} {name}".strip()
        sweep.labels = ({"time": time} if time else {}) | whole.labels | own
        _doubt(sweep, rows, table)
        found.append(sweep)
    return found


def label_texts(entries: dict[Column, list[str]], count: int, table: Table) -> list[dict[str, str]]:
    """The labels of `count` responses, from each column's entries for them."""
    texts: dict[str, list[str]] = {}
    for column, cells in entries.items():
        name, unit = name_and_unit(column.heading.name or "label")
        unit = column.heading.unit if column.heading.unit not in ("", SERIAL_DATE) else unit
        for written in _CELL_UNITS:
            if any(cells) and all(cell.endswith(written) for cell in cells if cell):
                unit, cells = written, [cell.removesuffix(written).strip() for cell in cells]
        key = f"{name} ({unit})" if unit else name
        while key in texts:
            key = f"other {key}"
        texts[key] = _spelled(column, cells, table)
    return [{key: own[i] for key, own in texts.items() if own[i]} for i in range(count)]


def _spelled(column: Column, cells: list[str], table: Table) -> list[str]:
    """Numbers and times in one spelling, and gaps as nothing."""
    given = [cell for cell in dict.fromkeys(cells) if not numbers.is_gap(cell)]
    plain = read_times(given, table.layout.dates)
    if plain is None and all(read_time(cell, "dmy") for cell in given):
        table.doubts.append(f"{column.heading.text} stays text: {DAY_OR_MONTH}")
    marked = [cell for cell in given if cell[0] in "#!%" and numbers.is_number(cell[1:])]
    if marked and any(map(numbers.is_number, given)):
        table.doubts.append(f"{quoted(marked[0])} is read as a label: a comment needs a space after its mark")
    plain = plain or [numbers.plain(cell, table.layout.decimal) for cell in given]
    spelled = dict(zip(given, plain, strict=True))
    return [spelled.get(cell, "") for cell in cells]


def _names(labelling: dict[Column, list[str]], count: int) -> list[str]:
    """The labels that it takes to tell the sweeps apart, and a count where they do not suffice."""
    names: list[tuple[str, ...]] = [()] * count
    for column, entries in labelling.items():
        parts = (f"{column.heading.name} {entry}".strip() for entry in entries)
        longer = [(*name, part) for name, part in zip(names, parts, strict=True)]
        if len(set(longer)) > len(set(names)):
            names = longer
    total, seen, found = Counter(names), Counter[tuple[str, ...]](), []
    for name in names:
        seen[name] += 1
        found.append(", ".join([*name, f"sweep {seen[name]}"] if total[name] > 1 else name))
    return found


def _doubt(sweep: Response, rows: Rows, table: Table) -> None:
    if not np.isfinite(sweep.values).all():
        table.doubts.append(HAS_GAPS)
    repeats = len(np.unique(sweep.points)) < len(rows)
    if not repeats and is_in_order(sweep.points):
        return
    columns, most = zip(table.layout.columns, table.cells, strict=False), len(rows) / FEWEST_SAMPLES
    counts = [(one.text, len({cells[row] for row in rows})) for one, cells in columns if one.role == "skip"]
    suspects = brief([text for text, count in counts if 1 < count <= most], 3)
    fault = "some points occur twice" if repeats else "the points are out of order"
    if suspects:
        table.doubts.append(f"{fault}: if {suspects} tells sweeps apart, call it name in --columns")
    elif repeats:
        table.doubts.append(fault)
