"""Numba's decorator with this package's settings. Importing this module imports Numba."""

from collections.abc import Callable
from typing import Any

import numba
from numba.extending import overload

# Sums may be reordered, so that they vectorise. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    "fastmath": {"reassoc", "contract", "nsz"},
    "no_cfunc_wrapper": True,
}


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile a function that only compiled code calls; it is cached as part of its callers."""
    # Left as a call, it would be optimised once alone and once in its caller, with sums in different orders:
    # the process that compiles would then get other bits than those that load the cache.
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True}
    return numba.njit(**options)(function)


def stand_in(original: Callable[..., Any], function: Callable[..., Any]) -> None:
    """Let compiled code call `original`, by compiling `function` in its place with exact arithmetic."""
    options: Any = _OPTIONS | {"fastmath": False, "no_cpython_wrapper": True}
    overload(original, jit_options=options, strict=False)(lambda *arguments: function)


def entry(signature: Any = None, exact: bool = False) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function that Python calls, and cache it beside the package or in the user's cache folder.

    Numba notices a change only in the entry's own file. With `exact`, no sum is reordered.
    """
    options: Any = _OPTIONS | ({"fastmath": False} if exact else {})

    def compile_it(function: Callable[..., Any]) -> Callable[..., Any]:
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder can be written, or the disk is full
            return numba.njit(signature, **options)(function)

    return compile_it
