"""The kinds of panel that the examples draw."""

import io
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import hsv_to_rgb
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from PIL import Image

from aaa_core.plotting import ALERT, COLOURS, DATA, INK, MUTED, style

from .exhibit import Exhibit


def save(exhibit: Exhibit, path: Path) -> None:
    count = len(exhibit.panels)
    figure = Figure((4.0 * count + 0.6, 3.2), dpi=90, layout="constrained")
    for draw, axes in zip(exhibit.panels, figure.subplots(1, count, squeeze=False)[0], strict=True):
        draw(Panel(axes))
    buffer = io.BytesIO()
    FigureCanvasAgg(figure).print_png(buffer)
    # A palette makes the file a third of the size.
    Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(path, optimize=True)


class Panel:
    """A box is (left, right, bottom, top) in the complex plane."""

    def __init__(self, axes):
        self.axes = axes
        style(axes)

    def convergence(self, title, series, guides=None):
        """Each series is a list with an entry for each degree from 0, or a dict from degree to value."""
        for (name, values), colour in zip(series.items(), COLOURS, strict=False):
            values = values if isinstance(values, dict) else dict(enumerate(values))
            self.axes.semilogy(
                list(values), list(values.values()), ".-", color=colour, lw=0.6, ms=4, label=name
            )
        for name, values in (guides or {}).items():
            self.axes.semilogy(values, "--", color=MUTED, lw=1, label=name)
        self.axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        self._finish(title, "degree n", legend=len(series) + len(guides or {}) > 1)

    def curves(self, title, x, series, label="x", scale="linear", limit=None):
        for k, ((name, y), colour) in enumerate(zip(series.items(), (DATA, *COLOURS), strict=False)):
            y = y if limit is None else np.where(np.abs(y) < 2 * limit, y, np.nan)
            self.axes.plot(x, y, color=colour, lw=1 if k else 2.5, label=name)
        self.axes.set(
            xscale=scale[:3] if "log" in scale else scale, yscale="log" if scale == "loglog" else "linear"
        )
        if limit is not None:
            self.axes.set_ylim(-limit, limit)
        self._finish(title, label, legend=True)

    def poles(self, title, poles, samples, box, marked=None):
        self._dots(samples, DATA, 1)
        self._dots(poles, COLOURS[0], 5)
        if marked is not None:
            self._dots(poles[marked], ALERT, 5)
        self._plane(title, box)

    def contours(self, title, r, function, box, samples=None):
        z = _grid(box)
        with np.errstate(all="ignore"):
            digits = np.clip(np.log10(np.abs(function(z) - r(z))), -16, 1)
        filled = self.axes.contourf(z.real, z.imag, digits, np.arange(-12, 0), cmap="viridis", extend="min")
        bar = self.axes.figure.colorbar(filled, ticks=[-12, -9, -6, -3], shrink=0.85)
        bar.ax.set_title("log₁₀", fontsize=8, color=MUTED)
        bar.ax.tick_params(labelsize=8)
        if samples is not None:
            self._dots(samples, "white", 0.6)
        self._dots(r.poles(), ALERT, 4)
        self._plane(f"{title}, and poles", box)

    def phase(self, title, r, box, samples):
        hue = np.angle(r(_grid(box))) / (2 * np.pi) % 1
        colours = hsv_to_rgb(np.stack([hue, np.full_like(hue, 0.8), np.ones_like(hue)], axis=-1))
        self.axes.imshow(colours, extent=box, origin="lower", interpolation="nearest")
        self._dots(samples, INK, 1)
        self._dots(r.roots(), "black", 6)
        self.axes.plot(r.poles().real, r.poles().imag, "s", color="white", ms=3, mec=INK, mew=0.4)
        self._plane(title, box)

    def _dots(self, z, colour, size):
        self.axes.plot(z.real, z.imag, ".", color=colour, ms=size)

    def _plane(self, title, box):
        self.axes.set(xlim=box[:2], ylim=box[2:], aspect="equal")
        self.axes.grid(False)
        self._finish(title, "")

    def _finish(self, title, label, legend=False):
        self.axes.set_title(title, loc="left", fontsize=10, color=INK)
        self.axes.set_xlabel(label, fontsize=9, color=MUTED)
        if legend:
            self.axes.legend(fontsize=8, framealpha=0.9, edgecolor="none")


def _grid(box):
    return np.linspace(*box[:2], 260) + 1j * np.linspace(*box[2:], 220)[:, None]
