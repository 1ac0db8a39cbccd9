"""The arrays of numbers in a NumPy or MATLAB file. Only those in use are unpacked, and none is unpickled."""

import contextlib
import functools
import math
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .. import limits
from ..contents import BadFile

_MAT_NUMBERS = {"double", "single", *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64))}
_MAT_COMPRESSED, _MAT_COMPLEX = 15, 0x800
_UNNEST = "save the arrays as variables of their own, or name those to use with --points and --values"


@contextlib.contextmanager
def _intact() -> Iterator[None]:
    try:
        yield
    except (BadFile, MemoryError, PermissionError):
        raise
    except Exception:
        raise BadFile("is damaged or cut short: save it again") from None


class Variable:
    """An array's shape and kind, as its header gives them. A row or a column counts as a vector."""

    def __init__(self, shape: tuple[int, ...], is_complex: bool, read: Callable[[], np.ndarray]) -> None:
        self.size = math.prod(shape)
        self.shape = (self.size,) if self.size in shape else shape
        self.ndim, self.is_complex, self._read = len(self.shape), is_complex, read

    @classmethod
    def of(cls, array: np.ndarray) -> "Variable":
        return cls(array.shape, array.dtype.kind == "c", lambda: array)

    @functools.cached_property
    def array(self) -> np.ndarray:
        limits.check(self.size, limits.NUMBERS, "numbers in one array")
        with _intact():
            return np.asarray(self._read()).reshape(self.shape)


def open_variables(path: Path, wanted: tuple[str, ...] = (), smallest: int = 2) -> dict[str, Variable]:
    """The variables by name. A plain .npy has one, with no name. `wanted` spares the other structs."""
    with path.open("rb") as file:
        start = file.read(128)
    with _intact():
        if start.startswith(b"\x93NUMPY"):
            if b"|O" in start:
                raise BadFile("holds Python objects, which are never loaded: save an array of numbers")
            array = np.load(path, mmap_mode="r", allow_pickle=False)
            found = _numeric({name: array[name] for name in array.dtype.names or ()} or {"": array})
        elif start.startswith(b"PK"):
            found = _members(path)
        elif path.suffix.lower() != ".mat":
            raise BadFile("is not in NumPy's format (a pickle is never loaded)")
        elif start.startswith(b"MATLAB 7.3"):
            raise BadFile("is a version 7.3 MAT-file, which is HDF5: save it with the -v7 flag")
        else:
            found = _matlab(path, start, wanted)
        return {name: variable for name, variable in found if variable.size >= smallest}


def _numeric(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Variable]]:
    for name, value in values.items():
        if isinstance(value, dict):  # a struct
            yield from _numeric(value, f"{prefix}{name}.")
        elif isinstance(value, list):  # an array of structs, or of cells
            yield from _numeric({str(i): one for i, one in enumerate(value, 1)}, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
            yield prefix + name, Variable.of(value)
        elif isinstance(value, int | float):
            yield prefix + name, Variable.of(np.array(value))


def _members(path: Path) -> Iterator[tuple[str, Variable]]:
    npy = np.lib.format

    def read(name: str) -> np.ndarray:
        with zipfile.ZipFile(path) as archive, archive.open(name) as member:
            return npy.read_array(member, allow_pickle=False)

    with zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if name.endswith(".npy")):
            with archive.open(name) as member:
                first = npy.read_magic(member) == (1, 0)
                shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(member)
            if dtype.kind in "iufc":
                variable = Variable(shape, dtype.kind == "c", functools.partial(read, name))
                yield name.removesuffix(".npy"), variable


def _matlab(path: Path, start: bytes, wanted: tuple[str, ...]) -> Iterator[tuple[str, Variable]]:
    from scipy.io import loadmat, whosmat

    def read(name: str) -> Any:
        return loadmat(path, simplify_cells=True, variable_names=[name])[name]

    if start[126:] not in (b"IM", b"MI"):  # version 4 has no compression
        yield from _numeric(loadmat(path))
        return
    roots, unpacked = {name.partition(".")[0] for name in wanted}, 0
    headers = _mat_headers(path, "<" if start[126:] == b"IM" else ">")
    for (name, shape, kind), (size, is_complex) in zip(whosmat(path), headers, strict=True):
        if kind in _MAT_NUMBERS and not name.startswith("__"):
            yield name, Variable(shape, is_complex, functools.partial(read, name))
        elif kind in ("struct", "cell") and (name in roots or not roots):
            unpacked += size
            limits.check(unpacked, limits.UNPACKED_BYTES, "bytes in structs and cells", _UNNEST)
            yield from _numeric({name: read(name)})


def _mat_headers(path: Path, order: str) -> Iterator[tuple[int, bool]]:
    """Each variable's unpacked size and whether it is complex, which SciPy tells only by loading it."""
    with path.open("rb") as file:
        file.seek(128)
        while tag := file.read(8):
            kind, stored = struct.unpack(f"{order}2I", tag)
            end, head = file.tell() + stored, file.read(1024)
            head = zlib.decompressobj().decompress(head, 20) if kind == _MAT_COMPRESSED else tag + head
            _, size, _, _, flags = struct.unpack_from(f"{order}5I", head)
            yield size, bool(flags & _MAT_COMPLEX)
            file.seek(end)
