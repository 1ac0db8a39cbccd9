"""Check a result against its commit records and its input, and mark what is wrong for the next run."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aaa_core import Fit

from . import log
from .cluster.executor import Executor
from .errors import DamagedResult, JobError, UsageError, row_label
from .fitting import spread
from .fitting.task import FitTask
from .reading.stored import source_of
from .reading.walk import blocks_a_task, in_order
from .store import lock, runs
from .store.batch import Batch
from .store.block import FitBlock
from .store.coordinates import is_intact
from .store.format import Block, array_documents
from .store.hierarchy import dump, join, load
from .store.prepare import write_metadata
from .store.reader import SourceReader
from .store.result import Record, Result, open_result
from .store.source import Source
from .threads import ahead

# An error measured again, perhaps on another machine, agrees to within rounding.
_SHARE, _FLOOR = 0.01, 1e-13
_PROBLEMS_KEPT = 1000
_BYTES_AHEAD = 2**27  # of the fits and the input that are fetched early


class Defect(NamedTuple):
    kind: str  # damaged, wrong, outdated, or unreadable if the input could not be read
    rows: list[list[int]]  # first and last index along each leading dimension; empty for metadata
    message: str


@dataclass
class Findings:
    verified: int = 0  # rows in intact blocks
    evaluated: int = 0  # fits measured again
    pending: int = 0
    bad_rows: int = 0
    unread: int = 0  # rows in intact blocks whose input could not be read
    problems: list[Defect] = field(default_factory=list)


class _Fetched(NamedTuple):
    """A block as it is stored, or its damage."""

    block: Block
    stored: tuple[FitBlock, Record | None] | DamagedResult
    batch: Batch | None = None  # its input, if that is needed and can be held at once


def verify(
    result: Result,
    executor: Executor,
    source: Source | None,
    repair: bool = False,
    lease: float = 60,
    progress: Callable[[int, int], None] | None = None,
) -> Findings:
    """Without a `source`, only the stored bytes are checked."""
    with contextlib.ExitStack() as stack:
        if repair:
            holder = lock.identity(runs.new_run_id())
            stack.enter_context(lock.hold(result.location, result.group, holder, lease))
            result = open_result(result.location, result.group)
        manifest = result.manifest
        findings = Findings(problems=_metadata_problems(result))
        if repair and findings.problems:
            write_metadata(result)
        task = FitTask(source, result, ()) if source else None
        work = functools.partial(_check_blocks, result, task)
        for block, found in in_order(executor, work, manifest.blocks(), blocks_a_task(manifest, executor)):
            findings.verified += found.verified
            findings.evaluated += found.evaluated
            findings.pending += found.pending
            findings.bad_rows += found.bad_rows
            findings.problems += found.problems[: max(0, _PROBLEMS_KEPT - len(findings.problems))]
            findings.unread += found.unread
            if repair and found.bad_rows:
                result.uncommit(block)
            if progress:
                progress(findings.verified + findings.pending + findings.bad_rows, manifest.rows)
    findings.problems.sort(key=lambda problem: problem.rows)
    return findings


def find_input(result: Result, store: Any = None) -> Source | None:
    """The result's source, or None with a warning if it cannot be found."""
    try:
        return source_of(result, store)
    except UsageError as error:
        if store is not None:
            raise
        log.warn("no_source", f"checking the stored bytes only, not the fits against their input: {error}")
        return None


def _metadata_problems(result: Result) -> list[Defect]:
    if not result.manifest.ready:
        return []
    expected, coordinates = array_documents(result.manifest, result.zarr_format), result.manifest.coordinates

    def is_described(name: str) -> bool:
        try:
            stored = {file: load(result.location, join(result.key(name), file)) for file in expected[name]}
        except UsageError:
            return False
        return all(_essentials(stored[file]) == _essentials(expected[name][file]) for file in stored)

    described = zip(expected, result.location.each(is_described, expected), strict=True)
    copied = zip(
        coordinates, result.location.each(functools.partial(is_intact, result), coordinates), strict=True
    )
    names = [f"the metadata of {name}" for name, intact in described if not intact]
    names += [f"the coordinate {name}" for name, intact in copied if not intact]
    return [Defect("damaged", [], f"{name} is damaged or was left unfinished") for name in names]


def _essentials(document: dict[str, Any] | None) -> list[bytes]:
    """What decides how a chunk reads. Users may add attributes, and zarr then rewords the rest."""
    keys = (
        "shape",
        "chunks",
        "chunk_grid",
        "dtype",
        "data_type",
        "order",
        "chunk_key_encoding",
        "dimension_names",
    )
    return [] if document is None else [dump(document.get(key) or None) for key in keys]


