"""Exports that could be misread in silence: each gives its one right answer, with no option."""

import numpy as np
import pytest
import xarray
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from aaa_pipeline import import_files
from aaa_pipeline.importing.contents import BadFile

from .files import DB, DEG, RAD, F, Z, impedance, read, rows, spectrum, tabs

RE, IM, MAG, OMEGA, W = Z.real, Z.imag, abs(Z), 2 * np.pi * F, impedance(resistance=900)
HEAD = "f (Hz),Re Z,Im Z\n"


def analyser(parameter, names, a, b, maker="4294A REV1.11"):
    heading = "\t".join(f'"{name}"' for name in ["Frequency", *names])
    traces = (
        f'\n"TRACE: {trace}"\n"FORMAT: {scale}"\n\n{heading}\n' + tabs(F, *columns)
        for trace, scale, columns in (("A", "LOG", a), ("B", "LINEAR", b))
    )
    return f'{maker}\n"DATE: Mar 3 2021"\n"MEASURE PARAMETER: {parameter}"\n' + "".join(traces)


def paged(title, lines, heading):
    pages = (lines[at : at + 4] for at in range(0, len(lines), 4))
    return "\f\n".join(title.format(n) + heading + "".join(page) for n, page in enumerate(pages, 1))


TRACE, DATA = ["Data Trace Real", "Data Trace Imag"], ["Data Real", "Data Imag"]
POLAR = "IMPEDANCE MAG PHASE (DEG)"
PRINTED = tabs(range(10), F, [f"{x}," for x in RE], IM, "").splitlines(keepends=True)
ONE = {
    "the title names the traces": analyser(POLAR, TRACE, (MAG, "0"), (DEG, "0")),
    "traces and their memory": analyser(
        POLAR, [*TRACE, "Memory Trace Real", "Memory Trace Imag"], (MAG, "0", RE, "0"), (DEG, "0", IM, "0")
    ),
    "the data under each trace": analyser("Cs - Rs", DATA, (RE, IM), (RE, IM)),
    "the data beside each trace": analyser(POLAR, DATA + TRACE, (RE, IM, MAG, "0"), (RE, IM, DEG, "0")),
    "another maker's traces": "".join(f"Trace: {one}\n{spectrum()}" for one in "12"),
    "two traces of one gain": "f (Hz),TR1: Gain (Real),TR1: Gain (Imag),TR2: Gain (Real),TR2: Gain (Imag)\n"
    + rows(F, RE, IM, RE, IM),
    "two traces in two forms": "f (Hz),Trace 1 Z Re,Trace 1 Z Im,Trace 2 Impedance (dB),"
    "Trace 2 Impedance (deg)\n" + rows(F, RE, IM, DB.round(3), DEG.round(2)),
    "numbered pages": paged("Page: {}\n", rows(F, RE, IM).splitlines(keepends=True), HEAD),
    "ngspice": "  rc\n  AC Analysis  Mon Dec 21 03:11:33  2026\n-----\n"
    + paged("", PRINTED, "Index   frequency       v(out)    \n-----\n"),
    "ngspice, in two parts": paged(
        "",
        tabs(range(10), F, RE, IM).splitlines(keepends=True),
        "\nIndex   frequency   vr(out)   vi(out)\n-----\n",
    ),
    "settings below the heading": "Data: Frequency\tData: Z'\tData: Z''\nDC=0.1, T=25\tModel: none\tcell\n"
    + tabs(F, RE, IM),
    "Cs and Rs": "BEGIN CH1\nFrequency(Hz), Cs(F)-data, Rs(Ohm)-data\n" + rows(F, -1 / (OMEGA * IM), RE),
    "Cs and D": "f (Hz),Cs (pF),D\n" + rows(F, -1e12 / (OMEGA * IM), RE / abs(IM)),
    "Ls and Q": "f (Hz),Ls [mH],Q\n" + rows(F, 1e3 * IM / OMEGA, abs(IM) / RE),
    "Ls and a signed Q": "Frequency(Hz), Ls(H)-data, Q()-data\n" + rows(F, IM / OMEGA, IM / RE),
    "a table of corrections first": analyser(POLAR, TRACE, (MAG, "0"), (DEG, "0")).replace(
        '\n"TRACE: A"', '"Frequency"\t"Comp[open] Real"\t"Comp[open] Imag"\n' + tabs(F, IM, RE) + '"TRACE: A"'
    ),
    "Zahner": "Number\tFrequency/Hz\timpedance_R/Ohm\timpedance_I/Ohm\n" + tabs(range(10), F, RE, IM),
    "Cp and Rp": "f (Hz),Cp/nF,Rp/kOhm\n" + rows(F, 1e9 * (1 / Z).imag / OMEGA, 1e-3 / (1 / Z).real),
    "Cp and D": "f (Hz),D,Cp\n" + rows(F, RE / abs(IM), (1 / Z).imag / OMEGA),
    "Lp and G": "f (Hz),Lp (H),G (mS)\n" + rows(F, -1 / (OMEGA * (1 / Z).imag), 1e3 * (1 / Z).real),
}


