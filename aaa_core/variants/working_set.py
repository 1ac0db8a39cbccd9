"""The samples that give least-squares rows, where there are too many to use all."""

import numpy as np

_SPREAD = 1000
_WORST = 16


class WorkingSet:
    """An even share of the samples, more of them around each node, and those where a sweep was worst."""

    def __init__(self, z: np.ndarray) -> None:
        self._z = z
        self.rows = np.unique(np.linspace(0, len(z) - 1, _SPREAD).astype(int))
        # Consecutive ranks, because on a line the neighbours lie on alternate sides.
        ranks = np.geomspace(1, len(z), 2 * len(z).bit_length()).astype(int)
        self._ranks = np.unique(np.clip([ranks - 1, ranks], 0, len(z) - 1))

    def grow(self, node: complex, errors: np.ndarray) -> None:
        around = np.argsort(np.abs(self._z - node), kind="stable")[self._ranks]
        parts = np.array_split(np.arange(len(errors)), min(_WORST, len(errors)))
        worst = [part[errors[part].argmax()] for part in parts]
        self.rows = np.unique(np.concatenate([self.rows, around, worst]))
