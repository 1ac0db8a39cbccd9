"""Moving the poles: variable projection (Golub and Pereyra, 1973) with Kaufman's Jacobian (1975)."""

import math

import numpy as np

from .model import Model, Problem
from .primitives import (
    PRODUCTS,
    block,
    chain_rule,
    divide,
    row_products,
    scaled,
    sum_of_squares,
)
from .prior import distance_to_samples, guard_rows
from .solving import accumulate, duals_of, over_samples, solve, triangle_with

Array = np.ndarray

_LONGEST_MOVE = 0.7  # of a pole in one step, in its widths
_FIRST_CAUTION = 0.004  # about where the damping of the steps settles on measured data


def descend(problem: Problem, model: Model, gain: float, steps: int) -> Model:
    """Levenberg–Marquardt steps on the poles, until one lowers the score by less than `gain`."""
    if not model.has_slopes:
        model = solve(problem, model.poles, model.constant, model.slope, model.ridge, True, model.careful)
    n, caution = model.order - model.slope, _FIRST_CAUTION
    for _ in range(steps if n else 0):
        if model.rss < 2 * problem.floor:
            break
        linear = np.zeros((n + 1, n + 1))
        accumulate(linear, linearise(model), model.careful)
        trial, predicted = model, 0.0
        for refusal in range(6):
            poles, predicted = damped_step(problem, model, linear, caution)
            if not predicted > gain and not refusal:
                caution *= 0.05  # a long, flat valley may hide more
                poles, predicted = damped_step(problem, model, linear, caution)
            if not predicted > 0.5 * gain:
                break
            trial = solve(problem, poles, model.constant, model.slope, model.ridge, True, model.careful)
            if trial.score < model.score:
                break
            caution *= 5 * (1 + refusal)
        won = model.score - trial.score
        if not won > 0:
            break
        model = trial
        caution *= 0.3 if won > 0.6 * predicted else 1.0 if won > 0.25 * predicted else 3.0
        if max(won, predicted) < gain:
            break
    return model


def damped_step(problem: Problem, model: Model, linear: Array, caution: float) -> tuple[Array, float]:
    """New poles, and the share of the squared error that they should save.

    A move costs `caution` times that error for each width of the pole that it covers, squared.
    """
    n, j = len(linear) - 1, 0
    penalty, widths = np.zeros((n + 1, n)), np.empty(n)
    for pole in model.poles:
        widths[j] = abs(pole.real)
        if pole.imag:
            inside = problem.omega[0] < pole.imag < problem.omega[-1]
            widths[j + 1] = widths[j] + (distance_to_samples(problem.omega, pole.imag) if inside else 0.0)
        j += 2 if pole.imag else 1
    for j in range(n):
        penalty[j, j] = math.sqrt(caution * model.rss) / widths[j]
    step, predicted = penalty, 0.0
    for attempt in range(3):
        triangle = triangle_with(linear, penalty, model.careful)
        if not len(triangle):
            return model.poles, 0.0
        step = block(triangle, n, n + 1, 0, n)
        predicted = sum_of_squares(step) / model.rss
        divide(step, triangle, False)
        farthest = 0.0
        for j in range(n):
            farthest = max(farthest, abs(step[0, j]) / widths[j])
        if farthest < 1.3 * _LONGEST_MOVE or attempt == 2:
            break
        # A pole that would go too far is held back alone, so that the others adapt and need no more caution.
        variances = row_products(duals_of(triangle, n), 0)
        for j in range(n):
            over = max(abs(step[0, j]) / widths[j] / _LONGEST_MOVE - 1, 0.0)
            penalty[j, j] = math.sqrt(penalty[j, j] ** 2 + over / variances[j])
    poles, j = np.empty(len(model.poles), np.complex128), 0
    for i in range(len(poles)):
        pole = model.poles[i]
        growth = step[0, j] / pole.real
        # No pole crosses the axis: where it would, it comes ten times nearer.
        growth = max(1 + growth, 0.1) if pole.imag else math.exp(min(max(growth, -2.0), 2.0))
        frequency = max(abs(pole.imag + step[0, j + 1]), 1e-6 * abs(pole)) if pole.imag else 0.0
        poles[i] = complex(pole.real * growth, frequency)
        j += 2 if pole.imag else 1
    return poles, predicted


def linearise(model: Model) -> Array:
    """The derivatives of the fit by each pole's real and imaginary part, and then the residual, as rows.

    They are in the few coordinates that the basis leaves of the slopes, one component after another.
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


def relocation(problem: Problem, model: Model, careful: bool) -> Array:
    """For one component, the triangle of vector fitting: basis, poles' functions times values, and values."""
    guards = guard_rows(problem, model.poles, model.constant, model.slope, PRODUCTS)
    while True:
        total = over_samples(
            problem, model.poles, model.constant, model.slope, PRODUCTS, len(guards), careful
        )
        triangle = triangle_with(total, scaled(guards, math.sqrt(model.ridge)), careful)
        if len(triangle):
            return triangle
        careful = True
