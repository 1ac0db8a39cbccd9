import csv
import io
import json
import os
import shutil

import numpy as np
import pytest
import scipy.io

from aaa_pipeline import UsageError, fit_store, open_fits
from aaa_pipeline.export import text
from aaa_pipeline.reading import tables
from tests.pipeline.responses import HERTZ, NAMES, fitted, named_archive, network, resonance
from tests.pipeline.stores import aaa, rational_rows, write_store

ROWS = [0, 1, 2, 4]


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    return named_archive(tmp_path_factory.mktemp("export") / "a.zarr")


@pytest.fixture(scope="module")
def networks(tmp_path_factory):
    """As `aaa import` lays them out: 1, 2, 5, 2 and 2 ports, then an admittance."""
    references = [
        [75],
        [50, 50],
        [50, 25, 75, 100, 10.5],
        [50, 75],
        40 + HERTZ[:, None] * [1j, 0.1],
        [np.nan],
    ]
    values, z0 = np.full((6, 40, 5, 5), np.nan, complex), np.full((6, 40, 5), np.nan, complex)
    for i, ohms in enumerate(references):
        n = np.shape(ohms)[-1]
        values[i, :, :n, :n], z0[i, :, :n] = network(n), ohms
    dims = "response", "sample", "output", "input"
    variables = {"values": (dims, values), "z0": (dims[:3], z0), "points": ("sample", HERTZ, {"units": "Hz"})}
    coords = {
        "parameter": ("response", [*"SSSSSY"]),
        "name": ("response", [*NAMES, "! Port 1 = a::b\n1 2 3"]),
    }
    path = tmp_path_factory.mktemp("export") / "a.zarr"
    return fitted(path, variables, coords, shared="output,input"), z0


def read_csv(content):
    return list(csv.DictReader(io.StringIO(content, newline="")))


def strict_json(content):
    return json.loads(content, parse_constant=pytest.fail)


def test_summary_as_csv_keeps_every_digit_and_no_formula(named, tmp_path):
    ran = aaa("export", named, "-o", tmp_path / "s.csv")
    assert ran.code == 3 and "no fit in 1 of 5 rows" in ran.err and "row 3" in ran.err
    lines, fits = read_csv((tmp_path / "s.csv").read_bytes().decode()), open_fits(named)
    assert [line["name"] for line in lines] == ["'=1+1", NAMES[1], NAMES[2], "' @a;=b", "plain"]
    assert [float(lines[i]["relative_error"]) for i in ROWS] == [fits[i].relative_error for i in ROWS]
    assert (lines[3]["status"], lines[3]["reason"]) == fits.status(3)
    assert (lines[3]["degree"], lines[3]["max_error"], lines[4]["degree"]) == ("", "", "2")
    assert lines[1]["time"] == "2024-03-02T00:00:00" and float(lines[1]["frequency"]) == 1 / 3


def test_summary_as_json_has_no_nan(named):
    lines = strict_json(aaa("export", named, "--format", "json").out)
    assert [line["name"] for line in lines] == NAMES
    assert lines[3]["relative_error"] is None and lines[3]["degree"] is None
    assert strict_json("".join(text.as_json([{"e": np.array([np.inf])}]))) == [{"e": "inf"}]
    assert strict_json("".join(text.as_json([{"e": np.empty(0)}]))) == []
    assert "".join(text.as_csv([{"=A1": np.array([-1.5])}])) == '"\'=A1"\n-1.5\n'


