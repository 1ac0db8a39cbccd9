"""An impedance with real poles as a chain of elements: Z = R + sL + 1/(sC) + Σ R_k / (1 + sτ_k)."""

import math
from typing import NamedTuple

import numpy as np

from ..rational.quotient import Quotient, is_real
from .partial_fractions import between, pole_residue

# Below this share of the band's lowest frequency, a pole's resistance does not show: it is a capacitor.
_CAPACITIVE = 1e-3
_BAND_POINTS = 200


class SeriesElements(NamedTuple):
    """Ohms, henries and farads, each shaped like one sample. Without a capacitor the last is infinite."""

    resistance: np.ndarray
    inductance: np.ndarray
    capacitance: np.ndarray


def chain(model: Quotient, band: tuple[float, float]) -> tuple[SeriesElements, np.ndarray]:
    """The series elements and the table of time constants. `band` is in rad/s, or NaN if unknown."""
    z = between(model)
    reach = np.abs(z[z != 0]) if z.any() else np.ones(1)
    low, high = (reach.min(), reach.max()) if math.isnan(band[0]) else band
    in_band = 1j * np.geomspace(low or reach.min(), high or reach.max(), _BAND_POINTS)
    form = pole_residue(model, np.concatenate([in_band, z[np.abs(z) >= _CAPACITIVE * low]]))
    slow = np.abs(form.poles) <= _CAPACITIVE * low
    poles, residues = form.poles[~slow][::-1], form.residues[~slow][::-1].real
    if not is_real(model) or poles.imag.any() or (poles.real > 0).any() or len(form.polynomial) > 2:
        raise ValueError(
            "time constants need a real model whose poles are all real and negative, and that grows no "
            'faster than s: use fit_response with poles="real"'
        )
    shape = residues.shape[1:]
    fields = [("time_constant", float), ("resistance", float, shape), ("capacitance", float, shape)]
    table = np.zeros(len(poles), fields)
    table["time_constant"] = -1 / poles.real
    table["resistance"] = (residues.T * table["time_constant"]).T
    table["capacitance"] = _capacitance(residues)
    resistance, inductance = [*form.polynomial, np.zeros(shape)[()]][:2]
    return SeriesElements(resistance, inductance, _capacitance(form.residues[slow].real.sum(axis=0))), table


def _capacitance(residue: np.ndarray) -> np.ndarray:
    return np.divide(1, residue, out=np.full(residue.shape, np.inf), where=residue != 0)[()]
