"""Locks on files, which the system releases when their process ends: `flock`, or its like on Windows."""

import contextlib
import errno
import os
import time
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import IO, Any

_POLL_SECONDS = 0.02
_SHARED, _EXCLUSIVE, _NO_WAIT, _UNLOCK = 1, 2, 4, 8  # flock's operations, the same on every Unix
_HELD_BY_ANOTHER = (errno.EAGAIN, errno.EACCES, errno.EDEADLK)


@contextlib.contextmanager
def locked(path: Path, patience: float = 0) -> Iterator[IO[bytes] | None]:
    """The file, open and locked, or None if another still holds it after `patience` seconds.

    The file is created if need be, and never removed: two processes could then lock two different files.
    """
    deadline = time.monotonic() + patience
    with path.open("a+b", buffering=0) as file:
        while not (held := _acquire(file, _EXCLUSIVE)) and time.monotonic() < deadline:
            time.sleep(_POLL_SECONDS)
        try:
            yield file if held else None
        finally:
            if held:
                _release(file)


def is_locked(path: Path) -> bool:
    """Whether anyone holds the file. Writes nothing."""
    try:
        with path.open("rb", buffering=0) as file:
            if not _acquire(file, _SHARED):
                return True
            _release(file)
    except (FileNotFoundError, NotADirectoryError):
        pass
    return False


def _acquire(file: IO[bytes], operation: int) -> bool:
    try:
        _flock(file, operation | _NO_WAIT)
    except OSError as error:
        if error.errno not in _HELD_BY_ANOTHER:
            raise
        return False
    return True


def _release(file: IO[bytes]) -> None:
    with contextlib.suppress(OSError):  # closing the file releases it too, though on Windows not at once
        _flock(file, _UNLOCK)


def _flock(file: IO[bytes], operation: int) -> None:
    if fcntl := _module("fcntl"):
        fcntl.flock(file, operation)
    elif msvcrt := _module("msvcrt"):  # Windows has only exclusive locks, on a range of bytes
        file.seek(0)
        msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK if operation == _UNLOCK else msvcrt.LK_NBLCK, 1)
    else:  # a Python for Unix that was built without fcntl
        import ctypes

        if ctypes.CDLL(None, use_errno=True).flock(file.fileno(), operation):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))


def _module(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        return None
