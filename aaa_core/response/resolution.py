"""Resonances narrower than the grid.

A needle between two samples can soak up an outlier or a drift that is not causal. It lowers the error on
the samples and ruins the model between them, so it stays only where the samples plainly show it.
"""

from dataclasses import replace

import numpy as np

from .linear import Model, solve
from .pruning import costs, price

# The least half-width of an unproven resonance, in sample spacings.
_RESOLVED = 0.4
# Poles up to this many times wider can still team up to imitate a needle.
_WIDE = 4.0
# Proof is this many prices of a pole, or this share of the energy in the samples on either side.
_PRICES = 40.0
_SHARE = 0.01


def without_needles(model: Model) -> Model | None:
    """The model less its unproven needles, if it has any, in a problem that admits no new ones."""
    problem, pairs = model.problem, model.poles[: model.pairs]
    if len(problem.omega) < 3:
        return None
    widths = _RESOLVED * np.pad(np.diff(problem.omega), 1, mode="edge")
    gap = np.searchsorted(problem.omega, pairs.imag)
    narrow = np.abs(pairs.real) < np.minimum(widths[gap], pairs.imag)
    beside = sum((np.abs(problem.values.take(gap - k, axis=1, mode="clip")) ** 2).sum(axis=0) for k in (0, 1))
    proven = costs(model)[: model.pairs] > np.minimum(_PRICES * price(model), _SHARE * beside)
    # Needles that crowd into one gap prop each other up.
    proven &= np.bincount(gap[narrow], minlength=len(widths))[gap] <= 2
    if not (narrow & ~proven).any():
        return None
    for k in (-1, 0, 1):
        widths[(gap[narrow & proven] + k).clip(0, len(widths) - 1)] = 0
    partners = np.isin(gap, gap[narrow & ~proven]) & (np.abs(pairs.real) < _WIDE * widths[gap])
    poles = np.delete(model.poles, np.flatnonzero(np.where(narrow, ~proven, partners)))
    return solve(replace(problem, widths=widths), poles, model.constant, model.slope)


def wildness(model: Model) -> float:
    """A penalty, in prices of a pole, for amplifying the noise between the samples beside narrow poles."""
    problem, pairs = model.problem, model.poles[: model.pairs]
    if problem.widths is None:
        return 0.0
    gap = np.searchsorted(problem.omega, pairs.imag)
    gap = gap[np.abs(pairs.real) < _WIDE * problem.widths[gap]]
    gap = np.unique(np.add.outer(gap, [-1, 0, 1]).clip(1, len(problem.omega) - 1))
    gap = gap[problem.widths[gap] > 0]
    rows = model.transform @ model.basis((problem.s[gap - 1] + problem.s[gap]) / 2)
    leverage = (rows * rows).sum(axis=0).reshape(-1, 2).mean(axis=1)
    if problem.weights is not None:
        leverage *= np.minimum(problem.weights[gap - 1], problem.weights[gap]) ** 2
    return float((np.maximum(leverage, 1) ** 0.5 - 1).sum() * 3)
