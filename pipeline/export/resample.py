"""Evaluate every fit on a new grid, into a Zarr store of its own.

Workers write the chunks. The metadata comes after them, the root's last, so an unfinished store never opens.
"""

import contextlib
import functools
import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..cluster.executor import Executor
from ..errors import JobError, UsageError
from ..options import meaning_of_values
from ..reading.stored import StoredFits, evaluate_block, summary_of
from ..reading.walk import in_order, items_a_task
from ..store import lock, runs
from ..store.block import FUNCTION, FitBlock
from ..store.format import LEDGER, STATUSES, Block, encode
from ..store.hierarchy import attributes, check_surroundings, join, root_format
from ..store.location import Folder, Location
from ..store.result import Result
from ..store.summary import Summary, Tally

_CHUNK_VALUES = 2**21
# Chunks are written together, after one look at the lock, until they reach either of these.
_OBJECTS_A_WRITE = 64
_BYTES_A_WRITE = 2**24
_OWN_NAMES = ("values", "points", "status")
# The lock and the mark lie in an array's folder, which zarr never lists.
_HOLDER = "points"
_MARK = join(_HOLDER, LEDGER, "aaa-eval")

Piece = tuple[Block, int, np.ndarray]  # a block of rows, the number of a piece of the grid, and that piece


@dataclass(frozen=True)
class Resampling:
    """One run's plan, and the task that its workers call."""

    result: Result
    target: Location
    run: str
    step: int  # points in a chunk
    dtype: np.dtype

    @property
    def chunks(self) -> tuple[int, ...]:
        return (*self.result.manifest.block_shape, self.step, *self.result.manifest.layout.components)

    def pieces(self, x: np.ndarray) -> Iterator[Piece]:
        for block in self.result.manifest.blocks():
            for number, start in enumerate(range(0, len(x), self.step)):
                yield block, number, x[start : start + self.step]

    def __call__(self, pieces: Iterable[Piece]) -> Iterator[tuple[Block, int, Tally]]:
        """Write a chunk for each piece. All are stored once the iterator has ended.

        Yields each piece's block, when that was committed, and its counts with its first piece.
        """
        pieces, coming = itertools.tee(pieces)
        blocks = self.result.read_all((block for block, _ in itertools.groupby(coming, _block_of)), FUNCTION)
        objects: dict[str, bytes] = {}
        for (fits, record), (block, own) in zip(blocks, itertools.groupby(pieces, _block_of), strict=True):
            for _, number, x in own:
                objects |= self._objects(fits, number, x)
                if len(objects) >= _OBJECTS_A_WRITE or sum(map(len, objects.values())) >= _BYTES_A_WRITE:
                    self._write(objects)
                    objects = {}
                tally = Tally() if number else self.result.tally(block, record)
                yield block, record["time"] if record else 0, tally
        if objects:
            self._write(objects)

    def _objects(self, fits: FitBlock, number: int, x: np.ndarray) -> dict[str, bytes]:
        values = evaluate_block(fits, x)
        chunk = np.full(self.chunks, np.nan, self.dtype)
        chunk[tuple(map(slice, values.shape))] = values
        position = [*fits.block, number, *[0] * len(self.result.manifest.layout.components)]
        objects = {join("values/c", *map(str, position)): encode(chunk)}
        if number == 0:
            status = np.zeros(self.result.manifest.block_shape, np.uint8)
            status[tuple(map(slice, fits.shape))] = fits.arrays["status"].reshape(fits.shape)
            objects[join("status/c", *map(str, fits.block))] = encode(status)
        return objects

    def _write(self, objects: dict[str, bytes]) -> None:
        if lock.holding_run(self.target, _HOLDER) != self.run:
            raise JobError(
                f"this run does not hold {self.target}: it was stopped, "
                "or a worker sees another file system than the coordinator"
            )
        self.target.put_all(objects)


def _block_of(piece: Piece) -> Block:
    return piece[0]


