"""Impedance spectra: their time constants, and the test for drift."""

import numpy as np
import pytest

from aaa_core import fit_response
from benchmarks.workloads import drifted
from tests import datasets

from .models import S, assert_sound, noise, truth

HERTZ = np.geomspace(1e5, 1e-2, 71)
SWEEP = 2j * np.pi * HERTZ
ARCS = 0.1 + 1 / (1 + 1e-3 * SWEEP) + 2 / (1 + 0.5 * SWEEP)
DEPRESSED = 0.3 + 1 / (1 + 1e-3 * SWEEP) + 1 / (1 + (0.5 * SWEEP) ** 0.8) + 1e-6 * SWEEP


@pytest.mark.parametrize(("level", "within"), [(0, 1e-7), (1e-3, 0.01)])
@pytest.mark.parametrize(("inductance", "capacitance"), [(0, np.inf), (1e-6, 20)])
def test_two_arcs_come_back_with_their_series_elements(inductance, capacitance, level, within):
    z = (ARCS + SWEEP * inductance + 1 / capacitance / SWEEP) * (1 + noise(71, level))
    fit = fit_response(SWEEP, z, poles="real")
    assert fit.quality == "good"
    assert fit.time_constants()["time_constant"] == pytest.approx([1e-3, 0.5], rel=within)
    assert fit.time_constants()["resistance"] == pytest.approx([1, 2], rel=within)
    assert fit.series_elements() == pytest.approx((0.1, inductance, capacitance), rel=within)
    assert_sound(fit, SWEEP, z)


@pytest.mark.parametrize("level", [0, 1e-3])
def test_any_two_arcs_give_two_time_constants(level):
    rng, right = np.random.default_rng(0), 0
    for seed in range(30):
        times = np.cumprod(10 ** rng.uniform([-5, 0.7], [-2, 2.5]))
        z = 10 ** rng.uniform(-2, 0) + (10 ** rng.uniform(-0.5, 1, 2) / (1 + np.outer(SWEEP, times))).sum(
            axis=1
        )
        found = fit_response(SWEEP, z * (1 + noise(71, level, seed)), poles="real").time_constants()
        right += len(found) == 2 and np.allclose(found["time_constant"], times, rtol=0.1, atol=0)
    assert right >= 27


def test_no_pole_beyond_the_band_stands_in_for_the_series_elements():
    for seed in range(20):
        fit = fit_response(SWEEP, DEPRESSED * (1 + noise(71, 0.01, seed)), poles="real")
        assert fit.series_elements()[:2] == pytest.approx((0.3, 1e-6), rel=0.15)


@pytest.mark.parametrize("count", [15, 50])
def test_a_coating_that_spans_seven_decades_is_fitted_at_its_small_end_too(count):
    s = 2j * np.pi * np.geomspace(1e5, 1e-2, count)
    z = 100 + 1e7 / (1 + (0.1 * s) ** 0.85) + 1e9 / (1 + (10 * s) ** 0.85)
    fits = [fit_response(s, z * (1 + noise(count, 0.003, seed)), poles="real") for seed in range(10)]
    assert max(np.abs(fit(s) / z - 1).max() for fit in fits) < 0.025
    assert sum("drift" in fit.concerns for fit in fits) <= 2


@pytest.mark.parametrize("rtol", [None, 0.05])
def test_a_simulated_spectrum_is_good_at_any_tolerance(rtol):
    s = 2j * np.pi * np.geomspace(1e5, 1e-2, 50)
    fit = fit_response(s, 10 + 1 / (1e-5 * s**0.8 + 1 / (100 + 30 / np.sqrt(s))), poles="real", rtol=rtol)
    assert (fit.status, fit.quality) == ("converged", "good")


def test_an_inductive_loop_is_no_drift():
    fit = fit_response(SWEEP, (ARCS - 0.5 / (1 + 5 * SWEEP)) * (1 + noise(71, 1e-3)), poles="real")
    assert fit.quality == "good" and fit.time_constants()["resistance"][-1] == pytest.approx(-0.5, rel=0.05)


@pytest.mark.parametrize("level", [1e-3, 0.02])
def test_noise_is_no_drift_even_above_a_percent(level):
    fits = [fit_response(SWEEP, DEPRESSED * (1 + noise(71, level, k)), poles="real") for k in range(20)]
    assert sum("drift" in fit.concerns for fit in fits) <= 1


@pytest.mark.parametrize("by_time", [False, True])
def test_a_growing_resistance_is_drift(by_time):
    z = drifted(HERTZ, DEPRESSED + 0.5, by_time) * (1 + noise(71, 1e-3))
    fit = fit_response(SWEEP, z, poles="real")
    assert "drift" in fit.concerns and "Real poles miss the spectrum" in fit.reason
    assert np.abs(fit(SWEEP) / z - 1).max() > 0.01 and fit.status == "stalled"


def test_a_resonance_gets_real_poles_all_the_same_and_is_not_good():
    fit = fit_response(S, truth(S), poles="real")
    assert not fit.poles().imag.any() and (fit.poles().real < 0).all() and "drift" in fit.concerns


def test_li_ion_cells_are_good_until_they_drift(data_dir):
    hertz, impedance = datasets.batteries(data_dir)

    def good(spectra):
        return np.mean([fit_response(2j * np.pi * hertz, z, poles="real").quality == "good" for z in spectra])

    assert good(impedance[::4]) >= 0.9
    for by_time in False, True:
        assert good(drifted(hertz, z, by_time) for z in impedance[::16]) <= 0.1
