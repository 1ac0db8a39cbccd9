"""The rational function that every method returns."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import forms, plotting
from .forms.dissipation import checked_parameter
from .modal.shapes import shapes_of
from .numerics.arguments import as_numbers
from .rational.delay import checked_delay, delay_factors
from .rational.quotient import Quotient


class Barycentric(Quotient):
    """The rational function r(x) = Σ w_j f_j / (x − z_j) / Σ w_j / (x − z_j). Immutable.

    Parameters
    ----------
    support_points : (m,) array_like
        The distinct points z_j.
    support_values : (m, ...) array_like
        The values f_j. Trailing axes are components, which share the poles.
    weights : (m,) array_like
        The weights w_j. A term of weight zero takes no part: r does not interpolate there.
    delay : float or array_like, optional
        Seconds τ, for all components or for each. The function is then exp(−xτ) times that quotient.
        Its `poles()` and `roots()` are those of the quotient, since a delay has none.

    Examples
    --------
    >>> r = Barycentric([0, 1], [1, 0.5], [1, -2])  # 1 / (1 + x)
    >>> float(r(3))
    0.25
    >>> r.poles()
    array([-1.+0.j])
    """

    _delay: np.ndarray | float = 0.0
    ports: forms.Ports | None = None  # only a fit to a scikit-rf Network has them

    def __init__(
        self,
        support_points: ArrayLike,
        support_values: ArrayLike,
        weights: ArrayLike,
        *,
        delay: ArrayLike = 0.0,
    ) -> None:
        super().__init__(support_points, support_values, weights)
        if type(delay) is not float or delay:  # most fits have none, and some take microseconds
            seconds = checked_delay(delay, self.support_values.shape[1:])
            if seconds.any():
                self.__setstate__({"_delay": seconds})

    @property
    def delay(self) -> np.ndarray:
        """The delay of each component in seconds, shaped like one sample. Zero unless one was asked for."""
        return np.broadcast_to(self._delay, self.support_values.shape[1:])[()]

    def without_delay(self) -> "Barycentric":
        """The rational part alone."""
        rational = Barycentric(self.support_points, self.support_values, self.weights)
        rational.__setstate__({"ports": self.ports})  # it still refers to the same impedances
        return rational

    def derivative(self, x: ArrayLike, order: int = 1) -> np.ndarray:
        """Evaluate a derivative at `x`, without loss of accuracy at or beside a support point."""
        values = super().derivative(x, order)
        if not has_delay(self):
            return values
        for k in range(order):  # Leibniz's rule
            values = values + math.comb(order, k) * (-self.delay) ** (order - k) * super().derivative(x, k)
        with np.errstate(invalid="ignore", over="ignore"):
            return values * delay_factors(as_numbers(x, "x"), self.delay)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {', '.join(self._facts())}>"

    def residues(self) -> np.ndarray:
        """The residue at each of `poles()`, taken as simple. Component axes follow. Refuses a delay."""
        self._refuse_delay("residues", "pole_residue(), which keeps it")
        return super().residues()

    def pole_residue(self, z: ArrayLike | None = None) -> forms.PoleResidue:
        """This function as poles, residues, a polynomial and a delay, with that form's own error on `z`."""
        return replace(forms.pole_residue(self.without_delay(), z), delay=self._delay)

    def state_space(self) -> forms.StateSpace:
        """Real matrices (A, B, C, D) of a real model, as `scipy.signal` takes them. Refuses a delay."""
        self._refuse_delay("state_space", "pole_residue() or spice(), which keep it")
        return forms.state_space(self)

    def modes(self) -> np.ndarray:
        """A table of the modes of a function of s: frequency, damping ratio, pole and residue.

        With a delay, they are those of the rational part.
        """
        return forms.modes(self.without_delay())

    def mode_shapes(self) -> np.ndarray:
        """A complex unit vector for each row of `modes()`: how the measured points move in that mode.

        Each is turned to be as real as it can be, with its largest entry positive. If a sample is a matrix
        of points by references, in either order, a shape runs along its longer side. So put all nodes and
        directions of the points along one axis. With a delay, they are those of the rational part.
        """
        return shapes_of(self.modes()["residue"])

    def passivity(self, parameter: str = "S") -> forms.Passivity:
        """Test a model of "S", "Z" or "Y" parameters for passivity, from DC to infinity.

        The function is one of s in rad/s, with scalar or square components. With delays there is a verdict
        only for S, and only if each is a delay at its input plus one at its output. Otherwise: ValueError.

        Examples
        --------
        >>> r = Barycentric([0, 1], [2, 1], [1, -2])  # 2 / (1 + s)
        >>> test = r.passivity("S")
        >>> test.passive, test.worst, test.frequency, r.passivity("Z").passive
        (False, 2.0, 0.0, True)
        """
        if not forms.delays_keep_passivity(parameter, self.delay):
            raise ValueError(
                "passivity cannot be certified with these delays, only for S with delays that lines at the "
                "ports would give. without_delay().passivity() tests the rational part, but a passive "
                "rational part does not make the whole passive"
            )
        return forms.passivity(self.without_delay(), parameter)

    def spice(
        self,
        parameter: str = "S",
        *,
        reference: ArrayLike | None = None,
        name: str = "model",
        comment: str = "",
        reference_pin: bool = False,
    ) -> str:
        """A real model as one SPICE subcircuit, with a pin for each port. Delays become ideal lines.

        Parameters
        ----------
        parameter : {"S", "Z", "Y"}
            What the function, of s in rad/s, stands for.
        reference : float or (ports,) array_like
            For S, each port's reference resistance in ohms. By default the fitted network's, else 50.
        name : str
            The subcircuit's name, reduced to ASCII letters, digits and underscores.
        comment : str
            Any text, written as comment lines.
        reference_pin : bool
            Add a last pin, ``ref``, against which all ports stand. Otherwise they stand against ground.

        Warns
        -----
        UserWarning
            If the model is not passive, or its delays leave that open. The subcircuit is written, with
            the warning as a comment.
        """
        ohms = forms.circuit_reference(self.ports, reference) if checked_parameter(parameter) == "S" else 1.0
        return forms.spice(
            self.without_delay(),
            self.delay,
            parameter,
            reference=ohms,
            name=name,
            comment=comment,
            reference_pin=reference_pin,
        )

    def to_network(self, frequencies: Any = None, *, reference: ArrayLike | None = None) -> Any:
        """A ``skrf.Network`` whose S parameters are this function of s, with its delay. Needs scikit-rf.

        Parameters
        ----------
        frequencies : array_like or skrf.Frequency, optional
            In hertz. By default those of the fitted network.
        reference : complex, (ports,) or (frequencies, ports) array_like, optional
            The impedances that the values refer to; nothing is renormalised. By default the fitted
            network's, interpolated if they vary, else 50 ohms.
        """
        return forms.to_network(self, self.ports, frequencies, reference)

    def step(self, t: ArrayLike) -> np.ndarray:
        """A real model's response to a unit step at time 0, at any times `t` in seconds.

        Component axes follow those of `t`. Each is zero before its delay, and then jumps to the constant
        term. A term in s gives a Dirac pulse there, which is left out, with a `UserWarning`.

        Examples
        --------
        >>> Barycentric([0, 1], [1, 0.5], [1, -2], delay=2).step([1, 3]).round(3)  # exp(−2s) / (1 + s)
        array([0.   , 0.632])
        """
        return forms.transient(self.without_delay(), self.delay, t, step=True)

    def impulse(self, t: ArrayLike) -> np.ndarray:
        """Like `step`, for a unit impulse: Σ residue · exp(pole · (t − delay)), and zero before the delay.

        A constant term or a term in s gives Dirac pulses, which are left out, with a `UserWarning`.
        """
        return forms.transient(self.without_delay(), self.delay, t, step=False)

    def of_matrix(self, a: Any, b: ArrayLike | None = None) -> np.ndarray:
        """r(A), or r(A) b, for a dense or sparse square matrix. Refuses a delay."""
        self._refuse_delay("of_matrix", "scipy.linalg.expm for the factor exp(−τA)")
        return forms.of_matrix(self, a, b)

    def plot(self, z: ArrayLike | None = None, f: ArrayLike | None = None) -> Any:
        """Draw this function and its poles, with the samples and the residual if given. Needs Matplotlib."""
        return plotting.plot(self, z, f, title=" · ".join(self._facts()))

    def _refuse_delay(self, method: str, instead: str) -> None:
        if has_delay(self):
            raise ValueError(
                f"{method}() cannot hold this function's delay: use without_delay() for the rational part "
                f"alone, or {instead}"
            )

    def _facts(self) -> list[str]:
        shape = self.support_values.shape[1:]
        facts = [f"degree {self.degree}", *([f"{'×'.join(map(str, shape))} components"] if shape else [])]
        if has_delay(self):
            facts.append(f"delay {'up to ' if np.ptp(self.delay) else ''}{self.delay.max():.4g} s")
        return facts


def has_delay(model: Barycentric) -> bool:
    return "_delay" in vars(model)
