"""The poles of a passive model: the plain fit's first, and then more or others where that pays."""

import math
from collections.abc import Callable

import numpy as np

from .fixed_poles import FixedPoles
from .interior import follow_central_path
from .lagrangian import raise_penalty
from .poles import moved, outside
from .problem import Model, Problem, order_of

# Pairs added on each side of the band, at the first attempt and at the second.
_FEW, _MANY = 3, 8
# A squared error within this factor of another is as good, if it takes fewer poles or less time.
_AS_GOOD = 1.2
# The second attempt is made only for a squared error this many times the least conceivable.
_FAR_OFF = 2.0
# In unknowns: up to the first, the interior-point method is the quicker; beyond the second it takes minutes.
_SMALL, _LARGE = 250, 2000
_TRIAL_ROUNDS, _ALL_ROUNDS = 9, 25


def search(
    problem: Problem, poles: np.ndarray, goal: float, max_order: int, refit: Callable[[int], np.ndarray]
) -> Model:
    """The best passive model found from `poles`. No squared error is sought below `goal`.

    `refit` gives the poles of a plain fit of at most some order.
    """
    added = outside(problem, _FEW)
    has_room = order_of(poles) + order_of(added) <= max_order
    best = _solved(problem, poles, goal, give_up=_AS_GOOD * goal if has_room else math.inf)
    if best.rss <= _AS_GOOD * goal:
        return best

    def attempt(trial: np.ndarray) -> None:
        nonlocal best
        bar = best.rss / _AS_GOOD if order_of(trial) > order_of(best.poles) else best.rss
        model = _solved(problem, trial, goal, give_up=bar)
        best = model if model.rss < bar else best

    if has_room:
        attempt(np.append(poles, added))
        room = max_order - order_of(poles)
        count = max(n for n in range(_FEW, _MANY + 1) if order_of(outside(problem, n)) <= room)
        if best.rss > _FAR_OFF * goal and count > _FEW:
            attempt(np.append(poles, outside(problem, count)))
    elif best.rss > _FAR_OFF * goal:
        # The added poles take the place of the plain fit's least useful ones, up to a third of them.
        fitting = [p for n in range(1, _FEW + 1) if order_of(p := outside(problem, n)) <= max_order / 3]
        if fitting:
            trial = np.append(refit(max_order - order_of(fitting[-1])), fitting[-1])
            attempt(moved(problem, trial, goal)[0])
    if best.rss > _AS_GOOD * goal and len(best.poles):
        trial, saved = moved(problem, best.poles, best.rss)
        if best.rss - saved < best.rss / _AS_GOOD:
            attempt(trial)
    return best


def _solved(problem: Problem, poles: np.ndarray, goal: float, give_up: float) -> Model:
    """The best passive model on these poles, unless its squared error is above `give_up`."""
    fixed = FixedPoles(problem, poles)
    back, free = fixed.whitened(max(goal, fixed.least_rss))
    x = back @ free
    rounds = 0 if x.size <= _SMALL else _TRIAL_ROUNDS if x.size <= _LARGE else _ALL_ROUNDS
    if not raise_penalty(fixed, x, give_up, rounds) and x.size <= _LARGE:
        follow_central_path(fixed, give_up)
    return fixed.best(give_up)
