"""The part of the page that says what changed."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..monitoring.changes import THRESHOLD
from ..reading.stored import StoredFits
from .alarms import Alarms
from .archive_charts import PALETTE
from .charts import Chart
from .overlays import Overlays
from .stretches import Stretch, stretches_of
from .survey import Survey
from .trends import Trends
from .words import name_of, percent, plural, text

MOST_GROUPS_LISTED = 12
MOST_STRETCHES_DRAWN = 6
_NAMED = 3  # steps, or drifts
_LONGEST_LIST = 90  # letters of names, beyond the first
_LEAST_EFFECT = 1.02  # of a label on the magnitude, that is worth a sentence
_USE_A_REFERENCE = (
    "To tell a fault from healthy variation, name the healthy rows: `aaa report STORE --reference N`."
)
_USE_A_ROW_PER_FILE = (
    "Each point was fitted alone. For one set of modes with their shapes, `aaa import --row-per-file` "
    "makes a file's responses the channels of one row, in a new store."
)


@dataclass
class Archive:
    headline: str
    tone: str = "plain"
    sentences: list[str] = field(default_factory=list)
    first: list[Chart] = field(default_factory=list)  # for the first screen
    more: list[Chart] = field(default_factory=list)
    stretches: list[Chart] = field(default_factory=list)
    groups: list[dict[str, Any]] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)  # with commands between backticks
    question: str = "What changed"


def archive_of(
    fits: StoredFits, found: Survey, trends: Trends, moved: tuple[str, Chart] | None, alarms: Alarms | None
) -> Archive:
    """`moved` tells of a mode that has moved, if one has."""
    if alarms:
        return _against_reference(fits, found, trends, moved, alarms)
    if trends.one_test:
        return _one_test(fits, found, trends)
    usable = int((trends.changes["quality"] != "poor").sum())
    if usable < 2:
        return Archive("Nothing to compare", sentences=["That takes two fits that are not poor."])
    if trends.unrelated or not trends.later:
        return Archive("Not compared", sentences=[_why_not(fits, trends)])

    archive, overlays, groups = _findings(fits, trends), Overlays(fits, found, trends), _groups(trends)
    stretches = stretches_of(trends) if trends.changes["changed"].any() else []
    archive.sentences[:0] = [*_group_effect(trends, groups), *_drifts(trends, stretches)]
    archive.groups = groups[:MOST_GROUPS_LISTED]
    along, together = [overlays.distances()], overlays.of_all()
    if overlays.impedances:  # whether a resistance rises or falls is what matters most
        along.insert(0, overlays.sizes())
    if len(stretches) > 1 and stretches[0].drift:
        # Drawn all together, several cells' ageing is lost among the differences between the cells.
        for stretch in stretches[:MOST_STRETCHES_DRAWN]:
            title, remark = _span(trends, stretch), f"The magnitude {_drift(stretch)}. " * bool(stretch.drift)
            charts = overlays.of_stretch(stretch.rows)
            archive.stretches += [
                Chart(text(title[0].upper() + title[1:]), one.source, remark + one.caption) for one in charts
            ]
    if moved and trends.changes["changed"].any():
        archive.sentences.append(moved[0])
        telling = [moved[1]]
    else:
        telling = [own.pop(0)] if (own := archive.stretches or together) else []
    if trends.changes["changed"].any():
        archive.advice.append(_USE_A_REFERENCE)
    if trends.by_point:
        archive.advice.append(_USE_A_ROW_PER_FILE)
    archive.first = [along.pop(0), *telling]
    archive.more = [*together, *along, *overlays.by_frequency()]
    return archive


def _against_reference(
    fits: StoredFits, found: Survey, trends: Trends, moved: tuple[str, Chart] | None, alarms: Alarms
) -> Archive:
    archive = Archive(alarms.answer, alarms.tone, list(alarms.sentences), [alarms.chart])
    if trends.mixed:
        archive.sentences.append(
            f"Rows that differ in {' and '.join(trends.mixed)} share one reference here: "
            f"--by {','.join([*trends.series.by, *trends.mixed])} gives each its own."
        )
    if trends.grouping:
        table, names = trends.changes, trends.grouping.values
        alarmed, judged = (
            Counter(names[row] for row in table["row"][own].tolist())
            for own in (table["alarm"], np.isfinite(table["novelty"]))
        )
        groups = [
            one | {"alarms": alarmed[one["name"]], "judged": judged[one["name"]]} for one in _groups(trends)
        ]
        archive.groups = sorted(groups, key=lambda one: -one["alarms"])[:MOST_GROUPS_LISTED]
    if trends.is_series:
        overlays = Overlays(fits, found, trends)
        sizes = [overlays.sizes()] if overlays.impedances else []
        archive.more = [*sizes, *overlays.of_all(), *overlays.by_frequency()]
    archive.first += [moved[1]] if moved else [archive.more.pop(0)] if archive.more else []
    return archive


def _one_test(fits: StoredFits, found: Survey, trends: Trends) -> Archive:
    return Archive(
        f"A modal test with {plural(len(fits), 'response')}",
        sentences=["The rows are different points of one test, so they are not compared with each other."],
        first=Overlays(fits, found, trends).of_all() if len(trends.focus) else [],
        advice=[_USE_A_ROW_PER_FILE],
        question="What was measured",
    )


def _why_not(fits: StoredFits, trends: Trends) -> str:
    if fits.settings.get("method") == "response" and (trends.changes["quality"] == "unknown").any():
        return "Fits from version 0.1 have no error bars: aaa fit --refresh makes ones that can be compared."
    if not trends.later:
        return f"Each {' and '.join(trends.series.by)} has only one fit."
    return "Most of these responses differ in their band or their ports, so they do not show one thing."


def _findings(fits: StoredFits, trends: Trends) -> Archive:
    table, compared, by = trends.changes, trends.compared, trends.series.by

    def name(line: Any) -> str:
        return name_of(fits, fits.position(int(table["row"][line])))

    among = f"{compared.sum():,}{'' if trends.complete else ' sampled'} later responses"
    baseline = (
        f"the first of each {' and '.join(by)}" if by else name_of(fits, fits.position(int(trends.focus[0])))
    )
    if not table["changed"].any():
        sentence = f"None of {among} differs by more than noise from the baseline, {baseline}."
        return Archive("No change beyond noise", "good", [sentence])
    farthest = np.argmax(np.where(table["changed"], table["baseline_distance"], -1))
    # Healthy responses move by more than their noise too, so only a step is reason for a warning.
    headline, tone = f"Responses differ by up to {percent(table['baseline_distance'][farthest])}", "plain"
    sentences = [f"Of {among}, {name(farthest)} is farthest from the baseline, {baseline}."]
    neighbours = compared & np.isfinite(table["previous_ratio"])
    if neighbours.any() and np.median(table["previous_ratio"][neighbours]) > THRESHOLD:
        scatter = percent(np.median(table["previous_distance"][neighbours]))
        sentences.append(f"Even neighbours typically differ by {scatter}, which is more than their noise.")
    steps = np.flatnonzero(table["step"])
    if not trends.complete:
        sentences.append("To find sudden steps, aaa export STORE changes compares every row.")
    elif len(steps):
        largest = steps[np.argsort(-table["previous_distance"][steps], kind="stable")[:_NAMED]]
        named = [f"{percent(table['previous_distance'][line])} at {name(line)}" for line in largest]
        named = named if sum(map(len, named)) <= _LONGEST_LIST else named[:1]
        headline, tone = f"{headline}, with {plural(len(steps), 'sudden step')}", "fair"
        noun = f"{'largest ' * (len(steps) > len(named))}{'steps are' if len(named) > 1 else 'step is'}"
        sentences.append(f"The {noun} {', '.join(named)}.")
    else:
        sentences.append("There is no sudden step.")
    return Archive(headline, tone, sentences)


def _span(trends: Trends, stretch: Stretch) -> str:
    first, last = stretch.rows[[0, -1]].tolist()
    group = f" ({trends.grouping.name} {trends.grouping.values[first]})" if trends.grouping else ""
    return f"rows {first:,} to {last:,}{group}"


def _drift(stretch: Stretch) -> str:
    return f"{'rises' if stretch.drift > 0 else 'falls'} by {percent(abs(stretch.drift))}"


def _drifts(trends: Trends, stretches: list[Stretch]) -> list[str]:
    parts = [f"{_drift(one)} over {_span(trends, one)}" for one in stretches[:_NAMED] if one.drift]
    return [f"Steady drift: the magnitude {'; it '.join(parts)}."] if parts else []


def _groups(trends: Trends) -> list[dict[str, Any]]:
    if not (grouping := trends.grouping) or len(grouping.order) < 2:
        return []
    members: dict[str, list[tuple[int, str]]] = {name: [] for name in grouping.order}
    for row, quality in zip(trends.changes["row"].tolist(), trends.changes["quality"], strict=True):
        members[grouping.values[row]].append((row, quality))
    colours = dict(zip(members, PALETTE, strict=False)) if len(members) <= len(PALETTE) else {}
    groups = []
    for name, own in members.items():
        sizes = [trends.sizes[row] for row, quality in own if quality != "poor" and row in trends.sizes]
        counts = {kind: sum(quality == kind for _, quality in own) for kind in ("good", "doubtful", "poor")}
        size = float(np.median(sizes)) if sizes else None
        groups.append({"name": name, "colour": colours.get(name), "size": size} | counts)
    return groups


def _group_effect(trends: Trends, groups: list[dict[str, Any]]) -> list[str]:
    sized = sorted((group for group in groups if group["size"]), key=lambda group: group["size"])
    if (
        not trends.grouping
        or len(sized) < 2
        or (ratio := sized[-1]["size"] / sized[0]["size"]) < _LEAST_EFFECT
    ):
        return []
    more = f"{ratio:,.1f} times as large" if ratio >= 2 else f"{percent(ratio - 1)} larger"
    low, high, than = sized[0]["name"], sized[-1]["name"], "as" if ratio >= 2 else "than"
    return [f"By {trends.grouping.name}: the magnitude is typically {more} for {high} {than} for {low}."]
