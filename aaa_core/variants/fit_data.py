"""The data of a variant, and what an error is on it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..barycentric import Barycentric
from ..data.measure import ROUNDING, measure, true_errors
from ..data.samples import Samples, default_rtol_for, prepare
from ..loop.greedy import Terms
from ..numerics.arguments import as_numbers
from ..numerics.errors import Errors, ErrorSum
from ..numerics.scaling import unit_for, unit_of
from ..rational.evaluation import evaluate, evaluate_with_rounding
from ..rational.quotient import active_terms

# This many times the median stands for infinity: on the sphere the two are closer than rounding.
INFINITY = 2.0**80
# A slope acts much like a second sample, this share of the way to the next one.
SLOPE_STEP = 0.2


@dataclass(frozen=True)
class FitData:
    """Samples, perhaps with slopes, or perhaps to be compared on the Riemann sphere.

    A condition is a value or a slope. Arrays over conditions have the M values first and then the M slopes.
    """

    samples: Samples
    slopes: np.ndarray | None = None  # (M, K): `steps` times f′, NaN where it is not known
    steps: np.ndarray | None = None  # (M,): the distance to the nearest other sample
    median: float | None = None  # of |f|, for chordal data: the equator of the sphere

    def __len__(self) -> int:
        return len(self.samples)

    @property
    def dtype(self) -> np.dtype:
        return np.result_type(self.samples.z, self.targets)

    @cached_property
    def known(self) -> np.ndarray:
        """Which conditions there are."""
        values = np.ones(self.samples.f.shape, bool)
        return values if self.slopes is None else np.vstack([values, np.isfinite(self.slopes)])

    @cached_property
    def targets(self) -> np.ndarray:
        """What the conditions ask for, and zero where there is none."""
        f = self.samples.f
        return f if self.slopes is None else np.where(self.known, np.vstack([f, self.slopes]), 0)

    @cached_property
    def row_weights(self) -> np.ndarray:
        """The factor on each condition's least-squares row."""
        return self._weights(self.samples.row_weights)

    @cached_property
    def error_weights(self) -> np.ndarray:
        return self._weights(self.samples.error_weights)

    @cached_property
    def size(self) -> float:
        """What relative errors refer to."""
        if self.median is None:
            return float(np.abs(self.targets * self.error_weights).max())
        u = self.samples.error_weights
        return self.median * (1.0 if u is None else float(u.max()))

    def shrink(self, values: np.ndarray) -> np.ndarray:
        """The factor that brings values above the median down to it; 1 unless the data is chordal."""
        if self.median is None:
            return np.ones(values.shape)
        return self.median / np.maximum(self.median, np.abs(values))

    def predicted(self, terms: Terms) -> np.ndarray:
        """The counterpart of `targets` for a model."""
        active = terms.w != 0
        arrays = terms.z[active], terms.f.reshape(len(active), -1)[active], terms.w[active], self.samples.z
        values = evaluate(*arrays)
        if self.steps is not None:
            return np.vstack([values, self.steps[:, None] * evaluate(*arrays, 1)])
        return values if self.median is None else _bounded(values, self.median)

    def errors(self, terms: Terms) -> np.ndarray:
        """The weighted error in each condition: infinite rather than NaN, and zero where there is none."""
        with np.errstate(all="ignore"):  # a pole on a sample
            predicted = self.predicted(terms)
            errors = np.abs(self.targets - predicted) * self.error_weights
            if self.median is not None:
                errors *= self.shrink(predicted)
        errors[np.isnan(errors)] = np.inf
        errors[~self.known] = 0
        return errors

    def measure(self, model: Barycentric) -> Errors:
        """The errors to report."""
        if self.slopes is None and self.median is None:
            return measure(model, self.samples)
        errors = true_errors(model, self.samples.z, self._compare_values, self.size)
        if self.steps is not None:
            errors = np.vstack([errors, self._slope_errors(model, self.steps)])
        return ErrorSum.of(errors[self.known]).errors(self.size)

    def _compare_values(self, values: np.ndarray, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray]:
        values = values if self.median is None else _bounded(values, self.median)
        shrink, u = self.shrink(values), self.samples.error_weights
        errors = np.abs(self.samples.f[rows] - values) * self.error_weights[: len(self)][rows] * shrink
        return errors, shrink**2 * (1.0 if u is None else u[rows, None])

    def _slope_errors(self, model: Barycentric, steps: np.ndarray) -> np.ndarray:
        """The errors in the slopes, with the rounding that a difference quotient of the model shows."""
        terms = Terms(*active_terms(model))
        rounding = evaluate_with_rounding(*terms, self.samples.z + SLOPE_STEP * steps)[1] / SLOPE_STEP
        with np.errstate(all="ignore"):  # a pole on one of those points
            excess = np.fmax(rounding * self.error_weights[len(self) :] - ROUNDING * self.size, 0)
        return self.errors(terms)[len(self) :] + excess

    def as_weighted(self) -> Samples:
        """The values alone. To first order a chordal error is a weighted one, and so it is given here."""
        if self.median is None:
            return self.samples
        weights = self.error_weights * self.shrink(self.samples.f)
        return replace(self.samples, row_weights=self.row_weights[:, 0], error_weights=weights[:, 0])

    def take(self, rows: np.ndarray) -> "FitData":
        slopes, steps = (None if a is None else a[rows] for a in (self.slopes, self.steps))
        return FitData(self.samples.take(rows), slopes, steps, self.median)

    def _weights(self, u: np.ndarray | None) -> np.ndarray:
        weights = self.known * self.shrink(self.targets)
        return weights if u is None else weights * np.resize(u, len(weights))[:, None]


