"""To and from the networks of scikit-rf, which is imported only to make one."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers
from ..rational.quotient import Quotient
from .dissipation import count_ports

_USUAL_OHMS = 50.0
_SAME = 1e-9  # references this near, relatively, differ only by the digits that a file kept


def is_network(value: object) -> bool:
    """Whether `value` is a ``skrf.Network``, or acts like one."""
    return all(hasattr(value, name) for name in ("s_def", "z0", "f", "s"))


@dataclass(frozen=True, eq=False, repr=False)
class Ports:
    """What a network has besides its S parameters. It needs no scikit-rf to be unpickled."""

    frequencies: np.ndarray  # (M,) in hertz
    z0: np.ndarray  # (M, ports) reference impedances in ohms
    s_def: str  # what a wave is, where those are complex
    name: str | None
    port_names: tuple[str, ...]
    port_modes: tuple[str, ...]  # single-ended, differential or common: "S", "D" or "C"

    @classmethod
    def of(cls, network: Any) -> "Ports":
        labels = (getattr(network, name, None) for name in ("port_names", "port_modes"))
        names, modes = (() if words is None else tuple(map(str, words)) for words in labels)
        hertz, z0 = np.array(network.f, float), np.array(network.z0, complex)
        return cls(hertz, z0, network.s_def, getattr(network, "name", None), names, modes)

    def reference_at(self, hertz: np.ndarray) -> np.ndarray:
        """Linear between the network's frequencies, and constant beyond them."""
        order = np.argsort(self.frequencies, kind="stable")
        return np.column_stack([np.interp(hertz, self.frequencies[order], z) for z in self.z0[order].T])


def circuit_reference(ports: Ports | None, reference: ArrayLike | None) -> ArrayLike:
    """The resistances for a subcircuit of S parameters: those given, else the fitted network's, else 50."""
    if ports is None:
        return _USUAL_OHMS if reference is None else reference
    if reference is not None:
        _warn_if_other(_checked_reference(reference, ports.z0.shape), ports.z0)
        return reference
    if not np.allclose(ports.z0, ports.z0[0].real, rtol=_SAME, atol=0):
        raise ValueError(
            "a circuit needs a real, constant reference, and the fitted network's is complex or varies with "
            "frequency: call network.renormalize(50) before fitting"
        )
    return ports.z0[0].real


def to_network(model: Quotient, ports: Ports | None, frequencies: Any, reference: ArrayLike | None) -> Any:
    """See `Barycentric.to_network`. Only the values of `model` are used, so it may have a delay."""
    try:
        import skrf
    except ImportError:
        raise ImportError("scikit-rf is not installed: pip install 'aaa-batch[formats]'") from None

    count = count_ports(model.support_values.shape[1:])
    if frequencies is None:
        if ports is None:
            raise ValueError("to_network needs frequencies in hertz: this model was not fitted to a Network")
        frequencies = ports.frequencies
    if not isinstance(frequencies, skrf.Frequency):
        hertz = np.atleast_1d(as_numbers(frequencies, "frequencies"))
        if hertz.ndim != 1 or not hertz.size or np.iscomplexobj(hertz) or not np.isfinite(hertz).all():
            raise ValueError(
                "frequencies must be a list of real, finite numbers in hertz, or a skrf.Frequency"
            )
        frequencies = skrf.Frequency.from_f(hertz, unit="Hz")
    hertz = frequencies.f
    z0 = np.full((len(hertz), count), _USUAL_OHMS) if ports is None else ports.reference_at(hertz)
    if reference is not None:
        fitted, z0 = z0, _checked_reference(reference, z0.shape)
        if ports is not None:
            _warn_if_other(z0, fitted)
    s = model(2j * np.pi * hertz).reshape(-1, count, count)
    network = skrf.Network(frequency=frequencies, s=s, z0=z0)
    if ports is not None:
        network.name, network.s_def = ports.name, ports.s_def
        if ports.port_names:
            network.port_names = list(ports.port_names)
        if ports.port_modes:
            network.port_modes = np.array(ports.port_modes)
    return network


def _checked_reference(reference: ArrayLike, shape: tuple[int, ...]) -> np.ndarray:
    ohms = as_numbers(reference, "reference")
    if ohms.shape not in ((), (1,), shape[1:], shape):
        raise ValueError(
            f"reference must be one impedance, or shaped {shape[1:]} or {shape}, not {ohms.shape}"
        )
    if not (np.isfinite(ohms) & (ohms != 0)).all():
        raise ValueError("reference must be finite and not zero")
    return np.broadcast_to(ohms, shape)


def _warn_if_other(given: np.ndarray, fitted: np.ndarray) -> None:
    if not np.allclose(given, fitted, rtol=_SAME, atol=0):
        warnings.warn(
            "this reference is not the fitted network's, and S is not renormalised, so the result is another "
            "device: leave the reference out, or renormalise the network before fitting",
            stacklevel=4,
        )
