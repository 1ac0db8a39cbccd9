"""One import: decide what each file needs, and commit its rows in batches."""

import contextlib
import hashlib
import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from .. import log
from ..errors import JobError, StoreInUse, UsageError, describe
from ..store import lock
from ..store.location import Folder, open_location
from ..store.runs import new_run_id
from . import limits, schema
from .contents import BadFile, Contents, Layout, NotData, Response
from .finding import find_files
from .index import Found, Index, storable
from .labels import Labels
from .one_file import read_file
from .outcome import Outcome, files_of
from .readers import RECORD, advice_for, is_wav, read_touchstone, reader_for
from .readers.custom import CustomReaders, custom_reader_for, custom_readers
from .records.noticing import IF_RECORD
from .schema import Kind
from .writer import Record, Writer, record

_BATCH_ROWS = 1024
_BATCH_BYTES = 2**24
_BATCH_SECONDS = 10
_LEASE_SECONDS = 60
_TURNS = 3
_WAY_IN = "; aaa import --explain prints its layout, to correct and give as --layout"


def run_import(
    arguments: Sequence[str],
    output: Any,
    layout: Layout,
    progress: Callable[[int, int], None] | None = None,
    row_per_file: bool = False,
    readers: Mapping[str, Callable[[Path], Any]] | None = None,
) -> Outcome:
    """Add the files that are new or changed. A store is made once there is something to put in it."""
    if not arguments:
        raise UsageError("no file or folder was named")
    started = time.monotonic()
    job = _Import(output, layout, custom_readers(readers), row_per_file)
    with job.stack:
        job.find(arguments)
        done, total = 0, job.index.file_count
        for turn in range(_TURNS):
            for found in job.index.files(turn):
                done += job.take(found, turn)
                if progress:
                    progress(done, total)
        job.finish()
    for entry in job.outcome.doubts.entries.values():
        log.warn("assumed", f"{files_of(entry)}: {entry['text']}")
    job.outcome.seconds = time.monotonic() - started
    return job.outcome


def _shown(path: str) -> str:
    relative = os.path.relpath(path)
    return storable(path if relative.startswith("..") else relative)


def _options_digest(layout: Layout) -> str:
    """Stores keep it, so that of the options which earlier releases had must not change."""
    given = {name: value for name, value in layout.given.items() if name != "grid"}
    given |= {"columns": tuple(one.text or one for one in layout.columns)} if layout.columns else {}
    grid = layout.grid and (layout.grid.points.tobytes(), layout.grid.unit)
    return xxhash.xxh3_64_hexdigest(repr((given, grid)).encode()) if given or grid else ""


def _turn_of(kind: Kind) -> int:
    """The first file decides what a new store holds, so a stray list of real numbers must wait."""
    return 0 if kind.is_spectrum or kind.is_record else 1 if kind.complex_values else 2


def _parts(responses: list[Response]) -> list[str]:
    """What follows the file in each response's name."""
    if len(responses) == 1:
        return [""]
    counts = Counter(one.part for one in responses)
    return [
        ":" + (one.part if one.part and counts[one.part] == 1 else f"{one.part} {number}".strip())
        for number, one in enumerate(responses, 1)
    ]


