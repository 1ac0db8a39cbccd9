"""The noise, estimated from a residual: its level along the band, its outliers and its correlation."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..numerics.scaling import EPS
from .steps.model import TINY

# An error of this many noise levels is an outlier: one Gaussian sample in 200,000 is that far off.
OUTLIER = 3.5
# Fewer samples than this cannot tell noise from anything else.
FEWEST = 8
# Fewer than this show no trend in the noise's level, and fewer than twice this no correlation.
FEWEST_FOR_TREND = 40
# Noise may be correlated over this many samples, which covers instruments' windows and smoothing.
_MOST_LAGS = 12
# A residual is misfit, not noise, if its causality or its correlation beyond those lags exceeds this.
NOISE_LIKE = 1 / 3
# The share of white noise that is assumed under correlated noise. It bounds the gain of the filter.
_NUGGET = 0.003
# A smooth, causal residual, such as a delay, is not noise. A pole then has this share of its price.
_SIGNAL_PRICE = 0.25
# The level's growth with the response is tried at these ratios of its largest to its least variance.
_GROWTHS = np.logspace(1, 8, 6)[:, None]
# Where errors are expected to follow the response, also at these: an impedance can span eight decades.
_ALL_GROWTHS = np.vstack([_GROWTHS, [1e11], [1e16]])
# The level of misfit is lowered until the errors reach this share of it, which takes at most so many rounds.
_SETTLED, _MISFIT_ROUNDS = 0.9, 8

WHITE = np.ones((1, 1))  # the filter that does nothing


class Noise(NamedTuple):
    level: np.ndarray | float = 1.0  # (M,) weights that even out the noise, at most 1
    trust: np.ndarray | float = 1.0  # (M,) further weights, small for outliers
    taps: np.ndarray = WHITE
    power: np.ndarray | float = 0.0  # (M,) the squared norm of the residual under those weights
    rough: float = 0.0  # the RMS of the part of it that jumps from sample to sample
    misfit: float = 1.0  # how smooth the whitened residual is: 0 for white noise, 1 for pure misfit
    components: float = 1.0  # how many independent components of equal noise the residual is worth
    grows: bool = False  # whether the level follows the response
    surplus: float = 1.0  # the whitened residual's power where new poles would meet it, over its mean

    @property
    def is_outlier(self) -> np.ndarray:
        """Whether each sample counts as set aside."""
        return np.less(self.trust, 0.5)

    @property
    def is_misfit(self) -> bool:
        """Whether the residual is more smooth than it is white."""
        return self.misfit > 0.5

    def is_like(self, other: "Noise") -> bool:
        """Whether a model that is fitted under either would be much the same."""
        ratio = np.divide(self.level * self.trust, other.level * other.trust)
        return (len(self.taps) > 1) == (len(other.taps) > 1) and bool(ratio.max() < 2 * ratio.min())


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


def causality(errors: np.ndarray) -> float:
    """The power of (K, M) errors at positive delays less that at negative ones, over their sum.

    A resonance or a delay that the model lacks is causal. Noise, even if smoothed, is half of each.
    """
    count = errors.shape[1]
    power = power_of(np.fft.ifft(errors, 2 * count))
    return float((power[1:count].sum() - power[count + 1 :].sum()) / (power.sum() or 1.0))


def even(errors: np.ndarray) -> Noise:
    """White noise of one level and without outliers, behind (K, M) errors."""
    rows, count = errors.view(float), errors.shape[1]
    covariance = rows @ rows.T
    total = float(covariance.trace())
    if not total**2 > TINY:
        return Noise()
    components = total**2 / float(np.vdot(covariance, covariance))
    smoothness = abs(np.vdot(errors[:, :-1], errors[:, 1:])) / total
    chance = 2 / math.sqrt(count * components + 4)
    misfit = max(smoothness - chance, 0) / (1 - chance)
    rough = math.sqrt(power_of(np.diff(errors)).sum() / (2 * count))
    return Noise(power=power_of(errors), rough=rough, misfit=misfit, components=components)


def estimate(
    errors: np.ndarray, signal: np.ndarray, variances: Callable[[], np.ndarray], envelope: np.ndarray | None
) -> Noise:
    """The noise behind (K, M) errors of a model whose squared norm at the samples is `signal`.

    `variances` gives that of each sample's error over that of its noise, since the model is uncertain too.
    With the data's `envelope`, misfit is expected to follow that, and no smooth error passes for noise.
    """
    power, count = power_of(errors), errors.shape[1]
    if count < FEWEST or not power.max() ** 2 > TINY:
        return even(errors)
    rough, grows = (
        rough_variance(errors, signal, envelope is not None) if count >= FEWEST_FOR_TREND else (0.0, False)
    )
    variance = _with_misfit(rough, power, envelope)
    level = np.sqrt(np.min(variance) / variance)
    trust = _trust(power / variance, variances)
    errors = errors * (level * trust)
    taps = _whitening(errors) if count >= 2 * FEWEST_FOR_TREND and envelope is None else WHITE
    white = whitened(errors, taps)
    found = even(white)._replace(level=level, trust=trust, taps=taps, grows=grows)
    if len(taps) == 1:
        is_signal = count >= FEWEST_FOR_TREND and found.is_misfit and causality(errors) > 0.5
        return found._replace(surplus=_SIGNAL_PRICE if is_signal else 1.0)
    # The filter falls a little short, so what is left is strongest at small delays, where poles act.
    surplus = max(np.vdot(errors, errors).real / np.vdot(white, white).real, 1 + found.misfit / 2)
    return found._replace(surplus=surplus)


def whitened(errors: np.ndarray, taps: np.ndarray) -> np.ndarray:
    if len(taps) == 1:
        return errors
    out = np.array([np.convolve(row, taps[-1])[: len(row)] for row in errors])
    for i in range(len(taps) - 1):
        out[:, i] = errors[:, i::-1] @ taps[i, : i + 1]
    return out


def rough_variance(errors: np.ndarray, signal: np.ndarray, always: bool) -> tuple[np.ndarray | float, bool]:
    """The variance of the part that jumps from sample to sample, if that changes along the band, else 0.

    Also whether it follows the response. With `always`, an even variance is given too.
    """
    count = errors.shape[1]
    rough = np.empty(count)
    rough[1:-1] = power_of(errors[:, 1:-1] - (errors[:, 2:] + errors[:, :-2]) / 2) * (2 / 3)
    rough[0], rough[-1] = rough[1], rough[-2]
    # Logarithms keep outliers from counting for much.
    logs = np.log(rough + (EPS * rough.mean() + TINY))
    shapes = np.log1p((_ALL_GROWTHS if always else _GROWTHS) * (signal / (signal.max() or 1.0)))
    spreads, spread = _spread(logs - shapes), float(_spread(logs))
    best = int(spreads.argmin())
    # A trend is believed if it lowers the scatter by several times what chance does.
    grows = bool(spreads[best] < spread * math.exp(-FEWEST_FOR_TREND / count))
    shape, spread = (shapes[best], spreads[best]) if grows else (0.0, spread)
    # What is left may still change along the band: a running mean follows it.
    rest, half, index = logs - shape, max(_MOST_LAGS, math.isqrt(count) // 2), np.arange(count)
    sums = np.append(0, np.cumsum(rest))
    first, last = np.maximum(index - half, 0), np.minimum(index + half + 1, count)
    local = (sums[last] - sums[first]) / (last - first)
    varies = float(_spread(local)) > max(1 / 4, 4 * spread / half)
    if not (grows or varies or always):
        return 0.0, False
    variance = np.exp(shape + (local if varies else np.full(count, rest.mean())))
    return variance * float(np.minimum(rough / variance, OUTLIER**2).mean()), grows


def _spread(values: np.ndarray) -> np.ndarray:
    """The variance along the last axis, in fewer calls than NumPy's."""
    count = values.shape[-1]
    return np.vecdot(values, values) / count - (values.sum(axis=-1) / count) ** 2


