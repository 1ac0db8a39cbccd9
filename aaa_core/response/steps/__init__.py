"""The inner steps of the search, written once in `definition` and run with or without Numba."""

import importlib
from functools import cache
from types import ModuleType

from . import definition


@cache
def steps_for(engine: str) -> ModuleType:
    """`compiled` if `engine` asks for it and Numba can be imported, else `definition`."""
    if engine == "numpy":
        return definition
    try:
        return importlib.import_module(".compiled", __package__)
    except ImportError as error:
        if engine == "numba":
            raise ValueError(f"engine='numba' needs Numba, which cannot be imported: {error}") from error
        return definition
