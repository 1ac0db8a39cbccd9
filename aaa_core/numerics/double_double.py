"""Arrays with twice the digits of a double, each number held as the sum of two (Dekker, 1971).

Operands must be well inside the range of a double: between about 1e-290 and 1e290, or zero.
"""

from dataclasses import dataclass

import numpy as np

_SPLITTER = 2.0**27 + 1


@dataclass(frozen=True)
class DoubleDouble:
    """Real or complex numbers `high` + `low`, where `high` is the nearest double."""

    high: np.ndarray
    low: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> "DoubleDouble":
        return cls(values, np.zeros_like(values))

    def __add__(self, other: "DoubleDouble") -> "DoubleDouble":
        total = exact_sum(self.high, other.high)
        return exact_sum(total.high, total.low + (self.low + other.low))

    def times(self, factor: np.ndarray) -> "DoubleDouble":
        product = _exact_product(self.high, factor)
        return exact_sum(product.high, product.low + self.low * factor)

    def divided_into(self, top: np.ndarray) -> "DoubleDouble":
        """`top` over these numbers: the rounded quotient, and the quotient of what that leaves over."""
        first = top / self.high
        rest = DoubleDouble.of(top) + self.times(-first)
        return exact_sum(first, rest.high / self.high)

    def sum(self) -> "DoubleDouble":
        """The sum along the first axis."""
        total = DoubleDouble(self.high[0], self.low[0])
        for high, low in zip(self.high[1:], self.low[1:], strict=True):
            total += DoubleDouble(high, low)
        return total


def exact_sum(a: np.ndarray, b: np.ndarray) -> DoubleDouble:
    """a + b, and the error of rounding it."""
    high = a + b
    from_b = high - a
    return DoubleDouble(high, (a - (high - from_b)) + (b - from_b))


def _exact_product(a: np.ndarray, b: np.ndarray) -> DoubleDouble:
    if np.iscomplexobj(a) and np.iscomplexobj(b):
        return _exact_product(a, b.real) + _exact_product(1j * a, b.imag)
    (a_top, a_rest), (b_top, b_rest), high = _halves(a), _halves(b), a * b
    return DoubleDouble(high, a_top * b_top - high + a_top * b_rest + a_rest * b_top + a_rest * b_rest)


def _halves(a: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Two parts of 26 bits, whose products are exact."""
    spread = _SPLITTER * a
    top = spread - (spread - a)
    return top, a - top
