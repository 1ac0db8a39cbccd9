"""A model as a SPICE subcircuit of resistors, capacitors and voltage-controlled current sources.

Every signal is a node's voltage. Port k has an input node (the incident wave, the current or the voltage),
which drives one state for each pole. The states, the inputs and their derivatives feed the ports' outputs.
What is delayed passes through a matched ideal line on its way there.
"""

import math
import re
import unicodedata
import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers
from ..rational.quotient import Quotient, is_real
from .dissipation import (
    checked_parameter,
    count_ports,
    delays_keep_passivity,
    passivity,
    violation_with_delays,
)
from .partial_fractions import PoleResidue, between, check_faithful, pole_residue

# The circuit's relative distance from the model: above this it is remarked on.
_FAITHFUL = 1e-8


class _Netlist:
    """Lines of elements. Values keep every digit: rounded to six, a passive model can turn active."""

    def __init__(self, ground: str) -> None:
        self.ground = ground
        self._entrances: dict[tuple[str, float], str] = {}
        self.lines: list[str] = []

    def resistor(self, node: str, ohms: float) -> None:
        self._add("R", f"{node} {self.ground}", ohms)

    def capacitor(self, node: str, farads: float) -> None:
        self._add("C", f"{node} {self.ground}", farads)

    def feed(self, node: str, control: str, gain: float, delay: float = 0.0) -> None:
        """A current into `node` of `gain` times the voltage that `control` had `delay` seconds before."""
        if gain:
            target = self._line_to(node, delay) if delay else node
            self._add("G", f"{self.ground} {target} {control} {self.ground}", gain)

    def _line_to(self, node: str, delay: float) -> str:
        """The node whose currents reach `node` after `delay`. All that go that way share one line."""
        if (node, delay) not in self._entrances:
            number = len(self._entrances) + 1
            near, far = f"u{number}", f"v{number}"
            self._entrances[node, delay] = near
            self.lines.append(f"T{number} {near} {self.ground} {far} {self.ground} Z0=1 TD={delay:.16e}")
            # Matched at both ends, the line reflects nothing and takes half of the current.
            self.resistor(near, 1.0)
            self.resistor(far, 1.0)
            self.feed(node, far, 2.0)
        return self._entrances[node, delay]

    def _add(self, letter: str, nodes: str, value: float) -> None:
        self.lines.append(f"{letter}{len(self.lines) + 1} {nodes} {value:.16e}")


def spice(
    model: Quotient,
    delay: np.ndarray,
    parameter: str,
    *,
    reference: ArrayLike,
    name: str,
    comment: str,
    reference_pin: bool,
) -> str:
    """The text of one ``.subckt`` for a rational part and its delay. See `Barycentric.spice`."""
    parameter = checked_parameter(parameter)
    ports = count_ports(model.support_values.shape[1:])
    ohms = _checked_reference(reference, ports) if parameter == "S" else np.ones(ports)
    if not is_real(model):
        raise ValueError("a circuit needs a real function: use fit_response, or conjugate symmetry")
    form = pole_residue(model)
    if len(form.polynomial) > 2:
        raise ValueError(f"no circuit is written for a model that grows like s**{len(form.polynomial) - 1}")
    check_faithful(form, "the circuit")
    name = _identifier(name)
    faults = _faults(model, delay, parameter, form.relative_error)
    for fault in faults:
        warnings.warn(f"{name}: {fault}", stacklevel=3)

    net = _Netlist("ref" if reference_pin else "0")
    delays = delay.reshape(ports, ports)
    inputs, outputs = zip(*(_port(net, parameter, k + 1, ohms[k]) for k in range(ports)), strict=True)
    # A typical frequency gives the integrators and differentiators voltages like those of the other nodes.
    typical = float(np.median(np.abs(between(model)))) or 1.0
    for k, source in enumerate(inputs):
        for control, gains in _signals(net, form, ports, k, source, typical):
            for (node, sign), gain, seconds in zip(outputs, gains, delays[:, k], strict=True):
                net.feed(node, control, sign * gain, seconds)

    against = "the last, ref" if reference_pin else "ground"
    notes = [f"{parameter} parameters, {ports}-port, order {len(form.poles)}. Each pin is against {against}."]
    if parameter == "S":
        notes.append(f"Reference in ohms: {' '.join(f'{value:.12g}' for value in ohms)}")
    notes += [*str(comment).splitlines(), *(f"WARNING: {fault}" for fault in faults)]
    pins = " ".join(f"p{k + 1}" for k in range(ports)) + (" ref" if reference_pin else "")
    return "\n".join([*map(_comment, notes), f".subckt {name} {pins}", *net.lines, f".ends {name}", ""])


