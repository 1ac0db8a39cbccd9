"""One pole for each channel. A roving test gives each point its own hit, so those poles scatter."""

from typing import NamedTuple

import numpy as np

from .terms import Terms, energy

# Channels lie within this many times their median distance from the middle: over three standard deviations.
SCATTERS = 5
# The fit takes in this many times the half-width of a peak and the spread of its poles.
_WINDOW = 3
# A broad peak's samples are averaged in runs, down to about this many.
_ENOUGH_SAMPLES = 48
# The iteration has settled after this many steps, unless no single pole fits.
_STEPS = 4
_TINY = 1e-200  # lets samples that were all set aside be averaged
_RIDGE = 1e-12  # lets a channel that is all zero be solved


class ChannelFit(NamedTuple):
    pole: complex  # the channels' average
    scatter: float  # the median distance of their frequencies from it
    peak: float  # the weighted energy of the terms that were replaced
    left: float  # that of the error with a pole for each channel
    left_before: float  # and with the shared poles


def fit_channels(terms: Terms, members: np.ndarray) -> ChannelFit:
    """Fit each channel with one pole of its own, in place of some shared ones. The first is the tallest."""
    poles, tallest = terms.poles[members], terms.poles[members[0]]
    near = terms.around(tallest.imag, _WINDOW * (abs(tallest.real) + np.abs(poles - tallest).max()))
    squares = (terms.weights * terms.trust)[near] ** 2 + _TINY
    runs = np.arange(0, len(squares), max(len(squares) // _ENOUGH_SAMPLES, 1))
    totals = np.add.reduceat(squares, runs)

    def averaged(values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values * squares, runs, axis=-1) / totals

    omega, weights = averaged(terms.omega[near]), np.sqrt(totals)
    own, errors = (terms.mixing.T @ averaged(v) for v in (terms.sum_of(members, near), terms.errors[:, near]))
    each, left = pole_of_each(omega, own + errors, weights, tallest)
    # A channel at a node of the mode shows no pole, and needs none.
    left = np.fmin(_energies(left), _energies((own + errors) * weights))
    shown = (omega[0] < each.imag) & (each.imag < omega[-1]) & (each.real * tallest.real > 0)
    each, shares = each[shown], _energies(own * weights)[shown]
    pole, scatter = tallest, 0.0
    if shares.any():
        # Medians, since noise biases weak channels' damping, and some channels show a neighbour instead.
        real, distances = _median(each.real, shares), np.abs(each.imag - _median(each.imag, shares))
        scatter = _median(distances, shares)
        usual = distances <= SCATTERS * scatter + abs(real)
        pole = complex(real, np.average(each.imag, weights=shares * usual))
    errors -= np.average(errors, axis=1, weights=weights**2, keepdims=True)  # the others had a constant too
    return ChannelFit(pole, scatter, energy(own * weights), float(left.sum()), energy(errors * weights))


def pole_of_each(
    omega: np.ndarray, values: np.ndarray, weights: np.ndarray, start: complex
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of `values`, the p of its best fit c + r / (s − p), and the weighted errors of that fit.

    It is the iteration of Sanathanan and Koerner (1963), on (s − p) · values = r + c (s − p).
    """
    span, sizes = omega[-1] - omega[0], np.abs(values).max(axis=1, keepdims=True)
    x, y = (1j * omega - start) / span, values / np.where(sizes > 0, sizes, 1)
    poles = np.zeros((len(values), 1), complex)
    for _ in range(_STEPS):
        rows = np.nan_to_num(weights / np.abs(x - poles))
        rows /= rows.max(axis=1, keepdims=True)
        basis = np.stack([y * rows, rows, x * rows], axis=1)
        normal, right = basis.conj() @ basis.mT, basis.conj() @ (y * x * rows)[:, :, None]
        poles, a, b = np.linalg.solve(normal + _RIDGE * np.eye(3), right).transpose(1, 0, 2)
    return start + span * poles[:, 0], sizes * weights * (y - (a + b * x) / (x - poles))


def _energies(values: np.ndarray) -> np.ndarray:
    return np.vecdot(values, values).real


def _median(values: np.ndarray, weights: np.ndarray) -> float:
    order = values.argsort()
    shares = weights[order].cumsum()
    return float(values[order[shares.searchsorted(shares[-1] / 2)]])
