"""Concerns about single entries, error bars of merged modes, and a verdict that rounding does not change."""

import numpy as np
import pytest
import skrf

from aaa_core import fit_response
from benchmarks.workloads import coil

from .models import S, noise, rms, truth


def test_a_weak_entry_that_is_far_off_is_named_and_is_right_alone():
    h = np.multiply.outer(truth(S), [[1, 0.5], [0, 1]])
    h[:, 1, 0] = 0.004 * np.exp(-2 * S)
    h += noise(h.shape, 1e-5)
    fit = fit_response(S, h, max_terms=8)
    assert (fit.quality, fit.concerns) == ("doubtful", ("weak_entry",)) and "[1, 0]" in fit.reason
    assert fit_response(S, h[:, 1, 0]).quality == fit_response(S, h).quality == "good"


def test_an_entry_that_holds_only_noise_is_no_concern():
    h = np.multiply.outer(truth(S), [[1, 0], [0, 1]])
    assert fit_response(S, h + noise(h.shape, 3e-3)).quality == "good"


def test_the_crosstalk_of_a_backplane_is_named(data_dir):
    network = skrf.Network(data_dir / "channels" / "peters_01_0605_T20_thru.s4p")
    s = 2j * np.pi * network.f
    fit = fit_response(s, network.s)
    shares = rms(fit(s) - network.s, axis=0) / rms(network.s, axis=0)
    named = tuple(map(int, fit.reason.partition("[")[2].partition("]")[0].split(",")))
    assert "weak_entry" in fit.concerns and shares[named] > 0.8 * shares.max()


def test_the_error_bar_of_two_modes_that_are_fitted_as_one_covers_both():
    s, poles, covered = 1j * np.linspace(40, 60, 400), np.array([-0.5 + 49.9j, -0.5 + 50.1j]), []
    clean = (0.25 / (s[:, None] - poles) + 0.25 / (s[:, None] - poles.conj())).sum(axis=1)
    for seed in range(40):
        modes = fit_response(s, clean + noise(400, 0.02, seed)).modes(uncertainty=True)
        if len(modes := modes[modes["physical"]]) == 1:
            distance = np.abs(np.abs(poles) / (2 * np.pi) - modes["frequency"]).max()
            covered.append(distance < 1.96 * modes["frequency_std"][0])
    assert len(covered) > 10 and np.mean(covered) > 0.7


def test_a_degree_above_the_usual_cap_is_used():
    s = 1j * np.linspace(1, 1000, 600)
    fit = fit_response(s, np.exp(-s / 2) / (s + 100), degree=300, rtol=1e-2)
    assert (fit.status, 150 < fit.degree <= 300) == ("converged", True)


@pytest.mark.parametrize("count", [50, 55, 70])
def test_misfit_at_the_sparse_end_of_a_sweep_is_not_taken_for_noise(count):
    s = 1j * np.geomspace(1, 1000, count)
    assert fit_response(s, np.exp(-0.02 * s) / (s + 100)).relative_error < 1e-5


def test_many_components_on_few_samples_get_the_poles_that_they_share(data_dir):
    network = skrf.Network(data_dir / "touchstone" / "hfss_19.2.s10p")
    assert fit_response(2j * np.pi * network.f, network.s).rms_error < 1e-6


def test_passive_is_recorded_in_upper_case():
    assert fit_response(S, 0.5 / (1 + S), passive="s").passive == "S"


@pytest.mark.parametrize("seed", range(3))
def test_rounding_in_the_data_does_not_change_the_fit(seed):
    hertz = np.geomspace(1e6, 6e9, 400)
    s, h = 2j * np.pi * hertz, coil(hertz, 12e-9, 0.06, 3e-5, 30e-15)
    fit, twin = fit_response(s, h), fit_response(s, h * (1 + noise(h.shape, 1e-15, seed)))
    assert twin.quality == fit.quality and twin.rms_error == pytest.approx(fit.rms_error, rel=0.05)
