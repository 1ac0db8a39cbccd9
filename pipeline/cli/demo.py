import contextlib
import math
import tempfile
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import log, options
from ..cluster.clients import prepare_cluster
from ..errors import UsageError
from .common import with_options
from .fit import fit_and_print
from .printing import exit_code, print_lines
from .report import write_report

EXAMPLE = "aaa demo --keep demo.zarr"

_REPORT = "aaa-demo.html"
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
    from .sample_archive import NOISE, crack_row, write_sample_archive

    with contextlib.ExitStack() as stack:
        path = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aaa-"))) / "demo.zarr"
        write_sample_archive(path, responses, noise=NOISE)
        subject = f"a structure that cracks at row {crack_row(responses)}"
        log.event("demo", f"made {responses:,} noisy frequency responses of {subject}")
        log.event("demo", f"running: aaa fit {path} --engine {given['engine']}")
        summary = fit_and_print(str(path), given)
        if not given.get("json"):
            print_lines(_findings(path))
            try:
                print_lines([("report", f"open {write_report(str(path), _REPORT)[1]} in a browser")])
            except UsageError as error:  # no Matplotlib, or a folder that cannot be written
                log.warn("demo", f"no report: {error}")
    return exit_code(summary)


def _findings(path: Path) -> list[tuple[str, str]]:
    """The latest modes, and each sudden step with the mode that moved most."""
    from ..fits import open_fits

    fits = open_fits(path)
    tracks, changes = fits.track_modes(), fits.changes()
    latest = tracks[tracks["row"] == tracks["row"].max()]
    modes = (f"{mode.frequency:.5g} ± {mode.frequency_std:.1g}" for mode in latest.itertuples())
    lines = [("modes", f"{', '.join(modes)} Hz in the last row")]
    hertz = tracks.pivot(index="row", columns="track", values="frequency")
    for step in changes[changes["step"]].itertuples():
        before, after = hertz.reindex([step.previous_row, step.row]).to_numpy()
        moved = (pair for pair in zip(before, after, strict=True) if not math.isnan(sum(pair)))
        mode = max(moved, key=lambda pair: abs(pair[1] / pair[0] - 1), default=None)
        what = f": the mode at {mode[0]:.4g} Hz moved to {mode[1]:.4g} Hz" if mode else ""
        lines.append(("change", f"a sudden step at row {step.row}{what}"))
    return lines
