"""A fit's quality and the other facts that version 0.1 did not store."""

import json

import numpy as np
import pytest
import xarray as xr
import zarr

import aaa_core
from aaa_core import Fit
from aaa_pipeline import fit_store, open_fits
from aaa_pipeline.store.format import ASSESSMENT
from tests.pipeline.responses import HERTZ, resonance
from tests.pipeline.stores import aaa, as_version_0_1, commits, write_dataset, write_store

FACTS = ["quality", "concerns", "validation_error", "passive", "band", "model_error", "pole_statistics"]
FACTS += ["median_frequency"]


def assert_same_facts(stored, fresh):
    for name in FACTS:
        np.testing.assert_equal(getattr(stored, name), getattr(fresh, name), err_msg=name)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_every_fact_comes_back(tmp_path, monkeypatch, zarr_format):
    facts = {
        "quality": "doubtful",
        "concerns": ("spike", "constraint"),
        "validation_error": 0.25,
        "passive": "Z",
        "band": (1, 7),
        "model_error": 0.125,
        "median_frequency": 3,
        "pole_statistics": [[0.1, np.nan, 1], [np.inf, 0, 0]],
    }
    fit = Fit([1j, 2j, 3j], [1, 2, 4], [1, 1, 1], status="stalled", max_error=1, relative_error=1, **facts)
    monkeypatch.setattr(aaa_core, "fit_response", lambda *data, **options: fit)
    values = np.array([HERTZ, np.nan * HERTZ, HERTZ])
    store = write_store(tmp_path / "s", HERTZ, values, zarr_format)
    summary = fit_store(store, method="response", block_rows=2)
    assert_same_facts(open_fits(store)[2], fit)
    assert (summary.quality, summary.concerns) == ({"doubtful": 2}, {"constraint": 2, "spike": 2})
    assert [one["row"] for one in summary.distrusted] == [[0], [2]]
    assert open_fits(store).summary().distrusted == summary.distrusted
    plain = xr.open_zarr(store, group=f"aaa/{ASSESSMENT}", consolidated=False)
    assert plain.quality.values.tolist() == [2, 0, 2]
    np.testing.assert_equal(plain.band.values, [[1, 7], [np.nan] * 2, [1, 7]])


@pytest.mark.parametrize("method", ["aaa", "response"])
def test_a_stored_fit_equals_a_fresh_one(tmp_path, method):
    noise = np.random.default_rng(0).normal(size=(3, len(HERTZ))) * [[0], [1e-2], [30]]
    values = resonance(HERTZ, [10, 20, 30]) + noise
    store = write_store(tmp_path / "s", HERTZ, values)
    fit_store(store, method=method)
    for stored, row in zip(open_fits(store), values, strict=True):
        fresh = (
            aaa_core.aaa(HERTZ, row) if method == "aaa" else aaa_core.fit_response(2j * np.pi * HERTZ, row)
        )
        assert_same_facts(stored, fresh)
    assert (store / "aaa" / ASSESSMENT / "band").exists() == (method == "response")


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_the_source_keeps_names_that_the_assessment_has_too(tmp_path, zarr_format):
    variables = {"values": (("band", "f"), resonance(HERTZ, [10, 20])), "points": ("f", HERTZ)}
    labels = {"band": [5, 6], "quality": ("band", [0.5, 0.75])}
    store = write_dataset(tmp_path / "s", xr.Dataset(variables, labels), zarr_format=zarr_format)
    fit_store(store, method="response")
    result = xr.open_zarr(store, group="aaa")
    assert (result.band.values.tolist(), result.quality.values.tolist()) == ([5, 6], [0.5, 0.75])
    assert xr.open_zarr(store, group=f"aaa/{ASSESSMENT}").model_error.dims == ("band",)
    assert aaa("verify", store).code == 0


def test_blocks_that_version_0_1_refitted_lose_their_assessment(archive):
    fit_store(archive, block_rows=10)
    errors = zarr.open_array(archive / "aaa" / ASSESSMENT / "validation_error")
    errors[10:20] = 1.0
    as_version_0_1(archive, commits(archive)[1:2])
    assert np.isnan(open_fits(archive)[10].validation_error) and open_fits(archive)[10].quality == "unknown"
    assert aaa("verify", archive).code == 0
    summary = fit_store(archive)
    assert (summary.fitted, summary.earlier_fitter) == (0, {"blocks": 1, "rows": 10})
    assert np.isnan(errors[10:20]).all()
    assert json.loads((archive / "aaa/zarr.json").read_text())["attributes"]["aaa"]["assessed"]
