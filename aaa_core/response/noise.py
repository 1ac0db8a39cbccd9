"""The noise, estimated from a residual: its level along the band, its outliers and its correlation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .constants import ALL_MISFIT, FEWEST_FOR_TREND, LEAST_PRICE, MOST_LAGS, NOISE_LIKE, NUGGET, OUTLIER
from .problem import WHITE

# The level's growth with the response is tried at these ratios of its largest to its least variance.
_GROWTHS = 10.0 ** np.array([1, 2, 3, 4.5, 6, 8])[:, None]
_MEDIAN_SLACK = 3.0  # the variance of complex Gaussian noise is 1.44 times its median square
_NEIGHBOURS = np.array([-3, -2, -1, 1, 2, 3])


class Noise(NamedTuple):
    level: np.ndarray | float = 1.0  # (M,) weights that even out the noise, at most 1
    trust: np.ndarray | float = 1.0  # (M,) further weights, small for outliers
    taps: np.ndarray = WHITE
    smoothness: float = 1.0  # of the whitened residual: 0 for white noise, 1 for pure misfit
    misfit: float = 1.0  # the same, less what white noise shows by chance
    components: float = 1.0  # how many independent components of equal noise the residual is worth
    grows: bool = False  # whether the level follows the response
    surplus: float = 1.0  # the whitened residual's power where new poles would meet it, over its mean

    @property
    def is_outlier(self) -> np.ndarray:
        """Whether each sample counts as set aside."""
        return np.less(self.trust, 0.5)


def power_of(values: np.ndarray) -> np.ndarray:
    """The squared norm of each sample of (K, M) values."""
    power = values.real**2 + values.imag**2
    return power[0] if len(power) == 1 else power.sum(axis=0)


def correlations(errors: np.ndarray, lags: int) -> np.ndarray:
    """The autocorrelation of (K, M) errors along the band, from lag 0 on."""
    padded = np.zeros((len(errors), errors.shape[1] + lags), complex)
    padded[:, : errors.shape[1]] = errors
    line = padded.ravel()
    found = np.correlate(line, line[: len(line) - lags], "valid")
    return found / (found[0].real or 1.0)


def causality(correlation: np.ndarray) -> float:
    """The residual's power at positive delays less that at negative ones, over their sum.

    A resonance or a delay that the model lacks is causal. Noise, even if smoothed, is half of each.
    """
    return float(-4 / math.pi * (correlation[1::2].imag / np.arange(1, len(correlation), 2)).sum())


def causal_part(errors: np.ndarray) -> np.ndarray:
    """The (K, M) errors without their negative delays, which no stable pole can fit."""
    delays = np.fft.ifft(errors, 2 * errors.shape[1])
    delays[:, errors.shape[1] :] = 0
    return np.fft.fft(delays)[:, : errors.shape[1]]


def plain(errors: np.ndarray) -> Noise:
    """Even, white noise without outliers."""
    rows = errors.view(float)
    covariance = rows @ rows.T
    total = float(covariance.trace())
    if not total > 1e-140:
        return Noise()
    components = total**2 / float(np.vdot(covariance, covariance))
    smoothness, chance = (
        abs(np.vdot(errors[:, :-1], errors[:, 1:])) / total,
        2 / math.sqrt(errors.shape[1] * components + 5),
    )
    return Noise(
        smoothness=smoothness, misfit=max(smoothness - chance, 0) / (1 - chance), components=components
    )


def estimate(
    errors: np.ndarray, signal: np.ndarray, doubt: Callable[[], np.ndarray], least_price: float
) -> Noise:
    """The noise behind (K, M) errors of a model whose squared norm at the samples is `signal`.

    `doubt` gives, for each sample, the variance of its error over that of its noise. A residual that is
    not causal lowers the `surplus` to `least_price` at most.
    """
    power, count = power_of(errors), errors.shape[1]
    if count < 8 or not power.max() > 1e-140:
        return plain(errors)
    variance, grows = _variance(errors, power, signal)
    trust = _trust(power / variance, doubt)
    # Weights that hardly differ are not worth another solve.
    least = np.min(variance)
    level = np.sqrt(least / variance) if np.max(variance) > 1.5 * least else 1.0
    errors = errors * (level * trust)
    taps = _whitening(errors) if count >= 2 * FEWEST_FOR_TREND else WHITE
    white = whitened(errors, taps)
    found = plain(white)
    surplus, total = 1.0, np.vdot(white, white).real
    if len(taps) > 1:
        # The filter falls a little short, so what is left is strongest at small delays, where poles act.
        surplus = max(np.vdot(errors, errors).real / total, 1 + found.smoothness / 2)
    elif found.smoothness > ALL_MISFIT:
        # A smooth residual is not all noise: more poles will fit it if it is causal, and ignore it if not.
        causal = causal_part(errors)
        share = np.vdot(causal, causal).real / total
        surplus = min(max(2 * share, least_price), max(5 * (1 - share), LEAST_PRICE), 1.0)
    return found._replace(level=level, trust=trust, taps=taps, grows=grows, surplus=surplus)


def whitened(errors: np.ndarray, taps: np.ndarray) -> np.ndarray:
    if len(taps) == 1:
        return errors
    out = np.array([np.convolve(row, taps[-1])[: len(row)] for row in errors])
    for i in range(len(taps) - 1):
        out[:, i] = errors[:, i::-1] @ taps[i, : i + 1]
    return out


def _variance(errors: np.ndarray, power: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray | float, bool]:
    """The variance of each sample's error, and whether it follows the response."""
    count = len(power)
    level, grows = _rough_level(errors, signal) if count >= FEWEST_FOR_TREND else (0.0, False)
    # The smooth part is misfit. It counts as noise of one level, so that it is not fitted unevenly.
    smooth = mean = float(power.sum()) / count
    for _ in range(8):
        ratio = float(np.minimum(power / (level + smooth), OUTLIER**2).sum()) / count
        smooth *= ratio * ratio
        if ratio > 0.9:
            break
    return level + smooth + 1e-12 * mean, grows


