"""Measured files from many hands: the values of their reference readers, then a fit and a report."""

import csv
import html

import numpy as np
import pytest
import scipy.io
import xarray
from numpy.testing import assert_array_equal, assert_equal

from aaa_pipeline import import_files, open_fits
from tests.datasets import batteries
from tests.pipeline.stores import aaa

from .files import assert_same_by_its_layout, responses

skrf = pytest.importorskip("skrf")
pyuff = pytest.importorskip("pyuff")


def import_folder(folder, store):
    ran = aaa("import", folder, "--output", store)
    assert ran.code == 0, ran.err
    return responses(store)


def fit_and_report(store, *options):
    assert aaa("fit", store, "--workers", 0, *options).code in (0, 3)
    fits = open_fits(store)
    for row, samples in enumerate(xarray.open_zarr(store)["n_samples"].values):
        status, reason = fits.status(row)
        assert status in ("converged", "noise_floor", "max_terms", "stalled") or (
            samples < 8 and "few" in reason
        )
    page = store.with_suffix(".html")
    assert aaa("report", store, "--output", page).code in (0, 3)
    worst = tuple(fits.summary().worst_row)
    assert html.escape(fits.name(worst)) in page.read_text()


def test_touchstone(data_dir, tmp_path):
    store = tmp_path / "a.zarr"
    found, z0 = import_folder(data_dir / "touchstone", store), xarray.open_zarr(store)["z0"].values
    assert set(found) == {path.name for path in (data_dir / "touchstone").iterdir()} - {"LICENSE.txt"}
    for row, (name, (points, values)) in enumerate(found.items()):
        network = skrf.Network()
        network.read_touchstone(str(data_dir / "touchstone" / name))
        assert_equal((points, values), (network.f, network.s))
        assert_array_equal(z0[row, : len(points), : network.nports], network.z0)
    fit_and_report(store, "--max-terms", 20)


def test_uff_csv_and_mat(data_dir, tmp_path):
    folder = data_dir / "other"
    analyser, table = (
        scipy.io.loadmat(folder / "case1.mat"),
        np.loadtxt(folder / "exampleData.csv", delimiter=","),
    )
    hammer = np.load(folder / "hammer.npz")
    expected = [
        (analyser["Freq_domain"].ravel(), analyser["Hf_chan_2"].ravel()),
        (table[:, 0], table[:, 1] + 1j * table[:, 2]),
        (hammer["f_Hz"], hammer["H"]),
        *((record["x"], record["data"]) for record in pyuff.UFF(str(folder / "measurement.uff")).read_sets()),
    ]
    assert_equal(list(import_folder(folder, tmp_path / "a.zarr").values()), expected)
    assert_array_equal(
        xarray.open_zarr(tmp_path / "a.zarr")["coherence"][0, : len(expected[0][0])],
        analyser["Hf_coh_chan_2"].ravel(),
    )
    fit_and_report(tmp_path / "a.zarr", "--max-terms", 20)


def test_lead_acid(data_dir, tmp_path):
    folder, store = data_dir / "lead-acid", tmp_path / "a.zarr"
    assert import_files(folder, store, units="Hz", labels="{temperature}/{battery}_*.csv").failed == 0
    found, data = responses(store), xarray.open_zarr(store, chunks=None).load()
    paths = sorted(folder.glob("*/*.csv"))
    assert len(found) == 3 * len(paths) > 0
    for path in paths:
        lines = path.read_text(errors="replace").splitlines()
        start = next(i for i, line in enumerate(lines) if line.startswith("Step,"))
        table = [row for row in csv.DictReader(lines[start:]) if row["Step"].isdigit() and row["ActFreq"]]
        for channel in "123":
            name = f"{path.parent.name}/{path.name}:Z {channel}"
            z = [complex(float(row["Zreal" + channel]), float(row["Zimg" + channel])) for row in table]
            assert_equal(found[name], ([float(row["ActFreq"]) for row in table], z))
            own = data.isel(response=list(found).index(name))
            assert (own["temperature"].item(), own["battery"].item()) == (
                path.parent.name,
                int(path.name[:4]),
            )
            assert own["time"].dt.strftime("Start Time,%Y/%m/%d %H:%M:%S").item() in lines


def test_batteries(data_dir, tmp_path):
    folder, store = data_dir / "batteries", tmp_path / "a.zarr"
    options = "--points", folder / "frequencies_hz.txt", "--columns", "re:60,-im:60"
    assert aaa("import", folder, "--output", store, *options).code == 0
    hertz, impedances = batteries(data_dir)
    data = xarray.open_zarr(store)
    assert_array_equal(data["values"], impedances)
    assert (data["points"].values == hertz).all()


def test_each_table_gives_the_same_store_by_the_layout_that_is_printed(data_dir, tmp_path):
    grid = data_dir / "batteries/frequencies_hz.txt"
    tables = {data_dir / "other/exampleData.csv": ()}
    tables |= dict.fromkeys(data_dir.glob("lead-acid/*/*.csv"), ("--units", "Hz"))
    cells = set(data_dir.glob("batteries/*.txt")) - {grid}
    tables |= dict.fromkeys(cells, ("--points", grid, "--columns", "re:60,-im:60"))
    assert len(tables) > 28
    for path, options in tables.items():
        assert_same_by_its_layout(path, tmp_path, *options)