def plan(fits: StoredFits, x: np.ndarray, target: Location, overwrite: bool) -> tuple[Resampling, int]:
    """Check the target, writing nothing. Returns the plan and its number of tasks."""
    _check_target(fits, target, overwrite)
    manifest = fits.result.manifest
    per_point = math.prod(manifest.block_shape + manifest.layout.components)
    count = -(-len(x) // max(1, _CHUNK_VALUES // per_point))
    step = -(-len(x) // count)
    dtype = np.dtype("<c16" if manifest.layout.is_complex or x.dtype.kind == "c" else "<f8")
    return Resampling(fits.result, target, runs.new_run_id(), step, dtype), math.prod(manifest.grid) * count


def resample(
    fits: StoredFits,
    x: np.ndarray,
    task: Resampling,
    executor: Executor,
    overwrite: bool = False,
    lease: float = 60,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Summary:
    """Carry out a plan. The summary counts the rows as they were when they were evaluated."""
    target, manifest = task.target, task.result.manifest
    documents = _documents(fits, x, task)
    total, whole = math.prod(manifest.grid) * -(-len(x) // task.step), Tally()
    a_task = items_a_task(total, math.prod(task.chunks) * task.dtype.itemsize, executor)
    _check_target(fits, target, overwrite)
    target.put(_MARK, b"")
    with lock.hold(target, _HOLDER, lock.identity(task.run), lease):
        _check_target(fits, target, overwrite)  # another run may have finished meanwhile
        _clear(target)
        committed: dict[Block, int] = {}
        for done, (block, when, tally) in enumerate(in_order(executor, task, task.pieces(x), a_task), 1):
            if committed.setdefault(block, when) != when:
                raise JobError(f"{manifest.describe_rows(block)} were fitted again meanwhile: run this again")
            whole.add(tally)
            progress(done, total)
        root = documents.pop("zarr.json")
        target.put_all(documents)
        target.put("zarr.json", root)
    return summary_of(manifest, whole)


def _check_target(fits: StoredFits, target: Location, overwrite: bool) -> None:
    def real(location: Location) -> str:
        return (str(location.path().resolve()) if isinstance(location, Folder) else location.url) + "/"

    inputs = [fits.result.location]
    with contextlib.suppress(UsageError):  # the source may be gone
        inputs.append(fits.source.location)
    for location in inputs:
        if real(target).startswith(real(location)) or real(location).startswith(real(target)):
            raise UsageError(f"the output must lie apart from {location}: name a new store")
    if isinstance(target, Folder) and target.path().exists() and not target.path().is_dir():
        raise UsageError(f"{target} is a file: name a new store")
    check_surroundings(target)
    if target.get(_MARK) is None:
        if target.children():
            raise UsageError(f"{target} holds something that `aaa eval` did not write: name a new store")
    elif root_format(target) and not overwrite:
        raise UsageError(f"{target} exists already: add --overwrite to replace it")


def _clear(target: Location) -> None:
    """Remove an earlier output, in the reverse of the order of writing, but for the lock and the mark."""
    target.delete("zarr.json")
    for name in target.children():
        if target.get(join(name, "zarr.json")) is not None:
            target.delete(join(name, "zarr.json"))
        elif name not in _OWN_NAMES:
            continue  # no part of the dataset
        target.delete_tree(join(name, "c") if name == _HOLDER else name)


def _documents(fits: StoredFits, x: np.ndarray, task: Resampling) -> dict[str, bytes]:
    """Every object of the store but the chunks of `values` and `status`."""
    import xarray
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec
    from zarr.storage import MemoryStore

    def renamed(name: Any) -> str:
        return f"source_{name}" if name in _OWN_NAMES else str(name)

    layout = task.result.manifest.layout
    lead, shared = [*map(renamed, layout.dims)], [*map(renamed, layout.shared_dims)]
    labels = {"points": xarray.Variable("points", x, {"units": fits.units} if fits.units else {})}
    for name, label in fits.coordinates.variables.items():
        data = label.values.astype(object) if label.dtype.kind in "UT" else label.values
        labels[renamed(name)] = xarray.Variable([*map(renamed, label.dims)], data, label.attrs)
    objects: dict[str, Any] = {}
    store = MemoryStore(objects)
    create = functools.partial(zarr.create_array, store, compressors=[ZstdCodec(level=3), Crc32cCodec()])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # zarr remarks on consolidated metadata
        origin = {"aaa_eval": {"fits": str(task.result), "settings": fits.settings}}
        xarray.Dataset(coords=labels, attrs=origin).to_zarr(store, zarr_format=3, consolidated=False)
        create(
            name="values",
            shape=(*fits.shape, len(x), *layout.components),
            chunks=task.chunks,
            dtype=task.dtype,
            fill_value=np.nan,
            dimension_names=[*lead, "points", *shared],
            attributes=_description(fits) | {"coordinates": " ".join(n for n in labels if " " not in n)},
        )
        create(
            name="status",
            shape=fits.shape,
            chunks=task.result.manifest.block_shape,
            dtype=np.uint8,
            dimension_names=lead,
            attributes={"flag_values": list(range(len(STATUSES))), "flag_meanings": " ".join(STATUSES)},
        )
        zarr.consolidate_metadata(store)
    return {key: data.to_bytes() for key, data in objects.items()}


def _description(fits: StoredFits) -> dict[str, Any]:
    """The source's attributes that still describe resampled values."""
    if meaning := meaning_of_values(fits.settings):
        return {"long_name": meaning}
    try:
        found = attributes(fits.source.location, fits.source.variables["values"].name)
    except UsageError:
        return {}
    return {name: found[name] for name in ("units", "long_name", "standard_name") if name in found}
