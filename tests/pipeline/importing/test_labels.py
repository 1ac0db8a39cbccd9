"""Labels as coordinates: from the import through the fit to the tables, and as the store grows."""

import io
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from numpy.testing import assert_array_equal

from aaa_pipeline import UsageError, fit_store, import_files, open_fits
from aaa_pipeline.importing import job, labels, writer
from aaa_pipeline.importing.pattern import PathPattern
from tests.fixtures.make_release_0_1 import write_spectrum
from tests.pipeline.stores import aaa

from .files import F, Z, rows, spectrum, write

PATTERN = "{temperature}C/{cell}_{day}.csv"


def labelled(heading, *cells):
    return f"{heading},f (Hz),Re Z,Im Z\n" + rows(*cells, F, Z.real, Z.imag)


@pytest.mark.parametrize(
    ("pattern", "path", "fields"),
    [
        ("{T}/{cell}_*.csv", "/data/-10/68_TS_1.csv", {"T": "-10", "cell": "68"}),
        ("{site}/**/{n}.csv", "/north/a/b/7.csv", {"site": "north", "n": "7"}),
        ("{day}-{n}.csv", "/2024-03-05-7.csv", {"day": "2024-03-05T00:00:00", "n": "7"}),
        ("{at}.csv", "/2024-03-05_09-45-54.csv", {"at": "2024-03-05T09:45:54"}),
        ("{day:%d%m%y}{n}.cs?", "/0503247.csv", {"day": "2024-03-05T00:00:00", "n": "7"}),
        ("{day:%Y%m%d}.csv", "/20241399.csv", None),
        ("{cell}/{cell}.csv", "/a/b.csv", None),
        ("(a)+{n}.csv", "/(a)+1.csv", {"n": "1"}),
    ],
)
def test_patterns(pattern, path, fields):
    assert PathPattern(pattern).labels(path) == fields


@pytest.mark.parametrize("pattern", ["*.csv", "{}.csv", "{a b}.csv", "{a.csv", "{a:d}.csv"])
def test_a_wrong_pattern_writes_nothing(tmp_path, pattern):
    with pytest.raises(UsageError, match="--labels"):
        import_files(write(tmp_path / "a.csv", spectrum()), tmp_path / "a.zarr", labels=pattern)
    assert not (tmp_path / "a.zarr").exists()


def test_labels_reach_the_fits_and_the_tables(tmp_path):
    store = tmp_path / "a.zarr"
    write(tmp_path / "in/-10C/A1_2024-03-05.csv", labelled("SOC (%),name,status", "20", "=cmd()", "new"))
    write(tmp_path / "in/25.5C/B7_2024-03-06.csv", spectrum())
    write(tmp_path / "in/other.csv", spectrum())
    ran = aaa("import", tmp_path / "in", "--output", store, "--labels", PATTERN)
    assert ran.code == 0 and "other.csv: the path does not match" in ran.err
    fit_store(store)
    data = open_fits(store).to_dataset()
    assert_array_equal(data["temperature"], [-10, 25.5, np.nan])
    assert_array_equal(data["day"], np.array(["2024-03-05", "2024-03-06", "NaT"], "datetime64[ns]"))
    assert data["cell"].values.tolist() == ["A1", "B7", ""] and data["SOC"].attrs["units"] == "%"
    assert data["status_label"].values[0] == "new" and data["name"].values[2] == "other.csv"
    table = pd.read_csv(io.StringIO(aaa("export", store, "summary").out))
    assert table.loc[0, ["temperature", "cell", "SOC", "name_label"]].tolist() == [-10, "A1", 20, "'=cmd()"]
    assert open_fits(store).modes()["cell"].tolist() == ["A1", "B7", ""]


