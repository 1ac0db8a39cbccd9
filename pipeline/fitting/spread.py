"""A row that is too long for one task, read a range of samples at a time."""

import functools
import math

from ..cluster.executor import Executor
from ..store.batch import Batch, Fault
from ..store.format import Block, json_digest
from ..store.source import Source
from .task import FitTask

DIGEST_PREFIX = "ranges:"
_RANGE_VALUES = 2**20

Survey = tuple[str, Fault | None, int]  # digest, fault, number of values


def sample_ranges(source: Source) -> list[tuple[int, int]]:
    """Start and stop of pieces of a row that a task can hold: whole chunks, if those are small."""
    size, chunk = max(1, _RANGE_VALUES // math.prod(source.components)), source.chunks[len(source.shape)]
    size = size // chunk * chunk or size
    return [(start, min(start + size, source.samples)) for start in range(0, source.samples, size)]


def read_range(task: FitTask, block: Block, span: tuple[int, int]) -> Batch:
    """A range of the samples of a block's one row."""
    return task.reader().read(task.result.manifest.region(block), slice(*span))


def _survey(task: FitTask, block: Block, span: tuple[int, int]) -> Survey:
    batch = read_range(task, block, span)
    return batch.digest(), batch.faults.get(0), batch.count()


def survey(task: FitTask, block: Block, executor: Executor) -> Survey:
    """The digest of a row, its fault if it has one, and its size."""
    found = sorted(executor.map(functools.partial(_survey, task, block), sample_ranges(task.source)))
    digests, faults, counts = zip(*(one for _, one in found), strict=True)
    fault = min(filter(None, faults), default=None)  # "failed" sorts before "missing"
    return DIGEST_PREFIX + json_digest(digests), fault, sum(counts)
