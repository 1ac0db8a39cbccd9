"""Passive models of invented networks. Passivity is checked by brute force, not by the product's test."""

import numpy as np
import pytest

from aaa_core import fit_response
from tests.networks import coupled_lines, dense_worst, random_model, scaled


def passive_fit(s, h, parameter="S", **options):
    fit = fit_response(s, h, passive=parameter, **options)
    assert fit.passive == parameter and (fit.poles().real < 0).all()
    worst = dense_worst(fit, parameter, count=1000, refined=4)
    assert worst <= 1 if parameter == "S" else worst >= 0
    return fit


def rms(values):
    return np.sqrt(np.mean(np.abs(values) ** 2))


def noise(shape, level, seed=0):
    return level * np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def line(s, loss=0.0, ohms=70, delay=3.0):
    """The S parameters of a transmission line between 50 Ω ports."""
    mismatch, through = (ohms - 50) / (ohms + 50), np.exp(-s * delay - loss)
    back, forth = mismatch * (1 - through**2), through * (1 - mismatch**2)
    return np.moveaxis(np.array([[back, forth], [forth, back]]) / (1 - (mismatch * through) ** 2), 2, 0)


def test_a_lossless_line_in_a_narrow_band_keeps_its_accuracy_and_is_exactly_symmetric():
    s = 1j * np.linspace(0.7, 1, 80)
    model = passive_fit(s, line(s))
    assert rms(model(s) - line(s)) < 1e-7
    assert np.array_equal(model.support_values, model.support_values.swapaxes(1, 2))


def test_noise_on_a_lossless_line_costs_nothing():
    s = 2e9j * np.linspace(0, 1, 200)
    h = line(s / 1e9) + noise((200, 2, 2), 1e-3)
    fit = passive_fit(s, h)
    assert rms(fit(s) - line(s / 1e9)) < 0.4e-3
    assert np.array_equal(fit.support_values, fit.support_values.swapaxes(1, 2))


def test_a_circulator_is_not_symmetrised():
    s = 1j * np.linspace(0.2, 1, 60)
    h = np.exp(-2 * s)[:, None, None] * np.roll(np.eye(3), 1, axis=0) + noise((60, 3, 3), 1e-4)
    assert rms(passive_fit(s, h)(s) - h) < 1.2e-4


def test_slightly_active_data_is_told_what_that_forces():
    s = 1j * np.linspace(0, 1, 100)
    h = 1.01 * (1 - s) / (1 + s)
    fit = passive_fit(s, h)
    assert rms(fit(s) - h) == pytest.approx(0.01, rel=0.02)
    assert "slightly active, which forces an RMS error of 0.01 " in fit.reason


def test_a_passive_fit_is_kept():
    s = 1j * np.linspace(0, 5, 100)
    fit = passive_fit(s, 0.5 / (1 + s))
    assert (fit.status, fit.reason, fit.degree) == ("converged", "", 1)


@pytest.mark.parametrize("ports", [3, 8])
def test_many_ports_with_peaks_over_the_limit(ports):
    truth = random_model(np.random.default_rng(ports), ports, 8, damping=(0.01, 0.1))
    s = 1j * np.linspace(0.01, 1.1, 300)
    truth = scaled(truth, 1.02 / dense_worst(truth))
    h = truth(s) + noise((300, ports, ports), 1e-4)
    # Dividing the truth by its peak is passive too, but much worse.
    assert rms(passive_fit(s, h)(s) - h) < 0.4 * rms(truth(s) / 1.02 - h)


def test_a_lossless_16_port_is_fitted_to_its_noise():
    s = 1j * np.linspace(0.005, 1, 150)
    h = coupled_lines(s, 8, loss=0) + noise((150, 16, 16), 1e-4)
    assert passive_fit(s, h).rms_error < 1.1e-4


def test_a_problem_too_large_to_factorise_still_gets_a_good_model(monkeypatch):
    monkeypatch.setattr("aaa_core.response.passive.search._LARGE", 0)
    s = 1j * np.linspace(0.6, 1, 80)
    assert passive_fit(s, coupled_lines(s, 1, loss=1e-3)).rms_error < 1e-3


