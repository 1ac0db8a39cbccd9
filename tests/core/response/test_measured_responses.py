"""Instruments' files, and the way through the store."""

import numpy as np
import pytest
import pyuff
import scipy.io
import skrf
import xarray as xr

from aaa_core import fit_response
from aaa_pipeline import open_fits
from benchmarks.response import HELD_OUT, TOUCHSTONE, held_out_errors
from benchmarks.workloads import gains
from tests import datasets
from tests.pipeline.stores import aaa, write_dataset

from .models import S, assert_real, assert_sound, noise, rms, transfer, truth


@pytest.mark.parametrize("name", TOUCHSTONE)
@pytest.mark.parametrize("held", [True, False], ids=["held", "defaults"])
def test_touchstone_errors_are_below_those_of_auto_fit(data_dir, name, held):
    order, error = TOUCHSTONE[name]
    network = skrf.Network(data_dir / "touchstone" / name)
    s = 2j * np.pi * network.f
    fit = fit_response(s, network.s, degree=order if held else None)
    assert fit.rms_error <= error
    assert not held or fit.degree <= order
    assert_sound(fit, s, network.s)
    assert abs(transfer(fit.state_space(), s[::40]) - fit(s[::40])).max() < 1e-5


def test_battery_spectra_through_the_command(tmp_path, data_dir):
    hertz, impedance = datasets.batteries(data_dir)
    impedance = impedance[::20]
    arrays = {"values": (("cell", "f"), impedance[:, ~HELD_OUT]), "points": ("f", hertz[~HELD_OUT])}
    store = write_dataset(tmp_path / "s", xr.Dataset(arrays))
    assert aaa("fit", store, "--method", "response", "--workers", 0).code == 0
    fits = [fit for _, fit in open_fits(store).items()]
    assert np.median(held_out_errors(fits, hertz, impedance)) <= 2e-3
    assert np.median([fit.degree for fit in fits]) < 19
    between = 2j * np.pi * np.geomspace(hertz.min(), hertz.max(), 2000)
    assert np.median([abs(fit(between)).max() for fit in fits] / abs(impedance).max(axis=1)) < 1.01
    for fit, z in zip(fits, impedance, strict=True):
        assert_sound(fit, 2j * np.pi * hertz[~HELD_OUT], z[~HELD_OUT])


def test_weighted_shared_fits_come_back_from_the_store_unchanged(tmp_path):
    sigma = np.linspace(1e-4, 1e-3, 400)
    h = np.outer(truth(S), [1, -2]) + 0.01 * S[:, None] + sigma[:, None] * noise((400, 2))
    arrays = {"values": (("n", "f", "port"), h[None]), "points": ("f", S), "sigma": ("f", sigma)}
    store = write_dataset(tmp_path / "s", xr.Dataset(arrays))
    options = "--method response --shared port --sample-weights sigma --weight-kind sigma --workers 0"
    assert aaa("fit", store, *options.split()).code == 0
    assert aaa("verify", store, "--workers", 0).code == 0
    fit = open_fits(store)[0]
    assert_real(fit)
    assert (fit.status, fit.degree, fit.noise) == ("noise_floor", 6, pytest.approx(1, rel=0.1))
    assert (fit.poles().real < 0).tolist() == [True] * 5
    assert np.array_equal(fit.weights, fit_response(S, h, sample_weights=1 / sigma).weights)


def test_space_station_with_shared_stable_poles(data_dir):
    s = 1j * np.logspace(-1, 2, 400)
    h = datasets.state_space_response(data_dir / "slicot" / "iss.mat", s)
    fit = fit_response(s, h, rtol=1e-4)
    assert (fit.status, fit.relative_error <= 1e-4, fit.degree < 80) == ("converged", True, True)
    assert_sound(fit, s, h)


def test_a_beam_test_gives_its_six_resonances(data_dir):
    sets = [s for s in pyuff.UFF(str(data_dir / "other" / "measurement.uff")).read_sets() if s["type"] == 58]
    for record in sets:
        table = fit_response(2j * np.pi * record["x"], record["data"]).modes(uncertainty=True)
        found = table["frequency"][table["physical"] & (table["frequency"] > 20)]
        assert len(found) <= 7  # one record shows a faint seventh at 901 Hz
        assert found[abs(found - 901) > 1] == pytest.approx([51.5, 142, 279, 460, 687, 958.5], abs=0.6)


def test_an_analyser_record_weighted_by_coherence(data_dir):
    record = scipy.io.loadmat(data_dir / "other" / "case1.mat")
    hertz, h, coherence = (record[key].ravel() for key in ("Freq_domain", "Hf_chan_2", "Hf_coh_chan_2"))
    s, coherence = 2j * np.pi * hertz.astype(float), coherence.real.clip(0, 0.999)
    fit = fit_response(s, h, sample_weights=np.sqrt(coherence / (1 - coherence)))
    assert all(abs(fit.modes()["frequency"] - peak).min() < 0.3 for peak in (34.06, 212.2))
    assert rms(fit(s) - h) < 0.06 * rms(h)


def test_batteries_that_drift_are_not_called_noise(data_dir):
    hertz, impedance = datasets.batteries(data_dir)
    s = 2j * np.pi * hertz
    assert [fit_response(s, z).status for z in impedance[[1044, 1053]]] == ["stalled", "stalled"]
    fits = [(fit_response(s, z), z) for z in impedance[7::60]]
    quiet = [z - fit(s) for fit, z in fits if fit.status == "noise_floor"]
    assert max(abs(np.vdot(e[:-1], e[1:])) / np.vdot(e, e).real for e in quiet) <= 0.5


def test_a_hammer_test_has_four_physical_modes(data_dir):
    record = np.load(data_dir / "other" / "hammer.npz")
    fit = fit_response(2j * np.pi * record["f_Hz"], record["H"])
    modes = fit.modes(uncertainty=True)
    assert fit.rms_error < 0.15 * rms(record["H"])
    # The last peak is a hump of scatter from 973.6 to 974.6 Hz, in which a fit may put its pole anywhere.
    found = modes["frequency"][modes["physical"]]
    assert found[:-1] == pytest.approx([112.0, 306.9, 596.4], abs=0.15) and 973.6 < found[-1] < 974.6


def test_the_beam_converges(data_dir):
    assert fit_response(*datasets.beam(data_dir)).status == "converged"


def test_many_weak_narrow_modes_of_exact_data_are_not_taken_for_noise(data_dir):
    s = 1j * np.logspace(-1, 2, 400)
    h = datasets.state_space_response(data_dir / "slicot" / "iss.mat", s)
    assert fit_response(s, h, rtol=1e-6).status == "converged"


def test_small_networks_are_bounded_and_good(data_dir):
    paths = [path for path in sorted((data_dir / "networks").glob("*.s?p")) if path.stat().st_size < 30_000]
    found = [(fit_response(2j * np.pi * n.f, n.s), 2j * np.pi * n.f, n.s) for n in map(skrf.Network, paths)]
    inside, anywhere = np.transpose([gains(*one) for one in found])
    assert inside.max() < 2 and np.mean(anywhere < 10) > 0.9
    assert np.mean([fit.quality == "good" for fit, _, _ in found]) > 0.75