def test_names_cannot_steer_a_terminal(named, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setattr(io, "StringIO", Terminal)
    out = aaa("export", named).out
    assert "\x1b" not in out and "[red]$x^$" in out and "\\x1b[2J" in out


def test_poles_are_exact(named, monkeypatch):
    monkeypatch.setattr(tables, "_PIECE_VALUES", 1)
    lines, fits = read_csv(aaa("export", named, "poles").out), open_fits(named)
    assert [int(line["row"]) for line in lines] == np.repeat(ROWS, 2).tolist()
    for name in ("pole", "residue"):
        found = [complex(float(line[f"{name}_real"]), float(line[f"{name}_imag"])) for line in lines]
        assert found == np.concatenate([getattr(fits[i], f"{name}s")() for i in ROWS]).tolist()


def test_modes_across_a_store(named):
    table = open_fits(named).modes()
    assert table["row"].tolist() == ROWS and table["name"].tolist() == [NAMES[i] for i in ROWS]
    np.testing.assert_allclose(table["frequency"], [10, 11, 12, 14], rtol=1e-9)
    np.testing.assert_allclose(table["damping_ratio"], 0.02, rtol=1e-8)
    np.testing.assert_allclose(
        table["residue"], abs(table["pole"]) ** 2 / (2j * np.imag(table["pole"])), rtol=1e-8
    )
    assert table["source_frequency"].tolist() == [i / 3 for i in ROWS] and table["time"].dt.day.tolist() == [
        1,
        2,
        3,
        5,
    ]
    ran = aaa("export", named, "modes", "--format", "json")
    assert (
        ran.code == 3 and [line["frequency"] for line in strict_json(ran.out)] == table["frequency"].tolist()
    )


def test_modes_with_shared_poles_have_a_column_a_component(networks):
    table = open_fits(networks[0]).modes()
    assert table["row"].tolist() == list(range(6))
    assert table["residue_1_0"][1] / table["residue_0_1"][1] == pytest.approx(3 / 2)
    assert table["residue_4_4"].notna().tolist() == [False, False, True, False, False, False]


def test_modes_of_plain_fits_need_a_frequency_axis(tmp_path):
    natural = np.array([[10, 20, 30], [40, 50, 60]])
    variables = {
        "values": (("a", "b", "f"), resonance(HERTZ, natural)),
        "points": ("f", HERTZ, {"units": "Hz"}),
    }
    table = open_fits(fitted(tmp_path / "hz", variables, method="aaa", block_rows=2)).modes()
    np.testing.assert_allclose(table["frequency"], natural[table["a"], table["b"]], rtol=1e-8)
    assert table["row"].tolist() == np.repeat(range(6), 2).tolist()
    assert open_fits(tmp_path / "hz").track_modes()["frequency_std"].isna().all()
    fit_store(write_store(tmp_path / "real", *rational_rows(2)), engine="numpy")
    with pytest.raises(UsageError, match="--method response"):
        open_fits(tmp_path / "real").modes()
    assert aaa("export", tmp_path / "real", "modes", "-o", tmp_path / "m.csv").code == 2
    assert sorted(os.listdir(tmp_path)) == ["hz", "real"]


def test_a_store_without_fits_gives_empty_tables(tmp_path):
    fit_store(write_store(tmp_path / "a", HERTZ, np.full((2, 40), np.nan)))
    table = open_fits(tmp_path / "a").modes()
    assert table.empty and list(table)[:6] == ["row", "mode", "frequency", "damping_ratio", "pole", "residue"]
    ran = aaa("export", tmp_path / "a", "poles")
    assert (ran.code, ran.out) == (3, "row,pole_real,pole_imag,residue_real,residue_imag\n")


@pytest.mark.parametrize(
    ("row", "name"),
    [(0, "m.s1p"), (1, "m.S2P"), (1, "m.ts"), (2, "m.s5p"), (3, "m.s2p"), (4, "m.s2p"), (4, "m.ts")],
)
def test_touchstone_reads_back_in_scikit_rf(networks, tmp_path, row, name):
    skrf, (store, z0) = pytest.importorskip("skrf"), networks
    ran = aaa("export", store, "--row", row, "-o", tmp_path / name)
    assert ran.code == 0 and ("Port Impedance" in ran.err) == (row == 4)
    read = skrf.Network(tmp_path / name)
    assert np.array_equal(read.f, HERTZ) and np.array_equal(read.z0, z0[row, :, : read.nports])
    assert np.array_equal(read.s, open_fits(store)[row](HERTZ * (2j * np.pi)))
    np.testing.assert_allclose(read.s, network(read.nports), rtol=1e-7)


def test_touchstone_from_import_to_export(tmp_path):
    skrf = pytest.importorskip("skrf")
    lines = (
        f"{f} " + " ".join(map(str, s.ravel().view(float))) for f, s in zip(HERTZ, network(2), strict=True)
    )
    header = (
        "[Version] 2.0\n# GHz S RI\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n[Reference] 25 75\n"
    )
    (tmp_path / "in.ts").write_text(header + "[Network Data]\n" + "\n".join(lines) + "\n[End]\n")
    assert aaa("import", tmp_path / "in.ts", "-o", tmp_path / "a").code == 0
    assert aaa("fit", tmp_path / "a", "--workers", 0, "--engine", "numpy").code == 0
    assert aaa("export", tmp_path / "a", "-o", tmp_path / "out.s2p").code == 0
    read = skrf.Network(tmp_path / "out.s2p")
    assert np.array_equal(read.f, HERTZ * 1e9) and (read.z0 == [25, 75]).all()
    np.testing.assert_allclose(read.s, network(2), rtol=1e-8)


def test_touchstone_of_admittance_and_impedance(networks, named, tmp_path):
    skrf = pytest.importorskip("skrf")
    assert aaa("export", networks[0], "--row", -1, "-o", tmp_path / "y.s1p").code == 0
    np.testing.assert_allclose(skrf.Network(tmp_path / "y.s1p").y, network(1), rtol=1e-8)
    chosen = "--name", "plain", "--parameter", "z", "--linear", 0.02, 0, 3
    assert aaa("export", named, *chosen, "-o", tmp_path / "z.s1p").code == 0
    read = skrf.Network(tmp_path / "z.s1p")
    assert read.f.tolist() == [0, 10, 20]
    np.testing.assert_allclose(read.z[:, 0, 0], resonance(read.f, 14), rtol=1e-8)


@pytest.mark.parametrize("name", ["m.npz", "m.mat", "m.json"])
def test_state_space(networks, tmp_path, name):
    assert aaa("export", networks[0], "state-space", "--name", NAMES[1], "-o", tmp_path / name).code == 0
    load = {"m.npz": np.load, "m.mat": scipy.io.loadmat, "m.json": lambda path: strict_json(path.read_text())}
    stored = load[name](tmp_path / name)
    a, b, c, d = matrices = [np.array(stored[letter]) for letter in "ABCD"]
    assert all(map(np.array_equal, matrices, open_fits(networks[0])[1].state_space()))
    np.testing.assert_allclose(
        c @ np.linalg.solve(20j * np.pi * np.eye(len(a)) - a, b) + d, network(2, [10])[0]
    )


def test_wrong_calls_are_named_and_write_nothing(named, networks, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ports = networks[0]
    for arguments, message in [
        ((named, "zeros"), "choose from"),
        ((named, "-o", "t.xlsx"), "--format can be"),
        ((named, "-o", "no/t.csv"), "no folder"),
        ((named, "-o", "."), "a folder"),
        ((named, "summary", "--row", 1), "only for"),
        ((named, "state-space", "--row", 0, "--format", "mat"), "needs --output"),
        ((named, "-o", "m.npz"), "--row or --name"),
        ((named, "-o", "m.npz", "--row", 5), "not an index"),
        ((named, "-o", "m.npz", "--row", 3), "row 3 has no fit"),
        ((named, "-o", "m.npz", "--name", "plian"), "did you mean 'plain'"),
        ((named, "-o", "m.s1p", "--row", 0), "--parameter"),
        ((named, "-o", "m.s1p", "--row", 0, "--parameter", "S"), "--reference"),
        ((ports, "-o", "m.s4p", "--row", 1), ".s2p or .ts"),
        ((ports, "-o", "m.s2p", "--row", 1, "--reference", 75), "renormalises nothing"),
        ((ports, "-o", "m.s2p", "--row", 1, "--linear", -1, 1, 3), "zero or more"),
        ((ports, "-o", "m.s2p", "--row", 4, "--linear", 1, 200, 3), "known only from 1 to 100 Hz"),
    ]:
        ran = aaa("export", *arguments)
        assert ran.code == 2 and message in ran.err, arguments
    assert not os.listdir(tmp_path)


def test_an_existing_file_survives_unless_replaced_whole(named, tmp_path):
    out = tmp_path / "t.csv"
    out.write_text("mine")
    assert "--overwrite" in aaa("export", named, "-o", out).err
    damaged = shutil.copytree(named, tmp_path / "damaged")
    (damaged / "aaa/weights/c/2/0").write_bytes(b"x")
    assert aaa("export", damaged, "-o", out, "--overwrite").code == 1
    assert out.read_text() == "mine" and sorted(os.listdir(tmp_path)) == ["damaged", "t.csv"]
    aaa("export", named, "-o", out, "--overwrite")
    assert out.read_text().startswith("row,")
