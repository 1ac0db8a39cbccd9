import contextlib
import sys
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..errors import UsageError
from .common import INCOMPLETE, OK, print_json, progress_bar
from .printing import print_lines

if TYPE_CHECKING:
    from ..importing.outcome import Outcome

EXAMPLE = "aaa import measurements/ --output archive.zarr"


def _option(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help, show_default=False)


def command(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders and patterns.", show_default=False)
    ],
    output: Annotated[
        str | None,
        typer.Option("--output", "-o", metavar="STORE", help="Store to make or add to.", show_default=False),
    ] = None,
    explain: Annotated[
        bool, typer.Option("--explain", help="Print one file's layout and first samples, and write nothing.")
    ] = False,
    layout: Annotated[
        str | None, _option("FILE", "How the tables are laid out, in the form that --explain prints.")
    ] = None,
    columns: Annotated[
        str | None,
        _option(
            "LIST",
            "What a table's columns hold, in place of its heading: f, x, re, im, -im, mag, db, deg, "
            "-deg, rad, value, coherence, name or skip. re:60 stands for 60 of them.",
        ),
    ] = None,
    units: Annotated[
        str | None, _option("UNIT", "Unit of frequency where a file has none: Hz, GHz, rad/s ...")
    ] = None,
    phase: Annotated[str | None, _option("UNIT", "Unit of phase where a file has none: deg or rad.")] = None,
    decimal: Annotated[str | None, _option("MARK", "Decimal mark of the tables: point or comma.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Encoding of text that has no byte-order mark.")] = None,
    points: Annotated[
        str | None,
        _option(
            "NAME|FILE", "Array of points in .npz and .mat; or a file of points, for one response a row."
        ),
    ] = None,
    values: Annotated[str | None, _option("A,B", "Arrays of responses in .npz and .mat.")] = None,
    parameter: Annotated[
        str | None, _option("S|Y|Z", "What to store networks as. Default: S for Touchstone files.")
    ] = None,
    labels: Annotated[
        str | None,
        _option("PATTERN", "Take labels from the end of each path, as in '{temperature}/{cell}_*.csv'."),
    ] = None,
    dates: Annotated[str | None, _option("ORDER", "Whether 03/04/2025 is dmy or mdy.")] = None,
    row_per_file: Annotated[
        bool,
        typer.Option(
            "--row-per-file", help="Make each file's responses the channels of one row, as for a modal test."
        ),
    ] = False,
    records: Annotated[
        bool, typer.Option("--records", help="The files hold time records: tables, WAV, UFF 58 or arrays.")
    ] = False,
    rate: Annotated[float | None, _option("HZ", "Samples a second, for records that do not say.")] = None,
    window: Annotated[
        str | None, _option("LENGTH", "Cut records into rows of this length, such as 10min.")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print the summary as one JSON object.")] = False,
) -> int:
    """Bring measurements into a store: Touchstone, UFF 58, tables, workbooks, .npy, .npz, .mat and WAV.

    Run it again to add the files that are new or changed.

    Exit codes: 0 every file is in the store; 1 the import broke or was stopped; 2 wrong call, unusable store
    or no usable file, nothing written; 3 some files could not be read, and the others are in the store.
    """
    from ..importing.job import run_import
    from ..importing.options import parse_options
    from .explaining import print_layout

    stated = parse_options(locals())
    if explain:
        return print_layout(files, stated, row_per_file)
    if output is None:
        raise UsageError(f"name the store with --output, as in: {EXAMPLE}")
    # An installed reader may print, and --json must stay one object.
    with progress_bar("importing") as progress, contextlib.redirect_stdout(sys.stderr):
        outcome = run_import(files, output, stated, progress, row_per_file)
    if json:
        print_json(outcome.to_dict())
    else:
        print_lines(_describe(outcome, output))
    if outcome.failed and not outcome.added + outcome.replaced + outcome.unchanged:
        raise UsageError("no file could be imported")  # the causes are printed already
    outcome.require_files()
    return INCOMPLETE if outcome.failed else OK


def _describe(outcome: "Outcome", output: str) -> list[tuple[str, str]]:
    from ..importing.outcome import files_of

    lines = []
    for entry in outcome.readings.entries.values():
        lines += [("read", files_of(entry)), ("", f"  {entry['text']}")]
    lines += [
        ("passed over", f"{files_of(entry)}: {entry['text']}")
        for entry in outcome.passed_over.entries.values()
    ]
    counts = outcome.to_dict()["files"]
    lines.append(
        ("files", ", ".join(f"{count:,} {name}" for name, count in counts.items() if count) or "none")
    )
    rows, samples, *ports = outcome.shape
    if rows:
        components = ("", " and {:,} channels", " and {} x {} ports")[len(ports)].format(*ports)
        largest = f"up to {samples:,} samples{components}"
        lines.append(("responses", f"{rows:,} in {output}: {outcome.kind}, {largest}"))
    return lines
