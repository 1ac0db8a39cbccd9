"""Records without an input."""

import numpy as np
import pytest
from scipy import signal

from aaa_core import fit_record
from aaa_core.backend import record_samples
from benchmarks.records import table

from .signals import BAND, DAMPING, NATURAL, RATE, SHAPES, ambient, assert_modes, hits, motion, noise, tone


def fit(y, band=BAND, **options):
    return fit_record(y, RATE, band=band, **options)


@pytest.mark.parametrize("engine", ["numba", "numpy"])
@pytest.mark.parametrize("band", [BAND, None])
def test_a_plain_record_is_good(band, engine):
    found = fit(ambient(), band, engine=engine)
    assert_modes(found)
    assert (found.status, found.quality) == ("noise_floor", "good")


def test_one_channel_gives_a_scalar_function():
    found = fit(ambient()[:, 0])
    assert_modes(found)
    assert found(1j).shape == ()


def test_the_values_are_the_causal_half_of_the_spectral_density():
    y = ambient(400_000, damping=0.03) * [1, 1e3, 1e-2]
    found = fit(y)
    hertz, density = signal.csd(y[:, None, :], y[:, :, None], RATE, nperseg=4096, axis=0)
    near = hertz.searchsorted(NATURAL)
    values = found(2j * np.pi * hertz[near])
    np.testing.assert_allclose(values + values.conj().mT, density[near] / 2, rtol=0.2)  # SciPy's is one-sided

    s, h, _ = record_samples(y[:, 0], RATE, band=BAND)
    lags = signal.correlate(y[:, 0], y[:, 0], method="fft")[len(y) - 1 :][:1500] / len(y)
    lags[0] /= 2
    direct = np.exp(-s[:, None] * np.arange(len(lags)) / RATE) @ lags / RATE
    assert np.linalg.norm(h - direct) < 0.15 * np.linalg.norm(direct)


def test_the_model_error_is_the_scatter_between_records():
    fits, s = [fit(ambient(seed=seed)) for seed in range(8)], record_samples(ambient(), RATE, band=BAND)[0]
    scatter = np.sqrt(np.var([one(s) for one in fits], axis=0, ddof=1).mean())
    assert 0.5 < scatter / np.mean([one.model_error for one in fits]) < 2


def filtered(*design):
    return signal.sosfilt(signal.butter(*design, fs=RATE, output="sos"), noise((40_000, 3)), axis=0)


WITHOUT_MODES = {
    "white": lambda: noise((40_000, 3)),
    "random walk": lambda: noise((40_000, 3)).cumsum(axis=0),
    "low pass": lambda: filtered(8, 20) + 1e-3 * noise((40_000, 3), 1),
    "band pass": lambda: filtered(4, [5, 15], "bandpass") + 1e-2 * noise((40_000, 3), 1),
    "bursts": lambda: noise((10_000, 1)) * np.where(np.arange(10_000) % 3700 // 100 == 9, 30, 1)[:, None],
    "a tone": lambda: tone(noise((40_000, 3)), 7.3, 1000),
}


@pytest.mark.parametrize("name", WITHOUT_MODES)
def test_noise_has_no_modes(name):
    found = fit(WITHOUT_MODES[name](), None)
    assert not len(table(found)) and found.quality == "poor" and "no_mode" in found.concerns


@pytest.mark.parametrize(
    ("hertz", "size", "wander"), [(8.2, 0.05, 0), (8.2, 100, 0), (8.2, 0.5, 0.005), (5.52, 0.5, 0)]
)
def test_a_machines_tone_is_no_mode_and_is_named(hertz, size, wander):
    found = fit(tone(ambient(), hertz, size, wander))
    assert_modes(found)
    named = float(found.reason.split("tone: ")[1].split(" Hz")[0])
    assert found.quality == "good" and named == pytest.approx(hertz, rel=0.005)


def test_offsets_drifts_and_units_change_no_mode():
    y = ambient()
    drift = 1000 * y.std() * np.sin(np.arange(len(y)) / 9000)[:, None]
    plain, other = table(fit(y)), table(fit((y + drift + 1e4) * [1e-9, 1, 1e12]))
    assert (np.abs(other - plain)[:, :2] < plain[:, 2:] / 2).all()


@pytest.mark.parametrize(
    ("natural", "options"),
    [
        ([5.5, 5.75], {"shapes": np.array([[1.0], [-0.8]])}),
        ([5.5, 5.52], {"shapes": SHAPES[:2]}),
        (NATURAL, {"shapes": SHAPES * [[1], [0.1], [1]], "level": 0.01}),
        ([2, 6, 15], {"damping": 0.08}),
    ],
    ids=["close in one channel", "twins", "weak", "heavily damped"],
)
def test_hard_modes_are_found(natural, options):
    assert_modes(fit(ambient(80_000, natural=natural, **options)), natural, options.get("damping", DAMPING))


def test_a_sharp_filter_in_the_band_gives_no_good_fit():
    design = signal.ellip(8, 0.1, 80, 20, fs=RATE, output="sos")
    assert fit(signal.sosfilt(design, noise((40_000, 3)), axis=0), None).quality != "good"


def test_gusts_widen_the_error_bars():
    gusts = np.exp(np.repeat(noise(160, 3), 1000))[:, None]
    calm, windy = (table(fit(motion(noise((160_000, 3)) * level))) for level in (1, gusts))
    assert len(windy) == 3 and (windy[:, 3] > 1.5 * calm[:, 3]).all()
    assert (np.abs(windy[:, 1] - DAMPING) < 4 * windy[:, 3]).all()


def test_a_free_decay_gives_its_frequencies():
    found = fit(motion(hits(8000, 3)[:, None], level=0.01))
    np.testing.assert_allclose(table(found)[:, 0], NATURAL, rtol=0.003)


def test_the_cap_is_reported():
    found = fit(ambient(), max_terms=5)
    assert found.degree <= 4 and found.status == "max_terms" and "missed_mode" in found.concerns
