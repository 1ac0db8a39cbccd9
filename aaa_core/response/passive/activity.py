"""How far the data itself is from passive."""

import math

import numpy as np

from ...data.samples import Samples
from ...forms.dissipation import TOLERANCE, count_ports
from .limits import Limit

# The data's RMS distance from passive matrices, over its RMS. Public measurements of passive devices reach
# 0.03 through errors of calibration, and those of amplifiers start at 0.2.
_MOST_DISTANCE = 0.05
# An amplifier of a narrow band has a small mean. No calibration is off by 2 dB.
_MOST_EXCESS = 0.25


def matrices_of(samples: Samples) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Increasing frequencies from 0 up, with their weights and their values as square matrices."""
    ports = count_ports(samples.shape)
    order = np.argsort(np.abs(samples.z.imag), kind="stable")
    omega, h = samples.z.imag[order], samples.f[order].reshape(-1, ports, ports).astype(complex)
    h[omega < 0] = h[omega < 0].conj()
    return (
        np.abs(omega),
        np.ones(len(h)) if samples.error_weights is None else samples.error_weights[order],
        h,
    )


def entry_weights_of(samples: Samples) -> tuple[np.ndarray, float]:
    """A square matrix of weights that leaves the data's RMS as it is, and its factor to the caller's."""
    ports = count_ports(samples.shape)
    if samples.entry_weights is None:
        return np.ones((ports, ports)), 1.0
    sizes = samples.entry_sizes()
    sizes = sizes if sizes.any() else np.ones_like(sizes)
    typical = math.hypot(*sizes) / math.hypot(*(sizes / samples.entry_weights))
    return samples.entry_weights.reshape(ports, ports) / typical, typical


def check_data(samples: Samples, parameter: str, pinned: bool) -> None:
    """Raise ValueError unless the samples are square and passive but for errors of measurement.

    A value that is `pinned` at DC cannot be corrected, so it must be passive as it is.
    """
    omega, weights, h = matrices_of(samples)
    scattering = parameter == "S"
    over = Limit(scattering).excess(h).over
    weights = weights / (samples.size or 1.0)
    norms = np.linalg.norm(h * weights[:, None, None], axis=(1, 2))
    typical = math.sqrt(np.mean(norms**2))
    distance, highest = np.linalg.norm(over * weights[:, None], axis=1), over.max(axis=1)
    # Z and Y have no natural unit, and where they are small their sign may be the noise's.
    share = highest if scattering else highest * weights / np.maximum(norms, typical or 1.0)
    distance, share = _without_glitches(distance), _without_glitches(share)
    if math.sqrt(np.mean(distance**2)) > _MOST_DISTANCE * typical or share.max() > _MOST_EXCESS:
        k = int(share.argmax())
        what = f"gain is {1 + highest[k]:.3g}" if scattering else f"real part is {-highest[k]:.3g}"
        raise ValueError(
            f"the data is active, like an amplifier's: as {parameter} parameters its {what} at "
            f"{omega[k] / (2 * np.pi):.4g} Hz, which no passive model can follow. Fit it without `passive`"
        )
    if pinned:
        _check_dc(h[omega == 0].real.mean(axis=0), parameter)


def _check_dc(h: np.ndarray, parameter: str) -> None:
    scattering = parameter == "S"
    over = float(Limit(scattering).violation(h))
    if over > TOLERANCE * (1 if scattering else np.abs(h).max()):
        what = f"gain is 1 + {over:.2g}" if scattering else f"real part is {-over:.2g}"
        repair = (
            "divide it by that gain" if scattering else f"add {over:.2g} or a little more to its diagonal"
        )
        raise ValueError(
            f"the sample at DC is active: as {parameter} parameters its {what}, so no passive model can "
            f"match it exactly. Leave out `pin_dc` or `passive`, or correct the sample: {repair}"
        )


def _without_glitches(values: np.ndarray) -> np.ndarray:
    """The median of each value and its neighbours: one bad sample does not make an amplifier."""
    if len(values) < 3:
        return values
    return np.pad(np.median([values[:-2], values[1:-1], values[2:]], axis=0), 1, mode="edge")
