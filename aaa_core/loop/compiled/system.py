"""The Numba engine: compiled steps behind the `System` interface, and a short cut for a routine fit."""

import math

import numpy as np

from ...data.measure import SWEEP_ROUNDING
from ...fit import Fit, Status
from ..assessment import expected_error, is_good, unknowns_of
from ..cleanup import NEGLIGIBLE
from ..greedy import PATIENCE, Terms
from . import steps
from .screen import review

_NO_WEIGHTS = np.empty(0)
_CONVERGED = Status.CONVERGED


class CompiledSystem:
    """A `System` whose steps are computed ahead, as far as the next point where `greedy` might stop.

    Unless `checked`, z and f are the caller's own, and `usable` tells whether they could be used so.
    It has `declined` if the fit needs what only the NumPy engine has, such as a zero weight.
    """

    def __init__(
        self,
        z: np.ndarray,
        f: np.ndarray,
        rtol: float,
        max_terms: int,
        weights: np.ndarray | None = None,
        weigh_errors: bool = False,
        checked: bool = True,
    ) -> None:
        n = len(z)
        cap = min(max_terms, max(n // 2, 1))
        side = max(cap, steps.RESULT + 3)
        self._real = z.dtype.kind == f.dtype.kind == "f"
        self._z, self._f = np.ascontiguousarray(z, complex), np.ascontiguousarray(f, complex)
        # Pages of these that no step reaches are never touched, so memory follows the terms used.
        work = np.empty((steps.COLUMNS + 4 * cap) * (n + 7) + 8)
        self._small = np.empty((4, side, side), complex)
        self._index, self._errors, self._state = (
            np.empty(cap + 1, np.int64),
            np.empty(cap),
            np.zeros(steps.STATE_LENGTH),
        )
        u = _NO_WEIGHTS if weights is None else np.ascontiguousarray(weights)
        problem = (self._z, self._f, u, weigh_errors, checked, rtol, PATIENCE if rtol else 0)
        self._arguments = (*problem, work, self._small, self._index, self._errors, self._state)
        self._error_weights = u if weigh_errors else _NO_WEIGHTS
        self._reviewed: tuple[float, float] | None = None
        self._m = 0
        self.declined = False
        self.outcome = steps.advance(*self._arguments)

    @property
    def usable(self) -> bool:
        return self.outcome != steps.UNCHECKED

    @property
    def support(self) -> np.ndarray:
        return self._index[: self._m]

    @property
    def worst(self) -> int:
        return int(self._index[self._m])

    def extend(self, max_terms: int) -> Status | None:
        if self._m == len(self._errors):
            return Status.MAX_TERMS if self._m >= max_terms else Status.STALLED
        while self._m == self._state[steps.STEPS]:
            if self.outcome == steps.STALLED:
                self.declined = True
                return Status.STALLED
            self.outcome = steps.advance(*self._arguments)
        self._m += 1
        return None

    def solve(self) -> Terms:
        return self._terms(self._m)

    def sweep(self, terms: Terms) -> float:
        return float(self._errors[self._m - 1])

    def is_rough(self) -> bool:
        """`LoewnerSystem.is_rough`: the steps pause on a plateau exactly where it holds."""
        return self.outcome == steps.PAUSED and self._m == self._state[steps.STEPS]

    def is_clean(self, m: int) -> bool:
        """Whether step m converged and is certain to have no doublet."""
        if self.outcome != steps.CONVERGED or m != self._state.item(steps.STEPS):
            return False
        return self._review()[0] > 10 * NEGLIGIBLE

    def routine_fit(self, rtol: float, cleanup: bool, n_skipped: int = 0) -> Fit | None:
        """The finished fit, if the first run converged beyond doubt, left nothing to clean up and is good.

        The last sweep was over all samples and of the very model returned, so it is the measurement.
        """
        if self.outcome != steps.CONVERGED:
            return None
        state = self._state.tolist()
        m, rms, f_unit = int(state[steps.STEPS]), state[steps.RMS], state[steps.F_UNIT]
        u_unit = state[steps.U_UNIT] if len(self._error_weights) else 1.0
        size, error = state[steps.SIZE] / f_unit / u_unit, self._errors.item(m - 1)
        if not (1e-290 < size < 1e290 and error <= (rtol - SWEEP_ROUNDING) * size):
            return None
        weakest, leeway = self._review()
        share = unknowns_of(m) / len(self._z)
        if (cleanup and not weakest > 10 * NEGLIGIBLE) or not is_good(
            rms, state[steps.DATA_RMS], share, leeway
        ):
            return None
        terms = self._small[steps.ROWS, steps.RESULT : steps.RESULT + 3, :m]
        terms, errors = (terms.real if self._real else terms).copy(), self._errors[:m]
        terms.setflags(write=False)
        errors.setflags(write=False)
        # The constructor's checks would take longer than a small fit does.
        fit = object.__new__(Fit)
        fit.__dict__.update(
            support_points=terms[0],
            support_values=terms[1],
            weights=terms[2],
            status=_CONVERGED,
            max_error=error,
            relative_error=error / size,
            rms_error=rms / f_unit / u_unit,
            noise=math.nan,
            n_skipped=n_skipped,
            reason="",
            errors=errors,
            quality="good",
            validation_error=expected_error(rms, share, leeway) / f_unit / u_unit,
        )
        return fit

    def _review(self) -> tuple[float, float]:
        if self._reviewed is None:
            self._reviewed = review(
                self._z, self._f, self._error_weights, self._small, self._index, self._state
            )
        return self._reviewed

    def _terms(self, m: int) -> Terms:
        index, w = self._index[:m], self._small[steps.STEP_WEIGHTS, m - 1, :m]
        if self._real:
            return Terms(self._z.real[index], self._f.real[index], w.real.copy())
        return Terms(self._z[index], self._f[index], w.copy())
