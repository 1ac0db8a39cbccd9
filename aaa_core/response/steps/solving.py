"""The best coefficients for given poles.

That is a linear least-squares problem. Everything about it follows from the triangle of its rows, so the
samples are visited once a solve, a chunk at a time.
"""

import math

import numpy as np

from ...numerics.scaling import EPS
from .model import TINY, Model, Problem
from .primitives import (
    NOTHING,
    SLOPES,
    absorb,
    add_gram,
    add_product,
    block,
    cholesky,
    column_squares,
    design_rows,
    divide,
    filtered,
    row_products,
    samples_of,
    scaled,
    sum_of_squares,
)
from .prior import admitted, charge, charge_slope, guard_rows

Array = np.ndarray

CHUNK = (
    252  # samples whose rows stay in the cache. With a power of two they would all share a few of its lines
)
# The share of a row's square that is added to a Gram matrix, which covers its rounding.
_JITTER = 2e-14
# Gram matrices are fast but square the condition. Above this share of the error, reflections take over.
_MOST_ROUNDING = 0.02
_ROUNDING = 16 * EPS * EPS  # of a square, after reflections
_RIDGE_ROUNDS = 4


def solve(
    problem: Problem,
    poles: Array,
    constant: bool,
    slope: bool,
    ridge: float,
    with_slopes: bool,
    careful: bool,
) -> Model:
    """The model with these poles, once they are admitted. `ridge` is a first guess."""
    poles, constant = admitted(problem, poles), constant and not problem.pinned
    extra = SLOPES if with_slopes else NOTHING
    guards = guard_rows(problem, poles, constant, slope, extra)
    size, components = len(guards), len(problem.values)
    first_value = size - components
    n = (first_value - constant - slope) // (1 + with_slopes)
    terms = n + constant + slope
    watched = block(guards, 0, terms, 0, guards.shape[1])
    x = triangle = watched
    rss = score = np.inf
    while True:
        total, rounding, guess = (
            over_samples(problem, poles, constant, slope, extra, size, careful),
            np.inf,
            ridge,
        )
        # The charge is not quadratic, so the ridge that stands for it is found by iteration.
        for attempt in range(_RIDGE_ROUNDS):
            factor = triangle_with(total, scaled(guards, math.sqrt(guess)), careful)
            if not len(factor):
                break
            found, at_guards = (
                block(factor, first_value, size, 0, terms),
                block(guards, first_value, size, 0, guards.shape[1]),
            )
            divide(found, factor, False)
            add_product(at_guards, -1.0, found, watched)
            excess, both = (
                sum_of_squares(at_guards),
                sum_of_squares(block(factor, first_value, size, terms, size)),
            )
            squares, strengths, cancelling = row_products(factor, 0), column_squares(found), 0.0
            for j in range(size):
                cancelling += squares[j] * (strengths[0, j] if j < terms else j >= first_value)
            error = (
                max(both - guess * excess - (0.0 if careful else _JITTER * cancelling), 1e-12 * both)
                + _ROUNDING * cancelling
                + problem.floor
            )
            new_score = math.log(error) + problem.strength * charge(excess)
            if new_score < score or not attempt:
                x, triangle, rss, ridge, score, rounding = (
                    found,
                    factor,
                    error,
                    guess,
                    new_score,
                    _JITTER * cancelling,
                )
            wanted = problem.strength * error * charge_slope(excess)
            if not abs(wanted - guess) * excess > 0.01 * error or 0.7 * guess < wanted < 1.4 * guess:
                break
            # Below the knee the wanted ridge falls as the ridge rises, and full steps would oscillate.
            far = excess > 1 or guess > 10 * problem.strength * error or not guess
            guess = wanted if far else guess * (wanted / guess) ** 0.35
        if careful or rounding < _MOST_ROUNDING * rss:
            return Model(
                poles, constant, slope, n + slope, x, triangle, with_slopes, careful, rss, ridge, score
            )
        careful = True


def over_samples(
    problem: Problem, poles: Array, constant: bool, slope: bool, extra: int, size: int, careful: bool
) -> Array:
    """The `size` rows, accumulated over all samples."""
    total = np.zeros((size, size))
    for start in range(0, len(problem.omega), CHUNK):
        accumulate(total, sample_rows(problem, poles, constant, slope, extra, start), careful)
    return total


def sample_rows(problem: Problem, poles: Array, constant: bool, slope: bool, extra: int, start: int) -> Array:
    """The whitened rows of the chunk that begins at sample `start`."""
    first, stop = max(0, start - len(problem.taps) + 1), min(start + CHUNK, len(problem.omega))
    omega, weights = problem.omega[first:stop], problem.weights[first:stop]
    values = samples_of(problem.values, first, stop)
    rows = design_rows(poles, constant, slope, problem.pinned, omega, weights, values, extra)
    return filtered(rows, problem.taps, start - first) if len(problem.taps) > 1 else rows


def accumulate(total: Array, rows: Array, careful: bool) -> None:
    """Add further columns of some rows to their triangle if `careful`, else to their Gram matrix."""
    if careful:
        absorb(total, rows)
    else:
        add_gram(total, rows)


def triangle_with(total: Array, rows: Array, careful: bool) -> Array:
    """The triangle of what was accumulated and of `rows`, with no zero on its diagonal.

    It is empty if a Gram matrix has lost too many digits.
    """
    triangle = scaled(total, 1.0)
    accumulate(triangle, rows, careful)
    if careful:
        squares = row_products(triangle, 0)
        for j in range(len(triangle)):
            least = math.sqrt(_ROUNDING * squares[j] + TINY)
            triangle[j, j] = triangle[j, j] if abs(triangle[j, j]) > least else least
        return triangle
    for j in range(len(triangle)):
        triangle[j, j] = triangle[j, j] * (1 + _JITTER) + TINY
    return triangle if cholesky(triangle) else np.zeros((0, 0))


def duals_of(triangle: Array, count: int) -> Array:
    """L⁻ᵀ for the first `count` rows. Its row j is orthogonal to all of those rows but j."""
    duals = np.zeros((count, count))
    for j in range(count):
        duals[j, j] = 1.0
    divide(duals, triangle, True)
    return duals
