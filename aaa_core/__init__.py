"""Rational approximation by the AAA algorithm: arrays in, values out.

The names below are the public interface. The modules behind them may change in any release.
"""

from .api import aaa
from .barycentric import Barycentric
from .continuum import aaa_continuum
from .domains import Circle, Disk, ImaginaryAxis, Interval
from .fit import Fit, Status
from .modal.shapes import mac
from .records import fit_record
from .response import fit_response
from .variants import minimax

__all__ = [
    "Barycentric",
    "Circle",
    "Disk",
    "Fit",
    "ImaginaryAxis",
    "Interval",
    "Status",
    "aaa",
    "aaa_continuum",
    "fit_record",
    "fit_response",
    "mac",
    "minimax",
]
