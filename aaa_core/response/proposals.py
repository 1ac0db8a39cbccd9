"""Where to put poles: where the residual is coherent, and beyond the ends of the band."""

from functools import lru_cache

import numpy as np

from .steps import Problem


@lru_cache(8)
def windows(count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Runs of 1, 2, 4 ... of `count` samples that overlap by half, each between flanks of its own length.

    Returns the four edges of each, and the factors on its sum and on its sum with the flanks that make a
    wavelet: it has norm 1, and a constant gives nothing.
    """
    lengths = [1 << k for k in range(max(count // 2, 1).bit_length())]
    starts = [np.append(np.arange(0, count - n, max(n // 2, 1)), count - n) for n in lengths]
    start, length = np.concatenate(starts), np.repeat(lengths, list(map(len, starts)))
    edges = (start + np.multiply.outer([-1, 0, 1, 2], length)).clip(0, count)
    flanks = np.maximum(edges[3] - edges[0] - length, 1)
    norm = 1 / np.sqrt(1 / length + 1 / flanks)
    return edges, norm * (1 / length + 1 / flanks), norm / flanks


def coherent_energy(errors: np.ndarray) -> np.ndarray:
    """The square of each window's wavelet coefficient, summed over the (K, M) errors' components."""
    edges, inner, outer = windows(errors.shape[1])
    sums = np.zeros((len(errors), errors.shape[1] + 1), complex)
    np.cumsum(errors, axis=1, out=sums[:, 1:])
    at = sums.take(edges, axis=1)
    coefficients = (at[:, 2] - at[:, 1]) * inner - (at[:, 3] - at[:, 0]) * outer
    return (coefficients.real**2 + coefficients.imag**2).sum(axis=0)


def is_broad(low: float, high: float) -> bool:
    """Whether a stretch spans over two octaves, which suits real poles better than a resonance."""
    return high > 4 * low


def resonances(problem: Problem, energy: np.ndarray, least: float, most: int) -> list[complex]:
    """Poles for up to `most` separate windows whose `energy` is at least `least`, the strongest first."""
    omega = problem.omega
    found = np.flatnonzero(energy >= least)
    _, start, stop, _ = windows(len(omega))[0][:, found]
    # Short windows go first, or one long window would stand for several resonances.
    order = np.argsort(-energy[found] / np.sqrt(stop - start), kind="stable")
    start, stop = start[order], stop[order]
    low, high = start - (stop - start + 1) // 2, stop + (stop - start + 1) // 2
    free = np.ones(len(found), bool)
    poles: list[complex] = []
    while len(poles) < most and len(free) and free[best := free.argmax()]:
        first, last = start.item(best), stop.item(best) - 1
        free &= (start >= high[best]) | (stop <= low[best])
        left = max((omega.item(max(first - 1, 0)) + omega.item(first)) / 2, problem.lowest / 2)
        right = max((omega.item(min(last + 1, len(omega) - 1)) + omega.item(last)) / 2, left * (1 + 1e-9))
        if is_broad(left, right):
            poles += [-((left * left * right) ** (1 / 3)), -((left * right * right) ** (1 / 3))]
        else:
            poles.append(complex(-(right - left) * 0.6, (left + right) / 2))
    return poles


def beyond_the_band(problem: Problem, reach: float) -> list[complex]:
    """Well-damped poles on either side of the band, about `reach` times its width away."""
    low, top = problem.lowest, max(problem.omega.item(-1), problem.lowest)
    step = reach * max(1 - low / top, 1e-6)
    above = complex(-0.7 * step, 1 + step) * top
    return [
        above,
        -low / (1 + 4 * reach) if is_broad(low, top) else complex(-0.7 * step, 1) * low / (1 + step),
    ]


def relaxations(problem: Problem, per_decade: float, shift: float) -> list[complex]:
    """Real poles spread evenly over the decades of the band."""
    decades = np.log10(max(problem.omega.item(-1), problem.lowest) / problem.lowest)
    count = round(decades * per_decade)
    return [-problem.lowest * 10 ** (decades * (k + shift) / count) for k in range(count)]
