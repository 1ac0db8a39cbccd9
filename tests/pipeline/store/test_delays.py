"""Results with delays are format 2, and no reader of format 1 takes them for less."""

import io
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray
import zarr

from aaa_pipeline import DamagedResult, fit_array, fit_store, open_fits
from aaa_pipeline.store.location import Folder
from tests.pipeline.cables import DELAYS, HERTZ, cable, cables, cell, cells
from tests.pipeline.stores import aaa, snapshot, write_dataset
from tests.test_docs import ROOT, examples

QUICK = {"engine": "numpy", "max_terms": 6}
RELEASES = {"0.1": "d0ff471", "0.2": "3cdc36c"}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    fit_store(store := cables(tmp_path_factory.mktemp("delays")), delay=DELAYS, block_rows=2, **QUICK)
    return store


@pytest.fixture
def store(made, tmp_path):
    return Path(shutil.copytree(made, tmp_path / made.name))


def documented(name):
    """A reader of docs/format.md."""
    namespace = {"np": np, "zarr": zarr}
    (code,) = (one for one in examples(ROOT / "docs/format.md") if f"def {name}(" in one)
    exec(code.partition("def cable")[0], namespace)
    return namespace[name]


def result(store):
    return zarr.open_group(store, path="aaa", mode="r", use_consolidated=False)


def test_each_documented_reader_takes_its_own_format_only(store):
    np.testing.assert_allclose(documented("evaluate_delayed")(store, 1, 3e8), cable([3e8], 1)[0], atol=1e-8)
    with pytest.raises(AssertionError):
        documented("evaluate")(store, 1, 3e8)
    delays = xarray.open_zarr(store, group="aaa")["delay"]
    assert delays.dims == ("response", "output", "input")
    np.testing.assert_array_equal(delays, [DELAYS, DELAYS, [[0, np.nan], [np.nan, np.nan]]])


def test_the_delays_are_checked_and_restored_like_the_model(store):
    assert aaa("verify", store).code == 0 and fit_store(store, delay=DELAYS, **QUICK).fitted == 0
    shutil.copy(store / "aaa/delay/c/1/0/0", store / "aaa/delay/c/0/0/0")
    for read in (
        lambda fits: fits[0],
        lambda fits: fits.evaluate(1e8).compute(),
        lambda fits: fits.to_dataset(),
    ):
        with pytest.raises(DamagedResult, match="chunk of delay"):
            read(open_fits(store))
    assert aaa("verify", store).code == 3
    assert fit_store(store, delay=DELAYS, recheck=True, **QUICK).fitted == 2
    np.testing.assert_array_equal(open_fits(store)[0].delay, DELAYS)


def test_overwrite_goes_both_ways(store):
    fit_store(store, delay=0, overwrite=True, **QUICK)
    assert result(store).attrs["aaa_format"] == 1 and not (store / "aaa/delay").exists()
    assert "delay" not in xarray.open_zarr(store, group="aaa") and not open_fits(store)[0].delay.any()
    fit_store(store, delay=DELAYS, overwrite=True, **QUICK)
    assert result(store).attrs["aaa_format"] == 2 and aaa("verify", store).code == 0


@pytest.mark.parametrize("victim", ["ledger/commits", "status", "delay", "weights"])
def test_a_killed_overwrite_leaves_no_format_1_over_delayed_fits(store, monkeypatch, victim):
    delete_tree = Folder.delete_tree

    def dying(self, key):
        if key == f"aaa/{victim}":
            raise KeyboardInterrupt
        delete_tree(self, key)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "delete_tree", dying)
        for _ in range(2):  # the second run finds the settings of format 1
            with pytest.raises(KeyboardInterrupt):
                fit_store(store, overwrite=True, **QUICK)
            assert result(store).attrs["aaa_format"] == 2 and open_fits(store).status(0)[0] == "pending"
    assert fit_store(store, **QUICK).fitted == 3 and result(store).attrs["aaa_format"] == 1


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_label_called_delay_yields_only_to_delays(tmp_path, zarr_format):
    values = np.stack([cable(HERTZ, number)[:, 0, 1] for number in range(2)])
    data = xarray.Dataset({"values": (("delay", "f"), values), "points": ("f", HERTZ)}, {"delay": [10, 20]})
    store = write_dataset(tmp_path / "labelled.zarr", data, zarr_format=zarr_format)
    for delay, label in [(0, "delay"), ("5ns", "source_delay"), (0, "delay")]:
        fit_store(store, method="response", delay=delay, overwrite=True, **QUICK)
        for found in open_fits(store).to_dataset(), xarray.open_zarr(store, group="aaa"):
            assert found[label].values.tolist() == [10, 20]
            assert not delay or found["delay"].values.tolist() == [5e-9, 5e-9]
        assert aaa("verify", store, "--json").json["evaluated"] == 2
    fits = fit_array(data["values"].assign_coords(f=HERTZ), "f", delay=5e-9, **QUICK)
    assert fits.dims == ("source_delay",) and fits[1].delay == 5e-9


