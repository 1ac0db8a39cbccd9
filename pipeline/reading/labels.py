"""The columns that say which response a line of a table belongs to."""

import difflib
import itertools
from collections.abc import Collection, Iterator
from typing import Any, TypeVar

import numpy as np

from aaa_core import Fit

from ..errors import UsageError, row_label
from ..store.block import FitBlock
from .stored import StoredFits

Table = dict[str, np.ndarray]  # columns of one length
T = TypeVar("T")


def _indices(block: FitBlock) -> list[np.ndarray]:
    offsets = np.unravel_index(np.arange(len(block)), block.shape)
    return [part.start + offset for part, offset in zip(block.region, offsets, strict=True)]


def row_numbers(block: FitBlock) -> np.ndarray:
    """The number i of each row, as ``fits[i]`` takes it."""
    return np.ravel_multi_index(_indices(block), block.manifest.shape)


def numbered_fits(block: FitBlock) -> Iterator[tuple[int, Fit]]:
    """Number and fit of each row that has one."""
    numbers = row_numbers(block).tolist()
    return ((numbers[row], block.fit(row)) for row in np.flatnonzero(block.has_fit).tolist())


def label_columns(fits: StoredFits, rows: np.ndarray, names: Collection[str] | None = None) -> Table:
    """The dimensions and coordinates of these rows, or only those with these `names`."""
    along = dict(zip(fits.dims, np.unravel_index(rows, [max(n, 1) for n in fits.shape]), strict=True))
    columns = dict(along) if len(along) > 1 or names is not None else {}
    for name, label in fits.coordinates.variables.items():
        if label.dims and set(label.dims) <= set(along) and (names is None or name in names):
            columns[str(name)] = _decoded(label.values[tuple(along[str(dim)] for dim in label.dims)])
    return {name: column for name, column in columns.items() if names is None or name in names}


def labelled(fits: StoredFits, table: Table, yielding: Collection[str] = ()) -> Table:
    """A table that starts with ``row``, with those rows' labels put in after that.

    A label with the name of a column gets the prefix ``source_``, unless that column is among `yielding`.
    """
    own = {name: column for name, column in table.items() if name != "row"}
    taken = {name for name in own if name not in yielding}
    taken |= {name + part for name in taken if own[name].dtype.kind == "c" for part in ("_real", "_imag")}
    columns = {"row": table["row"]} | yielded(label_columns(fits, table["row"]), {"row", *taken})
    # In a file, a complex column takes the names of its two parts.
    wholes = {name.removesuffix("_real").removesuffix("_imag") for name in columns} | set(columns)
    return columns | {
        beside(name, wholes if column.dtype.kind == "c" else columns): column for name, column in own.items()
    }


def yielded(labels: dict[str, T], taken: Collection[str]) -> dict[str, T]:
    """The labels, with the prefix ``source_`` where a name is taken."""
    renamed = {}
    for name, label in labels.items():
        while name in taken or name in renamed:
            name = f"source_{name}"
        renamed[name] = label
    return renamed


def beside(name: str, labels: Collection[Any]) -> str:
    """The name of a fact that version 0.1 lacked. Programs written for it expect a label to keep its own."""
    while name in labels:
        name = f"fit_{name}"
    return name


def row_named(fits: StoredFits, name: str) -> tuple[int, ...]:
    """The index of the one row with this entry in the coordinate ``name``."""
    known = fits.coordinates.variables.get("name")
    if known is None or set(known.dims) != set(fits.dims):
        raise UsageError("the store does not name each of its rows: use --row")
    names = _decoded(known.transpose(*fits.dims).values).astype(str)
    found = [tuple(index) for index in np.argwhere(names == name)[:5].tolist()]
    if len(found) > 1:
        raise UsageError(f"several rows are named {name!r} ({', '.join(map(row_label, found))}): use --row")
    if not found:
        close = difflib.get_close_matches(name, names.flat[:10_000].tolist(), 1)
        raise UsageError(f"no row is named {name!r}" + (f"; did you mean {close[0]!r}?" if close else ""))
    return found[0]


def imported_label(fits: StoredFits, index: int | tuple[int, ...], name: str) -> str:
    """A row's entry in a coordinate that `aaa import` writes, or nothing."""
    known = fits.coordinates.variables.get(name)
    if known is None or not set(known.dims) <= set(fits.dims):
        return ""
    along = dict(zip(fits.dims, fits.position(index), strict=True))
    return str(known.values[tuple(along[str(dim)] for dim in known.dims)])


def component_labels(fits: StoredFits) -> list[list[str]]:
    """Along each shared dimension, its coordinate if that tells the components apart, else their indices."""
    layout, labels = fits.result.manifest.layout, []
    for dim, length in zip(layout.shared_dims, layout.components, strict=True):
        known = fits.coordinates.variables.get(dim)
        texts = [] if known is None else [str(value) for value in _decoded(known.values)]
        distinct = len(set(texts)) == length and not any("_" in text for text in texts)
        labels.append(texts if distinct else [str(i) for i in range(length)])
    return labels


def channel_columns(fits: StoredFits) -> Table:
    """The coordinates along the shared dimensions, with an entry for each component in C order."""
    layout = fits.result.manifest.layout
    sizes = dict(zip(layout.shared_dims, layout.components, strict=True))
    return {
        str(name): _decoded(label.to_base_variable().set_dims(sizes).values.ravel())
        for name, label in fits.coordinates.variables.items()
        if label.dims and set(label.dims) <= set(sizes)
    }


def component_columns(fits: StoredFits, stem: str) -> list[str]:
    return ["_".join([stem, *parts]) for parts in itertools.product(*component_labels(fits))]


def _decoded(column: np.ndarray) -> np.ndarray:
    if column.dtype.kind == "S":
        column = np.char.decode(column, errors="replace")
    return column.astype(object) if column.dtype.kind in "UT" else column
