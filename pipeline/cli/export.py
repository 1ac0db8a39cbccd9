import contextlib
import functools
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import options
from ..errors import UsageError
from ..log import event, warn
from .common import CLUSTER_OPTIONS, INCOMPLETE, OK, Store, printable, progress_bar, with_options
from .outputs import (
    MAX_SIZE,
    REFERENCE_HELP,
    Along,
    At,
    By,
    FalseAlarmRate,
    Given,
    Linear,
    Log,
    MaxSize,
    Overwrite,
    all_or_nothing,
    cause_names,
    check_size,
    label_names,
    note_distrusted,
    note_rows_without_fit,
)
from .printing import print_lines, size

if TYPE_CHECKING:
    from ..export.circuits import Choices
    from ..reading.labels import Table
    from ..reading.stored import StoredFits
    from ..reading.walk import Walk

    Lines = Callable[[Walk], Iterator[Table]]

EXAMPLE = "aaa export archive.zarr modes --output modes.csv"

_OF_EACH_FIT = ("poles", "modes", "time-constants")  # tables that one row has by itself
_TABLES = ("summary", *_OF_EACH_FIT, "shapes", "tracks", "changes")
_FORMATS = dict.fromkeys(_TABLES, ("csv", "json")) | {
    "shapes": ("csv", "json", "uff", "unv"),
    "touchstone": (),
    "spice": (),
    "state-space": ("json", "npz", "mat"),
}
_BY_ENDING = {"ts": "touchstone", "npz": "state-space", "mat": "state-space"}
_BY_ENDING |= dict.fromkeys(("uff", "unv"), "shapes")
_BY_ENDING |= dict.fromkeys(("cir", "lib", "sp", "spice", "sub", "subckt"), "spice")
# What each option is for. It is refused elsewhere, so that none is silently ignored.
_PURPOSES = {
    "format": (*_TABLES, "state-space"),
    "uncertainty": ("modes",),
    **dict.fromkeys(("along", "by"), ("tracks", "changes")),
    **dict.fromkeys(("row", "name"), (*_OF_EACH_FIT, "touchstone", "spice", "state-space")),
    **dict.fromkeys(("linear", "log", "at"), ("touchstone",)),
    "parameter": ("touchstone", "spice"),
    "reference_pin": ("spice",),
    "reference": ("changes", "touchstone", "spice"),
    **dict.fromkeys(("given", "false_alarm_rate", "fail_on_alarm", "seen"), ("changes",)),
}
_WHAT = f"{', '.join(_FORMATS)}. Default: by the file's name."
_REFERENCE = f"{REFERENCE_HELP} For touchstone and spice: the reference impedance, if the store has none."
_TOUCHSTONE_BYTES = 44  # of one complex value as text


def _option(metavar: str, help: str, *flags: str) -> Any:
    return typer.Option(*flags, metavar=metavar, help=help, show_default=False)


