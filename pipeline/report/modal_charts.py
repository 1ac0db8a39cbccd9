"""Drawings of a modal test: the modes over the summed response, a mode's shape, and the MAC matrix."""

from typing import Any, NamedTuple

import numpy as np

from aaa_core.plotting import COLOURS, DATA, INK, MUTED, label, set_scale, style

from .archive_charts import PALETTE
from .charts import colour_bar, legend_above

_NUMBER_WIDTH, _NUMBER_HEIGHT = 0.19, 0.15  # inches, of a mode's number above the chart
_NUMBER_LINES = 3
_LETTERS_ACROSS = 36  # that fit along the axis of a small chart
_LONGEST_NAME = 10
_MOST_WRITTEN = 8  # modes, whose MAC values fit in their squares
_MOST_TICKS = 16


class Line(NamedTuple):
    x: np.ndarray
    y: np.ndarray


class Spectrum(NamedTuple):
    model: Line
    data: Line | None
    modes: Line  # where the model has its modes, the lowest first
    logarithmic: bool
    names: tuple[str, str]


def spectrum(axes: Any, drawn: Spectrum) -> None:
    """A magnitude, with the modes numbered from 1."""
    style(axes)
    axes.xaxis.grid(False)
    model, data, modes, logarithmic, names = drawn
    if data is not None:
        axes.plot(*data, color=DATA, linewidth=2.2, rasterized=True)
    axes.plot(*model, color=COLOURS[0], linewidth=1)
    axes.plot(*modes, "o", color=COLOURS[1], markersize=4.5, markeredgewidth=0)
    x, level = model if data is None else data
    if len(level := level[np.isfinite(level) & (level > 0)]):
        # The deepest antiresonances, and a sensor's first bins, would squeeze the peaks.
        low = min(np.quantile(level, 0.02), modes.y.min(initial=np.inf))
        set_scale(axes, "y", low / 2, 1.5 * max(level.max(), modes.y.max(initial=0)), "log")
    if x[0] < x[-1]:
        set_scale(axes, "x", x[x > 0][0] if logarithmic else x[0], x[-1], "log" if logarithmic else "linear")
    label(axes, *names)
    _number_modes(axes, modes.x)


def _number_modes(axes: Any, x: np.ndarray) -> None:
    """Numbers that would touch go on different lines. One that finds no room is left out."""
    width, height = axes.figure.get_size_inches()
    inches = axes.transData.transform(np.column_stack([x, np.ones(len(x))]))[:, 0] / axes.figure.dpi
    ends, used = np.full(_NUMBER_LINES, -width), 0
    for number, (at, place) in enumerate(zip(x, inches, strict=True), 1):
        if not axes.get_xlim()[0] <= at <= axes.get_xlim()[1]:
            continue
        axes.axvline(at, color=COLOURS[1], linewidth=0.6, alpha=0.5, zorder=1)
        if (free := place - ends >= _NUMBER_WIDTH).any():
            line = int(free.argmax())
            ends[line], used = place, max(used, line + 1)
            look = {"textcoords": "offset points", "ha": "center", "color": INK, "fontsize": 8.5}
            lift = 0, 3 + 72 * _NUMBER_HEIGHT * line
            axes.annotate(str(number), (at, 1), lift, xycoords=axes.get_xaxis_transform(), **look)
    left, bottom, across, up = axes.get_position().bounds
    axes.set_position((left, bottom, across, up - used * _NUMBER_HEIGHT / height))


class Places(NamedTuple):
    """What each entry of a shape belongs to."""

    axis: str
    nodes: list[str]
    directions: list[str]  # empty texts where they are not known


def shape(axes: Any, values: np.ndarray, places: Places) -> None:
    """The real part along the nodes, a line for each direction, and the imaginary part dotted."""
    style(axes)
    axes.xaxis.grid(False)
    nodes = {node: place for place, node in enumerate(dict.fromkeys(places.nodes))}
    x, values = np.array([nodes[node] for node in places.nodes]), values / np.nanmax(np.abs(values))
    directions = list(dict.fromkeys(places.directions))
    look = {"markersize": 4.5 if len(nodes) < 30 else 2.5, "linewidth": 1.1, "rasterized": len(x) > 300}
    axes.axhline(0, color=MUTED, linewidth=0.8)
    for i, direction in enumerate(directions):
        own, colour = np.flatnonzero(np.array(places.directions) == direction), PALETTE[i % len(PALETTE)]
        own = own[np.argsort(x[own], kind="stable")]
        axes.plot(x[own], values[own].imag, ":", color=colour, alpha=0.6, **look)
        axes.plot(x[own], values[own].real, "o-", color=colour, label=direction or "?", **look)
    axes.set(ylim=(-1.15, 1.15), yticks=(-1, 0, 1))
    names = [node if len(node) <= _LONGEST_NAME else "…" + node[1 - _LONGEST_NAME :] for node in nodes]
    step = -(-len(names) * (2 + max(map(len, names))) // _LETTERS_ACROSS)
    axes.set_xticks(range(0, len(names), step), names[::step], parse_math=False)
    label(axes, places.axis, "motion")
    if len(directions) > 1:
        legend_above(axes, *axes.get_legend_handles_labels())


def mac_matrix(axes: Any, values: np.ndarray, names: tuple[str, str]) -> None:
    """MAC values, (modes up, modes across), as colour."""
    style(axes)
    axes.grid(False)
    edges = [np.arange(n + 1) + 0.5 for n in values.shape[::-1]]
    look = {"cmap": "Blues", "vmin": 0, "vmax": 1, "edgecolors": "white", "linewidth": 0.3}
    mesh = axes.pcolormesh(*edges, values, rasterized=values.size > 400, **look)
    for axis, count in zip((axes.yaxis, axes.xaxis), values.shape, strict=True):
        axis.set_ticks(range(1, count + 1, -(-count // _MOST_TICKS)))
    axes.tick_params(labelsize=8, length=0)
    if max(values.shape) <= _MOST_WRITTEN:
        for (up, across), value in np.ndenumerate(values):
            look = {"ha": "center", "va": "center", "fontsize": 8, "color": "white" if value > 0.6 else INK}
            axes.text(across + 1, up + 1, f"{value:.2f}", **look)
    label(axes, *names)
    colour_bar(axes, mesh, "MAC")
