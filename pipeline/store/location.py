"""A place that holds objects: a folder, or a prefix in an object store."""

import contextlib
import errno
import functools
import os
import re
import shutil
import time
import uuid
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextvars import ContextVar
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar
from urllib.parse import quote
from urllib.request import url2pathname

from .. import log
from ..errors import JobError, UsageError, describe, require

if TYPE_CHECKING:
    from zarr.abc.store import Store

T = TypeVar("T")

WINDOWS = os.name == "nt"
RETRY_DELAYS = (0.1, 0.4, 1.6)
OUTAGE_SECONDS = 180.0  # how long an object store may stay away
_OUTAGE_DELAY = 5.0  # between tries, once `RETRY_DELAYS` are used up
SILENCE_SECONDS = 60.0  # after which a request counts as dead. One that makes progress has a day.
_waits = ContextVar("waits", default=True)
_IN_USE_ON_WINDOWS = (5, 32, 33)  # a file that a reader has open cannot be replaced or removed
_TRANSIENT = {errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.ETIMEDOUT, errno.EMFILE, errno.ENFILE}
_CLOUD_SCHEMES = ("s3", "s3a", "gs", "az", "azure", "abfs", "abfss")


class Outage(JobError):
    """An object store has failed for as long as we wait."""


def is_storage_error(error: BaseException) -> bool:
    return isinstance(error, OSError) or type(error).__module__.startswith(("obstore", "pyo3_object_store"))


def is_refusal(error: Exception) -> bool:
    """Whether storage works but will not take our writes."""
    if isinstance(error, OSError):
        return (
            isinstance(error, PermissionError | FileNotFoundError | NotADirectoryError)
            or error.errno == errno.EROFS
        )
    return type(error).__name__ in ("PermissionDeniedError", "UnauthenticatedError")


def is_transient(error: Exception) -> bool:
    if isinstance(error, OSError):
        if getattr(error, "winerror", None) in _IN_USE_ON_WINDOWS:
            return True
        return isinstance(error, ConnectionError | TimeoutError) or error.errno in _TRANSIENT
    refused = re.search(r"status code: 4(?!08|29)", str(error))
    return is_storage_error(error) and type(error).__name__ == "GenericError" and not refused


def retrying(action: Callable[[], T]) -> T:
    """Call `action`, again after a transient error: a few times on a disk, for minutes on an object store."""
    start, delays = time.monotonic(), iter(RETRY_DELAYS)
    while True:
        try:
            return action()
        except Exception as error:
            delay, waited = next(delays, None), time.monotonic() - start
            on_disk = isinstance(error, OSError)
            if not is_transient(error) or (on_disk and delay is None):
                raise
            if not on_disk and (waited > OUTAGE_SECONDS or not _waits.get()):
                raise Outage(
                    f"the object store has failed for {waited:.0f} s: {describe(error)}. "
                    "Finished work is kept, and the same command resumes"
                ) from error
            delay = _OUTAGE_DELAY if delay is None else delay
            log.warn("retry", f"storage error, trying again in {delay} s: {describe(error)}")
            time.sleep(delay)


@contextlib.contextmanager
def without_waiting() -> Iterator[None]:
    """For tidying up, which must not sit through an outage a second time."""
    token = _waits.set(False)
    try:
        yield
    finally:
        _waits.reset(token)


class Location(ABC):
    """Objects under keys. A put is atomic and durable, and a location can be pickled.

    Attributes
    ----------
    url : str
        Absolute path or URL, free of credentials.
    """

    url: str
    read_only = False

    def __str__(self) -> str:
        return self.url

    def check_writable(self) -> None:
        if self.read_only:
            raise UsageError(f"{self} was opened read-only: open it for writing, or name another output")

    def get(self, key: str) -> bytes | None:
        """The object's bytes, or None if there is none."""
        return retrying(lambda: self._get(key))

    def put(self, key: str, data: bytes) -> None:
        self.put_all({key: data})

    def put_all(self, objects: Mapping[str, bytes]) -> None:
        """Write objects in any order. All are durable on return."""
        self.check_writable()
        retrying(lambda: self._put_all(objects))

    def put_if_changed(self, key: str, data: bytes) -> None:
        if self.get(key) != data:
            self.put(key, data)

    def delete(self, key: str) -> None:
        """Remove an object if it exists."""
        self.check_writable()
        retrying(lambda: self._delete(key))

    def delete_tree(self, prefix: str) -> None:
        """Remove every object below `prefix`."""
        self.check_writable()
        retrying(lambda: self._delete_tree(prefix))

    def get_all(self, keys: list[str]) -> list[bytes | None]:
        return [self.get(key) for key in keys]

    @abstractmethod
    def _get(self, key: str) -> bytes | None: ...

    @abstractmethod
    def _put_all(self, objects: Mapping[str, bytes]) -> None: ...

    @abstractmethod
    def _delete(self, key: str) -> None: ...

    @abstractmethod
    def _delete_tree(self, prefix: str) -> None: ...

    @abstractmethod
    def keys(self, prefix: str) -> Iterator[str]:
        """Keys of all objects below `prefix`, relative to it."""

    @abstractmethod
    def children(self, prefix: str = "") -> list[str]:
        """Sorted names directly below `prefix`."""

    @abstractmethod
    def zarr_store(self, read_only: bool = True) -> "Store":
        """This location for zarr or xarray."""


