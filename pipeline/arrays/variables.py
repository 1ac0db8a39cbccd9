"""From xarray's objects to the arrays and coordinates that a job takes."""

from typing import Any

import numpy as np
import xarray

from .. import log
from ..errors import UsageError, describe
from ..store.array import GivenArray
from ..store.coordinates import Coordinate, dataset_coordinates
from ..store.source import listing

_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value"}


def check_array(data: Any, dim: str) -> None:
    if isinstance(data, xarray.Dataset):
        raise UsageError(
            f"fit_array takes one variable, data[NAME]; the Dataset has {_names(data.data_vars)}"
        )
    if not isinstance(data, xarray.DataArray):
        raise UsageError(f"fit_array takes an xarray.DataArray, not {type(data).__name__}")
    if dim not in data.dims:
        raise UsageError(f"the array has no dimension {dim!r}; it has {_names(data.dims)}")


def _names(names: Any) -> str:
    return listing(list(map(str, names)))


def companion(data: xarray.DataArray, dim: str, role: str, choice: Any) -> xarray.DataArray:
    """The points, weights or derivatives: a coordinate by name, or an array that matches `data`."""
    if isinstance(choice, str):
        if choice not in list(data.coords):
            raise UsageError(
                f"the array has no coordinate {choice!r} for the {role}; it has {_names(data.coords)}. "
                f"Give {role} as the name of a coordinate, or as an array"
            )
        return data.coords[choice]
    try:
        if isinstance(choice, np.ndarray):
            choice = xarray.DataArray(choice, dims=[dim] if choice.ndim == 1 else data.dims)
        if foreign := set(choice.dims) - set(data.dims):
            raise ValueError(f"the data has no dimension {foreign.pop()!r}")
        return xarray.align(data, xarray.DataArray(choice), join="exact", copy=False)[1]
    except ValueError as error:
        raise UsageError(f"the {role} do not match the data: {error}") from None


def given_array(array: xarray.DataArray, dim: str, role: str) -> GivenArray:
    variable = _plain(array.variable)
    if role == "points" and variable.dtype.kind in "MmO":
        variable = _times_as_numbers(variable)
    if variable.dtype.kind not in "iufc":
        raise UsageError(f"the {role} must be numbers, not {variable.dtype}")
    if _PACKING & set(variable.attrs):  # it was opened without decoding
        undecoded = xarray.Dataset({"packed": variable})
        variable = xarray.decode_cf(undecoded, decode_times=False, decode_timedelta=False).variables["packed"]
    stored_as, step = np.dtype(variable.encoding.get("dtype", float)), 0.0
    if stored_as.kind in "iu" and {"scale_factor", "add_offset"} & set(variable.encoding):
        step = abs(float(np.ravel(variable.encoding.get("scale_factor", 1))[0]))
    if variable.chunks:
        chunks = tuple(max(1, *sizes) for sizes in variable.chunks)
    else:  # any rows are as near as any others
        chunks = tuple(max(1, length) if name == dim else 1 for name, length in variable.sizes.items())
    attrs = {name: variable.attrs[name] for name in ("units", "calendar") if name in variable.attrs}
    dims = tuple(map(str, variable.dims))
    return GivenArray(dims, variable.shape, chunks, variable.dtype, attrs, step, variable)


def in_seconds(times: xarray.DataArray, dim: str) -> xarray.DataArray:
    """Datetimes or durations from each record's start. xarray's own choice of unit varies with the rows."""
    variable = _plain(times.variable)
    if variable.dtype.kind not in "Mm" or not variable.sizes.get(dim):
        return times
    seconds = (variable - variable.min(dim)) / np.timedelta64(1, "s")
    return xarray.DataArray(seconds.data, dims=seconds.dims, attrs={"units": "s"})


def _plain(variable: xarray.Variable) -> xarray.Variable:
    """With a type of NumPy's for one of pandas': times in UTC without their zone, and intervals as text."""
    if isinstance(variable.dtype, np.dtype):
        return variable.to_base_variable()
    index = variable.to_index()
    if getattr(index, "tz", None):
        index = index.tz_convert(None)
    values = np.asarray(index)
    return xarray.Variable(
        variable.dims, values.astype(str) if values.dtype.kind == "O" else values, variable.attrs
    )


def _times_as_numbers(times: xarray.Variable) -> xarray.Variable:
    """Datetimes or durations as xarray would store them: numbers, with CF units. Anything else stays."""
    times = times.compute()
    coder = xarray.coders.CFTimedeltaCoder() if times.dtype.kind == "m" else xarray.coders.CFDatetimeCoder()
    numbers = coder.encode(times)
    if numbers.dtype.kind == "O" or not (absent := times.isnull()).any():
        return numbers
    return numbers.copy(data=np.where(absent, np.nan, numbers))


def coordinates(data: xarray.DataArray, dim: str, zarr_format: int) -> list[Coordinate]:
    """The labels of rows and components. One that Zarr cannot hold is left out, with a warning."""
    stacked = [name for name, index in data.indexes.items() if name in data.dims and index.nlevels > 1]
    found = []
    for name, label in data.reset_index(stacked).coords.items():
        if dim in label.dims:
            continue
        try:
            if "/" in str(name):
                raise ValueError("a name in Zarr cannot hold a slash")
            variable = _plain(label.variable).compute()
            variable.attrs = {k: v for k, v in variable.attrs.items() if isinstance(v, str | int | float)}
            found += dataset_coordinates(xarray.Dataset(coords={name: variable}), zarr_format)
        except (ValueError, TypeError) as error:
            log.warn("coordinate", f"leaving out the coordinate {name}: {describe(error)}")
    return found
