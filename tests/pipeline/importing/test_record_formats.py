"""Time records in each format give the same row, or a clear refusal."""

import struct

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from aaa_pipeline import UsageError
from aaa_pipeline.importing.records import table, wav

from .files import assert_same_by_its_layout, rows, spectrum, write
from .records import RATE, T, Y, imported, stamps

A, B = Y.T
ISO = stamps(T)


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    """So that every file is read in several."""
    monkeypatch.setattr(table, "PIECE_BYTES", 2**14)
    monkeypatch.setattr(wav, "PIECE_BYTES", 2**10)


def german(text):
    return text.replace(",", ";").replace(".", ",")


PLAIN = "time (s),a,b\n" + rows(T, A, B)
START = "2025-03-14T10:00"
TABLES = {
    "seconds": (PLAIN, {}, None),
    "milliseconds": ("t_ms\ta [g]\tb [g]\n" + rows(1000 * T, A, B, sep="\t"), {}, None),
    "minutes, last": ("a b Time/min\n" + rows(A, B, T / 60, sep=" "), {}, None),
    "a line of units": ("Time,a,b\nseconds,g,g\n" + rows(T, A, B), {}, None),
    "decimal commas": (german(PLAIN), {}, None),
    "UTF-16": (PLAIN.replace("\n", "\r\n").encode("utf-16"), {}, None),
    "title and comments": (
        "Date: 2025-03-14 10:00\n\n" + PLAIN.replace("\n15.0,", "\n# x\n15.0,"),
        {},
        START,
    ),
    "joined exports": (PLAIN.replace("\n15.0,", "\ntime (s),a,b\n15.0,"), {}, None),
    "a counter and a text": ("index,t (s),a,b,state\n" + rows(range(len(T)), T, A, B, "ok"), {}, None),
    "a rate": ("a,b\n" + rows(A, B) + ",\n\n", {"rate": RATE}, None),
    "pandas' index": (",a,b\n" + rows(range(len(T)), A, B), {"rate": RATE}, None),
    "named columns": ("t/s,a,id,b\n" + rows(T, A, "7", B), {"columns": "x,value,skip,value"}, None),
    "stamps": ("when,a,b\n" + rows(ISO, A, B), {}, START),
    "a zone": ("time,a,b\n" + rows([f'"{one}+02:00"' for one in ISO], A, B), {}, "2025-03-14T08:00"),
    "date and time": ("Date,Time,a,b\n" + rows([one.replace("T", ",") for one in ISO], A, B), {}, START),
    "date and time by any names": (
        german("Fecha,Hora,a,b\n" + rows([one.replace("T", ",") for one in ISO], A, B)),
        {},
        START,
    ),
    "date and time over units": (
        "Date,Time,a,b\nymd,hms,g,g\n" + rows([one.replace("T", ",") for one in ISO], A, B),
        {},
        START,
    ),
    "past midnight": (
        "time,a,b\n" + rows([one[11:] for one in stamps(T + 50, "2025-03-14T23:59")], A, B),
        {},
        None,
    ),
    "spaces": ("date time a b\n" + rows([one.replace("T", " ") for one in ISO], A, B, sep=" "), {}, START),
    "German stamps": (
        german("Zeit,a,b\n" + rows(ISO, A, B)).replace("2025-03-14T", "14.03.2025 "),
        {},
        START,
    ),
    "a month's name": ("time,a,b\n" + rows(ISO, A, B).replace("2025-03-14T", "14 Mar 2025 "), {}, START),
    "month first": (
        "time,a,b\n" + rows(ISO, A, B).replace("2025-03-14T", "03/04/2025 "),
        {"dates": "mdy"},
        "2025-03-04T10:00",
    ),
    "Unix time": ("timestamp,a,b\n" + rows(1741946400000 + np.round(1000 * T), A, B), {}, START),
    "coarse stamps beside seconds": (
        "when,t (s),a,b\n" + rows([one[:19] for one in ISO], T, A, B),
        {},
        START,
    ),
}


