import re
from pathlib import Path

import pytest

import gallery
from gallery import applications
from gallery.__main__ import main
from gallery.exhibit import Exhibit, Fact

DOCS = Path(__file__).parents[1] / "docs"


def failures(exhibit):
    assert exhibit.facts and exhibit.panels
    return [fact for fact in exhibit.facts if not fact.holds]


@pytest.mark.parametrize("name", gallery.EXHIBITS)
def test_the_facts_hold(name):
    assert not failures(gallery.EXHIBITS[name]())


def test_the_facts_of_the_beam_hold(data_dir):
    assert not failures(applications.beam(*applications.read_beam(data_dir / "slicot" / "beam.mat")))


def test_the_command_prints_both_figures_and_draws(tmp_path, capsys):
    names = ["gamma", "spiral", "zeta"]  # between them, every kind of panel
    assert main([*names, "--output", str(tmp_path / "new")]) == 0
    assert re.search(r"poles at 5 and -5 +2\.8e-03 +0\.0027", capsys.readouterr().out)
    assert all((tmp_path / "new" / f"{name}.png").read_bytes().startswith(b"\x89PNG") for name in names)


def test_a_fact_that_fails_is_marked_and_sets_the_exit_code(tmp_path, capsys, monkeypatch):
    wrong = Exhibit("Wrong", [Fact("error", "1", float("nan"), most=2)], [lambda panel: None])
    monkeypatch.setitem(gallery.EXHIBITS, "gamma", lambda: wrong)
    assert main(["gamma", "--output", str(tmp_path)]) == 1 and "FAILS" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--beam", "absent.mat"], "there is no file absent.mat"),
        (["--beam", __file__], "is not a MAT file"),
        (["beam"], "needs --beam FILE"),
        (["bean"], "no example is called"),
    ],
)
def test_a_wrong_call_writes_nothing(tmp_path, capsys, arguments, message):
    with pytest.raises(SystemExit, match="2"):
        main([*arguments, "--output", str(tmp_path / "new")])
    assert message in capsys.readouterr().err and not (tmp_path / "new").exists()


def test_the_page_shows_every_picture_but_the_beams():
    shown = set(re.findall(r"img/gallery/([\w-]+)\.png", (DOCS / "gallery.md").read_text(encoding="utf-8")))
    assert shown == set(gallery.EXHIBITS) == {path.stem for path in (DOCS / "img" / "gallery").iterdir()}
