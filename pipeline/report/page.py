"""Put a survey into words and charts, and fill the page's template."""

from dataclasses import replace
from importlib import resources
from typing import Any

import jinja2
import numpy as np

from aaa_core.plotting import number

from ..errors import row_label
from ..monitoring.level import levelled
from ..monitoring.reference import Reference
from ..monitoring.series import Series
from ..options import gives_half_spectra, meaning_of_values, settings_text
from ..reading.modes import s_factor
from ..reading.stored import StoredFits
from ..store import lock, runs
from ..store.format import FITTED
from . import verdict
from .alarms import alarms_of
from .archive import archive_of
from .examples import are_impedances, chosen, examples_of
from .modal import tests_of
from .overview import distributions, pole_charts
from .relaxation import relaxation_of
from .survey import Survey
from .tracks import tracks_of
from .trends import passivity_tests, tracked_modes, trends_of
from .words import delay_words, error, name_of, number_of, text

MARK = b'<meta name="generator" content="aaa-batch report">'

_REASONS_SHOWN = 3
_MEANINGS = {
    "converged": "The error meets the tolerance.",
    "noise_floor": "What is left of the error is noise in the data.",
    "max_terms": "The limit on terms came before the tolerance.",
    "stalled": "More terms cannot help, or a constraint does not hold. Such a fit can still be good.",
    "invalid": "No fit: the data is unusable.",
    "missing": "No fit: no data is stored.",
    "failed": "No fit: a fault, which the next run tries again.",
    "pending": "No fit yet: no run has finished these rows.",
}


def render(
    fits: StoredFits, found: Survey, series: Series, by: list[str] | None, reference: Reference | None
) -> bytes:
    """`by` is the grouping that the user asked for, if any."""
    result, folder = fits.result, resources.files(__package__)
    pages = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    pages.filters.update(text=text, error=error, number=number, delay=delay_words, count="{:,}".format)
    worst, typical = chosen(fits, found)
    factor = s_factor(fits, found.supports)
    compared = replace(found, fits=levelled(fits, found.fits))
    trends, nyquist = trends_of(fits, compared, series, by, reference), are_impedances(fits, found)
    tests, modal = tests_of(fits, found, trends), bool(fits.settings.get("modal"))
    alarms = alarms_of(fits, trends, reference) if reference else None
    followed = tracked_modes(fits, found, trends) if trends.is_series or not tests else None
    tracks = tracks_of(fits, trends, followed, alarms.moves if alarms else None)
    page = pages.from_string(folder.joinpath("page.html").read_text("utf-8")).render(
        style=folder.joinpath("page.css").read_text("utf-8"),
        store=result.location.url.rpartition("/")[2],
        group=result.group,
        last_run=_last_run(fits),
        meaning=_meaning(fits),
        summary=found.summary,
        verdict=verdict.headline(found, alarms),
        qualities=verdict.qualities(found),
        distrusted=verdict.distrusted(fits, found),
        concerns=verdict.concerns(found),
        passivity=verdict.passivity(fits, found, passivity_tests(fits, found)),
        archive=archive_of(fits, compared, trends, tracks.moved, alarms),
        alarms=alarms,
        grouping=trends.grouping,
        tracks=tracks,
        modal=modal,
        delays=_delays(fits, found),
        relaxation=relaxation_of(fits, found, trends),
        tests=tests,
        figures=_key_figures(found, factor, modal),
        statuses=_statuses(fits, found),
        sampling=_sampling(found),
        distributions=distributions(fits, found, trends, modal),
        poles=pole_charts(fits, found, trends, factor),
        listed=[
            (entry, number_of(fits, entry.position), name_of(fits, entry.position))
            for entry in found.worst
            if not modal
        ],
        worst=examples_of(fits, found, worst, nyquist),
        typical=examples_of(fits, found, typical, nyquist),
        named="name" in fits.coordinates,
        facts=_facts(fits),
    )
    return page.encode()


def _last_run(fits: StoredFits) -> str:
    """A sentence on the latest run if it has not ended well, which is why rows are pending."""
    run = next(iter(runs.read_runs(fits.result, 1)), {})
    if run.get("error"):
        return f"The last run ended early: {run['error']}"
    endings = {
        "running": "A run was going on when this page was written.",
        "killed": "The last run was killed.",
    }
    return endings.get(run.get("outcome", ""), "")


def _meaning(fits: StoredFits) -> str:
    """A sentence on what the page calls responses, if the source holds something else."""
    if not (meaning := meaning_of_values(fits.settings)):
        return ""
    if gives_half_spectra(fits.settings):
        return f"The responses here are {meaning}. Rows are scaled to one level before they are compared."
    return f"The responses here are {meaning}, the channel {fits.result.manifest.source['input']}."


