"""Half spectra: the Laplace transforms of a record's correlations at positive lags.

They are rational, with the poles of the structure, if what shakes it is broad noise. Their Hermitian part is
half the two-sided spectral density, and causality gives the rest.
"""

from typing import NamedTuple

import numpy as np

from .record import Record
from .tones import TAPER, without_tones

# A sample averages at least this many bins, since one alone scatters by as much as its mean.
_FEWEST_BINS = 4
# Further up it averages this share of its frequency, but a band has at least so many samples if it can.
_SPACING, _USUAL_SAMPLES = 0.005, 400
# A drift, which fills about so many bins, or a peak beyond the band would swamp the causal part. So it counts
# there with at most this many times the band's highest density.
_DRIFT_BINS, _MOST_POWER = 32, 10.0
# A record is a free decay if the stretch that would fade in has this many times its share of the energy.
_DECAYING = 3.0


class HalfSpectra(NamedTuple):
    transform: np.ndarray  # (bins, C) of the whole record, with channels of equal background
    sizes: np.ndarray  # (C,) what the record's channels were divided by for that
    tones: list[tuple[float, int]]  # the bin and the reach of each that was taken out
    bins: np.ndarray  # (M,) the middle of each sample's cell
    counts: np.ndarray  # (M,) the bins in it
    values: np.ndarray  # (M, C, C)
    weights: np.ndarray  # (M,) about one over their errors


def half_spectra(record: Record) -> HalfSpectra:
    from scipy.fft import rfft

    (first, stop), taper = record.band, _taper(record.outputs)
    transform = rfft(record.outputs * (taper / np.sqrt(record.rate * taper @ taper))).T
    sizes = np.median(np.abs(transform[first:stop]), axis=0)
    transform = np.ascontiguousarray(transform / sizes)
    tones = without_tones(transform, record.band)

    inside = _edges(first, stop, min(_SPACING, np.log(stop / first) / _USUAL_SAMPLES))
    below, above = _edges(1, first, _SPACING)[:-1], _edges(stop, len(transform), _SPACING)[1:]
    edges, band = np.concatenate([below, inside, above]), slice(len(below), len(below) + len(inside) - 1)
    counts, middles = np.diff(edges), (edges[1:] + edges[:-1] - 1) / 2
    density = np.array([cell.T @ cell.conj() for cell in np.split(transform, edges)[1:-1]])
    density /= counts[:, None, None]
    power = np.einsum("mii->m", density).real
    most = _MOST_POWER * power[band][middles[band] > _DRIFT_BINS].max()
    capped = density * (most / np.maximum(power, most))[:, None, None]
    values, power = density[band] / 2 + _causal_part(capped, edges - 1 / 2, middles[band]), power[band]
    # A weight that followed a sample's own scatter would favour the low ones.
    around = np.convolve(np.pad(power, 1, "reflect"), [1 / 2, 0, 1 / 2], "valid")
    weights = np.sqrt(counts[band]) / np.maximum(around, power / 2)
    return HalfSpectra(transform, sizes, tones, middles[band], counts[band], values, weights / weights.max())


def _taper(outputs: np.ndarray) -> np.ndarray:
    from scipy.signal.windows import tukey

    taper, faded = tukey(outputs.shape[1], TAPER), int(TAPER / 2 * outputs.shape[1]) + 1
    moves = np.diff(outputs)  # in which a drift does not count
    shares = np.vecdot(moves[:, :faded], moves[:, :faded]) / np.vecdot(moves, moves)
    if np.median(shares) > _DECAYING * TAPER / 2:  # its start is then the best part, and no cut
        taper[:faded] = 1
    return taper


def _edges(first: int, stop: int, spacing: float) -> np.ndarray:
    """Of cells that fill a range of bins."""
    edges = [first]
    while edges[-1] < stop:
        width = max(int(spacing * edges[-1]), _FEWEST_BINS)
        edges.append(edges[-1] + width if edges[-1] + 2 * width <= stop else stop)
    return np.array(edges)


def _causal_part(density: np.ndarray, edges: np.ndarray, at: np.ndarray) -> np.ndarray:
    """The Hilbert transform of a density that is constant between `edges`, and mirrored below zero."""
    steps = np.diff(density, axis=0, prepend=0, append=0).reshape(len(edges), -1).view(float)
    positive, negative = ((np.log(np.abs(at[:, None] + x)) @ steps).view(complex) for x in (-edges, edges))
    return ((positive - negative.conj()) / (2j * np.pi)).reshape(-1, *density.shape[1:])
