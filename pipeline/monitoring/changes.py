"""What changed: each fit's distance from the first of its group, and from the one before it."""

import functools
from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from aaa_core import Fit

from .. import log
from ..reading.labels import Table, numbered_fits, row_numbers
from ..reading.stored import StoredFits
from ..reading.tables import whole
from ..reading.walk import Walk
from ..store.block import FitBlock
from .alarms import alarm_columns
from .distance import MOST_VALUES, Curve
from .features import Features, features_of
from .reference import Reference
from .series import Series

# Noise alone gives a ratio near 1: its square is a mean over the model's unknowns, each about χ² distributed.
THRESHOLD = 3
_RECENT = 30  # differences between rows, which say what is usual
_FEWEST = 5  # of them, to say so
_USUAL = 0.85  # their quantile: high enough to cover scatter, low enough to ignore a few earlier steps
NONE = -1

# For each row: the rows that it is compared with, and when to do so.
_PLAN = np.dtype([("baseline", int), ("previous", int), ("turn", int)])
_MEASURES = ("baseline_distance", "baseline_noise", "previous_distance", "previous_noise")


def change_lines(walk: Walk, series: Series, reference: Reference | None = None) -> Iterator[Table]:
    fits = walk.fits
    rated = whole([{"row": np.empty(0, int), "quality": np.empty(0, object)}, *Walk(fits).over(_qualities)])
    plan = np.full(len(fits), NONE, _PLAN)
    plan[rated["row"]] = _plan(series, rated["row"], rated["quality"])
    measured = np.full((len(fits), len(_MEASURES)), np.nan)
    features = []
    for rows, own, found in walk.over(functools.partial(_measure_block, reference is not None), plan):
        measured[rows] = own
        features += found
    if fits.settings.get("method") == "response" and (old := int((rated["quality"] == "unknown").sum())):
        message = f"{old:,} fits from version 0.1 have no error bars to compare by: run `aaa fit --refresh`"
        log.warn("earlier", message)
    table = _judged(series, rated, plan[rated["row"]], measured[rated["row"]])
    yield table if reference is None else table | alarm_columns(fits, series, reference, rated, features)


def changes_among(
    fits: StoredFits,
    series: Series,
    found: Mapping[int, Fit],
    most_values: int,
    reference: Reference | None = None,
) -> Table:
    """The table for some fits that are in memory, as if the other rows had none.

    For alarms, pass ``reference_of(fits, series, extent, given, rate)``, with this same `series`. `found`
    may be any sample of the store. The reference rows that it lacks are read here, for the groups that it
    touches, and a row's novelty depends only on that row and its reference. So each line has the novelty,
    alarm and moves of the full table, but alarms in rows that were not sampled go uncounted.
    """
    rated = _rated(found)
    plan = _plan(series, rated["row"], rated["quality"])
    table = _judged(series, rated, plan, _measure(fits, found, rated["row"], plan, most_values))
    if reference is None:
        return table
    wanted = reference.rows & np.isin(series.group, series.group[rated["row"]])
    found = {**_read(fits, set(np.flatnonzero(wanted).tolist()) - set(found)), **found}
    rated = _rated(found)
    features = _features(fits, found, rated["row"], _plan(series, rated["row"], rated["quality"]))
    columns, own = (
        alarm_columns(fits, series, reference, rated, features),
        np.isin(rated["row"], table["row"]),
    )
    return table | {name: column[own] for name, column in columns.items()}


def _rated(found: Mapping[int, Fit]) -> Table:
    rows = sorted(found)
    return {"row": np.array(rows, int), "quality": np.array([found[row].quality for row in rows], object)}


def _qualities(fits: StoredFits, block: FitBlock, _: None) -> Table:
    return {"row": row_numbers(block)[block.has_fit], "quality": block.qualities()[block.has_fit]}


def _plan(series: Series, rows: np.ndarray, quality: np.ndarray) -> np.ndarray:
    """A row is compared only with earlier ones, and never with a poor fit."""
    plan, done = np.full(len(rows), NONE, _PLAN), 0
    for own in series.runs(rows):
        plan["turn"][own] = np.arange(done, done := done + len(own))
        latest = np.maximum.accumulate(np.where(quality[own] != "poor", np.arange(len(own)), NONE))
        usable = latest != NONE
        plan["baseline"][own[usable]] = rows[own[usable.argmax()]]
        plan["previous"][own[1:][usable[:-1]]] = rows[own[latest[:-1][usable[:-1]]]]
    return plan


def _measure_block(
    with_features: bool, fits: StoredFits, block: FitBlock, plan: np.ndarray
) -> tuple[np.ndarray, np.ndarray, list[Features]]:
    found = dict(numbered_fits(block))
    rows, plan = row_numbers(block)[block.has_fit], plan[block.has_fit]
    found |= _read(fits, {*plan["baseline"].tolist(), *plan["previous"].tolist()} - {NONE, *found})
    features = _features(fits, found, rows, plan) if with_features else []
    return rows, _measure(fits, found, rows, plan, MOST_VALUES), features


def _read(fits: StoredFits, rows: set[int]) -> dict[int, Fit]:
    """The fits of those rows that have one. Each block is read once."""
    blocks = defaultdict(list)
    found: dict[int, Fit] = {}
    for row in rows:
        blocks[fits.result.manifest.block_of(fits.position(row))].append(row)
    for position, wanted in blocks.items():
        block = fits.result.read(position)[0]
        places, has_fit = {row: block.row_at(fits.position(row)) for row in wanted}, block.has_fit
        found |= {row: block.fit(place) for row, place in places.items() if has_fit[place]}
    return found


def _features(
    fits: StoredFits, found: Mapping[int, Fit], rows: np.ndarray, plan: np.ndarray
) -> list[Features]:
    """Of the usable fits, one part for each baseline."""
    usable = np.array([found[row].quality != "poor" for row in rows.tolist()], bool)
    return [
        features_of(fits, found, rows[usable & (plan["baseline"] == baseline)], baseline)
        for baseline in np.unique(plan["baseline"][usable]).tolist()
        if baseline in found
    ]


def _measure(
    fits: StoredFits, found: Mapping[int, Fit], rows: np.ndarray, plan: np.ndarray, most_values: int
) -> np.ndarray:
    @functools.lru_cache(4)  # in their turn, rows need the same few again
    def curve(row: int) -> Curve:
        return Curve(fits, found[row], most_values)

    measured = np.full((len(rows), 2, 2), np.nan)
    for i in np.argsort(plan["turn"]).tolist():
        for k, other in enumerate(plan[i].item()[:2]):
            if other in found:
                measured[i, k] = curve(int(rows[i])).distance_from(curve(other))
    return measured.reshape(len(rows), len(_MEASURES))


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
