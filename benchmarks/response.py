"""`fit_response` against scikit-rf's `auto_fit`, on one thread. Measured data needs AAA_TEST_DATA."""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import skrf
import zarr
from skrf.vectorFitting import VectorFitting
from threadpoolctl import threadpool_limits

from aaa_core import fit_response
from aaa_pipeline import open_fits
from tests import datasets

from .timing import race, report
from .workloads import modal

# The order that auto_fit picks in scikit-rf 2.3.0, and its RMS error over all entries.
TOUCHSTONE = {
    "ring slot.s2p": (7, 5.5e-7),
    "190ghz_tx_measured.S2P": (21, 6.8e-3),
    "Agilent_E5071B.s4p": (57, 1.47e-3),
    "cst_example_4ports.s4p": (13, 3.4e-2),
}
HELD_OUT = np.arange(60) % 4 == 2


def rms(values, axis=None):
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=axis))


def auto_fit(network):
    """The peer's order and RMS error."""
    peer = VectorFitting(network)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # it remarks on passivity and conditioning
        peer.auto_fit()
    ports = range(network.nports)
    errors = [peer.get_model_response(i, j, network.f) - network.s[:, i, j] for i in ports for j in ports]
    return int(peer.get_model_order(peer.poles)), rms(errors)


def unstable(fits):
    return sum(bool((fit.poles().real >= 0).any()) for fit in fits)


def accuracy(count):
    met = True
    for level, median in (1e-3, 0.2), (1e-2, 0.25):
        data = modal(count, noise=level)
        fits = [fit_response(data.s, h) for h in data.values]
        distance = rms([fit(data.s) for fit in fits] - data.truth, axis=1) / data.sigma
        met &= report(f"noise {level:g}: median distance, in sigma", np.median(distance), at_most=median)
        met &= report(f"noise {level:g}: unstable fits", unstable(fits), at_most=0)
        if level == 1e-3:
            met &= report(f"noise {level:g}: 95th percentile", np.percentile(distance, 95), at_most=0.5)
            exact = np.mean([len(fit.poles()) == 20 for fit in fits])
            met &= report(f"noise {level:g}: share with exactly 20 poles", exact, at_least=0.9)
    return met


def speed(count):
    data = modal(count, noise=1e-3)
    networks = [skrf.Network(f=data.s.imag / (2 * np.pi), s=h, f_unit="Hz") for h in data.values]
    ours, peer = (lambda: [fit_response(data.s, h) for h in data.values]), lambda: [*map(auto_fit, networks)]
    seconds, _ = race({"fit_response": ours, "auto_fit": peer}, rounds=2)
    detail = ", ".join(f"{name} {time / count * 1e3:.3g} ms" for name, time in seconds.items())
    ratio = seconds["auto_fit"] / seconds["fit_response"]
    met = report("noisy modal, speed over auto_fit", ratio, at_least=5, detail=detail)

    rng, poles = np.random.default_rng(0), data.poles[0]
    residues = poles.real[:, None] * (rng.standard_normal((len(poles), 1024, 2)) @ [1, 1j])
    h = sum((1 / (data.s[:, None] - p)) @ c for p, c in [(poles, residues), (poles.conj(), residues.conj())])
    h += 1e-3 * (rng.standard_normal((*h.shape, 2)) @ [1, 1j])
    shared, fits = race({"32-port": lambda: fit_response(data.s, h.reshape(-1, 32, 32))}, rounds=2)
    cost = shared["32-port"] / seconds["fit_response"] * count
    detail = f"{shared['32-port']:.3g} s, degree {fits['32-port'].degree}"
    return report("noisy 32-port, cost in single fits", cost, at_most=100, detail=detail) and met


def touchstone(folder):
    met = True
    for name in TOUCHSTONE:
        network = skrf.Network(folder / "touchstone" / name)
        order, error = auto_fit(network)
        for label, degree in ("held", order), ("defaults", None):
            fit = fit_response(2j * np.pi * network.f, network.s, degree=degree)
            detail = f"degree {fit.degree}, auto_fit {order}"
            met &= report(f"{name}, {label}: RMS error", fit.rms_error, at_most=error, detail=detail)
    return met


def held_out_errors(fits, hertz, impedance):
    """Each spectrum's RMS error on the samples that were held out, over its largest modulus."""
    predicted = [fit(2j * np.pi * hertz[HELD_OUT]) for fit in fits]
    return rms(predicted - impedance[:, HELD_OUT], axis=1) / np.abs(impedance).max(axis=1)


def through_the_command(hertz, values):
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "spectra.zarr")
        group = zarr.open_group(store, mode="w")
        group.create_array("points", data=hertz)
        group.create_array("values", data=values)
        command = [
            sys.executable,
            "-m",
            "aaa_pipeline",
            "fit",
            store,
            "--method",
            "response",
            "--workers",
            "2",
        ]
        subprocess.run(command, check=True, capture_output=True)
        stored = open_fits(store)
        return [stored[row] for row in range(len(values))]


def batteries(folder, step):
    hertz, impedance = datasets.batteries(folder)
    impedance = impedance[::step]
    whole = through_the_command(hertz, impedance)
    fits = through_the_command(hertz[~HELD_OUT], impedance[:, ~HELD_OUT])
    met = report(f"{len(whole):,} batteries: unstable fits", unstable(whole + fits), at_most=0)
    error = np.median(held_out_errors(fits, hertz, impedance))
    met &= report("batteries: median held-out error", error, at_most=2.2e-3)
    return report("batteries: median degree", np.median([fit.degree for fit in fits]), at_most=18) and met


def main(step=1):
    """Run everything, on every `step`-th response."""
    fit_response(1j * np.arange(9.0), np.arange(9.0))  # compiles
    with threadpool_limits(1):
        met = accuracy(200 // step) & speed(max(40 // step, 2))
        if folder := os.environ.get("AAA_TEST_DATA"):
            return met & touchstone(Path(folder)) & batteries(Path(folder), step)
    print("Skipped the Touchstone files and the batteries: AAA_TEST_DATA is not set.")
    return met


if __name__ == "__main__":
    sys.exit(not main())
