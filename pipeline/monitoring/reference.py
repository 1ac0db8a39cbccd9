"""What the caller says of a healthy period: its rows, the measured causes and the rate of false alarms."""

import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from aaa_core.backend import shortest_reference

from ..errors import DamagedResult, UsageError
from ..reading.labels import label_columns
from ..reading.stored import StoredFits
from ..store.coordinates import is_intact, source_variable
from .series import Names, Series, label_dims, listed, unknown_label

Extent = int | str | datetime.date | np.datetime64

USUAL_RATE = 0.01
_HIGHEST_RATE = 0.1  # the tests are combined in a way that holds for small rates


@dataclass(frozen=True)
class Reference:
    rows: np.ndarray  # for each row of the store, whether it belongs
    given: tuple[str, ...]
    causes: np.ndarray  # (rows of the store, given). NaN is not known
    rate: float  # of false alarms

    @property
    def shortest(self) -> int:
        return shortest_reference(len(self.given))


def reference_of(
    fits: StoredFits, series: Series, extent: Extent | None, given: Names = None, rate: float | None = None
) -> Reference | None:
    """`Fits.changes` describes the arguments. A count may be text, as it is on the command line."""
    names = listed(given)
    if extent is None:
        if names or rate is not None:
            option = "given" if names else "a rate of false alarms"
            raise UsageError(f"{option} needs a reference: the number of healthy rows, or their last time")
        return None
    # Without its time, say, the wrong rows would be the reference, and alarms would go unraised.
    for name in fits.result.manifest.coordinates:
        if name not in fits.coordinates.variables and not is_intact(fits.result, name):
            raise DamagedResult(f"alarms need the coordinate {name} of {fits.result}; `aaa fit` restores it")
    rate = USUAL_RATE if rate is None else rate
    if not (isinstance(rate, numbers.Real) and 0 < float(rate) <= _HIGHEST_RATE):
        raise UsageError(
            f"the rate of false alarms must be above 0 and at most {_HIGHEST_RATE}, not {rate!r}: 1% is 0.01"
        )
    causes = np.column_stack([np.empty((len(fits), 0)), *(_cause(fits, name) for name in names)])
    return Reference(_rows(fits, series, extent, shortest_reference(len(names))), tuple(names), causes, rate)


def _rows(fits: StoredFits, series: Series, extent: Any, shortest: int) -> np.ndarray:
    if re.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d", text := str(extent).strip()):
        raise UsageError(
            f"the reference {text} could be a count or a date: write {text[:4]}-{text[4:6]}-{text[6:]}"
        )
    if isinstance(extent, str) and re.fullmatch(r"[+-]?\d+", text):
        extent = int(extent)
    if not isinstance(extent, numbers.Integral) or isinstance(extent, bool):
        end = _time(extent)
        return _times(fits, series) <= end
    if int(extent) < shortest:
        raise UsageError(f"a reference of {extent} rows is too short: it needs at least {shortest}")
    return series.step < min(int(extent), len(fits))


def _time(extent: Any) -> np.datetime64:
    """In UTC, if it has a zone. Text must start with the year: 03/04/2025 could be in March or in April."""
    import pandas

    time = pandas.NaT
    if isinstance(extent, str) and re.match(r"\s*\d{4}-\d", extent):
        time = pandas.to_datetime(extent.strip(), utc=True, format="ISO8601", errors="coerce")
    elif isinstance(extent, datetime.date | np.datetime64):
        time = pandas.to_datetime(extent, utc=True, errors="coerce")
    if time is pandas.NaT:
        raise UsageError(
            f"the reference must be a number of rows, or a time such as 2025-03-20T18:00, not {extent!r}"
        )
    return time.tz_convert(None).to_datetime64().astype("M8[us]")


def _times(fits: StoredFits, series: Series) -> np.ndarray:
    columns = label_columns(fits, np.arange(len(fits)), [series.along, "time"])
    for name in series.along, "time":
        if name in columns and columns[name].dtype.kind == "M":
            return columns[name].astype("M8[us]")  # nanoseconds cannot hold every time that may be asked for
    raise UsageError(
        f"the reference is a time, but the rows are ordered by {series.along!r}, which holds no dates: "
        "give a number of rows"
    )


def _cause(fits: StoredFits, name: str) -> np.ndarray:
    rows, labels = np.arange(len(fits)), label_dims(fits)
    if not isinstance(name, str):
        raise UsageError(f"given takes the names of labels or variables, not {name!r}")
    column = label_columns(fits, rows, [name])[name] if name in labels else _from_source(fits, name)
    if column.dtype.kind in "mM":
        column = (column - np.zeros((), column.dtype)) / np.timedelta64(1, "D")
    if column.dtype.kind not in "biuf":
        raise UsageError(f"given needs real numbers, which {name!r} does not hold: to group by it, use by")
    return np.where(np.isfinite(column), column, np.nan).astype(float)


def _from_source(fits: StoredFits, name: str) -> np.ndarray:
    """Only coordinates are copied into a result. The source may have grown since, or not in this variable."""
    unknown = unknown_label(name, label_dims(fits))
    try:
        variable = source_variable(fits.source, name, fits.settings)
    except UsageError as error:
        raise UsageError(f"{unknown}. The source cannot be searched for it: {error}") from None
    if variable is None:
        raise UsageError(f"{unknown}. Nor has the source a variable of that name along the rows")
    sizes = dict(zip(fits.dims, fits.shape, strict=True))
    if lacking := {dim: (0, sizes[str(dim)] - n) for dim, n in variable.sizes.items() if n < sizes[str(dim)]}:
        variable = variable.pad(lacking)
    variable = variable.isel({dim: slice(sizes[str(dim)]) for dim in variable.dims})
    return variable.set_dims(sizes).values.ravel()
