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
from ..rational.delay import delay_factors
from .noise import power_of
from .steps import Model

# The search works on at most this many combinations of the components. They show every pole that matters.
MOST_COMPONENTS = 32
# For random mixtures, the same in every run. A common seed would repeat the noise of made-up data.
SEED = 20180503
# An entry below this share of the largest is beneath what an instrument can isolate: 60 dB.
FAINTEST_ENTRY = 1e-3
_SAME = 16 * EPS  # numbers this near, relatively, were computed from the same one


def readings(
    s: ArrayLike,
    h: ArrayLike,
    sample_weights: ArrayLike | None = None,
    relative: bool = False,
    entry_weights: ArrayLike | str | None = None,
) -> Samples:
    """Like `prepare`, but a frequency that is repeated was measured again, so every reading stays."""
    s = as_numbers(s, "s")
    if s.ndim != 1:
        raise ValueError(f"s must be one-dimensional, not of shape {s.shape}")
    samples = prepare(
        np.where(np.isfinite(s), np.arange(len(s)), np.nan), h, sample_weights, relative=relative
    )
    by_entry = None if entry_weights is None else _entry_weights(entry_weights, samples)
    return replace(samples, z=s if samples.kept is None else s[samples.kept], entry_weights=by_entry)


def _entry_weights(given: ArrayLike | str, samples: Samples) -> np.ndarray:
    if isinstance(given, str):
        if given != "auto":
            raise ValueError(
                f'entry_weights must be "auto" or an array shaped like one sample, not {given!r}'
            )
        sizes = samples.entry_sizes()
        return 1 / np.maximum(sizes / (sizes.max() or 1.0), FAINTEST_ENTRY) if sizes.any() else sizes + 1
    weights = as_numbers(given, "entry_weights")
    if weights.shape != samples.shape:
        raise ValueError(f"entry_weights must be shaped {samples.shape} like one sample, not {weights.shape}")
    if np.iscomplexobj(weights) or not (np.isfinite(weights) & (weights > 0)).all():
        raise ValueError("entry_weights must be real, finite and positive")
    return weights.ravel()


def advanced(samples: Samples, delay: np.ndarray) -> Samples:
    """The samples with each component's delay taken out."""
    return replace(samples, f=samples.f * delay_factors(-samples.z, delay)) if delay.any() else samples


@dataclass(frozen=True)
class Spectrum:
    """Samples on the positive axis, in units that bring frequencies, values and weights to about 1."""

    omega: np.ndarray  # (M,) increasing, perhaps with repeats
    values: np.ndarray  # (K, M) complex, times `entry_weights`, without `delay`, and less `offset`
    weights: np.ndarray  # (M,) the caller's
    at_zero: np.ndarray  # (K,) the value there if that is pinned, else 0
    units: tuple[float, float, float]  # what the caller's frequencies, values and weights were multiplied by
    entry_weights: np.ndarray  # (K,) the caller's
    delay: np.ndarray  # (K,) in the caller's seconds

    @classmethod
    def of(cls, samples: Samples, pinned: bool, delay: np.ndarray | None = None) -> "Spectrum":
        count = samples.f.shape[1]
        delay = np.zeros(count) if delay is None else delay
        omega, f, u = np.abs(samples.z.imag), advanced(samples, delay).f, samples.row_weights
        by_entry = np.ones(count) if samples.entry_weights is None else samples.entry_weights
        order = np.argsort(omega, kind="stable")
        units = unit_of(omega), unit_of(samples.f * by_entry), 1.0 if u is None else unit_of(u)
        omega, f = omega[order] * units[0], (f[order] * units[1]).astype(complex, copy=False)
        u = np.ones(len(omega)) if u is None else u[order] * units[2]
        f.imag *= np.sign(samples.z.imag[order])[:, None]
        # A mirrored or copied sample is no second measurement.
        again = repeats(omega)
        if len(again):
            copies = again[(np.abs(f[again + 1] - f[again]) <= _SAME * np.abs(f[again])).all(axis=1)] + 1
            omega, f, u = (np.delete(array, copies, axis=0) for array in (omega, f, u))
        at_zero = f[omega == 0].real.mean(axis=0) if pinned else np.zeros(count)
        return cls(
            omega, np.ascontiguousarray(((f - at_zero) * by_entry).T), u, at_zero, units, by_entry, delay
        )

    @cached_property
    def offset(self) -> np.ndarray:
        """What was taken off the `values`."""
        return self.at_zero * self.entry_weights

    @property
    def unpinned(self) -> np.ndarray:
        """The `values` with their `offset` put back."""
        return self.values + self.offset[:, None]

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
        return float(np.abs(self.unpinned * self.weights).max())

    @cached_property
    def rms(self) -> float:
        """Of the weighted values."""
        return float(np.linalg.norm(self.unpinned * self.weights)) / self.values.size**0.5

    @cached_property
    def envelope(self) -> np.ndarray:
        """The squared norm of the weighted values, with its dips filled in."""
        return envelope_of(power_of(self.unpinned)) * self.weights**2

    @cached_property
    def plain_peaks(self) -> np.ndarray:
        """As poles."""
        return plain_peaks(self.omega, power_of(self.unpinned))

    def hertz(self, omega: Any) -> Any:
        """Frequencies in these units, as the caller's in hertz."""
        return omega / self.units[0] / (2 * np.pi)

    def share_of(self, rms_error: float) -> float:
        """An RMS error in the caller's units, over the data's RMS."""
        return relative_to(rms_error * self.units[1] * self.units[2], self.rms)

    def pole_residue(self, model: Model, pinned: bool, shape: tuple[int, ...]) -> PoleResidue:
        """A model that has the coefficients of all components, still in these units, but not weighted."""
        pairs, residues = model.poles.imag != 0, model.residues.T
        x, n = model.coefficients.T, model.order - model.slope
        poles = np.concatenate([model.poles, model.poles[pairs].conj()])
        residues = np.concatenate([residues, residues[pairs].conj()])
        constant = self.offset + (x[n] if model.constant else ((1 / poles) @ residues).real if pinned else 0)
        polynomial = np.array([constant, x[-1]] if model.slope else [constant])
        order = np.lexsort((poles.imag, np.abs(poles)))
        residues, polynomial = residues[order] / self.entry_weights, polynomial / self.entry_weights
        return PoleResidue(poles[order], residues.reshape(n, *shape), polynomial.reshape(-1, *shape))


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
