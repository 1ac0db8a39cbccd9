"""What `aaa eval`, `aaa export` and `aaa report` share."""

from pathlib import Path
from typing import Annotated

import typer

from .. import log
from ..errors import row_label
from ..summary import Summary
from .printing import exit_code

Span = tuple[str, str, int] | None
Linear = Annotated[Span, typer.Option(metavar="A B N", help="N evenly spaced points from A to B.")]
Log = Annotated[Span, typer.Option(metavar="A B N", help="N logarithmically spaced points from A to B.")]
At = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Points from a .npy file, or text with one a line.")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the output if it exists.")]


def note_rows_without_fit(summary: Summary, consequence: str) -> int:
    """Say on standard error which rows have no fit and what became of them. Returns the exit code."""
    if summary.without_fit:
        lines = [f"no fit in {summary.without_fit:,} of {summary.total:,} rows; {consequence}"]
        for entry in summary.reasons:
            first = row_label(tuple(entry["first_row"]))
            rows = f"row {first}" if entry["rows"] == 1 else f"{entry['rows']:,} rows, the first {first}"
            lines.append(f"  {entry['status']}: {rows}: {entry['reason']}")
        if pending := summary.status.get("pending"):
            lines.append(f"  pending: {pending:,} that `aaa fit` has not finished")
        log.warn("no_fit", "\n".join(lines))
    return exit_code(summary)
