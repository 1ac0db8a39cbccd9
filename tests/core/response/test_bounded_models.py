"""The model between and beyond its samples."""

from pathlib import Path

import numpy as np
import pytest
import skrf

from aaa_core import fit_response
from benchmarks.response import auto_fit
from benchmarks.workloads import gains

from .models import assert_sound, noise, rms

SHIPPED = sorted(Path(skrf.__file__).parent.glob("data/*.s[12]p"))


def line(hertz):
    """25 mm of 55 Ω between 50 Ω ports. Its constant loss tangent is not causal, so no model is exact."""
    through = np.exp(-2j * np.pi * hertz * np.sqrt(3.3 * (1 - 0.02j)) * 0.025 / 299_792_458)
    mismatch = 5 / 105
    back, forth = mismatch * (1 - through**2), through * (1 - mismatch**2)
    return np.moveaxis(np.array([[back, forth], [forth, back]]) / (1 - (mismatch * through) ** 2), 2, 0)


def test_a_lossy_line_is_bounded_unless_that_is_turned_off():
    hertz = np.linspace(0.1e9, 10e9, 100)
    s, h = 2j * np.pi * hertz, line(hertz)
    bounded, free = fit_response(s, h), fit_response(s, h, bounded=False)
    inside, anywhere = gains(bounded, s, h)
    assert inside < 1.1 and anywhere < 10 and bounded.rms_error < 1e-3
    assert free.rms_error < bounded.rms_error and "unbounded" not in free.concerns
    assert free.quality != "good" or gains(free, s, h)[0] <= 2


def test_unstable_data_gets_no_spike_and_is_named():
    s = 1j * np.linspace(0, 60, 200)
    h = s / (s * s - 1) + noise(200, 1e-3)
    fit = fit_response(s, h)
    assert gains(fit, s, h)[1] < 3
    assert (fit.quality, "unstable" in fit.concerns, "unstable" in fit.reason) == ("poor", True, True)


@pytest.mark.parametrize("pole", [-1e-3 + 14j, -1e-3 + 20j, -1e-4 + 0.3j, -1e-5 + 5.02j])
def test_exact_data_is_good_with_its_tall_resonance(pole):
    s, poles = 1j * np.linspace(1, 10, 200), np.array([pole, -0.3 + 4j])
    fit = fit_response(s, (1 / (s[:, None] - poles) + 1 / (s[:, None] - poles.conj())).sum(axis=1))
    assert (fit.status, fit.degree, fit.quality, fit.concerns) == ("converged", 4, "good", ())
    assert abs(fit.poles() - pole).min() < 1e-6


def test_a_noisy_capacitor_is_fitted_to_its_noise():
    s = 1j * np.geomspace(1, 1e4, 150)
    fit = fit_response(s, (1 / s + 1e-3) * (1 + noise(150, 1e-3)), relative=True)
    assert rms(fit(s) / (1 / s + 1e-3) - 1) < 4e-4


def test_the_cap_that_a_fit_advises_is_enough():
    s = 1j * np.linspace(0, 1, 400)
    h = np.exp(-40 * np.pi * s) + noise(400, 1e-3)
    short = fit_response(s, h, max_terms=30)
    assert (short.status, short.quality) == ("max_terms", "poor")
    advised = int(short.reason.rpartition("max_terms=")[2].rstrip("."))
    assert fit_response(s, h, max_terms=advised).rms_error < 1.1e-3


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.name)
def test_the_files_that_scikit_rf_ships(path):
    network = skrf.Network(path)
    s = 2j * np.pi * network.f
    fit = fit_response(s, network.s)
    inside, anywhere = gains(fit, s, network.s)
    assert inside < 1.2 and anywhere < 10 and fit.quality == "good"
    assert fit.rms_error <= max(1.1 * auto_fit(network)[1], 1e-9)
    assert_sound(fit, s, network.s)
