"""The frequency response from a record with a measured input, free of a window's bias.

Without a window, the transforms obey Y = H U + T exactly, where the transient T has the poles of H. Over a
few bins both are ratios of quadratics: the local rational method of McKelvey and Guérin (2012).
"""

import numpy as np

from .record import Record

# A local model spans this many bins either way, and the next is a sixth further off, so errors are unrelated.
_REACH = 6
# Further up, the samples are at most this share of their frequency apart, which resolves light damping.
_SPACING = 0.0025
# Where the input's amplitude is below this share of its usual best, it is its own noise.
_UNEXCITED = 0.01
_TINY = 1e-30  # against outputs of norm 1
_BATCH_BINS = 1 << 15  # bounds the memory


def frequency_response(record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Bins (M,), the response there (M, C), and weights that are one over its error for white noise."""
    from scipy.fft import rfft

    assert record.input is not None
    (first, stop), drive, outputs = record.band, rfft(record.input), rfft(record.outputs).T
    sizes = np.linalg.norm(outputs[first:stop], axis=0)
    outputs /= sizes
    parts = []
    if record.is_one_hit:  # which leaves no transient to tell from the response, and no noisy bins
        bins = np.arange(first, min(stop, int(_REACH / _SPACING)))
        weights = np.abs(drive[bins])
        parts.append((bins, outputs[bins] / np.where(weights > 0, drive[bins], 1)[:, None], weights))
        first += len(bins)
    while first < stop:
        reach = max(min(int(_SPACING * first), (record.band[1] - record.band[0]) // 400), _REACH)
        step = reach + reach // _REACH
        # They widen by a quarter at a time.
        count = max(min(max(first, int(_REACH / _SPACING)) // 4, _BATCH_BINS) // step, 1)
        bins = np.arange(first, min(first + count * step, stop), step)
        parts.append((bins, *_local_models(drive, outputs, bins, reach)))
        first += count * step
    bins, values, weights = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    excited = weights > _UNEXCITED * np.quantile(weights, 0.98)
    return bins[excited], values[excited] * sizes, weights[excited] / weights.max()


def _local_models(
    drive: np.ndarray, outputs: np.ndarray, bins: np.ndarray, reach: int
) -> tuple[np.ndarray, np.ndarray]:
    """The response and its weight at some bins, with or without a transient, whichever is more certain."""
    near = np.clip(bins, reach + 1, len(drive) - reach - 1)[:, None] + np.arange(-reach, reach + 1)
    powers = ((near - bins[:, None]) / reach)[..., None] ** np.arange(3)
    # The numerators' unknowns, in an order that puts the response at the centre last.
    forced = drive[near][..., None] * powers[..., ::-1]
    values, weights, errors = zip(
        *(
            _solved(basis, outputs[near][..., None] * powers[:, :, None])
            for basis in (forced, np.concatenate([powers, forced], axis=-1))
        ),
        strict=True,
    )
    better = np.exp(np.log((errors[1] + _TINY) / (errors[0] + _TINY)).mean(axis=1)) * weights[0] < weights[1]
    return np.where(better[:, None], values[1], values[0]), np.where(better, weights[1], weights[0])


def _solved(basis: np.ndarray, terms: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares for each window's `terms` (bins, C, 3) times one denominator, on its `basis`.

    Returns the last coefficient of each channel, its weight, and each channel's RMS residual.
    """
    windows, count, channels, _ = terms.shape
    q, r = np.linalg.qr(basis)
    terms = terms.reshape(windows, count, -1)
    along = q.conj().mT @ terms
    left = (terms - q @ along).reshape(windows, count, channels, 3).swapaxes(1, 2)
    products = left.conj().mT @ left
    # A channel counts for the denominator as much as it is free of noise, which a first pass shows.
    trust, denominator = np.ones(channels), np.ones((windows, 3, 1), complex)
    for _ in range(2):
        total = np.tensordot(trust, products, (0, 1))
        denominator[:, 1:] = -np.linalg.pinv(total[:, 1:, 1:], hermitian=True) @ total[:, 1:, :1]
        squares = np.linalg.norm(left @ denominator[:, None], axis=(2, 3)) ** 2
        trust = 1 / (np.median(squares, axis=0) + _TINY)
    last = r[:, -1, -1]
    values = (along[:, -1].reshape(windows, channels, 3) @ denominator)[..., 0]
    freedom = channels * (count - basis.shape[-1]) - 2
    errors = np.sqrt(squares / freedom)
    return values / np.where(last != 0, last, 1)[:, None], np.abs(last), errors
