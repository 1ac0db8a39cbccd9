"""The frequency response from a record with a measured input, free of a window's bias.

Without a window, the transforms obey Y = H U + T exactly, where the transient T has the poles of H. Over a
few bins both are ratios of quadratics: the local rational method of McKelvey and Guérin (2012).
"""

from typing import NamedTuple

import numpy as np

from ..response.noise import FEWEST
from .record import Record

# A local model spans this many bins either way, and the next is a sixth further off, so errors are unrelated.
_REACH = 6
# Further up, the samples are at most this share of their frequency apart, which resolves light damping. A
# narrow band still has about so many.
_SPACING, _USUAL_SAMPLES = 0.0025, 400
# Where the input's amplitude is below this share of its usual best, it is its own noise.
_UNEXCITED = 0.01
# A line of the input is this many times the bins around it, as no bin of noise is.
_LINE = 5.0
_TINY = 1e-30  # against outputs of norm 1
_BATCH_BINS = 1 << 15  # bounds the memory


def frequency_response(record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bins (M,), the response there (M, C), and weights that are one over its error for white noise."""
    from scipy.fft import rfft

    assert record.input is not None
    (first, stop), drive, outputs = record.band, rfft(record.input), rfft(record.outputs).T
    sizes = np.linalg.norm(outputs[first:stop], axis=0)
    outputs /= sizes
    parts, spacing = [], _spacing_of_lines(drive[first:stop])
    if record.is_one_hit or spacing:
        # Further up, local models are wide enough, and fewer than the quotients.
        last = min(stop, max(int(max(spacing, 1) * _REACH / _SPACING), first))
        parts.append(_quotients(drive, outputs, first, last, spacing > 0))
        first = last
    while first < stop:
        reach = max(min(int(_SPACING * first), (stop - record.band[0]) // _USUAL_SAMPLES), _REACH)
        step = reach + reach // _REACH
        # They widen by a quarter at a time.
        count = max(min(max(first, int(_REACH / _SPACING)) // 4, _BATCH_BINS) // step, 1)
        bins = np.arange(first, min(first + count * step, stop), step)
        parts.append((bins, *_local_models(drive, outputs, bins, reach)))
        first += count * step
    bins, values, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    excited = weights > _UNEXCITED * np.quantile(weights, 0.98)
    return bins[excited], values[excited] * sizes, weights[excited] / weights.max()


def _lines(drive: np.ndarray) -> np.ndarray:
    """The bins at which an input has a line."""
    from scipy.ndimage import median_filter

    size = np.abs(drive)
    tops = 1 + np.flatnonzero((size[1:-1] > size[:-2]) & (size[1:-1] >= size[2:]))
    return tops[size[tops] > _LINE * median_filter(size, 4 * _REACH + 1, mode="mirror")[tops]]


def _spacing_of_lines(drive: np.ndarray) -> int:
    """How many bins apart the lines of a periodic input are, or 0 if it is not periodic."""
    lines, power = _lines(drive), np.abs(drive) ** 2
    held = power[lines - 1].sum() + power[lines].sum() + power[lines + 1].sum()
    return int(np.median(np.diff(lines))) if len(lines) > FEWEST and held > power.sum() / 2 else 0


def _quotients(
    drive: np.ndarray, outputs: np.ndarray, first: int, stop: int, periodic: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bins, the response and its weights where no local model is needed, or none would span several lines.

    One hit leaves no transient that could be told from the response. Under a periodic input, the bins on
    either side of a line show the transient.
    """
    bins = first + _lines(drive[first:stop]) if periodic else np.arange(first, stop)
    u, y = (x[bins] - (x[bins - 1] + x[bins + 1]) / 2 * periodic for x in (drive, outputs))
    if periodic:  # if the record cuts the last period, a line lies between two bins
        offsets = (drive[bins - 1] - drive[bins + 1]) / (2 * u)  # Jacobsen's estimate
        bins = bins + offsets.real.clip(-0.5, 0.5)
    return bins, y / np.where(u != 0, u, 1)[:, None], np.abs(u)


def _local_models(
    drive: np.ndarray, outputs: np.ndarray, bins: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """The response and its weight at some bins, with or without a transient, whichever is more certain."""
    near = np.clip(bins, reach + 1, len(drive) - reach - 1)[:, None] + np.arange(-reach, reach + 1)
    powers = ((near - bins[:, None]) / reach)[..., None] ** np.arange(3)
    forced = drive[near][..., None] * powers[..., ::-1]  # which puts the response at the centre last
    plain = _solved(forced, outputs[near], powers)
    full = _solved(np.concatenate([powers, forced], axis=-1), outputs[near], powers)
    better = full.noise * plain.weights < plain.noise * full.weights
    return np.where(better[:, None], full.values, plain.values), np.where(better, full.weights, plain.weights)


class _Local(NamedTuple):
    values: np.ndarray  # (windows, C) the numerators' last coefficients
    weights: np.ndarray  # (windows,) one over their error, for noise of size 1
    noise: np.ndarray  # (windows,) the geometric mean of the channels' RMS residuals


def _solved(basis: np.ndarray, outputs: np.ndarray, powers: np.ndarray) -> _Local:
    """Least squares in each window: its (bins, C) outputs, times one quadratic, on the numerators' basis."""
    windows, count, channels = outputs.shape
    q, r = np.linalg.qr(basis)
    terms = (outputs[..., None] * powers[:, :, None]).reshape(windows, count, -1)
    along = q.conj().mT @ terms
    left = (terms - q @ along).reshape(windows, count, channels, 3).swapaxes(1, 2)
    products = left.conj().mT @ left
    of_noise = (powers.mT * (1 - np.vecdot(q, q).real)[:, None]) @ powers
    trust = np.ones(channels)
    for _ in range(2):  # a channel counts as much as it is free of noise, which the first pass shows
        denominator = _denominator(np.tensordot(trust, products, (0, 1)), of_noise, count)
        squares = np.linalg.norm(left @ denominator[:, None], axis=(2, 3)) ** 2 + _TINY
        trust = 1 / np.median(squares, axis=0)
    last = r[:, -1, -1]
    values = (along[:, -1].reshape(windows, channels, 3) @ denominator)[..., 0]
    noise = np.sqrt(np.exp(np.log(squares).mean(axis=1)) / (count - basis.shape[-1] - 2 / channels))
    return _Local(values / np.where(last != 0, last, 1)[:, None], np.abs(last), noise)


def _denominator(products: np.ndarray, of_noise: np.ndarray, count: int) -> np.ndarray:
    """The quadratic that is 1 at the centre and leaves least, from (windows, 3, 3) products of its terms.

    Noise would draw its zeros into the window and flatten the peaks, so the noise's part is taken out. Where
    that leaves only chance, a ridge of the same size keeps the quadratic at 1.
    """
    whiten = np.linalg.inv(np.linalg.cholesky(of_noise))
    level = np.linalg.eigvalsh(whiten @ products @ whiten.mT)[:, :1, None]
    products = products - level * (of_noise - count**0.5 / 2 * np.eye(3))
    rest = -np.linalg.pinv(products[:, 1:, 1:], hermitian=True) @ products[:, 1:, :1]
    return np.concatenate([np.ones((len(rest), 1, 1)), rest], axis=1)
