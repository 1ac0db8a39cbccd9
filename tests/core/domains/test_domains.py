"""The sets, and `aaa(..., domain=)`."""

import pickle

import numpy as np
import pytest

from aaa_core import Barycentric, Circle, Disk, ImaginaryAxis, Interval, aaa
from aaa_core.data.rows import RowsInMemory
from aaa_core.data.samples import prepare
from aaa_core.loop.refit import least_squares, with_poles, without_poles
from tests.core.checks import assert_error_holds, assert_true_record, distance, plain_quotient
from tests.core.large.test_large_sets import assert_no_real_pole


def with_pole_at(pole):
    z = np.array([5.0, 7.0])
    return Barycentric(z, 1 / (z - pole), (z - pole) * [1, -1])


@pytest.mark.parametrize(
    ("domain", "inside", "outside"),
    [
        (Interval(-1, 2), [-1, 2, 0.3, 0.3 + 1e-15j, np.nextafter(2, 3)], [2.000001, 0.3 + 1e-9j]),
        (Interval(0, np.inf), [0, 1e9], [-1e-6, 1e3 + 1j]),
        (Circle(1j, 2), [3j, 2 + 1j, 1j + 2 * np.exp(0.7j) * (1 + 1e-15)], [1j, 3.000001j]),
        (Disk(1j, 2), [1j, 3j, 0.5], [3.000001j]),
        (ImaginaryAxis(), [0, 1e4j, 1e-15 + 1j], [1e-9 + 1j, -1]),
    ],
)
def test_a_pole_a_rounding_error_away_is_in_the_set(domain, inside, outside):
    assert pickle.loads(pickle.dumps(domain)) == domain
    assert not any(domain.admits(with_pole_at(pole)) for pole in inside)
    assert all(domain.admits(with_pole_at(pole)) for pole in outside)


def test_a_double_pole_that_rounding_splits_is_in_the_interval():
    z = np.array([-1.0, 0.1, 1])
    for lift in (1e-15, -1e-15):
        weights = ((z - 0.3) ** 2 + lift) / [2.2, -0.99, 1.8]
        assert not Interval(-1, 1).admits(Barycentric(z, z, weights))


def test_domains_are_checked_and_immutable():
    for kind, arguments in [
        *((Interval, ends) for ends in [(1, 1), (2, 1), (0, np.nan), (0, 1j), ("0", "1")]),
        *((Disk, given) for given in [(0, 0), (0, -1), (np.inf, 1), (0, np.inf), (0, 1j)]),
    ]:
        with pytest.raises(ValueError, match="Interval|center|radius"):
            kind(*arguments)
    with pytest.raises(AttributeError):
        Circle().radius = 2
    assert Circle() != Disk()


@pytest.mark.parametrize("chunk_rows", [None, 200])
@pytest.mark.parametrize("seed", range(6))
def test_no_pole_in_the_interval_wherever_the_corner_is(seed, chunk_rows):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 2, 600) if seed % 2 else np.linspace(-1, 2, 601 + seed // 2)
    f = np.abs(x - rng.uniform(-0.9, 1.9))
    r = aaa(x, f, domain=Interval(-1, 2), chunk_rows=chunk_rows)
    assert np.abs(plain_quotient(r, x) - f).max() < 1e-11
    assert r.max_error == np.abs(r(x) - f).max()
    assert_no_real_pole(r, -1, 2)


@pytest.mark.parametrize("options", [{}, {"refine": True}, {"chunk_rows": 1000}])
def test_a_pole_of_the_data_is_reported_and_not_imitated(options):
    x = np.linspace(-1, 1, 3000)
    f = np.exp(x) / (x - 0.3)
    r = aaa(x, f, rtol=1e-8, domain=Interval(-1, 1), **options)
    assert r.status == "stalled" and "pole on [-1, 1], near 0.3" in r.reason
    assert_no_real_pole(r, -1, 1)
    assert_true_record(r, x, f, 1e-8)


def test_a_circle_allows_the_poles_that_a_disk_does_not():
    z = np.exp(2j * np.pi * np.arange(300) / 300)
    assert aaa(z, np.tan(2 * z), domain=Circle()).status == "converged"
    r = aaa(z, np.tan(2 * z), domain=Disk())
    assert r.status == "stalled" and (np.abs(r.poles()) > 1).all()


@pytest.mark.parametrize("seed", range(4))
def test_noisy_weighted_components_keep_their_plateau(seed):
    rng, x = np.random.default_rng(seed), np.linspace(-1, 1, 1500)
    u = np.exp(x)
    f = np.stack([np.sin(8 * x), np.exp(x)], axis=1) + 1e-5 * rng.standard_normal((1500, 2)) / u[:, None]
    r = aaa(x, f, sample_weights=u, domain=Interval(-1, 1))
    assert r.status == "noise_floor" and r.max_error < 3e-4
    assert_no_real_pole(r, -1, 1)
    assert_true_record(r, x, f, weights=u)


def test_exchanging_poles_leaves_the_others_and_refits_the_values():
    x = np.linspace(-1, 1, 200)
    f = 1 / (x - 2) + 1 / ((x - 0.5) ** 2 + 0.01)
    model = aaa(x, 1 / (x - 2) + 1 / (x + 0.3))
    poles = model.poles()
    model = with_poles(without_poles(model, poles[:1]), np.array([0.5 + 0.1j, 0.5 - 0.1j]), x)
    r = least_squares(model, RowsInMemory(prepare(x, f), 4, chunk_rows=30))
    assert r.weights.dtype == float and r.degree == 3
    assert distance(r.poles(), [2, 0.5 + 0.1j, 0.5 - 0.1j]).max() < 1e-10
    np.testing.assert_allclose(r(x), f, atol=1e-10)


@pytest.mark.parametrize("count", [4, 9, 30, 58, 63])
@pytest.mark.parametrize("func", [np.abs, np.sign, lambda t: np.sqrt(np.abs(t))])
def test_samples_that_run_out_still_leave_no_pole(count, func):
    x = np.linspace(0, 1, count)
    f = func(x - 1 / 3)
    r = aaa(x, f, domain=Interval(0, 1))
    poles = r.poles()
    assert not ((poles.imag == 0) & (poles.real >= 0) & (poles.real <= 1)).any()
    assert_error_holds(r, x, f)


def test_a_doublet_that_stays_put_is_not_blamed_on_the_data():
    x = np.linspace(1e6, 1e6 + 3, 30_000)
    assert aaa(x, np.abs(x - 1e6 - 1), domain=Interval(x[0], x[-1])).status == "converged"
    x = np.linspace(-1, 1, 200)
    weak = aaa(x, np.exp(x) + 1e-9 / (x - 0.3), domain=Interval(-1, 1))
    assert "The data has a pole on [-1, 1], near 0.3," in weak.reason
