"""The most likely poles of a few peaks in one periodogram.

Each bin scatters about the spectrum as an exponential variable, independently of the others (Whittle, 1953).
So no segments are needed, and the likelihood gives the error bars and a test for each peak. Frequencies and
poles are in bins.
"""

from typing import NamedTuple

import numpy as np

from ..response.steps.model import TINY

# A record's finite length widens every peak by this much.
LEAKAGE = 1 / (2 * np.pi)
# Cells grow with their distance from a pole. The nearest are this many half-widths wide.
_CELL = 0.4
# No excitation is quite even. A cell may be off by this share of its relative distance from the first peak,
# and the whole spectrum may go as about this power of the frequency.
_UNEVEN, _TILT = 0.4, 4.0
# A cell that costs more is three standard deviations off. It may hold an unknown peak, and so counts less.
_FAR_OFF = 4.5
# A step must gain this much likelihood, as a third of an error bar does.
_WORTHWHILE, _MOST_STEPS = 0.05, 30
# Marquardt's damping: the first, the least, and how often it may rise for one step.
_FIRST_DAMPING, _LEAST_DAMPING, _MOST_TRIALS = 1e-3, 1e-7, 8


class Cells(NamedTuple):
    """A periodogram, averaged where the spectrum is smooth."""

    edges: np.ndarray  # (M + 1,)
    power: np.ndarray  # (M,)
    weights: np.ndarray  # (M,) one over the relative variance
    logs: np.ndarray  # (M,) of each cell's frequency over the first peak's

    @classmethod
    def of(cls, power: np.ndarray, first: int, poles: np.ndarray) -> "Cells":
        """From the bins that start at `first`, for a spectrum with these poles."""
        steps = np.arcsinh(len(power) / -poles.real.max())
        offsets = 2 * np.sinh(np.arange(-steps, steps + _CELL, _CELL / 2))
        edges = np.rint(poles.imag[:, None] - first - poles.real[:, None] * offsets).clip(0, len(power))
        edges = np.unique(np.append(edges, [0, len(power)])).astype(int)
        counts = np.diff(edges)
        means = np.add.reduceat(power, edges[:-1]) / counts
        places = (edges[:-1] + first + (counts - 1) / 2) / poles[0].imag
        weights = 1 / (1 / counts + (_UNEVEN * (places - 1)) ** 2)
        return cls(edges + (first - 1 / 2), means / np.median(means), weights, np.log(places))

    def mean(self, middle: float, reach: float) -> float:
        """The power within `reach` of a bin, or NaN if the cells hold none of that."""
        lengths = np.diff(self.edges.clip(middle - reach, middle + reach))
        return float(lengths @ self.power / lengths.sum())

    @property
    def usual(self) -> float:
        """The power that half of the bins' cells exceed."""
        return float(np.quantile(self.power, 1 / 2, weights=np.diff(self.edges), method="inverted_cdf"))


class Estimate(NamedTuple):
    """The spectrum (floor + Σ Re residue / (i bin − pole)) · bin ** tilt, beside some cells."""

    unknowns: np.ndarray  # the poles' real and imaginary moves, the same parts of the residues, floor, tilt
    poles: np.ndarray
    residues: np.ndarray  # complex, since neighbours and an uneven excitation make a peak lopsided
    cost: float  # the negative logarithm of the likelihood, less its least possible value
    errors: np.ndarray  # (M,) in standard deviations
    slopes: np.ndarray  # (unknowns, M) the spectrum's derivatives, in the same units
    prior: np.ndarray  # one over each unknown's variance before the data

    @property
    def information(self) -> np.ndarray:
        return self.slopes @ self.slopes.T + np.diag(self.prior)

    @property
    def dispersion(self) -> float:
        """The cells' variance about the spectrum, over what steady noise gives, and at least 1."""
        return max(2 * self.cost / max(len(self.errors) - 2 * len(self.poles) - 4, 1), 1)

    @property
    def stds(self) -> np.ndarray:
        """Of the first pole's real and imaginary part, for steady noise."""
        variances = np.linalg.inv(_damped(self.information, _LEAST_DAMPING)).diagonal()
        return np.sqrt(variances[[0, len(self.poles)]])


