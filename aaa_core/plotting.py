"""Pictures of one fit. `plot` composes the panels, and the service's report draws the same ones."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .numerics.arguments import as_numbers
from .rational.quotient import Quotient
from .rational.zeros import is_conjugate_symmetric

INK, MUTED, GRID, DATA, ALERT = "#1c2733", "#5d6b7a", "#e6eaee", "#9aa7b4", "#c8372d"
COLOURS = ("#1764c0", "#dd7a12", "#16917a", "#8a4fc0")

_TINTS = ("#a2c1e6", "#f1caa0", "#a2d3ca", "#d0b9e6")
_MOST_DRAWN = 1500  # samples of one component
_CURVE_POINTS = 800
# A delay winds the phase. With more points than the second, its turns are too close to tell apart anyway.
_POINTS_A_TURN, _MOST_CURVE_POINTS = 16, 8000
_CHUNK_VALUES = 1 << 18
_SUPERSCRIPT = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class View:
    """What is drawn of one fit: a bounded choice of its samples and components."""

    kind: str  # the points are "real", a "frequency" axis, or "scattered" and shown by their number
    logarithmic: bool
    samples: int  # before thinning
    z: np.ndarray
    x: np.ndarray
    data: np.ndarray | None  # (len(x), len(components))
    residual: np.ndarray | None  # the largest over all components, drawn or not
    curve_x: np.ndarray
    curve: np.ndarray
    components: list[tuple[int, ...]]
    poles: np.ndarray
    noise: float

    @property
    def is_complex(self) -> bool:
        return any(part is not None and bool(np.any(part.imag)) for part in (self.curve, self.data))


def plot(model: Quotient, z: ArrayLike | None, f: ArrayLike | None, title: str) -> Any:
    """A Matplotlib figure of `model` and its poles, with the samples `f` at `z` and the residual."""
    try:
        from matplotlib import layout_engine, pyplot
    except ImportError:
        raise ImportError("matplotlib is not installed: pip install 'aaa-batch[report]'") from None

    view = view_of(model, z, f)
    panels = [(draw_values, 2.4)]
    panels += [(draw_phase, 1.0)] if view.is_complex else []
    panels += [(draw_residual, 1.0)] if view.residual is not None else []
    layout = layout_engine.ConstrainedLayoutEngine(rect=(0.01, 0.01, 0.98, 0.97))
    figure = pyplot.figure(figsize=(10, 3.4 + 0.7 * len(panels)), layout=layout)
    grid = figure.add_gridspec(len(panels), 2, width_ratios=(2.2, 1), height_ratios=[h for _, h in panels])
    for row, (draw, _) in enumerate(panels):
        axes = figure.add_subplot(grid[row, 0], sharex=figure.axes[0] if row else None)
        draw(axes, view)
        axes.tick_params(labelbottom=row == len(panels) - 1)
    name = {"real": "x", "frequency": "ω", "scattered": "sample"}[view.kind]
    thinned = f"  ({len(view.x):,} of {view.samples:,} samples drawn)" if len(view.x) < view.samples else ""
    label(axes, x=name + thinned)
    add_legend(figure.axes[0], view, [str(list(index)) for index in view.components])
    figure.align_ylabels()
    poles = figure.add_subplot(grid[:, 1])
    draw_poles(poles, view.poles, None if view.kind == "frequency" else view.z)
    figure.axes[0].set_title(title, loc="left", color=INK, fontsize=11)
    poles.set_title(
        f"{len(view.poles)} pole{'s' * (len(view.poles) != 1)}", loc="left", color=INK, fontsize=11
    )
    return figure


def view_of(model: Quotient, z: ArrayLike | None, f: ArrayLike | None, unit: float = 1) -> View:
    """Choose what to draw. Positions along the horizontal axis are counted in `unit`."""
    shape = model.support_values.shape[1:]
    points, values = _usable(model, z, f)
    kind = "real" if not points.imag.any() else "scattered" if points.real.any() else "frequency"
    direction = {"real": unit, "frequency": 1j * unit, "scattered": 1}[kind]
    x = np.arange(len(points)) if kind == "scattered" else (points / direction).real
    order = np.argsort(x, kind="stable")
    keep = order[np.unique(np.linspace(0, len(x) - 1, _MOST_DRAWN).round().astype(int))]
    sizes = np.abs(model.support_values).reshape(len(model.weights), -1).max(axis=0)
    shown = np.argsort(-sizes, kind="stable")[: len(COLOURS)]
    data = residual = None
    noise = math.nan
    if values is not None:
        residual, worst_component, rms = _residual(model, points, values)
        # Thinning must not hide the worst samples, nor the choice of components the worst of those.
        parts = np.array_split(order, min(len(order), 20))
        keep = np.union1d(keep, [part[residual[part].argmax()] for part in parts])
        keep = keep[np.argsort(x[keep], kind="stable")]
        if worst_component not in shown:
            shown[-1] = worst_component
        # A weighted fit's noise is not in the units of this residual.
        if not shape and math.isclose(rms, getattr(model, "rms_error", math.nan), rel_tol=0.05):
            noise = getattr(model, "noise", math.nan)
    shown.sort()
    if values is not None and residual is not None:
        data, residual = values[keep][:, shown], residual[keep]
    x, poles = x[keep], model.poles()
    logarithmic = kind != "scattered" and _is_graded(x)
    curve_x = x if kind == "scattered" else _curve_points(x, poles / direction, logarithmic)
    if kind == "frequency":
        turns = np.max(getattr(model, "delay", 0.0)) * np.ptp(curve_x) * unit / (2 * np.pi)
        count = int(min(_POINTS_A_TURN * turns, _MOST_CURVE_POINTS))
        curve_x = np.union1d(curve_x, np.linspace(curve_x[0], curve_x[-1], count))
    curve = model(points[keep] if kind == "scattered" else curve_x * direction)
    curve = curve.reshape(len(curve_x), -1)[:, shown]
    components = [tuple(map(int, np.unravel_index(k, shape))) for k in shown]
    drawn = points[keep], x, data, residual, curve_x, np.where(np.isfinite(curve), curve, np.nan)
    return View(kind, logarithmic, len(points), *drawn, components, poles, noise)


def _usable(model: Quotient, z: ArrayLike | None, f: ArrayLike | None) -> tuple[np.ndarray, Any]:
    """Finite points, and values with their components along one axis."""
    if z is None:
        if f is not None:
            raise ValueError("plot needs the points z to draw the samples f")
        points = model.support_points
        if not points.real.any() and is_conjugate_symmetric(points, model.weights):  # a real response
            points = 1j * np.unique(np.abs(points))
        return points, None
    points, values = as_numbers(z, "z"), None
    usable = np.isfinite(points)
    if f is not None:
        values, shape = as_numbers(f, "f"), points.shape + model.support_values.shape[1:]
        if values.shape != shape:
            raise ValueError(f"f must have shape {shape} to go with z and this function, not {values.shape}")
        usable &= np.isfinite(values).all(axis=tuple(range(points.ndim, values.ndim)))
    if not usable.any():
        raise ValueError("there is no finite sample to draw")
    return points[usable], None if values is None else values[usable].reshape(usable.sum(), -1)


def _residual(model: Quotient, z: np.ndarray, f: np.ndarray) -> tuple[np.ndarray, int, float]:
    """Each sample's largest |f − r|, the component that has the worst, and the RMS of the former."""
    by_sample, by_component = np.empty(len(z)), np.zeros(f.shape[1])
    step = max(1, _CHUNK_VALUES // f.shape[1])
    with np.errstate(invalid="ignore", over="ignore"):  # a pole may lie on a sample
        for part in (slice(start, start + step) for start in range(0, len(z), step)):
            errors = np.abs(f[part] - model(z[part]).reshape(f[part].shape))
            by_sample[part], by_component = errors.max(axis=1), np.fmax(by_component, errors.max(axis=0))
        return by_sample, int(by_component.argmax()), float(np.sqrt(np.mean(by_sample**2)))


def _is_graded(x: np.ndarray) -> bool:
    """Whether sorted points crowd toward zero, as those of a logarithmic sweep do."""
    positive = x[x > 0]
    return x[0] >= 0 and len(positive) > 2 and bool(np.median(positive) < positive[-1] / 5)


def _curve_points(x: np.ndarray, poles: np.ndarray, logarithmic: bool) -> np.ndarray:
    """A fine grid, finer still beside each pole: a spike between two samples must show."""
    low, high = (x[0], x[-1]) if x[0] < x[-1] else x[0] + np.array([-1, 1]) * (abs(x[0]) / 10 or 1)
    grid = (
        np.geomspace(x[x > 0][0], high, _CURVE_POINTS)
        if logarithmic
        else np.linspace(low, high, _CURVE_POINTS)
    )
    width = np.abs(poles.imag) + 1e-9 * np.abs(poles.real)
    beside = (poles.real[:, None] + width[:, None] * [-4, -2, -1, -0.5, 0, 0.5, 1, 2, 4]).ravel()
    return np.unique(np.r_[low, grid, beside[(beside > grid[0]) & (beside < high)]])


def draw_values(axes: Any, view: View) -> None:
    """The function and the samples; their modulus if they are complex."""
    part: Any = np.abs if view.is_complex else np.real
    _draw_both(axes, view, part(view.curve), None if view.data is None else part(view.data))
    # The samples set the scale, or a pole between two of them would flatten the rest.
    level = part(view.curve if view.data is None else view.data)
    level = level[np.isfinite(level)]
    low, high = np.quantile(level, [0.01, 0.99] if view.data is None else [0, 1]) if level.size else (0, 0)
    if view.is_complex and high > 20 * low and (level > 0).any():
        low = max(level[level > 0].min(), 1e-3 * np.quantile(level[level > 0], 0.1))
        set_scale(axes, "y", low / 1.4, max(high, min(np.nanmax(part(view.curve)), 10 * high)) * 1.8, "log")
    elif high - low > 1e-12 * abs(high):
        curve, span = part(view.curve), high - low
        low, high = np.clip([np.nanmin(curve), np.nanmax(curve)], [low - span, high], [low, high + span])
        set_scale(axes, "y", low - 0.06 * span, high + 0.1 * span)
    label(axes, y="magnitude" if view.is_complex else "value")


def draw_phase(axes: Any, view: View) -> None:
    phase = np.angle(view.curve, deg=True)
    wraps = np.abs(np.diff(phase, axis=0, prepend=phase[:1])) > 180
    _draw_both(
        axes, view, np.where(wraps, np.nan, phase), None if view.data is None else np.angle(view.data, True)
    )
    if np.nanmax(np.abs(phase), initial=0) > 135:
        axes.set(ylim=(-200, 200), yticks=(-180, 0, 180))
    label(axes, y="phase (°)")


def _draw_both(axes: Any, view: View, curve: np.ndarray, data: np.ndarray | None) -> None:
    _prepare(axes, view)
    for k, colour in enumerate(COLOURS[: curve.shape[1]]):
        if data is not None:
            _dots(axes, view.x, data[:, k], color=DATA if curve.shape[1] == 1 else _TINTS[k])
        axes.plot(view.curve_x, curve[:, k], color=colour, linewidth=1.2, zorder=3)


def _dots(axes: Any, x: np.ndarray, y: np.ndarray, size: float = 1, **style: Any) -> None:
    size *= 5 if len(x) <= 150 else 3.4
    axes.plot(x, y, "o", markersize=size, markeredgewidth=0, rasterized=len(x) > 150, **style)


def draw_residual(axes: Any, view: View) -> None:
    assert view.residual is not None
    _prepare(axes, view)
    label(axes, y="|data − fit|")
    positive = view.residual[(view.residual > 0) & np.isfinite(view.residual)]
    if not positive.size:
        note(axes, "zero at every sample" if not view.residual.any() else "not finite")
        axes.set_yticks([])
        return
    # A support point's residual is zero or rounding. It sits on the floor and does not set the scale.
    floor = max(positive.min(), np.median(positive) / 100)
    set_scale(
        axes, "y", floor / 1.5, max(positive.max() * (5 if view.noise > floor else 3), floor * 20), "log"
    )
    _dots(axes, view.x, np.clip(view.residual, floor, positive.max() * 2.5), 0.7, color=MUTED, alpha=0.7)
    if view.noise > floor:
        axes.axhline(view.noise, color=COLOURS[1], linewidth=1.2, zorder=3)
        corner = {"xycoords": axes.get_yaxis_transform(), "ha": "right", "va": "bottom", "fontsize": 8.5}
        axes.annotate("estimated noise", (0.995, positive.max()), color=COLOURS[1], **corner)


def draw_poles(axes: Any, poles: np.ndarray, samples: np.ndarray | None = None, unit: str = "") -> None:
    """Poles around the `samples`; without those, in the s-plane, where the right half is unstable."""
    style(axes)
    suffix = f" ({unit})" if unit else ""
    label(axes, x="real part" + suffix, y="imaginary part" + suffix)
    if samples is None and not len(poles):
        note(axes, "no poles")
        axes.set(xticks=[], yticks=[])
        return
    colours = np.where((poles.real > 0) & (samples is None), ALERT, COLOURS[0])
    for colour in np.unique(colours):
        own = poles[colours == colour]
        marker: dict[str, Any] = {"marker": "x", "markersize": 5.5, "markeredgewidth": 1.3}
        if len(own) > 400:
            alpha = max(0.15, min(0.8, 2500 / len(own)))
            marker = {
                "marker": "o",
                "markersize": 2.4,
                "markeredgewidth": 0,
                "alpha": alpha,
                "rasterized": True,
            }
        axes.plot(own.real, own.imag, linestyle="", color=colour, zorder=3, **marker)
    if samples is None:
        _frame_s_plane(axes, poles)
        return
    _dots(axes, samples.real, samples.imag, 0.6, color=DATA)
    centre = complex(samples.real.min() + samples.real.max(), samples.imag.min() + samples.imag.max()) / 2
    radius, distance = float(np.abs(samples - centre).max()) or 1.0, np.abs(poles - centre)
    reach = 1.1 * distance[distance <= max(4 * radius, distance.min(initial=np.inf))].max(initial=radius)
    set_scale(axes, "x", centre.real - reach, centre.real + reach)
    set_scale(axes, "y", centre.imag - reach, centre.imag + reach)
    axes.set_aspect("equal", anchor="N")
    if beyond := int(
        (np.maximum(np.abs((poles - centre).real), np.abs((poles - centre).imag)) > reach).sum()
    ):
        axes.text(
            0.98, 0.98, f"{beyond:,} farther out", transform=axes.transAxes, ha="right", va="top", color=MUTED
        )


def _frame_s_plane(axes: Any, poles: np.ndarray) -> None:
    for which, part in (("x", poles.real), ("y", poles.imag)):
        sizes = np.abs(part[part != 0]) if part.any() else np.abs(poles) + (not poles.any())
        top = sizes.max()
        # Poles that all but touch an axis must not take most of the picture.
        smallest = max(np.quantile(sizes, 0.02), 1e-3 * np.quantile(np.abs(poles), 0.25))
        linear = 10.0 ** math.floor(math.log10(smallest))
        graded = top > 30 * max(np.quantile(sizes, 0.1), linear)
        margin, least = (2.5, linear) if graded else (1.12, 0.12 * top)
        low, high = min(margin * part.min(), -least), max(margin * part.max(), least)
        if which == "y":
            low, high = min(low, -high), max(high, -low)
        set_scale(axes, which, low, high, "symlog" if graded else "linear", linear)
    axes.axvspan(0, axes.get_xlim()[1], color=ALERT, alpha=0.06, linewidth=0)
    axes.axvline(0, color=MUTED, linewidth=0.8)


def add_legend(axes: Any, view: View, names: list[str]) -> None:
    from matplotlib.lines import Line2D

    entries = [(name, Line2D([], [], color=colour)) for name, colour in zip(names, COLOURS, strict=False)]
    if len(entries) == 1:
        entries = [("fit", entries[0][1])]
    if view.data is not None:
        entries.insert(0, ("data", Line2D([], [], color=DATA, marker="o", markersize=4, linestyle="")))
    texts, handles = zip(*entries, strict=True)
    look = {"fontsize": 9, "labelcolor": INK, "edgecolor": "none", "handlelength": 1.2, "columnspacing": 1}
    for text in axes.legend(handles, texts, ncols=len(texts), loc="best", **look).get_texts():
        text.set_parse_math(False)


def _prepare(axes: Any, view: View) -> None:
    style(axes)
    low, high = view.curve_x[0], view.curve_x[-1]
    if view.logarithmic:
        first = view.x[view.x > 0][0]
        set_scale(
            axes,
            "x",
            low / 1.1,
            high * 1.1,
            "log" if low else "symlog",
            10.0 ** math.floor(math.log10(first)),
        )
    elif low < high:
        set_scale(axes, "x", low - 0.01 * (high - low), high + 0.01 * (high - low))


def style(axes: Any) -> None:
    axes.spines[["top", "right"]].set_visible(False)
    axes.spines[["left", "bottom"]].set_color(DATA)
    axes.tick_params(color=DATA, labelcolor=MUTED, labelsize=9, length=3)
    axes.grid(color=GRID, linewidth=0.7)
    axes.set_axisbelow(True)


def label(axes: Any, x: str = "", y: str = "") -> None:
    for text, setter in ((x, axes.set_xlabel), (y, axes.set_ylabel)):
        if text:
            setter(text, color=INK, fontsize=9.5, parse_math=False)


def note(axes: Any, text: str) -> None:
    axes.text(0.5, 0.5, text, transform=axes.transAxes, ha="center", va="center", color=MUTED)


def set_scale(
    axes: Any, which: str, low: float, high: float, kind: str = "linear", linear: float = 1
) -> None:
    """Limits and a few plain ticks. A symlog axis is linear within `linear` of zero."""
    from matplotlib import ticker

    axis = getattr(axes, f"{which}axis")
    if kind != "linear":
        getattr(axes, f"set_{which}scale")(kind, **({"linthresh": linear} if kind == "symlog" else {}))
        axis.set_minor_locator(ticker.NullLocator())
    getattr(axes, f"set_{which}lim")(low, high)
    if kind == "linear":
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        if high - low < 1e-3 * max(abs(low), abs(high)):
            return  # Matplotlib's own labels factor out the offset
    elif kind == "log":
        powers = np.arange(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        step = -(-len(powers) // 7)
        within = [1, 2, 5] if high < 15 * low else [1, 3] if high < 100 * low else [1]
        ticks = np.outer(10.0 ** powers[powers % step == 0], within)
        axis.set_major_locator(ticker.FixedLocator(ticks.ravel().tolist()))
    else:
        first = round(math.log10(linear))
        spans = [max(0, math.floor(math.log10(max(end, linear / 10))) - first + 1) for end in (-low, high)]
        step = max(1, -(-(sum(spans) + 2) // (6 if which == "x" else 10)))
        left, right = (linear * 10.0 ** np.arange(step - 1, span, step) for span in spans)
        axis.set_major_locator(ticker.FixedLocator([*-left[::-1], 0, *right]))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: number(value, 5)))


def number(value: float, digits: int = 2) -> str:
    """A short label: 0.25, 300, 10⁻⁶ or 2.5·10⁹."""
    text = f"{value:.{digits}g}"
    if value and math.isfinite(value):
        mantissa, power = f"{value:.{digits - 1}e}".split("e")
        text = f"{float(text):.{digits + 4}g}"
        if not -2 <= int(power) <= 3:
            factor = f"{float(mantissa):g}"
            factor = factor[:-1] if abs(float(mantissa)) == 1 else factor + "·"
            text = factor + power_of_ten(int(power))
    return text.replace("-", "−").replace("inf", "∞")


def power_of_ten(power: int) -> str:
    return "10" + str(power).translate(_SUPERSCRIPT)
