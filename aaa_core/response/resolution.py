"""Resonances narrower than the grid.

A needle between two samples can soak up an outlier or a drift that is not causal. It lowers the error on
the samples and ruins the model between them, so it stays only where the samples plainly show it.
"""

from dataclasses import replace

import numpy as np

from .linear import Model
from .problem import Problem
from .pruning import costs, price

# The least half-width of an unproven resonance, in sample spacings.
_RESOLVED = 0.4
# Proof is this many prices of a pole, or this share of the energy in the samples on either side.
_PRICES = 40.0
_SHARE = 0.01


def without_needles(model: Model) -> Problem | None:
    """The problem in which only this model's proven needles may be narrow, unless it has no others."""
    problem, pairs = model.problem, model.poles[: model.pairs]
    if len(problem.omega) < 3:
        return None
    widths = _RESOLVED * np.pad(np.diff(problem.omega), 1, mode="edge")
    gap = np.searchsorted(problem.omega, pairs.imag)
    narrow = np.abs(pairs.real) < np.minimum(widths[gap], pairs.imag)
    beside = sum((np.abs(problem.values.take(gap - k, axis=1, mode="clip")) ** 2).sum(axis=0) for k in (0, 1))
    proven = costs(model)[: model.pairs] > np.minimum(_PRICES * price(model), _SHARE * beside)
    if not (narrow & ~proven).any():
        return None
    for k in (-1, 0, 1):
        widths[(gap[narrow & proven] + k).clip(0, len(widths) - 1)] = 0
    return replace(problem, widths=widths)
