"""The least-squares problem behind a response: scaled, one-sided, sorted, with few components."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from ..data.samples import Samples
from ..numerics.scaling import unit_of

# The damping ratio that stands in for none, so that a lossless mode is still strictly stable.
_LEAST_DAMPING = 1e-14
# Poles beyond this multiple of the top frequency only mimic a polynomial, and cost digits.
_FARTHEST = 1e4
# The arithmetic after which no more poles are added: some seconds' worth.
_ALLOWANCE = 2.2e10


@dataclass
class Effort:
    """Arithmetic spent so far. A count, unlike a clock, bounds the search reproducibly."""

    spent: float = 0.0

    @property
    def share(self) -> float:
        """How much of the allowance is gone."""
        return self.spent / _ALLOWANCE

    def renew(self) -> None:
        """Leave some for a new stage of the search."""
        self.spent = min(self.spent, 0.8 * _ALLOWANCE)


@dataclass(frozen=True, eq=False)
class Problem:
    """Rows are components or basis functions. As real arrays they interleave real and imaginary parts."""

    omega: np.ndarray  # (M,) increasing, from 0 or more to about 1
    weights: np.ndarray | None  # (M,) at most 1
    values: np.ndarray  # (K, M) complex: weighted, less the pinned value
    stable: bool
    pinned: bool
    effort: Effort = field(default_factory=Effort)
    counts: np.ndarray | int = 1  # (M,) samples that each row stands for
    widths: np.ndarray | None = None  # (M + 1,) the least |Re p| of a pair below, between and above samples
    reach: float = _FARTHEST  # the largest |p|
    trust: np.ndarray | None = None  # (M,) the factor that the search has put into the weights and values

    @cached_property
    def s(self) -> np.ndarray:
        return 1j * self.omega

    @cached_property
    def data(self) -> np.ndarray:
        """The values as (K, 2M) reals."""
        return np.ascontiguousarray(self.values).view(float)

    @cached_property
    def energy(self) -> float:
        return float(np.vdot(self.data, self.data))

    @cached_property
    def doubled_weights(self) -> np.ndarray | None:
        """The weights of the real rows."""
        return None if self.weights is None else self.weights.repeat(2)

    @cached_property
    def lowest(self) -> float:
        """The lowest frequency above zero."""
        return float(self.omega[self.omega > 0].min(initial=1.0))

    @cached_property
    def equations(self) -> int:
        """Real numbers in one component that a model can match."""
        return 2 * len(self.omega) - int(self.omega[0] == 0)

    def trusting(self, factor: np.ndarray) -> "Problem":
        """This problem with each row's weight multiplied by `factor`."""
        weights, trust = (factor if old is None else old * factor for old in (self.weights, self.trust))
        return replace(self, weights=weights, values=self.values * factor, trust=trust)

    def distance(self, poles: np.ndarray) -> np.ndarray:
        """From each pole to the nearest sample."""
        above = np.searchsorted(self.omega, poles.imag)
        gap = np.minimum(
            np.abs(self.omega.take(above, mode="clip") - poles.imag),
            np.abs(self.omega.take(above - 1, mode="clip") - poles.imag),
        )
        return np.hypot(gap, poles.real)

    def least_damping(self, poles: np.ndarray) -> np.ndarray:
        """The smallest |Re p| allowed for real and upper poles."""
        least = _LEAST_DAMPING * np.maximum(poles.imag, self.lowest)
        if self.widths is None:
            return least
        return np.maximum(least, np.minimum(self.widths[np.searchsorted(self.omega, poles.imag)], poles.imag))

    def admit(self, poles: np.ndarray) -> np.ndarray:
        """Real and upper poles, reflected if they must be, off the axis, within reach, the real ones last."""
        poles = poles[np.isfinite(poles) & (poles.imag >= 0)]
        poles = poles * (self.reach / np.maximum(np.abs(poles), self.reach))
        damping = np.maximum(np.abs(poles.real), self.least_damping(poles))
        poles = (-damping if self.stable else np.copysign(damping, poles.real)) + 1j * poles.imag
        return poles[np.argsort(poles.imag == 0, kind="stable")]


def fold(samples: Samples) -> tuple[np.ndarray, np.ndarray | None, np.ndarray]:
    """Increasing frequencies, weights and (M, K) values, with negative frequencies mirrored and merged."""
    omega, u = np.abs(samples.z.imag), samples.row_weights
    order = np.argsort(omega, kind="stable")
    omega, f = omega[order], samples.f[order].astype(complex, copy=False)
    negative = samples.z.imag[order] < 0
    f[negative] = f[negative].conj()
    u = None if u is None else u[order] * unit_of(u)
    starts = np.flatnonzero(np.diff(omega, prepend=-1) > 1e-14 * omega)
    if len(starts) < len(omega):
        share = np.ones(len(omega)) if u is None else np.maximum(u * u, 1e-300)
        total = np.add.reduceat(share, starts)
        counts = np.diff(starts, append=len(omega))
        f = np.add.reduceat(f * (share / total.repeat(counts))[:, None], starts)
        omega, u = omega[starts], None if u is None else np.sqrt(total / counts)
    if omega[0] == 0:
        f[0] = f[0].real
    return omega, u, f


def compress(values: np.ndarray, most: int, negligible: float) -> np.ndarray:
    """Orthogonal real combinations of the components, strongest first, which have all their poles.

    A model of order n spans n + 2 combinations at most, so `most` of them lose only what it cannot fit.
    """
    if len(values) == 1:
        return values
    rows = np.ascontiguousarray(values).view(float)
    for rank in (32, most):
        if len(rows) <= 2 * rank or rank > most:
            continue
        probes = np.random.default_rng(0).standard_normal((rank, len(rows)))
        span = np.linalg.qr((probes @ rows).T)[0]
        mixing = np.linalg.qr(rows @ span)[0]
        sketch = mixing.T @ rows
        if rank == most or np.abs(rows - mixing @ sketch).max() <= negligible:
            rows = sketch
            break
    left, strengths, _ = np.linalg.svd(triangle(rows.T).T, full_matrices=False)
    rank = max(1, min(most, int((strengths > max(negligible, 1e-15 * strengths[0])).sum())))
    return (left[:, :rank].T @ rows).view(complex)


def triangle(matrix: np.ndarray) -> np.ndarray:
    """The R of a QR factorisation."""
    return np.asarray(np.linalg.qr(matrix, mode="r"))