def _with_misfit(
    rough: np.ndarray | float, power: np.ndarray, envelope: np.ndarray | None
) -> np.ndarray | float:
    """The variance of each error. Misfit counts as noise of one level, or of one share of the `envelope`."""
    if not np.ndim(rough) and envelope is None:
        return 1.0
    shape = 1.0 if envelope is None else envelope
    smooth = mean = float((power / shape).mean())  # too high, since it holds the outliers and the rough part
    for _ in range(_MISFIT_ROUNDS):
        ratio = float(np.minimum(power / (rough + smooth * shape), OUTLIER**2).mean())
        if ratio > _SETTLED:
            break
        smooth *= ratio**2
    return rough + (smooth + EPS * mean) * shape


def _trust(squares: np.ndarray, variances: Callable[[], np.ndarray]) -> np.ndarray | float:
    """Weights that set aside samples whose squared errors stand out, overall and among their neighbours."""
    # Several outliers inflate the mean and so hide each other, but they leave the median alone.
    count = len(squares)
    usual = min(2 * np.partition(squares, count // 2)[count // 2] + EPS * squares.max(), squares.mean())
    suspects = np.flatnonzero(squares > OUTLIER**2 * usual)
    around = np.abs(suspects[:, None] + [-3, -2, -1, 1, 2, 3])
    nearby = np.sort(squares[np.minimum(around, 2 * count - 2 - around)], axis=1)[:, 3] / 2
    excess = squares[suspects] / np.maximum(nearby, usual) / OUTLIER**2
    if not excess.max(initial=0) > 1:
        return 1.0
    trust = np.ones(count)
    trust[suspects] = np.where(excess > variances()[suspects], 1 / excess, 1)
    return trust


def _whitening(errors: np.ndarray) -> np.ndarray:
    """An autoregression's filter, by the Levinson–Durbin recursion, with its order by Schwarz's rule."""
    count = errors.shape[1]
    if abs(np.vdot(errors[:, :-1], errors[:, 1:]).real) < 4 / math.sqrt(count) * np.vdot(errors, errors).real:
        return WHITE
    correlation = correlations(errors, 2 * _MOST_LAGS)
    if np.abs(correlation[_MOST_LAGS:]).max() > NOISE_LIKE or abs(causality(errors)) > NOISE_LIKE:
        return WHITE
    r = correlation.real.tolist()
    taps, predictor, variance = np.zeros((_MOST_LAGS + 1, _MOST_LAGS + 1)), [1.0], r[0] * (1 + _NUGGET)
    costs = [2 * count * math.log(variance)]
    taps[0, 0] = 1 / math.sqrt(variance)
    for order in range(1, _MOST_LAGS + 1):
        reflection = -sum(a * r[order - lag] for lag, a in enumerate(predictor)) / variance
        predictor = [
            a + reflection * b for a, b in zip([*predictor, 0.0], [0.0, *predictor[::-1]], strict=True)
        ]
        variance *= 1 - reflection**2
        taps[order, : order + 1] = np.array(predictor) / math.sqrt(variance)
        costs.append(2 * count * math.log(variance) + order * math.log(2 * count))
    order = costs.index(min(costs))
    return taps[: order + 1, : order + 1].copy() if order else WHITE