@pytest.mark.parametrize("form", TABLES)
def test_tables(tmp_path, form):
    text, options, start = TABLES[form]
    data, warnings = imported(write(tmp_path / "a.csv", text), **options)
    assert (data["channel"].values.tolist(), warnings) == (["a", "b"], "")
    assert_allclose(data["values"], [Y], rtol=1e-7)
    assert_array_equal(data["points"], [T])
    assert data["time"] == np.datetime64(start) if start else "time" not in data
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert_same_by_its_layout(tmp_path / "a.csv", tmp_path, "--records", *flags)


def test_a_table_with_no_heading(tmp_path):
    data, warnings = imported(write(tmp_path / "a.txt", rows(T, A, B)))
    assert data["channel"].values.tolist() == ["1", "2"] and "taken as the time in seconds" in warnings
    assert_allclose(data["values"], [Y], rtol=1e-7)


@pytest.mark.parametrize("width", [1, 2])
@pytest.mark.parametrize("gap", ["", "NaN"])
def test_an_empty_row_keeps_its_place_where_no_time_would_show_it(tmp_path, width, gap):
    lines, expected = rows(*Y.T[:width]).splitlines(), Y[:, :width].copy()
    lines[5] = lines[2000] = ",".join([gap] * width)
    expected[[5, 2000]] = np.nan
    data, warnings = imported(write(tmp_path / "a.csv", "\n".join(lines) + "\n"), rate=RATE)
    assert_allclose(data["values"], [expected], rtol=1e-7)
    assert "gaps" in warnings


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (PLAIN + "End of data\nTotal,1,2\n", "left out, on line 3002, 3003"),
        ("gain,offset,range\n1,2,3\n4,5,6\n" + PLAIN, "numbers on lines 2 to 3 are left out"),
        (PLAIN + "#30.0,1,2\n", "left out, on line 3002"),
    ],
    ids=["below", "above", "commented out"],
)
def test_what_is_left_out_is_named(tmp_path, text, words):
    data, warnings = imported(write(tmp_path / "a.csv", text))
    assert_allclose(data["values"], [Y], rtol=1e-7)
    assert words in warnings


@pytest.mark.parametrize("end", ["3", "30.0,1", "30.0,1,1.5", "30.0,1,1.5e", "30.0,1,1.5\0\0"])
def test_a_last_line_that_is_cut_off_is_left_out(tmp_path, end):
    data, warnings = imported(write(tmp_path / "a.csv", PLAIN + end))
    assert_allclose(data["values"], [Y], rtol=1e-7)
    assert "may be cut off" in warnings


@pytest.mark.parametrize("form", ["seconds", "stamps"])
@pytest.mark.parametrize("at", [20, 2000])
@pytest.mark.parametrize("damage", [",1,2", "NaN,1,2", "{},1", "{},1,2,3"])
def test_a_damaged_row_becomes_a_gap(tmp_path, form, at, damage):
    lines, expected = TABLES[form][0].split("\n"), Y.copy()
    lines[at + 1], expected[at] = damage.format(lines[at + 1].split(",")[0]), np.nan
    data, warnings = imported(write(tmp_path / "a.csv", "\n".join(lines)))
    assert_allclose(data["values"], [expected], rtol=1e-7)
    assert f"left out on line {at + 2}" in warnings


@pytest.mark.parametrize(
    ("heading", "names"), [("1,2", ["1", "2"]), ("F [N],Amplitude [g]", ["F", "Amplitude"])]
)
def test_names_that_look_like_something_else(tmp_path, heading, names):
    data, _ = imported(write(tmp_path / "a.csv", PLAIN.replace("a,b", heading)))
    assert data["channel"].values.tolist() == names
    assert_allclose(data["values"], [Y], rtol=1e-7)


def test_dates_give_a_round_rate(tmp_path):
    data, _ = imported(write(tmp_path / "a.csv", "time,a\n" + rows(stamps(2 * T[:1500]), A[:1500])))
    assert_array_equal(data["points"], [np.arange(1500) / 50])


