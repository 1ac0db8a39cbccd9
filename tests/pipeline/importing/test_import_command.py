"""`aaa import` and its store: folders, appends, replacements and kills."""

import os
import shutil

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from aaa_pipeline import UsageError, import_files, open_fits
from aaa_pipeline.importing import job
from aaa_pipeline.store import lock
from aaa_pipeline.store.location import open_location
from tests.pipeline.stores import aaa, rational_rows, snapshot, write_store

from .files import F, Z, impedance, responses, rows, spectrum, write

NETWORK = "# MHz S RI R 75\n" + rows(np.arange(1, 13), ".1 0 .3 0 .2 0 .4 0", sep=" ")


def several(*resistances, f=F):
    heading = "f (Hz)," + ",".join(f"R{r} re,R{r} im" for r in resistances)
    return (
        heading
        + "\n"
        + rows(f, *(part for r in resistances for part in (impedance(f, r).real, impedance(f, r).imag)))
    )


@pytest.fixture
def folder(tmp_path):
    for i in (1, 2, 10):
        write(tmp_path / f"in/cell{i}.csv", spectrum(resistance=i))
    return tmp_path / "in"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "out.zarr"


def run(store, *arguments, code=0):
    ran = aaa("import", *arguments, "--output", store, "--json")
    assert ran.code == code, ran.err
    return ran.json


def counts(summary):
    return {name: count for name, count in summary["files"].items() if count}


def test_import_then_fit_needs_no_options(folder, store):
    pytest.importorskip("skrf")
    write(folder / "deep/=1+1.s2p", NETWORK)
    write(folder / "short.csv", "f (kHz),re,im\n" + rows(F[:7] / 1e3, Z.real[:7], Z.imag[:7]))
    ran = aaa("import", folder, "--output", store)
    assert ran.code == 0 and ran.out.count('"Im Z (ohm)" as the imaginary part') == 1
    data = xarray.open_zarr(store)
    assert data["name"].values.tolist() == [
        "cell1.csv",
        "cell2.csv",
        "cell10.csv",
        "deep/=1+1.s2p",
        "short.csv",
    ]
    assert data["values"].dims == ("response", "sample", "output", "input")
    assert data["points"].attrs["units"] == "Hz" and data.attrs["aaa_import"] == 1
    assert data["parameter"].values.tolist() == ["Z", "Z", "Z", "S", ""]
    assert data["value_units"].values.tolist() == ["ohm", "ohm", "ohm", "", ""]
    assert_array_equal(data["z0"][2:4, 0], [[complex(np.nan, np.nan)] * 2, [75, 75]])
    assert_allclose(data["values"][3, 0], [[0.1, 0.2], [0.3, 0.4]])
    fitted = aaa("fit", store, "--workers", 0)
    assert fitted.code == 0 and "method = response, shared = output,input" in fitted.err
    fits = open_fits(store)
    assert fits.name(4) == "short.csv"
    assert_allclose(fits[4].poles(), [-2 * np.pi * 80], rtol=1e-6)
    write(folder / "more.csv", spectrum())
    run(store, folder)
    assert xarray.open_zarr(store, group="aaa").sizes["response"] == 5


def test_from_python(folder, store, tmp_path, caplog):
    bare = write(tmp_path / "bare.csv", rows(F, Z.real, -Z.imag))
    with pytest.raises(UsageError, match=r"bare.csv, line 1: .*--columns"):
        import_files(bare, store)
    with pytest.raises(UsageError, match="no file or folder"):
        import_files([], store)
    assert not store.exists()
    outcome = import_files([bare, str(folder)], store)
    assert (outcome.added, outcome.failed, outcome.total, outcome.errors[0]["line"]) == (3, 1, 3, 1)
    assert import_files(tmp_path.glob("*.csv"), store, columns=["f", "re", "-im"]).total == 4
    assert "taken as Hz" in caplog.text
    assert_equal(responses(store)["bare.csv"], (F, Z))


def test_what_is_no_data_is_passed_over_and_named(folder):
    store = folder / "out.zarr"
    for name in ("README.md", "LICENSE.txt", ".hidden.csv", ".git/a.csv", "photo.png", "notes.txt"):
        write(folder / name, "Measured on a Tuesday.\n")
    (folder / "loop").symlink_to(folder)
    run(store, folder)
    summary = run(store, folder)
    assert counts(summary) == {"unchanged": 3}
    passed = {os.path.basename(path) for entry in summary["passed_over"] for path in entry["first"]}
    assert passed == {
        "README.md",
        "LICENSE.txt",
        ".hidden.csv",
        ".git",
        "photo.png",
        "notes.txt",
        "loop",
        "out.zarr",
    }


