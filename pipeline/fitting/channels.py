"""The channels of records: which one is the input, and what the components of the fits are called."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from aaa_core.backend import record_components

from .. import log
from ..errors import UsageError
from ..store.coordinates import Coordinate, dataset_coordinates, labels_along
from ..store.source import Source, listing

_LIKE_AN_INPUT = re.compile(r"(?i)(?<![a-z])(input|force|hammer|shaker|excitation)(?![a-z])")


class Components(NamedTuple):
    """Of the values of a fit. Only for records do they differ from those of a row."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    coordinates: list[Coordinate] | None  # of the rows too
    input: int | None = None  # its position among the channels
    input_label: str | None = None


def of_records(
    source: Source, options: Mapping[str, Any], coordinates: list[Coordinate], zarr_format: int
) -> Components:
    """With an input, the other channels. Without one, each channel against each as the reference."""
    _check(source, options)
    has_input = options["input"] is not None
    shape = record_components(tuple(count - has_input for count in source.components), has_input)
    if not source.shared_dims:
        return Components((), shape, coordinates)
    (dim,), (count,) = source.shared_dims, source.components
    labels = labels_along(coordinates, dim, zarr_format)
    if dim not in labels.variables:
        labels = labels.assign_coords({dim: np.arange(count)})
    names = [
        one.decode(errors="replace") if isinstance(one, bytes) else str(one) for one in labels[dim].values
    ]
    if not has_input:
        if likely := next(filter(_LIKE_AN_INPUT.search, names), None):
            log.warn("input", f"{dim} {likely!r} is fitted as an output: if it is the input, give --input")
        reference = f"reference_{dim}"
        while reference in (*source.dims, *(one.name for one in coordinates)):
            reference += "_"
        added = labels.drop_vars(list(labels.variables)).assign_coords({reference: labels[dim].values})
        return Components((dim, reference), shape, coordinates + dataset_coordinates(added, zarr_format))
    input = _position(str(options["input"]), names)
    log.event("input", f"the input is {dim} {names[input]}, at position {input}")
    outputs = dataset_coordinates(labels.isel({dim: np.delete(np.arange(count), input)}), zarr_format)
    others = [one for one in coordinates if one.name not in labels.variables]
    return Components((dim,), shape, others + outputs, input, names[input])


def _check(source: Source, options: Mapping[str, Any]) -> None:
    if source.is_complex:
        raise UsageError("method record takes real samples at real times: for spectra, use method response")
    if len(source.shared_dims) > 1:
        raise UsageError(f"a record has one dimension of channels, not {' and '.join(source.shared_dims)}")
    if options["input"] is not None and not source.shared_dims:
        raise UsageError(
            f"input needs shared, the dimension of the channels: the rows lie along {', '.join(source.dims)}"
        )
    if options["input"] is not None and source.components == (1,):
        raise UsageError("the records have only one channel, so an input leaves no output")


def _position(asked: str, names: list[str]) -> int:
    """A label goes before a position."""
    if names.count(asked) > 1:
        raise UsageError(f"input: several channels are called {asked!r}: give a position, from 0")
    if asked in names:
        return names.index(asked)
    if asked.removeprefix("-").isdecimal() and -len(names) <= int(asked) < len(names):
        return int(asked) % len(names)
    raise UsageError(
        f"input: there is no channel {asked!r}; the channels are {listing(names)}, "
        f"at the positions 0 to {len(names) - 1}"
    )
