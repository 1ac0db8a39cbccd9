from pathlib import Path
from typing import Annotated, Any

import typer

from .. import log, options
from ..cluster.clients import connect, prepare_cluster
from ..errors import UsageError
from ..log import set_log_format
from ..store.summary import Summary
from .common import print_json, progress_bar, with_options
from .jobfile import read_job_file
from .printing import advice, describe_run, exit_code, print_lines

EXAMPLE = "aaa fit archive.zarr --method response --workers 8"


@with_options(options.OPTIONS)
def command(
    store: Annotated[
        str | None, typer.Argument(help="Path or URL of the store.", metavar="STORE", show_default=False)
    ] = None,
    config: Annotated[
        Path | None, typer.Option(metavar="FILE", help="TOML job file. The command line overrides it.")
    ] = None,
    **given: Any,
) -> int:
    """Fit every response that is new, changed or unfinished.

    Exit codes: 0 every row has a fit; 1 the job broke, was stopped or could not read its input; 2 wrong call
    or store in use, nothing written; 3 some rows have no fit.
    """
    set_log_format(given["log_format"])
    typed = options.parse(given)
    from_file = read_job_file(config) if config else {}
    if "workers" in typed:
        from_file = {k: v for k, v in from_file.items() if k != "scheduler" and not k.startswith("tls_")}
    if "scheduler" in typed:
        from_file = {k: v for k, v in from_file.items() if k not in ("workers", "memory_limit")}
    given = from_file | typed
    set_log_format(given.get("log_format", "text"))
    named = given.pop("store", None)
    if not (store or named):
        raise UsageError("name a store: aaa fit STORE, or `store` in the job file")
    summary = fit_and_print(store or named, given)
    return exit_code(summary, given.get("strict", False), given.get("fail_on_poor", False))


def fit_and_print(store: str, given: dict[str, Any]) -> Summary:
    prepare_cluster(given)
    from ..fitting.job import plan_job

    job = plan_job(store, given)
    with connect(job.options, job.most_tasks) as executor, progress_bar("fitting") as progress:
        summary = job.run(executor, progress)
    if given.get("json"):
        print_json(summary.to_dict())
    else:
        print_lines(describe_run(summary))
    if hint := advice(summary):
        log.event("advice", hint)
    return summary
