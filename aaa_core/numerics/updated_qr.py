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
        self._s = self.h = self._identity = np.empty((0, 0), dtype)
        self._routines = routines_for(dtype)

    def __len__(self) -> int:
        return len(self.h)

    def append(self, a: np.ndarray) -> None:
        """Add the column `a`, which is overwritten, by Gram–Schmidt: twice, if once removes most of it."""
        m, call = len(self.h), self._routines
        if m == len(self._q):
            self._q = longer(self._q)
            self._identity = np.eye(len(self._q), dtype=a.dtype)
        q, s = self._q[:m], self._s
        self._s, self.h = _bordered(s), _bordered(self.h)
        removed, square = 0.0, 0.0 if m else np.vdot(a, a).real
        for _ in range(2 if m else 0):
            coefficients = call.trmv(s, q.dot(a.conj()).conj(), trans=2)
            a -= call.trmv(s, coefficients).dot(q)
            self.h[:m, m] += coefficients
            removed, square = call.nrm2(coefficients), np.vdot(a, a).real
            if removed * removed < square:
                break
        # If the second pass also removes most of the column, all of it lay in the span.
        norm = 0.0 if 3 * square <= removed * removed < math.inf else math.sqrt(square)
        self._q[m] = call.scal(1 / norm, a) if norm else 0
        self._s[m, m], self.h[m, m] = 1, norm

    def remove(self, rows: slice) -> None:
        """Zero some rows. Trailing columns for which that would cost accuracy are dropped: add them anew."""
        m, call = len(self.h), self._routines
        if not m:
            return
        q = self._q[:m, rows].T.dot(self._s)
        self._q[:m, rows] = 0
        # The columns of Q S now have the Gram matrix I − qᴴq = UᴴU.
        u, failed = call.potrf(call.gemm(-1, q, q, 1, self._identity[:m, :m], trans_a=2))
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


def _bordered(matrix: np.ndarray) -> np.ndarray:
    m = len(matrix)
    larger = np.zeros((m + 1, m + 1), matrix.dtype, "F")
    larger[:m, :m] = matrix
    return larger


def longer(array: np.ndarray) -> np.ndarray:
    """A copy with room along the first axis, so that memory follows the terms used and not their cap."""
    copy = np.empty((max(24, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    copy[: len(array)] = array
    return copy
