"""Take the level out of half spectra. It follows the day's wind or traffic, and not the structure."""

import inspect
from collections.abc import Mapping

import numpy as np

from aaa_core import Fit

from ..options import gives_half_spectra
from ..reading.stored import StoredFits
from .distance import frequencies, sweep_of

_PROBES = 2**13  # frequencies: several under a peak with 0.5% of damping, at a twentieth of the band
_CHUNK_VALUES = 2**20  # evaluated at a time
_FACTS = inspect.getfullargspec(Fit).kwonlyargs
_OF_THE_SIZE = ("max_error", "rms_error", "noise", "validation_error", "model_error")


def levelled(fits: StoredFits, found: Mapping[int, Fit]) -> dict[int, Fit]:
    """The fits as they are compared: half spectra with an RMS of 1 over their band, others as they are."""
    scaled = gives_half_spectra(fits.settings)
    return {row: _at_unit_level(fit) if scaled else fit for row, fit in found.items()}


def _at_unit_level(fit: Fit) -> Fit:
    if not (sweep := sweep_of(fit)):
        return fit
    parts = np.array_split(
        1j * frequencies(sweep, _PROBES), 1 + _PROBES * fit.support_values[0].size // _CHUNK_VALUES
    )
    level = np.sqrt(np.mean([np.mean(np.abs(fit(part)) ** 2) for part in parts])) or 1.0
    facts = {name: getattr(fit, name) for name in _FACTS}
    facts |= {name: facts[name] / level for name in _OF_THE_SIZE}
    return Fit(fit.support_points, fit.support_values / level, fit.weights, **facts)


def levelled_residues(fits: StoredFits, rows: np.ndarray, residues: np.ndarray) -> np.ndarray:
    """Likewise for a table of modes: each row's residues over the geometric mean of their sizes."""
    if not gives_half_spectra(fits.settings):
        return residues
    sizes = np.log(np.maximum(np.linalg.norm(np.nan_to_num(residues), axis=1), np.finfo(float).tiny))
    own = np.unique(rows, return_inverse=True)[1]
    return residues / np.exp(np.bincount(own, sizes) / np.bincount(own))[own, None]
