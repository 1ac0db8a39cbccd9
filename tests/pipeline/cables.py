"""Imported stores of delayed networks and of impedance spectra, whose models are known."""

import numpy as np

from aaa_pipeline import import_files
from tests.pipeline.importing.files import rows, write

HERTZ = np.linspace(1e6, 1e9, 150)
DELAYS = np.array([[0, 5e-9], [7e-9, 1e-9]])  # no lines at the ports give these
CELL_HERTZ = np.geomspace(0.01, 1e4, 50)


def cable(hertz, number=0, ports=2):
    """The entries differ a hundredfold, and two poles serve them all."""
    x = 1j * np.asarray(hertz)[:, None, None] / (3e8 + 1e7 * number)
    delays = np.exp(-2j * np.pi * np.multiply.outer(hertz, DELAYS))
    return (np.array([[0.008, 0.8], [0.7, 0.05]]) / (1 + 0.9 * x + x**2) * 0.8 * delays)[:, :ports, :ports]


def write_network(path, values, parameter="S"):
    columns = values.swapaxes(1, 2).copy().reshape(len(values), -1).view(float).T
    return write(path, f"# Hz {parameter} RI R 50\n" + rows(HERTZ, *columns, sep=" "))


def cables(folder):
    """Two networks with two ports, and then one with one."""
    for number, ports in enumerate([2, 2, 1]):
        write_network(folder / f"cables/{number}.s{ports}p", cable(HERTZ, number, ports))
    import_files(folder / "cables", folder / "cables.zarr")
    return folder / "cables.zarr"


def cell(number, growth=0.0):
    """Two arcs, a resistance that grows by `growth` during the sweep, and an inductance."""
    s, progress = 2j * np.pi * CELL_HERTZ, np.linspace(1, 0, len(CELL_HERTZ))
    arcs = 0.01 / (1 + 1e-3 * s) + (0.03 + 0.002 * number) / (1 + 0.5 * s)
    return 0.02 * (1 + growth * progress) + 1e-7 * s + arcs


def cells(folder, spectra):
    for number, z in enumerate(spectra):
        write(
            folder / f"cells/={number}.csv",
            "f (Hz),Re Z (ohm),Im Z (ohm)\n" + rows(CELL_HERTZ, z.real, z.imag),
        )
    import_files(folder / "cells", folder / "cells.zarr")
    return folder / "cells.zarr"
