"""Newton's equations of the interior-point method, for the coefficients alone or with the poles.

The objective is half the squared error on the samples, plus a quadratic in the values h on a grid, whose
Hessian at each frequency takes a change d to same · d + cross · conj(d).
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg

from ...barycentric import Barycentric
from ...numerics.tall_qr import factor
from ..steps.admission import admitted
from .fixed_poles import FixedPoles
from .problem import Entries, basis, stacked, terms_of

# Added to the diagonal of the matrix, relatively, until it factorises.
_JITTERS = (1e-13, 1e-10, 1e-7)
# The most that a step changes the denominator anywhere, relatively. Below 1, no pole can cross the axis.
_MOST_CHANGE = 0.5
_CAUTIONS = 10.0 ** np.arange(-3, 12, 0.5)


class Step(NamedTuple):
    h: np.ndarray  # the change of the values on the grid
    y: np.ndarray  # of the coefficients, in the whitened basis
    c: np.ndarray | None = None  # of the denominator


class Newton:
    """The equations at coefficients x. `rows` is the basis at `omega`, over the size there."""

    def __init__(
        self,
        fixed: FixedPoles,
        x: np.ndarray,
        omega: np.ndarray,
        rows: np.ndarray,
        same: np.ndarray,
        cross: np.ndarray,
    ) -> None:
        self._fixed, self._x = fixed, x
        terms, count = fixed.free.shape[1], x.shape[1]
        self._squares = fixed.problem.entry_weights**2
        # The weights span twenty decades. A QR takes out their mean before anything is squared.
        self._mean = np.sqrt(np.abs(np.trace(same, axis1=1, axis2=2)) / count)[:, None]
        triangle = factor([fixed.triangle @ fixed.free, stacked(rows * self._mean) @ fixed.free])
        self._back = fixed.free @ linalg.lapack.dtrtri(triangle)[0]
        design, self._rows = fixed.triangle @ self._back, rows @ self._back
        self._descent = design.T @ (fixed.target - fixed.triangle @ x) * self._squares
        blocks, gram = np.zeros((count, terms, count, terms)), design.T @ design
        parts = np.stack([self._rows.real, self._rows.imag], axis=1)
        for e in range(count):
            # Real 2×2 matrices, from the parts of each later entry's change to those of this entry's image.
            plus, minus = same[:, e, e:] + cross[:, e, e:], 1j * (same[:, e, e:] - cross[:, e, e:])
            couplings = np.stack([np.hstack([m.real, m.imag]) for m in (plus, minus)], axis=2)
            images = (couplings @ parts).reshape(2 * len(rows), -1)
            blocks[e, :, e:] = (parts.reshape(-1, terms).T @ images).reshape(terms, -1, terms)
            blocks[e, :, e] += gram * self._squares[e]
        matrix = blocks.reshape(count * terms, -1)
        for jitter in _JITTERS:
            matrix.flat[:: len(matrix) + 1] *= 1 + jitter
            self._factor, failed = linalg.lapack.dpotrf(matrix.T, lower=True, clean=False)
            if not failed:
                return
        raise np.linalg.LinAlgError

    def step(self, pull: np.ndarray) -> Step:
        """The step for a quadratic whose gradient is −pull."""
        y = self._solved(self._descent + (self._rows.conj().T @ pull).real)
        return Step(self._rows @ y, y)

    def taken(self, step: Step, length: float) -> tuple[FixedPoles, np.ndarray]:
        """The problem and the coefficients after part of a step."""
        return self._fixed, self._x + length * (self._back @ step.y)

    def _solved(self, right: np.ndarray) -> np.ndarray:
        """For right sides of shape (terms, entries, ...)."""
        swapped = right.swapaxes(0, 1)
        solution = linalg.lapack.dpotrs(self._factor, swapped.reshape(len(self._factor), -1), lower=True)[0]
        return solution.reshape(swapped.shape).swapaxes(0, 1)


class MovingNewton(Newton):
    """The poles move too, to the zeros of 1 + Σ cₖ φₖ for the basis functions φₖ, as in vector fitting.

    To first order that changes H by −H Σ cₖ φₖ. Nearly all of this can be undone by the coefficients, so only
    what is left over is kept as the poles' part of the Jacobian, as in variable projection.
    If the value at DC is pinned, each φₖ is taken less its value there.
    """

    def __init__(
        self,
        fixed: FixedPoles,
        x: np.ndarray,
        omega: np.ndarray,
        rows: np.ndarray,
        same: np.ndarray,
        cross: np.ndarray,
    ) -> None:
        super().__init__(fixed, x, omega, rows, same, cross)
        problem, self._omega, self._h = fixed.problem, omega, rows @ x
        self._at_zero = basis(fixed.poles, np.zeros(1))[0, :-1].real * (problem.pins.at_zero is not None)
        self._functions = basis(fixed.poles, omega)[:, :-1] - self._at_zero
        at_samples = basis(fixed.poles, problem.omega)
        weighted = at_samples * problem.weights[:, None]
        self._design, self._values = stacked(weighted) @ self._back, stacked(weighted @ x)
        # Shaped (frequency, entry, k).
        on_samples = stacked(-(weighted @ x)[:, :, None] * (at_samples[:, None, :-1] - self._at_zero))
        on_grid = -self._h[:, :, None] * self._functions[:, None]
        undone = np.tensordot(self._design.T, on_samples, 1)
        undone += np.tensordot(stacked(self._rows * self._mean**2).T, stacked(on_grid), 1)
        self._on_samples = on_samples - np.tensordot(self._design, undone, 1)
        self._on_grid = on_grid - np.tensordot(self._rows, undone, 1)

        images = stacked(same @ self._on_grid + cross @ self._on_grid.conj())
        charged = self._on_samples * self._squares[:, None]
        coupling = np.tensordot(self._design.T, charged, 1) + np.tensordot(stacked(self._rows).T, images, 1)
        self._response = self._solved(coupling)
        both = [0, 1], [0, 1]
        reduced = np.tensordot(self._on_samples, charged, both) + np.tensordot(
            stacked(self._on_grid), images, both
        )
        self._reduced = reduced - np.tensordot(coupling, self._response, both)
        errors = stacked(problem.values * problem.weights[:, None]) - self._values
        self._pole_descent = np.tensordot(errors, charged, 2)

    def step(self, pull: np.ndarray) -> Step:
        right = self._descent + (self._rows.conj().T @ pull).real
        descent = self._pole_descent + np.tensordot(pull.conj(), self._on_grid, 2).real
        descent -= np.tensordot(right, self._response, 2)
        # Levenberg and Marquardt's step, with the least caution that keeps the change within bounds.
        levels, vectors = np.linalg.eigh(self._reduced)
        cautions = _CAUTIONS * self._fixed.error(self._x)
        trials = vectors @ ((vectors.T @ descent)[:, None] / (np.abs(levels)[:, None] + cautions))
        small = np.abs(self._functions @ trials).max(axis=0) <= _MOST_CHANGE
        c = trials[:, small.argmax()] * small.any()
        y = self._solved(right) - self._response @ c
        return Step(self._rows @ y + self._on_grid @ c, y, c)

    def taken(self, step: Step, length: float) -> tuple[FixedPoles, np.ndarray]:
        """On the new poles, the coefficients come nearest to the values that the step foresaw."""
        assert step.c is not None
        problem, c = self._fixed.problem, length * step.c
        denominator = np.append(c, 1 - c @ self._at_zero)[:, None]
        zeros = Barycentric(*terms_of(self._fixed.poles, denominator, Entries(1, False))).roots()
        fixed = FixedPoles(problem, admitted(zeros[zeros.imag >= 0], problem.lowest, stable=True))
        design = stacked(basis(fixed.poles, problem.omega) * problem.weights[:, None])
        rows = stacked(basis(fixed.poles, self._omega) * (self._mean / problem.size(self._omega)[:, None]))
        values = self._values + length * (self._design @ step.y) + self._on_samples @ c
        foreseen = stacked((self._h + length * step.h) * self._mean)
        x = fixed.origin.copy()
        for weight in np.unique(problem.entry_weights):
            alike = problem.entry_weights == weight
            r, target = fixed.reduced([(design * weight, values * weight), (rows, foreseen)], alike)
            x[:, alike] += fixed.free @ linalg.solve_triangular(r, target, check_finite=False)
        return fixed, x