def test_the_order_is_kept_within_its_limit():
    s = 1j * np.linspace(0.5, 1, 100)
    h = line(s, 0.01, delay=12)
    fit = passive_fit(s, h, degree=16)
    assert fit.degree <= 16 and rms(fit(s) - h) < 1e-3


@pytest.mark.parametrize("parameter", ["Z", "Y"])
def test_a_capacitor_with_its_inductance_over_seven_decades(parameter):
    s = 2j * np.pi * np.geomspace(1e2, 1e9, 150)
    z = 1 / (s * 1e-6) + s * 1e-9 + 2e-3
    truth = z if parameter == "Z" else 1 / z
    model = passive_fit(s, truth * (1 + noise(s.shape, 1e-3)), parameter, relative=True)
    assert rms(model(s) / truth - 1) < 0.6e-3


def test_coupled_inductors_keep_their_term_in_s():
    s = 1j * np.geomspace(0.01, 100, 120)[:, None, None]
    truth = s * np.array([[2, 1], [1, 1]]) + np.ones((2, 2)) * s / (s + 1)
    h = truth + noise(truth.shape, 1e-3)
    model = passive_fit(s.ravel(), h, "Z")
    assert rms(model(s.ravel()) - truth) < 0.5e-3
    assert model.derivative(np.inf) == pytest.approx(np.array([[2, 1], [1, 1]]), abs=1e-3)


@pytest.mark.parametrize("parameter", ["Z", "Y"])
def test_a_line_of_low_loss_as_an_impedance_or_admittance(parameter):
    s = 1j * np.linspace(0.05, 1, 100)
    angle = 5 * np.sqrt((s + 0.002) * s)
    own, mutual = 1 / np.tanh(angle), (1 if parameter == "Z" else -1) / np.sinh(angle)
    ratio = (angle / (5 * s)) ** (1 if parameter == "Z" else -1)
    h = np.moveaxis(np.array([[own, mutual], [mutual, own]]) * ratio, 2, 0)
    assert passive_fit(s, h, parameter, relative=True).relative_error < 1e-4


def test_an_impedance_that_turns_negative_below_the_band():
    s = 1j * np.geomspace(1, 1000, 60)
    h = 1 + 30 / (s + 20) - 0.4 / (s + 0.1) + noise(s.shape, 1e-3)
    fit = passive_fit(s, h, "Z")
    assert not fit_response(s, h).passivity("Z").passive
    assert rms(fit(s) - h) < 1e-2


def test_samples_may_come_in_any_order_and_at_negative_frequencies():
    s = 1j * np.linspace(0.1, 1, 50)
    h = 1.001 * line(s)[:, 0, 1]
    mixed = np.random.default_rng(0).permutation(100)
    one, both = passive_fit(s, h), passive_fit(np.r_[s, -s][mixed], np.r_[h, h.conj()][mixed])
    assert rms(both(s) - h) == pytest.approx(rms(one(s) - h), rel=0.2)


S = 1j * np.linspace(0, 10, 400)


@pytest.mark.parametrize(
    ("h", "parameter", "message"),
    [
        (1.2 * (1 - S) / (1 + S), "S", "amplifier.*gain is 1.2 "),
        (0.9 + 0.02 / (S + 0.03 - 5j), "S", "amplifier.*gain is 1.[45]"),
        (-50 / (1 + S), "Z", "amplifier.*real part is -"),
        (np.ones((400, 2, 3)), "Y", "square"),
        (0 * S, "H", "'S', 'Z' or 'Y'"),
    ],
)
def test_what_cannot_be_passive_is_refused_by_name(h, parameter, message):
    with pytest.raises(ValueError, match=message):
        fit_response(S, h, passive=parameter)


def test_one_bad_sample_is_not_an_amplifier():
    h = 0.5 / (1 + S)
    h[100] = 3
    assert rms(np.delete(passive_fit(S, h)(S) - h, 100)) < 0.02
