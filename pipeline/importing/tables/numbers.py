"""Numbers as people write them: decimal commas, grouped digits, Fortran exponents, complex values, gaps."""

import contextlib
import re
from collections.abc import Iterator, Sequence

import numpy as np

from ..contents import BadFile, quoted

_UNSIGNED = r"(?:\d[\d.,' ]*|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_REAL = re.compile(rf"[+-]?(?:{_UNSIGNED}|inf(?:inity)?|nan)", re.IGNORECASE | re.ASCII)
_COMPLEX = re.compile(rf"\(?(?:([+-]?{_UNSIGNED}) *(?=[+-]))?([+-]? *-?{_UNSIGNED}) *\*?[ijIJ]\)?", re.ASCII)
_STRICT = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_EITHER = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a fraction, or a thousand and more
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}' ]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_GAPS = {"", "-", "--", "---", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"}
_SIMPLE = re.compile(r"[\d.eE+\-\n]*", re.ASCII)
_LONGEST = 200  # characters of a number
_SWAP = str.maketrans(",.", ".,")

Cells = Sequence[str]


def is_number(cell: str) -> bool:
    return len(cell) <= _LONGEST and bool(_REAL.fullmatch(cell) or _COMPLEX.fullmatch(cell))


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def is_complex(cells: Cells) -> bool:
    return any(cell.endswith(tuple("ijIJ)")) and is_number(cell) for cell in cells)


def is_words(cells: Cells) -> bool:
    return all(cell[:1].isalpha() and not (is_number(cell) or is_gap(cell)) for cell in cells)


def plain(cell: str, decimal: str | None) -> str:
    """A real number with a decimal point and no groups of digits. Other text stays as it is."""
    mark = "," if decimal == "comma" else "."
    # Not by way of a float, or 1,1 and 1,10 would become one label.
    text = re.sub(rf"[^-+\d{mark}]", "", cell) if _GROUPED[mark].fullmatch(cell) else cell
    text = text.translate(_SWAP) if mark == "," else text
    return text if _STRICT.fullmatch(text) else cell


def _reals(cell: str) -> Iterator[str]:
    if _REAL.fullmatch(cell):
        yield cell
    elif len(cell) <= _LONGEST and (match := _COMPLEX.fullmatch(cell)):
        yield from (part.strip() for part in match.groups() if part)


def decimal_mark(columns: Sequence[Cells], lines: list[int], separator: str | None) -> str:
    """The name of the decimal mark that the cells prove. Where they allow both, that is an error."""
    if separator != ";" and not any("," in "".join(cells) for cells in columns):
        return "point"
    proofs: dict[str, tuple[str, int]] = {}
    open_cases: dict[str, tuple[str, int]] = {}
    groups = set()
    for cells in columns:
        for cell, line in zip(cells, lines, strict=True):
            for number in _reals(cell):
                marks = [c for c in number if c in ".,"]
                if _EITHER.fullmatch(number):
                    open_cases.setdefault(marks[0], (cell, line))
                elif len(marks) == 1:
                    proofs.setdefault(marks[0], (cell, line))
                elif marks:
                    mark = "." if marks[0] == "," else ","
                    if not _GROUPED[mark].fullmatch(number):
                        raise BadFile(f"{quoted(cell)} is not a number", line)
                    proofs.setdefault(mark, (cell, line))
                    groups.add(marks[0])
    if len(proofs) == 2:
        (first, at), (second, line) = sorted(proofs.values(), key=lambda proof: proof[1])
        raise BadFile(f"{quoted(second)} has another decimal mark than {quoted(first)} on line {at}", line)
    for mark, (cell, line) in open_cases.items():
        if mark not in proofs and mark not in groups:
            either = f"{cell.replace(',', '.')} or {cell.replace(mark, '')}"
            raise BadFile(f"{quoted(cell)} may be {either}: give --decimal comma or --decimal point", line)
    return "comma" if "," in proofs else "point"


def parse(cells: Cells, lines: list[int], decimal: str | None, heading: str) -> np.ndarray:
    """A column as floats, or as complex numbers if it has any. A gap is NaN."""
    joined = "\n".join(cells)
    joined = joined.translate(_SWAP) if decimal == "comma" else joined
    if _SIMPLE.fullmatch(joined):
        with contextlib.suppress(ValueError):  # a gap, or a fault to be named
            return np.array(list(map(float, joined.split("\n"))))
    numbers = []
    for cell, line in zip(cells, lines, strict=True):
        try:
            numbers.append(_number(cell, decimal))
        except ValueError:
            raise BadFile(f"{quoted(cell)} in {heading} is not a number", line) from None
    return np.array(numbers)


def _number(cell: str, decimal: str | None) -> float | complex:
    if is_gap(cell):
        return np.nan
    if _REAL.fullmatch(cell):
        return _real(cell, decimal)
    if len(cell) > _LONGEST or not (match := _COMPLEX.fullmatch(cell)):
        raise ValueError
    imaginary = match[2].replace(" ", "").replace("+-", "-")
    return complex(_real((match[1] or "0").strip(), decimal), _real(imaginary, decimal))


def _real(text: str, decimal: str | None) -> float:
    if decimal == "comma" and "." in text and not _GROUPED[","].fullmatch(text):
        raise ValueError
    return float(plain(text.lower().replace("d", "e"), decimal))