def most_likely(cells: Cells, poles: np.ndarray, freedom: np.ndarray) -> Estimate:
    """Fisher's scoring, from poles that are known to within `freedom`."""
    n, damping = len(poles), _FIRST_DAMPING
    prior = np.concatenate([np.tile(freedom**-2.0, 2), np.zeros(2 * n + 1), [_TILT**-2]])
    *residues, floor = _first_sizes(cells, poles)
    best = _estimate(
        cells, poles, prior, np.concatenate([np.zeros(2 * n), residues, np.zeros(n), [floor, 0]])
    )
    for _ in range(_MOST_STEPS):
        information, gradient = best.information, best.slopes @ best.errors - prior * best.unknowns
        # In one step a peak must not leave its place, nor narrow so far that it falls between the bins.
        widths = -best.poles.real
        least, most = -np.tile(widths, 2), np.append(np.minimum(widths * 2 / 3, widths - LEAKAGE / 2), widths)
        for _ in range(_MOST_TRIALS):
            step = np.linalg.solve(_damped(information, damping), gradient)
            step[: 2 * n] = step[: 2 * n].clip(least, most)
            trial = _estimate(cells, poles, prior, best.unknowns + step)
            if trial.cost < best.cost:
                break
            damping *= 10
        else:
            break
        best, gain, damping = trial, best.cost - trial.cost, max(damping / 10, _LEAST_DAMPING)
        if gain < _WORTHWHILE:
            break
    return best


def _damped(information: np.ndarray, damping: float) -> np.ndarray:
    return information + np.diag(damping * information.diagonal() + TINY)


def _estimate(cells: Cells, start: np.ndarray, prior: np.ndarray, unknowns: np.ndarray) -> Estimate:
    """Its cost is NaN if the spectrum is not positive."""
    parts = unknowns[:-2].reshape(4, len(start))
    poles, residues = start + parts[0] + 1j * parts[1], parts[2] + 1j * parts[3]
    distances = 1j * cells.edges - poles[:, None]
    below, above = distances[:, :-1], distances[:, 1:]
    terms = np.log(above / below) / (above - below)  # each cell's mean of 1 / distance
    spectrum = unknowns[-2] + (residues @ terms).real
    ratios = cells.power * np.exp(-unknowns[-1] * cells.logs) / spectrum
    costs = cells.weights * (ratios - np.log(ratios) - 1)
    trust = np.sqrt(_FAR_OFF / np.maximum(costs, _FAR_OFF))  # Huber's weights
    cost = float(costs @ (trust * (2 - trust)) + prior @ unknowns**2 / 2)
    moves, root = residues[:, None] / (below * above), np.sqrt(cells.weights * trust)
    slopes = np.concatenate([moves.real, -moves.imag, terms.real, -terms.imag, [root, cells.logs * root]])
    slopes[:-2] *= root
    slopes[:-1] /= spectrum
    return Estimate(unknowns, poles, residues, cost, root * (ratios - 1), slopes, prior)


def _first_sizes(cells: Cells, poles: np.ndarray) -> np.ndarray:
    """Real residues and a floor that give a positive spectrum near the cells."""
    from scipy.optimize import nnls

    middles = (cells.edges[1:] + cells.edges[:-1]) / 2
    shapes = np.vstack([(1 / (1j * middles - poles[:, None])).real, np.ones(len(middles))])
    sums, counts = (np.convolve(x * cells.weights, np.ones(5))[2:-2] for x in (cells.power, 1))
    weights = np.sqrt(cells.weights) * counts / sums
    sizes = nnls((shapes * weights).T, cells.power * weights)[0]
    return sizes + (sums / counts / shapes).min(axis=1) / 20  # a pole without a residue could not move
