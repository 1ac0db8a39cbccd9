"""From poles and residues to a barycentric form that is exactly real and keeps its poles.

The support points are where the all-pass function with the model's poles takes one value on the imaginary
axis (its Clark points). For stable poles the barycentric basis is then close to orthogonal on the whole
axis, however the poles cluster, so neither the values nor the poles are sensitive to rounding.
"""

import numpy as np

from .linear import Model, all_poles


def support(model: Model) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points, values (m, K) and weights: the upper points, their mirror images, then the real points."""
    poles, m = all_poles(model.poles, model.pairs), model.order + 1
    # A pinned value needs zero among the points, which only an odd count on the axis has.
    off_axis = model.problem.pinned and m % 2 == 0
    on_axis = m - off_axis
    padded = np.concatenate([poles, np.full(2, -1.0)])[:on_axis]
    upper = 1j * _crossings(padded)
    real = [0.0] * (on_axis % 2)
    if off_axis:
        real.append(max(np.array([0.7, 1.1, 1.9]), key=lambda x: np.abs(x - poles).min(initial=1.0)))
    half = np.concatenate([upper, real])
    z = all_poles(half, len(upper))

    gaps = half[:, None] - z
    gaps[gaps == 0] = 1
    factors = 1 / gaps
    factors[:, : len(poles)] *= half[:, None] - poles
    # Mantissas and exponents are multiplied apart, since the product can leave the range of a double.
    mantissas, exponents = np.frexp(np.abs(factors))
    power = exponents.sum(axis=1)
    w = (factors / np.abs(factors) * mantissas).prod(axis=1) * np.exp2(power - power.max())
    f = model(half).T
    w[len(upper) :], f[len(upper) :] = w[len(upper) :].real, f[len(upper) :].real
    if model.slope:
        # The pole at infinity needs a weight sum of zero, and the largest weight takes up the rounding.
        counts = np.where(half.imag > 0, 2, 1)
        largest = np.abs(w).argmax()
        w[largest] -= (counts @ w.real) / counts[largest]
    return z, all_poles(f, len(upper)), all_poles(w / np.abs(w).max(), len(upper))


def _crossings(poles: np.ndarray) -> np.ndarray:
    """The positive ω, π apart in the phase of Π (iω − p) with every pole reflected to the left."""
    m, damping, centre = len(poles), np.abs(poles.real), poles.imag
    targets = np.pi * (np.arange((m + 1) // 2, m) - (m - 1) / 2)
    if not len(targets):
        return targets

    def phase(omega: np.ndarray) -> np.ndarray:
        return np.arctan2(omega[:, None] - centre, damping).sum(axis=1)

    marks = (centre + np.multiply.outer([-3, -1, 0, 1, 3], damping)).ravel()
    ends = [1e-3 * damping.min() / m, 4 * m * np.abs(poles).max()]
    marks = np.unique(np.concatenate([marks[marks > 0], ends]))
    above = np.searchsorted(phase(marks), targets).clip(1, len(marks) - 1)
    low, high = marks[above - 1], marks[above]
    for _ in range(60):
        omega = np.sqrt(low * high)
        miss = phase(omega) - targets
        if np.abs(miss).max() < 0.02:
            break
        low, high = np.where(miss < 0, omega, low), np.where(miss < 0, high, omega)
    for k in np.flatnonzero(np.diff(omega) <= 0):  # poles within rounding of each other and of the axis
        omega[k + 1 :] = np.maximum(omega[k + 1 :], np.nextafter(omega[k], np.inf))
    return omega
