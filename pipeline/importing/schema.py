"""The arrays of an imported store. Users keep such stores, so docs/import.md is a promise about them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import UsageError
from ..store.hierarchy import attributes, check_surroundings, consolidating, dump, group_documents
from ..store.location import Folder, Location
from .contents import Response

# A store of channels has its own version, so that releases which do not know them add no rows to it. So has
# a store of time records.
VERSION, CHANNELS_VERSION, RECORDS_VERSION = 1, 2, 3
MARK = "aaa_import"
DIMS = ("response", "sample", "output", "input")
CHANNEL_DIMS = ("response", "sample", "channel")


@dataclass(frozen=True)
class Field:
    """An array along the first `ndim` of `DIMS`."""

    ndim: int
    dtype: Any
    about: str


ARRAYS = {
    "values": Field(4, complex, "samples of each response, padded with NaN"),
    "points": Field(2, float, "where each response is sampled, padded with NaN"),
    "z0": Field(3, complex, "reference impedance of each port, in ohms"),
    "coherence": Field(2, float, "coherence of each sample"),
    "name": Field(1, str, "the file, and the response's place in it"),
    "parameter": Field(1, str, "S, Z or Y, where known"),
    "value_units": Field(1, str, "unit of the values, where known"),
    "n_samples": Field(1, np.int32, "samples before the padding"),
    "n_outputs": Field(1, np.int32, "outputs before the padding"),
    "n_inputs": Field(1, np.int32, "inputs before the padding"),
    "file": Field(1, str, "path of the file"),
    "digest": Field(1, str, "identifies the file's bytes and the options it was read with"),
    "labels": Field(1, str, "the response's labels, as a JSON object of texts"),
}
OPTIONAL = ("z0", "coherence", "labels")  # absent until a file has them
COORDINATES = "name parameter value_units n_outputs n_inputs"


@dataclass(frozen=True)
class Kind:
    """What all the rows of a store have in common."""

    is_spectrum: bool
    complex_points: bool
    complex_values: bool
    is_record: bool = False

    @classmethod
    def of(cls, response: Response) -> "Kind":
        points, values = np.iscomplexobj(response.points), np.iscomplexobj(response.values)
        return cls(response.is_spectrum, points, values, response.load is not None)

    def holds(self, other: "Kind") -> bool:
        has_room = self.complex_points >= other.complex_points and self.complex_values >= other.complex_values
        return has_room and self.is_spectrum == other.is_spectrum

    def __str__(self) -> str:
        if self.is_record:
            return "time records"
        if self.is_spectrum:
            return "frequency responses"
        values, points = ("complex" if one else "real" for one in (self.complex_values, self.complex_points))
        return f"{values} functions of a {points} variable"


def version_at(location: Location) -> int | None:
    """The version of the imported store, if one is there. Anything else but an empty place is refused."""
    if isinstance(location, Folder) and location.path().is_file():
        raise UsageError(f"{location} is a file, not a store")
    check_surroundings(location)
    version = attributes(location, "").get(MARK) if location.get("zarr.json") else None
    if version is None and any(not name.endswith(".partial") for name in location.children()):
        raise UsageError(f"{location} was not made by aaa import, so nothing is added: name a new store")
    if version not in (None, VERSION, CHANNELS_VERSION, RECORDS_VERSION):
        raise UsageError(f"{location} has version {version} of the imported layout: upgrade aaa-batch")
    return version


def create(location: Location, version: int) -> None:
    root = group_documents(3, {MARK: version})["zarr.json"]
    location.put("zarr.json", dump(consolidating(root)))
