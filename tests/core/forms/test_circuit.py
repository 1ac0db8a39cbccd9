"""Subcircuits, in real ngspice."""

import warnings

import numpy as np
import pytest

from aaa_core import Barycentric
from tests.networks import (
    delayed,
    dense_worst,
    from_function,
    from_poles,
    needs_ngspice,
    ngspice,
    random_model,
    scaled,
    simulated_parameters,
    transient_error,
)

GIGAHERTZ = 2e9 * np.pi
LOWPASS = from_poles([-GIGAHERTZ], [0.5 * GIGAHERTZ], 0.1)


def passive_model(parameter, ports, size=1.0):
    model = random_model(np.random.default_rng(ports), ports, 7, GIGAHERTZ, damping=(3e-3, 0.3))
    worst = dense_worst(model, parameter)
    if parameter == "S":
        return scaled(model, 0.999 / worst)
    return scaled(model, size, size * (0.01 - worst) * np.eye(ports))


def ac_error(folder, model, parameter, ohms, low=1e6, high=1e11, **options):
    text = model.spice(parameter, reference=ohms, **options)
    hertz, found = simulated_parameters(folder, text, parameter, ohms, low, high)
    exact = model(2j * np.pi * hertz).reshape(found.shape)
    return (np.abs(found - exact).max(axis=(1, 2)) / np.abs(exact).max(axis=(1, 2))).max()


@needs_ngspice
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("parameter", "size"), [("S", 1), ("Z", 30), ("Y", 0.01)])
@pytest.mark.parametrize("ohms", [[50], [25, 50, 93]])
def test_ac_agrees_with_the_model(tmp_path, parameter, size, ohms):
    assert ac_error(tmp_path, passive_model(parameter, len(ohms), size), parameter, ohms) < 1e-10


@needs_ngspice
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("parameter", ["Z", "Y"])
def test_terms_in_s_and_poles_on_the_axis_are_exact(tmp_path, parameter):
    coupling = np.array([[2, 1], [1, 3]])
    model = from_function(
        lambda s: 0.5 + coupling * s + np.eye(2) * (1 / s + s / (s * s + 4)), [0, 2j, -2j], [1, 0.5j, 3j]
    )
    model = Barycentric(model.support_points * 2.0**30, model.support_values, model.weights)
    assert ac_error(tmp_path, model, parameter, [1, 1]) < 1e-8


@needs_ngspice
@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (scaled(LOWPASS, 2), "gain reaches 1.2 at 0 Hz"),
        (from_poles([GIGAHERTZ], [0.1 * GIGAHERTZ], 0), "unstable"),
        (from_poles([-GIGAHERTZ], [GIGAHERTZ], 0.2, 1 / GIGAHERTZ), "without bound at high frequency"),
    ],
)
def test_an_active_model_is_written_with_a_warning(tmp_path, model, cause):
    with pytest.warns(UserWarning, match=f"not passive.*{cause}"):
        assert "\n* WARNING: the model is not passive" in model.spice()
        assert ac_error(tmp_path, model, "S", [50]) < 1e-8


@needs_ngspice
def test_a_transient_between_mismatched_loads_is_bounded_and_exact(tmp_path):
    peak, error = transient_error(tmp_path, passive_model("S", 2), [2, 5000], 2e-10, 2e-8)
    assert peak < 10 and error < 1e-3


@needs_ngspice
def test_any_text_stays_a_comment(tmp_path):
    text = "#echo error\n.end\rRx p1 0 1\x0b+ 3\u2028.control\x00 µΩ \udc80 C:\\\\"
    assert ac_error(tmp_path, LOWPASS, "S", [50], comment=text) < 1e-10
    head = LOWPASS.spice(comment=text).split(".subckt")[0]
    assert all(line.startswith("* ") for line in head.splitlines()) and "µΩ" in head


@pytest.mark.parametrize(
    ("name", "safe"),
    [("ring slot.s2p", "ring_slot_s2p"), ("3 dB\n.end", "m_3_dB_end"), ("", "model"), ("GND", "m_GND")],
)
def test_names_become_identifiers(name, safe):
    lines = LOWPASS.spice(name=name).splitlines()
    assert [line for line in lines if line[0] not in "*RCG"] == [f".subckt {safe} p1", f".ends {safe}"]


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        (LOWPASS, {"reference": 50 + 5j}, "real, positive reference"),
        (LOWPASS, {"reference": 0}, "real, positive reference"),
        (LOWPASS, {"reference": [50, 75]}, "one for each of 1 ports"),
        (LOWPASS, {"parameter": "T"}, "'S', 'Z' or 'Y'"),
        (scaled(LOWPASS, 1j), {}, "real function"),
        (from_function(lambda s: s * s, [], [0, 1j]), {}, r"grows like s\*\*2"),
        (Barycentric([0], np.ones((1, 3)), [1]), {}, "square"),
    ],
)
def test_what_has_no_circuit_is_refused(model, options, message):
    with warnings.catch_warnings(action="error"), pytest.raises(ValueError, match=message):
        model.spice(**options)


KINDS = [("S", 1), ("Z", 30), ("Y", 0.01)]
DELAYS = np.array([[0, 2e-9, 2e-9], [3e-9, 0.4e-9, 0], [1e-9, 5e-8, 1e-9]])


