"""The Kramers–Kronig test: real poles match any impedance that is linear and holds still during its sweep."""

import numpy as np

from .noise import FEWEST, OUTLIER, power_of, rough_variance
from .steps.model import TINY
from .uncertainty import Evidence

# A miss is sought in single samples and in the means of runs, in which one that is under the noise shows too.
_RUNS = (1, 5)


def largest_miss(evidence: Evidence) -> tuple[float, float]:
    """The largest relative error that is more than noise, and its frequency."""
    spectrum, level = evidence.objective.spectrum, evidence.objective.noise.level
    values = spectrum.unpinned * spectrum.weights
    errors = evidence.errors * level
    noise = rough_variance(errors, power_of(values), True)[0] if errors.shape[1] >= FEWEST else 0.0
    misses = np.zeros(errors.shape[1])
    for length in _RUNS[: 1 + (errors.shape[1] >= FEWEST)]:
        power = power_of(np.array([np.convolve(row, np.ones(length) / length, "same") for row in errors]))
        relative = np.sqrt(power / (power_of(values * level) + TINY))
        misses = np.maximum(misses, relative * (power > OUTLIER**2 * noise / length))
    return float(misses.max()), float(spectrum.omega[misses.argmax()])
