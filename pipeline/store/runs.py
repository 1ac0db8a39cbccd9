"""The record of runs that a result keeps."""

import contextlib
import json
import uuid
from datetime import UTC, datetime
from typing import Any

from . import lock
from .format import LEDGER
from .hierarchy import dump
from .result import Result

KEPT = 400


def new_run_id() -> str:
    """Sorts by time."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S.%f}"[:-3] + f"-{uuid.uuid4().hex[:6]}"


def _names(result: Result) -> list[str]:
    return [name for name in result.location.children(result.key(LEDGER, "runs")) if name.endswith(".json")]


def write_run(result: Result, record: dict[str, Any]) -> None:
    result.location.put(result.key(LEDGER, "runs", f"{record['run']}.json"), dump(record))


def forget_old_runs(result: Result) -> None:
    for name in _names(result)[:-KEPT]:
        result.location.delete(result.key(LEDGER, "runs", name))


def read_runs(result: Result, count: int = KEPT) -> list[dict[str, Any]]:
    """The latest runs, oldest first. One that never ended and holds no lock was killed."""
    active = (lock.live_holder(result.location, result.group) or {}).get("run")
    keys = [result.key(LEDGER, "runs", name) for name in _names(result)[-count:]] if count else []
    runs = []
    for data in result.location.get_all(keys):
        with contextlib.suppress(ValueError, LookupError, TypeError):  # history is not worth an error
            run = json.loads(data or b"")
            if run["outcome"] == "running" and run["run"] != active:
                run["outcome"] = "killed"
            runs.append(run)
    return runs
