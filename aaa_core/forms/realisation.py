"""A real state-space realisation."""

import math
from typing import NamedTuple

import numpy as np

from ..rational.quotient import Quotient, is_real
from .partial_fractions import PoleResidue, between, check_faithful, pole_residue

# Balances the lag of the stand-in for a proportional term against the rounding in C and D.
_ROLL_OFF = 1e7
_RANK = 1e-13


class _Matrices(NamedTuple):
    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


class StateSpace(_Matrices):
    """The tuple of real matrices (A, B, C, D) with H(s) = C (sI − A)⁻¹ B + D.

    Attributes
    ----------
    roll_off : float
        No such matrices give a proportional term E·s, so it is realised as E·s / (1 + s / roll_off)
        by the last states. In rad/s, and infinite if the model has no such term.
    relative_error : float
        The largest relative distance from the barycentric form, on and between its support points.
    """

    roll_off: float = math.inf
    relative_error: float = math.nan


def state_space(model: Quotient) -> StateSpace:
    """Realise a real model, for ``scipy.signal.StateSpace(*state_space(model))``.

    A is block diagonal, with a state for each pole and each unit of its residue's rank. Components of
    shape (p, q) are p outputs and q inputs, and those of shape (p,) have one input.

    Raises
    ------
    ValueError
        If the model is not real, grows faster than s, has more than two component axes, or has poles
        too nearly repeated for a block-diagonal A.
    """
    shape = model.support_values.shape[1:]
    if len(shape) > 2:
        raise ValueError(f"a state-space model needs components of shape (outputs, inputs), not {shape}")
    if not is_real(model):
        raise ValueError("a state-space model needs a real function: use fit_response, or conjugate symmetry")
    form = pole_residue(model)
    if len(form.polynomial) > 2:
        raise ValueError(f"no state-space model grows like s**{len(form.polynomial) - 1}, as this one does")
    check_faithful(form, "A")
    outputs, inputs = (*shape, 1, 1)[:2]
    polynomial = form.polynomial.reshape(-1, outputs, inputs)
    terms = list(zip(form.poles, form.residues.reshape(-1, outputs, inputs), strict=True))
    d, roll_off = polynomial[0], math.inf
    if len(polynomial) == 2:
        roll_off = _ROLL_OFF * float(np.abs(model.support_points).max())
        terms.append((-roll_off, -polynomial[1] * roll_off * roll_off))
        d = d + polynomial[1] * roll_off
    poles = np.array([pole for pole, _ in terms], complex)
    error = _distance(model, PoleResidue(poles, np.array([residue for _, residue in terms]), d[None]))

    blocks = [block for pole, residue in terms if pole.imag >= 0 for block in _blocks(pole, residue)]
    n = sum(len(block[0]) for block in blocks)
    a, b, c = np.zeros((n, n)), np.zeros((n, inputs)), np.zeros((outputs, n))
    at = 0
    for block in blocks:
        states = slice(at, at := at + len(block[0]))
        a[states, states], b[states], c[:, states] = block
    system = StateSpace(a, b, c, d)
    system.roll_off, system.relative_error = roll_off, error
    return system


def _distance(model: Quotient, form: PoleResidue) -> float:
    """The largest error over the modulus there, or over the lowest decile of the moduli if that is larger.

    Support points outside the band can have huge values, which must not excuse errors inside it.
    """
    z = between(model)
    exact, ours = model(z).reshape(len(z), -1), form(z).reshape(len(z), -1)
    finite = np.isfinite(exact).all(axis=1) & np.isfinite(ours).all(axis=1)
    moduli, errors = np.abs(exact[finite]).max(axis=1), np.abs(ours[finite] - exact[finite]).max(axis=1)
    return float((errors / np.maximum(moduli, np.quantile(moduli, 0.1) or 1.0)).max())


def _blocks(pole: complex, residue: np.ndarray) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Balanced A, B and C for each rank-one part of a real pole's or a pair's residue."""
    left, values, right = np.linalg.svd(residue if pole.imag else residue.real, full_matrices=False)
    blocks = []
    for k in np.flatnonzero(values >= _RANK * values[0]):
        gain = math.sqrt(values[k] * (2 if pole.imag else 1))
        b, c = gain * right[k], gain * left[:, k]
        if pole.imag:
            a = np.array([[pole.real, -pole.imag], [pole.imag, pole.real]])
            blocks.append((a, np.array([b.real, b.imag]), np.column_stack([c.real, -c.imag])))
        else:
            blocks.append((np.array([[pole.real]]), b[None], c[:, None]))
    return blocks
