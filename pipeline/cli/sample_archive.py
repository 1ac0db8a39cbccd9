"""A sample archive for `aaa demo`."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr

NOISE = 0.01  # of the height of a resonance
_HERTZ = np.geomspace(4, 130, 5)
_DAMPING = np.array([0.02, 0.012, 0.025, 0.015, 0.03])
_SWING, _PERIOD = 0.002, 120  # of every frequency, with the temperature; in rows
_CRACKED, _CRACK = 2, 0.03  # the mode that a crack softens, and by how much
_LOOSE_CABLE = (0.2, 0.45)  # where along the archive


def crack_row(responses: int) -> int:
    return 7 * responses // 10


def write_sample_archive(path: Path, responses: int, samples: int = 600, noise: float = 0) -> None:
    """Frequency responses of a structure that cracks at `crack_row`.

    With `noise` they are measurements, for the method `response`, and a loose cable ruins a few.
    """
    rng, rows = np.random.default_rng(0), np.arange(responses)
    hertz = np.geomspace(1, 200, samples)
    natural = _HERTZ * (1 + _SWING * np.sin(2 * np.pi * rows / _PERIOD))[:, None]
    natural[crack_row(responses) :, _CRACKED] *= 1 - _CRACK
    values = np.zeros((responses, samples), complex)
    for own, damping in zip(natural.T[:, :, None], _DAMPING, strict=True):
        values += 2 * damping * own**2 / (own**2 - hertz**2 + 2j * damping * own * hertz)
    if noise:
        level = np.full((responses, 1), noise)
        level[[int(place * responses) for place in _LOOSE_CABLE if responses >= 20]] = 0.5
        values += level * (rng.normal(size=(responses, samples, 2)) @ [1, 1j]) / np.sqrt(2)
    about: dict[str, Any] = {"aaa_defaults": {"method": "response"}} if noise else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        group = zarr.open_group(path, mode="w-")
        dims = ["response", "sample"]
        group.create_array(
            "values", data=values, chunks=(250, samples), dimension_names=dims, attributes=about
        )
        group.create_array("points", data=hertz, dimension_names=["sample"], attributes={"units": "Hz"})
        zarr.consolidate_metadata(group.store)
