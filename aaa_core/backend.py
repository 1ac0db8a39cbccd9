"""What the service needs of the kernel besides its public names. It is not public itself."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .barycentric import Barycentric
from .continuum.inspection import scan
from .continuum.sampler import Sampler
from .data.measure import measure
from .data.rows import DEFAULT_CHUNK_ROWS, Rows, distinct, evenly, joined, spread_size
from .data.samples import Samples, prepare
from .domains.sets import Domain, checked_domain, geometry_of
from .fit import CONCERNS, QUALITIES
from .forms.modal import modes_of_form
from .large.routes import fit_rows
from .loop.options import LoopOptions
from .modal.novelty import Measurements, Scatter, log_p_of_losses, shortest_reference
from .modal.shapes import shape_axes, shapes_of
from .modal.tracking import KnownModes, Modes, follow_modes
from .numerics.errors import Errors
from .rational.delay import splits_by_port
from .records import record_components, record_samples
from .response.form import checked_poles
from .response.problem import readings
from .variants import check_options, remeasure

__all__ = [
    "CONCERNS",
    "DEFAULT_CHUNK_ROWS",
    "QUALITIES",
    "Domain",
    "KnownModes",
    "LoopOptions",
    "Measurements",
    "Modes",
    "Scatter",
    "log_p_of_losses",
    "shortest_reference",
    "Rows",
    "Samples",
    "check_options",
    "checked_domain",
    "checked_poles",
    "distinct",
    "evenly",
    "fit_rows",
    "follow_modes",
    "joined",
    "modes_of_form",
    "prepare",
    "probe",
    "recheck",
    "record_components",
    "record_samples",
    "shape_axes",
    "shapes_of",
    "splits_by_port",
    "spread_size",
]


def probe(func: Callable[[Any], Any], domain: Domain, count: int) -> tuple[np.ndarray, np.ndarray]:
    """About `count` fixed points on the domain's edge, and the function's values there, shaped (M, ...)."""
    sampler, points = Sampler(func, domain), geometry_of(domain).point(scan(domain, count))
    values = sampler.at(points)
    return points, values.reshape(-1, *sampler.shape or ())


def recheck(
    model: Barycentric, z: ArrayLike, f: ArrayLike, *, repeats: bool = False, **options: Any
) -> Errors:
    """Measure a model again, from the input and the options that it was fitted with.

    With `repeats`, every reading at a repeated point counts, as it does for `fit_response`.
    """
    if repeats:
        weights = options.get("sample_weights"), bool(options.get("relative")), options.get("entry_weights")
        return measure(model, readings(z, f, *weights))
    if options.get("chordal") or options.get("derivatives") is not None:
        return remeasure(model, z, f, **options)
    samples = prepare(
        z,
        f,
        options.get("sample_weights"),
        weight_rows_only=bool(options.get("weight_rows_only")),
        relative=bool(options.get("relative")),
    )
    return measure(model, samples)
