"""`aaa` with default options against the faster of SciPy and baryrat, on one thread."""

import os
import sys
import warnings
from pathlib import Path

import baryrat
import numpy as np
from scipy.interpolate import AAA
from threadpoolctl import threadpool_limits

from aaa_core import aaa
from tests.datasets import beam

from .timing import race, report
from .workloads import modal, paper_problems


def compare(label, z, rows, targets, rtol=1e-13, max_terms=100, rounds=3):
    """`targets` maps each engine to its least speed-up. It must meet rtol, or match the peer's error."""
    contenders = {
        "SciPy": lambda: [AAA(z, f, rtol=rtol, max_terms=max_terms) for f in rows],
        "baryrat": lambda: [baryrat.aaa(z, f, tol=rtol, mmax=max_terms) for f in rows],
    }
    for engine in targets:
        contenders[engine] = lambda e=engine: [
            aaa(z, f, rtol=rtol, max_terms=max_terms, engine=e) for f in rows
        ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the peers warn where they do not converge
        seconds, fits = race(contenders, rounds)
        errors = {
            name: max(np.abs(r(z) - f).max() / np.abs(f).max() for r, f in zip(found, rows, strict=True))
            for name, found in fits.items()
        }
    peer = min(("SciPy", "baryrat"), key=seconds.get)
    met = True
    for engine, target in targets.items():
        detail = ", ".join(
            f"{n} {seconds[n] / len(rows) * 1e3:.3g} ms to {errors[n]:.0e}" for n in (engine, peer)
        )
        met &= report(f"{label}, {engine}", seconds[peer] / seconds[engine], at_least=target, detail=detail)
        if errors[engine] > max(rtol, errors[peer], 1e-14):
            met &= report(f"{label}, {engine}: error", errors[engine], at_most=max(rtol, errors[peer]))
    return met


def shared_poles():
    """A 32-port fitted as one against its 1,024 entries one by one."""
    data = modal(1)
    rng = np.random.default_rng(0)
    poles = np.concatenate([data.poles[0], data.poles[0].conj()])
    h = (np.abs(poles.real) / (data.s[:, None] - poles)) @ rng.standard_normal((len(poles), 1024))
    entries = np.ascontiguousarray(h.T)
    seconds, fits = race(
        {
            "shared": lambda: aaa(data.s, h.reshape(-1, 32, 32), rtol=1e-10),
            "each": lambda: [aaa(data.s, f, rtol=1e-10) for f in entries],
        }
    )
    detail = f"{seconds['shared']:.3g} s to {fits['shared'].relative_error:.0e}"
    return report(
        "32-port, over 1,024 compiled fits", seconds["each"] / seconds["shared"], at_least=3, detail=detail
    )


def main():
    aaa(np.arange(4.0), np.arange(4.0))  # compiles
    with threadpool_limits(1):
        long, short = modal(100), modal(500, points=100, modes=4)
        met = compare("modal, M = 1,000", long.s, long.values, {"numba": 35, "numpy": 3}, rtol=1e-10)
        met &= compare("modal, M = 100", short.s, short.values, {"numba": 20}, rtol=1e-10)
        met &= shared_poles()
        for name, (z, f, options) in paper_problems().items():
            target, rounds = (15, 1) if name == "tan 256z, disk" else (1, 2)
            met &= compare(name, z, [f], {"numba": target}, rounds=rounds, **options)
        if folder := os.environ.get("AAA_TEST_DATA"):
            s, h = beam(Path(folder))
            met &= compare("clamped beam", s, [h], {"numba": 1}, rtol=1e-5)
    return met


if __name__ == "__main__":
    sys.exit(not main())
