"""A sample archive for `aaa demo`."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import zarr

NOISE = 0.01  # of the height of a resonance
_HERTZ = np.geomspace(4, 130, 5)
_DAMPING = np.array([0.02, 0.012, 0.025, 0.015, 0.03])
_MEAN, _SWING, _WEATHER = 10, 8, 1.5  # °C: the temperature's mean, its cycle and its scatter
_LONGEST_REFERENCE = 500  # rows; more would teach little, and the report reads them all
_PER_DEGREE = -0.001  # the change of every frequency with the temperature
_CRACKED, _CRACK = 2, 0.01  # the mode that a crack softens, and by how much: less than the temperature does
_LOOSE_CABLE = (0.5, 0.75)  # where in the reference: even a healthy period has its bad rows


def crack_row(responses: int) -> int:
    return 7 * responses // 10


def reference_rows(responses: int) -> int:
    """How many of the first rows are known to be healthy."""
    return min(4 * responses // 10, _LONGEST_REFERENCE)


def write_sample_archive(path: Path, responses: int, samples: int = 600, noise: float = 0) -> None:
    """Frequency responses of a structure that cracks at `crack_row`, with its temperature.

    With `noise` they are measurements, for a modal fit, and a loose cable leaves only noise in a few.
    """
    rng, rows = np.random.default_rng(0), np.arange(responses)
    hertz = np.geomspace(1, 200, samples)
    healthy = reference_rows(responses)
    cycle = _SWING * np.sin(2 * np.pi * rows / max(healthy, 1))  # a reference must hold every season
    temperature = np.round(_MEAN + cycle + _WEATHER * rng.normal(size=responses), 1)
    natural = _HERTZ * (1 + _PER_DEGREE * (temperature - _MEAN))[:, None]
    natural[crack_row(responses) :, _CRACKED] *= 1 - _CRACK
    values = np.zeros((responses, samples), complex)
    for own, damping in zip(natural.T[:, :, None], _DAMPING, strict=True):
        values += 2 * damping * own**2 / (own**2 - hertz**2 + 2j * damping * own * hertz)
    if noise:
        level = np.full((responses, 1), noise)
        loose = [int(place * healthy) for place in _LOOSE_CABLE if responses >= 20]
        values[loose], level[loose] = 0, 0.5
        values += level * (rng.normal(size=(responses, samples, 2)) @ [1, 1j]) / np.sqrt(2)
    about: dict[str, Any] = {"aaa_defaults": {"method": "response", "modal": True}} if noise else {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        group = zarr.open_group(path, mode="w-")
        dims = ["response", "sample"]
        group.create_array(
            "values", data=values, chunks=(250, samples), dimension_names=dims, attributes=about
        )
        group.create_array("points", data=hertz, dimension_names=["sample"], attributes={"units": "Hz"})
        group.create_array(
            "temperature", data=temperature, dimension_names=dims[:1], attributes={"units": "°C"}
        )
        zarr.consolidate_metadata(group.store)
