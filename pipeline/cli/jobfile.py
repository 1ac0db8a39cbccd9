"""The TOML job file of `aaa fit --config`."""

import os
import tomllib
from pathlib import Path
from typing import Any

from .. import options
from ..encoding import marked_encoding
from ..errors import UsageError

_PATHS = ("store", "output", "tls_ca_file", "tls_cert", "tls_key")


def read_job_file(path: Path) -> dict[str, Any]:
    """The options in a job file, and its `store`. Relative paths start at the file's folder."""
    try:
        table = tomllib.loads(_decode(path))
    except OSError as error:
        raise UsageError(f"cannot read the job file {path}: {error.strerror}") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    job: dict[str, Any] = {}
    for key, value in table.items():
        name = key.replace("-", "_")
        if name in job:
            raise UsageError(f"{path}: {name} is set twice")
        if isinstance(value, dict):
            raise UsageError(f"{path}: unknown key [{key}]; options go at the top level, in no table")
        job[name] = value
    store = job.pop("store", None)
    job = options.parse(job, f"{path}: ")
    if store is not None:
        if not isinstance(store, str) or not store:
            raise UsageError(f"{path}: store must be text")
        job["store"] = store
    for name in _PATHS:
        if name in job and "://" not in job[name]:
            job[name] = str(path.parent / Path(job[name]).expanduser())
    if options.names_a_file(job.get("poles")):
        job["poles"] = os.path.abspath(path.parent / Path(job["poles"]).expanduser())
    return job


def _decode(path: Path) -> str:
    data = path.read_bytes()
    try:
        text = data.decode(marked_encoding(data) or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise UsageError(f"{path}, line {line}: not UTF-8 text; save the file as UTF-8") from None
    if "\0" in text:
        raise UsageError(f"{path} is not UTF-8 text; save the file as UTF-8")
    return text.replace("\r\n", "\n").replace("\r", "\n")
