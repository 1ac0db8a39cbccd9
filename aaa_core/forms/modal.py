"""The table of modes."""

import numpy as np

from ..rational.quotient import Quotient, is_real
from .partial_fractions import pole_residue


def modes(model: Quotient) -> np.ndarray:
    """The modes of a function of s in rad/s, by increasing frequency.

    A real model has a row for each conjugate pair (its upper pole) and each real pole. Any other model
    has a row for every pole.

    Returns
    -------
    structured ndarray
        ``frequency`` is the undamped natural frequency |p| / 2π in hertz. ``damping_ratio`` is
        −Re p / |p|: 1 for a stable real pole, negative for an unstable one. ``pole`` is p, and
        ``residue`` has the shape of one sample.
    """
    form = pole_residue(model)
    poles, residues = form.poles, form.residues
    if is_real(model):
        poles, residues = poles[poles.imag >= 0], residues[poles.imag >= 0]
    fields = [("frequency", float), ("damping_ratio", float), ("pole", complex)]
    table = np.zeros(len(poles), [*fields, ("residue", complex, residues.shape[1:])])
    table["frequency"] = np.abs(poles) / (2 * np.pi)
    np.divide(-poles.real, np.abs(poles), out=table["damping_ratio"], where=poles != 0)
    table["pole"], table["residue"] = poles, residues
    return table
