import io
import shutil

import numpy as np
import pytest
import xarray
import zarr

from aaa_pipeline import fit_store, open_fits
from aaa_pipeline.export import resample
from aaa_pipeline.store import lock
from aaa_pipeline.store.location import open_location
from tests.pipeline.responses import HERTZ, NAMES, fitted, named_archive, network, resonance
from tests.pipeline.stores import aaa, rational_rows, snapshot, write_store

GRID = "--linear", -1, 1, 7


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    """Real fits along two dimensions, with ragged blocks."""
    path = write_store(tmp_path_factory.mktemp("eval") / "a.zarr", *rational_rows((3, 5)), chunks=(2, 2, 60))
    fit_store(path, block_rows=4, engine="numpy")
    return path


def values_in(store):
    return zarr.open_array(store, path="values", mode="r")[...]


@pytest.mark.filterwarnings("error")
def test_output_has_the_units_and_coordinates_of_the_source(tmp_path):
    store, out = named_archive(tmp_path / "a.zarr"), tmp_path / "out.zarr"
    ran = aaa("eval", store, "--log", 0.002, 0.05, 9, "-o", out, "--json")
    assert (ran.code, ran.json["shape"]) == (3, [5, 9])
    assert "no fit in 1 of 5 rows" in ran.err and "row 3" in ran.err
    found = xarray.open_zarr(out).load()
    assert found["values"].dims == ("time", "points") and found.points.units == "kHz"
    assert found["values"].coords["name"].values.tolist() == NAMES
    assert found.time.values[4] == np.datetime64("2024-03-05")
    expected = resonance(np.geomspace(2, 50, 9), 10 + np.arange(5))
    expected[3] = np.nan
    np.testing.assert_allclose(found["values"], expected, rtol=1e-9)
    meanings = found.status.flag_meanings.split()
    assert [meanings[code] for code in found.status.values] == [
        open_fits(store).status(i)[0] for i in range(5)
    ]


def test_workers_write_the_chunks(plain, tmp_path, client, monkeypatch):
    monkeypatch.setattr(resample, "_CHUNK_VALUES", 12)
    monkeypatch.setattr(resample, "evaluate_block", None)  # in this process only
    assert aaa("eval", plain, *GRID, "-o", tmp_path / "o", "--scheduler", client.scheduler.address).code == 0
    assert zarr.open_array(tmp_path / "o/values", mode="r").chunks == (2, 2, 3)
    assert values_in(tmp_path / "o").dtype == float
    np.testing.assert_allclose(values_in(tmp_path / "o"), rational_rows((3, 5), 7)[1], atol=1e-11)


def test_shared_components_without_the_source(tmp_path):
    variables = {"values": (("f", "out", "in"), network(2)), "points": ("f", HERTZ)}
    fitted(tmp_path / "a", variables, {"out": [1, 2]}, shared="out,in", output=tmp_path / "fits")
    shutil.rmtree(tmp_path / "a")
    assert aaa("eval", tmp_path / "fits", "--linear", 0, 20, 3, "-o", tmp_path / "o").code == 0
    found = xarray.open_zarr(tmp_path / "o")["values"].sel(out=2)
    np.testing.assert_allclose(found[0], network(2, [0, 10, 20])[:, 1], rtol=1e-8)


def test_an_interrupted_run_does_not_open_and_is_done_again(plain, tmp_path, monkeypatch):
    out, calls, evaluate = tmp_path / "o", [], resample.evaluate_block
    aaa("eval", plain, "--linear", 0, 1, 3, "-o", out)

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 3:
            raise KeyboardInterrupt
        return evaluate(*arguments)

    monkeypatch.setattr(resample, "evaluate_block", interrupted)
    ran = aaa("eval", plain, *GRID, "-o", out, "--overwrite")
    assert ran.code == 1 and "before the output was complete" in ran.err
    for read in (xarray.open_zarr, values_in):
        with pytest.raises(FileNotFoundError):
            read(out)
    assert aaa("eval", plain, *GRID, "-o", out).code == 0
    np.testing.assert_allclose(values_in(out), rational_rows((3, 5), 7)[1], atol=1e-11)


