"""The one score by which models are compared, under the noise as it is now estimated."""

import math
from typing import NamedTuple

import numpy as np

from . import noise
from .constants import (
    FILL_PRICE,
    LEAST_GAIN,
    LEAST_PRICE,
    LEAST_STRENGTH,
    MOST_COMPONENTS,
    MOSTLY_MISFIT,
    STRENGTH,
    USUAL_TERMS,
)
from .problem import Spectrum, as_complex, as_rows, mixing_for, pose
from .steps import Model, Problem, steps_for


class Request(NamedTuple):
    """The checked options of `fit_response`."""

    rtol: float
    cap: int  # the highest order
    fill: bool  # whether to use that order even on noise
    bounded: bool
    stable: bool
    pinned: bool
    engine: str


class Objective:
    """A model's cost: the logarithm of its whitened squared error, the prior's charge, and a price a pole.

    Attributes
    ----------
    values : (K, M) complex ndarray
        The combinations of the components that the search works on, made by `mixing`.
    problem : Problem
        Those values under the present `noise`.
    most : int
        The highest order that the request and the number of samples allow.
    even : bool
        Whether every sample counts alike, whatever the residual shows.
    capped : bool
        Whether a higher order than that was last found to be better.
    """

    def __init__(self, spectrum: Spectrum, request: Request) -> None:
        self.spectrum, self.request, self.steps = spectrum, request, steps_for(request.engine)
        self.tolerance = request.rtol * spectrum.peak
        self.mixing = mixing_for(spectrum, 0.1 * self.tolerance)
        self.values, k = self.mixing @ spectrum.values, len(self.mixing)
        self._white = self.problem = pose(
            spectrum, self.values, self.tolerance, request.bounded, request.stable, request.pinned
        )
        # Poles, residues and a constant must leave at least one datum over.
        self.most = max(0, min(request.cap, (k * (spectrum.equations - 1) - 1) // (k + 1)))
        self.capped, self.even = False, request.fill
        self.noise = noise.Noise()
        self._fitted: tuple[Model | None, np.ndarray] = None, self.values

    def solve(self, like: Model, poles: np.ndarray | None = None, with_slopes: bool = True) -> Model:
        """The model with these poles, or else its own, and the polynomial part of `like`."""
        poles = like.poles if poles is None else poles
        return self.steps.solve(
            self.problem, poles, like.constant, like.slope, like.ridge, with_slopes, like.careful
        )

    def rescored(self, model: Model, before: Problem) -> Model:
        """A model that was solved for the problem `before`, under the present noise."""
        now = self.problem
        charge = model.charge * now.strength / before.strength if before.strength else math.inf
        same = now.taps is before.taps and np.array_equal(now.weights, before.weights)
        if same and abs(charge - model.charge) < self.price(model) / 4:
            return model._replace(score=math.log(model.rss) + charge)
        return self.solve(model)

    def descend(self, model: Model, steps: int, care: float = 1.0) -> Model:
        """Move the poles downhill. With more `care`, smaller gains are pursued."""
        return self.steps.descend(
            self.problem, model, min(max(self.price(model) / 2, LEAST_GAIN) / care, 0.05), steps
        )

    def price(self, model: Model) -> float:
        """What one pole must take off the score."""
        price = self.chance_gain() * self.noise.surplus / self.freedom(model)
        return price * FILL_PRICE if self.request.fill else price

    def chance_gain(self) -> float:
        """Half of what the best-placed pair of poles can gain on pure noise, in noise variances.

        It is the bound on a χ² of Laurent and Massart (2000), taken over all places for the pair. For one
        component it is close to Schwarz's criterion.
        """
        k, places = self.noise.components, math.log(len(self.problem.omega)) + 1
        return k + math.sqrt(2 * k * places) + places

    def freedom(self, model: Model) -> float:
        """Independent data less unknowns."""
        per_component = 2 * len(self.problem.omega) - model.coefficients.shape[1]
        return max(self.noise.components * per_component - model.order, 1.0)

    def advantage(self, model: Model, other: Model) -> float:
        """How much less `model` costs than `other`. A constant is priced as half a pole."""
        extra = model.order - other.order + (model.constant - other.constant) / 2
        return other.score - model.score - extra * (self.price(model) + self.price(other)) / 2

    def is_at_cap(self, model: Model) -> bool:
        """Whether the limit on the order, and not the noise, keeps the model from growing."""
        return self.capped or (model.order >= self.most - 1 and self.noise.misfit > MOSTLY_MISFIT)

    def fitted(self, model: Model) -> np.ndarray:
        """The model at the samples, (K, M)."""
        if self._fitted[0] is not model:
            self._fitted = model, as_complex(self.steps.evaluate(self.problem, model))
        return self._fitted[1]

    def errors(self, model: Model) -> np.ndarray:
        """The residual under the caller's weights, (K, M)."""
        return (self.values - self.fitted(model)) * self.spectrum.weights

    def largest(self, model: Model) -> float:
        """The largest error in any of the caller's components."""
        errors = self.errors(model)
        return float(np.abs(errors if self.mixing.size == 1 else self.mixing.T @ errors).max())

    def meets(self, model: Model) -> bool:
        """Whether the tolerance holds, with a margin for the rounding of the stored form."""
        problem = self.problem
        if (
            not model.rss
            <= (2 * self.tolerance * problem.taps[-1, 0]) ** 2 * self.spectrum.values.size + 2 * problem.floor
        ):
            return False
        return self.largest(model) <= 0.9 * self.tolerance

    def assume(self, found: noise.Noise) -> None:
        """Take this noise from now on. Scores from before no longer compare."""
        self.noise = found
        strength = STRENGTH * found.misfit + LEAST_STRENGTH / (2 * len(self.problem.omega) * found.components)
        weights = self.spectrum.weights * (found.level * found.trust)
        self.problem = self._white._replace(weights=weights, taps=found.taps, strength=strength)

    def noise_of(self, model: Model) -> noise.Noise:
        """The noise that a model's residual shows."""
        if self.even:
            return noise.plain(self.errors(model))

        def doubt() -> np.ndarray:
            leverage = np.minimum(self.leverages(model), 1)
            kept = np.maximum(np.square(self.noise.trust), 1e-300)
            return np.maximum((1 - leverage) * (1 - leverage + leverage / kept), 1)

        signal = noise.power_of(self.fitted(model) * self.spectrum.weights)
        return noise.estimate(
            self.errors(model), signal, doubt, max(USUAL_TERMS / (self.request.cap + 1), LEAST_PRICE)
        )

    def leverages(self, model: Model) -> np.ndarray:
        """How much each sample's fit depends on that sample."""
        real, imaginary = self.steps.leverages(self.problem, model).reshape(2, -1)
        return (real + imaginary) / 2

    def all_coefficients(self, model: Model) -> np.ndarray:
        """The coefficients of the caller's components."""
        values = self.spectrum.values
        if len(self.mixing) < MOST_COMPONENTS or len(self.mixing) == len(values):
            return self.mixing.T @ model.coefficients
        groups = (as_rows(values[k : k + MOST_COMPONENTS]) for k in range(0, len(values), MOST_COMPONENTS))
        rest = model.poles, model.constant, model.slope, model.ridge, False, model.careful
        return np.concatenate(
            [self.steps.solve(self.problem._replace(values=rows), *rest).coefficients for rows in groups]
        )