class Folder(Location):
    def __init__(self, path: str | os.PathLike[str], read_only: bool = False) -> None:
        self.url, self.read_only = os.path.abspath(os.path.expanduser(path)), read_only

    def path(self, key: str = "") -> Path:
        return Path(self.url, key)

    def _get(self, key: str) -> bytes | None:
        try:
            with open(f"{self.url}/{key}", "rb", buffering=0) as file:
                return file.readall()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None

    def _put_all(self, objects: Mapping[str, bytes]) -> None:
        suffix = f".{uuid.uuid4().hex}.partial"
        paths = [f"{self.url}/{key}" for key in objects]
        folders: set[str] = set()
        try:
            for path, data in zip(paths, objects.values(), strict=True):
                _make_folder(os.path.dirname(path), folders)
                with open(path + suffix, "wb") as file:
                    file.write(data)
            _sync_all([path + suffix for path in paths])
            for path in paths:
                os.replace(path + suffix, path)
        except BaseException:
            for path in paths:
                with contextlib.suppress(OSError):
                    os.unlink(path + suffix)
            raise
        _sync_all(list(folders))

    def _delete(self, key: str) -> None:
        path = f"{self.url}/{key}"
        with contextlib.suppress(FileNotFoundError):
            os.unlink(path)
            _sync(os.path.dirname(path))

    def _delete_tree(self, prefix: str) -> None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            shutil.rmtree(self.path(prefix))

    def keys(self, prefix: str) -> Iterator[str]:
        top = self.path(prefix)

        def complain(error: OSError) -> None:
            if not isinstance(error, FileNotFoundError | NotADirectoryError):
                raise error

        for folder, _, names in os.walk(top, onerror=complain, followlinks=True):
            below = os.path.relpath(folder, top).replace(os.sep, "/")
            yield from (name if below == "." else f"{below}/{name}" for name in names)

    def children(self, prefix: str = "") -> list[str]:
        try:
            return sorted(os.listdir(self.path(prefix)))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def zarr_store(self, read_only: bool = True) -> "Store":
        from zarr.storage import LocalStore

        return LocalStore(self.url, read_only=read_only or self.read_only)


def _make_folder(folder: str, changed: set[str]) -> None:
    changed.add(folder)
    if not os.path.isdir(folder):
        _make_folder(os.path.dirname(folder), changed)
        with contextlib.suppress(FileExistsError):
            os.mkdir(folder)


def _sync_all(paths: list[str]) -> None:
    """Syncs that wait together share the file system's journal commits and the disk's flushes."""
    if len(paths) == 1:
        return _sync(paths[0])
    with ThreadPoolExecutor(12) as pool:
        list(pool.map(_sync, paths))


