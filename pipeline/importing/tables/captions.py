"""What the text above a run of rows says: the names of its columns, and fields such as ``T = 25``."""

import fnmatch
import functools
import re
from collections.abc import Callable, Iterator

from ..contents import Layout
from .headings import read_heading
from .numbers import is_number
from .runs import BLANK, Line, filled, split, uncommented

_LONGEST_PROSE = 2000  # characters of a line that is not separated as the numbers are
SETTING = re.compile(r"([^\W\d][^:=]{0,60}[:=] *)[+-]?\d[\d.,eE+-]*")  # a cell such as "cycle : 2"
_FIELD = re.compile(r"([^\W\d][^:=]{0,60}?)\s*[:=]\s*(.+)")
_BETWEEN_FIELDS = re.compile(r"[;\t]|(?<!\d),|,(?!\d)|(?<![:=\s])\s{2,}(?![:=\s])|(?<!=) (?=\w+=)")

IsHeading = Callable[[list[str]], bool]  # whether these names are those of a table that is wanted


def as_heading(text: str) -> str:
    return re.sub(" +", " ", text.replace('"', "")).lstrip(" ").rstrip(BLANK)


@functools.lru_cache(maxsize=4096)
def heading_key(text: str) -> str:
    """Quotes, and the kind of separator, make no other heading."""
    return re.sub(r" ?[\t,;|] ?", ",", as_heading(text))


def is_heading(pattern: str, text: str) -> bool:
    """In a layout's heading, * stands for any text."""
    pattern, text = heading_key(pattern), heading_key(text)
    if "*" not in pattern:
        return pattern == text
    return fnmatch.fnmatchcase(text, re.sub(r"[\[?]", r"[\g<0>]", pattern))


def all_cuts(text: str, separator: str | None) -> Iterator[list[str]]:
    """Ways to cut a heading, which need not be separated as the numbers are."""
    text = re.sub(r"^ *(?:[#!%*]+|//) *(?=[^\t,;])", "", text)
    if separator != " ":
        yield (own := split(text, separator))
        if filled(own) > 2:
            return
    if len(text) > _LONGEST_PROSE:
        yield split(text, " ")
        return
    if re.fullmatch(r'\s*"[^"]*"\s*', text):
        text = text.strip().strip('"')
    for other in "\t;,":
        if other != separator and other in re.sub(r"[(\[]\w+,\w+[)\]]", "", text):  # but not in S[1,1]
            yield split(text.strip(), other)
    yield re.split(r"\s{2,}|\t", text.strip())
    yield split(text, " ")
    glued = re.findall(r"(?:- )?\S+(?:\s+(?:[(\[][^)\]]*[)\]]\S*|/\s*\S+|in\s+\S+))*", text)
    yield glued
    yield re.sub(r"(?i)\b(re|im|real|imag|mag|phase)\n(?=[ZYHS]\d*\b)", r"\1 ", "\n".join(glued)).split("\n")


def fitting_cuts(text: str, width: int, layout: Layout) -> Iterator[list[str]]:
    """Those with a name for each column. Settings amid the names are no columns."""
    for number, cells in enumerate(all_cuts(text, layout.separator)):
        if layout.pair and filled(cells) < width:
            start = 1 + next((i for i, cell in enumerate(cells) if read_heading(cell).role == "f"), 0)
            both = (part.replace("{}", cell) for cell in cells[start:] if cell for part in layout.pair)
            cells = [*cells[:start], *both]
        plain = [cell for cell in cells if not SETTING.fullmatch(cell)]
        cells = plain if filled(plain) == width else cells
        own = number == 0 and layout.separator != " "
        if filled(cells) == width or (own and len(cells) >= width and filled(cells) > 1):
            yield cells


def unit_lines(below: list[Line], width: int, layout: Layout) -> dict[str, list[str]]:
    """A heading may go on in the next lines, with the units or the parts. Each such line has its cells."""
    found = {}
    for _, text in below:
        cells = next(fitting_cuts(text, width, layout), [])
        if cells and not (SETTING.search(text) or any(is_number(cell) and cell != "1" for cell in cells)):
            found[text] = cells
    return found


def names_from(lines: list[Line], width: int, layout: Layout) -> Iterator[list[str]]:
    """Each way to take the first of these lines for the heading, with the units below it."""
    for names in fitting_cuts(lines[0][1], width, layout):
        for units in unit_lines(lines[1:], width, layout).values():
            names = [_with_unit(*pair) for pair in zip(names, units + [""] * len(names), strict=False)]
        yield names


def _with_unit(name: str, unit: str) -> str:
    unit = re.sub(r"^\(([^()]*)\)$", r"\1", unit.strip("[]"))
    if not unit.strip("-=#_"):
        return name
    return f"{name} [{unit}]" if "(" in unit else f"{name} ({unit})"


def fields_in(lines: list[Line], layout: Layout) -> dict[str, str]:
    """By name, the values that follow a colon, an equals sign, or the first cell of a line of two."""
    found: dict[str, str] = {}
    for _, line in lines:
        text = uncommented(line, layout)[:_LONGEST_PROSE]
        cells = [cell for cell in split(text, layout.separator) if cell]
        if len(cells) == 2 and not any(map(_FIELD.fullmatch, cells)):
            text = f"{cells[0].rstrip(' :=')}: {cells[1]}"
        text = re.sub(r"^[^:=]*: +(?=[^\W\d][^:=]*=)", "", text)  # a title before them, as in "Fixed: T=25"
        matches = (_FIELD.fullmatch(part.strip(BLANK)) for part in _BETWEEN_FIELDS.split(text))
        found |= {match[1]: match[2].strip('"') for match in matches if match}
    return found
