"""Single responses in the report: which to show, and their data, fit and residual."""

from dataclasses import dataclass, field, replace

import numpy as np

from aaa_core import Fit, plotting

from ..errors import JobError, UsageError, describe
from ..monitoring.distance import frequencies, sweep_of
from ..reading.labels import component_labels, imported_label
from ..reading.modes import s_factor
from ..reading.networks import parameters_of
from ..reading.stored import StoredFits
from ..reading.walk import Walk
from ..store.retry import is_storage_error
from . import charts
from .charts import Chart
from .survey import MOST_VALUES_KEPT, Index, Survey, evenly, read_samples
from .words import hertz_unit, name_of, number_of, text

_PROBES = 50  # fits, and frequencies of each, that tell whether the responses are impedances
_WEIGHTING = {"sample_weights", "entry_weights", "relative", "chordal"}


@dataclass
class Example:
    number: int
    name: str
    fit: Fit
    charts: list[Chart] = field(default_factory=list)
    legend: list[tuple[str, str]] = field(default_factory=list)  # colour, text
    notes: list[str] = field(default_factory=list)
    has_data: bool = False


def chosen(fits: StoredFits, found: Survey) -> tuple[list[Index], list[Index]]:
    """The rows to distrust most, else those of largest error, and those at the quartiles of the error.

    A modal fit does not aim at a small error, so a large one does not single it out.
    """
    manifest = fits.result.manifest
    count = 1 if manifest.source.get("input_bytes", 0) > 16 * MOST_VALUES_KEPT * manifest.rows else 3
    worst = [tuple(one["row"]) for one in found.summary.distrusted[:count]]
    if not worst and not fits.settings.get("modal"):
        worst = [entry.position for entry in found.worst[:count]]
    order = np.argsort(found.errors, kind="stable")
    rows = [found.rows[order[int(q * (len(order) - 1))]] for q in (0.5, 0.25, 0.75)[:count] if len(order)]
    typical = dict.fromkeys(fits.position(row) for row in rows)
    return worst, [index for index in typical if index not in worst]


def examples_of(fits: StoredFits, found: Survey, indices: list[Index], nyquist: bool) -> list[Example]:
    examples, numbers = [], [number_of(fits, index) for index in indices]
    known = found.fits | Walk(fits).found(set(numbers) - set(found.fits))
    for index, number in zip(indices, numbers, strict=True):
        if number in known:  # else a run is fitting it again
            example = Example(number, name_of(fits, index), known[number])
            _draw_example(fits, example, _view(fits, example, index), nyquist)
            examples.append(example)
    return examples


class NoSamples(ValueError):
    """A row's samples cannot be drawn, which does not stop the report."""


def samples_of(fits: StoredFits, index: Index, fit: Fit) -> tuple[np.ndarray, np.ndarray, int | None]:
    """As `read_samples`, with the points in the fit's own variable."""
    try:
        points, values, total = read_samples(fits, index, fit)
    except Exception as error:
        if not isinstance(error, ValueError | JobError) and not is_storage_error(error):
            raise
        cause = describe(error if isinstance(error, UsageError | JobError) else UsageError(str(error)))
        raise NoSamples(cause) from None
    return points.astype(np.result_type(points, float)) * fits.point_scale, values, total


def _view(fits: StoredFits, example: Example, index: Index) -> plotting.View:
    fit, unit = example.fit, abs(fits.point_scale)
    try:
        points, values, total = samples_of(fits, index, fit)
        view = plotting.view_of(fit, points, values, unit)
    except ValueError as cause:  # also samples that no longer go with the fit
        example.notes.append(f"The fit alone, since its samples cannot be drawn: {cause}.")
        return plotting.view_of(fit, None, None, unit)
    assert view.residual is not None
    example.has_data = True
    if total is not None:
        example.notes.append(
            f"{len(view.x):,} of the {total:,} samples are drawn, and the worst may not be "
            "among them. The stated error covers them all."
        )
    elif len(view.x) < view.samples:
        example.notes.append(f"{len(view.x):,} of {view.samples:,} samples are drawn, the worst among them.")
    if _WEIGHTING & set(fits.settings) or fits.settings["method"] == "record":
        example.notes.append("The stated error is weighted, and the residual drawn here is not.")
    elif view.residual.max() > 1.01 * fit.max_error + 1e-12 * np.abs(fit.support_values).max():
        example.notes.append(
            "These samples do not give the stated error: has the input changed? Run aaa verify."
        )
    return view


def _draw_example(fits: StoredFits, example: Example, view: plotting.View, nyquist: bool) -> None:
    name, units = "sample", text(fits.units or "")[:30]
    if view.kind != "scattered":
        if units == "Hz" and not view.logarithmic:
            factor, units = hertz_unit(np.abs(view.curve_x).max() / 2)
            view = replace(view, x=view.x / factor, curve_x=view.curve_x / factor)
        name = "frequency" if s_factor(fits, view.z) is not None or view.kind == "frequency" else "point"
        name = f"{name} ({units})" if units else {"frequency": "ω", "point": "x"}[name]
    panels = [("Magnitude" if view.is_complex else "Value", plotting.draw_values)]
    panels += [("Phase", plotting.draw_phase)] if view.is_complex else []
    panels += [("Residual", plotting.draw_residual)] if example.has_data else []
    example.charts = [Chart(title, charts.chart(charts.panel, draw, view, name)) for title, draw in panels]
    if nyquist and view.is_complex and example.fit.support_values[0].size == 1:
        example.charts.insert(0, Chart("Nyquist plot", charts.chart(charts.nyquist, view)))
    names = ["fit"]
    if (total := example.fit.support_values[0].size) > 1:
        names = component_names(fits, example.number, view.components)
        if len(names) < total:
            example.notes.append(f"{len(names)} of {total:,} components are drawn.")
        if example.has_data:
            example.notes.append("The residual is the largest of all components.")
    example.legend = list(zip(plotting.COLOURS, names, strict=False))


def are_impedances(fits: StoredFits, found: Survey) -> bool:
    """Whether Nyquist plots suit most of the fits that are not poor."""
    if fits.settings.get("method") == "record":  # a half spectrum has a positive real part too
        return False
    rows = [row for row, fit in found.fits.items() if fit.quality != "poor"] or list(found.fits)
    votes = [_is_impedance(fits, rows[i], found.fits[rows[i]]) for i in evenly(len(rows), _PROBES)]
    return 2 * sum(votes) > len(votes)


def _is_impedance(fits: StoredFits, row: int, fit: Fit) -> bool:
    """The store says Z, or else the real part is positive throughout the band, as an impedance's is."""
    if fit.support_values[0].size > 1 or not (sweep := sweep_of(fit)):
        return False
    if parameter := parameters_of(fits, np.array([row]))[0]:
        return parameter == "Z"
    return bool((fit(1j * frequencies(sweep, _PROBES)).real > 0).all())


def component_names(fits: StoredFits, row: int, components: list[Index]) -> list[str]:
    dims, parameter = fits.result.manifest.layout.shared_dims, imported_label(fits, row, "parameter")
    if parameter and dims == ("output", "input"):
        return [f"{parameter}{i + 1}{',' * (max(i, j) > 8)}{j + 1}" for i, j in components]
    labels = list(zip(dims, component_labels(fits), strict=True))
    return [
        ", ".join(f"{dim} {own[i]}" for (dim, own), i in zip(labels, at, strict=True)) for at in components
    ]
