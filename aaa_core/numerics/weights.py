"""Barycentric weights from the triangular factor of a Loewner matrix."""

import math
from functools import lru_cache

import numpy as np

from .routines import routines_for

MAX_ITERATIONS = 30
SETTLED = 1e-5
# Steps that shrink at a rate in this range are summed as a geometric series (Aitken), every third time.
SLOW = (0.01, 0.99)
# A zero on the diagonal is raised to this share of its column, plus FLOOR, so that solves exist.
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
    m, call = len(h), routines_for(h.dtype)
    h = np.asfortranarray(h)
    if 0 in h.diagonal().tolist():
        h, zero = h.copy("F"), np.flatnonzero(h.diagonal() == 0)
        h[zero, zero] = RELATIVE_FLOOR * np.abs(h[:, zero]).max(axis=0) + FLOOR
    first = w = _start(m)
    change = math.inf
    for iteration in range(MAX_ITERATIONS):
        before, w = w, call.potrs(h, w)[0]  # solves with hᴴ, then with h
        norm = call.nrm2(w)
        if not 0 < norm < math.inf:
            return np.linalg.svd(h)[2][-1].conj()
        w = call.scal(1 / norm, w)
        if iteration == 0:
            first = w
            continue
        step = w - before
        previous, change = change, call.nrm2(step)
        if change < SETTLED:
            break
        if iteration % 3 == 0 and SLOW[0] < change / previous < SLOW[1]:
            w = call.axpy(step, w, a=change / (previous - change))
            w = call.scal(1 / call.nrm2(w), w)
    return first if 4 * np.count_nonzero(np.abs(w) < COLLAPSE * np.abs(first)) >= m else w


@lru_cache(256)
def _start(m: int) -> np.ndarray:
    """Irregular, so that no symmetry of the data makes it orthogonal to the answer."""
    return 1.3 + np.cos(2.4 * np.arange(m))


def silence_idle(z: np.ndarray, f: np.ndarray, w: np.ndarray) -> np.ndarray:
    """Set to zero the weights that only rounding keeps from it; `f` is (m, K).

    Such a term matches its sample at one floating-point number and nowhere near it, which is no fit.
    A tiny weight on a huge value is a true pole beside a sample, and stays.
    """
    size = np.abs(w)
    sizes = size.tolist()
    if not min(sizes) <= IDLE * sum(sizes):
        return w
    suspects = np.flatnonzero(size <= IDLE * sum(sizes))
    distance = np.abs(z[suspects, None] - z)
    distance[np.arange(len(suspects)), suspects] = np.inf
    closeness = distance.min(axis=1, keepdims=True) / distance
    top = size * np.abs(f).max(axis=1)
    others = closeness @ top
    idle = (size[suspects] <= IDLE * (closeness @ size)) & ((top[suspects] <= IDLE * others) | (others == 0))
    w = w.copy()
    w[suspects[idle]] = 0
    return w
