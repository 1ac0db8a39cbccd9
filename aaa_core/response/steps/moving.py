"""Moving the poles: variable projection (Golub and Pereyra, 1973) with Kaufman's Jacobian (1975)."""

import math

import numpy as np

from .model import Model, Problem
from .primitives import PRODUCTS, block, chain_rule, divide, scaled, sum_of_squares
from .prior import guard_rows, nearest
from .solving import accumulate, over_samples, solve, triangle_with

Array = np.ndarray

# Less damping gives steps of several widths, which are mostly refused, and otherwise amplify rounding.
_LEAST_DAMPING = 0.05


def descend(problem: Problem, model: Model, gain: float, steps: int) -> Model:
    """Levenberg–Marquardt steps on the poles, until one would lower the score by less than `gain`."""
    if not model.has_derivatives:
        model = solve(problem, model.poles, model.constant, model.slope, model.ridge, True, model.by_qr)
    damping, moved, linear = _LEAST_DAMPING, True, model.triangle
    for _ in range(steps if len(model.poles) else 0):
        if model.rss < 2 * problem.floor:
            break
        if moved:
            n = model.order - model.slope  # real poles that met have become one
            linear = np.zeros((n + 1, n + 1))
            accumulate(linear, linearise(model), model.by_qr)
        poles, predicted = damped_step(problem, model, linear, damping)
        if not predicted > gain:
            break
        trial = solve(problem, poles, model.constant, model.slope, model.ridge, True, model.by_qr)
        moved = trial.score < model.score
        damping = max(damping / 2, _LEAST_DAMPING) if moved else 4 * damping
        model = trial if moved else model
    return model


def damped_step(problem: Problem, model: Model, linear: Array, damping: float) -> tuple[Array, float]:
    """New poles, and the share of the squared error that they should save.

    A move costs `damping` times that error for each width of the pole that it covers, squared.
    """
    n, j = len(linear) - 1, 0
    cost, rows = math.sqrt(damping * model.rss), np.zeros((n + 1, n))
    for pole in model.poles:
        rows[j, j] = cost / abs(pole.real)
        if pole.imag:  # a narrow pole can move as far as the samples are from it
            rows[j + 1, j + 1] = cost / (
                abs(pole.real) + abs(nearest(problem.prior.held, pole.imag) - pole.imag)
            )
        j += 2 if pole.imag else 1
    triangle = triangle_with(linear, rows, model.by_qr)
    if not len(triangle):
        return model.poles, 0.0
    step = block(triangle, n, n + 1, 0, n)
    predicted = sum_of_squares(step) / model.rss
    divide(step, triangle, False)
    poles, j = np.empty(len(model.poles), np.complex128), 0
    for i in range(len(poles)):
        pole = model.poles[i]
        # No pole crosses the axis: where it would, it comes nearer.
        growth = max(1 + step[0, j] / pole.real, 1 / 4)
        poles[i] = complex(pole.real * growth, pole.imag + step[0, j + 1] if pole.imag else 0.0)
        j += 2 if pole.imag else 1
    return poles, predicted


def linearise(model: Model) -> Array:
    """The derivatives of the fit by each pole's real and imaginary part, and then the residual, as rows.

    They are in the few coordinates that the basis leaves of its derivatives, one component after another.
    """
    components, terms = model.coefficients.shape
    n = model.order - model.slope
    own, other, partners = (
        np.zeros((components, n + 1)),
        np.zeros((components, n + 1)),
        np.zeros(n + 1, np.int64),
    )
    j = 0
    for pole in model.poles:
        # A pair's residue x + iy turns a move a + ib into the coefficients xa − yb and ya + xb.
        for k in range(components):
            own[k, j] = model.coefficients[k, j]
            if pole.imag:
                own[k, j + 1] = own[k, j]
                other[k, j], other[k, j + 1] = model.coefficients[k, j + 1], -model.coefficients[k, j + 1]
        if pole.imag:
            partners[j], partners[j + 1] = j + 1, j
        j += 2 if pole.imag else 1
    rows = chain_rule(block(model.triangle, terms, terms + n + 1, terms, terms + n), own, partners, other)
    for k in range(components):
        for i in range(n):
            rows[n, k * n + i] = model.triangle[terms + n + k, terms + i]
    return rows


def relocation(problem: Problem, model: Model, by_qr: bool) -> Array:
    """For one component, the triangle of vector fitting: basis, poles' functions times values, and values."""
    guards = guard_rows(problem, model.poles, model.constant, model.slope, PRODUCTS)
    while True:
        total = over_samples(problem, model.poles, model.constant, model.slope, PRODUCTS, len(guards), by_qr)
        triangle = triangle_with(total, scaled(guards, math.sqrt(model.ridge)), by_qr)
        if len(triangle):
            return triangle
        by_qr = True