class _Import:
    def __init__(self, output: Any, layout: Layout, readers: CustomReaders, row_per_file: bool) -> None:
        self.location, self.layout, self.outcome = open_location(output), layout, Outcome()
        self.stack = contextlib.ExitStack()  # closes the index, and releases the lock
        self.index = self.stack.enter_context(contextlib.closing(Index()))
        self._readers, self._row_per_file, self._run = readers, row_per_file, new_run_id()
        for_networks = Layout(parameter=layout.parameter, labels=layout.labels, dates=layout.dates)
        self._network_options = _options_digest(for_networks)
        self._writer: Writer | None = None
        self._kind: Kind | None = None
        self._channels: list[Labels] = []
        self._rows = 0
        self._batch: dict[int, Record] = {}
        self._batch_bytes, self._batch_started = 0, time.monotonic()

    def find(self, arguments: Sequence[str]) -> None:
        version = schema.version_at(self.location)
        if version == schema.RECORDS_VERSION and not self.layout.records:
            raise UsageError(f"{self.location} holds time records: give --records, or name a new store")
        if self.layout.records and version not in (None, schema.RECORDS_VERSION):
            raise UsageError(f"{self.location} holds no time records, so --records needs a new store")
        if self._row_per_file and version == schema.VERSION:
            raise UsageError(f"{self.location} has a row for each response: --row-per-file needs a new store")
        self._row_per_file |= version == schema.CHANNELS_VERSION
        own = {os.path.realpath(self.location.url): "the output"} if isinstance(self.location, Folder) else {}
        if self.layout.grid:
            own[os.path.realpath(self.layout.grid.path)] = "the points"
        for found, argument in find_files(arguments, own, self._is_known, self._pass_over, self._refuse):
            self.index.add_file(found, argument)
        if version:
            self._writer = self._lock()
            self._kind, self._rows = self._writer.kind, self._writer.shape[0]
            self._channels = self._writer.channels
            self.index.set_rows(self._writer.origins())
            # Or a forgotten --window would replace every row, and with them the fits.
            self.layout = replace(self.layout, window=self.layout.window or self._writer.window)
        self._options = _options_digest(self.layout)

    def _is_known(self, name: str) -> bool:
        reader = custom_reader_for(name, self._readers) or reader_for(name)
        listed = name.lower().endswith(tuple(map(str.lower, self.layout.extensions)))
        return bool(reader) or listed or self.layout.records and is_wav(name)

    def _lock(self) -> Writer:
        self.stack.enter_context(lock.hold(self.location, "values", lock.identity(self._run), _LEASE_SECONDS))
        return Writer(self.location)

    def _pass_over(self, path: str, reason: str) -> None:
        self.outcome.passed_over.add([reason], _shown(path))

    def _refuse(self, path: str, cause: str, line: int | None = None) -> None:
        file = _shown(path)
        self.outcome.fail(file, cause, line)
        log.event("bad_file", BadFile(cause, line).about(file), level=logging.ERROR, file=file, line=line)

    def take(self, found: Found, turn: int) -> bool:
        """Deal with a file, or put it off to a later turn and return False."""
        path, rows = Path(found.path), self.index.rows_of(storable(found.path))
        try:
            options = self._options_for(found.path)
            with path.open("rb") as stream:
                content = hashlib.file_digest(stream, xxhash.xxh3_128).hexdigest()  # type: ignore[arg-type]
            if _is_current(rows, content, options):
                self.outcome.unchanged += 1
                return True
            contents, channels = read_file(
                path, self.layout, self._readers, self._row_per_file, self._channels
            )
            kinds = {Kind.of(response) for response in contents.responses}
            kind = max(kinds, key=lambda one: (one.is_spectrum, one.complex_points, one.complex_values))
            kind = self._kind or kind
            if self._kind is None and _turn_of(kind) > turn:
                self.index.postpone(found, _turn_of(kind))
                return False
            if other := next((one for one in kinds if not kind.holds(one)), None):
                raise BadFile(f"holds {other}, which cannot share a store with {kind}")
        except BadFile as error:
            # An empty or wordy .csv was meant to be data. A .txt may be anything.
            is_meant = found.is_named or rows or found.path.lower().endswith(".csv")
            if isinstance(error, NotData) and not is_meant:
                self._pass_over(found.path, RECORD if IF_RECORD in error.cause else "no responses in it")
            else:
                if not self._is_known(found.path) and (advice := advice_for(found.path)):
                    error = BadFile(f"is {advice}")
                cause = error.cause + _WAY_IN if error.layouts else error.cause
                self._refuse(found.path, f"{cause}; its earlier rows are kept" if rows else cause, error.line)
        except UsageError as error:  # a missing extra
            self._refuse(found.path, str(error))
        except MemoryError:
            self._refuse(found.path, f"does not fit in memory: {limits.SPLIT}")
        except OSError as error:
            self._refuse(found.path, f"cannot be read: {error.strerror or describe(error)}")
        except Exception as error:
            if os.environ.get("AAA_TRACEBACK"):
                raise
            self._refuse(found.path, f"cannot be read: {describe(error)}")
        else:
            self._kind, self._channels = kind, channels
            self._store(found, contents, content, options)
        return True

    def _options_for(self, path: str) -> str:
        if reader := custom_reader_for(path, self._readers):
            return f"{self._options}+{reader.digest}"
        return self._network_options if reader_for(path) is read_touchstone else self._options

    def _short_name(self, found: Found, owner: str, old_name: str) -> str:
        """The end of the path: as before, or else as much of it as no other file goes by."""
        steps = storable(found.path).strip("/").split("/")
        ends = ["/".join(steps[-count:]) for count in range(1, len(steps) + 1)]
        if kept := [end for end in ends if (old_name + ":").startswith(end + ":")]:
            return kept[0]
        short_name = storable(found.short_name)
        choices = [short_name, *ends[short_name.count("/") + 1 :]]
        return next((one for one in choices if not self.index.is_taken(one, owner)), storable(found.path))

    def _store(self, found: Found, contents: Contents, content: str, options: str) -> None:
        file, responses = storable(found.path), contents.responses
        single = self.layout.records and self._writer and self._writer.dtype == np.float32
        if single and any(one.values.dtype != np.float32 for one in responses):
            contents.doubts.append(
                "a channel varies so little beside its offset that this store's float32 rounds it "
                "noticeably: a new store would keep it as float64"
            )
        owner = file if self.index.rows_of(file) else self.index.moved_from(file, content) or file
        old = self.index.rows_of(owner)
        short_name = self._short_name(found, owner, old[0][1] if old else "")
        # Only a huge file is committed in parts, or a recording, which is not in memory.
        most_batches = 1 if self.layout.records else 4
        digest = f"{content}:{options}:{len(responses)}"
        for number, (response, part) in enumerate(zip(responses, _parts(responses), strict=True)):
            row = old[number][0] if number < len(old) else self._rows
            self._rows = max(self._rows, row + 1)
            self._batch[row] = record(response, short_name + part, file, digest)
            self._batch_bytes += self._batch[row]["values"].nbytes
            self.index.set_rows([(row, short_name + part, file, digest)])
            if number + 1 < len(responses) and self._is_full(most_batches):
                self._commit()
        if spare := [row for row, _, _ in old[len(responses) :]]:
            self._commit(spare)
        elif self._is_full(1) or time.monotonic() - self._batch_started > _BATCH_SECONDS:
            self._commit()
        self.outcome.added += not old
        self.outcome.replaced += bool(old)
        self.outcome.written += len(responses)
        self.outcome.readings.add(contents.readings, short_name)
        self.outcome.doubts.add(contents.doubts, short_name)

    def _is_full(self, batches: int) -> bool:
        return len(self._batch) >= batches * _BATCH_ROWS or self._batch_bytes >= batches * _BATCH_BYTES

    def _commit(self, spare: Sequence[int] = ()) -> None:
        """Store the batch. The last rows move into the `spare` ones, so that no row is ever empty."""
        if self._writer is None:
            if not schema.version_at(self.location):
                version = schema.CHANNELS_VERSION if self._row_per_file else schema.VERSION
                schema.create(self.location, schema.RECORDS_VERSION if self.layout.records else version)
            self._writer = self._lock()
            if self._writer.kind:
                raise StoreInUse(f"another import has just made {self.location}: run the command again")
        if lock.holding_run(self.location, "values") != self._run:
            raise JobError(f"another import has taken over {self.location}")
        assert self._kind
        if not self._writer.kind:
            self._writer.label_channels(self._channels)
        self._writer.write(self._batch, self._kind)
        if spare:
            rows = self._rows - len(spare)
            staying = sorted(set(range(rows, self._rows)) - set(spare))
            moves = dict(zip(staying, (row for row in spare if row < rows), strict=True))
            self._writer.remove(moves, rows)
            self.index.remove(moves, rows)
            self._rows = rows
        self._writer.window = self.layout.window
        self._writer.commit()
        self._batch, self._batch_bytes, self._batch_started = {}, 0, time.monotonic()

    def finish(self) -> None:
        if self._batch:
            self._commit()
        if not self._writer or not self._kind:
            return
        shape, weighted = self._writer.shape, self._writer.rows_with_coherence
        self.outcome.shape, self.outcome.kind = shape, str(self._kind)
        if 0 < weighted < shape[0]:
            share = f"only {weighted:,} of {shape[0]:,} responses"
            log.warn("coherence", f"{share} have a coherence, so aaa fit weights none by it")


def _is_current(rows: list[tuple[int, str, str]], content: str, options: str) -> bool:
    """Whether a file's rows are all there, from these bytes. Without options, any earlier ones stand."""
    digests = {digest for _, _, digest in rows}
    if len(digests) != 1:
        return False
    stored, read_with, count = digests.pop().split(":")
    # The options, and after a + any reader that the user brought.
    pairs = zip(options.partition("+")[::2], read_with.partition("+")[::2], strict=True)
    return stored == content and int(count) == len(rows) and all(new in ("", old) for new, old in pairs)