def test_only_what_is_new_or_changed_is_written(folder, store):
    run(store, folder)
    before = snapshot(store)
    assert counts(run(store, folder / "*.csv", folder / "cell1.csv")) == {"unchanged": 3}
    assert snapshot(store) == before
    longer = np.geomspace(1, 1e4, 300)
    write(folder / "cell2.csv", spectrum(F[:4]))
    write(folder / "cell3.csv", spectrum(longer))
    assert counts(run(store, folder)) == {"unchanged": 2, "replaced": 1, "added": 1}
    found = responses(store)
    assert list(found) == ["cell1.csv", "cell2.csv", "cell10.csv", "cell3.csv"]
    assert_equal(
        [found["cell2.csv"], found["cell3.csv"]], [(F[:4], impedance(F[:4])), (longer, impedance(longer))]
    )


def test_a_file_may_gain_and_lose_responses(folder, store):
    for resistances in (3, 4, 5), (6, 7, 8, 9, 11), (12, 13):
        write(folder / "a.csv", several(*resistances))
        write(folder / f"z{resistances[0]}.csv", spectrum())
        run(store, folder)
        found = responses(store)
        own = {name: values for name, (_, values) in found.items() if name.startswith("a.csv")}
        assert_equal(own, {f"a.csv:R{r}": impedance(F, r) for r in resistances})
        assert len(found) == len(own) + len(os.listdir(folder)) - 1
        assert aaa("fit", store, "--workers", 0, "--json").json["status"] == {"converged": len(found)}
    assert_equal(found["z12.csv"], (F, Z))
    assert counts(run(store, folder)) == {"unchanged": 7}


def test_a_moved_folder_is_not_added_twice_and_namesakes_are_told_apart(folder, store):
    run(store, folder)
    moved = folder.rename(folder.with_name("moved"))
    assert counts(run(store, moved)) == {"replaced": 3}
    run(store, shutil.copytree(moved, folder.with_name("day2")) / "cell1.csv")
    assert list(responses(store)) == ["cell1.csv", "cell2.csv", "cell10.csv", "day2/cell1.csv"]


def test_new_options_read_a_file_again_and_none_leave_it(tmp_path, store):
    path = write(tmp_path / "a.csv", rows(F, Z.real, -Z.imag))
    run(store, path, "--columns", "f,re,im")
    assert counts(run(store, path, "--columns", "f,re,-im")) == {"replaced": 1}
    assert counts(run(store, path)) == {"unchanged": 1}
    assert_array_equal(responses(store)["a.csv"][1], Z)


def test_a_bad_file_costs_no_other_and_keeps_its_rows(folder, store):
    run(store, folder)
    write(folder / "cell2.csv", spectrum() + "7,x,1\n")
    write(folder / "new.csv", spectrum())
    ran = aaa("import", folder, "--output", store)
    assert ran.code == 3 and 'cell2.csv, line 12: "x" in "Re Z (ohm)" is not a number' in ran.err
    found = responses(store)
    assert len(found) == 4
    assert_array_equal(found["cell2.csv"][1], impedance(F, 2))


def test_real_samples_and_spectra_do_not_mix(folder, store, tmp_path):
    x, y = rational_rows(1)
    real = write(folder / "a.csv", "x,y\n" + rows(x, y[0]))
    summary = run(store, folder, code=3)
    assert summary["total"] == 3 and "cannot share a store" in summary["errors"][0]["cause"]
    run(tmp_path / "real.zarr", real)
    assert aaa("fit", tmp_path / "real.zarr", "--workers", 0).code == 0
    assert open_fits(tmp_path / "real.zarr")[0].weights.dtype == float


def test_coherence_weights_the_fit_when_every_response_has_one(tmp_path, store):
    def defaults():
        return xarray.open_zarr(store)["values"].attrs["aaa_defaults"]

    weighted = "f (Hz),re,im,coherence\n" + rows(F, Z.real, Z.imag, "0.9")
    run(store, write(tmp_path / "a.csv", weighted))
    assert defaults()["weight_kind"] == "coherence"
    run(store, write(tmp_path / "b.csv", spectrum()))
    assert defaults() == {"method": "response"}
    run(store, write(tmp_path / "b.csv", weighted))
    assert defaults()["sample_weights"] == "coherence"


@pytest.mark.parametrize(
    "arguments",
    [["nowhere"], ["*.s9p"], ["bad.csv"], ["in", "--columns", "f,re"], ["in", "--units", "parsec"],
     ["in", "--points", "grid.txt"], ["in", "--encoding", "klingon"]],
    ids=" ".join,
)  # fmt: skip
def test_a_wrong_call_writes_nothing(folder, store, monkeypatch, arguments):
    monkeypatch.chdir(folder.parent)
    write(folder.parent / "bad.csv", "a,b,c\n1,2,3\n")
    assert aaa("import", *arguments, "--output", store).code == 2
    assert not store.exists()


