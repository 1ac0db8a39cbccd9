"""Fit the responses in an xarray DataArray, by the blocks and tasks that fit a store."""

import time
from typing import Any

from ..cluster.clients import executor_for
from ..errors import UsageError
from ..fits import Fits
from ..fitting.job import job_for, options_with_defaults, parse_keywords, planning
from ..fitting.run import Progress, Target
from ..store.location import open_location
from ..store.memory import Memory
from ..store.result import open_result
from ..store.source import ROLES, given_source
from .variables import check_array, companion, coordinates, given_array, in_seconds


def fit_array(
    data: Any,
    dim: str,
    *,
    output: Any = None,
    client: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Fits:
    """Fit every response in an xarray DataArray.

    Parameters
    ----------
    data : xarray.DataArray
        In memory, opened from a file, or backed by Dask. It is read a few blocks at a time.
    dim : str
        The dimension of the samples. Its coordinate gives the points, which may be datetimes.
    output : path or URL, optional
        A store for the fits. A later call then fits only the blocks that are new, changed or unfinished.
        By default the fits stay in memory.
    client : distributed.Client, optional
        By default the current client, else this process. No process is ever started.
    progress : callable, optional
        Called with the rows done and the rows in all.
    **options
        The options of `fit_store`. ``points``, ``sample_weights`` and ``derivatives`` each take the name of
        a coordinate of `data`, or an array.

    Returns
    -------
    Fits
        With the coordinates of `data`.

    Raises
    ------
    UsageError
        The call or the array is unusable, or the result is in use. Nothing was written.
    JobError
        The job broke. With an `output`, the same call resumes it.
    """
    started = time.monotonic()
    check_array(data, dim)
    if fixed := [name for name in ("values", "sample_dim") if name in options]:
        raise UsageError(f"fit_array takes no {fixed[0]}: data and dim say that")
    # Settings are names, so an array that is handed over goes by the name of its role.
    handed = {role: options[role] for role in ROLES if hasattr(options.get(role), "shape")}
    named = {role: role for role in handed} | {"sample_dim": str(dim), "output": output}
    given = parse_keywords({"points": str(dim)} | options | named, "fit_array")
    chosen = options_with_defaults(data.attrs, data.dims, given)

    arrays = {"values": given_array(data, dim, "values")}
    for role in ROLES[1:]:
        if chosen[role]:
            array = companion(data, dim, role, handed.get(role, chosen[role]))
            arrays[role] = given_array(
                in_seconds(array, dim) if chosen["method"] == "record" else array, dim, role
            )
    with planning():
        source = given_source(arrays, chosen)
        target = Target.find(Memory() if output is None else open_location(chosen["output"]), chosen["group"])
        job = job_for(source, target, chosen, {}, started, coordinates(data, dim, target.zarr_format))
    job.run(executor_for(client, chosen["timeout"]), progress)
    return Fits(open_result(target.location, target.group), source)
