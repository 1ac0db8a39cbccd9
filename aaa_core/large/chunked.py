"""The paper's least-squares problem on every row, a chunk of rows at a time."""

import math
from functools import partial

import numpy as np

from ..barycentric import Barycentric
from ..data.factoring import factor_rows
from ..data.measure import sample_errors
from ..data.rows import Rows, joined
from ..data.samples import Samples
from ..fit import Status
from ..loop.greedy import Terms, no_room
from ..loop.loewner import loewner_blocks
from ..numerics.scaling import unit_for, unit_of
from ..numerics.weights import silence_idle, smallest_vector


class ChunkedSystem:
    """A `System` for `greedy` that holds only its support points. Each step passes twice over the rows."""

    def __init__(self, rows: Rows, tolerance: float) -> None:
        self.rows, self.tolerance = rows, tolerance
        self.support = rows.spread.take(slice(0))
        mean = (rows.spread.f / len(rows.spread)).sum(axis=0, keepdims=True)
        self._search(Barycentric([0], mean, [1]))
        self._hopeless = False

    def extend(self, max_terms: int) -> Status | None:
        m = len(self.support)
        if self._hopeless:
            return Status.STALLED
        if ending := no_room(m, max_terms, self.rows.count):
            return ending
        self.support = joined([self.support, self._worst])
        try:
            self._terms = solve_chunked(self.rows, self.support)
        except OverflowError:
            return Status.STALLED
        return None

    def solve(self) -> Terms:
        return self._terms

    def sweep(self, terms: Terms) -> float:
        error, eligible = self._search(terms.model())
        # A support point of weight zero is not interpolated, and cannot be chosen again.
        self._hopeless = eligible <= self.tolerance < error
        return error

    def _search(self, model: Barycentric) -> tuple[float, float]:
        """The largest error of all, and that of the worst sample that is not yet a support point."""
        largest, eligible = 0.0, -math.inf
        for peak, error, sample in self.rows.map(
            partial(_worst_of_piece, model, self.rows.size, self.support.z)
        ):
            largest = max(largest, peak)
            if error > eligible:
                eligible, self._worst = error, sample
        return largest, eligible


def solve_chunked(rows: Rows, support: Samples) -> Terms:
    """The weights that minimise the row-weighted ‖f d − n‖ for these support points."""
    dtype = support.dtype
    z, f, w = support.z.astype(dtype), support.f.astype(dtype), np.ones(1, dtype)
    if len(z) > 1:
        spread = rows.spread
        u_unit = 1.0 if spread.row_weights is None else unit_of(spread.row_weights)
        units = unit_of(spread.z), unit_for(max(np.abs(f).max(), np.abs(spread.f).max())), u_unit
        r = factor_rows(rows, partial(loewner_blocks, z, f, units))
        if not np.isfinite(r).all():
            raise OverflowError("the points are too close for their scale")
        w = silence_idle(z, f, smallest_vector(r))
    return Terms(z, f.reshape(len(z), *support.shape), w)


def _worst_of_piece(
    model: Barycentric, size: float, taken: np.ndarray, piece: Samples
) -> tuple[float, float, Samples]:
    errors = sample_errors(model, piece, size).max(axis=1)
    peak = float(errors.max())
    while piece.z[worst := errors.argmax()] in taken and errors[worst] >= 0:
        errors[worst] = -1
    return peak, float(errors[worst]), piece.take(np.array([worst]))
