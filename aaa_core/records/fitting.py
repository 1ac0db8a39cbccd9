"""`fit_record`: from a time record to its spectrum, and from that to a modal fit in the caller's units."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..barycentric import Barycentric
from ..data.measure import conclude, measure
from ..data.quality import grade
from ..fit import CONCERNS, QUALITIES, Fit
from ..loop.plain import check_engine
from ..response.fitting import DEFAULT_RTOL, highest_order
from ..response.noise import FEWEST
from ..response.objective import Request
from ..response.problem import readings
from .ambient import fit_ambient
from .driven import fit_driven
from .frequency_response import frequency_response
from .half_spectra import HalfSpectra, half_spectra
from .record import Findings, Record, named

# A channel shows no mode if under each peak it is below this many times its noise, while another channel
# reaches the second number.
_SHOWN, _PLAINLY_SHOWN = 1.7, 5.0
_SMALLEST = 1e-130  # of a channel, so that its square leaves room for the peaks


class _Spectrum(NamedTuple):
    """Of the live channels, each divided by its noise so that their units do not matter."""

    s: np.ndarray
    values: np.ndarray
    weights: np.ndarray
    units: np.ndarray  # the factors that bring the values back to the caller's
    half: HalfSpectra | None = None


def fit_record(
    y: ArrayLike,
    rate: float,
    *,
    input: ArrayLike | None = None,
    band: tuple[float, float] | None = None,
    max_terms: int | None = None,
    engine: str = "auto",
) -> Fit:
    """Find the modes of a structure in a time record, with or without a measured input.

    Parameters
    ----------
    y : (N,) or (N, channels) array_like
        Evenly spaced samples. Channels may have different units, offsets and trends. NaN marks a gap.
    rate : float
        Samples a second.
    input : (N,) array_like, optional
        The force of a shaker or a hammer. Without it, the excitation is taken for broad noise.
    band : (float, float), optional
        Where to seek modes, in hertz. By default up to half the rate, or to 0.4 of it without an input.
    max_terms, engine
        As for `fit_response`.

    Returns
    -------
    Fit
        A function of s in rad/s. With an input it is the frequency response of each channel. Without one it
        is the matrix of half spectra, r, and r + rᴴ at s = 2πif is the two-sided spectral density. Its size
        then follows the excitation, so only poles and shapes belong to the structure.

    Raises
    ------
    ValueError
        If the record is unusable, or far too short for the band.

    Examples
    --------
    >>> from scipy.signal import lfilter
    >>> pole = np.exp(2 * np.pi * 5 * (-0.02 + 1j) / 100)  # 5 Hz with 2% of damping, at 100 samples a second
    >>> y = lfilter([1], np.poly([pole, pole.conjugate()]), np.random.default_rng(0).standard_normal(60000))
    >>> r = fit_record(y, 100, band=(1, 20))
    >>> modes = r.modes(uncertainty=True)
    >>> r.quality, modes["frequency"][modes["physical"]].round(1)
    ('good', array([5.]))
    """
    check_engine(engine)
    cap = highest_order(max_terms, None)
    request = Request(
        DEFAULT_RTOL, cap, fill=False, bounded=True, stable=True, pinned=False, engine=engine, alike=False
    )
    record = Record.of(y, rate, input, band)
    spectrum = _spectrum(record)
    with np.errstate(all="ignore"):  # a trial that overflows has no finite cost, and so is never taken
        if spectrum.half is None:
            found = fit_driven(record, spectrum.s, spectrum.values, spectrum.weights, request)
        else:
            found = fit_ambient(record, spectrum.half, request)
    concerns = [*record.faults.items(), *found.concerns.items()]
    if (silent := _silent_channels(record, spectrum, found.fit)).any():
        concerns.append(("dead_channel", f"None of the modes shows in {named(silent)}."))
    return _for_caller(record, spectrum, found, concerns)


def record_components(channels: tuple[int, ...], with_input: bool) -> tuple[int, ...]:
    """The shape of a fit's values, for a record whose samples have the shape `channels`."""
    return channels if with_input else channels * 2


