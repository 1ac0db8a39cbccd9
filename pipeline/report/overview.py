"""The charts of the whole store, each with a caption that says how much of it they cover."""

import numpy as np

from aaa_core import plotting

from ..reading.stored import StoredFits
from . import charts
from .charts import Chart
from .survey import Survey, evenly
from .trends import Trends, places

_OUTLYING = 100  # a few poles this far beyond most others would squeeze those into a line


def _scope(rows: int, found: Survey) -> str:
    if rows < found.fitted:
        return f"A sample of {rows:,} of the {found.fitted:,} fits."
    return f"All {rows:,} fits." if rows > 1 else "One fit."


def _where(trends: Trends) -> str:
    return "by point" if trends.one_test else "along the archive"


def distributions(fits: StoredFits, found: Survey, trends: Trends, modal: bool) -> list[Chart]:
    """The error is left out for `modal` fits, which do not aim at a small one."""
    if found.fitted < 2:
        return []
    drawn = [Chart("Degree", charts.chart(charts.degrees, found.degrees), _scope(found.fitted, found))]
    errors = found.errors
    if not modal and (placed := (errors > 0) & np.isfinite(errors)).any():
        caption = _scope(len(errors), found)
        for count, words in (
            ((errors == 0).sum(), "with no error"),
            (np.isinf(errors).sum(), "with infinite error"),
        ):
            caption += f" Not drawn: {count:,} {words}." if count else ""
        drawn.append(Chart("Relative error", charts.chart(charts.errors, errors), caption))
        if placed.sum() > 1:
            drawn.append(_errors_along(fits, found, trends, np.flatnonzero(placed)))
    longest = {row: fit.delay.max() for row, fit in found.fits.items() if fits.has_delays and fit.delay.any()}
    if len(set(longest.values())) > 1:
        x, name = places(fits, trends.series, np.array(list(longest)))
        picture = charts.chart(charts.along, x, np.array(list(longest.values())), (name, "delay (s)"), None)
        drawn.append(Chart(f"Delay {_where(trends)}", picture, "The longest delay of each fit that has one."))
    return drawn


def _errors_along(fits: StoredFits, found: Survey, trends: Trends, placed: np.ndarray) -> Chart:
    picked = placed[evenly(len(placed), 20_000)]
    x, name = places(fits, trends.series, found.rows[picked])
    picture = charts.chart(charts.along, x, found.errors[picked], (name, "relative error"), None)
    return Chart(f"Error {_where(trends)}", picture, _scope(len(picked), found))


def pole_charts(fits: StoredFits, found: Survey, trends: Trends, factor: complex | None) -> list[Chart]:
    """`factor` takes the poles to the s-plane, or is None if the fits are no frequency responses."""
    if not sum(map(len, found.poles.values())):
        return []
    poles, scope = np.concatenate(list(found.poles.values())), _scope(len(found.poles), found)
    if factor is None:
        supports = found.supports[evenly(len(found.supports), 1500)]
        picture = charts.chart(plotting.draw_poles, poles, supports, size=charts.LARGE)
        return [Chart("Pole map", picture, scope + " Grey dots are support points: they trace the samples.")]
    poles = poles * factor
    picture = charts.chart(plotting.draw_poles, poles, None, "rad/s", size=charts.LARGE)
    drawn = [Chart("Pole map", picture, scope + " A pole in the shaded half is unstable.")]
    rows = np.repeat(list(found.poles), [len(own) for own in found.poles.values()])
    size = np.abs(poles)
    near = (size > np.quantile(size, 0.1) / _OUTLYING) & (size < np.quantile(size, 0.9) * _OUTLYING)
    if (shown := near & (poles.imag >= 0)).any():
        x, name = places(fits, trends.series, rows[shown])
        hertz, damping = size[shown] / (2 * np.pi), -poles[shown].real / size[shown]
        names = name, "natural frequency (Hz)"
        picture = charts.chart(charts.along, x, hertz, names, damping, size=charts.LARGE)
        scope += " Grey dots are real poles." if (poles[shown].imag == 0).any() else ""
        scope += "" if near.all() else f" Off the scale: {(~near).sum():,} of {len(near):,} poles."
        drawn.append(
            Chart(f"Poles {_where(trends)}" if found.fitted > 1 else "Poles by frequency", picture, scope)
        )
    return drawn
