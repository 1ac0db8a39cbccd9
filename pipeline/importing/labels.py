"""Labels as coordinates of an imported store.

The array `labels` keeps each row's labels as text. From it comes one array a label: of numbers or of times
where all its entries are such, and else of text. A later file can change that, and the array is made anew.
Numbers are text too while two of them, such as 1.1 and 1.10, would become one.
"""

import json
import math
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import Any

import numpy as np

from .. import log
from ..store.format import stored_name
from .journal import Staged
from .schema import ARRAYS, DIMS

Labels = dict[str, str]  # by a name with its unit, such as "SOC (%)"

_MOST_LABELS = 100
# A serial number such as 12E45 is none.
_NUMBER = re.compile(r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)([eE][+-]\d{1,3}|[eE]\d)?", re.ASCII)
_TIME = re.compile(r"(19|20|21)\d\d-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d+)?", re.ASCII)
_EPOCH = datetime(1970, 1, 1)
_TIME_ATTRS = {"units": "milliseconds since 1970-01-01", "calendar": "proleptic_gregorian"}
_RESERVED = {*ARRAYS, *DIMS, "aaa", "aux", "con", "nul", "prn"}  # the last are devices on Windows


def pack(labels: Labels) -> str:
    return json.dumps(labels) if labels else ""


def _unpack(texts: Iterable[str]) -> list[Labels]:
    return [json.loads(text) if text else {} for text in texts]


def _milliseconds(text: str) -> float:
    return round((datetime.fromisoformat(text) - _EPOCH) / timedelta(milliseconds=1))


def _kind_of(text: str) -> str:
    if _NUMBER.fullmatch(text):
        return "number"
    try:
        return "time" if _TIME.fullmatch(text) and datetime.fromisoformat(text) else "text"
    except ValueError:
        return "text"


def _common_kind(counts: dict[str, int]) -> str:
    return next(iter(counts)) if len(counts) == 1 else "text"


def _spelling(number: str) -> str:
    """Without what tells no two numbers apart: an exponent, a plus, or a fraction that is all zeros."""
    if "e" in number.lower():
        return f"{Decimal(number).normalize():f}"
    return re.sub(r"^\+|\.0*$", "", number)


def _column(rows: list[Labels], key: str, array: Any) -> np.ndarray:
    kind = _common_kind(array.attrs["aaa_kinds"])
    if kind == "text":
        return np.array([row.get(key, "") for row in rows], array.dtype)
    number: Callable[[str], float] = float if kind == "number" else _milliseconds
    return np.array([number(row[key]) if key in row else np.nan for row in rows], float)


def _add(counts: Counter[Any], key: Any, more: int) -> None:
    counts[key] += more
    if not counts[key]:
        del counts[key]


class _Entries:
    """Counts the entries of one label in all rows."""

    def __init__(self) -> None:
        self.kinds: Counter[str] = Counter()
        self._numbers: Counter[float] = Counter()
        self._spellings: Counter[tuple[float, str]] = Counter()

    def add(self, text: str, more: int) -> None:
        kind = _kind_of(text)
        _add(self.kinds, kind, more)
        if kind == "number":
            _add(self._numbers, float(text), more)
            _add(self._spellings, (float(text), _spelling(text)), more)

    @property
    def would_merge(self) -> bool:
        return self.kinds.keys() == {"number"} and len(self._spellings) > len(self._numbers)

    def merging_pair(self) -> str:
        pairs = pairwise(sorted(self._spellings))
        return next(f"{one} and {other}" for (a, one), (b, other) in pairs if a == b)


class LabelArrays:
    """Follows the array `labels`. Its entries are counted once, so an update reads no other rows."""

    def __init__(self, staged: Staged, arrays: Iterable[Any], create: Callable[..., Any]) -> None:
        self._staged, self._create = staged, create
        self._arrays = {array.attrs["aaa_label"]: array for array in arrays}
        self._entries: dict[str, _Entries] = defaultdict(_Entries)
        self._left_out: set[str] = set()

    @property
    def names(self) -> list[str]:
        return [array.path for array in self._arrays.values()]

    def count(self, texts: list[str], sign: int) -> None:
        """Note the labels of rows that are there (1) or are cleared (-1)."""
        for (key, text), rows in Counter(item for row in _unpack(texts) for item in row.items()).items():
            self._entries[key].add(text, sign * rows)

    def update(self, source: Any, touched_rows: set[int]) -> bool:
        """Bring the arrays in line with `source`, and say whether an existing one was made anew."""
        rows, step = source.shape[0], source.chunks[0]
        before = dict(self._arrays)
        for key, entries in self._entries.items():
            self._choose_array(key, entries, source.chunks)
        fresh = {key for key, array in self._arrays.items() if array is not before.get(key)}
        for array in self._arrays.values():
            if array.shape != (rows,):
                array.resize((rows,))
        touched = {row // step for row in touched_rows}
        for chunk in range(math.ceil(rows / step)):
            if keys := list(self._arrays) if chunk in touched else fresh:
                part = slice(chunk * step, (chunk + 1) * step)
                found = _unpack(source[part].tolist())
                for key in keys:
                    self._arrays[key][part] = _column(found, key, self._arrays[key])
        return any(self._arrays.get(key) is not array for key, array in before.items())

    def _choose_array(self, key: str, entries: _Entries, chunks: tuple[int, ...]) -> None:
        """Keep the label's array, make one of the kind that it now needs, or remove it."""
        # Earlier releases take the kind from these counts, so numbers that are stored as text count as text.
        counts = {"text": entries.kinds.total()} if entries.would_merge else dict(entries.kinds)
        kind, old = _common_kind(counts), self._arrays.get(key)
        if old is not None:
            if counts and kind == _common_kind(old.attrs["aaa_kinds"]):
                if counts != old.attrs["aaa_kinds"]:
                    old.attrs["aaa_kinds"] = counts
                return
            self._staged.remove_array(old.path)
            del self._arrays[key]
        if not counts:
            return
        if len(self._arrays) >= _MOST_LABELS:
            if key not in self._left_out:
                log.warn("labels", f"the store has {_MOST_LABELS} labels, so {key} becomes no coordinate")
            self._left_out.add(key)
            return
        if entries.would_merge:
            log.warn("labels", f"the label {key} is text, since {entries.merging_pair()} would be one number")
        stem, _, unit = key.removesuffix(")").partition(" (")
        attrs = {"long_name": stem, "aaa_label": key, "aaa_kinds": counts}
        attrs |= _TIME_ATTRS if kind == "time" else {"units": unit} if unit and kind == "number" else {}
        name = self._free_name(stem, unit) if old is None else old.path
        self._arrays[key] = self._create(name, chunks, str if kind == "text" else float, attrs)

    def _free_name(self, stem: str, unit: str) -> str:
        """A word that names nothing else in the store or a result, even where file names ignore case."""
        new = (key.partition("/")[0] for key in self._staged)
        taken = {name.casefold() for name in (*_RESERVED, *new, *self._staged.location.children())}
        stem = _word(stem) or "label"
        numbered = (f"{stem}_{n}" for n in range(2, len(taken) + 2))
        choices = [stem, f"{stem}_{_word(unit) or 'label'}", *numbered]
        return next(one for one in choices if one.casefold() not in taken and not _hides_a_result(one))


def _hides_a_result(name: str) -> bool:
    return stored_name(name.lower(), {}) != name.lower()


def _word(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", text))[:48]