def _sync(path: str) -> None:
    if WINDOWS and os.path.isdir(path):  # it cannot open a folder, and syncs only what is open for writing
        return
    descriptor = os.open(path, os.O_RDWR if WINDOWS else os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot sync a folder
            raise
    finally:
        os.close(descriptor)


class Bucket(Location):
    """An object store, through obstore. From a URL, each process takes its own environment's credentials."""

    def __init__(self, url: str, client: Any = None, read_only: bool = False) -> None:
        self.url, self.read_only = url.rstrip("/"), read_only
        self._given = self._client = client

    def __reduce__(self) -> tuple[Any, ...]:
        return Bucket, (self.url, self._given, self.read_only)

    @property
    def client(self) -> Any:
        if self._client is None:
            settings = (
                item for item in os.environ.items() if item[0].startswith(("AWS_", "AZURE_", "GOOGLE_"))
            )
            self._client = _client_for(self.url, frozenset(settings))
        return self._client

    def _get(self, key: str) -> bytes | None:
        try:
            return bytes(self.client.get(key).bytes())
        except FileNotFoundError:
            return None

    def get_all(self, keys: list[str]) -> list[bytes | None]:
        with ThreadPoolExecutor(12) as pool:
            return list(pool.map(self.get, keys))

    def _put_all(self, objects: Mapping[str, bytes]) -> None:
        with ThreadPoolExecutor(12) as pool:
            list(pool.map(self.client.put, objects, objects.values()))

    def _delete(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            self.client.delete(key)

    def _delete_tree(self, prefix: str) -> None:
        for page in self.client.list(prefix, chunk_size=1000):
            self.client.delete([item["path"] for item in page])

    def keys(self, prefix: str) -> Iterator[str]:
        paths = retrying(lambda: [item["path"] for page in self.client.list(prefix) for item in page])
        return (path.removeprefix(prefix).lstrip("/") for path in paths)

    def children(self, prefix: str = "") -> list[str]:
        found = retrying(lambda: self.client.list_with_delimiter(prefix or None))
        paths = [*found["common_prefixes"], *(item["path"] for item in found["objects"])]
        return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)

    def zarr_store(self, read_only: bool = True) -> "Store":
        from zarr.storage import ObjectStore

        return ObjectStore(self.client, read_only=read_only or self.read_only)


@functools.lru_cache(16)
def _client_for(url: str, environment: frozenset[tuple[str, str]]) -> Any:
    """Kept, so that a worker's tasks share connections and credentials."""
    plain = any(
        name.startswith("AWS_ENDPOINT") and value.startswith("http://") for name, value in environment
    )
    # obstore's `timeout` runs until the last byte of the body.
    timeouts = {"timeout": timedelta(days=1), "read_timeout": timedelta(seconds=SILENCE_SECONDS)}
    scheme, _, rest = url.partition("://")
    return require("obstore.store", "s3").from_url(
        f"{scheme}://{quote(rest, safe='/@:')}",  # a name is as typed, but obstore reads # and % as in a URL
        client_options=timeouts | ({"allow_http": True} if plain else {}),
        retry_config={
            "max_retries": 3,
            "retry_timeout": timedelta(seconds=30),
        },  # `retrying` does the waiting
    )


def open_location(store: Any) -> Location:
    """The location of a path, a URL, or a zarr ``LocalStore`` or ``ObjectStore``. Nothing is created."""
    if isinstance(store, Location):
        return store
    if isinstance(store, str | os.PathLike):
        text = os.fspath(store)
        return _from_url(text) if "://" in text else Folder(text)
    from zarr.storage import LocalStore, ObjectStore

    if isinstance(store, LocalStore):
        return Folder(store.root, store.read_only)
    if isinstance(store, ObjectStore):
        config = getattr(store.store, "config", {})
        scheme = {"S3Store": "s3", "GCSStore": "gs", "AzureStore": "az"}.get(type(store.store).__name__)
        if scheme:
            bucket = config.get("bucket") or config.get("container_name", "")
            return Bucket(f"{scheme}://{bucket}/{store.store.prefix or ''}", store.store, store.read_only)
    if type(store).__module__.startswith("xarray."):
        array = "data" if type(store).__name__ == "DataArray" else "data[NAME]"
        raise UsageError(
            f"an xarray {type(store).__name__} is not a store: fit it with fit_array({array}, DIM), "
            "where DIM is the dimension of the samples"
        )
    raise UsageError(
        f"a {type(store).__name__} cannot serve as a store: give a path, a URL, "
        "or a zarr ObjectStore on S3, GCS or Azure. fit_array takes any array that xarray can open"
    )


def _from_url(url: str) -> Location:
    scheme, _, rest = url.partition("://")
    if scheme == "file":
        # zarr would pick a store for this URL whose writes are not atomic.
        path = rest.removeprefix("localhost") if rest.startswith("localhost/") else rest
        return Folder(url2pathname(quote(path, safe="/%:")))
    if "?" in rest or ("@" in rest and ":" in rest.partition("@")[0]):
        raise UsageError("a store's URL may not carry credentials or a query: put them in the environment")
    if scheme not in _CLOUD_SCHEMES:
        raise UsageError(f"cannot open {scheme}:// stores: use a path, s3://, gs:// or az://")
    require("obstore", "s3")
    return Bucket(url)
