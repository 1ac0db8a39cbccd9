import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from aaa_core import aaa
from tests.core.checks import assert_error_holds, assert_true_record

X = np.linspace(-1, 1, 101)


@pytest.mark.parametrize(
    "f", [[1, 1, 1, 1, 2], np.eye(40)[17], np.eye(9)[0] * 1e6 + 1, np.arange(30) + 5 * np.eye(30)[11]]
)
def test_a_lone_outlier_is_not_matched_through_a_zero_weight(engine, f):
    x = np.arange(1.0, len(f) + 1)
    r = aaa(x, f, engine=engine)
    assert_true_record(r, x, f)
    assert r.status == "stalled"
    assert np.abs(r(x + 1e-9) - f).max() == pytest.approx(r.max_error, rel=1e-4)


def test_a_true_pole_within_rounding_of_a_sample_is_kept(engine):
    x = np.linspace(0, 1, 11)
    r = aaa(x, 1 / (x - 0.3), engine=engine)
    assert (
        r.status == "converged" and r.poles() == pytest.approx([0.3]) and r.residues() == pytest.approx([1])
    )


@pytest.mark.parametrize(
    ("z", "f", "at_half"),
    [([2], [7], 7), ([0, 1], [1, 3], 2), ([0, 1, 2], [1, 1 / 2, 1 / 3], 2 / 3), ([-1, 0, 1], [1, 0, 1], 0.25)]
    + [([0, 1, 2, 3], [0, 1, 4, 9], 0.25), ([0, 1j], [0, 1], -0.5j)],
)
def test_very_few_samples_are_interpolated(engine, z, f, at_half):
    r = aaa(z, f, engine=engine)
    assert r.status == "converged" and r(0.5) == pytest.approx(at_half)


@pytest.mark.parametrize("value", [0.0, 3.0, 0.1 - 2j])
def test_constant_data(engine, value):
    r = aaa(X, np.full(len(X), value), engine=engine)
    assert (r.status, r.degree, r.max_error, r.relative_error) == ("converged", 0, 0, 0)
    assert r(0.123) == r(np.inf) == value and r.derivative(0.3) == 0
    assert len(r.poles()) == len(r.residues()) == len(r.roots()) == 0


def test_a_grid_listed_twice(engine):
    twice = aaa(np.tile(X, 2), np.tile(np.exp(X), 2), engine=engine)
    np.testing.assert_array_equal(twice.weights, aaa(X, np.exp(X), engine=engine).weights)
    with pytest.raises(ValueError, match=r"conflicting values .* z = 0\.25: 2\.0 and 5\.0"):
        aaa([0, 0.25, 1, 0.25], [1, 2, 3, 5], engine=engine)


def test_unsorted_strided_and_read_only_input(engine):
    x = np.random.default_rng(0).permutation(X)[::2]
    f = np.exp(1j * x)
    f.flags.writeable = False
    r = aaa(x, f, rtol=1e-9, engine=engine)
    assert_true_record(r, x, f, 1e-9)
    assert abs(r(0.123) - np.exp(0.123j)) < 1e-8


def test_unusable_samples_are_skipped_and_counted(engine):
    x, f = X.copy(), np.ma.array(np.exp(X))
    f[3], f[7], f[9], x[50] = np.nan, np.inf, -np.inf, np.nan
    assert aaa(x, f.data, engine=engine).n_skipped == 4
    f[20] = 1e9
    f[20] = np.ma.masked
    r = aaa(x, f, engine=engine)
    assert (r.status, r.n_skipped) == ("converged", 5) and np.abs(r(X) - np.exp(X)).max() < 1e-12


def test_weight_zero_ignores_a_sample(engine):
    f, u = np.exp(X), np.ones(len(X))
    f[30], u[30] = 99, 0
    r = aaa(X, f, sample_weights=u, engine=engine)
    assert (r.status, r.n_skipped) == ("converged", 0) and r(X[30]) == pytest.approx(np.exp(X[30]))


