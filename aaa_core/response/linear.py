"""The best residues for given poles, in real arithmetic."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .problem import Problem, triangle
from .whiteness import correlation, structure

# Keeps dependent basis functions from taking coefficients that cancel to nothing but rounding.
_RIDGE = 2e-14
# Up to this condition number, working with its square is harmless.
_TAME = 300.0
# Terms this many times the size of the data count as much as the whole residual.
_CANCELLATION = 1e6
# The same for the proportional term, whose state-space form has fewer digits to spare.
_STEEPEST = 300.0
# A step's fixed cost in the interpreter, as arithmetic.
_OVERHEAD = 1e6


@dataclass(frozen=True, eq=False)
class Model:
    """Poles with their least-squares coefficients.

    The basis is 1/(s − p) + 1/(s − p̄) for each pair, then i/(s − p) − i/(s − p̄) for each pair, then
    1/(s − p) for each real pole, then 1 and s where they are used.
    """

    problem: Problem
    poles: np.ndarray  # the upper pole of each pair, then the real poles
    pairs: int
    constant: bool
    slope: bool
    cauchy: np.ndarray  # (n, M): 1/(s − p) for the upper, the lower and the real poles
    orthonormal: np.ndarray  # rows that span the weighted basis
    transform: np.ndarray  # orthonormal = transform @ basis
    coefficients: np.ndarray  # (K, basis functions)
    residual: np.ndarray  # (K, 2M)
    rss: float
    is_tame: bool  # whether the basis is far from dependent

    @property
    def n_poles(self) -> int:
        return len(self.poles) + self.pairs

    @property
    def order(self) -> int:
        """The degree, in which a proportional term counts as a pole at infinity."""
        return self.n_poles + self.slope

    @property
    def freedom(self) -> int:
        """Real data less real unknowns."""
        return len(self.residual) * self.problem.equations - self.coefficients.size - self.n_poles

    @cached_property
    def errors(self) -> np.ndarray:
        """The residual as (K, M) complex numbers."""
        return self.residual.view(complex)

    @cached_property
    def variances(self) -> np.ndarray:
        """The variance of a real datum in each component, if the residual is noise."""
        return np.einsum("ij,ij->i", self.residual, self.residual) * len(self.residual) / max(self.freedom, 1)

    @property
    def cancellation(self) -> float:
        """The largest sum of the moduli of the weighted terms at a sample."""
        terms = np.abs(self.coefficients[:, : self.n_poles]).max(axis=0) @ np.abs(self.cauchy)
        return float((terms if self.problem.weights is None else terms * self.problem.weights).max())

    @cached_property
    def correlation(self) -> float:
        return correlation(self.errors)

    @cached_property
    def structure(self) -> str:
        """What sets the residual apart from noise, or ""."""
        return structure(self.errors, 1 - self.freedom / self.residual.size)

    def with_poles(self, poles: np.ndarray) -> "Model":
        return solve(self.problem, poles, self.constant, self.slope)

    def project_out(self, rows: np.ndarray) -> np.ndarray:
        """What the basis cannot match of each real row."""
        return rows - (rows @ self.orthonormal.T) @ self.orthonormal

    def gram_outside(self, rows: np.ndarray) -> np.ndarray | None:
        """The Gram matrix of `project_out(rows)` at half the cost, unless that would lose too many digits."""
        whole, inside = rows @ rows.T, rows @ self.orthonormal.T
        gram = whole - inside @ inside.T
        safe = self.is_tame and (gram.diagonal() > 1e-8 * whole.diagonal()).all()
        return gram if safe and self.rss > 1e-8 * self.problem.energy else None

    def basis(self, s: np.ndarray) -> np.ndarray:
        """The unweighted basis at other points, as real rows."""
        cauchy = 1 / (s - all_poles(self.poles, self.pairs)[:, None])
        basis = _basis(s, cauchy, self.poles, self.pairs, self.constant, self.slope, self.problem.pinned)
        return basis.view(float)

    def __call__(self, s: np.ndarray) -> np.ndarray:
        """The unweighted values (K, len(s)), less the pinned value."""
        return (self.coefficients @ self.basis(s)).view(complex)

    def moved_to(self, problem: Problem) -> "Model":
        """The same poles, fitted to another problem."""
        return self if problem is self.problem else solve(problem, self.poles, self.constant, self.slope)


def all_poles(poles: np.ndarray, pairs: int) -> np.ndarray:
    return np.concatenate([poles[:pairs], poles[:pairs].conj(), poles[pairs:]])


def combine(terms: np.ndarray, pairs: int, extra: int = 0) -> np.ndarray:
    """From a row for each pole to rows that take real coefficients, with room for `extra` more."""
    rows = np.empty((len(terms) + extra, terms.shape[1]), complex)
    upper, lower = terms[:pairs], terms[pairs : 2 * pairs]
    np.add(upper, lower, out=rows[:pairs])
    np.subtract(upper, lower, out=rows[pairs : 2 * pairs])
    rows[pairs : 2 * pairs] *= 1j
    rows[2 * pairs : len(terms)] = terms[2 * pairs :]
    return rows


def solve(problem: Problem, poles: np.ndarray, constant: bool = True, slope: bool = False) -> Model:
    """The model with these real and upper poles, once they are made admissible."""
    poles = problem.admit(poles)
    pairs, constant = int(np.count_nonzero(poles.imag)), constant and not problem.pinned
    cauchy = problem.s - all_poles(poles, pairs)[:, None]
    np.reciprocal(cauchy, out=cauchy)
    basis = _basis(problem.s, cauchy, poles, pairs, constant, slope, problem.pinned).view(float)
    if problem.doubled_weights is not None:
        basis *= problem.doubled_weights
    orthonormal, transform, scale = _orthonormalise(basis)
    growth = np.abs(transform / scale).max(initial=0.0)
    along, tame = problem.data @ orthonormal.T, bool(growth < _TAME)
    # Terms that cancel far beyond what the accuracy of the fit warrants blow up outside the band.
    misfit = math.sqrt(max(1 - np.vdot(along, along) / problem.energy, 0.0)) if problem.energy else 0.0
    penalty = transform * (misfit / _CANCELLATION / scale)
    if slope:
        penalty[:, -1] *= _CANCELLATION / _STEEPEST
    if misfit > 1e-7 and np.abs(penalty).max(initial=0.0) > 0.01:
        shrink = np.linalg.inv(triangle(np.vstack([penalty.T, np.eye(len(basis))]))).T
        orthonormal, transform, along = shrink @ orthonormal, shrink @ transform, along @ shrink.T
    coefficients = along @ transform
    residual = problem.data - coefficients @ basis
    rss = float(np.vdot(residual, residual))
    if rss < 1e-14 * problem.energy:  # rounding in the solution may show
        coefficients += (residual @ orthonormal.T) @ transform
        residual = problem.data - coefficients @ basis
        rss = float(np.vdot(residual, residual))
    problem.effort.spent += _OVERHEAD + basis.size * (len(basis) + len(residual) + 30)
    return Model(
        problem,
        poles,
        pairs,
        constant,
        slope,
        cauchy,
        orthonormal,
        transform,
        coefficients,
        residual,
        rss,
        tame,
    )


def _basis(
    s: np.ndarray,
    cauchy: np.ndarray,
    poles: np.ndarray,
    pairs: int,
    constant: bool,
    slope: bool,
    pinned: bool,
) -> np.ndarray:
    if pinned:  # 1/(s − p) less its value at zero
        cauchy = cauchy * s / all_poles(poles, pairs)[:, None]
    basis = combine(cauchy, pairs, constant + slope)
    if constant:
        basis[len(cauchy)] = 1
    if slope:
        basis[-1] = s
    return basis


def _orthonormalise(basis: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Q, T with Q = T @ basis, and the rows' reciprocal norms. By Cholesky, for speed, where that is safe."""
    n = len(basis)
    if not n:
        return basis, np.empty((0, 0)), np.empty(0)
    gram = basis @ basis.T
    scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    try:
        inverse = np.linalg.inv(np.linalg.cholesky(gram * scale * scale[:, None]))
        growth = np.abs(inverse).max()
        if growth < 1e6:
            transform = inverse * scale
            q = transform @ basis
            if growth < _TAME:
                return q, transform, scale
            again = np.linalg.inv(np.linalg.cholesky(q @ q.T))
            return again @ q, again @ transform, scale
    except np.linalg.LinAlgError:
        pass
    q, r = np.linalg.qr(np.hstack([basis * scale[:, None], _RIDGE * np.eye(n)]).T)
    return q[:-n].T, np.linalg.inv(r).T * scale, scale
