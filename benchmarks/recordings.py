"""Made time records of structures, as a logger would leave them."""

from typing import NamedTuple

import numpy as np

KINDS = ("shaker", "hammer", "ambient")


class Recording(NamedTuple):
    y: np.ndarray  # (N, channels)
    rate: float
    input: np.ndarray | None
    band: tuple[float, float]
    natural: np.ndarray  # (modes,) in hertz
    damping: np.ndarray  # (modes,)
    shapes: np.ndarray  # (modes, channels), in the channels' units


def responses(forces, rate, natural, damping, derivative=2):
    """Each mode's motion under its own force, (N, modes). It is periodic, so drop the first part."""
    ratio = 1j * np.fft.rfftfreq(len(forces), 1 / rate)[:, None] / natural
    gains = ratio**derivative / (1 + 2 * damping * ratio + ratio**2)
    return np.fft.irfft(np.fft.rfft(forces, axis=0) * gains, len(forces), axis=0)


def coloured(rng, count, columns, slope):
    """Noise whose amplitude goes as the frequency to the power `slope`, above a fiftieth of the rate."""
    gains = np.hypot(np.fft.rfftfreq(count), 0.02)[:, None] ** slope
    noise = np.fft.irfft(np.fft.rfft(rng.standard_normal((count, columns)), axis=0) * gains, count, axis=0)
    return noise / noise.std()


def recording(seed, kind, length=1):
    """Three to seven modes on one to eight channels, with noise, offsets, trends and different units.

    A third have a machine's harmonics, and a quarter of those with several channels have two close modes.
    """
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    rate, modes, channels = 10 ** rng.uniform(1.3, 3.3), rng.integers(3, 8), rng.choice([1, 3, 5, 8])
    count = length * {"shaker": 16384, "hammer": 4096, "ambient": 60000}[kind]
    natural = 0.35 * rate * (np.arange(modes) + rng.uniform(0.75, 1.25, modes)) / (modes + 0.5)
    damping = 10 ** (rng.uniform(-2.2, -1.7) + rng.uniform(-0.2, 0.2, modes))
    if channels > 1 and rng.random() < 1 / 4:
        natural[1] = natural[2] * (1 - (damping[1] + damping[2]) * rng.uniform(1.5, 3))
    shapes = rng.choice([-1, 1], (modes, channels)) * rng.uniform(0.3, 1.5, (modes, channels))

    if kind == "hammer":
        times = (np.arange(2 * count) - count - rng.uniform(20, 200)) / rng.uniform(0.5, 0.8)
        forces = np.exp(-(times**2) / 2)[:, None]
    else:
        forces = coloured(rng, 2 * count, 1 if kind == "shaker" else 4, rng.uniform(-0.7, 0))
    reach = rng.choice([-1, 1], (forces.shape[1], modes)) * rng.uniform(0.5, 1.5, (forces.shape[1], modes))
    y = (responses(forces @ reach, rate, natural, damping, rng.choice([0, 1, 2, 2])) @ shapes)[count:]

    size, times = y.std(), np.arange(count)[:, None]
    y += size * 10 ** rng.uniform(-2, -0.7) * rng.standard_normal(y.shape)
    if rng.random() < 1 / 3:
        lowest = rng.uniform(0.05, 0.11)
        for line in lowest * np.arange(1, 4):
            wave = np.sin(2 * np.pi * line * times + rng.uniform(0, 7, channels))
            y += size * 10 ** rng.uniform(-1.3, -0.3) * rng.uniform(0.3, 1, channels) * wave
    y += size * (10 * rng.standard_normal(channels) + 3 * rng.standard_normal(channels) * times / count)
    units = 10 ** rng.uniform(-3, 3, channels)
    drive = None if kind == "ambient" else forces[count:, 0] + 0.1 + 1e-4 * rng.standard_normal(count)
    return Recording(y * units, rate, drive, (0.01 * rate, 0.4 * rate), natural, damping, shapes * units)
