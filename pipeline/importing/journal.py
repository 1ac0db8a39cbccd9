"""Changes to several arrays that take effect together.

zarr writes into memory. A commit stores all those objects as one, the journal, and only then puts each in
its place. Whoever finds a journal puts them again.
"""

import json
import re
from collections.abc import Iterator, MutableMapping

from zarr.abc.buffer import Buffer
from zarr.buffer import cpu

from ..errors import JobError
from ..store.format import IMPORT_LEDGER, IMPORT_REWRITE
from ..store.hierarchy import consolidate_arrays, dump, load
from ..store.location import Folder, Location
from .schema import ARRAYS

APPEND, REWRITE = f"{IMPORT_LEDGER}/append", IMPORT_REWRITE
_KEY = re.compile(r"\w+/(zarr\.json|c([/.]\d+)+)")  # all that a journal may write


class Staged(MutableMapping[str, Buffer]):
    """A location's objects as they will be after `commit`, for a zarr ``MemoryStore``."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self.changes: dict[str, bytes | None] = {}

    def __getitem__(self, key: str) -> Buffer:
        data = self.changes[key] if key in self.changes else self.location.get(key)
        if data is None:
            raise KeyError(key)
        return cpu.Buffer.from_bytes(data)

    def __setitem__(self, key: str, value: Buffer) -> None:
        self.changes[key] = value.to_bytes()

    def __delitem__(self, key: str) -> None:
        if key in self:
            self.changes[key] = None

    def __iter__(self) -> Iterator[str]:
        return (key for key, data in self.changes.items() if data is not None)

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def remove_array(self, name: str) -> None:
        for key in [*(f"{name}/{key}" for key in self.location.keys(name)), *self.changes]:
            if key.startswith(f"{name}/") and _KEY.fullmatch(key):
                self.changes[key] = None

    def commit(self, journal: str) -> None:
        sizes = {key: None if data is None else len(data) for key, data in self.changes.items()}
        self.location.put(journal, b"".join([dump(sizes), b"\n", *filter(None, self.changes.values())]))
        _apply(self.location, self.changes, journal)
        self.changes = {}


def recover(location: Location) -> None:
    """Finish the commit that a killed import left."""
    for journal in (APPEND, REWRITE):
        if (data := location.get(journal)) is not None:
            changes = _unpack(data, f"{location}/{journal}")
            _apply(location, changes, journal)
            for name in _arrays(changes):
                _sweep(location, name, list(location.keys(name)))
    for folder in ("", IMPORT_LEDGER):
        _sweep(location, folder, location.children(folder))


def _sweep(location: Location, folder: str, keys: list[str]) -> None:
    for key in keys if isinstance(location, Folder) else ():
        if key.endswith(".partial"):
            location.delete(f"{folder}/{key}")


def _unpack(data: bytes, where: str) -> dict[str, bytes | None]:
    heading, _, body = data.partition(b"\n")
    changes: dict[str, bytes | None] = {}
    start = 0
    try:
        for key, size in json.loads(heading).items():
            if not _KEY.fullmatch(key):
                raise ValueError
            changes[key] = None if size is None else body[start : start + size]
            start += size or 0
        if start != len(body):
            raise ValueError
    except (ValueError, TypeError, AttributeError):
        raise JobError(f"{where} is damaged: import the files into a new store") from None
    return changes


def _arrays(changes: dict[str, bytes | None]) -> list[str]:
    return sorted({*ARRAYS, *(key.partition("/")[0] for key in changes)})


def _phase(key: str) -> int:
    """Chunks, then the other arrays' shapes, then the shape of the values, by which a fit finds new rows."""
    return 2 if key == "values/zarr.json" else 1 if key.endswith("/zarr.json") else 0


def _apply(location: Location, changes: dict[str, bytes | None], journal: str) -> None:
    # Objects that are put together land in any order, so each phase waits for the one before.
    for phase in range(3):
        own = {key: data for key, data in changes.items() if _phase(key) == phase}
        if written := {key: data for key, data in own.items() if data is not None}:
            location.put_all(written)
        for key in own.keys() - written.keys():
            location.delete(key)
    for name in _arrays(changes):
        if changes.get(f"{name}/zarr.json", b"") is None:
            _forget(location, name)
    # xarray takes every array's shape from this one object, so it never sees them disagree.
    consolidate_arrays(location, _arrays(changes))
    location.delete(journal)


def _forget(location: Location, name: str) -> None:
    root = load(location, "zarr.json") or {}
    (root.get("consolidated_metadata") or {}).get("metadata", {}).pop(name, None)
    location.put("zarr.json", dump(root))
    location.delete_tree(name)
