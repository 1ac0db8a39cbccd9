"""A fit's poles beside its samples."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

# A resonance is judged on at least this many samples on either side, however narrow it is.
LEAST_SAMPLES = 12
# A pole absorbs errors within this many half-widths. It is narrow if that is below this share of the samples.
_REACH, _NARROW = 4, 0.05


@dataclass(frozen=True)
class Terms:
    """Components may be orthonormal real combinations of the channels."""

    omega: np.ndarray  # (M,) increasing
    weights: np.ndarray  # (M,) that even out the errors
    trust: np.ndarray  # (M,) further weights, small for samples that were set aside
    values: np.ndarray  # (K, M) the samples
    errors: np.ndarray  # (K, M) the samples less the model
    poles: np.ndarray  # (n,) the upper pole of each pair, and the real poles
    residues: np.ndarray  # (K, n)
    mixing: np.ndarray  # (K, channels)
    model_at: Callable[[np.ndarray], np.ndarray]  # the whole model at some frequencies

    @cached_property
    def between_peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """The frequencies that no narrow pole reaches, and the error that each shares with the next."""
        widths, count = _REACH * np.abs(self.poles.real), len(self.omega)
        free = np.ones(count - 1, bool)
        for low, high in self.omega.searchsorted(
            [self.poles.imag - widths, self.poles.imag + widths]
        ).T.tolist():
            if high - low < _NARROW * count:
                free[low:high] = False
        free |= not free.any()
        shared = np.einsum("km,km->m", self.errors[:, :-1], self.errors[:, 1:].conj()).real
        return self.omega[:-1][free], shared[free]

    @property
    def heights(self) -> np.ndarray:
        """Of each pole's peak."""
        return np.linalg.norm(self.residues, axis=0) / np.abs(self.poles.real)

    def gap_at(self, frequency: float) -> float:
        """The distance between the samples around a frequency, or the nearest two."""
        above = min(max(int(self.omega.searchsorted(frequency)), 1), len(self.omega) - 1)
        return float(self.omega[above] - self.omega[above - 1])

    def around(self, frequency: float, reach: float) -> slice:
        """The samples within `reach` of a frequency, or its nearest ones."""
        low, middle, high = self.omega.searchsorted([frequency - reach, frequency, frequency + reach])
        return slice(max(min(low, middle - LEAST_SAMPLES), 0), max(high, middle + LEAST_SAMPLES))

    def sum_of(self, members: np.ndarray, near: slice) -> np.ndarray:
        """The terms of some poles at some samples."""
        return self.residues[:, members] @ (1 / (1j * self.omega[near] - self.poles[members, None]))


def energy(values: np.ndarray) -> float:
    """The sum of the squared moduli."""
    return float(np.vdot(values, values).real)


def systematic_energy(errors: np.ndarray) -> float:
    """The part of the energy of (K, M) errors that neighbouring samples share, less what noise could."""
    shared = abs(np.vdot(errors[:, :-1], errors[:, 1:]))
    return max(shared - 2 * energy(errors) / math.sqrt(errors.size), 0)
