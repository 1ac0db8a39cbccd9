"""Workbooks as people save them."""

from datetime import datetime

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aaa_pipeline.importing.contents import BadFile

from .files import F, Z, read, spectrum, write

openpyxl = pytest.importorskip("openpyxl")

HEAD = ["f (Hz)", "Re Z (Ω)", "−Im Z (Ω)"]
BODY = [list(row) for row in zip(F.tolist(), Z.real.tolist(), (-Z.imag).tolist(), strict=True)]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, table in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "hidden" else "visible"
        for row in table:
            sheet.append(row)
    book.save(path)
    return path


def assert_clean(responses, count=1):
    assert_allclose([[one.points, one.values] for one in responses], [[F, Z]] * count, rtol=1e-13)


SHEETS = {
    "plain": [HEAD, *BODY],
    "a title, and a margin": [["Cell 7"], [], *([None, *row] for row in [HEAD, *BODY])],
    "units on a second line": [[one.replace(" (", "\n(") for one in HEAD], *BODY],
    "a row of units": [["f", "Re Z", "-Im Z"], ["Hz", "Ω", "Ω"], *BODY],
    "numbers as text": [HEAD, *([str(x).replace(".", ",") for x in row] for row in BODY)],
    "notes beside": [HEAD, [*BODY[0], None, "area", 2.5], [*BODY[1], "check"], *BODY[2:]],
    "empty rows": [HEAD, *BODY[:4], [], [None, None], *BODY[4:]],
    "across": [list(row) for row in zip(HEAD, *BODY, strict=True)],
    "CSV in one column": [[line] for line in spectrum().splitlines()],
}


@pytest.mark.parametrize("form", SHEETS)
def test_each_form_gives_the_clean_values(tmp_path, form):
    contents = read(workbook(tmp_path / "a.xlsx", empty=[], data=SHEETS[form], notes=[["By hand"]]))
    assert_clean(contents.responses)
    assert not contents.doubts


def test_sheets_are_responses(tmp_path):
    dated = [["Date", datetime(2024, 3, 5, 9, 45)], HEAD, *BODY]
    sheets = {"cold": dated, "warm": [HEAD, *BODY], "hidden": [HEAD, *BODY], "setup": [["a", "b"], [1, 2]]}
    contents = read(workbook(tmp_path / "a.xlsx", **sheets))
    assert_clean(contents.responses, 2)
    labels = [{"sheet": "cold", "time": "2024-03-05T09:45:00"}, {"sheet": "warm"}]
    assert [one.labels for one in contents.responses] == labels and '"setup"' in contents.doubts[0]


def test_labels_in_merged_cells(tmp_path):
    index = pd.MultiIndex.from_product([["A", "B"], [20, 80], F], names=["lot", "SOC", HEAD[0]])
    pd.DataFrame([row[1:] for row in BODY] * 4, index, HEAD[1:]).to_excel(tmp_path / "a.xlsx")
    found = read(tmp_path / "a.xlsx").responses
    assert_clean(found, 4)
    assert [one.labels for one in found] == [{"lot": i, "SOC": j} for i in "AB" for j in ("20", "80")]


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ([HEAD, *BODY[:2], [9, "#DIV/0!", 1], *BODY[2:]], 'sheet "data": "#DIV/0!"'),
        ([HEAD, *BODY[:2], [9, datetime(2024, 5, 1), 1], *BODY[2:]], "2024-05-01.* is not a number"),
        ([HEAD, *([f, re, "=B2*2"] for f, re, _ in BODY)], "formulas have no stored result"),
        ([], "no rows of numbers"),
    ],
    ids=["an error", "a number turned date", "formulas", "empty"],
)
def test_an_unusable_sheet_is_refused_with_its_cause(tmp_path, table, words):
    with pytest.raises(BadFile, match=words):
        read(workbook(tmp_path / "a.xlsx", data=table))


def test_what_is_no_workbook(tmp_path):
    whole = workbook(tmp_path / "a.xlsx", data=[HEAD, *BODY]).read_bytes()
    for content in whole[:-300], spectrum():
        with pytest.raises(BadFile, match="no .xlsx workbook"):
            read(write(tmp_path / "a.xlsx", content))
