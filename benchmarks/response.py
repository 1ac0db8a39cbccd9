"""`fit_response` against scikit-rf's `auto_fit`, on one thread. `scorecard` has its accuracy.

Measured data needs AAA_TEST_DATA.
"""

import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import skrf
import zarr
from skrf.vectorFitting import VectorFitting
from threadpoolctl import threadpool_limits

from aaa_core import fit_response
from aaa_pipeline import fit_store, import_files, open_fits
from tests import datasets

from .timing import race, report
from .workloads import gains, modal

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


def intervals_hold(fit, poles):
    """For each true pole, whether the 95% intervals hold its frequency and its damping ratio."""
    modes = fit.modes(uncertainty=True)
    modes = modes[np.abs(modes["pole"] - poles[:, None]).argmin(axis=1)]
    frequency = np.abs(modes["frequency"] - np.abs(poles) / (2 * np.pi)) / modes["frequency_std"]
    damping = np.abs(modes["damping_ratio"] + poles.real / np.abs(poles)) / modes["damping_ratio_std"]
    return np.column_stack([frequency, damping]) < 1.96


def peak_ratios(fit, data, row):
    at = np.abs(data.s.imag - data.poles[row].imag[:, None]).argmin(axis=1)
    return np.abs(fit(data.s[at]) / data.truth[row, at])


def against_auto_fit(label, s, responses, target):
    order = np.argsort(s.imag)
    networks = [skrf.Network(f=s.imag[order] / (2 * np.pi), s=h[order], f_unit="Hz") for h in responses]
    ours, peer = (lambda: [fit_response(s, h) for h in responses]), lambda: [*map(auto_fit, networks)]
    seconds, _ = race({"fit_response": ours, "auto_fit": peer})
    detail = ", ".join(f"{name} {total / len(responses) * 1e3:.3g} ms" for name, total in seconds.items())
    ratio = seconds["auto_fit"] / seconds["fit_response"]
    return report(f"{label}: speed over auto_fit", ratio, at_least=target, detail=detail), seconds[
        "fit_response"
    ]


def speed(count):
    data = modal(count, noise=1e-3)
    met, seconds = against_auto_fit("noisy modal", data.s, data.values, 15)
    rng, poles = np.random.default_rng(0), data.poles[0]
    residues = poles.real[:, None] * (rng.standard_normal((len(poles), 1024, 2)) @ [1, 1j])
    h = sum((1 / (data.s[:, None] - p)) @ c for p, c in [(poles, residues), (poles.conj(), residues.conj())])
    h += 1e-3 * (rng.standard_normal((*h.shape, 2)) @ [1, 1j])
    shared, fits = race({"32-port": lambda: fit_response(data.s, h.reshape(-1, 32, 32))}, rounds=2)
    detail = f"{shared['32-port']:.3g} s, degree {fits['32-port'].degree}"
    cost = shared["32-port"] / seconds * count
    return report("noisy 32-port, cost in single fits", cost, at_most=100, detail=detail) and met


def touchstone(folder):
    met = True
    for name in TOUCHSTONE:
        network = skrf.Network(folder / "touchstone" / name)
        order, error = auto_fit(network)
        for label, options, slack in (
            ("held, not bounded", {"degree": order, "bounded": False}, 1),
            ("held", {"degree": order}, 1.1),
            ("defaults", {}, 1),
        ):
            fit = fit_response(2j * np.pi * network.f, network.s, **options)
            detail = f"degree {fit.degree}, auto_fit {order}"
            met &= report(f"{name}, {label}", fit.rms_error, at_most=slack * error, detail=detail)
    return met


def compared(path, **options):
    """One file's fit, its gains, the peer's error, and the seconds of both."""
    network, start = skrf.Network(path), time.perf_counter()
    s = 2j * np.pi * network.f
    fit = fit_response(s, network.s, **options)
    middle, (_, error) = time.perf_counter(), auto_fit(network)
    seconds = middle - start, time.perf_counter() - middle
    return fit, *gains(fit, s, network.s), error, *seconds


def networks(folder):
    *_, ours, peer = np.transpose(
        [compared(path)[1:] for path in sorted((folder / "networks").glob("*.s*p"))]
    )
    detail = f"{ours.sum():.3g} s, auto_fit {peer.sum():.3g} s"
    return report(
        f"{len(ours)} networks: speed over auto_fit", peer.sum() / ours.sum(), at_least=1.5, detail=detail
    )


def channels(folder):
    met = True
    for path in sorted((folder / "channels").glob("*.s*p")):
        fit, _, anywhere, peer, ours_seconds, peer_seconds = compared(path, max_terms=600)
        detail = f"degree {fit.degree}, {fit.status}; auto_fit {peer:.2g}"
        met &= report("channel: RMS error", fit.rms_error, at_most=2e-3, detail=detail)
        met &= report("channel: gain", anywhere, at_most=10)
        detail = f"{ours_seconds:.3g} s, auto_fit {peer_seconds:.3g} s"
        met &= report("channel: speed over auto_fit", peer_seconds / ours_seconds, at_least=1, detail=detail)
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
    return all(
        [
            report(f"{len(whole):,} Li-ion: unstable fits", unstable(whole), at_most=0),
            report("Li-ion: good", np.mean([fit.quality == "good" for fit in whole]), at_least=0.95),
            against_auto_fit("Li-ion", 2j * np.pi * hertz, impedance[::7], 4)[0],
        ]
    )


def lead_acid(folder):
    with tempfile.TemporaryDirectory() as scratch:
        store = Path(scratch, "cells.zarr")
        import_files([folder / "lead-acid"], store, units="Hz")
        met = report("lead-acid: spectra without a fit", fit_store(store).without_fit, at_most=0)
        fits = open_fits(store)
        samples = map(fits.samples, range(len(fits)))
        peaks = [gains(fit, 2j * np.pi * hertz, z)[0] for fit, (hertz, z) in zip(fits, samples, strict=True)]
    return (
        report(
            f"{len(peaks)} lead-acid: peak above twice the data", np.mean(np.array(peaks) > 2), at_most=0.02
        )
        and met
    )


def main(step=1):
    """Run everything, on every `step`-th response."""
    fit_response(1j * np.arange(9.0), np.arange(9.0))  # compiles
    with threadpool_limits(1):
        met = speed(max(40 // step, 2))
        if name := os.environ.get("AAA_TEST_DATA"):
            folder = Path(name)
            return all(
                [
                    met,
                    *(part(folder) for part in (touchstone, networks, channels, lead_acid)),
                    batteries(folder, step),
                ]
            )
    print("Skipped the measured data: AAA_TEST_DATA is not set.")
    return met


if __name__ == "__main__":
    sys.exit(not main())
