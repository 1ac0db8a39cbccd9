"""The largest eigenvalue of a Hermitian rational matrix G(ω), bounded between samples as well as at them.

The axis is cut into panels that are short beside their distance from the poles, so that on each a few
Chebyshev points resolve G and give its curvature. The largest eigenvalue is a convex function of the matrix:
between two points a distance h apart it exceeds the larger of its two values by at most h² ‖G″‖ / 8. A gap
whose bound leaves the answer open is divided until it does not. The cost is linear in the order, where the
eigenvalues of a Hamiltonian matrix cost the cube of order × ports and need a well-conditioned realisation.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

# The matrices G at some frequencies, and how far above zero rounding may have put each one's eigenvalues.
Hermitian = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_NODES = -np.cos(np.linspace(0, np.pi, 13))
_SECOND_DERIVATIVE = chebyshev.chebvander(_NODES, len(_NODES) - 3) @ chebyshev.chebder(
    np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)), 2
)
# A panel covers this share of the way to the nearest pole: Chebyshev coefficients then fall 3.7-fold each.
_REACH = 2 / 3
# Many far poles together, as in a delay, make G turn faster than any one. This is a panel's most, in radians.
_TURN = 6.0
# The curvature between the nodes, over the largest at them. Their Lebesgue constant is 2.5.
_BETWEEN_NODES = 3.0
# Beyond this many times the largest pole, G is smooth in 1/ω, and one panel reaches infinity.
_TAIL = 3.0
_PARTS = 6
_PRECISION = 1e-12  # of the highest value, relative
# On a plateau it is slow, and idle, to prove which point is highest: follow only so many of the best gaps.
_PLATEAU = 200
# Likewise for the gaps that may hide one more band, once a first has settled the verdict.
_MOST_BANDS = 5000
_MOST_GAPS = 1_000_000
_CHUNK_ENTRIES = 1 << 18
_EDGE_ROUNDS, _EDGE_PARTS = 6, 16


class Sweep(NamedTuple):
    """Points that hold the highest peak, and one in each band where the eigenvalue exceeds its allowance."""

    omega: np.ndarray  # increasing
    value: np.ndarray  # the largest eigenvalue
    allowance: np.ndarray
    complete: bool  # False if rounding in G kept the bounds from closing


def largest_eigenvalue(g: np.ndarray) -> np.ndarray:
    """Of each Hermitian matrix in a stack."""
    if g.shape[-1] == 1:
        return g[..., 0, 0].real
    if g.shape[-1] == 2:
        a, d = g[..., 0, 0].real, g[..., 1, 1].real
        return (a + d) / 2 + np.hypot((a - d) / 2, np.abs(g[..., 0, 1]))
    return np.linalg.eigvalsh(g)[..., -1]


def sweep(matrix: Hermitian, ports: int, poles: np.ndarray, spans: list[tuple[float, float]]) -> Sweep:
    """Search the `spans` of ω, which hold no pole. `poles` are those of the response, in s; at least one."""
    tail = _TAIL * float(np.abs(poles).max())

    def frequency(x: np.ndarray) -> np.ndarray:
        """The coordinate x is ω up to the tail, and then linear in 1/ω, with infinity at twice the tail."""
        with np.errstate(divide="ignore"):
            return np.where(x <= tail, x, tail * (tail / np.maximum(2 * tail - x, 0)))

    ends = np.array([panel for low, high in spans for panel in _panels(poles, low, high, tail)])
    x = ends[:, :1] + np.diff(ends) * (_NODES + 1) / 2
    x[:, -1] = ends[:, 1]
    value, allowance, curvature = _sampled(matrix, ports, frequency(x), with_curvature=True)
    bulge = _BETWEEN_NODES * curvature[:, None] * np.diff(_NODES) ** 2 / 8
    found = [(x, value, allowance)]
    highest, violated = value.max(), False
    while True:
        ends_high = np.maximum(value[:, :-1], value[:, 1:])
        allowed = np.maximum(allowance[:, :-1], allowance[:, 1:])
        # Without a floor, a peak that just touches its allowance would be divided for ever.
        uncertain = bulge > 1e-3 * allowed
        may_violate = uncertain & (ends_high <= allowed) & (ends_high + bulge > allowed)
        may_be_highest = uncertain & (ends_high + bulge > highest + _PRECISION * abs(highest))
        violated = violated or bool((value > allowance).any())
        if violated:
            may_violate = _best(may_violate, ends_high, _MOST_BANDS)
        gaps = may_violate | _best(may_be_highest, ends_high, _PLATEAU)
        if not 0 < np.count_nonzero(gaps) <= _MOST_GAPS:
            break
        inner = x[:, :-1][gaps, None] + np.diff(x)[gaps, None] * np.arange(1, _PARTS) / _PARTS
        new = (inner, *_sampled(matrix, ports, frequency(inner))[:2])
        found.append(new)
        x, value, allowance = (
            np.column_stack([old[:, :-1][gaps], part, old[:, 1:][gaps]])
            for old, part in zip((x, value, allowance), new, strict=True)
        )
        bulge = np.broadcast_to(bulge[gaps, None] / _PARTS**2, (len(x), _PARTS))
        highest = max(highest, value.max())
    x, value, allowance = (np.concatenate([a.ravel() for a in arrays]) for arrays in zip(*found, strict=True))
    order = np.argsort(x, kind="stable")
    return Sweep(frequency(x[order]), value[order], allowance[order], not gaps.any())


def violations(matrix: Hermitian, ports: int, found: Sweep) -> np.ndarray:
    """The bands of ω, shape (n, 2), in which the largest eigenvalue exceeds its allowance."""
    over = found.value > found.allowance
    changes = np.flatnonzero(over[:-1] != over[1:])
    low, high = found.omega[changes], found.omega[changes + 1]
    high = np.where(np.isinf(high), low / np.finfo(float).eps ** 0.5, high)
    rows = np.arange(len(changes))
    for _ in range(_EDGE_ROUNDS if len(changes) else 0):
        # Even steps in 1/ω suit the last gap, and are as good as any in a short one.
        steps = np.linspace(0, 1, _EDGE_PARTS + 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            omega = 1 / ((1 - steps) / low[:, None] + steps / high[:, None])
        omega[low == 0] = high[low == 0, None] * steps
        value, allowance, _ = _sampled(matrix, ports, omega[:, 1:-1])
        changed = np.column_stack([(value > allowance) != over[changes, None], np.ones(len(rows), bool)])
        first = changed.argmax(axis=1)
        low, high = omega[rows, first], omega[rows, first + 1]
    edges = [[0.0]] * bool(over[0]) + [np.where(over[changes], high, low)] + [[math.inf]] * bool(over[-1])
    return np.concatenate(edges).reshape(-1, 2)


def _best(chosen: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """The mask `chosen`, cut down to the `count` entries of largest value."""
    if np.count_nonzero(chosen) > count:
        chosen.flat[np.where(chosen, -values, np.inf).argsort(axis=None)[count:]] = False
    return chosen


def _panels(poles: np.ndarray, low: float, high: float, tail: float) -> list[tuple[float, float]]:
    """The ends of the panels from ω = low to high, in the coordinate x."""
    damping, centre = np.abs(poles.real), poles.imag
    edges, end = [low], min(high, tail)
    while edges[-1] < end:
        distance = np.hypot(damping, edges[-1] - centre)
        turning = 2 * (damping / distance) @ (1 / distance)
        step = 1 / max(1 / (_REACH * distance.min()), turning / _TURN)
        edges.append(min(edges[-1] + step, end))
    if high > tail:
        # A span that stops short of infinity has a pole there, and must approach it like any other.
        last = 2 * tail - tail * (tail / high)
        turning = 2 * float(damping.sum()) / (tail * (1 - 1 / _TAIL)) ** 2
        while edges[-1] < last:
            step = tail if math.isinf(high) else _REACH * (2 * tail - edges[-1])
            edges.append(min(edges[-1] + 1 / max(1 / step, turning / _TURN), last))
    return list(zip(edges[:-1], edges[1:], strict=True))


def _sampled(
    matrix: Hermitian, ports: int, omega: np.ndarray, with_curvature: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The eigenvalue and its allowance at rows of frequencies and, where rows are panels, ‖G″‖ on [−1, 1]."""
    value, allowance, curvature = np.empty(omega.shape), np.empty(omega.shape), np.zeros(len(omega))
    count = max(1, _CHUNK_ENTRIES // (omega.shape[1] * ports**2))
    for start in range(0, len(omega), count):
        rows = slice(start, start + count)
        g, allowed = matrix(omega[rows].ravel())
        value[rows] = largest_eigenvalue(g).reshape(-1, omega.shape[1])
        allowance[rows] = allowed.reshape(-1, omega.shape[1])
        if with_curvature:
            second = _SECOND_DERIVATIVE @ g.reshape(-1, len(_NODES), ports**2)
            curvature[rows] = np.linalg.norm(second, axis=2).max(axis=1)
    return value, allowance, curvature
