"""Commit and read the blocks of a result. Only what a commit record vouches for is ever returned."""

import contextlib
import itertools
import json
import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..errors import DamagedResult, JobError, UsageError
from ..threads import ahead
from . import lock
from .block import FitBlock, blank
from .format import (
    COMMITS,
    DELAY_FORMAT,
    FITTER,
    PLAIN_FORMAT,
    Block,
    Manifest,
    chunk_key,
    decode,
    digest,
    encode,
    json_digest,
    record_name,
)
from .hierarchy import attributes, dump, join, node_kind
from .location import Location
from .source import listing, source_format
from .stamps import stamp_of
from .summary import Commit, Tally

Record = dict[str, Any]

_BYTES_AHEAD = 2**27  # of the chunks that a reader fetches early, if they did not compress at all


class Stored(NamedTuple):
    """What a task finds in a block's place."""

    record: Record | None  # None also if it is damaged
    vacant: bool  # there is neither a record nor a status to remove


class Encoded(NamedTuple):
    """A block as the objects to write."""

    block: Block
    chunks: dict[str, bytes]
    record: bytes
    tally: Tally


@dataclass(frozen=True)
class Result:
    """A result group. With a `run`, it may write for as long as that run holds the lock."""

    location: Location
    group: str
    zarr_format: int
    manifest: Manifest
    run: str | None = None

    def __str__(self) -> str:
        return f"{self.location}/{self.group}"

    def key(self, *parts: str) -> str:
        return join(self.group, *parts)

    def record_key(self, block: Block) -> str:
        return self.key(COMMITS, record_name(block))

    def chunk_keys(self, block: Block) -> dict[str, str]:
        return {
            name: self.key(chunk_key(self.manifest.path(name), array, block, self.zarr_format))
            for name, array in self.manifest.fields.items()
        }

    def record(self, block: Block) -> Record | None:
        """A block's commit record, or None if it has none for the present settings."""
        return self.parse_record(block, self.location.get(self.record_key(block)))

    def parse_record(self, block: Block, data: bytes | None) -> Record | None:
        if data is None:
            return None
        try:
            record = json.loads(data)
            intact = record.pop("checksum") == json_digest(record) and tuple(record["block"]) == block
        except (ValueError, LookupError, TypeError, AttributeError):
            intact = False
        if not intact:
            raise self._damage(block, "the commit record is damaged")
        if record["settings"] == self.manifest.digest:
            return record
        current = read_manifest(self.location, self.group)
        if current is None or current.digest != self.manifest.digest:
            raise JobError(f"{self} was replaced after it was opened: open it again")
        return None

    def is_finished(self, block: Block, record: Record) -> bool:
        """Whether a block needs no work, provided that its input and its chunks have not changed."""
        return bool(record["input"]) and tuple(record["shape"]) == self.manifest.extent(block)

    def stored(self, block: Block) -> Stored:
        record, status = self.location.get_all([self.record_key(block), self.chunk_keys(block)["status"]])
        try:
            return Stored(self.parse_record(block, record), record is None and status is None)
        except DamagedResult:
            return Stored(None, False)

    def chunks(self, block: Block, record: Record, names: Iterable[str] | None = None) -> dict[str, bytes]:
        """A block's stored bytes, once they match the record."""
        keys, names = self.chunk_keys(block), self._names(names)
        found = self.location.get_all(keys[name] for name in names)
        return self._vouched(block, record, dict(zip(names, found, strict=True)))

    def _names(self, wanted: Iterable[str] | None) -> list[str]:
        """Those of the arrays that this result has. Every reader needs the status."""
        chosen = self.manifest.fields if wanted is None else {*wanted, "status"}
        return [name for name in self.manifest.fields if name in chosen]

    def _vouched(self, block: Block, record: Record, found: dict[str, bytes | None]) -> dict[str, bytes]:
        """The chunks that the record names. One from version 0.1 has no assessment."""
        chunks = {}
        for name, data in found.items():
            if name not in record["chunks"]:
                continue
            if data is None or digest(data) != record["chunks"][name]:
                what = "is gone" if data is None else "is damaged"
                raise self._damage(block, f"the chunk of {name} {what}")
            chunks[name] = data
        return chunks

    def read(self, block: Block, names: Iterable[str] | None = None) -> tuple[FitBlock, Record | None]:
        """A block's fits and their record. Rows are pending where there is no record.

        With `names`, only those arrays and the status are read and checked.
        """
        names = self._names(names)
        return self._decoded(block, names, self.location.get_all(self._keys(block, names)))

    def read_all(
        self, blocks: Iterable[Block], names: Iterable[str] | None = None
    ) -> Iterator[tuple[FitBlock, Record | None]]:
        """`read` for each block in turn, while the objects of the next ones are on their way."""
        names, (blocks, coming) = self._names(names), itertools.tee(blocks)
        fields, rows = self.manifest.fields, math.prod(self.manifest.block_shape)
        most_blocks = _BYTES_AHEAD // (rows * sum(fields[name].row_bytes for name in names))
        depth = min(self.location.width - 1, max(1, most_blocks) * (len(names) + 1))
        keys = (key for block in coming for key in self._keys(block, names))
        with contextlib.closing(ahead(self.location.get, keys, depth)) as objects:
            for block in blocks:
                yield self._decoded(block, names, list(itertools.islice(objects, len(names) + 1)))

    def _keys(self, block: Block, names: list[str]) -> list[str]:
        """The record and the chunks can be fetched in any order, since the digests tell if they agree."""
        keys = self.chunk_keys(block)
        return [self.record_key(block), *(keys[name] for name in names)]

    def _decoded(
        self, block: Block, names: list[str], objects: list[bytes | None]
    ) -> tuple[FitBlock, Record | None]:
        manifest, record, chunks = self.manifest, self.parse_record(block, objects[0]), {}
        if record is not None:
            try:
                chunks = self._vouched(block, record, dict(zip(names, objects[1:], strict=True)))
            except DamagedResult:
                record, chunks = self._read_in_order(block, names)
        extent = manifest.extent(block)
        arrays, rows = {}, math.prod(extent)
        for name in names:
            array = manifest.fields[name]
            if name in chunks:
                chunk = decode(chunks[name], array, manifest.block_shape)
                arrays[name] = chunk[tuple(map(slice, extent))].reshape(rows, *array.shape)
            else:
                arrays[name] = blank(array, (rows,))
        return FitBlock(manifest, block, arrays), record

    def _read_in_order(self, block: Block, names: list[str]) -> tuple[Record | None, dict[str, bytes]]:
        """Tell damage from a run that is rewriting the block: only then does the record change."""
        while (record := self.record(block)) is not None:
            try:
                return record, self.chunks(block, record, names)
            except DamagedResult:
                if self.record(block) == record:
                    raise
        return None, {}

    def tally(self, block: Block, record: Record | None) -> Tally:
        """A block's counts, from its record alone where that covers the block."""
        extent = self.manifest.extent(block)
        if record is None:
            return Tally.pending(math.prod(extent))
        recorded = recorded_tally(record)
        if tuple(record["shape"]) == extent:
            return recorded
        tally = self.read(block)[0].tally()
        tally.stored_bytes, tally.input_bytes = recorded.stored_bytes, recorded.input_bytes
        tally.earlier = recorded.earlier
        return tally

    def check_lock(self) -> None:
        """Stop a task that has outlived its run."""
        self._check_holder(lock.holding_run(self.location, self.group))

    def _check_lock_in_mid_commit(self) -> None:
        """The old fits are gone by now, so a lock that cannot be read must not cost the new ones too."""
        try:
            holder = lock.holding_run(self.location, self.group)
        except Exception:
            return
        self._check_holder(holder)

    def _check_holder(self, holder: str | None) -> None:
        if self.run is None or holder != self.run:
            raise JobError(
                f"this run does not hold {self}: it was stopped, it lost its lease, "
                "or a worker sees another file system than the coordinator"
            )

    def uncommit(self, block: Block) -> None:
        """Make a block pending, for plain Zarr readers too."""
        self.location.delete(self.record_key(block))
        self.location.delete(self.chunk_keys(block)["status"])

    def encode(self, fits: FitBlock, input_digest: str | None) -> Encoded:
        """Without an `input_digest`, the next run does the block again."""
        arrays = fits.arrays
        if fits.shape != self.manifest.block_shape:
            arrays = {name: blank(f, self.manifest.block_shape) for name, f in self.manifest.fields.items()}
            for name, array in fits.arrays.items():
                arrays[name][tuple(map(slice, fits.shape))] = array.reshape(fits.shape + array.shape[1:])
        chunks = {name: encode(array) for name, array in arrays.items()}
        tally = fits.tally()
        tally.stored_bytes = sum(map(len, chunks.values()))
        record = {
            "block": fits.block,
            "shape": fits.shape,
            "settings": self.manifest.digest,
            "input": input_digest,
            "fitter": FITTER,
            "origin": self.manifest.origin,
            "chunks": {name: digest(data) for name, data in chunks.items()},
            "tally": tally.to_record(),
            "run": self.run,
            "time": time.time_ns(),  # tells a reader that the block was rewritten, even with the same bytes
        }
        return Encoded(fits.block, chunks, dump(record | {"checksum": json_digest(record)}), tally)

    def commit(self, encoded: Encoded, vacant: bool) -> Commit:
        """Replace a block, in steps that must keep their order. Different blocks may overlap."""
        block, chunks, record, _ = encoded
        keys = self.chunk_keys(block)
        self.check_lock()
        if not vacant:
            self.uncommit(block)
        tags = self.location.put_all({keys[name]: data for name, data in chunks.items() if name != "status"})
        # A task that stalled above must not vouch for what it wrote over a later run.
        self._check_lock_in_mid_commit()
        tags[keys["status"]] = self.location.put(keys["status"], chunks["status"])
        record_tag = self.location.put(self.record_key(block), record)
        return Commit(record, record_tag, stamp_of({name: tags[key] for name, key in keys.items()}))

    def _damage(self, block: Block, what: str) -> DamagedResult:
        return DamagedResult(
            f"{self.manifest.describe_rows(block)} of {self}: {what}; "
            "`aaa fit` restores them, with --recheck if the storage does not show the change"
        )


