"""The triangular factor of a matrix whose rows are spread over pieces, and perhaps over workers."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from ..numerics.tall_qr import factor
from .rows import Rows, chunks
from .samples import Samples

# Gives the blocks of rows that belong to some samples.
Blocks = Callable[[Samples], Iterable[np.ndarray]]


def factor_rows(rows: Rows, blocks: Blocks) -> np.ndarray:
    """R of the matrix whose rows `blocks` makes. Each piece sends back only its own R."""
    return factor(rows.map(partial(_factor_piece, blocks, rows.chunk_rows)))


def _factor_piece(blocks: Blocks, chunk_rows: int, piece: Samples) -> np.ndarray:
    def all_blocks() -> Iterator[np.ndarray]:
        for chunk in chunks(piece, chunk_rows):
            yield from blocks(chunk)

    with np.errstate(all="ignore"):  # a support point's own row divides by zero, and is then replaced
        return factor(all_blocks())
