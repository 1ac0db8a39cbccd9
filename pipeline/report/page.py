"""Put a survey into words and charts, and fill the page's template."""

from dataclasses import dataclass, field
from importlib import resources
from typing import Any, NamedTuple

import jinja2
import numpy as np

from aaa_core import Fit, plotting
from aaa_core.plotting import number

from ..cli.common import printable
from ..errors import JobError, NoFit, UsageError, describe, row_label
from ..export.labels import component_labels
from ..modes import s_factor
from ..reader import Fits
from ..store import lock
from ..store.format import FITTED
from ..store.location import is_storage_error
from . import charts
from .survey import MOST_VALUES_KEPT, Index, Survey, evenly, read_samples

MARK = b'<meta name="generator" content="aaa-batch report">'

_LONGEST_TEXT = 400
_REASONS_SHOWN = 3
_MEANINGS = {
    "converged": "The error meets the tolerance.",
    "noise_floor": "What is left of the error is noise in the data.",
    "max_terms": "The limit on terms came before the tolerance.",
    "stalled": "More terms cannot help, or a constraint does not hold.",
    "invalid": "No fit: the data is unusable.",
    "missing": "No fit: no data is stored.",
    "failed": "No fit: a fault, which the next run tries again.",
    "pending": "No fit yet: no run has finished these rows.",
}


class Chart(NamedTuple):
    title: str
    source: str
    caption: str = ""


@dataclass
class Example:
    number: int
    name: str
    fit: Fit
    charts: list[Chart] = field(default_factory=list)
    legend: list[tuple[str, str]] = field(default_factory=list)  # colour, text
    notes: list[str] = field(default_factory=list)
    has_data: bool = False


def render(fits: Fits, found: Survey) -> bytes:
    result, folder = fits._result, resources.files(__package__)
    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters.update(text=_text, number=number, count="{:,}".format)
    worst, typical = _chosen(fits, found)
    factor = s_factor(fits, found.supports)
    page = pages.from_string(folder.joinpath("page.html").read_text("utf-8")).render(
        style=folder.joinpath("page.css").read_text("utf-8"),
        store=result.location.url.rpartition("/")[2],
        group=result.group,
        running=lock.live_holder(result.location, result.group) is not None,
        summary=found.summary,
        verdict=_verdict(found),
        figures=_key_figures(found, factor),
        statuses=_statuses(fits, found),
        sampling=_sampling(found),
        distributions=_distributions(fits, found),
        poles=_pole_charts(fits, found, factor),
        listed=[
            (entry, _number_of(fits, entry.position), _name(fits, entry.position)) for entry in found.worst
        ],
        worst=_examples(fits, worst),
        typical=_examples(fits, typical),
        facts=_facts(fits),
    )
    return page.encode()


def _text(value: Any) -> str:
    text = printable(str(value).replace("\n", " "))
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "…"


def _number_of(fits: Fits, index: Index) -> int:
    return int(np.ravel_multi_index(index, fits.shape))


def _name(fits: Fits, index: Index) -> str:
    name = fits.name(index)
    return f"row {name}" if name == row_label(index) else name


def _verdict(found: Survey) -> dict[str, str]:
    summary, status = found.summary, found.summary.status
    total, without = summary.total, summary.without_fit
    short = status.get("max_terms", 0) + status.get("stalled", 0)

    def share(rows: int) -> str:
        return (
            "The response"
            if total == 1
            else f"All {total:,} responses"
            if rows == total
            else f"{rows:,} of {total:,} responses"
        )

    if not total:
        tone, headline = "bad", "The store holds no responses"
    elif without:
        tone, headline = "bad", f"{share(without)} {'has' if without == 1 else 'have'} no fit"
    elif short:
        tone, headline = "fair", f"{share(short)} stopped short of the tolerance"
    else:
        tone, headline = "good", f"{share(total)} {'has' if total == 1 else 'have'} a good fit"
    parts = {
        "met the tolerance": status.get("converged", 0),
        "reached the noise in the data": status.get("noise_floor", 0),
        "got a fit that reaches neither the tolerance nor the noise": short,
    }
    detail = "; ".join(f"{rows:,} {words}" for words, rows in parts.items() if rows)
    return {"tone": tone, "headline": headline, "detail": detail + "." if detail else ""}


def _key_figures(found: Survey, factor: complex | None) -> list[tuple[str, str, str]]:
    if not len(found.errors) or not found.summary.degree:
        return []
    degree, whole = found.summary.degree, len(found.errors) == found.fitted
    span = "in every fit" if degree["min"] == degree["max"] else "from {min} to {max}".format_map(degree)
    median = float(np.quantile(found.errors, 0.5, method="lower"))
    figures = [
        ("Median error", number(median), "relative to the peak" + ("" if whole else ", in a sample")),
        ("Worst error", number(found.worst[0].error), f"in row {row_label(found.worst[0].position)}"),
        ("Median degree", str(degree["median"]), span),
    ]
    if factor is not None:
        unstable = sum(bool(((poles * factor).real > 0).any()) for poles in found.poles.values())
        among = "of all" if len(found.poles) == found.fitted else "in a sample of"
        figures.append(("Unstable fits", f"{unstable:,}", f"{among} {len(found.poles):,}"))
    return figures


