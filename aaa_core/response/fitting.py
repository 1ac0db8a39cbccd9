"""`fit_response`: check the call, search for a model, and report on its barycentric form."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..barycentric import Barycentric
from ..data.measure import conclude, measure, residual
from ..data.samples import Samples, checked_rtol, prepare
from ..fit import Fit
from ..loop.plain import check_engine, compiled_engine
from ..numerics.arguments import checked_count
from ..numerics.scaling import unit_of
from .binning import LONG, binned, errors_on, thinned
from .convert import support
from .linear import Model, solve
from .problem import Problem, compress, fold
from .propose import seed
from .search import Search
from .verdict import judge

DEFAULT_RTOL = 1e-9
_PASSES = 3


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
    """Fit a real, stable rational model to a frequency response, finding its order and its noise.

    Parameters
    ----------
    s : (M,) array_like
        The points iω, with ω in rad/s, in any order. Zero and negative frequencies may be among them.
    h : (M, ...) array_like
        The response. Trailing axes are components, fitted with shared poles. Samples that are NaN,
        infinite or masked are skipped and counted.
    rtol : float, optional
        Stop when the largest error is within this share of max|h|, unless the noise is reached first.
        By default 1e-9, or about 1e-6 for single-precision `h`.
    max_terms : int
        The most terms, which is one more than the degree.
    sample_weights : (M,) array_like, optional
        Factors on each sample's error, ideally 1/σ. Weight zero ignores a sample.
    relative : bool
        Divide each sample's error by its modulus, for a response that spans decades.
    stable : bool
        Keep every pole in the open left half-plane.
    pin_dc : bool
        Match the real part of the sample at s = 0 exactly.
    degree : int, optional
        Seek the least error with at most this many poles, instead of choosing the order by the noise.
        A proportional term counts as a pole.
    engine : {"auto", "numba", "numpy"}
        For the AAA run that gives the starting poles.

    Returns
    -------
    Fit
        A least-squares fit, whose support points are not samples. Its status is ``converged``,
        ``noise_floor`` only if the residual passes as noise, or else has a `reason`.

    Raises
    ------
    ValueError
        If the input is unusable.

    Examples
    --------
    >>> s = 1j * np.linspace(0, 20, 400)
    >>> noise = 1e-3 * np.random.default_rng(0).standard_normal((400, 2)) @ [1, 1j]
    >>> r = fit_response(s, 100 / (s**2 + s + 100) + noise)
    >>> r.status, r.degree, r.modes()["damping_ratio"].round(3)
    ('noise_floor', 2, array([0.05]))
    """
    cap = checked_count(max_terms, "max_terms") - 1
    if degree is not None:
        cap = min(cap, checked_count(degree, "degree", 0))
    check_engine(engine)
    if engine == "numba":
        compiled_engine(engine)
    samples = _prepared(s, h, sample_weights, relative, pin_dc)
    rtol = checked_rtol(rtol, max(DEFAULT_RTOL, samples.default_rtol))

    omega, u, f = fold(samples)
    s_unit, f_unit = unit_of(omega), unit_of(f)
    f, weights = f * f_unit, 1 if u is None else u
    offset = f[0].real if pin_dc else np.zeros(f.shape[1])
    problem = Problem(omega * s_unit, u, np.ascontiguousarray((f - offset).T * weights), stable, pin_dc)
    peak = float(np.abs(f.T * weights).max())
    with np.errstate(all="ignore"):  # a trial that overflows has no finite error, and so is never taken
        model, whole, search = _find(problem, cap, degree is not None, rtol, peak, engine)
        z, values, w = support(whole)
        z, values = z / s_unit, (values + offset) / f_unit
    if not (np.isfinite(z).all() and np.isfinite(values).all()):
        raise ValueError("the model overflows outside the band: scale s or h down")

    form = Barycentric(z, values.reshape(-1, *samples.shape), w)
    errors = measure(form, samples)
    verdict = judge(samples, residual(form, samples), model, search, cap, errors.relative_error <= rtol)
    unstable = stable and not (form.poles().real < 0).all()
    return conclude(
        form,
        errors,
        rtol,
        otherwise=verdict.status,
        reason=verdict.reason,
        violation="Rounding has moved a pole out of the left half-plane." if unstable else "",
        noise=verdict.noise,
        n_skipped=samples.n_skipped,
        errors=[*(error / peak * samples.size for error in search.history[:-1] if peak), errors.max_error],
    )


def _prepared(s: ArrayLike, h: ArrayLike, weights: ArrayLike | None, relative: bool, pin_dc: bool) -> Samples:
    samples = prepare(s, h, weights, relative=relative)
    off = np.abs(samples.z.real) > 1e-12 * np.abs(samples.z.imag)
    if off.any():
        raise ValueError(
            f"s must lie on the imaginary axis, but has {samples.z[off][0]:.6g}: "
            "pass 2j * pi * f for frequencies f in hertz, or 1j * omega for rad/s"
        )
    if pin_dc and samples.z.all():
        raise ValueError("pin_dc needs a usable sample at s = 0")
    return samples


def _find(
    problem: Problem, cap: int, fill: bool, rtol: float, peak: float, engine: str
) -> tuple[Model, Model, Search]:
    """The model of the compressed components, that of all components, and the search that found them."""
    tolerance = rtol * peak

    def search_in(rows: Problem, start: Model | None) -> tuple[Model, Model, Search]:
        few = replace(rows, values=compress(rows.values, cap + 10, 0.1 * tolerance))
        k = len(few.values)
        # Poles, residues and a constant must leave at least one datum over.
        most = max(0, min(cap, (k * (few.equations - 1) - 1) // (k + 1)))
        # A bin's error is the mean of its samples', and the worst of them is somewhat larger.
        per_sample = 1 if rows is problem else 1.4 / np.sqrt(rows.counts)

        def expand(model: Model) -> Model:
            if len(rows.values) == 1:
                return model
            trust = model.problem.trust
            return model.moved_to(rows if trust is None else rows.trusting(trust))

        def largest(model: Model) -> float:
            trust = 1 if model.problem.trust is None else model.problem.trust
            return float((np.abs(expand(model).errors).max(axis=0) * per_sample / trust).max())

        floor = max((0.1 * tolerance) ** 2, 1e-29 * few.energy, 1e-200)
        search = Search(most, fill, tolerance, largest, problem.values.size, floor)
        first = start.moved_to(few) if start else solve(few, seed(few, most, rtol, engine), True, most > 0)
        model = search.run(first)
        return model, expand(model), search

    if len(problem.omega) <= LONG:
        return search_in(problem, None)
    model, whole, search = search_in(thinned(problem), None)
    best = np.inf
    for _ in range(_PASSES):
        errors = errors_on(problem, whole)
        rss = np.vdot(errors, errors).real
        if np.abs(errors).max() <= tolerance or rss > best - 20 * rss / errors.size:
            break
        best = rss
        problem.effort.renew()
        model, whole, search = search_in(binned(problem, whole, errors), model)
    return model, whole, search
