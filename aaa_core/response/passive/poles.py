"""Where new poles start."""

import math

import numpy as np

from .problem import Problem

# Added poles lie between these distances from the band's edge in log ω, for a wide band and one pair.
_NEAREST_ADDED, _FARTHEST_ADDED = 0.4, 1.5
# Their damping over that distance.
_SLANT = 0.8


def outside(problem: Problem, count: int) -> np.ndarray:
    """`count` damped pairs above the band, and as many below it if there is room.

    They let the model turn away from the data's trend as soon as the band ends, so they crowd to its edges.
    """
    low, high = problem.lowest, max(problem.band[-1], problem.lowest)
    width = min(max(math.log(high / low), 0.01), 1.0)
    edges = np.geomspace(_NEAREST_ADDED * width / count, _FARTHEST_ADDED * math.sqrt(width), count + 1)
    distance = np.sqrt(edges[1:] * edges[:-1])
    direction = 1j * np.exp(1j * np.arctan(_SLANT * distance))
    above = high * np.exp(distance) * direction
    if problem.band[0] == 0:
        return above
    if len(problem.band) > 1 and low < 2 * (problem.band[1] - low):  # the gap to DC is like any other
        return np.append(above, -low)
    return np.concatenate([above, low * np.exp(-distance) * direction])
