"""Whether a model of S, Z or Y parameters can deliver more energy than it has received."""

import math
from dataclasses import dataclass

import numpy as np

from ..numerics.scaling import unit_of
from ..rational.delay import delay_factors, splits_by_port
from ..rational.quotient import Quotient, active_terms, is_real
from .sweep import Hermitian, largest_eigenvalue, sweep, violations

PARAMETERS = ("S", "Z", "Y")
# A lossless model sits on the limit, and its rounding must not count: the excess allowed in the gain of S,
# or in the Hermitian part of Z or Y as a share of their modulus.
TOLERANCE = 1e-9
# Where Z or Y passes through zero, this share of the terms that cancel remains.
_ROUNDING = 1e-14
# A pole of less relative damping than this is on the axis, as far as its rounding can tell.
_ON_AXIS = 1e-13
# The relative distance kept from such a pole. Nearer, the Hermitian part is lost in the reactance's rounding.
_WINDOW = 1e-6
_FLAT = 1e-4  # of the allowance: values this close are equal
# Stands in for larger values, whose fourth power would overflow.
_HUGE = 1e60
# Delays allow no proof, only a search: so many frequencies, for an excess that rounding cannot explain.
_PROBES, _PLAIN_EXCESS = 4096, 1e-6


@dataclass(frozen=True)
class Passivity:
    """The outcome of a passivity test over all frequencies, from DC to infinity.

    Attributes
    ----------
    passive : bool
        Whether the model is stable and was shown to violate in no band.
    worst : float
        For S, the largest singular value, which must not exceed 1. For Z and Y, the least eigenvalue of the
        Hermitian part (the real part, for one port), which must not be negative.
    frequency : float
        Where `worst` occurs, in hertz. May be 0 or infinite.
    bands : tuple of (low, high)
        The bands that violate, in hertz.
    stable : bool
        False for a pole in the right half-plane, or one on the axis or at infinity that no inductor or
        capacitor could give. Such a model is not passive, whatever `worst` is.
    """

    passive: bool
    worst: float
    frequency: float
    bands: tuple[tuple[float, float], ...]
    stable: bool

    def __bool__(self) -> bool:
        return self.passive


def checked_parameter(parameter: object) -> str:
    """The letter S, Z or Y, given in either case."""
    if not isinstance(parameter, str) or parameter.upper() not in PARAMETERS:
        raise ValueError(f"the kind of network parameter must be 'S', 'Z' or 'Y', not {parameter!r}")
    return parameter.upper()


def count_ports(shape: tuple[int, ...]) -> int:
    """The ports of a network whose samples have this shape."""
    if math.prod(shape) == 1:
        return 1
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(f"network parameters are scalars or square matrices, not of shape {shape}")
    return shape[0]


def passivity(model: Quotient, parameter: str = "S") -> Passivity:
    """Test a function of s in rad/s. One that is not real is tested at both signs of each frequency."""
    parameter = checked_parameter(parameter)
    ports = count_ports(model.support_values.shape[1:])
    poles = model.poles()
    moduli = np.abs(model.support_points[model.support_points != 0])
    moduli = moduli if len(moduli) else np.ones(1)
    reach = np.maximum(np.abs(poles), moduli.min())
    on_axis = np.abs(poles.real) <= _ON_AXIS * reach
    grows = len(poles) < model.degree and not np.isfinite(model(np.inf)).all()
    stable = not (poles.real[~on_axis] > 0).any()
    if on_axis.any() or grows:
        stable = stable and parameter != "S" and _are_reactances(model, ports, on_axis, grows)

    signs = (1,) if is_real(model) else (1, -1)
    unit = 1.0 if parameter == "S" else unit_of(model.support_values)
    matrix = _excess(model, parameter, signs, unit, poles[on_axis], reach[on_axis])
    # The extra pole gives a scale to a model that has none, and keeps the windows below the last panel.
    landmarks = np.concatenate([poles, poles.conj() if len(signs) == 2 else [], [-moduli.max()]])
    top = np.abs(landmarks).max() / _WINDOW if grows else math.inf
    resonances = np.abs(poles[on_axis].imag)
    found = sweep(matrix, ports * len(signs), landmarks, _spans(resonances, _WINDOW * reach[on_axis], top))
    bands = violations(matrix, ports * len(signs), found) / (2 * np.pi)

    value = found.value
    if parameter != "S":
        value = np.where((value > 0) & (value <= found.allowance), 0, value)
    # A peak at either end is flat, and rounding must not move it inwards.
    ends = [k for k in (0, -1) if value[k] >= value.max() - _FLAT * found.allowance[k]]
    at = ends[0] if ends else int(value.argmax())
    omega = math.inf if grows and at == -1 else found.omega[at] if at else 0.0
    worst = math.sqrt(max(1 + value[at], 0)) if parameter == "S" else 0 - value[at] / unit
    if parameter == "S" and (on_axis.any() or grows):
        worst, omega = math.inf, resonances.min(initial=math.inf)
    return Passivity(
        passive=bool(stable and found.complete and not len(bands)),
        worst=float(worst),
        frequency=float(omega / (2 * np.pi)),
        bands=tuple((low, high) for low, high in bands.tolist()),
        stable=bool(stable),
    )


