"""Values, derivatives and residues of r = Σ w_j f_j / (x − z_j) / Σ w_j / (x − z_j).

Throughout, `z` and `w` are (m,) with no zero weight, `f` is (m, K), `x` is (n,) and results are (n, K).
"""

import itertools
import math

import numpy as np

from ..numerics.scaling import EPS, unit_of
from .zeros import deflate, vanishes

# Entries of the Cauchy matrix held at a time: it stays in cache, and memory stays flat for any n.
_CHUNK_ENTRIES = 1 << 15


def evaluate(z: np.ndarray, f: np.ndarray, w: np.ndarray, x: np.ndarray, order: int = 0) -> np.ndarray:
    """r, or its derivative of the given order, at `x`."""
    return _evaluate(z, f, w, x, order, None)


def evaluate_with_rounding(
    z: np.ndarray, f: np.ndarray, w: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """r at `x`, and at least `rounding_from` its sums there. That is NaN where the sums overflow."""
    rounding = np.zeros((len(x), f.shape[1]))
    return _evaluate(z, f, w, x, 0, rounding), rounding


def rounding_from(
    top: np.ndarray, bottom: np.ndarray, values: np.ndarray, denominator: np.ndarray
) -> np.ndarray:
    """How far r moves if each term is rounded once. `top` and `bottom` are the sums of the terms' moduli."""
    return (top + np.abs(values) * bottom) * (EPS / 2 / np.abs(denominator))


def _evaluate(
    z: np.ndarray, f: np.ndarray, w: np.ndarray, x: np.ndarray, order: int, rounding: np.ndarray | None
) -> np.ndarray:
    out = np.empty((len(x), f.shape[1]), np.result_type(z, f, w, x))
    if len(z) == 1:
        out[:] = 0 if order else f
        out[np.isnan(x)] = np.nan
        return out
    unit = unit_of(f)
    f, w = f * unit, w * unit_of(w)
    rows = _rows_at_a_time(z) * (1 if order else max(1, len(z) // f.shape[1]))
    # Support points, poles and infinite x all divide by zero or overflow; each is put right below.
    with np.errstate(all="ignore"):
        for start in range(0, len(x), rows):
            part = slice(start, start + rows)
            if order:
                out[part] = _taylor(z, f, w, x[part], order)
            else:
                out[part] = _quotient(z, f, w, x[part], None if rounding is None else rounding[part])
        if not order and len(x) and (vanishes(w) or vanishes(w[:, None] * f).any()):
            _mend_far_field(z, f, w, x, out)
        infinite = np.isinf(x)
        if infinite.any():
            out[infinite] = _at_infinity(z, f, w, order)
        out.view(np.float64)[...] /= unit
        if rounding is not None:
            rounding /= unit
    return out


def residues_at(z: np.ndarray, f: np.ndarray, w: np.ndarray, poles: np.ndarray) -> np.ndarray:
    """The residues at simple poles."""
    unit = unit_of(f)
    f, w = f * unit, w * unit_of(w)
    near, delta, cauchy, reach = _around_nearest(z, poles)
    numerator = w[near, None] * f[near] + delta[:, None] * (cauchy @ (w[:, None] * f))
    slope = cauchy @ w - delta * ((cauchy * cauchy) @ w)
    # The slope is zero at an exactly multiple pole, which has no simple residue.
    with np.errstate(divide="ignore", invalid="ignore"):
        return numerator / slope[:, None] * reach[:, None] / unit


def _rows_at_a_time(z: np.ndarray) -> int:
    return max(64, _CHUNK_ENTRIES // len(z))


def _quotient(
    z: np.ndarray, f: np.ndarray, w: np.ndarray, x: np.ndarray, rounding: np.ndarray | None
) -> np.ndarray:
    """The values. Fills `rounding`, if it is given."""
    factors, rows = np.concatenate([w[None], w * f.T]), _rows_at_a_time(z)
    sums = np.empty((len(factors), len(x)), np.result_type(factors, z, x))
    sizes, moduli = np.abs(factors), np.empty(sums.shape if rounding is not None else 0)
    for start in range(0, len(x), rows):
        part = slice(start, start + rows)
        cauchy = x[part] - z[:, None]
        if cauchy.dtype.kind == "c":
            np.reciprocal(cauchy, out=cauchy)
        else:  # NumPy vectorises this, and not the other
            np.divide(1.0, cauchy, out=cauchy)
        sums[:, part] = factors.dot(cauchy)
        if rounding is not None:
            # |Re| + |Im| is at most √2 times the modulus, and several times quicker to find.
            parts = cauchy.view(np.float64)
            found = sizes.dot(np.abs(parts, out=parts))
            moduli[:, part] = found[:, ::2] + found[:, 1::2] if cauchy.dtype.kind == "c" else found
    denominator = sums[0]
    values = (sums[1:] / denominator).T
    if rounding is not None:
        rounding[:] = rounding_from(moduli[1:], moduli[0], values.T, denominator).T
    broken = ~(np.isfinite(values).all(axis=1) & np.isfinite(denominator))
    if broken.any():
        rows = broken.nonzero()[0]
        at, term = (x[rows, None] == z).nonzero()
        values[rows[at]], broken[rows[at]] = f[term], False
        if rounding is not None:
            rounding[rows[at]] = 0
        if len(at) < len(rows):
            values[broken] = _taylor(z, f, w, x[broken], 0)
    return values


def _mend_far_field(z: np.ndarray, f: np.ndarray, w: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Far from the support points, a sum whose moments vanish cancels to nothing. Divide them out first."""
    centre, unit = z.mean(), unit_of(z)
    reach = max(2, 16 / len(z))  # nearer than this, the plain quotient loses little
    far = np.flatnonzero(np.abs(x - centre) > reach * np.abs(z - centre).max())
    if not len(far):
        return
    x = x[far] * unit

    def split(c: np.ndarray) -> tuple[np.ndarray, list[complex]]:
        nodes, removed = z * unit, []
        while len(nodes) > 1 and vanishes(c):
            k = int(np.abs(c).argmax())
            removed.append(nodes[k])
            nodes, c = deflate(nodes, c, k)
        terms = (c_j / (x - z_j) for z_j, c_j in zip(nodes, c, strict=True))
        return sum(terms, np.zeros_like(x)), removed

    bottom, grows = split(w)
    for k, values in enumerate(f.T):
        if values.any():
            top, decays = split(w * values)
            quotient = top / bottom
            for up, down in itertools.zip_longest(grows, decays):
                quotient *= (1 if up is None else x - up) / (1 if down is None else x - down)
            out[far, k] = np.where(np.isnan(quotient), np.inf, quotient)


def _around_nearest(z: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Split off the support point nearest each x, with lengths in units of the second nearest's distance."""
    gaps = x[:, None] - z
    distance = np.abs(gaps)
    rows, near = np.arange(len(x)), distance.argmin(axis=1)
    distance[rows, near] = np.inf
    reach = distance.min(axis=1)
    delta = gaps[rows, near] / reach
    gaps[rows, near] = 1
    cauchy = reach[:, None] / gaps
    cauchy[rows, near] = 0
    return near, delta, cauchy, reach


def _taylor(z: np.ndarray, f: np.ndarray, w: np.ndarray, x: np.ndarray, order: int) -> np.ndarray:
    """Divide the Taylor series of r − f_j = δ g / (w_j + δ d), where δ = x − z_j for the nearest z_j.

    Neither g nor d has a term for z_j, so nothing cancels at or beside a support point.
    """
    near, delta, cauchy, reach = _around_nearest(z, x)
    term = cauchy * w
    delta, base = delta[:, None], f[near]
    g_before, d_before = np.zeros_like(base), w[near, None]
    bottom: list[np.ndarray] = []
    series: list[np.ndarray] = []
    for n in range(order + 1):
        d = term.sum(axis=1, keepdims=True)
        g = term @ f - d * base
        bottom.append(delta * d + d_before)
        top = delta * g + g_before - sum(bottom[n - k] * series[k] for k in range(n))
        series.append(top / bottom[0])
        g_before, d_before, term = g, d, -term * cauchy
    result = series[-1] if order else base + series[0]
    for n in range(1, order + 1):
        result = result * (n / reach[:, None])
    result[bottom[0][:, 0] == 0] = np.inf
    return result


def _at_infinity(z: np.ndarray, f: np.ndarray, w: np.ndarray, order: int) -> np.ndarray:
    """The limit of the derivative of this order, from the first moments that do not vanish."""
    unit = unit_of(z)
    z, c = z * unit, np.column_stack([w, w[:, None] * f])
    first = np.full(c.shape[1], len(z) + order)
    moment = np.zeros(c.shape[1], c.dtype)
    for level in range(len(z)):
        found = (first > level) & ~vanishes(c)
        first[found], moment[found] = level, c.sum(axis=0)[found]
        z, c = deflate(z, c, int(np.abs(c[:, 0]).argmax()))
    growth = first[0] - first[1:]
    leading = moment[1:] / moment[0] * math.factorial(order) * np.float64(unit) ** order
    return np.where(growth > order, np.inf, np.where(growth == order, leading, 0))
