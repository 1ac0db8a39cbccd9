"""Records with a measured input."""

import numpy as np
import pytest
from scipy import signal

from aaa_core import fit_record
from benchmarks.records import table

from .signals import BAND, DAMPING, NATURAL, RATE, SHAPES, ambient, assert_modes, driven, hits, noise, tone

COUNT = 20_000
FORCES = {
    "noise": noise(2 * COUNT),
    "low noise": signal.sosfilt(signal.butter(8, 20, fs=RATE, output="sos"), noise(2 * COUNT)),
    "two levels": np.sign(noise(2 * COUNT)),
    "periodic": np.tile(noise(2000), COUNT // 1000),
    "many periods": np.resize(noise(1000), 4 * COUNT),
    "periods, the last one cut": np.resize(noise(1013), 2 * COUNT),
    "bursts": noise(2 * COUNT) * (np.arange(2 * COUNT) % 4000 < 2000),
    "sweep": np.append(np.zeros(COUNT), signal.chirp(np.arange(COUNT) / RATE, 0.2, COUNT / RATE, 45)),
    "a hit": hits(6000, 50),
    "a late hit": hits(COUNT, 9000),
    "a double hit": hits(6000, 50, 62),
    "several hits": hits(COUNT, 50, 6200, 11000, 16000),
}


@pytest.mark.parametrize("name", FORCES)
def test_any_broad_force_gives_the_frequency_response(name):
    y, force = driven(FORCES[name])
    fit = fit_record((y + 3) * [1e-6, 1, 1e6], RATE, input=50 * force - 7)
    assert_modes(fit)
    assert fit.quality == "good" and np.abs(table(fit)[:, 1] / DAMPING - 1).max() < 0.02

    hertz = np.linspace(1, 15, 3001)
    ratio = 1j * hertz[:, None] / NATURAL
    truth = ratio**2 / (1 + 2 * DAMPING * ratio + ratio**2) @ SHAPES
    assert np.abs(fit(2j * np.pi * hertz) * 50 / [1e-6, 1, 1e6] - truth).max() < 0.03 * np.abs(truth).max()


def test_strong_noise_does_not_flatten_the_peaks():
    fits = [
        fit_record(y, RATE, input=u, band=BAND)
        for y, u in (driven(noise(80_000, k), level=1) for k in range(6))
    ]
    assert abs(np.mean([table(fit)[:, 1] for fit in fits]) / DAMPING - 1) < 0.03


@pytest.mark.parametrize("name", ["noise", "a hit"])
def test_a_machines_tone_is_no_mode(name):
    y, force = driven(FORCES[name])
    assert_modes(fit_record(tone(y, 8.207, 0.3), RATE, input=force, band=BAND))


def test_a_part_of_the_band_that_is_not_excited_is_named():
    y, force = driven(signal.sosfilt(signal.butter(12, 7, fs=RATE, output="sos"), noise(2 * COUNT)))
    fit = fit_record(y, RATE, input=force, band=BAND)
    assert fit.concerns == ("missed_mode",) and "to 25 Hz, which was left out" in fit.reason


def test_a_delay_between_the_channels_is_no_mode():
    y, force = driven(FORCES["noise"])
    assert_modes(fit_record(y[:-3], RATE, input=force[3:], band=(0.5, 40)))


def test_error_bars_allow_for_forces_that_were_not_measured():
    errors = []
    for seed in range(20):
        y, force = driven(noise(2 * COUNT, seed), level=0.01)
        modes = table(fit_record(y + 0.2 * ambient(COUNT, seed + 100), RATE, input=force, band=BAND))
        errors.append((modes[:, :2] - np.c_[NATURAL, [DAMPING] * 3]) / modes[:, 2:])
    assert 0.7 < np.std(errors) < 1.35


def test_an_input_that_causes_nothing_gives_no_good_fit():
    assert fit_record(ambient(COUNT), RATE, input=noise(COUNT, 5), band=BAND).quality != "good"
    assert "no_mode" in fit_record(noise(COUNT), RATE, input=noise(COUNT, 5)).concerns
