"""Guess the last part of a layout: which of the spare columns, and which fields, label the sweeps."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from ..contents import Heading, Response
from ..times import SERIAL_DATE, read_time, read_times, serial_date
from . import numbers
from .blocks import Table
from .captions import SETTING, fields_in
from .labelling import Column, measured_rows, other_columns, sweeps_of
from .sweeps import FEWEST_SAMPLES, Rows, is_in_order, key_columns

# Headings that say what was measured. Such a column separates responses wherever it changes.
_NAMING = re.compile(
    r"(?i)(cell|battery|sample|specimen|sensor|device|dut|channel|sweep|spectrum|run|name|label|id|serial)"
    r"[ _]?(id|name|no\.?|number|#)?"
)
_DATE = re.compile(r"(?i)(?<![a-z])dat(e|um)")


def guess_fields(table: Table, points: np.ndarray) -> tuple[str, ...]:
    """Those below the heading, and those that change between blocks, but not in mid-sweep as a page does."""
    first = table.blocks[0]
    below = fields_in([one for one in first.heading if SETTING.search(one[1])], first.layout)
    parts = np.split(points, np.cumsum([len(block.run.rows) for block in table.blocks]))
    votes = Counter(below.keys())
    for at, block in enumerate(table.blocks[1:]):
        goes_on = is_in_order(np.r_[parts[at], parts[at + 1]])
        for name, text in table.blocks[at].fields.items():
            if block.fields.get(name, text) != text:
                votes[name] += -1 if goes_on and not _NAMING.fullmatch(name) else 1
    fields = [name for name, text in first.fields.items() if not read_time(text, "dmy")]
    return tuple(name for name in fields if votes[name] > 0)


def guess_labels(wholes: list[Response], table: Table, keep_constant: bool) -> None:
    """Give each column whose role is open one of name, label, time and skip."""
    spare = [i for i, one in enumerate(table.layout.columns) if not one.role]
    columns = [one if one.role else _spare(i, table) for i, one in enumerate(table.layout.columns)]
    table.layout.columns = tuple(columns)
    # One that is the same throughout is worth keeping, unless it has no heading, or is a setting.
    worthy = {i for i in spare if keep_constant and table.headed and not table.headings[i].role}
    roles: dict[int, str] = {}
    if spare and table.cells:
        others = other_columns(table)
        for whole in wholes:
            separating = {i: role for i, role in roles.items() if role == "name"}
            roles = _label_roles(whole, others, table, worthy) | separating
    for i in spare:
        columns[i] = replace(columns[i], role=roles.get(i, "skip"))
    table.layout.columns = tuple(columns)


def _spare(index: int, table: Table) -> Heading:
    text, cells = table.headings[index].text, table.cells[index] if table.cells else []
    plain = (numbers.plain(cell, table.layout.decimal) for cell in set(cells) if not numbers.is_gap(cell))
    is_date = _DATE.search(text) and all(map(serial_date, plain))
    return Heading(text, "", text.strip('"'), SERIAL_DATE if is_date else "")


def _label_roles(
    whole: Response, others: dict[int, Column], table: Table, worthy: set[int]
) -> dict[int, str]:
    rows = measured_rows(whole, [])
    spare = {i: one for i, one in others.items() if not one.heading.role}
    named = [one for one in others.values() if _is_naming(one, rows, whole.points)]
    codes = {i: one.codes[rows] for i, one in spare.items()}
    keys = key_columns(whole.points[rows], whole.values[rows], [one.codes[rows] for one in named], codes)
    sweeps, roles = sweeps_of(whole, rows, named, table), {}
    # A key stays a plain label if it is not needed, since in the next file it may drift in mid-sweep.
    if any(len(set(spare[i].codes[part])) > 1 for i in keys for part in sweeps):
        named += [spare[i] for i in keys]
        sweeps = sweeps_of(whole, rows, named, table)
    for i, column in spare.items():
        entries = {column.entry(part) for part in sweeps}
        is_worth_keeping = len(entries) > 1 or (i in worthy and column.heading.name and all(entries))
        if None not in entries and is_worth_keeping:
            roles[i] = "name" if column in named else "label"
    # If one column stamps each row with a date and time, a sweep's first stamp is its time.
    firsts = {i: [one.cells[part[0]] for part in sweeps] for i, one in spare.items() if i not in roles}
    stamped = [i for i, cells in firsts.items() if read_times(cells, table.layout.dates)]
    return roles | dict.fromkeys(stamped if len(stamped) == 1 else (), "time")


def _is_naming(column: Column, rows: Rows, points: np.ndarray) -> bool:
    if column.heading.role or not _NAMING.fullmatch(column.heading.name):
        return column.heading.role == "name"
    # "Sample" may also count the rows or the points of each sweep, and "label" may flag a few.
    pairs = set(zip(column.codes[rows].tolist(), points[rows].tolist(), strict=True))
    sizes = Counter(code for code, _ in pairs).values()
    return sum(size >= FEWEST_SAMPLES for size in sizes) > len(sizes) / 2
