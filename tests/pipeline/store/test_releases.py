"""What versions 0.1 and 0.2 stored still opens, resumes and grows."""

import pickle
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
import zarr

from aaa_core import Fit
from aaa_pipeline import fit_store, open_fits
from aaa_pipeline.store.format import ASSESSMENT, CONCERN_BITS
from tests.fixtures import make_release_0_1 as cells
from tests.fixtures import make_release_0_2 as beam
from tests.pipeline.stores import aaa, snapshot

X = np.linspace(-1, 1, 7)
S = 2j * np.pi * cells.HERTZ


class Release(NamedTuple):
    """A release's imported store, in blocks of two rows. Row n is from the file with the number n + 1."""

    archive: str
    folder: str
    name: str  # of a file in that folder
    write: Callable
    import_options: tuple[str, ...]
    hertz: np.ndarray
    truth: Callable
    tolerance: float
    quality: list[str]

    def check(self, fits, row):
        assert fits.name(row) == self.name.format(row + 1)
        values = fits[row](2j * np.pi * self.hertz)
        np.testing.assert_allclose(values, self.truth(row + 1), atol=self.tolerance)


RELEASES = {
    "0.1": Release(
        archive="release_0_1.zip",
        folder="cells",
        name="cell{}.csv",
        write=cells.write_spectrum,
        import_options=(),
        hertz=cells.HERTZ,
        truth=cells.impedance,
        tolerance=2e-3,
        quality=["unknown"] * 3,
    ),
    "0.2": Release(
        archive="release_0_2.zip",
        folder="beam",
        name="north/day{}.csv",
        write=beam.write_measurement,
        import_options=("--labels", beam.LABELS),
        hertz=beam.HERTZ,
        truth=beam.response,
        tolerance=3 * beam.NOISE,
        quality=["good", "good", "good", "poor", "good"],
    ),
}


def only(version):
    return pytest.mark.parametrize("release", [version], indirect=True)


@pytest.fixture(params=RELEASES)
def release(request):
    return RELEASES[request.param]


@pytest.fixture
def old(release, tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "fixtures" / release.archive, tmp_path)
    return tmp_path


@pytest.fixture
def store(release, old):
    return old / f"{release.folder}.zarr"


def unpickled(path):
    return pickle.loads(path.read_bytes())


def import_one_more(release, store):
    folder, number = store.with_name(release.folder), len(release.quality) + 1
    release.write(folder / release.name.format(number), number)
    assert aaa("import", folder, "--output", store, *release.import_options).code == 0


@pytest.mark.parametrize(
    ("method", "points", "values", "status"),
    [
        ("aaa", X, np.exp(X), "converged"),
        ("variant", X, np.cos(X), "converged"),
        ("continuum", X, np.exp(X), "converged"),
        ("minimax", X, np.exp(X), "max_terms"),
        ("response", S, cells.impedance(1), "converged"),
    ],
)
def test_pickled_fits(old, method, points, values, status):
    fit = unpickled(old / "fits.pickle")[method]
    assert type(fit) is Fit and fit.status == status and status in repr(fit)
    assert np.abs(fit(points) - values).max() <= 1.1 * fit.max_error + 1e-14
    assert len(fit.pole_residue().poles) == len(fit.poles()) == fit.degree


def test_a_result_opens_and_stays_finished(release, store):
    rows = len(release.quality)
    for row in range(rows):
        if release.quality[row] != "poor":
            release.check(open_fits(store), row)
    assert aaa("verify", store).code == 0
    summary = fit_store(store)
    assert (summary.fitted, summary.skipped) == (0, rows)
    assert summary.earlier_fitter["rows"] == rows and "--refresh" in aaa("status", store).out
    assert summary.quality == {name: release.quality.count(name) for name in release.quality}
    assert [fit.quality for fit in open_fits(store)] == release.quality
    assert aaa("verify", store).code == 0


def test_an_unfinished_result_resumes(release, store):
    (store / "aaa/ledger/commits/0.json").unlink()
    summary = fit_store(store)
    assert (summary.fitted, summary.skipped) == (2, len(release.quality) - 2)
    release.check(open_fits(store), 0)


def test_an_imported_store_takes_new_files(release, store):
    rows, first = len(release.quality), open_fits(store)[0]
    defaults = zarr.open_array(store / "values").attrs["aaa_defaults"]
    import_one_more(release, store)
    assert zarr.open_array(store / "values").attrs["aaa_defaults"] == defaults
    summary = fit_store(store)
    assert (summary.total, summary.skipped) == (rows + 1, rows - 1)
    fits = open_fits(store)
    release.check(fits, rows)
    np.testing.assert_array_equal(fits[0].weights, first.weights)
    assert aaa("verify", store).code == 0


@pytest.mark.parametrize(
    ("text", "options", "digest"),
    [
        ("1,2,-3\n2,1,-2\n", "--columns f,re,-im --units kHz --decimal point", "e6f8e700f64d8774"),
        ("1,2,-3,-2\n", "--columns re:2,im:2 --points f.txt", "29838d30a6cbd6aa"),
    ],
)
def test_import_options_have_the_digest_that_both_releases_gave_them(
    tmp_path, monkeypatch, text, options, digest
):
    """Or the same command would read every file again, and refit those that are now named otherwise."""
    monkeypatch.chdir(tmp_path)
    Path("a.csv").write_text(text)
    Path("f.txt").write_text("10\n20\n")
    assert aaa("import", "a.csv", "--output", "a.zarr", *options.split()).code == 0
    assert str(zarr.open_array("a.zarr/digest")[0]).split(":")[1] == digest


