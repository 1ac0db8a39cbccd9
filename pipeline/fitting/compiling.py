"""Have a method's compiled code ready before the first fit, so that of many workers only one compiles it."""

import contextlib
import functools
import os
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import aaa_core
from aaa_core import aaa, fit_response

from .. import log
from ..store.filelock import locked

_PATIENCE = 300  # seconds to wait for another process, several times what compiling takes
_one_thread_at_a_time = threading.Lock()


class _OtherIsCompiling(BaseException):
    """Unwinds the compiler, past any handler of ordinary errors."""


def make_ready(method: str) -> None:
    """Load the method's code from Numba's cache, having compiled it or waited for that if it is not there."""
    with _one_thread_at_a_time:
        _make_ready(method)


@functools.cache
def _make_ready(method: str) -> None:
    # The lock is taken only on a miss: processes that find the cache filled load it side by side.
    with contextlib.ExitStack() as held:

        def claim() -> None:
            if (path := _lock_file()) and held.enter_context(locked(path)) is None:
                raise _OtherIsCompiling
            _announce(method)

        with contextlib.suppress(_OtherIsCompiling):
            return _rehearse(method, claim)
    if path := _lock_file():
        with locked(path, _PATIENCE):
            pass
    _rehearse(method, lambda: _announce(method))


def _rehearse(method: str, before_compiling: Callable[[], None]) -> None:
    """Fit a tiny problem, which loads all the method's code. At the first miss in the cache, call back."""
    try:
        from numba.core import event
    except ImportError:
        return

    class FirstMiss(event.Listener):
        seen = False

        def on_start(self, _: Any) -> None:
            # Other threads of a worker may be compiling code of their own.
            if not self.seen and threading.current_thread() is thread:
                self.seen = True
                before_compiling()

        def on_end(self, _: Any) -> None:
            pass

    thread, s = threading.current_thread(), 1j * np.linspace(0, 2, 40)
    h = 1 / (s**2 + 0.1 * s + 1)
    with event.install_listener("numba:compile", FirstMiss()):
        if method == "response":
            fit_response(s, h + 1e-3 * np.random.default_rng(0).standard_normal(len(s)))
        else:
            aaa(s, h)


def _announce(method: str) -> None:
    log.event("compile", f"compiling the method {method}: up to a minute, and only the first time it is used")


def _lock_file() -> Path | None:
    """A file beside the cache, in the first of Numba's places that we may write."""
    places = [
        os.environ.get("NUMBA_CACHE_DIR"),
        Path(aaa_core.__file__).with_name("__pycache__"),
        Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "numba"),
    ]
    for place in filter(None, places):
        with contextlib.suppress(OSError):
            os.makedirs(place, exist_ok=True)
            with locked(path := Path(place, "aaa-compile.lock")):
                return path
    return None
