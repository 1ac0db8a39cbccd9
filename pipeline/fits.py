"""Read fits back from a result."""

import datetime
import functools
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from aaa_core import Fit

from .cluster.clients import executor_for, lazy_array
from .errors import UsageError
from .monitoring.changes import change_lines
from .monitoring.reference import Extent, reference_of
from .monitoring.series import Names, series_of
from .monitoring.tracks import track_lines
from .reading.labels import beside
from .reading.shapes import shape_array
from .reading.stored import Index, StoredFits, evaluate_block
from .reading.tables import SUMMARY_ARRAYS, as_frame, assessment, mode_lines
from .reading.time_constants import time_constant_lines
from .reading.walk import Walk, useful_workers
from .store.block import FUNCTION
from .store.format import ERRORS, STATUSES, Block
from .store.location import open_location
from .store.result import Result, open_result
from .store.source import Source
from .store.summary import Summary
from .units import time_points

if TYPE_CHECKING:
    import pandas
    import xarray


_CHUNK_VALUES = 2**22  # in a chunk of `evaluate`


def open_fits(store: Any, group: str = "aaa") -> "Fits":
    """Open the fits in a store for reading. A run may be going on.

    Parameters
    ----------
    store : path or URL
        The store that `fit_store` wrote to: its `output`, if it had one.
    group : str
    """
    return Fits(open_result(open_location(store), group))


