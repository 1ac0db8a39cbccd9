"""A result opened for reading, as the tables, exports and reports use it. `Fits` is its public face."""

import math
import operator
import os
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from aaa_core import Fit

from ..errors import UsageError, row_label
from ..store.block import FitBlock
from ..store.coordinates import read_coordinates
from ..store.format import Block, Manifest, has_delays, stored_names
from ..store.hierarchy import root_format
from ..store.index import tallies
from ..store.location import Folder, open_location
from ..store.reader import SourceReader
from ..store.records import Recording
from ..store.result import Result, open_result
from ..store.source import Source, find_source
from ..store.summary import Outcome, Summary, Tally, summarise

if TYPE_CHECKING:
    import xarray

Index = int | tuple[int, ...]
Progress = Callable[[int, int], None]  # called with what is done, and the total


def no_progress(done: int, total: int) -> None:
    pass


def open_stored(store: Any, group: str = "aaa") -> "StoredFits":
    return StoredFits(open_result(open_location(store), group))


class StoredFits:
    """The blocks, rows, labels and source of a result. `Fits` documents the members that both have."""

    def __init__(self, result: Result) -> None:
        self.result, manifest = result, result.manifest
        self.shape, self.dims = manifest.shape, manifest.layout.dims
        self.settings, self.has_delays = dict(manifest.settings), has_delays(manifest.settings)
        of_records = manifest.settings.get("method") == "record"
        self.units: str | None = "Hz" if of_records else manifest.source.get("units")
        scale = complex(*manifest.layout.point_scale)
        self.point_scale: complex = scale if scale.imag else scale.real
        self._last: tuple[FitBlock, bytes | None] | None = None

    def __len__(self) -> int:
        return self.result.manifest.rows

    def __getitem__(self, index: Index) -> Fit:
        block, row = self._locate(index)
        return block.fit(row)

    def status(self, index: Index) -> tuple[str, str]:
        block, row = self._locate(index)
        return block.status(row), block.reason(row)

    def name(self, index: Index) -> str:
        position, names = self.position(index), self.coordinates.variables.get("name")
        if names is None or not set(names.dims) <= set(self.dims):
            return row_label(position)
        name = names.values[tuple(position[self.dims.index(str(dim))] for dim in names.dims)]
        name = name.decode(errors="replace") if isinstance(name, bytes) else str(name)
        return name if names.ndim == len(position) else f"{name} {position}"

    def samples(self, index: Index, reader: SourceReader | None = None) -> tuple[np.ndarray, np.ndarray]:
        position, reader = self.position(index), reader or self.source_reader()
        batch = reader.read(tuple(slice(i, i + 1) for i in position))
        if batch.faults:
            raise UsageError(f"row {row_label(position)} has no samples: {batch.faults[0][1]}")
        row = batch.row(0)
        if not (recording := Recording.of(self.result.manifest)):
            return row.points, row.values
        try:
            s, values, weights = recording.spectrum(row)
        except ValueError as error:
            raise UsageError(f"row {row_label(position)} has no spectrum: {error}") from None
        return s.imag[weights > 0] / abs(self.point_scale), values[weights > 0]

    def summary(self, progress: Progress = no_progress) -> Summary:
        whole = Tally()
        for _, tally in self.tallies(progress):
            whole.add(tally)
        return summary_of(self.result.manifest, whole)

    def tallies(self, progress: Progress = no_progress) -> Iterator[tuple[Block, Tally]]:
        """Each block with its counts, from the commit records alone."""
        done = 0
        for block, tally in tallies(self.result):
            yield block, tally
            done += tally.status.total()
            progress(done, len(self))

    def position(self, index: Index) -> tuple[int, ...]:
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
        position, result, last = self.position(index), self.result, self._last
        block = result.manifest.block_of(position)
        # The block in memory serves only while its commit record stands.
        record = result.location.get(result.record_key(block))
        if last is None or last[0].block != block or last[1] != record or record is None:
            last = self._last = result.read(block)[0], record
        return last[0], last[0].row_at(position)

    @cached_property
    def coordinates(self) -> "xarray.Dataset":
        return read_coordinates(self.result)

    @cached_property
    def source(self) -> Source:
        return source_of(self.result)

    def source_reader(self) -> SourceReader:
        return SourceReader(self.source, self.result.manifest.first_shape)


def summary_of(manifest: Manifest, tally: Tally) -> Summary:
    """Of a result as it stands, from the counts of all its blocks."""
    outcome = Outcome(tally, skipped=manifest.rows - tally.status["pending"], blocks=math.prod(manifest.grid))
    return summarise(outcome, manifest, 0)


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
    if stored_names(source.dims, manifest.settings) != manifest.layout.dims:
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
        function = fits.function(row)
        used: Any = (row, ..., *map(slice, function.support_values.shape[1:]))
        values[used] = function(at)
    return values.reshape(fits.shape + values.shape[1:])
