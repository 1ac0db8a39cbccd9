"""An upper bound on the leeway of `assessment`, compiled. All is in the scaled units of `steps`.

It takes the same gaps, samples and σ as `assess`. Leaving out rows of a least-squares problem can only widen
a prediction's standard error, so a few rows give a bound, and all of them give the leeway itself.
"""

import math

import numpy as np

from ...data.neighbours import NEIGHBOURS
from ...data.rows import LEAST_SPREAD
from ...numerics.jit import exact_helper, helper
from ...numerics.lanes import WIDTH, conjugates, filled, if_less, load, load_complex, squares, store, total
from ...numerics.scaling import EPS
from ...numerics.weights import FLOOR
from ..assessment import SPREAD_A_TERM
from .layout import SQUARE, Array, F, Z, at, square_of

# A sample's role: not looked at by `assess`, or a row of its problem, or one that the bound uses too.
UNUSED, ROW, KEY_ROW = 0, 1, 2
# The bound uses every eighth of the evenly taken samples, which is one for each term.
_THINNING = 8
# A search along a curve finds ever nearer samples, and must sort in each. In strides it finds few.
_STRIDE = 16
# Rows of the matrix in `leverage`: the point, the value there, a factor on the line, then the columns.
_POINT, _VALUE, _FACTOR, _COLUMNS = 0, 2, 4, 5