# Run by an earlier release. It prints what came of each call.
_CALLS = """
import contextlib, io, json, sys
import aaa_pipeline
from aaa_pipeline.cli import build_app

def outcome(call):
    text = io.StringIO()
    with contextlib.redirect_stdout(text), contextlib.redirect_stderr(text):
        try:
            if call[0] == "open":
                return 0, repr(complex(aaa_pipeline.open_fits(call[1], call[3])[0](1j)))
            build_app()(call, prog_name="aaa")
        except aaa_pipeline.UsageError as error:
            return 2, str(error)
        except SystemExit as stop:
            return stop.code or 0, text.getvalue()

print(json.dumps([aaa_pipeline.__file__, [outcome(call) for call in json.loads(sys.argv[1])]]))
"""


@pytest.fixture(scope="module", params=RELEASES)
def earlier(request, tmp_path_factory):
    """A function that has the real release make some calls, and gives each one's exit code and text."""
    import tarfile

    command = ["git", "archive", RELEASES[request.param], "aaa_core", "pipeline"]
    if not shutil.which("git") or (ran := subprocess.run(command, cwd=ROOT, capture_output=True)).returncode:
        pytest.skip("needs the history of the repository")
    folder = tmp_path_factory.mktemp("release")
    with tarfile.open(fileobj=io.BytesIO(ran.stdout)) as archive:
        archive.extraction_filter = getattr(tarfile, "data_filter", None)
        archive.extractall(folder)
    (folder / "pipeline").rename(folder / "aaa_pipeline")

    def run(store, group, *calls):
        calls = [[name, str(store), "--group", group, *rest] for name, *rest in map(str.split, calls)]
        environment = os.environ | {"PYTHONPATH": str(folder)}
        command = [sys.executable, "-c", _CALLS, json.dumps(calls)]
        origin, outcomes = json.loads(subprocess.check_output(command, cwd=folder, env=environment))
        assert Path(origin).is_relative_to(folder)
        return outcomes

    return run


def test_an_earlier_release_refuses_delays_and_changes_nothing(earlier, tmp_path):
    fit_store(store := cells(tmp_path, [cell(0)]), delay="1us", **QUICK)
    before = snapshot(store)
    calls = "open", "status", "export", "verify", "verify --repair", "fit", "fit --overwrite"
    for code, text in earlier(store, "aaa", *calls):
        assert code == 2 and "format version 2" in text
    assert snapshot(store) == before


def test_an_earlier_release_reads_the_other_new_results(earlier, tmp_path):
    store = cells(tmp_path, [cell(0, growth=0.5), cell(1)])
    for group, options in {
        "real": {"poles": "real"},
        "given": {"poles": [-2, -1e3], "at_infinity": "finite"},
    }.items():
        summary, before = fit_store(store, group=group, engine="numpy", **options), snapshot(store)
        assert group != "real" or summary.concerns["drift"] == 1
        outcomes = earlier(store, group, "open", "status", "export", "verify --workers 0", "fit")
        assert [code for code, _ in outcomes] == [0, 0, 0, 0, 2] and snapshot(store) == before
        assert complex(outcomes[0][1]) == pytest.approx(open_fits(store, group)[0](1j))


def test_an_earlier_release_keeps_fits_with_entry_weights(earlier, tmp_path):
    data = xarray.Dataset({"values": (("f", "port"), cable(HERTZ)[:, 0, 1:]), "points": ("f", HERTZ)})
    store = write_dataset(tmp_path / "weighted.zarr", data)
    options = {"shared": "port", "entry_weights": [10.0], **QUICK}
    fit_store(store, **options)
    outcomes = earlier(store, "aaa", "status", "export", "verify --workers 0", "verify --workers 0 --repair")
    assert [code for code, _ in outcomes] == [0, 0, 0, 0]
    assert fit_store(store, **options).fitted == 0
    ran = aaa("verify", store, "--json")
    assert ran.code == 0 and ran.json["evaluated"] == 1
