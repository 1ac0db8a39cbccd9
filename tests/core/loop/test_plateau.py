"""Plain `aaa` stops at noise, and only at noise."""

import numpy as np
import pytest

from aaa_core import aaa
from benchmarks.workloads import modal
from tests.core.checks import assert_true_record

X = np.linspace(-1, 1, 200)


@pytest.mark.parametrize("noise", 10.0 ** np.arange(-12, -4))
def test_noisy_sine(engine, noise):
    for seed in range(3):
        f = np.sin(10 * X) + noise * np.random.default_rng(seed).standard_normal(len(X))
        r = aaa(X, f, engine=engine)
        assert_true_record(r, X, f)
        assert r.status == "noise_floor" and len(r.weights) < 30
        assert noise < r.max_error < 40 * noise and 0.5 * noise < r.noise < 2 * noise
        assert r.max_error <= r.errors.min() * (1 + 1e-6) + 5e-14


def test_noise_on_scattered_complex_points_with_weights(engine):
    rng = np.random.default_rng(0)
    z, sigma = rng.uniform(-1, 1, (600, 2)) @ [1, 1j], 10 ** rng.uniform(-8, -6, 600)
    f = np.exp(z) + sigma * (rng.standard_normal((600, 2)) @ [1, 1j]) / np.sqrt(2)
    r = aaa(z, f, sample_weights=1 / sigma, engine=engine)
    assert r.status == "noise_floor" and r.degree < 20 and 0.6 < r.noise < 1.6


def test_no_tolerance_switches_it_off(engine):
    f = np.sin(10 * X) + 1e-6 * np.random.default_rng(0).standard_normal(len(X))
    r = aaa(X, f, rtol=0, max_terms=60, engine=engine)
    assert r.status == "max_terms" and len(r.errors) == 60


def test_pure_noise_gives_a_low_order(engine):
    r = aaa(X, np.random.default_rng(0).standard_normal(len(X)), engine=engine)
    assert r.status == "noise_floor" and r.degree < 12


@pytest.mark.parametrize("points", [450, 1000, 3000])
def test_a_long_delay_is_not_noise(engine, points):
    s = 1j * np.linspace(0, 1, points)
    r = aaa(s, np.exp(-200 * np.pi * s), rtol=1e-8, engine=engine)
    assert r.status == "max_terms"


def test_many_modes_in_any_order_are_not_noise(engine):
    data = modal(3, modes=40, seed=1)
    order = np.random.default_rng(0).permutation(len(data.s))
    assert {aaa(data.s[order], h[order], rtol=1e-9, engine=engine).status for h in data.values} == {
        "converged"
    }


def test_never_more_unknowns_than_data(engine):
    for seed in range(10):
        r = aaa(np.arange(21), np.random.default_rng(seed).standard_normal(21), engine=engine)
        assert 2 * len(r.weights) - 1 <= 21
