"""Responses from the arrays of a NumPy or MATLAB file."""

import contextlib
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from .. import limits
from ..contents import BadFile, Contents, Grid, Heading, Layout, NotData, Response, brief
from ..tables import meaning, roles
from ..tables.blocks import Table
from ..tables.columns import grid_points
from ..tables.headings import read_heading
from ..tables.meaning import Curve, Points
from ..tables.reading import guessing, read_one
from .variables import Variable, open_variables

Arrays = dict[str, Variable]

_ABSCISSAS = ("points", "x", "s", "z", "t", "time")
# Analysers save these beside the response.
_NO_RESPONSE = re.compile(r"(?i)cross|auto|psd|csd|lin_?spec")


def load_grid(path: Path) -> Grid:
    arrays = list(open_variables(path).values())
    if len(arrays) != 1 or arrays[0].ndim != 1:
        raise BadFile("must hold one vector of points")
    return Grid(path, np.array(arrays[0].array), read_heading(path.stem).unit or None)


def read_arrays(path: Path, layout: Layout) -> Contents:
    wanted = (*layout.values, layout.points or "") if layout.values else ()
    arrays, contents = open_variables(path, wanted), Contents()
    if not arrays:
        raise NotData("has no arrays of numbers")
    check_names(arrays, layout)
    alone = arrays[layout.values[0]] if len(layout.values) == 1 else next(iter(arrays.values()))
    tabular = (len(arrays) == 1 or (len(layout.values) == 1 and layout.columns)) and alone.ndim == 2
    if tabular and layout.columns and layout.grid:
        _read_as_table(alone.array, layout, contents)
    elif tabular and not layout.grid:
        across = alone.shape[0] <= 3 < alone.shape[1]
        if alone.shape[1] > 3 and not across and not layout.columns:
            raise BadFile(f"has one array, of shape {alone.shape}: give --points FILE, or --columns")
        _read_as_table(alone.array.T if across else alone.array, layout, contents)
    else:
        _read_variables(arrays, layout, contents)
    return contents


def check_names(arrays: Arrays, layout: Layout) -> None:
    if missing := [name for name in (*layout.values, layout.points) if name and name not in arrays]:
        raise BadFile(f"has no array {missing[0]}, only {_listing(arrays)}")


def _read_as_table(array: np.ndarray, layout: Layout, contents: Contents) -> None:
    limits.check(array.shape[1], limits.COLUMNS, "columns")
    columns = (one.astype(complex) if one.imag.any() else one.real.astype(float) for one in array.T)
    parsed, headings = dict(enumerate(columns)), [Heading(f"column {i + 1}") for i in range(array.shape[1])]
    with guessing([own := replace(layout)]):
        read_one(Table(own, contents.doubts, headings, parsed=parsed), contents)
    contents.layouts.append(own)


def _listing(arrays: Arrays) -> str:
    return brief([f"{name} {array.shape}".strip() for name, array in arrays.items()], 12)


def _heading(name: str) -> Heading:
    return replace(read_heading(name.rpartition(".")[2]), text=name or "the array")


def _find_points(arrays: Arrays, layout: Layout) -> str:
    if layout.points:
        return layout.points
    real = [name for name, array in arrays.items() if not array.is_complex and name not in layout.values]
    found = [name for name in real if _heading(name).role in ("f", "omega")]
    if len(found) > 1:  # such as a set and an actual frequency
        with contextlib.suppress(BadFile):
            headings = [_heading(name) for name in found]
            return found[roles.one_of(list(range(len(found))), headings, lambda i: arrays[found[i]].array)]
    found = found or [name for name in _ABSCISSAS if name in arrays and name not in layout.values][:1]
    if len(found) == 1:
        return found[0]
    if list(arrays) == [""]:
        raise BadFile(f"has values of shape {arrays[''].shape} but no points: give them with --points FILE")
    failure = BadFile if found or len(real) < len(arrays) else NotData
    raise failure(f"cannot tell which of {_listing(arrays)} holds the points: name it with --points")


