"""What it takes to read a stored fit as a function of s, as modes and circuits need."""

import numpy as np

from aaa_core import Fit

from ..errors import UsageError
from ..options import gives_responses
from ..units import frequency_unit, point_scale
from .stored import StoredFits


def s_factor(fits: StoredFits, points: np.ndarray) -> complex | None:
    """What takes the variable of a fit on `points` to s in rad/s, or None if it is no frequency."""
    if gives_responses(fits.settings):
        return 1
    try:
        unit = frequency_unit(fits.units or "")
    except UsageError:
        unit = None
    if points.imag.any():
        if fits.settings.get("symmetry"):  # a symmetric fit of even degree has one real support point
            points = points[points.imag != 0]
        return None if points.real.any() else point_scale(unit or "rad/s", complex_points=True)
    return point_scale(unit, complex_points=False) if unit and np.iscomplexobj(points) else None


def in_s(fits: StoredFits, fit: Fit, purpose: str) -> Fit:
    """A stored fit as a function of s in rad/s."""
    factor = s_factor(fits, fit.support_points) if fit.degree else 1
    if factor is None:
        raise UsageError(
            f"{purpose} need frequency responses, and nothing says that these points are frequencies: "
            "fit them with --method response"
        )
    if factor == 1:
        return fit
    record = {name: getattr(fit, name) for name in ("status", "max_error", "relative_error")}
    return Fit(fit.support_points * factor, fit.support_values, fit.weights, **record)
