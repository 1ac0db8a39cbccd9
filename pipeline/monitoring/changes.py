"""What changed: each fit's distance from the first of its group, and from the one before it."""

import functools
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from aaa_core import Fit

from .. import log
from ..reading.labels import Table
from ..reading.stored import StoredFits
from ..reading.tables import delay_columns, padded
from ..reading.walk import Walk, batches, blocks_a_task, locate
from ..store.block import BARE_FIT
from ..store.format import OF_A_RESPONSE, Manifest
from ..store.result import Result
from .alarms import alarm_columns
from .distance import MOST_VALUES, Curve
from .features import Features, features_of
from .level import levelled
from .reference import Reference
from .series import Series

# Noise alone gives a ratio near 1: its square is a mean over the model's unknowns, each about χ² distributed.
THRESHOLD = 3
_RECENT = 30  # differences between rows, which say what is usual
_FEWEST = 5  # of them, to say so
_USUAL = 0.85  # their quantile: high enough to cover scatter, low enough to ignore a few earlier steps
NONE = -1

_PLAN = np.dtype([("baseline", int), ("previous", int)])  # for each row, the rows that it is compared with
_MEASURES = ("baseline_distance", "baseline_noise", "previous_distance", "previous_noise")
_FOR_DISTANCES = (*BARE_FIT, "quality", "band", *OF_A_RESPONSE)
_FOR_ALARMS = (*_FOR_DISTANCES, "rms_error", "pole_statistics")


class _Comparison(NamedTuple):
    row: int
    baseline: int
    previous: int
    fits: dict[int, Fit]  # of those three


class _Part(NamedTuple):
    """Some rows, with all that it takes to measure them."""

    rows: np.ndarray  # each group's in order
    plan: np.ndarray
    found: dict[int, Fit]  # of the rows, and of those in their plan


def change_lines(walk: Walk, series: Series, reference: Reference | None = None) -> Iterator[Table]:
    """The fits are read here, and sent to the executor together with those that they are compared with.

    Workers that read for themselves would each have to fetch the blocks of the baselines and neighbours.
    """
    fits, manifest = walk.fits, walk.fits.result.manifest
    turns = walk.rows(_turns(manifest, series), _FOR_DISTANCES if reference is None else _FOR_ALARMS)
    size = blocks_a_task(manifest, walk.executor) * math.prod(manifest.block_shape)
    parts = map(_part, batches(_comparisons(series, turns), size))
    plan, quality = np.full(len(fits), NONE, _PLAN), np.full(len(fits), "", object)
    measured, features = np.full((len(fits), len(_MEASURES)), np.nan), []
    delays: dict[int, np.ndarray] = {}
    task = functools.partial(_measure_part, fits.result, with_features=reference is not None)
    for part, (own, found) in walk.executor.map(task, parts):
        plan[part.rows], quality[part.rows], measured[part.rows] = (
            part.plan,
            _qualities(part.found, part.rows),
            own,
        )
        features += found
        if fits.has_delays:
            delays |= {row: fit.delay[None] for row, fit in part.found.items()}
    if fits.settings.get("method") == "response" and (old := int((quality == "unknown").sum())):
        message = f"{old:,} fits from version 0.1 have no error bars to compare by: run `aaa fit --refresh`"
        log.warn("earlier", message)
    rows = np.flatnonzero(quality != "")
    rated = {"row": rows, "quality": quality[rows]}
    table = _judged(series, rated, plan[rows], measured[rows])
    if reference is not None:
        table |= alarm_columns(fits, series, reference, rated, features)
    if fits.has_delays:
        table |= delay_columns(
            fits, padded([delays[row] for row in rows.tolist()], manifest.layout.components, float)
        )
    yield table


def changes_among(
    fits: StoredFits,
    series: Series,
    found: Mapping[int, Fit],
    most_values: int,
    reference: Reference | None = None,
    complete: bool = False,
) -> Table:
    """The table for some `levelled` fits that are in memory, as if the other rows had none.

    For alarms, pass ``reference_of(fits, series, extent, given, rate)``, with this same `series`. `found`
    may be any sample of the store. The reference rows that it lacks are read here, for the groups that it
    touches, and a row's novelty depends only on that row and its reference. So each line has the novelty,
    alarm and moves of the full table, but alarms in rows that were not sampled go uncounted.
    If `found` is `complete`, the rows that it lacks have no fit, and nothing is read.
    """
    part = _part_among(series, found)
    by_row = np.argsort(part.rows)
    table = _judged(series, _rated(found), part.plan[by_row], _measure(fits, part, most_values)[by_row])
    if reference is None:
        return table
    if not complete:
        wanted = np.flatnonzero(reference.rows & np.isin(series.group, series.group[part.rows]))
        found = {**levelled(fits, Walk(fits).found(set(wanted.tolist()) - set(found), _FOR_ALARMS)), **found}
    rated = _rated(found)
    columns = alarm_columns(fits, series, reference, rated, _features(fits, _part_among(series, found)))
    own = np.isin(rated["row"], table["row"])
    return table | {name: column[own] for name, column in columns.items()}


def _rated(found: Mapping[int, Fit]) -> Table:
    rows = np.array(sorted(found), int)
    return {"row": rows, "quality": _qualities(found, rows)}


def _qualities(found: Mapping[int, Fit], rows: np.ndarray) -> np.ndarray:
    return np.array([found[row].quality for row in rows.tolist()], object)


