"""Huge sample sets: against SciPy, in memory, and spread over two small workers.

`python -m benchmarks.large crossover` prints where refinement overtakes the plain algorithm.
"""

import logging
import os
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import zarr
from distributed import Client, LocalCluster
from scipy.interpolate import AAA
from threadpoolctl import threadpool_limits

from aaa_core import Interval, aaa
from aaa_pipeline import fit_store, open_fits

from .timing import race, report

WORKER_MEGABYTES = 500


def poles_in(r, a, b):
    poles = r.poles()
    return np.count_nonzero((poles.imag == 0) & (a <= poles.real) & (poles.real <= b))


def against_scipy(samples=200_000):
    x = np.linspace(-1, 1, samples)
    f = np.abs(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # SciPy warns where it does not converge
        peer = race({"SciPy": lambda: AAA(x, f, rtol=1e-13, clean_up=False)}, 1)[0]["SciPy"]
    seconds, fits = race(
        {"default": lambda: aaa(x, f), "domain": lambda: aaa(x, f, domain=Interval(-1, 1))}, rounds=5
    )
    met = True
    for name, r in fits.items():
        detail = f"{seconds[name]:.3g} s against {peer:.3g} s"
        met &= report(f"|x|, {name}: over SciPy", peer / seconds[name], at_least=100, detail=detail)
        met &= report(f"|x|, {name}: error", np.abs(r(x) - f).max(), at_most=1e-13)
        met &= report(f"|x|, {name}: terms", r.degree + 1, at_most=80)
        met &= report(f"|x|, {name}: poles in the interval", poles_in(r, -1, 1), at_most=0)

    tracemalloc.start()
    seconds, fits = race({"chunked": lambda: aaa(x, f, refine=False, chunk_rows=8192)}, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    detail = f"{seconds['chunked']:.3g} s"
    met &= report("|x|, chunked: over SciPy", peer / seconds["chunked"], at_least=1, detail=detail)
    met &= report("|x|, chunked: error", np.abs(fits["chunked"](x) - f).max(), at_most=1e-13)
    return met & report("|x|, chunked: MB allocated", peak / 1e6, at_most=64)


def noisy_million():
    """Noise must cost no more than the hardest clean data of that size."""
    x = np.linspace(-1, 1, 1_000_000)
    noisy = np.sin(8 * x) + 1e-4 * np.random.default_rng(0).standard_normal(len(x))
    seconds, fits = race({"noisy": lambda: aaa(x, noisy), "clean": lambda: aaa(x, np.abs(x))})
    detail = f"{seconds['noisy']:.3g} s, {fits['noisy'].status}"
    return report(
        "a million noisy samples, over |x|", seconds["noisy"] / seconds["clean"], at_most=2, detail=detail
    )


def write_abs(path, samples):
    """|x| on equispaced points, written a chunk at a time."""
    group, chunk = zarr.open_group(path, mode="w"), min(samples, 500_000)
    points = group.create_array("points", shape=(samples,), chunks=(chunk,), dtype=float)
    values = group.create_array("values", shape=(1, samples), chunks=(1, chunk), dtype=float)
    for start in range(0, samples, chunk):
        x = np.arange(start, min(start + chunk, samples)) * (2 / (samples - 1)) - 1
        points[start : start + chunk], values[0, start : start + chunk] = x, np.abs(x)
    return path


def small_workers(sizes=(200_000, 2_000_000, 20_000_000)):
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=f"{WORKER_MEGABYTES}MB",
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.ERROR,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        workers = set(client.run(os.getpid).values())
        fit_store(write_abs(Path(folder, "warm.zarr"), sizes[0]), client=client, block_memory="4MB")
        met, before = True, None
        for size in sizes:
            store = write_abs(Path(folder, f"{size}.zarr"), size)
            start = time.perf_counter()
            fit_store(store, client=client, interval=(-1, 1))
            seconds, r = time.perf_counter() - start, open_fits(store)[0]
            detail = f"{seconds:.3g} s, {r.degree + 1} terms, {poles_in(r, -1, 1)} poles in the interval"
            met &= report(f"{size:,} stored samples: error", r.relative_error, at_most=1e-13, detail=detail)
            if before:
                met &= report(
                    f"{size:,}: time over the last size", seconds / before[1], at_most=size / before[0]
                )
            before = size, seconds
        restarts = len(workers - set(client.run(os.getpid).values()))
        met &= report("workers restarted", restarts, at_most=0)
        held = max(client.run(lambda dask_worker: max(dask_worker.monitor.quantities["memory"])).values())
        return met & report("MB held by a worker", held / 1e6, at_most=WORKER_MEGABYTES)


def crossover():
    functions = {"exp x": np.exp, "tan(20x + 0.1i)": lambda x: np.tan(20 * x + 0.1j), "|x|": np.abs}
    for size in (5_000, 10_000, 20_000, 50_000, 100_000):
        x, ratios = np.linspace(-1, 1, size), []
        for name, function in functions.items():
            f = function(x)
            seconds = race({on: lambda x=x, f=f, on=on: aaa(x, f, refine=on) for on in (False, True)})[0]
            ratios.append(f"{name} {seconds[False] / seconds[True]:.2f}")
        print(f"{size:>7,} samples, speed-up by refinement: {', '.join(ratios)}")


def main():
    aaa(np.arange(4.0), np.arange(4.0))  # compiles
    with threadpool_limits(1):
        met = against_scipy() & noisy_million()
    return small_workers() and met


if __name__ == "__main__":
    sys.exit(crossover() if sys.argv[1:] == ["crossover"] else not main())
