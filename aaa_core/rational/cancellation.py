"""The quotient where its sums cancel, so that what doubles give for it is largely their rounding.

The arrays are shaped as in `evaluation`.
"""

import numpy as np

from ..numerics.double_double import exact_sum
from ..numerics.scaling import unit_of
from .evaluation import rounding_from

_CHUNK_ENTRIES = 1 << 14


def evaluate_exactly(
    z: np.ndarray, f: np.ndarray, w: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """`evaluate_with_rounding` from sums of twice the precision, at finite x that are no support points."""
    values = np.empty((len(x), f.shape[1]), np.result_type(z, f, w, x))
    rounding = np.empty(values.shape)
    z_unit, f_unit = unit_of(z), unit_of(f)
    z, x, f, w = z * z_unit, x * z_unit, f * f_unit, w * unit_of(w)
    rows = max(1, _CHUNK_ENTRIES // f.size)
    with np.errstate(all="ignore"):  # a pole on one of the points
        for start in range(0, len(x), rows):
            part = slice(start, start + rows)
            terms = exact_sum(x[part, None], -z[:, None, None]).divided_into(w[:, None, None])
            denominator = terms.sum().high
            values[part] = np.where(
                denominator == 0, np.inf, terms.times(f[:, None]).sum().high / denominator
            )
            moduli = np.abs(terms.high[:, :, 0].T)
            rounding[part] = rounding_from(
                moduli @ np.abs(f), moduli.sum(axis=1, keepdims=True), values[part], denominator
            )
        values.view(np.float64)[...] /= f_unit
        return values, rounding / f_unit
