"""Given poles: from a file or from numbers to the list that a result records."""

import csv
import io
import json
import re
import unicodedata
from pathlib import Path

import numpy as np

from aaa_core.backend import checked_poles

from ..encoding import marked_encoding
from ..errors import UsageError
from ..parsers import MAX_TERMS_LIMIT, pole_pairs

Pairs = list[list[float]]  # the real and the imaginary part of each pole, in rad/s
Line = tuple[int, list[str]]  # its number, and its cells

_MOST_BYTES = 2**26
_EXPORTED = ["pole_real", "pole_imag"]
_COMMENT = re.compile(r"(^\s*[%!]|#(?!N/A|[A-Z/0]+[!?])).*")  # not a spreadsheet's mark of an error
_NUMERIC = re.compile(r"\(?[+-]?[.,]?\d|[+-]?(nan|inf)$|#", re.IGNORECASE)
_PARTS = [
    re.compile(rf"(?<![a-z])({words})(?![a-z])") for words in ("re|real|sigma|σ", "im|imag|imaginary|omega|ω")
]
_FORM = "a line holds a pole in rad/s, as a real and an imaginary part or as one number such as -1.5+20j"


def recorded_poles(given: str | Pairs, stable: bool) -> Pairs:
    """The real poles and the upper one of each pair, sorted, so that one set of poles is one setting."""
    try:
        pairs = _read(Path(given).expanduser()) if isinstance(given, str) else given
        if len(pairs) > MAX_TERMS_LIMIT:
            raise ValueError(f"{len(pairs):,} poles are over the limit of {MAX_TERMS_LIMIT:,} terms")
        poles = checked_poles([complex(*pair) for pair in pairs], stable)
    except OSError as error:
        raise UsageError(
            f"poles must be real or a file, and {given} cannot be read: {error.strerror}"
        ) from None
    except (ValueError, EOFError, csv.Error) as error:
        where = f"the poles in {given}" if isinstance(given, str) else "poles"
        raise UsageError(f"{where}: {error}".replace("pass stable=False", "turn off stable")) from None
    return pole_pairs(poles[np.lexsort((poles.imag, np.abs(poles)))])


def _read(path: Path) -> Pairs:
    with path.open("rb") as file:
        data = file.read(_MOST_BYTES + 1)
    if len(data) > _MOST_BYTES:
        raise ValueError("the file is too large to hold the poles of one model")
    if data.startswith(np.lib.format.MAGIC_PREFIX):
        return pole_pairs(np.load(io.BytesIO(data), allow_pickle=False))
    text = data.decode(marked_encoding(data) or "utf-8", errors="replace").rstrip("\0\x1a")
    if "\0" in text:
        raise ValueError("the file is neither text nor .npy: save it as CSV")
    text = unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    lines, separator = _exported(text) if _EXPORTED[0] in text.lower() else _typed(text)
    if not lines:
        raise ValueError(f"the file holds none: {_FORM}")
    commas = [cell for _, cells in lines for cell in cells if "," in cell]
    if commas and separator != ";" and all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", one) for one in commas):
        raise ValueError(f"{commas[0]!r} may have a decimal comma or grouped digits: write a decimal point")
    return pole_pairs([_pole(line, decimal_comma=bool(commas)) for line in lines])


def _cells(lines: list[str], separator: str) -> list[Line]:
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    found = ((reader.line_num, [cell.strip() for cell in cells]) for cells in reader)
    return [(number, cells) for number, cells in found if any(cells)]


def _exported(text: str) -> tuple[list[Line], str]:
    """The poles in a table that `aaa export` wrote, which a spreadsheet may have saved since."""
    after = re.search(rf"{_EXPORTED[0]}[\" ]*([,;\t])", text.lower())
    separator = after[1] if after else " "
    if re.match(r"\s*\[\s*\{", text):
        names, objects = ["row", *_EXPORTED], enumerate(json.loads(text), 2)
        lines = [(1, names), *((n, [str(one.get(name)) for name in names]) for n, one in objects)]
    else:
        lines = _cells(io.StringIO(text, newline="").readlines(), separator)
    for start, (_, cells) in enumerate(lines, 1):
        if set(_EXPORTED) <= set(heading := [cell.lower() for cell in cells]):
            body = [
                (n, dict(zip(heading, own, strict=False))) for n, own in lines[start:] if own[0][:1] != "#"
            ]
            if len(rows := {line["row"] for _, line in body if line.get("row", "").isdigit()}) > 1:
                raise ValueError(
                    f"the table has those of {len(rows):,} rows: export one, with --row or --name"
                )
            return [(n, [line.get(name, "") for name in _EXPORTED]) for n, line in body], separator
    raise ValueError(f"the table needs the columns {' and '.join(_EXPORTED)}")


def _typed(text: str) -> tuple[list[Line], str]:
    """The lines below any title and heading, with the real part first."""
    texts = [_COMMENT.sub("", line).rstrip(",; \t") for line in text.splitlines()]
    texts = [re.sub(r"(?<=\d) *([+-]) *(?=[\d.eE+-]+[ij]\b)", r"\1", line) for line in texts]  # 1 + 2i
    numeric = "".join(line for line in texts if _NUMERIC.match(line.lstrip(' ",;\t')))
    separator = next((one for one in ";\t," if one in numeric), " ")
    lines = _cells([line.lstrip(" ") for line in texts], separator)
    start = next((i for i, (_, cells) in enumerate(lines) if _NUMERIC.match("".join(cells))), len(lines))
    above, lines = lines[:start], lines[start:]
    if not above or not lines:
        return lines, separator
    number, heading = above[-1][0], [cell.lower() for cell in above[-1][1]]
    if re.search(r"\b[kmg]?hz\b", " ".join(heading)):
        raise ValueError(f"line {number} speaks of hertz: {_FORM}")
    if len(heading) != len(lines[0][1]) or (len(heading) == 1 and not _PARTS[1].search(heading[0])):
        return lines, separator
    if any(map(_NUMERIC.match, heading)):  # no heading, but a pole that cannot be read
        return [above[-1], *lines], separator
    columns = [i for part in _PARTS for i, name in enumerate(heading) if part.search(name)]
    if len(set(columns)) != 2 or len(columns) != 2:
        raise ValueError(f"the heading on line {number} must name the columns real and imag: {_FORM}")
    if uneven := [n for n, cells in lines if len(cells) != len(heading)]:
        raise ValueError(f"line {uneven[0]} does not have the {len(heading)} columns of the heading")
    return [(n, [cells[i] for i in columns]) for n, cells in lines], separator


def _pole(line: Line, decimal_comma: bool) -> complex:
    number, cells = line
    # Beside decimal commas a point groups digits, so swapping the two marks refuses it.
    plain = [cell.translate(str.maketrans(",.", ".,")) if decimal_comma else cell for cell in cells]
    try:
        if len(cells) == 1:
            # Only a complex number may stand in brackets: a spreadsheet's (2) means -2.
            text = re.sub(r"i(?=\)?$)", "j", plain[0].lower())
            pole = complex(text) if "j" in text else complex(float(text))
        else:
            real, imaginary = map(float, plain)
            pole = complex(real, imaginary)
        if np.isfinite(pole):
            return pole
    except ValueError:
        pass
    raise ValueError(f"line {number} has {' '.join(cells)[:60]!r}, but {_FORM}")
