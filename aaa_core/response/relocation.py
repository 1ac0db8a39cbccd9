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


def relocated(objective: Objective, model: Model, leaps: int) -> Model:
    """The best model of up to so many steps."""
    problem, best, k = objective.problem, model, len(objective.values)
    rows = problem.values
    if k > MIXTURES:
        rows = np.random.default_rng(SEED).standard_normal((MIXTURES, k)) @ rows / math.sqrt(k)
    for _ in range(leaps if len(model.poles) else 0):
        # Gram matrices hold half the digits, and a close fit needs more.
        careful = model.careful or model.rss < 1e-8 * problem.size**2 * len(problem.omega)
        problems = [problem] if k == 1 else [problem._replace(values=row[None]) for row in rows]
        triangles = [objective.steps.relocation(one, model, careful) for one in problems]
        before, model = model, objective.solve(model, _zeros_of_sigma(model, triangles), with_slopes=False)
        best = model if model.score < best.score else best
        if not abs(before.score - model.score) > 0.3 or model.rss < 2 * problem.floor:
            break
    return best


def _zeros_of_sigma(model: Model, triangles: list[np.ndarray]) -> np.ndarray:
    from scipy.linalg.lapack import dgeev  # not at the top, since importing the package must not load SciPy

    terms, n = model.coefficients.shape[1], model.order - model.slope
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
    real, imaginary = dgeev(matrix, compute_vl=False, compute_vr=False, lwork=64 * n)[:2]
    return (real + 1j * imaginary)[imaginary >= 0]
