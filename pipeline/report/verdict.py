"""The part of the page that says which fits to distrust."""

from typing import Any

from aaa_core.backend import CONCERNS

from ..options import gives_responses
from ..reading.networks import UNTESTABLE
from ..reading.stored import StoredFits
from ..store.summary import DISTRUSTED
from .alarms import Alarms
from .survey import SHORT, Survey
from .words import name_of, number_of, plural

_MOST_ACTIVE_LISTED = 10


def headline(found: Survey, alarms: Alarms | None) -> dict[str, str]:
    """Alarms are the greater news, so where there is a reference they lead."""
    summary = found.summary
    total, without, quality = summary.total, summary.without_fit, summary.quality
    good, unknown = quality.get("good", 0), quality.get("unknown", 0)
    short = sum(summary.status.get(name, 0) for name in SHORT)
    tone = "bad" if without or "poor" in quality else "good" if good == total else "fair"
    if without == total:
        title = "No response has a fit" if total else "The store holds no responses"
    elif good == total:
        title = "The fit is good" if total == 1 else f"All {total:,} fits are good"
    elif total == 1:
        title = f"The fit is {next(iter(quality))}" if not unknown else "The response has a fit"
    elif unknown == total - without:
        title = f"{unknown:,} of {total:,} responses {'has' if unknown == 1 else 'have'} a fit"
    else:
        title = f"{good:,} of {total:,} responses {'has' if good == 1 else 'have'} a good fit"
    parts = [f"{n:,} {'is' if n == 1 else 'are'} {name}" for name in DISTRUSTED if (n := quality.get(name))]
    parts += [f"{without:,} {'has' if without == 1 else 'have'} no fit"] if without else []
    detail = f"{', '.join(parts)}. " if parts and 1 < total != without else ""
    if unknown:
        detail += f"{plural(unknown, 'fit')} from version 0.1: aaa fit --refresh gives them a quality. "
    elif earlier := summary.earlier_fitter["rows"]:
        detail += f"An earlier fitter made {plural(earlier, 'row')}, which aaa fit --refresh fits again. "
    # Measurements seldom reach either, so for them it is no news.
    if short and (unknown or not gives_responses(summary.settings)):
        detail += f"{short:,} stopped short of the tolerance and of the noise."
    if alarms:
        return {"tone": alarms.tone, "headline": alarms.headline, "detail": f"{title}. {detail}"}
    return {"tone": tone, "headline": title, "detail": detail}


def qualities(found: Survey) -> dict[str, int]:
    """Rows by quality, with those that have no fit."""
    counts = found.summary.quality | {"absent": found.summary.without_fit}
    return {name: rows for name, rows in counts.items() if rows}


def distrusted(fits: StoredFits, found: Survey) -> list[dict[str, Any]]:
    indices = [tuple(one["row"]) for one in found.summary.distrusted]
    return [
        one | {"number": number_of(fits, index), "name": name_of(fits, index)}
        for one, index in zip(found.summary.distrusted, indices, strict=True)
    ]


def concerns(found: Survey) -> list[tuple[str, int, str]]:
    return [(name, rows, CONCERNS.get(name, "")) for name, rows in found.summary.concerns.items()]


def passivity(fits: StoredFits, found: Survey, tests: list[tuple[int, str, Any]]) -> dict[str, Any]:
    """How many of the tested networks are passive, and the others, the worst first."""
    untested = sum(test is None for _, _, test in tests)
    tests = [one for one in tests if one[2] is not None]
    active = [(row, kind, test) for row, kind, test in tests if not test.passive]
    active.sort(key=lambda one: (one[2].stable, one[1] != "S", -abs(one[2].worst)))
    among = f"{len(tests):,}" + ("" if len(tests) == found.fitted else " tested")
    sentence = f"{len(active):,} of {among} models {'is' if len(active) == 1 else 'are'} not passive"
    if not active:
        sentence = "The model is passive" if found.fitted == 1 else f"All {among} models are passive"
    elif found.fitted == 1:
        sentence = "The model is not passive"
    listed = [
        (name_of(fits, fits.position(row)), kind, test) for row, kind, test in active[:_MOST_ACTIVE_LISTED]
    ]
    remark = (
        f"The passivity of {plural(untested, 'model')} cannot be tested: {UNTESTABLE}." if untested else ""
    )
    return {"sentence": sentence if tests else "", "active": listed, "remark": remark}
