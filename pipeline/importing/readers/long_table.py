"""One response for each sweep of a table, labelled by the columns that stay constant within a sweep."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..contents import Contents, Hints, Response, brief
from . import numbers
from .headings import Heading, name_and_unit
from .sweeps import FEWEST_SAMPLES, Rows, find_sweeps, is_in_order
from .times import read_time, read_times

# Headings that say what was measured. Such a column separates responses wherever it changes.
_NAMING = re.compile(
    r"(?i)(cell|battery|sample|specimen|sensor|device|dut|channel|sweep|spectrum|run|name|label|id|serial)"
    r"[ _]?(id|name|no\.?|number|#)?"
)
_CELL_UNITS = ("%", "°C")  # which spreadsheets write into each cell


@dataclass(eq=False)
class Column:
    """A column that holds neither points nor values."""

    heading: Heading
    cells: list[str]
    mark: str = "."  # the table's decimal mark

    @property
    def title(self) -> str:
        return self.heading.text.strip('"')

    @cached_property
    def codes(self) -> np.ndarray:
        known: dict[str, int] = {}
        return np.array([known.setdefault(cell, len(known)) for cell in self.cells])

    def entry(self, rows: Rows) -> str | None:
        """What the column says throughout these rows, where a few may be gaps. None if it varies."""
        codes, first, counts = np.unique(self.codes[rows], return_index=True, return_counts=True)
        if len(codes) > len(rows) / 2 + 1:
            return None
        given = [i for i, row in enumerate(rows[first]) if not numbers.is_gap(self.cells[row])]
        if not given:
            return ""
        return (
            self.cells[rows[first[given[0]]]]
            if len(given) == 1 and counts[given[0]] > len(rows) / 2
            else None
        )


def filled_down(cells: list[str]) -> list[str]:
    """People, and merged cells, give a label only on the first of its rows."""
    if not cells[0] or any(a and b for a, b in zip(cells, cells[1:], strict=False)):
        return cells
    last = ""
    return [last := cell or last for cell in cells]


def separate(
    whole: Response, columns: list[Column], hints: Hints, contents: Contents
) -> tuple[list[Response], list[Column]]:
    """The sweeps of a response that runs through a whole table, and the columns that label them."""
    rows = _measured_rows(whole, contents)
    named = [column for column in columns if _is_naming(column, rows, whole.points[rows])]
    sweeps = [
        rows[part]
        for part in find_sweeps(
            whole.points[rows],
            whole.values[rows],
            [column.codes[rows] for column in named],
            [column.codes[rows] for column in columns],
        )
    ]
    labelling = {one: entries for one in columns if (entries := _entries(one, sweeps, hints))}
    times = _start_times(
        [one for one in columns if one not in labelling], [part[0] for part in sweeps], hints
    )
    labels = label_texts(labelling, len(sweeps), hints, contents)
    if len(sweeps) > 1 and min(map(len, sweeps)) < FEWEST_SAMPLES:
        contents.doubts.append(
            f"a sweep has fewer than {FEWEST_SAMPLES} samples: it was broken off, or mislabelled"
        )
    found = []
    for part, name, time, own in zip(sweeps, _names(labelling, len(sweeps)), times, labels, strict=True):
        found.append(
            replace(
                whole,
                points=whole.points[part],
                values=whole.values[part],
                coherence=None if whole.coherence is None else whole.coherence[part],
                part=f"{whole.part} {name}".strip(),
                labels=whole.labels | time | own,
            )
        )
        _doubt(found[-1], part, columns, contents)
    return found, list(labelling)


def _measured_rows(whole: Response, contents: Contents) -> Rows:
    rows = np.flatnonzero(np.isfinite(whole.points))
    idle = (whole.points[rows] == 0) & ~whole.values[rows].reshape(len(rows), -1).any(axis=1)
    if whole.is_spectrum and 1 < idle.sum() < len(rows):  # a potentiostat's steps before the sweep
        contents.doubts.append("the rows with zero for both frequency and value are left out")
        return rows[~idle]
    return rows


def _is_naming(column: Column, rows: Rows, points: np.ndarray) -> bool:
    if column.heading.role == "name":
        return True
    if not _NAMING.fullmatch(column.title):
        return False
    # "Sample" may also count the rows or the points of each sweep, and "label" may flag a few.
    pairs = set(zip(column.codes[rows].tolist(), points.tolist(), strict=True))
    sizes = Counter(code for code, _ in pairs).values()
    return sum(size >= FEWEST_SAMPLES for size in sizes) > len(sizes) / 2


def _entries(column: Column, sweeps: list[Rows], hints: Hints) -> list[str]:
    """Each sweep's entry, if the column is a label."""
    entries = []
    for rows in sweeps:
        if (entry := column.entry(rows)) is None:
            return []
        entries.append(entry)
    if column.heading.role == "name" or len(set(entries)) > 1:
        return entries
    # The same throughout: worth keeping, unless it has no heading, was skipped, or is a setting of the sweep.
    headed = column.title and not re.fullmatch(r"column \d+", column.title)
    return entries if headed and entries[0] and not (hints.columns or column.heading.role) else []


