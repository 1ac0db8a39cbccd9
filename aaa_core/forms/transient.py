"""Step and impulse responses, in closed form from the poles and residues."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers
from ..rational.quotient import Quotient, is_real
from .partial_fractions import PoleResidue, between, check_faithful, pole_residue

# A term below this share of its component's typical value is the fit's rounding, and no pulse is missed.
_NEGLIGIBLE = 1e-6


def transient(model: Quotient, delay: np.ndarray, t: ArrayLike, *, step: bool) -> np.ndarray:
    """The response of a rational part and its delay to a unit step, or else to a unit impulse."""
    times = as_numbers(t, "t")
    if np.iscomplexobj(times) or not np.isfinite(times).all():
        raise ValueError("t must be real, finite times in seconds")
    if not is_real(model):
        raise ValueError("a response in time needs a real function: use fit_response, or conjugate symmetry")
    form = pole_residue(model)
    check_faithful(form, "the response")
    _warn_of_pulses(model, form, step)

    # Entries with one delay share their exponentials.
    delays, own = np.unique(delay.ravel(), return_inverse=True)
    elapsed = times.reshape(-1, 1) - delays
    since = np.maximum(elapsed, 0)
    values = np.zeros((times.size, delay.size)) + (form.polynomial[0].ravel() if step else 0)
    for pole, residue in zip(form.poles, form.residues, strict=True):
        if pole.imag >= 0:
            wave = _integral(pole, since) if step else np.exp(pole * since)
            values += (2 if pole.imag else 1) * (wave[:, own] * residue.ravel()).real
    return np.where(elapsed[:, own] < 0, 0, values).reshape(times.shape + delay.shape)[()]


def _integral(pole: complex, t: np.ndarray) -> np.ndarray:
    """Of exp(pole · t), from 0."""
    return np.expm1(pole * t) / pole if pole else t


def _warn_of_pulses(model: Quotient, form: PoleResidue, step: bool) -> None:
    z = between(model)
    typical = np.nanmedian(np.abs(model(z)), axis=0)
    for power in range(1 if step else 0, len(form.polynomial)):
        if (np.abs(form.polynomial[power]) * np.abs(z).max() ** power > _NEGLIGIBLE * typical).any():
            term = "term in s" if power else "constant term"
            warnings.warn(
                f"the model's {term} gives a Dirac pulse, which cannot be sampled and is left out: "
                "its size is in pole_residue().polynomial",
                stacklevel=4,
            )
            return
