"""The steps, compiled. Importing this module imports Numba, and the first time it compiles."""

import inspect
from types import FunctionType, ModuleType
from typing import Any

from numba import types

from ...numerics.jit import entry, exact_helper
from . import admission, at_samples, loops, model, moving, prior, pruning, solving

_FLAG, _COUNT, _REAL = types.boolean, types.int64, types.float64
_VECTOR, _MATRIX, _POLES = _REAL[::1], _REAL[:, ::1], types.complex128[::1]
_PRIOR = types.NamedTuple([_VECTOR, _MATRIX, _VECTOR, _REAL, _VECTOR, _VECTOR], model.Prior)
_PROBLEM = types.NamedTuple(
    [_VECTOR, _MATRIX, _VECTOR, _MATRIX, _PRIOR, *[_REAL] * 3, *[_FLAG] * 5], model.Problem
)
_MODEL = types.NamedTuple(
    [_POLES, _FLAG, _FLAG, _COUNT, _MATRIX, _MATRIX, _FLAG, _FLAG, *[_REAL] * 3], model.Model
)
# What Python calls, each after those that it calls itself.
_SIGNATURES = {
    "solve": (_PROBLEM, _POLES, _FLAG, _FLAG, _REAL, _FLAG, _FLAG),
    "linearise": (_MODEL,),
    "descend": (_PROBLEM, _MODEL, _REAL, _COUNT),
    "prune": (_MODEL, _REAL, _COUNT, _COUNT),
    "relocation": (_PROBLEM, _MODEL, _FLAG),
    "evaluate": (_PROBLEM, _MODEL),
    "leverages": (_PROBLEM, _MODEL),
}


_SOURCES = ("response/steps/*.py", "numerics/*.py")
_MODULES = (loops, admission, prior, solving, moving, pruning, at_samples)


def _compile(module: ModuleType, done: dict[str, Any]) -> dict[str, Any]:
    """Compiled copies of a module's own functions, which call each other and those that are `done`."""
    names, copies = vars(module) | done, {}
    for name, function in inspect.getmembers(module, inspect.isfunction):
        if function.__module__ == module.__name__:
            copies[name] = FunctionType(function.__code__, names, name)
    names.update({name: exact_helper(copy) for name, copy in copies.items() if name not in _SIGNATURES})
    for name, signature in _SIGNATURES.items():
        if name in copies:
            names[name] = entry(signature, _SOURCES, exact=True)(copies[name])
    return done | {name: names[name] for name in copies}


_compiled: dict[str, Any] = {}
for _module in _MODULES:
    _compiled = _compile(_module, _compiled)
ENTRIES = {name: _compiled[name] for name in _SIGNATURES}
