"""The report's charts, each a small SVG picture in a data URL, so that the page can reflow them."""

import base64
import io
import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib.style
import numpy as np
from matplotlib import colors, dates, ticker
from matplotlib.figure import Figure

from aaa_core import plotting
from aaa_core.plotting import COLOURS, DATA, INK, label, set_scale, style

TINY, SMALL, MEDIUM, LARGE = (3.2, 2.0), (3.8, 2.4), (4.1, 3.1), (4.9, 3.1)  # inches
WIDE, SQUARE = (8.2, 3.5), (4.6, 3.7)
NYQUIST_AXES = "real part", "− imaginary part"
_LEFT, _BOTTOM = 0.76, 0.5
_BARS = 40
_SETTINGS = {
    "svg.fonttype": "none",
    "svg.hashsalt": "aaa",
    "font.sans-serif": ["Helvetica", "Arial", "DejaVu Sans"],
}
_DAMPING = colors.LinearSegmentedColormap.from_list("damping", ["#dd7a12", "#8a4fc0", "#1764c0", "#16917a"])


class Chart(NamedTuple):
    title: str
    source: str
    caption: str = ""
    narrow: str = ""  # for a small screen, where the text of a wide chart would shrink too far


def chart(draw: Callable[..., None], *arguments: Any, size: tuple[float, float] = SMALL) -> str:
    """``draw(axes, *arguments)`` as a data URL. The user's Matplotlib settings play no part."""
    buffer, (width, height) = io.BytesIO(), size
    with matplotlib.style.context(["default", _SETTINGS]):
        figure = Figure(figsize=size)
        box = _LEFT / width, _BOTTOM / height, 1 - (_LEFT + 0.2) / width, 1 - (_BOTTOM + 0.12) / height
        draw(figure.add_axes(box), *arguments)
        bare = dict.fromkeys(["Creator", "Date", "Format", "Type"])
        figure.savefig(buffer, format="svg", dpi=170, metadata=bare)
    svg = buffer.getvalue()
    return "data:image/svg+xml;base64," + base64.b64encode(svg[svg.index(b"<svg") :]).decode()


def degrees(axes: Any, counts: Counter[int]) -> None:
    low, high = min(counts), max(counts)
    edges = np.arange(low, high + 2 + (high - low) // _BARS, 1 + (high - low) // _BARS) - 0.5
    _bars(axes, edges, np.histogram(list(counts), edges, weights=list(counts.values()))[0], "degree")
    margin = max(0.5, (8 - (high - low)) / 2)
    axes.set_xlim(max(-0.8, edges[0] - margin), edges[-1] + margin)
    axes.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


def errors(axes: Any, values: np.ndarray) -> None:
    """Errors of zero and infinity have no place on the axis: the caption counts them."""
    powers = np.log10(values[(values > 0) & np.isfinite(values)])
    low, high = powers.min(), powers.max()
    margin = max(0.02, (1 - (high - low)) / 2)
    edges = np.linspace(low - margin, high + margin, _BARS + 1)
    _bars(axes, 10**edges, np.histogram(powers, edges)[0], "relative error")
    set_scale(axes, "x", 10 ** edges[0] / 1.1, 10 ** edges[-1] * 1.1, "log")


def _bars(axes: Any, edges: np.ndarray, heights: np.ndarray, name: str) -> None:
    style(axes)
    axes.xaxis.grid(False)
    # A bar of one row among a million must still show.
    seen = np.where(heights > 0, np.maximum(heights, 0.012 * heights.max()), 0)
    axes.bar(
        edges[:-1], seen, np.diff(edges), align="edge", color=COLOURS[0], edgecolor="white", linewidth=0.5
    )
    axes.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, steps=[1, 2, 5, 10]))
    axes.yaxis.set_major_formatter(ticker.EngFormatter(sep=""))
    label(axes, x=name, y="responses")


def along(
    axes: Any, x: np.ndarray, y: np.ndarray, names: tuple[str, str], damping: np.ndarray | None
) -> None:
    """Positive values `y` against the place `x` in the archive, coloured by damping if that is given."""
    style(axes)
    look = {
        "s": 16 if len(x) < 400 else 5 if len(x) < 4000 else 2.2,
        "linewidths": 0,
        "rasterized": len(x) > 150,
    }
    if y.max() > 4 * y.min():
        set_scale(axes, "y", y.min() / 1.5, y.max() * 1.5, "log")
    else:  # a drift of a percent must show
        margin = max(0.1 * np.ptp(y), 0.01 * y.max())
        set_scale(axes, "y", y.min() - margin, y.max() + margin)
    if damping is None:
        axes.scatter(x, y, color=COLOURS[0], alpha=0.7, **look)
    else:
        real = np.abs(damping) == 1
        axes.scatter(x[real], y[real], color=DATA, **look)
        if not real.all():
            _colour_modes(axes, x[~real], y[~real], np.abs(damping[~real]), look)
    place_axis(axes, x)
    label(axes, *names)


