from typing import Annotated, Any

import typer

from .. import options
from .common import Store, print_json, progress_bar, with_options
from .printing import describe_quality, describe_result, exit_code, print_lines

EXAMPLE = "aaa status archive.zarr --json"


@with_options(["group", "strict", "fail_on_poor", "json"])
def command(
    store: Store,
    runs: Annotated[int, typer.Option(min=0, metavar="N", help="How many of the latest runs to show.")] = 5,
    **given: Any,
) -> int:
    """Show what a result holds, and its latest runs. Reads the commit records only.

    Exit codes: 0 every row has a fit; 1 a record is damaged; 2 no such result; 3 some rows have no fit.
    """
    from ..reading.stored import StoredFits
    from ..store import lock
    from ..store.location import open_location
    from ..store.result import open_result
    from ..store.runs import read_runs

    chosen = options.defaults() | options.parse(given)
    result = open_result(open_location(store), chosen["group"])
    with progress_bar("counting") as progress:
        summary = StoredFits(result).summary(progress)
    history = read_runs(result, runs)
    holder = lock.live_holder(result.location, result.group)
    if chosen["json"]:
        print_json(summary.to_dict() | {"runs": history, "held_by": holder})
    else:
        lines = [*describe_quality(summary), ("responses", f"{summary.total:,}"), *describe_result(summary)]
        lines += [("result", str(result)), ("settings", options.settings_text(summary.settings))]
        lines += [("" if i else "runs", _describe(run)) for i, run in enumerate(history)]
        print_lines(lines)
    return exit_code(summary, chosen["strict"], chosen["fail_on_poor"])


def _describe(run: dict[str, Any]) -> str:
    text = "{started}  {outcome:<8}  {user} on {host}".format_map(run)
    if "fitted" in run:
        text += ": {fitted:,} processed, {skipped:,} already done, {seconds:.1f} s".format_map(run)
    return text + (f": {run['error']}" if run.get("error") else "")
