"""Lawson's iteration: least squares, with each sample's weight multiplied by its error again and again.

Normalised by the weighted norm of the denominator, the least residual is a lower bound on the best error
for any weights that sum to 1. A step is damped until it raises that bound.
"""

from collections.abc import Iterator

import numpy as np

from ..loop.greedy import Terms
from ..numerics.scaling import EPS
from .fit_data import FitData
from .rows import Rows, normalised
from .space import Space

_LEAST_POWER, _MOST_POWER = 1 / 256, 4.0
# No weight falls so low that it cannot return.
_FLOOR = 1e-24


def lawson(problem: FitData, space: Space) -> Iterator[tuple[Terms, float]]:
    """Yield each iterate with the lower bound so far, less its rounding, until no step raises it."""
    if not space.weights.shape[1]:
        return
    rows = Rows.of(problem, space.nodes.z)
    rows = Rows(rows.values / np.abs(rows.values).sum(axis=1, keepdims=True), None)
    weights = accepted = np.ones(problem.targets.shape)
    growth, power, bound = np.ones(weights.shape), 0.5, -1.0
    proven = 0.0
    while power >= _LEAST_POWER:
        weights = accepted * growth**power
        weights = np.maximum(weights / weights.max(), _FLOOR)
        roots = np.sqrt(weights)
        reduced = rows.reduce(space, problem.targets, roots * problem.error_weights)
        norm = rows.denominators(space, roots)
        terms, residual = normalised(reduced, norm, space)
        if terms is None:
            return
        if residual > bound:
            errors = problem.errors(terms)
            finite = np.nan_to_num(errors, posinf=errors[np.isfinite(errors)].max(initial=1.0))
            accepted, growth, bound = weights, finite / (finite.max() or 1), residual
            rounding = (
                8 * EPS * problem.size * np.linalg.cond(np.nan_to_num(norm / np.linalg.norm(norm, axis=0)))
            )
            proven = max(proven, residual - float(rounding))
            power = min(1.25 * power, _MOST_POWER)
        else:
            power /= 2
        yield terms, proven
