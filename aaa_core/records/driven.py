"""The modal fit of a record with a measured input."""

import numpy as np

from ..fit import Fit
from ..response import fit_response
from ..response.objective import Request
from .record import Record


def fit_driven(
    record: Record, s: np.ndarray, h: np.ndarray, weights: np.ndarray, request: Request
) -> tuple[Fit, dict[str, str]]:
    """The fit of the frequency response, and a sentence for each concern that only the record shows."""
    options = {"max_terms": request.cap + 1, "engine": request.engine}
    fit = fit_response(s, h, sample_weights=weights, modal=True, **options)
    return fit, {}
