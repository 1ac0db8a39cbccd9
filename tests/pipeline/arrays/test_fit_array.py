"""xarray objects go the way of a store."""

import logging
import pickle
import re

import dask.array
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster

from aaa_pipeline import UsageError, fit_array, fit_store, open_fits
from tests.pipeline.responses import HERTZ, resonance
from tests.pipeline.stores import aaa, rational_rows, result_bytes, write_dataset

RECORD = "status", "max_error", "rms_error", "n_skipped", "quality"


def labelled(rows=12):
    x, values = rational_rows((rows, 2))
    values[1, 0, 7] = values[2, 1, 50:] = np.nan
    days = np.datetime64("2024-03-01", "ns") + np.arange(rows) * np.timedelta64(1, "D")
    coords = {"x": x, "day": days, "side": ["left", "right"], "heat": ("day", np.arange(rows) / 2)}
    return xr.DataArray(values, dims=("day", "side", "x"), coords=coords, name="values")


def bits(fits):
    return {
        index: [part.tobytes() for part in (fit.support_points, fit.support_values, fit.weights)]
        + [getattr(fit, name) for name in RECORD]
        for index, fit in fits.items()
    }


def by_way_of_a_store(path, data, dim, **options):
    fit_store(write_dataset(path, data.to_dataset(name="values")), points=dim, **options)
    return open_fits(path)


@pytest.mark.parametrize(
    ("form", "on_workers"),
    [("memory", True), ("dask, samples first", False), ("netcdf", False), ("netcdf by dask", True)],
)
def test_the_same_bits_as_a_store(tmp_path, client, form, on_workers):
    data = labelled()
    expected = by_way_of_a_store(tmp_path / "s", data, "x")
    if form.startswith("dask"):
        data = data.transpose("x", ...).chunk(x=25, day=5)
    elif form.startswith("netcdf"):
        data.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
        data = xr.open_dataarray(tmp_path / "a.nc", chunks={"day": 4} if "dask" in form else None)
    fits = fit_array(data, "x", block_rows=4, client=client if on_workers else None)
    assert bits(fits) == bits(expected) and len(bits(fits)) == 24
    xr.testing.assert_equal(fits.to_dataset(), expected.to_dataset())
    assert fits.to_dataset().heat.sel(day="2024-03-03") == 1
    np.testing.assert_array_equal(fits.samples((3, 1))[1], labelled()[3, 1])
    assert bits(pickle.loads(pickle.dumps(fits))) == bits(expected)
    np.testing.assert_allclose(fits.evaluate(data.x.values).compute()[0], labelled()[0], atol=1e-12)


def test_responses_with_units_weights_and_shared_poles(tmp_path):
    values = resonance(HERTZ, [10, 20])[..., None] * [1, 2]
    coords = {"f": ("f", HERTZ / 1000, {"units": "kHz"}), "trust": ("f", np.linspace(1, 2, len(HERTZ)))}
    data = xr.DataArray(values, dims=("run", "f", "port"), coords=coords)
    options = {"method": "response", "shared": "port"}
    expected = by_way_of_a_store(tmp_path / "s", data, "f", sample_weights="trust", **options)
    for weights in "trust", data.trust, data.trust.values:
        fits = fit_array(data, "f", sample_weights=weights, **options)
        assert bits(fits) == bits(expected)
    assert fits.modes()["frequency"].tolist() == pytest.approx([10, 20])


@pytest.mark.parametrize("decoded", [True, False])
def test_packed_integers_get_the_tolerance_of_a_store(tmp_path, decoded):
    data = labelled(3)
    data.encoding = {"dtype": "int16", "scale_factor": 5e-4, "add_offset": 1.0, "_FillValue": -32768}
    expected = by_way_of_a_store(tmp_path / "s", data, "x")
    opened = xr.open_zarr(tmp_path / "s", mask_and_scale=decoded)["values"]
    assert bits(fit_array(opened, "x")) == bits(expected)


@pytest.mark.parametrize("unit", ["datetime64[ns]", "timedelta64[ns]"])
def test_points_that_are_times(tmp_path, unit):
    hours = np.arange(48)
    times = np.array(0, unit) if unit.startswith("time") else np.array("2024-01-01", unit)
    times = times + hours * np.timedelta64(1, "h")
    data = xr.DataArray([1 / (hours + 10)], dims=("n", "t"), coords={"t": times})
    fits = fit_array(data, "t")
    assert bits(fits) == bits(by_way_of_a_store(tmp_path / "s", data, "t"))
    between = times[3:5] + np.timedelta64(30, "m")
    for one in fits, open_fits(tmp_path / "s"):
        np.testing.assert_allclose(one.evaluate(between).compute(), [[1 / 13.5, 1 / 14.5]])
    with pytest.raises(UsageError, match="points that have no units"):
        fit_array(data.assign_coords(t=hours), "t").evaluate(between)


