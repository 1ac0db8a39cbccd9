"""Workbooks as people save them."""

import struct
import zipfile
from datetime import datetime, time

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from aaa_pipeline import import_files
from aaa_pipeline.importing.contents import BadFile
from aaa_pipeline.importing.readers import workbook as reader
from tests.pipeline.stores import aaa

from .files import F, Z, read, spectrum, write

pytest.importorskip("python_calamine")
openpyxl = pytest.importorskip("openpyxl")
xlwt = pytest.importorskip("xlwt")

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


def xls(path, **sheets):
    book = xlwt.Workbook()
    for name, table in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = name == "hidden"
        for i, row in enumerate(table):
            for j, value in enumerate(row):
                sheet.write(i, j, value)
    book.save(path)
    return path


def archive(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as file:
        for name, content in members.items():
            file.writestr(name, content)
    return path


def ods_cell(value):
    """A text that starts with < is the cell's XML."""
    if isinstance(value, int | float):
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'
    if value is None or value.startswith("<"):
        return value or "<table:table-cell/>"
    return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'


def ods(path, **sheets):
    xml = '<style:style style:name="hidden" style:family="table">'
    xml += '<style:table-properties table:display="false"/></style:style>'
    for name, table in sheets.items():
        xml += f'<table:table table:name="{name}" table:style-name="{name}">'
        xml += "".join(f"<table:table-row>{''.join(map(ods_cell, row))}</table:table-row>" for row in table)
        xml += "</table:table>"
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    return archive(path, {"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": f"<a>{xml}</a>"})


def xlsb_record(kind, body=b""):
    """For a body of under 128 bytes."""
    return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(body)]) + body


def xlsb_text(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb(path, **sheets):
    book, links, members = b"", "", {}
    for name, table in sheets.items():
        book += xlsb_record(156, struct.pack("<2I", name == "hidden", 1) + 2 * xlsb_text(name))
        links += f'<Relationship Id="{name}" Type="worksheet" Target="worksheets/{name}.bin"/>'
        records = [xlsb_record(129), xlsb_record(148, bytes(16)), xlsb_record(145)]
        for i, row in enumerate(table):
            records.append(xlsb_record(0, struct.pack("<I", i) + bytes(13)))
            for j, value in enumerate(row):
                if isinstance(value, str):
                    records.append(xlsb_record(6, struct.pack("<2I", j, 0) + xlsb_text(value)))
                elif value is not None:
                    records.append(xlsb_record(5, struct.pack("<2Id", j, 0, value)))
        members[f"xl/worksheets/{name}.bin"] = b"".join(records) + xlsb_record(146)
    members["xl/workbook.bin"] = book + xlsb_record(144) + xlsb_record(157) + xlsb_record(132)
    members["xl/_rels/workbook.bin.rels"] = f"<Relationships>{links}</Relationships>"
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
    root = f'<Relationships><Relationship Id="a" Type="{kind}" Target="xl/workbook.bin"/></Relationships>'
    return archive(path, members | {"_rels/.rels": root})


WRITERS = {"xlsx": workbook, "xls": xls, "xlsb": xlsb, "ods": ods}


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
        ([HEAD, *BODY[:2], ["#N/A"] * 3, *BODY[2:]], "#N/A"),
        ([HEAD, *BODY[:2], [9, datetime(2024, 5, 1), 1], *BODY[2:]], "2024-05-01.* is not a number"),
        ([HEAD, *([f, re, "=B2*2"] for f, re, _ in BODY)], "formulas have no stored result"),
        ([], "no rows of numbers"),
    ],
    ids=["an error", "a row of errors", "a number turned date", "formulas", "empty"],
)
def test_an_unusable_sheet_is_refused_with_its_cause(tmp_path, table, words):
    with pytest.raises(BadFile, match=words):
        read(workbook(tmp_path / "a.xlsx", data=table))


@pytest.mark.parametrize("kind", WRITERS)
def test_what_is_no_workbook(tmp_path, kind):
    whole = WRITERS[kind](tmp_path / f"a.{kind}", data=[HEAD, *BODY]).read_bytes()
    for content in whole[: len(whole) // 3], spectrum(), b"":
        with pytest.raises(BadFile, match="is damaged, has a password, or is no workbook"):
            read(write(tmp_path / f"a.{kind}", content))


def test_a_library_that_dies_costs_only_the_file(tmp_path, monkeypatch):
    dying = "import os; print('[\"a\", 2, 1]\\\\n[1', end='', flush=True); os._exit(1)"
    monkeypatch.setattr(reader, "_PRINT_SHEETS", dying)
    with pytest.raises(BadFile, match="is damaged"):
        read(workbook(tmp_path / "a.xlsx", data=[HEAD, *BODY]))


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_keeps_its_cells_in_place(tmp_path, kind):
    table = [[None], [None, "a", 20], [None], [None, 0.123456789012345]]
    path = WRITERS[kind](tmp_path / f"a.{kind.upper()}", hidden=[[1]], data=table)
    assert reader.sheet_lines(path) == {"data": ["", "\ta\t20", "", "\t0.123456789012345\t"]}
    assert_clean(read(WRITERS[kind](path, data=[HEAD, *BODY])).responses)


def test_dates_times_and_booleans(tmp_path):
    path = workbook(tmp_path / "a.xlsx", data=[[datetime(2024, 3, 5, 9, 45, 7), time(9, 45), True]])
    assert reader.sheet_lines(path) == {"data": ["2024-03-05 09:45:07\t09:45:00\tTrue"]}


@pytest.mark.parametrize("stored", ['"float" office:value="0"', '"string" office:string-value=""'])
def test_an_error_in_ods_is_neither_zero_nor_empty(tmp_path, stored):
    cell = f'<table:table-cell office:value-type={stored} calcext:value-type="error">'
    cell += "<text:p>#DIV/0!</text:p></table:table-cell>"
    assert reader.sheet_lines(ods(tmp_path / "a.ods", data=[[0, cell]])) == {"data": ["0\t#DIV/0!"]}


def test_an_error_in_xls_is_a_gap_with_a_warning(tmp_path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    for i, row in enumerate([HEAD, *BODY]):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    sheet.row(3).set_cell_error(1, "#DIV/0!")
    book.save(tmp_path / "a.xls")
    contents = read(tmp_path / "a.xls")
    assert pd.isna(contents.responses[0].values[2]) and "empty or not finite" in contents.doubts[0]


def test_other_formats_under_the_name_xls(tmp_path):
    write(tmp_path / "in/text.xls", spectrum())
    workbook(tmp_path / "in/new.xls", data=[HEAD, *BODY])
    assert import_files(tmp_path / "in", tmp_path / "out.zarr").added == 2


def test_a_layout_chooses_the_sheets_and_a_refusal_keeps_them_all(tmp_path):
    vague = [["f (Hz)", "Re Z", "Im Z (neg)"], *BODY]
    path = workbook(tmp_path / "a.xlsx", first=vague, second=[HEAD, *BODY], setup=[["a", "b"], [1, 2]])
    printed = aaa("import", "--explain", path).out
    layout = write(tmp_path / "a.toml", printed.replace('"auto"', '"-im"'))
    contents = read(path, layout=layout)
    assert_clean(contents.responses, 2)
    assert '"setup" are left out' in contents.doubts[-1]
    assert_clean(read(path, layout=write(layout, 'sheet = "second"')).responses)
    with pytest.raises(BadFile, match='no sheet "third"'):
        read(path, layout=write(layout, 'sheet = "third"'))
