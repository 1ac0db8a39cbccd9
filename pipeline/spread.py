"""The life of a block whose one response is spread over the workers. `large` does the fitting."""

import functools
import math

from .errors import JobError
from .executor import Executor, WorkerDied
from .store.batch import Batch
from .store.block import FitBlock
from .store.format import Block, json_digest
from .store.source import Source
from .summary import Outcome
from .task import FitTask, commit, finished_record, record_error, skip

DIGEST_PREFIX = "ranges:"
_RANGE_VALUES = 2**20

Survey = tuple[str, tuple[str, str] | None, int]  # digest, fault, number of values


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


def fit_spread(task: FitTask, block: Block, executor: Executor) -> Outcome:
    from . import large

    outcome = Outcome()
    if task.skip_on_trust(outcome, block):
        return outcome
    fits, digest = FitBlock(task.result.manifest, block), None
    try:
        digest, fault, count = survey(task, block, executor)
        record = finished_record(task.result, block)
        if record and record["input"] == digest:
            skip(outcome, task.result, record)
            return outcome
        if fault:
            fits.put_status(0, *fault)
        else:
            fits.input_bytes = count * task.source.itemsize
            fits.put(0, large.fit_row(task, block, executor))
    except Exception as error:
        if isinstance(error, JobError | OSError) and not isinstance(error, WorkerDied):
            raise
        record_error(fits, 0, error)
    commit(outcome, task.result, fits, digest)
    return outcome
