"""The same command again fits what is new, changed or unfinished, and nothing else."""

import json

import numpy as np
import pytest
import zarr

from aaa_pipeline import JobError, NoFit, UsageError, fit_store, open_fits
from tests.pipeline.stores import aaa, rational_rows, result_bytes, snapshot, stored, write_store


def assert_same_as_afresh(store, **options):
    fit_store(store, group="afresh", overwrite=True, **options)
    assert result_bytes(store) == result_bytes(store, "afresh")


def test_an_unchanged_store_is_left_alone(archive):
    first = fit_store(archive)
    files = [p for p in archive.rglob("*") if p.is_file() and p.name not in ("lock", "holder")]
    times = {p: p.stat().st_mtime_ns for p in files}
    again = fit_store(archive)
    assert (again.fitted, again.skipped, again.status) == (0, 40, first.status)
    assert again.output_bytes == first.output_bytes
    assert all(path.stat().st_mtime_ns == time for path, time in times.items())


def test_only_the_blocks_of_an_append_and_a_change_are_refitted(tmp_path):
    x, values = rational_rows(1010)
    store = write_store(tmp_path / "s", x, values[:1000], chunks=(50, 60))
    fit_store(store)
    stored(store).append(values[1000:])
    stored(store)[123] = values[0]
    summary = fit_store(store)
    assert (summary.total, summary.fitted, summary.skipped) == (1010, 60, 950)
    assert_same_as_afresh(store)


def test_changed_points_refit_everything(archive):
    fit_store(archive)
    stored(archive, "points")[3] += 1e-9
    assert fit_store(archive).fitted == 40


@pytest.mark.parametrize("fill", [0, np.nan])
@pytest.mark.parametrize("added", [1, 3, 30])
@pytest.mark.parametrize("trust", [False, True])
def test_a_producer_caught_between_resize_and_write(tmp_path, fill, added, trust):
    x, values = rational_rows(25 + added)
    store = write_store(tmp_path / "s", x, values[:25], chunks=(10, 60), fill_value=fill)
    fit_store(store, block_rows=4)
    stored(store).resize(values.shape)
    assert fit_store(store, trust_finished=trust).status == {"converged": 25, "missing": added}
    with pytest.raises(NoFit, match="missing"):
        open_fits(store)[25]
    stored(store)[25:] = values[25:]
    summary = fit_store(store, trust_finished=trust)
    assert (summary.fitted, summary.status) == (added + 1, {"converged": 25 + added})


def test_points_that_lag_behind_the_values(tmp_path):
    x, values = rational_rows(8)
    store = write_store(tmp_path / "s", np.tile(x, (6, 1)), values[:6])
    fit_store(store)
    stored(store).append(values[6:])
    assert fit_store(store).status == {"converged": 6, "missing": 2}
    stored(store, "points").append(np.tile(x, (2, 1)))
    assert fit_store(store).status == {"converged": 8}


def test_growth_along_a_later_dimension(tmp_path):
    x, values = rational_rows((4, 7))
    store = write_store(tmp_path / "s", x, values[:, :4], chunks=(2, 2, 60))
    fit_store(store, block_rows=4)
    stored(store).append(values[:, 4:], axis=1)
    assert fit_store(store).fitted == 12
    assert_same_as_afresh(store)


def test_more_padding_refits_nothing_and_more_samples_refit_their_block(tmp_path):
    x, values = rational_rows(8)
    store = write_store(tmp_path / "s", x[:40], values[:, :40], chunks=(4, 40), fill_value=np.nan)
    fit_store(store, block_rows=4)
    stored(store).resize((8, 60))
    stored(store, "points").append(x[40:])
    assert fit_store(store).fitted == 0
    stored(store)[1] = values[1]
    assert fit_store(store, trust_finished=True).fitted == 4
    assert_same_as_afresh(store)


