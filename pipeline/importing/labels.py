"""Labels as coordinates of an imported store.

The array `labels` keeps each row's labels as text. From it comes one array a label: of numbers or of times
where all its entries are such, and else of text. A later file can change that, and the array is made anew.
"""

import json
import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from datetime import datetime, timedelta
from typing import Any

import numpy as np

from .. import log
from ..store.format import stored_name
from .journal import Staged
from .schema import ARRAYS, DIMS

Labels = dict[str, str]  # by a name with its unit, such as "SOC (%)"

_MOST_LABELS = 100
_NUMBER = re.compile(
    r"[+-]?(\d{1,15}(\.\d*)?|\.\d+)([eE][+-]\d{1,3}|[eE]\d)?", re.ASCII
)  # but no serial like 12E45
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


def _column(rows: list[Labels], key: str, array: Any) -> np.ndarray:
    kind = _common_kind(array.attrs["aaa_kinds"])
    if kind == "text":
        return np.array([row.get(key, "") for row in rows], array.dtype)
    number: Callable[[str], float] = float if kind == "number" else _milliseconds
    return np.array([number(row[key]) if key in row else np.nan for row in rows], float)


class LabelArrays:
    """Follows the array `labels`. Each array counts its entries by kind, so an update reads no other rows."""

    def __init__(self, staged: Staged, arrays: Iterable[Any], create: Callable[..., Any]) -> None:
        self._staged, self._create = staged, create
        self._arrays = {array.attrs["aaa_label"]: array for array in arrays}
        self._changes: dict[str, Counter[str]] = {}
        self._touched: set[int] = set()

    @property
    def names(self) -> list[str]:
        return [array.path for array in self._arrays.values()]

    def count(self, start: int, texts: list[str], sign: int) -> None:
        """Note the labels of rows from `start` on that are written (1) or cleared (-1)."""
        self._touched.update(range(start, start + len(texts)))
        for row in _unpack(texts):
            for key, text in row.items():
                self._changes.setdefault(key, Counter())[_kind_of(text)] += sign

    def update(self, source: Any) -> bool:
        """Bring the arrays in line with `source`, and say whether an existing one was made anew."""
        rows, step = source.shape[0], source.chunks[0]
        before = dict(self._arrays)
        for key, change in self._changes.items():
            self._recount(key, change, source)
        fresh = {key for key, array in self._arrays.items() if array is not before.get(key)}
        for array in self._arrays.values():
            if array.shape != (rows,):
                array.resize((rows,))
        touched = {row // step for row in self._touched}
        for chunk in range(math.ceil(rows / step)):
            if keys := list(self._arrays) if chunk in touched else fresh:
                part = slice(chunk * step, (chunk + 1) * step)
                found = _unpack(source[part].tolist())
                for key in keys:
                    self._arrays[key][part] = _column(found, key, self._arrays[key])
        self._changes, self._touched = {}, set()
        return any(self._arrays.get(key) is not array for key, array in before.items())

    def _recount(self, key: str, change: Counter[str], source: Any) -> None:
        old = self._arrays.get(key)
        if old is None and len(self._arrays) >= _MOST_LABELS:
            log.warn("labels", f"the store has {_MOST_LABELS} labels, so {key} becomes no coordinate")
            return
        if old is None and not +change:
            return
        counts = dict(change + Counter(old.attrs["aaa_kinds"]) if old is not None else _counted(key, source))
        if old is not None:
            if counts and _common_kind(counts) == _common_kind(old.attrs["aaa_kinds"]):
                old.attrs["aaa_kinds"] = counts
                return
            self._staged.remove_array(old.path)
            del self._arrays[key]
        if counts:
            kind, (stem, _, unit) = _common_kind(counts), key.removesuffix(")").partition(" (")
            attrs = {"long_name": stem, "aaa_label": key, "aaa_kinds": counts}
            attrs |= _TIME_ATTRS if kind == "time" else {"units": unit} if unit and kind == "number" else {}
            name = self._free_name(stem, unit) if old is None else old.path
            self._arrays[key] = self._create(name, source.chunks, str if kind == "text" else float, attrs)

    def _free_name(self, stem: str, unit: str) -> str:
        """A word that names nothing else in the store or a result, even where file names ignore case."""
        new = (key.partition("/")[0] for key in self._staged)
        taken = {name.casefold() for name in (*_RESERVED, *new, *self._staged.location.children())}
        stem = _word(stem) or "label"
        choices = [
            stem,
            f"{stem}_{_word(unit) or 'label'}",
            *(f"{stem}_{n}" for n in range(2, len(taken) + 2)),
        ]
        return next(one for one in choices if one.casefold() not in taken and not _hides_a_result(one))


def _counted(key: str, source: Any) -> Counter[str]:
    """Earlier rows may have a label that got no array, when the store had too many."""
    counts: Counter[str] = Counter()
    for start in range(0, source.shape[0], source.chunks[0]):
        rows = _unpack(source[start : start + source.chunks[0]].tolist())
        counts.update(_kind_of(row[key]) for row in rows if key in row)
    return counts


def _hides_a_result(name: str) -> bool:
    return stored_name(name.lower(), {}) != name.lower()


def _word(text: str) -> str:
    return "_".join(re.findall(r"[^\W_]+", text))[:48]