def test_refresh_refits_every_row_once(release, store):
    summary = fit_store(store, refresh=True)
    assert (summary.fitted, summary.earlier_fitter["rows"]) == (len(release.quality), 0)
    assert "unknown" not in summary.quality and fit_store(store, refresh=True).fitted == 0
    release.check(open_fits(store), 0)


@only("0.1")
def test_fits_without_an_assessment(old, store):
    fit_store(store)
    fits = open_fits(store)
    for fit in [*unpickled(old / "fits.pickle").values(), *fits]:
        assert (fit.quality, fit.concerns, np.isnan(fit.validation_error)) == ("unknown", (), True)
        assert (fit.passive, fit.pole_statistics.shape) == ("", (0, 3))
    assert fits.modes()["frequency"].tolist() == pytest.approx([200 / (2 * np.pi)] * 3, rel=0.01)


@only("0.2")
def test_pickles_keep_their_assessment(old):
    fits = unpickled(old / "fits.pickle")
    facts = {name: beam.facts_of(fit) for name, fit in fits.items()}
    np.testing.assert_equal(facts, unpickled(old / "as_read.pickle")["pickled"])
    assert "doubtful (overfit, few_samples)" in repr(fits["kink"])
    assert fits["passive"].passive == "Z" and fits["passive"].passivity("Z").passive
    modes = fits["noisy"].modes(uncertainty=True)
    assert modes["physical"].all() and (modes["frequency_std"] < 0.01).all()
    assert (np.abs(modes["frequency"] - beam.natural_frequencies(1)) < 3 * modes["frequency_std"]).all()


@only("0.2")
@pytest.mark.parametrize("resumed", [False, True])
def test_a_result_keeps_its_assessment_labels_and_tables(old, store, resumed):
    if resumed:
        fit_store(store)
    fits, expected = open_fits(store), unpickled(old / "as_read.pickle")
    np.testing.assert_equal([beam.facts_of(fit) for fit in fits], expected["stored"])
    dataset = fits.to_dataset()
    assert (dataset.day.values.tolist(), set(dataset.sensor.values)) == ([1, 2, 3, 4, 5], {"north"})
    assert dataset.concerns.values.tolist() == ["", "", "", "large_error", ""]
    for name, table in beam.tables_of(fits).items():
        released = pd.DataFrame(expected["tables"][name])
        pd.testing.assert_frame_equal(table.iloc[:, : released.shape[1]], released, check_dtype=False)


@only("0.2")
def test_new_fits_are_tracked_and_compared_with_the_old(release, store):
    import_one_more(release, store)
    fit_store(store)
    fits = open_fits(store)
    tracks, changes = fits.track_modes(), fits.changes()
    assert tracks["track"].tolist() == [0, 1] * 5 and (tracks["frequency_std"] > 0).all()
    assert changes["day"][changes["changed"]].tolist() == [beam.CRACK, beam.CRACK + 1]


@only("0.2")
def test_changes_do_not_ask_for_a_refresh(store):
    ran = aaa("export", store, "changes", "--format", "json")
    assert "--refresh" not in ran.err and None not in [line["baseline_ratio"] for line in ran.json]


@only("0.2")
@pytest.mark.parametrize("trust", [False, True])
def test_a_run_names_the_concerns_that_were_added(store, monkeypatch, trust):
    def flags():
        attrs = zarr.open_group(store, mode="r")[f"aaa/{ASSESSMENT}/concerns"].attrs
        return dict(zip(attrs["flag_meanings"].split(), attrs["flag_masks"], strict=True))

    monkeypatch.setitem(CONCERN_BITS, "added", 1 << len(CONCERN_BITS))
    assert flags().items() < CONCERN_BITS.items() and aaa("verify", store).code == 0
    assert fit_store(store, trust_finished=trust).fitted == 0
    assert flags() == CONCERN_BITS and aaa("verify", store).code == 0
    assert open_fits(store)[3].concerns == ("large_error",)


@only("0.2")
def test_a_result_with_a_degree_above_its_cap_goes_on_but_cannot_start_afresh(release, store):
    command = ["fit", store, "--workers", 0, "--json", *beam.CAPPED]
    assert aaa(*command).json["fitted"] == 0
    import_one_more(release, store)
    summary = aaa(*command).json
    assert (summary["total"], summary["fitted"], summary["degree"]["max"]) == (6, 2, 2)
    assert len(list(open_fits(store, "capped").items())) == 6
    assert aaa("verify", store, "--group", "capped").code == 0
    before, ran = snapshot(store), aaa(*command, "--overwrite")
    assert (ran.code, "degree 8 needs more terms" in ran.err, snapshot(store)) == (2, True, before)


@only("0.2")
def test_the_report_names_the_poor_fit_and_the_change(store):
    from tests.pipeline.report.test_report_command import report  # skips without the report's packages

    text = report(store).text
    assert "4 of 5 responses have a good fit" in text and "north/day4.csv" in text and "large_error" in text
    assert "Responses differ by up to" in text and "Not compared" not in text and "Not known" not in text
    assert "An earlier fitter made 5 rows" in text and "version 0.1" not in text
