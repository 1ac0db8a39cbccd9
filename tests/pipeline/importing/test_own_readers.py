"""Readers that users bring, as functions and through entry points."""

import functools
import json
import os
import runpy
import subprocess
import sys
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
import xarray
from numpy.testing import assert_equal

from aaa_pipeline import UsageError, import_files

from .files import F, Z, responses, spectrum, write

GOOD = {"frequency": F, "values": Z}
RECORD = {"rate": 100, "values": np.arange(400).reshape(200, 2)}
MODULE = """
def read(path):
    print("reading", path)
    return {"frequency": [1, 2], "values": [1j, GAIN]}

GAIN = 2
"""


@pytest.fixture
def run(tmp_path):
    write(tmp_path / "in/a.BIN", b"\0a")

    def run(reader, **options):
        return import_files(tmp_path / "in", tmp_path / "out.zarr", readers={".bin": reader}, **options)

    return run


def stored(tmp_path):
    return xarray.open_zarr(tmp_path / "out.zarr", chunks=None).load()


def test_all_that_a_response_may_have(run, tmp_path):
    time = datetime(2025, 3, 4, 12, tzinfo=timezone(timedelta(hours=2)))
    labels = {"T (K)": np.float32(0.1), "cell": "A\udcff", "time": time, "none": None, "nan": np.nan}
    network = {"values": Z[:, None, None] * np.ones((2, 2)), "z0": [50, 75], "parameter": "Z", "units": "ohm"}
    outcome = run(
        lambda path: [GOOD | network | {"name": "x", "labels": labels}, GOOD | {"coherence": F / F}]
    )
    assert list(outcome.readings.entries) == ["by the reader <lambda>"]
    data = stored(tmp_path)
    one = data.isel(response=0)
    assert [one[key].item() for key in ("name", "T", "cell", "parameter")] == [
        "a.BIN:x",
        0.1,
        "A\\udcff",
        "Z",
    ]
    assert one["time"] == np.datetime64("2025-03-04T10:00") and not {"none", "nan"} & set(data.coords)
    assert_equal(one["z0"].values, [[50, 75]] * len(F))
    assert_equal(data["coherence"].values[1], 1)


def test_a_reused_buffer_and_masked_values(run, tmp_path):
    def read(path):
        values = np.ma.array(Z.copy(), mask=F[0] == F)
        for name in "ab":
            yield {"frequency": F, "values": values, "name": name}
            values *= 2

    assert run(read).doubts.entries
    found = responses(tmp_path / "out.zarr")
    assert_equal([values[1:] for _, values in found.values()], [Z[1:], 2 * Z[1:]])
    assert np.isnan(found["a.BIN:a"][1][0])


def lazily(path):
    yield GOOD
    raise OSError("cut short")


@pytest.mark.parametrize(
    ("result", "words"),
    [
        (lazily, "lazily failed: OSError: cut short"),
        (lambda path: sys.exit(1), "SystemExit"),
        (None, "gave NoneType"),
        ([], "returned nothing"),
        ((F, Z), "gave ndarray"),
        ({"frequency": F}, "no values"),
        (GOOD | {"unit": "V"}, "'unit' is none of"),
        (GOOD | {"values": Z.real}, "must be complex"),
        (GOOD | {"values": Z * np.nan}, "some of them finite"),
        (GOOD | {"values": Z[1:]}, "M = 10"),
        (GOOD | {"values": Z[:, None]}, "M = 10"),
        (GOOD | {"values": np.zeros((10, 0, 1), complex)}, "must hold numbers"),
        (GOOD | {"values": np.broadcast_to(1j, (10, 10**4, 10**4))}, "the limit is"),
        (GOOD | {"frequency": 1j * F}, "real numbers"),
        (GOOD | {"frequency": F * np.inf}, "finite"),
        (GOOD | {"name": 3}, "name must be text"),
        (GOOD | {"labels": ["a"]}, "must be a dict"),
        (GOOD | {"labels": {"a": [1]}}, "a, if no number"),
        (GOOD | {"labels": {1: 1}}, "name must be text"),
        (GOOD | {"parameter": "H"}, "S, Y or Z"),
        (GOOD | {"coherence": [1]}, "coherence must"),
        (GOOD | {"z0": [50, 50]}, "z0 must"),
        (RECORD, "--records"),
    ],
)
def test_a_failing_reader_costs_only_its_file(run, tmp_path, result, words):
    run(lambda path: GOOD)
    write(tmp_path / "in/a.BIN", b"\0b")
    write(tmp_path / "in/b.csv", spectrum())
    (error,) = run(result if callable(result) else lambda path: result).errors
    assert error["file"].endswith("a.BIN") and error["cause"].startswith("the reader ")
    assert words in error["cause"] and "earlier rows are kept" in error["cause"]
    assert_equal(responses(tmp_path / "out.zarr"), {"a.BIN": (F, Z), "b.csv": (F, Z)})


