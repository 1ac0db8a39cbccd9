"""One pass over all samples: a model's errors, and the samples that would teach it most."""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from ..barycentric import Barycentric
from ..data.measure import sample_errors
from ..data.rows import Rows, chunks, joined, part_length
from ..data.samples import Samples
from ..numerics.errors import Errors, ErrorSum

_WORST = 96
# Errors within a factor of four form a level. Taking a few samples of every level grades the working set
# toward the trouble on points of any shape, and keeps one large fault from hiding a small one.
_PER_LEVEL = 48
_OFFSETS = np.unique(np.geomspace(1, 2**20, 64).round().astype(int))


class Picked(NamedTuple):
    """Some samples, each with the number of samples that it stands for."""

    samples: Samples
    counts: np.ndarray


class _Piece(NamedTuple):
    totals: tuple[int, float, float]  # length, largest error, RMS error
    picked: Picked
    errors: np.ndarray  # of the picked samples
    around: Picked  # graded neighbours of the worst sample


class Sweep(NamedTuple):
    errors: Errors
    picked: Picked  # a bounded choice of the samples whose error is above the threshold
    troubled: list[int]  # the pieces with the largest errors, if they are few of many


def sweep(rows: Rows, model: Barycentric, threshold: float, only: Sequence[int] | None = None) -> Sweep:
    """Evaluate the model on all samples, or on `only` some pieces."""
    pieces = list(rows.map(partial(_sweep_piece, model, rows.size, threshold), only))
    whole = _merged(pieces)
    peaks = np.array([piece.totals[1] for piece in pieces])
    ranked = np.argsort(-peaks, kind="stable")[: len(pieces) // 4]
    return Sweep(
        rows.combine(piece.totals for piece in pieces),
        together([whole.picked, whole.around]),
        sorted(ranked[peaks[ranked] >= peaks.max() / 100].tolist()),
    )


def together(parts: Sequence[Picked]) -> Picked:
    return Picked(joined([part.samples for part in parts]), np.concatenate([part.counts for part in parts]))


def _merged(pieces: Sequence[_Piece]) -> _Piece:
    if len(pieces) == 1:
        return pieces[0]
    errors = np.concatenate([piece.errors for piece in pieces])
    picked, kept = _thinned(together([piece.picked for piece in pieces]), errors)
    total = ErrorSum(sum(piece.totals[0] for piece in pieces))
    for piece in pieces:
        total.add_piece(*piece.totals)
    worst = max(pieces, key=lambda piece: piece.totals[1])
    return _Piece((total.count, total.largest, total.rms), picked, errors[kept], worst.around)


def _sweep_piece(model: Barycentric, size: float, threshold: float, piece: Samples) -> _Piece:
    """A worker's piece is large, and the sweep needs several times the memory of what it holds."""
    return _merged([_sweep_part(model, size, threshold, part) for part in chunks(piece, part_length(piece))])


def _sweep_part(model: Barycentric, size: float, threshold: float, piece: Samples) -> _Piece:
    moduli = sample_errors(model, piece, size)
    errors = moduli.max(axis=1)
    worst = int(errors.argmax())
    total = ErrorSum.of(moduli)
    failing = np.flatnonzero(errors > threshold)
    picked, kept = _thinned(Picked(piece.take(failing), np.ones(len(failing))), errors[failing])
    # A narrow feature's neighbours are still fitted well, yet must hold the next fit down beside it.
    near = np.concatenate([worst - _OFFSETS, worst + _OFFSETS])
    near = near[(near >= 0) & (near < len(piece))]
    around = Picked(piece.take(near), np.maximum(1, np.abs(near - worst) / 4))
    return _Piece((len(piece), total.largest, total.rms), picked, errors[failing[kept]], around)


def _thinned(found: Picked, errors: np.ndarray) -> tuple[Picked, np.ndarray]:
    """The worst samples and an even choice from each level, and where they stood."""
    counts = np.zeros(len(errors))
    levels = np.frexp(np.minimum(errors, 1e308))[1] >> 1
    worst = errors.argpartition(-_WORST)[-_WORST:] if len(errors) > _WORST else np.arange(len(errors))
    for level in np.unique(levels):
        members = np.flatnonzero(levels == level)
        passed = found.counts[members].cumsum()
        share = passed[-1] / _PER_LEVEL
        chosen = members[passed.searchsorted((np.arange(_PER_LEVEL) + 0.5) * share)]
        counts[chosen] = np.maximum(share, found.counts[chosen])
    counts[worst] = 1
    kept = np.flatnonzero(counts)
    return Picked(found.samples.take(kept), counts[kept]), kept
