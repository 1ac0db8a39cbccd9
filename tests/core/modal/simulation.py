"""Made features for the test of novelty. The benchmarks use them at more sizes."""

import math

import numpy as np

from aaa_core.backend import Measurements, Scatter

TROUBLES = "measured cause", "hidden cause", "holes", "bad rows"
RATE, UNIT = 0.01, 1e-4


def measured(values, causes=None, errors=0.0):
    causes = np.empty((len(values), 0)) if causes is None else causes.reshape(len(values), -1)
    return Measurements(UNIT * values, UNIT * np.broadcast_to(errors, values.shape), causes)


def split(rows, n):
    return Scatter(rows.take(np.arange(n))), rows.take(np.arange(n, len(rows.values)))


def alarms(rows, n, rate=RATE):
    scatter, later = split(rows, n)
    return scatter.log_p_values(later) < math.log(rate)


def healthy(rng, rows, features):
    """Unit scatter, and a cause that moves all features by ten times that."""
    cause = rng.normal(size=(rows, 1))
    return rng.normal(size=(rows, features)) + 10 * cause * rng.uniform(0.5, 1.5, features), cause


def simulate(n, features, trouble, repeats, rate=RATE):
    """The shares of alarms, in healthy rows and in those whose first feature is 8 standard deviations off."""
    rng, found = np.random.default_rng(0), []
    for _ in range(repeats):
        values, cause = healthy(rng, n + 500, features)
        if trouble == "holes":
            values[:, 1::3][rng.random(values[:, 1::3].shape) < 0.2] = np.nan
        if trouble == "bad rows":
            values[: max(2, n // 15)] += 100 * rng.normal(size=features)
        values[-100:, 0] += 8
        found.append(alarms(measured(values, None if trouble == "hidden cause" else cause), n, rate))
    return np.mean(found, axis=0)[:-100].mean(), np.mean(found, axis=0)[-100:].mean()
