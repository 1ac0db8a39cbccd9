"""Passive models of measured and simulated files, checked by brute force and in ngspice."""

import functools

import numpy as np
import pytest

from aaa_core import fit_response
from tests import datasets
from tests.networks import (
    MOST_ERROR,
    dense_worst,
    is_amplifier,
    needs_ngspice,
    simulated_parameters,
    touchstone_files,
    transient_error,
)

skrf = pytest.importorskip("skrf")
pytestmark = pytest.mark.filterwarnings("ignore:::skrf")


@functools.cache
def fitted(path, parameter="S"):
    network = skrf.Network(path)
    return network, fit_response(
        2j * np.pi * network.f, getattr(network, parameter.lower()), passive=parameter
    )


def test_every_passive_file_ends_passive(data_dir):
    paths = [path for path in touchstone_files(data_dir) if not is_amplifier(path)]
    assert len(paths) >= len(MOST_ERROR)
    for path in paths:
        network, fit = fitted(path)
        assert fit.passive == "S" and (fit.poles().real < 0).all(), path.name
        assert dense_worst(fit, count=1000, refined=4) <= 1, path.name
        if np.array_equal(network.s, network.s.swapaxes(1, 2)):
            assert np.array_equal(fit.support_values, fit.support_values.swapaxes(1, 2)), path.name


@pytest.mark.parametrize("name", MOST_ERROR)
def test_passivity_costs_little_accuracy(data_dir, name):
    network, fit = fitted(data_dir / "touchstone" / name)
    error = np.sqrt(np.mean(np.abs(fit(2j * np.pi * network.f) - network.s) ** 2))
    assert error == pytest.approx(fit.rms_error, rel=1e-3) and error <= MOST_ERROR[name]


def test_a_slightly_active_file_is_told_so(data_dir):
    assert "slightly active" in fitted(data_dir / "touchstone" / "cst_example_4ports.s4p")[1].reason


@pytest.mark.parametrize("name", ["BFU520_05V0_010mA_NF_SP.s2p", "190ghz_tx_measured.S2P"])
def test_amplifiers_are_refused(data_dir, name):
    with pytest.raises(ValueError, match="amplifier"):
        fitted(data_dir / "touchstone" / name)


def test_batteries_have_no_negative_resistance(data_dir):
    hertz, impedances = datasets.batteries(data_dir)
    s, ratios = 2j * np.pi * hertz, []
    for z in impedances[::20]:
        fit = fit_response(s, z, passive="Z")
        assert fit.passive == "Z" and dense_worst(fit, "Z", count=1000, refined=2) >= 0
        ratios.append(fit.rms_error / fit_response(s, z).rms_error)
    assert np.median(ratios) <= 1.2


@needs_ngspice
@pytest.mark.filterwarnings("error:.*circuit", "error:.*not passive")
@pytest.mark.parametrize(
    ("name", "parameter"),
    [("ring slot.s2p", "S"), ("Agilent_E5071B.s4p", "S"), ("ring slot.s2p", "Z"), ("ring slot.s2p", "Y")],
)
def test_ngspice_agrees_with_the_stored_model(data_dir, tmp_path, name, parameter):
    network, fit = fitted(data_dir / "touchstone" / name, parameter)
    ohms = network.z0[0].real
    text = fit.spice(parameter, reference=ohms)
    hertz, found = simulated_parameters(
        tmp_path, text, parameter, ohms, network.f[0] / 10, network.f[-1] * 10
    )
    exact = fit(2j * np.pi * hertz)
    assert (np.abs(found - exact).max(axis=(1, 2)) <= 1e-8 * np.abs(exact).max(axis=(1, 2))).all()


@needs_ngspice
def test_the_ring_slot_stays_bounded_between_mismatched_loads(data_dir, tmp_path):
    fit = fitted(data_dir / "touchstone" / "ring slot.s2p")[1]
    peak, error = transient_error(tmp_path, fit, [1, 10_000], rise=5e-12, duration=4e-10)
    assert peak < 10 and error < 1e-3
