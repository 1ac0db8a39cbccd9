"""Modes across a store, and what it takes to read a stored fit as a function of s."""

from typing import TYPE_CHECKING

import numpy as np

from aaa_core import Barycentric

from ..errors import UsageError
from ..units import frequency_unit, point_scale
from .stored import StoredFits
from .tables import Lines, per_fit

if TYPE_CHECKING:
    import pandas


def s_factor(fits: StoredFits, points: np.ndarray) -> complex | None:
    """What takes the variable of a fit on `points` to s in rad/s, or None if it is no frequency."""
    if fits.settings.get("method") == "response":
        return 1
    try:
        unit = frequency_unit(fits.units or "")
    except UsageError:
        unit = None
    if points.imag.any():
        return None if points.real.any() else point_scale(unit or "rad/s", complex_points=True)
    return point_scale(unit, complex_points=False) if unit and np.iscomplexobj(points) else None


def in_s(fits: StoredFits, fit: Barycentric, purpose: str) -> Barycentric:
    """A stored fit as a function of s in rad/s."""
    factor = s_factor(fits, fit.support_points) if fit.degree else 1
    if factor is None:
        raise UsageError(
            f"{purpose} need frequency responses, and nothing says that these points are frequencies: "
            "fit them with --method response"
        )
    return fit if factor == 1 else Barycentric(fit.support_points * factor, fit.support_values, fit.weights)


def mode_lines(fits: StoredFits) -> Lines:
    def lines(fit: Barycentric) -> dict[str, np.ndarray]:
        modes = in_s(fits, fit, "modes").modes()
        return {"mode": np.arange(len(modes))} | {name: modes[name] for name in modes.dtype.names or ()}

    return per_fit(fits, {"mode": int, "frequency": float, "damping_ratio": float, "pole": complex}, lines)


def modes_table(fits: StoredFits) -> "pandas.DataFrame":
    """The modes of every fit, one a line. Rows without a fit have none.

    Returns
    -------
    pandas.DataFrame
        ``row`` (as in ``fits[row]``), the coordinates of that row, ``mode`` (from 0, by frequency),
        ``frequency`` in hertz, ``damping_ratio``, ``pole`` in rad/s, and ``residue``. With shared poles
        each component has its own column, such as ``residue_2_1``.
    """
    import pandas

    lines = mode_lines(fits)
    pieces = [lines(None), *(lines(block) for block in fits.blocks())]
    parts = [part for piece in pieces for part in piece]
    table = pandas.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
    return table.sort_values("row", kind="stable", ignore_index=True)
