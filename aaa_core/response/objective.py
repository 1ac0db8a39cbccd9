"""The one cost by which models are compared, for given samples, options and noise."""

import math
from typing import NamedTuple

import numpy as np

from ..modal.terms import Terms
from ..numerics.scaling import EPS
from . import trend
from .form import Form
from .noise import FEWEST_FOR_TREND, OUTLIER, WHITE, Noise, estimate, even, power_of
from .problem import MOST_COMPONENTS, Spectrum, as_complex, as_rows, mixing_for
from .steps import Model, Prior, Problem, Steps, steps_for
from .steps.admission import LEAST_DAMPING, is_capacitor
from .steps.model import TINY

# The prior's strength where the residual is pure misfit, which holds few independent facts. Doubling a model
# that is already too far from the trend must then lower the RMS error by a factor of 64.
_STRENGTH = 3.0
# Its strength where the residual is white noise, in noise variances. The data then decides.
_LEAST_STRENGTH = 10.0
# With `bounded=False` the allowances are this many times wider, which only keeps terms from cancelling.
_LOOSE = 1e6
# A residual is smooth if its smooth share could pay for this many poles. The search then tries harder.
_MANY_POLES = 12
# With `degree`, a pole has only this share of its price.
_FILL_PRICE = 1e-3
# The search keeps this share of the tolerance in hand, for what the stored form and the mixing lose.
_MARGIN = 0.1
# In a modal fit, a pole is minor if it changes the response under its peak by less than this share, and also
# by less than this many times the systematic error. Real structures depart from any linear model by so much.
_MINOR_SHARE, _MINOR_ERRORS = 0.35, 4.0


class Request(NamedTuple):
    """The checked options of `fit_response`."""

    rtol: float
    cap: int  # the highest order
    fill: bool  # whether to use that order even on noise
    bounded: bool
    stable: bool
    pinned: bool
    engine: str
    alike: bool  # whether every sample counts alike, whatever the residual shows
    modal: bool = False  # whether the fit is for the modes
    caution: float = 1.0  # a factor on a pole's price, for noise that poles match better than white noise
    form: Form = Form()


def chance_gain(components: float, places: int) -> float:
    """What a complex term can gain on pure noise at the best of so many places, in the noise's variances.

    It is Laurent and Massart's bound on a χ² (2000). For one component it is close to Schwarz's criterion.
    """
    level = math.log(places) + 1
    return components + math.sqrt(2 * components * level) + level


