"""The passivity test."""

import numpy as np
import pytest
from scipy import signal

from aaa_core import Barycentric, fit_response
from tests.networks import dense_worst, from_function, from_poles, random_model, scaled

TWO_PI = 2 * np.pi


@pytest.mark.parametrize("ports", [1, 2, 5])
@pytest.mark.parametrize("seed", range(5))
def test_a_peak_a_millionth_over_is_found_and_one_a_millionth_under_is_not(ports, seed):
    model = random_model(np.random.default_rng(seed), ports, 8, scale=10.0 ** (3 * seed - 2))
    peak = dense_worst(model)
    over, under = (scaled(model, (1 + excess) / peak).passivity("S") for excess in (1e-6, -1e-6))
    assert not over.passive and over.stable and over.worst == pytest.approx(1 + 1e-6, abs=1e-9)
    [(low, high)] = over.bands
    assert low <= over.frequency < high
    assert under.passive and under.bands == () and under.worst == pytest.approx(1 - 1e-6, abs=1e-9)


@pytest.mark.parametrize("parameter", ["Z", "Y"])
@pytest.mark.parametrize(("ports", "size"), [(1, 1e-9), (2, 1.0), (4, 1e12)])
def test_the_hermitian_part_is_judged_at_any_scale(parameter, ports, size):
    model = scaled(random_model(np.random.default_rng(ports), ports, 6, scale=1e6), size)
    least = dense_worst(model, parameter)
    for margin in (1e-6 * size, -1e-6 * size):
        test = scaled(model, 1, (margin - least) * np.eye(ports)).passivity(parameter)
        assert test.passive == (margin > 0) == bool(test)
        assert test.worst == pytest.approx(margin, rel=1e-3)


@pytest.mark.parametrize("excess", [1e-6, -1e-6])
def test_peaks_at_dc_at_infinity_and_in_a_narrow_band(excess):
    gain, rate = 1 + excess, TWO_PI * 1e9
    pole = rate * (1j - 1e-7)
    ratio = np.sqrt(abs(gain**2 - 1))
    cases = [
        (from_poles([-rate], [gain * rate], 0), 0, (0, 1e9 * ratio)),
        (from_poles([-rate], [-gain * rate], gain), np.inf, (1e9 / ratio, np.inf)),
        (from_poles([pole], [-gain * pole.real * pole / (1j * pole.imag)], 0), 1e9, None),
    ]
    for model, frequency, band in cases:
        test = model.passivity("S")
        assert test.passive == (excess < 0)
        assert test.worst == pytest.approx(gain, abs=1e-8)
        assert test.frequency == pytest.approx(frequency, rel=1e-9)
        if excess > 0 and band:
            assert test.bands == (pytest.approx(band, rel=1e-3),)
        elif excess > 0:
            assert np.diff(test.bands[0]) == pytest.approx(200 * ratio, rel=0.02)


def test_a_peak_is_found_behind_a_flat_singular_value():
    pole, turn = 1j - 1e-3, np.array([[0.6, 0.8], [-0.8, 0.6]])
    residue = turn @ np.diag([0, -(1 + 1e-6) * pole.real * pole / 1j]) @ turn.T
    flat = turn @ np.diag([1.0, 0]) @ turn.T
    assert from_poles([pole], [residue], flat).passivity().worst == pytest.approx(1 + 1e-6, abs=1e-9)
    assert from_poles([pole], [residue * (1 - 2e-6)], flat).passivity().passive


def test_every_band_is_listed_with_its_edges():
    model = random_model(np.random.default_rng(3), 2, 12, damping=(1e-3, 1e-2))
    model = scaled(model, 1.8 / dense_worst(model))
    bands = np.array(model.passivity().bands)
    hertz = np.linspace(0, 0.3, 50_001)
    over = np.linalg.norm(model(1j * TWO_PI * hertz), 2, axis=(1, 2)) > 1
    assert len(bands) > 3
    assert np.array_equal(over, ((bands[:, :1] <= hertz) & (hertz <= bands[:, 1:])).any(axis=0))


