"""Zeros of a partial fraction Σ c_j / (x − z_j): the poles and the roots of a barycentric quotient.

An eigenvalue problem places them to a fraction of the whole set's size. Aberth's iteration then gives
each its own relative accuracy, which the poles that cluster at a singularity need.
"""

import numpy as np

from ..numerics.scaling import EPS, unit_of

_MAX_SWEEPS = 300


def vanishes(c: np.ndarray) -> np.ndarray:
    """Whether Σ c_j, along the first axis, is zero to rounding."""
    return np.abs(c.sum(axis=0)) <= 2 * len(c) * EPS * np.abs(c).sum(axis=0)


def deflate(z: np.ndarray, c: np.ndarray, k: int) -> tuple[np.ndarray, np.ndarray]:
    """The nodes and coefficients left in (x − z_k) Σ c_j / (x − z_j), beside the constant Σ c_j."""
    rest = np.arange(len(z)) != k
    return z[rest], (c[rest].T * (z[rest] - z[k])).T


def partial_fraction_zeros(z: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The finite zeros of Σ c_j / (x − z_j), all c_j nonzero, in order of modulus.

    Where the sum is real on the real axis, the zeros are exactly real or exact conjugate pairs.
    """
    paired = is_conjugate_symmetric(z, c)
    unit = unit_of(z)
    z, c = z * unit, c * unit_of(c)
    # Each vanishing moment is a zero at infinity, which rounding would leave at a huge, arbitrary place.
    while len(z) > 1 and vanishes(c):
        z, c = deflate(z, c, int(np.abs(c).argmax()))
        c = c * unit_of(c)
    if len(z) < 2:
        return np.empty(0, complex)
    zeros = polished_zeros(z, c, rough_zeros(z, c))
    if paired:
        zeros = _pair_up(zeros)
    return zeros[np.lexsort((zeros.imag, np.abs(zeros)))] / unit


def rough_zeros(z: np.ndarray, c: np.ndarray) -> np.ndarray:
    """The len(z) − 1 zeros as eigenvalues, each good to a fraction of the set's size. Needs Σ c_j ≠ 0."""
    k = int(np.abs(c).argmax())
    nodes, u = deflate(z, c, k)
    return (np.linalg.eigvals(np.diag(nodes - z[k]) - u / c.sum()) + z[k]).astype(complex)


def is_conjugate_symmetric(z: np.ndarray, c: np.ndarray) -> bool:
    """Whether conjugation maps the terms c_j / (x − z_j) onto themselves, or all onto their negatives."""
    if not (np.iscomplexobj(z) or np.iscomplexobj(c)):
        return True
    if z[0].conjugate() not in z.tolist():
        return False
    ours, mirrored = np.argsort(z), np.argsort(z.conj())
    if not np.array_equal(z[ours], z[mirrored].conj()):
        return False
    return np.array_equal(c[ours], c[mirrored].conj()) or np.array_equal(c[ours], -c[mirrored].conj())


def polished_zeros(z: np.ndarray, c: np.ndarray, x: np.ndarray) -> np.ndarray:
    """Aberth's iteration from the guesses x, which it overwrites. z and c must be of moderate scale."""
    moving = np.arange(len(x))
    size = np.abs(c)
    # A zero can coincide with a node or, at the start, with another guess.
    with np.errstate(all="ignore"):
        for sweep in range(_MAX_SWEEPS):
            gaps = x[moving, None] - z
            near = np.abs(gaps).argmin(axis=1)
            rows = np.arange(len(moving))
            delta = gaps[rows, near]
            cauchy = 1 / gaps
            cauchy[rows, near] = 0
            # The sum times x − z_near is smooth at that node.
            rest = cauchy @ c
            value = c[near] + delta * rest
            at_rounding = np.abs(value) <= 4 * EPS * (size[near] + np.abs(delta) * (np.abs(cauchy) @ size))
            if at_rounding.all():
                break
            slope = rest - delta * ((cauchy * cauchy) @ c)
            others = 1 / (x[moving, None] - x)
            others[~np.isfinite(others)] = 0
            step = value / (slope + value * (cauchy.sum(axis=1) - others.sum(axis=1)))
            step[~np.isfinite(step)] = 0
            done = at_rounding | (np.abs(step) <= 2 * EPS * np.abs(x[moving]))
            if sweep % 4 == 2:
                # Guesses that are real, paired or equal stay so, even where the zeros are not.
                step *= 1 + 0.2 * np.exp(1j * (moving + sweep + 1.0))
            x[moving] -= np.where(at_rounding, 0, step)
            moving = moving[~done]
            if not len(moving):
                break
    return x


def _pair_up(x: np.ndarray) -> np.ndarray:
    """Match each zero with the one nearest its mirror image (itself, if real) and average the two."""
    distance = np.abs(x[:, None] - x.conj())
    partner = np.empty(len(x), int)
    free = np.arange(len(x))
    while len(free):
        nearest = distance[np.ix_(free, free)].argmin(axis=1)
        mutual = nearest[nearest] == np.arange(len(free))
        partner[free[mutual]] = free[nearest[mutual]]
        free = free[~mutual]
    return (x + x[partner].conj()) / 2
