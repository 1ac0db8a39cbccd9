"""Samples that are visited a piece at a time, whether they are in memory or on other machines."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from ..barycentric import Barycentric
from ..numerics.errors import Errors, ErrorSum
from .measure import measure
from .samples import Samples, prepare

T = TypeVar("T")

DEFAULT_CHUNK_ROWS = 4096
LEAST_SPREAD = 1024  # samples that stand for all: enough to outline any data, and cheap to fit
_PIECE_VALUES = 1 << 17
# Noise is judged in this many clusters of neighbouring samples. A difference over 13 neighbours passes noise
# at full size, and 4% of a wave with four samples a turn.
CLUSTERS, CLUSTER_SIZE = 48, 13


class Rows(ABC):
    """The usable samples of one response.

    Attributes
    ----------
    count, n_skipped : int
    size : float
        The largest weighted |f|.
    spread : Samples
        Some of the samples, taken evenly: see `spread_size`.
    chunk_rows : int
        How many rows of a matrix may be held at a time.
    """

    count: int
    n_skipped: int
    size: float
    spread: Samples
    chunk_rows: int

    @abstractmethod
    def map(self, function: Callable[[Samples], T], only: Sequence[int] | None = None) -> Iterable[T]:
        """The results of a picklable function on each piece in order, or on `only` the pieces so numbered."""

    def measure(self, model: Barycentric) -> Errors:
        """The errors of `model` over all samples."""
        return self.combine(self.map(partial(_measure_piece, model, self.size)))

    @cached_property
    def clusters(self) -> Samples:
        """Groups of true neighbours. On `spread`, a fast oscillation would pass for noise."""
        found = joined(list(self.map(partial(_clusters_of_piece, self.count))))
        return found.take(np.sort(distinct(found)))

    def combine(self, pieces: Iterable[tuple[int, float, float]]) -> Errors:
        """The errors over all samples, from each piece's length, largest error and RMS error."""
        total = ErrorSum(self.count)
        for piece in pieces:
            total.add_piece(*piece)
        return total.errors(self.size)


class RowsInMemory(Rows):
    """Prepared samples. The pieces are views of them."""

    def __init__(self, samples: Samples, max_terms: int, chunk_rows: int | None = None) -> None:
        self.samples, self.chunk_rows = samples, chunk_rows or DEFAULT_CHUNK_ROWS
        self.count, self.n_skipped, self.size = len(samples), samples.n_skipped, samples.size
        self.spread = samples.take(evenly(len(samples), spread_size(max_terms)))

    def map(self, function: Callable[[Samples], T], only: Sequence[int] | None = None) -> Iterator[T]:
        length = max(self.chunk_rows, part_length(self.samples))
        pieces = enumerate(chunks(self.samples, length))
        return (function(piece) for k, piece in pieces if only is None or k in only)

    def measure(self, model: Barycentric) -> Errors:
        return measure(model, self.samples)


def spread_size(max_terms: int) -> int:
    """Enough samples to show any evenly spread detail that this many terms can follow."""
    return max(LEAST_SPREAD, 8 * max_terms)


def part_length(samples: Samples) -> int:
    """How many samples a sweep takes at a time."""
    return max(1, _PIECE_VALUES // samples.f.shape[1])


def chunks(samples: Samples, length: int) -> Iterator[Samples]:
    return (samples.take(slice(start, start + length)) for start in range(0, len(samples), length))


def evenly(count: int, wanted: int) -> np.ndarray:
    """At most `wanted` indices below `count`, the first and the last among them."""
    return np.linspace(0, count - 1, min(count, wanted)).round().astype(int)


def joined(parts: Sequence[Samples]) -> Samples:
    """The parts end to end. A point may then occur twice: see `distinct`."""

    def join(name: str) -> np.ndarray:
        return np.concatenate([getattr(part, name) for part in parts])

    first = parts[0]
    u = None if first.row_weights is None else join("row_weights")
    v = None if first.error_weights is None else join("error_weights")
    return Samples(join("z"), join("f"), u, v, first.shape, 0, first.default_rtol)


def distinct(samples: Samples) -> np.ndarray:
    """Where each point first stands, in the order of the points. Conflicting values raise ValueError."""
    first = prepare(samples.z, samples.f).kept
    first = np.arange(len(samples)) if first is None else first
    return first[samples.z[first].argsort()]


def _measure_piece(model: Barycentric, size: float, piece: Samples) -> tuple[int, float, float]:
    errors = measure(model, piece, size)
    return len(piece), errors.max_error, errors.rms_error


def _clusters_of_piece(count: int, piece: Samples) -> Samples:
    if len(piece) <= CLUSTER_SIZE:
        return piece
    probes = piece.z[evenly(len(piece), math.ceil(CLUSTERS * len(piece) / count) + 2)[1:-1]]
    nearest = [np.abs(piece.z - probe).argpartition(CLUSTER_SIZE)[:CLUSTER_SIZE].copy() for probe in probes]
    return piece.take(np.concatenate(nearest))
