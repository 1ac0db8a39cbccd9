"""Numba notices an edit only to the file of an entry point. Here the files that it draws on count too."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

_KERNEL = Path(__file__).parents[2]
_SOURCES = (
    "loop/compiled/*.py",
    "numerics/*.py",
    "loop/assessment.py",
    "data/quality.py",
    "data/neighbours.py",
)


def keyed_by_sources(function: Callable[..., Any]) -> Callable[..., Any]:
    """Put a digest of those files into the function's name, from which Numba names its cache files."""
    paths = sorted(path for pattern in _SOURCES for path in _KERNEL.glob(pattern))
    function.__qualname__ += (
        "_" + hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]
    )
    return function
