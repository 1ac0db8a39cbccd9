"""One model as real state-space matrices, for NumPy, MATLAB or JSON."""

import io
import json
import math
from typing import Any

import numpy as np

from .. import log
from ..errors import UsageError
from ..reading.accuracy import is_loss
from ..reading.modes import in_s
from ..reading.stored import StoredFits


def state_space_file(fits: StoredFits, index: tuple[int, ...], form: str) -> bytes:
    """A, B, C and D for s in rad/s, and ``relative_error``, their distance from the stored fit."""
    fit = fits[index]
    model = in_s(fits, fit, "state-space matrices")
    if fit.delay.any():
        raise UsageError(
            f"the fit of {fits.name(index)} has a delay, which state-space matrices cannot hold: "
            "export it as modes, spice or touchstone, or fit it without --delay"
        )
    try:
        system = model.state_space()
    except ValueError as error:
        raise UsageError(
            f"{fits.name(index)}: {error}".replace("fit_response", "--method response")
        ) from None
    entries: dict[str, Any] = dict(zip("ABCD", system, strict=True))
    entries["relative_error"] = np.array(system.relative_error)
    if math.isfinite(system.roll_off):
        entries["roll_off"] = np.array(system.roll_off)
        log.event("roll_off", f"the term proportional to s levels off at {system.roll_off:.3g} rad/s")
    if is_loss(fit, system.relative_error):
        log.warn(
            "inexact",
            f"the matrices are less accurate than what is stored: they are {system.relative_error:.1e} off "
            f"the fit, relatively, and its own error is {fit.relative_error:.1e}",
        )
    if form == "json":
        return (
            json.dumps({name: entry.tolist() for name, entry in entries.items()}, allow_nan=False).encode()
            + b"\n"
        )
    buffer = io.BytesIO()
    if form == "mat":
        from scipy.io import savemat

        savemat(buffer, entries)
    else:
        np.savez(buffer, **entries)
    return buffer.getvalue()
