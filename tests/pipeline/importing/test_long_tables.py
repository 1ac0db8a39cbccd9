"""Several sweeps in one table: each comes out whole, with its labels, however the rows are arranged."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from .files import F, impedance, read, rows

HEAD = "f (Hz),Re Z,Im Z"


def lines(f, resistance, *before, after=()):
    z = impedance(np.asarray(f), resistance)
    return rows(*before, f, z.real, z.imag, *after).splitlines(keepends=True)


def sweeps_of(tmp_path, heading, body, **options):
    return read(tmp_path / "a.csv", heading + "\n" + "".join(body), **options).responses


@given(
    st.sampled_from(["sweep by sweep", "by frequency", "by lot and frequency", "shuffled"]),
    st.integers(1, 3),
    st.integers(1, 4),
    st.sampled_from([0, 0.15]),
    st.integers(0, 2**32),
)
def test_any_arrangement_with_gaps_and_stray_columns(tmp_path_factory, order, lots, charges, missing, seed):
    rng, f, table, expected = np.random.default_rng(seed), np.geomspace(1e4, 1, 24), [], {}
    for lot, charge in itertools.product("ABC"[:lots], ["20", "40", "60", "80"][:charges]):
        own = f[rng.random(len(f)) >= missing]
        expected[lot, charge] = own, ord(lot) + int(charge)
        stray = (
            rng.choice(["ok", "ok", "ok", "noisy"], len(own)),
            np.digitize(own, [10, 500]),
            rng.random(len(own)),
        )
        table += lines(own, expected[lot, charge][1], lot, charge, "25", after=stray)
    keys = {
        "sweep by sweep": lambda line: 0,
        "by frequency": lambda line: float(line.split(",")[3]),
        "by lot and frequency": lambda line: (line[0], float(line.split(",")[3])),
        "shuffled": lambda line: rng.random(),
    }
    heading = f"lot,SOC [%],T/°C,{HEAD},status,range,drift"
    found = sweeps_of(tmp_path_factory.getbasetemp(), heading, sorted(table, key=keys[order]))
    assert len(found) == len(expected)
    for response in found:
        own, resistance = expected.pop((response.labels["lot"], response.labels["SOC (%)"]))
        assert_array_equal(np.sort(response.points), np.sort(own))
        assert_array_equal(response.values, impedance(response.points, resistance))
        assert response.labels["T (°C)"] == "25" and not {"range", "drift"} & set(response.labels)


def test_a_status_does_not_split_a_sweep_that_repeats_its_last_frequency(tmp_path):
    f, status = [*F, F[-1]], [16] * 7 + [32] * 3 + [0]
    (one,) = sweeps_of(tmp_path, HEAD + ",Status", lines(f, 1, after=[status]))
    assert_array_equal(one.points, f)
    two = sweeps_of(tmp_path, HEAD + ",Status", lines(f, 1, after=[status]) * 2)
    assert_array_equal([one.points for one in two], [f, f])
    assert [one.part for one in two] == ["Z sweep 1", "Z sweep 2"]


@pytest.mark.parametrize(
    ("heading", "first", "second"),
    [
        ("lot", F, F[::-1]),
        ("lot", F[:-1], F[::-1]),
        ("lot", F, F[:2]),
        ("lot", F[:3], F[:3]),
        ("cell", F[:5], F[5:]),
    ],
    ids=["there and back", "a turn in doubt", "broken off", "three samples", "bands that join"],
)
def test_a_label_says_where_a_sweep_ends(tmp_path, heading, first, second):
    a, b = sweeps_of(tmp_path, f"{heading},{HEAD}", lines(first, 1, "A") + lines(second, 2, "B"))
    assert (a.points.tolist(), b.points.tolist()) == (first.tolist(), second.tolist())
    assert (a.part, b.labels) == (f"Z {heading} A", {heading: "B"})


def test_sweeps_on_different_grids_sorted_together(tmp_path):
    f = np.geomspace(1, 1e3, 30)
    body = sorted(lines(f, 100, "A") + lines(1.01 * f, 9000, "B"), key=lambda line: float(line.split(",")[1]))
    assert_array_equal([one.points for one in sweeps_of(tmp_path, f"lot,{HEAD}", body)], [f, 1.01 * f])


def test_bands_that_overlap_a_little_are_one_sweep(tmp_path):
    f = np.r_[np.geomspace(1e4, 90, 12), np.geomspace(110, 1, 12)]
    assert len(sweeps_of(tmp_path, HEAD, lines(f, 1))) == 1


def test_an_id_of_each_point_names_no_sweep(tmp_path):
    body = [line for lot in "ABCD" for line in lines(F, 1, [f"p{i}" for i in range(10)], lot)]
    assert [one.labels for one in sweeps_of(tmp_path, f"id,lot,{HEAD}", body)] == [{"lot": i} for i in "ABCD"]


def test_every_name_column_counts(tmp_path):
    body = [line for i, j in ("Ax", "Ay", "Bx") for line in lines(F, 1, i, j)]
    found = sweeps_of(tmp_path, f"a,b,{HEAD}", body, columns="name,name,f,re,im")
    assert [one.labels for one in found] == [{"a": i, "b": j} for i, j in ("Ax", "Ay", "Bx")]


def test_a_label_given_once_holds_until_the_next(tmp_path):
    blank = [""] * 9
    body = lines(F, 1, ["cell #1", *blank], ["0,5", *blank]) + lines(F, 2, "", ["1,5", *blank])
    text = "".join(body).replace("0,5,", "0|5,", 1).replace(",1,5,", ",1|5,", 1)
    text = text.replace(",", ";").replace(".", ",").replace("|", ",")
    found = sweeps_of(tmp_path, f"lot,bias (V),{HEAD}".replace(",", ";"), text)
    assert [one.labels for one in found] == [{"lot": "cell #1", "bias (V)": bias} for bias in ("0.5", "1.5")]


def test_labels_as_spreadsheets_write_them(tmp_path):
    text = f"SOC,T,site,{HEAD}\n" + "".join(lines(F, 1, "20 %", ["25", "#N/A", *["25"] * 8], "Köln"))
    contents = read(tmp_path / "a.csv", text.encode("cp1252"))
    assert contents.responses[0].labels == {"SOC (%)": "20", "T": "25", "site": "Köln"}
    assert "--encoding" in contents.doubts[0]


def test_a_sweep_has_the_time_of_its_first_row(tmp_path):
    def sweep(day):
        return lines(F, 1, [f"{day}/03/2024 10:00:{second:02}" for second in range(10)])

    found = sweeps_of(tmp_path, f"Timestamp,{HEAD}", sweep("05") + sweep("13"))
    assert [one.labels for one in found] == [{"time": f"2024-03-{day}T10:00:00"} for day in ("05", "13")]


def test_joined_exports_keep_their_own_dates(tmp_path):
    parts = [f"Date: 2024-03-0{day}\n{HEAD}\n" + "".join(lines(F, day)) for day in (1, 2)]
    found = read(tmp_path / "a.csv", "".join(parts)).responses
    assert [one.labels["time"] for one in found] == [f"2024-03-0{day}T00:00:00" for day in (1, 2)]


def test_the_date_above_a_table_is_the_first_label(tmp_path):
    """Their order is that of the columns in the exported tables."""
    body = lines(F, 1, "A", after=[F, 2 * F])
    found = sweeps_of(tmp_path, f"Date: 2024-03-05\nlot,{HEAD},Re H,Im H", body)
    assert list(found[0].labels) == ["time", "channel", "lot"]


def test_day_and_month_are_not_guessed(tmp_path):
    text = f"day,{HEAD}\n" + "".join(lines(F, 1, "05/03/2024"))
    contents = read(tmp_path / "a.csv", text)
    assert contents.responses[0].labels == {"day": "05/03/2024"} and "--dates" in contents.doubts[0]
    assert read(tmp_path / "a.csv", dates="mdy").responses[0].labels == {"day": "2024-05-03T00:00:00"}


@pytest.mark.parametrize(
    ("title", "time"),
    [
        ("End Time,2024/03/05 10:00:00\nStart Time,2024/03/05 09:45:54", "2024-03-05T09:45:54"),
        ("Acquisition started on : 03/05/2024 09:45:54.250", "2024-03-05T09:45:54.250000"),
        ("DATE\tLABEL\t3/15/2024\tDate\nTIME\tLABEL\t9:45:54\tTime", "2024-03-15T09:45:54"),
        ("Date: 03-15-2024    Time: 09:45:54", "2024-03-15T09:45:54"),
        ("* Dated: Mar 5, 2024 9:45:54 PM", "2024-03-05T21:45:54"),
        ("! Created Tue Mar  5 09:45:54 2024", "2024-03-05T09:45:54"),
        ("# Datum: 05.03.2024", "2024-03-05T00:00:00"),
        ("#Date Time: 2024-03-05T09:45:54+01:00", "2024-03-05T08:45:54"),
        ("Date: 03/05/2024", None),
        ("Calibration date: 2021-01-01", None),
        ("Date: 2024-02-31", None),
    ],
)
def test_the_time_above_a_table(tmp_path, title, time):
    (response,) = sweeps_of(tmp_path, f"{title}\n{HEAD}", lines(F, 1))
    assert response.labels.get("time") == time
