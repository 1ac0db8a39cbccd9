"""Whether poles and residues, or state-space matrices, still describe the fit that they were made from."""

import math

import numpy as np

from aaa_core import Barycentric, Fit

from .. import log
from ..errors import row_label
from .stored import StoredFits

_ROUNDING = 1e-10  # what any conversion may lose
_SHARE = 0.1  # of the fit's own error: with more, the stated error would not hold for the form


def is_loss(fit: Fit, distance: float) -> bool:
    """Whether a form at this relative distance from the fit is noticeably less accurate."""
    return not distance <= max(_ROUNDING, _SHARE * fit.relative_error)


def sum_distance(model: Barycentric, poles: np.ndarray, residues: np.ndarray) -> float:
    """The relative distance of Σ residues / (x − poles), plus the best polynomial, at the support points."""
    used = model.weights != 0
    z, values = model.support_points[used], model.support_values[used].reshape(used.sum(), -1)
    if not len(poles) or not values.any():
        return 0.0
    with np.errstate(all="ignore"):
        rest = values - (1 / (z[:, None] - poles)) @ residues.reshape(len(poles), -1)
    rest, z = rest[~np.isin(z, poles)], z[~np.isin(z, poles)]
    if not np.isfinite(rest).all() or not len(z) or len(poles) > model.degree:
        return math.inf
    powers = np.vander((z - z.mean()) / (np.abs(z - z.mean()).max() or 1), model.degree - len(poles) + 1)
    rest -= powers @ np.linalg.lstsq(powers, rest)[0]
    return float(np.abs(rest).max() / np.abs(values).max())


def warn_of_losses(fits: StoredFits, count: int, worst: tuple[float, int]) -> None:
    """`worst` is the largest distance, with its row."""
    log.warn(
        "inexact",
        f"the poles and residues of {count:,} fit{'s' * (count > 1)} are less accurate than what is stored, "
        f"as when poles nearly repeat: in row {row_label(fits.position(worst[1]))} they are {worst[0]:.1e} "
        "off the fit, relatively",
    )


def warn_of_partial(fits: StoredFits, rows: list[int]) -> None:
    log.warn(
        "partial",
        f"the table cannot rebuild {len(rows):,} fit{'s' * (len(rows) > 1)} with no pole or with powers of s "
        f"above the first, such as row {row_label(fits.position(rows[0]))}: "
        "in Python, fits[row].pole_residue() has every term",
    )
