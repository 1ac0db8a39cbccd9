"""The triangular factor of a tall matrix that never exists as a whole."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from ..samples import Samples
from .rows import Rows, chunks

# Gives the blocks of rows that belong to some samples.
Blocks = Callable[[Samples], Iterable[np.ndarray]]

_PANEL = 8  # columns that LAPACK factorises together


def factor_rows(rows: Rows, blocks: Blocks) -> np.ndarray:
    """R of the matrix whose rows `blocks` makes. Each piece sends back only its own R."""
    return factor(rows.map(partial(_factor_piece, blocks, rows.chunk_rows)))


def factor(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """The square R of the blocks stacked, by Householder reflections. The blocks are overwritten."""
    from scipy.linalg import lapack

    r = None
    for block in blocks:
        m = block.shape[1]
        if r is None:
            r = np.zeros((m, m), block.dtype, order="F")
        absorb = lapack.ztpqrt if r.dtype.kind == "c" else lapack.dtpqrt
        r = absorb(0, min(m, _PANEL), r, block, overwrite_a=True, overwrite_b=True)[0]
    assert r is not None
    return r


def _factor_piece(blocks: Blocks, chunk_rows: int, piece: Samples) -> np.ndarray:
    def all_blocks() -> Iterator[np.ndarray]:
        for chunk in chunks(piece, chunk_rows):
            yield from blocks(chunk)

    with np.errstate(all="ignore"):  # a support point's own row divides by zero, and is then replaced
        return factor(all_blocks())
