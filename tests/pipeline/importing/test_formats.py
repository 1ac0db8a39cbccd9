"""Touchstone, universal files and array files."""

import pickle
from pathlib import Path

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal

from aaa_pipeline.importing.contents import BadFile

from .files import DEG, F, Z, read, rows, write

skrf = pytest.importorskip("skrf")
pyuff = pytest.importorskip("pyuff")

TWO_PORT = "1 .1 0 .3 0 .2 0 .4 0\n2 .1 1 .3 1 .2 1 .4 1\n"
S = np.array([[0.1, 0.2], [0.3, 0.4]]) + np.array([0, 1j])[:, None, None]
VERSION_2 = "[Version] 2.0\n# MHz S RI R 50\n[Number of Ports] 2\n{}[Network Data]\n{}[End]\n"


def test_the_samples_of_scikit_rf():
    from skrf.io.touchstone import Touchstone  # in some versions, `skrf.io` is the standard library's `io`

    paths = sorted(Path(skrf.__file__).parent.glob("data/*.s?p"))
    assert paths
    for path in paths:
        (response,), network = read(path).responses, Touchstone(path)
        assert_array_equal(response.points, network.f)
        assert_array_equal(response.values, network.s)
        assert_array_equal(response.z0, network.z0)


@pytest.mark.parametrize(
    "text",
    [
        "# MHz S RI R 50\n" + TWO_PORT,
        "#ri R50 mhz\n" + TWO_PORT,
        ("! µ\r\n# MHz RI\r\n" + TWO_PORT.replace("\n", " ! note\r\n\r\n")).encode("utf-16"),
        "# MHz S RI\n" + TWO_PORT.replace(" .1", "\n.1"),
        "# MHz S RI\n" + TWO_PORT + "2 1.5 .3 40 .2\n",
        VERSION_2.format(
            "[Two-Port Data Order] 21_12\n[Begin Information]\nx\n[End Information]\n", TWO_PORT
        ),
    ],
    ids=["plain", "options in any order", "UTF-16", "wrapped", "noise at the last frequency", "version 2"],
)
def test_touchstone_forms(tmp_path, text):
    (response,) = read(tmp_path / "a.s2p", text).responses
    assert_array_equal(response.points, [1e6, 2e6])
    assert_array_equal(response.values, S)
    assert (response.z0 == 50).all()


def test_the_default_options_are_announced(tmp_path):
    contents = read(tmp_path / "a.s1p", "2 .5 90\n")
    assert_allclose([contents.responses[0].points[0], contents.responses[0].values.item()], [2e9, 0.5j])
    assert "GHz S MA" in contents.doubts[0]


def test_a_triangle_of_a_two_port(tmp_path):
    keywords = "[Two-Port Data Order] 21_12\n[Reference] 50\n75\n[Matrix Format] Lower\n"
    (response,) = read(tmp_path / "a.ts", VERSION_2.format(keywords, "1 .1 0 .2 0 .4 0\n")).responses
    assert_array_equal(response.values, [[[0.1, 0.2], [0.2, 0.4]]])
    assert_array_equal(response.z0, [[50, 75]])


@pytest.mark.parametrize(
    ("keyword", "expected"),
    [
        ("[Matrix Format] Upper", [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ("[Matrix Format] Lower", [[1, 2, 4], [2, 3, 5], [4, 5, 6]]),
        ("[Matrix Format] Full", [[1, 2, 3], [4, 5, 6], [7, 8, 9]]),
        ("[Two-Port Data Order] 12_21", [[1, 2], [3, 4]]),
        ("[Two-Port Data Order] 21_12", [[1, 3], [2, 4]]),
    ],
)
def test_the_order_of_the_entries(tmp_path, keyword, expected):
    entries = " ".join(f"{20 * np.log10(number)} 90" for number in np.unique(expected))
    text = f"[Version] 2.0\n# DB\n[Number of Ports] {len(expected)}\n{keyword}\n1 {entries}\n"
    assert_allclose(read(tmp_path / "a.ts", text).responses[0].values[0], 1j * np.array(expected))


@pytest.mark.parametrize(("parameter", "normalised"), [("Z", 3), ("Y", 1 / 3)])
def test_other_parameters_become_s(tmp_path, parameter, normalised):
    """A load of 225 ohms on a 75 ohm line reflects a half."""
    (response,) = read(tmp_path / "a.s1p", f"# Hz {parameter} RI R 75\n1 {normalised} 0\n").responses
    assert_allclose(response.values, [[[0.5]]])
    assert response.z0 == 75


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        ("# MHz S RI\n" + TWO_PORT[:-5], 3, "number of values of a 2-port"),
        ("# MHz S RI\n1 .1 0\n2 .1 0\n3 .1 0\n", 2, "number of values of a 2-port"),
        ("# MHz S RI\n" + TWO_PORT.replace(".", "0,"), 2, "decimal points"),
        ("# MHz S RI\n" + TWO_PORT + TWO_PORT, 4, "frequency falls"),
        ("!\n# MHz S XY\n" + TWO_PORT, 2, '"XY"'),
        ("# MHz\n" + TWO_PORT + ".3 1 .2 1 .4\n3 0 0 0 0 0 0 0 0\n", 5, "noise data has begun"),
        (TWO_PORT + "# MHz\n", 3, "option line"),
        (VERSION_2.format("[Number of Frequencies] 3\n", TWO_PORT), 7, "not the 3"),
        ("# MHz\n[Number of Ports] 2\n[Version] 2.0\n" + TWO_PORT, None, "comes first"),
        (VERSION_2.format("", TWO_PORT + "[Matrix Format] Upper\n"), None, "do not go together"),
    ],
    ids=range(10),
)
def test_bad_touchstone_is_named_with_its_line(tmp_path, text, line, words):
    with pytest.raises(BadFile, match=words) as refusal:
        read(tmp_path / "a.s2p", text)
    assert refusal.value.line == line


