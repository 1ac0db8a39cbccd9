"""Whether a residual is noise: uncorrelated between frequencies, though its level may vary along them."""

import math

import numpy as np

# Fewer samples cannot show that they are noise.
FEWEST = 8
PEAK = "has an isolated peak"
WAVE = "has a smooth wave"
_LAGS = 3
_SCANNED = 16
# Noise exceeds each threshold with a probability of about exp(−_SURPRISE).
_SURPRISE = 9.0
# A correlation that explains less of the residual than this is none, however many samples show it.
_SLIGHT = 0.03
# Where most of a residual carries over to the next sample, this much surprise denies it the name of noise.
_DOUBT = 3.0
# Any tilt gives a valid bound on a tail. Larger ones would let two or three samples decide.
_TILTS = np.geomspace(0.1, 30, 12)


def correlation(errors: np.ndarray) -> float:
    """The share of the (K, M) residual that carries over from each frequency to the next."""
    carried = np.abs((errors[:, 1:] * errors[:, :-1].conj()).sum(axis=1)).sum()
    return float(carried / max(np.vdot(errors, errors).real, 1e-300))


def local_power(errors: np.ndarray) -> np.ndarray:
    """The mean square of the noise around each sample, from medians of differences, over all components."""
    m = errors.shape[1]
    rough = (np.abs(np.diff(errors, axis=1)) ** 2).sum(axis=0) / 2
    if m < 4:
        return np.full(m, rough.mean() if m > 1 else 0.0)
    width = min(m - 1, max(15, min(m // 24, 63)))
    starts = np.minimum(np.arange(0, m - 1, width // 2 + 1), m - 1 - width)
    medians = np.sort(rough[starts[:, None] + np.arange(width)], axis=1)[:, width // 2]
    return np.interp(np.arange(m), starts + width / 2, medians) / (math.log(2) if len(errors) == 1 else 0.85)


def structure(errors: np.ndarray, fitted: float) -> str:
    """What sets the (K, M) residual apart from noise, or "". `fitted` is unknowns over data."""
    k, m = errors.shape
    if m < FEWEST:
        return "has too few samples to tell"
    power = np.abs(errors) ** 2
    strong = power.sum(axis=1) > 1e-4 * power.sum(axis=1).max()
    errors, power = errors[strong], power[strong]
    if not len(errors):
        return ""
    surprise = _SURPRISE + math.log(k)
    # Phases alone weigh a quiet band like a loud one; the values themselves weigh a peak.
    phases = errors / np.maximum(np.abs(errors), 1e-300)
    if _is_correlated(errors, fitted, surprise) or _is_correlated(phases, fitted, surprise):
        return "is correlated from one frequency to the next"
    start, size = windows(m)
    for row in np.argsort(-power.sum(axis=1))[:_SCANNED]:
        # A local level is the less certain of the two.
        level = np.maximum(1.4 * local_power(errors[row, None]), power[row].mean())
        sums = np.concatenate([[0], level.cumsum()])
        limit = (surprise + math.log(m)) * (sums[start + size] - sums[start]) / size
        loud = coherent_energy(errors[row, None], start, size)[0] > np.where(size > 2, 1, 1.6) * limit
        if loud.any():
            return "has a bump" if size[loud].min() > 1 else PEAK
    return ""


def has_wave(errors: np.ndarray, fitted: float) -> bool:
    """Whether the phase of the (K, M) residual turns steadily where it is loud, as drift makes it.

    `structure` takes sums for Gaussian, and so cannot see a wave of fewer than ten samples or so. Noise of
    any level has uniform phases, which gives a sharper (Chernoff) bound on the sum of lagged products.
    """
    k, m = errors.shape
    energy = (np.abs(errors) ** 2).sum(axis=1)
    products = errors[:, 1:] * errors[:, :-1].conj()
    moduli = np.abs(products)
    total, size = products.sum(axis=1), moduli.sum(axis=1)
    carried = np.abs(total - total.real.clip(-fitted * size, 0))
    excess = carried - _SLIGHT * size
    suspects = (excess > np.sqrt(2 * (moduli**2).sum(axis=1))) & (energy > 1e-4 * energy.max())
    for row in np.flatnonzero(suspects)[np.argsort(-energy[suspects])][:_SCANNED]:
        tilts = _TILTS / moduli[row].max()
        x = np.outer(tilts, moduli[row])
        surprise = (tilts * excess[row] - np.log(np.i0(x)).sum(axis=1)).max() - math.log(k)
        share = carried[row] / energy[row]
        if surprise > (_DOUBT if share > 0.5 and m * share**2 > _SURPRISE else _SURPRISE):
            return True
    return False


def windows(m: int) -> tuple[np.ndarray, np.ndarray]:
    """Starts and sizes of half-overlapping runs of 1, 2, 4, ... among `m` samples."""
    sizes = [2**k for k in range(max(m // 2, 1).bit_length())]
    starts = [np.arange(0, m - size + 1, max(1, size // 2)) for size in sizes]
    return np.concatenate(starts), np.repeat(sizes, [len(start) for start in starts])


def coherent_energy(errors: np.ndarray, start: np.ndarray, size: np.ndarray) -> np.ndarray:
    """The squared error that a constant would remove from each component in each run."""
    sums = np.concatenate([np.zeros((len(errors), 1)), errors.cumsum(axis=1)], axis=1)
    return np.abs(sums[:, start + size] - sums[:, start]) ** 2 / size


def _is_correlated(series: np.ndarray, fitted: float, surprise: float) -> bool:
    """Sums of lagged products against their own spread, which holds whatever each sample's noise level."""
    drift, spread = np.zeros((2, len(series)))
    for lag in range(1, _LAGS + 1):
        products = series[:, lag:] * series[:, :-lag].conj()
        moduli = np.abs(products)
        total, size, squares = products.sum(axis=1), moduli.sum(axis=1), (moduli**2).sum(axis=1)
        # Fitting takes the smooth part out of noise too, which leaves neighbours opposed.
        excess = np.abs(total - total.real.clip(-fitted * size, 0)) - _SLIGHT * size
        if (excess > np.sqrt(surprise * squares)).any():
            return True
        drift += total.real - _SLIGHT * size
        spread += squares
    # A slow wave is faint at each lag, but has the same sign at all of them.
    return bool((drift > np.sqrt((surprise - 1) * spread)).any())
