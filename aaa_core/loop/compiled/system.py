"""The Numba engine: compiled steps behind the `System` interface, and a short cut for a routine fit."""

import math

import numpy as np

from ...data.measure import ROUNDING, measure
from ...data.samples import Samples
from ...fit import Fit, Status
from ..assessment import assessment_from, tolerated_leeway, unknowns_of
from ..cleanup import NEGLIGIBLE
from ..greedy import PATIENCE, Terms
from . import layout, steps
from .screen import MARGIN, review

_NO_WEIGHTS = np.empty(0)
_CONVERGED = Status.CONVERGED
# Two evaluators that each round by this share of max|f| differ by less than `aaa verify` can notice.
_UNNOTICED = ROUNDING / 20
_SURELY_STRONG = 10 * NEGLIGIBLE  # `review` finds a pole's strength only roughly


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
        side = max(cap, layout.RESULT + 3)
        self._given = z, f
        self._real = z.dtype.kind == f.dtype.kind == "f"
        self._z, self._f = np.ascontiguousarray(z, complex), np.ascontiguousarray(f, complex)
        # Pages of these that no step reaches are never touched, so memory follows the terms used.
        self._work = np.empty(layout.work_length(n, cap))
        self._small = np.empty((4, side, side), complex)
        self._index, self._errors = np.empty(cap + 1, np.int64), np.empty(cap)
        self._state = np.zeros(layout.STATE_LENGTH)
        u = _NO_WEIGHTS if weights is None else np.ascontiguousarray(weights)
        problem = (self._z, self._f, u, weigh_errors, checked, rtol, PATIENCE if rtol else 0)
        self._arguments = (*problem, self._work, self._small, self._index, self._errors, self._state)
        self._error_weights = u if weigh_errors else _NO_WEIGHTS
        self._reviewed: tuple[float, float, float, float] | None = None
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
        while self._m == self._state[layout.STEPS]:
            if self.outcome == steps.STALLED or self._reviewed is not None:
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
        return self.outcome == steps.PAUSED and self._m == self._state[layout.STEPS]

    def is_clean(self, m: int) -> bool:
        """Whether step m converged and is certain to have no doublet."""
        if self.outcome != steps.CONVERGED or m != self._state.item(layout.STEPS):
            return False
        return self._review()[1] > _SURELY_STRONG

    def routine_fit(self, rtol: float, cleanup: bool, n_skipped: int = 0) -> Fit | None:
        """The finished fit, if the steps have converged and left no doublet, spike or gap to look into."""
        if self.outcome != steps.CONVERGED:
            return None
        state = self._state.tolist()
        m = int(state[layout.STEPS])
        unit = 1 / state[layout.F_UNIT] / (state[layout.U_UNIT] if len(self._error_weights) else 1.0)
        size, share = state[layout.SIZE] * unit, unknowns_of(m) / len(self._z)
        rounding, weakest, widest, leeway = self._review()
        pinned = MARGIN * widest <= tolerated_leeway(state[layout.RMS], state[layout.DATA_RMS])
        if not (1e-290 < size < 1e290 and pinned):
            return None
        if cleanup and not weakest > _SURELY_STRONG:
            return None
        terms = self._small[layout.ROWS, layout.RESULT : layout.RESULT + 3, :m]
        terms, errors = (terms.real if self._real else terms).copy(), self._errors[:m]
        terms.setflags(write=False)
        errors.setflags(write=False)
        # The constructor's checks would take longer than a small fit does.
        fit = object.__new__(Fit)
        record = fit.__dict__
        record["support_points"], record["support_values"], record["weights"] = terms[0], terms[1], terms[2]
        error, rms = errors.item(m - 1), state[layout.RMS] * unit
        # The last sweep was of this very model. It stands as the measurement unless rounding could matter.
        if not (rounding <= _UNNOTICED * state[layout.SIZE] and error <= (rtol - ROUNDING) * size):
            error, _, rms = measure(fit, self._samples(), size)
            if not error / size <= rtol:
                return None
        record.update(
            assessment_from(rms, state[layout.DATA_RMS] * unit, share, leeway=leeway * unit).record()
        )
        record["status"], record["reason"], record["errors"] = _CONVERGED, "", errors
        record["max_error"], record["relative_error"], record["rms_error"] = error, error / size, rms
        record["noise"], record["n_skipped"] = math.nan, n_skipped
        return fit

    def _samples(self) -> Samples:
        z, f = self._given
        return Samples(z, f[:, None], error_weights=self._error_weights if len(self._error_weights) else None)

    def _review(self) -> tuple[float, float, float, float]:
        if self._reviewed is None:
            arrays = self._work, self._small, self._index, self._state
            self._reviewed = review(len(self._z), self._error_weights, *arrays)
        return self._reviewed

    def _terms(self, m: int) -> Terms:
        index, w = self._index[:m], self._small[layout.STEP_WEIGHTS, m - 1, :m]
        if self._real:
            return Terms(self._z.real[index], self._f.real[index], w.real.copy())
        return Terms(self._z[index], self._f[index], w.copy())