@pytest.mark.parametrize("order", [3, 7, 11])
def test_a_lossless_filter_raises_no_alarm(order):
    poles = signal.buttap(order)[1]

    def scattering(s):
        return np.array([[s**order, 1], [1, s**order]]) / np.prod(s - poles)

    exact = from_function(scattering, poles, 1j * np.geomspace(0.4, 2.5, (order + 1) // 2))
    s = 1j * np.linspace(0, 4, 300)
    for model in (exact, fit_response(s, [scattering(x) for x in s])):
        test = model.passivity("S")
        assert test.passive and test.worst == pytest.approx(1, abs=1e-9)


def test_a_delay_of_high_order_is_resolved():
    poles = signal.besselap(24)[1]
    poles = poles[poles.imag > 0]
    every = np.r_[poles, poles.conj()]
    z = 1j * np.r_[0, np.geomspace(0.08, 8, 12)]
    echo = from_function(lambda s: 0.5 - 0.500001 * np.prod((s + every) / (s - every)), every, z)
    assert len(echo.passivity().bands) == 12


@pytest.mark.parametrize(
    ("function", "poles", "points", "passive"),
    [
        (lambda s: s, [], [1j], True),
        (lambda s: -s, [], [1j], False),
        (lambda s: 2 + 1 / s, [0], [1j], True),
        (lambda s: 2 - 1 / s, [0], [1j], False),
        (lambda s: s + 1 / s + s / (s * s + 4), [0, 2j, -2j], [1, 0.5j, 3j], True),
        (lambda s: 1 + s - 1e-3 * s / (s * s + 4), [2j, -2j], [0.5j, 3j], False),
        (lambda s: 1 + 1 / (s * s + 4), [2j, -2j], [0, 3j], False),
        (lambda s: s + 1 / s - 1e-6, [0], [1, 2j], False),
        (lambda s: 1 - s * s, [], [0, 1j], False),
        (lambda s: 1 + 1 / (s * s), [0, 0], [1, 1j], False),
        (lambda s: np.array([[s, 1], [-1, s]]), [], [1j], True),
        (lambda s: np.array([[1 + s, s], [0, 1 + s]]), [], [1j], False),
    ],
)
def test_inductors_and_capacitors_are_passive_only_if_positive(function, poles, points, passive):
    model = from_function(function, poles, points)
    assert model.passivity("Z").passive == passive
    as_scattering = model.passivity("S")
    assert not as_scattering.passive and as_scattering.worst > 1e6


def test_a_tall_resonance_does_not_excuse_a_violation_elsewhere():
    tank = 1j - 1e-11
    test = from_poles([tank, -10], [1, -10.00001], 1).passivity("Z")
    assert not test.passive and (test.worst, test.frequency) == (pytest.approx(-1e-6, rel=1e-3), 0)


def test_an_unstable_model_is_not_passive_however_small():
    model = from_poles([1.0], [0.1], 0.5)
    for parameter in "SZY":
        test = model.passivity(parameter)
        assert not test.passive and not test.stable and test.bands == ()


def test_constants():
    assert Barycentric([0], [0.0], [1]).passivity("Z").passive
    assert Barycentric([0], [-1.0], [1]).passivity("s").passive
    test = Barycentric([0], [-2.0], [1]).passivity("Y")
    assert (test.passive, test.worst, test.bands) == (False, -2, ((0, np.inf),))
    assert not Barycentric([0], [1e200], [1]).passivity().passive


def test_a_model_that_is_not_real_is_tested_at_negative_frequencies_too():
    pole = -0.01 - 1j
    z = np.array([0, 1j])
    test = Barycentric(z, 0.02 / (z - pole), (z - pole) * [1, -1]).passivity()
    assert not test.passive and (test.worst, test.frequency) == pytest.approx((2, 1 / TWO_PI))


def test_bad_arguments_are_named():
    with pytest.raises(ValueError, match="'S', 'Z' or 'Y', not 'H'"):
        Barycentric([0], [1.0], [1]).passivity("H")
    with pytest.raises(ValueError, match=r"square matrices, not of shape \(2, 3\)"):
        Barycentric([0], np.ones((1, 2, 3)), [1]).passivity()
