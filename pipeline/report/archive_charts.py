"""Drawings of many responses at once: along the archive, on top of each other, and their modes' tracks."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps, colors, dates
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from aaa_core.plotting import ALERT, COLOURS, DATA, INK, MUTED, label, set_scale, style

from .charts import colour_bar, fill_with_equal_scales, legend_above, place_axis

PALETTE = (*COLOURS, "#c2498c", "#8c6d31", "#4aa8d8", "#6b8e23")
EARLY_TO_LATE = colors.ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 256)))
INTERVAL = 1.96  # standard deviations either side that hold the truth 19 times in 20


class Legend(NamedTuple):
    """What colours mean: named groups, or else places along the archive."""

    title: str
    groups: Sequence[tuple[str, str]] = ()  # name, colour
    ends: tuple[str, str] = ("", "")


class Marks(NamedTuple):
    colours: np.ndarray
    poor: np.ndarray
    steps: np.ndarray
    noise: float | None  # how far from zero noise reaches


def dots(axes: Any, x: np.ndarray, y: np.ndarray, marks: Marks, names: tuple[str, str]) -> None:
    """A value of each fit along the archive. Poor fits do not set the scale."""
    style(axes)
    colours, poor, steps, noise = marks
    low, high = (y[~poor].min(), y[~poor].max()) if noise is None else (0, max(y[~poor].max(), 2 * noise))
    margin = 0.06 * ((high - low) or abs(high) or 1)
    if noise is not None:
        axes.axhspan(0, noise, color=DATA, alpha=0.25, linewidth=0, label="within noise")
    axes.scatter(x[~poor], y[~poor], c=colours[~poor], zorder=3, **_dots(len(x)))
    if steps.any():
        ring = {"facecolors": "none", "edgecolors": INK, "linewidths": 0.7, "rasterized": steps.sum() > 150}
        axes.scatter(x[steps], y[steps], s=42, zorder=4, label="sudden step", **ring)
    if poor.any():
        cross = {"marker": "x", "linewidths": 1.1, "rasterized": poor.sum() > 150}
        held = np.fmax(np.fmin(y[poor], high + margin / 2), low - margin / 2)
        axes.scatter(x[poor], held, s=20, color=ALERT, label="poor fit", zorder=4, **cross)
    set_scale(axes, "y", low - margin, high + margin)
    place_axis(axes, x)
    label(axes, *names)
    if (entries := axes.get_legend_handles_labels())[0]:
        legend_above(axes, *entries)


def _dots(count: int) -> dict[str, Any]:
    return {"s": 18 if count < 200 else 8 if count < 800 else 4, "linewidths": 0, "rasterized": count > 150}


class Novelty(NamedTuple):
    x: np.ndarray
    values: np.ndarray  # NaN where a row was not judged
    limit: float
    in_reference: np.ndarray


def novelty(axes: Any, drawn: Novelty, name: str) -> None:
    """The scale is linear up to the limit and logarithmic above, where a fault may take it very far."""
    style(axes)
    x, y, limit, inside = drawn
    set_scale(axes, "y", -0.1 * limit, 2 * max(limit, y[np.isfinite(y)].max(initial=0)), "symlog", limit)
    shade(axes, x, inside)
    axes.axhline(limit, color=ALERT, linewidth=1, linestyle="--", label="limit")
    axes.scatter(x, y, c=np.where(y > limit, ALERT, COLOURS[0]), zorder=3, **_dots(len(x)))
    if (left := np.isnan(y) & ~inside).any():
        cross = {"marker": "x", "linewidths": 1.1, "rasterized": left.sum() > 150, "clip_on": False}
        axes.scatter(x[left], np.zeros(left.sum()), s=20, color=INK, label="not judged", zorder=4, **cross)
    place_axis(axes, x)
    label(axes, name, "novelty")
    legend_above(axes, *axes.get_legend_handles_labels())


def shade(axes: Any, x: np.ndarray, in_reference: np.ndarray) -> None:
    """Groups that follow each other along the axis each have their own period."""
    order = np.argsort(x, kind="stable")
    look = {"color": PALETTE[2], "alpha": 0.14, "linewidth": 0, "rasterized": len(x) > 150}
    across = axes.get_xaxis_transform()
    axes.fill_between(x[order], 0, 1, where=in_reference[order], transform=across, label="reference", **look)


def curves(
    axes: Any,
    lines: list[np.ndarray],
    colour: np.ndarray,
    legend: Legend,
    names: tuple[str, str],
    scales: str,
) -> None:
    """Lines of (x, y) points. `scales` is "equal" for a Nyquist plot, else names the logarithmic axes."""
    style(axes)
    width = 1.3 if len(lines) < 20 else 0.9
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, alpha=0.85, rasterized=True))
    # One wild line must not squeeze the others.
    lows = np.quantile([line.min(axis=0) for line in lines if len(line)], 0.03, 0, method="lower")
    highs = np.quantile([line.max(axis=0) for line in lines if len(line)], 0.97, 0, method="higher")
    for which, low, high in zip("xy", lows, highs, strict=True):
        if which in scales and high > 0:
            set_scale(axes, which, max(low, 1e-9 * high) / 1.2, high * 1.2, "log")
        else:
            margin = 0.05 * ((high - low) or abs(high) or 1)
            set_scale(axes, which, low - margin, high + margin)
    label(axes, *names)
    if legend.groups:
        handles = [Line2D([], [], color=colour, linewidth=2.5) for _, colour in legend.groups]
        legend_above(axes, handles, [name for name, _ in legend.groups])
    else:
        bar = colour_bar(axes, ScalarMappable(cmap=EARLY_TO_LATE), legend.title)
        bar.set_ticks([])
        for y, end, side in zip((-0.02, 1.02), legend.ends, ("top", "bottom"), strict=True):
            look = {"ha": "center", "va": side, "color": MUTED, "fontsize": 8, "parse_math": False}
            bar.ax.text(0.5, y, end, transform=bar.ax.transAxes, **look)
    if scales == "equal":
        fill_with_equal_scales(axes)


def heat(
    axes: Any, x: np.ndarray, hertz: np.ndarray, change: np.ndarray, names: tuple[str, str], log: bool
) -> None:
    """A change in percent, (frequencies, places), as colour."""
    style(axes)
    axes.grid(False)
    reach = float(np.nanquantile(np.abs(change), 0.98)) or 1.0
    at = dates.date2num(x) if x.dtype.kind == "M" else x.astype(float)
    middles = [np.r_[v[0], (v[1:] + v[:-1]) / 2, v[-1]] for v in (at, hertz)]
    mesh = axes.pcolormesh(*middles, change, cmap="RdBu_r", vmin=-reach, vmax=reach, rasterized=True)
    set_scale(axes, "y", hertz[hertz > 0][0] if log else hertz[0], hertz[-1], "log" if log else "linear")
    place_axis(axes, x)
    label(axes, *names)
    colour_bar(axes, mesh, "change in magnitude (%)")


class Track(NamedTuple):
    x: np.ndarray
    value: np.ndarray
    std: np.ndarray
    colour: str


def tracks(
    axes: Any, drawn: list[Track], names: tuple[str, str], reference: tuple[np.ndarray, np.ndarray] | None
) -> None:
    """Values with their 95% intervals. `reference` has the arguments of `shade`."""
    style(axes)
    if reference:
        shade(axes, *reference)
    values = np.concatenate([track.value for track in drawn])
    look = _dots(max(len(track.x) for track in drawn)) | {"rasterized": len(values) > 150}
    for x, value, std, colour in drawn:
        bars = {"linewidth": 0.7, "alpha": 0.6 if len(x) < 100 else 0.25, "rasterized": look["rasterized"]}
        axes.vlines(x, value - INTERVAL * std, value + INTERVAL * std, color=colour, **bars)
        axes.scatter(x, value, color=colour, zorder=3, **look)
    low, high = np.quantile(values, 0.002, method="lower"), np.quantile(values, 0.998, method="higher")
    if low > 0 and high > 4 * low:
        set_scale(axes, "y", low / 1.3, high * 1.3, "log")
    else:
        bar = float(np.median(np.nan_to_num(np.concatenate([track.std for track in drawn]))))
        margin = max(0.08 * (high - low), 3 * bar, 1e-9 * abs(high)) or 1
        set_scale(axes, "y", low - margin, high + margin)
    place_axis(axes, np.concatenate([track.x for track in drawn]))
    label(axes, *names)