def _statuses(fits: Fits, found: Survey) -> list[dict[str, Any]]:
    summary, lines = found.summary, []
    for status, meaning in _MEANINGS.items():
        if not (rows := summary.status.get(status)):
            continue
        known = {
            e["reason"]: (e["rows"], tuple(e["first_row"])) for e in summary.reasons if e["status"] == status
        }
        known = known or found.reasons[status]
        top = sorted(known.items(), key=lambda item: (-item[1][0], item[1][1]))
        top = top[:_REASONS_SHOWN] if status in FITTED else top
        share = f"{min(max(100 * rows / summary.total, 0.1), 99.9):.1f}%" if rows < summary.total else "100%"
        lines.append(
            {
                "name": status,
                "rows": rows,
                "share": ("< " if rows * 1000 < summary.total else "") + share,
                "meaning": meaning,
                "reasons": [(reason, count, _name(fits, first)) for reason, (count, first) in top],
                "more": len(known) > len(top),
                "sampled": status in FITTED and len(found.errors) < found.fitted,
            }
        )
    return lines


def _sampling(found: Survey) -> str:
    parts = [
        f"{what} from {rows:,} of the {found.fitted:,} fits"
        for what, rows in (("errors come", len(found.errors)), ("poles come", len(found.poles)))
        if rows < found.fitted
    ]
    exact = "Status counts, degrees and the worst responses cover every row."
    return f"The {' and the '.join(parts)}, spread evenly over the store. {exact}" if parts else ""


def _scope(rows: int, found: Survey) -> str:
    if rows < found.fitted:
        return f"A sample of {rows:,} of the {found.fitted:,} fits."
    return f"All {rows:,} fits." if rows > 1 else "One fit."


def _distributions(fits: Fits, found: Survey) -> list[Chart]:
    if not found.fitted:
        return []
    drawn = [Chart("Degree", charts.chart(charts.degrees, found.degrees), _scope(found.fitted, found))]
    errors = found.errors
    if (placed := (errors > 0) & np.isfinite(errors)).any():
        caption = _scope(len(errors), found)
        for count, words in (
            ((errors == 0).sum(), "with no error"),
            (np.isinf(errors).sum(), "with infinite error"),
        ):
            caption += f" Not drawn: {count:,} {words}." if count else ""
        drawn.append(Chart("Relative error", charts.chart(charts.errors, errors), caption))
        if placed.sum() > 1:
            drawn.append(_errors_along(fits, found, np.flatnonzero(placed)))
    return drawn


def _errors_along(fits: Fits, found: Survey, placed: np.ndarray) -> Chart:
    picked = placed[evenly(len(placed), 20_000)]
    x, name = _places(fits, found.rows[picked])
    picture = charts.chart(charts.along, x, found.errors[picked], (name, "relative error"), None)
    return Chart("Error along the archive", picture, _scope(len(picked), found))


def _places(fits: Fits, rows: np.ndarray) -> tuple[np.ndarray, str]:
    """Where rows lie in the archive: by the first dimension's coordinate, if that is a time or a number."""
    dim = fits.dims[0]
    known = fits._coordinates.variables.get(dim)
    if known is None or known.dtype.kind not in "iufM" or len(fits.dims) > 1 or known.isnull().any():
        return rows, "row"
    units = known.attrs.get("units")
    return known.values[rows], _text(f"{dim} ({units})" if units else dim)[:50]


def _pole_charts(fits: Fits, found: Survey, factor: complex | None) -> list[Chart]:
    if not sum(map(len, found.poles.values())):
        return []
    poles, scope = np.concatenate(list(found.poles.values())), _scope(len(found.poles), found)
    if factor is None:
        supports = found.supports[evenly(len(found.supports), 1500)]
        picture = charts.chart(plotting.draw_poles, poles, supports, height=3.2)
        return [Chart("Pole map", picture, scope + " Grey dots are support points: they trace the samples.")]
    poles = poles * factor
    picture = charts.chart(plotting.draw_poles, poles, None, "rad/s", height=3.2)
    drawn = [Chart("Pole map", picture, scope + " A pole in the shaded half is unstable.")]
    rows = np.repeat(list(found.poles), [len(own) for own in found.poles.values()])
    if (upper := (poles.imag >= 0) & (poles != 0)).any():
        x, name = _places(fits, rows[upper])
        size, names = np.abs(poles[upper]), (name, "natural frequency (Hz)")
        picture = charts.chart(
            charts.along, x, size / (2 * np.pi), names, -poles[upper].real / size, height=3.2
        )
        grey = " Grey dots are real poles." if (poles.imag == 0).any() else ""
        drawn.append(Chart("Modes along the archive", picture, scope + grey))
    return drawn


