"""To and from scikit-rf."""

import pickle
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from aaa_core import Barycentric, Fit
from aaa_core.forms import Ports, is_network
from tests.networks import needs_ngspice, random_model, scaled, simulated_parameters

skrf = pytest.importorskip("skrf")
pytestmark = pytest.mark.filterwarnings("error:this reference")
MODEL = scaled(random_model(np.random.default_rng(0), 2, 2, 1e10, damping=(0.05, 0.3)), 0.1)
HERTZ = np.linspace(1e8, 2e9, 20)
VARYING = np.column_stack([50 + HERTZ / 1e8, 30 - 1j * HERTZ / 1e9])


def fit_of(network, model=MODEL, delay=0.0):
    terms = model.support_points, model.support_values, model.weights
    return Fit(
        *terms, status="converged", max_error=0, relative_error=0, delay=delay, ports=Ports.of(network)
    )


def network_of(z0, **more):
    frequency = skrf.Frequency.from_f(HERTZ, unit="Hz")
    return skrf.Network(frequency=frequency, s=MODEL(2j * np.pi * HERTZ), z0=z0, **more)


def test_networks_are_told_from_arrays():
    assert is_network(network_of(50))
    assert not any(map(is_network, [HERTZ, [1j], None, "a.s2p", network_of(50).frequency]))


def test_a_network_comes_back_whole():
    network = network_of(VARYING, name="filter", s_def="pseudo")
    network.port_names, network.port_modes = ["in", "out"], np.array(["D", "C"])
    pickled = pickle.dumps(fit_of(network))
    back = pickle.loads(pickled).to_network()
    assert b"skrf" not in pickled
    assert (back.name, back.s_def, back.port_names) == ("filter", "pseudo", ["in", "out"])
    for name in ("f", "s", "z0", "z", "port_modes"):
        assert_array_equal(getattr(back, name), getattr(network, name))


def test_other_frequencies_get_the_delay_and_an_interpolated_reference():
    fit = fit_of(network_of(VARYING), delay=1e-9)
    for frequencies in ([0.55e9, 3e9], skrf.Frequency(0.55, 3, 2, "GHz")):
        back = fit.to_network(frequencies)
        s = 2j * np.pi * np.array([0.55e9, 3e9])
        assert_allclose(back.s, MODEL(s) * np.exp(-1e-9 * s)[:, None, None])
        assert_allclose(back.z0, [[55.5, 30 - 0.55j], [70, 30 - 2j]])


def test_a_reference_goes_by_port_even_with_as_many_frequencies():
    assert_array_equal(MODEL.to_network([1e9, 2e9], reference=[25, 75]).z0, [[25, 75]] * 2)
    assert_array_equal(MODEL.to_network(1e9).z0, [[50, 50]])


@needs_ngspice
def test_a_circuit_has_the_networks_reference(tmp_path):
    fit = fit_of(network_of([75, 93]), delay=1e-9)
    for model in (fit, fit.without_delay()):
        hertz, found = simulated_parameters(tmp_path, model.spice(), "S", [75, 93], 1e7, 1e10)
        assert_allclose(found, model(2j * np.pi * hertz), atol=1e-10)


def test_another_reference_is_not_taken_in_silence():
    fit = fit_of(network_of(75))
    for method in (fit.spice, fit.to_network):
        method(reference=75)
        with pytest.warns(UserWarning, match="not the fitted network's") as caught:
            method(reference=50)
        assert caught[0].filename == __file__


@pytest.mark.parametrize("z0", [50 + 5j, VARYING.real])
def test_a_circuit_refuses_a_complex_or_varying_reference(z0):
    with pytest.raises(ValueError, match="renormalize"):
        fit_of(network_of(z0)).spice()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "needs frequencies in hertz"),
        ({"frequencies": 2j * np.pi * HERTZ}, "real, finite numbers in hertz"),
        ({"frequencies": HERTZ, "reference": [50] * 3}, r"shaped \(2,\) or \(20, 2\)"),
        ({"frequencies": HERTZ, "reference": np.nan}, "finite and not zero"),
    ],
)
def test_bad_calls_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        MODEL.to_network(**arguments)


def test_without_scikit_rf_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "skrf", None)
    with pytest.raises(ImportError, match=r"aaa-batch\[formats\]"):
        MODEL.to_network(HERTZ)


def test_a_measured_75_ohm_network(data_dir):
    network = skrf.Network(data_dir / "touchstone" / "Agilent_E5071B.s4p")
    fit = fit_of(network, Barycentric([0], network.s[:1].real / 2, [1]))
    assert_array_equal(fit.to_network().z0, np.full((len(network), 4), 75))
    assert "Reference in ohms: 75 75 75 75" in fit.spice()
