"""The part of the page that follows each mode from row to row."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from aaa_core.plotting import DATA, number

from ..monitoring.changes import THRESHOLD
from ..reading.labels import Table
from ..reading.stored import StoredFits
from . import archive_charts, charts
from .archive_charts import INTERVAL, PALETTE, Track
from .charts import Chart
from .episodes import Move
from .trends import Trends, focus_words, places
from .words import hertz_unit, plural, signed, with_error

MOST_TRACKS_LISTED = 16
MOST_TRACKS_ENLARGED = 4
_ENDS = 5  # modes at each end of a track, whose median says where it began and where it is now
_SAME_MODE = 0.05  # how far a track may start from its usual frequency in the reference, as a share
_SELDOM_MISSED = 0.95  # of the longest track: a clear mode is missed in one fit of twenty at most
_STD_PER_MEDIAN = 1.4826  # of a normal variable: its standard deviation over its median size


@dataclass
class Tracks:
    charts: list[Chart] = field(default_factory=list)
    enlarged: list[Chart] = field(default_factory=list)
    lines: list[dict[str, Any]] = field(default_factory=list)
    note: str = ""
    unit: str = "Hz"
    moved: tuple[str, Chart] | None = None  # the mode that moved most surely, in words and as a chart


def tracks_of(fits: StoredFits, trends: Trends, table: Table | None, moves: list[Move] | None) -> Tracks:
    """`moves` is what the alarms name, if there is a reference. They then decide which mode has moved."""
    if table is None:
        return Tracks()
    order = np.argsort(trends.series.step[table["row"]], kind="stable")
    table = {name: column[order] for name, column in table.items()}
    factor, unit = hertz_unit(float(np.median(table["frequency"])) / 10)
    table |= {name: table[name] / factor for name in ("frequency", "frequency_std")}
    counts = np.bincount(table["track"])
    # A mode that shows once or twice in a long archive is more likely noise than news.
    lasting = np.flatnonzero(counts >= min(3, counts.max()))
    listed = np.sort(lasting[np.argsort(-counts[lasting], kind="stable")[:MOST_TRACKS_LISTED]]).tolist()
    own = {track: np.flatnonzero(table["track"] == track) for track in listed}
    colours = {track: PALETTE[i % len(PALETTE)] for i, track in enumerate(listed)}
    lines: list[dict[str, Any]] = [
        _line(table, own[track]) | {"track": track, "colour": colours[track]} for track in listed
    ]
    tracks = Tracks(unit=unit, lines=sorted(lines, key=lambda line: line["now"]))
    if others := len(counts) - len(listed):
        tracks.note = f"Not listed, and grey in the charts: {plural(others, 'track')} with fewer modes. "
    tracks.note += focus_words(fits, trends)
    if len(trends.focus) < 2:
        return tracks

    x, name = places(fits, trends.series, table["row"])
    reference = None
    if moves is not None:
        inside = np.isin(table["row"], trends.changes["row"][trends.changes["in_reference"]])
        reference = x, inside

    def chart(
        column: str, parts: list[tuple[np.ndarray, str]], y_name: str, size: tuple[float, float]
    ) -> str:
        scale = 100 if column == "damping_ratio" else 1
        values, std = scale * table[column], scale * table[f"{column}_std"]
        drawn = [Track(x[at], values[at], std[at], colour) for at, colour in parts if len(at)]
        return charts.chart(archive_charts.tracks, drawn, (name, y_name), reference, size=size)

    parts = [
        (np.flatnonzero(~np.isin(table["track"], listed)), DATA),
        *((own[k], colours[k]) for k in listed),
    ]
    caption = "Each colour is one track. The bars are 95% intervals."
    tracks.charts = [
        Chart(
            "Frequency of each mode", chart("frequency", parts, f"frequency ({unit})", charts.LARGE), caption
        ),
        Chart("Damping of each mode", chart("damping_ratio", parts, "damping (%)", charts.LARGE), caption),
    ]
    for line in sorted(lines, key=lambda line: line["surprise"], reverse=True)[:MOST_TRACKS_ENLARGED]:
        alone, title = [(own[line["track"]], line["colour"])], f"Track {line['track']}"
        caption = f"Change in frequency: {line['change']}."
        tracks.enlarged.append(
            Chart(title, chart("frequency", alone, f"frequency ({unit})", charts.SMALL), caption)
        )
    if moved := _most_moved(lines, moves, factor):
        hertz = number(moved["named"], 4)
        alone = [(own[moved["track"]], moved["colour"])]
        picture = chart("frequency", alone, f"frequency ({unit})", charts.MEDIUM)
        caption = f"As measured, with 95% intervals. {focus_words(fits, trends)}"
        sentence = f"The mode now at {hertz} {unit} moved by {moved['change']}."
        tracks.moved = sentence, Chart(f"The mode near {hertz} {unit}", picture, caption)
    return tracks


def _most_moved(lines: list[dict[str, Any]], moves: list[Move] | None, factor: int) -> dict[str, Any] | None:
    """The line of that track, with the frequency that the page names it by."""
    if moves is None:
        # A track with holes may have jumped to another mode, which would look like the largest move of all.
        most = max(line["fits"] for line in lines)
        steady = (line for line in lines if line["fits"] >= _SELDOM_MISSED * most)
        surest = max(steady, key=lambda line: line["surprise"])
        return surest | {"named": surest["now"]} if surest["surprise"] > THRESHOLD else None
    for hertz in (move.hertz / factor for move in moves):
        nearest = min(lines, key=lambda line: abs(line["start"] - hertz))
        if abs(nearest["start"] - hertz) < _SAME_MODE * hertz:
            return nearest | {"named": hertz}
    return None


def _line(table: Table, own: np.ndarray) -> dict[str, Any]:
    """A track's latest values, and how far it has moved."""
    hertz, std, last = table["frequency"][own], table["frequency_std"][own], own[-1]
    ends = max(1, min(_ENDS, len(own) // 4))
    start, now = np.median(hertz[:ends]), np.median(hertz[-ends:])
    doubt = np.hypot(np.median(std[:ends]), np.median(std[-ends:]))
    if len(own) > _ENDS:  # a real structure's modes scatter from row to row by more than their error bars
        doubt = max(doubt, _STD_PER_MEDIAN * np.median(np.abs(np.diff(hertz))))
    surprise = float(np.nan_to_num(abs(now - start) / max(doubt, 1e-12 * start)))
    change = f"{signed(100 * (now / start - 1))}%" if surprise > INTERVAL else "within scatter"
    damping = 100 * table["damping_ratio"][last], 100 * INTERVAL * table["damping_ratio_std"][last]
    return {
        "start": start,
        "now": now,
        "frequency": with_error(hertz[-1], INTERVAL * std[-1]),
        "damping": with_error(*damping),
        "change": change if len(own) > 1 else "",
        "surprise": surprise,
        "fits": len(own),
        "rows": f"{table['row'][own[0]]:,} to {table['row'][last]:,}",
    }