def test_integers(engine):
    n = np.arange(-100, 100, dtype=np.int8)
    r = aaa(n, n.astype(np.int32) ** 2, engine=engine)
    assert (r.status, r.degree, r.weights.dtype) == ("converged", 2, np.float64)


@pytest.mark.parametrize("dtype", [np.float32, np.complex64])
def test_single_precision_gets_a_tolerance_it_can_meet(engine, dtype):
    r = aaa(X.astype(np.float32), np.exp(X).astype(dtype), engine=engine)
    assert r.status == "converged" and r.degree <= 5 and r.relative_error < 1e-6


def test_real_values_on_complex_points(engine):
    z = np.exp(2j * np.pi * np.arange(64) / 64)
    r = aaa(z, z.real, engine=engine)
    assert r.status == "converged" and r(2) == pytest.approx(1.25)
    assert r.support_points.dtype == r.support_values.dtype == r.weights.dtype == np.complex128


def test_clean_up_keeps_the_poles_clustered_at_a_singularity(engine):
    x, between = np.logspace(-15, 0, 300), np.logspace(-15, 0, 7001)
    r = aaa(x, np.sqrt(x), engine=engine)
    assert r.status == "converged" and np.abs(r(between) - np.sqrt(between)).max() < 1e-11


def test_the_best_iterate_is_returned_at_the_cap(engine):
    x = np.linspace(-1, 1, 500)
    r = aaa(x, np.abs(x), max_terms=6, engine=engine)
    assert r.status == "max_terms" and len(r.errors) == 6
    assert r.max_error == pytest.approx(r.errors.min()) and r.max_error < r.errors[-1]


@pytest.mark.parametrize(
    ("z", "f", "options", "message"),
    [
        ([], [], {}, "no samples"),
        ([1, 2], [1], {}, "one sample a point"),
        ([[1, 2]], [[1, 2]], {}, "one-dimensional"),
        ([1, 2], ["a", "b"], {}, "f must be an array of numbers"),
        ([1, 2], np.exp, {}, "is a function"),
        ([1, 2], [[1], [1, 2]], {}, "rectangular"),
        ([1, 2], [np.nan, np.inf], {}, "no usable sample"),
        (X, X, {"sample_weights": 0 * X}, "weight zero"),
        (X, X, {"sample_weights": X}, "entry 0 is -1"),
        (X, X, {"sample_weights": [1]}, "shape"),
        (X, X, {"rtol": -1}, "rtol"),
        (X, X, {"rtol": np.nan}, "rtol"),
        (X, X, {"max_terms": 0}, "max_terms"),
        (X, X, {"max_terms": 2.5}, "max_terms"),
        (X, X, {"engine": "gpu"}, "engine"),
    ],
)
def test_unusable_input_names_the_cause(z, f, options, message):
    with pytest.raises(ValueError, match=message):
        aaa(z, f, **options)


@settings(max_examples=150)
@given(
    st.lists(st.sampled_from([0, 0, 1, 1, -1, 2, 0.5, 1e-20, 1e30]), min_size=1, max_size=14),
    st.sampled_from([1, 1j, 1e-150]),
    st.sampled_from([0, 1e-13, 1e-6]),
    st.sampled_from(["numpy", "numba"]),
)
def test_the_record_is_true_on_degenerate_data(f, step, rtol, engine):
    z = step * np.arange(len(f))
    r = aaa(z, f, rtol=rtol, engine=engine)
    size = np.abs(f).max()
    assert r.weights.all()
    assert_error_holds(r, z, f)
    assert (r.status == "converged") == (r.max_error <= rtol * size)


def test_points_spread_over_too_many_decades_end_with_a_true_status(engine):
    x = np.logspace(-300, 300, 200)
    f = np.tanh(np.log(x) / 200)
    r = aaa(x, f, engine=engine)
    assert r.status != "converged" and r.max_error == pytest.approx(np.abs(r(x) - f).max())
