"""A model's values and leverages at the samples."""

import math

import numpy as np

from .model import Model, Problem
from .primitives import DERIVATIVES, NOTHING, add_product, column_squares, design_rows, divide, place
from .solving import CHUNK

Array = np.ndarray


def evaluate(problem: Problem, model: Model) -> Array:
    """The model at the samples, unweighted and less the pinned value, shaped like `problem.values`."""
    out = np.empty((len(model.coefficients), 2 * len(problem.omega)))
    for start in range(0, len(problem.omega), CHUNK):
        omega = problem.omega[start : start + CHUNK]
        place(out, combined(problem, model, model.coefficients, omega, np.ones(len(omega)), NOTHING), start)
    return out


def leverages(problem: Problem, model: Model) -> Array:
    """How much each sample's fit depends on that sample, from 0 to 1, if the model `has_derivatives`.

    The poles are shared, so each component bears only its part of them.
    """
    components, terms = model.coefficients.shape
    size, out = len(model.triangle) - components, np.zeros((1, 2 * len(problem.omega)))
    inverse = np.zeros((size, size))
    for j in range(size):
        inverse[j, j] = 1.0 if j < terms else 1 / math.sqrt(components)
    divide(inverse, model.triangle, False)
    for start in range(0, len(problem.omega), CHUNK):
        omega, weights = problem.omega[start : start + CHUNK], problem.weights[start : start + CHUNK]
        extra = DERIVATIVES if model.has_derivatives else NOTHING
        place(out, column_squares(combined(problem, model, inverse, omega, weights, extra)), start)
    return out


def combined(
    problem: Problem, model: Model, matrix: Array, omega: Array, weights: Array, extra: int
) -> Array:
    """A matrix times the model's `design_rows`."""
    out, none = np.zeros((len(matrix), 2 * len(omega))), np.zeros((0, 2 * len(omega)))
    rows = design_rows(model.poles, model.constant, model.slope, problem.pinned, omega, weights, none, extra)
    add_product(out, 1.0, matrix, rows)
    return out
