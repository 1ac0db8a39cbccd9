"""The last step on few samples, where fewer rows than weights are left and the fit interpolates."""

import numpy as np

from ..data.samples import Samples
from ..numerics.scaling import EPS, unit_of
from ..numerics.weights import silence_idle
from .greedy import Terms


def interpolant(samples: Samples, support: np.ndarray) -> Terms:
    """Of the weights that match the other samples too, those nearest a polynomial's."""
    z, f = samples.z * unit_of(samples.z), samples.f * unit_of(samples.f)
    gaps = z[support, None] - z[support]
    np.fill_diagonal(gaps, 1)
    logs = -np.log(np.abs(gaps)).sum(axis=1)
    w = (np.exp(logs - logs.max()) / np.sign(gaps).prod(axis=1)).astype(samples.dtype)
    rest = np.setdiff1d(np.arange(len(z)), support)
    if len(rest):
        loewner = (f[rest].T[:, :, None] - f[support].T[:, None, :]) / (z[rest, None] - z[support])
        loewner = loewner.reshape(-1, len(support))
        _, sigma, vh = np.linalg.svd(loewner, full_matrices=len(loewner) < len(support))
        null = vh[min(np.count_nonzero(sigma > 4 * EPS * sigma[0]), len(support) - 1) :]
        share = null @ w
        w = null.conj().T @ share if share.any() else null[-1].conj()
    w = silence_idle(z[support], f[support], w / np.linalg.norm(w))
    values = samples.f[support].reshape(len(w), *samples.shape)
    return Terms(samples.z[support].astype(w.dtype), values.astype(w.dtype), w)