def test_an_output_resumes_by_digests(tmp_path):
    data, output, done = labelled().chunk(day=4), tmp_path / "fits.zarr", {}

    def fitted(data):
        fit_array(data, "x", output=output, block_rows=8)
        return aaa("status", output, "--json").json["runs"][-1]["fitted"]

    assert (fitted(data[:8]), fitted(data), fitted(data.compute())) == (16, 8, 0)
    data = data.where(data.day != data.day[5], 2 * data)
    assert fitted(data) == 8
    fit_array(data, "x", output=tmp_path / "afresh", progress=done.__setitem__)
    assert result_bytes(output) == result_bytes(tmp_path / "afresh") and done[24] == 24
    assert xr.open_zarr(output, group="aaa").side.values.tolist() == ["left", "right"]
    assert aaa("verify", output).code == 0


def test_a_dask_array_larger_than_the_workers_memory():
    rows, samples, used, limit = 72, 1_000_000, 20, 450 * 10**6
    x = np.arange(samples) / used

    def piece(poles):  # mostly padding, so that the fits take no time
        values = np.full((len(poles), samples), np.nan)
        values[:, :used] = 1 / (x[:used] - poles)
        return values

    poles = dask.array.linspace(-2, -1, rows, chunks=2)[:, None]
    values = poles.map_blocks(piece, chunks=(poles.chunks[0], (samples,)), dtype=float)
    data = xr.DataArray(values, dims=("n", "x"), coords={"x": x})
    assert data.nbytes > 1.25 * limit
    where = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    where["scheduler_kwargs"] = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, memory_limit=limit, **where) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        fits = fit_array(data, "x", client=client, block_rows=2, engine="numpy", block_memory="80MB")
    assert fits.summary().status == {"converged": rows}
    assert fits[-1].poles() == pytest.approx([-1])


def test_coordinates_of_the_types_of_pandas():
    times = pd.date_range("2024-01-01 01:00", periods=30, freq="h", tz="Etc/GMT-1")
    coords = {"t": times, "n": pd.interval_range(0, 2), "kind": ("n", pd.Categorical(["a", "b"]))}
    fits = fit_array(xr.DataArray(1 / (np.arange(30) + [[2], [4]]), dims=("n", "t"), coords=coords), "t")
    labels = fits.to_dataset()
    assert (labels.n.values.tolist(), labels.kind.values.tolist()) == (["(0, 1]", "(1, 2]"], ["a", "b"])
    assert fits.evaluate(np.datetime64("2024-01-01T00:00")).compute() == pytest.approx([1 / 2, 1 / 4])


def test_stacked_dimensions_and_labels_that_zarr_cannot_hold(caplog):
    data = labelled(3).stack(row=("day", "side")).assign_coords(odd=("row", [object()] * 6))
    found = fit_array(data, "x").to_dataset()
    assert found.side.values.tolist() == ["left", "right"] * 3 and "odd" not in found.coords
    assert "leaving out the coordinate odd" in caplog.text


@pytest.mark.parametrize(
    ("change", "options", "said"),
    [
        (lambda data: data.to_dataset(), {}, "one variable, data[NAME]; the Dataset has values"),
        (lambda data: data.values, {}, "not ndarray"),
        (lambda data: data.rename(x="y"), {}, "no dimension 'x'; it has day, side, y"),
        (lambda data: data.drop_vars("x"), {}, "no coordinate 'x' for the points"),
        (lambda data: data.astype(str), {}, "the values must be numbers"),
        (lambda data: data.assign_coords(x=data.x.astype(str)), {}, "the points must be numbers"),
        (lambda data: data, {"sample_weights": xr.DataArray([1, 2], dims="x")}, "do not match the data"),
        (lambda data: data, {"sample_weights": "heat"}, "does not go with"),
        (lambda data: data, {"sample_dim": "day"}, "takes no sample_dim"),
        (lambda data: data, {"workers": 2}, "of the command only"),
    ],
)
def test_a_wrong_call_names_its_cause(tmp_path, change, options, said):
    with pytest.raises(UsageError, match=re.escape(said)):
        fit_array(change(labelled()), "x", output=tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()
