"""`fit_response`: check the call, search for a model, and report on its barycentric form."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..barycentric import Barycentric
from ..fit import Fit, Status
from ..measure import conclude, measure
from ..samples import checked_count, checked_rtol, prepare
from ..scaling import unit_of
from .convert import support
from .linear import Model, solve
from .problem import Problem, compress, fold
from .propose import seed
from .search import Search

DEFAULT_RTOL = 1e-10


def fit_response(
    s: ArrayLike,
    h: ArrayLike,
    *,
    rtol: float | None = None,
    max_terms: int = 150,
    sample_weights: ArrayLike | None = None,
    relative: bool = False,
    stable: bool = True,
    pin_dc: bool = False,
    degree: int | None = None,
    engine: str = "auto",
) -> Fit:
    """Fit a real, stable rational model to a frequency response, finding its order and noise level."""
    most = checked_count(max_terms, "max_terms") - 1
    if degree is not None:
        most = min(most, checked_count(degree, "degree", 0))
    samples = prepare(s, h, sample_weights, relative=relative)
    rtol = checked_rtol(rtol, max(DEFAULT_RTOL, samples.default_rtol))
    omega, u, f = fold(samples)
    s_unit, f_unit = unit_of(omega), unit_of(f)
    f = f * f_unit
    pinned = f[0].real if pin_dc else np.zeros(f.shape[1])
    weights = 1 if u is None else u
    values = np.ascontiguousarray((f - pinned).T * weights)
    tolerance = rtol * float(np.abs(f.T * weights).max())
    whole = Problem(omega * s_unit, u, values, stable, pin_dc)
    problem = replace(whole, values=compress(values, most + 10, 0.1 * tolerance))
    k = len(problem.values)
    most = max(0, min(most, (k * (problem.equations - 1) - 1) // (k + 1)))

    def expand(model: Model) -> Model:
        return model if len(values) == 1 else solve(whole, model.poles, model.constant, model.slope)

    def meets(model: Model) -> bool:
        return model.rss <= tolerance**2 * values.size and np.abs(expand(model).errors).max() <= tolerance

    search = Search(problem, most, tolerance, meets)
    model = search.run(solve(problem, seed(problem, most, rtol, engine), True, most > 0))
    z, g, w = support(expand(model))
    form = Barycentric(z / s_unit, ((g + pinned) / f_unit).reshape(-1, *samples.shape), w)
    errors = measure(form, samples)
    white = search.is_white(model)
    ending = Status.NOISE_FLOOR if white else Status.MAX_TERMS if model.order >= most - 1 else Status.STALLED
    noise = errors.rms_error if white else math.nan
    return conclude(form, errors, rtol, otherwise=ending, noise=noise, n_skipped=samples.n_skipped)