def _check_blocks(
    result: Result, task: FitTask | None, blocks: Iterable[Block]
) -> Iterator[tuple[Block, Findings]]:
    """Check each block while the next ones and their input are fetched. Damage does not end the pass."""
    manifest = result.manifest
    width, row_bytes, reader = result.location.width, manifest.layout.row_bytes, None
    if task:
        width, row_bytes = max(width, task.source.location.width), row_bytes + task.source.row_bytes()
        reader = functools.cache(task.reader)  # opened once, and only if some block has a fit
    depth = min(width // len(manifest.fields), _BYTES_AHEAD // (math.prod(manifest.block_shape) * row_bytes))
    for fetched in ahead(functools.partial(_fetch, result, reader), blocks, depth):
        yield fetched.block, _check_block(result, task, fetched)


def _fetch(result: Result, reader: Callable[[], SourceReader] | None, block: Block) -> _Fetched:
    try:
        fits, record = stored = result.read(block)
    except DamagedResult as error:
        return _Fetched(block, error)
    if not (reader and record and fits.has_fit.any()) or (record["input"] or "").startswith(
        spread.DIGEST_PREFIX
    ):
        return _Fetched(block, stored)
    # After an append, the record may cover only the first rows of its block.
    region = tuple(
        slice(p.start, min(p.stop, p.start + n)) for p, n in zip(fits.region, record["shape"], strict=True)
    )
    return _Fetched(block, stored, reader().read(region))


def _check_block(result: Result, task: FitTask | None, fetched: _Fetched) -> Findings:
    manifest, (block, stored, batch) = result.manifest, fetched
    rows = math.prod(manifest.extent(block))
    span = [[part.start, part.stop - 1] for part in manifest.region(block)]
    if isinstance(stored, DamagedResult):
        return Findings(bad_rows=rows, problems=[Defect("damaged", span, str(stored).rpartition(";")[0])])
    fits, record = stored
    if record is None:
        return Findings(pending=rows)
    pending = int((fits.arrays["status"] == 0).sum())
    found = Findings(verified=rows - pending, pending=pending)
    problem = _check_certificates(fits)
    if task and not problem and fits.has_fit.any():
        found.evaluated, problem = _check_fits(task, fits, record, batch)
    if problem:
        kind, text = problem
        found.problems.append(Defect(kind, span, f"{manifest.describe_rows(block)} of {result}: {text}"))
        if kind != "unreadable":
            return Findings(bad_rows=rows, problems=found.problems)
        found.unread = found.verified
    return found


def _check_fits(
    task: FitTask, fits: FitBlock, record: Record, batch: Batch | None
) -> tuple[int, tuple[str, str] | None]:
    """How many fits were measured again, and the first problem. No `batch` means one row, in ranges."""
    outdated = "outdated", "the input has changed since they were fitted"
    if batch is None:
        digest, fault, _ = spread.survey(task, fits.block, Executor())
        if fault and fault.status == "failed":
            return 0, ("unreadable", fault.reason)
        if digest != record["input"]:
            return 0, outdated
        pieces = (spread.read_range(task, fits.block, span) for span in spread.sample_ranges(task.source))
        errors = [_max_error_of_piece(task, fits.fit(0), piece) for piece in pieces]
        return 1, _compare(fits, 0, max(errors))
    rows = np.arange(len(fits)).reshape(fits.shape)[tuple(map(slice, record["shape"]))].ravel().tolist()
    has_fit = fits.has_fit
    for i, fault in batch.faults.items():
        # Rows that had no fit do not hide the others, unless the digest needs them.
        if fault.status == "failed" and (has_fit[rows[i]] or record["input"]):
            return 0, ("unreadable", fault.reason)
    if record["input"] and batch.digest() != record["input"]:
        return 0, outdated
    evaluated = 0
    for i, row in enumerate(rows):
        if has_fit[row]:
            error = math.inf
            with contextlib.suppress(ValueError):  # the samples have become unusable
                error = task.method.max_error(fits.fit(row), batch.row(i))
            evaluated += 1
            if problem := _compare(fits, row, error):
                return evaluated, problem
    return evaluated, None


def _max_error_of_piece(task: FitTask, fit: Fit, piece: Batch) -> float:
    if fault := piece.faults.get(0):
        raise JobError(fault.reason)
    try:
        return task.method.max_error(fit, piece.row(0))
    except ValueError:  # this range has no usable sample
        return 0


def _check_certificates(fits: FitBlock) -> tuple[str, str] | None:
    """Test again each fit that is stored as passive. This needs no input."""
    for row in np.flatnonzero(fits.arrays.get("passive", [])).tolist():
        fit = fits.fit(row)
        if not fit.passivity(fit.passive).passive:
            return (
                "wrong",
                f"row {row_label(fits.index(row))} is stored as passive in {fit.passive} but is not",
            )
    return None


def _compare(fits: FitBlock, row: int, measured: float) -> tuple[str, str] | None:
    stored, relative = (float(fits.arrays[name][row]) for name in ("max_error", "relative_error"))
    size = stored / relative if relative else float(np.nanmax(np.abs(fits.arrays["support_values"][row])))
    if measured == stored or abs(measured - stored) <= _SHARE * stored + _FLOOR * size:
        return None
    return (
        "wrong",
        f"row {row_label(fits.index(row))} reports an error of {stored:.3g} but has {measured:.3g}",
    )
