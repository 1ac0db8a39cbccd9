"""Fit every response in a Zarr store with Dask, and read the fits back."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .arrays.fitting import fit_array
    from .errors import DamagedResult, JobError, NoFit, StoreInUse, UsageError
    from .fits import Fits, open_fits
    from .fitting.functions import fit_functions
    from .fitting.job import fit_store
    from .importing.api import import_files
    from .store.summary import Summary

__all__ = [
    "DamagedResult",
    "Fits",
    "JobError",
    "NoFit",
    "StoreInUse",
    "Summary",
    "UsageError",
    "fit_array",
    "fit_functions",
    "fit_store",
    "import_files",
    "open_fits",
]

# Loaded on first use, so that `aaa --help` starts without zarr or Dask.
_MODULES = {
    "Fits": "fits",
    "Summary": "store.summary",
    "fit_array": "arrays.fitting",
    "fit_functions": "fitting.functions",
    "fit_store": "fitting.job",
    "import_files": "importing.api",
    "open_fits": "fits",
} | dict.fromkeys(["DamagedResult", "JobError", "NoFit", "StoreInUse", "UsageError"], "errors")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