def test_a_sensor_that_starts_late_is_a_channel(tmp_path):
    late = np.where(T < 20, np.nan, A)
    data, _ = imported(write(tmp_path / "a.csv", "t (s),a,b\n" + rows(T, late, B).replace("nan", "")))
    assert_allclose(data["values"], [np.c_[late, B]], rtol=1e-7)


def test_one_column_with_decimal_commas(tmp_path):
    path = write(tmp_path / "a.csv", "a\n" + rows(A.round(3)).replace(".", ","))
    with pytest.raises(UsageError, match="--decimal"):
        imported(path, rate=RATE)
    assert_allclose(imported(path, rate=RATE, decimal="comma")[0]["values"][0, :, 0], A.round(3), rtol=1e-7)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        ("a,b\n" + rows(A, B), {}, "give --rate"),
        (PLAIN, {"rate": 50}, "100 samples a second.*--rate says 50"),
        (PLAIN.replace("(s)", "(ticks)"), {}, "no clear unit of time"),
        (PLAIN.replace("time (s)", "clock"), {"rate": RATE}, "rises like a time.*--columns"),
        (PLAIN.replace("\n25.0,", "\n25.0,x"), {}, 'line 2502: "x.*" in "a" is not a number'),
        (PLAIN + rows(30 + T, A), {}, "has 2 values where other rows have 3"),
        (PLAIN + rows("", A, B), {}, "the time is missing"),
        ("a,b\n" + rows(A, B) + "1\n" + rows(A, B), {"rate": RATE}, "line 3002: has 1 values"),
        (TABLES["month first"][0], {}, "line 2: .*--dates"),
        (PLAIN, {"window": "10ms"}, "too few for a --window"),
        (spectrum(), {}, "holds frequency responses"),
        (
            "time,a\n" + rows(ISO, A).replace("2025-03-14T", "14/03/25 "),
            {},
            "line 2: the stamp .* is unclear",
        ),
        ("time,a\n" + rows(45730 + T / 86400, A), {}, "a spreadsheet's dates"),
        ("", {}, "is empty"),
    ],
    ids=range(14),
)
def test_refused_tables(tmp_path, text, options, words):
    with pytest.raises(UsageError, match=words):
        imported(write(tmp_path / "a.csv", text), **options)


def wav_bytes(samples, bits):
    if samples.dtype.kind == "f":
        data = samples.astype(f"<f{bits // 8}").tobytes()
    else:
        data = (samples + 128 * (bits == 8)).astype("<i8")[..., None].view("u1")[..., : bits // 8].tobytes()
    frame = samples.shape[1] * bits // 8
    form = struct.pack("<HHIIHH", 1 + 2 * (samples.dtype.kind == "f"), 2, RATE, RATE * frame, frame, bits)
    body = b"WAVEfmt \x10\0\0\0" + form + b"note\x01\0\0\0x\0data" + struct.pack("<I", len(data)) + data
    return b"RIFF" + struct.pack("<I", len(body)) + body


@pytest.mark.parametrize(
    ("bits", "kind"), [(8, int), (16, int), (24, int), (32, int), (32, float), (64, float)]
)
def test_wav_keeps_its_plateaus(tmp_path, bits, kind):
    full = 2 ** (bits - 1) if kind is int else 1
    samples = (Y * full).clip(-full, full - (kind is int)).astype(kind)
    data, warnings = imported(write(tmp_path / "a.WAV", wav_bytes(samples, bits)))
    assert_array_equal(data["values"], [(samples / full).astype(np.float32)], strict=True)
    assert_array_equal(data["points"], [T])
    assert not warnings


def test_rf64_has_its_size_in_a_chunk_of_its_own(tmp_path):
    head, _, data = wav_bytes(Y, 32)[12:].partition(b"data")
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, len(data) - 4, len(Y), 0)
    content = (
        b"RF64\xff\xff\xff\xffWAVE" + sizes + head + b"data\xff\xff\xff\xff" + data[4:] + b"LIST" + bytes(40)
    )
    assert_array_equal(imported(write(tmp_path / "a.wav", content))[0]["values"], [Y.astype(np.float32)])