def test_nothing_else_is_overwritten(plain, tmp_path):
    write_store(tmp_path / "theirs", *rational_rows(2))
    (tmp_path / "file").write_text("notes")
    for name in ("ours", "busy"):
        aaa("eval", plain, *GRID, "-o", tmp_path / name)
    with lock.hold(open_location(tmp_path / "busy"), "points", lock.identity("other"), 60):
        before = snapshot(tmp_path), snapshot(plain)
        for target, message in [
            (tmp_path / "theirs", "did not write"),
            (tmp_path / "file", "is a file"),
            (tmp_path / "busy", "in use"),
            (plain, "apart from"),
            (plain / "new", "apart from"),
        ]:
            ran = aaa("eval", plain, *GRID, "-o", target, "--overwrite")
            assert ran.code == 2 and message in ran.err
        assert "--overwrite" in aaa("eval", plain, *GRID, "-o", tmp_path / "ours").err
        assert (snapshot(tmp_path), snapshot(plain)) == before


def test_output_on_an_object_store(plain, s3):
    assert aaa("eval", plain, "--linear", 0, 1, 9, "-o", f"{s3}/o").code == 0
    assert aaa("eval", plain, *GRID, "-o", f"{s3}/o", "--overwrite").code == 0
    found = xarray.open_zarr(open_location(f"{s3}/o").zarr_store())["values"]
    np.testing.assert_allclose(found, rational_rows((3, 5), 7)[1], atol=1e-11)


def npy(array):
    np.save(buffer := io.BytesIO(), array)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        "# x\r\n0.5\r\n\r\n−0.25,\r\n".encode("utf-16"),
        '"0.5"\n-2.5E-1'.encode("utf-8-sig"),
        npy([[0.5], [-0.25]]),
    ],
    ids=["utf-16", "utf-8", "npy"],
)
def test_points_from_a_file(plain, tmp_path, content):
    (tmp_path / "x").write_bytes(content)
    assert aaa("eval", plain, "--at", tmp_path / "x", "-o", tmp_path / "o").code == 0
    assert zarr.open_array(tmp_path / "o/points", mode="r")[...].tolist() == [0.5, -0.25]


def test_wrong_grids_write_nothing(plain, tmp_path):
    unclear = {"comma": "2,5", "fraction": ",5", "brackets": "(2)", "error": "#N/A"}
    for name, line in unclear.items():
        (tmp_path / name).write_text(f"1\n{line}\n")
    (tmp_path / "square").write_bytes(npy(np.eye(2)))
    for grid, message in [
        ((), "name the points"),
        (("--log", 0, 1, 5), "same sign"),
        (("--log", -1, 1, 5), "same sign"),
        (("--linear", 0, "nan", 5), "finite"),
        (("--linear", 0, "1GHz", 5), "'1GHz' is not a number"),
        (("--linear", 0, 1, 0), "from 1 to"),
        ((*GRID, "--log", 1, 2, 3), "only one"),
        *((("--at", tmp_path / name), "line 2") for name in unclear),
        (("--at", tmp_path / "square"), "one row"),
        (("--at", tmp_path / "none"), "cannot read"),
    ]:
        ran = aaa("eval", plain, *grid, "-o", tmp_path / "o")
        assert ran.code == 2 and message in ran.err
    assert not (tmp_path / "o").exists()


def test_imaginary_points(tmp_path):
    store = write_store(tmp_path / "a", 2j * np.pi * HERTZ, resonance(HERTZ, [10]))
    fit_store(store, engine="numpy")
    assert "write 10j" in aaa("eval", store, "--log", 10, 100, 3, "-o", tmp_path / "real").err
    assert aaa("eval", store, "--log", "10j", "100j", 3, "-o", tmp_path / "o").err == ""
    expected = resonance(np.geomspace(10, 100, 3) / (2 * np.pi), [10])
    np.testing.assert_allclose(values_in(tmp_path / "o"), expected, rtol=1e-10)


def test_a_huge_output_is_refused_before_its_grid_is_made(tmp_path, monkeypatch):
    store, out = named_archive(tmp_path / "a"), tmp_path / "out"
    with monkeypatch.context() as patch:
        patch.setattr(np, "geomspace", lambda *arguments: pytest.fail("the grid was made"))
        ran = aaa("eval", store, "--log", 1, 2, 10**8, "-o", out)
        assert ran.code == 2 and "up to 8 GB" in ran.err and "--max-size 8GB" in ran.err
        ran = aaa("export", store, "--row", 0, "--log", 1, 2, 10**8, "-o", tmp_path / "m.s1p")
        assert ran.code == 2 and "--max-size 5GB" in ran.err
    for limit, message in ("7kB", "the limit is 7 kB"), ("much", "--max-size must be a size"):
        ran = aaa("eval", store, "--log", 1, 2, 100, "-o", out, "--max-size", limit)
        assert ran.code == 2 and message in ran.err and not out.exists()
    assert aaa("eval", store, "--log", 1, 2, 100, "-o", out, "--max-size", "8kB").code == 3
