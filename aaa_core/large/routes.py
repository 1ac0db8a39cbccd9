"""Which way a set of samples is fitted, by its size and the options."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..data.rows import Rows, RowsInMemory
from ..data.samples import Samples
from ..domains import Interval
from ..fit import Fit, Status
from ..loop.loewner import MIXTURES
from ..loop.options import LoopOptions
from ..loop.plain import REFINE_ABOVE
from .all_rows import fit_chunked, fit_in_memory
from .refine import fit_refined

_MOST_ENTRIES = 1 << 25  # of a Loewner matrix that is held whole
_MOST_ROWS_TO_FALL_BACK = 1 << 19  # beyond this, solving on all rows takes minutes


def fit_samples(samples: Samples, options: LoopOptions, refine: bool | None, chunk_rows: int | None) -> Fit:
    """Fit samples that are in memory."""
    rows = RowsInMemory(samples, options.max_terms, chunk_rows)

    def all_rows() -> Fit:
        chunked = chunk_rows is not None or _matrix_rows(rows) * options.max_terms > _MOST_ENTRIES
        # Samples that can run out need the plain algorithm's last, interpolating step.
        if chunked and len(samples) > 2 * options.max_terms:
            return fit_chunked(rows, options)
        return fit_in_memory(samples, options)

    if refine is None:
        refine = len(samples) > REFINE_ABOVE
    if not refine or rows.count <= 2 * len(rows.spread):
        return all_rows()
    return _refined(rows, options, all_rows if _matrix_rows(rows) <= _MOST_ROWS_TO_FALL_BACK else None)


def fit_rows(rows: Rows, options: LoopOptions, refine: bool | None) -> Fit:
    """Fit samples that are not in memory."""
    if len(rows.spread) == rows.count:
        return fit_in_memory(replace(rows.spread, n_skipped=rows.n_skipped), options)
    if refine is False:
        return fit_chunked(rows, options)
    affordable = _matrix_rows(rows) <= _MOST_ROWS_TO_FALL_BACK
    return _refined(rows, options, (lambda: fit_chunked(rows, options)) if affordable else None)


def _refined(rows: Rows, options: LoopOptions, fall_back: Callable[[], Fit] | None) -> Fit:
    """Refinement, and once more without poles among real samples if one of them makes a spike."""
    fit, z = fit_refined(rows, options, fall_back), rows.spread.z
    if options.domain is not None or fit.status is not Status.CONVERGED or "spike" not in fit.concerns:
        return fit
    if np.iscomplexobj(z):
        return fit
    pole_free = fit_refined(rows, replace(options, domain=Interval(z.min(), z.max())))
    return pole_free if pole_free.status is Status.CONVERGED else fit


def _matrix_rows(rows: Rows) -> int:
    return rows.count * min(rows.spread.f.shape[1], MIXTURES)
