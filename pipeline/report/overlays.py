"""The charts that show many responses at once."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.colors import to_hex

from aaa_core import Fit, plotting

from ..monitoring.changes import THRESHOLD
from ..monitoring.distance import frequencies, sweep_of
from ..reading.stored import StoredFits
from . import archive_charts, charts
from .archive_charts import EARLY_TO_LATE, PALETTE, Legend
from .charts import Chart
from .examples import are_impedances, component_names
from .survey import Survey, evenly
from .trends import Trends, focus_words, places
from .words import hertz_unit, plural, text

MOST_CURVES = 80
_CURVES_OF_A_STRETCH = 16
_HEAT_SHAPE = 300, 400  # frequencies, rows
_SWEEP_POINTS = 200
_FAINT = 0.05  # of the baseline's peak: below it, any difference would be a huge percentage


class Overlays:
    """Of a network they show one component: that which changed most in the group in focus."""

    def __init__(self, fits: StoredFits, found: Survey, trends: Trends) -> None:
        self.fits, self.found, self.trends = fits, found.fits, trends
        self.impedances = are_impedances(fits, found)
        first, last = found.fits[trends.focus[0]], found.fits[trends.focus[-1]]
        z = 1j * frequencies(sweep, _SWEEP_POINTS) if (sweep := sweep_of(first)) else first.support_points
        change = np.nan_to_num(np.abs(last(z) - first(z))).sum(axis=0)
        self.shape = np.shape(change)
        component = tuple(map(int, np.unravel_index(np.argmax(change), self.shape)))
        self.at: Any = (slice(None), *component)
        many = np.prod(self.shape) > 1
        self.which = f" of {component_names(fits, int(trends.focus[0]), [component])[0]}" if many else ""

    def distances(self) -> Chart:
        table = self.trends.changes
        moved = self.trends.compared & (table["baseline_ratio"] > 0)
        noises = table["baseline_distance"][moved] / table["baseline_ratio"][moved]
        noise = 100 * THRESHOLD * float(np.median(noises)) if moved.any() else 1e-4
        picture = self._dots(100 * table["baseline_distance"], "distance from baseline (%)", noise)
        return Chart("Distance from the baseline", picture, "The RMS difference, over the baseline's RMS.")

    def sizes(self) -> Chart:
        sizes = np.array([self.trends.sizes.get(row, np.nan) for row in self.trends.changes["row"].tolist()])
        return Chart(
            "Magnitude along the archive", self._dots(sizes, "magnitude", None), "The RMS over the band."
        )

    def _dots(self, y: np.ndarray, name: str, noise: float | None) -> str:
        table = self.trends.changes
        shown = (table["quality"] == "poor") | np.isfinite(y)
        rows, poor, steps = table["row"][shown], table["quality"][shown] == "poor", table["step"][shown]
        x, x_name = places(self.fits, self.trends.series, rows)
        marks = archive_charts.Marks(self._colours(rows)[0], poor, steps & self.trends.complete, noise)
        return charts.chart(archive_charts.dots, x, y[shown], marks, (x_name, name), size=charts.MEDIUM)

    def _colours(self, rows: np.ndarray, among: np.ndarray | None = None) -> tuple[np.ndarray, Legend]:
        """By place `among` some rows. Without those by group if there are few, else by place among all."""
        grouping, series = self.trends.grouping, self.trends.series
        if among is None and grouping and 1 < len(grouping.order) <= len(PALETTE):
            colour = dict(zip(grouping.order, PALETTE, strict=False))
            legend = Legend(grouping.name, [(text(name)[:18], own) for name, own in colour.items()])
            return np.array([colour[grouping.values[row]] for row in rows.tolist()]), legend
        every, name = places(self.fits, series, self.trends.changes["row"] if among is None else among)
        low, high, x = every.min(), every.max(), places(self.fits, series, rows)[0]
        share = (x - low) / (high - low) if high > low else np.zeros(len(x))
        first, last = (str(end)[:10] if x.dtype.kind == "M" else f"{end:,.7g}" for end in (low, high))
        return np.array([to_hex(own) for own in EARLY_TO_LATE(share)]), Legend(name, (), (first, last))

    def of_all(self) -> list[Chart]:
        """An even choice of the fits that can be trusted."""
        table = self.trends.changes
        usable = (table["quality"] != "poor") & np.isfinite(table["baseline_distance"])
        good = usable & (table["quality"] == "good")
        rows = table["row"][good if 2 * good.sum() > usable.sum() else usable]
        rows = rows[np.argsort(self.trends.series.step[rows], kind="stable")]
        return self._curves(rows, MOST_CURVES, None, 3)

    def of_stretch(self, rows: np.ndarray) -> list[Chart]:
        """The one kind of chart that suits best."""
        return self._curves(rows, _CURVES_OF_A_STRETCH, rows, 1)

    def _curves(self, rows: np.ndarray, most: int, among: np.ndarray | None, kinds: int) -> list[Chart]:
        rows = rows[[self.found[row].support_values.shape[1:] == self.shape for row in rows.tolist()]]
        rows = rows[evenly(len(rows), most)]
        chosen = [self.found[row] for row in rows.tolist()]
        views = [self._view(fit) for fit in chosen]
        if not views or any(view.kind != views[0].kind or view.kind == "scattered" for view in views):
            return []
        scale, x_name = abs(self.fits.point_scale), text(self.fits.units or "point")[:30]
        if sweep_of(chosen[0]):
            scale, x_name = _frequency_axis(views[0])
        direction, x_log = 1j if views[0].kind == "frequency" else 1, "x" if views[0].logarithmic else ""
        lines = [
            (view.curve_x / scale, fit(view.curve_x * direction)[self.at])
            for fit, view in zip(chosen, views, strict=True)
        ]
        y_log = "y" * bool(np.median([np.abs(h).max() > 20 * np.abs(h).min() for _, h in lines]))
        panels: list[Any] = [
            ("Nyquist plots", lambda x, h: (h.real, -h.imag), charts.NYQUIST_AXES, "equal"),
            ("Magnitudes", lambda x, h: (x, np.abs(h)), (x_name, "magnitude"), x_log + y_log),
            ("Phases", lambda x, h: (x, np.rad2deg(np.unwrap(np.angle(h)))), (x_name, "phase (°)"), x_log),
        ][0 if self.impedances else 1 :]
        if not any(view.is_complex for view in views):
            panels = [("Responses", lambda x, h: (x, h.real), (x_name, "value"), x_log)]
        colours, legend = self._colours(rows, among)
        caption, drawn = text(f"{plural(len(rows), 'fit')}{self.which}, coloured by {legend.title}."), []
        for title, coordinates, names, scales in panels[:kinds]:
            points = [np.column_stack(coordinates(*line)) for line in lines]
            points = [
                one[np.isfinite(one).all(axis=1) & ((one[:, 0] > 0) | ("x" not in scales))] for one in points
            ]
            arguments = points, colours, legend, names, scales
            drawn.append(
                Chart(title, charts.chart(archive_charts.curves, *arguments, size=charts.MEDIUM), caption)
            )
        return drawn

    def by_frequency(self) -> list[Chart]:
        focus = self.trends.focus
        rows, first = focus[evenly(len(focus), _HEAT_SHAPE[1])], self.found[focus[0]]
        x, name = places(self.fits, self.trends.series, rows)
        if not (sweep := sweep_of(first)) or sweep[0] == sweep[2] or len(np.unique(x)) < 3:
            return []
        omega, order, columns = frequencies(sweep, _HEAT_SHAPE[0]), np.argsort(x, kind="stable"), []
        for fit in (self.found[row] for row in rows[order].tolist()):
            inside = (fit.band[0] * 0.999 <= omega) & (omega <= fit.band[1] * 1.001)
            columns.append(np.where(inside, np.abs(fit(1j * omega)[self.at]), np.nan))
        if not (baseline := np.abs(first(1j * omega)[self.at])).any():
            return []
        change = 100 * (np.array(columns) - baseline) / np.maximum(baseline, _FAINT * baseline.max())
        scale, y_name = _frequency_axis(view := self._view(first))
        arguments = (
            x[order],
            omega / scale,
            change.T,
            (name, y_name),
            view.logarithmic,
        )
        caption = f"Red is above the baseline, and blue below. {focus_words(self.fits, self.trends)}"
        picture = charts.chart(archive_charts.heat, *arguments, size=charts.MEDIUM)
        return [Chart(f"Change by frequency{self.which}", picture, caption)]

    def _view(self, fit: Fit) -> plotting.View:
        """A short sweep is drawn at its samples, since these charts are about what was measured."""
        if not (sweep := sweep_of(fit)):
            return plotting.view_of(fit, None, None)
        samples = max(2, self.fits.result.manifest.source["samples"])
        view = plotting.view_of(fit, 1j * frequencies(sweep, min(samples, _SWEEP_POINTS)), None)
        return replace(view, curve_x=view.x) if samples <= _SWEEP_POINTS else view


def _frequency_axis(view: plotting.View) -> tuple[float, str]:
    """The unit in rad/s, and the axis's name."""
    factor, unit = hertz_unit(1 if view.logarithmic else view.curve_x[-1] / (4 * np.pi))
    return 2 * np.pi * factor, f"frequency ({unit})"
