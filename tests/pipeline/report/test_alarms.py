"""The page for an archive with a reference."""

import re

import numpy as np
import pytest
import xarray as xr

from aaa_pipeline import open_fits
from aaa_pipeline.report import survey
from aaa_pipeline.report.episodes import common_moves, episodes_of
from tests.pipeline.monitoring.archives import archive, responses, steady
from tests.pipeline.responses import NAMES
from tests.pipeline.stores import aaa

from .test_first_screen import HERTZ, cells
from .test_report_command import pytestmark, report  # noqa: F401

RARELY = "--false-alarm-rate", 1e-5  # so that no test depends on a false alarm


@pytest.fixture(scope="module")
def cracked(tmp_path_factory):
    """The temperature moves every mode by 3%, and from row 45 a crack lowers the second by 0.5%."""
    warmth = np.random.default_rng(3).uniform(-1, 1, 60)
    natural = steady(60) * (1 - 0.015 * warmth[:, None])
    natural[45:, 1] *= 0.995
    coords = {"time": ("r", xr.date_range("2025-03-01", periods=60)), "$warmth<b>": ("r", warmth)}
    return archive(tmp_path_factory.mktemp("alarms") / "a", responses(natural), coords=coords, block_rows=5)


def test_the_first_screen_says_how_many_since_when_and_what_moved(cracked):
    page = report(cracked, "--reference", "2025-03-30", "--given", "$warmth<b>", *RARELY)
    assert page.text.startswith("a: 15 alarms in 30 later rows") and "All 60 fits are good" in page.text
    assert "Alarms since 2025-04-15 From row 45 to row 59" in page.text and "given $warmth<b>" in page.text
    assert re.search(r"What moved: 4[34][.\d]* Hz by −0\.[45]\d?%\.", page.text)
    novelty, mode = list(page.pictures)[1:3]
    assert {"reference", "limit"} <= set(page.pictures[novelty][0].split())
    assert re.match("The mode near 4[34]", mode) and "Responses differ" not in page.text


def test_the_alarms_are_those_of_the_table(cracked):
    table = open_fits(cracked).changes(reference=20, false_alarm_rate=0.1)
    page = report(cracked, "--reference", 20, "--false-alarm-rate", 0.1)
    assert f"{table['alarm'].sum()} alarms in 40 later rows" in page.text
    listed = re.findall(r"row (\d+) ([\d.]+) \d", page.text.partition("the latest first")[2])
    latest = table[table["alarm"]].iloc[::-1][: len(listed)]
    assert len(listed) > 1 and np.allclose(np.array(listed, float), latest[["row", "novelty"]], rtol=0.01)


def test_a_sample_does_not_speak_for_the_other_rows(cracked, monkeypatch):
    monkeypatch.setattr(survey, "MOST_POLE_ROWS", 16)
    page = report(cracked, "--reference", 30, "--given", "$warmth<b>", *RARELY)
    assert "4 alarms in a sample of 8 later rows" in page.text and ", in the sample" in page.text
    assert "22 of the 30 later rows were not judged here, and may have alarms" in page.text


def test_all_is_well_only_if_every_later_row_was_judged(tmp_path):
    values = responses(steady(24))
    page = report(archive(tmp_path / "a", values), "--reference", 20, *RARELY)
    assert "No alarm in 4 later rows" in page.text and "Nothing beyond the healthy scatter" in page.text
    page = report(tmp_path / "a", "--reference", 24)
    assert "Every row is in the reference" in page.text and "No alarm" not in page.text
    values[-1] = np.nan
    page = report(archive(tmp_path / "b", values), "--reference", 20, *RARELY, code=3)
    assert "No alarm in 3 judged rows" in page.text and "healthy scatter" not in page.text
    assert "1 of the 4 later rows was not judged. The reason: it has no fit." in page.text


def test_a_lone_alarm_is_put_down_to_chance_only_if_it_is_weak(tmp_path):
    natural = steady(40)
    natural[30, 1] *= 0.95
    page = report(archive(tmp_path / "a", responses(natural)), "--reference", 20, "--false-alarm-rate", 0.001)
    assert "An earlier alarm is too strong for chance" in page.text


def test_each_sensor_has_its_own_alarms(tmp_path):
    resistance = np.tile([1.0, 3.0], 24)
    resistance[41::2] *= 1.1
    store = archive(tmp_path / "a", cells(resistance), HERTZ, {"cell": ("r", NAMES[1:3] * 24)})
    page = report(store, "--reference", 16, "--by", "cell", *RARELY)
    counts = open_fits(store).changes(by="cell", reference=16, false_alarm_rate=1e-5).groupby("cell")["alarm"]
    assert re.findall(r" (\d) in 8 ", page.text) == sorted(map(str, counts.sum()), reverse=True)
    assert "to row 47" in page.text and re.search("What moved: (magnitude|phase) near", page.text)
    assert NAMES[1] in page.text and "script" not in page.tags
    assert "--by cell gives each its own" in report(store, "--reference", 32).text


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (("--reference", 3), "too short"),
        (("--reference", "spring"), "'spring'"),
        (("--given", "time"), "needs a reference"),
        (("--reference", 30, "--given", "wind"), "'wind'"),
    ],
)
def test_a_wrong_reference_writes_nothing(cracked, tmp_path, options, cause):
    ran = aaa("report", cracked, *options, "-o", tmp_path / "a.html")
    assert ran.code == 2 and cause in ran.err and not (tmp_path / "a.html").exists()


def test_a_false_alarm_is_not_where_a_fault_began():
    def runs(*rows):
        found = episodes_of(np.arange(200), np.isin(np.arange(200), np.r_[rows]), 0.01, 200)
        return [one.lines[[0, -1]].tolist() for one in found]

    assert runs(7, 60, 61) == []
    assert runs(7, 148, slice(150, 170), slice(171, 200)) == [[150, 199]]
    assert runs(slice(20, 50), slice(195, 200)) == [[20, 49], [195, 199]]


def test_what_seldom_moves_is_not_named():
    moved = ["12 Hz -1%; 47 Hz lost", "12 Hz -3%; 47 Hz lost; 90 Hz +9%", "12 Hz -2%", "12 Hz +8%"]
    assert list(map(str, common_moves(moved))) == ["12 Hz by −2%", "47 Hz lost"]