class Fits:
    """The fits of a store, checked against their commit records as they are read.

    ``fits[i]`` or ``fits[i, j]`` is a `Fit`. One number counts all rows in C order, as ``len`` and
    iteration do. A row without a fit raises `NoFit`, and damage raises `DamagedResult`.
    The shape is that at opening: open the store again to see appended rows.

    Attributes
    ----------
    shape, dims : tuple
        The leading dimensions.
    settings : dict
        The options that decided the fits, without those left at their defaults.
    units : str or None
        Units of the input's points. For time records it is Hz, in which their fits are evaluated.
    point_scale : float or complex
        A fit is a function of this number times a point of the input: 2πi for a response in hertz.
    """

    def __init__(self, result: Result, source: Source | None = None) -> None:
        self._result = result
        self._stored = stored = StoredFits(result)
        if source is not None:
            stored.source = source
        self.shape, self.dims, self.settings = stored.shape, stored.dims, stored.settings
        self.units, self.point_scale = stored.units, stored.point_scale

    def __reduce__(self) -> tuple[Any, ...]:
        return Fits, (self._result,)

    def __repr__(self) -> str:
        sizes = ", ".join(f"{dim}: {length}" for dim, length in zip(self.dims, self.shape, strict=True))
        return f"<Fits ({sizes}) by method {self.settings.get('method')}, in {self._result}>"

    def __len__(self) -> int:
        return self._result.manifest.rows

    def __getitem__(self, index: Index) -> Fit:
        return self._stored[index]

    def __iter__(self) -> Iterator[Fit]:
        for row, fit in Walk(self._stored).in_c_order():
            yield self[row] if fit is None else fit  # which raises `NoFit` with the row's reason

    def items(self) -> Iterator[tuple[tuple[int, ...], Fit]]:
        """Index and fit of every row that has one, a block at a time."""
        for block in Walk(self._stored).blocks():
            yield from block.fits()

    def status(self, index: Index) -> tuple[str, str]:
        """A row's status and reason, whether or not it has a fit."""
        return self._stored.status(index)

    def name(self, index: Index) -> str:
        """A row's entry in the coordinate ``name``, else its index."""
        return self._stored.name(index)

    def samples(self, index: Index) -> tuple[np.ndarray, np.ndarray]:
        """A row's points, in the units of the input, and values, as the source holds them now.

        Of a time record they are the frequencies in hertz, and the spectrum that its fit's errors refer to.
        """
        return self._stored.samples(index)

    def summary(self) -> Summary:
        """Counts over the whole result, from the commit records alone."""
        return self._stored.summary()

    def evaluate(self, x: ArrayLike) -> Any:
        """Every fit at `x`, in the units of the input's points, as a lazy Dask array.

        Its shape is ``shape + x.shape``, then the shared dimensions. Rows without a fit are NaN.
        `x` may be datetimes, if the input's points were; those with a time zone are taken to UTC.
        """
        points, manifest = np.array(x), self._result.manifest
        if points.size and all(isinstance(point, datetime.date) for point in points.flat):
            import pandas

            zoneless = pandas.to_datetime(points.ravel(), utc=True).tz_convert(None)
            points = zoneless.to_numpy().reshape(points.shape)
        if points.dtype.kind in "Mm":
            points = time_points(points, self.units, manifest.source.get("calendar"))
        if points.dtype.kind not in "iufc":
            raise UsageError(f"x must be numbers, not {points.dtype}")
        rows = [_pieces(length, size) for length, size in zip(self.shape, manifest.block_shape, strict=True)]
        per_point = np.prod(manifest.block_shape + manifest.layout.components + points.shape[1:], dtype=int)
        step = max(1, _CHUNK_VALUES // max(1, int(per_point)))
        along_x = [_pieces(n, step if axis == 0 else n or 1) for axis, n in enumerate(points.shape)]
        chunks = (*rows, *along_x, *((size,) for size in manifest.layout.components))
        dtype = complex if manifest.layout.is_complex or points.dtype.kind == "c" else float
        return lazy_array(functools.partial(_evaluate_chunk, self._result, points, step), chunks, dtype)

    def to_dataset(self) -> "xarray.Dataset":
        """Quality, status, degree and errors of every row, with the source's coordinates.

        A row without a fit has quality ``unknown``, degree -1 and NaN errors. ``error`` is
        ``relative_error``, and ``concerns`` has a row's concerns joined by spaces. A result with delays
        also has ``delay`` in seconds, over the shared dimensions too.
        """
        import xarray

        kinds = {"status": object, "reason": object, "degree": np.int32, "n_terms": np.int32}
        kinds |= dict.fromkeys(ERRORS, float) | {"n_skipped": np.int64}
        assessed = {"quality": object, "concerns": object, "validation_error": float}
        kinds |= assessed
        columns = {name: np.empty(self.shape, kind) for name, kind in kinds.items()}  # type: ignore[call-overload]
        layout, dims = self._result.manifest.layout, self.dims
        if self._stored.has_delays:
            columns["delay"], dims = np.empty(self.shape + layout.components), dims + layout.shared_dims
        for block in Walk(self._stored).blocks([*SUMMARY_ARRAYS, "n_terms"]):
            found = (
                block.arrays
                | assessment(block)
                | {
                    "status": np.array(STATUSES, object)[block.arrays["status"]],
                    "reason": block.reasons(),
                    "degree": block.degrees,
                }
            )
            for name, column in columns.items():
                column[block.region] = found[name].reshape(column[block.region].shape)
        columns["error"] = columns["relative_error"]
        labels = self._stored.coordinates.variables
        columns |= {beside(name, [*labels, *self.dims]): columns.pop(name) for name in assessed}
        return xarray.Dataset(
            {name: (dims[: column.ndim], column) for name, column in columns.items()},
            {name: label for name, label in labels.items() if set(label.dims) <= set(dims)},
        )

    def modes(self, uncertainty: bool = False, *, client: Any = None) -> "pandas.DataFrame":
        """The modes of every fit, one a line, sorted by row.

        Parameters
        ----------
        uncertainty : bool
            Add the standard deviations ``frequency_std`` and ``damping_ratio_std``, and ``physical``, which
            tells a resonance from a pole that only shapes the background.
        client : distributed.Client, optional
            Where to do the work. By default a large store uses the current client, if there is one.

        Returns
        -------
        pandas.DataFrame
            ``row`` (as in ``fits[row]``), the coordinates of that row, ``mode`` (from 0, by frequency),
            ``frequency`` in hertz, ``damping_ratio``, ``pole`` in rad/s, and ``residue``. With shared poles
            each component has its own column, such as ``residue_2_1``. Last come ``paired``, ``constant``
            and ``proportional``: a row's fit is constant + proportional·s + Σ residue / (s − pole), plus the
            term of the conjugate pole and residue for each line that is paired. A result with delays
            ends with ``delay`` in seconds, and the fit is that sum times exp(−s·delay).
        """
        return as_frame(self._stored, mode_lines(self._walk(client), uncertainty, complete=True))

    def time_constants(self, *, client: Any = None) -> "pandas.DataFrame":
        """The arcs of impedances that were fitted with real poles, one a line, sorted by row.

        Parameters
        ----------
        client : distributed.Client, optional
            As in `modes`.

        Returns
        -------
        pandas.DataFrame
            ``row`` and its coordinates, ``arc`` (from 0), ``time_constant`` in seconds, the ``frequency`` of
            the arc's top in hertz, whether that is ``in_band``, and the arc's ``resistance`` and parallel
            ``capacitance``. Each line repeats its row's ``series_resistance``, ``series_inductance`` and
            ``series_capacitance`` (infinite for none). A fit without arcs has one line, whose ``arc`` is -1.
        """
        return as_frame(self._stored, time_constant_lines(self._walk(client)))

    def mode_shapes(self, *, client: Any = None) -> "xarray.DataArray":
        """How the measured points move in each mode, for fits whose channels share their poles.

        Parameters
        ----------
        client : distributed.Client, optional
            As in `modes`.

        Returns
        -------
        xarray.DataArray
            Complex unit vectors, over the leading dimensions, ``mode`` (as in `modes`) and the points. The
            coordinates are the labels of the rows and the points, and each mode's ``frequency``,
            ``damping_ratio`` and ``physical``. NaN where a row has fewer modes than another, or no fit.
        """
        return shape_array(self._walk(client))

    def track_modes(
        self, along: str | None = None, by: Names = None, *, client: Any = None
    ) -> "pandas.DataFrame":
        """The physical modes with their error bars, and a column ``track`` that follows each from row to row.

        Each group counts its tracks from 0. Rows that are appended after the others, in the order of
        `along`, leave the earlier rows' numbers as they were.

        Parameters
        ----------
        along : str, optional
            The dimension or label that orders the rows. By default their time, else the first dimension.
        by : str or list of str, optional
            Dimensions or labels that make groups, such as a sensor. By default the other dimensions, and
            ``channel`` if imported files repeat their channels.
        client : distributed.Client, optional
            As in `modes`.
        """
        series = series_of(self._stored, along, by)
        return as_frame(self._stored, track_lines(self._walk(client), series))

    def changes(
        self,
        along: str | None = None,
        by: Names = None,
        reference: Extent | None = None,
        given: Names = None,
        *,
        false_alarm_rate: float | None = None,
        client: Any = None,
    ) -> "pandas.DataFrame":
        """How far each fit is from earlier ones and, with a `reference`, whether that is cause for alarm.

        Parameters
        ----------
        along, by, client
            As in `track_modes`.
        reference : int, str, datetime or datetime64, optional
            The healthy rows: the first so many of each group, or all up to and including a time. They teach
            how the modes' frequencies scatter or, for data without modes, the responses.
        given : str or list of str, optional
            Measured causes to take out, such as a temperature: labels, or variables of the source.
        false_alarm_rate : float, optional
            The share of healthy rows that may raise an alarm. By default 0.01.

        Returns
        -------
        pandas.DataFrame
            A line for each fit. ``changed`` says that it differs from its baseline, the first of its group,
            by more than noise explains. ``step`` says that it differs from the row before by more than that,
            and by far more than recent rows did. For ``baseline`` and ``previous`` there are the ``_row``
            (-1 for none), the relative RMS ``_distance``, and its ``_ratio`` to what noise alone would give.

            A reference adds ``novelty``; ``alarm``, where that is over 1; ``moved``, which says what moved
            and how far; ``in_reference``; and ``unjudged``, the reason why a later row has no novelty.
        """
        series = series_of(self._stored, along, by)
        healthy = reference_of(self._stored, series, reference, given, false_alarm_rate)
        return as_frame(self._stored, change_lines(self._walk(client), series, healthy))

    def _walk(self, client: Any) -> Walk:
        if client is None and not useful_workers(self._stored):
            return Walk(self._stored)
        return Walk(self._stored, executor_for(client))


def _evaluate_chunk(result: Result, x: np.ndarray, step: int, position: tuple[int, ...]) -> np.ndarray:
    lead = len(result.manifest.shape)
    block: Block = position[:lead]
    if x.ndim:
        x = x[position[lead] * step : (position[lead] + 1) * step]
    return evaluate_block(result.read(block, FUNCTION)[0], x)


def _pieces(length: int, size: int) -> tuple[int, ...]:
    return tuple(min(size, length - start) for start in range(0, length, size)) or (0,)
