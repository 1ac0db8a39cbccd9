"""When a response's energy arrives: its impulse response, from samples on any grid."""

from typing import NamedTuple

import numpy as np

from .steps.model import TINY

# Times are sampled this many times finer than the band resolves, and frequencies than the longest time needs.
_FINE = 4
# An uneven grid shows as long a time as this share of its steps do, but the work is kept to this many times
# that of an even one.
_DENSE, _UNEVEN = 0.1, 8
# On an even grid the end of the period is also its start. This share of it counts as lying before zero.
_BEFORE_ZERO = 0.05
_ROUNDED = 0.01  # frequencies within this share of a step are the same, but for a file's few digits
_NEWTON_STEPS = 6  # each doubles the digits, from a start within a quarter of a turn
# A delay is plain if it lines up this share of the phases, and this many times the root of their number,
# which random ones do at no time.
_PLAIN, _CHANCE = 0.4, 4.0


def period_of(omega: np.ndarray) -> float:
    """The longest time that increasing frequencies show. On an even grid, later times alias."""
    return 2 * np.pi / max(np.quantile(_steps(omega), _DENSE), np.diff(omega).mean() / _UNEVEN)


def is_periodic(omega: np.ndarray) -> bool:
    """Whether the frequencies lie on an even grid, perhaps with holes."""
    multiples = _steps(omega) * period_of(omega) / (2 * np.pi)
    return bool((np.abs(multiples - multiples.round()) < _ROUNDED * multiples).all())


def _steps(omega: np.ndarray) -> np.ndarray:
    steps = np.diff(omega)
    return steps[steps > _ROUNDED * steps.mean()]


class Arrivals(NamedTuple):
    """The power of an impulse response at increasing times, which begin a little before zero."""

    times: np.ndarray
    power: np.ndarray

    @classmethod
    def of(cls, omega: np.ndarray, values: np.ndarray) -> "Arrivals":
        """For values at increasing frequencies, of which at least two differ. The power adds up to theirs."""
        period = period_of(omega)
        # Each sample is shared between its two neighbours on a fine even grid, which an FFT then serves.
        place = (omega - omega[0]) * (_FINE * period / (2 * np.pi))
        below, count = place.astype(int), 1 << int(_FINE * (place[-1] + 2)).bit_length()
        grid = np.zeros(count, complex)
        np.add.at(grid, below, values * (below + 1 - place))
        np.add.at(grid, below + 1, values * (place - below))
        ticks = np.arange(count // _FINE) - int(_BEFORE_ZERO * count / _FINE)
        power = np.abs(np.fft.ifft(grid)[ticks]) ** 2
        return cls(
            ticks * (_FINE * period / count), power * (np.vdot(values, values).real / (power.sum() + TINY))
        )


def strongest_arrival(omega: np.ndarray, values: np.ndarray) -> float:
    """The time at which the impulse response peaks. For a pure delay it is exact."""
    times, power = Arrivals.of(omega, values)
    time, tick, centred = times[power.argmax()], times[1] - times[0], omega - omega.mean()
    for _ in range(_NEWTON_STEPS):
        terms = values * np.exp(1j * centred * time)
        y, slope, bend = terms.sum(), 1j * centred @ terms, -(centred**2) @ terms
        curvature = abs(slope) ** 2 + (y.conjugate() * bend).real
        if not curvature < 0:
            break
        time -= np.clip((y.conjugate() * slope).real / curvature, -tick, tick)
    return max(float(time), 0.0)


def phases_of(values: np.ndarray) -> np.ndarray:
    """The values over their moduli. These show when a slow response starts, whose peak comes much later."""
    return values / (np.abs(values) + TINY)


def evident_turns(omega: np.ndarray, values: np.ndarray) -> float:
    """The most turns of phase across the band that a delay plainly gives to one of (K, M) components."""
    turns = 0.0
    for phases in phases_of(values):
        time = strongest_arrival(omega, phases)
        if abs(phases @ np.exp(1j * omega * time)) > max(_PLAIN * len(omega), _CHANCE * len(omega) ** 0.5):
            turns = max(turns, time * np.ptp(omega) / (2 * np.pi))
    return turns
