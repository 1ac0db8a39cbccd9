"""From bytes to lines, for every text format."""

import re
from collections.abc import Iterator
from pathlib import Path

from ..encoding import marked_encoding
from . import limits
from .contents import BadFile, NotData

_NOT_TEXT = {
    b"PK\x03\x04": "is an archive, or a spreadsheet not named .xlsx: unpack it, or save the table as CSV",
    b"\xd0\xcf\x11\xe0": "is an old spreadsheet not named .xls: rename it, or save the table as CSV",
    b"\x1f\x8b": "is compressed: unpack it first",
}
# What word processors and spreadsheets put in place of ASCII.
_PLAIN = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\uff0d", "-")
    | dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\u2018\u2019\u2032\u00b4", "'")
    | dict.fromkeys("\u201c\u201d", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u00ad", "")
    | {"\uff08": "(", "\uff09": ")"}
    | {"\u2033": "''", "\u2126": "\u03a9", "\u03bc": "\u00b5", "\u00ba": "\u00b0", "\u02da": "\u00b0"}
)


def _legacy_line(line: bytes) -> str:
    """Line by line, so that one pasted byte does not garble a heading in UTF-8."""
    try:
        return line.decode()
    except UnicodeError:
        return line.decode("cp1252", "replace")


def plain_text(text: str) -> str:
    return text if text.isascii() else text.translate(_PLAIN)


def read_bytes(path: Path) -> bytes:
    limits.check(path.stat().st_size, limits.TEXT_BYTES, "bytes")
    return path.read_bytes()


def read_blocks(path: Path, encoding: str | None, size: int, doubts: list[str]) -> Iterator[list[str]]:
    """The whole lines of a text of any length, about `size` characters at a time."""
    with path.open("rb") as file:
        stated = marked_encoding(file.read(size)) or encoding
    # Latin-1 hands the bytes on as they are.
    with path.open(encoding=stated or "latin-1", newline="") as text:
        try:
            while block := text.read(size) + text.readline(limits.LINE_LENGTH):
                *lines, rest = decode(block.encode("utf-8" if stated else "latin-1"))[0]
                if rest.strip():  # 1.5e-06 may have become 1.5
                    doubts.append("the last line has no line break, so it may be cut off and is left out")
                yield lines
        except UnicodeError:
            raise BadFile(f"is not valid {stated} text") from None


def decode(data: bytes, encoding: str | None = None) -> tuple[list[str], str | None]:
    """The lines and their encoding, which is None if it differs between them."""
    for start, cause in _NOT_TEXT.items():
        if data.startswith(start):
            raise BadFile(cause)
    limits.check(max(data.count(b"\n"), data.count(b"\r")), limits.LINES, "lines")
    stated = marked_encoding(data) or encoding
    try:
        text = data.decode(encoding := stated or "utf-8")
    except UnicodeError as error:
        if stated:
            before = data[: getattr(error, "start", 0)].decode(stated, "ignore")
            raise BadFile(f"is not valid {stated} text", before.count("\n") + 1) from None
        text = "".join(map(_legacy_line, data.splitlines(keepends=True)))
        encoding = "cp1252" if text.encode("cp1252", "replace") == data else None
    text = text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS
    if "\0" in text[:1000]:
        raise NotData("is not text, nor a binary format that is known: export it, or bring your own reader")
    text = plain_text(text)
    lines = (re.sub(r"(?<!\r)\r+\n", "\n", text).replace("\r", "\n") if "\r" in text else text).split("\n")
    longest = max(lines, key=len)
    remedy = "write one sample a line, or save the arrays as .npz"
    limits.check(len(longest), limits.LINE_LENGTH, "characters in a line", remedy, lines.index(longest) + 1)
    return lines, encoding