class Units(NamedTuple):
    """Powers of two that bring the points, values and sample weights of a problem near 1."""

    z: float
    f: float
    u: float

    @classmethod
    def of(cls, problem: FitData) -> "Units":
        u = problem.samples.row_weights
        f = unit_of(problem.targets) if problem.median is None else unit_for(problem.median)
        return cls(unit_of(problem.samples.z), f, 1.0 if u is None else unit_of(u))

    def apply(self, problem: FitData) -> FitData:
        """The scaled problem. Real numbers that were stored as complex ones become real."""

        def times(array: Any, unit: float) -> Any:
            if array is None:
                return None
            return (array if np.any(array.imag) else array.real) * unit

        s = problem.samples
        weights = times(s.row_weights, self.u), times(s.error_weights, self.u)
        samples = Samples(times(s.z, self.z), times(s.f, self.f), *weights, s.shape)
        return FitData(
            samples,
            times(problem.slopes, self.f),
            times(problem.steps, self.z),
            times(problem.median, self.f),
        )

    def model(self, terms: Terms, problem: FitData) -> Barycentric:
        """An iterate on the scaled problem as a model of `problem`."""
        z, f, w = (np.asarray(a, problem.dtype) for a in (terms.z / self.z, terms.f / self.f, terms.w))
        return Terms(z, f.reshape(len(w), *problem.samples.shape), w).model()

    def error(self, error: Any, problem: FitData) -> Any:
        """An error on the scaled problem as one on `problem`."""
        return error / self.f / (1.0 if problem.samples.error_weights is None else self.u)


def pose(
    z: ArrayLike,
    f: ArrayLike,
    sample_weights: ArrayLike | None = None,
    weight_rows_only: bool = False,
    derivatives: ArrayLike | None = None,
    chordal: bool = False,
) -> FitData:
    """Check the input and turn it into a `FitData`."""
    samples = prepare(z, f, sample_weights, weight_rows_only=weight_rows_only)
    if chordal:
        median = _median(samples.f)
        values = _bounded(as_numbers(f, "f"), median)
        with_poles = prepare(z, values, sample_weights, weight_rows_only=weight_rows_only)
        return FitData(replace(with_poles, default_rtol=samples.default_rtol), median=median)
    return FitData(samples) if derivatives is None else _with_slopes(samples, z, derivatives)


def remeasure(model: Barycentric, z: ArrayLike, f: ArrayLike, **options: Any) -> Errors:
    """The errors of a model that was fitted with these options."""
    names = ("sample_weights", "weight_rows_only", "derivatives", "chordal")
    return pose(z, f, **{name: options[name] for name in names if name in options}).measure(model)


def nearest(z: np.ndarray, x: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """For each x, the distances and indices of the `count` nearest z."""
    from scipy.spatial import KDTree

    unit = unit_of(z)
    z, x = (np.column_stack([points.real, points.imag]) * unit for points in (z, x))
    distances, indices = KDTree(z).query(x, range(1, count + 1))
    return distances / unit, indices


def _median(f: np.ndarray) -> float:
    """Of the moduli that are not zero, on a logarithmic scale: that of 1/f is then its reciprocal."""
    moduli = np.sort(np.abs(f[f != 0]))
    if not len(moduli):
        return 1.0
    median = math.sqrt(moduli[(len(moduli) - 1) // 2]) * math.sqrt(moduli[len(moduli) // 2])
    if not math.isfinite(4 * median * INFINITY):
        raise ValueError("the median of |f| is too near overflow for chordal: scale the data down")
    return median


def _bounded(values: np.ndarray, median: float) -> np.ndarray:
    bound = median * INFINITY
    return np.where(np.abs(values) > bound, np.copysign(bound, values.real), values)


def _with_slopes(samples: Samples, z: ArrayLike, derivatives: ArrayLike) -> FitData:
    given = np.shape(z) + samples.shape
    slopes = as_numbers(derivatives, "derivatives")
    if slopes.shape != given:
        raise ValueError(f"derivatives must have the shape of f, {given}, not {slopes.shape}")
    if len(samples) < 2:
        raise ValueError("derivatives need at least two usable samples, whose distance sets their weight")
    slopes = slopes.reshape(given[0], -1)
    if samples.kept is not None:
        _check_repeats(z, slopes)
        slopes = slopes[samples.kept]
    steps = nearest(samples.z, samples.z, 2)[0][:, 1]
    slopes = np.where(np.isfinite(slopes), slopes, np.nan) * steps[:, None]
    precision = default_rtol_for(np.asanyarray(derivatives).dtype)
    return FitData(replace(samples, default_rtol=max(samples.default_rtol, precision)), slopes, steps)


def _check_repeats(z: ArrayLike, slopes: np.ndarray) -> None:
    if (np.isfinite(as_numbers(z, "z")) & np.isfinite(slopes).all(axis=1)).any():
        try:
            prepare(z, slopes)
        except ValueError as error:
            raise ValueError(f"derivatives: {error}") from None
