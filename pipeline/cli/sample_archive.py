"""A sample archive for `aaa demo`."""

import warnings
from pathlib import Path

import numpy as np
import zarr

_MODES = 6


def write_sample_archive(path: Path, responses: int, samples: int = 800) -> None:
    """Frequency responses of a structure whose resonances drift from one measurement to the next."""
    rng = np.random.default_rng(0)
    s = 1j * np.logspace(0, 3, samples)
    drift = np.linspace(1, 0.9, responses)[:, None] * rng.normal(1, 0.003, (responses, _MODES))
    omega = np.geomspace(4, 500, _MODES) * drift
    zeta = rng.uniform(0.01, 0.03, (responses, _MODES))
    values = np.zeros((responses, samples), complex)
    for w, z in zip(omega.T[:, :, None], zeta.T[:, :, None], strict=True):
        values += 2 * z * w * w / (s * s + 2 * z * w * s + w * w)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        group = zarr.open_group(path, mode="w-")
        group.create_array(
            "values", data=values, chunks=(250, samples), dimension_names=["response", "sample"]
        )
        group.create_array("points", data=s, dimension_names=["sample"], attributes={"units": "rad/s"})
        zarr.consolidate_metadata(group.store)
