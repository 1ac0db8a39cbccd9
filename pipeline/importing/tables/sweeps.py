"""Tell apart the sweeps in one table.

Either they follow each other, and the points show where each begins. Or their rows are mixed, and it takes
some of the other columns to keep points from occurring twice. A column that changes in mid-sweep for other
reasons, such as a status or a range, passes neither test.
"""

import itertools
from typing import NamedTuple

import numpy as np

Rows = np.ndarray

FEWEST_SAMPLES = 3  # of a sweep that a column tells apart
_SHORTEST_RUN = 4  # of points that move one way; shorter ones arise by chance in any disorder
_IN_RUNS = 0.8  # of the rows, where sweeps follow each other; the rest may be sweeps that were broken off
_ZIGZAG = 3  # how much larger most steps between values get when different curves are mixed
_SAME_VALUE = 0.05  # by this share, noise and drift may change a value that is measured again


class Samples(NamedTuple):
    points: np.ndarray
    values: np.ndarray
    blocks: np.ndarray  # counts the interruptions by text above each row

    def at(self, rows: Rows | slice) -> "Samples":
        return Samples(self.points[rows], self.values[rows], self.blocks[rows])


def find_sweeps(samples: Samples, keys: list[np.ndarray], restarts: bool) -> list[Rows]:
    """The rows of each sweep. The `keys` are columns that separate sweeps, as integer codes."""
    found = []
    for rows in _groups(keys, len(samples.points)):
        found += np.split(rows, _restarts(samples.at(rows)) if restarts else [])
    return sorted(found, key=lambda rows: rows[0])


def key_columns(
    points: np.ndarray, values: np.ndarray, named: list[np.ndarray], others: dict[int, np.ndarray]
) -> set[int]:
    """Which of the `others` tell sweeps apart that the `named` columns leave together."""
    groups = ((rows, {i: one[rows] for i, one in others.items()}) for rows in _groups(named, len(points)))
    return {i for rows, columns in groups for i in _keys(points[rows], values[rows], columns)}


def is_in_order(points: np.ndarray) -> bool:
    steps = np.diff(points)
    return points.dtype.kind == "c" or bool((steps >= 0).all() or (steps <= 0).all())


def _joined(columns: list[np.ndarray], count: int) -> np.ndarray:
    """One code for each combination of the columns."""
    codes = np.zeros(count, int)
    for column in columns:
        codes = np.unique(codes * (column.max() + 1) + column, return_inverse=True)[1]
    return codes


def _groups(columns: list[np.ndarray], count: int) -> list[Rows]:
    if not columns:
        return [np.arange(count)]
    codes = _joined(columns, count)
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def _turns(points: np.ndarray) -> list[int]:
    """Where each stretch of points that move one way begins, after the first."""
    if is_in_order(points):
        return []
    steps, turns, direction = [*np.sign(np.diff(points)).tolist(), 0], [], 0
    for i, step in enumerate(steps):
        if step * direction >= 0:
            direction = step or direction
            continue
        # A sweep that goes back the way it came may begin with the point at which the last one ended.
        turns.append(i if steps[i - 1] == 0 and steps[i + 1] == step else i + 1)
        direction = 0
    return turns


def _follow_each_other(points: np.ndarray, turns: list[int]) -> bool:
    lengths = np.diff([0, *turns, len(points)])
    moving = np.count_nonzero(np.diff(points)) + 1
    in_runs = lengths[lengths >= _SHORTEST_RUN].sum()
    return bool(turns and min(in_runs, moving) >= _IN_RUNS * len(points))


def _restarts(samples: Samples) -> list[int]:
    """The turns after which the points cover the same band again, and not merely its next part."""
    points, turns = samples.points, _turns(samples.points)
    if not _follow_each_other(points, turns):
        return []
    # The point at a turn may belong to either sweep, unless text stands before it.
    after_text = set(np.flatnonzero(np.diff(samples.blocks)) + 1)
    turns = [at - 1 if at - 1 in after_text and is_in_order(points[at - 1 : at + 2]) else at for at in turns]
    restarts = [0]
    for turn, end in itertools.pairwise([*turns, len(points)]):
        a, b = samples.at(slice(restarts[-1], turn)), samples.at(slice(turn, end))
        if min(len(a.points), len(b.points)) < _SHORTEST_RUN or _leads_in(a, b):
            continue
        both = (a.points, b.points), (b.points, a.points)
        if max(np.mean((x >= y.min()) & (x <= y.max())) for x, y in both) > 0.5:
            restarts.append(turn)
    return restarts[1:]


def _leads_in(a: Samples, b: Samples) -> bool:
    """Some instruments start inside the band, go to one end, and then back through all of it."""
    way = np.sign(a.points[-1] - a.points[0])
    turns_back = is_in_order(a.points) and (b.points[0] - b.points[-1]) * way > 0
    if not turns_back or a.blocks[-1] != b.blocks[0] or ((a.points[0] - b.points) * way > 0).sum() < 2:
        return False
    order = np.argsort(b.points)
    first, second = (one.values.reshape(len(one.points), -1)[:, 0] for one in (a, b))
    again = np.interp(a.points, b.points[order], second[order])
    return bool(np.mean(abs(again - first) <= _SAME_VALUE * abs(first)) > 0.5)


def _keys(points: np.ndarray, values: np.ndarray, columns: dict[int, np.ndarray]) -> list[int]:
    counts = {i: len(np.unique(one)) for i, one in columns.items()}
    most = len(points) / FEWEST_SAMPLES
    keys = [i for i in sorted(counts, key=lambda i: -counts[i]) if 1 < counts[i] <= most]
    if keys and _follow_each_other(points, turns := _turns(points)):
        # The point at a turn may belong to either sweep.
        near = [*turns, *(turn - 1 for turn in turns)]
        return [i for i in keys if np.isin(np.flatnonzero(np.diff(columns[i])) + 1, near).all()]
    for key in list(keys):
        rest = [i for i in keys if i != key]
        repeats, steps = _mixing(points, values, [columns[i] for i in keys])
        repeats_without, steps_without = _mixing(points, values, [columns[i] for i in rest])
        # A sample's step grows when the sample before it comes from another curve.
        zigzags = np.count_nonzero(steps_without > _ZIGZAG * steps) > len(points) / 2
        if np.count_nonzero(repeats_without > repeats) < FEWEST_SAMPLES and not zigzags:
            keys = rest
    return keys


def _mixing(points: np.ndarray, values: np.ndarray, keys: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Within the groups that the keys make: how often each point repeats, and each sample's step in value."""
    codes, (distinct, place) = _joined(keys, len(points)), np.unique(points, return_inverse=True)
    order = np.lexsort((place, codes))
    together = np.diff(codes[order]) == 0
    before, after = order[:-1][together], order[1:][together]
    repeats = np.bincount(place[after][place[after] == place[before]], minlength=len(distinct))
    steps = np.full(len(points), np.nan)
    steps[after] = np.abs(values[after] - values[before]).sum(axis=tuple(range(1, values.ndim)))
    return repeats, steps