class Objective(NamedTuple):
    """A model costs the logarithm of its whitened squared error, the prior's penalty, and a price a pole.

    An objective never changes. Scores compare only between models that were solved under the same one.
    """

    spectrum: Spectrum
    request: Request
    steps: Steps
    mixing: np.ndarray  # from the caller's components to the combinations that the search works on
    values: np.ndarray  # (K, M) those combinations
    prior: Prior  # as the data alone gives it
    grows: bool  # whether a model may have a term in s
    most: int  # the highest order that the request and the number of samples allow
    noise: Noise
    problem: Problem  # the values and the prior under that noise

    @classmethod
    def of(cls, spectrum: Spectrum, request: Request) -> "Objective":
        """The objective before anything is known of the noise."""
        negligible = _MARGIN * request.rtol * spectrum.peak
        mixing = mixing_for(spectrum, negligible)
        values, k = mixing @ spectrum.values, len(mixing)
        prior = trend.prior_of(spectrum, values, mixing @ spectrum.offset)
        form = request.form
        given = np.empty(0) if form.given is None else form.given * spectrum.units[0]
        if form.real or is_capacitor(given, spectrum.lowest).any():
            # A series capacitor shows in the phase long before the modulus rises.
            prior = prior._replace(growth=max(prior.growth, 1.0))
        if not request.bounded:
            prior = prior._replace(allowance=np.full(len(prior.knots), _LOOSE * prior.allowance[-1]))
        floor = max(
            max(_MARGIN * negligible, 4 * EPS * spectrum.rms) ** 2 * spectrum.values.size, math.sqrt(TINY)
        )
        samples = spectrum.omega, as_rows(values), spectrum.weights, WHITE
        rules = request.stable, request.pinned, form.vanishes, form.real, form.given is not None
        problem = Problem(*samples, prior, 0.0, floor, spectrum.lowest, *rules)
        # Poles, residues and a constant must leave at least one datum over.
        most = max(0, min(request.cap, (k * (spectrum.equations - 1) - 1) // (k + 1)))
        grows = form.may_grow and (form.real or trend.grows(spectrum))  # likewise a series inductor
        steps = steps_for(request.engine)
        return cls(spectrum, request, steps, mixing, values, prior, grows, most, Noise(), problem)

    def under(self, found: Noise) -> "Objective":
        """The same samples with this noise."""
        omega, weights = self.spectrum.omega, self.spectrum.weights * (found.level * found.trust)
        # A modal fit leaves misfit on purpose. A strong prior would flatten its peaks between the samples.
        misfit = 0.0 if self.request.modal else found.misfit
        strength = _STRENGTH * misfit + _LEAST_STRENGTH / (2 * len(omega) * found.components)
        # The trend is drawn through the samples, so it has their noise. Nor can a model follow it while it
        # misses those nearby by much of their size.
        blur = np.maximum(found.rough, found.power / (self.spectrum.peak + TINY))
        blur = OUTLIER * blur / (weights + TINY)
        scatter = np.interp(self.prior.knots, omega, np.maximum(blur, np.roll(blur, -1)))
        allowance = np.minimum(self.prior.allowance + scatter, self.prior.allowance[-1])
        prior = self.prior._replace(allowance=allowance)
        problem = self.problem._replace(weights=weights, taps=found.taps, prior=prior, strength=strength)
        return self._replace(noise=found, problem=problem)

    def without_prior(self, rtol: float) -> "Objective":
        """Plain least squares, down to rounding, with another tolerance."""
        problem = self.under(Noise()).problem._replace(strength=0.0, floor=math.sqrt(TINY))
        request = self.request._replace(rtol=rtol, fill=False)
        return self._replace(request=request, noise=Noise(), problem=problem)

    def first_noise(self) -> Noise:
        """What to expect before there is a model."""
        spectrum = self.spectrum
        envelope = self._envelope()
        level = 1.0 if envelope is None else np.sqrt(envelope.min() / envelope)
        return even(self.values * (spectrum.weights * level))._replace(level=level)

    def noise_of(self, model: Model) -> Noise:
        """The noise that a model's residual shows."""
        errors = self.errors(model)
        if self.request.alike:
            return even(errors)

        def variances() -> np.ndarray:
            leverage = np.minimum(self.leverages(model), 1)
            return np.maximum((1 - leverage) * (1 - leverage + leverage / (self.noise.trust**2 + TINY)), 1)

        signal = power_of(self.values * self.spectrum.weights - errors)
        return estimate(errors, signal, variances, self._envelope())

    def _envelope(self) -> np.ndarray | None:
        """What misfit should follow, if the model cannot match everything. Real poles make no sharp dips."""
        spectrum = self.spectrum
        if self.problem.real:
            power = power_of(spectrum.unpinned * spectrum.weights)
            return np.where(power > 0, power, power.max() or 1.0)
        return spectrum.envelope if self.request.modal else None

    def minor_error(self, model: Model, strict: bool = False) -> np.ndarray:
        """For each sample, the whitened squared error that is not worth a pole of a modal fit."""
        share = (_MINOR_SHARE * self.noise.level) ** 2 * self.spectrum.envelope
        errors = np.inf if strict else _MINOR_ERRORS**2 * self.noise.misfit * model.rss / len(share)
        return np.minimum(share, errors) * self.noise.trust**2

    def solve(self, like: Model, with_derivatives: bool = True, problem: Problem | None = None) -> Model:
        """The best model with the poles and the polynomial part of `like`, for this or another `problem`."""
        terms = like.poles, like.constant, like.slope
        with_derivatives = with_derivatives and not self.problem.given
        return self.steps.solve(problem or self.problem, *terms, like.ridge, with_derivatives, like.by_qr)

    def prune(
        self, model: Model, price: float = -1.0, most: int | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """`steps.prune`, which by default drops nothing.

        A real pole above the band could stand in for the series resistor or inductor, so those then stay.
        """
        most, keeps_constant = model.order if most is None else most, self.problem.real
        keeps_slope = (
            keeps_constant and model.order <= most and (np.abs(model.poles) > self.problem.omega[-1]).any()
        )
        return self.steps.prune(model, price, most, int(keeps_constant) + int(keeps_slope))

    def price(self, model: Model) -> float:
        """What one pole must take off the score."""
        price = self.request.caution * self.chance_gain() * self.noise.surplus / self.freedom(model)
        return price * _FILL_PRICE if self.request.fill else price

    def pair_price(self, model: Model) -> float:
        """What a pair of poles must take off the whitened squared error."""
        return 2 * self.price(model) * model.rss

    def is_smooth(self, model: Model) -> bool:
        """Whether the residual may hold many more poles: it is smooth, or cannot be judged as noise."""
        if self.request.alike or not model.order or len(self.problem.omega) < FEWEST_FOR_TREND:
            return True
        return 1 - self.noise.misfit < math.exp(-_MANY_POLES * self.price(model))

    def chance_gain(self) -> float:
        """Half of what the best-placed pair of poles can gain on this noise, in its variances."""
        return chance_gain(self.noise.components, len(self.problem.omega))

    def freedom(self, model: Model) -> float:
        """Independent data less unknowns. Components with common errors still help to fix the poles."""
        k = self.noise.components
        left = k * (2 * len(self.problem.omega) - model.coefficients.shape[1])
        return max(left - self.fitted_poles(model), left * (1 - k / len(self.values)) / 2, 1.0)

    def fitted_poles(self, model: Model) -> int:
        """How many of the unknowns are poles."""
        return 0 if self.problem.given else model.order

    def gain(self, model: Model, other: Model) -> float:
        """How much less `model` costs than `other`."""
        extra = self._size(model) - self._size(other)
        return other.score - model.score - extra * (self.price(model) + self.price(other)) / 2

    def _size(self, model: Model) -> float:
        """In poles, of two unknowns each. A constant has one, and so has a series capacitor."""
        capacitor = self.problem.real and is_capacitor(model.poles, self.spectrum.lowest).any()
        return model.order + (model.constant - int(capacitor)) / 2

    @property
    def given_poles(self) -> np.ndarray:
        """The caller's poles in the search's units, with those on the axis moved just off it."""
        poles = np.asarray(self.request.form.given) * self.spectrum.units[0]
        least = LEAST_DAMPING * np.maximum(np.abs(poles), self.spectrum.lowest)
        unstable = (poles.real > least) & (not self.request.stable)
        return np.where(unstable, poles, np.minimum(poles.real, -least) + 1j * poles.imag)

    @property
    def tolerance(self) -> float:
        return (1 - _MARGIN) * self.request.rtol * self.spectrum.peak

    def meets(self, model: Model) -> bool:
        """Whether the largest error is within the tolerance."""
        problem = self.problem
        possible = (
            2 * self.tolerance * problem.taps[-1, 0]
        ) ** 2 * self.spectrum.values.size + 2 * problem.floor
        return model.rss <= possible and self.largest(model) <= self.tolerance

    def at(self, omega: np.ndarray, model: Model) -> np.ndarray:
        """The model at some frequencies, (K, len(omega)), less the pinned value."""
        return as_complex(self.steps.evaluate(self.problem._replace(omega=omega), model))

    def errors(self, model: Model) -> np.ndarray:
        """The residual under the caller's weights, (K, M)."""
        return (
            as_complex(self.problem.values - self.steps.evaluate(self.problem, model)) * self.spectrum.weights
        )

    def terms(self, model: Model, errors: np.ndarray | None = None) -> Terms:
        """The model beside the samples, for telling its modes from its other poles."""
        errors = (self.errors(model) if errors is None else errors) / self.spectrum.weights
        weights, trust = self.spectrum.weights * self.noise.level, np.ones(errors.shape[1]) * self.noise.trust
        samples = self.problem.omega, weights, trust, self.values, errors
        return Terms(*samples, model.poles, model.residues, self.mixing, lambda at: self.at(at.copy(), model))

    def largest(self, model: Model) -> float:
        """The largest error in any of the caller's components."""
        errors = self.errors(model)
        return float(np.abs(errors if self.mixing.size == 1 else self.mixing.T @ errors).max())

    def unmatched(self, model: Model, functions: np.ndarray) -> np.ndarray:
        """The triangle of what no small change of the model can match of (n, M) functions, once whitened."""
        n = len(functions)
        prior = self.prior._replace(trend=np.zeros((n, 2 * len(self.prior.knots))))
        problem = self.problem._replace(values=as_rows(functions), prior=prior, strength=0.0, vanishes=False)
        return self.solve(model._replace(ridge=0.0), problem=problem).triangle[-n:, -n:]

    def leverages(self, model: Model) -> np.ndarray:
        """How much each sample's fit depends on that sample."""
        real, imaginary = self.steps.leverages(self.problem, model).reshape(2, -1)
        return (real + imaginary) / 2

    def all_coefficients(self, model: Model) -> np.ndarray:
        """The coefficients of the caller's components."""
        values = self.spectrum.values
        if len(self.mixing) < MOST_COMPONENTS or len(self.mixing) == len(values):
            return self.mixing.T @ model.coefficients
        parts = []
        for k in range(0, len(values), MOST_COMPONENTS):
            group, offset = values[k : k + MOST_COMPONENTS], self.spectrum.offset[k : k + MOST_COMPONENTS]
            prior = self.problem.prior._replace(trend=trend.prior_of(self.spectrum, group, offset).trend)
            problem = self.problem._replace(values=as_rows(group), prior=prior)
            parts.append(self.solve(model, False, problem).coefficients)
        return np.concatenate(parts)
