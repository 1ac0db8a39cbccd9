"""The modal fit of a record with a measured input."""

import numpy as np

from ..fit import Fit
from ..response import fit_response
from ..response.noise import FEWEST_FOR_TREND
from ..response.objective import Request
from .record import Record

# A pole among the first so many samples is never taken for a mode, yet may be one if it has less damping.
_FIRST, _RINGING = 4, 0.1


def fit_driven(
    record: Record, s: np.ndarray, h: np.ndarray, weights: np.ndarray, request: Request
) -> tuple[Fit, dict[str, str]]:
    """The fit of the frequency response, and a sentence for each concern that only the record shows."""
    options = {"max_terms": request.cap + 1, "engine": request.engine}
    fit = fit_response(s, h, sample_weights=weights, modal=True, **options)
    modes, concerns = fit.modes(uncertainty=True), {}
    # A mode needs samples on both sides, and the lowest are as many bins apart as a local model needs.
    unseen = (modes["damping_ratio"] < _RINGING) & ~modes["physical"] & (modes["pole"].imag < s[_FIRST].imag)
    if len(s) < FEWEST_FOR_TREND:
        concerns["short_record"] = f"The record is so short that it gives only {len(s)} samples of the response."
    elif unseen.any() and s[_FIRST].imag > 2 * s[0].imag:
        bins = modes["frequency"][unseen] / record.bin_hertz
        concerns["short_record"] = f"The record is too short to tell if there is a mode at {record.hertz(bins)}."
    return fit, concerns
