"""What the surveyed fits say about the archive as a whole: changes, tracks and passivity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aaa_core import Fit

from ..monitoring.changes import changes_among
from ..monitoring.distance import frequencies, sweep_of
from ..monitoring.reference import Reference
from ..monitoring.series import Series, label_dims, ranks, series_of
from ..monitoring.tracks import track_numbers
from ..reading.labels import Table, label_columns
from ..reading.networks import parameters_of, passivity_of
from ..reading.stored import StoredFits
from ..reading.tables import modes_of, whole
from .grouping import Grouping, grouping_by, point_labels, telling_label
from .survey import Survey, evenly
from .words import text

MOST_COMPARED_VALUES = 2**25  # over all fits
MOST_PASSIVITY_WORK = 10**5  # the sum of the tested models' numbers of values
_PROBES = 200  # frequencies at which the responses' magnitudes are taken
_PAUSE = 0.1  # of the whole span


@dataclass
class Trends:
    series: Series
    grouping: Grouping | None  # gives the colours
    changes: Table  # of the surveyed fits
    complete: bool  # whether those are all the fits
    focus: np.ndarray  # the rows of the group that changed most, in order, without poor fits
    sizes: dict[int, float]  # each response's RMS magnitude
    by_point: bool  # whether the groups are the points of a modal test
    mixed: list[str]  # labels that seem to tell different things apart, but make no groups

    @property
    def compared(self) -> np.ndarray:
        """Which lines of `changes` are usable fits that could be compared with an earlier one."""
        table = self.changes
        return (
            np.isfinite(table["baseline_distance"])
            & (table["baseline_row"] != table["row"])
            & (table["quality"] != "poor")
        )

    @property
    def later(self) -> int:
        """How many usable fits come after their baselines."""
        table = self.changes
        return int(((table["quality"] != "poor") & (table["baseline_row"] != table["row"])).sum())

    @property
    def unrelated(self) -> bool:
        """Whether most of those could not be compared, as in a folder of different devices."""
        return bool(2 * self.compared.sum() < self.later)

    @property
    def one_test(self) -> bool:
        """Whether the rows are points of a modal test, most of which were measured only once."""
        return self.by_point and 2 * len(np.unique(self.series.group)) > len(self.series.group)

    @property
    def is_series(self) -> bool:
        """Whether the rows measure the same things again and again."""
        return self.later > 0 and not self.unrelated and not self.one_test


def trends_of(
    fits: StoredFits, found: Survey, series: Series, by: list[str] | None, reference: Reference | None
) -> Trends:
    """`by` is the grouping that the user asked for, if any.

    Without it, the points of a test make groups, or else a label that takes turns along the archive. With a
    `reference` they do not, so that the alarms are those of the table of changes.
    """
    rows = np.array(sorted(found.fits), int)
    magnitudes = _magnitudes(found.fits)
    trusted = {row: own for row, own in magnitudes.items() if not found.fits[row].concerns}
    points = [] if by is not None else [name for name in point_labels(fits) if name != series.along]
    label = None if by is not None or points else telling_label(fits, trusted)
    takes_turns = (
        label in label_dims(fits) and label != series.along and _takes_turns(fits, series, rows, label)
    )
    mixed = [name for name in ([label] if label and takes_turns else points) if name not in series.by]
    if mixed and not reference:
        series, mixed = series_of(fits, series.along, [*series.by, *mixed]), []
    names = by or ([label] if label else list(series.by))
    complete, most_values = len(rows) == found.fitted, MOST_COMPARED_VALUES // max(1, len(rows))
    changes = changes_among(fits, series, found.fits, most_values, reference, complete)
    usable = np.flatnonzero((changes["quality"] != "poor") & np.isfinite(changes["baseline_distance"]))
    runs = [usable[run] for run in series.runs(rows[usable])]
    alarm = changes.get("alarm", np.zeros(len(rows), bool))
    focus = max(
        runs, key=lambda run: (alarm[run].sum(), changes["baseline_distance"][run].mean()), default=usable
    )
    grouping = grouping_by(fits, rows, names) if names and len(rows) else None
    sizes = {row: math.hypot(*own) / math.sqrt(len(own)) for row, own in magnitudes.items()}
    return Trends(
        series,
        grouping,
        changes,
        complete,
        rows[focus],
        sizes,
        bool(points) and not mixed,
        mixed,
    )


def _magnitudes(found: dict[int, Fit]) -> dict[int, np.ndarray]:
    """Each response's largest component at the same typical frequencies, or at the end of its own band."""
    if not (sweeps := {row: sweep for row, fit in found.items() if (sweep := sweep_of(fit))}):
        return {}
    omega = frequencies(tuple(np.median(list(sweeps.values()), axis=0).tolist()), _PROBES)
    values = {row: found[row](1j * np.clip(omega, *found[row].band)) for row in sweeps}
    return {row: np.nan_to_num(np.abs(own)).reshape(_PROBES, -1).max(axis=1) for row, own in values.items()}


