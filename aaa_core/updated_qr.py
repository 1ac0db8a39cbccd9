"""A QR factorisation that gains columns and loses rows in O(Mm) each, where a fresh one costs O(Mm²).

After Lietaert, Meerbergen, Pérez and Vandereycken: A = (Q S) H, with Q S orthonormal and S and H small
and upper triangular. Losing a row changes S and H, and only that row of Q.
"""

import math

import numpy as np

# Orthogonality decays with the square of S's entries; past this bound a fresh factorisation is due.
MAX_GROWTH = 30.0


class UpdatedQR:
    """The factors of a matrix with `rows` rows, starting from no columns."""

    def __init__(self, rows: int, dtype: np.dtype) -> None:
        self.m = 0
        self._q = np.empty((0, rows), dtype)  # transposed, so that a column is contiguous
        self._s = np.zeros((0, 0), dtype)
        self._h = np.zeros((0, 0), dtype)

    @property
    def h(self) -> np.ndarray:
        return self._h[: self.m, : self.m]

    def clear(self) -> None:
        self.m = 0

    def append(self, a: np.ndarray) -> None:
        """Add the column `a`, which is overwritten, by Gram–Schmidt done twice."""
        m = self.m
        if m == len(self._q):
            self._grow()
        q, s = self._q[:m], self._s[:m, :m]
        total = np.zeros(m, a.dtype)
        norms = []
        for _ in range(2):
            coefficients = ((q @ a.conj()) @ s).conj()
            a -= (s @ coefficients) @ q
            total += coefficients
            norms.append(math.sqrt(np.vdot(a, a).real))
        # If the second pass also removes most of the column, all of it lay in the span.
        norm = 0.0 if norms[1] <= norms[0] / 2 else norms[1]
        np.multiply(a, 1 / norm if norm else 0, out=self._q[m])
        self._h[:m, m], self._h[m, m] = total, norm
        self._s[:m, m], self._s[m, m] = 0, 1
        self.m += 1

    def remove(self, row: int) -> bool:
        """Zero a row. Returns False, leaving the factors unusable, where that would cost accuracy."""
        m = self.m
        if not m:
            return True
        s, h = self._s[:m, :m], self._h[:m, :m]
        q = self._q[:m, row] @ s
        self._q[:m, row] = 0
        # U = chol(I − qᴴq) and its inverse are diagonal plus rank one above the diagonal.
        share = (q * q.conj()).real
        after = 1 - share.cumsum()
        if not after[-1] > 1 / MAX_GROWTH**2:
            return False
        before = after + share
        root = np.sqrt(before * after)
        below = (q[:, None] * h)[::-1].cumsum(axis=0)[::-1]
        h *= (after / root)[:, None]
        h[:-1] -= (q.conj() / root)[:-1, None] * below[1:]
        left = (s * q.conj()).cumsum(axis=1)
        s *= before / root
        s[:, 1:] += left[:, :-1] * (q / root)[1:]
        return bool(np.abs(s).max() <= MAX_GROWTH)

    def _grow(self) -> None:
        m = self.m
        self._q = with_room(self._q, m)
        s, h = np.zeros((2, len(self._q), len(self._q)), self._q.dtype)
        s[:m, :m], h[:m, :m] = self._s, self._h
        self._s, self._h = s, h


def with_room(array: np.ndarray, used: int) -> np.ndarray:
    """`array`, or a longer copy if its first axis is full: memory follows the terms used, not the cap."""
    if used < len(array):
        return array
    longer = np.empty((max(24, used + used // 2), *array.shape[1:]), array.dtype)
    longer[:used] = array
    return longer
