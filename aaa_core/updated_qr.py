"""A QR factorisation that gains a column or loses a row in one pass over M × m, where a fresh one takes m.

After Lietaert, Meerbergen, Pérez and Vandereycken: A = (Q S) H, with Q S orthonormal and S and H small
and upper triangular. Losing a row changes S and H, and only that row of Q.
"""

import math

import numpy as np

from .routines import routines_for

# Orthogonality decays with the square of S's entries; a column past this bound is factorised afresh.
MAX_GROWTH = 30.0


class UpdatedQR:
    """The factors of a matrix with `rows` rows, starting from no columns."""

    def __init__(self, rows: int, dtype: np.dtype) -> None:
        self._q = np.empty((0, rows), dtype)  # transposed, so that a column is contiguous
        self._s = self.h = np.empty((0, 0), dtype)
        self._routines = routines_for(dtype)

    def __len__(self) -> int:
        return len(self.h)

    def append(self, a: np.ndarray) -> None:
        """Add the column `a`, which is overwritten, by Gram–Schmidt done twice."""
        m = len(self.h)
        if m == len(self._q):
            self._q = longer(self._q)
        q, s = self._q[:m], self._s
        first = q.dot(a.conj()).dot(s).conj()
        a -= s.dot(first).dot(q)
        before = np.vdot(a, a).real
        second = q.dot(a.conj()).dot(s).conj()
        a -= s.dot(second).dot(q)
        square = np.vdot(a, a).real
        # If the second pass also removes most of the column, all of it lay in the span.
        norm = 0.0 if square <= before / 4 < math.inf else math.sqrt(square)
        np.multiply(a, 1 / norm if norm else 0, out=self._q[m])
        self._s, self.h = _bordered(s, 1), _bordered(self.h, norm)
        np.add(first, second, out=self.h[:m, m])

    def remove(self, rows: slice) -> None:
        """Zero some rows. Trailing columns for which that would cost accuracy are dropped: add them anew."""
        m, call = len(self.h), self._routines
        if not m:
            return
        q = self._q[:m, rows].T.dot(self._s)
        self._q[:m, rows] = 0
        # The columns of Q S now have the Gram matrix I − qᴴq = UᴴU.
        u, failed = call.potrf(call.gemm(-1, q, q, 1, np.eye(m, dtype=q.dtype), trans_a=2))
        if failed:
            u = u[: failed - 1, : failed - 1]
            self._keep(len(u))
        if len(u):
            self.h, self._s = call.trmm(1, u, self.h), call.trsm(1, u, self._s, side=1)
            # The norm of the whole bounds every column's, and is quicker to find.
            if not call.nrm2(self._s.ravel("F")) <= MAX_GROWTH:
                sound = np.linalg.norm(self._s, axis=0) <= MAX_GROWTH
                self._keep(len(u) if sound.all() else int(sound.argmin()))

    def _keep(self, m: int) -> None:
        self._s, self.h = self._s[:m, :m], self.h[:m, :m]


def _bordered(matrix: np.ndarray, corner: float) -> np.ndarray:
    m = len(matrix)
    larger = np.zeros((m + 1, m + 1), matrix.dtype, "F")
    larger[:m, :m], larger[m, m] = matrix, corner
    return larger


def longer(array: np.ndarray) -> np.ndarray:
    """A copy with room along the first axis, so that memory follows the terms used and not their cap."""
    copy = np.empty((max(24, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    copy[: len(array)] = array
    return copy
