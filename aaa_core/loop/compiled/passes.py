"""The passes over all samples, where a fit spends its time.

Each takes the samples a block at a time, and does all that it can with a block while that is in
cache. Four columns are taken together, so that loads and stores do not outnumber the products.
`parts` is 1 if the Cauchy matrix is real, so that its imaginary rows are left alone, and else 2.
"""

import numpy as np

from ...numerics.jit import helper
from ...numerics.lanes import (
    WIDTH,
    conjugates,
    filled,
    if_less,
    load,
    load_complex,
    moduli_or_more,
    squares,
    store,
    total,
)
from .layout import COLUMNS, ERROR_WEIGHT, ROW_WEIGHT, SQUARE, Array, D, F, N, Z, at

# Samples in a block. With more columns than this no block stays in cache, and long rows stream better.
_BLOCK, _MANY_COLUMNS = 256, 32


@helper
def add_and_project(v: Array, lanes: Array, m: int, t: Array, added: int, projected: int) -> float:
    """Add the first `added` columns of Q, times t, to column m, and return its squared norm.

    Its inner products with the first `projected` columns then replace t.
    """
    new, norm = COLUMNS + 4 * m, filled(0.0)
    for k in range(projected):
        store(lanes, 2 * k, 0, 0j)
    block = _BLOCK if m <= _MANY_COLUMNS else v.shape[1]
    for start in range(0, v.shape[1], block):
        stretch = range(start, min(start + block, v.shape[1]), WIDTH)
        for k in range(0, added - 3, 4):
            q, a, b, c, d = COLUMNS + 4 * k, t[k], t[k + 1], t[k + 2], t[k + 3]
            for i in stretch:
                x = load_complex(v, new, i) + a * load_complex(v, q, i) + b * load_complex(v, q + 4, i)
                store(v, new, i, x + c * load_complex(v, q + 8, i) + d * load_complex(v, q + 12, i))
        for k in range(added - added % 4, added):
            a = t[k]
            for i in stretch:
                store(v, new, i, load_complex(v, new, i) + a * load_complex(v, COLUMNS + 4 * k, i))
        for k in range(0, projected - 3, 4):
            q = COLUMNS + 4 * k
            a, b = load_complex(lanes, 2 * k, 0), load_complex(lanes, 2 * k + 2, 0)
            c, d = load_complex(lanes, 2 * k + 4, 0), load_complex(lanes, 2 * k + 6, 0)
            for i in stretch:
                x = conjugates(load_complex(v, new, i))
                a, b = a + x * load_complex(v, q, i), b + x * load_complex(v, q + 4, i)
                c, d = c + x * load_complex(v, q + 8, i), d + x * load_complex(v, q + 12, i)
            store(lanes, 2 * k, 0, a)
            store(lanes, 2 * k + 2, 0, b)
            store(lanes, 2 * k + 4, 0, c)
            store(lanes, 2 * k + 6, 0, d)
        for k in range(projected - projected % 4, projected):
            a = load_complex(lanes, 2 * k, 0)
            for i in stretch:
                a += conjugates(load_complex(v, new, i)) * load_complex(v, COLUMNS + 4 * k, i)
            store(lanes, 2 * k, 0, a)
        for i in stretch:
            norm += squares(load_complex(v, new, i))
    for k in range(projected):
        t[k] = complex(total(load(lanes, 2 * k, 0)), -total(load(lanes, 2 * k + 1, 0)))
    return total(norm)


@helper
def scale_column(v: Array, m: int, factor: float) -> None:
    for i in range(0, v.shape[1], WIDTH):
        store(v, COLUMNS + 4 * m, i, load_complex(v, COLUMNS + 4 * m, i) * factor)


@helper
def rotate(v: Array, k: int, m: int, cosine: float, sine: complex) -> None:
    """A plane rotation of columns k and m of Q."""
    for i in range(0, v.shape[1], WIDTH):
        a, b = load_complex(v, COLUMNS + 4 * k, i), load_complex(v, COLUMNS + 4 * m, i)
        store(v, COLUMNS + 4 * k, i, a * cosine - sine * b)
        store(v, COLUMNS + 4 * m, i, sine.conjugate() * a + b * cosine)


