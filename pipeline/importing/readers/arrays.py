"""NumPy and MATLAB files. Nothing is ever unpickled."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import describe
from ..contents import BadFile, Contents, Grid, Hints, NotData, Response, brief
from . import meaning
from .labels import Label, read_label
from .table import grid_points, read_columns, read_rows

Arrays = dict[str, np.ndarray]

_ABSCISSAS = ("points", "x", "s", "z", "t", "time")
# Analysers save these beside the response.
_NO_RESPONSE = re.compile(r"(?i)cross|auto|psd|csd|lin_?spec")


def _load(path: Path) -> Arrays:
    """The arrays of numbers by name. A plain .npy has one, with no name."""
    with path.open("rb") as file:
        start = file.read(128)
    try:
        if start.startswith(b"\x93NUMPY"):
            if b"|O" in start:
                raise BadFile("holds Python objects, which are never loaded: save an array of numbers")
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            return dict(_numeric({name: array[name] for name in array.dtype.names or ()} or {"": array}))
        if start.startswith(b"PK"):
            with np.load(path, allow_pickle=False) as archive:
                return dict(_numeric(dict(_members(archive))))
        if path.suffix.lower() != ".mat":
            raise BadFile("is not in NumPy's format (a pickle is never loaded)")
        if start.startswith(b"MATLAB 7.3"):
            raise BadFile("is a version 7.3 MAT-file, which is HDF5: save it with the -v7 flag")
        from scipy.io import loadmat

        return dict(_numeric(loadmat(path, simplify_cells=True)))
    except (BadFile, MemoryError):
        raise
    except Exception as error:
        raise BadFile(f"is damaged or cut short: {describe(error)}") from None


def _members(archive: Any) -> Iterator[tuple[str, Any]]:
    for name in archive.files:
        try:
            yield name, archive[name]
        except ValueError as error:
            if "allow_pickle" not in str(error):
                raise


def _numeric(variables: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if isinstance(value, dict):  # a struct
            yield from _numeric(value, f"{prefix}{name}.")
        elif isinstance(value, list):  # an array of structs, or of cells
            yield from _numeric({str(i): one for i, one in enumerate(value, 1)}, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc" and value.size > 1:
            vector = value.size in value.shape
            yield prefix + name, np.asarray(value.reshape(-1) if vector else value)


def load_grid(path: Path) -> Grid:
    arrays = list(_load(path).values())
    if len(arrays) != 1 or arrays[0].ndim != 1:
        raise BadFile("must hold one vector of points")
    return Grid(path, np.array(arrays[0]), read_label(path.stem).unit or None)


def read_arrays(path: Path, hints: Hints) -> Contents:
    arrays, contents = _load(path), Contents()
    if not arrays:
        raise NotData("has no arrays of numbers")
    if missing := [name for name in (*hints.values, hints.points) if name and name not in arrays]:
        raise BadFile(f"has no array {missing[0]}, only {_listing(arrays)}")
    alone = arrays[hints.values[0]] if len(hints.values) == 1 else next(iter(arrays.values()))
    tabular = (len(arrays) == 1 or (len(hints.values) == 1 and hints.columns)) and alone.ndim == 2
    if tabular and hints.columns and hints.grid:
        read_rows(*_as_table(alone), None, hints, contents)
    elif tabular and not hints.grid:
        table = alone.T if alone.shape[0] <= 3 < alone.shape[1] else alone
        if table.shape[1] > 3 and not hints.columns:
            raise BadFile(
                f"has one array, of shape {alone.shape}: give its points with --points FILE, or --columns"
            )
        read_columns(*_as_table(table), hints, contents)
    else:
        _read_variables(arrays, hints, contents)
    return contents


def _as_table(array: np.ndarray) -> tuple[list[Label], meaning.Fetch]:
    def fetch(index: int) -> np.ndarray:
        column = array[:, index]
        return column.astype(complex) if column.imag.any() else column.real.astype(float)

    return [Label(f"column {i + 1}") for i in range(array.shape[1])], fetch


def _listing(arrays: Arrays) -> str:
    return brief([f"{name} {array.shape}".strip() for name, array in arrays.items()], 12)


def _label(name: str) -> Label:
    return replace(read_label(name.rpartition(".")[2]), text=name or "the array")


def _find_points(arrays: Arrays, hints: Hints) -> str:
    if hints.points:
        return hints.points
    real = [name for name, array in arrays.items() if array.dtype.kind != "c" and name not in hints.values]
    found = [name for name in real if _label(name).role in ("f", "omega")]
    found = found or [name for name in _ABSCISSAS if name in arrays and name not in hints.values][:1]
    if len(found) == 1:
        return found[0]
    if list(arrays) == [""]:
        raise BadFile(f"has values of shape {arrays[''].shape} but no points: give them with --points FILE")
    failure = BadFile if found or len(real) < len(arrays) else NotData
    raise failure(f"cannot tell which of {_listing(arrays)} holds the points: name it with --points")


def _read_variables(arrays: Arrays, hints: Hints, contents: Contents) -> None:
    axis = None if hints.grid else _find_points(arrays, hints)
    raw = hints.grid.points if hints.grid else arrays[axis or ""]
    if raw.ndim > 2:
        raise BadFile(f"the points {axis} have shape {raw.shape}, and must be a vector, or one a response")
    fitting = {
        name: array
        for name, array in arrays.items()
        if name != axis and (len(raw) in array.shape if raw.ndim == 1 else array.shape == raw.shape)
    }
    if unfit := [name for name in hints.values if name not in fitting]:
        raise BadFile(
            f"{unfit[0]} of shape {arrays[unfit[0]].shape} does not go with points of shape {raw.shape}"
        )
    names = list(fitting)
    labels, curves = _choose_values(fitting, hints, axis is not None and _label(axis).role in ("f", "omega"))
    if not curves:
        raise BadFile(
            f"cannot tell which of {_listing(arrays)} hold responses on {raw.shape[-1]} points: "
            "name the arrays with --points and --values"
        )
    coherences = [i for i, label in enumerate(labels) if label.role == "coherence"]
    said, used = [], set()
    for curve in curves:
        if len({fitting[names[i]].shape for i in curve.columns}) > 1:
            raise BadFile(f"{' and '.join(names[i] for i in curve.columns)} differ in shape")
        values, unit, parts = meaning.read_values(curve, labels, lambda i: fitting[names[i]], hints, contents)
        points, is_spectrum, reading = _points(axis, raw, values.dtype.kind == "c", hints, contents)
        own = [i for i in coherences if len(curves) == 1 or labels[i].key == curve.name.casefold()]
        own = [i for i in own if fitting[names[i]].shape == values.shape and values.ndim < 3][:1]
        said += [reading, *parts, *(f"{names[i]} as the coherence" for i in own)]
        used |= {*curve.columns, *own}
        title = names[curve.first] if curve.second is None else curve.name
        rows = _rows(values, raw.shape, title)
        weights = _rows(fitting[names[own[0]]], raw.shape, title) if own else None
        for i, row in enumerate(rows):
            part = f"{title} {i + 1}".strip() if len(rows) > 1 else title
            response = Response(points if raw.ndim == 1 else points[i], row, is_spectrum, part, units=unit)
            response.parameter = (
                "S" if title.upper() == "S" and row.ndim == 3 else meaning.parameter_of(title)
            )
            response.coherence = None if weights is None else weights[i]
            contents.responses.append(response)
    contents.readings.append(
        meaning.describe_reading(said, [one for i, one in enumerate(labels) if i not in used])
    )


def _choose_values(
    arrays: Arrays, hints: Hints, over_frequency: bool
) -> tuple[list[Label], list[meaning.Curve]]:
    """Complex arrays, or pairs such as Zre and Zim. Real arrays only where the points are no frequencies."""
    labels = [_label(name) for name in arrays]
    if hints.values:
        labels = [
            one if name in hints.values or one.role == "coherence" else Label(name)
            for name, one in zip(arrays, labels, strict=True)
        ]
    whole = [
        i
        for i, (name, array) in enumerate(arrays.items())
        if array.dtype.kind == "c"
        and (name in hints.values if hints.values else not _NO_RESPONSE.search(name))
    ]
    if not whole and (pairs := meaning.pair_by_name(labels)):
        return labels, pairs
    if not whole and (hints.values or not over_frequency):
        named = hints.values or (["values"] if "values" in arrays else arrays)
        whole = [i for i, name in enumerate(arrays) if name in named]
    for i in whole:
        labels[i] = replace(labels[i], role="value", negated=False)
    return labels, [meaning.Curve(labels[i].name, i) for i in whole]


def _points(
    name: str | None, raw: np.ndarray, complex_values: bool, hints: Hints, contents: Contents
) -> tuple[np.ndarray, bool, str]:
    if name is None:
        return grid_points(hints, complex_values, contents)
    label = _label(name)
    if name == "s" and raw.dtype.kind == "c" and not raw.real.any() and (raw.imag >= 0).all():
        return meaning.read_points(Label("s / i", "omega"), raw.imag, hints, contents)
    if not complex_values or raw.dtype.kind == "c":
        return raw, False, f"{name} as the points"
    role = label.role if label.role in ("f", "omega") else "x"
    return meaning.read_points(replace(label, role=role), raw, hints, contents)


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
