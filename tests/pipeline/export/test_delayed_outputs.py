"""Every output of a fit with delays holds them, or says that it cannot."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import xarray

from aaa_pipeline import fit_array, fit_store, open_fits
from tests.pipeline.cables import DELAYS, HERTZ, cable, cables
from tests.pipeline.stores import aaa

BETWEEN = np.linspace(2e6, 9e8, 7)
COLUMNS = ["delay_0_0", "delay_0_1", "delay_1_0", "delay_1_1"]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    store = cables(tmp_path_factory.mktemp("delayed"))
    fit_store(store, delay=DELAYS, entry_weights=[[100, 1], [1, 10]], engine="numpy", block_rows=2)
    fit_store(store, group="plain", engine="numpy", max_terms=4)
    return store


def table(*arguments):
    ran = aaa("export", *arguments)
    assert ran.code == 0, ran.err
    return pd.read_csv(io.StringIO(ran.out))


def test_values_include_the_delays(store, tmp_path):
    fits, truth = open_fits(store), np.full((3, len(BETWEEN), 2, 2), np.nan, complex)
    truth[:2], truth[2, :, :1, :1] = [cable(BETWEEN, 0), cable(BETWEEN, 1)], cable(BETWEEN, 2, 1)
    assert aaa("eval", store, "--linear", 2e6, 9e8, 7, "-o", tmp_path / "out.zarr").code == 0
    for values in fits.evaluate(BETWEEN).compute(), xarray.open_zarr(tmp_path / "out.zarr")["values"]:
        np.testing.assert_allclose(values, truth, atol=1e-8)
    np.testing.assert_allclose(fits[1](2j * np.pi * BETWEEN), truth[1], atol=1e-8)
    np.testing.assert_array_equal(fits.to_dataset()["delay"][0], DELAYS)
    assert [fit.degree for fit in fits] == [2, 2, 2]
    assert aaa("verify", store, "--json").json["evaluated"] == 3 and aaa("verify", store).code == 0


@pytest.mark.parametrize("what", ["summary", "poles", "modes", "tracks", "changes"])
def test_tables_end_with_the_delays(store, what):
    lines = table(store, what)
    assert list(lines) == [*table(store, what, "--group", "plain"), *COLUMNS]
    np.testing.assert_array_equal(lines[lines["row"] == 1][COLUMNS].iloc[0], DELAYS.ravel())
    np.testing.assert_array_equal(lines[lines["row"] == 2][COLUMNS].iloc[0], [0, *[np.nan] * 3])


def test_the_table_of_modes_rebuilds_the_response(store):
    line, s = open_fits(store).modes().iloc[0], 2j * np.pi * BETWEEN
    pair = line.residue_1_0 / (s - line.pole) + np.conj(line.residue_1_0) / (s - np.conj(line.pole))
    rebuilt = (line.constant_1_0 + pair) * np.exp(-s * line.delay_1_0)
    np.testing.assert_allclose(rebuilt, cable(BETWEEN)[:, 1, 0], atol=1e-8)


def test_shapes_give_each_point_its_delay(tmp_path):
    data = xarray.DataArray(cable(HERTZ)[:, 1], {"f": HERTZ, "node": [1, 2]})
    fit_array(data, "f", shared="node", delay=DELAYS[1], engine="numpy", output=tmp_path / "out.zarr")
    assert table(tmp_path / "out.zarr", "shapes").iloc[:, -1].tolist() == DELAYS[1].tolist()
    assert "leave out the phases" in aaa("export", tmp_path / "out.zarr", "shapes", "--format", "uff").err


def test_distances_include_the_delays(store):
    first, second = cable(HERTZ, 0), cable(HERTZ, 1)
    distance = np.linalg.norm(second - first) / np.linalg.norm(first)
    assert open_fits(store).changes()["baseline_distance"][1] == pytest.approx(distance, rel=0.02)


def test_passivity_is_left_open_where_delays_rule_out_the_test(store):
    assert "2 of the fits are not tested for passivity" in aaa("export", store, "summary").err
    assert table(store, "summary")["passive"].isna().tolist() == [True, True, False]


def test_models(store, tmp_path):
    lines = aaa("export", store, "touchstone", "--row", 0, "--linear", 2e6, 9e8, 7).out.splitlines()
    numbers = np.loadtxt([line for line in lines if line[:1].isdigit()])[:, 1:].copy()
    np.testing.assert_allclose(
        numbers.view(complex).reshape(-1, 2, 2).swapaxes(1, 2), cable(BETWEEN), atol=1e-8
    )
    for chosen in ["--row", 0], []:
        plain, pinned = (
            aaa("export", store, "spice", *chosen, *pin).out for pin in ([], ["--reference-pin"])
        )
        assert pytest.approx(7e-9, rel=1e-9) in map(float, re.findall(r"td=(\S+)", plain.lower()))
        first, second = (
            next(x for x in t.splitlines() if x.lower().startswith(".subckt")) for t in (plain, pinned)
        )
        assert second == first + " ref"
    ran = aaa("export", store, "state-space", "--row", 0, "-o", tmp_path / "model.npz")
    assert ran.code == 2 and "has a delay" in ran.err and not list(tmp_path.iterdir())
    assert aaa("export", store, "modes", "--reference-pin").code == 2


def test_the_report_shows_the_delays(store):
    from tests.pipeline.report.test_report_command import report  # skips without the report's packages

    text = report(store).text
    assert "Delay: 0 to 7 ns" in text and "The passivity of 2 models cannot be tested" in text
    assert "has the input changed" not in text and "The stated error is weighted" in text
    assert "Delay:" not in report(store, "--group", "plain").text


def test_each_row_finds_its_own_delay_and_stays_passive(tmp_path):
    delays, x = np.array([20e-9, 30e-9]), 1j * HERTZ / 3e8
    data = xarray.DataArray(
        0.9 / (1 + x) * np.exp(-2j * np.pi * np.outer(delays, HERTZ)), {"k": [0, 1], "f": HERTZ}
    )
    fits = fit_array(data, "f", delay="auto", passive="S", engine="numpy", output=tmp_path / "out.zarr")
    np.testing.assert_allclose(fits.to_dataset()["delay"], delays, rtol=0.05)
    np.testing.assert_allclose(fits.evaluate(HERTZ).compute(), data, atol=1e-4)
    assert table(tmp_path / "out.zarr", "summary")["passive"].all()
    assert aaa("verify", tmp_path / "out.zarr").code == 0
