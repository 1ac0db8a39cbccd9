"""Tables as people and instruments save them: the right values, or a message with the cure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from aaa_pipeline.importing.contents import BadFile

from .files import DB, DEG, RAD, F, Z, impedance, read, rows, spectrum, tabs, write

RE, IM, MAG, N = Z.real, Z.imag, abs(Z), np.arange(len(F))
CLEAN = spectrum()
HEAD, BODY = CLEAN.split("\n", 1)
LINES = CLEAN.splitlines(keepends=True)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
SYMBOLS = "f (Hz),|Z| (ohm),Phase (°)\n" + rows(F, MAG, DEG)


def with_line(number, text):
    return "".join([*LINES[: number - 1], text + "\n", *LINES[number:]])


HEADINGS = {
    "freq_hz,real,imag": (F, RE, IM),
    "Frequency (Hz),Re Z,\u2212Im Z": (F, RE, -IM),
    "Frequency (Hz),Z' (Ω),-Z'' (Ω)": (F, RE, -IM),
    "f/Hz,Z\u2032/\u2126,\u2013Z\u2033/\u2126": (F, RE, -IM),
    "f [Hz],Re(Z),Im(-Z)": (F, RE, -IM),
    "f [Hz],Re{Z},- Im{Z}": (F, RE, -IM),
    "f_Hz,Zre,neg_Zim": (F, RE, -IM),
    "f_Hz,ReZ,minusImZ": (F, RE, -IM),
    "f_Hz,Re Z -10C,Im Z -10C": (F, RE, IM),
    "f_Hz,cell-1 Re,cell-1 Im": (F, RE, IM),
    "Zimag,Zreal,Frequency in kHz": (IM, RE, F / 1e3),
    "freqMHz,Zr,Zi": (F / 1e6, RE, IM),
    "f (mHz),re,im": (F * 1e3, RE, IM),
    "FREQ.GHZ,S11RE,S11IM": (F / 1e9, RE, IM),
    "Freq K Hz,re,im": (F / 1e3, RE, IM),
    "f_kHz_set,re,im": (F / 1e3, RE, IM),
    "Frequency (kilohertz),re,im": (F / 1e3, RE, IM),
    "ω (rad/s),re,im": (2 * np.pi * F, RE, IM),
    "Angular frequency (1/s),re,im": (2 * np.pi * F, RE, IM),
    "omega_rad_s,re,im": (2 * np.pi * F, RE, IM),
    "f (Hz),Z' (kΩ),-Z'' (mΩ)": (F, RE / 1e3, -IM * 1e3),
    "f (Hz),Re Z (kilo ohm),Im Z (kilo ohm)": (F, RE / 1e3, IM / 1e3),
    "f (Hz),R (ohm),X (ohm)": (F, RE, IM),
    "f (Hz),Zmod,Zphz (deg)": (F, MAG, DEG),
    "f (Hz),Magnitude,phase_rad": (F, MAG, RAD),
    "f (Hz),Z (Ω),-Phase (°)": (F, MAG, -DEG),
    "f (Hz),Gain (dB),Phase (rad)": (F, DB, RAD),
    "f (Hz),Magnitude (dBV),Phase (degrees)": (F, DB, DEG),
    "f (Hz),Magnitude (D B),Phase (°)": (F, DB, DEG),
    "f (Hz),20log|H|,arg H (deg)": (F, DB, DEG),
    "Frequenz / Hz,Betrag / Ohm,Phase / °": (F, MAG, DEG),
    "f (Hz),Z": (F, Z),
    "Frequency(Hz), |Z|(Ohm)-data, theta-z(deg)-data": (F, MAG, DEG),
    "f (Hz),Mag (ohm)-a,Phase (deg)-a": (F, MAG, DEG),
    "Frequency (Hz),Trace 1: Gain: Magnitude (dB),Trace 2: Gain: Phase (°)": (F, DB, DEG),
    "f (Hz),VDB(out),VP(out) (rad)": (F, DB, RAD),
    "f (Hz),DB(V(out)),P(V(out)) (deg)": (F, DB, DEG),
    "f (Hz),S11 [Re],S11 [Im],Ref.Imp. [Re],Ref.Imp. [Im]": (F, RE, IM, "50", "0"),
    "f (Hz),Power (W),pH,Cs (F),re,std re,im,im err": (F, N, N, N, RE, N, IM, N),
    "Sampling frequency (Hz),sample,f (Hz),re,im": ("51200", "cell A", F, RE, IM),
}
FORMS = {heading: f"{heading}\n{rows(*columns)}" for heading, columns in HEADINGS.items()} | {
    "titles": "Cell 7, 25 °C\nFrequency sweep, real and imaginary\nAmplitude,0.01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,\n \n"),
    "comments": "# made today\n# " + "".join(LINES[:4]) + "# paused\n" + "".join(LINES[4:]),
    "heading again": "".join(LINES[:5] + LINES[:1] + LINES[5:]),
    "footer": CLEAN + "\nEnd of measurement\n",
    "units row": "f,Re Z,Im Z\nkHz,kOhm,kOhm\n" + rows(F / 1e3, RE / 1e3, IM / 1e3),
    "bracketed units row": "Frequency,Re Z,-Im Z\n[kHz],[Ohm],[Ohm]\n" + rows(F / 1e3, RE, -IM),
    "two rows of heading": "Frequency (Hz),Z,Z\n,real,imag\n" + BODY,
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "quoted decimal commas": "".join('"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()),
    "grouped digits": GERMAN.replace("25000,5", "25.000,5").replace("8000,0", "8.000"),
    "digits grouped by spaces": GERMAN.replace("25000,5", "25\u202f000,5"),
    "sep line": "sep=;\n" + GERMAN,
    "spaces": CLEAN.replace(",", " "),
    "aligned": CLEAN.replace(",", "    "),
    "comment heading": "# f_Hz, re, im\n" + BODY.replace(",", " "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "index column": "," + HEAD + "\n" + rows(N, F, RE, IM),
    "Unicode minus": CLEAN.replace(",-", ",\u2212"),
    "Fortran": HEAD + "\n" + rows([f"{f:.9E}".replace("E", "D") for f in F], RE, IM),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    **{name: SYMBOLS.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "Gamry": "EXPLAIN\nTAG\tEISPOT\nFREQINIT\tQUANT\t1.0E+005\tInitial Freq. (Hz)\nVDC\tPOTEN\t0.0\tF\tDC\n"
    "CONDIT\tF\t15\t0\nDELAY\tT\t10\t0\nOCVCURVE\tTABLE\t10\n\tPt\tT\tVf\n\t#\ts\tV vs. Ref.\n"
    + tabs("", N, N / 4, N / 9)
    + "EOC\tQUANT\t0.2\tOpen Circuit (V)\nZCURVE\tTABLE\n"
    "\tPt\tTime\tFreq\tZreal\tZimag\tZsig\tZmod\tZphz\tIdc\n"
    "\t#\ts\tHz\tohm\tohm\tV\tohm\t°\tA\n" + tabs("", N, N, F, RE, IM, "1", MAG, DEG, "1E-006"),
    "BioLogic": "EC-Lab ASCII FILE\nNb header lines : 7\n\nfi                  200,000\nunit fi     kHz\n\n"
    "freq/Hz\tRe(Z)/Ohm\t-Im(Z)/Ohm\t|Z|/Ohm\tPhase(Z)/deg\tCs/µF\tP/W\tRe(Y)/Ohm-1\tIm(Y)/Ohm-1\t\n"
    + tabs(F, RE, -IM, MAG, DEG, N, N, (1 / Z).real, (1 / Z).imag).replace(".", ","),
    "ZPlot": "ZPLOT2 ASCII\n  Date: 01-02-2020\n  Data Points: 10\n"
    "  Freq(Hz)\tAmpl\tBias\tTime(Sec)\tZ'(a)\tZ''(b)\tGD\tErr\tRange\nEnd Comments\n"
    + tabs(F, "0.01", "0", N, RE, IM, "0", "0", "3"),
    "ZView": '"Z60W Data File: Version 1.1"\n""\n0,2,0,1,0.1,100000\n10\n'
    "\"  Freq (Hz)    Ampl     Bias   Time(Sec)   Z'(a)    Z''(b)    GD   Err   Range\"\n"
    + rows(F, "0", "0", N, RE, IM, "0", "0", "0"),
    "Autolab": "Index;Frequency (Hz);Z' (Ω);-Z'' (Ω);Z (Ω);-Phase (°);Time (s)\n"
    + rows(N, F, RE, -IM, MAG, -DEG, N, sep=";"),
    "CH Instruments": "Init E (V) = 0.2\nHigh Frequency (Hz) = 1e+5\n\n"
    "Freq/Hz, Z'/ohm, Z\"/ohm, Z/ohm, Phase/deg\n\n" + rows(F, RE, IM, MAG, DEG, sep=", "),
    "Keysight": "!CSV A.01.01\n!Keysight Technologies,N5222A\n\nBEGIN CH1_DATA\nFreq(Hz),S21(DB),S21(DEG)\n"
    + rows(F, DB, DEG)
    + "END\n",
    "Rohde & Schwarz": "# Version 1.00\n#\nfreq[Hz];re:Trc1_S11;im:Trc1_S11;\n"
    + rows(F, RE, IM, "", sep=";"),
    "HFSS": '"Freq [GHz]","dB(S(1,1)) []","ang_deg(S(1,1)) []"\n' + rows(F / 1e9, DB, DEG),
    "LTspice, polar": (
        "Freq.\tV(out)/V(in)\n" + tabs(F, [f"({a:.14e}dB,{b:.14e}°)" for a, b in zip(DB, DEG, strict=True)])
    ),
    "LTspice, Cartesian": "Freq.\tV(out)\n" + tabs(F, [f"{z.real:.14e},{z.imag:.14e}" for z in Z]),
}


FORMS |= {
    "a generator's amplitude": "#, Frequency (Hz), Amplitude (Vpp), Gain (dB), Phase (deg)\n"
    + rows(N, F, N + 1, DB, DEG),
    "a constant level": "f (Hz),Level (dBm),Magnitude (dB),Amplitude,Phase (deg)\n"
    + rows(F, "-10", DB, "2", DEG),
    "an amplitude beside a name": "f (Hz),Amplitude (V),H (dB),Phase (deg)\n" + rows(F, "0.5", DB, DEG),
    "two forms of each": "f (Hz),f (kHz),Mag,Mag (dB),Phase (deg),Phase (rad)\n"
    + rows(F, F / 1e3, MAG, DB, DEG, RAD),
    "both signs": "f (Hz),Re Z,Im Z,-Im Z\n" + rows(F, RE, IM, -IM),
    "set, then actual": "SetFreq (Hz),re,im,ActFreq (Hz)\n" + rows(1.04 * F, RE, IM, F),
    "measured, then plain": "Measured frequency (Hz),f (Hz),re,im\n" + rows(F, 1.04 * F, RE, IM),
    "a phase of three": "Phase,f (Hz),Mag,Phase (deg)\n" + rows("A", F, MAG, DEG),
    "WaveForms": "#Network\nFrequency (Hz),Channel 1 Magnitude (dB),Channel 2 Magnitude (dB),"
    "Channel 2 Phase (deg)\n" + rows(F, N / 99, DB, DEG),
    "REW": "* Measured by REW\n* Format: 48 kHz\n*\n* Freq(Hz) SPL(dB) Phase(degrees)\n"
    + rows(F, DB, DEG, sep=" "),
    "line breaks in cells": '"f\n(kHz)","Re Z\n(ohm)","Im Z\n(ohm)"\n' + rows(F / 1e3, RE, IM),
    "a count of the rows": f"{HEAD}\n10\n{BODY}",
    "a unit on the real part": "Frequency\t Real\t Imaginary\n\nUnits:\nHz\t(m/s²)(N)\t \n" + tabs(F, RE, IM),
    "a note beside the table": CLEAN.replace("\n", ",,\n").replace(",,\n400", ",,noisy\n400"),
    "a wide minus": "f (Hz),Re Z,\uff0dIm Z\n" + rows(F, RE, -IM),
    "decibels in full": "f (Hz),Mag (decibels),Phase (deg)\n" + rows(F, DB, DEG),
    "dBi": "f (Hz),Mag (dBi),Phase (deg)\n" + rows(F, DB, DEG),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_values(tmp_path, form):
    contents = read(tmp_path / "a.csv", FORMS[form])
    (response,) = contents.responses
    assert_allclose(response.points, F, rtol=1e-13)
    assert_allclose(response.values, Z, rtol=1e-12)
    assert response.is_spectrum and not contents.doubts


ASSUMED = {
    "no heading": (rows(F, RE, IM), "--columns"),
    "no heading, a title": ("Cell 7\n" + rows(F, RE, IM, sep=" "), "--columns"),
    "no heading, decimal commas": (GERMAN.split("\n", 1)[1], "--columns"),
    "numbered columns": ("0,1,2\n" + BODY, "numbers on line 1 are left out"),
    "first row commented out": (f"{HEAD}\n# 9,8,7\n{BODY}", "numbers on line 2 are left out"),
    "rows commented out": (
        "".join([*LINES[:4], "#9,8,7\n!6,5,4\n", *LINES[4:]]),
        "lines 5 to 6 are left out",
    ),
    "rows above the heading": ("9,8,7\n" + CLEAN, "numbers on line 1 are left out"),
    "joined with itself": (CLEAN + CLEAN, "is read once"),
    "no unit": ("freq,re,im\n" + BODY, "--units"),
    "omega": ("omega,re,im\n" + rows(2 * np.pi * F, RE, IM), "rad/s"),
    "large phase": ("f (Hz),mag,phase\n" + rows(F, MAG, DEG), "--phase"),
    "Latin-1": (SYMBOLS.encode("latin-1"), "--encoding"),
    "a stray byte": (b"caf\xe9\n" + SYMBOLS.encode(), "--encoding"),
    "total": (f"cell,{HEAD}\n" + rows("A", F, RE, IM) + "Total,1,2,3\n", '"Total" is left out'),
    "VersaStudio": (
        "<Segment1>\nType=2\nDefinition=Segment #, Frequency(Hz), I Real, I Imag, Z Real, Z Imag, Z2 Real, "
        "Z2 Imag, 0\n" + "0,0,0,0,0,0,0,0\n" * 3 + rows("1", F, N, N, RE, IM, "0", "0") + "</Segment1>\n",
        "rows with zero",
    ),
    "another table": (CLEAN + "time,volts\n1,2\n3,4\n", "lines 13 to 14 are left out"),
}


@pytest.mark.parametrize("form", ASSUMED)
def test_what_is_assumed_is_said(tmp_path, form):
    text, words = ASSUMED[form]
    contents = read(tmp_path / "a.csv", text)
    assert_allclose(contents.responses[0].points, F, rtol=1e-13)
    assert_allclose(contents.responses[0].values, Z, rtol=1e-12)
    assert words in " ".join(contents.doubts)


AMBIGUOUS = {
    "bare degrees": (rows(F, MAG, DEG), {"columns": "f,mag,deg"}),
    "bare radians": (rows(F, MAG, RAD), {"columns": "f,mag,rad"}),
    "bare decibels": (rows(F, DB, DEG), {"columns": "f,db,deg"}),
    "bare minus Im": (rows(F, RE, -IM), {"columns": "f,re,-im"}),
    "bare and wide": (rows(N, F, RE, IM), {"columns": "skip,f,re,im"}),
    "unknown words": ("a,b,c\n" + BODY, {"columns": "f,re,im"}),
    "small phase": ("f (Hz),mag,phase\n" + rows(F, MAG, RAD), {"phase": "rad"}),
    "grad": ("f (Hz),Betrag,Phase (Grad)\n" + rows(F, MAG, DEG), {"phase": "deg"}),
    "gain": ("f (Hz),Gain,Phase (deg)\n" + rows(F, DB, DEG), {"columns": "f,db,deg"}),
    "lag": ("f (Hz),Magnitude,Phase lag (deg)\n" + rows(F, MAG, -DEG), {"columns": "f,mag,-deg"}),
    "milli or mega": ("freq_mhz,re,im\n" + rows(F / 1e6, RE, IM), {"units": "MHz"}),
    "scaled unit": ("f [1e3 Hz],re,im\n" + rows(F / 1e3, RE, IM), {"units": "kHz"}),
    "unit in the title": ("All in kHz\nf,re,im\n" + rows(F / 1e3, RE, IM), {"units": "kHz"}),
    "m for minus": ("f (Hz),ReZ,mImZ\n" + rows(F, RE, -IM), {"columns": "f,re,-im"}),
    "dash for minus": ("f (Hz),cell Re,cell-Im\n" + rows(F, RE, -IM), {"columns": "f,re,-im"}),
    "times minus one": ("f (Hz),Re Z,Im Z * -1\n" + rows(F, RE, -IM), {"columns": "f,re,-im"}),
    **{
        heading: (f"f (Hz),Re Z,{heading}\n" + rows(F, RE, -IM), {"columns": "f,re,-im"})
        for heading in (
            "Im Z (neg)",
            "Im Z [negative]",
            "Im Z (inverted)",
            "Im Z (-1)",
            "-Im Z (-Ohm)",
            "neg -Im Z",
        )
    },
    "a minus lost in saving": ("f (Hz),Re Z,?Im Z\n" + rows(F, RE, -IM), {"columns": "f,re,-im"}),
    "loss": ("f (Hz),Return Loss (dB),Phase (deg)\n" + rows(F, DB, DEG), {"columns": "f,db,deg"}),
    "log as a unit": ("f (Hz),Mag (log),Phase (deg)\n" + rows(F, DB, DEG), {"columns": "f,db,deg"}),
    "delay": ("f (Hz),Mag,Phase delay (deg)\n" + rows(F, MAG, -DEG), {"columns": "f,mag,-deg"}),
    "unmarked minus": (
        "f/Hz,neg. Phase/°,Z'/Ohm,Z''/Ohm\n" + rows(F, -DEG, RE, -IM),
        {"columns": "f,skip,re,-im"},
    ),
    "two frequencies": ("f in (Hz),f out (Hz),re,im\n" + rows(2 * F, F, RE, IM), {"columns": "skip,f,re,im"}),
    "two magnitudes": (
        "f (Hz),Amplitude,Gain (dB),Phase (deg)\n" + rows(F, N + 1, DB, DEG),
        {"columns": "f,skip,db,deg"},
    ),
    "only a setting": (
        "f (Hz),Amplitude (V),Ratio,Phase (deg)\n" + rows(F, "0.5", MAG, DEG),
        {"columns": "f,skip,mag,deg"},
    ),
    "two phases": (
        "f (Hz),Mag,Phase (deg),Angle (deg)\n" + rows(F, MAG, N, DEG),
        {"columns": "f,mag,skip,deg"},
    ),
    "two imaginary parts": ("f (Hz),re,im,im\n" + rows(F, RE, N, IM), {"columns": "f,re,skip,im"}),
    "short heading": ("f (Hz),re,im\n" + rows(N, F, RE, IM), {"columns": "skip,f,re,im"}),
}


@pytest.mark.parametrize("form", AMBIGUOUS)
def test_an_ambiguous_table_names_the_option_that_settles_it(tmp_path, form):
    text, options = AMBIGUOUS[form]
    with pytest.raises(BadFile, match=f"--{next(iter(options))}") as refusal:
        read(tmp_path / "a.csv", text)
    assert refusal.value.line
    (response,) = read(tmp_path / "a.csv", **options).responses
    assert_allclose(response.points, F, rtol=1e-13)
    assert_allclose(response.values, Z, rtol=1e-12)


@pytest.mark.parametrize(("cell", "comma", "point"), [("1,250", 1.25, 1250), ("1.250", 1250, 1.25)])
def test_a_mark_before_three_digits_needs_proof(tmp_path, cell, comma, point):
    text = f"f (Hz);re;im\n10;3;-1\n{cell};2;-1\n"
    with pytest.raises(BadFile, match="--decimal") as refusal:
        read(tmp_path / "a.csv", text)
    assert refusal.value.line == 3
    assert read(tmp_path / "a.csv", decimal="comma").responses[0].points[1] == comma
    assert read(tmp_path / "a.csv", decimal="point").responses[0].points[1] == point


DAMAGE = [
    "12,abc,3",
    "abc,1,2",
    "12,x,y",
    "12,1",
    "12",
    "12,1,5,2,5",
    ",1,2",
    "inf,1,2",
    "#DIV/0!,1,2",
    "12,1_0,2",
]


@pytest.mark.parametrize("line", [2, 6, 11])
@pytest.mark.parametrize("damage", [*DAMAGE, "12,1.2.3,4", "12,#REF!,x", ",1,"])
def test_a_damaged_row_is_named_wherever_it_is(tmp_path, damage, line):
    with pytest.raises(BadFile) as refusal:
        read(tmp_path / "a.csv", with_line(line, damage))
    assert refusal.value.line == line


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (with_line(6, "overload"), "stands amid"),
        (GERMAN.replace("12,5;", "12.5;"), "another decimal mark"),
        (CLEAN.replace(".", ","), "heading does not have 6 columns"),
        ("f (Hz),Magnitude (dB)\n" + rows(F, DB), "no phase"),
        ("f (Hz),Magnitude,Phase (deg)\n" + rows(F, DB - 40, DEG), "negative magnitudes"),
        ("f (Hz),Real (m/N),Imag (mm/N)\n" + BODY, "not in the same unit"),
        ("f (Hz),Re Z,Im Z (10^3 Ohm)\n" + BODY, "not in the same unit"),
        ("f (Hz),Re Z (x1000),Im Z\n" + BODY, "not in the same unit"),
        ("FREQUENCY_ID,re,im\n" + rows(N, RE, IM), "no frequency column"),
        ("log f,re,im\n" + BODY, "headed as the frequency"),
        ("", "is empty"),
        (HEAD, "no rows of numbers"),
        (b"PK\x03\x04\0\0", "save the table as CSV"),
    ],
    ids=lambda value: value if len(value) < 32 else "",
)
def test_an_unusable_table_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(BadFile, match=words):
        read(tmp_path / "a.csv", text)


@pytest.mark.parametrize("units", [None, "kHz"])
def test_a_time_never_becomes_a_frequency(tmp_path, units):
    with pytest.raises(BadFile, match="no frequency column") as refusal:
        read(
            tmp_path / "a.csv", "Start 100 kHz\ntime/s,Re(Z)/Ohm,-Im(Z)/Ohm\n" + rows(N, RE, -IM), units=units
        )
    assert "--units" not in str(refusal.value)


@pytest.mark.parametrize(("name", "magnitude", "unit"), [("a.frd", DB, ""), ("a.ZMA", MAG, "ohm")])
def test_loudspeaker_files_need_no_heading(tmp_path, name, magnitude, unit):
    contents = read(tmp_path / name, "* woofer\n" + rows(F, magnitude, DEG, sep="  "))
    assert_allclose(contents.responses[0].values, Z)
    assert contents.responses[0].units == unit and not contents.doubts


def test_a_fitted_curve_keeps_its_own_frequencies(tmp_path):
    heading = "freq meas (Hz),Re meas,Im meas,freq fit (Hz),Re fit,Im fit\n"
    found = read(tmp_path / "a.csv", heading + rows(F, RE, IM, 2 * F, RE, IM)).responses
    assert_array_equal([one.points for one in found], [F, 2 * F])


def test_each_response_gets_its_own_coherence(tmp_path):
    heading = "f (Hz),A re,A im,B re,B im,C re,C im,coherence B,coherence A\n"
    a, b, c = read(tmp_path / "a.csv", heading + rows(F, *[RE, IM] * 3, "0.4", "0.9")).responses
    assert (a.coherence[0], b.coherence[0], c.coherence) == (0.9, 0.4, None)


def test_gaps_are_kept_as_gaps(tmp_path):
    contents = read(tmp_path / "a.csv", with_line(4, "1250.25,,#N/A"))
    assert_array_equal(np.isnan(contents.responses[0].values), N == 2)
    assert "empty" in contents.doubts[0]


def test_an_impedance_with_the_wrong_sign_is_doubted(tmp_path):
    contents = read(tmp_path / "a.csv", HEAD + "\n" + rows(F, RE, -IM))
    assert_array_equal(contents.responses[0].values, Z.conj())
    assert "-im" in contents.doubts[0]


def test_units_fill_in_and_never_overrule(tmp_path):
    assert_array_equal(read(tmp_path / "a.csv", CLEAN, units="GHz").responses[0].points, F)


def test_another_code_page(tmp_path):
    text = "f (Hz),Re łoś,Im łoś\n" + BODY
    assert read(tmp_path / "a.csv", text.encode("cp1250"), encoding="cp1250").responses[0].part == "łoś"


W = impedance(resistance=900)
SEVERAL = {
    "side by side": "f (Hz),Re A,Re B,Im B,Im A\n" + rows(F, RE, W.real, W.imag, IM),
    "two forms": "f (Hz),A re,A im,B dB,B deg\n" + rows(F, RE, IM, 20 * np.log10(abs(W)), np.angle(W, True)),
    "own grids": "f (Hz),re,im,f (kHz),re,im\n" + rows(F, RE, IM, F / 1e3, W.real, W.imag),
    "grids after the values": "re,im,f (Hz),re,im,f (kHz)\n" + rows(RE, IM, F, W.real, W.imag, F / 1e3),
    "a label like a total": f"level,{HEAD}\n" + rows("min", F, RE, IM) + rows("max", F, W.real, W.imag),
    "grids by name": "f B (kHz),f A (Hz),Re A,Im A,Re B,Im B\n" + rows(F / 1e3, F, RE, IM, W.real, W.imag),
    "one actual frequency": "SetFreq (Hz),Zreal1,Zimg1,ActFreq (Hz),Zreal2,Zimg2\n"
    + rows(1.04 * F, RE, IM, F, W.real, W.imag),
    "cycles": CLEAN + rows(F, W.real, W.imag),
    "concatenated": CLEAN + spectrum(resistance=900),
    "interleaved": f"cell,{HEAD}\n"
    + rows(["A", "B"] * 10, F.repeat(2), *np.c_[Z, W].reshape(-1, 1).view(float).T),
    "LTspice steps": "Freq.\tV(out)\n"
    + "".join(
        f"Step Information: R={i}\n" + tabs(F, [f"{z.real:.14e},{z.imag:.14e}" for z in h])
        for i, h in enumerate([Z, W])
    ),
}


@pytest.mark.parametrize("form", SEVERAL)
def test_several_responses_in_one_table(tmp_path, form):
    found = read(tmp_path / "a.csv", SEVERAL[form]).responses
    assert_allclose([one.points for one in found], [F, F], rtol=1e-13)
    assert_allclose([one.values for one in found], [Z, W], rtol=1e-12)


def test_a_full_set_of_s_parameters_is_one_network(tmp_path):
    heading = "Freq(Hz)," + ",".join(f"S{ij}(REAL),S{ij}(IMAG)" for ij in (11, 21, 12, 22))
    text = heading + "\n" + rows(F, *(k * part for k in (1, 3, 2, 4) for part in (RE, IM)))
    (network,) = read(tmp_path / "a.csv", text).responses
    assert_allclose(network.values, Z[:, None, None] * [[1, 2], [3, 4]])
    assert network.parameter == "S"


@pytest.mark.parametrize("heading", ["x,y\n", "time (s),volts\n", ""])
def test_two_real_columns_are_a_function(tmp_path, heading):
    (response,) = read(tmp_path / "a.csv", heading + rows(N, RE)).responses
    assert_array_equal([response.points, response.values], [N, RE])
    assert not response.is_spectrum


def test_one_response_a_row(tmp_path):
    grid = str(write(tmp_path / "grid.txt", "f (kHz)\n" + rows(F / 1e3)))
    halves = rows(["A", "B"], *np.c_[[RE, W.real], [-IM, -W.imag]].T)
    found = read(tmp_path / "a.csv", halves, points=grid, columns="name,re:10,-im:10").responses
    assert [one.part for one in found] == ["A", "B"]
    pairs = read(tmp_path / "b.csv", rows(*np.array([Z, W]).view(float).T), points=grid, columns="re,im")
    for one in found, pairs.responses:
        assert_array_equal([response.values for response in one], [Z, W])
        assert_allclose(one[0].points, F)


@given(
    st.lists(st.complex_numbers(max_magnitude=1e12), min_size=2, max_size=6),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (" ", "."), (" ", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, values, style, encoding):
    f, h = 0.5 + np.arange(len(values)), np.array(values)
    text = ("f/Hz|re|im\n" + rows(f, h.real, h.imag, sep="|")).replace(".", style[1]).replace("|", style[0])
    (response,) = read(tmp_path_factory.getbasetemp() / "any.csv", text.encode(encoding)).responses
    assert_array_equal([response.points, response.values], [f, h])


def test_columns_that_contradict_the_heading_say_so(tmp_path):
    contents = read(tmp_path / "a.csv", HEAD + "\n" + rows(F, RE, -IM), columns="f,re,-im")
    assert_array_equal(contents.responses[0].values, Z)
    assert contents.doubts == ['the stated columns overrule the heading "Im Z (ohm)"']