def test_a_wav_that_is_cut_short(tmp_path):
    whole = wav_bytes(Y, 32)
    data, warnings = imported(write(tmp_path / "a.wav", whole[:-803]))
    assert_array_equal(data["values"], [Y[:-101].astype(np.float32)])
    assert "did not finish" in warnings
    for damaged in whole[:30], b"no sound", whole.replace(b"\3\0\2\0", b"\7\0\2\0", 1):
        with pytest.raises(UsageError, match="WAV file"):
            imported(write(tmp_path / "b.wav", damaged))


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("arrays", "options", "channels", "expected"),
    [
        ({"rate": RATE, "input": A, "output": Y}, {}, ["input", "output 1", "output 2"], [np.c_[A, Y]]),
        ({"Fs": RATE, "y": Y.T}, {}, ["y 1", "y 2"], [Y]),
        ({"dt": 1 / RATE, "y": np.array([Y, -Y])}, {}, ["y 1", "y 2"], [Y, -Y]),
        ({"t_ms": 1000 * T, "time_signal": A, "T": B}, {}, ["time_signal", "T"], [Y]),
        ({"k": T, "a": A, "b": B}, {"points": "k", "values": "b"}, ["b"], [Y[:, 1:]]),
        (
            {"u": np.array([A, B]), "y": np.array([Y, Y])},
            {"rate": RATE},
            ["u", "y 1", "y 2"],
            [np.c_[A, Y], np.c_[B, Y]],
        ),
    ],
)
def test_arrays(tmp_path, suffix, arrays, options, channels, expected):
    path = tmp_path / f"a{suffix}"
    scipy.io.savemat(path, arrays) if suffix == ".mat" else np.savez(path, **arrays)
    data, _ = imported(path, **options)
    assert data["channel"].values.tolist() == channels
    assert_allclose(data["values"], expected, rtol=1e-7)
    assert_allclose(data["points"], [T] * len(expected))


def test_a_lone_array_and_a_struct(tmp_path):
    np.save(tmp_path / "a.npy", np.c_[T, Y])
    np.save(tmp_path / "b.npy", Y)
    scipy.io.savemat(tmp_path / "c.mat", {"run": {"fs": RATE, "y": Y}})
    for name, options in ("a.npy", {}), ("b.npy", {"rate": RATE}), ("c.mat", {}):
        data, _ = imported(tmp_path / name, **options)
        assert_allclose(np.c_[data["points"][0], data["values"][0]], np.c_[T, Y], rtol=1e-7)


def test_uff_with_two_hits_and_a_force_at_a_measured_point(tmp_path):
    pyuff = pytest.importorskip("pyuff")
    common = {"func_type": 1, "rsp_node": 7, "rsp_dir": 3, "ref_node": 7, "ref_dir": 3, "x": T, "binary": 0}
    common |= {"abscissa_spacing": 1, "abscissa_spec_data_type": 17, "orddenom_spec_data_type": 0}
    sets = [
        pyuff.prepare_58(**common, data=sign * data, ordinate_spec_data_type=kind, id3="14-Mar-25 10:00:00")
        for sign in (1, -1)
        for kind, data in ((13, A), (12, B))
    ]
    pyuff.UFF(str(tmp_path / "a.uff")).write_sets(sets, "add")
    data, _ = imported(tmp_path / "a.uff")
    assert_allclose(data["values"], [Y, -Y], rtol=1e-7)
    assert_allclose(data["points"], [T, T])
    assert (data["channel"].values.tolist(), data["node"].values.tolist()) == (["7+Z force", "7+Z"], [7, 7])
    assert (data["time"] == np.datetime64(START)).all()
    with pytest.raises(UsageError, match="--records"):
        imported(tmp_path / "a.uff", records=False, store="other")
