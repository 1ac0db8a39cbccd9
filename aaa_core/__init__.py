"""Rational approximation by the AAA algorithm: arrays in, values out.

The names below are the public interface. The modules behind them may change in any release.
"""

import importlib
from typing import Any

from .barycentric import Barycentric
from .discrete import aaa
from .fit import Fit, Status

__all__ = ["Barycentric", "Fit", "Status", "aaa"]

_LATER = {
    **dict.fromkeys(["Interval", "Circle", "Disk", "ImaginaryAxis", "aaa_continuum"], ".domains"),
    "fit_response": ".response",
    "minimax": ".variants",
}


def __getattr__(name: str) -> Any:
    if name not in _LATER:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(_LATER[name], __name__), name)
