"""Responses with known poles, and the checks that every fit must pass."""

import numpy as np
import pytest

S = 1j * np.linspace(0, 20, 400)
POLES = np.array([-2, -0.1 - 5j, -0.1 + 5j, -0.5 - 12j, -0.5 + 12j])
RESIDUES = np.array([1, 0.1j, -0.1j, 0.2 - 0.1j, 0.2 + 0.1j])


def truth(s):
    return (1 / (s[:, None] - POLES)) @ RESIDUES


def noise(shape, level=1.0, seed=0):
    """Complex Gaussian noise of RMS modulus `level`."""
    rng = np.random.default_rng(seed)
    return level * (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def rms(values, axis=None):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=axis))


def transfer(system, s):
    a, b, c, d = system
    return np.array([c @ np.linalg.solve(x * np.eye(len(a)) - a, b) + d for x in s])


def assert_real(fit):
    z = fit.support_points
    ours, mirrored = np.argsort(z), np.argsort(z.conj())
    for array in (z, fit.support_values, fit.weights):
        assert np.array_equal(array[ours], array[mirrored].conj())
    poles = fit.poles()
    assert np.array_equal(np.sort(poles), np.sort(poles.conj()))


def assert_sound(fit, s, h, stable=True):
    """Real, stable, with true errors, and with a reason unless it converged."""
    assert_real(fit)
    assert not stable or (fit.poles().real < 0).all()
    assert fit.max_error == pytest.approx(np.abs(fit(s) - h).max(), rel=1e-9, abs=0)
    assert fit.rms_error == pytest.approx(rms(fit(s) - h), rel=1e-9, abs=1e-15 * rms(h))
    assert bool(fit.reason) == (fit.status != "converged")
