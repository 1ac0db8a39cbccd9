"""The table of modes."""

import numpy as np

from ..rational.quotient import Quotient, is_real
from .partial_fractions import PoleResidue, pole_residue

# A mode rings: at this damping ratio its peak is barely there.
MOST_DAMPING = 0.5


def modes(model: Quotient, statistics: np.ndarray | None = None) -> np.ndarray:
    """The modes of a function of s in rad/s, by increasing frequency.

    A real model has a row for each conjugate pair (its upper pole) and each real pole. Any other model
    has a row for every pole.

    Returns
    -------
    structured ndarray
        ``frequency`` is the undamped natural frequency |p| / 2π in hertz. ``damping_ratio`` is
        −Re p / |p|: 1 for a stable real pole, negative for an unstable one. ``pole`` is p, and
        ``residue`` has the shape of one sample. Given the `statistics` of a `Fit`'s poles, even empty ones,
        ``frequency_std``, ``damping_ratio_std`` and ``physical`` follow.
    """
    return modes_of_form(model, pole_residue(model), statistics)


def modes_of_form(model: Quotient, form: PoleResidue, statistics: np.ndarray | None) -> np.ndarray:
    """The same, for a caller that already has the model's `pole_residue`."""
    poles, residues = form.poles, form.residues
    rows = np.flatnonzero(poles.imag >= 0) if is_real(model) else np.arange(len(poles))
    poles, residues = poles[rows], residues[rows]
    fields = [("frequency", float), ("damping_ratio", float), ("pole", complex)]
    more = (
        []
        if statistics is None
        else [("frequency_std", float), ("damping_ratio_std", float), ("physical", bool)]
    )
    table = np.zeros(len(poles), [*fields, ("residue", complex, residues.shape[1:]), *more])
    table["frequency"] = np.abs(poles) / (2 * np.pi)
    np.divide(-poles.real, np.abs(poles), out=table["damping_ratio"], where=poles != 0)
    table["pole"], table["residue"] = poles, residues
    if statistics is None:
        return table
    # Both lists go by modulus, and the form lacks only far poles that it counts as a polynomial.
    if len(statistics) >= len(form.poles) > 0:
        table["frequency_std"], table["damping_ratio_std"] = (
            statistics[rows, 0] / (2 * np.pi),
            statistics[rows, 1],
        )
        table["physical"] = statistics[rows, 2] > 0
    else:
        table["frequency_std"] = table["damping_ratio_std"] = np.nan
        table["physical"] = (table["damping_ratio"] > 0) & (table["damping_ratio"] < MOST_DAMPING)
    return table
