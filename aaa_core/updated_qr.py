"""A QR factorisation that gains columns and loses rows in O(Mm) each, where a fresh one costs O(Mm²).

After Lietaert, Meerbergen, Pérez and Vandereycken: A = (Q S) H, with Q S orthonormal and S and H small
and upper triangular. Losing a row changes S and H, and only that row of Q.
"""

import math

import numpy as np

# Orthogonality decays with the square of S's entries; a column past this bound is factorised afresh.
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

    def append(self, a: np.ndarray) -> None:
        """Add the column `a`, which is overwritten, by Gram–Schmidt done twice."""
        m = self.m
        if m == len(self._q):
            self._grow()
        q, s = self._q[:m], self._s[:m, :m].copy()
        first = q.dot(a.conj()).dot(s).conj()
        a -= s.dot(first).dot(q)
        before = np.vdot(a, a).real
        second = q.dot(a.conj()).dot(s).conj()
        a -= s.dot(second).dot(q)
        square = np.vdot(a, a).real
        # If the second pass also removes most of the column, all of it lay in the span.
        norm = 0.0 if square <= before / 4 < math.inf else math.sqrt(square)
        np.multiply(a, 1 / norm if norm else 0, out=self._q[m])
        self._h[:m, m], self._h[m, m] = first + second, norm
        self._s[:m, m], self._s[m, m] = 0, 1
        self.m += 1

    def remove(self, row: int) -> None:
        """Zero a row. Trailing columns for which that would cost accuracy are dropped: append them anew."""
        m = self.m
        if not m:
            return
        q = self._q[:m, row].dot(self._s[:m, :m])
        self._q[:m, row] = 0
        # U = chol(I − qᴴq) and its inverse are diagonal plus rank one above the diagonal.
        share = np.square(np.abs(q))
        after = 1 - np.add.accumulate(share)
        if not after[-1] > 1 / MAX_GROWTH**2:
            m = self.m = int(np.count_nonzero(after > 1 / MAX_GROWTH**2))
            q, share, after = q[:m], share[:m], after[:m]
        s, h = self._s[:m, :m], self._h[:m, :m]
        grow = np.sqrt(1 + share / after)
        lean = q / (grow * after)
        # Running sums that include the diagonal, which `grow` then puts right.
        below = np.add.accumulate((q[:, None] * h)[::-1])[::-1]
        h[...] = grow[:, None] * h - lean.conj()[:, None] * below
        s[...] = s / grow + np.add.accumulate(s * q.conj(), axis=1) * lean
        if m and not (sizes := np.abs(s)).max() <= MAX_GROWTH:
            self.m = int((sizes <= MAX_GROWTH).all(axis=0).argmin())

    def _grow(self) -> None:
        m = self.m
        self._q = longer(self._q)
        s, h = np.zeros((2, len(self._q), len(self._q)), self._q.dtype)
        s[:m, :m], h[:m, :m] = self._s, self._h
        self._s, self._h = s, h


def longer(array: np.ndarray) -> np.ndarray:
    """A copy with room along the first axis, so that memory follows the terms used and not their cap."""
    copy = np.empty((max(24, len(array) * 3 // 2), *array.shape[1:]), array.dtype)
    copy[: len(array)] = array
    return copy
