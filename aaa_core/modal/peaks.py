"""What the modulus of a response shows before any fit: its size along the band, and its plain peaks."""

import numpy as np

# Antiresonances are filled in up to the median of this share of the samples on either side.
_SURROUNDINGS = 1 / 40
# No instrument measures a response that is below this share of its peak's power.
_FAINTEST = 1e-12
# A running median of this many samples removes lines and spikes, and most of the noise.
_STEADY = 13
# A plain peak rises this many times in power above both sides, and is narrower than this damping ratio gives.
_PLAIN, _SHARP = 100.0, 0.05


def envelope_of(power: np.ndarray) -> np.ndarray:
    """The power of a response's samples, without the dips that antiresonances and noise leave in it."""
    from scipy.ndimage import median_filter

    around = median_filter(power, max(2 * int(_SURROUNDINGS * len(power)) + 1, _STEADY), mode="reflect")
    peak = power.max() or 1.0
    # Analysers fill what they did not measure with zeros, which must not count as the finest detail.
    return np.where(power > 0, np.maximum(power, around) + _FAINTEST * peak, peak)


def plain_peaks(omega: np.ndarray, power: np.ndarray) -> np.ndarray:
    """For each peak of the power that only a resonance can cause, a pole with its frequency and width.

    The phase does not enter. It is random where a hammer's blow has no energy, yet modes still show there.
    """
    from scipy.ndimage import median_filter
    from scipy.signal import find_peaks, peak_widths

    steady = median_filter(power, _STEADY, mode="reflect") + _FAINTEST * (power.max() or 1.0)
    tops = find_peaks(np.log(steady), prominence=np.log(_PLAIN))[0]
    low, high = (np.interp(ends, np.arange(len(omega)), omega) for ends in peak_widths(steady, tops)[2:])
    poles = (low - high) / 2 + 1j * (low + high) / 2
    above = omega.searchsorted(poles.imag).clip(1, len(omega) - 1)
    seen = omega[above] - omega[above - 1] < -poles.real  # the two edges of a hole in the grid are no peak
    return poles[seen & (-poles.real < _SHARP * poles.imag)]
