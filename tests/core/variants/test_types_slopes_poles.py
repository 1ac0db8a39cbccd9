"""Type (μ, ν), derivative samples, chordal data and fits that do not interpolate."""

import numpy as np
import pytest
from scipy import special

from aaa_core import aaa
from benchmarks.workloads import modal
from tests.core.checks import assert_true_record, distance

X = np.linspace(-1, 1, 300)
ZEROS, POLES = np.array([0.3 + 0.5j, 0.3 - 0.5j]), np.array([2, 0.7j, -0.7j, -1.5 + 0.2j, -1.5 - 0.2j])


def rational(z):
    z = np.asarray(z)[..., None]
    values = (z - ZEROS).prod(axis=-1) / (z - POLES).prod(axis=-1)
    return values if np.iscomplexobj(z) else values.real


def slope_of_rational(z):
    slopes = rational(z) * ((1 / (z[:, None] - ZEROS)).sum(axis=1) - (1 / (z[:, None] - POLES)).sum(axis=1))
    return slopes if np.iscomplexobj(z) else slopes.real


@pytest.mark.parametrize("interpolate", [True, False])
@pytest.mark.parametrize("degree", [(5, 2), (2, 5), (7, 0), (0, 6), (3, 3), (1, 0), (0, 0)])
@pytest.mark.parametrize(("shift", "z"), [(0, X), (100, X), (0, np.exp(2j * np.pi * np.arange(99) / 99))])
def test_degrees_and_growth(shift, z, degree, interpolate):
    mu, nu = degree
    r = aaa(z + shift, np.exp(z), degree=degree, interpolate=interpolate)
    assert_true_record(r, z + shift, np.exp(z))
    assert (len(r.roots()), len(r.poles()), r.degree) == (mu, nu, max(degree))
    assert r.status == "max_terms" and "degree" in r.reason
    assert r(1e9) / r(1e8) == pytest.approx(10.0 ** (mu - nu), rel=1e-4)
    assert (r(np.inf) == 0, np.isinf(r(np.inf))) == (mu < nu, mu > nu)
    padé = special.factorial([mu, nu]).prod() / special.factorial([mu + nu, mu + nu + 1]).prod()
    assert r.max_error < 8 * padé


@pytest.mark.parametrize("degree", [(2, 5), (4, 7)])
def test_exact_type_is_recovered(degree):
    r = aaa(X, rational(X), degree=degree)
    assert r.status == "converged" and r.degree == 5
    assert distance(r.poles(), POLES).max() < 1e-9 and distance(r.roots(), ZEROS).max() < 1e-12
    far = np.array([5, 1e3, 1e8])
    np.testing.assert_allclose(r(far), rational(far), rtol=1e-9)


def test_components_share_a_type():
    f = np.column_stack([rational(X), rational(X) / np.abs(X - ZEROS[0]) ** 2])
    r = aaa(X, f, degree=(2, 5))
    assert r.status == "converged" and not r(np.inf).any() and distance(r.poles(), POLES).max() < 1e-8


def test_the_type_holds_on_data_that_it_cannot_fit():
    f = np.zeros(len(X))
    f[40] = np.inf
    assert not len(aaa(X, f, degree=(6, 0), chordal=True).poles())
    assert not len(aaa(X, X**3, degree=(0, 5), symmetry="odd", interpolate=False).roots())


def test_a_polynomial_of_high_degree():
    x = np.cos(np.linspace(0, np.pi, 500))
    r = aaa(x, 1 / (1 + 4 * x**2), degree=(80, 0))
    assert r.status == "converged" and not len(r.poles())


@pytest.mark.parametrize("z", [np.linspace(-1, 1, 6), np.exp(1j * np.arange(7.0))])
def test_slopes_make_up_for_too_few_points(z):
    r = aaa(z, rational(z), derivatives=slope_of_rational(z))
    assert r.status == "converged" and np.abs(r(X) - rational(X)).max() < 1e-11
    assert np.abs(aaa(z, rational(z))(X) - rational(X)).max() > 1e-4


@pytest.mark.parametrize(("a", "b"), [(1e-9, 1e30), (3e7, 1e-200), (1j, 1)])
def test_the_weight_of_slopes_does_not_depend_on_units(a, b):
    x = np.linspace(0, 1, 12) ** 1.5
    f, slopes = np.log(x + 0.05), 1 / (x + 0.05)
    r = aaa(x, f, derivatives=slopes, max_terms=4)
    scaled = aaa(a * x, b * f, derivatives=b * slopes / a, max_terms=4)
    np.testing.assert_allclose(scaled(a * x) / b, r(x), atol=1e-10)
    assert scaled.relative_error == pytest.approx(r.relative_error, rel=1e-6)


