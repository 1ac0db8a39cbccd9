"""Stores as users have them."""

import os
import re
import resource
import warnings

import numpy as np
import pytest
import xarray as xr
import zarr

import aaa_core
from aaa_pipeline import NoFit, UsageError, fit_store, open_fits
from tests.pipeline.stores import aaa, rational_rows, snapshot, start, stored, write_dataset, write_store


def assert_fits_match_the_kernel(store, x, values):
    fits = open_fits(store)
    assert fits.shape == values.shape[:-1]
    for index in np.ndindex(fits.shape):
        direct = aaa_core.aaa(x if x.ndim == 1 else x[index], values[index])
        for name in ("support_points", "support_values", "weights"):
            assert getattr(fits[index], name).tobytes() == getattr(direct, name).tobytes()
        assert (fits[index].status, fits[index].max_error) == (direct.status, direct.max_error)


def labelled(rows=6):
    x, values = rational_rows(rows)
    coords = {
        "time": np.arange(rows) * np.timedelta64(1, "D") + np.datetime64("2020-01-01", "ns"),
        "name": ("time", [f"cell {i}" for i in range(rows)]),
        "points": ("x", x),
    }
    return xr.Dataset({"values": (("time", "x"), values)}, coords, {"title": "mine"})


@pytest.mark.parametrize(
    "layout",
    [
        {"chunks": (5, 60)},
        {"chunks": (23, 7)},
        {"chunks": (1, 60)},
        {"chunks": (4, 25), "shards": (8, 50)},
        {"chunks": (5, 20), "zarr_format": 2},
        {"chunks": (5, 20), "zarr_format": 2, "order": "F"},
    ],
    ids=str,
)
def test_any_chunking(tmp_path, layout):
    x, values = rational_rows(23)
    summary = fit_store(write_store(tmp_path / "s", x, values, **layout), block_rows=6)
    assert summary.status == {"converged": 23}
    assert_fits_match_the_kernel(tmp_path / "s", x, values)


@pytest.mark.parametrize("consolidated", [True, False])
@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("group", ["aaa", "fits/first"])
def test_the_dataset_opens_unchanged_and_xarray_reads_the_result(tmp_path, zarr_format, consolidated, group):
    mine = labelled()
    store = write_dataset(tmp_path / "s", mine, zarr_format=zarr_format, consolidated=consolidated)
    before = snapshot(store)
    fit_store(store, group=group)
    changed = {key for key, data in before.items() if snapshot(store)[key] != data}
    assert changed <= ({"zarr.json", ".zmetadata"} if consolidated else set())
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "Object at")
        xr.testing.assert_identical(xr.open_zarr(store, consolidated=consolidated).load(), mine)
        result = xr.open_zarr(store, group=group, consolidated=consolidated).load()
    assert result.n_terms.values.tolist() == [3] * 6
    assert result.weights.dims == ("time", "term")
    assert result.weights.dtype == np.float64
    for dataset in (result, open_fits(store, group).to_dataset()):
        assert (dataset.time == mine.time.values).all()
        assert dataset.coords["name"].values.tolist() == mine["name"].values.tolist()


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_append_with_xarray(tmp_path, zarr_format):
    mine = labelled(9)
    store = write_dataset(tmp_path / "s", mine.isel(time=slice(6)), zarr_format=zarr_format)
    fit_store(store, block_rows=3)
    write_dataset(store, mine.isel(time=slice(6, None)), append_dim="time")
    assert (fit_store(store).fitted, open_fits(store).name(8)) == (3, "cell 8")
    assert xr.open_zarr(store, group="aaa").n_terms.values.tolist() == [3] * 9
    xr.testing.assert_identical(xr.open_zarr(store).load(), mine)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_output_elsewhere_stands_alone(tmp_path, zarr_format):
    store = write_dataset(tmp_path / "s", labelled(), zarr_format=3)
    if zarr_format == 2:
        zarr.open_group(tmp_path / "out", mode="w", zarr_format=2)
    before = snapshot(store)
    fit_store(f"file://{store}", output=tmp_path / "out")
    assert snapshot(store) == before
    assert (open_fits(tmp_path / "out").samples(2)[1] == labelled()["values"].values[2]).all()
    store.rename(tmp_path / "gone")
    assert open_fits(tmp_path / "out").name(2) == "cell 2"
    assert xr.open_zarr(tmp_path / "out", group="aaa", consolidated=zarr_format == 3).sizes["time"] == 6


