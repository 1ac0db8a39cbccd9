"""The modal fit of a record with a measured input."""

import numpy as np

from ..response import fit_response
from ..response.noise import FEWEST_FOR_TREND
from ..response.objective import Request
from .record import LIGHTEST_DAMPING, Findings, Record, decays

# A pole among the first so many samples is never taken for a mode, yet may be one if it has less damping.
_FIRST, _RINGING = 4, 0.1


def fit_driven(
    record: Record, s: np.ndarray, h: np.ndarray, weights: np.ndarray, request: Request
) -> Findings:
    """The modal fit of the frequency response, with what only the record's length shows."""
    fit = fit_response(
        s, h, sample_weights=weights, modal=True, max_terms=request.cap + 1, engine=request.engine
    )
    poles, statistics = fit.poles() / (2 * np.pi * record.bin_hertz), fit.pole_statistics.copy()
    poles, concerns = poles[: len(statistics)], {}
    damping, modes = -poles.real / np.abs(poles), statistics[: len(poles), 2] > 0

    lasting = modes & (decays(poles) < 1)
    tones = lasting & (damping < LIGHTEST_DAMPING)
    statistics[np.flatnonzero(tones), 2] = 0
    # If the samples start where the record's length ends them, those near the start are few and far apart.
    lowest = s[min(_FIRST, len(s) - 1)].imag
    unseen = ~modes & (damping < _RINGING) & (np.abs(poles) * 2 * np.pi * record.bin_hertz < lowest)
    unsure = (lasting & ~tones) | (unseen & (lowest > 2 * s[0].imag))
    if len(s) < FEWEST_FOR_TREND:
        concerns["short_record"] = (
            f"The record is so short that it gives only {len(s)} samples of the response."
        )
    elif unsure.any():
        where = record.hertz(poles.imag[unsure & (poles.imag > 0)])
        concerns["short_record"] = f"The record is too short to be sure of a mode at {where}."
    return Findings(fit, statistics, poles.imag[tones & (poles.imag > 0)].tolist(), concerns)
