"""The largest and the root-mean-square error, added up in pieces and without overflow."""

import math
from typing import NamedTuple

import numpy as np

from .scaling import unit_for


class Errors(NamedTuple):
    max_error: float
    relative_error: float
    rms_error: float


class ErrorSum:
    """The `largest` and the `rms` of `count` errors that arrive in pieces. NaN counts as infinite."""

    def __init__(self, count: int) -> None:
        self.count, self.largest, self.rms = count, 0.0, 0.0

    @classmethod
    def of(cls, moduli: np.ndarray) -> "ErrorSum":
        """The sum of errors that are all at hand."""
        total = cls(moduli.size)
        total.add(moduli)
        return total

    def add(self, moduli: np.ndarray) -> None:
        peak = float(moduli.max())
        if not math.isfinite(peak):
            self.largest = self.rms = math.inf
            return
        unit = unit_for(peak)
        share = float(np.linalg.norm(moduli * unit)) / math.sqrt(self.count) / unit
        self.largest, self.rms = max(self.largest, peak), math.hypot(self.rms, share)

    def add_piece(self, count: int, largest: float, rms: float) -> None:
        """Add a piece of which only the totals are known."""
        share = rms * math.sqrt(count / self.count)
        self.largest, self.rms = max(self.largest, largest), math.hypot(self.rms, share)

    def errors(self, size: float) -> Errors:
        """The errors of a fit to data whose largest modulus is `size`."""
        return Errors(self.largest, relative_to(self.largest, size), self.rms)


def relative_to(error: float, size: float) -> float:
    """`error` over `size`, where an exact fit of all-zero data has error 0."""
    return error / size if size else (math.inf if error else 0.0)