def _chosen(fits: Fits, found: Survey) -> tuple[list[Index], list[Index]]:
    """The worst rows, and those at the median and the quartiles of the error."""
    manifest = fits._result.manifest
    count = 1 if manifest.source.get("input_bytes", 0) > 16 * MOST_VALUES_KEPT * manifest.rows else 3
    worst = [entry.position for entry in found.worst[:count]]
    order = np.argsort(found.errors, kind="stable")
    rows = [found.rows[order[int(q * (len(order) - 1))]] for q in (0.5, 0.25, 0.75)[:count] if len(order)]
    typical = dict.fromkeys(fits._position(row) for row in rows)
    return worst, [index for index in typical if index not in worst]


def _examples(fits: Fits, indices: list[Index]) -> list[Example]:
    examples = []
    for index in indices:
        try:
            example = Example(_number_of(fits, index), _name(fits, index), fits[index])
        except NoFit:  # a run is fitting it again
            continue
        _draw_example(fits, example, _view(fits, example, index))
        examples.append(example)
    return examples


def _view(fits: Fits, example: Example, index: Index) -> plotting.View:
    fit, unit = example.fit, abs(fits.point_scale)
    try:
        points, values, whole = read_samples(fits, index)
        view = plotting.view_of(
            fit, points.astype(np.result_type(points, float)) * fits.point_scale, values, unit
        )
    except Exception as error:
        if not isinstance(error, ValueError | JobError) and not is_storage_error(error):
            raise
        cause = describe(error if isinstance(error, UsageError | JobError) else UsageError(str(error)))
        example.notes.append(f"The fit alone, since its samples cannot be drawn: {cause}.")
        return plotting.view_of(fit, None, None, unit)
    assert view.residual is not None
    example.has_data = True
    if not whole:
        example.notes.append(
            f"{len(view.x):,} of the {fits._source.samples:,} samples are drawn, and the worst may not be "
            "among them. The stated error covers them all."
        )
    elif len(view.x) < view.samples:
        example.notes.append(f"{len(view.x):,} of {view.samples:,} samples are drawn, the worst among them.")
    if {"sample_weights", "relative", "chordal"} & set(fits.settings):
        example.notes.append("The stated error is weighted, and the residual drawn here is not.")
    elif view.residual.max() > 1.01 * fit.max_error + 1e-12 * np.abs(fit.support_values).max():
        example.notes.append(
            "These samples do not give the stated error: has the input changed? Run aaa verify."
        )
    return view


def _draw_example(fits: Fits, example: Example, view: plotting.View) -> None:
    units = _text(fits.units)[:30] if fits.units else ""
    in_frequency = view.kind == "frequency" or s_factor(fits, view.z) is not None
    name = "sample" if view.kind == "scattered" else "frequency" if in_frequency else "point"
    name += f" ({units})" if units and view.kind != "scattered" else ""
    panels = [("Magnitude" if view.is_complex else "Value", plotting.draw_values)]
    panels += [("Phase", plotting.draw_phase)] if view.is_complex else []
    panels += [("Residual", plotting.draw_residual)] if example.has_data else []
    example.charts = [Chart(title, charts.chart(charts.panel, draw, view, name)) for title, draw in panels]
    total = example.fit.support_values[0].size
    names = ["fit"]
    if total > 1:
        labels = component_labels(fits)
        names = [", ".join(own[i] for own, i in zip(labels, at, strict=True)) for at in view.components]
        names = [f"({name})" for name in names]
        dims = ", ".join(fits._result.manifest.layout.shared_dims)
        which = (
            f"{len(names)} of {total:,}, the largest and the worst" if len(names) < total else f"all {total}"
        )
        example.notes.append(f"Components by ({dims}): {which}. The residual is the largest over all.")
    example.legend = list(zip(plotting.COLOURS, names, strict=False))


def _facts(fits: Fits) -> list[tuple[str, str]]:
    manifest = fits._result.manifest
    sizes = zip(fits.dims + manifest.layout.shared_dims, fits.shape + manifest.layout.components, strict=True)
    facts = {
        "Dimensions": ", ".join(f"{dim} {length:,}" for dim, length in sizes),
        "Settings": ", ".join(f"{name} = {value}" for name, value in fits.settings.items()),
        "Fitted with": ", ".join(f"{name} {version}" for name, version in manifest.software.items()),
        "Page written": lock.now().replace("T", " ").replace("+00:00", " UTC"),
    }
    return [(name, text) for name, text in facts.items() if text]
