"""The steps of `definition`, compiled. Importing this module imports Numba, and the first time compiles."""

import inspect

from numba import types

from ...numerics.jit import entry, stand_in
from . import definition, loops, primitives

for _module in (primitives, loops, definition):
    for _name, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            stand_in(_function, getattr(loops, _name) if _module is primitives else _function)

_FLAG, _COUNT, _REAL = types.boolean, types.int64, types.float64
_VECTOR, _MATRIX, _POLES = _REAL[::1], _REAL[:, ::1], types.complex128[::1]
_PROBLEM = types.NamedTuple(
    [_VECTOR, _MATRIX, _VECTOR, _MATRIX, *[_REAL] * 5, _FLAG, _FLAG], definition.Problem
)
_MODEL = types.NamedTuple(
    [_POLES, _FLAG, _FLAG, _COUNT, _MATRIX, _MATRIX, _FLAG, _FLAG, *[_REAL] * 3], definition.Model
)

solve = entry((_PROBLEM, _POLES, _FLAG, _FLAG, _REAL, _FLAG, _FLAG), exact=True)(definition.solve)
descend = entry((_PROBLEM, _MODEL, _REAL, _COUNT), exact=True)(definition.descend)
prune = entry((_MODEL, _REAL, _COUNT), exact=True)(definition.prune)
relocation = entry((_PROBLEM, _MODEL, _FLAG), exact=True)(definition.relocation)
evaluate = entry((_PROBLEM, _MODEL), exact=True)(definition.evaluate)
leverages = entry((_PROBLEM, _MODEL), exact=True)(definition.leverages)
linearise = entry((_MODEL,), exact=True)(definition.linearise)
