"""From the caller's samples and plain fit to the scaled problem, and back."""

from collections.abc import Callable

import numpy as np

from ...barycentric import Barycentric
from ...data.samples import Samples
from ...forms import PoleResidue
from ...numerics.scaling import unit_for
from ..steps.admission import admitted
from .activity import entry_weights_of, matrices_of
from .pins import Pins
from .problem import Entries, Problem, order_of, terms_of
from .search import search

# A real pole this many times beyond the band stands in for a term in s that is left to the solver,
# and one this many times below it for a pole at DC.
_ROLL_OFF = 1e3
# The size of Z or Y is never taken as less than this share of its largest.
_LEAST_SIZE = 1e-9


class Posed:
    """The fit of what the samples, and some `made_up` ones, leave after a fixed `slope` times s.

    `asymmetry` is the RMS error that a symmetric model cannot remove, or None to fit every entry. `rounding`
    is an RMS error too small to resolve.
    """

    def __init__(
        self,
        start: PoleResidue,
        samples: Samples,
        made_up: Samples,
        pins: Pins,
        slope: np.ndarray | None,
        asymmetry: float | None,
        rounding: float,
        keep_poles: bool,
    ) -> None:
        omega, weights, h = matrices_of(samples)
        limit, (by_entry, typical) = pins.limit, entry_weights_of(samples)
        self._start, self._samples, self._slope = start, samples, slope
        self._pins, self._keep_poles = pins, keep_poles
        self._s_unit = unit_for(omega[-1])
        self._unit = 1.0 if limit.scattering else unit_for(np.abs(h).max())
        self._error_unit = self._unit / (weights.max() * typical)
        self._rolls_off = not (limit.scattering or keep_poles) and slope is None and len(start.polynomial) > 1
        sizes = np.abs(h).max(axis=(1, 2)) * self._unit
        sizes = np.maximum(sizes, _LEAST_SIZE * (sizes.max() or 1.0))
        # A capacitor's impedance has a pole at DC, which a bounded plain fit only imitates.
        octave = min(int(np.searchsorted(omega, 2 * omega[0])), len(omega) - 1)
        integrates = not limit.scattering and sizes[0] ** 2 * omega[0] > sizes[octave] ** 2 * omega[octave]
        self._near_dc = omega[0] * self._s_unit / _ROLL_OFF if integrates else 0.0
        bounded = PoleResidue(start.poles, start.residues, start.polynomial[:1])

        def size(scaled: np.ndarray) -> np.ndarray:
            """For Z and Y, the data's nearby, or the plain fit's where that goes on growing."""
            if limit.scattering:
                return np.ones(len(scaled))
            plain = np.abs(bounded(1j * scaled / self._s_unit)).reshape(len(scaled), h[0].size).max(axis=1)
            growth = np.clip(scaled, 1, _ROLL_OFF) if self._rolls_off else 1
            if integrates:
                growth = growth * np.maximum(_ROLL_OFF * self._near_dc / np.maximum(scaled, self._near_dc), 1)
            return np.fmax(np.interp(scaled / self._s_unit, omega, sizes) * growth, plain * self._unit)

        entries = Entries(h.shape[1], symmetric=asymmetry is not None)
        heaviest, given = weights.max(), (omega, weights, h)
        at, u, h = (np.concatenate(parts) for parts in zip(given, matrices_of(made_up), strict=True))
        h = h if slope is None else h - 1j * at[:, None, None] * slope
        # Two entries that the model makes equal count as their weighted mean.
        squares = entries.pack(by_entry**2) / entries.factor
        values = entries.pack(h * by_entry**2) / squares * self._unit
        fixed_rss = self._rss(asymmetry or 0.0) + self._rss(rounding)
        band = omega * self._s_unit
        self._problem = Problem(
            at * self._s_unit,
            u / heaviest,
            values,
            band,
            entries,
            np.sqrt(squares),
            pins.inside(self._unit),
            fixed_rss,
            size,
        )

    def solved(self, goal: float, max_order: int, refit: Callable[[int], PoleResidue]) -> Barycentric:
        """The best passive model that the search finds, in the caller's units. `goal` is an RMS error."""
        slope = None if self._slope is None else self._slope * (self._unit / self._s_unit)
        poles, max_order = self._poles(self._start), max_order - (slope is not None)
        if self._near_dc and not self._keep_poles and order_of(poles) < max_order:
            poles = np.append(poles, -self._near_dc)
        model = search(
            self._problem,
            poles,
            self._rss(goal),
            max_order,
            None if self._keep_poles else lambda order: self._poles(refit(order)),
        )
        with_zero = self._pins.at_zero is not None
        z, f, w = terms_of(
            model.poles, model.coefficients, self._problem.entries, slope, with_zero, self._problem.lowest
        )
        return self._pins.stored(z / self._s_unit, f.reshape(-1, *self._samples.shape) / self._unit, w)

    def _rss(self, rms_error: float) -> float:
        return (rms_error * self._error_unit) ** 2 * self._samples.f.size

    def _poles(self, form: PoleResidue) -> np.ndarray:
        poles = form.poles[form.poles.imag >= 0] * self._s_unit
        if self._keep_poles:
            return poles
        if self._rolls_off and len(form.polynomial) > 1:
            poles = np.append(poles, -_ROLL_OFF)
        return admitted(poles, self._problem.lowest, stable=True)
