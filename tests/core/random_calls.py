"""Seeded random calls on short, awkward records, with their errors found again in 80-digit arithmetic.

python -m tests.core.random_calls COUNT [FIRST_SEED]
"""

import sys
from collections import Counter

import numpy as np
from threadpoolctl import threadpool_limits

from aaa_core import Interval, aaa, minimax
from aaa_core.backend import recheck
from tests.core.checks import exact_errors

# Errors below this share of the data's size are rounding, and may be understated.
ROUNDING = 1e-12

GRIDS = {
    "even": lambda rng, n: np.linspace(-1, 1, n),
    "Chebyshev": lambda rng, n: np.cos(np.pi * np.arange(n) / (n - 1)),
    "random": lambda rng, n: rng.uniform(-1, 1, n),
    "graded": lambda rng, n: np.geomspace(10 ** rng.uniform(-9, -1), 2, n) - 1,
}
# Functions of x in [−1, 1], with a place c in that interval and a sharpness k between 1 and 100.
SHAPES = {
    "step": lambda x, c, k: np.sign(x - c),
    "kink": lambda x, c, k: np.abs(x - c),
    "ramp": lambda x, c, k: np.maximum(x - c, 0),
    "cusp": lambda x, c, k: np.abs(x - c) ** (1 / np.sqrt(k)),
    "stairs": lambda x, c, k: np.floor(np.sqrt(k) * (x - c)),
    "clipped": lambda x, c, k: np.clip(np.sqrt(k) * (x - c), -1, 1),
    "front": lambda x, c, k: np.tanh(k * (x - c)),
    "bump": lambda x, c, k: np.exp(-k * (x - c) ** 2),
    "wave": lambda x, c, k: np.sin(k * x + c),
    "poles": lambda x, c, k: np.tan(np.sqrt(k) * x + c),
    "growth": lambda x, c, k: np.exp(np.sqrt(k) * x),
    "resonance": lambda x, c, k: 1 / (x - c + 1j / k**2),
    "low pass": lambda x, c, k: (1 + 1j * k * (x + 1)) ** -int(4 * c + 5),
    "glitch": lambda x, c, k: np.cos(x) + k * (np.abs(x - c) == np.abs(x - c).min()),
}


def random_call(seed):
    """The name of a case, its method, points, values and options."""
    rng = np.random.default_rng(seed)
    grid, shape = rng.choice(list(GRIDS)), rng.choice(list(SHAPES))
    x = GRIDS[grid](rng, int(2 ** rng.uniform(2, 6.3)))
    f = SHAPES[shape](x, round(rng.uniform(-1, 1), 2) + rng.choice([0, 1e-3]), 10 ** rng.uniform(0, 2))
    if rng.random() < 0.15:
        f = f + 10 ** rng.uniform(-12, -1) * rng.standard_normal(len(x))
    if rng.random() < 0.1:
        f = np.stack([f, f * x], axis=1)
    f = f * 10.0 ** rng.choice([0, 0, -30, 7])
    method, options = aaa, {"rtol": rng.choice([1e-13, 1e-13, 1e-10, 1e-6])}
    if rng.random() < 0.15:
        options["sample_weights"] = 10 ** rng.uniform(-3, 3, len(x))
    route = rng.random()
    degree = tuple(int(n) for n in rng.integers(0, 9, 2))
    if route < 0.85:
        options["engine"] = "numpy" if route < 0.25 else "numba"
        z = rng.choice(np.array([x, x, 1j * x, np.exp(3j * x), 1e3 + x]))
        return f"{shape} on {grid}", method, z if z.imag.any() else z.real, f, options
    if route < 0.86:
        method, options["degree"] = minimax, degree
    else:
        options |= rng.choice(
            [
                {"degree": degree},
                {"domain": Interval(-1, 1)},
                {"chunk_rows": 16, "max_terms": max(1, len(x) // 3)},
                {"symmetry": rng.choice(["even", "odd"]).item(), "max_terms": 12},
                {"interpolate": False, "max_terms": 5},
            ]
        )
    return f"{shape} on {grid}", method, x, f, options


def check(seed):
    """The fit's status, its exact error over the reported one, and what is false about its record."""
    name, method, z, f, options = random_call(seed)
    r = method(z, f, **options)
    u = options.get("sample_weights", np.ones(len(z)))[:, None]
    errors, size = exact_errors(r, z, f) * u, (np.abs(f).reshape(len(z), -1) * u).max()
    exact, slack = errors.max(), ROUNDING * size
    again = recheck(r, z, f, **options).max_error
    claims = {
        "understated tenfold": exact > slack and exact > 10 * r.max_error,
        "largest error understated": exact > 1.01 * r.max_error + 2 * slack,
        "RMS error understated": np.sqrt(np.mean(errors**2)) > 1.01 * r.rms_error + 2 * slack,
        "falsely converged": r.status == "converged" and exact > options["rtol"] * size + 2 * slack,
        "recheck differs": again != r.max_error and not abs(again - r.max_error) <= 0.01 * again + slack / 10,
        "no quality": r.quality == "unknown",
    }
    faults = [f"seed {seed}, {name}: {claim}" for claim, is_false in claims.items() if is_false]
    return r.status, exact / r.max_error if slack < exact < np.inf and r.max_error else 0.0, faults


def main(count, first=0):
    statuses, worst, faulty = Counter(), 0.0, 0
    with threadpool_limits(1):
        for seed in range(first, first + count):
            status, ratio, faults = check(seed)
            statuses[str(status)] += 1
            worst, faulty = max(worst, ratio), faulty + bool(faults)
            for fault in faults:
                print(fault, flush=True)
    print(f"{count} calls: {dict(statuses)}")
    print(f"{faulty} with a false record; above rounding, exact / reported is at most {worst:.3g}")
    return faulty


if __name__ == "__main__":
    sys.exit(bool(main(*map(int, sys.argv[1:]))))
