"""Which samples lie around a point, and so what "between the samples" means on a set of any shape."""

from typing import NamedTuple

import numpy as np

from ..numerics.scaling import unit_of

# Enough to surround a point in a scattered set, and to reach across an uneven gap on a curve.
NEIGHBOURS = 8


class Gaps(NamedTuple):
    """For each of T points, indices of the samples there."""

    around: np.ndarray  # (T, NEIGHBOURS or fewer)
    nearest: np.ndarray  # (T,)
    beside: np.ndarray  # (2, T): the neighbours of `nearest` on either side, or twice the same at an end


def samples_around(z: np.ndarray, points: np.ndarray) -> np.ndarray:
    """For each point, the indices of NEIGHBOURS samples, or of all if there are fewer.

    On a level or upright line half lie on either side, however wide the gap. Elsewhere they are the nearest.
    """
    count = min(NEIGHBOURS, len(z))
    for along, across in ((np.real, np.imag), (np.imag, np.real)):
        if (across(z) == across(z[0])).all():
            order = along(z).argsort(kind="stable")
            first = along(z)[order].searchsorted(along(points)) - count // 2
            return order[np.clip(first, 0, len(z) - count)[:, None] + np.arange(count)]
    return np.array([np.abs(z - point).argpartition(count - 1)[:count].copy() for point in points])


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
