import json
import shutil

import numpy as np
import pandas
import pytest
import xarray

from aaa_pipeline import JobError, fit_array, open_fits
from aaa_pipeline.reading import walk
from aaa_pipeline.reading.stored import open_stored
from tests.pipeline.responses import HERTZ, fitted, named_archive, resonance
from tests.pipeline.stores import aaa

RELEASED = ["status", "reason", "degree", "relative_error", "max_error", "rms_error", "noise", "n_skipped"]


def with_garbage(path, coords=None):
    """Row 1 is noise and nothing else."""
    values = resonance(HERTZ, [10, 11, 12])
    values[1] = np.random.default_rng(0).normal(size=(len(HERTZ), 2)) @ [1, 1j]
    variables = {"values": (("r", "f"), values), "points": ("f", HERTZ, {"units": "Hz"})}
    return fitted(path, variables, coords, method="aaa", max_terms=4)


def test_quality_follows_the_released_columns_and_the_rows_to_distrust_are_named(tmp_path):
    fits = open_fits(store := with_garbage(tmp_path / "a"))
    ran = aaa("export", store, "--format", "json")
    assert list(ran.json[0]) == ["row", *RELEASED, "quality", "concerns", "validation_error"]
    assert [line["quality"] for line in ran.json] == ["good", "poor", "good"]
    assert ran.json[1]["concerns"].split() == list(fits[1].concerns) != []
    assert ran.code == 0 and "2 good, 1 poor" in ran.err and "poor: row 1: large_error" in ran.err
    dataset = fits.to_dataset()
    assert dataset.quality.values.tolist() == ["good", "poor", "good"]
    assert dataset.concerns.values[1] == ran.json[1]["concerns"]
    one = aaa("export", store, "--row", 1, "--parameter", "Z", "-o", tmp_path / "z.s1p")
    assert "this fit is poor (large_error" in one.err


def test_a_label_called_quality_keeps_its_name(tmp_path):
    store = with_garbage(tmp_path / "a", {"quality": ("r", [7, 8, 9])})
    line, dataset = aaa("export", store, "--format", "json").json[1], open_fits(store).to_dataset()
    assert (line["quality"], line["fit_quality"]) == (8, "poor")
    assert (dataset.quality.values[1], dataset.fit_quality.values[1]) == (8, "poor")


@pytest.mark.parametrize("what", [("poles",), ("modes",), ("state-space", "--row", 1)], ids=lambda w: w[0])
def test_a_form_that_loses_accuracy_says_so(tmp_path, what):
    s = 1j * np.r_[-HERTZ[::-1], HERTZ]
    values = np.array([1 / (s + 3) + 1 / (s + 30), (5 / (s + 5)) ** 4])
    variables = {"values": (("r", "f"), values), "points": ("f", s)}
    store = fitted(tmp_path / "a", variables, method="aaa", symmetry="conjugate")
    assert open_fits(store)[1].relative_error < 1e-12
    ran = aaa("export", store, *what)
    assert ran.code == 0 and "less accurate than what is stored" in ran.err
    assert what[0] == "state-space" or ("of 1 fit " in ran.err and "row 1" in ran.err)
    assert "less accurate" not in aaa("export", store, "state-space", "--row", 0).err


def test_a_cluster_gives_the_same_tables_in_the_same_order(tmp_path, client):
    store = named_archive(tmp_path / "a")
    pandas.testing.assert_frame_equal(open_fits(store).modes(client=client), open_fits(store).modes())
    remote = aaa("export", store, "poles", "--format", "json", "--scheduler", client.scheduler.address)
    assert remote.json == json.loads(aaa("export", store, "poles", "--format", "json").out)
    assert remote.code == 3 and [line["row"] for line in remote.json] == [0, 0, 1, 1, 2, 2, 4, 4]


def test_a_large_store_starts_workers_and_a_small_one_does_not(tmp_path, monkeypatch):
    store = named_archive(tmp_path / "a")
    small = aaa("export", store, "modes")
    monkeypatch.setattr(walk, "_ROWS_A_WORKER", 2)
    assert walk.useful_workers(open_stored(store)) == 2
    large = aaa("export", store, "modes")
    assert "local worker" in large.err and "local worker" not in small.err and large.out == small.out


def test_a_result_that_a_worker_cannot_see_is_no_empty_table(tmp_path):
    fits = open_fits(named_archive(tmp_path / "a"))
    shutil.rmtree(tmp_path / "a")
    with pytest.raises(JobError, match="another file system"):
        fits.modes()


def test_fits_over_time_are_evaluated_at_datetimes_with_a_zone():
    times = pandas.date_range("2025-01-01", periods=20, freq="h")
    fits = fit_array(xarray.DataArray(1 / np.arange(1.0, 21), {"t": times}), "t", engine="numpy")
    three = times[3:4].tz_localize("UTC").tz_convert("Asia/Tokyo")
    assert fits.evaluate(three).compute().item() == pytest.approx(1 / 4)
    assert fits.evaluate([times[4].to_pydatetime()]).compute().item() == pytest.approx(1 / 5)