def record_samples(
    y: ArrayLike, rate: float, input: ArrayLike | None = None, band: Any = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The points, values and weights that the errors of `fit_record` refer to."""
    record = Record.of(y, rate, input, band)
    spectrum = _spectrum(record)
    return spectrum.s, _all_channels(record, spectrum.values * spectrum.units), spectrum.weights


def _spectrum(record: Record) -> _Spectrum:
    to_s = 2j * np.pi * record.bin_hertz
    if record.input is None:
        half = half_spectra(record)
        units = half.sizes * record.units
        if not _SMALLEST < units.min() <= units.max() < 1 / _SMALLEST:
            raise ValueError("the squares of y are beyond the range of a double: scale it")
        return _Spectrum(to_s * half.bins, half.values, half.weights, np.outer(units, units), half)
    bins, values, weights = frequency_response(record)
    if len(bins) < FEWEST:
        raise ValueError(f"the input excites only {len(bins)} frequencies of the band, which show no modes")
    # The second difference of white noise is √6 times as large.
    noise = np.median(np.abs(np.diff(values, 2, axis=0)) * weights[1:-1, None], axis=0) / np.sqrt(6)
    noise = np.maximum(noise, DEFAULT_RTOL * np.abs(values).max(axis=0))
    return _Spectrum(to_s * bins, values / noise, weights, noise * record.units)


def _silent_channels(record: Record, spectrum: _Spectrum, fit: Fit) -> np.ndarray:
    """Which of the caller's channels hold only noise, as a sensor that has come off does."""
    silent, modes = np.zeros(len(record.live), bool), fit.modes(uncertainty=True)
    modes = modes[modes["physical"]]
    if len(modes):
        if spectrum.half is None:
            sizes = np.abs(spectrum.values) * spectrum.weights[:, None]
        else:
            sizes = spectrum.values.diagonal(0, 1, 2).real
            sizes = sizes / np.median(sizes, axis=0)
        under = 1 / np.abs(spectrum.s - modes["pole"][:, None]) ** 2
        shown = (under @ sizes / under.sum(axis=1, keepdims=True)).max(axis=0)
        silent[record.live] = (shown < _SHOWN) & (shown.max() > _PLAINLY_SHOWN)
    return silent


def _for_caller(record: Record, spectrum: _Spectrum, found: Findings, concerns: list[tuple[str, str]]) -> Fit:
    """The fit in the caller's units, with its errors measured there, and with further concerns."""
    fit, sentences = found.fit, [sentence for _, sentence in concerns]
    if found.tones:
        sentences.append(f"Taken for a machine's tone: {record.hertz(found.tones)}.")
    values = _all_channels(record, found.model.support_values * spectrum.units)
    model = Barycentric(found.model.support_points, values, found.model.weights)
    samples = readings(spectrum.s, _all_channels(record, spectrum.values * spectrum.units), spectrum.weights)
    errors = measure(model, samples)
    scale = errors.rms_error / (fit.rms_error or 1.0)
    added = grade({name: 1.0 for name, _ in concerns})
    return conclude(
        model,
        errors,
        DEFAULT_RTOL,
        otherwise=fit.status,
        reason=" ".join([*sentences, fit.reason]).strip(),
        noise=fit.noise * scale,
        n_skipped=record.n_skipped,
        errors=[errors.max_error],
        quality=max(fit.quality, added["quality"], key=QUALITIES.index),
        concerns=[name for name in CONCERNS if name in fit.concerns + added["concerns"]],
        validation_error=fit.validation_error * scale,
        band=fit.band,
        median_frequency=fit.median_frequency,
        model_error=fit.model_error * scale,
        pole_statistics=found.pole_statistics,
    )


def _all_channels(record: Record, values: np.ndarray) -> np.ndarray:
    """Values of the live channels, in the caller's shape and with zeros for the others."""
    axes = values.ndim - 1
    whole = np.zeros((len(values), *record.live.shape * axes), complex)
    whole[np.ix_(np.arange(len(values)), *[record.live] * axes)] = values
    return whole.reshape(len(values), *record.shape * axes)
