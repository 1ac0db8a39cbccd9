"""What every command shares: exit codes, signals, logs, the progress bar and the table's options."""

import contextlib
import functools
import inspect
import json
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Annotated, Any

import typer

from .. import log
from ..errors import JobError, NoFit, UsageError, describe
from ..errors import printable as printable
from ..options import METHODS, OPTIONS

OK, BROKE, WRONG_CALL, INCOMPLETE, ALARM = range(5)
CLUSTER_OPTIONS = [name for name, option in OPTIONS.items() if option.section == "Cluster"] + ["timeout"]

Command = Callable[..., int | None]
Store = Annotated[str, typer.Argument(help="Path or URL of the store.", metavar="STORE", show_default=False)]

_LINE_EVERY = 10  # seconds between lines of progress where there is no terminal


def print_json(document: Any) -> None:
    print(json.dumps(document))


_stop_requests: list[str] = []


def _stop(number: int, frame: Any) -> None:
    repeated = bool(_stop_requests)
    _stop_requests.append("Ctrl-C" if number == signal.SIGINT else "SIGTERM")
    if not repeated or number == signal.SIGINT:  # a second SIGTERM lets the clean-up finish
        raise KeyboardInterrupt


@contextlib.contextmanager
def _stoppable() -> Iterator[None]:
    _stop_requests.clear()
    heeded = [n for n in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(n) != signal.SIG_IGN]
    before = {number: signal.signal(number, _stop) for number in heeded}
    try:
        yield
    except Exception:
        _stop_if_asked()
        raise
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stop_if_asked() -> None:
    """A library can swallow the interrupt, or turn it into another error."""
    if _stop_requests:
        raise KeyboardInterrupt


def guarded(command: Command) -> Command:
    """Turn a command's return value or error into an exit code, and an error into one line."""

    @functools.wraps(command)
    def wrapper(*args: Any, **keywords: Any) -> None:
        log.set_log_format("text")
        try:
            with _stoppable():
                code = command(*args, **keywords) or OK
        except (typer.Exit, typer.BadParameter):
            raise
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            code = BROKE
        except KeyboardInterrupt:
            cause = _stop_requests[0] if _stop_requests else "Ctrl-C"
            message = f"stopped by {cause}; finished work is kept, and the same command resumes"
            log.event("stopped", message, level=logging.ERROR)
            code = BROKE
        except Exception as error:
            if os.environ.get("AAA_TRACEBACK"):
                raise
            expected = isinstance(error, UsageError | JobError | NoFit | OSError)
            hint = "" if expected else " (set AAA_TRACEBACK=1 to see where)"
            log.event("error", describe(error) + hint, level=logging.ERROR)
            code = WRONG_CALL if isinstance(error, UsageError | NoFit) else BROKE
        finally:
            log.logger.removeHandler(log.console)
        raise typer.Exit(code)

    return wrapper


def with_options(names: Iterable[str]) -> Callable[[Command], Command]:
    """Give a command that takes ``**given`` these options of the table. One not given arrives as None."""

    def decorate(command: Command) -> Command:
        own = [p for p in inspect.signature(command).parameters.values() if p.kind != p.VAR_KEYWORD]
        added = [_parameter(name) for name in names]
        command.__signature__ = inspect.Signature(own + added)  # type: ignore[attr-defined]
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in own + added}
        return command

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    option, flag = OPTIONS[name], name.replace("_", "-")
    switch = option.typed_as is bool
    # A fit's switch may need undoing where a store or a job file set it.
    both_ways = switch and option.section == "Fit"
    shown: Any = option.default
    if switch:
        shown = flag if option.default else False
    only = "" if option.methods == METHODS else f" For {option.methods_in_words}."
    declared = typer.Option(
        f"--{flag}/--no-{flag}" if both_ways else f"--{flag}",
        *(["-o"] if name == "output" else []),
        help=option.help + only + (f" Default: {shown}." if shown else ""),
        metavar=None if switch else option.metavar,
        show_default=False,
    )
    annotation = Annotated[option.typed_as | None, declared]  # type: ignore[name-defined]
    return inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield ``update(done, total)``: a bar on a terminal, an occasional line elsewhere."""
    with _display(label) as show:

        def update(done: int, total: int) -> None:
            _stop_if_asked()
            show(done, total)

        yield update


@contextlib.contextmanager
def _display(label: str) -> Iterator[Callable[[int, int], None]]:
    if log.console.formatter:  # structured logs carry their own events
        yield lambda done, total: None
    elif not sys.stderr.isatty():
        last = time.monotonic()

        def line(done: int, total: int) -> None:
            nonlocal last
            if time.monotonic() - last > _LINE_EVERY:
                log.event("progress", f"{label}: {done:,} of {total:,}")
                last = time.monotonic()

        yield line
    else:
        from rich import progress
        from rich.console import Console

        columns = label, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn()
        with progress.Progress(
            *columns, console=Console(stderr=True), transient=True, redirect_stdout=False
        ) as bar:
            task = bar.add_task(label, total=None)
            yield lambda done, total: bar.update(task, completed=done, total=total)