def test_a_label_follows_its_entries(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_LABEL_ROWS", 2)
    store, folder = tmp_path / "a.zarr", tmp_path / "in"

    def imported():
        import_files(folder, store)
        return xarray.open_zarr(store, chunks=None).load()

    for name, cell in ("a", "1.50"), ("b", "-2"), ("c", "N/A"):
        write(folder / f"{name}.csv", labelled("T", cell))
    assert_array_equal(imported()["T"], [1.5, -2, np.nan])
    write(folder / "d.csv", labelled("T,t,T (K)", "room", "3", "290"))
    data = imported()
    assert data["T"].values.tolist() == ["1.50", "-2", "", "room"]
    assert (data["t_label"][3], data["T_K"][3]) == (3, 290)
    write(folder / "a.csv", labelled("T", "1") + labelled("T", "2"))
    write(folder / "d.csv", labelled("T", "4"))
    data = imported()
    assert_array_equal(data["T"], [1, -2, np.nan, 4, 2])
    assert not {"t_label", "T_K"} & {*data.variables, *(path.name for path in store.iterdir())}
    write(folder / "e.csv", labelled("T", "5"))
    imported()
    write(folder / "a.csv", spectrum())
    assert_array_equal(imported()["T"], [np.nan, -2, np.nan, 4, 5])


def import_cells(folder, *cells):
    """The label, and the warnings, after importing a file for each cell."""
    for number, cell in enumerate(cells):
        write(folder / f"in/{number}.csv", labelled("cell", cell))
    ran = aaa("import", folder / "in", "--output", folder / "a.zarr")
    assert ran.code == 0
    warnings = [line for line in ran.err.splitlines() if "one number" in line]
    return xarray.open_zarr(folder / "a.zarr", chunks=None)["cell"].load(), warnings


@pytest.mark.parametrize(
    ("cells", "pair"),
    [
        (["1.1", "1.10", "3"], "1.1 and 1.10"),
        (["7", "8", "007"], "007 and 7"),
        (["0.10000000000000000001", "0.1"], "0.1 and 0.10000000000000000001"),
    ],
)
def test_numbers_that_would_merge_are_text(tmp_path, monkeypatch, cells, pair):
    monkeypatch.setattr(job, "_BATCH_ROWS", 1)
    label, (warning,) = import_cells(tmp_path, *cells)
    assert label.values.tolist() == cells
    assert "label cell" in warning and pair in warning
    assert label.attrs["aaa_kinds"] == {"text": len(cells)}  # by which earlier releases know its kind


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["25", "25.0", "+25", "2.5e1", "2.500E+01"], [25] * 5),
        (["1.5", "1.500e+00", "100", "1e2", "100.00"], [1.5, 1.5, 100, 100, 100]),
        (["1.50", "-2", "1.50"], [1.5, -2, 1.5]),
        (["001", "002"], [1, 2]),
    ],
)
def test_numbers_that_stay_apart_are_numbers(tmp_path, cells, numbers):
    label, warnings = import_cells(tmp_path, *cells)
    assert label.values.tolist() == numbers and not warnings


def test_sweeps_of_one_file_keep_their_spelling(tmp_path):
    cells = ["1.1", "1.10", "007", "7"]
    sweeps = "".join(rows(cell, F, Z.real, Z.imag) for cell in cells)
    import_files(write(tmp_path / "a.csv", "cell,f (Hz),Re Z,Im Z\n" + sweeps), tmp_path / "a.zarr")
    assert xarray.open_zarr(tmp_path / "a.zarr")["cell"].values.tolist() == cells


def test_a_later_file_can_make_a_label_text(tmp_path):
    store = tmp_path / "a.zarr"
    for name, expected in ("1.1", [1.1]), ("1.10", ["1.1", "1.10"]), ("2", ["1.1", "1.10", "2"]):
        import_files(write(tmp_path / f"{name}.csv", spectrum()), store, labels="{cell}.csv")
        assert xarray.open_zarr(store)["cell"].values.tolist() == expected


def test_a_label_is_numbers_again_when_the_collision_goes(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "_LABEL_ROWS", 2)
    import_cells(tmp_path, "7", "07", "07")
    label, warnings = import_cells(tmp_path, "7", "8", "07")
    assert label.values.tolist() == ["7", "8", "07"] and not warnings
    label, warnings = import_cells(tmp_path, "7", "8", "9")
    assert label.values.tolist() == [7, 8, 9] and label.attrs["aaa_kinds"] == {"number": 3}


def test_numbers_that_an_earlier_release_merged_come_apart(tmp_path, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setattr(labels, "_spelling", lambda number: "")
        assert import_cells(tmp_path, "1.1", "1.10")[0].values.tolist() == [1.1, 1.1]
    write(tmp_path / "in/unlabelled.csv", spectrum())
    label, warnings = import_cells(tmp_path)
    assert label.values.tolist() == ["1.1", "1.10", ""] and len(warnings) == 1


def test_a_store_of_version_0_1_takes_labels_and_its_result_resumes(tmp_path):
    shutil.unpack_archive(Path(__file__).parents[2] / "fixtures/release_0_1.zip", tmp_path)
    store = tmp_path / "cells.zarr"
    assert import_files(tmp_path / "cells", store, labels="cell{number}.csv").replaced == 3
    assert fit_store(store).fitted == 0
    assert_array_equal(open_fits(store).to_dataset()["number"], [1, 2, 3])
    write_spectrum(tmp_path / "cells/cell4.csv", 4)
    assert import_files(tmp_path / "cells", store, labels="cell{number}.csv").unchanged == 3
    assert fit_store(store).skipped == 2
    assert_array_equal(open_fits(store).to_dataset()["number"], [1, 2, 3, 4])
    assert aaa("verify", store).code == 0
