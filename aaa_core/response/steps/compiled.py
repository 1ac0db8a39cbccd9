"""The steps of `definition`, compiled. Importing this module imports Numba, and the first time compiles.

Numba's cache watches only definition.py: touch that file after changing `loops` or a constant.
"""

import inspect
from types import FunctionType, ModuleType
from typing import Any

from numba import types

from ...numerics.jit import entry, exact_helper
from . import definition, loops

_FLAG, _COUNT, _REAL = types.boolean, types.int64, types.float64
_VECTOR, _MATRIX, _POLES = _REAL[::1], _REAL[:, ::1], types.complex128[::1]
_PROBLEM = types.NamedTuple(
    [_VECTOR, _MATRIX, _VECTOR, _MATRIX, *[_REAL] * 5, _FLAG, _FLAG], definition.Problem
)
_MODEL = types.NamedTuple(
    [_POLES, _FLAG, _FLAG, _COUNT, _MATRIX, _MATRIX, _FLAG, _FLAG, *[_REAL] * 3], definition.Model
)
# What Python calls, each after those that it calls itself.
_ENTRIES = {
    "solve": (_PROBLEM, _POLES, _FLAG, _FLAG, _REAL, _FLAG, _FLAG),
    "linearise": (_MODEL,),
    "descend": (_PROBLEM, _MODEL, _REAL, _COUNT),
    "prune": (_MODEL, _REAL, _COUNT),
    "relocation": (_PROBLEM, _MODEL, _FLAG),
    "evaluate": (_PROBLEM, _MODEL),
    "leverages": (_PROBLEM, _MODEL),
}


def _compiled(module: ModuleType, replacements: dict[str, Any]) -> dict[str, Any]:
    """Compiled copies of a module's own functions, which call each other and the `replacements`."""
    names = vars(module) | replacements
    copies = {
        name: FunctionType(function.__code__, names, name)
        for name, function in inspect.getmembers(module, inspect.isfunction)
        if function.__module__ == module.__name__
    }
    names.update({name: exact_helper(copy) for name, copy in copies.items() if name not in _ENTRIES})
    for name, signature in _ENTRIES.items():
        if name in copies:
            names[name] = entry(signature, exact=True)(copies[name])
    return {name: names[name] for name in copies}


_steps = _compiled(definition, _compiled(loops, {}))
solve, linearise, descend, prune, relocation, evaluate, leverages = (_steps[name] for name in _ENTRIES)
