"""Layouts as TOML: read those of users and of known instruments, and write the ones that were guessed."""

import functools
import itertools
import json
import re
import tomllib
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from ...errors import UsageError
from ...units import frequency_unit
from .. import limits
from ..contents import Columns, Heading, Layout, quoted
from .headings import REACTIVE

# The two columns of a response: each role of a left side needs one of its right side.
PAIRS = (
    (("re",), ("im",)),
    (("mag", "db"), ("phase",)),
    (REACTIVE, ("rs", "rp", "g", "d", "q")),
)
VALUE_ROLES = (*(role for pair in PAIRS for side in pair for role in side), "value")
LABEL_ROLES = ("name", "label", "time")
ROLE_WORDS = ("f", "x", *VALUE_ROLES, "deg", "rad", "coherence", *LABEL_ROLES, "skip", "auto")
_SIGNED = ("re", "im", "db", "deg", "rad", "phase", "value")

# In the order in which they are written.
_KEYS: dict[str, type] = {
    **dict.fromkeys(["sheet", "encoding", "separator", "decimal", "dates", "units", "phase"], str),
    **dict.fromkeys(["points", "parameter", "labels", "window"], str),
    **{"records": bool, "rate": float, "skip": int, "across": int, "beside": int},
    **dict.fromkeys(["extensions", "values", "ignore", "comments", "heading", "names", "pair"], tuple),
    **dict.fromkeys(["contains", "fields", "sweeps", "columns"], tuple),
}
_KINDS = {str: "a text", bool: "true or false", float: "a number", int: "a count", tuple: "a list of texts"}
_CHOICES = {"phase": "deg rad", "decimal": "point comma", "parameter": "S Y Z", "dates": "dmy mdy"}
_MOST_LISTED = 50  # columns that each get a line, where neighbours are alike
_RECOGNISED_WITHIN = 2000  # lines: the second trace of an analyser's longest sweep
_RECOGNISED_BY = 300  # characters at the start of a line, so that long rows cost nothing


def stated(keys: dict[str, Any]) -> dict[str, Any]:
    """The keys of a layout as fields of `Layout`, each checked by itself."""
    if unknown := [key for key in keys if key not in _KEYS]:
        raise UsageError(f"{quoted(unknown[0])} is none of the keys {', '.join(_KEYS)}")
    return {key: _checked(key, value) for key, value in keys.items()}


def _checked(key: str, value: Any) -> Any:
    kind, entries = _KEYS[key], tuple(value) if isinstance(value, list) else (value,)
    if key == "columns":
        columns = read_roles(value.split(",") if isinstance(value, str) else entries)
        return columns if any(one.role for one in columns) else ()
    if key == "sweeps":
        words = [one for one in entries if type(one) is not int or not 0 < one <= limits.LINES]
        if any(one not in ("restart", "text") for one in words):
            raise UsageError('sweeps may list "restart", "text" and a number of rows')
        return entries
    if kind is tuple and all(isinstance(one, str) and one for one in entries):
        return entries
    is_of_kind = type(value) in (int, float) if kind is float else type(value) is kind
    if not is_of_kind or (kind is int and value < 0):
        raise UsageError(f"{key} must be {_KINDS[kind]}, not {value!r}")
    if (key == "separator" and (len(value) != 1 or value in '"\r\n')) or (key == "beside" and not value):
        raise UsageError(f"{key} cannot be {value!r}")
    return checked_option(key, value)


def checked_option(key: str, value: Any, dashes: str = "") -> Any:
    value = value.upper() if key == "parameter" else value
    if (choices := _CHOICES.get(key, "").split()) and value not in choices:
        raise UsageError(f"{dashes}{key} must be {' or '.join(choices)}, not {value!r}")
    try:
        b" ".decode(value if key == "encoding" and value else "utf-8", "ignore")
    except (LookupError, ValueError):
        raise UsageError(f"{dashes}encoding {value} is no known one, such as cp1250 or shift_jis") from None
    return frequency_unit(value) if key == "units" and value else value


def read_roles(entries: Any, dashes: str = "") -> Columns:
    """Each entry is a word such as ``-im`` or ``re:60``, or has that as its role beside a name and a unit."""
    columns: list[Heading] = []
    for entry in entries:
        keys = {"role": "", "name": "", "unit": ""} | (entry if isinstance(entry, dict) else {"role": entry})
        if len(keys) > 3 or not all(isinstance(text, str) for text in keys.values()):
            raise UsageError(f"columns: {entry!r} must be a role, or have the texts role, name and unit")
        word, name, unit = keys.values()
        match = re.fullmatch(r"(-?)([a-z]+)(?::(\d{1,6}))?", word.lower().replace("\u2212", "-").strip())
        if not match or match[2] not in (_SIGNED if match[1] else ROLE_WORDS):
            known = ", ".join(ROLE_WORDS)
            raise UsageError(f"{dashes}columns: {word!r} is none of {known}, -im, -deg and -rad")
        role = match[2]
        if role in ("deg", "rad"):
            role, unit = "phase", role
        elif role == "mag" and unit.lower().startswith("db"):
            role = "db"
        elif role == "auto" or (role == "skip" and dashes):  # the option's skip may still tell sweeps apart
            role = ""
        text = match[1] + match[2] if dashes else ""  # the option's words go into the digest
        columns += [Heading(text, role, name, unit, bool(match[1]))] * int(match[3] or 1)
    return tuple(columns)


