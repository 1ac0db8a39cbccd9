"""A summary in words."""

from ..errors import row_label
from ..store.summary import Summary
from .common import INCOMPLETE, OK, printable

_STALLED = (  # by whether the method is `response`
    "fitted, but short of the tolerance or of a constraint: `aaa report` says why",
    "fitted, but not down to pure noise, as is common with instruments: judge by the errors in `aaa report`",
)


def exit_code(summary: Summary, strict: bool = False) -> int:
    missed = strict and summary.status.get("converged", 0) < summary.total
    return INCOMPLETE if summary.without_fit or missed else OK


def size(count: float) -> str:
    for unit in ("B", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:,.1f} TB"


def print_lines(lines: list[tuple[str, str]]) -> None:
    for label, text in lines:
        print(printable(f"{label:<13}{text}"))


def describe_run(summary: Summary) -> list[tuple[str, str]]:
    text = f"{summary.total:,}: {summary.fitted:,} processed, {summary.skipped:,} already done"
    speed = summary.fitted / summary.seconds if summary.fitted else 0
    rate = f", {speed:,.{0 if speed >= 10 else 2}f} responses a second" if speed else ""
    return [("responses", text), *describe_result(summary), ("time", f"{summary.seconds:.1f} s{rate}")]


def describe_reasons(summary: Summary) -> list[tuple[str, str]]:
    """Why rows have no fit."""
    lines = []
    for entry in summary.reasons:
        first = row_label(tuple(entry["first_row"]))
        rows = f"row {first}" if entry["rows"] == 1 else f"{entry['rows']:,} rows, the first {first}"
        lines.append((f"  {entry['status']}", f"{rows}: {entry['reason']}"))
    return lines


def describe_result(summary: Summary) -> list[tuple[str, str]]:
    lines = [("status", ", ".join(f"{rows:,} {name}" for name, rows in summary.status.items()) or "no rows")]
    if "stalled" in summary.status:
        lines.append(("  stalled", _STALLED[summary.settings.get("method") == "response"]))
    lines += describe_reasons(summary)
    if summary.degree:
        lines.append(("degree", "{min} to {max}, median {median}".format_map(summary.degree)))
    if summary.worst_row is not None:
        lines.append(
            ("worst error", f"{summary.worst_error:.2e} relative, row {row_label(tuple(summary.worst_row))}")
        )
    if summary.output_bytes and summary.input_bytes and "pending" not in summary.status:
        ratio = summary.input_bytes / summary.output_bytes
        sizes = f"{size(summary.input_bytes)} of samples, {size(summary.output_bytes)} of fits"
        lines.append(("compression", f"{ratio:.1f}x: {sizes}"))
    return lines


def advice(summary: Summary) -> str | None:
    noisy = summary.status.get("noise_floor", 0)
    if noisy and summary.settings.get("method") == "aaa":
        return (
            f"{noisy:,} of the fits stopped at the noise in the data. For measured frequency responses, "
            "--method response averages the noise out and gives stable models"
        )
    return None