def test_several_leading_dimensions(tmp_path):
    x, values = rational_rows((3, 5, 2))
    store = write_store(tmp_path / "s", x, values, chunks=(2, 2, 1, 30))
    assert fit_store(store, block_rows=4).blocks > 4
    assert_fits_match_the_kernel(store, x, values)
    fits = open_fits(store)
    assert len(fits) == 30
    assert fits[13].max_error == fits[1, 1, 1].max_error == fits[-2, -4, -1].max_error
    np.testing.assert_allclose(fits.evaluate(x).compute(scheduler="sync"), values, atol=1e-12)


def test_one_response(tmp_path):
    x, values = rational_rows(1)
    fit_store(write_store(tmp_path / "s", x, values[0]))
    assert_fits_match_the_kernel(tmp_path / "s", x, values)


def test_samples_first(tmp_path):
    x, values = rational_rows(60)
    plain = write_store(tmp_path / "plain", x, values.T.copy())
    fit_store(plain, sample_dim=0)
    named = write_dataset(tmp_path / "named", xr.Dataset({"values": (("x", "n"), values.T)}, {"x": x}))
    fit_store(named, points="x")
    for store in (plain, named):
        assert_fits_match_the_kernel(store, x, values)


def test_one_grid_a_response_with_padding(tmp_path):
    x = np.linspace(-1, 1, 50) * np.linspace(0.5, 1, 4)[:, None]
    values = 1 / (x - 2)
    x[1, 30:] = values[1, 30:] = values[2, 7] = np.nan
    fit_store(write_store(tmp_path / "s", x, values))
    fits = open_fits(tmp_path / "s")
    assert [fit.n_skipped for fit in fits] == [0, 0, 1, 0]
    np.testing.assert_allclose([fit.poles()[0] for fit in fits], 2)
    assert all(np.isin(fits[i].support_points, x[i]).all() for i in range(4))


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_packed_integers_are_decoded_and_get_a_tolerance_to_match(tmp_path, zarr_format):
    mine = labelled()
    mine["values"][1, 20] = np.nan
    packing = {"dtype": "int16", "scale_factor": 5e-4, "add_offset": 1.0, "_FillValue": -32768}
    store = write_dataset(tmp_path / "s", mine, encoding={"values": packing}, zarr_format=zarr_format)
    assert fit_store(store).status == {"converged": 6}
    fits, decoded = open_fits(store), xr.open_zarr(store)["values"].values
    assert fits[1].n_skipped == 1
    for fit, row in zip(fits, decoded, strict=True):
        assert fit.degree < 8
        assert np.nanmax(np.abs(fit(mine.points.values) - row)) == pytest.approx(fit.max_error)
        assert fit.max_error <= 1e-3


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_single_precision_with_a_fill_value(tmp_path, zarr_format):
    mine = labelled()
    mine["values"][1, 20] = np.nan
    encoding = {"values": {"dtype": "float32", "_FillValue": -9999.9}}
    store = write_dataset(tmp_path / "s", mine, encoding=encoding, zarr_format=zarr_format)
    assert fit_store(store).status == {"converged": 6}
    assert [(fit.degree, fit.n_skipped) for fit in open_fits(store)][:2] == [(2, 0), (2, 1)]


