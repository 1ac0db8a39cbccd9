"""Mode shapes as a table, and as a universal file that pyuff reads back."""

import itertools

import numpy as np
import pandas
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aaa_core import mac
from aaa_pipeline import open_fits
from tests.pipeline.responses import NAMES, fitted, named_archive
from tests.pipeline.stores import aaa
from tests.pipeline.structures import (
    DAMPING,
    FREQUENCIES,
    HERTZ,
    MOTION,
    fitted_test,
    motion,
    receptance,
    record,
    write_test,
)

pyuff = pytest.importorskip("pyuff")

NODES, HAMMER = [9, 2, 5, 4], (1, -3)
PLACES = [(node, way * (-1) ** (node + way)) for node in NODES for way in (1, 2, 3)]


def read_back(path):
    file = pyuff.UFF(str(path))
    assert set(file.get_set_types()) == {55}
    return [file.read_sets(i) for i in range(file.get_n_sets())]


def components(mode):
    return np.transpose([mode[f"r{i + 1}"] for i in range(mode["n_data_per_node"])])


def store_of(path, values, coords=None):
    variables = {"values": (("r", "point", "f"), values), "points": ("f", HERTZ)}
    return fitted(path, variables, coords, shared="point")


def measured(count=4):
    return np.array([receptance(place, HAMMER) for place in PLACES[:count]])


@pytest.mark.parametrize("roving", ["sensor", "hammer"])
def test_a_made_structure_comes_back_from_a_modal_test(tmp_path, roving):
    pairs = [pair[:: 1 if roving == "sensor" else -1] for pair in itertools.product(PLACES, [HAMMER, (3, 1)])]
    records = [record(*pairs[i], noise=2e-3) for i in np.random.default_rng(0).permutation(len(pairs))]
    store, path = tmp_path / "s", tmp_path / "shapes.unv"
    assert aaa("import", write_test(tmp_path / "a.uff", records), "--row-per-file", "-o", store).code == 0
    assert aaa("fit", store, "--modal", "--workers", 0).code == 0
    ran = aaa("export", store, "shapes", "-o", path)
    assert ran.code == 0 and "point" not in ran.err
    modes = read_back(path)
    assert [(mode["load_case"], mode["mode_n"]) for mode in modes] == [(1, 1), (1, 2), (1, 3)]
    assert_allclose([mode["freq"] for mode in modes], FREQUENCIES, rtol=1e-3)
    assert_allclose([mode["modal_damp_vis"] for mode in modes], DAMPING, rtol=0.1)
    for mode, truth in zip(modes, MOTION, strict=True):
        assert mode["node_nums"].tolist() == sorted(NODES)
        assert mac(components(mode).ravel(), truth[sorted(NODES), :3].ravel()) > 0.99


def test_a_measured_roving_hammer_test(tmp_path, data_dir):
    source, store = data_dir / "other" / "measurement.uff", tmp_path / "s"
    assert aaa("import", source, "--row-per-file", "-o", store).code == 0
    assert aaa("fit", store, "--modal", "--workers", 0).code == 0
    assert aaa("export", store, "-o", tmp_path / "a.uff").code == 0
    mode = min(read_back(tmp_path / "a.uff"), key=lambda mode: abs(mode["freq"] - 687))
    assert mode["node_nums"].tolist() == [1, 2, 3] and abs(mode["freq"] - 687) < 1
    # At so light a resonance, the responses themselves have the mode's shape.
    peak = [one["data"][np.abs(one["x"] - 687).argmin()] for one in pyuff.UFF(str(source)).read_sets()]
    assert mac(mode["r1"], peak) > 0.99


def test_the_table_has_the_values_and_labels_of_the_array(tmp_path):
    store = fitted_test(tmp_path, [(place, HAMMER) for place in PLACES[:5]])
    assert aaa("export", store, "shapes", "-o", tmp_path / "a.csv").code == 0
    table = pandas.read_csv(tmp_path / "a.csv")
    shapes = open_fits(store).mode_shapes()[0].stack(line=["mode", "channel"])
    assert_allclose(table["shape_real"] + 1j * table["shape_imag"], shapes)
    assert_allclose(table[["frequency", "damping_ratio"]].T, [shapes["frequency"], shapes["damping_ratio"]])
    for name in ("mode", "physical", "channel", "node", "reference_node"):
        assert_array_equal(table[name], shapes[name])
    assert set(table["name"]) == {"test.uff"} and table["direction"][1] == "'-Y"  # no formula
    assert aaa("export", store, "shapes", "--format", "json").json[1]["direction"] == "-Y"


