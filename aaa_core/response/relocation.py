"""Long moves of the poles, by relaxed vector fitting (Gustavsen and Semlyen, 1999; Gustavsen, 2006).

A step finds the σ with the model's poles for which σ·h is best matched by a function with those poles too.
The zeros of σ are the new poles. It goes far, but not always downhill, and stops short of the minimum.
"""

import math

import numpy as np

from ..numerics.routines import routines_for
from .constants import MIXTURES, SEED
from .objective import Objective
from .steps import Model
from .steps.primitives import PANEL


def relocated(objective: Objective, model: Model, leaps: int, settled: float = 0.3) -> Model:
    """The best model of up to so many steps. A change of the score below `settled` ends them."""
    best = model
    for _ in range(leaps if len(model.poles) else 0):
        before, model = model, leap(objective, model)
        best = model if model.score < best.score else best
        if not abs(before.score - model.score) > settled or model.rss < 2 * objective.problem.floor:
            break
    return best


def leap(objective: Objective, model: Model) -> Model:
    """One step, which needs the model's poles but not its coefficients."""
    problem, k = objective.problem, len(objective.values)
    if not len(model.poles):
        return objective.solve(model, with_slopes=False)
    rows = problem.values
    if k > MIXTURES:
        rows = np.random.default_rng(SEED).standard_normal((MIXTURES, k)) @ rows / math.sqrt(k)
    # Gram matrices hold half the digits, and a close fit needs more.
    careful = model.careful or model.rss < 1e-8 * problem.size**2 * len(problem.omega)
    problems = [problem] if k == 1 else [problem._replace(values=row[None]) for row in rows]
    triangles = [objective.steps.relocation(one, model, careful) for one in problems]
    return objective.solve(model, _zeros_of_sigma(model, triangles), with_slopes=False)


def _zeros_of_sigma(model: Model, triangles: list[np.ndarray]) -> np.ndarray:
    terms, n = model.order + model.constant, model.order - model.slope
    call = routines_for(np.dtype(float))
    # σ·h must keep its part along h, or σ = 0 would do.
    along = sum(triangle[terms:] @ triangle[-1] for triangle in triangles)
    upper = triangles[0][terms:, terms:].T
    for triangle in triangles[1:]:
        upper = call.tpqrt(n + 1, min(n + 1, PANEL), upper, triangle[terms:, terms:].T)[0]
    sigma = call.potrs(upper, along)[0]
    feedback, matrix, j = sigma[:n] / sigma[n], np.zeros((n, n)), 0
    for pole in model.poles.tolist():
        matrix[j] = feedback * (-2 if pole.imag else -1)
        matrix[j, j] += pole.real
        if pole.imag:
            matrix[j, j + 1] += pole.imag
            matrix[j + 1, j], matrix[j + 1, j + 1] = -pole.imag, pole.real
        j += 2 if pole.imag else 1
    if not np.isfinite(feedback).all():
        return model.poles
    real, imaginary = call.geev(matrix, compute_vl=False, compute_vr=False, lwork=64 * n)[:2]
    return (real + 1j * imaginary)[imaginary >= 0]
