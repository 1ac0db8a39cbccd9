"""The label by which the report colours the responses: the one asked for, or the one that explains most."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..monitoring.series import label_dims, ranks
from ..reading.labels import label_columns
from ..reading.stored import StoredFits

FOLDER = "folder"  # stands in for a label where the names of imported files have folders
_LEAST_MEMBERS = 3  # of a group, on average
_LEAST_SHARE = 0.25  # of the variance, for a label to be worth showing
_PRICE = 0.05  # the share that twice as many groups must add


class Grouping(NamedTuple):
    name: str
    values: dict[int, str]  # by row
    order: list[str]  # the distinct values


def grouping_by(fits: StoredFits, rows: np.ndarray, names: list[str]) -> Grouping:
    columns = _labels(fits, rows)
    texts = [", ".join(map(_text, own)) for own in zip(*(columns[name] for name in names), strict=True)]
    order = np.lexsort([ranks(columns[name]) for name in reversed(names)])
    distinct = list(dict.fromkeys(texts[i] for i in order))
    return Grouping(", ".join(names), dict(zip(rows.tolist(), texts, strict=True)), distinct)


def telling_label(fits: StoredFits, trusted: Mapping[int, np.ndarray]) -> str | None:
    """The label that explains most of the differences between some rows' magnitudes."""
    if len(trusted) < 2 * _LEAST_MEMBERS:
        return None
    levels = np.log(np.array(list(trusted.values())) + np.finfo(float).tiny)
    if not (variance := levels.var(axis=0, ddof=1).sum()):
        return None
    scores = {}
    for name, column in _labels(fits, np.array(list(trusted))).items():
        group = ranks(column)
        if 2 <= (count := group.max() + 1) <= len(group) / _LEAST_MEMBERS:
            means = np.array([levels[group == k].mean(axis=0) for k in range(count)])
            share = 1 - ((levels - means[group]) ** 2).sum() / (len(group) - count) / variance
            if share >= _LEAST_SHARE:
                scores[name] = share - _PRICE * np.log2(count)
    return max(scores, key=scores.__getitem__, default=None)


def _labels(fits: StoredFits, rows: np.ndarray) -> dict[str, np.ndarray]:
    columns = label_columns(fits, rows, label_dims(fits))
    if "name" in columns and FOLDER not in columns:
        columns[FOLDER] = np.array([str(name).rpartition("/")[0] for name in columns["name"]], object)
    return columns


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value) or "none"
