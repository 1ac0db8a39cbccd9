"""The main job: from a source store and options to a plan, and from the plan to committed blocks."""

import contextlib
import math
import os
import time
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import log
from .. import options as table
from ..cluster.clients import executor_for
from ..cluster.executor import Executor
from ..errors import JobError, UsageError, describe
from ..store.coordinates import Coordinate, source_coordinates
from ..store.format import IMPORT_REWRITE, Layout, Manifest, stored_names
from ..store.location import Folder, Location, open_location, reading_once
from ..store.reader import SourceReader
from ..store.retry import Refused, is_storage_error, is_transient
from ..store.source import Source, find_source, open_input, source_format
from ..store.stamps import input_stamps
from ..store.summary import Summary
from ..units import frequency_unit, point_scale, time_unit
from . import channels, large, plan
from .feeding import Feed
from .methods import check_new_result, check_supported
from .poles import recorded_poles
from .run import Progress, Target, storage_errors, writing
from .selection import Policy
from .task import FitTask


def fit_store(
    store: Any,
    *,
    values: str = "values",
    points: str = "points",
    output: Any = None,
    group: str = "aaa",
    method: str | None = None,
    client: Any = None,
    progress: Progress | None = None,
    **options: Any,
) -> Summary:
    """Fit every response in a Zarr store that is new, changed or unfinished.

    Parameters
    ----------
    store : path or URL
        The group that holds the arrays.
    values, points : str
        Names of the responses, shaped ``(..., M)``, and of their points.
    output : path or URL, optional
        The store for the fits. By default they go beside the input.
    group : str
        The group for the fits.
    method : {"aaa", "response", "minimax", "record"}, optional
        By default the method that the store asks for in its ``aaa_defaults``, else ``"aaa"``.
    client : distributed.Client, optional
        By default the current client, else this process. No process is ever started.
    progress : callable, optional
        Called with the rows done and the rows in all.
    **options
        The options of ``aaa fit``, such as ``rtol``, ``max_terms``, ``shared`` or ``overwrite``.

    Returns
    -------
    Summary

    Raises
    ------
    UsageError
        The call or the store is unusable, or the result is in use. Nothing was written.
    JobError
        The job broke. The same call resumes it.
    """
    named = {"values": values, "points": points, "output": output, "group": group, "method": method}
    if points == "points":  # leave room for the store's own default
        del named["points"]
    job = plan_job(store, parse_keywords(named | options, "fit_store"))
    return job.run(executor_for(client, job.options["timeout"]), progress)


def parse_keywords(options: dict[str, Any], function: str) -> dict[str, Any]:
    """The options of a call from Python, parsed."""
    if misplaced := [name for name in options if name in table.COMMAND_ONLY]:
        raise UsageError(
            f"{misplaced[0]} is an option of the command only: {function} takes a client and prints nothing"
        )
    if "domain" in options and "interval" not in options:  # the kernel's name for it
        options = {"interval" if name == "domain" else name: value for name, value in options.items()}
    return table.parse(options)


@dataclass(frozen=True)
class Job:
    """A checked plan. Nothing has been written yet."""

    source: Source
    target: Target
    manifest: Manifest
    options: dict[str, Any]
    spread: bool  # each row goes over all workers
    started: float
    coordinates: list[Coordinate] | None = None  # by default those in the source's store

    @property
    def most_tasks(self) -> int | None:
        """How many tasks could ever run at once."""
        return None if self.spread else math.prod(self.manifest.grid)

    def run(self, executor: Executor, progress: Progress | None = None) -> Summary:
        source, options, target, coordinates = self.source, self.options, self.target, self.coordinates
        if coordinates is None:
            with storage_errors(source.location):
                coordinates = source_coordinates(source, target.zarr_format)
        how = {"overwrite": options["overwrite"], "lease": options["lease"], "started": self.started}
        how["new_blocks"] = bool(target.existing and target.existing.block_shape != self.manifest.block_shape)
        policy = Policy(options["refresh"], options["recheck"], options["trust_finished"])
        with writing(target, self.manifest, coordinates, policy, progress=progress, **how) as run:
            manifest, budget = run.result.manifest, options["block_memory"]
            slab = plan.slab_shape(source, manifest, budget)
            stamps, basis = (None, None) if source.given or policy.trust_finished else self._listed(manifest)
            kinds = run.select(plan.in_slab_order(manifest, slab), stamps)
            blocks = [block for kind in kinds for block in plan.largest_first(source, manifest, kind)]
            task = FitTask(source, run.result, slab, options["engine"], policy.refresh, budget, basis)
            if self.spread:
                for block in blocks:
                    run.add(large.fit_spread(task, run.order([block]), executor))
            elif source.given:
                feed = Feed(task, budget)
                run.map_blocks(executor, feed.receiver(), blocks, feed)
            else:
                run.map_blocks(executor, task, blocks)
        return run.summary()

    def _listed(self, manifest: Manifest) -> tuple[np.ndarray | None, str | None]:
        """The stamps of the blocks' input, and the basis that a task must find for them to count."""
        reader = SourceReader(self.source)
        # The points of a response that is larger than a worker go by their listing too.
        by_value = [] if self.spread else reader.shared_roles()
        basis = reader.basis(by_value)
        arrays = {role: array for role, array in reader.arrays.items() if role not in by_value}
        try:
            return input_stamps(self.source, arrays, basis, manifest), basis
        except Exception as error:
            if not is_storage_error(error):
                raise
            log.warn("listing", f"cannot list the input, so all of it is read: {describe(error)}")
            return None, None


