"""The inner steps of the search. They are plain Python on `primitives`, which Numba can also compile."""

import importlib
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from . import at_samples, moving, pruning, solving
from .model import Model, Prior, Problem

__all__ = ["Model", "Prior", "Problem", "Steps", "steps_for"]


class Steps(NamedTuple):
    solve: Callable[..., Model] = solving.solve
    linearise: Callable[..., np.ndarray] = moving.linearise
    descend: Callable[..., Model] = moving.descend
    relocation: Callable[..., np.ndarray] = moving.relocation
    prune: Callable[..., tuple[np.ndarray, np.ndarray]] = pruning.prune
    evaluate: Callable[..., np.ndarray] = at_samples.evaluate
    leverages: Callable[..., np.ndarray] = at_samples.leverages


@cache
def steps_for(engine: str) -> Steps:
    """The compiled steps if `engine` asks for them and Numba can be imported, else the plain ones."""
    if engine == "numpy":
        return Steps()
    try:
        return Steps(**importlib.import_module(".compiled", __package__).ENTRIES)
    except ImportError as error:
        if engine == "numba":
            raise ValueError(f"engine='numba' needs Numba, which cannot be imported: {error}") from error
        return Steps()
