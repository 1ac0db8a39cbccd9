"""Small fitted stores of frequency responses whose modes are known."""

import numpy as np
import xarray

from aaa_pipeline import fit_store

from .stores import write_dataset

HERTZ = np.geomspace(1, 100, 40)
NAMES = ["=1+1", "<script>alert(1)</script>", '[red]$x^$ "é",\n\x1b[2J', " @a;=b", "plain"]


def resonance(hertz, natural, damping=0.02):
    s, omega = 2j * np.pi * np.asarray(hertz), 2 * np.pi * np.asarray(natural)[..., None]
    return omega**2 / (s * s + 2 * damping * omega * s + omega**2)


def fitted(path, variables, coords=None, **options):
    write_dataset(path, xarray.Dataset(variables, coords))
    fit_store(path, **{"method": "response", "engine": "numpy"} | options)
    return path


def named_archive(path):
    """Resonances at 10, 11, 12 and 14 Hz in blocks of two. Row 3 has no data, and points are in kilohertz."""
    values = resonance(HERTZ, 10 + np.arange(5))
    values[3] = np.nan
    variables = {"values": (("time", "f"), values), "points": ("f", HERTZ / 1000, {"units": "kHz"})}
    days = np.datetime64("2024-03-01", "ns") + np.arange(5) * np.timedelta64(1, "D")
    coords = {"time": days, "name": ("time", NAMES), "frequency": ("time", np.arange(5) / 3)}
    return fitted(path, variables, coords, block_rows=2)


def network(ports, hertz=HERTZ):
    """A matrix whose entries all differ, so that any other port order shows."""
    gains = np.arange(1, ports * ports + 1).reshape(ports, ports) / (100 * ports * ports)
    return resonance(hertz, 12)[:, None, None] * gains + gains[::-1]
