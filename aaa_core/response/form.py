"""What the caller asks of a model's form: its poles, its value at infinity and its delays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..numerics.arguments import as_numbers

AT_INFINITY = ("auto", "finite", "zero")
# Two given poles that agree to this share are one pole, or one pair. Text files round to about so much.
_SAME_POLE = 1e-9


class Form(NamedTuple):
    """The constraints on the search, besides stability and a pinned value at zero."""

    at_infinity: str = "auto"
    real: bool = False  # whether every pole is real
    given: np.ndarray | None = None  # poles to keep, in rad/s: the real ones, and the upper one of each pair
    finds_delay: bool = False

    @classmethod
    def of(cls, poles: ArrayLike | str | None, at_infinity: str, stable: bool, finds_delay: bool) -> "Form":
        if not isinstance(at_infinity, str) or at_infinity not in AT_INFINITY:
            raise ValueError(f'at_infinity must be "auto", "finite" or "zero", not {at_infinity!r}')
        if not isinstance(poles, str):
            return cls(
                at_infinity, False, None if poles is None else checked_poles(poles, stable), finds_delay
            )
        if poles != "real":
            raise ValueError(f'poles must be "real" or an array of poles in rad/s, not {poles!r}')
        if not stable:
            raise ValueError('poles="real" are negative, so they cannot go with stable=False')
        return cls(at_infinity, True, None, finds_delay)

    @property
    def may_grow(self) -> bool:
        """Whether a term in s is allowed."""
        return self.at_infinity == "auto"

    @property
    def vanishes(self) -> bool:
        """Whether the model must be zero at infinity."""
        return self.at_infinity == "zero"

    @property
    def given_order(self) -> int:
        return 0 if self.given is None else len(self.given) + int(np.count_nonzero(self.given.imag))


def checked_poles(poles: ArrayLike, stable: bool = True) -> np.ndarray:
    """The real poles, and the upper one of each pair. A pair may be given by either pole, or by both."""
    poles = np.atleast_1d(as_numbers(poles, "poles")).astype(complex)
    if poles.ndim != 1 or not np.isfinite(poles).all():
        raise ValueError("poles must be a one-dimensional array of finite numbers, in rad/s")
    near = _SAME_POLE * np.abs(poles)
    if stable and (unstable := poles.real > near).any():
        raise ValueError(
            f"the given pole {poles[unstable][0]:.6g} is unstable: a pole is -1/τ, or -ζω + iω in rad/s. "
            "To keep it, pass stable=False"
        )
    poles = np.where(np.abs(poles.imag) > near, poles, poles.real)
    twice = np.triu(np.abs(poles[:, None] - poles) <= near, 1).any(axis=0)
    if twice.any():
        raise ValueError(f"the pole {poles[twice][0]:.6g} is given twice, and a model has only simple poles")
    upper = poles.real + 1j * np.abs(poles.imag)
    return upper[~np.triu(np.abs(upper[:, None] - upper) <= near, 1).any(axis=0)]