def _read_variables(arrays: Arrays, layout: Layout, contents: Contents) -> None:
    axis = None if layout.grid else _find_points(arrays, layout)
    raw = layout.grid.points if layout.grid else arrays[axis or ""].array
    if raw.ndim > 2:
        raise BadFile(f"the points {axis} have shape {raw.shape}, and must be a vector, or one a response")
    shapes = {name: one.shape for name, one in arrays.items() if name != axis}
    names = [name for name, own in shapes.items() if (len(raw) in own if raw.ndim == 1 else own == raw.shape)]
    if unfit := next((name for name in layout.values if name not in names), None):
        raise BadFile(f"{unfit} of shape {arrays[unfit].shape} does not go with points of shape {raw.shape}")
    variables = [arrays[name] for name in names]

    def fetch(index: int) -> np.ndarray:
        return variables[index].array

    headings, curves = _choose_values({name: arrays[name] for name in names}, layout, axis)
    if not curves:
        cause = f"cannot tell which of {_listing(arrays)} hold responses on {raw.shape[-1]} points"
        raise BadFile(f"{cause}: name the arrays with --points and --values")
    size = sum(variables[i].size for curve in curves for i in curve.columns)
    limits.check(size, limits.NUMBERS, "numbers in its responses", f"choose with --values, or {limits.SPLIT}")
    coherences = [i for i, heading in enumerate(headings) if heading.role == "coherence"]
    said, used = [], set()
    for curve in curves:
        if len({variables[i].shape for i in curve.columns}) > 1:
            raise BadFile(f"{' and '.join(names[i] for i in curve.columns)} differ in shape")
        values, unit, parts = meaning.read_values(curve, headings, fetch, layout, contents.doubts)
        points, is_spectrum, reading = _points(axis, raw, values.dtype.kind == "c", layout, contents.doubts)
        own = [i for i in coherences if len(curves) == 1 or headings[i].key == curve.name.casefold()]
        own = [i for i in own if variables[i].shape == values.shape and values.ndim < 3]
        own = own and [roles.one_of(own, headings, fetch)]
        said += [reading, *parts, *(f"{names[i]} as the coherence" for i in own)]
        used |= {*curve.columns, *own}
        title = names[curve.first] if curve.second is None else curve.name
        rows = _rows(values, raw.shape, title)
        limits.check(len(contents.responses) + len(rows), limits.RESPONSES, "responses")
        weights = _rows(fetch(own[0]), raw.shape, title) if own else None
        parameter = "S" if title.upper() == "S" and rows.ndim == 4 else meaning.parameter_of(title)
        for i, row in enumerate(rows):
            part = f"{title} {i + 1}".strip() if len(rows) > 1 else title
            grid = points if raw.ndim == 1 else points[i]
            response = Response(grid, row, is_spectrum, part, parameter, unit)
            response.coherence = None if weights is None else weights[i]
            contents.responses.append(response)
    unused = [one for i, one in enumerate(headings) if i not in used]
    contents.readings.append(meaning.describe_reading(said, unused))


def _choose_values(arrays: Arrays, layout: Layout, axis: str | None) -> tuple[list[Heading], list[Curve]]:
    """Complex arrays, or pairs such as Zre and Zim. Real arrays only where the points are no frequencies."""
    headings, variables = [_heading(name) for name in arrays], list(arrays.values())
    for i, name in enumerate(arrays):
        if layout.values and name not in layout.values and headings[i].role != "coherence":
            headings[i] = Heading(name)
    wanted = layout.values or {name for name in arrays if not _NO_RESPONSE.search(name)}
    whole = [i for i, name in enumerate(arrays) if name in wanted and arrays[name].is_complex]
    if not whole and (pairs := roles.pair_by_name(headings, lambda i: variables[i].array)):
        return headings, pairs
    over_frequency = axis is not None and _heading(axis).role in ("f", "omega")
    if not whole and (layout.values or not over_frequency):
        named = layout.values or (["values"] if "values" in arrays else arrays)
        whole = [i for i, name in enumerate(arrays) if name in named]
    for i in whole:
        headings[i] = replace(headings[i], role="value", negated=False)
    return headings, [Curve(headings[i].name, i) for i in whole]


def _points(name: str | None, raw: np.ndarray, is_complex: bool, layout: Layout, doubts: list[str]) -> Points:
    if name is None:
        return grid_points(layout, is_complex, doubts)
    heading = _heading(name)
    if name == "s" and raw.dtype.kind == "c" and not raw.real.any() and (raw.imag >= 0).all():
        return meaning.read_points(Heading("s / i", "omega"), raw.imag, layout, doubts)
    if not is_complex or raw.dtype.kind == "c":
        return raw, False, f"{name} as the points"
    role = heading.role if heading.role in ("f", "omega") else "x"
    if layout.units and meaning.is_time(replace(heading, role=role), layout):
        raise BadFile(f"has no array of frequencies, only the time {name}: name one with --points")
    return meaning.read_points(replace(heading, role=role), raw, layout, doubts)


def _rows(values: np.ndarray, grid: tuple[int, ...], name: str) -> np.ndarray:
    """An array as ``(responses, M)`` or ``(responses, M, outputs, inputs)``."""
    if len(grid) == 2:
        return values
    axes = [axis for axis, length in enumerate(values.shape) if length == grid[0]]
    described = f"{name or 'the array'} of shape {values.shape}"
    if len(axes) > 1:
        raise BadFile(f"the {grid[0]} samples of {described} may lie along more than one axis")
    if values.ndim > 4 or (values.ndim == 4 and axes != [1]):
        raise BadFile(f"{described} is not shaped (responses, samples, outputs, inputs)")
    if values.ndim == 2:
        return np.moveaxis(values, axes[0], 1)
    return values if values.ndim == 4 else np.moveaxis(values, axes[0], 0)[None]
