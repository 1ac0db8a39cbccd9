"""`fit_record` on made and measured time records, beside the usual methods.

Measured data needs AAA_TEST_DATA, and the subspace method needs pyOMA_2.
"""

import argparse
import logging
import os
import sys
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import signal

from aaa_core import fit_record, fit_response
from tests import datasets

from .recordings import KINDS, recording
from .structures import matched
from .timing import race, report

COLUMNS = ["frequency", "damping_ratio", "frequency_std", "damping_ratio_std"]


def table(fit):
    """A row of `COLUMNS` for each mode."""
    modes = fit.modes(uncertainty=True)
    return np.column_stack([modes[name] for name in COLUMNS])[modes["physical"]]


def ours(made):
    return table(fit_record(made.y, made.rate, input=made.input, band=made.band))


def standardised(y):
    y = signal.detrend(y, axis=0)
    return y / y.std(axis=0)


def welch(made):
    """H1 from Hann windows of an eighth of the record, and our modal fit."""
    options = {"fs": made.rate, "nperseg": len(made.y) // 8, "axis": 0}
    hertz, cross = signal.csd(made.input[:, None], standardised(made.y), **options)
    h = cross / signal.welch(made.input[:, None], **options)[1]
    band = (made.band[0] <= hertz) & (hertz <= made.band[1])
    return table(fit_response(2j * np.pi * hertz[band], h[band], modal=True))


def subspace(made, orders=40):
    """pyOMA's covariance-driven SSI. A mode is a frequency that is stable in a third of the orders."""
    from pyoma2.functions import gen, ssi

    y = standardised(made.y).T
    rows = max(30, 2 * orders // len(y))
    observability, a, c, _ = ssi.SSI_fast(ssi.build_hank(y, y, rows, "cov")[0], rows, orders)
    hertz, damping, shapes, *_ = ssi.SSI_poles(observability, a, c, orders, 1 / made.rate)
    stable = gen.SC_apply(hertz, damping, shapes, 0, orders, 1, 0.01, 0.05, 0.05) == 1
    # Harmonics have next to no damping.
    stable &= (damping > 1e-3) & (made.band[0] < hertz) & (hertz < made.band[1])
    poles = np.column_stack([hertz[stable], damping[stable]])[np.argsort(hertz[stable])]
    groups = np.split(poles, np.flatnonzero(np.diff(np.log(poles[:, 0])) > 0.005) + 1)
    found = [[*np.median(group, axis=0), np.nan, np.nan] for group in groups if len(group) >= orders / 3]
    return np.reshape(found, (-1, len(COLUMNS)))


class Score(NamedTuple):
    found: float
    false: float
    bias: float  # the mean relative error of the damping
    damping: float  # its median size
    frequency: float  # the same for the frequency
    held: np.ndarray  # the shares of the 95% intervals that hold the frequency and the damping

    @classmethod
    def of(cls, tables, truths):
        """From the modes that were found in each record, and its true frequencies and damping ratios."""
        pairs = []
        for modes, truth in zip(tables, truths, strict=True):
            index = matched(modes[:, 0], truth[:, 0], truth[:, 1])
            pairs.append(np.hstack([modes[index[index >= 0]], truth[index >= 0]]))
        estimates, stds, truth = np.split(np.concatenate(pairs), 3, axis=1)
        count, errors = sum(map(len, truths)), estimates / truth - 1
        held = np.mean(np.abs(estimates - truth) < 1.96 * stds, axis=0)
        false = sum(map(len, tables)) - len(truth)
        return cls(
            len(truth) / count, false / count, errors[:, 1].mean(), *np.median(np.abs(errors), 0)[::-1], held
        )

    def __str__(self):
        return (
            f"{self.found:.1%} found, {self.false:.1%} false; damping {self.bias:+.2%} biased and "
            f"{self.damping:.2%} off, frequency {self.frequency:.4%} off"
        )


def made_records(kind, count):
    # A hit has no steady part to average over, so Welch's method has nothing to offer there.
    ways = {"ours": ours} | {
        "shaker": {"Welch": welch, "SSI": subspace},
        "hammer": {},
        "ambient": {"SSI": subspace},
    }[kind]
    tables, seconds, truths = {name: [] for name in ways}, dict.fromkeys(ways, 0.0), []
    for way in ways.values():
        way(recording(0, kind))  # loads and compiles
    for made in (recording(seed, kind) for seed in range(count)):
        taken, found = race({name: partial(way, made) for name, way in ways.items()}, rounds=1)
        truths.append(np.column_stack([made.natural, made.damping]))
        for name in ways:
            tables[name].append(found[name])
            seconds[name] += taken[name] / count
    own = Score.of(tables["ours"], truths)
    print(f"     {kind}: {own}; {seconds['ours']:.3f} s")
    met = [
        report(f"{kind}: modes found", own.found, at_least=0.98),
        report(f"{kind}: false modes", own.false, at_most=0.02),
        report(f"{kind}: median error of the damping", own.damping, at_most=0.15)
        if kind == "ambient"
        else report(f"{kind}: bias of the damping", abs(own.bias), at_most=0.03),
        report(f"{kind}: 95% intervals that hold, at least", own.held.min(), at_least=0.9),
        report(f"{kind}: and at most", own.held.max(), at_most=0.98),
    ]
    for name in list(ways)[1:]:
        peer = Score.of(tables[name], truths)
        print(f"     {name}: {peer}; {seconds[name]:.3f} s")
        met += [
            report(
                f"{kind}: found less false, over {name}",
                (own.found - own.false) / (peer.found - peer.false),
                at_least=1,
            ),
            report(
                f"{kind}: {name}'s error of the damping over ours", peer.damping / own.damping, at_least=1
            ),
            report(f"{kind}: the same of the frequency", peer.frequency / own.frequency, at_least=1),
        ]
    if "SSI" in ways:
        met.append(report(f"{kind}: speed against SSI", seconds["SSI"] / seconds["ours"], at_least=1))
    return met


def growth(kind):
    """The worst ratio of the times of two records, of which one is ten times as long."""
    ways = {length: partial(ours, recording(1, kind, length)) for length in (1, 10, 100)}
    seconds = np.array(list(race(ways, rounds=2)[0].values()))
    detail = ", ".join(f"{value:.2f}" for value in seconds) + " s"
    return report(
        f"{kind}: cost of ten times the length", max(seconds[1:] / seconds[:-1]), at_most=12, detail=detail
    )


def measured(folder):
    met = []
    for name, least, most in ("frame", 9, 2), ("tower", 4, 2), ("plane_hit", 9, 4):
        band, stated, tolerance = datasets.RECORDS[name]
        for y, rate, drive in datasets.records(folder, name):
            modes = table(fit_record(y, rate, input=drive, band=band))
            found = np.sum(matched(modes[:, 0], stated, tolerance) >= 0)
            met.append(report(f"{name}: stated modes, of {len(stated)}", found, at_least=least))
            met.append(report(f"{name}: other modes", len(modes) - found, at_most=most))
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=200, help="of each kind")
    count = parser.parse_args().records
    os.environ["TQDM_DISABLE"] = "1"  # pyOMA's progress bars
    logging.disable(logging.INFO)
    met = [one for kind in KINDS for one in made_records(kind, count)] + [growth(kind) for kind in KINDS]
    if name := os.environ.get("AAA_TEST_DATA"):
        met += measured(Path(name))
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