def test_a_bad_row_costs_no_other_its_fit(tmp_path):
    x, values = rational_rows(6)
    values[2], values[3], values[5] = np.nan, 0, np.inf
    ran = aaa("fit", write_store(tmp_path / "s", x, values), "--workers", 0, "--json")
    assert (ran.code, ran.json["status"]) == (3, {"converged": 4, "invalid": 2})
    fits = open_fits(tmp_path / "s")
    with pytest.raises(NoFit, match="row 2 has no fit: it is invalid .every sample is NaN"):
        fits[2]
    assert fits[3](0.3) == 0
    assert np.isnan(fits.evaluate(0.5).compute()).tolist() == [False, False, True, False, False, True]
    assert [index for index, _ in fits.items()] == [(0,), (1,), (3,), (4,)]
    assert fits.to_dataset().degree.values.tolist() == [2, 2, -1, 0, 2, -1]


@pytest.mark.parametrize("layout", [{}, {"shards": (20, 60)}, {"fill_value": np.nan}], ids=str)
def test_an_absent_chunk_is_missing_not_zero(tmp_path, layout):
    x, values = rational_rows(20)
    values[5:10] = layout.get("fill_value", 0)  # zarr does not store such a chunk
    summary = fit_store(write_store(tmp_path / "s", x, values, chunks=(5, 30), **layout))
    assert summary.status == {"converged": 15, "missing": 5}


def test_half_a_row_is_missing_unless_the_rest_reads_as_padding(tmp_path):
    x, values = rational_rows(10)
    for fill, expected in [(0, {"converged": 5, "missing": 5}), (np.nan, {"converged": 10})]:
        values[:5, 30:] = fill
        store = write_store(tmp_path / "s", x, values, chunks=(5, 30), fill_value=fill)
        assert fit_store(store).status == expected


def test_names_of_the_source_do_not_collide_with_ours(tmp_path):
    mine = labelled().rename(time="term").assign_coords(status=("term", np.arange(6) + 10))
    mine = mine.assign_coords(source_status=("term", np.arange(6) + 20))
    store = write_dataset(tmp_path / "s", mine)
    fit_store(store)
    dataset = open_fits(store).to_dataset()
    assert dataset.status.dims == ("source_term",)
    assert (dataset.status[0], dataset.source_status[0], dataset.source_source_status[0]) == (
        "converged",
        10,
        20,
    )
    assert xr.open_zarr(store, group="aaa").weights.dims == ("source_term", "term")


def test_no_rows_yet(tmp_path):
    x, values = rational_rows(3)
    store = write_store(tmp_path / "s", x, values[:0], chunks=(2, 60))
    assert aaa("fit", store).code == 0
    assert open_fits(store).evaluate(x).compute().shape == (0, 60)
    stored(store).append(values)
    assert fit_store(store).status == {"converged": 3}


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (["archive.zar"], "does not exist; .* holds archive.zarr"),
        (["."], "not a Zarr store; it holds archive.zarr"),
        (["archive.zarr/values"], "is one array"),
        (["archive.zarr", "--values", "value"], "no array 'value'; it holds points, values"),
        (["archive.zarr", "--points", "freq"], "no array 'freq'; it holds points, values"),
        (["archive.zarr", "--sample-dim", "0"], "does not go with"),
        (["archive.zarr", "--shared", "port"], "no dimension 'port'; they have dim_0, dim_1"),
        (["archive.zarr", "--group", "values", "--overwrite"], "something other than fits"),
        (["archive.zarr", "--group", "values/c"], "cannot hold"),
        (["archive.zarr", "--group", "../up"], "cannot be the name"),
        (["archive.zarr", "--output", "."], "not a Zarr group and is not empty"),
        (["archive.zarr", "--output", "archive.zarr/values"], "not a Zarr group"),
        (["archive.zarr", "--output", "new", "--max-terms", "100000"], "limit of 2000"),
        (["archive.zarr", "--block-memory", "2kB"], "over the block_memory limit"),
        (["archive.zarr", "--block-rows", "100000000"], "over the block_memory limit"),
        (["ftp://127.0.0.1/archive.zarr"], "cannot open ftp"),
    ],
)
def test_a_wrong_call_says_what_is_there_and_writes_nothing(archive, monkeypatch, arguments, said):
    monkeypatch.chdir(archive.parent)
    before = snapshot(archive.parent)
    ran = aaa("fit", *arguments)
    assert (ran.code, ran.out) == (2, "")
    assert re.search(said, ran.err), ran.err
    assert snapshot(archive.parent) == before


