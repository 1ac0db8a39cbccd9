"""The part of the page on fits with real poles: their time constants, and the spectra that drifted."""

from typing import Any

import numpy as np
from matplotlib import colors

from aaa_core import Fit
from aaa_core.plotting import MUTED, label, number, set_scale, style

from ..reading.labels import Table
from ..reading.stored import StoredFits
from ..reading.tables import SERIES, whole
from ..reading.time_constants import arcs_of, caveat, why_no_arcs
from . import archive_charts, charts
from .charts import Chart
from .examples import component_names
from .survey import Survey, evenly
from .trends import Trends, focus_words, places
from .words import name_of, plural

_MOST_FITS = 400
_MOST_DRIFTING_LISTED = 10
_LISTED = ("in_band", "time_constant", "frequency", "resistance", "capacitance")


def relaxation_of(fits: StoredFits, found: Survey, trends: Trends) -> dict[str, Any]:
    """Of fits with shared poles, it shows the first component."""
    if why_no_arcs(fits) or not found.fits:
        return {}
    usable = [row for row in sorted(found.fits) if found.fits[row].quality != "poor"] or sorted(found.fits)
    rows = trends.focus if trends.is_series and len(trends.focus) else np.array(usable)
    rows = rows[evenly(len(rows), _MOST_FITS)]
    table = whole(_first_component(row, found.fits[row]) for row in rows.tolist())
    last, components = int(rows[-1]), fits.result.manifest.layout.components
    own = {name: column[table["row"] == last] for name, column in table.items()}
    notes = [focus_words(fits, trends) if trends.is_series else "", caveat(fits)]
    if np.prod(components) > 1:
        notes.append(f"Shown for {component_names(fits, last, [(0,) * len(components)])[0]}.")
    worst_first = sorted(found.fits.items(), key=lambda one: (-one[1].relative_error, one[0]))
    drifting = [(row, fit.reason) for row, fit in worst_first if "drift" in fit.concerns]
    columns = (own[name][own["arc"] >= 0] for name in _LISTED)
    return {
        "charts": _charts(fits, trends, table),
        "name": name_of(fits, fits.position(last)),
        "arcs": list(zip(*columns, strict=True)),
        "series": _series_words(*(own[name][0] for name in SERIES)),
        "notes": " ".join(filter(None, notes)),
        "tested": fits.settings["poles"] == "real",
        "drifts": found.summary.concerns.get("drift", 0),
        "drifting": [
            (name_of(fits, fits.position(row)), why) for row, why in drifting[:_MOST_DRIFTING_LISTED]
        ],
    }


def _first_component(row: int, fit: Fit) -> Table:
    table = {name: column.reshape(len(column), -1)[:, 0] for name, column in arcs_of(fit).items()}
    # Arcs above the band trade freely with the series resistance, so only their sum is worth following.
    fast = table["resistance"][table["time_constant"] * fit.band[1] < 1].sum()
    return table | {"row": np.full(len(table["arc"]), row), "ohmic": table["series_resistance"] + fast}


def _series_words(resistance: float, inductance: float, capacitance: float) -> str:
    parts = {"resistance": resistance, "inductance": inductance, "capacitance": capacitance}
    return ", ".join(
        f"{name} {number(size, 3)}" for name, size in parts.items() if size and np.isfinite(size)
    )


def _charts(fits: StoredFits, trends: Trends, table: Table) -> list[Chart]:
    arcs = {name: column[np.abs(table["resistance"]) > 0] for name, column in table.items()}
    if not len(arcs["row"]):
        return []
    rows, first = np.unique(table["row"], return_index=True)
    x, name = places(fits, trends.series, arcs["row"])
    caption = f"{plural(len(rows), 'fit')}. A cross is a negative resistance, as of an inductive loop."
    picture = charts.chart(_resistances, arcs, x, name, size=charts.MEDIUM)
    drawn = [Chart("Resistance by time constant", picture, caption)]
    if len(rows) > 1 and trends.is_series:
        picture = charts.chart(_movement, arcs, x, name, size=charts.MEDIUM)
        drawn.append(Chart("Time constants along the archive", picture, "Each dot is an arc of one fit."))
        ohms = table["ohmic"][first]
        x, ohms = places(fits, trends.series, rows)[0][~np.isnan(ohms)], ohms[~np.isnan(ohms)]
        unmarked = np.zeros(len(x), bool)
        marks = archive_charts.Marks(np.full(len(x), archive_charts.PALETTE[0]), unmarked, unmarked, None)
        picture = charts.chart(archive_charts.dots, x, ohms, marks, (name, "resistance"), size=charts.MEDIUM)
        drawn.append(Chart("Series resistance along the archive", picture, "With the arcs above the band."))
    return drawn


def _resistances(axes: Any, arcs: Table, x: np.ndarray, name: str) -> None:
    tau, size, distinct = arcs["time_constant"], np.abs(arcs["resistance"]), np.unique(x)
    dots = _scatter(
        axes,
        tau,
        size,
        arcs["resistance"] < 0,
        np.searchsorted(distinct, x),
        colors.Normalize(0, len(distinct)),
    )
    set_scale(axes, "x", tau.min() / 3, tau.max() * 3, "log")
    set_scale(axes, "y", size.min() / 2, size.max() * 2, "log")
    label(axes, "time constant (s)", "resistance")
    if len(distinct) > 1:
        charts.colour_bar(axes, dots, f"{name}, first to last").set_ticks([])
    else:
        axes.vlines(tau, size.min() / 2, size, color=MUTED, linewidth=0.8)


def _movement(axes: Any, arcs: Table, x: np.ndarray, name: str) -> None:
    tau, size = arcs["time_constant"], np.abs(arcs["resistance"])
    low, high = np.quantile(size, [0.05, 0.95]) * [0.9, 1.1]
    dots = _scatter(axes, x, tau, arcs["resistance"] < 0, size, colors.LogNorm(low, high))
    set_scale(axes, "y", tau.min() / 3, tau.max() * 3, "log")
    charts.place_axis(axes, x)
    label(axes, name, "time constant (s)")
    bar, ticks = charts.colour_bar(axes, dots, "resistance"), np.geomspace(low, high, 3)
    bar.set_ticks(ticks, labels=list(map(number, ticks)))
    bar.minorticks_off()


def _scatter(
    axes: Any, x: np.ndarray, y: np.ndarray, negative: np.ndarray, shade: np.ndarray, norm: Any
) -> Any:
    style(axes)
    look = {"cmap": archive_charts.EARLY_TO_LATE, "norm": norm, "s": 22 if len(x) < 200 else 6, "zorder": 3}
    look["rasterized"] = len(x) > 150
    axes.scatter(x[negative], y[negative], c=shade[negative], marker="x", linewidths=0.8, **look)
    return axes.scatter(x[~negative], y[~negative], c=shade[~negative], linewidths=0, **look)
