"""`fit_record`: from a time record to its spectrum, and from that to a modal fit."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..barycentric import Barycentric
from ..data.measure import conclude, measure
from ..data.quality import grade
from ..fit import QUALITIES, Fit
from ..response import fit_response
from ..response.fitting import DEFAULT_RTOL
from ..response.problem import readings
from .ambient import half_spectra
from .driven import frequency_response
from .record import Record


def fit_record(
    y: ArrayLike,
    rate: float,
    *,
    input: ArrayLike | None = None,
    band: tuple[float, float] | None = None,
    max_terms: int | None = None,
    engine: str = "auto",
) -> Fit:
    """Find the modes of a structure in a time record, with or without a measured input."""
    record = Record.of(y, rate, input, band)
    s, h, weights, units = _spectrum(record)
    fit = fit_response(s, h, sample_weights=weights, modal=True, max_terms=max_terms, engine=engine)
    model = Barycentric(fit.support_points, _for_caller(record, fit.support_values * units), fit.weights)
    errors = measure(model, readings(s, _for_caller(record, h * units), weights))
    ratio = errors.rms_error / (fit.rms_error or 1.0)
    graded = grade(dict.fromkeys(record.faults, 1.0))
    return conclude(
        model,
        errors,
        DEFAULT_RTOL,
        otherwise=fit.status,
        reason=" ".join([*record.faults.values(), fit.reason]).strip(),
        noise=fit.noise * ratio,
        n_skipped=record.n_skipped,
        errors=[errors.max_error],
        quality=max(fit.quality, graded["quality"], key=QUALITIES.index),
        concerns=fit.concerns + graded["concerns"],
        validation_error=fit.validation_error * ratio,
        band=fit.band,
        median_frequency=fit.median_frequency,
        model_error=fit.model_error * ratio,
        pole_statistics=fit.pole_statistics,
    )


def record_components(channels: tuple[int, ...], with_input: bool) -> tuple[int, ...]:
    """The shape of a fit's values, for a record whose samples have the shape `channels`."""
    return channels if with_input else channels * 2


def record_samples(
    y: ArrayLike, rate: float, input: ArrayLike | None = None, band: Any = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, values and weights that the errors of `fit_record` refer to."""
    record = Record.of(y, rate, input, band)
    s, h, weights, units = _spectrum(record)
    return s, _for_caller(record, h * units), weights


def _spectrum(record: Record) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    if record.input is None:
        _, sizes, bins, _, values, weights = half_spectra(record)
        units = np.outer(sizes * record.units, sizes * record.units)
    else:
        bins, values, weights = frequency_response(record)
        sizes = np.median(np.abs(np.diff(values, 2, axis=0)) * weights[1:-1, None], axis=0)
        values, units = values / sizes, sizes * record.units
    return 2j * np.pi * record.bin_hertz * bins, values, weights, units


def _for_caller(record: Record, values: np.ndarray) -> np.ndarray:
    """Values of the live channels, in the caller's shape and with zeros for the others."""
    axes = values.ndim - 1
    whole = np.zeros((len(values), *record.live.shape * axes), complex)
    whole[np.ix_(np.arange(len(values)), *[record.live] * axes)] = values
    return whole.reshape(len(values), *record.shape * axes)
