"""The best coefficients for given poles.

That is a linear least-squares problem. Everything about it follows from the triangle of its rows, so the
samples are visited once a solve, a chunk at a time.
"""

import math

import numpy as np

from ...numerics.scaling import EPS
from .admission import admitted, made_real
from .model import TINY, Model, Problem
from .primitives import (
    DERIVATIVES,
    NOTHING,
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
from .prior import guard_rows, penalty, penalty_slope

Array = np.ndarray

# Samples whose rows stay in the cache. With a power of two they would all share a few of its lines.
CHUNK = 252
# The share of a row's square that is added to a Gram matrix, which covers its rounding.
_JITTER = 2e-14
# Gram matrices are fast but square the condition. Once their rounding is this share of the error, it
# would steer the search, and QR takes over.
_MOST_ROUNDING = 1e-5
_ROUNDING = (4 * EPS) ** 2  # of a square, after QR
# The ridge is settled once a change of it would move less than this share of the squared error.
_SETTLED, _RIDGE_ROUNDS = 0.01, 4
# A sample at infinity has this frequency, and this many times the weight of all others together.
_INFINITY, _HEAVY = 1e20, 100.0


def solve(
    problem: Problem,
    poles: Array,
    constant: bool,
    slope: bool,
    ridge: float,
    with_derivatives: bool,
    by_qr: bool,
) -> Model:
    """The model with these poles, once they are admitted. `ridge` is a first guess."""
    if not problem.given:
        poles = admitted(poles, problem.lowest, problem.stable)
    if problem.real:
        poles = made_real(poles, problem.lowest)
    constant = constant and not (problem.pinned or problem.vanishes)
    extra = DERIVATIVES if with_derivatives else NOTHING
    guards = guard_rows(problem, poles, constant, slope, extra)
    n = (len(guards) - len(problem.values) - constant - slope) // (1 + with_derivatives)
    x = triangle = guards
    while True:
        total = over_samples(problem, poles, constant, slope, extra, len(guards), by_qr)
        guess, rss, score, rounding = ridge, np.inf, np.inf, np.inf
        # The penalty is not quadratic, so the ridge that stands for it is found by iteration.
        for attempt in range(_RIDGE_ROUNDS):
            factor = triangle_with(total, scaled(guards, math.sqrt(guess)), by_qr)
            if not len(factor):
                break
            found, both, excess, cancelling = read_off(
                factor, guards, len(problem.values), n + constant + slope
            )
            jitter = 0.0 if by_qr else _JITTER * cancelling
            error = (
                max(both - guess * excess - jitter, _JITTER * both) + _ROUNDING * cancelling + problem.floor
            )
            new_score = math.log(error) + problem.strength * penalty(excess)
            if new_score < score or not attempt:
                x, triangle, rss, ridge, score, rounding = found, factor, error, guess, new_score, jitter
            wanted = problem.strength * error * penalty_slope(excess)
            if not abs(wanted - guess) * excess > _SETTLED * error or abs(wanted - guess) < guess / 3:
                break
            # Where the penalty is flat, the wanted ridge falls as the ridge rises: full steps oscillate.
            flat = excess < 1 and 0 < guess < 4 * problem.strength * error
            guess = guess * (wanted / guess) ** (1 / 3) if flat else wanted
        if by_qr or rounding < _MOST_ROUNDING * rss:
            return Model(
                poles, constant, slope, n + slope, x, triangle, with_derivatives, by_qr, rss, ridge, score
            )
        by_qr = True


def read_off(
    triangle: Array, guards: Array, components: int, terms: int
) -> tuple[Array, float, float, float]:
    """The coefficients, the squared error with the guards, their excess, and the squares that cancel."""
    size, first_value = len(triangle), len(triangle) - components
    x = block(triangle, first_value, size, 0, terms)
    divide(x, triangle, False)
    at_guards = block(guards, first_value, size, 0, guards.shape[1])
    add_product(at_guards, -1.0, x, block(guards, 0, terms, 0, guards.shape[1]))
    squares, strengths, cancelling = row_products(triangle, 0), column_squares(x), 0.0
    for j in range(size):
        cancelling += squares[j] * (strengths[0, j] if j < terms else j >= first_value)
    return (
        x,
        sum_of_squares(block(triangle, first_value, size, terms, size)),
        sum_of_squares(at_guards),
        cancelling,
    )


def over_samples(
    problem: Problem, poles: Array, constant: bool, slope: bool, extra: int, size: int, by_qr: bool
) -> Array:
    """The `size` rows, accumulated over all samples."""
    total = np.zeros((size, size))
    for start in range(0, len(problem.omega), CHUNK):
        accumulate(total, sample_rows(problem, poles, constant, slope, extra, start), by_qr)
    if problem.pinned and problem.vanishes:
        # The pin has used up the constant, so a heavy sample at infinity holds the model there.
        knots, omega, weights = len(problem.prior.knots), np.empty(1), np.empty(1)
        omega[0], weights[0] = _INFINITY, _HEAVY * math.sqrt(len(problem.omega))
        values = samples_of(problem.prior.trend, knots - 1, knots)
        accumulate(total, design_rows(poles, constant, slope, True, omega, weights, values, extra), by_qr)
    return total


def sample_rows(problem: Problem, poles: Array, constant: bool, slope: bool, extra: int, start: int) -> Array:
    """The whitened rows of the chunk that begins at sample `start`."""
    first, stop = max(0, start - len(problem.taps) + 1), min(start + CHUNK, len(problem.omega))
    omega, weights = problem.omega[first:stop], problem.weights[first:stop]
    values = samples_of(problem.values, first, stop)
    rows = design_rows(poles, constant, slope, problem.pinned, omega, weights, values, extra)
    return filtered(rows, problem.taps, start - first) if len(problem.taps) > 1 else rows


def accumulate(total: Array, rows: Array, by_qr: bool) -> None:
    """Add further columns of some rows to their triangle if `by_qr`, else to their Gram matrix."""
    if by_qr:
        absorb(total, rows)
    else:
        add_gram(total, rows)


def triangle_with(total: Array, rows: Array, by_qr: bool) -> Array:
    """The triangle of what was accumulated and of `rows`, with no zero on its diagonal.

    It is empty if a Gram matrix has lost too many digits.
    """
    triangle = scaled(total, 1.0)
    accumulate(triangle, rows, by_qr)
    if by_qr:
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
