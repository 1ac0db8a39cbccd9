"""`--explain` and `--layout`, as a user goes through them."""

import shutil
import tomllib

import numpy as np
import pytest
import xarray
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from aaa_pipeline import UsageError, import_files
from aaa_pipeline.importing.contents import BadFile
from tests.pipeline.stores import aaa, snapshot

from .files import DB, DEG, F, Z, assert_same_by_its_layout, impedance, read, responses, rows, spectrum, write

RE, IM, W = Z.real, Z.imag, impedance(resistance=900)
BODY, OTHER = rows(F, RE, IM), rows(F, W.real, W.imag)
COLUMNS = 'columns = ["f", "re", "im"]\n'


def test_explain_prints_a_layout_and_the_first_samples_and_writes_nothing(tmp_path):
    path = write(tmp_path / "a.csv", "f (kHz);Z' (Ω);-Z'' (Ω)\n1;20,5;3,5\n0,1;31,0;12,5\n")
    ran = aaa("import", "--explain", path, "--output", tmp_path / "a.zarr")
    layout = tomllib.loads(ran.out)
    assert (ran.code, layout["separator"], layout["decimal"]) == (0, ";", "comma")
    assert layout["columns"][::2] == [{"role": "f", "unit": "kHz"}, {"role": "-im", "name": "Z", "unit": "Ω"}]
    assert "1000 Hz  20.5-3.5j ohm" in ran.out and list(tmp_path.iterdir()) == [path]


def test_a_refusal_points_to_a_layout_in_which_one_line_is_corrected(tmp_path):
    path, store = (
        write(tmp_path / "a.csv", "cell,f (Hz),Gain,Phase (deg)\n" + rows("A", F, DB, DEG)),
        tmp_path / "s",
    )
    assert "--explain" in aaa("import", path, "-o", store).err
    ran = aaa("import", "--explain", path)
    assert ran.code == 2 and "may be a ratio or decibels" in ran.out and "may be a ratio" in ran.err
    layout = write(tmp_path / "a.toml", ran.out)
    assert aaa("import", path, "-o", store, "--layout", layout).code == 2  # a doubt is no answer
    write(layout, ran.out.replace('"auto",  # "Gain"', '"db",'))
    assert aaa("import", path, "-o", store, "--layout", layout).code == 0
    assert_allclose(responses(store)["a.csv"], (F, Z))


def test_a_layout_serves_the_other_files_of_its_instrument(tmp_path):
    heading = "a;b;c\n"
    write(tmp_path / "in/1.eis", heading + BODY.replace(",", ";"))
    write(tmp_path / "in/2.EIS", "A longer\ntitle;1;2\n" + heading + OTHER.replace(",", ";"))
    write(tmp_path / "in/3.eis", "index;" + heading + rows(range(10), F, RE, IM, sep=";"))
    layout = write(tmp_path / "a.toml", 'extensions = [".eis"]\nheading = "a;b;c"\n' + COLUMNS)
    outcome = import_files(tmp_path / "in", tmp_path / "s", layout=layout, units="Hz")
    assert_equal(responses(tmp_path / "s"), {"1.eis": (F, Z), "2.EIS": (F, W)})
    assert "under the layout's heading" in outcome.errors[0]["cause"]
    assert import_files(tmp_path / "in", tmp_path / "s", layout=layout, units="Hz").unchanged == 2
    write(layout, layout.read_text().replace('"im"', '"-im"'))
    assert import_files(tmp_path / "in", tmp_path / "s", layout=layout, units="Hz").replaced == 2


def explained(path):
    return write(path.with_suffix(".toml"), aaa("import", "--explain", path).out)


def test_columns_without_a_partner_need_no_correction(tmp_path):
    text = "f/Hz,neg. Phase/°,Z'/Ohm,Z''/Ohm,Cs/F\n" + rows(F, -DEG, RE, -IM, F)
    layout = explained(path := write(tmp_path / "a.csv", text))
    write(layout, layout.read_text("utf-8").replace('"im"', '"-im"'))
    assert_array_equal(read(path, layout=layout).responses[0].values, Z)


