"""The one definition of a fit's error, and the one place where a status is given."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..barycentric import Barycentric
from ..fit import Fit, Status
from ..numerics.errors import Errors, ErrorSum
from .quality import grade
from .samples import Samples

_CHUNK_VALUES = 1 << 16
# The loop's sweep and the evaluator round differently. A sweep of the final model over all samples stands
# as its measurement only if it meets the tolerance by more than this share of max|f|.
SWEEP_ROUNDING = 1e-12


class Assessment(NamedTuple):
    """What a method found out about a fit besides its errors."""

    measures: Mapping[str, float]  # of the concerns, for `grade`
    validation_error: float


def residual(model: Barycentric, samples: Samples) -> np.ndarray:
    """The weighted f − r, shaped (M, K)."""
    # A pole on a sample makes the difference infinite or NaN, which `measure` reports as infinite.
    with np.errstate(invalid="ignore", over="ignore"):
        difference = samples.f - model(samples.z).reshape(samples.f.shape)
        return difference if samples.error_weights is None else difference * samples.error_weights[:, None]


def measure(model: Barycentric, samples: Samples) -> Errors:
    """The errors of `model` over all samples, a chunk at a time."""
    rows = max(1, _CHUNK_VALUES // samples.f.shape[1])
    total = ErrorSum(samples.f.size)
    for start in range(0, len(samples), rows):
        total.add(np.abs(residual(model, samples.take(slice(start, start + rows)))))
    return total.errors(samples.size)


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
        graded = grade({**assessment.measures, "constraint": bool(violation)})
        record = graded | {"validation_error": assessment.validation_error} | record
    arrays = model.support_points, model.support_values, model.weights
    return Fit(*arrays, status=status, reason=reason, **measured._asdict() | record)
