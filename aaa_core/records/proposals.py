"""Poles that may be modes, from the usual search on the half spectra, and the model with those that are."""

import math
from typing import NamedTuple

import numpy as np

from ..data.samples import Samples
from ..modal.shapes import shapes_of
from ..response.moving import descended
from ..response.objective import Objective, Request
from ..response.problem import Spectrum
from ..response.search import Found, search
from ..response.steps import Model
from .record import Record
from .resonances import rings_inside

# The errors of half spectra are causal, and gather in one shape at a time. Each lets a pole gain about twice
# what it would on white noise.
_CAUTION = 4.0
# One mode's residue has rank one. A second singular value of this share is more than its scatter.
_SECOND_SHAPE = 0.1


class Proposal(NamedTuple):
    objective: Objective
    model: Model
    to_bins: float  # from the search's unit of frequency
    band: tuple[int, int]

    @classmethod
    def of(cls, record: Record, samples: Samples, request: Request) -> "Proposal":
        request = request._replace(alike=True, caution=_CAUTION)
        objective, model, *_ = search(Objective.of(Spectrum.of(samples, pinned=False), request))
        return cls(objective, model, objective.spectrum.hertz(1) / record.bin_hertz, record.band).with_twins()

    def peaks(self) -> tuple[np.ndarray, np.ndarray]:
        """The poles that ring inside the band, in bins and the weakest first, and their shapes."""
        poles, residues = self.model.poles[self._ringing] * self.to_bins, self._residues()
        order = np.argsort(np.linalg.norm(residues, axis=(1, 2)) ** 2 / -poles.real)
        return poles[order], shapes_of(residues)[order]

    def with_peaks(self, poles: np.ndarray) -> Found:
        """The best model with these poles, in bins, in place of those that ring. They come first in it."""
        poles = np.append(poles / self.to_bins, self.model.poles[~self._ringing])
        return Found(self.objective, self.objective.solve(self._with_poles(poles)), [])

    @property
    def _ringing(self) -> np.ndarray:
        return rings_inside(self.model.poles * self.to_bins, self.band)

    def _residues(self) -> np.ndarray:
        """Of the poles that ring, (n, C, C)."""
        residues = self.objective.mixing.T @ self.model.residues[:, self._ringing]
        return residues.T.reshape(-1, *[math.isqrt(len(residues))] * 2)

    def _with_poles(self, poles: np.ndarray) -> Model:
        return self.model.with_terms(poles, self.model.constant, self.model.slope)

    def with_twins(self) -> "Proposal":
        """With two poles for each peak that has two shapes, as those of a symmetric structure have."""
        strengths = np.linalg.svd(self._residues(), compute_uv=False)
        second = strengths[:, 1:2].sum(axis=1) > _SECOND_SHAPE * strengths[:, 0]
        twins = np.flatnonzero(self._ringing)[second][: (self.objective.most - self.model.order) // 2]
        if not len(twins):
            return self
        poles, shift = self.model.poles.copy(), 1j * self.model.poles[twins].real / 2
        poles[twins] += shift
        model = self._with_poles(np.append(poles, poles[twins] - 2 * shift))
        return self._replace(model=descended(self.objective, model))
