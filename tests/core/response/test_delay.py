"""Delays that are given, and those that are found."""

import numpy as np
import pytest
import skrf

from aaa_core import fit_response
from benchmarks.workloads import cable

from .models import S, assert_sound, noise, rms, truth

LINE = 2j * np.pi * np.linspace(0, 5e9, 1000)  # delays that differ by 200 ns look alike here
BETWEEN = (LINE[1:] + LINE[:-1]) / 2


def test_given_delays_leave_the_rational_part():
    delay = np.array([[0, 3.0], [7.5, 0.25]])
    h = truth(S)[:, None, None] * np.exp(-np.multiply.outer(S, delay))
    fit = fit_response(S, h, delay=delay)
    assert (fit.status, fit.degree) == ("converged", 5) and np.array_equal(fit.delay, delay)
    assert_sound(fit, S, h)


@pytest.mark.parametrize("level", [0, 0.01])
def test_a_long_cable_needs_few_poles_and_holds_between_its_samples(level):
    h = cable(LINE) + noise(1000, level)
    fit = fit_response(LINE, h, delay="auto")
    assert fit.quality == "good" and fit.degree < 40 and fit.delay == pytest.approx(50e-9, abs=0.5e-9)
    assert rms(fit(BETWEEN) - cable(BETWEEN)) < 3e-3
    assert_sound(fit, LINE, h)
    assert not level or "differ by 2e-07 s look the same" in fit.reason


def test_a_delay_is_found_on_an_uneven_grid_in_any_order():
    s = np.random.default_rng(0).permutation(2j * np.pi * np.geomspace(1e6, 5e9, 600))
    fit = fit_response(s, cable(s) + noise(600, 1e-3), delay="auto")
    assert fit.quality == "good" and rms(fit(BETWEEN) - cable(BETWEEN)) < 1e-3


@pytest.mark.parametrize("poles", [None, "real", [-100]], ids=str)
def test_the_dead_time_of_a_lag_comes_back(poles):
    s = 1j * np.linspace(1, 1000, 600)
    fit = fit_response(s, np.exp(-s / 2) / (s + 100) + noise(600, 1e-5), delay="auto", poles=poles)
    assert fit.delay == pytest.approx(0.5, rel=1e-3) and fit.degree <= 2 and fit.status == "noise_floor"


def test_a_pure_delay_needs_no_pole():
    fit = fit_response(LINE, 0.7 * np.exp(-33.3e-9 * LINE), delay="auto")
    assert (fit.status, fit.degree) == ("converged", 0) and fit.delay == pytest.approx(33.3e-9, rel=1e-9)


def test_each_entry_gets_its_own_and_reciprocal_ones_the_same():
    through, reflection = cable(LINE), 0.1 * LINE / (LINE + 1e10)
    h = np.array([[reflection, through], [through, cable(LINE, 20e-9)]]).T + noise((1000, 2, 2), 1e-3)
    fit = fit_response(LINE, h, delay="auto")
    assert fit.quality == "good" and fit.delay[0, 0] == 0 and fit.delay[0, 1] == fit.delay[1, 0]
    assert fit.delay == pytest.approx(np.array([[0, 50e-9], [50e-9, 20e-9]]), abs=0.5e-9)


def test_a_weak_early_arrival_is_not_cut_off():
    h = cable(LINE, 30e-9) + 0.03 * np.exp(-25e-9 * LINE) + noise(1000, 1e-3)
    fit = fit_response(LINE, h, delay="auto")
    assert 20e-9 < fit.delay <= 25.1e-9 and fit.rms_error < 1.1e-3


@pytest.mark.parametrize("h", [truth(S) + noise(400, 1e-3), truth(S), noise(400), 0 * S])
def test_data_without_a_delay_gets_none(h):
    fit, plain = fit_response(S, h, delay="auto"), fit_response(S, h)
    assert fit.delay == 0 and np.array_equal(fit(S), plain(S))


