"""A summary in words."""

from ..errors import row_label
from ..options import gives_responses, meaning_of_values
from ..store.summary import DISTRUSTED, Summary
from .common import INCOMPLETE, OK, printable

_STALLED = (  # by whether the method gives responses
    "fitted, but short of the tolerance or of a constraint: `aaa report` says why",
    "fitted, but not down to pure noise, as is common with instruments: judge by the quality",
)


def exit_code(summary: Summary, strict: bool = False, fail_on_poor: bool = False) -> int:
    missed = strict and summary.status.get("converged", 0) < summary.total
    poor = fail_on_poor and "poor" in summary.quality
    return INCOMPLETE if summary.without_fit or summary.kept or missed or poor else OK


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
    if summary.kept:
        text += f" ({summary.kept:,} of those kept unchecked)"
    lines = [*describe_quality(summary), ("responses", text), *describe_result(summary)]
    return [*lines, ("time", f"{summary.seconds:.1f} s{rate}")]


def _counts(counts: dict[str, int]) -> str:
    return ", ".join(f"{rows:,} {name}" for name, rows in counts.items())


def describe_quality(summary: Summary) -> list[tuple[str, str]]:
    """How many fits can be used, and the rows to distrust most."""
    absent = {"without a fit": summary.without_fit} if summary.without_fit else {}
    lines = [("quality", _counts(summary.quality | absent) or "no rows")]
    for one in summary.distrusted:
        error = "infinite" if one["relative_error"] is None else f"{one['relative_error']:.1e}"
        text = f"row {row_label(tuple(one['row']))}: {', '.join(one['concerns'])}; relative error {error}"
        lines.append((f"  {one['quality']}", text))
    if more := sum(summary.quality.get(name, 0) for name in DISTRUSTED) - len(summary.distrusted):
        lines.append(("", f"and {more:,} more, which `aaa export STORE summary` lists"))
        lines.append(("concerns", _counts(summary.concerns)))
    if blocks := summary.earlier_fitter["blocks"]:
        made = f"{blocks:,} of {summary.blocks:,} blocks ({summary.earlier_fitter['rows']:,} rows)"
        lines.append(("earlier", f"{made} are from an earlier fitter: `aaa fit --refresh` refits them"))
    return lines


def describe_reasons(summary: Summary) -> list[tuple[str, str]]:
    """Why rows have no fit."""
    lines = []
    for entry in summary.reasons:
        first = row_label(tuple(entry["first_row"]))
        rows = f"row {first}" if entry["rows"] == 1 else f"{entry['rows']:,} rows, the first {first}"
        lines.append((f"  {entry['status']}", f"{rows}: {entry['reason']}"))
    return lines


def describe_result(summary: Summary) -> list[tuple[str, str]]:
    lines = [("status", _counts(summary.status) or "no rows")]
    if "stalled" in summary.status:
        lines.append(("  stalled", _STALLED[gives_responses(summary.settings)]))
    lines += describe_reasons(summary)
    if meaning := meaning_of_values(summary.settings):
        lines.append(("values", meaning))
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
