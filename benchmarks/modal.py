"""`modal=True` on made structures with the faults of real tests, and on measured ones.

Measured data needs AAA_TEST_DATA.
"""

import argparse
import functools
import os
import sys
from pathlib import Path

import numpy as np

from aaa_core import fit_response, mac
from tests import datasets

from .structures import FAULTS, matched, structure
from .timing import race, report


def physical(fit):
    """The table of a fit's physical modes, and their shapes."""
    modes = fit.modes(uncertainty=True)
    return modes[modes["physical"]], fit.mode_shapes()[modes["physical"]]


def score(fault, seeds):
    """The shares of the modes that were found and invented, and the MAC of each found shape."""
    true = false = 0
    agreement = []
    for made in (structure(seed, fault) for seed in seeds):
        modes, shapes = physical(fit_response(2j * np.pi * made.hertz, made.values, modal=True))
        index = matched(modes["frequency"], made.natural, np.maximum(made.damping / 2, 0.003))
        agreement += mac(shapes[index[index >= 0]], made.shapes[index >= 0]).diagonal().tolist()
        true, false = true + len(index), false + len(modes) - np.sum(index >= 0)
    return len(agreement) / true, false / true, np.array(agreement)


def made_structures(count):
    met = []
    for fault in FAULTS:
        found, false, agreement = score(fault, range(count))
        detail = f"{false:.1%} false; MAC over 0.99 in {np.mean(agreement > 0.99):.1%}"
        met.append(report(f"found less false: {fault}", found - false, at_least=0.9, detail=detail))
    return met


def plane(folder):
    fit = fit_response(*datasets.plane(folder), modal=True)
    modes = physical(fit)[0]
    found = np.sum(matched(modes["frequency"], datasets.PLANE_MODES, 0.005) >= 0)
    return [
        report("plane: stated modes within 0.5%, of 13", found, at_least=10, detail=f"degree {fit.degree}"),
        report("plane: other modes", len(modes) - found, at_most=4),
    ]


def beams(folder):
    s, values = datasets.cantilevers(folder)
    seconds, degrees, complete = [], [], []
    for h in values:
        ways = {modal: functools.partial(fit_response, s, h, modal=modal) for modal in (True, False)}
        taken, fits = race(ways, rounds=1)
        seconds.append([taken[True], taken[False]])
        degrees.append(fits[True].degree)
        complete.append(matched(physical(fits[True])[0]["frequency"], *datasets.CANTILEVER_MODES).min() >= 0)
    ours, default = np.transpose(seconds)
    detail = f"{ours.mean():.2f} s against {default.mean():.2f}; median ratio {np.median(default / ours):.1f}"
    return [
        report("beams with their first five bending modes", np.mean(complete), at_least=0.9),
        report("beams: median degree", np.median(degrees), at_most=60),
        report("beams: speed against the default fit", default.sum() / ours.sum(), at_least=5, detail=detail),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--structures", type=int, default=50, help="for each fault")
    met = made_structures(parser.parse_args().structures)
    if name := os.environ.get("AAA_TEST_DATA"):
        met += plane(Path(name)) + beams(Path(name))
    else:
        print("Skipped the measured data: AAA_TEST_DATA is not set.")
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