@pytest.mark.parametrize("form", ONE)
def test_one_measurement_is_one_response(tmp_path, form):
    (response,) = read(tmp_path / "a.txt", ONE[form]).responses
    assert_allclose(response.points, F, rtol=1e-13)
    assert_allclose(response.values, Z, rtol=1e-12)


def across(chunk, z):
    named = {"absz": abs(z), "frequency": F, "grid": F, "imagz": z.imag, "phasez": RAD, "realz": z.real}
    return "".join(f"{chunk};7;10;{name};{';'.join(map(str, one))}\n" for name, one in named.items())


def steps(cell):
    return "Freq.\tV(out)\n" + "".join(
        f"Step Information: R={r} C=1n  (Run: {r[0]}/2)\n" + tabs(F, list(map(cell, z)))
        for r, z in (("1K", Z), ("2K", W))
    )


def blocks(title, entries=("1", "2"), sep=","):
    return "".join(
        title.format(a) + rows(F, z.real, z.imag, sep=sep) for a, z in zip(entries, (Z, W), strict=True)
    )


def labelled(heading, a, b):
    return f"{heading},{HEAD}" + rows(a, F, RE, IM) + rows(b, F, W.real, W.imag)


TWO = {
    "LTspice, polar": (
        steps(lambda z: f"({20 * np.log10(abs(z)):.14e}dB,{np.angle(z, True):.14e}°)").encode("cp1252"),
        "R",
        ["1K", "2K"],
    ),
    "LTspice, Cartesian": (steps(lambda z: f"{z.real:.14e},{z.imag:.14e}"), "R", ["1K", "2K"]),
    "settings amid the heading": (
        blocks("drive /V : 0.05, Frequency /Hz, Z_r, Z_im, cycle : {}\n", sep="\t"),
        "cycle",
        [1, 2],
    ),
    "ADS": (blocks("END\nVAR c(1) = {}\nBEGIN run1.SP\n% freq(1) S[1,1](3)\n", sep=" "), "c", [1, 2]),
    "ADS, with named types": (
        blocks("END\nVAR c(real) = {}\nBEGIN a\n% freq(real) S[1,1](complex)\n", sep=" "),
        "c",
        [1, 2],
    ),
    "fields after a title": (blocks("Fixed value(s) :  Temp [K]={}  AC [V]=1\n" + HEAD), "Temp", [1, 2]),
    "a comment above each": (HEAD + blocks("# bias (V) = {}\n"), "bias", [1, 2]),
    "a title above each": (blocks("Specimen: {}\n" + HEAD, "AB"), "Specimen", ["A", "B"]),
    "a remark's mark in the last column": (
        HEAD.replace("\n", ",cell\n") + rows(F, RE, IM, "Cell #A") + rows(F, W.real, W.imag, " #B"),
        "cell",
        ["Cell #A", "#B"],
    ),
    "rows across": ("chunk;timestamp;size;fieldname\n" + across(0, Z) + across(1, W), "chunk", [0, 1]),
    "across, by no known maker": ("run;a;b;what\n" + across(0, Z) + across(1, W), "run", [0, 1]),
    "a spreadsheet's dates": (
        labelled("Date", "44258.5", "44259.25"),
        "Date",
        np.array(["2021-03-03T12", "2021-03-04T06"], "M8[ns]"),
    ),
    **{
        f"{a} and {b}": (labelled("cell", a, b), "cell", [a, b])
        for a, b in [
            ("ref", "#1"),
            ("#1", "#2"),
            ("**a**", "b"),
            ("%RH", "!x"),
            ("1.1", "1.10"),
            ("007", "7"),
        ]
    },
    "1,1 and 1,10": (
        labelled("cell", "1.1", "1.10").replace(",", ";").replace(".", ","),
        "cell",
        ["1.1", "1.10"],
    ),
}


