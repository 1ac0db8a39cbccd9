"""The best errors are those of baryrat's BRASIL on the whole interval."""

import numpy as np
import pytest

from aaa_core import aaa, minimax
from tests.core.checks import assert_true_record

X = np.linspace(-1, 1, 1500)
GRADED = np.concatenate([-np.logspace(0, -7, 900), [0], np.logspace(-7, 0, 900)])
NEGATIVE = -np.concatenate([[0], np.logspace(-4, 6, 2000)])


def alternations(errors, share):
    signs = np.sign(errors[np.abs(errors) >= share * np.abs(errors).max()])
    return 1 + np.count_nonzero(np.diff(signs))


@pytest.mark.parametrize(
    ("x", "function", "degree", "best"),
    [
        (X, np.exp, (3, 3), 1.551e-7),
        (X, np.exp, (4, 2), 2.104e-7),
        (NEGATIVE, np.exp, (10, 10), 1.362e-10),
        (GRADED, np.abs, (10, 10), 2.690e-4),
        (GRADED, np.abs, (20, 20), 4.876e-6),
    ],
)
def test_known_best_errors(x, function, degree, best):
    r = minimax(x, function(x), degree)
    assert_true_record(r, x, function(x))
    assert r.max_error == pytest.approx(best, rel=0.005)
    assert alternations(function(x) - r(x), 0.99) >= sum(degree) + 2
    assert r.status == "max_terms" and "equioscillates" in r.reason


@pytest.mark.parametrize("degree", [(0, 0), (2, 2), (5, 5), (7, 0), (6, 2), (2, 4)])
@pytest.mark.parametrize(
    "function", [lambda x: np.sqrt(1.01 + x), lambda x: np.abs(x - 0.3), lambda x: 2 + np.tanh(9 * x - 1)]
)
def test_other_functions_equioscillate(function, degree):
    x = np.random.default_rng(0).permutation(X[::3])
    r = minimax(x, function(x), degree)
    x = np.sort(x)
    assert alternations(function(x) - r(x), 0.99) >= sum(degree) + 2
    assert len(r.roots()) <= degree[0] and len(r.poles()) <= degree[1]


def test_an_odd_degree_gains_nothing_on_an_even_function_and_adds_no_pole():
    even, odd = (minimax(GRADED, np.abs(GRADED), n) for n in (4, 5))
    assert odd.max_error == pytest.approx(even.max_error, rel=1e-3) and len(odd.poles()) == 4


def test_real_numbers_stored_as_complex_are_levelled_too():
    r = minimax(X + 0j, np.exp(X) + 0j, 3)
    assert r.weights.dtype == complex and "equioscillates" in r.reason


def test_a_spare_pole_does_not_stop_the_complex_iteration():
    z = (1 + 1j) * X[::5]
    assert minimax(z, np.abs(z), 3).max_error <= 1.01 * minimax(z, np.abs(z), 2).max_error


def test_weights_give_the_best_relative_error():
    x = np.logspace(-6, 0, 800)
    r = minimax(x, np.sqrt(x), 6, sample_weights=x**-0.5)
    assert_true_record(r, x, np.sqrt(x), weights=x**-0.5)
    assert alternations(1 - r(x) / np.sqrt(x), 0.99) >= 14


def test_a_true_pole_between_the_samples_is_kept():
    x = np.linspace(0, 3, 200)
    r = minimax(x, np.tan(x), 3)
    assert np.abs(r.poles() - np.pi / 2).min() < 1e-6 and alternations(np.tan(x) - r(x), 0.99) >= 8


def test_the_error_curve_on_a_circle_is_nearly_circular():
    z = np.exp(2j * np.pi * np.arange(200) / 200)
    r = minimax(z, np.exp(z), 3)
    errors = np.exp(z) - r(z)
    assert np.abs(errors).min() > 0.97 * r.max_error and "within 1%" in r.reason
    assert round(np.angle(np.roll(errors, -1) / errors).sum() / (2 * np.pi)) == 7


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("degree", [0, 1, 4, 5, 9, 20, (6, 1), (0, 3)])
@pytest.mark.parametrize("kind", ["complex", "real", "components"])
def test_eleven_samples_and_never_worse_than_the_start(kind, degree):
    z, f, g = np.random.default_rng(1).standard_normal((3, 11, 2)) @ [1, 1j]
    z, f = {"complex": (z, f), "real": (z.real, f.real), "components": (z, np.column_stack([f, g]))}[kind]
    r = minimax(z, f, degree)
    assert r.max_error == pytest.approx(np.abs(f - r(z)).max())
    assert r.max_error <= aaa(z, f, degree=degree).max_error + 1e-13


@pytest.mark.parametrize("f", [[0.0], [3.0], [1.0, 1.0, 1.0], [0.0, 0.0, 0.0, 0.0], [1.0, np.nan, 2.0]])
def test_trivial_data(f):
    assert minimax(np.arange(len(f)), f, 2).status == "converged"


def test_near_rounding_the_exchange_still_levels_and_lawsons_bound_proves_nothing():
    x = -np.logspace(-8, 8, 3000)
    r = minimax(x, np.exp(x), 13)
    assert r.max_error == pytest.approx(2 * 9.28903**-13.5, rel=0.03)  # Halphen's constant
    turned = minimax(1j * x[::3], np.exp(x[::3]), 13)
    assert "within 1%" not in turned.reason or turned.max_error <= 1.02 * r.max_error


def test_rtol_decides_the_status_only():
    loose, tight = (minimax(X, np.exp(X), 2, rtol=rtol) for rtol in (1e-2, 1e-9))
    assert (loose.status, tight.status) == ("converged", "max_terms") and loose.max_error == tight.max_error
