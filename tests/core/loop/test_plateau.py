"""Plain `aaa` stops at noise, and only at noise."""

import numpy as np
import pytest

from aaa_core import Interval, aaa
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


def comb(poles, samples):
    s = 1j * np.linspace(0, 1, samples)
    return s, (1 / (s[:, None] - 1j * np.linspace(0.05, 0.95, poles) + 0.04 / poles)).sum(axis=1)


@pytest.mark.parametrize(("poles", "samples"), [(20, 100), (12, 50), (45, 200), (70, 400)])
def test_resonances_a_few_samples_apart_are_not_noise(engine, poles, samples):
    r = aaa(*comb(poles, samples), engine=engine)
    assert (r.status, r.degree) == ("converged", poles)


def test_close_resonances_under_a_low_cap_with_noise_and_in_a_variant():
    s, h = comb(20, 100)
    assert aaa(s, h, max_terms=15).status == "max_terms"
    assert aaa(s, h, chordal=True, rtol=1e-10).status == "converged"
    r = aaa(s, h + 0.1 * np.random.default_rng(0).standard_normal((100, 2)) @ [1, 1j])
    assert r.status == "noise_floor" and r.noise < 0.5 and r.relative_error < 0.01


@pytest.mark.parametrize(
    ("count", "func"), [(50, lambda x: np.sin(12.25 * np.pi * x + 0.3)), (16, lambda x: np.tanh(40 * x))]
)
def test_a_coarse_record_is_not_noise(engine, count, func):
    x = np.linspace(-1, 1, count)
    r = aaa(x, func(x), engine=engine)
    assert r.status != "noise_floor" and r.relative_error < 1e-9


@pytest.mark.parametrize("options", [{}, {"domain": Interval(-1, 1)}, {"symmetry": "odd"}], ids=str)
def test_the_noise_floor_describes_the_model_that_is_returned(options):
    floors = 0
    for seed in range(15):
        rng = np.random.default_rng(seed)
        f = np.sin(rng.uniform(3, 40) * X) + 10 ** rng.uniform(-3, -0.7) * rng.standard_normal(len(X))
        r = aaa(X, f, max_terms=40, **options)
        if r.status == "noise_floor":
            floors += 1
            assert np.median(np.abs(r(X) - f)) < 10 * r.noise and r.max_error < 90 * r.noise
    assert floors >= 5
