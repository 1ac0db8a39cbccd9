import shutil

import numpy as np
import pandas
import pytest

from aaa_pipeline import UsageError, fit_store, open_fits
from aaa_pipeline.monitoring.distance import frequencies
from tests.datasets import batteries
from tests.pipeline.stores import aaa, as_version_0_1, commits, rational_rows, write_store

from .archives import HERTZ, archive, eventful, responses, share_on_the_right_track, steady, without_some

ROWS, STEP = 400, 300


@pytest.fixture(scope="module")
def drifting(tmp_path_factory):
    """Its source is gone. One frequency steps by 1%."""
    folder, natural = tmp_path_factory.mktemp("drifting"), eventful(ROWS)
    natural[STEP:, 0] *= 0.99
    values = without_some(responses(natural), keep=[STEP, 4 * ROWS // 10])
    archive(folder / "source", values, output=folder / "fits", block_rows=64)
    shutil.rmtree(folder / "source")
    return folder / "fits", natural, values


@pytest.fixture(scope="module")
def tables(drifting):
    return open_fits(drifting[0]).track_modes(), open_fits(drifting[0]).changes()


def flagged(table, column):
    return table.loc[table[column], "row"].tolist()


def test_modes_keep_their_tracks_through_drift_a_crossing_a_birth_and_gaps(drifting, tables):
    (_, natural, values), tracks = drifting, tables[0]
    assert share_on_the_right_track(tracks, natural) >= 0.99
    assert len(tracks) >= 0.98 * np.isfinite(natural[np.isfinite(values[:, 0])]).sum()
    assert not tracks.duplicated(["row", "track"]).any()


def test_error_bars_of_stored_fits_hold_the_truth(drifting, tables):
    lowest = tables[0].query("track == 0").set_index("row")
    misses = np.abs(lowest["frequency"] - drifting[1][lowest.index, 0]) / lowest["frequency_std"]
    assert 0.9 < np.mean(misses < 1.96) < 0.99


def test_exports_have_the_columns_and_the_tracks_of_the_data_frames(tmp_path):
    fits = open_fits(store := archive(tmp_path / "a", responses(eventful(5))))
    added = ["frequency_std", "damping_ratio_std", "physical"]
    plain = list(fits.modes())  # which ends with the three columns that rebuild the response
    assert list(fits.modes(uncertainty=True)) == [*plain[:-3], *added, *plain[-3:]]
    names = list(aaa("export", store, "modes", "--uncertainty", "--format", "json").json[0])
    assert names[names.index("residue_imag") + 1 :][:3] == added
    exported = aaa("export", store, "tracks", "--format", "json").json
    assert [line["track"] for line in exported] == fits.track_modes()["track"].tolist()


def test_a_step_and_a_birth_are_found_at_their_rows_and_drift_is_no_step(drifting, tables, client):
    changes = tables[1]
    assert flagged(changes, "step") == [4 * ROWS // 10, STEP]
    assert changes["changed"].iloc[20:].all() and not changes["changed"].iloc[0]
    pandas.testing.assert_frame_equal(open_fits(drifting[0]).changes(client=client), changes)
    ran = aaa("export", drifting[0], "changes", "--format", "json")
    assert [line["row"] for line in ran.json if line["step"]] == flagged(changes, "step")
    assert f"2 sudden steps, at rows 160, {STEP}" in ran.err and ran.json[0]["previous_distance"] is None


def test_appended_rows_change_nothing_before_them(drifting, tables, tmp_path):
    earlier = open_fits(archive(tmp_path / "a", drifting[2][:230]))  # it ends in the crossing
    for before, after in zip((earlier.track_modes(), earlier.changes()), tables, strict=True):
        pandas.testing.assert_frame_equal(before, after[after["row"] < 230])


@pytest.mark.parametrize("hertz", [HERTZ, np.geomspace(2, 120, 300)], ids=["linear", "logarithmic"])
def test_without_a_change_the_distance_is_what_noise_explains(tmp_path, hertz):
    changes = open_fits(archive(tmp_path / "a", responses(steady(60), hertz), hertz)).changes()
    assert not changes["changed"].any() and not changes["step"].any()
    assert 0.85 < changes["previous_ratio"].median() < 1.15


@pytest.mark.parametrize(
    "omega",
    [np.linspace(0, 9, 50), np.linspace(1e-3, 9, 51), np.geomspace(1e-3, 1e9, 60), np.arange(20, 23.0)],
)
def test_three_numbers_restore_a_sweep(omega):
    restored = frequencies((omega[0], omega[len(omega) // 2], omega[-1]), len(omega))
    np.testing.assert_allclose(restored, omega, rtol=1e-6)


def test_groups_and_order_come_from_labels(tmp_path):
    """Two sensors take turns, stored in reverse order of time. Only the second changes."""
    natural = steady(24) * np.tile([1, 1.1], 12)[:, None]
    natural[17::2, 1] *= 1.01
    days = np.datetime64("2025-01-01", "ns") + np.arange(24) * np.timedelta64(1, "D")
    coords = {"sensor": ("r", ["b", "a"] * 12), "time": ("r", days[::-1])}
    fits = open_fits(store := archive(tmp_path / "a", responses(natural)[::-1], coords=coords, block_rows=5))
    changes = fits.changes(by="sensor")
    assert flagged(changes, "step") == [6] and flagged(changes, "changed") == [0, 2, 4, 6]
    assert changes["baseline_row"].tolist() == [22, 23] * 12
    assert flagged(fits.changes(along="r", by=["sensor"]), "step") == [8]
    lengths = fits.track_modes(by="sensor").groupby(["sensor", "track"]).size()
    assert lengths[lengths > 1].to_dict() == {(sensor, track): 12 for sensor in "ab" for track in range(4)}
    assert "at row 6" in aaa("export", store, "changes", "--by", "sensor").err
    with pytest.raises(UsageError, match="did you mean 'sensor'"):
        fits.changes(by="sensors")
    assert aaa("export", store, "modes", "--by", "sensor").code == 2


def test_a_numeric_coordinate_orders_its_dimension(tmp_path):
    store = archive(tmp_path / "a", responses(steady(4)), coords={"time": [3, 1, 2, 0]}, dims=("time",))
    changes = open_fits(store).changes(along="time")
    assert changes["previous_row"].tolist() == [2, 3, 1, -1] and set(changes["baseline_row"]) == {3}


def test_other_dimensions_are_groups_and_a_poor_fit_is_no_reference(tmp_path):
    values = responses(np.stack([steady(8), 1.1 * steady(8)]))
    values[1, [0, 4]] = responses(steady(2), noise=3)
    changes = open_fits(archive(tmp_path / "a", values, dims=("sensor", "time"))).changes()
    assert changes["quality"][[8, 12]].tolist() == ["poor", "poor"]
    assert changes["baseline_row"].tolist() == [0] * 8 + [-1] + [9] * 7
    assert changes["previous_row"][8:].tolist() == [-1, -1, 9, 10, 11, 11, 13, 14]
    assert not changes["changed"].any() and not changes["step"].any()


def test_plain_fits_are_compared_too(tmp_path):
    x, values = rational_rows(1)
    fit_store(
        write_store(tmp_path / "a", x, values * np.array([1, 1, 1, 1.01, 1.01])[:, None]), engine="numpy"
    )
    changes = open_fits(tmp_path / "a").changes()
    assert flagged(changes, "step") == [3] and changes["baseline_distance"][4] == pytest.approx(0.01)


def test_fits_of_an_earlier_release_are_not_compared(tmp_path):
    as_version_0_1(store := archive(tmp_path / "a", responses(steady(3))), commits(store))
    ran = aaa("export", store, "changes", "--format", "json")
    assert "--refresh" in ran.err and [line["baseline_distance"] for line in ran.json] == [None] * 3
    assert aaa("export", store, "tracks").code == 0


def test_a_store_without_fits_has_empty_tables(tmp_path):
    fits = open_fits(archive(tmp_path / "a", np.full((2, len(HERTZ)), np.nan, complex)))
    assert fits.changes().empty and fits.track_modes().empty and "track" in fits.track_modes()


def test_a_battery_ages(data_dir, tmp_path):
    hertz, spectra = batteries(data_dir)
    changes = open_fits(archive(tmp_path / "a", spectra[:100], hertz)).changes()
    measured = np.linalg.norm(spectra[:100] - spectra[0], axis=1) / np.linalg.norm(spectra[0])
    np.testing.assert_allclose(changes["baseline_distance"], measured, atol=0.003)
    assert changes["changed"].iloc[20:].all() and changes["step"].sum() <= 3
