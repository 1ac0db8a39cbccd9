"""Nodes and directions as labels, and a file's responses as the channels of one row."""

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose

from aaa_pipeline import UsageError, fit_store, import_files, open_fits
from tests.pipeline.stores import aaa, snapshot
from tests.pipeline.structures import HERTZ, receptance, record, write_test

from .files import F, Z, rows, write

PLACES, HAMMER = [(7, 3), (8, -3), (8, 1)], (1, -1)
NAMES = ["7+Z/1-X", "8-Z/1-X", "8+X/1-X"]


def modal_test(path, places=PLACES, **more):
    return write_test(path, [record(place, HAMMER, **more) for place in places])


def opened(store):
    return xarray.open_zarr(store, chunks=None).load()


def check_row(row, hertz=HERTZ):
    expected = np.transpose([receptance(place, HAMMER, hertz) for place in PLACES])
    assert_allclose(row["values"][: len(hertz)], expected, rtol=1e-4)
    assert_allclose(row["points"][: len(hertz)], hertz, rtol=1e-5)


@pytest.mark.parametrize(("flags", "dim"), [((), "response"), (("--row-per-file",), "channel")])
def test_nodes_and_directions_are_labels(tmp_path, flags, dim):
    ran = aaa("import", modal_test(tmp_path / "a.uff"), "-o", tmp_path / "s", *flags)
    assert (ran.code, ran.out.count("--row-per-file")) == (0, 0 if flags else 1)
    data = opened(tmp_path / "s")
    expected = {"channel": NAMES, "node": [7, 8, 8], "direction": ["+Z", "-Z", "+X"]}
    for name, values in (expected | {"reference_node": [1] * 3, "reference_direction": ["-X"] * 3}).items():
        assert (data.coords[name].dims, data[name].values.tolist()) == ((dim,), values)


def test_one_pair_measured_again_and_again_gets_no_hint(tmp_path):
    ran = aaa("import", modal_test(tmp_path / "a.uff", PLACES[:1] * 3), "-o", tmp_path / "s")
    assert ran.code == 0 and "--row-per-file" not in ran.out


def test_a_plain_fit_shares_the_poles(tmp_path):
    import_files(modal_test(tmp_path / "a.uff", noise=1e-3), tmp_path / "s", row_per_file=True)
    assert fit_store(tmp_path / "s").total == 1
    assert open_fits(tmp_path / "s")[0](1j).shape == (3,)
    assert aaa("verify", tmp_path / "s").code == 0


@pytest.mark.parametrize("at_once", [False, True])
def test_later_files_may_have_another_order_and_grid(tmp_path, at_once):
    finer, store = np.linspace(1, 130, 400), tmp_path / "s"
    files = [modal_test(tmp_path / "a.uff"), modal_test(tmp_path / "b.uff", PLACES[::-1], hertz=finer)]
    import_files(files if at_once else files[0], store, row_per_file=True)
    outcome = import_files(files, store)  # the store keeps its choice
    assert (outcome.added, outcome.unchanged) == ((0, 2) if at_once else (1, 1))
    assert import_files(files, store, row_per_file=True).unchanged == 2
    modal_test(files[0], [*PLACES[1:], PLACES[0]])
    assert import_files(files, store).replaced == 1
    data = opened(store)
    assert (data["name"].values.tolist(), data["channel"].values.tolist()) == (["a.uff", "b.uff"], NAMES)
    check_row(data.isel(response=0))
    check_row(data.isel(response=1), finer)


