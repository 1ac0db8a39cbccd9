"""Very long records, reduced to a few thousand rows that keep what the samples say about the poles."""

from dataclasses import replace

import numpy as np

from .linear import Model
from .problem import Problem

LONG = 4096
_EVEN = 1200
_LOGARITHMIC = 300
_PEAKS = 400
_AROUND_POLE = np.tan(np.linspace(-1.5, 1.5, 11))


def thinned(problem: Problem) -> Problem:
    """Some of the samples, spread both evenly and logarithmically."""
    rows = np.unique(np.append(_grid(problem), len(problem.omega) - 1))
    weights = None if problem.weights is None else problem.weights[rows]
    return replace(problem, omega=problem.omega[rows], weights=weights, values=problem.values[:, rows])


def errors_on(problem: Problem, model: Model) -> np.ndarray:
    """The weighted residual (K, M) of a model that was fitted to other rows."""
    parts = [model(problem.s[start : start + 2048]) for start in range(0, len(problem.s), 2048)]
    return problem.values - np.hstack(parts) * (1 if problem.weights is None else problem.weights)


def binned(problem: Problem, model: Model, errors: np.ndarray) -> Problem:
    """A row for each run of samples: the model at its middle, corrected by its mean error.

    Averaging the errors, not the values, lowers the noise without blurring what is fitted already.
    Runs are short near the model's resonances and where the error peaks.
    """
    m, pairs = len(problem.omega), model.poles[: model.pairs]
    marks = np.searchsorted(problem.omega, pairs.imag + np.multiply.outer(_AROUND_POLE, pairs.real))
    power = (np.abs(errors) ** 2).sum(axis=0)
    peaks = np.flatnonzero(power > 16 * power.mean())
    peaks = np.append(peaks[:: len(peaks) // _PEAKS + 1], power.argmax() if len(peaks) else 0)
    starts = np.unique(np.concatenate([_grid(problem), marks.ravel(), peaks, peaks + 1]))
    starts = starts[starts < m]
    counts = np.diff(starts, append=m)
    middle = starts + counts // 2
    u = np.ones(m) if problem.weights is None else problem.weights
    weights = np.sqrt(np.maximum(np.add.reduceat(u * u, starts), 1e-300))
    values = weights * model(problem.s[middle]) + np.add.reduceat(u * errors, starts, axis=1) / weights
    return replace(problem, omega=problem.omega[middle], weights=weights, values=values, counts=counts)


def _grid(problem: Problem) -> np.ndarray:
    m = len(problem.omega)
    logarithmic = np.searchsorted(
        problem.omega, np.geomspace(problem.lowest, problem.omega[-1], _LOGARITHMIC)
    )
    return np.concatenate([[1], np.arange(_EVEN) * m // _EVEN, logarithmic.clip(0, m - 1)])