def unpaired(columns: Columns) -> list[tuple[tuple[str, ...], tuple[str, ...]]]:
    roles = [one.role for one in columns]
    return [(a, b) for a, b in PAIRS if sum(map(roles.count, a)) != sum(map(roles.count, b))]


def check_pairs(columns: Columns, has_grid: bool) -> None:
    count = Counter(one.role for one in columns)
    for left, right in unpaired(columns):
        partners = " or ".join(right).replace("phase", "deg or rad")
        raise UsageError(f"among the columns, each {' or '.join(left)} needs one {partners}")
    if not any(count[role] for role in VALUE_ROLES):
        raise UsageError("none of the columns holds values")
    if bool(count["f"] + count["x"]) == has_grid:
        raise UsageError("the points come either from a column, f or x, or from --points FILE")


@functools.cache
def _instruments() -> list[tuple[re.Pattern[str], dict[str, Any]]]:
    known = tomllib.loads(Path(__file__).with_name("instruments.toml").read_text("utf-8"))
    return [(re.compile(keys.pop("match", "")), stated(keys)) for keys in known.values()]


def with_instrument(layout: Layout, path: Path, lines: list[str]) -> Layout:
    """If the instrument that wrote this text is known, its layout fills in what this one leaves open."""
    text = "\n".join(line[:_RECOGNISED_BY] for line in lines[:_RECOGNISED_WITHIN])
    for pattern, keys in _instruments():
        named = path.suffix.lower() in keys.get("extensions", [path.suffix.lower()])
        fits = named and all(one in text for one in keys.get("contains", ())) and pattern.search(text)
        # A layout that names its columns would mean something else with those of the user.
        if fits and not (layout.columns and "columns" in keys):
            # Its units count as the file's own, which no option changes.
            own = {key: value for key, value in layout.given.items() if key not in ("units", "phase")}
            return replace(layout, **keys | own)
    return layout


def written(layouts: list[Layout]) -> list[str]:
    """The lines of a layout file. What several tables have in common stands once, above them."""
    tables = [_entries(layout) for layout in layouts]
    common = [entry for entry in tables[0] if all(entry in table for table in tables)]
    if len(tables) == 1:
        return common
    own = (["", "[[table]]", *(entry for entry in table if entry not in common)] for table in tables)
    return [*common, *itertools.chain(*own)]


def comment(text: str) -> str:
    return "# " + "".join(one if one.isprintable() else " " for one in text)


def _entries(layout: Layout) -> list[str]:
    given = layout.given
    if layout.grid:
        given["points"] = str(layout.grid.path.absolute())
    if layout.window:
        given["window"] = f"{layout.window:f}s"
    if layout.separator and not layout.records:
        given["sweeps"] = layout.sweeps
    entries = [f"{key} = {_toml(given[key])}" for key in _KEYS if key in given and key != "columns"]
    return [*entries, _columns(layout.columns)] if layout.columns else entries


def _columns(columns: Columns) -> str:
    groups = [[one] for one in columns]
    if len(columns) > _MOST_LISTED:
        groups = [list(alike) for _, alike in itertools.groupby(columns, _column)]
    lines = []
    for first, *more in groups:
        entry, remark = _column(first), first.text
        if more:
            entry["role"], remark = f"{entry['role']}:{1 + len(more)}", f"{remark} and on"
        keys = ", ".join(f"{key} = {_toml(text)}" for key, text in entry.items())
        text = f"{{ {keys} }}" if len(entry) > 1 else _toml(entry["role"])
        lines.append(f"  {text},  {comment(remark)}" if remark else f"  {text},")
    return "\n".join(["columns = [", *lines, "]"])


def _column(column: Heading) -> dict[str, str]:
    role, unit = column.role if column.role in ROLE_WORDS else "auto", column.unit
    if role in ("skip", "auto"):
        return {"role": role}
    if role == "phase" and unit in ("deg", "rad"):
        role, unit = unit, ""
    keys = {"role": f"-{role}" if column.negated else role, "name": column.name, "unit": unit}
    return {key: text for key, text in keys.items() if text}


def _toml(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
