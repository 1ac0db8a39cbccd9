"""The synthetic responses that benchmarks and tests share."""

from typing import NamedTuple

import numpy as np


class Modal(NamedTuple):
    s: np.ndarray  # (M,) points iω
    values: np.ndarray  # (N, M) with noise
    truth: np.ndarray  # (N, M) without
    sigma: np.ndarray  # (N,) RMS modulus of the noise
    poles: np.ndarray  # (N, modes), upper half-plane


def modal(n, points=1000, modes=10, noise=0.0, seed=0):
    """`n` lightly damped responses on ω in [1, 1000], with complex noise of `noise` · max|H|."""
    rng = np.random.default_rng(seed)
    s = 1j * np.logspace(0, 3, points)
    omega = 10 ** rng.uniform(0.2, 2.8, (n, modes))
    zeta = 10 ** rng.uniform(-2.3, -1.3, (n, modes))
    poles = omega * (-zeta + 1j * np.sqrt(1 - zeta**2))
    residues = omega * zeta * rng.uniform(0.2, 1, (n, modes)) * np.exp(2j * np.pi * rng.random((n, modes)))
    truth = np.zeros((n, points), complex)
    for p, c in zip(poles.T[:, :, None], residues.T[:, :, None], strict=True):
        truth += c / (s - p) + c.conj() / (s - p.conj())
    sigma = noise * np.abs(truth).max(axis=1)
    values = truth
    if noise:
        draws = rng.standard_normal(truth.shape) + 1j * rng.standard_normal(truth.shape)
        values = truth + sigma[:, None] * draws / np.sqrt(2)
    return Modal(s, values, truth, sigma, poles)
