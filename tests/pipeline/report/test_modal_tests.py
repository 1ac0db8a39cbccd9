"""The page for a modal test: its modes, shapes and MAC."""

import re
import shutil

import numpy as np
import pytest
import zarr

from aaa_pipeline import fit_store, import_files
from aaa_pipeline.report import modal_charts
from tests.pipeline import structures
from tests.pipeline.monitoring.archives import archive, responses, steady
from tests.pipeline.responses import fitted
from tests.pipeline.structures import FREQUENCIES, HERTZ, motion, record, write_test

from .test_report_command import pytestmark, report  # noqa: F401

PLACES = [(node, way) for node in (3, 1, 2, 4) for way in (1, -3 if node == 2 else 3)]
SPECTRUM = "Modes over the summed response"


def uff_store(folder, files, modal=True, **options):
    """`files` has the places of each file's responses."""
    (folder / "in").mkdir()
    for i, places in enumerate(files):
        write_test(folder / f"in/{i}.uff", [record(place, (1, 3), noise=1e-3 + 1e-5 * i) for place in places])
    import_files(folder / "in", folder / "a", **options)
    fit_store(folder / "a", modal=modal)
    return folder / "a"


def channels(path, values, coords=None):
    variables = {"values": (("r", "f", "c"), values), "points": ("f", HERTZ, {"units": "Hz"})}
    return fitted(path, variables, coords, shared="c", modal=True, engine="auto")


def measured(places):
    return np.column_stack([record(place, (1, 3), noise=1e-3)["data"] for place in places])


def drawn_by(monkeypatch, name):
    """The arguments of each call of a drawing function."""
    calls, draw = [], getattr(modal_charts, name)
    monkeypatch.setattr(modal_charts, name, lambda axes, *given: (calls.append(given), draw(axes, *given)))
    return calls


def test_a_test_in_one_row_has_its_modes_shapes_and_mac(tmp_path, monkeypatch):
    shapes, spectra = drawn_by(monkeypatch, "shape"), drawn_by(monkeypatch, "spectrum")
    page = report(uff_store(tmp_path, [PLACES], row_per_file=True))
    assert "3 modes from 18 to 9" in page.text and "What changed" not in page.text
    table = np.array(re.findall(r" \d ([\d.]+) ± \S+ ([\d.]+) ± \S+ (\S+) (\S+) with \d", page.text), float)
    assert np.allclose(table[:, :2].T, [FREQUENCIES, 100 * structures.DAMPING], rtol=0.02)
    truth = motion(PLACES) / np.linalg.norm(motion(PLACES), axis=1, keepdims=True)
    assert np.allclose(table[:, 2], 1, atol=0.02)
    assert np.allclose(table[:, 3], ((truth @ truth.T) ** 2 - np.eye(3)).max(axis=1), atol=0.02)
    assert {SPECTRUM, "MAC matrix", "Mode 2, 47 Hz"} <= set(page.pictures)
    assert "elative error" not in page.text and "Unstable fits" in page.text

    model, data, modes = spectra[0][0][:3]
    assert np.allclose(data.y, np.abs(measured(PLACES)).sum(axis=1), rtol=1e-4)
    assert np.allclose(np.interp(data.x, *model), data.y, atol=0.02 * data.y.max())
    assert np.allclose(modes.x, FREQUENCIES, rtol=1e-3)
    # The nodes are in order, and the sensor that points down is turned round.
    values, places = shapes[0]
    assert places.nodes == list("11223344") and places.directions == ["X", "Z"] * 4
    upward = motion([(node, way) for node in (1, 2, 3, 4) for way in (1, 3)])[0]
    assert abs(values @ upward) > 0.99 * np.linalg.norm(upward)


@pytest.mark.parametrize("files", [[PLACES[:4]], [[place] for place in PLACES[:4]]])
def test_the_points_of_one_test_are_no_archive(tmp_path, files):
    page = report(uff_store(tmp_path, files, modal=False))
    assert "different points of one test" in page.text and "--row-per-file" in page.text
    assert "aaa fit --modal" in page.text and "Modes over the response" in page.pictures
    assert not re.search("archive|baseline|step|What changed", page.text)


def test_nor_are_they_in_a_store_from_before_nodes_were_kept(tmp_path):
    names = [f"{node}+Z/1+Z" for node in range(4)]
    coords = {"name": ("r", [f"wing.UNV:{name}" for name in names]), "channel": ("r", names)}
    page = report(archive(tmp_path / "a", measured(PLACES[:4]).T, HERTZ, coords))
    assert "different points of one test" in page.text


def test_a_repeated_test_is_compared_point_by_point(tmp_path):
    page = report(uff_store(tmp_path, [PLACES[:3]] * 2))
    assert "No change beyond noise" in page.text and "the first of each channel" in page.text
    assert "--row-per-file" in page.text


def test_an_archive_of_tests_gets_both_views(tmp_path):
    page = report(uff_store(tmp_path, [PLACES] * 3, row_per_file=True))
    assert "No change beyond noise" in page.text and "Modes of 2.uff" in page.text
    assert {SPECTRUM, "MAC with the first fit", "Frequency of each mode"} <= set(page.pictures)
    assert page.pictures["MAC with the first fit"][0].count("1.00") == 3


def test_labels_stay_text_and_a_lost_source_leaves_the_model(tmp_path):
    variables = {"values": (("r", "f", "c"), measured(PLACES[:2])[None]), "points": ("f", HERTZ)}
    coords = {"c": ["$\\frac<b>$", "a" * 500]}
    fitted(tmp_path / "a", variables, coords, shared="c", modal=True, units="Hz", output=tmp_path / "fits")
    zarr.open_array(tmp_path / "a/values", mode="r+")[:] = np.nan
    assert "The model alone" in report(tmp_path / "fits").text
    shutil.rmtree(tmp_path / "a")
    page = report(tmp_path / "fits")
    assert "The model alone" in page.text and "$\\frac<b>$" in page.pictures["Mode 1, 18 Hz"][0]


def test_shapes_that_look_alike_are_pointed_out(tmp_path):
    page = report(channels(tmp_path / "a", responses(steady(3), HERTZ).T[None]))
    assert "4 shapes reach 0.9 with another: either 3 points cannot tell" in page.text


def test_channels_that_no_shape_spans_still_have_modes(tmp_path):
    coords = {"node": ("c", [1, 2]), "reference_node": ("c", [3, 4]), "direction": ("c", ["Z", "Z"])}
    page = report(channels(tmp_path / "a", measured(PLACES[:2])[None], coords))
    assert "3 modes from" in page.text and "There are no shapes: the channels fall into groups" in page.text


def test_a_response_without_a_resonance_has_no_modes(tmp_path):
    noise = 1e-3 * np.random.default_rng(0).normal(size=(1, len(HERTZ), 2, 2)) @ [1, 1j]
    page = report(channels(tmp_path / "a", noise + 1 / (1 + 0.1j * HERTZ[:, None])))
    assert "No mode was found" in page.text and "MAC matrix" not in page.pictures
    assert "The fit is poor. A fit for the modes found none." in page.text


def test_a_measured_test_is_no_archive_however_it_is_imported(data_dir, tmp_path):
    for name, row_per_file in ("points", False), ("test", True):
        import_files(data_dir / "other/measurement.uff", tmp_path / name, row_per_file=row_per_file)
        fit_store(tmp_path / name, modal=True)
        page = report(tmp_path / name)
        assert re.search(r" 687\.[12]\d* ± ", page.text) and "What changed" not in page.text
        assert ("MAC matrix" in page.pictures) == row_per_file == ("--row-per-file" not in page.text)