def _delays(fits: StoredFits, found: Survey) -> str:
    if not fits.has_delays or not found.fits:
        return ""
    delays = delay_words(np.concatenate([np.ravel(fit.delay) for fit in found.fits.values()]))
    scope = "" if len(found.fits) == found.fitted else " in a sample of the fits"
    return f"Delay{scope}: {delays}. Curves and errors include it, but degrees, poles and modes do not."


def _key_figures(found: Survey, factor: complex | None, modal: bool) -> list[tuple[str, str, str]]:
    if not len(found.errors) or not found.summary.degree:
        return []
    degree, whole = found.summary.degree, len(found.errors) == found.fitted
    span = "in every fit" if degree["min"] == degree["max"] else "from {min} to {max}".format_map(degree)
    median = float(np.quantile(found.errors, 0.5, method="lower"))
    figures = [
        ("Median error", error(median), "relative to the peak" + ("" if whole else ", in a sample")),
        ("Worst error", error(found.worst[0].error), f"in row {row_label(found.worst[0].position)}"),
        ("Median degree", str(degree["median"]), span),
    ]
    if found.fitted == 1:
        figures = [("Error", *figures[0][1:]), ("Degree", str(degree["median"]), "")]
    if modal:  # such fits are judged by their modes, and do not aim at a small error
        modes = [int((fit.pole_statistics[:, 2] > 0).sum()) // 2 for fit in found.fits.values()]
        span = "in every fit" if min(modes) == max(modes) else f"from {min(modes)} to {max(modes)}"
        span += "" if len(modes) == found.fitted else ", in a sample"
        title, span = ("Median number of modes", span) if found.fitted > 1 else ("Modes", "")
        figures = [(title, str(np.quantile(modes, 0.5, method="lower")), span), figures[-1]]
    if factor is not None:
        unstable = sum(bool(((poles * factor).real > 0).any()) for poles in found.poles.values())
        among = "of" if len(found.poles) == found.fitted else "in a sample of"
        figures.append(("Unstable fits", f"{unstable:,}", f"{among} {len(found.poles):,}"))
    return figures


def _statuses(fits: StoredFits, found: Survey) -> list[dict[str, Any]]:
    summary, lines = found.summary, []
    for status, meaning in _MEANINGS.items():
        if not (rows := summary.status.get(status)):
            continue
        known = {
            e["reason"]: (e["rows"], tuple(e["first_row"])) for e in summary.reasons if e["status"] == status
        }
        known = known or {r: n for r, n in found.reasons[status].items() if r.rstrip(".") not in meaning}
        top = sorted(known.items(), key=lambda item: (-item[1][0], item[1][1]))
        top = top[:_REASONS_SHOWN] if status in FITTED else top
        share = f"{min(max(100 * rows / summary.total, 0.1), 99.9):.1f}%" if rows < summary.total else "100%"
        lines.append(
            {
                "name": status,
                "rows": rows,
                "share": ("< " if rows * 1000 < summary.total else "") + share,
                "meaning": meaning,
                "reasons": [(reason, count, name_of(fits, first)) for reason, (count, first) in top],
                "more": len(known) > len(top),
                "sampled": status in FITTED and len(found.errors) < found.fitted,
            }
        )
    return lines


def _sampling(found: Survey) -> str:
    parts = [
        f"{what} from {rows:,} of the {found.fitted:,} fits"
        for what, rows in (
            ("errors come", len(found.errors)),
            ("poles, modes and changes come", len(found.poles)),
        )
        if rows < found.fitted
    ]
    exact = "Qualities, statuses, degrees and the worst responses cover every row."
    return (
        f"The {' and the '.join(parts)}, taken from blocks of rows spread evenly over the store. {exact}"
        if parts
        else ""
    )


def _facts(fits: StoredFits) -> list[tuple[str, str]]:
    manifest = fits.result.manifest
    sizes = zip(fits.dims + manifest.layout.shared_dims, fits.shape + manifest.layout.components, strict=True)
    facts = {
        "Dimensions": ", ".join(f"{dim} {length:,}" for dim, length in sizes),
        "Settings": settings_text(fits.settings),
        "Fitted with": ", ".join(f"{name} {version}" for name, version in manifest.software.items()),
        "Page written": lock.now().replace("T", " ").replace("+00:00", " UTC"),
    }
    return [(name, fact) for name, fact in facts.items() if fact]
