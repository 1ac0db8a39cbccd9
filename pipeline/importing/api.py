"""`import_files`: the import, called from Python."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .job import run_import
from .options import parse_options
from .outcome import Outcome

PathName = str | os.PathLike[str]


def import_files(
    paths: PathName | Iterable[PathName],
    output: Any,
    *,
    layout: PathName | None = None,
    readers: Mapping[str, Callable[[Path], Any]] | None = None,
    columns: str | Sequence[str] | None = None,
    units: str | None = None,
    phase: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    points: PathName | None = None,
    values: str | Sequence[str] | None = None,
    parameter: str | None = None,
    labels: str | None = None,
    dates: str | None = None,
    row_per_file: bool = False,
    records: bool = False,
    rate: float | None = None,
    window: str | float | None = None,
    progress: Callable[[int, int], None] | None = None,
) -> Outcome:
    """Bring measurements into a store that `fit_store` needs no options for, as ``aaa import`` does.

    Call it again to add the files that are new or changed.

    Parameters
    ----------
    paths : path, or several
        Files, folders and patterns such as ``"runs/**/*.s2p"``.
    output : path or URL
        The store to make or add to.
    layout : path, optional
        A TOML file that says how the tables are laid out, as ``aaa import --explain`` prints it.
    readers : dict, optional
        Your own readers by extension, as in ``{".mpr": read_mpr}``. Each takes a path and returns a dict, or
        several, of ``frequency`` in hertz and complex ``values``. docs/import.md lists the other keys.
    columns, units, phase, decimal, encoding, points, values, dates : optional
        The options of ``aaa import``, which settle what a file leaves open.
    parameter : {"S", "Y", "Z"}, optional
        What to store networks as. By default Touchstone files become S.
    labels : str, optional
        A pattern of the end of each path, such as ``"{temperature}/{cell}_*.csv"``, whose fields become
        coordinates of the responses.
    row_per_file : bool
        Make each file's responses the channels of one row, which share their poles, as those of a modal test
        do. A store that was made so goes on so.
    records : bool
        The files hold time records. Each becomes a row with all its channels.
    rate : float, optional
        Samples a second, for records that give neither their times nor a rate.
    window : str or float, optional
        Cut the records into rows of this length: seconds, or a text such as ``"10min"``.
    progress : callable, optional
        Called with the files done and the files in all.

    Returns
    -------
    Outcome
        `added`, `replaced`, `unchanged` and `failed` count files. `total` counts the responses in the store,
        and `written` those of this call. `errors` has the ``file``, ``line`` and ``cause`` of the first 50
        failures, which do not stop the other files. ``to_dict()`` gives what ``aaa import --json`` prints.

    Raises
    ------
    UsageError
        The call or the store is unusable, or no file could be imported. Nothing was written.
    JobError
        The import broke. The same call finishes it.
    """
    stated = parse_options(locals())
    arguments = [os.fspath(path) for path in ([paths] if isinstance(paths, str | os.PathLike) else paths)]
    outcome = run_import(arguments, output, stated, progress, row_per_file, readers)
    outcome.require_files()
    return outcome
