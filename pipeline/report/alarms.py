"""The part of the page that judges the later rows against a healthy reference."""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from aaa_core.plotting import number

from ..monitoring.alarms import LIMIT
from ..monitoring.reference import Reference
from ..reading.stored import StoredFits
from . import archive_charts, charts
from .charts import Chart
from .episodes import Episode, Move, common_moves, episodes_of, exceeds_chance
from .grouping import grouping_by
from .trends import Trends, places
from .words import name_of, percent, plural, text

MOST_LISTED = 8
_NAMED = 3  # runs of alarms, or reasons for not judging a row


@dataclass
class Alarms:
    headline: str  # how many
    answer: str  # since when
    tone: str
    sentences: list[str]
    chart: Chart
    moves: list[Move]  # in the group in focus, the most frequent first
    listed: list[tuple[str, str, str]]  # the latest: name, novelty and what moved
    count: int


class _Judged:
    """The lines of the table of changes that have a novelty, and the alarms among them."""

    def __init__(self, fits: StoredFits, trends: Trends, reference: Reference) -> None:
        self.fits, self.trends, self.rate, self.table = fits, trends, reference.rate, trends.changes
        rows, alarm = self.table["row"], self.table["alarm"]
        lines = np.flatnonzero(np.isfinite(self.table["novelty"]))
        lines = lines[np.argsort(places(fits, trends.series, rows[lines])[0], kind="stable")]
        self.count, self.later, self.alarms = len(lines), int((~reference.rows).sum()), lines[alarm[lines]]
        self.in_part = lines[self.table["unjudged"][lines] != ""]  # tested, yet not known to be healthy
        runs = [lines[run] for run in trends.series.runs(rows[lines])]
        self.latest = {int(run[-1]) for run in runs}  # of each group
        episodes = [one for run in runs for one in episodes_of(run, alarm, self.rate, self.count)]
        # One that still goes on matters most.
        self.episodes = sorted(episodes, key=lambda one: (one.lines[-1] not in self.latest, -len(one.alarms)))

    def name(self, line: int) -> str:
        return name_of(self.fits, self.fits.position(int(self.table["row"][line])))

    def when(self, line: int) -> str:
        """A row's time if the rows are ordered by one, else its name."""
        place = places(self.fits, self.trends.series, self.table["row"][[line]])[0][0]
        if place.dtype.kind != "M":
            return self.name(line)
        return str(np.datetime_as_string(place.astype("M8[s]"), "auto")).replace("T", " ")

    def in_full(self, line: int) -> str:
        return ", ".join(dict.fromkeys([self.when(line), self.name(line)]))

    def moves(self, lines: np.ndarray) -> list[Move]:
        return common_moves(self.table["moved"][lines].tolist())


def alarms_of(fits: StoredFits, trends: Trends, reference: Reference) -> Alarms:
    judged, table = _Judged(fits, trends, reference), trends.changes
    focus = judged.alarms[np.isin(table["row"][judged.alarms], trends.focus)]
    listed = [
        (judged.in_full(line), number(table["novelty"][line], 3), table["moved"][line])
        for line in judged.alarms[::-1][:MOST_LISTED]
    ]
    return Alarms(
        _headline(judged),
        *_answer(judged),
        [*_where(judged), *_not_judged(judged), *_in_part(judged)],
        _chart(fits, trends, reference),
        judged.moves(focus),
        listed,
        len(judged.alarms),
    )


def _headline(judged: _Judged) -> str:
    if not judged.count:
        return "No later row has been judged"
    among = plural(judged.count, "later row" if judged.count == judged.later else "judged row")
    among = among if judged.trends.complete else f"a sample of {plural(judged.count, 'later row')}"
    return f"{plural(len(judged.alarms), 'alarm') if len(judged.alarms) else 'No alarm'} in {among}"


