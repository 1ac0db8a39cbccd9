"""WAV files. SciPy decodes them piece by piece, since it cannot map 24-bit samples into memory."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..contents import BadFile, Contents, Layout
from .recording import PIECE_BYTES, Piece, Recording

_UNKNOWN_SIZE = 2**32 - 1  # in RF64, or from a recorder that could not go back to its header


def read_wav(path: Path, layout: Layout, contents: Contents) -> list[Recording]:
    order, form, start, size = _header(path)
    _, channels, rate, _, frame, bits = struct.unpack_from(f"{order}HHIIHH", form.ljust(16, b"\0"))
    if not (channels and rate and frame):
        raise BadFile("has a damaged WAV header")
    there = path.stat().st_size - start
    if there < size != _UNKNOWN_SIZE or not size:
        contents.doubts.append("the recorder did not finish the file: the samples that are there are read")
    frames, step = min(size or there, there) // frame, PIECE_BYTES // frame

    def chunk(name: bytes, body: bytes) -> bytes:
        return name + struct.pack(f"{order}I", len(body)) + body + b"\0" * (len(body) % 2)

    def pieces() -> Iterator[Piece]:
        with path.open("rb") as file:
            file.seek(start)
            for done in range(0, frames, step):
                data = chunk(b"data", file.read(min(step, frames - done) * frame))
                small = chunk(b"RIFF" if order == "<" else b"RIFX", b"WAVE" + chunk(b"fmt ", form) + data)
                yield Piece(_decode(small).reshape(-1, channels))

    contents.readings.append(f"WAV of {bits} bits, with full scale as 1")
    return [Recording([str(i + 1) for i in range(channels)], pieces(), rate)]


def _header(path: Path) -> tuple[str, bytes, int, int]:
    """The byte order, the chunk with the format, and where the samples start, with their size."""
    chunks = {}
    with path.open("rb") as file:
        head = file.read(12)
        order = ">" if head.startswith(b"RIFX") else "<"
        while head.endswith(b"WAVE") and b"data" not in chunks and len(tag := file.read(8)) == 8:
            name, size = struct.unpack(f"{order}4sI", tag)
            chunks[name] = file.tell(), size
            file.seek(size + size % 2, io.SEEK_CUR)
        if not {b"fmt ", b"data"} <= chunks.keys():
            raise BadFile("is no WAV file, or is cut short before its samples")
        start, size = chunks[b"data"]
        if b"ds64" in chunks:  # RF64 has the size here
            file.seek(chunks[b"ds64"][0] + 8)
            size = int.from_bytes(file.read(8), "little")
        file.seek(chunks[b"fmt "][0])
        return order, file.read(chunks[b"fmt "][1]), start, size


def _decode(data: bytes) -> np.ndarray:
    from scipy.io import wavfile

    try:
        samples = wavfile.read(io.BytesIO(data))[1]
    except ValueError as error:
        raise BadFile(f"is a WAV file that cannot be read: {error}") from None
    if samples.dtype.kind == "f":
        return samples
    full = 2 ** (8 * samples.itemsize - 1)
    return samples.astype(np.result_type(samples, np.float32)) / full - (samples.dtype.kind == "u")
