"""Which samples lie around a point, and so what "between the samples" means on a set of any shape."""

from typing import NamedTuple

import numpy as np

from ..numerics.scaling import unit_of

# Enough to surround a point in a scattered set, and to reach across an uneven gap on a curve.
NEIGHBOURS = 8
_CHUNK_ENTRIES = 1 << 13  # distances held at a time


class Gaps(NamedTuple):
    """For each of T points, indices of the samples there."""

    around: np.ndarray  # (T, NEIGHBOURS or fewer)
    nearest: np.ndarray  # (T,)
    beside: np.ndarray  # (2, T): the neighbours of `nearest` on either side, or twice the same at an end

    def first(self, count: int) -> "Gaps":
        return Gaps(self.around[:count], self.nearest[:count], self.beside[:, :count])


def nearest_samples(z: np.ndarray, points: np.ndarray, count: int) -> np.ndarray:
    """For each point, the indices of the `count` nearest samples, the nearest first."""
    found = _either_side(z, points, min(2 * count, len(z)))
    if found is None:
        unit, together = unit_of(z), max(1, _CHUNK_ENTRIES // len(z))
        x, y, found = z.real * unit, z.imag * unit, np.empty((len(points), count), int)
        for start in range(0, len(points), together):
            some = points[start : start + together, None] * unit
            squares = (x - some.real) ** 2 + (y - some.imag) ** 2
            found[start : start + together] = squares.argpartition(count - 1)[:, :count]
    ranks = np.abs(z[found] - points[:, None]).argsort(axis=1, kind="stable")[:, :count]
    return found[np.arange(len(points))[:, None], ranks]


def samples_around(z: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, the indices of NEIGHBOURS samples, or of all if there are fewer.

    On a level or upright line half lie on either side, however wide the gap. Elsewhere they are the nearest.
    """
    count = min(NEIGHBOURS, len(z))
    found = _either_side(z, points, count)
    with np.errstate(over="ignore"):  # a pole can be far away
        return nearest_samples(z, points, count) if found is None else found


def _either_side(z: np.ndarray, points: np.ndarray, count: int) -> np.ndarray | None:
    """`count` consecutive samples around each point, if all lie on a level or upright line."""
    if not np.iscomplexobj(z) or (z.imag == z.imag[0]).all():
        along, places = z.real, points.real
    elif (z.real == z.real[0]).all():
        along, places = z.imag, points.imag
    else:
        return None
    order = along.argsort(kind="stable")
    first = np.minimum(np.maximum(along.searchsorted(places, sorter=order) - count // 2, 0), len(z) - count)
    return order[first[:, None] + np.arange(count)]


def gaps_at(z: np.ndarray, points: np.ndarray) -> Gaps:
    """The gaps on either side of the sample nearest each point. There must be two samples at least."""
    around, each = samples_around(z, points), np.arange(len(points))
    nearest = around[each, np.abs(z[around] - points[:, None]).argmin(axis=1)]
    steps = (z[around] - z[nearest, None]) * unit_of(z)
    lengths = np.where(steps == 0, np.inf, np.abs(steps))
    first = lengths.argmin(axis=1)
    opposite = (steps * np.sign(steps[each, first, None]).conj()).real < 0
    second = np.where(opposite.any(axis=1), np.where(opposite, lengths, np.inf).argmin(axis=1), first)
    return Gaps(around, nearest, around[each, np.array([first, second])])


def distance_from_set(z: np.ndarray, points: np.ndarray, gaps: Gaps) -> np.ndarray:
    """How far each point is from the lines across its gaps, and 0 where the samples surround it."""
    start = z[gaps.nearest]
    step = z[gaps.beside] - start
    offset = (points - start) / step
    distance = np.abs((offset - np.clip(offset.real, 0, 1)) * step).min(axis=0)
    angles = np.sort(np.angle(z[gaps.around] - points[:, None]), axis=1)
    widest = np.diff(angles, axis=1, append=angles[:, :1] + 2 * np.pi).max(axis=1)
    return np.where(widest < np.pi, 0, distance)
