"""A rational function as a sum of simple poles and a polynomial."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers
from ..numerics.errors import relative_to
from ..numerics.scaling import unit_of
from ..rational.delay import delay_factors
from ..rational.quotient import Quotient, active_terms, is_real

# Rounding turns a polynomial part into poles outside the points. Those beyond this many radii are suspects.
_FAR = 3.0
_ROUNDING = 2e-13
_MOST_FITTED = 4000
# Nearly repeated poles have residues that cancel. Beyond this relative error nothing is built from them.
_TOLERABLE = 1e-4


@dataclass(frozen=True, eq=False)
class PoleResidue:
    """The function Σ residues[k] / (x − poles[k]) + Σ polynomial[j] · x**j. Call it to evaluate it.

    Attributes
    ----------
    poles : (n,) complex ndarray
        By increasing modulus. Those of a real model, and their residues, are exactly real or paired.
    residues : (n, ...) complex ndarray
    polynomial : (d + 1, ...) ndarray
        The constant, the proportional coefficient if there is one, and so on. Real for a real model.
    max_error, relative_error : float
        The largest distance from the barycentric form on the points, and that over its largest modulus.
    delay : float or ndarray
        Seconds τ for each component. The function is exp(−xτ) times the sum; the errors are the sum's.
    """

    poles: np.ndarray
    residues: np.ndarray
    polynomial: np.ndarray
    max_error: float = math.nan
    relative_error: float = math.nan
    delay: np.ndarray | float = 0.0

    def __call__(self, x: ArrayLike) -> np.ndarray:
        x = as_numbers(x, "x")
        shape = self.polynomial.shape[1:]
        values = np.zeros((x.size, math.prod(shape)), complex)
        column = x.reshape(-1, 1)
        for coefficient in self.polynomial[::-1]:
            values = values * column + np.ravel(coefficient)
        residues = self.residues.reshape(len(self.poles), values.shape[1])
        with np.errstate(divide="ignore", invalid="ignore"):  # x may be a pole
            for start in range(0, x.size, 4096):
                values[start : start + 4096] += (1 / (column[start : start + 4096] - self.poles)) @ residues
            if np.any(self.delay):
                values *= delay_factors(x.ravel(), np.ravel(self.delay))
        return values.reshape(x.shape + shape)[()]


def pole_residue(model: Quotient, z: ArrayLike | None = None) -> PoleResidue:
    """Convert to poles, residues and a polynomial part, and measure what that costs.

    Parameters
    ----------
    model : Quotient
    z : array_like, optional
        Where the form must be accurate and is measured, usually the sample points. By default the
        support points and points between them.

    Returns
    -------
    PoleResidue
        Repeated or clustered poles have large residues that cancel, which shows in its error.
    """
    z = between(model) if z is None else as_numbers(z, "z").ravel()
    z = z[np.isfinite(z)]
    values = model(z).reshape(len(z), model.support_values[0].size)
    finite = np.isfinite(values).all(axis=1)
    z, values = z[finite], values[finite]
    if not len(z):
        raise ValueError("z must hold a finite point that is not a pole")
    size = float(np.abs(values).max())

    def measured(form: PoleResidue) -> PoleResidue:
        error = float(np.nan_to_num(np.abs(form(z).reshape(values.shape) - values).max(), nan=math.inf))
        return replace(form, max_error=error, relative_error=relative_to(error, size))

    poles, real = model.poles(), is_real(model)
    residues = np.nan_to_num(model.residues(), nan=0, posinf=0, neginf=0)
    nodes = z[:: math.ceil(len(z) / _MOST_FITTED)]
    if len(nodes) < 2 * model.degree + 2:  # too few to determine the form
        nodes = np.concatenate([nodes, between(model)])
    radius = max(np.abs(nodes).max(), np.abs(model.support_points).max())
    forms = []
    for n in range(len(poles), np.count_nonzero(np.abs(poles) <= _FAR * radius) - 1, -1):
        if not (real and n and poles[n - 1].imag < 0):  # that would split a pair
            forms.append(measured(_fitted(model, nodes, poles[:n], residues[:n], model.degree - n, real)))
    enough = max(2 * min(form.max_error for form in forms), _ROUNDING * size)
    form = [form for form in forms if form.max_error <= enough][-1]
    # A vanishing weight sum can also mean a lower degree of both numerator and denominator.
    while len(form.polynomial) > 1:
        lower = measured(_fitted(model, nodes, form.poles, form.residues, len(form.polynomial) - 2, real))
        if lower.max_error > enough:
            break
        form = lower
    return form


def check_faithful(form: PoleResidue, product: str) -> None:
    """Raise ValueError if the form is too far from its model to make this of it."""
    if not form.relative_error <= _TOLERABLE:
        raise ValueError(
            f"the poles are so nearly repeated that {product} would be off by {form.relative_error:.0e}"
        )


def between(model: Quotient) -> np.ndarray:
    """The support points, and points on the way from each to its two nearest neighbours."""
    z = active_terms(model)[0]
    neighbours = z[np.abs(z[:, None] - z).argsort(axis=1)[:, 1:3]]
    steps = np.multiply.outer(neighbours - z[:, None], [0.13, 0.41])
    return np.concatenate([z, (z[:, None, None] + steps).ravel()])


def _fitted(
    model: Quotient, z: np.ndarray, poles: np.ndarray, residues: np.ndarray, degree: int, real: bool
) -> PoleResidue:
    """Correct the residues and find the polynomial by least squares, since each alone loses digits."""
    n, unit = len(poles), unit_of(z)
    values = model(z).reshape(len(z), -1)
    with np.errstate(all="ignore"):  # a point may be a pole
        columns = np.hstack([1 / ((z[:, None] - poles) * unit), (z[:, None] * unit) ** np.arange(degree + 1)])
    usable = np.isfinite(columns).all(axis=1) & np.isfinite(values).all(axis=1)
    columns, values = columns[usable], values[usable]
    # Points beside a pole would otherwise decide everything.
    moduli = np.abs(values).max(axis=1, keepdims=True)
    rows = 1 / np.maximum(moduli, np.median(moduli) or 1.0)
    rows /= rows.max()
    columns, values = columns * rows, values * rows
    norms = np.abs(columns).max(axis=0)
    norms[norms == 0] = 1
    mirror = np.empty(n, int)
    mirror[np.argsort(poles)] = np.argsort(poles.conj())
    if real:
        norms[:n] = np.maximum(norms[:n], norms[mirror])
    matrix = columns / norms
    if real:
        matrix = np.vstack([matrix, matrix.conj()[:, np.r_[mirror, n : n + degree + 1]]])
        values = np.vstack([values, values.conj()])
    left, strengths, right = np.linalg.svd(matrix, full_matrices=False)
    gains = strengths / (strengths**2 + 1e-30 * strengths[0] ** 2)

    def corrected(c: np.ndarray) -> np.ndarray:
        for _ in range(2):
            c = c + right.conj().T @ (gains[:, None] * (left.conj().T @ (values - matrix @ c)))
            if real:
                c[:n], c[n:] = (c[:n] + c[mirror].conj()) / 2, c[n:].real
        return c

    # The model's own residues are the better start, unless its poles are too clustered to have good ones.
    starts = np.zeros((2, n + degree + 1, values.shape[1]), complex)
    starts[0, :n] = residues.reshape(n, values.shape[1]) * unit * norms[:n, None]
    c = min(map(corrected, starts), key=lambda c: np.abs(values - matrix @ c).max() + 1e-15 * np.abs(c).max())
    c /= norms[:, None]
    polynomial = (c[n:].real if real else c[n:]) * unit ** np.arange(degree + 1.0)[:, None]
    shape = model.support_values.shape[1:]
    return PoleResidue(poles, (c[:n] / unit).reshape(n, *shape), polynomial.reshape(degree + 1, *shape))