def test_ctrl_c_in_a_reader_stops_the_import(run):
    def read(path):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(read)


def test_a_record(run, tmp_path):
    more = {"channels": ["x", "y"], "units": "g", "start": datetime(2025, 3, 4)}
    assert run(lambda path: RECORD | more, records=True, window=1).written == 2
    data = stored(tmp_path)
    assert_equal(data["values"].values, RECORD["values"].reshape(2, 100, 2))
    assert data["channel"].values.tolist() == ["x", "y"]
    assert data["time"][1] == np.datetime64("2025-03-04T00:00:01")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"rate": 0}, "positive"),
        ({"values": Z}, "real numbers"),
        ({"values": RECORD["values"].T}, "N the larger"),
        ({"channels": "xy"}, "2 names"),
        ({"start": 5}, "start must be"),
        (GOOD, "without --records"),
    ],
)
def test_a_wrong_record(run, change, words):
    with pytest.raises(UsageError, match=f"a.BIN: the reader .*{words}"):
        run(lambda path: RECORD | change, records=True)


def test_only_a_changed_reader_reads_its_files_again(run, tmp_path):
    def reader(source):
        return runpy.run_path(str(write(tmp_path / "mine.py", source)))["read"]

    write(tmp_path / "in/b.csv", spectrum())
    assert run(reader(MODULE), labels="{cell}.*").added == 2
    assert run(reader(MODULE)).unchanged == 2
    assert import_files(tmp_path / "in/b.csv", tmp_path / "out.zarr", labels="{cell}.*").unchanged == 1
    outcome = run(reader(MODULE.replace("1j", "20j")), labels="{cell}.*")
    assert (outcome.replaced, outcome.unchanged) == (1, 1)
    for gain in 1, 2:
        assert run(functools.partial(lambda path, gain: GOOD | {"values": gain * Z}, gain=gain)).replaced == 1


def test_a_given_reader_may_replace_a_built_in_one(tmp_path):
    path, store = write(tmp_path / "a.s1p", "no network"), tmp_path / "out.zarr"
    assert import_files(path, store, readers={"S1P": lambda path: GOOD}).added == 1
    with pytest.raises(UsageError, match="functions by extension"):
        import_files(path, store, readers={".bin": "read"})


def test_installed_readers(tmp_path):
    entries = "mpr = mine:read\n.csv = mine:read\nbad = missing:read\nunused = loud:read\n"
    write(tmp_path / "site/mine-1.0.dist-info/entry_points.txt", f"[aaa_batch.readers]\n{entries}")
    write(tmp_path / "site/mine-1.0.dist-info/METADATA", "Name: mine\nVersion: 1.0\n")
    write(tmp_path / "site/loud.py", "import os; os._exit(9)")
    for name in "a.MPR", "b.bad", "c.csv":
        write(tmp_path / "in" / name, spectrum())

    def run(source):
        write(tmp_path / "site/mine.py", source)
        command = [sys.executable, "-m", "aaa_pipeline", "import", "in", "-o", "out.zarr", "--json"]
        path = os.pathsep.join(filter(None, [str(tmp_path / "site"), os.environ.get("PYTHONPATH")]))
        env = os.environ | {"PYTHONPATH": path}
        ran = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert ran.returncode == 3 and "Traceback" not in ran.stderr
        assert ".csv has a reader already" in ran.stderr
        return json.loads(ran.stdout)

    said = run(MODULE)
    assert said["readings"][0]["text"] == "by the reader mine:read of mine 1.0"
    assert "missing:read of mine 1.0 cannot be loaded: ModuleNotFoundError" in said["errors"][0]["cause"]
    said = run(MODULE.replace("GAIN = 2", "GAIN = 30"))
    assert said["files"] == {"added": 0, "replaced": 1, "unchanged": 1, "failed": 1}
    assert_equal(responses(tmp_path / "out.zarr"), {"a.MPR": ([1, 2], [1j, 30]), "c.csv": (F, Z)})