@pytest.mark.parametrize(
    ("places", "last_grid", "words"),
    [
        (PLACES[:2], HERTZ, "it lacks 8+X/1-X"),
        ([*PLACES, (9, 3)], HERTZ, "it adds 9+Z/1-X"),
        ([*PLACES, PLACES[0]], HERTZ, "it adds 7+Z/1-X 2"),
        ([*PLACES[:2], (8, -1)], HERTZ, "it lacks 8+X/1-X, and adds 8-X/1-X"),
        (PLACES, HERTZ + 0.1, "7+Z/1-X and 8+X/1-X are sampled at different points"),
        (PLACES, HERTZ[:-1], "different points"),
    ],
)
def test_a_file_that_does_not_line_up_is_refused(tmp_path, places, last_grid, words):
    store = tmp_path / "s"
    import_files(modal_test(tmp_path / "a.uff"), store, row_per_file=True)
    records = [record(place, HAMMER) for place in places[:-1]] + [record(places[-1], HAMMER, last_grid)]
    files = write_test(tmp_path / "b.uff", records), modal_test(tmp_path / "c.uff")
    ran = aaa("import", *files, "-o", store, "--row-per-file")
    assert ran.code == 3 and words in ran.err
    assert opened(store)["name"].values.tolist() == ["a.uff", "c.uff"]


def test_a_store_of_single_responses_refuses_the_option(tmp_path):
    import_files(path := modal_test(tmp_path / "a.uff"), store := tmp_path / "s")
    before = snapshot(store)
    with pytest.raises(UsageError, match="needs a new store"):
        import_files(path, store, row_per_file=True)
    assert snapshot(store) == before


def test_a_row_has_the_mean_coherence_the_first_time_and_its_own_labels(tmp_path):
    records = [record(place, HAMMER, id3=f"2025-03-04 10:0{5 - i}:00") for i, place in enumerate(PLACES)]
    records += [
        record(place, HAMMER, func_type=6, data=np.full(len(HERTZ), coherence))
        for place, coherence in zip(PLACES, (0.9, 0.8, 0.1), strict=True)
    ]
    import_files(
        write_test(tmp_path / "n4.uff", records), tmp_path / "s", labels="n{node}.uff", row_per_file=True
    )
    row = opened(tmp_path / "s").isel(response=0)
    assert_allclose(row["coherence"], 0.6)
    assert row["values"].attrs["aaa_defaults"]["sample_weights"] == "coherence"
    assert row["time"] == np.datetime64("2025-03-04T10:03")
    assert (row["node_label"], row["node"].values.tolist()) == (4, [7, 8, 8])


def side_by_side(names):
    heading = "f (Hz)," + ",".join(f"Re {name},Im {name}" for name in names) + "\n"
    return heading + rows(F, *(part(ord(name) * Z) for name in names for part in (np.real, np.imag)))


def one_after_another(names):
    sweeps = (rows(name, F, (ord(name) * Z).real, (ord(name) * Z).imag) for name in names)
    return "sensor,f (Hz),Re H,Im H\n" + "".join(sweeps)


@pytest.mark.parametrize("table", [side_by_side, one_after_another])
def test_the_responses_of_tables_are_matched_by_name(tmp_path, table):
    files = write(tmp_path / "a.csv", table("ABC")), write(tmp_path / "b.csv", table("CAB"))
    import_files(files, tmp_path / "s", row_per_file=True)
    data = opened(tmp_path / "s")
    assert [name[-1] for name in data["channel"].values.tolist()] == ["A", "B", "C"]
    assert_allclose(data["values"], [np.outer(Z, list(b"ABC"))] * 2)


def test_a_channel_that_has_moved_is_refused(tmp_path):
    for name, node in ("a", "1"), ("b", "2"):
        sweeps = (rows(sensor, own, F, Z.real, Z.imag) for sensor, own in (("A", node), ("B", node)))
        write(tmp_path / f"{name}.csv", "sensor,node,f (Hz),Re H,Im H\n" + "".join(sweeps))
    outcome = import_files(tmp_path, tmp_path / "s", row_per_file=True)
    assert outcome.added == 1 and "other nodes or directions" in outcome.errors[0]["cause"]


def test_the_rows_of_an_array_are_channels_and_a_matrix_is_refused(tmp_path):
    np.savez(tmp_path / "a.npz", f=F, H=np.outer([1, 2, 3], Z))
    np.savez(tmp_path / "b.npz", f=F, H=np.multiply.outer(Z, np.ones((3, 2))))
    outcome = import_files(tmp_path, tmp_path / "s", row_per_file=True)
    assert "holds a matrix" in outcome.errors[0]["cause"]
    assert_allclose(opened(tmp_path / "s")["values"], [np.outer(Z, [1, 2, 3])])