@pytest.mark.parametrize(
    "comment",
    [
        "! Port impedance 50 ohm at 25 C",
        "! Port Impedance 75 0 75 0",
        "! Gamma opt at 25 C",
        "! Port[3] = open",
    ],
)
@pytest.mark.parametrize("place", [0, 1, 3])
def test_a_comment_is_no_data(tmp_path, comment, place):
    lines = ["# MHz S RI R 50", *TWO_PORT.splitlines()]
    lines.insert(place, comment)
    (response,) = read(tmp_path / "a.s2p", "\n".join(lines)).responses
    assert_array_equal(response.values, S)
    assert (response.z0 == 50).all()


@pytest.mark.parametrize("numbers", ["20 1 30 2", "20 1 0 0\n!  0 0 30 2"], ids=["modal", "terminal"])
def test_a_field_solver_gives_impedances_at_every_frequency(tmp_path, numbers):
    block = f"\n! Gamma ! 0 61 0 61\n! 0 61\n! Port Impedance{numbers}\n"
    text = "# MHz S RI\n" + TWO_PORT.replace("\n", block)
    assert_array_equal(read(tmp_path / "a.s2p", text).responses[0].z0, [[20 + 1j, 30 + 2j]] * 2)
    with pytest.raises(BadFile, match="every port at every frequency"):
        read(tmp_path / "a.s2p", text + "3 .1 1 .3 1 .2 1 .4 1\n")


@pytest.mark.parametrize(
    ("keyword", "words"),
    [
        ("[Reference] 50", "each of the 2 ports, and gives 1"),
        ("[Reference] 50 50 50", "and gives 3"),
        ("[Reference] 50 fifty", "positive reference"),
        ("[Mixed-Mode Order] D1,2 D1,2", "each of the 2 ports once"),
        ("[Matrix Format] diagonal", "Full, Lower or Upper"),
    ],
)
def test_a_wrong_keyword_is_named(tmp_path, keyword, words):
    with pytest.raises(BadFile, match=words):
        read(tmp_path / "a.ts", VERSION_2.format(keyword + "\n", TWO_PORT))


@pytest.mark.parametrize("written", "SYZ")
@pytest.mark.parametrize("wanted", "SYZ")
def test_any_parameters_as_any_others(tmp_path, written, wanted):
    z = np.array([[60 + 5j, 10 + 2j], [200 - 30j, 80 + 9j]]) / 75
    normalised = {"Z": z, "Y": np.linalg.inv(z), "S": (z - np.eye(2)) @ np.linalg.inv(z + np.eye(2))}
    line = rows([1], *normalised[written].T.copy().view(float).reshape(8, 1), sep=" ")
    (response,) = read(
        tmp_path / "a.s2p", f"# Hz {written} RI R 75\n{line}", parameter=wanted.lower()
    ).responses
    assert_allclose(response.values[0], normalised[wanted] * {"S": 1, "Z": 75, "Y": 1 / 75}[wanted])
    assert response.parameter == wanted and (response.z0 == 75).all()


def test_what_is_infinite_is_not_stored_as_a_large_number(tmp_path):
    with pytest.raises(BadFile, match="no finite Z"):
        read(tmp_path / "through.s2p", "# Hz S RI\n1 0 0 1 0 1 0 0 0\n", parameter="Z")
    contents = read(tmp_path / "capacitor.s1p", "# Hz S RI\n0 1 0\n1 0 -1\n", parameter="Z")
    assert_allclose(contents.responses[0].values.ravel(), [np.nan, -50j])
    assert "infinite" in contents.doubts[0]