@helper
def fill_column(v: Array, k: int, j: int, parts: int) -> None:
    """Fill column k of the Cauchy matrix for the sample j, and put the Loewner matrix's in place of Q's."""
    q, point, value = COLUMNS + 4 * k, at(v, Z, j), at(v, F, j)
    for i in range(0, v.shape[1], WIDTH):
        u = load(v, ROW_WEIGHT, i)
        difference = (load_complex(v, F, i) - value) * u
        if parts == 1:
            real = if_less(0.0, u, 1.0 / (load(v, Z, i) - point.real), 0.0)
            store(v, q, i, difference * real)
            store(v, q + 2, i, real)
        else:
            cauchy = if_less(0.0, u, 1.0 / (load_complex(v, Z, i) - point), 0j)
            store(v, q, i, difference * cauchy)
            store(v, q + 2, i, cauchy)


@helper
def _cauchy_row(k: int, count: int, parts: int) -> int:
    """The k-th of the `count` real rows of the Cauchy matrix, or else the last."""
    k = min(k, count - 1)
    return COLUMNS + 2 + (4 * k if parts == 1 else 2 * k - (k & 1))


@helper
def sweep(v: Array, lanes: Array, m: int, parts: int, w: Array, f: Array) -> float:
    """Fill the rows of the numerator, the denominator and the squared errors, and return the sum of those.

    The error is −1 at a support point.
    """
    # Each real row's factors in the numerator and the denominator, with zeros to fill the last four.
    count = parts * m
    for k in range(count + 3):
        column = min(k, count - 1) >> (parts - 1)
        weight = 0j if k >= count else w[column] * 1j if k & (parts - 1) else w[column]
        product = weight * f[column]
        lanes[k, 0], lanes[k, 1], lanes[k, 2], lanes[k, 3] = (
            product.real,
            product.imag,
            weight.real,
            weight.imag,
        )
    sums = filled(0.0)
    block = _BLOCK if m <= _MANY_COLUMNS else v.shape[1]
    for start in range(0, v.shape[1], block):
        stretch = range(start, min(start + block, v.shape[1]), WIDTH)
        for k in range(0, count, 4):
            a, b = _cauchy_row(k, count, parts), _cauchy_row(k + 1, count, parts)
            c, d = _cauchy_row(k + 2, count, parts), _cauchy_row(k + 3, count, parts)
            (na, da), (nb, db) = _factors(lanes, k), _factors(lanes, k + 1)
            (nc, dc), (nd, dd) = _factors(lanes, k + 2), _factors(lanes, k + 3)
            for i in stretch:
                xa, xb, xc, xd = load(v, a, i), load(v, b, i), load(v, c, i), load(v, d, i)
                top, bottom = (
                    (load_complex(v, N, i), load_complex(v, D, i)) if k else (filled(0j), filled(0j))
                )
                store(v, N, i, top + na * xa + nb * xb + nc * xc + nd * xd)
                store(v, D, i, bottom + da * xa + db * xb + dc * xc + dd * xd)
        for i in stretch:
            values = load_complex(v, N, i) / load_complex(v, D, i) if m > 1 else filled(f[0])
            square = squares((load_complex(v, F, i) - values) * load(v, ERROR_WEIGHT, i))
            square, u = if_less(square, np.inf, square, np.inf), load(v, ROW_WEIGHT, i)
            store(v, SQUARE, i, if_less(0.0, u, square, -1.0))
            sums += if_less(0.0, u, square, 0.0)
    return total(sums)


@helper
def _factors(lanes: Array, k: int) -> tuple[complex, complex]:
    return complex(lanes[k, 0], lanes[k, 1]), complex(lanes[k, 2], lanes[k, 3])


@helper
def squared_rounding(v: Array, m: int, parts: int, sizes: Array) -> None:
    """Fill the row SQUARE with at least the square of each weighted `rounding_from`, over (EPS / 2)².

    `sizes` holds |w f| + |w| i for each term. The denominator is that of the last sweep.
    """
    for i in range(0, v.shape[1], WIDTH):
        sums = filled(0j)
        for k in range(m):
            row = COLUMNS + 4 * k + 2
            sums += sizes[k] * (
                moduli_or_more(load(v, row, i)) if parts == 1 else moduli_or_more(load_complex(v, row, i))
            )
        top = (sums.real + moduli_or_more(load_complex(v, F, i)) * sums.imag) * load(v, ERROR_WEIGHT, i)
        square = squares(top) / squares(load_complex(v, D, i))
        store(
            v, SQUARE, i, if_less(0.0, load(v, ROW_WEIGHT, i), if_less(square, np.inf, square, np.inf), 0.0)
        )