def _turns(manifest: Manifest, series: Series) -> np.ndarray:
    """All rows, each after the earlier ones of its group, and otherwise as soon as its block is read.

    The blocks come in the order of the store or in that of their earliest steps, whichever keeps the rows
    waiting less. No row waits if each group runs along the store.
    """
    rows, count = np.lexsort((series.step, series.group)), math.prod(manifest.grid)
    owners, earliest = locate(manifest, rows)[0], np.full(count, len(rows))
    np.minimum.at(earliest, owners, series.step[rows])
    by_step = np.argsort(np.argsort(earliest, kind="stable"))
    offsets = series.group[rows] * count  # so that a running maximum starts afresh with each group

    def ready(read: np.ndarray) -> np.ndarray:
        """From when each row's block is read, when those of all earlier rows of its group are too."""
        return np.maximum.accumulate(read + offsets) - offsets

    read = min(owners, by_step[owners], key=lambda read: (ready(read) - read).sum())
    return rows[np.argsort(ready(read), kind="stable")]


def _comparisons(series: Series, turns: Iterable[tuple[int, Fit | None]]) -> Iterator[_Comparison]:
    """A row is compared only with earlier ones, and never with a poor fit. Each group must come in order."""
    lengths = np.bincount(series.group)
    first: dict[int, tuple[int, Fit]] = {}
    latest: dict[int, tuple[int, Fit]] = {}
    for row, fit in turns:
        group = int(series.group[row])
        if fit is not None:
            previous = latest.get(group)
            if fit.quality != "poor":
                latest[group] = row, fit
                first.setdefault(group, (row, fit))
            baseline = first.get(group)
            needed = dict(filter(None, [(row, fit), baseline, previous]))
            yield _Comparison(
                row, baseline[0] if baseline else NONE, previous[0] if previous else NONE, needed
            )
        if series.step[row] == lengths[group] - 1:
            first.pop(group, None)
            latest.pop(group, None)


def _part(own: list[_Comparison]) -> _Part:
    plan = np.array([(one.baseline, one.previous) for one in own], _PLAN)
    found = {row: fit for one in own for row, fit in one.fits.items()}
    return _Part(np.array([one.row for one in own], int), plan, found)


def _part_among(series: Series, found: Mapping[int, Fit]) -> _Part:
    rows = sorted(found, key=series.step.__getitem__)
    return _part(list(_comparisons(series, ((row, found[row]) for row in rows))))


def _measure_part(result: Result, part: _Part, with_features: bool) -> tuple[np.ndarray, list[Features]]:
    fits = StoredFits(result)
    part = part._replace(found=levelled(fits, part.found))
    return _measure(fits, part, MOST_VALUES), _features(fits, part) if with_features else []


def _features(fits: StoredFits, part: _Part) -> list[Features]:
    """Of the usable fits, one for each baseline."""
    usable, baselines = _qualities(part.found, part.rows) != "poor", part.plan["baseline"]
    return [
        features_of(fits, part.found, part.rows[usable & (baselines == baseline)], baseline)
        for baseline in np.unique(baselines[usable]).tolist()
    ]


def _measure(fits: StoredFits, part: _Part, most_values: int) -> np.ndarray:
    @functools.lru_cache(4)  # in their turn, rows need the same few again
    def curve(row: int) -> Curve:
        return Curve(fits, part.found[row], most_values)

    measured = np.full((len(part.rows), 2, 2), np.nan)
    for i in np.argsort(part.plan["baseline"], kind="stable").tolist():  # group by group
        for k, other in enumerate(part.plan[i].item()):
            if other != NONE:
                measured[i, k] = curve(int(part.rows[i])).distance_from(curve(other))
    return measured.reshape(len(part.rows), len(_MEASURES))


def _judged(series: Series, rated: Table, plan: np.ndarray, measured: np.ndarray) -> Table:
    rows, usable = rated["row"], rated["quality"] != "poor"
    far, far_noise, near, near_noise = measured.T
    gap = np.maximum(series.step[rows] - series.step[plan["previous"]], 1)
    steps = np.zeros(len(rows), bool)
    compared = np.flatnonzero(usable & np.isfinite(near))
    for own in (compared[run] for run in series.runs(rows[compared])):
        steps[own] = _steps(near[own], near_noise[own], gap[own])
    return rated | {
        "changed": usable & (far > THRESHOLD * far_noise),
        "step": steps,
        "baseline_row": plan["baseline"],
        "baseline_distance": far,
        "baseline_ratio": far / far_noise,
        "previous_row": plan["previous"],
        "previous_distance": near,
        "previous_ratio": near / near_noise,
    }


def _steps(distance: np.ndarray, noise: np.ndarray, gap: np.ndarray) -> np.ndarray:
    """Which of one group's differences between rows are far beyond both the noise and the recent ones.

    Drift, and the scatter of real measurements, often exceed the noise at every row: that is no step.
    """
    if not (beyond_noise := distance > THRESHOLD * noise).any():
        return beyond_noise
    excess = np.sqrt(np.maximum(distance**2 - noise**2, 0)) / gap
    steps = np.zeros(len(distance), bool)
    for i in np.flatnonzero(beyond_noise).tolist():
        if i >= _FEWEST:
            recent = np.sort(excess[max(0, i - _RECENT) : i])
            usual = recent[int(_USUAL * (len(recent) - 1))] * gap[i]
            steps[i] = distance[i] > THRESHOLD * np.hypot(noise[i], usual)
        else:
            steps[i] = i > 0 and not beyond_noise[:i].any()
    return steps
