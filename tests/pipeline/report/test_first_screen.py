"""Which fits to distrust, and what changed."""

import re

import numpy as np

from aaa_pipeline import import_files, open_fits
from tests.datasets import batteries
from tests.pipeline.monitoring.archives import archive, responses, steady
from tests.pipeline.responses import NAMES
from tests.pipeline.stores import aaa, as_version_0_1, commits

from .test_report_command import Page, pytestmark, report  # noqa: F401

HERTZ = np.geomspace(0.1, 1e4, 40)


def first_screen(page):
    return page.text[page.text.index("Which fits to distrust") :].split("Responses along the archive")[0]


def cells(resistance):
    z = 0.3 + np.asarray(resistance)[:, None] / (1 + 0.1j * HERTZ)
    return z + 5e-4 * np.random.default_rng(0).normal(size=(*z.shape, 2)) @ [1, 1j]


def test_the_demo_finds_its_crack_and_its_loose_cable(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ran = aaa("demo", "--responses", 40, "--workers", 0, "--keep", "demo.zarr")
    assert ran.code == 0 and ran.out.startswith("quality      38 good, 2 poor")
    assert re.search(r"from row 2[78] on; what moved: 22\.\d+ Hz by −(1|0\.9)", ran.out)
    page = Page((tmp_path / "aaa-demo.html").read_text("utf-8"))
    assert set(re.findall(r"row (\d+) no_mode", first_screen(page))) == {"8", "12"}
    assert re.search(r"Alarms since row 2[78] .* What moved: 22\.\d+ Hz by −(1|0\.9)", first_screen(page))
    assert "given temperature" in first_screen(page) and "differ" not in first_screen(page)
    assert {"Frequency of each mode", "Change by frequency"} <= set(page.pictures)
    assert "Nyquist plots" not in page.pictures
    assert aaa("fit", "demo.zarr", "--workers", 0, "--json").json["fitted"] == 0


def test_the_smallest_demo_leaves_a_file_of_the_user_s_alone(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (mine := tmp_path / "aaa-demo.html").write_text("mine")
    ran = aaa("demo", "--responses", 1, "--workers", 0)
    assert ran.code == 0 and "no report" in ran.err and mine.read_text() == "mine"


def test_cells_in_a_row_show_their_ageing_and_their_passivity(tmp_path):
    z = cells(np.r_[np.linspace(1, 1.3, 20), np.full(15, 3.0)])
    z[-1] -= 0.35
    page = report(archive(tmp_path / "a", z, HERTZ, {"parameter": ("r", ["Z"] * 35)}))
    assert re.search(r"rises by (19|20)% over rows 0 to 19\.", first_screen(page))
    assert "at row 20" in first_screen(page) and "of 35 models" in first_screen(page)
    assert re.search(r"row 34 real part of Z −0\.0[45]", page.text)
    assert "imaginary part" in page.pictures["Rows 0 to 19"][0] and "Nyquist plot" in page.pictures
    assert "Frequency of each mode" not in page.pictures


def test_sensors_that_take_turns_get_a_baseline_each(tmp_path):
    values = responses(steady(12)) * np.tile([1, 3], 6)[:, None]
    coords = {"sensor": ("r", NAMES[1:3] * 6), "shift": ("r", np.repeat([1, 2], 6))}
    page = report(store := archive(tmp_path / "a", values, coords=coords))
    assert "No change beyond noise" in first_screen(page) and "the first of each sensor" in page.text
    assert NAMES[1] in first_screen(page) and "script" not in page.tags
    assert aaa("report", store, "--by", "shfit", "-o", tmp_path / "b.html").code == 2


def test_healthy_scatter_beyond_the_noise_is_no_warning(tmp_path):
    natural = steady(30) * (1 + 0.003 * np.random.default_rng(2).normal(size=(30, 4)))
    store = archive(tmp_path / "a", responses(natural))
    assert open_fits(store).changes()["changed"].mean() > 0.9
    text = first_screen(report(store))
    assert "Even neighbours typically differ" in text and "--reference" in text and "moved" not in text
    assert 'class="answer plain">Responses differ' in store.with_suffix(".html").read_text("utf-8")


def test_an_earlier_release_s_fits_have_no_quality(tmp_path):
    as_version_0_1(store := archive(tmp_path / "a", cells([1, 2]), HERTZ), commits(store))
    text = first_screen(report(store))
    assert "Not known" in text and "Not compared" in text and "--refresh" in text


def test_a_measured_cell_s_resistance_rises_by_a_quarter(data_dir, tmp_path):
    hertz, spectra = batteries(data_dir)
    page = report(archive(tmp_path / "a", spectra[700:1059:3], hertz))
    assert re.search(r"rises by 2\d% over rows 20 to 119", first_screen(page))


def test_lead_acid_shows_the_effect_of_temperature(data_dir, tmp_path):
    import_files(data_dir / "lead-acid", store := tmp_path / "a", units="Hz", labels="{temperature}/*.csv")
    aaa("fit", store, "--workers", 0)
    text = first_screen(report(store))
    assert re.search(r"By temperature: the magnitude is typically .* for -40 \w+ for RT1", text)
    fits = open_fits(store)
    assert all(fits.name(tuple(one["row"])) in text for one in fits.summary().distrusted[:5])


def test_a_track_that_jumps_to_another_mode_is_not_named_as_moved(tmp_path):
    natural = steady(24)
    natural[12:, 0] *= 1.01
    natural[10:14, 3], natural[14:, 3] = np.nan, 88
    text = first_screen(report(archive(tmp_path / "a", responses(natural))))
    assert re.search(r"The mode now at 15\.1\d Hz moved by \+(1|0\.9)", text)