def _port(net: _Netlist, parameter: str, number: int, ohms: float) -> tuple[str, tuple[str, float]]:
    """Wire a pin. Returns its input node, and the node that its output is fed into, with the sign."""
    pin, a, b = f"p{number}", f"a{number}", f"b{number}"
    if parameter == "Y":
        return pin, (pin, -1.0)
    if parameter == "Z":
        # A gyrator: the pin draws the current V(a), and the currents into `a` cancel when V(pin) = Z I.
        net.feed(pin, a, -1.0)
        net.feed(a, pin, 1.0)
        return a, (a, -1.0)
    # The waves are a = (V + R I) / 2√R and b = (V − R I) / 2√R.
    net.resistor(pin, ohms)
    net.feed(pin, b, 2 / math.sqrt(ohms))
    net.resistor(a, 1.0)
    net.feed(a, pin, 1 / math.sqrt(ohms))
    net.feed(a, b, -1.0)
    net.resistor(b, 1.0)
    return a, (b, 1.0)


def _signals(
    net: _Netlist, form: PoleResidue, ports: int, column: int, source: str, typical: float
) -> list[tuple[str, np.ndarray]]:
    """Wire what one input drives. Returns each node with its gains to the outputs."""
    polynomial = form.polynomial.reshape(-1, ports, ports)[:, :, column]
    residues = form.residues.reshape(-1, ports, ports)[:, :, column]
    signals = [(source, polynomial[0])]
    if len(polynomial) == 2 and polynomial[1].any():
        # A gyrator holds the capacitor at the input's voltage, and shows its current as a voltage.
        held, slope = f"h{column + 1}", f"d{column + 1}"
        net.capacitor(held, 1 / typical)
        net.feed(held, slope, 1.0)
        net.feed(slope, held, -1.0)
        net.feed(slope, source, 1.0)
        signals.append((slope, polynomial[1] * typical))
    for k in np.flatnonzero((form.poles.imag >= 0) & residues.any(axis=1)):
        # x + iy = rate · input / (s − pole)
        pole, x, y = form.poles[k], f"x{column + 1}_{k + 1}", f"y{column + 1}_{k + 1}"
        rate = abs(pole) if abs(pole) > np.finfo(float).eps * typical else typical
        for node in (x, y) if pole.imag else (x,):
            net.capacitor(node, 1 / rate)
            if pole.real:
                net.resistor(node, -rate / pole.real)
        net.feed(x, source, 1.0)
        if pole.imag:
            net.feed(x, y, -pole.imag / rate)
            net.feed(y, x, pole.imag / rate)
            signals += [(x, 2 * residues[k].real / rate), (y, -2 * residues[k].imag / rate)]
        else:
            signals.append((x, residues[k].real / rate))
    return signals


def _faults(model: Quotient, delay: np.ndarray, parameter: str, error: float) -> list[str]:
    faults = []
    certain = delays_keep_passivity(parameter, delay)
    test = passivity(model, parameter) if certain else violation_with_delays(model, parameter, delay)
    if test is None:
        faults.append("passivity cannot be certified with these delays, though a sweep found no violation")
    elif not test.passive:
        measure = "gain" if parameter == "S" else "Hermitian part"
        cause = f"its {measure} reaches {test.worst:.10g} at {test.frequency:.6g} Hz"
        if math.isinf(test.worst) and math.isinf(test.frequency):
            cause = "its gain grows without bound at high frequency"
        elif not test.stable:
            cause = "it is unstable"
        faults.append(f"the model is not passive ({cause}), so a simulation with it can diverge")
    if error > _FAITHFUL:
        faults.append(f"nearly repeated poles put the circuit {error:.0e} off the model")
    return faults


def _checked_reference(reference: ArrayLike, ports: int) -> np.ndarray:
    ohms = as_numbers(reference, "reference")
    if ohms.shape not in ((), (1,), (ports,)):
        raise ValueError(f"reference must be one resistance, or one for each of {ports} ports")
    if ohms.imag.any() or not (np.isfinite(ohms) & (ohms.real > 0)).all():
        raise ValueError(f"a circuit needs a real, positive reference for each port, not {ohms}")
    return np.broadcast_to(ohms.real, ports)


def _identifier(name: str) -> str:
    """ASCII letters, digits and underscores, a letter first. Simulators replace the word gnd by 0."""
    plain = unicodedata.normalize("NFKD", str(name)).encode("ascii", "ignore").decode()
    word = re.sub(r"\W+", "_", plain) or "model"
    return word if word[0].isalpha() and word.lower() != "gnd" else f"m_{word}"


def _comment(line: str) -> str:
    """ngspice would run a line that starts with *#, and join the next to one that ends in backslashes."""
    text = "".join(c if c.isprintable() else " " for c in line).rstrip()
    return f"* {text}." if text.endswith("\\") else f"* {text}".rstrip()
