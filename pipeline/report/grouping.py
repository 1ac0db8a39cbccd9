"""The label by which the report colours the responses: the one asked for, or the one that explains most."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..monitoring.series import label_dims, ranks
from ..reading.labels import label_columns
from ..reading.points import PLACE_LABELS
from ..reading.stored import StoredFits
from .words import label_text

FOLDER = "folder"  # stands in for a label where the names of imported files have folders
_LEAST_MEMBERS = 3  # of a group, on average
_LEAST_SHARE = 0.25  # of the variance, for a label to be worth showing
_PRICE = 0.05  # the share that twice as many groups must add
_UFF_NAME = re.compile(r"\.(uff|unv|ufb)(:|$)", re.IGNORECASE)


class Grouping(NamedTuple):
    name: str
    values: dict[int, str]  # by row
    order: list[str]  # the distinct values


def grouping_by(fits: StoredFits, rows: np.ndarray, names: list[str]) -> Grouping:
    columns = _labels(fits, rows)
    texts = [", ".join(map(label_text, own)) for own in zip(*(columns[name] for name in names), strict=True)]
    order = np.lexsort([ranks(columns[name]) for name in reversed(names)])
    distinct = list(dict.fromkeys(texts[i] for i in order))
    return Grouping(", ".join(names), dict(zip(rows.tolist(), texts, strict=True)), distinct)


def is_from_uff(fits: StoredFits) -> bool:
    """Stores that earlier releases imported have no nodes, so there the files' names must tell."""
    labels = fits.coordinates.variables
    if "reference_node" in labels:
        return True
    return "name" in labels and any(_UFF_NAME.search(str(name)) for name in labels["name"].values.flat)


def point_labels(fits: StoredFits) -> list[str]:
    """The labels that say where on a structure each row was measured, if that differs between rows."""
    if not is_from_uff(fits):
        return []
    columns = label_columns(fits, np.arange(len(fits)), ["channel", *PLACE_LABELS])
    # The channel says it all in one label, but a file with a single response has none.
    names = ["channel"] if "channel" in columns and (columns["channel"] != "").all() else PLACE_LABELS
    return [name for name in names if name in columns and ranks(columns[name]).any()]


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
