"""Which rows are electrical networks, and whether their models are passive."""

from typing import Any

import numpy as np

from aaa_core import Fit

from ..errors import UsageError
from .labels import label_columns
from .modes import in_s
from .stored import StoredFits

PARAMETERS = ("S", "Z", "Y")
UNTESTABLE = "with delays, the test takes only S parameters whose delays are those of lines at the ports"
_PORT_DIMS = {"output", "input"}


def parameters_of(fits: StoredFits, rows: np.ndarray) -> np.ndarray:
    """For each of these rows "S", "Z" or "Y", or "" if nothing says that it is a network."""
    known = label_columns(fits, rows, ["parameter"]).get("parameter")
    # One entry of a network's matrix, fitted as a row of its own, is no network.
    split = any(dim in _PORT_DIMS and length > 1 for dim, length in zip(fits.dims, fits.shape, strict=True))
    letters = np.full(len(rows), fits.settings.get("passive") or "", "U1")
    if known is not None and not split and not fits.settings.get("passive"):
        for letter in PARAMETERS:
            letters[known == letter] = letter
    return letters


def has_networks(fits: StoredFits) -> bool:
    return bool((parameters_of(fits, np.arange(len(fits))) != "").any())


def passivity_of(fits: StoredFits, fit: Fit, parameter: str) -> Any:
    """The outcome of `Fit.passivity`, or None if the fit is no network or its delays rule out the test."""
    try:
        return in_s(fits, fit, "passivity tests").passivity(parameter) if parameter else None
    except (UsageError, ValueError):
        return None
