"""Short runs of bad samples: a spur, a glitch, or the first bins of an analyser.

Least squares covers them with poles that say nothing about any other sample. Those would be false modes.
"""

import numpy as np

from .linear import Model, solve
from .pruning import price
from .relocate import descend

# The model follows a sample with this leverage wherever it is.
_FOLLOWED = 0.6
_MOST_SHARE = 0.025
# A weight that leaves a sample no say, and can still be divided out.
_IGNORED = 1e-9
# Misfit beyond this share of the data's norm is too large to leave, whatever its cause.
_HARMLESS = 5e-3


def without_outliers(model: Model) -> Model:
    """Drop the poles that serve only a few samples, and ignore those samples from here on."""
    problem = model.problem
    omega, m = problem.omega, len(problem.omega)
    room = int(_MOST_SHARE * m)
    leverage = (model.orthonormal**2).sum(axis=0).reshape(m, 2).mean(axis=1)
    edges = np.flatnonzero(np.diff(leverage > _FOLLOWED, prepend=False, append=False)).reshape(-1, 2)
    if not room or not len(edges):
        return model
    each = price(model)
    spare = max(
        _HARMLESS**2 * _given(problem.values, problem.trust), 0.25 * _given(model.errors, problem.trust)
    )
    for start, stop in edges:
        low, high = omega[start - 1] if start else -omega[1], omega[min(stop, m - 1)]
        poles = model.poles
        inside = (poles.imag >= low) & (poles.imag <= high) & (np.abs(poles.real) < high - low)
        if stop - start > room or not poles[inside].imag.any():
            continue
        kept = np.ones(m)
        kept[start:stop] = _IGNORED
        trial = solve(model.problem.trusting(kept), poles[~inside], model.constant, model.slope)
        allowed = model.rss + each * (model.n_poles - trial.n_poles)
        if allowed < trial.rss < 3 * allowed:
            trial = descend(trial, 0.01, 2)
        trust = trial.problem.trust
        assert trust is not None
        left = _given(trial.errors[:, start:stop], trust[start:stop])
        if trial.rss <= allowed and left <= spare:
            model, room, spare = trial, room - (stop - start), spare - left
    return model


def _given(rows: np.ndarray, trust: np.ndarray | None) -> float:
    """The sum of squares under the caller's weights."""
    return float(np.sum(np.abs(rows if trust is None else rows / trust) ** 2))
