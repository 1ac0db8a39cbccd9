"""When alarms began, and what moved in them. The demo uses this too, so it draws nothing."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .words import signed

_UNLIKELY = 0.01  # the chance of a healthy archive showing as much, below which alarms are not put down to it
_MOST_MOVES = 5
_MOVE = re.compile(r"(.+) ([+-][\d.e+-]+)(%| degrees)")
_MODE = re.compile(r"([\d.e+-]+) Hz")


class Episode(NamedTuple):
    """A run of judged rows, from one alarm to another."""

    lines: np.ndarray
    alarms: np.ndarray  # those of the lines that have one


class Move(NamedTuple):
    name: str  # such as 47 Hz
    size: float  # NaN if the name says it all, as for a lost mode
    unit: str

    def __str__(self) -> str:
        return f"{self.name} by {signed(self.size)}{self.unit}" if self.unit else self.name

    @property
    def hertz(self) -> float:
        """The mode's usual frequency, or NaN if what moved is no mode."""
        return float(found[1]) if (found := _MODE.match(self.name)) else math.nan


def exceeds_chance(alarms: int, rows: int, rate: float, tries: int = 1) -> bool:
    """Whether false alarms would seldom come to so many in `rows` rows, in any of `tries` places."""
    from scipy.special import bdtrc

    return alarms > 0 and bool(tries * bdtrc(alarms - 1, rows, rate) < _UNLIKELY)


def episodes_of(lines: np.ndarray, alarm: np.ndarray, rate: float, judged: int) -> list[Episode]:
    """The runs of a group's judged `lines` in which alarms outnumber quiet rows, beyond what chance explains.

    The first alarm of all may be a false one, so it does not say when a fault began. `judged` counts the rows
    of all groups, at each of which such a run could have started. The run with most alarms comes first.
    """
    episodes, parts = [], [lines]
    while parts:
        part = parts.pop()
        lead = np.r_[0, np.cumsum(np.where(alarm[part], 1, -1))]
        gain = lead - np.minimum.accumulate(lead)
        end = len(part) - int(gain[::-1].argmax())
        start = end - int(lead[end::-1].argmin())
        run = part[start:end]
        if len(run) > 1 and exceeds_chance(int(alarm[run].sum()), len(run), rate, judged):
            episodes.append(Episode(run, run[alarm[run]]))
            parts += [part[:start], part[end:]]
    return sorted(episodes, key=lambda one: -len(one.alarms))


def common_moves(moved: Sequence[str]) -> list[Move]:
    """From some alarms' column ``moved``: what moved most often, each with its median size."""
    sizes = defaultdict(list)
    for part in (part for one in moved for part in one.split("; ") if part):
        name, size, unit = found.groups() if (found := _MOVE.fullmatch(part)) else (part, math.nan, "")
        sizes[name, unit, float(size) > 0].append(float(size))
    counted = sorted(sizes.items(), key=lambda item: -len(item[1]))[:_MOST_MOVES]
    # A fault shows in the same places again and again. What seldom comes with it is chance.
    return [
        Move(name, float(np.median(own)), unit)
        for (name, unit, _), own in counted
        if 2 * len(own) > len(counted[0][1])
    ]