def label_texts(
    entries: dict[Column, list[str]], count: int, hints: Hints, contents: Contents
) -> list[dict[str, str]]:
    """The labels of `count` responses, from each column's entries for them."""
    texts: dict[str, list[str]] = {}
    for column, cells in entries.items():
        key = name_and_unit(column.title)
        if unit := next(
            (unit for unit in _CELL_UNITS if all(one.endswith(unit) for one in cells if one)), ""
        ):
            key, cells = (
                f"{key.partition(' (')[0]} ({unit})",
                [one.removesuffix(unit).strip() for one in cells],
            )
        while key in texts:
            key = f"other {key}"
        texts[key] = _spelled(column, cells, hints, contents)
    return [{key: own[i] for key, own in texts.items() if own[i]} for i in range(count)]


def _spelled(column: Column, cells: list[str], hints: Hints, contents: Contents) -> list[str]:
    """Numbers and times in one spelling, and gaps as nothing."""
    given = [cell for cell in dict.fromkeys(cells) if not numbers.is_gap(cell)]
    plain = read_times(given, hints.dates)
    if plain is None and all(read_time(cell, "dmy") for cell in given):
        contents.doubts.append(
            f"{column.heading.text} stays text: --dates dmy or mdy says whether its day or month comes first"
        )
    spelled = dict(zip(given, plain or [numbers.plain(cell, column.mark) for cell in given], strict=True))
    return [spelled.get(cell, "") for cell in cells]


def _start_times(columns: list[Column], rows: list[int], hints: Hints) -> list[dict[str, str]]:
    """If one column stamps each row with a date and time, a sweep's first stamp is its time."""
    stamps = [
        times for one in columns if (times := read_times([one.cells[row] for row in rows], hints.dates))
    ]
    return [{"time": time} for time in stamps[0]] if len(stamps) == 1 else [{}] * len(rows)


def _names(labelling: dict[Column, list[str]], count: int) -> list[str]:
    """The labels that it takes to tell the sweeps apart, and a count where they do not suffice."""
    names: list[tuple[str, ...]] = [()] * count
    for column, entries in labelling.items():
        longer = [
            (*name, f"{column.title} {entry}".strip()) for name, entry in zip(names, entries, strict=True)
        ]
        if len(set(longer)) > len(set(names)):
            names = longer
    total, seen, found = Counter(names), Counter[tuple[str, ...]](), []
    for name in names:
        seen[name] += 1
        found.append(", ".join([*name, f"sweep {seen[name]}"] if total[name] > 1 else name))
    return found


def _doubt(response: Response, rows: Rows, columns: list[Column], contents: Contents) -> None:
    if not np.isfinite(response.values).all():
        contents.doubts.append("some values are empty or not finite, and a fit skips those samples")
    repeats = len(np.unique(response.points)) < len(rows)
    if not repeats and is_in_order(response.points):
        return
    most = len(rows) / FEWEST_SAMPLES
    suspects = [one.heading.text for one in columns if 1 < len(np.unique(one.codes[rows])) <= most]
    if repeats or suspects:
        ask = f": if {brief(suspects, 3)} tells sweeps apart, call it name in --columns" * bool(suspects)
        contents.doubts.append(
            ("some points occur twice" if repeats else "the points are out of order") + ask
        )
