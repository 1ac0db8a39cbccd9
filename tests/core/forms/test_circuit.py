"""Subcircuits, in real ngspice."""

import warnings

import numpy as np
import pytest

from aaa_core import Barycentric
from tests.networks import (
    dense_worst,
    from_function,
    from_poles,
    needs_ngspice,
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