def by_earlier_fitter(record: Record) -> bool:
    """Whether `refresh` refits the block. What the block holds is a matter of its `chunks` alone."""
    return record.get("fitter", 1) < FITTER


def recorded_tally(record: Record) -> Tally:
    tally = Tally.from_record(record["tally"])
    if by_earlier_fitter(record):
        tally.earlier.update(blocks=1, rows=math.prod(record["shape"]))
    return tally


def group_path(group: str) -> str:
    parts = group.strip("/").split("/")
    if any(
        not part.strip(".") or part.startswith(".z") or part == "zarr.json" or "\\" in part for part in parts
    ):
        raise UsageError(f"{group!r} cannot be the name of a group")
    return "/".join(parts)


def read_manifest(location: Location, group: str) -> Manifest | None:
    found = attributes(location, group)
    if "aaa_format" not in found:
        return None
    if found["aaa_format"] not in (PLAIN_FORMAT, DELAY_FORMAT):
        raise UsageError(
            f"{location}/{group} has format version {found['aaa_format']}, and this aaa-batch knows only "
            f"versions {PLAIN_FORMAT} and {DELAY_FORMAT}: upgrade aaa-batch"
        )
    try:
        manifest = Manifest.from_attributes(found)
        manifest.grid  # noqa: B018  (checks the shapes)
    except (LookupError, TypeError, ValueError, AttributeError, ZeroDivisionError):
        raise UsageError(f"the attributes of {location}/{group} are damaged: remove that group") from None
    manifest.check_size()
    return manifest


def open_result(location: Location, group: str) -> Result:
    """Open a result for reading, or say what the store holds instead."""
    group, zarr_format = group_path(group), source_format(location)
    manifest = read_manifest(location, group)
    if manifest is None:
        names = [name for name in location.children() if node_kind(location, name)]
        raise UsageError(f"{location} has no fits in a group {group!r}; it holds {listing(names)}")
    return Result(location, group, zarr_format, manifest)