def place_axis(axes: Any, x: np.ndarray) -> None:
    """Ticks for places along the archive: times, row numbers or other numbers."""
    if x.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=2, maxticks=5))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        whole = x.dtype.kind in "iu"
        axes.xaxis.set_major_locator(ticker.MaxNLocator(4, integer=whole, min_n_ticks=1, steps=[1, 2, 5, 10]))
        if whole:
            axes.xaxis.set_major_formatter("{x:,.0f}")


def _colour_modes(axes: Any, x: np.ndarray, y: np.ndarray, damping: np.ndarray, look: dict[str, Any]) -> None:
    low = math.floor(math.log10(np.clip(np.quantile(damping, 0.02), 1e-6, 0.1)))
    dots = axes.scatter(x, y, c=np.log10(np.maximum(damping, 1e-6)), vmin=low, vmax=0, cmap=_DAMPING, **look)
    powers = range(low, 1)
    bar = colour_bar(axes, dots, "damping ratio")
    bar.set_ticks(powers, labels=[plotting.number(10.0**power) for power in powers])


def legend_above(axes: Any, handles: list[Any], texts: list[str]) -> None:
    """Above the picture, where it hides nothing."""
    columns = len(texts) if sum(map(len, texts)) < 40 and len(texts) < 6 else 3
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, width, height - 0.06 * -(-len(texts) // columns)))
    look = {"fontsize": 8.5, "labelcolor": INK, "frameon": False, "handlelength": 1, "columnspacing": 1}
    look |= {"loc": "lower left", "bbox_to_anchor": (-0.02, 1), "borderaxespad": 0, "handletextpad": 0.4}
    for text in axes.legend(handles, texts, ncols=columns, **look).get_texts():
        text.set_parse_math(False)


def colour_bar(axes: Any, shown: Any, name: str) -> Any:
    left, bottom, width, height = axes.get_position().bounds
    axes.set_position((left, bottom, width - 0.13, height))
    place = left + width - 0.11, bottom + 0.03, 0.022, height - 0.07
    bar = axes.figure.colorbar(shown, cax=axes.figure.add_axes(place))
    bar.outline.set_visible(False)
    bar.ax.tick_params(length=0, labelsize=9, labelcolor=plotting.MUTED)
    bar.set_label(name, color=INK, fontsize=9.5, labelpad=2, parse_math=False)
    return bar


def nyquist(axes: Any, view: plotting.View) -> None:
    """One response in the complex plane. The samples set the scale."""
    style(axes)
    curve, data = view.curve[:, 0], view.curve[:, 0] if view.data is None else view.data[:, 0]
    if view.data is not None:
        look = {"markersize": 5 if len(data) <= 150 else 3, "rasterized": len(data) > 150}
        axes.plot(data.real, -data.imag, "o", color=DATA, markeredgewidth=0, **look)
    axes.plot(curve.real, -curve.imag, color=COLOURS[0], linewidth=1.2)
    for which, part in zip("xy", (data.real, -data.imag), strict=True):
        low, high = np.nanmin(part), np.nanmax(part)
        margin = 0.08 * ((high - low) or abs(high) or 1)
        set_scale(axes, which, low - margin, high + margin)
    fill_with_equal_scales(axes)
    label(axes, *NYQUIST_AXES)


def fill_with_equal_scales(axes: Any) -> None:
    """Widen one axis until a circle is round."""
    box = axes.get_position().size * axes.figure.get_size_inches()
    limits = np.array([axes.get_xlim(), axes.get_ylim()])
    spans = (np.ptp(limits, axis=1) / box).max() * box
    for which, middle, span in zip("xy", limits.mean(axis=1), spans, strict=True):
        set_scale(axes, which, middle - span / 2, middle + span / 2)


def panel(axes: Any, draw: Callable[..., None], view: plotting.View, name: str) -> None:
    draw(axes, view)
    label(axes, x=name)