@with_options(["group", *CLUSTER_OPTIONS])
@all_or_nothing
def command(
    store: Store,
    what: Annotated[str | None, typer.Argument(metavar="WHAT", help=_WHAT, show_default=False)] = None,
    output: Annotated[
        str, _option("FILE", "File to write. Default: standard output.", "--output", "-o")
    ] = "-",
    format: Annotated[
        str | None, _option("KIND", "csv, json, uff, npz or mat. Default: by the file's name.")
    ] = None,
    uncertainty: Annotated[
        bool, typer.Option("--uncertainty", help="Give modes error bars, and say which are physical.")
    ] = False,
    along: Along = None,
    by: By = None,
    row: Annotated[str | None, _option("I[,J]", "The one model, by its index.")] = None,
    name: Annotated[str | None, _option("TEXT", "The one model, by its name.")] = None,
    linear: Linear = None,
    log: Log = None,
    at: At = None,
    parameter: Annotated[
        str | None, _option("S|Y|Z", "What to write. Converts if the store says what the values are.")
    ] = None,
    reference: Annotated[str | None, _option("N|TIME|OHMS", _REFERENCE)] = None,
    reference_pin: Annotated[
        bool, typer.Option("--reference-pin", help="End a circuit's pins with one in place of ground.")
    ] = False,
    causes: Given = None,
    false_alarm_rate: FalseAlarmRate = None,
    fail_on_alarm: Annotated[
        bool, typer.Option("--fail-on-alarm", help="Exit with code 4 if there is an alarm.")
    ] = False,
    seen: Annotated[
        Path | None,
        _option("FILE", "Keep a list of the alarms here, and count only those that are new to it."),
    ] = None,
    max_size: MaxSize = MAX_SIZE,
    overwrite: Overwrite = False,
    **given: Any,
) -> int:
    """Write a table of all fits as CSV or JSON, or a model as Touchstone, SPICE or state-space matrices.

    The shapes of the physical modes can also be written as UFF 55.
    A Touchstone file has the frequencies of the samples, unless --linear, --log or --at gives others.
    Without --row or --name, spice writes a library of all rows.

    Exit codes: 0 every row has a fit; 1 the result is damaged; 2 wrong call, nothing written; 3 written, but
    some rows have no fit or cannot be a circuit; 4 written, and --fail-on-alarm found an alarm.
    """
    import numpy as np

    from ..export import circuits, matrices, touchstone
    from ..export.files import checked_path
    from ..export.grid import grid_of
    from ..monitoring.reference import reference_of
    from ..monitoring.series import series_of
    from ..reading.stored import open_stored
    from ..reading.walk import Walk
    from .changes import Watch

    chosen = options.defaults() | options.parse(given)
    suffix = ".ts" if output == "-" and what == "touchstone" else Path(output).suffix
    ending = "ts" if touchstone.is_touchstone(suffix) else suffix[1:].lower()
    what = what or _BY_ENDING.get(format or ending, "summary")
    _check_options(what, format=format, row=row, name=name, linear=linear, log=log, at=at)
    _check_options(what, reference_pin=reference_pin or None)
    _check_options(
        what, parameter=parameter, reference=reference, uncertainty=uncertainty or None, along=along, by=by
    )
    _check_options(
        what, given=causes, false_alarm_rate=false_alarm_rate, fail_on_alarm=fail_on_alarm or None, seen=seen
    )
    format = _format(what, format or ending)
    if output == "-" and format in ("npz", "mat"):
        raise UsageError(f"a .{format} file needs --output")
    fits = open_stored(store, chosen["group"])
    if meaning := options.meaning_of_values(fits.settings):
        if what in ("touchstone", "spice"):
            raise UsageError(f"{what} is for electrical networks, and these fits are {meaning}")
        if what in ("poles", "modes", "state-space"):
            event("values", f"these fits are {meaning}")
    path = None if output == "-" else checked_path(output, overwrite)
    if what == "changes":
        series = series_of(fits, along, label_names(by))
        healthy = reference_of(fits, series, reference, cause_names(causes), false_alarm_rate)
        watch = Watch(series, healthy, fail_on_alarm, seen, path)
        return watch.finish(_write_table(fits, what, watch.lines, format, path, chosen))
    if format in ("uff", "unv"):
        return _write_universal_file(fits, path, chosen)
    of_all = row is None and name is None
    if what in _TABLES and of_all:
        return _write_table(fits, what, _lines(fits, what, uncertainty, along, by), format, path, chosen)
    ohms = _ohms(reference)
    choices = circuits.Choices(parameter, ohms, reference_pin)
    if what == "spice" and of_all and len(fits) != 1:
        return _write_library(fits, choices, path, chosen)
    index = _one_row(fits, row, name)
    fit = fits[index]
    if what in _TABLES:
        lines = _lines(fits, what, uncertainty, row=int(np.ravel_multi_index(index, fits.shape)))
        _write(path, _as_text(fits, lines(Walk(fits)), format))
    elif what == "touchstone":
        if grid := grid_of(linear, log, at):
            check_size((grid.length, *fit.support_values.shape[1:]), _TOUCHSTONE_BYTES, max_size)
        network = touchstone.network(fits, index, grid.points() if grid else None, parameter, ohms)
        touchstone.check_suffix(suffix, network.ports)
        _write(path, touchstone.text(network, suffix))
    elif what == "spice":
        _write(path, [circuits.subcircuit(fits, index, choices)])
    else:
        _write(path, [matrices.state_space_file(fits, index, format)])
    error = f"with a relative error of {fit.relative_error:.2e}"
    if fit.concerns:
        warn("quality", f"this fit is {fit.quality} ({', '.join(fit.concerns)}), {error}")
    elif fit.quality == "unknown" and fit.status in ("max_terms", "stalled"):
        warn("status", f"this fit ended as {fit.status}, {error}")
    return OK


