"""Values that are fixed at DC and at infinity, and how a model is shrunk without changing them.

Passive models form a convex set, so a violation is removed by mixing in an *anchor*: a model that has the
same poles and pinned values, and is well inside the limit. A pinned value may itself lie on the limit, as a
through line's does. The anchor then has no room at the pin, and little near it.
"""

from typing import NamedTuple

import numpy as np

from ...barycentric import Barycentric
from ...forms.dissipation import TOLERANCE, Passivity
from ...numerics.scaling import EPS
from .limits import Limit

# The solvers see the value at DC this far inside the limit, since they need some room everywhere.
_INSIDE = TOLERANCE / 10
# A computed matrix may be this far from symmetric, relatively. That is well within the room above.
_ASYMMETRY = _INSIDE / 100
# A grid approaches a pin by these factors. A violation that hides beyond the last, being of second order in
# the distance, is within the test's tolerance.
_APPROACH = 4.0 ** np.arange(1, 8)
# This many times beyond its poles, a model has its value at DC or at infinity.
_FAR = 1e6
_POINTS_PER_BAND = 100


class Pins(NamedTuple):
    """What a model must keep while it is brought within a `limit`."""

    limit: Limit
    ports: int
    at_zero: np.ndarray | None = None  # the real matrix at DC
    vanishes: bool = False  # whether the model is zero at infinity

    @property
    def on_limit(self) -> bool:
        """Whether a pinned value may leave no room. An S of zero is as passive as can be."""
        return self.at_zero is not None or (self.vanishes and not self.limit.scattering)

    @property
    def symmetric(self) -> bool:
        """Whether a symmetric model has the pinned values, but for a rounding that `stored` puts back."""
        h = self.at_zero
        return h is None or bool(np.abs(h - h.T).max() <= _ASYMMETRY * np.abs(h).max())

    def inside(self, unit: float) -> "Pins":
        """For the solvers: in their unit, and with the value at DC strictly passive."""
        if self.at_zero is None:
            return self
        h = self.at_zero * unit
        over = float(self.limit.violation(h))
        if self.limit.scattering:
            return self._replace(at_zero=h / max(1 + over + _INSIDE, 1))
        return self._replace(at_zero=h + max(over + _INSIDE * np.abs(h).max(), 0) * np.eye(self.ports))

    def stored(self, z: np.ndarray, f: np.ndarray, w: np.ndarray) -> Barycentric:
        """The model with these terms, and with the pinned value at its support point zero."""
        if self.at_zero is not None:
            f = f.copy()
            f[z == 0] = self.at_zero.reshape(f.shape[1:])
            if self.vanishes and len(z) > 1:  # the others make up for that change at infinity
                f[z != 0] -= np.tensordot(w, f, 1).real / w[z != 0].sum().real
        return Barycentric(z, f, w)

    def approached(self, omega: np.ndarray) -> np.ndarray:
        """A grid from 0 to infinity, with steps toward each pin in place of the pin itself."""
        if self.at_zero is not None:
            omega = np.append(omega[1] / _APPROACH[::-1], omega[1:])
        if self.vanishes and not self.limit.scattering:
            omega = np.append(omega[:-1], omega[-2] * _APPROACH[:4])
        return omega

    def crossing(self, h: np.ndarray, slope: np.ndarray) -> np.ndarray:
        """The part of a real slope that takes h + iω · slope over the limit at once, where h is on it."""
        scale = 1.0 if self.limit.scattering else np.abs(h).max() or 1.0
        excess = self.limit.excess(h[None], TOLERANCE * scale)
        left, right = (vectors[0][:, excess.over[0] > 0].real for vectors in (excess.left, excess.right))
        inner = left.T @ slope @ right
        return left @ (inner - inner.T) @ right.T / 2

    def anchor(self, poles: np.ndarray, s: np.ndarray) -> np.ndarray:
        """The anchor's matrices. Without pins they are zero for S, and a unit resistance for Z or Y."""
        if not self.on_limit:
            return np.tile(np.eye(self.ports) * (not self.limit.scattering), (len(s), 1, 1))
        if self.limit.scattering:
            return _fading(poles, s, self.vanishes)[:, None, None] * self.at_zero
        # Z or Y gains 1 − g, whose real part is positive where |g| < 1. So g must be 1 at each pin.
        if self.at_zero is None:
            g = _fading(1 / poles.conj(), 1 / np.where(s == 0, EPS * np.abs(poles).min(initial=1), s), False)
        else:
            g = _mean_all_pass(poles, s, even=True) if self.vanishes else _fading(poles, s, False)
        return np.multiply.outer(1 - g, np.eye(self.ports))

    def share(self, poles: np.ndarray, omega: np.ndarray, violation: np.ndarray) -> float:
        """How much of the anchor removes the violations at these frequencies."""
        if not self.on_limit:
            return float(violation.max(initial=0))
        over = violation > 0
        room = -self.limit.violation(self.anchor(poles, 1j * omega[over]))
        return float((violation[over] / np.maximum(room, EPS)).max(initial=0))

    def share_for(self, model: Barycentric, poles: np.ndarray, test: Passivity) -> float:
        """The same for all that the test has found. Near a pin the worst violation need not take the most."""
        if not self.on_limit:
            return max(test.worst - 1 if self.limit.scattering else -test.worst, 0)
        moduli = np.abs(poles) if len(poles) else np.ones(1)
        bands = np.clip(2 * np.pi * np.reshape(test.bands, (-1, 2)), moduli.min() / _FAR, moduli.max() * _FAR)
        omega = np.geomspace(bands[:, 0], bands[:, 1], _POINTS_PER_BAND).ravel()
        h = model(1j * omega).reshape(-1, self.ports, self.ports)
        return self.share(poles, omega, self.limit.violation(h))

    def mixed(self, values: np.ndarray, anchor: np.ndarray, share: float) -> np.ndarray:
        """Values or coefficients, with a share of the anchor's."""
        return (values + share * anchor) / (1 + share * self.limit.scattering)


def _fading(poles: np.ndarray, s: np.ndarray, vanishes: bool) -> np.ndarray:
    """A function with these real and upper poles that is 1 at DC, and below 1 in modulus elsewhere.

    If it `vanishes` at infinity, that bound needs a pole with a damping ratio of at least 0.71.
    """
    if not len(poles):
        return np.ones(len(s))
    poles = poles[np.lexsort((np.abs(poles), poles.real / np.abs(poles)))]
    damping, x = -poles[0].real / abs(poles[0]), s / abs(poles[0])
    left = 0.0 if vanishes else max(1 - 2 * damping**2, 0)
    low_pass = (1 + left * x**2) / (1 + 2 * damping * x + x**2) if poles[0].imag else 1 / (1 + x)
    return low_pass * _mean_all_pass(poles[1:], s, even=False)


def _mean_all_pass(poles: np.ndarray, s: np.ndarray, even: bool) -> np.ndarray:
    """The mean of the all-pass functions of the slowest 0, 1, 2, … poles, which agree only at DC.

    Those of `even` order are 1 at infinity too. For them the pairs go first, so that none is passed over.
    """
    poles, s = poles[np.lexsort((np.abs(poles), even & (poles.imag == 0)))], s[:, None]
    factors = (poles + s) / (poles - s) * np.where(poles.imag, (poles.conj() + s) / (poles.conj() - s), 1)
    products = np.cumprod(factors, axis=1)[:, np.cumsum(poles.imag == 0) * even % 2 == 0]
    return (1 + products.sum(axis=1)) / (1 + products.shape[1])
