"""Moving the poles: far by relaxed vector fitting, and to a minimum by Gauss–Newton steps.

A step of vector fitting (Gustavsen and Semlyen, 1999; Gustavsen, 2006) finds the σ with the model's poles for
which σ·h is best matched by a function with those poles too. The zeros of σ are the new poles. It goes far,
but not always downhill, and stops short of the minimum.
"""

import math

import numpy as np

from ..numerics.routines import routines_for
from .objective import Objective
from .problem import SEED
from .steps import Model
from .steps.admission import LEAST_SPLIT
from .steps.primitives import PANEL

# Random mixtures of the components have all their poles, so a step needs only this many.
_MIXTURES = 3
# In vector fitting, moving a pole by its width costs this share of the squared error. Without that, poles
# that the data hardly determines go wherever rounding sends them.
_STIFFNESS = 1e-5
# A Gauss–Newton step must promise half a pole's price. Misfit, which could be lowered for ever, asks for the
# first gain at least. The second is always enough.
_LEAST_GAIN, _SURE_GAIN = 0.01, 0.05
_STEPS = 6  # at a time. Further ones gain little that the next round does not
# The samples see a pole as one at zero if it is within this share of the lowest frequency.
_AT_ZERO = 1e-3


def descended(objective: Objective, model: Model, care: int = 1) -> Model:
    """The model after some Gauss–Newton steps. With more `care`, smaller gains are pursued."""
    if objective.problem.given:
        return model
    least = _LEAST_GAIN if objective.noise.is_misfit else 0.0
    gain = min(max(objective.price(model) / 2, least), _SURE_GAIN) / care
    return objective.steps.descend(objective.problem, model, gain, _STEPS * care)


def relocated(objective: Objective, model: Model) -> Model:
    """One step of vector fitting, which needs the model's poles but not its coefficients."""
    problem, k = objective.problem, len(objective.values)
    if not len(model.poles):
        return objective.solve(model, False)
    mixtures = (
        np.eye(k) if k <= _MIXTURES else np.random.default_rng(SEED).standard_normal((_MIXTURES, k)) / k**0.5
    )
    triangles = []
    for mixture in mixtures[:, None]:
        prior = problem.prior._replace(trend=mixture @ problem.prior.trend)
        one = problem._replace(values=mixture @ problem.values, prior=prior)
        triangles.append(objective.steps.relocation(one, model, model.by_qr))
    poles = _zeros_of_sigma(model, triangles, problem.floor + _STIFFNESS * model.rss)
    found = objective.solve(model._replace(poles=_with_double_pole(poles, problem.lowest)), False)
    # If normal equations were too rough for the new poles, they were too rough for the step.
    return found if found.by_qr == model.by_qr else relocated(objective, model._replace(by_qr=True))


def _with_double_pole(poles: np.ndarray, lowest: float) -> np.ndarray:
    """Rounding splits a double pole at zero into ±δ. Reflecting +δ would cost δ, and a pair costs only δ²."""
    at_zero = np.flatnonzero((poles.imag == 0) & (np.abs(poles) < _AT_ZERO * lowest))
    if len(at_zero) < 2 or not (poles[at_zero].real > 0).any():
        return poles
    two = at_zero[np.argsort(-poles[at_zero].real)[:2]]
    return np.append(np.delete(poles, two), poles[two].mean() + 1j * LEAST_SPLIT * lowest)


def _zeros_of_sigma(model: Model, triangles: list[np.ndarray], stiffness: float) -> np.ndarray:
    terms, n = model.order + model.constant, model.order - model.slope
    call = routines_for(np.dtype(float))
    # σ·h must keep its part along h, or σ = 0 would do.
    along = sum(triangle[terms:] @ triangle[-1] for triangle in triangles)
    upper = triangles[0][terms:, terms:].T
    for triangle in triangles[1:]:
        upper = call.tpqrt(n + 1, min(n + 1, PANEL), upper, triangle[terms:, terms:].T)[0]
    widths = np.abs(model.poles.real).repeat(1 + (model.poles.imag > 0))
    damping = np.diag(np.append(math.sqrt(stiffness) / widths, 0))
    sigma = call.potrs(call.tpqrt(n + 1, min(n + 1, PANEL), upper, damping)[0], along)[0]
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
    real, imaginary = call.geev(matrix, compute_vl=False, compute_vr=False, lwork=4 * PANEL * n)[:2]
    return (real + 1j * imaginary)[imaginary >= 0]
