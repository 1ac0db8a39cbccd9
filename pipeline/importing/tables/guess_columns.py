"""Guess the second part of a layout: the decimal mark, and the role, name and unit of each column."""

import re
from dataclasses import replace

import numpy as np

from ..contents import BadFile, Columns, Heading, Layout, Response, brief
from . import meaning, numbers, roles
from .blocks import TRACE, Table
from .columns import are_close, read_curves
from .guess_labels import guess_fields, guess_labels
from .headings import angle_unit, base_unit, hertz_unit, is_unit, names_a_response
from .layouts import LABEL_ROLES, VALUE_ROLES
from .meaning import Curve
from .runs import Line


def guess_columns(table: Table) -> None:
    """Complete the table's layout. What it states stays as it is."""
    layout = table.layout
    for i, (heading, cells) in enumerate(zip(table.headings, table.cells, strict=False)):
        if not heading.role and numbers.is_complex(cells[:3]):
            table.headings[i] = replace(heading, role="value")
        elif heading.role and numbers.is_words(cells):  # such as a phase A, B or C
            table.headings[i] = Heading(heading.text)
    if table.cells:
        understood = names_a_response(table.headings)
        used = [cells for i, cells in enumerate(table.cells) if _may_be_used(i, table, understood)]
        layout.decimal = layout.decimal or numbers.decimal_mark(used, table.lines, layout.separator)
    if layout.grid:
        layout.columns = _one_response_a_row(table, len(layout.grid.points))
        return
    stated = bool(layout.columns)
    columns, curves = _assign_roles(table)
    # Instruments fill the columns of a channel that is not in use with zeros.
    curves = [curve for curve in curves if any(table.numbers(i).any() for i in curve.columns)] or curves
    layout.columns = _settled(columns, curves, table)
    wholes, _ = read_curves(replace(table, doubts=[]), curves)  # the reader will raise those doubts
    if not stated:
        _doubt_real_traces(curves, wholes, table)
    layout.columns = _without_repeats(curves, wholes, layout.columns)
    if layout.fields is None and table.blocks:
        layout.fields = guess_fields(table, wholes[0].points) or None
    guess_labels(wholes, table, keep_constant=not stated)


def _may_be_used(index: int, table: Table, understood: bool) -> bool:
    """Only such columns have a say in the decimal mark: a date has points too."""
    layout, heading = table.layout, table.headings[index]
    if index < len(layout.columns):
        return layout.columns[index].role not in ("", "skip", *LABEL_ROLES)
    if layout.columns:
        return layout.grid is not None
    return not understood or heading.role not in ("", "derived") or base_unit(heading.unit)[0] == "ohm"


def _one_response_a_row(table: Table, count: int) -> Columns:
    stated, width = table.layout.columns or (Heading("value", "value"),), len(table.headings)
    if len(stated) * count == width:
        stated *= count
    columns = roles.described(stated, table.headings, table.headed)
    if len(roles.pair_in_order(columns)) != count:
        examples = f"such as re:{count},im:{count} for two halves or re,im for pairs"
        raise BadFile(f"has {width} columns for {count} points: describe a row with --columns, {examples}")
    return tuple(replace(one, role=one.role or "skip") for one in columns)


def _assign_roles(table: Table) -> tuple[list[Heading], list[Curve]]:
    if table.headed and not table.layout.columns:
        return roles.by_heading(table.headings, table.numbers)
    stated = table.layout.columns or roles.by_convention(len(table.headings), table.numbers, table.doubts)
    columns = roles.described(stated, table.headings)
    curves = roles.pair_in_order(columns)
    used = ((a, b) for a, b in zip(table.headings, columns, strict=True) if b.role in ("f", *VALUE_ROLES))
    if overruled := [a.text for a, b in used if _contradicts(a, b, table.layout)]:
        table.doubts.append(f"the stated columns overrule the heading {brief(overruled)}")
    return columns, curves


