"""Rational approximation by the AAA algorithm: arrays in, values out.

The names below are the public interface. The modules behind them may change in any release.
"""

from .barycentric import Barycentric
from .discrete import aaa
from .fit import Fit, Status

__all__ = ["Barycentric", "Fit", "Status", "aaa"]