@exact_helper
def _on_a_line(v: Array, n: int, points: Array, around: Array) -> None:
    along, count, rising = v[Z, :n], around.shape[1], True
    for i in range(n - 1):
        rising &= along[i] < along[i + 1]
    order = np.arange(n) if rising else np.argsort(along)
    for k in range(len(points)):
        low, high = 0, n
        while low < high:
            middle = (low + high) // 2
            low, high = (middle + 1, high) if along[order[middle]] < points[k].real else (low, middle)
        first = min(max(low - count // 2, 0), n - count)
        for place in range(count):
            around[k, place] = order[first + place]


@exact_helper
def _in_the_plane(v: Array, n: int, points: Array, around: Array) -> None:
    last = around.shape[1] - 1
    for k in range(len(points)):
        found = np.full(last + 1, np.inf)
        for start in range(_STRIDE):
            for i in range(start, n, _STRIDE):
                square, place = square_of(at(v, Z, i) - points[k]), last
                if square < found[last]:
                    while place and square < found[place - 1]:
                        found[place], around[k, place] = found[place - 1], around[k, place - 1]
                        place -= 1
                    found[place], around[k, place] = square, i


@helper
def samples_around(v: Array, n: int, on_a_line: bool, points: Array) -> Array:
    """`neighbours.samples_around`."""
    around = np.zeros((len(points), min(NEIGHBOURS, n)), np.int64)
    if on_a_line:
        _on_a_line(v, n, points, around)
    else:
        _in_the_plane(v, n, points, around)
    return around


@helper
def _nearest(v: Array, around: Array, k: int, x: complex, other_than: int, away: complex) -> int:
    """The nearest to x of around[k], or −1. It lies on the opposite side to the direction `away`, if any."""
    found, least = -1, np.inf
    for place in range(around.shape[1]):
        i = around[k, place]
        step = at(v, Z, i) - x
        if i != other_than and square_of(step) < least and (not away or (step * away.conjugate()).real < 0):
            found, least = i, square_of(step)
    return found


@exact_helper
def gaps_and_roles(v: Array, n: int, points: Array, around: Array) -> tuple[Array, Array]:
    """The two ends of each gap that `assess` examines, and each sample's role in it.

    `points` are the m − 1 poles and then the m support points.
    """
    m, count = (len(points) + 1) // 2, 0
    gaps, roles = np.empty((2 * len(points), 2), np.int64), np.empty(n, np.uint8)
    roles[:] = ROW if n <= 2 * NEIGHBOURS * len(points) else UNUSED
    for i in around.ravel():
        roles[i] = ROW
    spread = min(n, max(LEAST_SPREAD, SPREAD_A_TERM * m))
    taken = min(spread, SPREAD_A_TERM * m)
    for k in range(taken):
        i = int(np.rint(np.rint(k * ((spread - 1) / (taken - 1))) * ((n - 1) / (spread - 1))))
        roles[i] = ROW if k % _THINNING else KEY_ROW
    for k in range(len(points)):
        j, away = _nearest(v, around, k, points[k], -1, 0j), 0j
        for _ in range(2):
            i = _nearest(v, around, k, at(v, Z, j), j, away) if j >= 0 else -1
            if i < 0:
                break
            if k < m - 1:  # the model changes fastest beside a pole
                roles[i] = roles[j] = KEY_ROW
            low, high, away, known = min(i, j), max(i, j), at(v, Z, i) - at(v, Z, j), False
            for other in range(count):
                known |= (gaps[other, 0] == low) & (gaps[other, 1] == high)
            if not known:
                gaps[count, 0], gaps[count, 1] = low, high
                count += 1
    return gaps[:count], roles


@helper
def residual(v: Array, roles: Array, m: int) -> float:
    """σ, from the squared errors of the last sweep."""
    squared, rows = 0.0, 0
    for i in range(len(roles)):
        squared, rows = squared + (v[SQUARE, i] if roles[i] else 0.0), rows + (roles[i] != UNUSED)
    return math.sqrt(squared / max(rows - m + 1, 1))


@helper
def _whole_lanes(count: int) -> int:
    return (count + WIDTH - 1) // WIDTH * WIDTH


@helper
def _fill_columns(a: Array, first_gap: int, z: Array, f: Array, w: Array, m: int) -> None:
    """The derivatives of r by its weights, each line times its factor. A gap's value is its level, so far."""
    for i in range(0, a.shape[1], WIDTH):
        x, numerator, denominator = load_complex(a, _POINT, i), filled(0j), filled(0j)
        for k in range(m):
            cauchy = 1.0 / (x - z[k])
            numerator, denominator = numerator + w[k] * f[k] * cauchy, denominator + w[k] * cauchy
            store(a, _COLUMNS + 2 * k, i, cauchy)
        value, factor = load_complex(a, _VALUE, i), load(a, _FACTOR, i)
        if i >= first_gap:
            level, value = squares(value), numerator / denominator
            factor = factor * if_less(level, squares(value), level / squares(value), 1.0)
        scale = factor / denominator
        for k in range(m):
            entry = load_complex(a, _COLUMNS + 2 * k, i) * (value - f[k]) * scale
            store(a, _COLUMNS + 2 * k, i, if_less(0.0, factor, entry, 0j))


@helper
def _orthonormalise(a: Array, first_gap: int, m: int) -> None:
    """Modified Gram–Schmidt on the samples' lines. The same steps turn each gap's line a into a R⁻¹."""
    tallest = np.zeros(m)
    for k in range(m):
        q, squared = _COLUMNS + 2 * k, filled(0.0)
        for i in range(0, first_gap, WIDTH):
            squared += squares(load_complex(a, q, i))
        norm = math.sqrt(total(squared)) + FLOOR
        of_samples, of_gaps = 1 / norm, 1 / (norm + EPS * math.sqrt(tallest[k]))
        for i in range(0, a.shape[1], WIDTH):
            store(a, q, i, load_complex(a, q, i) * (of_samples if i < first_gap else of_gaps))
        for later in range(k + 1, m):
            column, products = _COLUMNS + 2 * later, filled(0j)
            for i in range(0, first_gap, WIDTH):
                products += conjugates(load_complex(a, q, i)) * load_complex(a, column, i)
            r = complex(total(products.real), total(products.imag))
            tallest[later] = max(tallest[later], square_of(r))
            for i in range(0, a.shape[1], WIDTH):
                store(a, column, i, load_complex(a, column, i) - r * load_complex(a, q, i))


@helper
def leverage(
    v: Array, u: Array, roles: Array, least_role: int, gaps: Array, z: Array, f: Array, w: Array, m: int
) -> tuple[float, float]:
    """The largest and the sum of the gaps' (leeway / σ)², with the samples of at least this role as rows."""
    rows = 0
    for i in range(len(roles)):
        rows += roles[i] >= least_role
    first_gap, line = _whole_lanes(rows), 0
    a = np.empty((_COLUMNS + 2 * m, first_gap + _whole_lanes(len(gaps))))
    a[:_COLUMNS] = 0
    for i in range(len(roles)):
        if roles[i] >= least_role:
            _put(a, line, at(v, Z, i), at(v, F, i), u[i] if len(u) else 1.0)
            line += 1
    for k in range(len(gaps)):
        i, j = gaps[k, 0], gaps[k, 1]
        higher = i if square_of(at(v, F, i)) > square_of(at(v, F, j)) else j
        weight = min(u[i], u[j]) if len(u) else 1.0
        _put(a, first_gap + k, 0.5 * (at(v, Z, i) + at(v, Z, j)), at(v, F, higher), weight)
    _fill_columns(a, first_gap, z, f, w, m)
    _orthonormalise(a, first_gap, m)
    largest = summed = 0.0
    for line in range(first_gap, first_gap + len(gaps)):
        squared = 0.0
        for row in range(_COLUMNS, len(a)):
            squared += a[row, line] ** 2
        largest, summed = max(largest, squared), summed + squared
    return (largest, summed) if summed < np.inf else (np.inf, np.inf)


@helper
def _put(a: Array, line: int, point: complex, value: complex, factor: float) -> None:
    a[_POINT, line], a[_POINT + 1, line] = point.real, point.imag
    a[_VALUE, line], a[_VALUE + 1, line], a[_FACTOR, line] = value.real, value.imag, factor
