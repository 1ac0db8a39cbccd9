"""Whether a residual that has stopped falling is noise, on points of any shape and order."""

from collections.abc import Sequence

import numpy as np

from ..data.measure import residual
from ..data.rows import CLUSTER_SIZE, CLUSTERS
from ..data.samples import Samples
from ..numerics.scaling import unit_for, unit_of
from .greedy import PATIENCE, NoiseTest, Terms

# An interpolant of noisy data is typically a few noise levels off, and some tens at its worst.
_TYPICAL = 4.0
_WORST = 20.0
_WORST_AT_MOST = 60.0
# Steps after which a plateau is taken to be final.
LONG_PLATEAU = 3 * PATIENCE


def may_still_converge(error: float, tolerance: float, waited: int) -> bool:
    """Within ten times the tolerance, a lucky step often still gets there."""
    return error < 10 * tolerance and waited < LONG_PLATEAU


def noise_test(samples: Samples, tolerance: float) -> NoiseTest | None:
    """The test that lets `greedy` stop at a plateau; none if `tolerance` is zero or samples are few."""
    if not tolerance or len(samples) < CLUSTER_SIZE + 3:
        return None
    stencils: list[np.ndarray] = []

    def test(plateau: Sequence[Terms], error: float, waited: int) -> float | None:
        if not np.isfinite(error) or may_still_converge(error, tolerance, waited):
            return None
        if not stencils:
            stencils.extend(_stencils(samples))
        rows, coefficients = stencils
        unit = unit_for(error)
        near = samples.take(rows.ravel())
        weights = 1.0 if near.error_weights is None else near.error_weights[:, None]
        in_data = _levels(coefficients, (near.f * unit * weights).reshape(*rows.shape, -1))
        for terms in plateau:
            local = residual(terms.model(), near).reshape(*rows.shape, -1) * unit
            # Sharp features of the data, and stray poles of the model, each raise one of the two estimates.
            levels = np.minimum(in_data, _levels(coefficients, local))
            if not error * unit <= min(_WORST * waited / PATIENCE, _WORST_AT_MOST) * levels.max():
                return None
            if np.median(np.abs(local), axis=(0, 1)).max() <= _TYPICAL * levels.max():
                return float(np.sqrt(np.mean(levels**2))) / unit
        return None

    return test


def _levels(coefficients: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The RMS noise in each component, from the median modulus of its differences as if Gaussian."""
    rough = np.abs(np.einsum("ps,psk->pk", coefficients, values))
    return np.median(rough, axis=0) / (0.8326 if np.iscomplexobj(values) else 0.6745)


def _stencils(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Rows and unit-norm coefficients of divided differences, around probes spread through the samples."""
    z = samples.z * unit_of(samples.z)
    probes = z[np.linspace(0, len(z) - 1, min(CLUSTERS, len(z))).astype(int)]
    rows = np.array([np.abs(z - probe).argpartition(CLUSTER_SIZE)[:CLUSTER_SIZE] for probe in probes])
    gaps = z[rows][:, :, None] - z[rows][:, None, :]
    with np.errstate(all="ignore"):  # neighbours at wildly different scales overflow, and so never pass
        gaps /= np.abs(gaps).max(axis=(1, 2), keepdims=True)
        gaps[:, np.arange(CLUSTER_SIZE), np.arange(CLUSTER_SIZE)] = 1
        coefficients = 1 / gaps.prod(axis=2)
        if samples.error_weights is not None:
            # The smooth part cancels in the unweighted residual.
            coefficients /= samples.error_weights[rows]
        coefficients /= np.abs(coefficients).max(axis=1, keepdims=True)
        return rows, coefficients / np.linalg.norm(coefficients, axis=1, keepdims=True)
