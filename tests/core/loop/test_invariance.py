"""Proposition 3.1 of the paper, and independence of scale."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from aaa_core import aaa
from aaa_core.loop.cleanup import doublets

seeds = st.integers(0, 2**32)
factors = st.complex_numbers(min_magnitude=0.1, max_magnitude=10)
shifts = st.complex_numbers(max_magnitude=5)
engines = st.sampled_from(["numpy", "numba"])


def problem(seed):
    rng = np.random.default_rng(seed)
    z = rng.uniform(-1, 1, 120) + 1j * rng.uniform(-1, 1, 120)
    return z, np.exp(rng.uniform(1, 3) * z) / (z - 1.5 * np.exp(1j * rng.uniform(0, 6))) + np.log(2.5 - z)


@given(seeds, factors, shifts, engines)
def test_affine_in_f(seed, a, b, engine):
    z, f = problem(seed)
    r, s = (aaa(z, values, max_terms=6, engine=engine) for values in (f, a * f + b))
    np.testing.assert_array_equal(s.support_points, r.support_points)
    np.testing.assert_allclose(s(z / 2), a * r(z / 2) + b, atol=1e-8)


@given(seeds, factors, shifts, engines)
def test_affine_in_z(seed, a, b, engine):
    z, f = problem(seed)
    r, s = (aaa(points, f, max_terms=6, engine=engine) for points in (z, (z - b) / a))
    np.testing.assert_array_equal(s.support_values, r.support_values)
    np.testing.assert_allclose(s((z / 2 - b) / a), r(z / 2), atol=1e-8)


@given(seeds, engines)
def test_linearised_residual_never_rises(seed, engine):
    z, f = problem(seed)
    norms = []
    for m in range(1, 10):
        r = aaa(z, f, max_terms=m, rtol=0, cleanup=False, engine=engine)
        rest = ~np.isin(z, r.support_points)
        loewner = (f[rest, None] - r.support_values) / (z[rest, None] - r.support_points)
        norms.append(np.linalg.norm(loewner @ r.weights))
    assert (np.diff(norms) <= 0).all() and norms[-1] < 1e-3 * norms[0]


@pytest.mark.parametrize("scale", [2.0**311, 2.0**-311, 2.0**1000, 2.0**-900])
@pytest.mark.parametrize("rtol", [0, 1e-13, 1e-9])
def test_scaling_f_by_a_power_of_two_changes_no_bit(engine, scale, rtol):
    z, f = problem(1)
    r, s = (aaa(z, values, rtol=rtol, engine=engine) for values in (f, scale * f))
    np.testing.assert_array_equal(s.weights, r.weights)
    np.testing.assert_array_equal(s.poles(), r.poles())
    np.testing.assert_array_equal(s(z / 2), scale * r(z / 2))
    np.testing.assert_allclose(s.residues(), scale * r.residues(), rtol=1e-12)
    assert s.status == r.status and s.relative_error == pytest.approx(r.relative_error, abs=1e-15)


@pytest.mark.parametrize("scale", [1e100, 1e-100, 1e250, 1e-250])
def test_scaling_z_changes_only_the_scale(engine, scale):
    z, f = problem(2)
    r, s = aaa(z, f, engine=engine), aaa(scale * z, f, engine=engine)
    assert (s.status, s.degree) == (r.status, r.degree)
    np.testing.assert_allclose(s(scale * z / 2), r(z / 2), atol=1e-11)
    np.testing.assert_allclose(s.derivative(scale * z / 2) * scale, r.derivative(z / 2), atol=1e-9)
    np.testing.assert_allclose(s.poles()[0] / scale, r.poles()[0], rtol=1e-9)
    np.testing.assert_allclose(s.residues()[0] / scale, r.residues()[0], rtol=1e-8)


@pytest.mark.parametrize(("z_scale", "f_scale"), [(1, 1), (1e100, 2.0**-311), (1e-100, 2.0**311), (3, 0.7)])
def test_clean_up_works_on_any_scale(engine, z_scale, f_scale):
    z = np.exp(2j * np.pi * np.arange(400) / 400)
    f = np.log(2 + z**4) / (1 - 16 * z**4)
    r = aaa(z_scale * z, f_scale * f, rtol=0, engine=engine)
    assert len(doublets(r)) <= 1 and r.degree < 50 and r.relative_error < 1e-13
