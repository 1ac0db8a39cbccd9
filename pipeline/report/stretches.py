"""Runs of rows between large steps, such as the life of one cell among several, and how they drift."""

from typing import NamedTuple

import numpy as np

from ..monitoring.series import ranks
from .trends import Trends

_LARGE = 10  # times the median difference between rows, for a step to end a stretch
_SHORTEST = 12  # rows, to speak of a drift
_STEADY = 0.8  # the rank correlation of magnitude and place
_ENDS = 3  # rows at each end, whose median says where a stretch began and ended
_LEAST_DRIFT = 0.01  # that is worth a sentence


class Stretch(NamedTuple):
    rows: np.ndarray  # in order
    drift: float  # the relative change in magnitude, or 0 unless that is steady


def stretches_of(trends: Trends) -> list[Stretch]:
    """Those that are long enough, the largest drift first."""
    table, found = trends.changes, []
    usable = np.flatnonzero(
        [row in trends.sizes for row in table["row"].tolist()] & (table["quality"] != "poor")
    )
    for run in (usable[own] for own in trends.series.runs(table["row"][usable])):
        rows, jumps = table["row"][run], np.nan_to_num(table["previous_distance"][run])
        starts = table["step"][run] & (jumps > _LARGE * np.median(jumps))
        if trends.grouping:
            labels = np.array([trends.grouping.values[row] for row in rows.tolist()])
            starts[1:] |= labels[1:] != labels[:-1]
        parts = np.split(rows, np.flatnonzero(starts))
        found += [Stretch(part, _drift(trends, part)) for part in parts if len(part) >= _SHORTEST]
    return sorted(found, key=lambda one: (-abs(one.drift), -len(one.rows)))


def _drift(trends: Trends, rows: np.ndarray) -> float:
    sizes = np.array([trends.sizes[row] for row in rows.tolist()])
    if sizes.min() <= 0 or np.ptp(sizes) == 0:
        return 0.0
    drift = float(np.median(sizes[-_ENDS:]) / np.median(sizes[:_ENDS]) - 1)
    steady = np.sign(drift) * np.corrcoef(ranks(sizes), np.arange(len(sizes)))[0, 1] >= _STEADY
    return drift if steady and abs(drift) >= _LEAST_DRIFT else 0.0
