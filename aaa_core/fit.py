"""A rational function together with the record of how it was fitted."""

import math
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from .barycentric import Barycentric


class Status(StrEnum):
    """How a fit ended."""

    CONVERGED = "converged"  # the reported error meets rtol, and every constraint holds
    NOISE_FLOOR = "noise_floor"  # what is left of the error is noise
    MAX_TERMS = "max_terms"  # the cap on terms came first
    STALLED = "stalled"  # more terms cannot help, or a constraint does not hold

    def __repr__(self) -> str:
        return repr(self.value)


class Fit(Barycentric):
    """A `Barycentric` with its record. Errors are those of this model over all usable samples.

    Attributes
    ----------
    status : Status
        ``converged``, ``noise_floor``, ``max_terms`` or ``stalled``.
    max_error, rms_error : float
        The largest and the root-mean-square error, each sample's times its weight.
    relative_error : float
        `max_error` over the largest (weighted) modulus of the data.
    noise : float
        The estimated RMS noise in the (weighted) data, or NaN where none was estimated.
    n_skipped : int
        Samples left out because they were NaN, infinite or masked.
    reason : str
        One sentence on the status, where it needs one.
    errors : ndarray
        The largest error after each step, before clean-up. Empty for a fit read from a store.
    """

    status: Status
    max_error: float
    relative_error: float
    rms_error: float
    noise: float
    n_skipped: int
    reason: str
    errors: np.ndarray

    def __init__(
        self,
        support_points: ArrayLike,
        support_values: ArrayLike,
        weights: ArrayLike,
        *,
        status: Status | str,
        max_error: float,
        relative_error: float,
        rms_error: float = math.nan,
        noise: float = math.nan,
        n_skipped: int = 0,
        reason: str = "",
        errors: ArrayLike = (),
    ) -> None:
        super().__init__(support_points, support_values, weights)
        self.__setstate__(
            {
                "status": Status(status),
                "max_error": float(max_error),
                "relative_error": float(relative_error),
                "rms_error": float(rms_error),
                "noise": float(noise),
                "n_skipped": int(n_skipped),
                "reason": reason,
                "errors": np.array(errors, float),
            }
        )

    def _facts(self) -> list[str]:
        facts = [str(self.status), *super()._facts(), f"relative error {self.relative_error:.2e}"]
        if not math.isnan(self.noise):
            facts.append(f"noise {self.noise:.2e}")
        if self.n_skipped:
            facts.append(f"{self.n_skipped} skipped")
        return facts
