"""Passive fits against plain ones and scikit-rf's enforcement, on one thread. Files need AAA_TEST_DATA."""

import contextlib
import os
import signal
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import skrf
from skrf.vectorFitting import VectorFitting
from threadpoolctl import threadpool_limits

from aaa_core import fit_response
from tests import datasets, networks

from .timing import race, report

PEER_SECONDS = 20
# An error within the default tolerance is where our search stops, however small the peer's.
TOLERANCE = 1e-9


def plain_and_passive(s, h, parameter="S"):
    fit = partial(fit_response, s, h)
    return race({"plain": fit, "passive": partial(fit, passive=parameter)}, rounds=1)


@contextlib.contextmanager
def time_limit(seconds):
    def expire(*_):
        raise TimeoutError

    signal.signal(signal.SIGPROF, expire)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def peer_error(network):
    """The RMS error after `auto_fit` and `passivity_enforce`; infinite unless the peer calls that passive."""
    peer, ports = VectorFitting(network), range(network.nports)
    try:
        with time_limit(PEER_SECONDS):
            peer.auto_fit()
            if not peer.is_passive():
                peer.passivity_enforce()
            if not peer.is_passive():
                return np.inf
    except (TimeoutError, ValueError):
        return np.inf
    errors = [peer.get_model_response(i, j, network.f) - network.s[:, i, j] for i in ports for j in ports]
    return np.sqrt(np.mean(np.abs(errors) ** 2))


def files(folder, step):
    paths = [path for path in networks.touchstone_files(folder) if not networks.is_amplifier(path)][::step]
    met, active, ratios, total = True, 0, {}, {"plain": 0.0, "passive": 0.0}
    for path in paths:
        network = skrf.Network(path)
        seconds, fits = plain_and_passive(2j * np.pi * network.f, network.s)
        fit, peer = fits["passive"], peer_error(network)
        total = {name: total[name] + seconds[name] for name in total}
        active += not (fit.passive and networks.dense_worst(fit) <= 1)
        if np.isfinite(peer):
            ratios[path.name] = fit.rms_error / max(peer, TOLERANCE)
        if most := networks.MOST_ERROR.get(path.name):
            detail = f"degree {fit.degree}, {seconds['passive']:.2g} s; scikit-rf {peer:.2g}"
            met &= report(f"{path.name}: RMS error", fit.rms_error, at_most=most, detail=detail)
    detail = f"scikit-rf: {len(paths) - len(ratios)}"
    met &= report(f"{len(paths)} files: not made passive", active, at_most=0, detail=detail)
    if ratios:
        worst = max(ratios, key=ratios.get)
        detail = f"{worst}; median {np.median(list(ratios.values())):.2g}"
        met &= report("largest error over scikit-rf's passive one", ratios[worst], at_most=1, detail=detail)
    detail = f"{total['passive']:.3g} s against {total['plain']:.3g} s"
    return (
        report("time over the plain fits'", total["passive"] / total["plain"], at_most=5, detail=detail)
        and met
    )


def sixteen_ports():
    s, met = 1j * np.linspace(0.005, 1, 300), True
    noise = np.random.default_rng(0).standard_normal((len(s), 16, 16, 2)) @ [1, 1j] / np.sqrt(2)
    for label, loss, gain, level in (
        ("lossy", 0.05, 1, 1e-3),
        ("lossless", 0, 1, 1e-5),
        ("active", 0, 1.002, 1e-4),
    ):
        seconds, fits = plain_and_passive(s, gain * networks.coupled_lines(s, 8, loss) + level * noise)
        plain, fit = fits["plain"], fits["passive"]
        detail = f"degree {fit.degree}, RMS error {fit.rms_error:.2g} against {plain.rms_error:.2g}"
        taken = seconds["passive"] if fit.passive and networks.dense_worst(fit) <= 1 else np.inf
        met &= report(f"{label} 16-port: seconds until passive", taken, at_most=10, detail=detail)
    return met


def batteries(folder, step):
    hertz, impedances = datasets.batteries(folder)
    pairs = [plain_and_passive(2j * np.pi * hertz, z, "Z")[1] for z in impedances[::step]]
    active = sum(not p["passive"].passive or networks.dense_worst(p["passive"], "Z") < 0 for p in pairs)
    detail = f"plain: {sum(not pair['plain'].passivity('Z').passive for pair in pairs)}"
    met = report(f"{len(pairs):,} batteries: with Re Z < 0 somewhere", active, at_most=0, detail=detail)
    ratios = [pair["passive"].rms_error / pair["plain"].rms_error for pair in pairs]
    detail = f"largest {max(ratios):.3g}"
    return (
        report("batteries: median error over the plain fit's", np.median(ratios), at_most=1.2, detail=detail)
        and met
    )


def main(step=1):
    """Run everything, on every `step`-th file and spectrum."""
    fit_response(1j * np.arange(9.0), np.arange(9.0))  # compiles
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):  # the peer remarks on every fit
        met = sixteen_ports()
        if folder := os.environ.get("AAA_TEST_DATA"):
            return met & files(Path(folder), step) & batteries(Path(folder), step)
    print("Skipped the Touchstone files and the batteries: AAA_TEST_DATA is not set.")
    return met


if __name__ == "__main__":
    sys.exit(not main())