def delays_keep_passivity(parameter: str, delay: np.ndarray) -> bool:
    """Whether a model with these delays is exactly as passive as its rational part."""
    parameter, ports = checked_parameter(parameter), count_ports(delay.shape)
    return not delay.any() or (parameter == "S" and splits_by_port(delay.reshape(ports, ports)))


def violation_with_delays(model: Quotient, parameter: str, delay: np.ndarray) -> Passivity | None:
    """The worst violation that a dense sweep finds once a real `model` is delayed. None proves nothing."""
    if not (test := passivity(model, parameter)).stable:
        return test
    ports = count_ports(delay.shape)
    # Far enough for every pole, and for a whole turn of the shortest delay.
    top = max(2 * np.abs(model.support_points).max(), 2 * np.pi / delay[delay > 0].min())
    evenly = np.linspace(0, 1, _PROBES)
    omega = np.concatenate([top * evenly, top * _WINDOW**evenly, np.abs(model.poles().imag)])
    h = (model(1j * omega) * delay_factors(1j * omega, delay)).reshape(-1, ports, ports)
    finite = np.isfinite(h).all(axis=(1, 2))
    omega, h = omega[finite], h[finite]
    if parameter == "S":
        values = np.linalg.norm(h, 2, axis=(1, 2))
        excess = values - 1 - _PLAIN_EXCESS
    else:
        values = -largest_eigenvalue(-(h + h.conj().swapaxes(1, 2)) / 2)
        excess = -values - _PLAIN_EXCESS * np.abs(h).max(axis=(1, 2))
    at = excess.argmax()
    return Passivity(False, values[at], omega[at] / (2 * np.pi), (), True) if excess[at] > 0 else None


def _excess(
    model: Quotient,
    parameter: str,
    signs: tuple[int, ...],
    unit: float,
    axis_poles: np.ndarray,
    reach: np.ndarray,
) -> Hermitian:
    """The matrix that a passive model keeps negative semidefinite: SᴴS − I, or minus the Hermitian part."""
    ports = count_ports(model.support_values.shape[1:])
    largest = min(_HUGE / unit, np.finfo(float).max)

    def one_side(omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        s = np.zeros(len(omega), complex)
        s.imag = omega  # 1j * inf has a NaN in it
        h = model(s).reshape(-1, ports, ports)
        h = np.where(np.abs(h) < largest, h, largest) * unit
        adjoint = h.conj().swapaxes(1, 2)
        if parameter == "S":
            return adjoint @ h - np.eye(ports), np.full(len(s), 2 * TOLERANCE)
        distance = np.maximum(np.abs(omega[:, None] - axis_poles.imag), _WINDOW * reach)
        share = TOLERANCE + (_ON_AXIS * reach / distance).sum(axis=1)
        return -(h + adjoint) / 2, share * np.abs(h).max(axis=(1, 2)) + _ROUNDING * unit * _terms(model, s)

    def both_sides(omega: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (upper, allowed), (lower, also_allowed) = one_side(omega), one_side(-omega)
        zero = np.zeros_like(upper)
        return np.block([[upper, zero], [zero, lower]]), np.maximum(allowed, also_allowed)

    return one_side if len(signs) == 1 else both_sides


def _terms(model: Quotient, s: np.ndarray) -> np.ndarray:
    """The sum of the moduli of the terms that make up each value, but at most the largest support value."""
    z, f, w = active_terms(model)
    sizes = np.abs(f).max(axis=1)
    with np.errstate(all="ignore"):  # at a support point or a pole
        shares = np.where(np.isinf(s)[:, None], w, w / (s[:, None] - z))
        at_support = s[:, None] == z
        shares = np.where(at_support.any(axis=1, keepdims=True), at_support, shares)
        return np.fmin(np.abs(shares) @ sizes / np.abs(shares.sum(axis=1)), sizes.max())


def _spans(centres: np.ndarray, widths: np.ndarray, top: float) -> list[tuple[float, float]]:
    """From 0 to `top`, without the windows."""
    spans, low = [], 0.0
    for centre, width in sorted(zip(centres.tolist(), widths.tolist(), strict=True)):
        if centre - width > low:
            spans.append((low, centre - width))
        low = max(low, centre + width)
    return [*spans, (low, top)]


def _are_reactances(model: Quotient, ports: int, on_axis: np.ndarray, grows: bool) -> bool:
    """Whether the poles on the axis and at infinity are simple, with Hermitian, semidefinite residues."""
    residues = model.residues()[on_axis].reshape(-1, ports, ports)
    if grows:
        residues = np.concatenate([residues, np.reshape(model.derivative(np.inf), (1, ports, ports))])
    if not np.isfinite(residues).all():
        return False
    adjoint = residues.conj().swapaxes(1, 2)
    fault = np.maximum(largest_eigenvalue(-(residues + adjoint) / 2), np.abs(residues - adjoint).max((1, 2)))
    return bool((fault <= TOLERANCE * np.abs(residues).max(axis=(1, 2))).all())
