import numpy as np
import pytest

from aaa_core import Interval, aaa
from tests.core.checks import assert_true_record, distance

AWAY = np.random.default_rng(0).uniform(-1, 1, (200, 2)) @ [1, 0.05j]
CIRCLE = np.exp(2j * np.pi * np.arange(256) / 256)
GRIDS = {
    "both": np.linspace(-1, 1, 200),
    "both and 0": np.linspace(-1, 1, 201),
    "half": np.linspace(0.003, 1, 150),
    "half and 0": np.linspace(0, -1, 150),
    "lopsided": np.linspace(-0.5, 1, 301),
    "nearly mirrored": np.linspace(-1, 1 + 1e-7, 200),
    "chebyshev": np.cos(np.pi * np.arange(151) / 150),
}


def assert_exactly_symmetric(r, point, value):
    z, f, w = r.support_points, r.support_values, r.weights
    partner = [z.tolist().index(p) for p in point(z)]
    np.testing.assert_array_equal(f[partner], value(f))
    np.testing.assert_array_equal(np.abs(w[partner]), np.abs(w))
    np.testing.assert_allclose(r(point(AWAY)), value(r(AWAY)), rtol=0, atol=1e-12 * np.abs(r(AWAY)).max())


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("symmetry", "function"),
    [("even", lambda x: np.cos(5 * x) / (1 + 9 * x**2)), ("odd", lambda x: np.tanh(8 * x) + x**3)],
)
def test_even_and_odd_from_any_part_of_the_data(grid, symmetry, function):
    x = GRIDS[grid]
    r = aaa(x, function(x), symmetry=symmetry)
    assert_true_record(r, x, function(x))
    assert r.status == "converged" and r.weights.dtype == float
    assert_exactly_symmetric(r, np.negative, np.positive if symmetry == "even" else np.negative)
    between = np.linspace(-1, 1, 777)
    assert np.abs(r(between) - function(between)).max() < 1e-10


@pytest.mark.parametrize("z", [CIRCLE, CIRCLE[:129], CIRCLE[1:128], CIRCLE[130:], CIRCLE * np.exp(0.004j)])
def test_poles_of_a_logarithm_are_exactly_real_or_paired(z):
    r = aaa(z, np.log(1.1 - z), symmetry="conjugate")
    assert_true_record(r, z, np.log(1.1 - z))
    assert r.status == "converged" and r.degree <= 17
    assert_exactly_symmetric(r, np.conj, np.conj)
    np.testing.assert_array_equal(np.sort(r.poles()), np.sort(r.poles().conj()))
    assert np.abs(r(CIRCLE) - np.log(1.1 - CIRCLE)).max() < 1e-8


@pytest.mark.parametrize("real_poles", [[], [-7.0]])
@pytest.mark.parametrize("dc", [[], [0]])
def test_a_real_system_keeps_its_order_whatever_the_parity(real_poles, dc):
    poles = np.array([-0.1 + 2j, -0.1 - 2j, -0.5 + 30j, -0.5 - 30j, *real_poles])
    s = 1j * np.concatenate([dc, np.logspace(-1, 2, 200)])
    h = np.stack([(k / (s[:, None] - poles)).sum(axis=1) + 1 for k in (1, -3)], axis=1)
    for values in (h, h[:, 0]):
        r = aaa(s, values, symmetry="conjugate", rtol=1e-11)
        assert r.status == "converged" and r.degree == len(poles)
        assert distance(r.poles(), poles).max() < 1e-8


@pytest.mark.parametrize(
    "x", [np.linspace(-1, 1, 4000), np.linspace(-1, 1, 4001), np.linspace(0, 1, 1000) ** 4], ids=len
)
def test_even_abs_has_no_pole_in_the_interval(x):
    r = aaa(x, np.abs(x), symmetry="even", rtol=1e-10)
    assert r.status == "converged" and np.abs(r(x) - np.abs(x)).max() <= 1e-10
    assert Interval(-1, 1).admits(r)


@pytest.mark.parametrize(
    ("symmetry", "function", "poles"),
    [
        ("even", lambda x: 1 / (1 + 25 * x**2), [0.2j, -0.2j]),
        ("odd", lambda x: x / (1 + x**2), [1j, -1j]),
        ("odd", lambda x: 1 / (x * (4 - x**2)), [0, 2, -2]),
        ("odd", lambda x: 3 * x, []),
        ("even", lambda x: x**-2, [0, 0]),
    ],
)
def test_rational_functions_get_their_own_poles_and_no_more(symmetry, function, poles):
    x = np.linspace(0.1, 1, 60)
    r = aaa(x, function(x), symmetry=symmetry)
    assert r.status == "converged"
    np.testing.assert_allclose(np.sort(r.poles().round(6)), np.sort(np.array(poles, complex)), atol=1e-6)


def test_an_odd_function_has_a_pole_at_zero_only_if_the_data_does():
    x = np.linspace(0.05, 1, 100)
    assert np.count_nonzero(np.abs(aaa(x, 1 / np.tan(x), symmetry="odd").poles()) < 1e-3) == 1
    for steepness in (3, 20, 60):
        assert np.abs(aaa(x, np.tanh(steepness * x), symmetry="odd").poles()).min() > 1e-3


@pytest.mark.parametrize(
    ("symmetry", "z", "f", "least"),
    [
        ("even", GRIDS["both"], np.exp(GRIDS["both"]), np.sinh(1)),
        ("odd", GRIDS["both"], np.exp(GRIDS["both"]), np.cosh(1)),
        ("odd", GRIDS["half and 0"], np.sin(GRIDS["half and 0"]) + (GRIDS["half and 0"] == 0), 1),
        ("conjugate", CIRCLE, np.exp(CIRCLE) + 1e-6j, 1e-6),
        ("conjugate", GRIDS["both"], np.exp(1j * GRIDS["both"]), np.sin(1)),
    ],
)
def test_data_against_the_symmetry_shows_in_the_error(symmetry, z, f, least):
    r = aaa(z, f, symmetry=symmetry)
    assert_true_record(r, z, f)
    assert r.status == "stalled" and f"{symmetry} symmetry" in r.reason
    assert r.max_error == pytest.approx(least, rel=1e-6)


def test_noise_on_both_halves_is_a_noise_floor():
    x = GRIDS["both and 0"]
    f = np.cos(3 * x) + 1e-5 * np.random.default_rng(0).standard_normal(len(x))
    r = aaa(x, f, symmetry="even")
    assert_true_record(r, x, f)
    assert r.status == "noise_floor" and r.max_error < 2e-4
