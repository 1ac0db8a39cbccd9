"""Chunked solves and refinement."""

import tracemalloc

import numpy as np
import pytest

from aaa_core import Interval, aaa
from aaa_core.data.rows import RowsInMemory
from aaa_core.data.samples import prepare
from aaa_core.large import refine
from aaa_core.large.chunked import solve_chunked
from tests.core.checks import assert_true_record, distance, plain_quotient

X = np.linspace(-1, 1, 200_000)


def assert_no_real_pole(r, a, b):
    """By the poles, and by the weights, which alternate in sign wherever there is none."""
    poles = r.poles()
    assert not ((poles.imag == 0) & (a <= poles.real) & (poles.real <= b)).any()
    assert (np.diff(np.sign(r.weights[r.support_points.argsort()])) != 0).all()


def test_abs_on_200000_points(engine):
    r = aaa(X, np.abs(X), domain=Interval(-1, 1), engine=engine)
    assert r.status == "converged" and len(r.weights) <= 80
    assert_true_record(r, X, np.abs(X))
    assert_no_real_pole(r, -1, 1)


@pytest.mark.parametrize(("b", "corner", "count"), [(2, 0, 200_000), (1, 0.3, 77_777), (5, 4.321, 30_000)])
def test_abs_without_symmetry(b, corner, count):
    x = np.linspace(-1, b, count)
    r = aaa(x, np.abs(x - corner), domain=Interval(-1, b))
    assert np.abs(r(x) - np.abs(x - corner)).max() <= 1e-11
    assert_no_real_pole(r, -1, b)


def test_abs_on_every_row_in_flat_memory():
    aaa(X[:300], X[:300], chunk_rows=100)  # imports are no part of the fit
    f = np.abs(X)
    tracemalloc.start()
    r = aaa(X, f, refine=False, chunk_rows=8192)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 64e6
    assert np.abs(r(X) - f).max() <= 1e-13


@pytest.mark.parametrize("chunk_rows", [1, 3, 8, 100, 301, 10_000])
@pytest.mark.parametrize("components", [1, 3])
def test_chunked_solve_is_the_dense_svd(chunk_rows, components):
    rng = np.random.default_rng(chunk_rows)
    z = rng.standard_normal(301) + (1j * rng.standard_normal(301) if components > 1 else 0)
    f, u = np.exp(np.outer(z, 1 + np.arange(components)) / 3) + np.abs(z)[:, None], rng.uniform(0.01, 9, 301)
    samples = prepare(z, f, u)
    w = solve_chunked(RowsInMemory(samples, 8, chunk_rows), samples.take(slice(8))).w

    loewner = (f[8:].T[:, :, None] - f[:8].T[:, None, :]) / (z[8:, None] - z[:8]) * u[8:, None]
    _, sigma, vh = np.linalg.svd(loewner.reshape(-1, 8), full_matrices=False)
    assert abs(vh[-1] @ w) == pytest.approx(1, abs=1e-9)
    assert np.linalg.norm(loewner @ w) == pytest.approx(sigma[-1], rel=1e-9)


def test_chunked_fit_takes_the_steps_of_the_plain_one():
    z, u = np.exp(1j * np.linspace(0, 6, 700)), np.linspace(1, 50, 700)
    f = np.stack([np.tan(2 * z), np.log(1.2 - z)], axis=1)
    plain, chunked = (aaa(z, f, sample_weights=u, rtol=1e-9, chunk_rows=rows) for rows in (None, 64))
    np.testing.assert_array_equal(chunked.support_points, plain.support_points)
    assert_true_record(chunked, z, f, 1e-9, u)


def test_graded_points_with_compensating_weights_stand_for_200000():
    half = np.geomspace(X[100_000], 1, 400)
    x = np.concatenate([-half[::-1], half])
    r = aaa(x, np.abs(x), sample_weights=np.sqrt(np.gradient(x)), weight_rows_only=True, chunk_rows=128)
    assert r.status == "converged"
    assert np.abs(r(X) - np.abs(X)).max() < 1e-11


def test_those_weights_give_the_solve_of_the_equispaced_points():
    support = np.array([-1, -0.5, -0.04, 0.01, 0.2, 1])

    def weights(x, u):
        z = np.concatenate([support, x])
        samples = prepare(z, np.abs(z), np.concatenate([np.ones(6), u]))
        return solve_chunked(RowsInMemory(samples, 6), samples.take(slice(6))).w

    half = np.geomspace(1e-5, 0.9999, 2000)
    graded = np.concatenate([-half[::-1], half])
    even = weights(X, np.ones(len(X)))
    assert abs(even @ weights(graded, np.sqrt(np.gradient(graded)))) > 1 - 1e-6
    assert abs(even @ weights(graded, np.ones(4000))) < 1 - 1e-3


def shapes():
    rng, n = np.random.default_rng(0), 30_001
    x, turn = np.linspace(-1, 2, n), np.exp(2j * np.pi * np.arange(n) / n)
    shuffled, scattered = rng.uniform(-1, 1, n), np.sqrt(rng.random(n)) * rng.permutation(turn)
    return {
        "curve": (turn, np.sqrt(1 - turn), None),
        "scattered": (scattered, np.tan(8 * scattered), None),
        "shuffled": (shuffled, np.abs(shuffled), None),
        "components": (x, np.stack([np.abs(x), np.exp(1j * x)], axis=1).reshape(n, 1, 2), None),
        "weights": (x, np.abs(x), np.exp(2 * x)),
    }


