import contextlib
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .. import log, options
from ..cluster.clients import prepare_cluster
from ..errors import UsageError
from .common import with_options
from .fit import fit_and_print
from .printing import exit_code, print_lines
from .report import write_report

if TYPE_CHECKING:
    from ..fits import Fits

EXAMPLE = "aaa demo --keep demo.zarr"

_REPORT = "aaa-demo.html"
_CAUSE = "temperature"
_WORTH_COMPILING = 1000  # NumPy fits fewer responses sooner than the method compiles


@with_options(["workers", "engine", "json"])
def command(
    keep: Annotated[
        Path | None, typer.Option(metavar="STORE", help="Keep the archive and its fits at this new path.")
    ] = None,
    responses: Annotated[
        int, typer.Option(min=1, max=100_000, metavar="N", help="Size of the archive.")
    ] = 200,
    **given: Any,
) -> int:
    """Make an archive of noisy responses, fit it on a local cluster and print what happened.

    It also writes a report, aaa-demo.html, in the current folder. With --json there is only the summary.
    Unless --engine says otherwise, a small archive is fitted by NumPy, so that nothing has to compile.
    """
    given = {"engine": "auto" if responses >= _WORTH_COMPILING else "numpy"} | options.parse(given)
    if keep and keep.exists():
        raise UsageError(f"{keep} exists already: name a new path")
    prepare_cluster(given)
    from .sample_archive import NOISE, crack_row, reference_rows, write_sample_archive

    with contextlib.ExitStack() as stack:
        path = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aaa-"))) / "demo.zarr"
        write_sample_archive(path, responses, noise=NOISE)
        subject = f"a structure that moves with the {_CAUSE} and cracks at row {crack_row(responses)}"
        log.event("demo", f"made {responses:,} noisy frequency responses of {subject}")
        log.event("demo", f"running: aaa fit {path} --modal --engine {given['engine']}")
        summary = fit_and_print(str(path), given)
        if not given.get("json"):
            _tell(path, reference_rows(responses))
    return exit_code(summary)


def _tell(path: Path, healthy: int) -> None:
    """Print the findings and write the report. A tiny archive has too few `healthy` rows for alarms."""
    from aaa_core.backend import shortest_reference

    from ..fits import open_fits

    fits = open_fits(path)
    usable = int((fits.to_dataset()["quality"].values[:healthy] != "poor").sum())
    reference, causes = (healthy, [_CAUSE]) if usable >= shortest_reference(1) else (None, None)
    modes = [mode for mode in fits[-1].modes(uncertainty=True) if mode["physical"]]
    listed = ", ".join(f"{mode['frequency']:.5g} ± {mode['frequency_std']:.1g}" for mode in modes)
    print_lines([("modes", f"{listed} Hz in the last row"), *_alarms(fits, reference)])
    try:
        page = write_report(str(path), _REPORT, extent=reference, causes=causes)[1]
        print_lines([("report", f"open {page} in a browser")])
    except UsageError as error:  # no Matplotlib, or a folder that cannot be written
        log.warn("demo", f"no report: {error}")


def _alarms(fits: "Fits", reference: int | None) -> list[tuple[str, str]]:
    import numpy as np

    from ..monitoring.reference import USUAL_RATE
    from ..report.episodes import common_moves, episodes_of

    if reference is None:
        return [("alarms", "not tested: the archive is too short to learn its healthy scatter")]
    with log.silenced():  # the report judges the rows too, and says what it watches
        changes = fits.changes(reference=reference, given=_CAUSE)
    judged, alarm = np.flatnonzero(changes["novelty"].notna()), changes["alarm"].to_numpy()
    lines = [
        ("reference", f"the first {reference:,} rows, given the {_CAUSE}"),
        (
            "alarms",
            f"in {alarm.sum():,} of {len(judged):,} judged rows; chance gives {USUAL_RATE:.0%}",
        ),
    ]
    for episode in episodes_of(judged, alarm, USUAL_RATE, len(judged))[:1]:
        moves = ", ".join(map(str, common_moves(changes["moved"].to_numpy()[episode.alarms].tolist())))
        since = changes["row"].iloc[episode.lines[0]]
        lines.append(("change", f"{len(episode.alarms):,} of them from row {since} on; what moved: {moves}"))
    return lines
