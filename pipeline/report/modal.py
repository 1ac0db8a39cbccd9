"""The part of the page that gives one fit's modes: over its response, in a table, and by their shapes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aaa_core import Fit, mac, plotting
from aaa_core.backend import CONCERNS

from ..errors import UsageError, describe
from ..monitoring.distance import frequencies, sweep_of
from ..monitoring.series import ranks
from ..options import gives_half_spectra
from ..reading.points import Points, points_of
from ..reading.shapes import fit_shapes
from ..reading.stored import StoredFits
from . import charts, modal_charts
from .archive_charts import INTERVAL
from .charts import Chart
from .examples import NoSamples, samples_of
from .grouping import is_from_uff
from .modal_charts import Line, Places, Spectrum
from .survey import Survey
from .trends import Trends
from .words import hertz_unit, label_text, name_of, plural, text, with_error

MOST_TESTS = 3  # of a store whose rows are not one series
MOST_SHAPES = 24
ALIKE = 0.9  # the MAC from which two shapes are commonly taken for the same
_SWEEP_POINTS = 200
_CHUNK_VALUES = 2**20  # evaluated at a time


@dataclass
class Test:
    name: str
    headline: str
    unit: str
    spectrum: Chart
    lines: list[dict[str, Any]]
    remarks: list[str] = field(default_factory=list)  # with commands between backticks
    macs: list[Chart] = field(default_factory=list)
    shapes: list[Chart] = field(default_factory=list)
    shapes_note: str = ""


def tests_of(fits: StoredFits, found: Survey, trends: Trends) -> list[Test]:
    """Of a series its latest fit, else the first few. Poor fits are shown only for want of others."""
    if not fits.settings.get("modal") and not is_from_uff(fits):
        return []
    rows = [row for row, fit in found.fits.items() if sweep_of(fit)]
    if trends.is_series and (series := [row for row in trends.focus.tolist() if row in rows]):
        return [_test(fits, found, series[-1], series[0])]
    rows = [row for row in rows if found.fits[row].quality != "poor"] or rows
    return [_test(fits, found, row, row) for row in sorted(rows)[:MOST_TESTS]]


def _test(fits: StoredFits, found: Survey, row: int, first: int) -> Test:
    """`first` is the row that the series began with."""
    fit, name = found.fits[row], name_of(fits, fits.position(row))
    modes = fit.modes(uncertainty=True)
    modes = modes[modes["physical"]]
    factor, unit = hertz_unit(fit.band[1] / (2 * np.pi) / 10)
    hertz = [plotting.number(own / factor, 4) for own in modes["frequency"]]
    span = f"from {hertz[0]} to {hertz[-1]}" if len(hertz) > 1 else f"at {''.join(hertz)}"
    headline = f"{plural(len(modes), 'mode')} {span} {unit}" if len(modes) else "No mode was found"
    lines = [
        {
            "frequency": with_error(mode["frequency"] / factor, INTERVAL * mode["frequency_std"] / factor),
            "damping": with_error(100 * mode["damping_ratio"], 100 * INTERVAL * mode["damping_ratio_std"]),
        }
        for mode in modes
    ]
    test = Test(name, headline, unit, _spectrum(fits, fit, row, modes["frequency"], factor, unit), lines)
    if not fits.settings.get("modal"):
        test.remarks.append(
            "This fit aims at the least error, and may split a mode or miss a weak one. "
            "`aaa fit --modal --overwrite` fits for the modes."
        )
    elif fit.concerns:
        meanings = " ".join(CONCERNS.get(name, "") for name in fit.concerns)
        test.remarks.append(f"The fit is {fit.quality}. {meanings}")
    if len(modes) and fit.support_values[0].size > 1:
        try:
            points = points_of(fits)
        except UsageError as error:
            test.shapes_note = text(f"There are no shapes: {describe(error)}.")
            return test
        shapes = _shapes(fits, fit, points)
        _judge_shapes(test, shapes[:, ~np.isnan(shapes[0])])
        _draw_shapes(test, shapes, points, [f"{own} {unit}" for own in hertz])
        if first != row:
            earlier = _shapes(fits, found.fits[first], points)
            test.macs += _against_first(shapes, earlier, name_of(fits, fits.position(first)))
    return test


def _shapes(fits: StoredFits, fit: Fit, points: Points) -> np.ndarray:
    shapes = fit_shapes(fits, fit, points)
    return shapes.values[shapes.modes["physical"]]


def _judge_shapes(test: Test, shapes: np.ndarray) -> None:
    """How real each shape is, and how well the points tell it from the others."""
    matrix, collinearity = mac(shapes, shapes), mac(shapes, shapes.conj()).diagonal()
    others = np.where(np.eye(len(shapes), dtype=bool), -1, matrix)
    for line, own, row in zip(test.lines, collinearity, others, strict=True):
        line |= {"collinearity": f"{own:.2f}", "nearest": f"{row.max():.2f} with {row.argmax() + 1}"}
    if len(shapes) < 2:
        return
    caption = "The modal assurance criterion is 1 for like shapes. Off the diagonal it should be small."
    if alike := int((others.max(axis=1) >= ALIKE).sum()):
        caption += (
            f" Here {alike} shapes reach {ALIKE} with another: either {plural(shapes.shape[1], 'point')} "
            "cannot tell those modes apart, or one mode was fitted as two."
        )
    picture = charts.chart(modal_charts.mac_matrix, matrix, ("mode", "mode"), size=charts.SQUARE)
    test.macs.append(Chart("MAC matrix", picture, caption))


def _draw_shapes(test: Test, shapes: np.ndarray, points: Points, titles: list[str]) -> None:
    """Along the nodes if they are known. A sensor that points the other way is turned round."""
    axes, signs = points.directions()
    name = "node" if "node" in points.labels else points.dim
    nodes, entities = points.labels[name], points.labels.get("entity", [""] * len(points))
    order = np.lexsort([nodes, ranks(np.array(entities))]) if nodes.dtype.kind in "iuf" else range(len(nodes))
    names = [f"{entities[i]}:" * bool(entities[i]) + label_text(nodes[i]) for i in order]
    places = Places(text(name)[:30], [text(own) for own in names], [text(axes[i])[:6] for i in order])
    for number, (shape, title) in enumerate(zip(shapes[:MOST_SHAPES], titles, strict=False), 1):
        picture = charts.chart(modal_charts.shape, (shape * signs)[order], places, size=charts.TINY)
        test.shapes.append(Chart(f"Mode {number}, {title}", picture))
    if len(shapes) > MOST_SHAPES:
        test.shapes_note = f"The first {MOST_SHAPES} are drawn: `aaa export STORE shapes` gives all."


def _against_first(shapes: np.ndarray, earlier: np.ndarray, name: str) -> list[Chart]:
    if not len(earlier) or (shared := ~np.isnan(shapes[0] + earlier[0])).sum() < 2:
        return []
    matrix, names = mac(earlier[:, shared], shapes[:, shared]), ("mode of this fit", "mode of the first fit")
    picture = charts.chart(modal_charts.mac_matrix, matrix, names, size=charts.SQUARE)
    caption = text(f"The first is {name}. A shape that has not changed gives nearly 1.")
    return [Chart("MAC with the first fit", picture, caption)]


def _spectrum(fits: StoredFits, fit: Fit, row: int, hertz: np.ndarray, factor: int, unit: str) -> Chart:
    scale, channels = 2 * np.pi * factor, fit.support_values[0].size
    try:
        z, values, total = samples_of(fits, fits.position(row), fit)
        if values.shape[1:] != fit.support_values.shape[1:] or not np.isfinite(z * _summed(values)).any():
            raise NoSamples("they are no longer those that were fitted")
        order = np.argsort(z.imag)
        data = Line(z.imag[order] / scale, _summed(values)[order])
        data = Line(*(part[np.isfinite(data.x * data.y)] for part in data))
        caption = "The data is grey, the model blue."
        caption += f" {len(z):,} of the {total:,} samples are drawn." if total else ""
    except NoSamples as cause:
        z, data = 1j * frequencies(sweep_of(fit), _SWEEP_POINTS), None
        caption = f"The model alone, since its samples cannot be drawn: {cause}."
    view = plotting.view_of(fit, z, None, scale)

    def model(x: np.ndarray) -> Line:
        parts = np.array_split(x, 1 + len(x) * channels // _CHUNK_VALUES)
        return Line(x, np.concatenate([_summed(fit(1j * scale * part)) for part in parts]))

    names = f"frequency ({unit})", "summed magnitude" if channels > 1 else "magnitude"
    drawn = Spectrum(model(view.curve_x), data, model(hertz / factor), view.logarithmic, names)
    wide, narrow = (
        charts.chart(modal_charts.spectrum, drawn, size=size) for size in (charts.WIDE, charts.MEDIUM)
    )
    if channels > 1:
        kind = "half spectra" if gives_half_spectra(fits.settings) else "channels"
        caption = f"The sum of the magnitudes of {channels:,} {kind}. {caption}"
    return Chart(f"Modes over the {'summed ' * (channels > 1)}response", wide, text(caption), narrow)


def _summed(values: np.ndarray) -> np.ndarray:
    return np.abs(values).sum(axis=tuple(range(1, values.ndim)))