def test_points_without_labels_are_numbered_and_rows_are_load_cases(tmp_path):
    real_pole = 0.003 / (1 + 1j * HERTZ / 30)
    values = np.array([measured() + real_pole, np.nan * measured(), measured()])
    store = store_of(tmp_path / "s", values, {"name": ("r", ["-1", "b", NAMES[2] + "    -1" * 30])})
    ran = aaa("export", store, "shapes", "--format", "uff")
    assert ran.code == 3 and "numbered from 1" in ran.err and "along Z" in ran.err
    assert ran.out.isascii() and max(map(len, ran.out.splitlines())) <= 80
    (path := tmp_path / "a.uff").write_text(ran.out)
    modes, shapes = read_back(path), open_fits(store).mode_shapes()
    assert shapes[0].notnull().all("point").sum() > 3
    assert [mode["load_case"] for mode in modes] == [1, 1, 1, 3, 3, 3]
    for mode, shape in zip(modes, shapes.values[shapes["physical"].values], strict=True):
        assert mode["node_nums"].tolist() == [1, 2, 3, 4]
        assert_allclose(components(mode), np.outer(shape, [0, 0, 1]), rtol=1e-5)


def test_a_complex_mode_keeps_its_phases(tmp_path):
    shape, pole, s = np.exp(1j * np.arange(4))[:, None], -3 + 200j, 2j * np.pi * HERTZ
    store = store_of(tmp_path / "s", [shape / (s - pole) + shape.conj() / (s - np.conj(pole))])
    aaa("export", store, "shapes", "-o", tmp_path / "a.uff")
    (mode,) = read_back(tmp_path / "a.uff")
    assert mac(mode["r3"], shape.ravel()) > 0.9999


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ({"node": [7.0, 5.0, 6.0, 8.0]}, [5, 6, 7, 8]),
        ({"node": ["a", "b", "c", "d"]}, [1, 2, 3, 4]),
        ({"node": [7, 8, 7, 8], "entity": ["wing", "wing", "tail", "tail"]}, [1, 2, 3, 4]),
    ],
)
def test_nodes_keep_their_numbers_if_those_tell_them_apart(tmp_path, labels, expected):
    store = store_of(tmp_path / "s", [measured()], {name: ("point", own) for name, own in labels.items()})
    ran = aaa("export", store, "shapes", "-o", tmp_path / "a.uff")
    assert read_back(tmp_path / "a.uff")[0]["node_nums"].tolist() == expected
    assert ("numbered from 1" in ran.err) == (expected[0] == 1)


def test_rotations_are_written_as_real_values(tmp_path):
    store = fitted_test(tmp_path, [(place, HAMMER) for place in [(2, 3), (2, -5), (3, 3), (3, 5)]])
    assert "real parts" in aaa("export", store, "shapes", "-o", tmp_path / "a.uff").err
    found = [components(mode)[:, [2, 4]].ravel() for mode in read_back(tmp_path / "a.uff")]
    assert mac(found, motion([(2, 3), (2, 5), (3, 3), (3, 5)])).diagonal().min() > 0.99


def test_without_shapes_to_write_there_is_an_error_and_no_file(tmp_path):
    single, path = named_archive(tmp_path / "a"), tmp_path / "a.uff"
    damped = store_of(tmp_path / "b", [np.outer([1, 2], 1 / (1 + 1j * HERTZ / 30))])
    for arguments, words in [
        ((single, "shapes"), "--row-per-file"),
        ((single, "-o", path), "--row-per-file"),
        ((damped, "shapes", "-o", path), "no fit has a physical mode"),
        ((damped, "modes", "-o", path), "cannot be written as 'uff'"),
    ]:
        ran = aaa("export", *arguments)
        assert (ran.code, ran.out, path.exists()) == (2, "", False) and words in ran.err