def _check_options(what: str, **given: Any) -> None:
    if what not in _FORMATS:
        raise UsageError(f"cannot export {what!r}: choose from {', '.join(_FORMATS)}")
    for name, value in given.items():
        if value is not None and what not in _PURPOSES[name]:
            raise UsageError(f"--{name.replace('_', '-')} is only for {', '.join(_PURPOSES[name])}")


def _format(what: str, asked: str) -> str:
    known = _FORMATS[what]
    if known and asked and asked not in known:
        raise UsageError(f"{what} cannot be written as {asked!r}: --format can be {', '.join(known)}")
    return (asked or known[0]) if known else ""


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


@contextlib.contextmanager
def _walking(fits: "StoredFits", path: Path | None, chosen: dict[str, Any], workers: int) -> Iterator["Walk"]:
    from ..cluster.clients import connect
    from ..reading.walk import Walk

    with connect(chosen, chosen.get("workers") or workers) as executor:
        if path is None and sys.stdout.isatty():  # a bar would tear the lines
            yield Walk(fits, executor)
        else:
            with progress_bar("exporting") as progress:
                yield Walk(fits, executor, progress)


def _lines(
    fits: "StoredFits",
    what: str,
    uncertainty: bool,
    along: str | None = None,
    by: str | None = None,
    row: int | None = None,
) -> "Lines":
    from ..monitoring import tracks
    from ..monitoring.series import series_of
    from ..reading import shapes, tables, time_constants

    if what == "modes":
        return functools.partial(tables.mode_lines, uncertainty=uncertainty, complete=True, row=row)
    if what == "time-constants":
        return functools.partial(time_constants.time_constant_lines, row=row)
    if what == "shapes":
        return shapes.shape_lines
    if what == "tracks":
        return functools.partial(tracks.track_lines, series=series_of(fits, along, label_names(by)))
    return tables.summary_lines if what == "summary" else functools.partial(tables.pole_lines, row=row)


def _as_text(fits: "StoredFits", parts: Iterable["Table"], format: str) -> Iterator[str]:
    from ..export import text
    from ..reading.tables import pieces

    return (text.as_csv if format == "csv" else text.as_json)(pieces(fits, parts))


def _ohms(reference: str | None) -> float | None:
    try:
        return None if reference is None else float(reference)
    except ValueError:
        raise UsageError(f"--reference must be an impedance in ohms, not {reference!r}") from None


def _write_table(
    fits: "StoredFits", what: str, lines: "Lines", format: str, path: Path | None, chosen: dict[str, Any]
) -> int:
    from ..reading.networks import has_networks
    from ..reading.walk import useful_workers

    takes_up_fits = what != "summary" or has_networks(fits)
    with _walking(fits, path, chosen, useful_workers(fits) if takes_up_fits else 0) as walk:
        _write(path, _as_text(fits, lines(walk), format))
    note_distrusted(summary := walk.summary())
    consequence = "the table gives their reasons" if what == "summary" else "the table leaves them out"
    return note_rows_without_fit(summary, consequence)


def _write_universal_file(fits: "StoredFits", path: Path | None, chosen: dict[str, Any]) -> int:
    from ..export.shapes import universal_file
    from ..reading.walk import useful_workers

    with _walking(fits, path, chosen, useful_workers(fits)) as walk:
        _write(path, universal_file(walk))
    note_distrusted(summary := walk.summary())
    return note_rows_without_fit(summary, "the file leaves them out")


def _write_library(fits: "StoredFits", choices: "Choices", path: Path | None, chosen: dict[str, Any]) -> int:
    from ..export.circuits import Library
    from ..reading.walk import useful_workers

    with _walking(fits, path, chosen, useful_workers(fits)) as walk:
        _write(path, library := Library(walk, choices))
    note_distrusted(summary := walk.summary())
    code = note_rows_without_fit(summary, "the library leaves them out")
    return INCOMPLETE if library.refused else code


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