@needs_ngspice
@pytest.mark.filterwarnings("ignore:.*passiv")
@pytest.mark.parametrize(("parameter", "size"), KINDS)
@pytest.mark.parametrize(("ohms", "delay", "lines"), [([50], 5e-8, 1), ([25, 50, 93], DELAYS, 5)])
def test_delays_agree_with_the_model(tmp_path, parameter, size, ohms, delay, lines):
    model = delayed(passive_model(parameter, len(ohms), size), delay)
    assert ac_error(tmp_path, model, parameter, ohms) < 1e-8
    assert model.spice(parameter).count("\nT") == lines


@needs_ngspice
@pytest.mark.filterwarnings("ignore:.*passiv")
@pytest.mark.parametrize(("parameter", "size"), KINDS)
def test_the_operating_point_passes_through_the_lines(tmp_path, parameter, size):
    model = delayed(passive_model(parameter, 3, size), DELAYS)
    bench = ["Vs s 0 1", "X1 n0 n1 n2 model", "R0 n0 s 50", "R1 n1 0 50", "R2 n2 0 50"]
    volts = ngspice(tmp_path, model.spice(parameter), bench, "op", ["n0", "n1", "n2"])[1][0]
    h, one = model(0).real, np.eye(3)
    exact = {"S": (one + h) / 2, "Z": h @ np.linalg.inv(h + 50 * one), "Y": np.linalg.inv(one + 50 * h)}
    np.testing.assert_allclose(volts, exact[parameter][:, 0], atol=1e-9)


@needs_ngspice
@pytest.mark.filterwarnings("ignore:.*passiv")
@pytest.mark.parametrize(
    ("parameter", "source", "load", "share"),
    [("S", "V1 s 0 {}\nR1 s n0 50", 50, 0.5), ("Z", "I1 0 n0 {}", 1e9, 1), ("Y", "V1 n0 0 {}", 1, -0.5)],
)
def test_nothing_arrives_before_the_delay(tmp_path, parameter, source, load, share):
    forward = np.array([[0, 0], [0.8, 0]])
    model = from_poles([-GIGAHERTZ], [forward * GIGAHERTZ], np.eye(2) * (parameter != "S"))
    text = delayed(model, [[0, 0], [5e-9, 0]]).spice(parameter)
    bench = [source.format("pwl(0 0 1p 1)"), "X1 n0 n1 model", f"R2 n1 0 {load}"]
    times, volts = ngspice(tmp_path, text, bench, "tran 2p 12n", ["n1"])
    assert np.abs(volts[times < 5e-9]).max() < 1e-12
    exact = -0.8 * share * np.expm1(-GIGAHERTZ * np.maximum(times - 5.0005e-9, 0))
    np.testing.assert_allclose(volts[:, 0], exact, atol=2e-3)


def test_a_warning_says_what_delays_leave_known():
    # Orthogonal, so of gain 1. A delay on one entry alone turns it into a matrix of gain up to √2.
    mixer = Barycentric([0], [np.array([[1, 1], [1, -1]]) / 2**0.5], [1])
    with warnings.catch_warnings(action="error"):
        assert "WARNING" not in delayed(mixer, [[0, 1], [1, 2]]).spice()
    with pytest.warns(UserWarning, match="not passive.*gain reaches 1.41"):
        delayed(mixer, [[0, 0], [0, 1]]).spice()
    with pytest.warns(UserWarning, match="cannot be certified with these delays"):
        text = delayed(scaled(mixer, 0.7), [[0, 0], [0, 1]]).spice()
    assert "* WARNING: passivity cannot" in text and "not passive" not in text
    with pytest.warns(UserWarning, match="not passive.*Hermitian part reaches -"):
        delayed(LOWPASS, 1e-9).spice("Z")
    with pytest.warns(UserWarning, match="not passive.*unstable"):
        delayed(from_poles([1], [np.eye(2) / 10], np.zeros((2, 2))), [[0, 0], [0, 1]]).spice()


@needs_ngspice
@pytest.mark.filterwarnings("ignore:.*passiv")
@pytest.mark.parametrize(("parameter", "size"), KINDS)
@pytest.mark.parametrize("analysis", ["ac dec 5 1e6 1e10", "op"])
def test_a_reference_pin_floats(tmp_path, parameter, size, analysis):
    model = delayed(passive_model(parameter, 2, size), DELAYS[:2, :2])

    def ports(low):
        return [f"Vs s {low} dc 1 ac 1", "R0 n0 s 20", f"R1 n1 {low} 80"]

    grounded = ngspice(
        tmp_path, model.spice(parameter), [*ports(0), "X1 n0 n1 model"], analysis, ["n0", "n1"]
    )
    text = model.spice(parameter, reference_pin=True)
    # Any current to node 0 would show as a drop across Rc.
    bench = [*ports("low"), "X1 n0 n1 low model", "Vc c 0 dc 7 ac 3 40", "Rc c low 100"]
    volts = ngspice(tmp_path, text, bench, analysis, ["n0", "n1", "low", "c"])[1]
    np.testing.assert_allclose(volts[:, :2] - volts[:, 2:3], grounded[1], atol=1e-9)
    np.testing.assert_allclose(volts[:, 2], volts[:, 3], atol=1e-9)
    assert ".subckt model p1 p2 ref\n" in text and " 0 " not in text.split(".subckt")[1]
