"""The triangular factor of a tall matrix that never exists as a whole."""

from collections.abc import Iterable

import numpy as np

from .routines import routines_for

_PANEL = 8  # columns that LAPACK factorises together


def factor(blocks: Iterable[np.ndarray]) -> np.ndarray:
    """The square R of the blocks stacked, by Householder reflections. The blocks are overwritten."""
    r = None
    for block in blocks:
        m = block.shape[1]
        if r is None:
            r = np.zeros((m, m), block.dtype, order="F")
        r = routines_for(r.dtype).tpqrt(0, min(m, _PANEL), r, block, overwrite_a=True, overwrite_b=True)[0]
    assert r is not None
    return r
