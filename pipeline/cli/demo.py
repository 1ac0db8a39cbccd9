import contextlib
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

EXAMPLE = "aaa demo --keep demo.zarr"


@with_options(["workers", "engine", "json"])
def command(
    keep: Annotated[
        Path | None, typer.Option(metavar="STORE", help="Keep the archive and its fits at this new path.")
    ] = None,
    responses: Annotated[
        int, typer.Option(min=1, max=100_000, metavar="N", help="Size of the archive.")
    ] = 2000,
    **given: Any,
) -> int:
    """Make a sample archive, fit it on a local cluster and print what happened."""
    given = options.parse(given) | {"rtol": 1e-10}
    if keep and keep.exists():
        raise UsageError(f"{keep} exists already: name a new path")
    prepare_cluster(given)
    from ..reading.stored import open_stored
    from .sample_archive import write_sample_archive

    with contextlib.ExitStack() as stack:
        path = keep or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="aaa-"))) / "demo.zarr"
        write_sample_archive(path, responses)
        log.event("demo", f"made {responses:,} frequency responses of a structure whose resonances drift")
        log.event("demo", f"running: aaa fit {path} --rtol 1e-10  (the first run also compiles the kernel)")
        summary = fit_and_print(str(path), given)
        if not given.get("json") and not summary.without_fit:
            fits = open_stored(path)
            for i in sorted({0, responses - 1}):
                resonances = ", ".join(f"{abs(pole):.4g}" for pole in fits[i].poles() if pole.imag > 1)
                print_lines([(f"fits[{i}]", f"resonances at {resonances} rad/s")])
    return exit_code(summary)
