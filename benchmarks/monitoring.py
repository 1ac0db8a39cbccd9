"""Tracks, changes and alarms on made and measured archives, and the report's bounds on a large store."""

import argparse
import itertools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from aaa_pipeline import open_fits
from tests.core.modal.simulation import TROUBLES, simulate
from tests.pipeline.monitoring import archives

from .timing import report


def eventful_archive(folder, rows):
    """Modes drift, two cross, one appears, 5% of the rows are missing, and one frequency steps by 1%."""
    natural, birth, step = archives.eventful(rows), 4 * rows // 10, 3 * rows // 4
    natural[step:, 0] *= 0.99
    values = archives.without_some(archives.responses(natural), keep=[birth, step])
    fits = open_fits(archives.archive(folder / "eventful", values))
    tracks, changes = fits.track_modes(), fits.changes()
    found = len(tracks) / np.isfinite(natural[np.isfinite(values[:, 0])]).sum()
    right = archives.share_on_the_right_track(tracks, natural)
    steps = changes.loc[changes["step"], "row"].tolist()
    return [
        report("share of modes on the right track", right, at_least=0.99, detail=f"{found:.2%} were found"),
        report("steps missed or invented", len({birth, step} ^ set(steps)), at_most=0, detail=f"at {steps}"),
    ]


def steady_archive(folder, rows):
    changes = open_fits(
        archives.archive(folder / "steady", archives.responses(archives.steady(rows)))
    ).changes()
    flagged = (changes["changed"] | changes["step"]).mean()
    detail = f"largest ratio to the noise {changes['baseline_ratio'].max():.2f}"
    return [report("share of rows flagged without a change", flagged, at_most=0.01, detail=detail)]


def simulated_alarms():
    """The test alone, on normal scatter, with references of 15 to 300 rows and 1 to 20 modes."""
    met = []
    for trouble in TROUBLES:
        sizes = itertools.product((15, 30, 100, 300), (1, 3, 8, 20))
        false = [simulate(n, modes, trouble, 10 + 30_000 // (n * (modes + 2)))[0] for n, modes in sizes]
        detail = f"the least is {min(false):.2%}, the mean {np.mean(false):.2%}"
        met.append(report(f"most false alarms, {trouble}", max(false), at_most=0.02, detail=detail))
    return met


def alarms_in_a_year(folder, years=5, healthy=120, crack=300):
    """Temperature moves the modes by 3%, and a crack moves one by 0.5%. The reference ends before summer."""
    alarms = []
    for seed in range(years):
        temperature, natural = archives.year(crack, seed)
        values, coords = archives.responses(natural, seed=seed), {"celsius": ("r", temperature)}
        fits = open_fits(archives.archive(folder / f"year{seed}", values, coords=coords, modal=True))
        alarms.append(fits.changes(reference=healthy, given="celsius")["alarm"].to_numpy())
    false, cracked = np.array(alarms)[:, healthy:crack], np.array(alarms)[:, crack:]
    wait = max(np.append(own, True).argmax() + 1 for own in cracked)
    return [
        report("false alarms in made years", false.mean(), at_most=0.02, detail=f"of {false.size} rows"),
        report("rows until the crack is found", wait, at_most=3, detail=f"{cracked.mean():.1%} raise alarms"),
    ]


def alarms_on_beams(folder, data_dir):
    fits, met = open_fits(archives.beams(folder / "beams", data_dir)), []
    for half, healthy in ("even", 23), ("odd", 22):
        alarms = fits.changes(along=f"{half}_first", reference=healthy)["alarm"]
        met += [
            report(f"alarms on healthy beams, {half} reference", alarms[:45].sum(), at_most=1),
            report(f"alarms on 25 damaged beams, {half} reference", alarms[45:].sum(), at_least=23),
        ]
    return met


def bounded_report(folder, rows):
    """Ten times the rows, both past what the report reads."""
    costs = []
    for count in (rows, 10 * rows):
        store = archives.archive(folder / str(count), archives.responses(archives.eventful(count)))
        page, start = store.with_suffix(".html"), time.perf_counter()
        command = [sys.executable, "-m", "aaa_pipeline", "report", store, "--output", page]
        subprocess.run(command, capture_output=True, check=True)
        costs.append((time.perf_counter() - start, page.stat().st_size / 1e6))
    return [
        report(
            f"report's {name}, ten times the rows", large / small, at_most=1.5, detail=f"{large:.1f} {unit}"
        )
        for name, unit, small, large in zip(("time", "size"), ("s", "MB"), *costs, strict=True)
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=2000, help="of the archives with and without change")
    parser.add_argument("--report-rows", type=int, default=3000, help="of the smaller report; 0 for none")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        met = eventful_archive(Path(name), arguments.rows) + steady_archive(Path(name), arguments.rows)
        met += simulated_alarms() + alarms_in_a_year(Path(name))
        if data_dir := os.environ.get("AAA_TEST_DATA"):
            met += alarms_on_beams(Path(name), Path(data_dir))
        met += bounded_report(Path(name), arguments.report_rows) if arguments.report_rows else []
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
