"""A reported error holds in exact arithmetic, and a status describes the model that is returned."""

from fractions import Fraction

import numpy as np
import pytest

from aaa_core import Barycentric, Interval, aaa, aaa_continuum
from aaa_core.backend import recheck
from aaa_core.rational.cancellation import evaluate_exactly
from tests.core.checks import assert_error_holds, exact_errors, plain_quotient
from tests.core.random_calls import check


def test_no_random_call_has_a_false_record():
    results = [check(seed) for seed in range(500)]
    assert [fault for *_, faults in results for fault in faults] == []
    assert {status for status, *_ in results} == {"converged", "stalled", "noise_floor", "max_terms"}


@pytest.mark.parametrize(
    ("count", "func"), [(17, lambda x: np.sign(x + 0.37)), (16, lambda x: np.abs(x - 0.3))]
)
def test_a_match_by_rounding_is_no_convergence(engine, count, func):
    x = np.linspace(-1, 1, count)
    r = aaa(x, func(x), engine=engine)
    assert_error_holds(r, x, func(x))
    assert r.status == "stalled" and recheck(r, x, func(x)).max_error == r.max_error


def test_the_error_of_a_steep_filter_is_what_the_plain_formula_gets():
    s = 1j * np.geomspace(0.01, 1000, 500)
    h = 1 / (s[:, None] - np.exp(1j * np.pi * (2 * np.arange(1, 17) + 15) / 32)).prod(axis=1)
    r = aaa(s, h, degree=(0, 16), rtol=1e-10)
    read = np.abs(plain_quotient(r, s) - h).max()
    assert r.status != "converged" and read / 2 < r.max_error < 5 * read
    assert exact_errors(r, s, h).max() <= r.max_error
    # The service rechecks a large response in pieces, of which the last holds only tiny values.
    assert max(
        recheck(r, s[k : k + 50], h[k : k + 50]).max_error for k in range(0, 500, 50)
    ) == pytest.approx(r.max_error, rel=1e-6)


@pytest.mark.parametrize(
    "options", [{"chordal": True}, {"derivatives": np.zeros(17)}], ids=["chordal", "slopes"]
)
def test_variants_count_cancellation_too(options):
    x = np.linspace(-1, 1, 17)
    f = np.sign(x + 0.37)
    r = aaa(x, f)
    assert recheck(r, x, f, **options).max_error >= 0.9 * exact_errors(r, x, f).max() > 1e-9


def test_a_well_conditioned_fit_reports_just_what_it_shows(engine):
    z = np.exp(2j * np.pi * np.arange(300) / 300)
    r = aaa(z, np.tan(4 * z), engine=engine)
    assert r.max_error == np.abs(r(z) - np.tan(4 * z)).max()


@pytest.mark.parametrize("turn", [1, 1j, 0.6 + 0.8j])
def test_twice_the_precision_where_the_sums_cancel(turn):
    z, w = turn * np.array([0.1, 0.2, 0.3, 0.4]), np.array([1, -3, 3, -1]) * (turn / 7)
    f, x = turn * np.array([[1.0], [0.3], [-2], [0.7]]), turn * np.array([1e3, 3e3])
    model = Barycentric(z, f, w)
    values, rounding = evaluate_exactly(z, f, w, x)
    assert (exact_errors(model, x, values) < 1e-15 * np.abs(values)).all()
    assert (exact_errors(model, x, plain_quotient(model, x)) < 4 * rounding).all() and (
        rounding > 1e-6 * np.abs(values)
    ).all()


def test_the_reference_agrees_with_fractions():
    model, x = Barycentric([0, 1, 2], [0.1, 0.7, -3], [1, -2, 1 + 1e-15]), 1e7
    terms = [
        Fraction(w) / (Fraction(x) - Fraction(z))
        for z, w in zip(model.support_points, model.weights, strict=True)
    ]
    value = sum(t * Fraction(f) for t, f in zip(terms, model.support_values, strict=True)) / sum(terms)
    assert exact_errors(model, np.array([x]), np.zeros(1)) == pytest.approx(abs(float(value)), rel=1e-15)


@pytest.mark.parametrize(("tip", "power"), [(-0.456, 0.1), (0.7, 0.15)])
def test_a_sharp_cusp_has_a_finite_true_error(tip, power):
    def cusp(x):
        return np.abs(x - tip) ** power

    r = aaa_continuum(cusp, Interval(-1, 1), rtol=1e-6, max_terms=40)
    offsets = np.geomspace(1e-17, 0.29, 2000)
    x = np.concatenate([[tip], tip + offsets, tip - offsets, np.linspace(-1, 1, 2001)])
    assert r.max_error == pytest.approx(np.abs(r(x) - cusp(x)).max(), rel=0.05) and r.max_error < 0.3
    assert "bound" not in r.reason and "continuous" not in r.reason


@pytest.mark.parametrize("centre", [55, 100, 210])
def test_a_bump_that_the_first_samples_miss(centre):
    def func(x):
        return np.exp(-((x - centre) ** 2)) + 1 / (1 + x)

    r = aaa_continuum(func, Interval(0, np.inf), rtol=1e-6)
    x = np.linspace(0, 400, 20_000)
    assert r.status == "converged" and np.abs(r(x) - func(x)).max() < 1.1e-6
