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


def unproven_needles(model: Model) -> int:
    """How many needles the samples do not plainly show."""
    _, _, narrow, proven = _survey(model)
    return int(np.count_nonzero(narrow & ~proven))


def without_needles(model: Model) -> list[Model]:
    """The model less its unproven needles, and less their close partners too. Neither admits new ones."""
    widths, gap, narrow, proven = _survey(model)
    for k in (-1, 0, 1):
        widths[(gap[narrow & proven] + k).clip(0, len(widths) - 1)] = 0
    damping = np.abs(model.poles[: model.pairs].real)
    partners = np.isin(gap, gap[narrow & ~proven]) & (damping < _WIDE * widths[gap])
    problem, needles = replace(model.problem, widths=widths), narrow & ~proven
    choices = [needles]
    if (partners & ~narrow).any():
        choices.append(needles | (partners & ~narrow))
    kept = (np.delete(model.poles, np.flatnonzero(dropped)) for dropped in choices)
    return [solve(problem, poles, model.constant, model.slope) for poles in kept]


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


def _survey(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The least half-width in each gap of the grid. For each pair: its gap, if narrower, and if proven."""
    problem, pairs = model.problem, model.poles[: model.pairs]
    spacing = np.diff(problem.omega)
    widths = _RESOLVED * np.pad(spacing, 1, mode="edge" if len(spacing) else "constant")
    gap = np.searchsorted(problem.omega, pairs.imag)
    narrow = np.abs(pairs.real) < np.minimum(widths[gap], pairs.imag)
    narrow &= problem.distance(pairs) < 2 * _WIDE * widths[gap]
    if not narrow.any():
        return widths, gap, narrow, narrow
    beside = sum((np.abs(problem.values.take(gap - k, axis=1, mode="clip")) ** 2).sum(axis=0) for k in (0, 1))
    # At the ends of the band a needle has samples on one side only, and drift looks the same.
    prices = _PRICES * np.where((gap < 2) | (gap >= len(widths) - 2), 10, 1)
    proven = costs(model)[: model.pairs] > np.minimum(prices * price(model), _SHARE * beside)
    # Needles that crowd into one gap prop each other up.
    proven &= np.bincount(gap[narrow], minlength=len(widths))[gap] <= 2
    return widths, gap, narrow, proven
