"""What `aaa eval`, `aaa export` and `aaa report` share."""

import functools
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import log
from ..errors import JobError
from ..store.summary import Summary
from .common import Command
from .printing import describe_reasons, exit_code

Span = tuple[str, str, int] | None
Linear = Annotated[Span, typer.Option(metavar="A B N", help="N evenly spaced points from A to B.")]
Log = Annotated[Span, typer.Option(metavar="A B N", help="N logarithmically spaced points from A to B.")]
At = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Points from a .npy file, or text with one a line.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]


def all_or_nothing(command: Command) -> Command:
    """For a command that, unlike a fit, keeps nothing when it is stopped."""

    @functools.wraps(command)
    def wrapper(*args: Any, **keywords: Any) -> int | None:
        try:
            return command(*args, **keywords)
        except KeyboardInterrupt:
            raise JobError("stopped before the output was complete: run the command again") from None

    return wrapper


def note_rows_without_fit(summary: Summary, consequence: str) -> int:
    """Say on standard error which rows have no fit and what became of them. Returns the exit code."""
    if summary.without_fit:
        lines = [f"no fit in {summary.without_fit:,} of {summary.total:,} rows; {consequence}"]
        lines += [f"{label}: {text}" for label, text in describe_reasons(summary)]
        if pending := summary.status.get("pending"):
            lines.append(f"  pending: {pending:,} that `aaa fit` has not finished")
        log.warn("no_fit", "\n".join(lines))
    return exit_code(summary)
