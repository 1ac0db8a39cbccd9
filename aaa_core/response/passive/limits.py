"""The passive matrices at one frequency: how far a matrix lies outside them, with two derivatives.

S must have no singular value above 1, and Z or Y no negative eigenvalue in its Hermitian part. Both say that
certain *levels* stay under a bound. Half the squared distance to that convex set is a spectral function of
the matrix, whose Hessian is diagonal in the singular or eigenvectors.
"""

from typing import NamedTuple

import numpy as np

from ...forms.sweep import largest_eigenvalue
from ...numerics.scaling import EPS


def adjoint(h: np.ndarray) -> np.ndarray:
    return h.conj().swapaxes(-1, -2)


class Excess(NamedTuple):
    """Matrices as left · diag(levels) · rightᴴ, or their Hermitian parts, and each level's excess."""

    left: np.ndarray
    levels: np.ndarray
    right: np.ndarray
    over: np.ndarray  # zero for a level under its bound
    scattering: bool

    def matrices(self) -> np.ndarray:
        """Each matrix less the nearest that is within bounds: the gradient of half the squared distance."""
        return (self.left * self.over[:, None, :]) @ adjoint(self.right)

    def take(self, rows: np.ndarray) -> "Excess":
        return Excess(self.left[rows], self.levels[rows], self.right[rows], self.over[rows], self.scattering)

    def curvatures(self) -> tuple[np.ndarray, np.ndarray]:
        """The Hessian's factors on the Hermitian and on the skew part of leftᴴ · change · right."""
        f, g = self.over[:, :, None], self.over[:, None, :]
        a, b = self.levels[:, :, None], self.levels[:, None, :]
        one_over = (f > 0) != (g > 0)
        hermitian = np.where(one_over, (f - g) / np.where(one_over, a - b, 1), (f > 0) & (g > 0))
        return hermitian, (f + g) / (a + b + EPS) if self.scattering else np.zeros_like(hermitian)


class Limit(NamedTuple):
    """The condition on S if `scattering`, and else that on Z and Y."""

    scattering: bool

    def violation(self, h: np.ndarray) -> np.ndarray:
        """How far the highest level of each matrix is above the bound; negative if it is below."""
        if self.scattering:
            return np.sqrt(np.maximum(largest_eigenvalue(adjoint(h) @ h), 0)) - 1
        return largest_eigenvalue(-(h + adjoint(h)) / 2)

    def excess(self, h: np.ndarray, margin: np.ndarray | float = 0.0) -> Excess:
        """The excess over a bound that is lowered by `margin` for each matrix."""
        if h.shape[-1] == 1:
            levels, right = (np.abs(h) if self.scattering else -h.real)[:, 0], np.ones_like(h)
            left = np.exp(1j * np.angle(h)) if self.scattering else -right
        elif self.scattering:
            left, levels, right = np.linalg.svd(h)
            right = adjoint(right)
        else:
            levels, right = np.linalg.eigh(-(h + adjoint(h)) / 2)
            left = -right
        over = np.maximum(levels - float(self.scattering) + np.reshape(margin, (-1, 1)), 0)
        return Excess(left, levels, right, over, self.scattering)
