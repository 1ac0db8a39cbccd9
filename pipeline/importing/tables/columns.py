"""Follow a complete layout from a table's columns to its responses."""

import re

import numpy as np

from .. import limits
from ..contents import BadFile, Contents, Heading, Layout, Response, brief
from . import meaning, roles
from .blocks import Table
from .labelling import label_texts, other_columns, separate
from .layouts import LABEL_ROLES
from .meaning import Curve

_PERMITTIVITY = re.compile(r"(?i)(eps(ilon)?|ε|permittivity)( .*)?")  # mostly given as its loss, minus Im


def read_columns(table: Table, contents: Contents) -> str:
    """Add the responses of a table that has one sample a row, and say what was taken for what."""
    layout = table.layout
    wholes, said = read_curves(table, roles.pair_in_order(layout.columns))
    wholes = meaning.as_matrices(wholes)
    if wholes[0].values.ndim == 3:
        said.append(f"all as one {wholes[0].values.shape[1]}-port")
    labelling, found = list(other_columns(table).values()), []
    for whole in wholes:
        if len(wholes) > 1 and whole.part:
            whole.labels = {"channel": whole.part}
        found += separate(whole, labelling, table)
    said += ["one response for each sweep"] if len(found) > len(wholes) else []
    _doubt(found, table.doubts)
    # Sheets may repeat a measurement that closely, but then under one heading.
    before = contents.layouts[-1].heading if contents.layouts else layout.heading
    if before != layout.heading and are_close(contents.responses[-1], found[0]):
        contents.doubts.append("two tables seem to hold one response in two forms, and both are kept")
    contents.responses += found
    unused = [one for one in layout.columns if one.role == "skip"]
    return meaning.describe_reading(said, unused, [column.heading for column in labelling])


def read_curves(table: Table, curves: list[Curve]) -> tuple[list[Response], list[str]]:
    """Each curve through all the rows, and what each of its columns was taken for."""
    layout, columns, doubts = table.layout, table.layout.columns, table.doubts
    found, said = [], []
    for curve, axis, coherence in roles.with_companions(curves, columns, table.numbers):
        points, is_spectrum, reading = meaning.read_points(columns[axis], table.numbers(axis), layout, doubts)
        values, unit, parts = meaning.read_values(curve, columns, table.numbers, layout, doubts, points)
        if is_spectrum and values.dtype.kind != "c":
            cause = "is real, so no frequency response: --columns x,value imports it"
            raise BadFile(f"{columns[curve.first].text} {cause}")
        if not np.isfinite(values).any():
            raise BadFile(f"{' and '.join(columns[i].text for i in curve.columns)} give no values")
        lost = ~np.isfinite(points) & np.isfinite([table.numbers(i) for i in curve.columns]).any(axis=0)
        if lost.any():
            line = table.lines[int(lost.argmax())] if table.lines else None
            raise BadFile(f"a value has no finite number beside it in {columns[axis].text}", line)
        if is_spectrum and unit == table.headings[axis].unit:
            unit = ""  # a word under every heading is no unit
        parameter = meaning.parameter_of(curve.name)
        found.append(Response(points, values, is_spectrum, curve.name, parameter, unit))
        said += [reading, *parts]
        if coherence is not None:
            found[-1].coherence = table.numbers(coherence)
            said.append(f"{columns[coherence].text} as the coherence")
    return found, said


def are_close(a: Response, b: Response, rounding: float = roles.AGREEMENT) -> bool:
    same_points = a.values.shape == b.values.shape and np.array_equal(a.points, b.points, equal_nan=True)
    return same_points and np.allclose(a.values, b.values, rounding, atol=0, equal_nan=True)


def _doubt(responses: list[Response], doubts: list[str]) -> None:
    first_with: dict[tuple[int, str], Response] = {}
    twins = []
    for one in responses:
        relaxes = one.parameter == "Z" or one.units == "ohm" or _PERMITTIVITY.fullmatch(one.part)
        if (
            relaxes
            and one.values.ndim == 1
            and one.is_spectrum
            and meaning.turns_backwards(one.points, one.values)
        ):
            doubts.append(
                "the response turns anticlockwise, as no causal one does: if the file holds minus the "
                "imaginary part or phase without saying so, give --columns with -im or -deg"
            )
        key = hash(one.points.tobytes() + one.values.tobytes()), str(one.labels | {"channel": ""})
        if (first := first_with.setdefault(key, one)) is not one:
            twins.append(f"{first.part} and {one.part}")
    if twins:
        doubts.append(f"responses with the very same numbers are all kept: {brief(twins, 2)}")


def read_rows(table: Table, contents: Contents) -> str:
    """Add the responses of a table that has one a row, on the points of another file."""
    layout, columns = table.layout, table.layout.columns
    curves = roles.pair_in_order(columns, by_name=False)
    is_complex = curves[0].second is not None or table.numbers(curves[0].first).dtype.kind == "c"
    points, is_spectrum, reading = grid_points(layout, is_complex, table.doubts)
    samples = [
        meaning.read_values(curve, columns, table.numbers, layout, table.doubts, point)
        for curve, point in zip(curves, points, strict=True)
    ]
    values, (_, unit, said) = np.stack([one[0] for one in samples], axis=1), samples[0]
    limits.check(len(values), limits.RESPONSES, "responses")
    others = [one for one in other_columns(table).values() if one.heading.role in LABEL_ROLES]
    named = {column: column.cells for column in others if column.heading.name}
    time = table.blocks[0].time[0] if table.blocks else {}
    for row, own in enumerate(label_texts(named, len(values), table)):
        title = ", ".join(one.cells[row] for one in others if one.heading.role == "name") or str(row + 1)
        response = Response(points, values[row], is_spectrum, title, units=unit, labels=time | own)
        contents.responses.append(response)
    return f"one response a row, on {reading}; at the first point, {', '.join(said)}"


def grid_points(layout: Layout, complex_values: bool, doubts: list[str]) -> meaning.Points:
    """The points of `--points FILE`. They are frequencies if the values are complex."""
    grid = layout.grid
    assert grid
    if not complex_values or grid.points.dtype.kind == "c":
        return grid.points, False, f"{grid.path.name} as the points"
    heading = Heading(grid.path.name, "f", unit=grid.unit or "")
    return meaning.read_points(heading, grid.points, layout, doubts)
