"""The one definition of a fit's error, and the one place where a status is given."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..barycentric import Barycentric, has_delay
from ..fit import Fit, Status
from ..numerics.errors import Errors, ErrorSum
from ..rational.cancellation import evaluate_exactly
from ..rational.delay import delay_factors
from ..rational.evaluation import evaluate_with_rounding
from ..rational.quotient import active_terms
from .quality import grade
from .samples import Samples

_CHUNK_VALUES = 1 << 16
# Evaluators that differ by less than this share of max|f| agree to rounding. Any more counts as error.
ROUNDING = 1e-12
# Rounding that is this small against a sample's own error cannot change a digit that anyone reads.
_IMMATERIAL = 1e-8

# Takes a quotient's values at some rows of the data, and those rows. Gives the errors there, and the factor
# by which a small change in each value changes its error.
Comparison = Callable[[np.ndarray, np.ndarray | slice], tuple[np.ndarray, np.ndarray | float]]


class Assessment(NamedTuple):
    """What a method found out about a fit besides its errors."""

    measures: Mapping[str, float]  # of the concerns, for `grade`
    validation_error: float

    def record(self, violated: bool = False) -> dict[str, Any]:
        """The fields of the `Fit`, which has `violated` a constraint or not."""
        return grade({**self.measures, "constraint": violated}) | {"validation_error": self.validation_error}


def residual(model: Barycentric, samples: Samples) -> np.ndarray:
    """The weighted f − r, shaped (M, K)."""
    # A pole on a sample makes the difference infinite or NaN, and no warning is wanted.
    with np.errstate(invalid="ignore", over="ignore"):
        difference = samples.f - model(samples.z).reshape(samples.f.shape)
        factors = samples.error_factors()
        return difference * factors if np.ndim(factors) else difference


def true_errors(model: Barycentric, z: np.ndarray, compare: Comparison, size: float) -> np.ndarray:
    """Errors at the points z, shaped (M, K), that hold whoever evaluates the model. Infinite rather than NaN.

    They are what ``model(z)`` shows, except where its sums cancel so far that rounding exceeds `ROUNDING`
    times `size`. A match there may be luck. So the error is found again in twice the precision, and the
    excess of rounding, which any evaluator in doubles will meet, is added in quadrature. A correction that
    changes neither the largest error nor, beyond rounding, the RMS is left out.
    """
    terms, allowed = active_terms(model), ROUNDING * size
    with np.errstate(all="ignore"):  # a pole on a sample
        values, rounding = evaluate_with_rounding(*terms, z)
        errors, factor = compare(values, slice(None))
        rounding *= factor
        if not rounding.max(initial=0) <= allowed:
            rows = np.flatnonzero(~(rounding <= np.maximum(allowed, _IMMATERIAL * errors)).all(axis=1))
            values, rounding = evaluate_exactly(*terms, z[rows])
            exact, factor = compare(values, rows)
            excess = np.where(np.isinf(values), 0, np.maximum(rounding * factor - allowed, 0))
            # Where the longer sums overflow, the point is all but a support point, and `errors` is right.
            corrected = errors.copy()
            corrected[rows] = np.fmax(errors[rows], np.hypot(exact, excess))
            before, after = ErrorSum.of(errors), ErrorSum.of(corrected)
            if not (after.largest == before.largest and after.rms <= before.rms + allowed / 2):
                errors = corrected
    errors[np.isnan(errors)] = np.inf
    return errors


def sample_errors(model: Barycentric, samples: Samples, size: float) -> np.ndarray:
    """The `true_errors` u |f − r| on some samples of data whose largest weighted modulus is `size`."""

    def compare(values: np.ndarray, rows: np.ndarray | slice) -> tuple[np.ndarray, np.ndarray | float]:
        if has_delay(model):
            values = values * delay_factors(samples.z[rows], np.ravel(model.delay))
        errors, factors = np.abs(samples.f[rows] - values), samples.error_factors(rows)
        return errors * factors if np.ndim(factors) else errors, factors

    return true_errors(model, samples.z, compare, size)


def measure(model: Barycentric, samples: Samples, size: float | None = None) -> Errors:
    """The errors of `model` over the samples. If they are only part of the data, give the whole's `size`."""
    whole = samples.size if size is None else size
    if size is None and isinstance(model, Fit) and 0 < model.relative_error < math.inf:
        whole = max(whole, model.max_error / model.relative_error)  # a stored fit may be rechecked in pieces
    rows = max(1, _CHUNK_VALUES // samples.f.shape[1])
    total = ErrorSum(samples.f.size)
    for start in range(0, len(samples), rows):
        total.add(sample_errors(model, samples.take(slice(start, start + rows)), whole))
    return total.errors(samples.size if size is None else size)


def conclude(
    model: Barycentric,
    measured: Errors,
    rtol: float,
    *,
    otherwise: Status,
    reason: str = "",
    violation: str = "",
    assessment: Assessment | None = None,
    **record: Any,
) -> Fit:
    """The `Fit` for a final model and its measured errors.

    It is ``stalled`` if `violation` names a broken constraint, ``converged`` if the error meets `rtol`,
    and else `otherwise`, for `reason`. The `assessment` gives its quality. `record` holds further fields of
    the `Fit`, which win over those found here.
    """
    if violation:
        status, reason = Status.STALLED, violation
    elif measured.relative_error <= rtol:
        status, reason = Status.CONVERGED, ""
    elif otherwise is Status.CONVERGED:
        status, reason = Status.STALLED, "Measured afresh, the error misses the tolerance."
    else:
        status = otherwise
    if assessment is not None:
        record = assessment.record(bool(violation)) | record
    if has_delay(model):
        record["delay"] = model.delay
    arrays = model.support_points, model.support_values, model.weights
    return Fit(*arrays, status=status, reason=reason, **measured._asdict() | record)
