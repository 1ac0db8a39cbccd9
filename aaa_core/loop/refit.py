"""Take poles out of a barycentric form or put them in, and fit its values by least squares.

The weights are changed by exact factors, so the other poles stay where they are without being computed.
"""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ..barycentric import Barycentric
from ..data.factoring import factor_rows
from ..data.measure import residual
from ..data.rows import Rows
from ..data.samples import Samples
from ..numerics.scaling import unit_of
from ..rational.quotient import active_terms


def without_poles(model: Barycentric, poles: np.ndarray) -> Barycentric:
    """The model less these poles and the support point nearest each. A real model loses whole pairs."""
    z, f, w = active_terms(model)
    for pole in poles:
        nearest = np.abs(z - pole).argmin()
        rest = np.arange(len(z)) != nearest
        w = w[rest] * ((z[rest] - z[nearest]) / (z[rest] - pole))
        z, f, w = z[rest], f[rest], w * unit_of(w)
    return _like(model, z, f, w)


def with_poles(model: Barycentric, poles: np.ndarray, places: np.ndarray) -> Barycentric:
    """The model with these poles too, and as many more support points out of `places`."""
    z, _, w = active_terms(model)
    unit = unit_of(places)
    free = places[~np.isin(places, z)]
    for pole in poles:
        denominator = np.reciprocal((free[:, None] - z) * unit) @ w * ((free - pole) * unit)
        # The new term's share of the quotient peaks here, so that it is nowhere more than 1.
        best = np.abs(denominator).argmin()
        w = np.append(w * ((z - pole) / (z - free[best])), denominator[best])
        z, w, free = np.append(z, free[best]), w * unit_of(w), np.delete(free, best)
    return _like(model, z, model(z), w)


def least_squares(model: Barycentric, rows: Rows) -> Barycentric:
    """The function with the model's poles that is nearest the samples in the weighted 2-norm."""
    from scipy.linalg import solve_triangular

    z, f, w = active_terms(model)
    m, weights = len(z), rows.spread.error_weights
    r = factor_rows(rows, partial(_basis_and_residual, model, 1.0 if weights is None else unit_of(weights)))
    return _like(model, z, f + solve_triangular(r[:m, :m], r[:m, m:]), w)


def _basis_and_residual(model: Barycentric, weight_unit: float, chunk: Samples) -> Iterator[np.ndarray]:
    """Each term's share of the quotient. A support point is a sample, so the columns are independent."""
    z, _, w = active_terms(model)
    unit = unit_of(z)
    gaps = (chunk.z - z[:, None]) * unit
    basis = w[:, None] / gaps
    basis /= basis.sum(axis=0)
    own = (gaps == 0).any(axis=0)
    basis[:, own] = gaps[:, own] == 0
    if chunk.error_weights is not None:
        basis *= chunk.error_weights
    yield np.concatenate([basis, residual(model, chunk).T]).T * weight_unit


def _like(model: Barycentric, z: np.ndarray, f: np.ndarray, w: np.ndarray) -> Barycentric:
    if not np.iscomplexobj(model.weights):
        w = w.real
    values = f.reshape(len(z), *model.support_values.shape[1:])
    return Barycentric(z, values, w / np.linalg.norm(w))