def test_a_delay_beyond_half_the_period_is_good_only_if_it_cannot_be_an_advance():
    level = noise(1000, 1e-3)
    late = fit_response(LINE, cable(LINE, 120e-9) + level, delay="auto")
    assert late.quality == "good" and late.delay == pytest.approx(120e-9, abs=0.5e-9)
    for h in cable(LINE, 70e-9).conj(), np.exp(70e-9 * LINE), cable(LINE, -20e-9):
        fit = fit_response(LINE, h + level, delay="auto")
        assert fit.quality != "good" and "conjugated data" in fit.reason
    assert "undersampled" in fit_response(LINE, np.exp(70e-9 * LINE), delay="auto", rtol=0.01).concerns


def test_an_echo_that_aliases_is_not_taken_for_an_early_arrival():
    s = 2j * np.pi * np.linspace(5e7, 1e10, 200)  # a period of 20 ns
    h = np.exp(-8e-9 * s) / (1 - 0.04 * np.exp(-16e-9 * s)) + noise(200, 1e-3)
    assert fit_response(s, h, delay="auto").delay == pytest.approx(8e-9, abs=0.8e-9)


def test_holes_and_repeats_that_differ_by_rounding_leave_the_period_as_it_is():
    s = np.append(LINE, LINE.astype(np.complex64))
    h = cable(s, 20e-9) + noise(2000, 1e-3)
    h[[100, 1100]] = np.nan
    fit = fit_response(s, h, delay="auto")
    assert fit.quality == "good" and fit.delay == pytest.approx(20e-9, abs=0.5e-9) and "2e-07 s" in fit.reason


def test_a_delay_in_the_wrong_unit_is_doubted():
    s = 2j * np.pi * 1e7 * np.arange(200)
    fit = fit_response(s, cable(s, 2e-9) + noise(200, 1e-3), delay=2)
    assert "undersampled" in fit.concerns and "in seconds?" in fit.reason


def test_advice_names_the_option_and_a_delay_that_is_too_long():
    h = cable(LINE) + noise(1000, 1e-3)
    assert 'delay="auto"' in fit_response(LINE, h, max_terms=40).reason
    assert "delay" not in fit_response(S, truth(S), max_terms=3).reason
    overdone = fit_response(LINE, h, delay=55e-9)
    assert overdone.quality == "poor" and "delay may be too long" in overdone.reason


def test_passive_goes_with_delays_only_where_the_whole_is_certified():
    h = 0.99 * cable(LINE) + noise(1000, 1e-3)
    fit = fit_response(LINE, h, delay="auto", passive="S")
    assert fit.passive == "S" and fit.delay > 49e-9 and fit.rms_error < 1.2e-3
    assert np.abs(fit(1j * np.geomspace(1, 1e14, 20000))).max() <= 1
    matrix = h[:, None, None] * np.array([[0, 1], [1, 0]])
    for options in {"delay": "auto"}, {"delay": [[0, 50e-9], [50e-9, 0]]}, {"delay": 50e-9, "passive": "Z"}:
        with pytest.raises(ValueError, match="passive cannot be certified"):
            fit_response(LINE, matrix, **{"passive": "S"} | options)


@pytest.mark.parametrize("delay", ["50ns", -1.0, 1e300, np.nan, 1j, [1.0, 2.0]], ids=str)
def test_a_bad_delay_is_refused(delay):
    with pytest.raises(ValueError, match="delay must be"):
        fit_response(S, truth(S), delay=delay)


@pytest.mark.parametrize("name", ["Case4_FM_13SI_20_T_D13_L6", "peters_01_0605_T20_thru"])
def test_a_backplane_is_within_a_percent_by_sixty_poles(data_dir, name):
    network = skrf.Network(data_dir / "channels" / f"{name}.s4p")
    s = 2j * np.pi * network.f
    for through in network.s[:, 1, 0], network.s[:, 3, 2]:
        fit = fit_response(s, through, delay="auto", degree=60)
        assert fit.degree <= 60 and np.abs(fit(s) - through).max() < 0.01 * np.abs(through).max()
    found, plain = (fit_response(s, network.s[:, 0, 0], delay=delay) for delay in ("auto", None))
    assert found.rms_error <= 1.02 * plain.rms_error