def _rough_level(errors: np.ndarray, signal: np.ndarray) -> tuple[np.ndarray | float, bool]:
    """The variance of the part that jumps from sample to sample, if that changes along the band, else 0."""
    count = errors.shape[1]
    rough = np.empty(count)
    rough[1:-1] = power_of(errors[:, 1:-1] - (errors[:, 2:] + errors[:, :-2]) / 2) / 1.5
    rough[0], rough[-1] = rough[1], rough[-2]
    # Logarithms keep outliers from counting for much.
    logs = np.log(rough + 1e-12 * rough.mean() + 1e-300)
    shapes = np.log1p(_GROWTHS * (signal / (signal.max() or 1.0)))
    spreads, spread = _spread(logs - shapes), float(_spread(logs))
    best = int(spreads.argmin())
    # A trend is believed if it lowers the scatter by several times what chance does.
    grows = bool(spreads[best] < spread * math.exp(-40 / count))
    shape, spread = (shapes[best], spreads[best]) if grows else (0.0, spread)
    rest = logs - shape
    # What is left may still change along the band: a running mean follows it.
    half = max(12, int(math.sqrt(count) / 2))
    sums = np.concatenate([np.zeros(half + 1), np.cumsum(rest), np.zeros(half)])
    sums[-half:] = sums[-half - 1]
    index = np.arange(count)
    local = (sums[2 * half + 1 :] - sums[: -2 * half - 1]) / (
        np.minimum(index, half) + np.minimum(index[::-1], half) + 1
    )
    varies = float(_spread(local)) > max(0.25, 4 * spread / half)
    if not (grows or varies):
        return 0.0, False
    level = np.exp(shape + (local if varies else rest.mean()))
    return level * float(np.minimum(rough / level, OUTLIER**2).mean()), grows


def _spread(values: np.ndarray) -> np.ndarray:
    """The variance along the last axis, in fewer calls than NumPy's."""
    count = values.shape[-1]
    return np.vecdot(values, values) / count - (values.sum(axis=-1) / count) ** 2


def _trust(squares: np.ndarray, doubt: Callable[[], np.ndarray]) -> np.ndarray | float:
    """Weights that set aside samples whose `squares`, over their variances, stand out."""
    # Several outliers inflate the variance and so hide each other, but they leave the median alone.
    middle = len(squares) // 2
    squares = squares / min(max(_MEDIAN_SLACK * np.partition(squares, middle)[middle], 1e-4), 1.0)
    suspects = np.flatnonzero(squares > OUTLIER**2)
    if not len(suspects):
        return 1.0
    around = np.abs(suspects[:, None] + _NEIGHBOURS)
    around = np.minimum(around, 2 * len(squares) - 2 - around)
    context = np.maximum(np.sort(squares[around], axis=1)[:, 3] / 2, 1)
    excess = squares[suspects] / context / OUTLIER**2
    if not excess.max() > 1:
        return 1.0
    trust = np.ones(len(squares))
    trust[suspects] = np.clip(doubt()[suspects] / excess, 1e-6, 1)
    return trust


def _whitening(errors: np.ndarray) -> np.ndarray:
    """An autoregression's filter, by the Levinson–Durbin recursion, with its order by Schwarz's rule."""
    count = errors.shape[1]
    if abs(np.vdot(errors[:, :-1], errors[:, 1:]).real) < 4 / math.sqrt(count) * np.vdot(errors, errors).real:
        return WHITE
    correlation = correlations(errors, 2 * MOST_LAGS)
    if max(abs(causality(correlation)), np.abs(correlation[MOST_LAGS:]).max()) > NOISE_LIKE:
        return WHITE
    r = correlation.real.tolist()
    taps, predictor, variance = np.zeros((MOST_LAGS + 1, MOST_LAGS + 1)), [1.0], r[0] * (1 + NUGGET)
    costs = [2 * count * math.log(variance)]
    taps[0, 0] = 1 / math.sqrt(variance)
    for order in range(1, MOST_LAGS + 1):
        reflection = -sum(a * r[order - lag] for lag, a in enumerate(predictor)) / variance
        predictor = [
            a + reflection * b for a, b in zip([*predictor, 0.0], [0.0, *predictor[::-1]], strict=True)
        ]
        variance *= 1 - reflection**2
        taps[order, : order + 1] = np.array(predictor) / math.sqrt(variance)
        costs.append(2 * count * math.log(variance) + order * math.log(2 * count))
    order = costs.index(min(costs))
    return taps[: order + 1, : order + 1].copy() if order else WHITE