def test_two_traces_are_refused_with_a_layout_that_lacks_only_their_roles(tmp_path):
    traces = ("f (Hz),Trace Real,Trace Imag\n" + rows(F, part, "0") for part in (DB, DEG))
    layout = explained(path := write(tmp_path / "a.csv", "".join(traces)))
    write(layout, layout.read_text().replace('"auto"', '"db"', 1).replace('"auto"', '"deg"', 1))
    contents = read(path, layout=layout)
    assert_allclose([one.values for one in contents.responses], [Z])
    assert "overrule" in read(path, layout=layout, columns="f,re,im").doubts[0]


def test_what_was_assumed_yields_to_an_option_and_to_the_next_file(tmp_path):
    layout = explained(path := write(tmp_path / "a.csv", "f,|Z|,phase\n" + rows(F, abs(Z), DEG)))
    (one,) = read(path, layout=layout, units="kHz", phase="rad").responses
    assert_allclose([one.points, one.values], [1e3 * F, abs(Z) * np.exp(1j * DEG)])
    units = "f,|Z|,phase\nkHz,ohm,rad\n" + rows(F / 1e3, abs(Z), np.radians(DEG))
    (one,) = read(tmp_path / "b.csv", units, layout=layout).responses
    assert_allclose([one.points, one.values], [F, Z])


@pytest.mark.parametrize(
    ("keys", "text", "words"),
    [
        (COLUMNS, "f (Hz),Re Z,-Im Z\n" + BODY, 'overrule the heading "-Im Z"'),
        ('columns = [{ role = "f", unit = "kHz" }, "re", "im"]', spectrum(), 'overrule the heading "f (Hz)"'),
        ('encoding = "cp1252"', spectrum().replace("ohm", "Ω"), "seems to be UTF-8"),
    ],
    ids=range(3),
)
def test_a_file_that_contradicts_its_layout_gets_a_warning(tmp_path, keys, text, words):
    assert words in read(tmp_path / "a.csv", text, layout=write(tmp_path / "a.toml", keys)).doubts[0]


def test_a_printed_layout_neither_splits_a_sweep_nor_takes_other_units(tmp_path):
    heading = "T,f,re,im\n"
    layout = explained(
        write(tmp_path / "a.csv", heading + rows("25", F, RE, IM) + rows("35", F, W.real, W.imag))
    )
    drifting = heading + rows(["25"] * 5 + ["25.1"] * 5, F, RE, IM)
    assert len(read(tmp_path / "b.csv", drifting, layout=layout).responses) == 1
    with pytest.raises(BadFile, match="other units"):
        read(tmp_path / "b.csv", drifting + heading + "K,kHz,ohm,ohm\n" + rows("9", F, RE, IM), layout=layout)


def down(name, values):
    return ",".join([name, *map(str, values)]) + "\n"


