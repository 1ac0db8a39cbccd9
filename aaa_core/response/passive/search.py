"""The poles of a passive model: the plain fit's first, and then more or others where that pays."""

import math
from collections.abc import Callable

import numpy as np

from .fixed_poles import FixedPoles
from .interior import follow_central_path
from .lagrangian import raise_penalty
from .poles import outside
from .problem import Model, Problem, order_of

# Pairs added on each side of the band, at the first attempt and at the second.
_FEW, _MANY = 3, 8
# A squared error within this factor of another is as good, if it takes fewer poles or less time.
_AS_GOOD = 1.2
# Poles beyond the first few are tried for a squared error this many times the goal, unless it is this small a
# share of the data's: 140 dB down.
_FAR_OFF, _SMALL_ANYWAY = 6.0, 1e-14
# In unknowns: up to the first, the interior-point method is the quicker; beyond the second it takes minutes.
_SMALL, _LARGE = 250, 2000
_TRIAL_ROUNDS, _TAMED_ROUNDS = 7, 5
_RIDGES = (1e-2, 1e-4, 1e-6, 1e-8, 1e-10, 1e-12)  # over the data's sum of squares


def search(
    problem: Problem,
    poles: np.ndarray,
    goal: float,
    max_order: int,
    refit: Callable[[int], np.ndarray] | None,
) -> Model:
    """The best passive model found from `poles`. No squared error is sought below `goal`.

    `refit` gives the poles of a plain fit of at most some order. Without it, the poles stay as they are.
    """
    if refit is None:
        return _solved(problem, poles, goal, move=False)

    def added(room: float, most: int) -> np.ndarray:
        """As many poles outside the band as there is room for, up to `most` pairs on each side."""
        choices = (outside(problem, count) for count in range(most, 0, -1))
        return next((choice for choice in choices if order_of(choice) <= room), np.empty(0, complex))

    room = max_order - order_of(poles)
    few, many = added(room, _FEW), added(room, _MANY)
    if len(few):
        best = _solved(problem, poles, goal, give_up=_AS_GOOD * goal, move=False)
        if best.rss <= _AS_GOOD * goal:
            return best
        best = min(best, _solved(problem, np.append(poles, few), goal), key=lambda model: model.rss)
    else:
        best = _solved(problem, poles, goal)

    if best.rss <= max(_FAR_OFF * goal, _SMALL_ANYWAY * problem.energy):
        return best
    if _unknowns(problem, np.append(poles, many)) > _LARGE:
        return best
    if len(many) > len(few):
        trial = np.append(poles, many)
    elif len(instead := added(max_order / 2, _FEW)) > len(few):
        # There is no room, so they take the place of the plain fit's least useful poles.
        trial = np.append(refit(max_order - order_of(instead)), instead)
    else:
        return best
    other = _solved(problem, trial, goal, give_up=best.rss / _AS_GOOD)
    return other if other.rss < best.rss / _AS_GOOD else best


def _unknowns(problem: Problem, poles: np.ndarray) -> int:
    return (order_of(poles) + 1) * problem.entries.count


def _solved(
    problem: Problem, poles: np.ndarray, goal: float, give_up: float = math.inf, move: bool = True
) -> Model:
    """The best passive model on or near these poles, unless its squared error is above `give_up`."""
    fixed = FixedPoles(problem, poles)
    unknowns = _unknowns(problem, poles)
    if not fixed.free.size:  # the pins leave no choice
        fixed.inspect(fixed.origin)
        return fixed.best(give_up)
    if unknowns > _LARGE:
        only_a_trial = not move and give_up < math.inf
        if not raise_penalty(fixed, goal, give_up, _TRIAL_ROUNDS) and not only_a_trial:
            _tame(fixed, goal)
        return fixed.best(give_up)
    if not move:
        if not raise_penalty(fixed, goal, give_up, _TRIAL_ROUNDS):
            fixed = follow_central_path(fixed, give_up, math.inf)
        return fixed.best(give_up)
    # Where the cheap method settles near the goal, moving the poles has little to gain.
    near, rounds = (_AS_GOOD * goal, 0) if unknowns <= _SMALL else (_FAR_OFF * goal, _TRIAL_ROUNDS)
    if not raise_penalty(fixed, goal, near, rounds) or fixed.prospect() > near:
        fixed = follow_central_path(fixed, give_up, _AS_GOOD * goal)
    return fixed.best(give_up)


def _tame(fixed: FixedPoles, goal: float) -> None:
    """For a large problem that is too nearly lossless to solve: settle for a good model instead of the best.

    A heavy ridge makes the model die away outside the band, where the constraint then has little to do. The
    ridge is lightened for as long as that pays.
    """
    before = math.inf
    for share in _RIDGES:
        ridge = share * fixed.problem.energy
        if ridge < goal:
            break
        raise_penalty(fixed, goal, math.inf, _TAMED_ROUNDS, ridge)
        # A ridge still above the error cannot be expected to improve on it.
        if fixed.prospect() > max(before / _AS_GOOD, ridge / 10):
            break
        before = fixed.prospect()
