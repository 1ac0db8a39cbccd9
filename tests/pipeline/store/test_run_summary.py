"""What a run says of its result, and where it may write."""

import numpy as np
import pytest
import xarray as xr
import zarr

from aaa_pipeline import fit_store, open_fits
from aaa_pipeline.store.summary import Tally
from tests.pipeline.stores import aaa, snapshot

X = np.linspace(-1, 1, 50)


def write(path, values, points=X):
    group = zarr.open_group(path, mode="w")
    group["points"] = points
    group.create_array("values", data=values, fill_value=np.nan)
    return path


def test_padding_is_not_input(tmp_path):
    values = np.exp(X) * np.ones((3, 2, 1))
    values[0, :, 20:] = values[1, 1] = values[2] = np.nan
    store = write(tmp_path / "s", values)
    for options in {}, {"shared": "1", "group": "shared"}:
        first, again = fit_store(store, **options), fit_store(store, **options)
        assert (first.input_bytes, again.input_bytes, again.fitted) == (8 * 90, 8 * 90, 0)
    assert "720 B of samples" in aaa("status", store).out


def test_a_spread_response_counts_its_samples(tmp_path):
    x = np.linspace(-1, 1, 40_000)
    store = write(tmp_path / "s", np.where(np.arange(len(x)) < 30_000, np.exp(x), np.nan), x)
    summary = fit_store(store, block_memory="1MB")
    assert (summary.status, summary.input_bytes) == ({"converged": 1}, 8 * 30_000)


@pytest.mark.parametrize("rows", [(1, 2), (2, 1)])
def test_of_equal_errors_the_first_row_is_the_worst(rows):
    tally = Tally(worst=(0.5, (0,)))
    for row in rows:
        tally.add(Tally(worst=(1.0, (row,))))
    assert tally.worst == (1.0, (1,))


def test_stalled_is_explained(tmp_path):
    store = write(tmp_path / "s", np.array([[1 + 1j, 2 - 1j]]), np.array([1.0, 2.0]))
    run = aaa("fit", store, "--method", "response", "--workers", 0)
    assert run.code == 0 and open_fits(store).status(0)[0] == "stalled"
    assert "  stalled    fitted, but not down to pure noise" in run.out
    pytest.importorskip("matplotlib")
    assert aaa("report", store, "-o", tmp_path / "r.html").code == 0
    assert "Such a fit can still be good" in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("inside", ["values/fits", "aaa", "aaa/fits", "aaa/status/fits"])
def test_no_output_inside_an_array_or_a_result(tmp_path, inside):
    store = write(tmp_path / "s", np.exp(X))
    fit_store(store)
    before = snapshot(store)
    run = aaa("fit", store, "-o", store / inside, "--workers", 0)
    assert run.code == 2 and "cannot write inside" in run.err
    assert snapshot(store) == before


def test_a_refused_table_prints_no_header(tmp_path):
    store = write(tmp_path / "s", np.exp(X))
    fit_store(store)
    run = aaa("export", store, "modes")
    assert (run.code, run.out) == (2, "")


def test_import_and_eval_write_into_no_array(tmp_path):
    store, other = write(tmp_path / "s", np.exp(X)), write(tmp_path / "other", np.exp(X))
    fit_store(store)
    (tmp_path / "a.csv").write_text("x,y\n1,2\n2,3\n")
    for call in ("import", tmp_path / "a.csv"), ("eval", store, "--linear", 0, 1, 3):
        run = aaa(*call, "-o", other / "values/new")
        assert run.code == 2 and "cannot write inside" in run.err
    assert not (other / "values/new").exists()


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_fits_of_a_subgroup_show_in_the_store_around_it(tmp_path, zarr_format):
    data = xr.Dataset({"values": (("row", "x"), [np.exp(X)]), "points": ("x", X)})
    for group in "day/a", "day/b":
        data.to_zarr(tmp_path / "s", group=group, zarr_format=zarr_format)
    fit_store(tmp_path / "s/day/a")
    assert xr.open_zarr(tmp_path / "s", group="day/a/aaa").status.values.tolist() == [1]
    for group in "day/a", "day/b":
        xr.testing.assert_identical(xr.open_zarr(tmp_path / "s", group=group).load(), data)