def test_rows_that_outgrow_their_blocks_get_new_ones(tmp_path):
    x, values = rational_rows(40, samples=2000)
    store = write_store(tmp_path / "s", x[:20], values[:, :20])
    assert fit_store(store, block_memory="0.5MB", block_rows=40).blocks == 1
    stored(store).append(values[:, 20:], axis=1)
    stored(store, "points").append(x[20:])
    summary = fit_store(store, block_memory="0.5MB")
    assert (summary.blocks > 1, summary.status) == (True, {"converged": 40})


def test_a_source_that_shrinks_and_grows_again(archive):
    fit_store(archive, block_rows=10)
    stored(archive).resize((15, 60))
    assert (fit_store(archive).fitted, len(open_fits(archive))) == (5, 15)
    assert not (archive / "aaa/weights/c/2/0").exists()
    stored(archive).append(rational_rows(20, seed=1)[1])
    fit_store(archive)
    assert_same_as_afresh(archive)


@pytest.mark.parametrize("change", [lambda v: v.reshape(4, 10, 60), lambda v: v * 1j], ids=["rank", "type"])
def test_a_source_of_another_form_starts_afresh(archive, change):
    fit_store(archive)
    zarr.open_group(archive).create_array("values", data=change(stored(archive)[:]), overwrite=True)
    assert fit_store(archive).fitted == 40
    assert_same_as_afresh(archive)


def test_trusted_blocks_are_not_read(archive):
    fit_store(archive, block_rows=10)
    (archive / "values/c/0/0").write_bytes(b"not read")
    stored(archive).append(rational_rows(3)[1])
    summary = fit_store(archive, trust_finished=True)
    assert (summary.fitted, summary.status) == (3, {"converged": 43})


def test_trust_does_not_reach_to_another_source(tmp_path, archive):
    fit_store(archive, output=tmp_path / "out")
    other = write_store(tmp_path / "other", *rational_rows(40, seed=1))
    assert fit_store(other, output=tmp_path / "out", trust_finished=True).fitted == 40


def test_other_settings_are_refused_by_name(archive):
    fit_store(archive, rtol=1e-6)
    before = snapshot(archive)
    ran = aaa("fit", archive, "--rtol", 1e-9, "--no-cleanup")
    assert ran.code == 2
    assert "rtol was 1e-06 and is now 1e-09; cleanup was the default and is now False" in ran.err
    assert snapshot(archive) == before
    assert (
        fit_store(archive, rtol=1e-6, max_terms=100, cleanup=True, engine="numpy", sample_dim=-1).fitted == 0
    )
    assert fit_store(archive, rtol=1e-9, group="finer").fitted == 40
    assert fit_store(archive, max_terms=2, overwrite=True).status == {"max_terms": 40}
    assert (aaa("status", archive).code, aaa("status", archive, "--strict").code) == (0, 3)


def test_an_open_reader_never_serves_a_replaced_fit(archive):
    fit_store(archive)
    fits = open_fits(archive)
    old = fits[0](0.5)
    stored(archive)[0] = 2 * stored(archive)[0]
    fit_store(archive)
    assert fits[0](0.5) == pytest.approx(2 * old)
    fit_store(archive, rtol=1e-3, overwrite=True)
    with pytest.raises(JobError, match="open it again"):
        fits[0]


def test_a_newer_format_is_refused(archive):
    fit_store(archive)
    document = json.loads((archive / "aaa/zarr.json").read_text())
    document["attributes"]["aaa_format"] = 3
    (archive / "aaa/zarr.json").write_text(json.dumps(document))
    for call in (open_fits, fit_store, lambda store: fit_store(store, overwrite=True)):
        with pytest.raises(UsageError, match="format version 3.*upgrade"):
            call(archive)


def test_status_shows_the_runs(archive):
    fit_store(archive)
    fit_store(archive)
    report = aaa("status", archive, "--json").json
    assert (report["total"], report["status"], report["held_by"]) == (40, {"converged": 40}, None)
    assert [(run["outcome"], run["fitted"]) for run in report["runs"]] == [("finished", 40), ("finished", 0)]
    assert "0 processed, 40 already done" in aaa("status", archive).out