def test_a_huge_chunk_is_refused_from_its_metadata(tmp_path):
    group = zarr.open_group(tmp_path / "s", mode="w")
    group.create_array("values", shape=(10**9, 1000), chunks=(10**9, 1000), dtype=complex)
    group.create_array("points", data=np.arange(1000.0))
    with pytest.raises(UsageError, match="a chunk of 'values' takes 16,000,000,000,000 bytes"):
        fit_store(tmp_path / "s")


@pytest.mark.parametrize(
    ("shape", "options", "said"),
    [
        ((10**12, 60), [], "1,000,000,000,000 responses, over the limit"),
        ((0, 10**12, 60), [], "responses, over the limit"),
        ((10**8, 60), ["--block-rows", 1], "100,000,000 blocks, over the limit"),
        ((2, 10**12), [], "one response has 1,000,000,000,000 values"),
    ],
)
def test_absurd_metadata_is_refused_within_little_memory_and_time(tmp_path, shape, options, said):
    group = zarr.open_group(tmp_path / "s", mode="w")
    group.create_array("values", shape=shape, chunks=(10,) * (len(shape) - 1) + (60,), dtype=float)
    group.create_array("points", shape=shape[-1:], chunks=(60,), dtype=float)

    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (2**30, 2**30))
        resource.setrlimit(resource.RLIMIT_CPU, (20, 20))

    alone = os.environ | {"OPENBLAS_NUM_THREADS": "1"}  # each thread's buffers count against the cap
    process = start("fit", tmp_path / "s", "--workers", 0, *options, preexec_fn=cap, env=alone)
    assert said in process.communicate()[1] and process.returncode == 2
    assert not (tmp_path / "s/aaa").exists()


def test_a_result_that_claims_too_many_rows(archive):
    fit_store(archive)
    attrs = zarr.open_group(archive / "aaa", mode="r+").attrs
    attrs["aaa"] = attrs["aaa"] | {"shape": [10**12]}
    ran = aaa("status", archive)
    assert (ran.code, "over the limit" in ran.err) == (2, True)


def test_gaps_that_xarray_masks_by_a_fill_value_of_zero(tmp_path):
    x, values = rational_rows(3, 61)
    values[1, 20:23] = np.nan
    mine = xr.Dataset({"values": (("n", "x"), values), "points": ("x", x)})
    encoding = {name: {"_FillValue": 0} for name in mine}
    store = write_dataset(tmp_path / "s", mine, encoding=encoding, zarr_format=2)
    assert stored(store)[1, 20] == 0 == x[30]
    assert "zeros in 'values' are skipped as gaps" in aaa("fit", store, "--workers", 0).err
    assert [(fit.degree, fit.n_skipped) for fit in open_fits(store)] == [(2, 0), (2, 3), (2, 0)]


def test_what_is_no_store_is_told_the_way(tmp_path):
    for mine, said in (
        (labelled(), "fit_array(data[NAME], DIM)"),
        (labelled()["values"], "fit_array(data, DIM)"),
    ):
        with pytest.raises(UsageError, match=re.escape(said)):
            fit_store(mine)
    for name, said in ("a.nc", "open_dataset('a.nc')"), ("a.zarr.zip", "ZipStore"), ("a.s2p", "aaa import"):
        (tmp_path / name).write_bytes(b"")
        ran = aaa("fit", tmp_path / name, "--workers", 0)
        assert (ran.code, said in ran.err) == (2, True), ran.err
