"""From poles and residues to a barycentric form that is exactly real and keeps its poles.

The support points are where the all-pass function with the model's poles takes one value on the imaginary
axis (its Clark points). For stable poles the barycentric basis is then close to orthogonal on the whole
axis, however the poles cluster, so neither the values nor the poles are sensitive to rounding.
"""

import numpy as np

from ..numerics.scaling import unit_for
from .partial_fractions import PoleResidue

# The points need only be roughly in place: this is a fifteenth of the phase between two of them.
_PHASE_TOLERANCE = 0.2
_MARKS = np.array([-8, -3, -1, -0.4, 0, 0.4, 1, 3, 8])[:, None]  # around each pole, in units of its damping
_MOST_BISECTIONS = 60
# Support points that crowd at zero cancel each other in the band, so they keep this share of its lowest
# frequency apart. A double pole at zero then costs a few digits, and stays on its side of the axis.
_NEAREST_POINT = 0.02


def barycentric_terms(
    form: PoleResidue, top: float | None = None, with_zero: bool = False, lowest: float = 0.0
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Support points, values and weights of a real model whose polynomial part is at most linear.

    `top` is the highest frequency of interest, by default that of the farthest pole. `with_zero` makes
    zero a support point, so that the value there is exact. `lowest` is the lowest frequency of interest.
    """
    unit = unit_for(np.abs(form.poles).max(initial=0) if top is None else top)
    poles, has_slope = form.poles * unit, len(form.polynomial) > 1
    count = len(poles) + has_slope + 1
    # Only an odd count on the axis has zero among its points.
    off_axis = with_zero and count % 2 == 0
    on_axis = count - off_axis
    nearest = _NEAREST_POINT * lowest * unit
    spread = np.where(np.abs(poles) < nearest, -nearest, poles)
    upper = 1j * _crossings(np.concatenate([spread, np.full(2, -1.0)])[:on_axis])
    real = [0.0] * (on_axis % 2)
    if off_axis:
        real.append(max(np.array([0.7, 1.1, 1.9]), key=lambda x: np.abs(x - poles).min(initial=1.0)))
    half, pairs = np.concatenate([upper, real]), len(upper)

    def mirrored(values: np.ndarray) -> np.ndarray:
        return np.concatenate([values[:pairs], values[:pairs].conj(), values[pairs:].real])

    z = mirrored(half)
    gaps = half[:, None] - z
    gaps[gaps == 0] = 1
    factors = 1 / gaps
    factors[:, : len(poles)] *= half[:, None] - poles
    # Mantissas and exponents are multiplied apart, since the product can leave the range of a double.
    moduli = np.abs(factors)
    mantissas, exponents = np.frexp(moduli)
    power = exponents.sum(axis=1)
    w = (factors / moduli * mantissas).prod(axis=1) * np.exp2(power - power.max())
    w[pairs:] = w[pairs:].real
    if has_slope:
        # The pole at infinity needs a weight sum of zero, and the largest weight takes up the rounding.
        counts = np.where(half.imag > 0, 2, 1)
        largest = np.abs(w).argmax()
        w[largest] -= (counts @ w.real) / counts[largest]
    return z / unit, mirrored(form(half / unit)), mirrored(w / np.abs(w).max())


def _crossings(poles: np.ndarray) -> np.ndarray:
    """The positive ω, π apart in the phase of Π (iω − p) with every pole reflected to the left."""
    m, damping, centre = len(poles), np.abs(poles.real), poles.imag
    targets = np.pi * (np.arange((m + 1) // 2, m) - (m - 1) / 2)
    if not len(targets):
        return targets

    def phase(omega: np.ndarray) -> np.ndarray:
        return np.arctan2(omega[:, None] - centre, damping).sum(axis=1)

    marks = (centre + _MARKS * damping).ravel()
    marks = np.sort(np.append(marks[marks > 0], [1e-3 * damping.min() / m, 4 * m * np.abs(poles).max()]))
    phases = phase(marks)
    above = np.minimum(np.maximum(np.searchsorted(phases, targets), 1), len(marks) - 1)
    low, high = marks[above - 1], marks[above]
    # Interpolation between the marks is nearly always enough. Where it is not, bisection takes over.
    omega = np.exp(np.interp(targets, phases, np.log(marks))).clip(low, high)
    for _ in range(_MOST_BISECTIONS):
        miss = phase(omega) - targets
        if np.abs(miss).max() < _PHASE_TOLERANCE:
            break
        low, high = np.where(miss < 0, omega, low), np.where(miss < 0, high, omega)
        omega = np.where(np.abs(miss) < _PHASE_TOLERANCE, omega, np.sqrt(low * high))
    for k in np.flatnonzero(np.diff(omega) <= 0):  # poles within rounding of each other and of the axis
        omega[k + 1 :] = np.maximum(omega[k + 1 :], np.nextafter(omega[k], np.inf))
    return omega