def test_the_error_counts_each_slope_times_its_step():
    x = np.linspace(0, 1, 41)
    slopes = np.exp(x)
    slopes[17] += 0.01
    slopes[::5] = np.nan
    r = aaa(x, np.exp(x), derivatives=slopes, max_terms=5)
    slope_error = np.nanmax(np.abs(r.derivative(x) - slopes)) / 40
    assert r.status != "converged"
    assert r.max_error == pytest.approx(max(slope_error, np.abs(r(x) - np.exp(x)).max()))


def test_hermite_interpolation_needs_more_nodes_than_samples():
    x = np.linspace(-1, 1, 4)
    r = aaa(x, x**7 - x**2, derivatives=7 * x**6 - 2 * x, degree=(7, 0))
    np.testing.assert_allclose(r(X), X**7 - X**2, atol=1e-12)


@pytest.mark.parametrize("count", [21, 101, 1001])
def test_infinite_samples_are_poles(count):
    x = np.linspace(-1, 1, count)
    f = special.gamma(x)
    f[[0, count // 2]] = np.inf
    r = aaa(x, f, chordal=True)
    assert r.status == "converged" and r.n_skipped == 0 and np.abs(r.support_values).max() < 1e4
    assert distance(r.poles(), [0, -1]).max() < 1e-13
    np.testing.assert_allclose(r.residues()[:2], [1, -1], atol=1e-9)


def test_an_infinite_sample_that_nothing_else_explains_counts():
    f = np.exp(X)
    f[100] = np.inf
    assert aaa(X, f).n_skipped == 1
    r = aaa(X, f, chordal=True)
    assert r.status != "converged" or abs(r(X[100])) > 1e12


@pytest.mark.parametrize("terms", [1, 2, 3, 5, 100])
@pytest.mark.parametrize(
    ("z", "function"),
    [
        (np.linspace(-1, 1, 101), special.rgamma),
        (np.linspace(-1.4, 1.4, 100), np.tan),
        (np.exp(np.linspace(-0.5, 0.5 + 9j, 200)), lambda z: 1e40 * np.sin(3 * z) / (z - 0.9)),
    ],
)
def test_the_fit_of_the_reciprocal_is_the_reciprocal_of_the_fit(z, function, terms):
    f = function(z)
    with np.errstate(divide="ignore"):
        r, s = (aaa(z, values, chordal=True, max_terms=terms) for values in (f, 1 / f))
    assert r.degree == s.degree and r.relative_error == pytest.approx(s.relative_error, rel=1e-6, abs=1e-13)
    np.testing.assert_allclose(r(z + 0.01j) * s(z + 0.01j), 1, rtol=1e-9)


def test_chordal_error_is_that_of_f_below_the_median_and_of_its_reciprocal_above():
    x = np.linspace(0.01, 3, 201)
    f = np.tan(x)
    r, median = aaa(x, f, chordal=True, max_terms=4), np.median(np.abs(f))
    errors = np.where(np.abs(f) > median, median**2 * np.abs(1 / f - 1 / r(x)), np.abs(f - r(x)))
    assert r.max_error == pytest.approx(errors.max(), rel=1e-2)
    assert r.relative_error == pytest.approx(r.max_error / median)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("terms", [3, 6, 9])
def test_least_squares_beats_the_interpolant_of_its_degree(seed, terms):
    f = np.tanh(5 * X) + np.sin(3 * X + seed) + 1e-3 * np.random.default_rng(seed).standard_normal(len(X))
    r = aaa(X, f, interpolate=False, max_terms=terms)
    assert_true_record(r, X, f)
    assert r.rms_error < 0.9 * aaa(X, f, max_terms=r.degree + 1).rms_error


def test_least_squares_averages_the_noise_away():
    s, values, truth, sigma, _ = modal(1, 400, modes=3, noise=1e-3)
    r = aaa(s, values[0], interpolate=False, symmetry="conjugate")
    assert r.status == "noise_floor" and r.degree == 6
    assert np.sqrt(np.mean(np.abs(r(s) - truth[0]) ** 2)) < 0.25 * sigma[0]


def test_a_least_squares_polynomial_is_numpys():
    u, f = 2 + X, np.abs(X - 0.2)
    r = aaa(X, f, degree=(6, 0), interpolate=False, sample_weights=u)
    np.testing.assert_allclose(r(X), np.polynomial.Chebyshev.fit(X, f, 6, w=u)(X), atol=1e-9)
