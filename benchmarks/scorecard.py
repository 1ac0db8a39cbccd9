"""The response fitter on every workload, in two minutes. Run it before and after a change to the search.

Each part prints accuracy, order, boundedness, false verdicts and time, as far as they apply.
`python -m benchmarks.scorecard PART...` runs some of them. Measured data needs AAA_TEST_DATA.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np
import skrf
from threadpoolctl import threadpool_limits

from aaa_core import fit_response
from tests import datasets

from .response import HELD_OUT, auto_fit, held_out_errors, intervals_hold, peak_ratios, rms
from .timing import report
from .workloads import NOISES, cable, drifted, gains, modal, series_resistance, sparse_sweep, with_noise


def fitted(label, calls, **options):
    """The fits of some (s, h). Prints their time and their median degree."""
    start = time.process_time()
    fits = [fit_response(s, h, **options) for s, h in calls]
    each, degree = (time.process_time() - start) / len(fits), np.median([fit.degree for fit in fits])
    print(f"     {label}: {len(fits)} fits, {each * 1e3:.3g} ms each, median degree {degree:g}", flush=True)
    return fits


def are_good(fits):
    return np.array([fit.quality == "good" for fit in fits])


def touchstone(folder):
    """The networks in a folder, and the points and values of each."""
    files = [skrf.Network(path) for path in sorted(folder.glob("*.s*p"))]
    return files, [(2j * np.pi * network.f, network.s) for network in files]


def noises(count=200):
    """Ten modes under each kind of noise."""
    data, rng = modal(count), np.random.default_rng(1)
    for kind in NOISES:
        values, sigmas = zip(*(with_noise(truth, kind, rng) for truth in data.truth), strict=True)
        fits = fitted(kind, [(data.s, h) for h in values])
        distance = np.median(rms([fit(data.s) for fit in fits] - data.truth, axis=1) / sigmas)
        most, share = {"white": (0.15, 0.98), "proportional": (0.6, 0.96)}.get(kind, (0.3, 0.96))
        yield report("median distance from the truth, in sigma", distance, at_most=most)
        yield report("true order", np.mean([fit.degree == 20 for fit in fits]), at_least=share)
        if kind == "white" or "smoothed" in kind:
            held = np.mean(list(map(intervals_hold, fits, data.poles)), axis=(0, 1))
            detail = f"frequency {held[0]:.3f}, damping {held[1]:.3f}"
            yield report("95% intervals, off by", abs(held - 0.95).max(), at_most=0.02, detail=detail)
    loud = modal(count // 2, noise=1e-2)
    fits = fitted("loud noise", [(loud.s, h) for h in loud.values])
    shortfall = 1 - np.mean([peak_ratios(fit, loud, row) for row, fit in enumerate(fits)])
    yield report("mean shortfall of the peaks", shortfall, at_most=0.003)
    fits = fitted("no noise", [(data.s, h) for h in data.truth[: count // 4]])
    exact = [(fit.degree, fit.status, fit.quality) == (20, "converged", "good") for fit in fits]
    yield report("true order, converged and good", np.mean(exact), at_least=0.98)


def sweeps(count=1000):
    """Sweeps with a gap, or with modes that are narrower than the grid."""
    made = [sparse_sweep(seed) for seed in range(count)]
    fits = fitted("sparse sweeps", [(one.s, one.values) for one in made])
    off, good = np.array([one.off(fit) for one, fit in zip(made, fits, strict=True)]), are_good(fits)
    false, close = np.mean(good & (off > 0.5)), off <= 0.03
    yield report("good, yet over 50% off", false, at_most=0.01, detail=f"{np.mean(off > 0.5):.1%} are off")
    yield report(
        "good, of those within 3%", good[close].mean(), at_least=0.7, detail=f"{close.mean():.1%} are"
    )


def networks(folder):
    files, calls = touchstone(folder / "networks")
    fits = fitted("networks", calls)
    start = time.process_time()
    peer = np.array([auto_fit(network)[1] for network in files])
    print(f"     auto_fit: {(time.process_time() - start) / len(files) * 1e3:.3g} ms each")
    errors, good = np.array([fit.rms_error for fit in fits]), are_good(fits)
    share = errors / [rms(h) for _, h in calls]
    inside, anywhere = np.transpose([gains(fit, *call) for fit, call in zip(fits, calls, strict=True)])
    yield report("within ten times the data anywhere", np.mean(anywhere <= 10), at_least=0.9)
    yield report("within twice the data in the band", np.mean(inside <= 2), at_least=0.95)
    yield report("error at most auto_fit's", np.mean(errors <= peer.clip(1e-9)), at_least=0.8)
    yield report("median error over auto_fit's", np.median(errors / peer), at_most=0.45)
    false = good & ((share > 0.1) | (inside > 2) | (anywhere > 100))
    yield report("good, yet wild or far off", false.sum(), at_most=0)
    yield report("good, of those within 1%", good[share < 0.01].mean(), at_least=0.9)

    rng = np.random.default_rng(0)
    again = fitted(
        "changed by 1e-15", [(s, h * (1 + 1e-15 * rng.standard_normal(h.shape))) for s, h in calls]
    )
    moved = [
        a.quality != b.quality or not 1 / 1.5 <= a.rms_error / b.rms_error <= 1.5
        for a, b in zip(fits, again, strict=True)
    ]
    yield report("another quality, or 1.5 times the error", sum(moved), at_most=1)


def inductors(folder):
    _, calls = touchstone(folder / "inductors")
    for label, passive in (("inductors", None), ("passive inductors", "S")):
        fits = fitted(label, calls, passive=passive)
        ratios = [
            series_resistance(fit(0)) / series_resistance(h[0])
            for fit, (_, h) in zip(fits, calls, strict=True)
        ]
        error = np.median([fit.rms_error for fit in fits])
        yield report("least DC resistance over the first sample's", min(ratios), at_least=0.3)
        yield report("the largest", max(ratios), at_most=1.5, detail=f"median RMS error {error:.2g}")


def cells(folder):
    """Li-ion spectra, with every fourth sample held out."""
    hertz, impedance = datasets.batteries(folder)
    s = 2j * np.pi * hertz
    fits = fitted("Li-ion", [(s[~HELD_OUT], z[~HELD_OUT]) for z in impedance])
    error = np.median(held_out_errors(fits, hertz, impedance))
    predicted = np.median([fit.validation_error for fit in fits] / np.abs(impedance).max(axis=1))
    yield report("median held-out error", error, at_most=1.9e-3)
    yield report("validation_error is off by", max(predicted / error, error / predicted), at_most=1.5)
    yield report("good", are_good(fits).mean(), at_least=0.95)


def drift(folder):
    """The same spectra with real poles, as measured and with a series resistance that grows by half."""
    hertz, impedance = datasets.batteries(folder)
    s = 2j * np.pi * hertz
    yield report(
        "good", are_good(fitted("real poles", [(s, z) for z in impedance], poles="real")).mean(), at_least=0.9
    )
    for label, by_time in ("drift by sample", False), ("drift by time", True):
        fits = fitted(label, [(s, drifted(hertz, z, by_time)) for z in impedance], poles="real")
        yield report("good", are_good(fits).mean(), at_most=0.1)


def cables(count=20):
    """A line of 50 ns, without noise and with 1% of it."""
    s = 2j * np.pi * np.linspace(0, 5e9, 1000)
    errors = 0.01 / 2**0.5 * np.random.default_rng(0).standard_normal((count, 1000, 2)) @ [1, 1j]
    for label, spectra in ("cable", [cable(s)]), ("noisy cables", cable(s) + errors):
        fits = fitted(label, [(s, h) for h in spectra], delay="auto")
        yield report("good", are_good(fits).mean(), at_least=1)
        yield report("highest degree", max(fit.degree for fit in fits), at_most=39)


def channels(folder):
    """The through paths and the reflections of backplanes."""
    _, calls = touchstone(folder / "channels")
    paths = [(s, h[:, k + 1, k]) for s, h in calls for k in (0, 2)]
    plain = [fit.degree for fit in fitted("through paths to 1%", paths, rtol=0.01)]
    degrees = [fit.degree for fit in fitted("with their delays", paths, rtol=0.01, delay="auto")]
    yield report("highest degree", max(degrees), at_most=60, detail=f"{degrees} in place of {plain}")
    ports = [(s, h[:, k, k]) for s, h in calls for k in range(4)]
    pairs = zip(fitted("reflections", ports), fitted("with delays", ports, delay="auto"), strict=True)
    yield report(
        "largest ratio of the errors", max(b.rms_error / a.rms_error for a, b in pairs), at_most=1.02
    )


MADE, MEASURED = (noises, sweeps, cables), (networks, inductors, cells, drift, channels)


def main(names=()):
    fit_response(1j * np.arange(9.0), np.arange(9.0))  # compiles
    folder, met = os.environ.get("AAA_TEST_DATA"), []
    with threadpool_limits(1):
        for part in MADE + MEASURED:
            if names and part.__name__ not in names:
                continue
            if part in MADE:
                met += part()
            elif folder:
                met += part(Path(folder))
            else:
                print(f"Skipped the {part.__name__}: AAA_TEST_DATA is not set.")
    return all(met)


if __name__ == "__main__":
    sys.exit(not main(sys.argv[1:]))