WAYS_IN = {
    "a separator": ((BODY + OTHER).replace(",", ":"), 'separator = ":"\n' + COLUMNS, [{}, {}]),
    "lines to skip": ("1,2,3\n4,5,6\n" + BODY + OTHER, "skip = 2\n" + COLUMNS, [{}, {}]),
    "units in the cells": ((BODY + OTHER).replace("\n", " ohm\n"), 'ignore = ["ohm"]\n' + COLUMNS, [{}, {}]),
    "comments": (BODY.replace("\n400", "\nOVL\n400") + OTHER, 'comments = ["OVL"]\n' + COLUMNS, [{}, {}]),
    "text between sweeps": (BODY + "next\n" + OTHER, 'sweeps = ["text"]\n' + COLUMNS, [{}, {}]),
    "so many rows a sweep": (BODY + OTHER, "sweeps = 10\n" + COLUMNS, [{}, {}]),
    "a field": (
        f"Operator,Kim\nx,y,z\n{BODY}{OTHER}",
        'fields = ["Operator"]\n' + COLUMNS,
        [{"Operator": "Kim"}] * 2,
    ),
    "a label with a unit": (
        rows("25", F, RE, IM) + rows("40", F, W.real, W.imag),
        'columns = [{ role = "name", name = "T", unit = "°C" }, "f", "re", "im"]',
        [{"T (°C)": "25"}, {"T (°C)": "40"}],
    ),
    "a time": (
        rows(45000 + np.arange(20) / 10, np.r_[F, F], np.r_[RE, W.real], np.r_[IM, W.imag]),
        'columns = [{ role = "time", unit = "serial date" }, "f", "re", "im"]',
        [{"time": f"2023-03-{day}T00:00:00"} for day in (15, 16)],
    ),
    "across": (
        "".join(down("u", F) + down("v", z.real) + down("w", z.imag) for z in (Z, W)),
        "across = 1\n" + COLUMNS,
        [{}, {}],
    ),
    "across, with no names": (
        "".join(",".join(map(str, one)) + "\n" for one in (F, RE, IM, W.real, W.imag)),
        'across = 1\ncolumns = [{ role = "f", unit = "Hz" }, "re", "im", "re", "im"]',
        [{}, {}],
    ),
    "more words than numbers": ((BODY + OTHER).replace("\n", ",a" * 20 + "\n"), COLUMNS, [{}, {}]),
    "decibels as a unit": (
        rows(F, DB, DEG) + rows(F, 20 * np.log10(abs(W)), np.angle(W, deg=True)),
        'columns = ["f", { role = "mag", unit = "dB" }, "deg"]',
        [{}, {}],
    ),
    "beside": (
        "".join("x,y\n" + rows(F, part) for part in (RE, IM, W.real, W.imag)),
        'beside = 2\ncolumns = ["f", "f", "re", "im"]',
        [{}, {}],
    ),
    "two tables": (
        "u,v,w\n" + BODY + "p,q,r\n" + rows(W.real, -W.imag, F),
        f'[[table]]\nheading = "u,v,w"\n{COLUMNS}[[table]]\nheading = "p,*"\ncolumns = "re,-im,f"',
        [{}, {}],
    ),
}


@pytest.mark.parametrize("form", WAYS_IN)
def test_what_no_guess_finds_can_be_stated(tmp_path, form):
    text, keys, labels = WAYS_IN[form]
    found = read(tmp_path / "a.csv", text, layout=write(tmp_path / "a.toml", keys)).responses
    assert_allclose([[one.points, one.values] for one in found], [[F, Z], [F, W]], rtol=1e-13)
    assert [one.labels for one in found] == labels


def test_a_split_can_be_forbidden(tmp_path):
    text = "cell,f (Hz),re,im\n" + rows("A", F, RE, IM) + rows("B", F, W.real, W.imag)
    layout = write(tmp_path / "a.toml", 'sweeps = []\ncolumns = "skip,f,re,im"')
    assert [len(one.points) for one in read(tmp_path / "a.csv", text, layout=layout).responses] == [20]


def test_options_overrule_the_layout(tmp_path):
    layout = write(tmp_path / "a.toml", ('units = "Hz"\r\n' + COLUMNS).encode("utf-16"))
    (one,) = read(tmp_path / "a.csv", BODY, layout=layout, units="kHz", columns="f,re,-im").responses
    assert_array_equal([one.points, one.values], [1e3 * F, Z.conj()])


def test_a_record_follows_a_layout(tmp_path):
    path = write(tmp_path / "a.csv", "clock|a|b\n" + rows(range(0, 200, 10), np.sin(range(20)), "7", sep="|"))
    keys = 'records = true\ncolumns = [{ role = "x", unit = "ms" }, { role = "value", name = "deck" }]'
    import_files(path, tmp_path / "s", layout=write(tmp_path / "a.toml", keys))
    data = xarray.open_zarr(tmp_path / "s")
    assert data["channel"].values.tolist() == ["deck"] and data["points"][0, 1] == 0.01


