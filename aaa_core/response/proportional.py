"""Noise that grows with the response, as it does in most vibration tests.

Under equal weights the few noisy samples on a peak outweigh all others, and a cluster of poles forms to
interpolate them. Weights from the variance a + b·|h|² leave one mode a peak.
"""

import numpy as np

from .linear import Model
from .whiteness import correlation

_FEWEST = 64
# The variance must rise by this factor on the way up the peaks, and by this much in all, to matter.
_RISE = 3.0
_RANGE = 100.0


def proportional_noise(model: Model) -> np.ndarray | None:
    """Weights, at most 1, that even out such noise, if the residual plainly shows it."""
    errors = model.errors
    m = errors.shape[1]
    if m < _FEWEST or model.rss < 1e-20 * model.problem.energy:
        return None
    level = (np.abs(model.problem.values - errors) ** 2).sum(axis=0) / model.problem.counts
    rough = (np.abs(np.diff(errors, axis=1)) ** 2).sum(axis=0)
    order = np.argsort(level[1:] + level[:-1])
    # The very top is left out, since the model may already pass through it.
    low, high = order[: m // 2], order[m - m // 5 : m - m // 40]
    quiet, loud = np.median(rough[low]), np.median(rough[high])
    base, top = np.median(level[low]), np.median(level[high])
    if not (loud > _RISE * quiet > 0 and top > _RISE * base):
        return None
    growth = (loud - quiet) / (top - base)
    variance = max(quiet - growth * base, quiet / 4) + growth * level
    if variance.max() < _RANGE * variance.min() or growth > 0.05:
        return None
    # The misfit of too low an order also grows on the peaks, but it is smooth.
    if correlation(errors / np.maximum(np.abs(errors), 1e-300)) > 0.5:
        return None
    return np.sqrt(variance.min() / variance)
