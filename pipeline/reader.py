"""Read fits back from a result."""

import functools
import operator
import os
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from aaa_core import Fit

from .cluster import lazy_array
from .errors import UsageError, row_label
from .store.batch import Row, SourceReader
from .store.block import FitBlock
from .store.coordinates import read_coordinates
from .store.format import ERRORS, STATUSES, Block, stored_name
from .store.hierarchy import root_format
from .store.location import Folder, open_location
from .store.result import Result, open_result
from .store.source import Source, find_source
from .summary import Outcome, Summary, summarise

if TYPE_CHECKING:
    import pandas
    import xarray

Index = int | tuple[int, ...]

_CHUNK_VALUES = 2**22  # in a chunk of `evaluate`


def open_fits(store: Any, group: str = "aaa") -> "Fits":
    """Open the fits in a store for reading. A run may be going on.

    Parameters
    ----------
    store : path or URL
        The store that `fit_store` wrote to: its `output`, if it had one.
    group : str
    """
    return Fits(open_result(open_location(store), group))


class Fits:
    """The fits of a store, checked against their commit records as they are read.

    ``fits[i]`` or ``fits[i, j]`` is a `Fit`. One number counts all rows in C order, as ``len`` and
    iteration do. A row without a fit raises `NoFit`, and damage raises `DamagedResult`.
    The shape is that at opening: open the store again to see appended rows.

    Attributes
    ----------
    shape, dims : tuple
        The leading dimensions.
    settings : dict
        The options that decided the fits, without those left at their defaults.
    units : str or None
        Units of the input's points.
    point_scale : float or complex
        A fit is a function of this number times a point of the input: 2πi for a response in hertz.
    """

    def __init__(self, result: Result) -> None:
        self._result, manifest = result, result.manifest
        self.shape, self.dims = manifest.shape, manifest.layout.dims
        self.settings = dict(manifest.settings)
        self.units: str | None = manifest.source.get("units")
        scale = complex(*manifest.layout.point_scale)
        self.point_scale: complex = scale if scale.imag else scale.real
        self._last: tuple[FitBlock, bytes | None] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return Fits, (self._result,)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {length}" for dim, length in zip(self.dims, self.shape, strict=True))
        return f"<Fits ({sizes}) by method {self.settings.get('method')}, in {self._result}>"

    def __len__(self) -> int:
        return self._result.manifest.rows

    def __getitem__(self, index: Index) -> Fit:
        block, row = self._locate(index)
        return block.fit(row)

    def __iter__(self) -> Iterator[Fit]:
        return (self[i] for i in range(len(self)))

    def items(self) -> Iterator[tuple[tuple[int, ...], Fit]]:
        """Index and fit of every row that has one, a block at a time."""
        for block in self._blocks():
            yield from block.fits()

    def status(self, index: Index) -> tuple[str, str]:
        """A row's status and reason, whether or not it has a fit."""
        block, row = self._locate(index)
        return block.status(row), block.reason(row)

    def name(self, index: Index) -> str:
        """A row's entry in the coordinate ``name``, else its index."""
        position, names = self._position(index), self._coordinates.variables.get("name")
        if names is None or not set(names.dims) <= set(self.dims):
            return row_label(position)
        name = names.values[tuple(position[self.dims.index(str(dim))] for dim in names.dims)]
        name = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
        return name if names.ndim == len(position) else f"{name} {position}"

    def samples(self, index: Index) -> tuple[np.ndarray, np.ndarray]:
        """A row's points, in the units of the input, and values, as the source holds them now."""
        row = self._row(index)
        return row.points, row.values

    def summary(self) -> Summary:
        """Counts over the whole result, from the commit records alone."""
        outcome = Outcome()
        for block in self._result.manifest.blocks():
            outcome.tally.add(self._result.tally(block))
            outcome.blocks += 1
        outcome.skipped = len(self) - outcome.tally.status["pending"]
        return summarise(outcome, self._result.manifest, 0)

    def evaluate(self, x: ArrayLike) -> Any:
        """Every fit at `x`, in the units of the input's points, as a lazy Dask array.

        Its shape is ``shape + x.shape``, then the shared dimensions. Rows without a fit are NaN.
        """
        points, manifest = np.array(x), self._result.manifest
        if points.dtype.kind not in "iufc":
            raise UsageError(f"x must be numbers, not {points.dtype}")
        rows = [_pieces(length, size) for length, size in zip(self.shape, manifest.block_shape, strict=True)]
        per_point = np.prod(manifest.block_shape + manifest.layout.components + points.shape[1:], dtype=int)
        step = max(1, _CHUNK_VALUES // max(1, int(per_point)))
        along_x = [_pieces(n, step if axis == 0 else n or 1) for axis, n in enumerate(points.shape)]
        chunks = (*rows, *along_x, *((size,) for size in manifest.layout.components))
        dtype = complex if manifest.layout.is_complex or points.dtype.kind == "c" else float
        return lazy_array(functools.partial(_evaluate_chunk, self._result, points, step), chunks, dtype)

    def to_dataset(self) -> "xarray.Dataset":
        """Status, reason, degree and errors of every row, with the source's coordinates.

        A row without a fit has degree -1 and NaN errors. ``error`` is ``relative_error``.
        """
        import xarray

        kinds = {"status": object, "reason": object, "degree": np.int32, "n_terms": np.int32}
        kinds |= dict.fromkeys(ERRORS, float) | {"n_skipped": np.int64}
        columns = {name: np.empty(self.shape, kind) for name, kind in kinds.items()}  # type: ignore[call-overload]
        for block in self._blocks():
            found = block.arrays | {
                "status": np.array(STATUSES, object)[block.arrays["status"]],
                "reason": block.reasons(),
                "degree": block.degrees,
            }
            for name, column in columns.items():
                column[block.region] = found[name].reshape(block.shape)
        columns["error"] = columns["relative_error"]
        labels = self._coordinates.variables
        return xarray.Dataset(
            {name: (self.dims, column) for name, column in columns.items()},
            {name: label for name, label in labels.items() if set(label.dims) <= set(self.dims)},
        )

    def modes(self) -> "pandas.DataFrame":
        """The modes of every fit: row, its coordinates, frequency (Hz), damping ratio, pole and residue."""
        from .modes import modes_table

        return modes_table(self)

    def _blocks(self) -> Iterator[FitBlock]:
        return (self._result.read(block)[0] for block in self._result.manifest.blocks())

    def _position(self, index: Index) -> tuple[int, ...]:
        try:
            parts = tuple(map(operator.index, index if isinstance(index, tuple) else (index,)))
        except TypeError:
            raise TypeError(f"fits take whole numbers as an index, not {index!r}") from None
        shape = (len(self),) if len(parts) == 1 else self.shape
        if len(parts) != len(shape) or not all(-n <= i < n for i, n in zip(parts, shape, strict=True)):
            raise IndexError(f"{index} is not an index of fits of shape {self.shape}")
        parts = tuple(i % n for i, n in zip(parts, shape, strict=True))
        return parts if shape == self.shape else tuple(map(int, np.unravel_index(parts[0], self.shape)))

    def _locate(self, index: Index) -> tuple[FitBlock, int]:
        position, result, last = self._position(index), self._result, self._last
        block = result.manifest.block_of(position)
        # The block in memory serves only while its commit record stands.
        record = result.location.get(result.record_key(block))
        if last is None or last[0].block != block or last[1] != record or record is None:
            last = self._last = result.read(block)[0], record
        return last[0], last[0].row_at(position)

    @cached_property
    def _coordinates(self) -> "xarray.Dataset":
        return read_coordinates(self._result)

    @cached_property
    def _source(self) -> Source:
        return source_of(self._result)

    def _row(self, index: Index) -> Row:
        position = self._position(index)
        reader = SourceReader(self._source, self._result.manifest.first_shape)
        batch = reader.read(tuple(slice(i, i + 1) for i in position))
        if batch.faults:
            raise UsageError(f"row {row_label(position)} has no samples: {batch.faults[0][1]}")
        return batch.row(0)


def source_of(result: Result, store: Any = None) -> Source:
    """The source that a result was fitted from, or the same data at `store`."""
    manifest, location = result.manifest, result.location
    if "url" not in manifest.source:
        raise UsageError(f"{result} was not fitted from stored samples")
    if store is not None:
        location = open_location(store)
    elif (relative := manifest.source["relative"]) != ".":
        beside = relative and isinstance(location, Folder) and Folder(os.path.join(location.url, relative))
        location = beside if beside and root_format(beside) else open_location(manifest.source["url"])
    source = find_source(location, manifest.settings, growing=True)
    if tuple(map(stored_name, source.dims)) != manifest.layout.dims:
        raise UsageError(f"{location} no longer has the dimensions that {result} was fitted with")
    return source


def evaluate_block(fits: FitBlock, x: np.ndarray) -> np.ndarray:
    """A block's fits at points in the units of the input: ``fits.shape + x.shape + components``."""
    layout = fits.manifest.layout
    scale = complex(*layout.point_scale)
    with np.errstate(invalid="ignore"):  # infinity times i has a NaN part
        at = x if scale == 1 else np.where(np.isinf(x), np.inf, x.astype(complex) * scale)
    is_complex = layout.is_complex or x.dtype.kind == "c"
    values = np.full((len(fits), *x.shape, *layout.components), np.nan, complex if is_complex else float)
    for row in np.flatnonzero(fits.has_fit).tolist():
        fit = fits.fit(row)
        used: Any = (row, ..., *map(slice, fit.support_values.shape[1:]))
        values[used] = fit(at)
    return values.reshape(fits.shape + values.shape[1:])


def _evaluate_chunk(result: Result, x: np.ndarray, step: int, position: tuple[int, ...]) -> np.ndarray:
    lead = len(result.manifest.shape)
    block: Block = position[:lead]
    if x.ndim:
        x = x[position[lead] * step : (position[lead] + 1) * step]
    return evaluate_block(result.read(block)[0], x)


def _pieces(length: int, size: int) -> tuple[int, ...]:
    return tuple(min(size, length - start) for start in range(0, length, size)) or (0,)