BAD = {
    "separator = ,": "not TOML.*line 1",
    'seperator = ","': '"seperator" is none of the keys',
    'separator = ",;"': "separator cannot be",
    'skip = "3"': "skip must be a count",
    "skip = -1": "skip must be a count",
    "skip = true": "skip must be a count",
    "beside = 0": "beside cannot be 0",
    "heading = [1]": "heading must be a list of texts",
    'sweeps = "often"': "sweeps may list",
    'decimal = ","': "decimal must be point or comma",
    'encoding = "rot13"': "encoding rot13",
    'units = "parsec"': "parsec",
    'columns = ["f", "real", "im"]': "'real' is none of",
    'columns = ["f", "re"]': "each re needs one im",
    'columns = ["re", "im"]': "points come",
    'columns = [{ role = "f", scale = 2 }]': "role, name and unit",
    "columns = 3": "must be a role",
    "table = 3": r"\[\[table\]\]",
    "[[table]]\nrecords = true": "above the first",
    "columns = \"__import__('os').system('touch sprung')\"": "is none of",
    'reader = "os:system"': "none of the keys",
    "\0\0\0\1": "not text",
}


@pytest.mark.parametrize("keys", BAD, ids=range(len(BAD)))
def test_a_bad_layout_is_named_with_its_cause_and_nothing_is_lost(tmp_path, keys):
    path, store = write(tmp_path / "a.csv", spectrum()), tmp_path / "s"
    import_files(path, store)
    layout, before = write(tmp_path / "bad.toml", keys), snapshot(store)
    with pytest.raises(UsageError, match=f"bad.toml.*{BAD[keys]}"):
        import_files(path, store, layout=layout)
    assert snapshot(store) == before


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ("skip = 99", "no rows of numbers below line 99"),
        ('heading = "x"', 'heading "x"'),
        ('fields = ["lot"]', 'no field "lot"'),
        ("beside = 2", "needs 2 tables"),
        ('contains = ["Z60W"]', 'does not contain "Z60W"'),
        ('columns = "f,re,im,name"', "3 columns, and 4 are described"),
    ],
)
def test_a_layout_that_does_not_fit_keeps_the_earlier_rows(tmp_path, keys, words):
    path, store = write(tmp_path / "a.csv", spectrum()), tmp_path / "s"
    import_files(path, store)
    ran = aaa("import", path, "-o", store, "--layout", write(tmp_path / "a.toml", keys))
    assert ran.code == 2 and "a.csv" in ran.err and words in ran.err and "Traceback" not in ran.err
    assert_equal(responses(store), {"a.csv": (F, Z)})


def test_the_text_of_a_file_stays_text_in_its_layout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    heading = '"a\\b ""c"" {0.__class__} \x1b[1m\x7f",f (Hz),re,im\n'
    path = write(tmp_path / 'x"\nskip = 5\n.csv', heading + rows("A", F, RE, IM))
    ran = aaa("import", "--explain", path)
    assert tomllib.loads(ran.out)["skip"] == 0 and "\x1b" not in ran.out
    assert_same_by_its_layout(path, tmp_path)
    layout = write(tmp_path / "a.toml", 'pair = ["{0.__class__} {} re", "{0.__class__} {} im"]')
    assert read(tmp_path / "b.csv", "f (Hz),Z\n" + BODY, layout=layout).responses[0].part == "0 class Z"


@pytest.mark.parametrize("arguments", [[], ["--explain", "b.csv"], ["--layout", "none.toml", "-o", "s"]])
def test_wrong_calls(tmp_path, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    shutil.copy(write(tmp_path / "a.csv", spectrum()), "b.csv")
    assert aaa("import", "a.csv", *arguments).code == 2 and not (tmp_path / "s").exists()
