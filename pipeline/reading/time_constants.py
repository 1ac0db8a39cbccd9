"""Impedances with real poles as a chain of arcs, each a resistance in parallel with a capacitance."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np

from aaa_core import Fit

from .. import log
from ..errors import UsageError
from ..store.block import BARE_FIT
from .labels import Table
from .networks import parameters_of
from .stored import StoredFits
from .tables import SERIES, Lines, per_fit
from .walk import Walk

_KINDS = {"arc": int, "time_constant": float, "frequency": float, "in_band": bool}
_KINDS |= dict.fromkeys(["resistance", "capacitance", *SERIES], float)


def why_no_arcs(fits: StoredFits) -> str:
    """Why a result has no time constants, or nothing if it has."""
    poles = fits.settings.get("poles")
    if poles is None or (poles != "real" and any(real > 0 or imaginary for real, imaginary in poles)):
        return "time constants need fits whose poles are all real and stable: make them with --poles real"
    return "a chain of arcs cannot hold a delay: fit without --delay" if fits.has_delays else ""


def caveat(fits: StoredFits) -> str:
    others = " and ".join(sorted({"S", "Y"} & set(parameters_of(fits, np.arange(len(fits))).tolist())))
    return others and f"The store has {others} parameters, and only the terms of Z are resistances."


def time_constant_lines(walk: Walk, row: int | None = None) -> Iterator[Table]:
    if reason := why_no_arcs(walk.fits):
        raise UsageError(reason)
    if remark := caveat(walk.fits):
        log.warn("parameter", remark)
    return per_fit(walk, _KINDS, _lines, (*BARE_FIT, "band"), row)


def arcs_of(fit: Fit) -> Table:
    """A fit's lines. Without arcs it has one, for its series elements; all NaN if it is no such chain."""
    blank = np.full((1, *fit.support_values.shape[1:]), np.nan)
    table = dict.fromkeys(["resistance", "capacitance", *SERIES], blank)
    table |= {"arc": np.array([-1]), "time_constant": np.array([np.nan])}
    with contextlib.suppress(ValueError):  # rounding can turn two close poles into a pair
        if len(arcs := fit.time_constants()):
            table |= {"arc": np.arange(len(arcs))} | {name: arcs[name] for name in arcs.dtype.names or ()}
        for name, element in zip(SERIES, fit.series_elements(), strict=True):
            table[name] = np.broadcast_to(element, table["resistance"].shape)
    omega = 1 / table["time_constant"]
    return table | {
        "frequency": omega / (2 * np.pi),
        "in_band": (fit.band[0] <= omega) & (omega <= fit.band[1]),
    }


def _lines(fits: StoredFits, fit: Fit) -> Lines:
    table = arcs_of(fit)
    is_chain = not np.isnan(table["series_resistance"]).any()
    return Lines(table, fit.pole_residue().relative_error if is_chain else math.inf)
