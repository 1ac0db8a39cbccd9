"""A faulty record gets a concern or a clear error, and no confident wrong mode."""

import numpy as np
import pytest
from scipy import signal

from aaa_core import fit_record
from benchmarks.records import table

from .signals import BAND, NATURAL, RATE, ambient, assert_modes, driven, hits, noise


@pytest.fixture(params=["ambient", "shaker"])
def record(request):
    return (ambient(), None) if request.param == "ambient" else driven(noise(80_000))


def fit(y, force=None, band=BAND):
    return fit_record(y, RATE, input=force, band=band)


def test_a_clipped_channel_is_named(record):
    y, force = record
    y[:, 2] = y[:, 2].clip(max=2 * y[:, 2].std())
    found = fit(y, force)
    assert "clipped" in found.concerns and found.quality == "doubtful" and "output 2 " in found.reason


def test_a_clipped_hammer_is_named():
    y, force = driven(hits(6000, 50, 51, 52, 53))
    assert "the input are cut off" in fit(y, force.clip(max=1.2)).reason


def test_clipping_shows_after_detrending_and_under_noise():
    y, force = driven(hits(6000, 50))
    y = y.clip(-0.4 * y.max(), 0.4 * y.max())
    for blurred in signal.detrend(y, axis=0), y + 1e-3 * y.max() * noise(y.shape):
        assert "clipped" in fit(blurred, force).concerns


def test_a_dropout_after_a_hit_ends_the_record():
    y, force = driven(hits(6000, 50))
    y[1500:1560] = 0
    found = fit(y, force)
    assert_modes(found)
    assert "gaps" in found.concerns and "to 15 s was used" in found.reason


def test_a_hit_that_dies_away_below_the_last_digit_has_no_gap():
    y, force = driven(hits(20_000, 500), level=0)
    assert fit(np.round(2000 * y / y.max()), force).quality == "good"


def test_a_spike_is_bridged(record):
    y, force = record
    y[20_000] += 300 * y.std()
    found = fit(y, force)
    assert_modes(found)
    assert found.concerns == ("gaps",) and found.n_skipped == 1


def test_a_clock_among_the_channels_is_left_out(record):
    y, force = record
    found = fit(np.column_stack([np.arange(len(y)) / RATE, y]), force)
    assert_modes(found)
    assert found.concerns == ("dead_channel",) and "output 0 " in found.reason


@pytest.mark.parametrize("rate", [np.array(100), np.array([[100.0]]), np.float32(100)])
def test_the_rate_may_come_from_a_file(rate):
    assert_modes(fit_record(ambient(), rate, band=BAND))


def test_coarse_steps_are_not_clipping(record):
    y, force = record
    assert fit(np.round(1.5 * y / y.std()).astype(np.int16), force).quality == "good"


@pytest.mark.parametrize("value", [0, 9.81, np.nan, "noise"])
def test_a_dead_channel_is_named_and_spoils_nothing(record, value):
    y, force = record
    y[:, 1] = 1e-4 * noise(len(y), 7) if value == "noise" else value
    found = fit(y, force)
    assert_modes(found)
    assert found.concerns == ("dead_channel",) and "output 1 " in found.reason
    assert value == "noise" or not found(5j)[1].any()


@pytest.mark.parametrize(
    ("lost", "value", "words"),
    [
        (slice(10_000, 10_300), np.nan, "bridged"),
        (slice(100, None, 200), np.inf, "bridged"),
        (slice(10_000, 18_000), np.nan, "only 180 to 400 s"),
        (slice(30_000, None), 0.0, "only 0 to 300 s"),
    ],
)
def test_gaps_are_named_and_spoil_nothing(record, lost, value, words):
    y, force = record
    y[lost, 0] = value
    given = y.copy()
    found = fit(y, force)
    assert_modes(found)
    assert found.concerns == ("gaps",) and words in found.reason and found.n_skipped >= len(y[lost])
    np.testing.assert_array_equal(y, given)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("count", [600, 2000])
def test_a_record_too_short_for_its_lowest_mode_says_so(count, seed):
    found = fit(ambient(count, seed))
    assert "short_record" in found.concerns and found.quality != "good"
    hertz, _, stds, _ = table(found).T
    assert (np.abs(hertz[:, None] - NATURAL).min(axis=1) < 5 * stds).all()


def test_a_short_record_with_an_input_says_so():
    assert "short_record" in fit(*driven(noise(800))).concerns
    assert "short_record" in fit(*driven(noise(8000), damping=0.0008)).concerns


def test_a_band_that_starts_below_what_the_record_shows_says_so():
    assert "below 0.0075 Hz" in fit(ambient(), band=(0.001, 25)).reason


Y = noise((1000, 2))
HOLED = np.where(np.arange(1000)[:, None] % 10, Y, np.nan)


@pytest.mark.parametrize(
    ("y", "rate", "options", "words"),
    [
        (Y, 0, {}, "rate must be a positive"),
        (Y, "100", {}, "rate must be a positive"),
        (Y + 1j, RATE, {}, "must be real"),
        (Y.T, RATE, {}, "first axis"),
        (Y[None], RATE, {}, r"shape \(samples,\)"),
        (Y[:0], RATE, {}, r"shape \(samples,\)"),
        (Y * 0, RATE, {}, "no signal"),
        (Y * np.nan, RATE, {}, "no signal"),
        (Y[:60], RATE, {}, "too short"),
        (Y, RATE, {"band": (1, 2)}, "needs at least 51 s, and it has 10 s"),
        (HOLED, RATE, {"band": (1, 8)}, "100 of 1,000 samples are missing"),
        (Y, RATE, {"band": (5, 2)}, "low < high"),
        (Y, RATE, {"band": 5}, "low < high"),
        (Y, RATE, {"band": (60, 80)}, "only up to 50"),
        (Y, RATE, {"input": Y}, "input must be one channel"),
        (Y, RATE, {"input": np.ones(1000)}, "input holds no signal"),
        (Y, RATE, {"input": Y[:, 1]}, "output 1 .* is the input itself"),
        (Y, RATE, {"max_terms": 0}, "max_terms"),
        (Y * 1e200, RATE, {}, "range of a double"),
    ],
)
def test_unusable_input_is_refused_by_name(y, rate, options, words):
    with pytest.raises(ValueError, match=words):
        fit_record(y, rate, **options)
