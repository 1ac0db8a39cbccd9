"""The whole `aaa fit` command, start-up included, against a plain Dask script and on real files."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import zarr

from tests.datasets import batteries

from .timing import report
from .workloads import modal

RTOL = 1e-10
CHUNK = 500


def write_modal_store(path, rows, points=1000, modes=10, chunk=CHUNK):
    group = zarr.open_group(path, mode="w")
    values = group.create_array("values", shape=(rows, points), chunks=(chunk, points), dtype=complex)
    for start in range(0, rows, chunk):
        workload = modal(min(chunk, rows - start), points, modes, seed=start)
        values[start : start + chunk] = workload.values
    group.create_array("points", data=workload.s)
    return path


def fit_command(store, workers, settings=("--rtol", RTOL)):
    options = [*settings, "--workers", workers, "--overwrite", "--json"]
    return [sys.executable, "-m", "aaa_pipeline", "fit", store, *options]


def timed(command, **environment):
    """Wall seconds of a process, and the JSON that it printed."""
    start = time.perf_counter()
    done = subprocess.run(list(map(str, command)), capture_output=True, env=os.environ | environment)
    if done.returncode:
        sys.exit(done.stderr.decode())
    return time.perf_counter() - start, json.loads(done.stdout)


def peer_fit(peer, z, f):
    """Support points, values and weights by one of the peers, and the fit itself."""
    if peer == "baryrat":
        import baryrat

        r = baryrat.aaa(z, f, tol=RTOL)
        return (r.nodes, r.values, r.weights), r
    from scipy.interpolate import AAA

    r = AAA(z, f, rtol=RTOL)
    return (r.support_points, r.support_values, r.weights), r


def peer_block(block, peer, z):
    packed = np.zeros((len(block), 3, 100), complex)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for row, f in zip(packed, block, strict=True):
            terms = peer_fit(peer, z, f)[0]
            row[:, : len(terms[0])] = terms
    return packed


def plain_dask_script(store, peer):
    """What a user would write: map the peer over the chunks, and store what it returns."""
    import dask.array
    from distributed import Client

    # By default Dask has glibc hand freed memory back at once, which slows the peers threefold.
    # They get the allocator's settings that our own workers have.
    allocator = {"MALLOC_TRIM_THRESHOLD_": 2**26, "MALLOC_MMAP_THRESHOLD_": 2**25}
    name = "distributed.nanny.pre-spawn-environ"
    dask.config.set({name: dask.config.get(name) | allocator})
    z = zarr.open_array(store, path="points", mode="r")[:]
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(n_workers=2, threads_per_worker=1, **loopback):
        values = dask.array.from_zarr(store, component="values")
        chunks = values.chunks[0], (3,), (100,)
        fits = values.map_blocks(
            peer_block, peer, z, new_axis=2, chunks=chunks, meta=np.empty((0,) * 3, complex)
        )
        fits.to_zarr(store + ".peer")
    print("{}")


def against_the_script(folder, rows):
    store = write_modal_store(folder / "modal.zarr", rows)
    script = [sys.executable, "-m", "benchmarks.command", "--script"]
    # The peers rank differently inside Dask's workers than outside, so the trial runs there.
    trials = {
        peer: timed([*script, write_modal_store(folder / f"{peer}.zarr", 500, chunk=250), peer])[0]
        for peer in ("SciPy", "baryrat")
    }
    peer = min(trials, key=trials.get)
    s, values = modal(20)[:2]
    peer_error = max(np.abs(peer_fit(peer, s, f)[1](s) - f).max() / np.abs(f).max() for f in values)
    ours, summary = timed(fit_command(store, 2))
    theirs, _ = timed([*script, store, peer])
    detail = f"{ours:.1f} s, Dask with {peer} {theirs:.1f} s"
    on_disk = sum(path.stat().st_size for path in (store / "aaa").rglob("*") if path.is_file())
    return [
        report(f"command, {rows:,} responses, 2 workers", theirs / ours, at_least=12, detail=detail),
        report(
            "worst relative error",
            summary["worst_error"],
            at_most=RTOL,
            detail=f"{peer} {peer_error:.1e} on 20",
        ),
        report("raw samples over the result on disk", summary["input_bytes"] / on_disk, at_least=15),
    ]


def scaling(folder, rows):
    store = write_modal_store(folder / "long.zarr", rows)
    os.sync()  # or the first run's syncs would wait for this store
    (one, _), (two, summary) = (timed(fit_command(store, workers)) for workers in (1, 2))
    return [
        report(
            f"2 workers over 1, {rows:,} responses",
            one / two,
            at_least=1.8,
            detail=f"{one:.1f} s, {two:.1f} s",
        ),
        kernel_share("share of the workers' time in the kernel", summary, 0.75),
    ]


def kernel_share(label, summary, at_least):
    spent = summary["worker_seconds"]
    shares = ", ".join(f"{name} {spent[name] / spent['total']:.1%}" for name in ("read", "write"))
    detail = f"{shares}; {summary['seconds']:.1f} s"
    return report(label, spent["kernel"] / spent["total"], at_least=at_least, detail=detail)


def write_spectra(path, data, rows):
    """The measured Li-ion spectra over and over, each time with fresh noise of a thousandth of its size."""
    hertz, measured = batteries(data)
    values = np.resize(measured, (rows, len(hertz)))
    noise = np.random.default_rng(0).standard_normal((*values.shape, 2)) @ [1, 1j]
    group = zarr.open_group(path, mode="w")
    group.create_array("values", data=values * (1 + 1e-3 * noise), chunks=(1000, len(hertz)))
    group.create_array("points", data=hertz)
    return path


def real_files(folder, rows):
    if not os.environ.get("AAA_TEST_DATA"):
        print("skipped: the lines on real files need AAA_TEST_DATA")
        return []
    data, method = Path(os.environ["AAA_TEST_DATA"]), ("--method", "response")
    timed(fit_command(write_spectra(folder / "few.zarr", data, 2), 0, method))  # compiles
    networks = folder / "networks.zarr"
    timed([sys.executable, "-m", "aaa_pipeline", "import", data / "networks", "-o", networks, "--json"])
    (one, _), (two, summary) = (timed(fit_command(networks, workers, ())) for workers in (1, 2))
    label, detail = f"2 workers over 1, {summary['total']} networks", f"{one:.1f} s, {two:.1f} s"
    spectra = timed(fit_command(write_spectra(folder / "cells.zarr", data, rows), 2, method))[1]
    return [
        report(label, one / two, at_least=1.6, detail=detail),
        kernel_share(f"share in the kernel, {rows:,} Li-ion spectra", spectra, 0.9),
    ]


def demo(folder):
    command = [sys.executable, "-m", "aaa_pipeline", "demo", "--json"]
    first, second = (timed(command, NUMBA_CACHE_DIR=str(folder / "cache"))[0] for _ in range(2))
    return [
        report("aaa demo, seconds", second, at_most=10),
        report("its first run, with any compiling, seconds", first, at_most=30),
    ]


def first_response_fit(folder):
    store = write_modal_store(folder / "first.zarr", 8, points=100, modes=2, chunk=1)
    command = fit_command(store, 2, ("--method", "response", "--block-rows", 1))
    empty_cache = os.environ | {"NUMBA_CACHE_DIR": str(folder / "response-cache")}
    start = time.perf_counter()
    said = subprocess.run(list(map(str, command)), capture_output=True, env=empty_cache, check=True).stderr
    compilers = said.count(b"compiling the method")
    return [
        report("the first response fit, seconds", time.perf_counter() - start, at_most=45),
        report("of 2 workers, those that compiled", compilers, at_most=1) and compilers == 1,
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=20_000, help="responses against the script")
    parser.add_argument(
        "--long-rows", type=int, default=150_000, help="responses in the long run, 16 kB each"
    )
    parser.add_argument("--spectra", type=int, default=100_000, help="Li-ion spectra")
    parser.add_argument("--only", choices=["script", "scaling", "first", "real"], help="run one part")
    parser.add_argument("--script", nargs=2, help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.script:
        return plain_dask_script(*arguments.script)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        timed(fit_command(write_modal_store(folder / "warm.zarr", 10), 0))  # compiles
        parts = {
            "script": lambda: against_the_script(folder, arguments.rows),
            "scaling": lambda: scaling(folder, arguments.long_rows),
            "first": lambda: demo(folder) + first_response_fit(folder),
            "real": lambda: real_files(folder, arguments.spectra),
        }
        met = [one for name, part in parts.items() if arguments.only in (None, name) for one in part()]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
