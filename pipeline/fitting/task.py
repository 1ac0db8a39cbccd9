"""The task that fits the rows of a source: how it reads its blocks, and how it fits one."""

import itertools
import math
import time
from dataclasses import dataclass
from functools import partial

from ..errors import describe
from ..store.batch import Batch
from ..store.block import FitBlock
from ..store.format import Block
from ..store.reader import SourceReader
from ..store.records import Recording
from ..store.result import Result
from ..store.source import Source
from ..store.summary import Outcome
from ..threads import meanwhile
from .methods import Method
from .settling import Input, Order, Settling, timed

_MOST_READ_AHEAD = 8  # enough to hide the few round trips of a read behind the quickest fits


def record_error(fits: FitBlock, row: int, error: Exception) -> None:
    fits.put_status(row, *status_of(error))


def status_of(error: Exception) -> tuple[str, str]:
    """The kernel names unusable data with a plain ValueError; anything else is a fault."""
    if isinstance(error, ValueError) and type(error).__name__ != "LinAlgError":
        return "invalid", str(error)
    return "failed", describe(error)


@dataclass(frozen=True)
class FitTask:
    """Fits blocks of a source. It can be pickled, and running it twice does no harm."""

    source: Source
    result: Result
    slab: tuple[int, ...]
    engine: str = "auto"
    refresh: bool = False
    budget: int = 0  # bytes of input to hold at once
    basis: str | None = None  # `SourceReader.basis` when the input was listed

    @property
    def method(self) -> Method:
        manifest = self.result.manifest
        return Method(
            manifest.settings, complex(*manifest.layout.point_scale), self.engine, Recording.of(manifest)
        )

    def reader(self) -> SourceReader:
        return SourceReader(self.source, self.result.manifest.first_shape)

    def __call__(self, order: Order) -> Settling:
        settling = Settling(self.result, order, self.refresh)
        is_remote = self.source.location.is_remote or self.result.location.is_remote
        # A worker that cannot see the store is best told so by the check of the lock.
        with timed(settling.outcome, "read"), meanwhile(self.reader, is_remote) as opened:
            self.result.check_lock()
            reader = opened()
        groups = [list(group) for _, group in itertools.groupby(order.blocks, self._slab_of)]
        depth = self._read_ahead(max(map(len, groups))) if is_remote else 0
        return settling.run(partial(self._read, reader), groups, depth)

    def _slab_of(self, block: Block) -> Block:
        return tuple(i // size for i, size in zip(block, self.slab, strict=True))

    def _read_ahead(self, blocks_a_group: int) -> int:
        shape = self.result.manifest.block_shape
        # Reading decodes whole chunks, which may hold more rows than the blocks do.
        rows = max(blocks_a_group * math.prod(shape), math.prod(map(max, shape, self.source.chunks)))
        size = rows * self.source.row_bytes()
        return min(_MOST_READ_AHEAD, self.budget // (2 * size) - 1)  # with room for copies

    def _read(self, reader: SourceReader, neighbours: list[Block]) -> list[Input]:
        regions = [self.result.manifest.region(block) for block in neighbours]
        batches = reader.read_together(regions)
        as_listed = self.basis is not None and reader.basis(reader.shared_roles()) == self.basis
        return [self.input(block, batch, as_listed) for block, batch in zip(neighbours, batches, strict=True)]

    def input(self, block: Block, batch: Batch, as_listed: bool = False) -> Input:
        final = as_listed and not any(fault.provisional for fault in batch.faults.values())
        return Input(batch.digest(), partial(self._fit, block, batch), batch.faults, final)

    def _fit(self, block: Block, batch: Batch, outcome: Outcome) -> FitBlock:
        fits, method = FitBlock(self.result.manifest, block), self.method
        fits.input_bytes = batch.count() * self.source.itemsize
        for i, fault in batch.faults.items():
            fits.put_status(i, fault.status, fault.reason)
        rows, found = [i for i in range(len(batch)) if i not in batch.faults], {}
        in_kernel, clock = 0.0, time.perf_counter
        with timed(outcome, "kernel"):
            method.make_ready(self.source.components)
        for i in rows:
            try:
                if not batch.lengths[i]:
                    raise ValueError("every sample is NaN")
                *arguments, keywords = method.arguments(batch.row(i), batch.step)
                start = clock()
                found[i] = method.kernel(*arguments, **keywords)
                in_kernel += clock() - start
            except Exception as error:
                record_error(fits, i, error)
        outcome.seconds["kernel"] += in_kernel
        with timed(outcome, "write"):
            try:
                fits.put_all(found)
            except TypeError:  # one fit that cannot be stored must not cost the others
                for i, fit in found.items():
                    try:
                        fits.put(i, fit)
                    except TypeError as error:
                        record_error(fits, i, error)
        return fits
