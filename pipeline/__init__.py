"""Fit every response in a Zarr store with Dask, and read the fits back."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import DamagedResult, JobError, NoFit, StoreInUse, UsageError
    from .functions import fit_functions
    from .job import fit_store
    from .reader import Fits, open_fits
    from .summary import Summary

__all__ = [
    "DamagedResult",
    "Fits",
    "JobError",
    "NoFit",
    "StoreInUse",
    "Summary",
    "UsageError",
    "fit_functions",
    "fit_store",
    "open_fits",
]

# Loaded on first use, so that `aaa --help` starts without zarr or Dask.
_MODULES = {
    "Fits": "reader",
    "Summary": "summary",
    "fit_functions": "functions",
    "fit_store": "job",
    "open_fits": "reader",
} | dict.fromkeys(["DamagedResult", "JobError", "NoFit", "StoreInUse", "UsageError"], "errors")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