def focus_words(fits: StoredFits, trends: Trends) -> str:
    """Which group a chart of one group shows."""
    if not (by := list(trends.series.by)):
        return ""
    return text(
        f"For {', '.join(by)} {grouping_by(fits, trends.focus[:1], by).order[0]}, which changed most."
    )


def _takes_turns(fits: StoredFits, series: Series, rows: np.ndarray, label: str) -> bool:
    """Whether a label alternates, as sensors do, and does not mark periods, as a month does."""
    values = ranks(label_columns(fits, rows, [label])[label])
    runs = [values[run] for run in series.runs(rows)]
    return sum(int(np.count_nonzero(np.diff(run))) - 2 * len(set(run)) for run in runs) > 0


def places(fits: StoredFits, series: Series, rows: np.ndarray) -> tuple[np.ndarray, str]:
    """Where rows lie along the archive, and the name of that axis."""
    known = fits.coordinates.variables.get(series.along)
    if known is not None and known.dtype.kind in "iufM" and not known.isnull().any():
        own, distinct = label_columns(fits, rows, [series.along])[series.along], np.unique(known.values)
        gaps = np.diff(distinct) / (distinct[-1] - distinct[0]) if len(distinct) > 2 / _PAUSE else np.empty(0)
        if gaps[gaps > _PAUSE].sum() > 0.5:  # a few campaigns, far apart, would each shrink to a line
            return np.searchsorted(distinct, own), text(f"order of {series.along}")[:50]
        units = known.attrs.get("units")
        name = text(f"{series.along} ({units})" if units else series.along)[:50]
        return own, name
    if len(fits.dims) == 1 and series.along in fits.dims:
        return rows, "row"
    return series.step[rows], text(f"order of {series.along}")[:50]


def tracked_modes(fits: StoredFits, found: Survey, trends: Trends) -> Table | None:
    """The physical modes of the group in focus with their tracks, if its fits have error bars."""
    if trends.unrelated or trends.one_test:
        return None
    parts = []
    for row in trends.focus.tolist():
        if (fit := found.fits[row]).pole_statistics[:, 2].any():
            modes = modes_of(fit, uncertainty=True)
            modes["row"] = np.full(len(modes["pole"]), row)
            parts.append({name: column[modes["physical"]] for name, column in modes.items()})
    # Where only a few fits have a resonance, as with batteries, it is no feature of the archive.
    if 2 * len(parts) <= len(trends.focus) or not len((table := whole(parts))["row"]):
        return None
    residues = table["residue"].reshape(len(table["row"]), -1)
    return table | {"track": track_numbers(fits, trends.series, table, residues)}


def passivity_tests(fits: StoredFits, found: Survey) -> list[tuple[int, str, Any]]:
    """Row, parameter and outcome for the surveyed networks, or for an even choice of them.

    The outcome is None where delays rule out the test.
    """
    rows = np.array(sorted(found.fits), int)
    letters = parameters_of(fits, rows)
    networks = [(int(row), str(letter)) for row, letter in zip(rows, letters, strict=True) if letter]
    work = sum(_values(found.fits[row]) for row, _ in networks)
    chosen = evenly(len(networks), max(1, MOST_PASSIVITY_WORK * len(networks) // max(work, 1)))
    tests = (
        (row, kind, passivity_of(fits, found.fits[row], kind)) for row, kind in (networks[i] for i in chosen)
    )
    return [test for test in tests if test[2] is not None or found.fits[test[0]].delay.any()]


def _values(fit: Fit) -> int:
    return fit.support_values.size + 30  # a small model's test is mostly overhead
