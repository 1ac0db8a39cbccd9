"""Barycentric weights from the triangular factor of a Loewner matrix."""

import math

import numpy as np

MAX_ITERATIONS = 20
SETTLED = 1e-6
# A diagonal entry is raised to this share of its column, or to FLOOR in a zero column, so that solves exist.
RELATIVE_FLOOR = 1e-18
FLOOR = 1e-40
# A weight has collapsed when iterating shrinks it by more than this.
COLLAPSE = 1e-3
# A term is idle when its share of both sums, as far away as the next support point, is below this.
IDLE = 1e-13


def smallest_vector(h: np.ndarray) -> np.ndarray:
    """A unit w that minimises ‖h w‖, for h square, upper triangular and of moderate scale.

    Inverse iteration keeps small weights accurate where columns differ by many orders of magnitude,
    which an SVD does not. Where the matrix falls apart into blocks, as for sign(x), the true minimiser
    is zero on all blocks but one and useless; the first iterate, which blends them, is returned instead.
    """
    from scipy.linalg import lapack

    m = len(h)
    h = np.array(h, order="F")
    diagonal = h.reshape(-1, order="F")[:: m + 1]
    floor = RELATIVE_FLOOR * np.abs(h).max(axis=0) + FLOOR
    np.copyto(diagonal, floor, where=np.abs(diagonal) < floor)
    solve = lapack.zpotrs if h.dtype.kind == "c" else lapack.dpotrs  # by hᴴ, then by h
    first = w = starting_vector(m)
    for iteration in range(MAX_ITERATIONS):
        before, w = w, solve(h, w)[0]
        norm = math.sqrt(np.vdot(w, w).real)
        if not 0 < norm < math.inf:
            return np.linalg.svd(h)[2][-1].conj()
        w *= 1 / norm
        if iteration == 0:
            first = w
        elif 2 - 2 * np.vdot(w, before).real < SETTLED**2:
            break
    return first if 4 * np.count_nonzero(np.abs(w) < COLLAPSE * np.abs(first)) >= m else w


def starting_vector(m: int) -> np.ndarray:
    """Irregular, so that no symmetry of the data makes it orthogonal to the answer."""
    return 1.3 + np.cos(2.4 * np.arange(m))


def silence_idle(z: np.ndarray, f: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Set to zero the weights that only rounding keeps from it; `f` is (m, K).

    Such a term matches its sample at one floating-point number and nowhere near it, which is no fit.
    A tiny weight on a huge value is a true pole beside a sample, and stays.
    """
    size = np.abs(w)
    if size.min() > IDLE * size.sum():
        return w
    suspects = np.flatnonzero(size <= IDLE * size.sum())
    distance = np.abs(z[suspects, None] - z)
    distance[np.arange(len(suspects)), suspects] = np.inf
    closeness = distance.min(axis=1, keepdims=True) / distance
    top = size * np.abs(f).max(axis=1)
    others = closeness @ top
    idle = (size[suspects] <= IDLE * (closeness @ size)) & ((top[suspects] <= IDLE * others) | (others == 0))
    w = w.copy()
    w[suspects[idle]] = 0
    return w
