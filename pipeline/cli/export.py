import sys
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import options
from ..errors import UsageError
from ..log import warn
from .common import OK, Store, printable, progress_bar, with_options
from .outputs import At, Linear, Log, Overwrite, all_or_nothing, note_rows_without_fit
from .printing import print_lines, size

if TYPE_CHECKING:
    from ..reading.stored import StoredFits

EXAMPLE = "aaa export archive.zarr modes --output modes.csv"

_TABLES = ("summary", "poles", "modes")
_FORMATS = dict.fromkeys(_TABLES, ("csv", "json")) | {
    "touchstone": ("ts",),
    "state-space": ("json", "npz", "mat"),
}
_WHAT = "summary, poles or modes of every fit; touchstone or state-space of one. Default: by the file's name."


def _option(metavar: str, help: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, show_default=False)


@with_options(["group"])
@all_or_nothing
def command(
    store: Store,
    what: Annotated[str | None, typer.Argument(metavar="WHAT", help=_WHAT, show_default=False)] = None,
    output: Annotated[
        str, _option("FILE", "File to write. Default: standard output.", "--output", "-o")
    ] = "-",
    format: Annotated[
        str | None, _option("KIND", "csv, json, npz or mat. Default: by the file's name.")
    ] = None,
    row: Annotated[str | None, _option("I[,J]", "The one model, by its index.")] = None,
    name: Annotated[str | None, _option("TEXT", "The one model, by its name.")] = None,
    linear: Linear = None,
    log: Log = None,
    at: At = None,
    parameter: Annotated[
        str | None, _option("S|Y|Z", "What the values are, if the store does not say.")
    ] = None,
    reference: Annotated[float | None, _option("OHMS", "Reference impedance, if the store has none.")] = None,
    overwrite: Overwrite = False,
    **given: Any,
) -> int:
    """Write a table of all fits as CSV or JSON, or one model as Touchstone or state-space matrices.

    A Touchstone file has the frequencies of the samples, unless --linear, --log or --at gives others.

    Exit codes: 0 every row has a fit; 1 the result is damaged; 2 wrong call, nothing written; 3 written, but
    some rows have no fit.
    """
    from ..export import matrices, touchstone
    from ..export.files import checked_path
    from ..export.grid import grid_from
    from ..reading.stored import open_stored

    chosen = options.defaults() | options.parse(given)
    suffix = ".ts" if output == "-" and what == "touchstone" else Path(output).suffix
    what, format = _settle(what, format, "ts" if touchstone.is_touchstone(suffix) else suffix[1:].lower())
    if what != "touchstone":
        _refuse("touchstone", linear=linear, log=log, at=at, parameter=parameter, reference=reference)
    if output == "-" and format in ("npz", "mat"):
        raise UsageError(f"a .{format} file needs --output")
    fits = open_stored(store, chosen["group"])
    path = None if output == "-" else checked_path(output, overwrite)
    if what in _TABLES:
        _refuse("touchstone and state-space", row=row, name=name)
        return _write_table(fits, what, format, path)
    index = _one_row(fits, row, name)
    if what == "touchstone":
        network = touchstone.network(fits, index, grid_from(linear, log, at), parameter, reference)
        touchstone.check_suffix(suffix, network.ports)
        _write(path, touchstone.text(network, suffix))
    else:
        _write(path, [matrices.state_space_file(fits, index, format)])
    fit = fits[index]
    if fit.status in ("max_terms", "stalled"):
        warn("status", f"this fit ended as {fit.status}, with a relative error of {fit.relative_error:.2e}")
    return OK


def _settle(what: str | None, format: str | None, ending: str) -> tuple[str, str]:
    what = what or {"ts": "touchstone", "npz": "state-space", "mat": "state-space"}.get(
        format or ending, "summary"
    )
    if what not in _FORMATS:
        raise UsageError(f"cannot export {what!r}: choose from {', '.join(_FORMATS)}")
    known = _FORMATS[what]
    if what == "touchstone":
        _refuse("tables and state-space", format=format)
        return what, "ts"
    format = format or ending or known[0]
    if format not in known:
        raise UsageError(f"{what} cannot be written as {format!r}: --format can be {', '.join(known)}")
    return what, format


def _refuse(purpose: str, **given: Any) -> None:
    for name, value in given.items():
        if value is not None:
            raise UsageError(f"--{name} is only for {purpose}")


def _one_row(fits: "StoredFits", row: str | None, name: str | None) -> tuple[int, ...]:
    from ..reading.labels import row_named

    if (row is None) == (name is None) and not (row is None and len(fits) == 1):
        raise UsageError(f"the store has {len(fits):,} rows: choose one with either --row or --name")
    if name is not None:
        return row_named(fits, name)
    try:
        return fits.position(tuple(map(int, (row or "0").strip("()").split(","))))
    except (ValueError, IndexError):
        raise UsageError(f"--row {row} is not an index, from 0, of fits of shape {fits.shape}") from None


def _write_table(fits: "StoredFits", what: str, format: str, path: Path | None) -> int:
    from ..export import text
    from ..reading import tables
    from ..reading.modes import mode_lines
    from ..store.summary import Outcome, summarise

    lines = {"summary": tables.summary_lines, "poles": tables.pole_lines, "modes": mode_lines}[what](fits)
    outcome, as_text = Outcome(), text.as_csv if format == "csv" else text.as_json
    if path is None and sys.stdout.isatty():  # a bar would tear the lines
        _write(path, as_text(tables.pieces(fits, lines, outcome.tally, lambda done, total: None)))
    else:
        with progress_bar("exporting") as progress:
            _write(path, as_text(tables.pieces(fits, lines, outcome.tally, progress)))
    consequence = "the table gives their reasons" if what == "summary" else "the table leaves them out"
    return note_rows_without_fit(summarise(outcome, fits.result.manifest, 0), consequence)


def _write(path: Path | None, parts: Iterable[str | bytes]) -> None:
    from ..export.files import replacing

    if path is None:
        for part in parts:
            text = part if isinstance(part, str) else part.decode()
            sys.stdout.write(printable(text) if sys.stdout.isatty() else text)
        sys.stdout.flush()
        return
    with replacing(path) as file:
        for part in parts:
            file.write(part.encode(errors="backslashreplace") if isinstance(part, str) else part)
    print_lines([("wrote", f"{path} ({size(path.stat().st_size)})")])