def test_z_is_advised_where_s_hides_it(tmp_path):
    small, matched = "# Hz Z RI\n1 1e-4 0\n2 1e-4 1e-3\n", "# Hz Z RI\n1 1 0\n2 0.5 1\n"
    assert "--parameter Z" in read(tmp_path / "a.s1p", small).doubts[0]
    assert not read(tmp_path / "a.s1p", small, parameter="S").doubts
    assert not read(tmp_path / "a.s1p", matched).doubts


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


@pytest.mark.parametrize("name", ["a.s2p", "a.npy", "a.npz", "a.mat", "objects.npy", "objects.npz"])
def test_nothing_is_unpickled(tmp_path, name):
    trap = Trap(tmp_path / "sprung")
    path = write(tmp_path / name, pickle.dumps(trap))
    if name.startswith("objects"):
        (np.save if name.endswith("npy") else np.savez)(path, np.array([trap, trap]))
    with pytest.raises(BadFile):
        read(path)
    assert not trap.path.exists()


def write_uff(path, *records, binary=0):
    common = {"binary": binary, "rsp_dir": 3, "ref_node": 1, "ref_dir": -1, "abscissa_spacing": 1}
    common |= {"x": np.arange(10.0), "abscissa_spec_data_type": 18, "orddenom_spec_data_type": 13}
    sets = [pyuff.prepare_58(**common | record, ordinate_spec_data_type=12) for record in records]
    pyuff.UFF(str(path)).write_sets(sets, "add")
    return path


@pytest.mark.parametrize("binary", [0, 1])
def test_uff_responses_with_their_coherence(tmp_path, binary):
    coherence = np.linspace(0.5, 1, 10)
    records = [(4, 7, Z), (4, 8, 2 * Z), (6, 8, coherence), (1, 8, Z.real)]
    path = write_uff(
        tmp_path / "a.uff",
        *({"func_type": t, "rsp_node": n, "data": d} for t, n, d in records),
        binary=binary,
    )
    contents = read(path)
    first, second = contents.responses
    assert (first.part, second.part, first.coherence) == ("7+Z/1-X", "8+Z/1-X", None)
    assert_allclose([first.values, second.values, second.coherence], [Z, 2 * Z, coherence], rtol=1e-10)
    assert "left out" in contents.doubts[0]


def point(name, kind, data, **more):
    return {"func_type": kind, "rsp_node": 0, "rsp_ent_name": name, "data": data} | more


HIGH, LOW = np.full(10, 0.99), np.full(10, 0.4)


@pytest.mark.parametrize(
    "records",
    [
        [point("a", 4, Z), point("a", 6, HIGH), point("a", 4, Z), point("a", 6, LOW)],
        [point("a", 6, HIGH), point("a", 6, LOW), point("a", 4, Z), point("a", 4, Z)],
        [point("wing:A", 4, Z), point("wing:B", 4, Z), point("wing:B", 6, LOW), point("wing:A", 6, HIGH)],
        [point("a", 4, Z, rsp_node=1), point("b", 4, Z, rsp_node=2)]
        + [point("NONE", 6, LOW, rsp_node=2), point("NONE", 6, HIGH, rsp_node=1)],
    ],
    ids=["repeated", "coherences first", "named points", "names on the responses only"],
)
def test_each_record_gets_its_own_coherence(tmp_path, records):
    found = read(write_uff(tmp_path / "a.ufb", *records, binary=1)).responses
    assert_allclose([one.coherence for one in found], [HIGH, LOW])
    assert found[0].part.startswith(next(one["rsp_ent_name"] for one in records if one["func_type"] == 4))


def test_one_coherence_for_two_measurements_is_not_guessed(tmp_path):
    contents = read(write_uff(tmp_path / "a.uff", point("a", 4, Z), point("a", 4, Z), point("a", 6, LOW)))
    assert [one.coherence for one in contents.responses] == [None, None] and "several" in contents.doubts[0]


def test_a_damaged_uff_is_not_read_in_part(tmp_path):
    path = write_uff(tmp_path / "a.uff", *[{"func_type": 4, "rsp_node": 1, "data": Z}] * 2)
    lines = path.read_text().splitlines(keepends=True)
    second = len(lines) // 2 + 1
    for damaged, line, words in [
        (lines[:-3], second, "cut short"),
        (lines[:-3] + lines[-1:], second, "not the 10"),
        (lines[:14] + [lines[14].replace("e", "x")] + lines[15:], 15, "other than numbers"),
    ]:
        with pytest.raises(BadFile, match=words) as refusal:
            read(path, "".join(damaged))
        assert refusal.value.line == line


def save(path, variables):
    scipy.io.savemat(path, variables) if path.suffix == ".mat" else np.savez(path, **variables)
    return path


