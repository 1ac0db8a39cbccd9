"""Rows of time records, fitted in one step."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import zarr

from aaa_core import fit_record, mac
from aaa_pipeline import UsageError, fit_array, fit_store, open_fits
from aaa_pipeline import options as table
from aaa_pipeline.fitting.job import plan_job
from tests.pipeline.stores import aaa, snapshot, stored, write_dataset, write_store
from tests.pipeline.vibration import BAND, HERTZ, RATE, SENSORS, SHAPES, daily, modal_responses, record

SHORT = 6000
TIMES = np.arange(SHORT) / RATE


def write(path, dataset, **keywords):
    return write_dataset(path, dataset, consolidated=False, **keywords)


def frequencies(fit):
    modes = fit.modes(uncertainty=True)
    return modes["frequency"][modes["physical"]]


def fit_times(times, values=None, **options):
    """One shaken record for each row of `times`, or one for all."""
    times = (
        times if isinstance(times, xr.DataArray) else xr.DataArray(times, dims=["row", "t"][-times.ndim :])
    )
    values = [record(0, SHORT, shaken=True)] * times.sizes.get("row", 1) if values is None else values
    data = xr.DataArray(np.array(values), dims=["row", "t", "channel"])
    return fit_array(data, "t", points=times, input=0, band=BAND, **options)


@pytest.fixture(scope="module")
def shaken(tmp_path_factory):
    """Fitted. The force lies between the sensors, and each channel has a node."""
    data = daily([record(seed, SHORT, shaken=True) for seed in range(2)]).isel(channel=[1, 0, 2, 3])
    data = data.assign_coords(node=("channel", [11, 99, 12, 13]))
    store = write(tmp_path_factory.mktemp("records") / "shaken.zarr", data)
    ran = aaa("fit", store, "--method", "record", "--input", "force", "--band", *BAND, "--workers", 0)
    assert ran.code == 0, ran.err
    return store


@pytest.fixture(scope="module")
def ambient(tmp_path_factory, client):
    store = write(tmp_path_factory.mktemp("records") / "ambient.zarr", daily([record(0), record(1)]))
    fit_store(store, method="record", band=BAND, client=client)
    return store


def test_with_an_input_the_fit_is_the_kernels_frequency_response(shaken):
    fits, data = open_fits(shaken), record(1, SHORT, shaken=True)
    direct = fit_record(data[:, 1:], RATE, input=data[:, 0], band=BAND)
    values = fits.evaluate(HERTZ).compute()[1]
    np.testing.assert_allclose(values, direct(2j * np.pi * HERTZ), rtol=1e-3)
    np.testing.assert_allclose(values, modal_responses(HERTZ) @ SHAPES, rtol=0.1)
    assert (fits[1].quality, fits.units) == (direct.quality, "Hz")
    np.testing.assert_allclose(frequencies(fits[1]), HERTZ, rtol=0.01)


def test_the_input_is_left_out_of_all_labels(shaken):
    fits = open_fits(shaken)
    shapes = fits.mode_shapes()
    assert (shapes.channel.values.tolist(), shapes.node.values.tolist()) == (SENSORS, [11, 12, 13])
    assert [name for name in fits.modes() if name.startswith("residue")] == [f"residue_{s}" for s in SENSORS]
    assert xr.open_zarr(shaken, group="aaa", consolidated=False).channel.values.tolist() == SENSORS


@pytest.mark.parametrize("kind", ["shaken", "ambient"])
def test_the_shapes_run_over_the_sensors(kind, request):
    shapes = open_fits(request.getfixturevalue(kind)).mode_shapes()[0]
    assert shapes.dims == ("mode", "channel")
    assert mac(shapes.values[shapes.physical.values], SHAPES).diagonal().min() > 0.98


@pytest.mark.parametrize("spelling", ["force", 1, "1", -3])
def test_an_input_by_label_or_position_is_the_same_setting(shaken, spelling):
    summary = fit_store(shaken, input=spelling, band=BAND)
    assert (summary.skipped, summary.settings["input"]) == (2, 1)


def test_a_label_goes_before_a_position_and_unlabelled_channels_keep_their_positions():
    data = xr.DataArray(record(0, SHORT, shaken=True), {"t": TIMES}, ["t", "channel"])
    assert fit_array(data, "t", input=0, band=BAND).mode_shapes().channel.values.tolist() == [1, 2, 3]
    numbered = fit_array(data.assign_coords(channel=[1, 2, 3, 4]), "t", input=1, band=BAND)
    assert numbered.mode_shapes().channel.values.tolist() == [2, 3, 4]


def test_one_channel_needs_no_dimension(tmp_path):
    store = write_store(tmp_path / "plain.zarr", np.arange(20_000) / RATE, record(0)[:, 0], zarr_format=2)
    ran = aaa("fit", store, "--method", "record", "--band", *BAND, "--workers", 0)
    assert ran.code == 0 and "taken as seconds" in ran.err
    np.testing.assert_allclose(frequencies(open_fits(store)[0]), HERTZ, rtol=0.02)
    assert aaa("report", store, "-o", tmp_path / "page.html").code == 0
    assert "Nyquist" not in (tmp_path / "page.html").read_text()


START = np.datetime64("2025-03-01T12:00", "ns")
DURATIONS = (TIMES * 1e9).round().astype("m8[ns]")
CLOCKS = {
    "milliseconds": xr.DataArray(TIMES * 1000, dims="t", attrs={"units": "ms"}),
    "hours since": xr.DataArray(TIMES / 3600 + 5, dims="t", attrs={"units": "hours since 2025-03-01"}),
    "durations": DURATIONS,
    "datetimes": START + DURATIONS,
    "datetimes by row": START + np.array([[0], [1]], "m8[D]") + DURATIONS,
    "jitter": TIMES + np.random.default_rng(0).uniform(-0.3, 0.3, SHORT) / RATE,
}


@pytest.mark.parametrize("clock", CLOCKS)
def test_the_rate_comes_from_the_points(clock):
    for fit in fit_times(CLOCKS[clock]):
        np.testing.assert_allclose(frequencies(fit), HERTZ, rtol=0.003)


def test_stored_datetimes_and_a_rate_for_each_row(tmp_path):
    data = daily([record(0, SHORT, shaken=True)] * 2)
    data["points"] = ("time", "sample"), START + np.array([DURATIONS, DURATIONS // 10 * 8])
    store = write(tmp_path / "a.zarr", data)
    fit_store(store, input="force", band=BAND, output=tmp_path / "b.zarr")
    fits = open_fits(tmp_path / "b.zarr")
    np.testing.assert_allclose([frequencies(fit) for fit in fits], [HERTZ, 1.25 * HERTZ], rtol=0.003)


def test_a_row_with_bad_times_is_named_and_the_others_are_fitted():
    index = np.arange(SHORT)
    reasons = {
        "jump by 0.04 s after sample 2999, where the usual step is 0.02 s": TIMES + (index >= 3000) / RATE,
        "jump by 60.02 s after sample 9,": TIMES + 60 * (index >= 10),
        "jump by -0.98 s after sample 99,": TIMES - (index >= 100),
        "the times are uneven": TIMES * (1 + 0.01 * index / SHORT),
        "do not rise": TIMES[::-1],
        "have no time": np.where(index == 17, np.nan, TIMES),
    }
    fits = fit_times(np.array([*reasons.values(), TIMES]))
    for row, words in enumerate(reasons):
        status, reason = fits.status(row)
        assert status == "invalid" and words in reason
    assert len(frequencies(fits[-1])) == 3
    with pytest.raises(UsageError, match="row 0 has no spectrum: the times jump"):
        fits.samples(0)


def test_padding_gaps_and_dead_channels():
    values, times = np.array([record(0, SHORT, shaken=True)] * 5), np.array([TIMES] * 5)
    values[0, 5000:] = times[0, 5000:] = np.nan
    values[1, 3000:3020] = times[1, 3000:3020] = np.nan
    values[2, :, 1] = values[3, :, 3] = values[4, :, 0] = np.nan
    fits = fit_times(times, values)
    assert fits[0].quality == "good"
    assert fits[1].concerns
    assert fits[3].concerns == fits[2].concerns != ()
    assert fits[3].support_values.shape[1:] == (3,)
    assert fits.status(4)[0] == "invalid" and "input" in fits.status(4)[1]


def test_a_dead_input_in_the_last_place_is_named():
    values = record(0, SHORT, shaken=True)[:, ::-1].copy()
    values[:, -1] = np.nan
    status, reason = fit_array(xr.DataArray(values, {"t": TIMES}, ["t", "channel"]), "t", input=3).status(0)
    assert status == "invalid" and "input" in reason


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"input": "hammer"}, "no channel 'hammer'; the channels are low, force, middle, top"),
        ({"input": 4}, "at the positions 0 to 3"),
        ({"input": 0, "shared": ""}, "input needs shared"),
        ({"shared": "time,channel"}, "one dimension of channels"),
        ({"units": "Hz"}, "cannot read 'Hz' as a unit of time"),
        ({"rtol": 1e-3}, "does not support rtol, which is for aaa, response and minimax"),
        ({"degree": 4}, "does not support degree"),
        ({"passive": "S"}, "does not support passive"),
        ({"sample_weights": "points"}, "does not support sample_weights"),
        ({"modal": False}, "always fits for the modes"),
        ({"method": "response", "input": 0}, "does not support input, which is for record"),
        ({"method": "response"}, "For time records, use method record"),
        ({"input": "top", "group": "aaa"}, "input was 1 and is now 3"),
    ],
)
def test_a_wrong_call_is_refused_before_anything_is_written(shaken, options, words):
    before = snapshot(shaken)
    with pytest.raises(UsageError, match=words):
        fit_store(shaken, **{"method": "record", "group": "other", "band": BAND} | options)
    assert snapshot(shaken) == before


def test_a_force_that_is_fitted_as_an_output_is_named(shaken, ambient, caplog):
    plan_job(ambient, {"method": "record", "group": "other"})
    assert "--input" not in caplog.text
    plan_job(shaken, {"method": "record", "group": "other"})
    assert "'force' is fitted as an output" in caplog.text


def test_one_output_has_no_shapes():
    with pytest.raises(UsageError, match="record more outputs"):
        fit_times(TIMES, [record(0, SHORT, shaken=True)[:, :2]]).mode_shapes()


def test_spectra_are_refused():
    with pytest.raises(UsageError, match="real samples"):
        fit_array(xr.DataArray(TIMES + 1j, {"t": TIMES}), "t", method="record")


def test_a_new_day_fits_only_its_own_block_and_verify_sees_a_changed_one(tmp_path, client):
    data = daily([record(seed, SHORT, shaken=True) for seed in range(3)])
    data["values"].attrs["aaa_defaults"] = {"method": "record", "input": "force", "band": list(BAND)}
    store = write(tmp_path / "a.zarr", data.isel(time=[0, 1]))
    assert fit_store(store, client=client).fitted == 2
    write(store, data.isel(time=[2]).drop_vars("points"), append_dim="time")
    assert fit_store(store, client=client).fitted == 1
    assert fit_store(store, modal=True, refresh=True, recheck=True).fitted == 0
    stored(store)[1, 100, 0] += 1
    ran = aaa("verify", store, "--workers", 0, "--json")
    assert ran.code == 3 and [problem["kind"] for problem in ran.json["problems"]] == ["outdated"]
    assert fit_store(store).fitted == 1


@pytest.mark.parametrize("kind", ["shaken", "ambient"])
def test_the_errors_are_those_on_the_spectrum(kind, request):
    store = request.getfixturevalue(kind)
    ran = aaa("verify", store, "--workers", 0, "--json")
    assert (ran.code, ran.json["evaluated"]) == (0, 2)
    fits = open_fits(store)
    hertz, spectrum = fits.samples(0)
    np.testing.assert_allclose(hertz[[0, -1]], BAND, rtol=0.1)
    assert mac(fits.evaluate(hertz).compute()[0].reshape(1, -1), spectrum.reshape(1, -1)) > 0.7


@pytest.mark.parametrize(
    ("kind", "words"), [("shaken", "frequency responses to"), ("ambient", "half spectra")]
)
def test_every_output_says_what_the_values_are(kind, words, request, tmp_path):
    store = request.getfixturevalue(kind)
    assert words in aaa("status", store).out
    assert words in aaa("eval", store, "--linear", 1, 15, 8, "-o", tmp_path / "e.zarr", "--workers", 0).out
    resampled = xr.open_zarr(tmp_path / "e.zarr")
    assert words in resampled["values"].long_name and resampled.points.units == "Hz"
    assert all(resampled[dim].values.tolist() == SENSORS for dim in resampled["values"].dims[2:])
    for what in "touchstone", "spice":
        ran = aaa("export", store, what, "--row", 0, "--parameter", "Z")
        assert ran.code == 2 and words in ran.err
    for what in ["modes"], ["poles"], ["state-space", "--row", 0]:
        ran = aaa("export", store, *what)
        assert ran.code == 0 and words in ran.err
    assert aaa("report", store, "-o", tmp_path / "page.html").code == 0
    page = (tmp_path / "page.html").read_text()
    assert words in page and "modes from" in page
    assert "cannot be drawn" not in page and "has the input changed" not in page


def test_half_spectra_export_their_shapes_and_tracks(ambient):
    tracks = pd.read_csv(io.StringIO(aaa("export", ambient, "tracks").out))
    assert tracks["track"].value_counts().tolist()[:3] == [2, 2, 2] and "residue_low_top_real" in tracks
    assert aaa("export", ambient, "shapes", "--format", "uff").out.count("Mode ") == len(tracks)


def test_records_change_neither_the_format_nor_the_settings_of_other_results(ambient, archive):
    def version(store):
        return json.loads((store / "aaa/zarr.json").read_text())["attributes"]["aaa_format"]

    assert "input" not in fit_store(archive, engine="numpy").settings
    assert (version(archive), version(ambient)) == (1, 1)


@pytest.mark.parametrize(("samples", "channels"), [(10**5, 2), (10**7, 1), (10**7, 8)])
def test_long_records_get_a_block_each_and_are_not_spread(tmp_path, samples, channels):

    group = zarr.open_group(tmp_path / "long.zarr", mode="w")
    dims, shape = ["day", "t", "channel"], (400, samples, channels)
    group.create_array("values", shape=shape, chunks=(1, 10**5, channels), dtype="f8", dimension_names=dims)
    group.create_array("points", shape=(samples,), dtype="f8", dimension_names=["t"])
    job = plan_job(tmp_path / "long.zarr", table.parse({"method": "record"}))
    assert (job.manifest.block_shape, job.spread) == ((1,), False)


def test_a_record_larger_than_the_block_memory_is_fitted_whole():
    assert len(frequencies(fit_times(TIMES, block_memory="100kB")[0])) == 3
