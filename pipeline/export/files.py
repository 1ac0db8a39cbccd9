"""Write one file whole or not at all."""

import contextlib
import os
import shutil
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from ..errors import UsageError


def checked_path(output: str, overwrite: bool, mark: bytes | None = None) -> Path:
    """Where to write. A file with `mark` near its start is an earlier output that needs no `overwrite`."""
    if "://" in output:
        raise UsageError("--output must be a local file")
    path = Path(output).expanduser()
    if path.exists():
        if not path.is_file():
            raise UsageError(
                f"{output} is {'a folder' if path.is_dir() else 'not a regular file'}: name a file"
            )
        if not overwrite and not (mark and mark in _start(path)):
            raise UsageError(f"{output} exists already: add --overwrite to replace it")
    path = path.resolve()  # write through a link, not over it
    if not path.parent.is_dir():
        raise UsageError(f"cannot write {output}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise UsageError(f"cannot write {output}: no permission to write in {path.parent}")
    return path


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1024)


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """A file that takes the name `path` once the block has ended without an error."""
    partial = path.with_name(f".{path.name[:40]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            with contextlib.suppress(FileNotFoundError):
                shutil.copymode(path, partial)
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
