"""A model's values and leverages at the samples."""

import math

import numpy as np

from .model import Model, Problem
from .primitives import (
    DERIVATIVES,
    NOTHING,
    add_product,
    column_squares,
    design_rows,
    divide,
    place,
)
from .solving import CHUNK

Array = np.ndarray


def evaluate(problem: Problem, model: Model) -> Array:
    """The model at the samples, unweighted and less the pinned value, shaped like `problem.values`."""
    m, components = len(problem.omega), len(model.coefficients)
    out = np.empty((components, 2 * m))
    for start in range(0, m, CHUNK):
        omega = problem.omega[start : start + CHUNK]
        rows = design_rows(
            model.poles,
            model.constant,
            model.slope,
            problem.pinned,
            omega,
            np.ones(len(omega)),
            np.zeros((0, 2 * len(omega))),
            NOTHING,
        )
        part = np.zeros((components, 2 * len(omega)))
        add_product(part, 1.0, model.coefficients, rows)
        place(out, part, start)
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
        extra, none = DERIVATIVES if model.has_derivatives else NOTHING, np.zeros((0, 2 * len(omega)))
        rows = design_rows(
            model.poles, model.constant, model.slope, problem.pinned, omega, weights, none, extra
        )
        whitened = np.zeros(rows.shape)
        add_product(whitened, 1.0, inverse, rows)
        place(out, column_squares(whitened), start)
    return out
