"""Noise that is correlated, uneven or has outliers, and what the fit says of its own uncertainty."""

import numpy as np
import pytest

from aaa_core import aaa, fit_response
from benchmarks.response import intervals_hold, peak_ratios
from benchmarks.workloads import NOISES, modal, with_noise

from .models import POLES, S, assert_sound, noise, rms, truth

CELL = 2j * np.pi * np.geomspace(5000, 5, 25)


def cell(s):
    return 20 + 20 / (1 + (s / 200) ** 0.7)


@pytest.mark.parametrize("kind", NOISES)
def test_the_order_the_truth_and_the_error_bars_are_found_under_each_noise(kind):
    data, rng = modal(24, seed=2), np.random.default_rng(3)
    noisy = [with_noise(h, kind, rng) for h in data.truth]
    fits = [fit_response(data.s, h) for h, _ in noisy]
    distance = rms([fit(data.s) for fit in fits] - data.truth, axis=1)
    assert np.mean([fit.degree == 20 for fit in fits]) >= 0.85
    assert np.median(distance / [sigma for _, sigma in noisy]) <= (0.6 if kind == "proportional" else 0.3)
    assert np.median([fit.model_error for fit in fits] / distance) == pytest.approx(1, abs=0.3)
    assert np.mean(list(map(intervals_hold, fits, data.poles))) == pytest.approx(0.95, abs=0.04)
    assert np.median([fit.modes(uncertainty=True)["physical"].sum() for fit in fits]) == 10
    assert_sound(fits[0], data.s, noisy[0][0])


def test_the_prior_does_not_lower_noisy_peaks():
    data = modal(20, noise=1e-2, seed=4)
    ratios = [peak_ratios(fit_response(data.s, h), data, row) for row, h in enumerate(data.values)]
    assert np.mean(ratios) == pytest.approx(1, abs=0.004)


def test_both_readings_of_a_repeated_frequency_count():
    s, h = np.tile(S[::4], 2), np.r_[truth(S[::4]) + noise(100, 1e-3), truth(S[::4]) + noise(100, 1e-3, 1)]
    both, mean = fit_response(s, h), fit_response(s[:100], (h[:100] + h[100:]) / 2)
    assert (both.status, both.quality, both.noise) == ("noise_floor", "good", pytest.approx(1e-3, rel=0.1))
    assert both(S) == pytest.approx(mean(S), abs=5e-5)
    assert_sound(both, s, h)


@pytest.mark.parametrize("places", [[11], [2], [6, 17]])
def test_glitches_are_set_aside_and_still_reported(places):
    h = cell(CELL) + noise(25, 0.02)
    h[places] *= -0.3
    fit = fit_response(CELL, h)
    dense = 2j * np.pi * np.geomspace(5, 5000, 500)
    assert abs(fit(dense) - cell(dense)).max() < 0.3
    assert (fit.status, "outliers" in fit.reason, "large_error" in fit.concerns) == ("stalled", True, True)
    assert_sound(fit, CELL, h)


def test_garbage_is_poor_whatever_its_status():
    h = cell(CELL) * np.where(np.random.default_rng(0).random(25) < 0.5, 1, -0.15)
    fit = fit_response(CELL, h)
    assert (fit.quality, "large_error" in fit.concerns) == ("poor", True)


@pytest.mark.parametrize("seed", range(4))
def test_one_light_mode_under_heavy_proportional_noise_is_one_mode(seed):
    s, pole = 2j * np.pi * np.linspace(496, 504, 401), 2 * np.pi * (-0.06 + 500.007j)
    h = (70j / (s - pole) - 70j / (s - pole.conjugate())) * (1 + noise(401, 0.3, seed))
    modes = fit_response(s, h).modes(uncertainty=True)
    assert modes["frequency"][modes["physical"]] == pytest.approx([500.007], abs=0.02)


def test_validation_error_is_the_error_at_fresh_samples():
    s = 1j * np.linspace(0, 20, 40)
    fits = [fit_response(s, truth(s) + noise(40, 1e-3, seed)) for seed in range(30)]
    fresh = [rms(fit(s) - truth(s) - noise(40, 1e-3, 100 + i)) for i, fit in enumerate(fits)]
    assert np.median([fit.validation_error for fit in fits]) == pytest.approx(np.median(fresh), rel=0.25)
    assert all(fit.validation_error > fit.rms_error for fit in fits)


def test_a_real_pole_is_no_physical_mode_and_other_fits_have_no_error_bars():
    h = truth(S) + noise(400, 1e-3)
    plain, table = fit_response(S, h).modes(), fit_response(S, h).modes(uncertainty=True)
    assert table.dtype.names == (*plain.dtype.names, "frequency_std", "damping_ratio_std", "physical")
    assert table["physical"].tolist() == (POLES[::2].imag != 0).tolist()
    other = aaa(S, truth(S)).modes(uncertainty=True)
    assert np.isnan(other["frequency_std"]).all() and other["physical"].sum() == 4