def _contradicts(heading: Heading, stated: Heading, layout: Layout) -> bool:
    if (heading.role, heading.negated) == (stated.role, stated.negated):
        a, b = (hertz_unit(u) or angle_unit(u) or base_unit(u) for u in (heading.unit, stated.unit))
        return is_unit(heading.unit) and a != b
    # Tables that go beside each other have one heading for all their traces.
    is_vague = layout.beside > 1 and heading.role != "f"
    return bool(heading.role) and stated.role != "f" and not is_vague


def _settled(columns: list[Heading], curves: list[Curve], table: Table) -> Columns:
    """The columns of these curves with their names. The role of any other is left open.

    An assumed unit is kept as its option would be, so that it yields to that option and to a heading.
    """
    settled = [one if one.role in ("skip", *LABEL_ROLES) else Heading(one.text) for one in columns]
    layout, given = table.layout, replace(table.layout)
    for curve, axis, coherence in roles.with_companions(curves, columns, table.numbers):
        for i in curve.columns:
            one = settled[i] = replace(columns[i], name=curve.name or columns[i].name)
            if one.role == "phase" and not angle_unit(one.unit):
                layout.phase = meaning.phase_unit(one, table.numbers(i), given, table.doubts)
        along, in_ohms = columns[axis], base_unit(columns[curve.first].unit)[0] == "ohm"
        is_complex = curve.second is not None or np.iscomplexobj(table.numbers(curve.first))
        is_response = given.units or in_ohms or meaning.parameter_of(curve.name) == "Z"
        if is_complex and is_response and meaning.is_time(along, given):
            raise BadFile(f"has no frequency column, only the time {along.text}: export the frequency too")
        if table.blocks and along.role != "x" and not (along.unit or given.units):
            _refuse_units_in_the_title(table.blocks[0].run.above)
        if unit := meaning.frequency_unit_of(along, given, table.doubts):
            layout.units = layout.units or (None if along.unit else unit)
            is_implied = unit == (hertz_unit(along.unit) or layout.units)
            along = replace(along, role="f", unit=along.unit if is_implied else unit)
        settled[axis] = along
        if coherence is not None:
            settled[coherence] = columns[coherence]
    return tuple(settled)


def _refuse_units_in_the_title(title: list[Line]) -> None:
    """Hertz is a fair default only where nothing in the file speaks of another unit."""
    for line, text in title:
        if found := re.search(r"(?i)(?<![a-z])([kmgt]hz|rad/s)", text):
            raise BadFile(f"mentions {found[1]}, but no column is headed with its unit: give --units", line)


def _without_repeats(curves: list[Curve], wholes: list[Response], columns: Columns) -> Columns:
    """One quantity may stand in several traces: number for number, or rounded in another form."""
    kept, firsts = list(columns), dict[str, tuple[Curve, Response]]()
    for curve, whole in zip(curves, wholes, strict=True):
        name = TRACE.sub("", whole.part).strip()
        quantity = (name.isalpha() and meaning.parameter_of(name)) or name  # Z is the impedance
        other, before = firsts.setdefault(quantity, (curve, whole))
        rounding = 0 if columns[other.first].role == columns[curve.first].role else roles.AGREEMENT
        if other != curve and are_close(before, whole, rounding):
            for i in curve.columns:
                kept[i] = Heading(columns[i].text, "skip")
    return tuple(kept)


def _doubt_real_traces(curves: list[Curve], wholes: list[Response], table: Table) -> None:
    """Analysers export a trace of any quantity as a real part, and say in the title what it is."""
    for curve, whole in zip(curves, wholes, strict=True):
        values, zeros = whole.values[np.isfinite(whole.values)], table.headings[curve.columns[-1]].text
        if whole.is_spectrum and not values.imag.any() and np.ptp(values.real):
            cause = f"{zeros} is zero throughout, so this may be only a trace of a magnitude or a phase"
            if sum(bool(block.heading) for block in table.blocks) > 1:
                open_roles = (one if one.role == "f" else Heading(one.text) for one in table.layout.columns)
                table.layout.columns = tuple(one for one in open_roles for _ in range(2))
                table.layout.beside = 2
                raise BadFile(f"{cause}: say in a layout what the tables hold, beside each other")
            table.doubts.append(cause)
