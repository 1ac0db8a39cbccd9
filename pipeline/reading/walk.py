"""A pass over the blocks of a result, in this process or on a cluster."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from ..cluster.executor import Executor
from ..errors import JobError
from ..store.block import FitBlock
from ..store.format import Block
from ..store.result import Result, read_manifest
from ..store.summary import Outcome, Summary, Tally, summarise
from .stored import StoredFits

R = TypeVar("R")

_ROWS_A_WORKER = 4000  # fewer fits are gone through sooner than a worker starts
_BLOCKS_A_SLOT = 32  # whose results may wait in memory for a slow one before them


def useful_workers(fits: StoredFits) -> int:
    """How many workers repay their start in a pass that takes up every fit. With none, work here."""
    workers = min(math.prod(fits.result.manifest.grid), len(fits) // _ROWS_A_WORKER)
    return workers if workers > 1 else 0


@dataclass
class Walk:
    """Where the blocks are worked on, and the counts of the rows that the latest pass has read."""

    fits: StoredFits
    executor: Executor = field(default_factory=Executor)
    progress: Callable[[int, int], None] = lambda done, total: None
    tally: Tally = field(default_factory=Tally)

    def over(
        self, function: Callable[[StoredFits, FitBlock, Any], R], given: np.ndarray | None = None
    ) -> Iterator[R]:
        """``function(fits, block, own)`` for each block in order. It must be picklable.

        `given` has an entry for each row of the store, and ``own`` is the block's part of it.
        """
        manifest, task = self.fits.result.manifest, _Task(self.fits.result, function)
        given = None if given is None else given.reshape(manifest.shape)
        blocks, self.tally = manifest.blocks(), Tally()
        while batch := list(itertools.islice(blocks, _BLOCKS_A_SLOT * self.executor.slots)):
            items = ((one, None if given is None else given[manifest.region(one)].ravel()) for one in batch)
            due, waiting = batch[::-1], {}
            for (block, _), outcome in self.executor.map(task, items):
                waiting[block] = outcome
                while due and due[-1] in waiting:
                    found, tally = waiting.pop(due.pop())
                    yield found
                    self.tally.add(tally)
                    self.progress(self.tally.status.total(), len(self.fits))

    def summary(self) -> Summary:
        return summarise(Outcome(self.tally), self.fits.result.manifest, 0)


@dataclass(frozen=True)
class _Task:
    result: Result
    function: Callable[[StoredFits, FitBlock, Any], Any]

    def __call__(self, item: tuple[Block, Any]) -> tuple[Any, Tally]:
        result, (position, given) = self.result, item
        block, record = result.read(position)
        if record is None and read_manifest(result.location, result.group) is None:
            raise JobError(f"{result} is gone, or a worker sees another file system than the coordinator")
        return self.function(StoredFits(result), block, given), block.tally()
