"""Made structures, with the faults that real modal tests have."""

from typing import NamedTuple

import numpy as np

FAULTS = (
    "none",
    "weak mode",
    "close modes",
    "scatter",
    "mains",
    "first bins",
    "spikes",
    "smoothed noise",
    "exponential window",
    "amplitude-dependent damping",
)


class Structure(NamedTuple):
    hertz: np.ndarray  # (M,)
    values: np.ndarray  # (M, points)
    natural: np.ndarray  # (modes,) in hertz
    damping: np.ndarray  # (modes,)
    shapes: np.ndarray  # (modes, points)


def receptance(hertz, natural, damping, amplitudes):
    """(M, points), from modes that broadcast to (M, points, modes)."""
    ratio = hertz[:, None, None] / natural
    return (amplitudes / (1 - ratio**2 + 2j * damping * ratio)).sum(axis=-1)


def complex_noise(rng, shape):
    return rng.standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


def hann_line(hertz, frequency):
    """What a Hann window makes of a sine of amplitude 1."""
    bins = (hertz - frequency) / (hertz[1] - hertz[0])
    return np.sinc(bins) / (1 - bins**2) * np.exp(-1j * np.pi * bins)


def structure(seed, fault="none"):
    """Three to nine modes, as displacement or acceleration, with one beyond the band and one of `FAULTS`."""
    rng = np.random.default_rng([seed, FAULTS.index(fault)])
    count, top = rng.choice([800, 1600, 3200]), 10 ** rng.uniform(1.5, 3.5)
    hertz, modes, usual = (
        np.arange(1, count + 1) * top / count,
        rng.integers(3, 10),
        10 ** rng.uniform(-2.5, -1.7),
    )
    points = rng.choice([8, 16, 40] if fault in ("close modes", "scatter") else [1, 1, 3, 12])
    natural = top * (np.arange(modes) + rng.uniform(0.8, 1.2, modes)) / (modes + 1)
    damping = usual * 10 ** rng.uniform(-0.2, 0.2, modes)
    if fault == "close modes":
        natural[1], damping[1] = natural[2] * (1 - damping[2] * rng.uniform(1, 3)), damping[2]
    shapes = rng.choice([-1, 1], (points, modes)) * rng.uniform(0.3, 1.5, (points, modes))
    amplitudes = shapes * np.where((np.arange(modes) == 0) & (fault == "weak mode"), 0.03, 1)
    accelerance = fault == "weak mode" or rng.random() < 0.5
    if accelerance:
        amplitudes = amplitudes * -((hertz[:, None, None] / natural) ** 2)

    each, felt = natural, damping
    if fault == "scatter":
        each = natural * (1 + rng.uniform(0.0005, 0.003) * rng.standard_normal((points, modes)))
    if fault == "amplitude-dependent damping":
        ratio = hertz[:, None, None] / natural
        felt = damping * (1 + 0.8 * damping / np.abs(1 - ratio**2 + 2j * damping * ratio))
    beyond = receptance(hertz, 1.3 * top, 0.02, rng.standard_normal((points, 1)))
    values = receptance(hertz, each, felt, amplitudes) + beyond * (hertz[:, None] / top) ** (2 * accelerance)
    level = 10 ** rng.uniform(-3, -1.7) * np.median(np.abs(values))
    values = values + _errors(rng, fault, hertz, values, natural, level)
    return Structure(hertz, values, natural, damping, shapes.T)


def _errors(rng, fault, hertz, values, natural, level):
    errors, peak = complex_noise(rng, values.shape), np.abs(values).max()
    if fault == "smoothed noise":
        return 2 * level * (errors + 0.7 * (np.roll(errors, 1, 0) + np.roll(errors, -1, 0)))
    if fault == "exponential window":
        decay = np.exp(-15 * np.arange(len(hertz)) / len(hertz))[:, None]
        errors = np.fft.fft(np.fft.ifft(errors, axis=0) * decay, axis=0)
        return 2 * level * errors / errors.std()
    errors *= level
    if fault == "mains":
        for line in (natural[:2] + natural[1:3]) / 2:
            size = peak * 10 ** rng.uniform(-1.5, 0.5)
            errors += size * np.outer(hann_line(hertz, line), complex_noise(rng, values.shape[1:]))
    if fault == "first bins":
        bins = rng.integers(3, 12)
        errors[:bins] = peak * 10 ** rng.uniform(-1, 1) * complex_noise(rng, errors[:bins].shape)
    if fault == "spikes":
        errors[rng.choice(len(hertz), 8)] = 0.3 * peak * complex_noise(rng, errors[:8].shape)
    return errors


def matched(found, stated, tolerance):
    """For each stated frequency, the index of a found one of its own within the relative tolerance, or -1."""
    from scipy.optimize import linear_sum_assignment

    distances = np.abs(np.divide.outer(found, stated) - 1) / tolerance
    index = np.full(len(stated), -1)
    for i, j in zip(*linear_sum_assignment(np.minimum(distances, 1)), strict=True):
        index[j] = i if distances[i, j] < 1 else -1
    return index
