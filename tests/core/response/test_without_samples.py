"""Where no sample holds the model: below the band, between DC and the first sample, and in gaps."""

import numpy as np
import pytest
import skrf

from aaa_core import fit_response
from benchmarks.workloads import coil, series_resistance, sparse_sweep

from .models import assert_sound, noise, rms

WIDE = 1j * np.geomspace(1, 1000, 300)


def free_structure(s, modes):
    return 1 / s**2 + sum(gain / (s * s + 0.02 * omega * s + omega**2) for omega, gain in modes)


@pytest.mark.parametrize("modes", [[], [(10, 1)], [(7, -0.8), (50, 0.7), (300, 0.5)]], ids=len)
def test_a_double_pole_at_zero_is_fitted_exactly(modes):
    h = free_structure(WIDE, modes)
    fit = fit_response(WIDE, h)
    assert (fit.status, fit.quality, fit.degree) == ("converged", "good", 2 + 2 * len(modes))
    assert fit(0.1j) == pytest.approx(free_structure(0.1j, modes), rel=1e-6)
    assert_sound(fit, WIDE, h)


def test_a_noisy_free_structure_is_fitted_to_its_noise():
    clean = free_structure(WIDE, [(7, -0.8), (50, 0.7)])
    fit = fit_response(WIDE, clean * (1 + noise(300, 1e-3)), relative=True)
    assert fit.quality == "good" and rms(fit(WIDE) / clean - 1) < 4e-4


@pytest.mark.parametrize("level", [0, 1e-4])
def test_data_that_grows_at_both_ends_may_go_on_growing(level):
    fit = fit_response(WIDE, (1 + WIDE / 30 + 20 / WIDE) * (1 + noise(300, level)))
    assert (fit.quality, fit.degree, len(fit.poles())) == ("good", 2, 1)


@pytest.mark.parametrize("passive", [None, "S"])
@pytest.mark.parametrize(
    ("top", "count", "parts"),
    [(100e9, 101, (0.5e-9, 0.05, 1e-6, 10e-15)), (20e9, 201, (2e-9, 1.2, 1e-5, 20e-15))],
)
def test_a_coil_does_not_swing_between_dc_and_the_next_sample(top, count, parts, passive):
    hertz = np.linspace(0, top, count)
    fit = fit_response(2j * np.pi * hertz, coil(hertz, *parts).round(6), passive=passive)
    share = np.geomspace(1e-6, 1, 200)
    truth, ends = coil(share * hertz[1], *parts), coil(hertz[:2], *parts)
    line = ends[0] + share[:, None, None] * (ends[1] - ends[0])
    swing = np.abs(fit(2j * np.pi * share * hertz[1]) - truth).max()
    assert fit.quality == "good" and swing < min(4 * np.abs(line - truth).max() + fit.max_error, 1.5e-3)


@pytest.mark.parametrize("passive", [None, "S"])
def test_a_coil_keeps_its_resistance_at_dc_and_gets_no_term_in_s(passive):
    hertz = np.geomspace(1e6, 6e9, 400)
    fit = fit_response(2j * np.pi * hertz, coil(hertz, 12e-9, 0.06, 3e-5, 30e-15), passive=passive)
    assert 0.06 <= round(series_resistance(fit(0)), 2) <= 0.09  # at DC, and at the first sample
    assert (fit.quality, len(fit.poles())) == ("good", fit.degree)


@pytest.mark.parametrize("passive", [None, "S"])
def test_vendors_inductors_keep_their_resistance_at_dc(data_dir, passive):
    ratios = []
    for network in map(skrf.Network, sorted((data_dir / "inductors").glob("*.s2p"))):
        fit = fit_response(2j * np.pi * network.f, network.s, passive=passive)
        ratios.append(series_resistance(fit(0)) / series_resistance(network.s[0]))
    assert 0.3 < min(ratios) <= max(ratios) < 1.5


def test_sparse_sweeps_are_good_only_if_they_are_right_between_the_samples():
    sweeps = [sparse_sweep(seed) for seed in range(5000, 5300)]
    fits = [fit_response(one.s, one.values) for one in sweeps]
    off = np.array([one.off(fit) for one, fit in zip(sweeps, fits, strict=True)])
    good = np.array([fit.quality == "good" for fit in fits])
    # Three times the benchmark's 1% is beyond the sampling error of so few.
    assert np.mean(off > 0.5) > 0.15 and np.mean(good & (off > 0.5)) < 0.03
    assert good[off < 0.03].mean() > 0.7


def test_a_gap_that_could_hide_a_mode_is_named_and_samples_there_mend_it():
    omega, poles = np.linspace(1, 100, 1000), np.array([10, 25, 52, 80]) * (1j - 0.003)
    h = (poles.real / (1j * omega[:, None] - poles) + poles.real / (1j * omega[:, None] - poles.conj())).sum(
        1
    )
    h, kept = h + noise(1000, 0.005), (omega < 40) | (omega > 65)
    fit = fit_response(1j * omega[kept], h[kept])
    assert (fit.quality, "undersampled" in fit.concerns) == ("doubtful", True)
    assert 40 < 2 * np.pi * float(fit.reason.partition("near ")[2].split()[0]) < 65
    assert "undersampled" not in fit_response(1j * omega, h).concerns
