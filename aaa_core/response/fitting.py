"""`fit_response`: check the call, search for a model, and report on its barycentric form."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..barycentric import Barycentric
from ..data.measure import conclude, measure
from ..data.quality import LIMITS, grade
from ..data.samples import Samples, checked_rtol
from ..fit import Fit, Status
from ..forms import Ports, is_network
from ..forms.dissipation import checked_parameter, delays_keep_passivity
from ..loop.plain import check_engine
from ..numerics.arguments import checked_count
from ..numerics.scaling import EPS
from ..rational.delay import checked_delay
from . import verdict
from .concerns import concerns, modal_concerns
from .delays import doubt_on_delay, search_with_delays
from .form import Form
from .objective import Objective, Request
from .problem import Spectrum, advanced, readings
from .search import Found, search
from .stored import barycentric_of
from .uncertainty import Evidence, for_every_pole, pole_statistics

if TYPE_CHECKING:  # the package loads SciPy, so it is imported on first use
    from .passive import Enforced

DEFAULT_RTOL = 1e-9
# Real poles approach a spread of time constants slowly: more digits would take a pole for nearly each sample.
_REAL_RTOL = 1e-5
USUAL_TERMS = 150


def fit_response(
    s: Any,
    h: ArrayLike | None = None,
    *,
    rtol: float | None = None,
    max_terms: int | None = None,
    sample_weights: ArrayLike | None = None,
    relative: bool = False,
    stable: bool = True,
    pin_dc: bool = False,
    degree: int | None = None,
    engine: str = "auto",
    bounded: bool = True,
    passive: str | None = None,
    modal: bool = False,
    poles: ArrayLike | str | None = None,
    at_infinity: str = "auto",
    delay: ArrayLike | str | None = None,
    entry_weights: ArrayLike | str | None = None,
) -> Fit:
    """Fit a real, stable rational model to a frequency response, finding its order and its noise.

    Parameters
    ----------
    s : (M,) array_like or skrf.Network
        The points iω, with ω in rad/s, in any order. Zero and negative frequencies may be among them.
        A frequency that is repeated counts as measured again. A `Network` stands for `s` and `h` together.
        Its S parameters are fitted without a term in s, and the result's `to_network` gives one back.
    h : (M, ...) array_like
        The response. Trailing axes are components, fitted with shared poles. Samples that are NaN,
        infinite or masked are skipped and counted.
    rtol : float, optional
        Stop when the largest error is within this share of max|h|, unless the noise is reached first.
        By default 1e-9, about 1e-6 for single-precision `h`, and 1e-5 for real poles.
    max_terms : int, optional
        The most terms, which is one more than the degree. By default 150, or what `degree` needs.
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
        "auto" compiles the inner steps where it can. Rounding can lead the engines to different poles.
    bounded : bool
        Keep the model near the data's trend where there are no samples, unless they plainly say otherwise.
        False seeks the least error at the samples alone.
    passive : {"S", "Z", "Y"}, optional
        Seek the least error among models that are passive as these parameters. The result's `passive`
        says whether that was certified. The data of an amplifier is refused.
    modal : bool
        Fit for the modes of a structure, not for the least error: one pair of poles for each mode, weak ones
        too. `quality` then judges the modes, and `degree` is only a cap.
    poles : array_like or "real", optional
        Poles in rad/s to keep, so that only the residues are fitted. One of a pair stands for both. With
        "real" they are sought on the negative real axis, as for an impedance spectrum: the result then has
        `time_constants`, and the concern ``drift`` if such a model cannot match the samples.
    at_infinity : {"auto", "finite", "zero"}
        "finite" forbids a term in s, and "zero" a constant too.
    delay : "auto", float or array_like, optional
        Fit exp(−sτ) times a rational function. τ is found for each component, or given in seconds for all,
        or in an array shaped like one sample.
    entry_weights : "auto" or array_like, optional
        Factors on each component's error, shaped like one sample. "auto" gives each one over its RMS, so that
        weak components are fitted as well as strong ones.

    Returns
    -------
    Fit
        A least-squares fit, whose support points are not samples. Its `quality` says whether to use it,
        and its `status` why the search ended. The errors cover all samples, those set aside as outliers too.

    Raises
    ------
    ValueError
        If the input is unusable.

    Examples
    --------
    >>> s = 1j * np.linspace(0, 20, 400)
    >>> noise = 1e-3 * np.random.default_rng(0).standard_normal((400, 2)) @ [1, 1j]
    >>> r = fit_response(s, 100 / (s**2 + s + 100) + noise)
    >>> r.quality, r.degree, r.modes()["damping_ratio"].round(3)
    ('good', 2, array([0.05]))
    """
    check_engine(engine)
    form = Form.of(poles, at_infinity, bool(stable), finds_delay=isinstance(delay, str))
    ports = None
    if is_network(s):
        if h is not None or (passive is not None and checked_parameter(passive) != "S"):
            raise ValueError(
                "a Network is fitted as its S parameters: "
                "for others, pass 2j * pi * network.f with network.z or network.y"
            )
        ports, s, h = Ports.of(s), 2j * np.pi * np.asarray(s.f), s.s
        form = form._replace(at_infinity="finite") if form.may_grow else form  # S parameters never grow
    if h is None:
        raise TypeError("fit_response needs the points s and the response h, or a scikit-rf Network")
    cap = highest_order(max_terms, degree, form.given_order)
    if modal and poles is not None:
        raise ValueError("modal finds the poles of the modes, so it cannot go with poles")
    samples = _prepared(readings(s, h, sample_weights, relative, entry_weights), pin_dc)
    rtol = checked_rtol(rtol, max(_REAL_RTOL if form.real else DEFAULT_RTOL, samples.default_rtol))
    seconds = _given_delay(delay, samples)
    if passive is not None:
        if modal or not stable:
            raise ValueError("passive cannot go with modal or stable=False")
        from .passive import check_data, made_passive

        passive = checked_parameter(passive)
        _check_passive_delay(seconds, samples.shape, passive)
        check_data(samples, passive, bool(pin_dc))
    fill = degree is not None and not modal
    request = Request(
        rtol, cap, fill, bool(bounded), bool(stable), bool(pin_dc), engine, fill, bool(modal), form=form
    )

    with np.errstate(all="ignore"):  # a trial that overflows has no finite score, and so is never taken
        searched = request._replace(rtol=min(rtol, _loosest_tolerance(samples, request)))
        if seconds is None:
            found = search_with_delays(samples, searched)
        else:
            found = search(Objective.of(Spectrum.of(samples, request.pinned, seconds.ravel()), searched))
        if searched.rtol < rtol:
            found = found._replace(objective=found.objective._replace(request=request))
        seconds = found.objective.spectrum.delay
        enforced = None if passive is None else made_passive(advanced(samples, seconds), found, passive)
        return report(samples, found, enforced, passive or "", ports)


def _loosest_tolerance(samples: Samples, request: Request) -> float:
    """A looser one decides only the status: it is met before the weak modes are, or the small impedances."""
    if request.form.real:
        sizes = np.abs(samples.f * samples.error_factors()).max(axis=1)
        return LIMITS["drift"][0] / 10 * sizes[sizes > 0].min(initial=np.inf) / (samples.size or 1.0)
    return DEFAULT_RTOL if request.modal else math.inf


def _given_delay(delay: ArrayLike | str | None, samples: Samples) -> np.ndarray | None:
    """The seconds for each component, or None if they are to be found."""
    if not isinstance(delay, str):
        seconds = checked_delay(0.0 if delay is None else delay, samples.shape)
        if float(seconds.max()) * float(np.abs(samples.z).max()) * EPS > 1:
            raise ValueError(
                f"delay must be in seconds: at {seconds.max():.3g} no digit of the phase is left"
            )
        return seconds
    if delay != "auto":
        raise ValueError(f'delay must be "auto" or a time in seconds, not {delay!r}')
    return None


def _check_passive_delay(seconds: np.ndarray | None, shape: tuple[int, ...], parameter: str) -> None:
    if seconds is None:
        certain = parameter == "S" and math.prod(shape) == 1
    else:
        certain = delays_keep_passivity(parameter, seconds)
    if not certain:
        raise ValueError(
            "passive cannot be certified with these delays: it needs S parameters with one port, with one "
            "given delay for all entries, or with given delays that are each a sum of two at the ports"
        )


def highest_order(max_terms: int | None, degree: int | None, given: int = 0) -> int:
    """The cap on the order, which must leave room for the poles that are `given`."""
    terms = None if max_terms is None else checked_count(max_terms, "max_terms")
    if degree is None:
        cap = terms - 1 if terms else max(USUAL_TERMS - 1, given + 1)
    else:
        degree = checked_count(degree, "degree", 0)
        if terms is not None and terms < degree:
            raise ValueError(
                f"max_terms={terms} leaves no room for degree={degree}: raise it, or leave it out"
            )
        cap = degree if terms is None else min(degree, terms - 1)
    if cap < given:
        raise ValueError(f"{given} poles are given, but max_terms and degree allow {cap}: leave those out")
    return cap


def report(
    samples: Samples,
    found: Found,
    enforced: "Enforced | None" = None,
    passive: str = "",
    ports: Ports | None = None,
) -> Fit:
    """The `Fit` of the model that was found, or of the one that was `enforced` from it."""
    objective, model = found.objective, found.model
    spectrum, request = objective.spectrum, objective.request
    s_unit, f_unit, u_unit = spectrum.units
    if enforced is None:
        stored = barycentric_of(found, samples.shape)
    else:
        terms = enforced.model.support_points, enforced.model.support_values, enforced.model.weights
        stored = Barycentric(*terms, delay=spectrum.delay.reshape(samples.shape))
    errors, evidence = measure(stored, samples), Evidence.of(objective, model)
    can_delay = not passive or (passive == "S" and samples.f.shape[1] == 1)
    ending, violation = verdict.ending(samples, evidence, errors, can_delay), ""
    if enforced is not None:
        if enforced.costly and ending.status is not Status.MAX_TERMS:
            ending = verdict.Ending(Status.STALLED, "No closer model that was found is passive.")
        ending = ending._replace(reason=f"{ending.reason} {enforced.reason}".strip())
        violation = "" if enforced.certified else enforced.reason
        if enforced.changed:  # its poles are judged as if the search had found them
            poles = stored.poles() * s_unit
            model = model.with_terms(poles[poles.imag >= 0], True, stored.degree > len(poles))
            evidence = Evidence.of(objective, objective.solve(model))
    violation = verdict.broken_constraint(objective, model, stored) or violation
    constrained = enforced is not None and enforced.changed
    is_noise, exact = ending.status is Status.NOISE_FLOOR, found.exact and not constrained
    statistics, poles = pole_statistics(evidence), evidence.model.poles
    if request.modal:
        measures, advice = modal_concerns(evidence, statistics, ending.status is Status.MAX_TERMS)
    else:
        measures, advice = concerns(samples, evidence, stored, errors, is_noise, exact, constrained)
    if doubt := doubt_on_delay(found):
        measures["undersampled"], advice = math.inf, f"{doubt} {advice}".strip()
    return conclude(
        stored,
        errors,
        request.rtol,
        otherwise=ending.status,
        reason=f"{advice} {ending.reason}".strip(),
        violation=violation,
        noise=ending.noise,
        n_skipped=samples.n_skipped,
        errors=[*(error / f_unit / u_unit for error in found.history), errors.max_error],
        validation_error=errors.rms_error * evidence.optimism,
        passive="" if violation else passive,
        band=(spectrum.omega[0] / s_unit, spectrum.omega[-1] / s_unit),
        median_frequency=spectrum.omega[len(spectrum.omega) // 2] / s_unit,
        model_error=evidence.model_error / f_unit,
        pole_statistics=for_every_pole(statistics, poles) / [s_unit, 1, 1],
        ports=ports,
        **grade(measures | {"constraint": bool(violation)}),
    )


def _prepared(samples: Samples, pin_dc: bool) -> Samples:
    off = np.abs(samples.z.real) > 1e-12 * np.abs(samples.z.imag)
    if off.any():
        raise ValueError(
            f"s must lie on the imaginary axis, but has {samples.z[off][0]:.6g}: "
            "pass 2j * pi * f for frequencies f in hertz, or 1j * omega for rad/s"
        )
    if pin_dc and samples.z.all():
        raise ValueError("pin_dc needs a usable sample at s = 0")
    return samples
