import copy
import math
import pickle

import numpy as np
import pytest

from aaa_core import Barycentric, aaa

from .checks import distance

X = np.linspace(-1, 1, 101)


def from_poles(z, poles, numerator):
    """numerator / Π (x − p), on the support points z."""
    gaps = z[:, None] - z + np.eye(len(z))
    q = np.prod(z[:, None] - poles, axis=1)
    return Barycentric(z, numerator(z) / q, q / gaps.prod(axis=1))


def test_poles_residues_and_roots_of_a_known_function():
    r = from_poles(np.array([-1, 0.1, 1.0]), np.array([2.0, -3.0]), lambda x: x - 0.5)
    np.testing.assert_allclose(r.poles(), [2, -3])
    np.testing.assert_allclose(r.residues(), [0.3, 0.7])
    np.testing.assert_allclose(r.roots(), [0.5])


def test_a_root_at_a_support_point():
    np.testing.assert_allclose(Barycentric([0, 1, 2], [0, -1, 0], [1, -2, 1]).roots(), [0, 2])


def test_poles_over_thirty_decades_each_have_relative_accuracy():
    poles = -np.logspace(-30, 0, 11)
    r = from_poles(np.logspace(-31, 1, 12) * 1e10, poles * 1e10, np.ones_like)
    np.testing.assert_allclose(r.poles(), poles * 1e10, rtol=1e-12)


def test_a_real_function_has_exactly_real_or_paired_poles():
    r = aaa(X, np.abs(X))
    np.testing.assert_array_equal(np.sort(r.poles()), np.sort(r.poles().conj()))
    assert (
        r.residues()[np.argsort(r.poles())].tolist()
        == r.residues()[np.argsort(r.poles().conj())].conj().tolist()
    )


def test_a_double_pole_is_found_twice():
    r = aaa(X, 1 / (X - 2) ** 2)
    assert len(r.poles()) == 2 and distance([2], r.poles()).max() < 1e-6


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("offset", [0, 1e-300, 2e-16, 1e-12, 1e-7, 0.2])
def test_derivatives_at_and_beside_support_points(order, offset):
    r = from_poles(np.array([-1, 0, 1.0]), np.array([2.0, -3.0]), lambda x: x - 0.5)
    x = r.support_points + offset
    exact = math.factorial(order) * -(0.3 / (2 - x) ** (order + 1) + 0.7 / (-3 - x) ** (order + 1))
    np.testing.assert_allclose(r.derivative(x, order), exact, rtol=1e-12)


def test_values_at_and_beside_support_points():
    r = Barycentric([0, 1], [3, 0.5], [1, -2])
    assert r([0, 1, 5e-324, 1e-310j]) == pytest.approx([3, 0.5, 3, 3], abs=1e-300)
    assert np.isinf(r(-1)) and np.isnan(r(np.nan))


def test_infinity():
    z = np.array([-1, 0.25, 1.0])
    level = from_poles(z, np.array([2.0, -3.0]), lambda x: 4 * x**2)
    assert level([np.inf, -np.inf, complex(0, np.inf)]) == pytest.approx([4, 4, 4])
    assert level.derivative(np.inf) == 0
    assert from_poles(z, np.array([2.0, -3.0]), lambda x: x)(np.inf) == 0
    rising = from_poles(z, np.array([2.0]), lambda x: 3 * x**2)
    assert np.isinf(rising(np.inf)) and rising.derivative(np.inf) == pytest.approx(3)
    assert rising.poles() == pytest.approx([2])
    assert from_poles(z, np.array([2.0]), lambda x: 5 * x)(np.inf) == pytest.approx(5)


def test_a_term_of_weight_zero_takes_no_part():
    r = Barycentric([0, 1, 3], [1, 0.5, 99], [1, -2, 0])
    assert r(3) == 0.25 and r.degree == 1 and r.poles() == pytest.approx([-1])


def test_shapes():
    r = aaa(X, np.exp(X))
    assert np.ndim(r(0.5)) == 0 and r(np.zeros((2, 3))).shape == (2, 3) and r([]).shape == (0,)
    assert r(X).dtype == np.float64 and r(1j) == pytest.approx(np.exp(1j))
    many = np.linspace(-1, 1, 20001)
    np.testing.assert_allclose(r(many), np.exp(many), rtol=1e-12)


@pytest.mark.parametrize("rtol", [1e-13, 1e-8])
def test_immutable_and_picklable(engine, rtol):
    x = X.copy()
    original = aaa(x, np.exp(x), rtol=rtol, engine=engine)
    x[:] = 0
    for r in (original, pickle.loads(pickle.dumps(original)), copy.deepcopy(original)):
        assert r(0.3) == original(0.3) == pytest.approx(np.exp(0.3)) and r.status == "converged"
        with pytest.raises(AttributeError):
            r.status = "stalled"
        for array in (r.support_points, r.support_values, r.weights, r.errors):
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 0
    assert repr(original).startswith(f"<Fit: converged, degree {original.degree}, relative error ")


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        (([], [], []), "shapes"),
        (([0, 1], [1], [1, 1]), "shapes"),
        (([0, 0], [1, 2], [1, 1]), "distinct"),
        (([0, 1], [1, np.inf], [1, 1]), "support_values must be finite"),
        (([0, 1], [1, 2], [0, 0]), "all be zero"),
    ],
)
def test_unsound_terms_are_refused(arrays, message):
    with pytest.raises(ValueError, match=message):
        Barycentric(*arrays)
