import base64
import functools
import http.server
import json
import os
import re
import shutil
import subprocess
import sys
import threading
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pytest

from aaa_pipeline import fit_store, open_fits
from aaa_pipeline.reading.stored import open_stored
from aaa_pipeline.report import survey
from tests.pipeline.responses import HERTZ, NAMES, fitted, named_archive, network, resonance
from tests.pipeline.stores import aaa, rational_rows, stored, write_store

pytest.importorskip("matplotlib")
pytest.importorskip("jinja2")
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning:matplotlib")


class Page(HTMLParser):
    """What a reader sees of a page, and everything that it refers to."""

    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.pictures, self.parts = set(), [], {}, []
        self.feed(html)
        self.text = " ".join(" ".join(self.parts).split())

    def handle_starttag(self, tag, attributes):
        attributes = dict(attributes)
        self.tags.add(tag)
        self.links += [attributes[name] for name in ("src", "href") if name in attributes]
        if tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(attributes["src"].partition(",")[2]))
            self.links += [v for node in svg.iter() for k, v in node.items() if k.endswith("href")]
            self.pictures.setdefault(attributes["alt"], []).append(" ".join(svg.itertext()))

    def handle_data(self, data):
        if self.lasttag != "style":
            self.parts.append(data)


def report(store, *options, code=0):
    path = store.with_suffix(".html")
    ran = aaa("report", store, *options, "-o", path)
    assert ran.code == code, ran.err
    return Page(path.read_text("utf-8"))


@pytest.fixture(scope="module")
def named(tmp_path_factory):
    store = named_archive(tmp_path_factory.mktemp("report") / "<b>&.zarr")
    return store, report(store, code=3)


def test_the_page_leads_with_the_verdict_and_gives_reasons(named):
    store, page = named
    good = sum(fit.quality == "good" for _, fit in open_fits(store).items())
    assert page.text.startswith(f"<b>&.zarr: {good} of 5 responses ha")
    assert "1 has no fit" in page.text and "Passivity" not in page.text
    assert open_fits(store).status(3)[1] in page.text
    assert "Unstable fits 0 of 4" in page.text and "sample of" not in page.text
    charts = {
        "Degree",
        "Relative error",
        "Pole map",
        "Poles along the archive",
        "Magnitude",
        "Phase",
        "Residual",
    }
    assert charts <= set(page.pictures)
    assert (
        "frequency (kHz)" in page.pictures["Residual"][0]
        and "Mar" in page.pictures["Poles along the archive"][0]
    )
    assert "input changed" not in page.text


def test_names_stay_text_and_nothing_is_fetched(named):
    page = named[1]
    assert all(name in page.text for name in [NAMES[0], NAMES[1], "[red]$x^$", "\\x1b[2J"])
    assert not page.tags & {"script", "iframe", "object", "form", "base"}
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not re.search(r"url\(|@import", page.text)


