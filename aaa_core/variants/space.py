"""The coefficients that a symmetry (section 8) and a type (μ, ν) (section 9) leave free.

Write r = Σ α_j / (x − z_j) / Σ β_j / (x − z_j) on m nodes. The denominator has degree ν or less exactly if
Σ β_j p(z_j) = 0 for all polynomials p of degree below m − 1 − ν, and likewise the numerator.
"""

import numpy as np

from ..loop.greedy import Terms
from ..numerics.scaling import unit_of
from ..numerics.weights import silence_idle
from ..rational.zeros import deflate, vanishes
from .symmetry import Nodes, Symmetry

_RANK = 1e-9


class Space:
    """β = `weights` y and, in component k, α = f_k β + `shifts[k]` y + `extras` γ_k, for any y and γ.

    Without free nodes there is no γ and no shift, and r interpolates. `scale` sizes the weights.
    """

    def __init__(
        self,
        nodes: Nodes,
        symmetry: Symmetry,
        sign: int,
        degrees: tuple[int, int],
        scale: np.ndarray | None = None,
    ) -> None:
        self.nodes, self.symmetry, self.sign = nodes, symmetry, sign
        z, flat = nodes.z, symmetry.flat
        self._top, self._bottom = (max(0, len(z) - 1 - degree) for degree in degrees)
        self.weights = basis = symmetry.basis(z, sign)
        self.extras = symmetry.basis(z, sign * symmetry.flip, nodes.free)
        self.shifts: np.ndarray | None = None
        if scale is not None:
            self.weights = scale[:, None] * basis
        if self._bottom:
            moments = _moments(z, self._bottom)
            self.weights = self.weights @ _null(flat(moments @ self.weights), _rank(flat(moments @ basis)))
        if self._top:
            self._confine_numerator(_moments(z, self._top))

    def _confine_numerator(self, moments: np.ndarray) -> None:
        """The free values meet as many of the conditions as they can, and the weights meet the rest."""
        z, f, _ = self.nodes
        flat = self.symmetry.flat

        def conditions(columns: np.ndarray) -> np.ndarray:
            return flat((moments @ columns).astype(np.result_type(z, f)))

        count = _rank(conditions(self.symmetry.basis(z, self.sign * self.symmetry.flip)))
        left, sigma, right = np.linalg.svd(conditions(self.extras))
        met = int(np.count_nonzero(sigma > _RANK))
        if count > met:
            rest = left[:, met:].conj().T @ conditions(f * self.weights)
            self.weights = self.weights @ _null(rest, count - met)
        if met:
            remedy = -self.extras @ (right[:met].conj().T / sigma[:met]) @ left[:, :met].conj().T
            self.shifts = np.array([remedy @ conditions(values[:, None] * self.weights) for values in f.T])
            self.extras = self.extras @ right[met:].conj().T

    def terms(self, y: np.ndarray, gamma: np.ndarray, start: np.ndarray | float = 0.0) -> Terms | None:
        """The function for y and γ (K, q), its weights added to `start`. None if it has no finite form."""
        z, f, free = self.nodes
        w = start + self.weights @ y
        if free.any():
            change = self.extras @ gamma.T + (0 if self.shifts is None else (self.shifts @ y).T)
            f = f + np.where(change == 0, 0, change / w[:, None])
        if not (np.isfinite(f).all() and np.isfinite(w).all() and w.any()):
            return None
        return self.exact(f, silence_idle(z, f, w / np.linalg.norm(w)))

    def exact(self, f: np.ndarray, w: np.ndarray) -> Terms | None:
        """Take out rounding errors, so that the moments vanish and the symmetry holds bit for bit."""
        z, _, free = self.nodes
        symmetry = self.symmetry
        if self._bottom:
            w = w * _cancelling(z, w, self._bottom)
        if self._top:
            factors = np.column_stack([_cancelling(z, w * values, self._top) for values in f.T])
            f, w = (f * factors, w) if free.all() or f.shape[1] > 1 else (f, w * factors[:, 0])
        partner = symmetry.partners(z)
        w = (w + self.sign * symmetry.mirror(w[partner])) / 2
        f = (f + symmetry.value(f[partner])) / 2
        # Weights that span too many orders of magnitude can defeat this, and are then not of the type.
        sums = [(w, self._bottom), *((w * values, self._top) for values in f.T)]
        absent = int(np.count_nonzero(w == 0))
        is_of_type = all(_moments_vanish(z, c, count - absent) for c, count in sums)
        return Terms(z, f, w) if w.any() and is_of_type else None


def _moments(z: np.ndarray, count: int) -> np.ndarray:
    """Orthonormal rows p(z), for p of degree below `count`, by Arnoldi's process."""
    q = np.zeros((count, len(z)), z.dtype)
    row, z = np.ones(len(z)), z - z.mean()
    for k in range(count):
        for _ in range(3):
            row = row - (q.conj() @ row) @ q
            row = row / (np.linalg.norm(row) or 1)
        q[k], row = row, z * row
    return q


def _cancelling(z: np.ndarray, c: np.ndarray, count: int) -> np.ndarray:
    """Factors near 1 that make the first `count` moments of c vanish, however graded c is.

    This is Gaussian elimination, with the pivots that `zeros` takes when it looks for vanishing moments.
    """
    levels = []
    for _ in range(count):
        pivot = int(np.abs(c).argmax())
        if c[pivot] != 0:
            levels.append((pivot, c))
        c = c * (z - z[pivot])
        c = c * unit_of(c)
    factors = np.ones(len(z), c.dtype)
    for pivot, c in reversed(levels):
        factors[pivot] -= (c @ factors) / c[pivot]
    return factors


def _moments_vanish(z: np.ndarray, c: np.ndarray, count: int) -> bool:
    """Whether `zeros` will find that the first `count` do."""
    z, c = z[c != 0], c[c != 0]
    for _ in range(count if len(c) else 0):
        if len(c) == 1 or not vanishes(c):
            return False
        z, c = deflate(z, c * unit_of(c), int(np.abs(c).argmax()))
    return True


def _rank(rows: np.ndarray) -> int:
    """Of orthonormal conditions on a symmetric basis: each is either met already, or far from it."""
    return int(np.count_nonzero(np.linalg.svd(rows, compute_uv=False) > 1e-3))


def _null(rows: np.ndarray, rank: int) -> np.ndarray:
    return np.linalg.svd(rows)[2][rank:].conj().T
