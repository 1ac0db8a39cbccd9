"""Numba's decorator with this package's settings. Importing this module imports Numba."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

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


def exact_helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `helper` that stays a call, as suits large ones. No sum is reordered, so its bits cannot vary."""
    options: dict[str, Any] = _OPTIONS | {"no_cpython_wrapper": True, "fastmath": False}
    return numba.njit(**options)(function)


def entry(
    signature: Any = None, sources: tuple[str, ...] = (), exact: bool = False
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Compile a function that Python calls, and cache it beside the package or in the user's cache folder.

    Numba notices a change only in the entry's own file. So the name of its cache files gets a digest of the
    other `sources`, given as patterns within the package. With `exact`, no sum is reordered.
    """
    options: Any = _OPTIONS | ({"fastmath": False} if exact else {})

    def compile_it(function: Callable[..., Any]) -> Callable[..., Any]:
        paths = sorted(path for pattern in sources for path in Path(__file__).parents[1].glob(pattern))
        function.__qualname__ += "_" + hashlib.sha256(b"".join(map(Path.read_bytes, paths))).hexdigest()[:12]
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except (RuntimeError, OSError):  # no folder can be written, or the disk is full
            return numba.njit(signature, **options)(function)

    return compile_it