def test_a_browser_makes_one_request_and_runs_nothing(named, tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    shutil.copy(named[0].with_suffix(".html"), tmp_path / "page.html")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        origin = f"http://127.0.0.1:{server.server_port}"
        flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "disable-background-networking"]
        flags += ["disable-component-update", "disable-sync", "no-proxy-server", "dump-dom"]
        flags += [f"user-data-dir={tmp_path}/profile", f"log-net-log={tmp_path}/log.json"]
        flags += ["host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
        flags += ["no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
        command = [chromium, *(f"--{flag}" for flag in flags), f"{origin}/page.html"]
        try:
            done = subprocess.run(command, capture_output=True, check=True, timeout=120)
        finally:
            server.shutdown()
    page = Page(done.stdout.decode())
    assert NAMES[1] in page.text and "script" not in page.tags
    events = [event.get("params", {}) for event in json.loads((tmp_path / "log.json").read_text())["events"]]
    started = [event for event in events if "initiator" in event and "url" in event]
    ours = {event["url"] for event in started if origin in event["initiator"] + event["url"]}
    assert ours == {f"{origin}/page.html"}


def test_a_large_store_is_sampled_but_its_worst_rows_are_exact(tmp_path, monkeypatch):
    x, values = rational_rows(60)
    values[37] = np.abs(x)
    fit_store(write_store(tmp_path / "a", x, values), block_rows=2, max_terms=6, engine="numpy")
    fits, read = open_stored(tmp_path / "a"), []
    for name, value in {"MOST_BLOCKS": 3, "MOST_POLE_ROWS": 4, "WORST_LISTED": 5}.items():
        monkeypatch.setattr(survey, name, value)
    found = survey.survey(fits, lambda done, total: read.append(done))
    assert len(read) <= 3 + 5 and found.rows.tolist() == [0, 1, 28, 29, 58, 59]
    assert [entry.error for entry in found.worst] == sorted(fit.relative_error for fit in fits)[:-6:-1]
    assert found.degrees.total() == 60 and found.worst[0].position == (37,)
    assert all(np.array_equal(poles, fits[row].poles()) for row, poles in found.poles.items())
    page = report(tmp_path / "a")
    assert "All 60 fits are good 1 stopped short of the tolerance" in page.text
    assert (
        "errors come from 6 of the 60 fits and the poles, modes and changes come from 4 of the 60"
        in page.text
    )
    assert "3 sampled later responses" in page.text and "compares every row" in page.text
    assert "Value" in page.pictures and not {"Phase", "Poles along the archive"} & set(page.pictures)
    assert "Unstable" not in page.text


def test_a_small_store_is_surveyed_whole_though_a_sample_would_be_smaller(tmp_path, monkeypatch):
    fit_store(write_store(tmp_path / "a", *rational_rows(30)), block_rows=1, engine="numpy")
    for name in "MOST_BLOCKS", "MOST_SMALL_BLOCKS", "MOST_POLES", "MOST_POLE_WORK":
        monkeypatch.setattr(survey, name, 5)
    assert sorted(survey.survey(open_stored(tmp_path / "a")).fits) == list(range(30))
    monkeypatch.setattr(survey, "MOST_WORK_OF_A_WHOLE", 30)
    assert len(survey.survey(open_stored(tmp_path / "a")).fits) <= 5


def test_a_long_row_is_read_in_part_and_says_so(tmp_path, monkeypatch):
    x, values = rational_rows(1, 20_000)
    values[:, -500:] = np.nan
    variables = {"values": (("r", "x"), values), "points": ("x", x, {"units": "$\\frac<m>$"})}
    store = fitted(tmp_path / "a", variables, method="aaa")
    for name, value in {"MOST_VALUES_KEPT": 8000, "MOST_VALUES_READ": 10_000}.items():
        monkeypatch.setattr(survey, name, value)
    points, read, total = survey.read_samples(open_stored(store), (0,))
    assert (total, len(points)) == (20_000, 8000)
    assert np.array_equal(read, values[0, np.searchsorted(x, points)])
    page = report(store)
    assert "of the 20,000 samples are drawn, and the worst may not be among them" in page.text
    assert "point ($\\frac<m>$)" in page.pictures["Value"][0]


def test_padding_does_not_thin_a_short_row(tmp_path, monkeypatch):
    x, values = rational_rows(1, 5000)
    values[:, 100:] = np.nan
    fit_store(write_store(tmp_path / "a", x, values), engine="numpy")
    monkeypatch.setattr(survey, "MOST_VALUES_KEPT", 200)
    points, _, total = survey.read_samples(open_stored(tmp_path / "a"), (0,))
    assert total is None and np.array_equal(points, x[:100])


def test_ports_are_named_and_a_changed_or_lost_source_is_told(tmp_path):
    variables = {"values": (("r", "f", "output", "input"), network(3)[None]), "points": ("f", HERTZ * 1e8)}
    fitted(
        tmp_path / "a",
        variables,
        {"parameter": ("r", ["S"])},
        shared="output,input",
        output=tmp_path / "fits",
    )
    stored(tmp_path / "a")[0, 5, 0, 1] = 9
    page = report(tmp_path / "fits")
    assert "S12" in page.text and "4 of 9 components" in page.text and "has the input changed" in page.text
    shutil.rmtree(tmp_path / "a")
    page = report(tmp_path / "fits")
    assert "The fit alone" in page.text and "Magnitude" in page.pictures and "Residual" not in page.pictures


def test_exact_fits_and_unstable_ones(tmp_path):
    values = np.vstack([np.zeros(40), resonance(HERTZ, 10, damping=-0.1)])
    page = report(
        fitted(tmp_path / "a", {"values": (("r", "f"), values), "points": ("f", HERTZ)}, stable=False)
    )
    assert "Unstable fits 1 of 2" in page.text and "Not drawn: 1 with no error" in page.text


def test_a_store_without_fits_and_what_may_be_replaced(tmp_path, monkeypatch):
    fit_store(write_store(tmp_path / "a", HERTZ, np.full((4, 40), np.nan)), block_rows=2)
    (tmp_path / "a/aaa/ledger/commits/1.json").unlink()
    record = next((tmp_path / "a/aaa/ledger/runs").glob("*.json"))
    record.write_text(json.dumps(json.loads(record.read_text()) | {"outcome": "running"}))
    for _ in range(2):  # an earlier report gives way
        page = report(tmp_path / "a", code=3)
    assert (
        "No response has a fit The last run was killed." in page.text
        and "pending 2 50.0%" in page.text
        and not page.pictures
    )
    (mine := tmp_path / "mine.html").write_text("<p>mine")
    assert aaa("report", tmp_path / "a", "-o", mine).code == 2 and mine.read_text() == "<p>mine"
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    ran = aaa("report", tmp_path / "a", "-o", tmp_path / "new.html")
    assert (ran.code, ran.err) == (2, "error: matplotlib is not installed: pip install 'aaa-batch[report]'\n")
