"""A rational function together with the record of how it was fitted."""

import math
from collections.abc import Iterable
from enum import StrEnum

import numpy as np
from numpy.typing import ArrayLike

from . import forms
from .barycentric import Barycentric, has_delay


class Status(StrEnum):
    """How a fit ended."""

    CONVERGED = "converged"  # the reported error meets rtol, and every constraint holds
    NOISE_FLOOR = "noise_floor"  # what is left of the error is noise
    MAX_TERMS = "max_terms"  # the cap on terms came first
    STALLED = "stalled"  # more terms cannot help, or a constraint does not hold

    def __repr__(self) -> str:
        return repr(self.value)


# Stores keep a quality as its position here and a concern as one bit, so both may only be added to.
QUALITIES = ("unknown", "good", "doubtful", "poor")
CONCERNS = {
    "large_error": "The error is not small against the data.",
    "spike": "Between the samples the model has a peak that they do not support.",
    "unbounded": "Outside the band the model is far larger than the data.",
    "overfit": "The error at points that were not fitted is far larger than at the samples.",
    "few_samples": "There are too few samples to check the model.",
    "outliers": "Samples that are far off were set aside.",
    "unstable": "The data is not that of a stable, causal system.",
    "constraint": "A constraint that was asked for does not hold.",
    "undersampled": "Between the samples the response could be far from the model. Measure more densely.",
    "weak_entry": "The error is not small against one of the weaker components. Give that one more weight.",
    "no_mode": "A fit for the modes found none.",
    "missed_mode": "Modes may be missing: the cap was reached, or much of the response is unexplained.",
    "blurred_mode": "A peak is not that of one mode, so its damping and shape are in doubt.",
    "short_record": "The time record is too short for the lowest mode, or for the band.",
    "clipped": "The peaks of the time record are cut off.",
    "dead_channel": "A channel of the time record holds no signal.",
    "gaps": "Samples of the time record are missing.",
    "drift": "Real poles miss the spectrum: it drifted during the sweep, is not linear, or has a resonance.",
}

_NO_STATISTICS = np.empty((0, 3))
_NO_STATISTICS.setflags(write=False)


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
    quality : str
        Whether to use the fit: ``good``, ``doubtful`` or ``poor``. It is ``unknown`` if version 0.1 made it.
    concerns : tuple of str
        Why it is not good, in fixed words such as ``large_error`` or ``spike``.
    validation_error : float
        The estimated RMS error at points that were not fitted, in the units of `rms_error`, or NaN.
    passive : str
        ``"S"``, ``"Z"`` or ``"Y"`` if the model was made passive in that sense and certified, else empty.
    band : (float, float)
        The lowest and highest frequency of a response's samples in rad/s, else NaN.
    median_frequency : float
        That of their middle sample, which tells a linear sweep from a logarithmic one.
    model_error : float
        How far noise alone moves a response's model from the truth: the RMS over the samples, unweighted.
    pole_statistics : (n, 3) ndarray
        What ``modes(uncertainty=True)`` reads. For each of a response's `poles()`: the standard deviations
        of its modulus and of its damping ratio, and 1 if it is a physical mode, else 0. Otherwise empty.
    ports : Ports or None
        The frequencies, reference impedances and names of the scikit-rf ``Network`` that was fitted.
    """

    status: Status
    max_error: float
    relative_error: float
    rms_error: float
    noise: float
    n_skipped: int
    reason: str
    errors: np.ndarray
    # Pickles of version 0.1 lack the rest.
    quality: str = "unknown"
    concerns: tuple[str, ...] = ()
    validation_error: float = math.nan
    passive: str = ""
    band: tuple[float, float] = (math.nan, math.nan)
    median_frequency: float = math.nan
    model_error: float = math.nan
    pole_statistics: np.ndarray = _NO_STATISTICS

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
        quality: str = "unknown",
        concerns: Iterable[str] = (),
        validation_error: float = math.nan,
        passive: str = "",
        band: tuple[float, float] = (math.nan, math.nan),
        median_frequency: float = math.nan,
        model_error: float = math.nan,
        pole_statistics: ArrayLike = (),
        delay: ArrayLike = 0.0,
        ports: forms.Ports | None = None,
    ) -> None:
        if quality not in QUALITIES:
            raise ValueError(f"quality must be one of {', '.join(QUALITIES)}, not {quality!r}")
        super().__init__(support_points, support_values, weights, delay=delay)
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
                "quality": quality,
                "concerns": tuple(concerns),
                "validation_error": float(validation_error),
                "passive": passive,
                "band": (float(band[0]), float(band[1])),
                "median_frequency": float(median_frequency),
                "model_error": float(model_error),
                "pole_statistics": np.array(pole_statistics, float).reshape(-1, 3),
                "ports": ports,
            }
        )

    def modes(self, uncertainty: bool = False) -> np.ndarray:
        """A table of the modes of a function of s: frequency, damping ratio, pole and residue.

        With `uncertainty` it also has ``frequency_std``, ``damping_ratio_std`` and ``physical``. Only
        `fit_response` estimates them: for other fits they are NaN, and any pole that rings is physical.
        With a delay, the modes are those of the rational part.
        """
        return forms.modes(self.without_delay(), self.pole_statistics if uncertainty else None)

    def time_constants(self) -> np.ndarray:
        """The terms R / (1 + sτ) of an impedance fitted with ``poles="real"``, by increasing τ.

        The fields are ``time_constant`` in seconds, and the ``resistance`` and ``capacitance`` in parallel
        that give it, each shaped like one sample. `series_elements()` has the rest of the impedance.
        """
        return self._chain("time_constants")[1]

    def series_elements(self) -> forms.SeriesElements:
        """The R, L and C of Z = R + sL + 1/(sC) + the terms of `time_constants()`.

        Where there is none, L is 0 and C infinite. A pole below a thousandth of the `band` counts as C.
        """
        return self._chain("series_elements")[0]

    def _chain(self, method: str) -> tuple[forms.SeriesElements, np.ndarray]:
        if has_delay(self):
            raise ValueError(
                f"{method}() cannot hold this function's delay: fit without one, or use "
                "without_delay().pole_residue() for the terms of the rational part"
            )
        return forms.chain(self, self.band)

    def _facts(self) -> list[str]:
        facts = [str(self.status), *super()._facts(), f"relative error {self.relative_error:.2e}"]
        if self.quality != "unknown":
            facts.append(self.quality + (f" ({', '.join(self.concerns)})" if self.concerns else ""))
        if not math.isnan(self.noise):
            facts.append(f"noise {self.noise:.2e}")
        if self.n_skipped:
            facts.append(f"{self.n_skipped} skipped")
        return facts