def _answer(judged: _Judged) -> tuple[str, str]:
    """With its tone, which is good only if every later row was judged in full."""
    complete, whole = judged.trends.complete, judged.count == judged.later and not len(judged.in_part)
    if not judged.count:
        return "Not known yet", "fair"
    if judged.episodes:
        first, last = judged.episodes[0].lines[[0, -1]].tolist()
        span = f"since {judged.when(first)}"
        span = span if last in judged.latest else f"from {judged.when(first)} to {judged.when(last)}"
        return f"Alarms {span}" + ", in the sample" * (not complete), "bad"
    if exceeds_chance(len(judged.alarms), judged.count, judged.rate):
        return "More alarms than chance explains", "bad"
    if judged.latest & set(judged.alarms.tolist()):
        return "The latest row that was judged has an alarm", "fair"
    if len(judged.alarms):
        least_p = judged.rate ** judged.table["novelty"][judged.alarms].max()
        if exceeds_chance(1, judged.count, least_p):
            return "An earlier alarm is too strong for chance", "fair"
        return "No more alarms than chance explains", "plain" if whole else "fair"
    return ("Nothing beyond the healthy scatter", "good") if whole else ("Nothing in the judged rows", "fair")


def _where(judged: _Judged) -> list[str]:
    """When the alarms came, what moved, and how many chance would give."""
    episodes, alarms = judged.episodes, judged.alarms
    sentences = [_episode(judged, one) for one in episodes[:_NAMED]]
    if len(episodes) > _NAMED:
        sentences.append(f"And {plural(len(episodes) - _NAMED, 'more run')} of alarms.")
    if len(alarms) and not episodes:
        first, last = judged.in_full(alarms[0]), judged.in_full(alarms[-1])
        where = (
            f"The first is at {first}. The last is at {last}."
            if len(alarms) > 1
            else f"The alarm is at {first}."
        )
        sentences.append(where + _what_moved(judged.moves(alarms)))
    in_runs = {line for one in episodes for line in one.alarms.tolist()}
    if in_runs and (others := [line for line in alarms.tolist() if line not in in_runs]):
        last = f"{'the last ' * (len(others) > 1)}at {judged.in_full(others[-1])}"
        sentences.append(f"Besides: {plural(len(others), 'scattered alarm')}, {last}.")
    if judged.count:
        expected = number(judged.count * judged.rate)
        sentences.append(
            f"False alarms come at a rate of {percent(judged.rate)}: about {expected} in these rows."
        )
    return sentences


def _episode(judged: _Judged, episode: Episode) -> str:
    rows, by = judged.table["row"][episode.lines], list(judged.trends.series.by)
    group = f" of {', '.join(by)} {grouping_by(judged.fits, rows[:1], by).order[0]}" if by else ""
    return (
        f"From {judged.name(episode.lines[0])} to {judged.name(episode.lines[-1])}, "
        f"{len(episode.alarms):,} of {len(rows):,} judged rows{group} have an alarm."
    ) + _what_moved(judged.moves(episode.alarms))


def _what_moved(moves: list[Move]) -> str:
    return f" What moved: {', '.join(map(str, moves))}." if moves else ""


def _in_part(judged: _Judged) -> list[str]:
    if not len(lines := judged.in_part):
        return []
    last = f"{judged.in_full(lines[-1])}: {judged.table['unjudged'][lines[-1]]}"
    return [f"{plural(len(lines), 'row')} could be judged only in part. The last is {last}."]


def _not_judged(judged: _Judged) -> list[str]:
    if not judged.later:
        return ["Every row is in the reference."]
    if not (rest := judged.later - judged.count):
        return []
    start = f"{rest:,} of the {plural(judged.later, 'later row')} {'was' if rest == 1 else 'were'} not judged"
    if not judged.trends.complete:
        return [f"{start} here, and may have alarms: aaa export STORE changes judges every fit."]
    untested = judged.table["unjudged"][np.isnan(judged.table["novelty"])]
    reasons = Counter(reason for reason in untested.tolist() if reason)
    reasons += Counter({"it has no fit": rest - reasons.total()})
    parts = [
        f"{reason} ({count:,})" if count < rest else reason for reason, count in reasons.most_common(_NAMED)
    ]
    return [f"{start}. The reason: {'; '.join(parts)}."]


def _chart(fits: StoredFits, trends: Trends, reference: Reference) -> Chart:
    table = trends.changes
    x, name = places(fits, trends.series, table["row"])
    drawn = archive_charts.Novelty(x, table["novelty"], LIMIT, table["in_reference"])
    given = f", given {' and '.join(reference.given)}" if reference.given else ""
    caption = f"How unlike its reference each later row is{given}."
    picture = charts.chart(archive_charts.novelty, drawn, name, size=charts.MEDIUM)
    return Chart("Novelty against its limit", picture, text(caption))