@pytest.mark.parametrize("form", TWO)
def test_two_sweeps_keep_their_labels(tmp_path, form):
    text, label, entries = TWO[form]
    found = read(tmp_path / "a.csv", text).responses
    assert_allclose([[one.points, one.values] for one in found], [[F, Z], [F, W]], rtol=1e-12)
    import_files(tmp_path / "a.csv", tmp_path / "a.zarr")
    assert_array_equal(xarray.open_zarr(tmp_path / "a.zarr")[label], entries)


def test_a_label_that_is_given_once_may_look_like_a_comment(tmp_path):
    once = [["**a**", *[""] * 9], ["#2", *[""] * 9]]
    found = read(tmp_path / "a.csv", labelled("cell", *once)).responses
    assert [(one.labels["cell"], len(one.points)) for one in found] == [("**a**", 10), ("#2", 10)]


def test_a_frequency_that_is_commented_out_of_every_sweep_is_no_label(tmp_path):
    contents = read(tmp_path / "a.csv", HEAD + blocks("").replace("\n40.0,", "\n#40.0,"))
    assert [len(one.points) for one in contents.responses] == [9, 9] and "7, 17" in contents.doubts[0]


@given(
    st.lists(st.tuples(st.integers(0, 11), st.sampled_from(["#", "# ", "! ", "//", "**", ""])), max_size=3)
)
def test_no_row_of_numbers_is_dropped_without_a_word(tmp_path_factory, extra):
    lines = spectrum().splitlines(keepends=True)
    for number, (at, mark) in enumerate(extra):
        lines.insert(at, f"{mark}{7.5 + number},3.25,-1.5\n")
    contents = read(tmp_path_factory.getbasetemp() / "a.csv", "".join(lines))
    is_whole = sum(len(one.points) for one in contents.responses) == len(lines) - 1
    assert is_whole != any("left out" in doubt for doubt in contents.doubts)


def test_other_tables_above_the_response_are_mentioned(tmp_path):
    contents = read(tmp_path / "a.csv", "t,V\n1,0.2\n2,0.3\n" + spectrum())
    assert "other numbers" in contents.readings[0] and not contents.doubts


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("start", [3, 5, 7])
def test_a_sweep_may_start_inside_its_band(tmp_path, start, way):
    f = np.r_[F[::way][start:0:-1], F[::way]]
    (one,) = read(tmp_path / "a.csv", spectrum(f)).responses
    assert_array_equal([one.points, one.values], [f, impedance(f)])
    two = read(tmp_path / "a.csv", spectrum(f) + spectrum(f, 900).partition("\n")[2]).responses
    assert_array_equal([one.points for one in two], [f, f])


def test_there_and_back_are_two_sweeps(tmp_path):
    found = read(tmp_path / "a.csv", spectrum(np.r_[F, F[::-1]])).responses
    assert_array_equal([one.points for one in found], [F, F[::-1]])


def test_traces_of_an_unknown_quantity_are_not_taken_for_responses(tmp_path):
    with pytest.raises(BadFile, match="zero throughout.*beside each other"):
        read(tmp_path / "a.txt", analyser("S21 LOG MAG, PHASE", TRACE, (DB, "0"), (DEG, "0"), "4395A"))
    assert "zero throughout" in read(tmp_path / "a.csv", HEAD + rows(F, MAG, "0")).doubts[0]
    assert not read(tmp_path / "resistor.csv", HEAD + rows(F, "50", "0")).doubts


def test_what_is_stored_twice_under_two_names_is_said(tmp_path):
    contents = read(tmp_path / "a.csv", "f (Hz),A re,A im,B re,B im\n" + rows(F, RE, IM, RE, IM))
    assert len(contents.responses) == 2 and "very same numbers" in contents.doubts[0]


def test_a_repeat_with_another_unit_is_another_table(tmp_path):
    text = (
        "f,re,im\nHz,ohm,ohm\n" + rows(F, RE, IM) + "f,re,im\nkHz,ohm,ohm\n" + rows(F / 1e3, W.real, W.imag)
    )
    found = read(tmp_path / "a.csv", text).responses
    assert_allclose([[one.points, one.values] for one in found], [[F, Z], [F, W]], rtol=1e-13)


@pytest.mark.parametrize("heading", ["Cs (F),Rp (ohm)", "Cs (H),Rs (ohm)", "Cs (F),D (%)"])
def test_readings_of_an_lcr_meter_that_do_not_go_together(tmp_path, heading):
    with pytest.raises(BadFile, match="not the elements of one circuit"):
        read(tmp_path / "a.csv", f"f (Hz),{heading}\n" + rows(F, MAG, RE))


