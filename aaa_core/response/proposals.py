"""Where to put poles: where the residual is coherent, and beyond the ends of the band."""

from functools import lru_cache

import numpy as np

from .noise import whitened
from .objective import Objective
from .steps import Model, Problem

# A window of the residual holds about this share of what a pair in its best place would gain.
_WINDOW_SHARE = 0.8
# Windows get poles if they have at least this share of the strongest one's energy. The rest wait their turn.
_FAINTEST = 0.02
# A delay spreads over many windows, none of which pays alone. So in a smooth residual this share is enough.
_SPREAD_OUT = 0.1


@lru_cache(4)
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


def _is_broad(low: float, high: float) -> bool:
    """Whether a stretch spans over two octaves, which suits real poles better than a resonance."""
    return high > 4 * low


def with_new_poles(objective: Objective, model: Model, failures: int) -> Model:
    """An unsolved model with more poles, or the same one if its residual is not worth any.

    After rounds that failed, it gets more poles and other ones.
    """
    problem, smooth = objective.problem, objective.is_smooth(model)
    errors = objective.errors(model) * (objective.noise.level * objective.noise.trust)
    energy = coherent_energy(whitened(errors, problem.taps))
    # Windows of one sample come first. In noise they would only give poles that are pruned again.
    energy[: len(problem.omega)] *= objective.noise.misfit
    if objective.request.modal:  # a window holds about half of what its pole will come to, once moved
        _, start, stop, _ = windows(len(problem.omega))[0]
        sums = np.append(0, np.cumsum(objective.minor_error(model)))
        energy[2 * energy < sums[stop] - sums[start]] = 0
    least = _WINDOW_SHARE * objective.pair_price(model)
    if objective.noise.is_misfit:
        least = min(least, energy.max() * _SPREAD_OUT)
    # The order grows by half a round, which finds a high one in a few.
    most = max(2, model.order // 2) * (1 + failures) if model.order else objective.most
    least = min(least, energy.max()) if smooth else least
    new = _resonances(problem, energy, max(least, _FAINTEST * energy.max()), most)
    if smooth:
        new += _beyond_the_band(problem, 1 / 3 ** (1 + failures))
        new += _relaxations(problem) if failures or not model.order else []
    if not new:
        return model

    poles = np.array(new, complex) if problem.stable or not failures else -np.conj(new).astype(complex)
    # Some poles beyond the cap can take the place of worse ones, but the data must keep some freedom.
    k, equations = len(objective.values), objective.spectrum.equations
    room = min(objective.most + 4, (equations - 3) * k // (k + 1) + 1) - model.order
    poles = poles if room > 1 else -np.abs(poles) + 0j
    poles = np.append(model.poles, poles[np.cumsum(1 + (poles.imag > 0)) <= room])
    return model.with_terms(poles, not problem.pinned, objective.grows and equations > model.order + 3)


def _resonances(problem: Problem, energy: np.ndarray, least: float, most: int) -> list[complex]:
    """Poles for up to `most` separate windows whose `energy` is at least `least`, the strongest first."""
    omega = problem.omega
    found = np.flatnonzero((energy >= least) & (energy > 0))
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
        right = max((omega.item(min(last + 1, len(omega) - 1)) + omega.item(last)) / 2, left)
        if _is_broad(left, right):
            poles += [-((left * left * right) ** (1 / 3)), -((left * right * right) ** (1 / 3))]
        else:
            poles.append(complex(left - right, left + right) / 2)
    return poles


def _beyond_the_band(problem: Problem, reach: float) -> list[complex]:
    """Well-damped poles on either side of the band, about `reach` times its width away."""
    low, top = problem.lowest, max(problem.omega.item(-1), problem.lowest)
    step = reach * (1 - low / top)
    below = -low / (1 + 4 * reach) if _is_broad(low, top) else complex(-step * 2 / 3, 1) * low / (1 + step)
    return [complex(-step * 2 / 3, 1 + step) * top, below]


def _relaxations(problem: Problem) -> list[complex]:
    """A real pole in each decade of the band. Spread-out relaxations need about as many."""
    ratio = max(problem.omega.item(-1) / problem.lowest, 1)
    count = round(np.log10(ratio))
    return [-problem.lowest * ratio ** ((k + 0.5) / count) for k in range(count)]
