"""Watching time records that have no measured input."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from scipy.io import wavfile

from aaa_pipeline import fit_store, open_fits
from aaa_pipeline.monitoring.level import levelled
from aaa_pipeline.reading.stored import open_stored
from tests.pipeline.stores import aaa, write_dataset
from tests.pipeline.vibration import BAND, HERTZ, RATE, SENSORS, daily, record

HEALTHY, DAYS = 14, 17
CRACKED = HERTZ * [1, 0.96, 1]  # on the last day


@pytest.fixture(scope="module")
def records():
    return np.array([record(day, natural=CRACKED if day == DAYS - 1 else HERTZ) for day in range(DAYS)])


def fitted(path, records, client):
    write_dataset(path, daily(records), consolidated=False)
    fit_store(path, method="record", band=BAND, client=client)
    return path


@pytest.fixture(scope="module")
def calm(records, tmp_path_factory, client):
    return fitted(tmp_path_factory.mktemp("calm") / "a.zarr", records, client)


@pytest.fixture(scope="module")
def windy(records, tmp_path_factory, client):
    """The same records, ever louder, with a storm and a lull. Powers of two round nothing."""
    levels = 2.0 ** np.array([*np.arange(HEALTHY) // 2, 16, -8, 12])
    return fitted(tmp_path_factory.mktemp("windy") / "a.zarr", records * levels[:, None, None], client)


def test_the_level_makes_no_change_and_no_alarm(calm, windy):
    usual, found = (
        open_fits(store).changes(reference=HEALTHY, false_alarm_rate=1e-3) for store in (calm, windy)
    )
    for name in "baseline_distance", "previous_ratio", "novelty":
        np.testing.assert_allclose(found[name], usual[name], rtol=0.05, atol=0.01)
    assert found["row"][found["alarm"]].tolist() == [DAYS - 1]
    assert found["moved"].iloc[-1].startswith("5.")
    assert not usual["changed"][:-1].any()
    assert found[["changed", "step"]].equals(usual[["changed", "step"]])


def test_tracks_go_on_through_a_storm(calm, windy):
    usual, found = (open_fits(store).track_modes()["track"] for store in (calm, windy))
    assert found.equals(usual) and found.value_counts().tolist()[:3] == [DAYS] * 3


def test_the_report_finds_no_drift_in_the_level(windy, tmp_path):
    assert aaa("report", windy, "-o", tmp_path / "page.html").code == 0
    page = (tmp_path / "page.html").read_text()
    assert "scaled to one level" in page and "Steady drift" not in page


def test_a_record_that_is_only_louder_has_not_changed(records, tmp_path, client):
    store = fitted(tmp_path / "a.zarr", [records[0], 30 * records[0]], client)
    assert not open_fits(store).changes()["changed"].any()
    # A misfit far above the reference's would excuse the loss of a mode.
    fits = open_stored(store)
    quiet, loud = levelled(fits, {row: fits[row] for row in range(2)}).values()
    assert loud.rms_error == pytest.approx(quiet.rms_error, rel=0.1)


def test_with_an_input_the_level_is_a_change(tmp_path):
    same = record(0, 6000, shaken=True)
    store = write_dataset(
        tmp_path / "a.zarr", daily([same, 3 * same, same * [1, 2, 2, 2]]), consolidated=False
    )
    fit_store(store, input="force", band=BAND)
    assert open_fits(store).changes()["changed"].tolist() == [False, False, True]


def write_csv(path, values):
    table = np.column_stack([np.arange(len(values)) / RATE, values])
    np.savetxt(path, table, "%.7g", ",", header=",".join(["time (s)", *SENSORS]), comments="")


def write_wav(path, values):
    wavfile.write(path, int(RATE), (30_000 * values / np.abs(values).max()).astype(np.int16))


@pytest.mark.parametrize(("suffix", "write"), [("csv", write_csv), ("wav", write_wav)])
def test_from_daily_files_to_an_alarm_in_three_commands(records, tmp_path, suffix, write):
    folder, store = tmp_path / "logger", tmp_path / "bridge.zarr"
    folder.mkdir()

    def night(new_days):
        for day, values in new_days:
            write(folder / f"2025-03-{day + 1:02}.{suffix}", values)
        assert aaa("import", "--records", folder, "--output", store).code == 0
        fit = aaa("fit", store, "--json", "--workers", 2 if len(new_days) > 1 else 0)
        assert fit.code == 0, fit.err
        strict = "--reference", HEALTHY, "--false-alarm-rate", 1e-3, "--fail-on-alarm"
        return fit.json["fitted"], aaa("export", store, "changes", *strict)

    fitted_rows, ran = night(list(enumerate(records[:-1])))
    assert (fitted_rows, ran.code) == (DAYS - 1, 0), ran.err
    # The last file is longer than any before it, so the store widens too.
    fitted_rows, ran = night([(DAYS - 1, record(DAYS, 21_000, CRACKED))])
    assert (fitted_rows, ran.code) == (1, 4), ran.err
    alarms = pd.read_csv(io.StringIO(ran.out)).query("alarm")
    assert alarms["time"].str[:10].tolist() == [f"2025-03-{DAYS}"]
    assert re.fullmatch(r"5\.\d+ Hz -[34](\.\d)?%", alarms["moved"].item())
    assert aaa("verify", store, "--workers", 0).code == 0
