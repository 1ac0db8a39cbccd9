"""The one definition of a fit's error, and the one place where a status is given."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .barycentric import Barycentric
from .fit import Fit, Status
from .samples import Samples, prepare
from .scaling import unit_for

_CHUNK_VALUES = 1 << 16
# The loop's sweep and the evaluator round differently. A sweep of the final model over all samples stands
# as its measurement only if it meets the tolerance by more than this share of max|f|.
SWEEP_ROUNDING = 1e-12


class Errors(NamedTuple):
    max_error: float
    relative_error: float
    rms_error: float


def residual(model: Barycentric, samples: Samples) -> np.ndarray:
    """The weighted f − r, shaped (M, K)."""
    # A pole on a sample makes the difference infinite or NaN, which `measure` reports as infinite.
    with np.errstate(invalid="ignore", over="ignore"):
        difference = samples.f - model(samples.z).reshape(samples.f.shape)
        return difference if samples.error_weights is None else difference * samples.error_weights[:, None]


def measure(model: Barycentric, samples: Samples) -> Errors:
    """The errors of `model` over all samples, a chunk at a time."""
    rows = max(1, _CHUNK_VALUES // samples.f.shape[1])
    largest = norm = 0.0
    for start in range(0, len(samples), rows):
        moduli = np.abs(residual(model, samples.take(slice(start, start + rows))))
        peak = float(moduli.max())
        if not math.isfinite(peak):
            return Errors(math.inf, math.inf, math.inf)
        unit = unit_for(peak)
        largest = max(largest, peak)
        norm = math.hypot(norm, float(np.linalg.norm(moduli * unit)) / math.sqrt(samples.f.size) / unit)
    return Errors(largest, relative_to(largest, samples.size), norm)


def relative_to(error: float, size: float) -> float:
    """`error` over `size`, where an exact fit of all-zero data has error 0."""
    return error / size if size else (math.inf if error else 0.0)


def conclude(
    model: Barycentric,
    measured: Errors,
    rtol: float,
    *,
    otherwise: Status,
    reason: str = "",
    violation: str = "",
    **record: Any,
) -> Fit:
    """The `Fit` for a final model and its measured errors.

    It is ``stalled`` if `violation` names a broken constraint, ``converged`` if the error meets `rtol`,
    and else `otherwise`, for `reason`. `record` holds further fields of the `Fit`.
    """
    if violation:
        status, reason = Status.STALLED, violation
    elif measured.relative_error <= rtol:
        status, reason = Status.CONVERGED, ""
    elif otherwise is Status.CONVERGED:
        status, reason = Status.STALLED, "Measured afresh, the error misses the tolerance."
    else:
        status = otherwise
    arrays = model.support_points, model.support_values, model.weights
    return Fit(*arrays, status=status, reason=reason, **measured._asdict() | record)


def recheck(model: Barycentric, z: ArrayLike, f: ArrayLike, **options: Any) -> Errors:
    """Measure a model again, from the input and the options that it was fitted with."""
    if options.get("chordal") or options.get("derivatives") is not None:
        from .variants import remeasure

        return remeasure(model, z, f, **options)
    samples = prepare(
        z,
        f,
        options.get("sample_weights"),
        weight_rows_only=bool(options.get("weight_rows_only")),
        relative=bool(options.get("relative")),
    )
    return measure(model, samples)