def test_only_its_own_stores_are_written_and_one_import_at_a_time(folder, store, tmp_path):
    run(store, folder / "cell1.csv")
    newer = shutil.copytree(store, tmp_path / "newer.zarr")
    write(newer / "zarr.json", (newer / "zarr.json").read_text().replace('"aaa_import":1', '"aaa_import":3'))
    foreign = [write_store(tmp_path / f"{n}.zarr", *rational_rows(2), zarr_format=n) for n in (2, 3)]
    with lock.hold(open_location(store), "values", lock.identity("other"), 60):
        before = snapshot(tmp_path)
        for output in (*foreign, newer, folder, folder / "cell1.csv", store):
            assert aaa("import", folder, "--output", output).code == 2
        assert snapshot(tmp_path) == before


@pytest.mark.parametrize("change", ["create", "append ports", "shrink", "relabel"])
def test_killed_at_any_step_the_same_command_finishes(folder, store, tmp_path, monkeypatch, change):
    """A copy of the store, made before a rename or a removal, is what a kill at that moment leaves."""
    write(folder / "a.csv", several(3, 4, 5))
    labelled = "T,lot," + spectrum().replace("\n", "\n25,7,").removesuffix("25,7,")
    if change == "relabel":
        write(folder / "b.csv", labelled)
    old = {}
    if change != "create":
        run(store, folder)
        old = responses(store)
    if change == "append ports":
        pytest.importorskip("skrf")
        write(folder / "z.s2p", NETWORK)
    if change == "shrink":
        write(folder / "a.csv", several(6, f=F[:5]))
    if change == "relabel":  # one label becomes text, and one goes
        write(folder / "b.csv", labelled.replace("T,lot,", "T,").replace("\n25,7,", "\nwarm,"))
    kills = []

    def copying(action):
        def step(*arguments, **keywords):
            kills.append(shutil.copytree(store, tmp_path / f"kill{len(kills)}"))
            action(*arguments, **keywords)

        return step

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", copying(os.replace))
        patch.setattr(os, "unlink", copying(os.unlink))
        run(store, folder)
    new, final = responses(store), snapshot(store)
    assert len(kills) > 20
    for killed in kills[:3] + kills[3:-4:5] + kills[-4:]:
        if (killed / "values/ledger/rewrite").exists():
            assert "import" in aaa("fit", killed, "--workers", 0).err
        elif old:
            found = responses(killed)
            assert_equal(found, old if len(found) == len(old) else new)
        run(killed, folder)
        assert snapshot(killed) == final


def test_a_huge_file_is_committed_in_parts_and_resumed(tmp_path, store, monkeypatch):
    path = write(tmp_path / "a.csv", several(*range(1, 11)))
    monkeypatch.setattr(job, "_BATCH_ROWS", 1)
    commit = job.Writer.commit

    def interrupted(writer):
        commit(writer)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(job.Writer, "commit", interrupted)
        assert aaa("import", path, "--output", store).code == 1
    assert len(responses(store)) == 4
    run(store, path)
    assert list(responses(store)) == [f"a.csv:R{r}" for r in range(1, 11)]


def test_formats_that_are_not_read_get_advice(folder, store):
    write(folder / "a.mpr", b"BIO-LOGIC MODULAR FILE\x1a" + bytes(99) + b"x")
    spice = "Title: rc\nDate: today\nPlotname: AC Analysis\nValues:\n0\t1,0\n\t2,3\n1\t2,0\n\t4,5\n"
    write(folder / "b.raw", spice)
    passed = " ".join(entry["text"] for entry in run(store, folder)["passed_over"])
    causes = " ".join(
        error["cause"] for error in run(store, folder / "a.mpr", folder / "b.raw", code=2)["errors"]
    )
    for said in passed, causes:
        assert "(.mpt)" in said and "wrdata" in said


def test_parameter_names_and_inverts_the_values_of_tables(folder, store):
    write(folder / "plain.csv", "f (Hz),re,im\n" + rows(F, Z.real, Z.imag))
    write(folder / "s.csv", "f (Hz),S11 re,S11 im\n" + rows(F, Z.real, Z.imag))
    assert "no reference impedance" in run(store, folder, "--parameter", "Y", code=3)["errors"][0]["cause"]
    found, data = responses(store), xarray.open_zarr(store)
    assert_allclose([found["cell2.csv"][1], found["plain.csv"][1]], [1 / impedance(F, 2), Z])
    assert set(data["parameter"].values) == {"Y"} and data["value_units"].values[0] == "S"


def test_an_object_store(folder, s3):
    run(s3 + "/a.zarr", folder)
    write(folder / "cell2.csv", spectrum())
    assert counts(run(s3 + "/a.zarr", folder)) == {"unchanged": 2, "replaced": 1}
    assert_equal(responses(open_location(s3 + "/a.zarr").zarr_store())["cell2.csv"], (F, Z))