@pytest.mark.parametrize("suffix", [".npz", ".mat"])
@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({"f": F, "Z": Z, "temperature": np.ones(10), "note": "text"}, [Z]),
        ({"freq_kHz": F / 1e3, "H1": Z, "H2": 2 * Z[:, None]}, [Z, 2 * Z]),
        ({"omega": 2 * np.pi * F, "H": np.array([Z, 2 * Z])}, [Z, 2 * Z]),
        ({"s": 2j * np.pi * F, "H": np.array([Z, 2 * Z]).T}, [Z, 2 * Z]),
        ({"f": np.array([F, F]), "H": np.array([Z, 2 * Z])}, [Z, 2 * Z]),
        ({"frequency": F, "Zre": Z.real, "Zim": Z.imag}, [Z]),
        ({"frequency": F, "mag": abs(Z), "phase_deg": DEG}, [Z]),
        ({"f": F, "S": np.multiply.outer([[1, 2], [3, 4]], Z)}, [np.multiply.outer(Z, [[1, 2], [3, 4]])]),
        ({"freq_set": 1.04 * F, "freq_actual": F, "Z": Z}, [Z]),
        ({"data": np.c_[F, Z.real, Z.imag]}, [Z]),
    ],
    ids=range(10),
)
def test_variables_are_found_by_name_and_shape(tmp_path, suffix, variables, expected):
    found = read(save(tmp_path / f"a{suffix}", variables)).responses
    assert_allclose([one.points for one in found], [F] * len(expected))
    assert_allclose([one.values for one in found], expected)
    assert all(one.is_spectrum for one in found)


def test_unclear_variables_are_listed_and_can_be_named(tmp_path):
    path = save(tmp_path / "a.mat", {"run": {"a": F, "b": Z, "c": 2 * Z}})
    with pytest.raises(BadFile, match=r"run.a \(10,\).*--points"):
        read(path)
    (response,) = read(path, points="run.a", values="run.c", units="kHz").responses
    assert_array_equal([response.points, response.values], [F * 1e3, 2 * Z])


def test_samples_of_a_function_of_a_complex_variable(tmp_path):
    (response,) = read(save(tmp_path / "a.npz", {"z": Z, "f": 1 / Z})).responses
    assert_array_equal([response.points, response.values], [Z, 1 / Z])
    assert not response.is_spectrum


def test_npy_takes_its_points_from_another_file(tmp_path):
    grid = str(write(tmp_path / "f_hz.txt", rows(F)))
    np.save(tmp_path / "a.npy", np.array([Z, 2 * Z, 3 * Z, 4 * Z]))
    with pytest.raises(BadFile, match="--points"):
        read(tmp_path / "a.npy")
    assert_array_equal(read(tmp_path / "a.npy", points=grid).responses[2].values, 3 * Z)
    np.save(tmp_path / "a.npy", np.outer(Z, Z))
    with pytest.raises(BadFile, match="more than one axis"):
        read(tmp_path / "a.npy", points=grid)


@pytest.mark.parametrize("parameter", "HG")
@pytest.mark.parametrize("version", [1, 2])
def test_hybrid_parameters(tmp_path, parameter, version):
    z, ohms = np.array([[60 + 5j, 10 + 2j], [200 - 30j, 80 + 9j]]), np.array([50, 50 if version == 1 else 75])
    normalised = z / np.sqrt(np.outer(ohms, ohms))
    (z11, z12), (z21, z22) = normalised if version == 1 else z
    h = np.array([[z11 * z22 - z12 * z21, z12], [-z21, 1]]) / z22
    matrix = h if parameter == "H" else np.linalg.inv(h)
    line = rows([1], *matrix.T.copy().view(float).reshape(8, 1), sep=" ")
    text = VERSION_2.format("[Two-Port Data Order] 21_12\n[Reference] 50 75\n", line)
    text = (text if version == 2 else "# MHz S RI R 50\n" + line).replace(" S ", f" {parameter} ")
    (response,) = read(tmp_path / "a.s2p", text).responses
    assert_allclose(response.values[0], (normalised - np.eye(2)) @ np.linalg.inv(normalised + np.eye(2)))
    assert_array_equal(response.z0, [ohms])


@pytest.mark.parametrize("text", ["# H RI\n1 1 0 -1 0 1 0 0 0\n", "# G RI\n1 0 0 1 0 -1 0 1 0\n"])
def test_a_series_resistor_has_hybrid_parameters_and_no_impedances(tmp_path, text):
    assert_allclose(read(tmp_path / "a.s2p", text).responses[0].values[0], np.array([[1, 2], [2, 1]]) / 3)


def test_hybrid_parameters_need_two_ports(tmp_path):
    with pytest.raises(BadFile, match="need two ports"):
        read(tmp_path / "a.s1p", "# H RI\n1 1 0\n")
