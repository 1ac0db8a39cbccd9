"""Fit a family of functions f(z; parameter) on a continuous set, into the same stored form as samples."""

import contextlib
import inspect
import math
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xxhash

from aaa_core import aaa_continuum
from aaa_core.backend import Domain, checked_domain, evenly, probe

from .. import options as table
from ..cluster.clients import executor_for
from ..errors import UsageError, describe
from ..store.block import FitBlock
from ..store.coordinates import dataset_coordinates
from ..store.format import Block, Layout, Manifest, stored_names
from ..store.location import open_location
from ..store.result import Result
from ..store.summary import Outcome, Summary
from . import plan
from .run import Progress, Target, writing
from .selection import Policy
from .settling import Input, Order, Settling, timed
from .task import record_error

_BLOCK_ROWS = 16  # a second or so of fitting
_PROBED_ROWS = 16
_PROBED_POINTS = 64


def fit_functions(
    func: Callable[..., Any],
    parameters: Any,
    domain: Domain,
    output: Any,
    *,
    group: str = "aaa",
    rtol: float = 1e-13,
    max_terms: int = 150,
    overwrite: bool = False,
    refresh: bool = False,
    client: Any = None,
    progress: Progress | None = None,
) -> Summary:
    """Run `aaa_core.aaa_continuum` on each member of a family, and store the fits for `open_fits`.

    A second call fits only the blocks that are unfinished or whose members changed. A change is seen
    in the parameters, in the source text of `func` and in its values at some points.

    Parameters
    ----------
    func : callable
        Called as ``func(z, p)`` for each entry of `parameters`. It must be picklable by Dask.
    parameters : array_like or mapping
        One entry a fit, along the first axis. A mapping of names to vectors stands for their whole grid:
        each name is a dimension of the result, and the call is ``func(z, name=value, ...)``.
    domain : Interval, Circle, Disk or ImaginaryAxis
    output : path or URL
        The store for the fits. It is created if need be.
    group : str
    rtol, max_terms
        As for `aaa_continuum`.
    overwrite : bool
        Discard the fits in that group and start afresh.
    refresh : bool
        Also refit the blocks that an earlier release fitted.
    client : distributed.Client, optional
        By default the current client, else this process. No process is ever started.
    progress : callable, optional
        Called with the rows done and the rows in all.

    Returns
    -------
    Summary
        A member that raises is ``failed`` or ``invalid``, and costs no other member its fit.

    Raises
    ------
    UsageError
        The call is unusable, or the result is in use. Nothing was written.
    JobError
        The job broke. The same call resumes it.
    """
    started = time.monotonic()
    given = {"output": output, "group": group, "rtol": rtol, "max_terms": max_terms, "overwrite": overwrite}
    given["refresh"] = refresh
    options: dict[str, Any] = table.defaults() | table.parse(given)
    if missing := [name for name, value in given.items() if value is None]:
        raise UsageError(f"{missing[0]} must not be None")
    family = _family(func, parameters, domain)
    components, is_complex = family.probe()

    shared = ("component",) if len(components) == 1 else [f"component_{i}" for i in range(len(components))]
    if clash := set(shared) & set(family.axes):
        raise UsageError(f"a parameter may not be called {clash.pop()!r}")
    layout = Layout(
        stored_names(family.axes, {}), tuple(shared), components, options["max_terms"], is_complex
    )
    settings = {"method": "continuum", "domain": repr(domain)} | {
        k: options[k] for k in ("rtol", "max_terms")
    }
    rows = min(_BLOCK_ROWS, max(1, math.prod(family.shape) // _BLOCK_ROWS))
    wanted = Manifest(layout, settings, family.shape, plan.tile(family.shape, (1,) * len(family.shape), rows))
    target = Target.find(open_location(options["output"]), options["group"])
    target.check(wanted, options["overwrite"])

    coordinates = dataset_coordinates(family.labels(), target.zarr_format)
    executor = executor_for(client, options["timeout"])
    how: dict[str, Any] = {"overwrite": options["overwrite"], "progress": progress, "started": started}
    with writing(target, wanted, coordinates, Policy(options["refresh"]), **how) as run:
        unfinished, doubted = run.select(run.result.manifest.blocks())
        run.map_blocks(executor, FunctionTask(family, run.result, options["refresh"]), unfinished + doubted)
    return run.summary()


@dataclass(frozen=True)
class Family:
    """A function, and the values of its parameters along each dimension of the result."""

    func: Callable[..., Any]
    axes: dict[str, np.ndarray]
    by_name: bool
    domain: Domain
    source_text: str

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes.values()))

    def arguments(self, index: tuple[int, ...]) -> dict[str, Any]:
        return {name: values[i].copy() for (name, values), i in zip(self.axes.items(), index, strict=True)}

    def member(self, index: tuple[int, ...]) -> Callable[[Any], Any]:
        arguments = self.arguments(index)
        if self.by_name:
            return lambda z: self.func(z, **arguments)
        return lambda z: self.func(z, *arguments.values())

    def some_samples(self, index: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Fixed points, and a member's values there, shaped (M, components...)."""
        return probe(self.member(index), self.domain, _PROBED_POINTS)

    def probe(self) -> tuple[tuple[int, ...], bool]:
        """The shape of a value and whether the fits are complex, from a few members."""
        found, faults = [], []
        for row in evenly(math.prod(self.shape), _PROBED_ROWS):
            try:
                found.append(self.some_samples(tuple(map(int, np.unravel_index(row, self.shape)))))
            except Exception as error:
                faults.append(error)
        if not found:
            raise UsageError(f"func fails for every parameter tried: {describe(faults[0])}") from faults[0]
        return found[0][1].shape[1:], any(np.iscomplexobj(part) for samples in found for part in samples)

    def digest(self, indices: Iterator[tuple[int, ...]]) -> str:
        digest = xxhash.xxh3_128(self.source_text.encode())
        for index in indices:
            digest.update(repr([value.tolist() for value in self.arguments(index).values()]).encode())
            with contextlib.suppress(Exception):  # the fit meets the same fault, and records it
                digest.update(self.some_samples(index)[1].tobytes())
        return digest.hexdigest()

    def labels(self) -> Any:
        """The parameters as an xarray Dataset."""
        import xarray

        if self.by_name or self.axes["parameter"].ndim == 1:
            return xarray.Dataset(coords=self.axes)
        vectors = self.axes["parameter"].reshape(self.shape[0], -1).T
        return xarray.Dataset(coords={f"parameter_{k}": ("parameter", v) for k, v in enumerate(vectors)})


@dataclass(frozen=True)
class FunctionTask:
    """Fits blocks of a family. It can be pickled, and running it twice does no harm."""

    family: Family
    result: Result
    refresh: bool

    def __call__(self, order: Order) -> Settling:
        settling = Settling(self.result, order, self.refresh)
        self.result.check_lock()
        return settling.run(lambda blocks: list(map(self._read, blocks)))

    def _read(self, block: Block) -> Input:
        fits = FitBlock(self.result.manifest, block)
        return Input(self.family.digest(map(fits.index, range(len(fits)))), partial(self._fit_all, fits))

    def _fit_all(self, fits: FitBlock, outcome: Outcome) -> FitBlock:
        with timed(outcome, "kernel"):
            for row in range(len(fits)):
                try:
                    self._fit(fits, row)
                except Exception as error:
                    record_error(fits, row, error)
        return fits

    def _fit(self, fits: FitBlock, row: int) -> None:
        layout, rtol = self.result.manifest.layout, self.result.manifest.settings["rtol"]
        member = self.family.member(fits.index(row))
        fit = aaa_continuum(member, self.family.domain, rtol=rtol, max_terms=layout.terms)
        if (shape := fit.support_values.shape[1:]) != layout.components:
            raise ValueError(f"func returns shape {shape} here, and {layout.components} for other parameters")
        if np.iscomplexobj(fit.weights) and not layout.is_complex:
            raise ValueError("func is complex here and real for other parameters: make it complex for all")
        fits.put(row, fit)


def _family(func: Any, parameters: Any, domain: Any) -> Family:
    if not callable(func):
        raise UsageError(f"func must be a function, not {type(func).__name__}")
    by_name = isinstance(parameters, Mapping)
    named = parameters if by_name else {"parameter": parameters}
    try:
        checked_domain(domain)
        axes = {name: np.array(values) for name, values in named.items()}
    except ValueError as error:
        raise UsageError(str(error)) from None
    if not axes:
        raise UsageError("parameters is empty")
    for name, values in axes.items():
        if not (isinstance(name, str) and name.isidentifier()):
            raise UsageError(f"the name of a parameter must be an identifier, not {name!r}")
        if (
            values.dtype.kind not in "biufcU"
            or not values.size
            or not values.ndim
            or (by_name and values.ndim > 1)
        ):
            raise UsageError(
                f"{name if by_name else 'parameters'} must be a list of numbers or strings, not empty"
            )
    try:
        text = inspect.getsource(func)
    except (OSError, TypeError):  # typed at a prompt, or not a plain function
        text = ""
    return Family(func, axes, by_name, domain, text)
