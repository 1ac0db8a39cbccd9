"""Adding poles outside the band, and moving all of them."""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .problem import Problem, grid, stacked

_FARTHEST = 1e6  # in units of the top frequency
_LEAST_DAMPING = 1e-12  # ten times what the passivity test takes for a pole on the axis
# Added poles lie between these distances from the band's edge in log ω, for a wide band and one pair.
_NEAREST_ADDED, _FARTHEST_ADDED = 0.4, 1.5
# Their damping over that distance.
_SLANT = 0.8
_STEP = 0.8
_MOST_SAMPLES = 4000
_MOST_MOVES, _LEAST_GAIN = 10, 0.02
_TRIES = 4
# Partial fractions with coefficients 1e5 times the model's size are charged as much as the model.
_CANCELLATION = 1e-5


def admitted(problem: Problem, poles: np.ndarray) -> np.ndarray:
    """The upper or real poles, made stable, kept off the axis and within reach."""
    poles = poles * (_FARTHEST / np.maximum(np.abs(poles), _FARTHEST))
    frequency = np.abs(poles.imag)
    return 1j * frequency - np.maximum(
        np.abs(poles.real), _LEAST_DAMPING * np.maximum(frequency, problem.lowest)
    )


def outside(problem: Problem, count: int) -> np.ndarray:
    """`count` damped pairs above the band, and as many below it if there is room.

    They let the model turn away from the data's trend as soon as the band ends, so they crowd to its edges.
    """
    low, high = problem.lowest, max(problem.omega[-1], problem.lowest)
    width = min(max(math.log(high / low), 0.01), 1.0)
    edges = np.geomspace(_NEAREST_ADDED * width / count, _FARTHEST_ADDED * math.sqrt(width), count + 1)
    distance = np.sqrt(edges[1:] * edges[:-1])
    direction = 1j * np.exp(1j * np.arctan(_SLANT * distance))
    above = high * np.exp(distance) * direction
    if problem.omega[0] == 0:
        return above
    if len(problem.omega) > 1 and low < 2 * (problem.omega[1] - low):  # the gap to DC is like any other
        return np.append(above, -low)
    return np.concatenate([above, low * np.exp(-distance) * direction])


class _RidgeFit(NamedTuple):
    """Least squares on the samples, with rows of value zero along the whole axis."""

    poles: np.ndarray
    coefficients: np.ndarray  # on `_fractions`
    score: float
    rss: float  # the samples' part of the score
    omega: np.ndarray
    weights: np.ndarray
    q: np.ndarray
    residual: np.ndarray


def moved(problem: Problem, poles: np.ndarray, ridge: float) -> tuple[np.ndarray, float]:
    """Poles that lower the squared error plus `ridge` times the model's mean square, and the error saved.

    The ridge stands in for the constraint. The steps are Levenberg–Marquardt's, with variable projection.
    """
    first = fit = _ridge_fit(problem, poles, ridge)
    caution = 1e-2
    for _ in range(_MOST_MOVES):
        matrix, gradient = _normal_equations(fit)
        for _ in range(_TRIES):
            step = np.linalg.solve(
                matrix + np.diag(caution * fit.score + 1e-12 * matrix.diagonal()), gradient
            )
            # Steps are in units of each pole's damping, which changes by a factor and so keeps its sign.
            new = fit.poles.real * np.exp(-step[: len(poles)].clip(-2, 2)) + 1j * fit.poles.imag
            pairs = fit.poles.imag > 0
            new[pairs] -= 1j * step[len(poles) :] * fit.poles.real[pairs]
            trial = _ridge_fit(problem, admitted(problem, new), ridge)
            if trial.score < fit.score:
                break
            caution *= 8
        else:
            break
        before, fit, caution = fit, trial, caution / 4
        if fit.score > (1 - _LEAST_GAIN) * before.score:
            break
    return fit.poles, first.rss - fit.rss


def _fractions(poles: np.ndarray, omega: np.ndarray, power: int) -> np.ndarray:
    """Real combinations of (|Re p| / (s − p))**power and its mirror image: firsts, then pairs' seconds."""
    s, pairs = 1j * omega[:, None], poles.imag > 0
    upper, lower = (
        (-poles.real / (s - poles)) ** power,
        (-poles.real[pairs] / (s - poles[pairs].conj())) ** power,
    )
    second = 1j * (upper[:, pairs] - lower)
    upper[:, pairs] += lower
    return np.hstack([upper, second])


def _ridge_fit(problem: Problem, poles: np.ndarray, ridge: float) -> _RidgeFit:
    stride = math.ceil(len(problem.omega) / _MOST_SAMPLES)
    sample_weights, axis = problem.weights[::stride] * math.sqrt(stride), grid(poles, _STEP)
    axis_weights = math.sqrt(ridge / (len(axis) * problem.entries.ports)) / problem.size(axis)
    omega, weights = np.append(problem.omega[::stride], axis), np.append(sample_weights, axis_weights)
    design = stacked(np.column_stack([_fractions(poles, omega, 1), np.ones(len(omega))]) * weights[:, None])
    terms, samples = design.shape[1], len(sample_weights)
    design = np.vstack([design, _CANCELLATION * np.linalg.norm(axis_weights) * np.eye(terms)])
    values = np.pad(problem.values[::stride] * sample_weights[:, None], [(0, len(axis)), (0, 0)])
    values = np.pad(stacked(values), [(0, terms), (0, 0)])
    q, r = linalg.qr(design, mode="economic", check_finite=False)
    projected = q.T @ values
    residual = values - q @ projected
    squares = (residual**2).sum(axis=1)
    rss = squares[:samples].sum() + squares[len(omega) :][:samples].sum()
    x = linalg.solve_triangular(r, projected, check_finite=False)
    return _RidgeFit(poles, x, squares.sum() + problem.fixed_rss, rss, omega, weights, q, residual)


def _normal_equations(fit: _RidgeFit) -> tuple[np.ndarray, np.ndarray]:
    """Of Kaufman's Jacobian, in the poles' real parts and then the pairs' imaginary parts."""
    x, count, pairs = fit.coefficients[:-1], len(fit.poles), np.flatnonzero(fit.poles.imag > 0)
    slopes = stacked(_fractions(fit.poles, fit.omega, 2) * fit.weights[:, None])
    slopes = np.pad(slopes, [(0, len(x) + 1), (0, 0)])
    slopes -= fit.q @ (fit.q.T @ slopes)
    gram, pull = slopes.T @ slopes, slopes.T @ fit.residual
    # A parameter moves the model along its pole's first slope, and along the second if the pole is a pair.
    first, second = np.append(np.arange(count), pairs), np.arange(len(x))
    second[pairs] = np.arange(count, len(x))
    along_first, along_second = np.vstack([x[:count], -x[count:]]), np.zeros_like(x)
    along_second[pairs], along_second[count:] = x[count:], x[pairs]
    parts = (first, along_first), (second, along_second)
    matrix = np.sum([gram[np.ix_(i, j)] * (u @ v.T) for i, u in parts for j, v in parts], axis=0)
    return matrix, np.sum([(pull[i] * u).sum(axis=1) for i, u in parts], axis=0)