def plan_job(store: Any, given: Mapping[str, Any]) -> Job:
    """Check parsed options against the store, reading metadata only."""
    started, location = time.monotonic(), open_location(store)
    with planning(), reading_once():
        # An import that replaces rows could have paired old values with new points.
        if location.get(IMPORT_REWRITE) is not None:
            raise UsageError(
                f"an import into {location} is running or was cut short: let it finish, or run it again"
            )
        values = open_input(location, given.get("values", "values"))
        options = options_with_defaults(values.attrs, values.dims or (), given)
        if values.masks_zeros:
            log.warn(
                "zeros",
                f"zeros in {options['values']!r} are skipped as gaps, as xarray reads them: its fill value "
                "is 0, in Zarr format 2. If they are data, give the array another fill value, or none",
            )
        output = open_location(options["output"]) if options["output"] else location
        target = Target.find(output, options["group"], source_format(location))
        source = find_source(location, options, growing=target.existing is not None)
        origin = {"url": location.url, "relative": _relative(location, output)}
        return job_for(source, target, options, origin, started)


@contextlib.contextmanager
def planning() -> Iterator[None]:
    """Word an error of storage that comes before anything is written."""
    try:
        yield
    except Refused as error:
        raise UsageError(str(error)) from error
    except Exception as error:
        if not is_storage_error(error):
            raise
        kind = JobError if is_transient(error) else UsageError
        raise kind(f"cannot read the store: {describe(error)}") from error


def options_with_defaults(
    attrs: Mapping[str, Any], dims: Sequence[Hashable], given: Mapping[str, Any]
) -> dict[str, Any]:
    """Every option's value: as given, else as the attributes of the values ask, else the default."""
    stored = attrs.get("aaa_defaults", {})
    if "input" in given:  # which only one method has
        given = {"method": "record", **given}
    asks = any(given.get(name) not in (None, table.OPTIONS[name].default) for name in table.IMPLY_RESPONSE)
    if asks and not table.gives_responses(table.store_defaults(stored, {})):
        given = {"method": "response", **given}
    if offered := table.store_defaults(stored, given):
        listed = table.settings_text({k: ",".join(v) if k == "shared" else v for k, v in offered.items()})
        log.event("defaults", f"using the store's defaults: {listed}", defaults=offered)
    given = offered | dict(given)
    if given.get("method") == "record" and "channel" in dims:
        given.setdefault("shared", ["channel"])
    if given.get("poles", "real") != "real":
        given["poles"] = recorded_poles(given["poles"], given.get("stable", True))
    return table.complete(given)


def job_for(
    source: Source,
    target: Target,
    options: dict[str, Any],
    origin: dict[str, Any],
    started: float,
    coordinates: list[Coordinate] | None = None,
) -> Job:
    """Plan the blocks. `origin` is what the result records of where its source is."""
    # Record what was worked out, so that two spellings of one thing are the same setting.
    options = options | {"sample_dim": source.sample_dim, "shared": list(source.shared_dims)}
    scale, units, calendar = 1 + 0j, source.units, source.calendar
    if options["method"] == "response":
        complex_points = source.variables["points"].is_complex
        stated = options["units"] or units
        options["units"] = units = frequency_unit(stated or ("rad/s" if complex_points else "Hz"))
        scale = point_scale(units, complex_points)
        if not stated and not complex_points:
            log.event("units", "the points have no units and are taken as hertz")
    components = channels.Components(source.shared_dims, source.components, coordinates)
    if options["method"] == "record":
        if coordinates is None:
            coordinates = source_coordinates(source, target.zarr_format)
        components = channels.of_records(source, options, coordinates, target.zarr_format)
        if not (stated := options["units"] or units):
            log.event("units", "the points have no units and are taken as seconds")
        options |= {"units": time_unit(stated or "s"), "input": components.input}
        # The fits are evaluated in hertz. No unit is stored, or release 0.2 would scale their poles by it.
        scale, units, calendar = point_scale("Hz", complex_points=False), None, None
        origin = origin | {"input": components.input_label}
    settings = table.settings_of(options)

    layout = Layout(
        dims=stored_names(source.dims, settings),
        shared_dims=stored_names(components.dims, settings),
        components=components.shape,
        terms=options["max_terms"],
        is_complex=source.is_complex or table.gives_responses(options),
        point_scale=(scale.real, scale.imag),
    )
    old = target.existing
    if not old or options["overwrite"] or old.settings != settings:
        check_new_result(settings)
    resumes = old and plan.keeps_blocks(old, source, layout, options)
    block_shape = old.block_shape if old and resumes else plan.block_shape(source, layout, options)
    about = origin | {
        "units": units,
        "calendar": calendar,
        "samples": source.samples,
        "input_bytes": source.nbytes,
    }
    manifest = Manifest(layout, settings, source.shape, block_shape, source=about)
    spread = (
        math.prod(block_shape) == 1 and plan.is_large(source, options) and large.supports(settings, source)
    )
    plan.check_limits(source, layout, options, spread)
    check_supported(settings, source)
    target.check(manifest, options["overwrite"])
    plan.check_block(source, layout, block_shape, options)
    if (times := plan.times_read(source, manifest, options["block_memory"])) > 8 and not spread:
        log.warn(
            "chunks",
            f"each input chunk is read {times} times: store fewer rows a chunk, or raise block_memory",
        )
    if plan.has_outgrown(source, manifest, options):
        log.event("blocks", "the result has outgrown its blocks: after one --overwrite, runs are faster")
    return Job(source, target, manifest, options, spread, started, components.coordinates)


def _relative(source: Location, output: Location) -> str | None:
    """The way from the result's store to the source, which survives moving both."""
    if isinstance(source, Folder) and isinstance(output, Folder):
        with contextlib.suppress(ValueError):  # no path leads to another drive of Windows
            return os.path.relpath(source.url, output.url).replace(os.sep, "/")
    return "." if source.url == output.url else None
