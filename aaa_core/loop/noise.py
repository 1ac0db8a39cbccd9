"""Whether a residual that has stopped falling is noise, on points of any shape and order."""

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import residual
from ..data.neighbours import nearest_samples
from ..data.rows import CLUSTER_SIZE, CLUSTERS
from ..data.samples import Samples
from ..numerics.scaling import unit_for, unit_of
from .greedy import PATIENCE, NoiseTest, Terms

# An interpolant of noisy data is typically a few noise levels off, and some tens at its worst. Each bound
# rises from its first value to its second as a plateau lasts.
_TYPICAL = (4.0, 8.0)
_WORST = (20.0, 60.0)
# Neighbours differ by this many times less than the noise level only if that level is wrong.
_TOO_ALIKE = 4.0
# Steps after which a plateau is taken to be final.
LONG_PLATEAU = 3 * PATIENCE
_FIRST_DIFFERENCE = np.array([[1, -1]]) / np.sqrt(2)
# The median modulus of Gaussian noise over its RMS.
_REAL_MEDIAN, _COMPLEX_MEDIAN = 0.6745, 0.8326

NOT_NOISE = "The error stopped falling, yet is more than the noise in the data."


def may_still_converge(error: float, tolerance: float, waited: int) -> bool:
    """Within ten times the tolerance, a lucky step often still gets there."""
    return error < 10 * tolerance and waited < LONG_PLATEAU


def noise_test(samples: Samples, tolerance: float) -> NoiseTest | None:
    """The test that lets `greedy` stop at a plateau; none if `tolerance` is zero or samples are few."""
    if not tolerance or len(samples) < CLUSTER_SIZE + 3:
        return None
    stencils: list[np.ndarray] = []

    def test(terms: Terms, error: float, waited: int) -> float | None:
        if not np.isfinite(error) or may_still_converge(error, tolerance, waited):
            return None
        if not stencils:
            stencils.extend(_stencils(samples))
        rows, coefficients, in_data = stencils
        typical, bound = (min(first * waited / PATIENCE, last) for first, last in (_TYPICAL, _WORST))
        if not error <= bound * in_data.max():
            return None
        unit = unit_for(error)
        local = residual(terms.model(), samples.take(rows.ravel())).reshape(*rows.shape, -1) * unit
        # Sharp features of the data, and stray poles of the model, each raise one of the two estimates.
        levels = np.minimum(in_data * unit, _levels(coefficients, local))
        if not error * unit <= bound * levels.max():
            return None
        if not _medians(np.abs(local).reshape(rows.size, -1)).max() <= typical * levels.max():
            return None
        return float(np.sqrt(np.mean(levels**2))) / unit

    return test


def noise_left_by(model: Barycentric, error: float, samples: Samples, tolerance: float) -> float | None:
    """The noise in the samples, if it explains the residual and the largest `error` of a final model."""
    test = noise_test(samples, tolerance)
    terms = Terms(model.support_points, model.support_values, model.weights)
    return test(terms, error, LONG_PLATEAU) if test else None


def _levels(coefficients: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The RMS noise in each component, from the median modulus of its differences as if Gaussian."""
    rough = np.abs(np.einsum("ps,psk->pk", coefficients, values))
    return _medians(rough) / (_COMPLEX_MEDIAN if np.iscomplexobj(values) else _REAL_MEDIAN)


def _medians(values: np.ndarray) -> np.ndarray:
    """Along the first axis. On arrays this small it is several times quicker than `np.median`."""
    ordered = np.sort(values, axis=0)
    return (ordered[(len(values) - 1) // 2] + ordered[len(values) // 2]) / 2


def _stencils(samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Clusters around probes spread through the samples: their rows, the unit-norm coefficients of a divided
    difference over each, and the noise in each component of the data that those show.
    """
    z, u = samples.z * unit_of(samples.z), samples.error_weights
    probes = z[np.linspace(0, len(z) - 1, min(CLUSTERS, len(z))).astype(int)]
    rows = nearest_samples(z, probes, CLUSTER_SIZE)
    gaps = z[rows][:, :, None] - z[rows][:, None, :]
    with np.errstate(all="ignore"):  # neighbours at wildly different scales overflow, and so never pass
        gaps *= 1 / np.abs(gaps[:, :1, -1:])
        gaps[:, np.arange(CLUSTER_SIZE), np.arange(CLUSTER_SIZE)] = 1
        coefficients = 1 / gaps.prod(axis=2)
        if u is not None:
            # The smooth part cancels in the unweighted residual.
            coefficients /= u[rows]
        coefficients /= np.abs(coefficients).max(axis=1, keepdims=True)
        coefficients /= np.linalg.norm(coefficients, axis=1, keepdims=True)
        unit = unit_for(samples.size)
        data = samples.f[rows] * unit * (1.0 if u is None else u[rows, None])
        # On a short record one jump reaches into every cluster, but only noise sets all neighbours apart.
        levels = np.minimum(_levels(coefficients, data), _TOO_ALIKE * _levels(_FIRST_DIFFERENCE, data[:, :2]))
        return rows, coefficients, levels / unit
