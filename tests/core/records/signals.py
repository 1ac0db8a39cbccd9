"""Records of one small structure, and what tests ask of their fits."""

import numpy as np

from benchmarks.recordings import responses
from benchmarks.records import table

RATE = 100.0
NATURAL = np.array([2.1, 5.5, 11.3])
DAMPING = 0.01
SHAPES = np.array([[0.5, 0.8, 1.0], [1.0, 0.5, -0.8], [0.7, -1.0, 0.5]])  # modes by channels
BAND = (0.5, 25)


def noise(shape, seed=0):
    return np.random.default_rng(seed).standard_normal(shape)


def motion(forces, natural=NATURAL, damping=DAMPING, shapes=SHAPES, level=0.03):
    """The accelerations in the second half of the time of `forces`, with noise of this level."""
    y = (responses(forces, RATE, np.asarray(natural), damping) @ shapes)[len(forces) // 2 :]
    return y + level * y.std() * noise(y.shape, 99)


def ambient(count=40_000, seed=0, natural=NATURAL, **options):
    return motion(noise((2 * count, len(natural)), seed), natural, **options)


def driven(force, **options):
    """The outputs and the input of the second half of the time of `force`."""
    return motion(force[:, None], **options), force[len(force) // 2 :].copy()


def hits(count, *times):
    """The force of a hammer, for `driven`."""
    return sum(np.exp(-(((np.arange(2 * count) - count - time) / 0.7) ** 2) / 2) for time in times)


def tone(y, hertz, size, wander=0.0):
    """`y` with a machine's tone, whose speed wanders by this share."""
    phase = 2 * np.pi * hertz / RATE * np.cumsum(1 + wander * np.sin(np.arange(len(y)) / 3000))
    return y + size * y.std() * np.outer(np.sin(phase), [1, 0.6, -0.8])


def assert_modes(fit, natural=NATURAL, damping=DAMPING):
    """The fit has these modes and no other, each within four error bars that are not large."""
    hertz, ratios, hertz_std, ratio_std = table(fit).T
    assert len(hertz) == len(natural), (hertz, fit.reason)
    assert (np.abs(hertz - natural) < 4 * hertz_std).all() and (hertz_std < damping * hertz / 2).all()
    assert (np.abs(ratios - damping) < 4 * ratio_std).all() and (ratio_std < damping / 2).all()