def test_the_leads_do_not_bring_the_sign_into_doubt(tmp_path):
    f = np.geomspace(1e6, 0.1, 36)
    leads = 3e-6j * 2 * np.pi * f - 4 * (f / 1e6) ** 2  # their real part falls, and outweighs the arcs
    z = 14.5 + leads + 1 / (1 + 1j * f / 150) + 2 / (1 + 1j * f / 0.15)
    assert not read(tmp_path / "a.csv", HEAD + rows(f, z.real, z.imag)).doubts


@pytest.mark.parametrize("between", [HEAD, ""])
@pytest.mark.parametrize("start", [0, 2])
def test_a_wider_sweep_back_is_another_measurement(tmp_path, start, between):
    narrow, wide = F[5:1:-1], F[start:]
    if not between and not start:
        narrow = F[5::-1]  # or nothing would say to which the outermost point belongs
    text = spectrum(narrow) + between + spectrum(wide, 900).partition("\n")[2]
    found = read(tmp_path / "a.csv", text).responses
    assert [one.points.tolist() for one in found] == [narrow.tolist(), wide.tolist()]


def test_a_field_that_names_the_specimen_separates_bands_that_join(tmp_path):
    found = read(tmp_path / "a.csv", f"Cell: A\n{spectrum(F[:5])}Cell: B\n{spectrum(F[5:])}").responses
    assert [one.labels for one in found] == [{"Cell": "A"}, {"Cell": "B"}]


def test_traces_that_differ_are_both_kept(tmp_path):
    found = read(tmp_path / "a.txt", analyser(POLAR, DATA, (RE, IM), (W.real, W.imag))).responses
    assert_array_equal([one.values for one in found], [Z, W])


def test_a_trace_in_memory_is_kept_once(tmp_path):
    both = RE, IM, W.real, W.imag
    text = analyser(POLAR, [*DATA, "Memory Real", "Memory Imag"], both, both)
    assert_array_equal([one.values for one in read(tmp_path / "a.txt", text).responses], [Z, W])


def test_a_sweep_of_the_bias_is_no_frequency_response(tmp_path):
    with pytest.raises(BadFile):
        read(tmp_path / "a.txt", ONE["the title names the traces"].replace("Frequency", "DC Bias"))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ONE["Cp and D"], "taken as farads"),
        ("f (Hz),Eps',Eps''\n" + rows(F, RE, -IM), "anticlockwise"),
    ],
    ids=range(2),
)
def test_a_convention_that_the_file_does_not_state_is_doubted(tmp_path, text, words):
    assert words in read(tmp_path / "a.csv", text).doubts[0]


def test_rows_across_may_share_their_frequencies(tmp_path):
    named = ("f (Hz)", F), ("Re Z", RE), ("Im Z", IM), ("Re Z", W.real), ("Im Z", W.imag)
    text = "".join(",".join([name, *map(str, one)]) + "\n" for name, one in named)
    assert_array_equal([one.values for one in read(tmp_path / "a.csv", text).responses], [Z, W])


@pytest.mark.parametrize("count", [8, 16])
def test_joined_exports_of_one_length(tmp_path, count):
    found = read(tmp_path / "a.csv", "".join(spectrum(F, r + 1) for r in range(count))).responses
    assert_array_equal([one.values for one in found], [impedance(F, r + 1) for r in range(count)])


def test_an_instrument_that_is_known_keeps_its_unit(tmp_path):
    assert_array_equal(read(tmp_path / "a.txt", ONE["ngspice"], units="kHz").responses[0].points, F)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (spectrum() + "f (Hz),|Z|,Phase (deg)\n" + rows(F, MAG, DEG), "one response in two forms"),
        (labelled("T", "25", "#35"), '"#35" is read as a label'),
    ],
    ids=range(2),
)
def test_what_could_be_meant_otherwise_is_said(tmp_path, text, words):
    contents = read(tmp_path / "a.csv", text)
    assert len(contents.responses) == 2 and words in contents.doubts[0]


def test_a_comment_before_the_last_row_of_a_sweep_moves_nothing(tmp_path):
    found = read(tmp_path / "a.csv", HEAD + blocks("").replace("\n0.125,", "\n# paused\n0.125,")).responses
    assert_array_equal([one.points for one in found], [F, F])


def test_a_first_row_that_is_cut_short_between_spaces(tmp_path):
    with pytest.raises(BadFile, match="is not a number"):
        read(tmp_path / "a.txt", "f/Hz re im\n7 1.5e+x\n" + rows(F, RE, IM, sep=" "))