@pytest.mark.parametrize("name", shapes())
def test_refinement_on_points_of_any_shape(name):
    z, f, u = shapes()[name]
    r = aaa(z, f, sample_weights=u, rtol=1e-11)
    assert r.status == "converged"
    assert_true_record(r, z, f, 1e-11, 1 if u is None else u)


@pytest.mark.parametrize("noise", [0, 1e-4])
def test_a_resonance_on_a_few_of_a_million_samples_is_found(noise):
    s, pole = 1j * np.linspace(1, 1000, 1_000_000), -1e-3 + 412.3456j
    resonance = 1e-3 / (s - pole)
    assert np.count_nonzero(np.abs(resonance) > 0.3) < 8
    f = 1 / (s + 1 - 30j) + resonance + noise * np.random.default_rng(0).standard_normal(len(s))
    r = aaa(s, f, rtol=1e-5)
    assert r.status == ("noise_floor" if noise else "converged")
    assert distance(r.poles(), [pole]) < 1e-5
    assert np.abs(r(s) - f).max() == pytest.approx(r.max_error, rel=1e-6)


def test_a_bump_without_tails_is_found():
    x = np.linspace(-1, 1, 1_000_000)
    f = np.exp(x) + np.exp(-(((x - 0.3123) / 4e-6) ** 2))
    r = aaa(x, f, rtol=1e-9)
    assert r.status == "converged"
    assert np.abs(r(x) - f).max() <= 1e-9 * f.max()


def test_a_million_noisy_samples_take_few_sweeps(monkeypatch):
    sweeps, sweep = [], refine.sweep
    monkeypatch.setattr(refine, "sweep", lambda *given: sweeps.append(1) or sweep(*given))
    x = np.linspace(-1, 1, 1_000_000)
    r = aaa(x, np.sin(8 * x) + 1e-4 * np.random.default_rng(1).standard_normal(len(x)))
    assert r.status == "noise_floor" and len(sweeps) <= 8
    assert 0.5e-4 < r.noise < 2e-4 and r.max_error < 3e-3


@pytest.mark.parametrize("options", [{"refine": True}, {"refine": False, "chunk_rows": 4000}])
def test_noise_is_told_from_an_oscillation_that_the_working_set_cannot_see(options):
    x = np.linspace(-1, 1, 20_000)
    smooth = aaa(x, np.exp(x) + 1e-6 * np.sin(2345 * x), max_terms=25, **options)
    noisy = aaa(
        x, np.exp(x) + np.random.default_rng(0).standard_normal((len(x), 2)) @ [1e-6, 1e-6j], **options
    )
    assert smooth.status in ("stalled", "max_terms") and noisy.status == "noise_floor"


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("options", [{}, {"refine": False, "chunk_rows": 4000}])
def test_real_noise_leaves_no_spike(seed, options):
    x = np.linspace(-1, 1, 20_000)
    r = aaa(x, np.exp(x) + 1e-6 * np.random.default_rng(seed).standard_normal(len(x)), **options)
    assert r.status == "noise_floor" and r.max_error < 2e-5


def test_refinement_falls_back_to_all_rows(monkeypatch):
    monkeypatch.setattr(refine, "_MAX_ROUNDS", 1)
    x = np.linspace(0, 1, 10_000)
    r = aaa(x, np.sqrt(x), refine=True)
    np.testing.assert_array_equal(r.weights, aaa(x, np.sqrt(x), refine=False).weights)


@pytest.mark.parametrize("options", [{"refine": True}, {"refine": False, "chunk_rows": 999}])
def test_skipped_samples_scale_and_the_cap(options):
    x = np.linspace(0, 1e-150, 5000)
    f = 1e200 * np.sqrt(x * 1e150)
    f[5::7] = np.nan
    r, kept = aaa(x, f, max_terms=6, **options), ~np.isnan(f)
    assert (r.status, r.n_skipped) == ("max_terms", np.count_nonzero(~kept)) and len(r.weights) <= 6
    assert np.abs(r(x[kept]) - f[kept]).max() == pytest.approx(r.max_error)
    assert r.relative_error < 1e-3
    assert not plain_quotient(aaa(x, 0 * x, **options), x[1:]).any()


@pytest.mark.parametrize("count", [1, 2, 3, 10])
def test_few_samples_on_any_route(count):
    x = np.linspace(0, 1, count)
    assert aaa(x, np.exp(x), refine=True, chunk_rows=2).status == "converged"


@pytest.mark.parametrize(
    "options", [{"chunk_rows": 0}, {"chunk_rows": 1.5}, {"refine": "yes"}, {"domain": (0, 1)}]
)
def test_bad_options_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        aaa([0, 1], [0, 1], **options)


@pytest.mark.parametrize("count", [199_999, 200_000])
def test_a_spike_between_many_real_samples_is_fitted_away(count):
    x = np.linspace(-1, 1, count)
    r = aaa(x, np.abs(x))
    assert r.status == "converged" and "spike" not in r.concerns
    assert_no_real_pole(r, -1, 1)
