"""`aaa_continuum`, judged on grids that it never saw."""

import math

import numpy as np
import pytest

from aaa_core import Circle, Disk, ImaginaryAxis, Interval, aaa_continuum
from aaa_core.domains.sets import geometry_of
from tests.core.large.test_large_sets import assert_no_real_pole

UNIT = Interval(-1, 1)


def true_error(r, func, domain, singularity):
    offsets = np.geomspace(1e-18, 1e9, 3001)
    t = singularity + np.concatenate([[0], offsets, -offsets, np.linspace(-4, 4, 4001)])
    z = geometry_of(domain).point(t[(geometry_of(domain).ends[0] <= t) & (t <= geometry_of(domain).ends[1])])
    with np.errstate(over="ignore"):
        return np.abs(r(z) - func(z)).max()


@pytest.mark.parametrize(
    ("func", "domain", "singularity", "bound"),
    [
        (np.abs, UNIT, 0, 1e-12),
        (lambda x: np.abs(x - 0.3), UNIT, 0.3, 1e-10),
        (lambda x: 1 / (1 + np.exp(1000 * x)), UNIT, 0, 1e-10),
        (lambda x: 1 / (1 + np.exp(1000 * (x + 0.77))), UNIT, -0.77, 1e-10),
        (lambda x: np.sqrt(1 + x), UNIT, -1, 1e-7),
        (np.sqrt, Interval(0, 4), 0, 1e-12),
        (lambda x: np.exp(x) + np.exp(-(((x - 0.4) / 3e-4) ** 2)), UNIT, 0.4, 1e-12),
        (lambda x: np.exp(9j * x), UNIT, 0, 1e-12),
        (np.exp, Interval(-np.inf, 0), 0, 1e-12),
        (lambda x: x**-1.5, Interval(5, np.inf), 5, 1e-13),
        (lambda x: np.exp(-x * x), Interval(-np.inf, np.inf), 0, 1e-12),
        (lambda z: np.tan(4 * z), Circle(), 0, 1e-12),
        (lambda z: np.log(3.1 + 1j - z), Disk(1j, 3), 0, 1e-12),
        (lambda s: 1 / (s * s + 0.01 * s + 1), ImaginaryAxis(), 1, 1e-10),
    ],
)
def test_the_error_is_small_and_the_estimate_true(func, domain, singularity, bound):
    r = aaa_continuum(func, domain)
    error = true_error(r, func, domain, singularity)
    assert error <= bound
    assert error / 10 <= r.max_error <= 10 * error
    assert (r.status == "converged") == (r.relative_error <= 1e-13)
    assert not domain.contains(r.poles()).any()
    if not np.iscomplexobj(r.weights):
        assert_no_real_pole(r, *geometry_of(domain).ends)


@pytest.mark.parametrize("max_terms", [1, 12, 30])
def test_the_estimate_is_true_short_of_convergence(max_terms):
    def cusp(x):
        return np.abs(x - 0.2) ** 0.5

    r = aaa_continuum(cusp, UNIT, max_terms=max_terms)
    assert r.status != "converged" and len(r.weights) <= max_terms
    assert r.max_error == pytest.approx(true_error(r, cusp, UNIT, 0.2), rel=0.1)


@pytest.mark.parametrize(
    ("func", "domain", "words"),
    [
        (np.sqrt, UNIT, "no value around -0."),
        (math.sqrt, UNIT, "ValueError"),
        (lambda x: np.where(np.abs(x - 0.3) < 1e-3, np.nan, x), UNIT, "no value around 0."),
        (np.log, Interval(0, 1), "infinite at 0"),
        (lambda x: 1 / (x - 0.3), UNIT, "0.3"),
        (lambda x: np.exp(x) + 1e-9 / (x - 0.123), UNIT, "0.123"),
        (lambda z: np.tan(2 * z), Disk(), "0.785398"),
        (lambda s: 1 / (s * s + 2), ImaginaryAxis(), "1.41421j"),
        (np.log1p, Interval(0, np.inf), "without bound"),
    ],
)
def test_a_function_without_a_bound_or_a_value_ends_at_once(func, domain, words):
    r = aaa_continuum(func, domain)
    assert (r.status, r.max_error) == ("stalled", np.inf) and words in r.reason
    assert len(r.errors) < 40 and domain.admits(r)


@pytest.mark.parametrize(
    ("func", "domain", "jump", "words"),
    [
        (np.sign, UNIT, 2, "not continuous at 0."),
        (lambda x: np.exp(x) + 1e-8 * (x > 0.3), UNIT, 1e-8, "not continuous at 0.3."),
        (np.sqrt, Circle(), 2, "not continuous at -1."),
        (np.tanh, Interval(-np.inf, np.inf), 2, "no single limit"),
        (lambda z: np.abs(z) ** 2, Disk(), 1, "not analytic"),
    ],
)
def test_a_jump_ends_at_once_with_its_size_as_the_error(func, domain, jump, words):
    r = aaa_continuum(func, domain)
    assert r.status == "stalled" and words in r.reason and len(r.errors) < 40
    assert 0.499 * jump <= r.max_error <= 5 * jump


def test_an_isolated_nan_is_skipped_and_counted():
    r = aaa_continuum(lambda x: x * np.log(x), Interval(0, 1))
    x = np.geomspace(1e-300, 1, 3000)
    assert (r.status, r.n_skipped) == ("converged", 1)
    assert np.abs(r(x) - x * np.log(x)).max() < 1e-13


def test_noise_in_the_function_is_a_floor():
    r = aaa_continuum(lambda x: np.exp(x).astype(np.float32), UNIT)
    assert r.status == "noise_floor" and 1e-8 < r.noise < r.max_error < 2e-6


def test_functions_of_one_point_components_and_constants():
    x = np.linspace(-1, 1, 7)
    np.testing.assert_allclose(aaa_continuum(math.exp, UNIT)(x), np.exp(x), atol=1e-12)
    np.testing.assert_allclose(aaa_continuum(lambda x: x if x > -5 else 0, UNIT)(x), x, atol=1e-14)
    np.testing.assert_array_equal(aaa_continuum(lambda x: 2, UNIT)(x), 2)
    r = aaa_continuum(lambda x: np.array([np.sin(x), np.cos(x)]), UNIT)
    np.testing.assert_allclose(r(x), np.stack([np.sin(x), np.cos(x)], axis=1), atol=1e-12)


def test_unusable_calls_name_their_cause():
    for func, domain, words in [
        ([1, 2], UNIT, "func must be a function"),
        (np.exp, (-1, 1), "domain must be"),
        (lambda x: x * np.nan, UNIT, "no finite value"),
        (lambda x: "one", UNIT, "array of numbers"),
        (lambda x: [0] * (1 + int(x > 0)), UNIT, "one shape"),
    ]:
        with pytest.raises(ValueError, match=words):
            aaa_continuum(func, domain)
    with pytest.raises(KeyError, match="mine"):
        aaa_continuum(lambda x: {}["mine"], UNIT)
