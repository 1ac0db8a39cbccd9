"""From the caller's samples to the scaled, one-sided, sorted problem with few components."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..data.samples import Samples, prepare
from ..forms import PoleResidue
from ..modal.peaks import envelope_of, plain_peaks
from ..numerics.arguments import as_numbers
from ..numerics.errors import relative_to
from ..numerics.scaling import EPS, unit_of
from .noise import power_of
from .steps import Model

# The search works on at most this many combinations of the components. They show every pole that matters.
MOST_COMPONENTS = 32
# For random mixtures, the same in every run. A common seed would repeat the noise of made-up data.
SEED = 20180503
_SAME = 16 * EPS  # numbers this near, relatively, were computed from the same one


def readings(
    s: ArrayLike, h: ArrayLike, sample_weights: ArrayLike | None = None, relative: bool = False
) -> Samples:
    """Like `prepare`, but a frequency that is repeated was measured again, so every reading stays."""
    s = as_numbers(s, "s")
    if s.ndim != 1:
        raise ValueError(f"s must be one-dimensional, not of shape {s.shape}")
    samples = prepare(
        np.where(np.isfinite(s), np.arange(len(s)), np.nan), h, sample_weights, relative=relative
    )
    return replace(samples, z=s if samples.kept is None else s[samples.kept])


@dataclass(frozen=True)
class Spectrum:
    """Samples on the positive axis, in units that bring frequencies, values and weights to about 1."""

    omega: np.ndarray  # (M,) increasing, perhaps with repeats
    values: np.ndarray  # (K, M) complex, less `offset`
    weights: np.ndarray  # (M,) the caller's
    offset: np.ndarray  # (K,) the value at zero if that is pinned, else 0
    units: tuple[float, float, float]  # what the caller's frequencies, values and weights were multiplied by

    @classmethod
    def of(cls, samples: Samples, pinned: bool) -> "Spectrum":
        omega, u = np.abs(samples.z.imag), samples.row_weights
        order = np.argsort(omega, kind="stable")
        units = unit_of(omega), unit_of(samples.f), 1.0 if u is None else unit_of(u)
        omega, f = omega[order] * units[0], (samples.f[order] * units[1]).astype(complex, copy=False)
        u = np.ones(len(omega)) if u is None else u[order] * units[2]
        f.imag *= np.sign(samples.z.imag[order])[:, None]
        # A mirrored or copied sample is no second measurement.
        again = repeats(omega)
        if len(again):
            copies = again[(np.abs(f[again + 1] - f[again]) <= _SAME * np.abs(f[again])).all(axis=1)] + 1
            omega, f, u = (np.delete(array, copies, axis=0) for array in (omega, f, u))
        offset = f[omega == 0].real.mean(axis=0) if pinned else np.zeros(f.shape[1])
        return cls(omega, np.ascontiguousarray((f - offset).T), u, offset, units)

    @cached_property
    def frequencies(self) -> np.ndarray:
        """The distinct ones."""
        return self.omega[np.append(True, self.omega[1:] > self.omega[:-1])]

    @cached_property
    def lowest(self) -> float:
        """The lowest frequency above zero."""
        return max(float(self.omega[self.omega > 0].min(initial=1.0)), EPS**2)

    @property
    def equations(self) -> int:
        """Real numbers in one component that a model can match."""
        return 2 * len(self.frequencies) - int(self.omega[0] == 0)

    @cached_property
    def peak(self) -> float:
        """The largest weighted modulus, which the tolerance refers to."""
        return float(np.abs((self.values + self.offset[:, None]) * self.weights).max())

    @cached_property
    def rms(self) -> float:
        """Of the weighted values."""
        return (
            float(np.linalg.norm((self.values + self.offset[:, None]) * self.weights)) / self.values.size**0.5
        )

    @cached_property
    def envelope(self) -> np.ndarray:
        """The squared norm of the weighted values, with its dips filled in."""
        return envelope_of(power_of(self.values + self.offset[:, None])) * self.weights**2

    @cached_property
    def plain_peaks(self) -> np.ndarray:
        """As poles."""
        return plain_peaks(self.omega, power_of(self.values + self.offset[:, None]))

    def hertz(self, omega: Any) -> Any:
        """Frequencies in these units, as the caller's in hertz."""
        return omega / self.units[0] / (2 * np.pi)

    def share_of(self, rms_error: float) -> float:
        """An RMS error in the caller's units, over the data's RMS."""
        return relative_to(rms_error * self.units[1] * self.units[2], self.rms)

    def pole_residue(self, model: Model, pinned: bool, shape: tuple[int, ...]) -> PoleResidue:
        """A model that has the coefficients of all components, still in these units."""
        pairs, residues = model.poles.imag != 0, model.residues.T
        x, n = model.coefficients.T, model.order - model.slope
        poles = np.concatenate([model.poles, model.poles[pairs].conj()])
        residues = np.concatenate([residues, residues[pairs].conj()])
        constant = self.offset + (x[n] if model.constant else ((1 / poles) @ residues).real if pinned else 0)
        polynomial = np.array([constant, x[-1]] if model.slope else [constant])
        order = np.lexsort((poles.imag, np.abs(poles)))
        return PoleResidue(poles[order], residues[order].reshape(n, *shape), polynomial.reshape(-1, *shape))


def repeats(omega: np.ndarray) -> np.ndarray:
    """The samples whose frequency the next one has too."""
    return np.flatnonzero(np.diff(omega) <= _SAME * omega[1:])


def as_rows(values: np.ndarray) -> np.ndarray:
    """Complex (K, M) as real (K, 2M)."""
    return np.concatenate([values.real, values.imag], axis=1)


def as_complex(rows: np.ndarray) -> np.ndarray:
    m = rows.shape[1] // 2
    values = np.empty((len(rows), m), complex)
    values.real, values.imag = rows[:, :m], rows[:, m:]
    return values


def mixing_for(spectrum: Spectrum, negligible: float) -> np.ndarray:
    """Orthonormal real combinations of the components, strongest first, which have all their poles."""
    if len(spectrum.values) == 1:
        return np.ones((1, 1))
    rows, span = as_rows(spectrum.values * spectrum.weights), None
    if len(rows) > 2 * MOST_COMPONENTS:  # a randomised range finder: Halko, Martinsson and Tropp, 2011
        probes = np.random.default_rng(SEED).standard_normal((2 * MOST_COMPONENTS, len(rows)))
        span = np.linalg.qr(rows @ np.linalg.qr((probes @ rows).T)[0])[0].T
        rows = span @ rows
    left, strengths, _ = np.linalg.svd(np.asarray(np.linalg.qr(rows.T, mode="r")).T, full_matrices=False)
    rank = np.count_nonzero(strengths > max(negligible, 4 * EPS * strengths[0]))
    mixing = left[:, : min(max(rank, 1), MOST_COMPONENTS)].T
    return mixing if span is None else mixing @ span
