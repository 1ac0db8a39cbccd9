"""Copies of the source's coordinates in the result, so that it stands alone."""

import json
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import xxhash

from .. import log
from ..errors import JobError, describe
from .array import InputArray
from .format import stored_name
from .hierarchy import DOCUMENTS, attributes, dump, group_documents, join, load, node_kind
from .location import Location
from .memory import Memory
from .result import Result
from .source import Source

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Coordinate:
    """A Zarr array as its stored objects, which are copied without being decoded."""

    name: str
    keys: list[str]
    get: Callable[[str], bytes | None]

    def objects(self) -> Iterator[tuple[str, bytes]]:
        """Chunks first, so that metadata never describes chunks that are not there yet."""
        for key in sorted(self.keys, key=lambda key: (key in DOCUMENTS, key == ".zarray", key)):
            if not key.endswith(".partial") and (data := self.get(key)) is not None:
                yield key, data


def _stored(location: Location, path: str) -> Coordinate:
    return Coordinate(
        path.rpartition("/")[2], list(location.keys(path)), lambda key: location.get(join(path, key))
    )


def _of_source(location: Location, path: str) -> Coordinate:
    """A chunk that is left out of a copy reads as the fill value, so each one that is listed must be read."""

    def get(key: str) -> bytes:
        if (data := location.get(join(path, key))) is None:
            raise JobError(f"{location}/{path}/{key} is listed but cannot be read: run the command again")
        return data

    return replace(_stored(location, path), get=get)


def source_coordinates(source: Source, zarr_format: int) -> list[Coordinate]:
    """The arrays that label the rows and components, in the Zarr format of the result."""
    location, values = source.location, source.variables["values"].name.strip("/")
    parent = values.rpartition("/")[0]
    sizes = dict(zip(source.dims + source.shared_dims, source.shape + source.components, strict=True))
    listed = " ".join(str(attributes(location, path).get("coordinates", "")) for path in (values, parent))
    found = []
    for name in sorted({*sizes, *listed.split(), "name"} - {".", ".."}):
        path = join(parent, name)
        document = load(location, join(path, "zarr.json" if source.zarr_format == 3 else ".zarray"))
        if "/" in name or path == values or not document or "shape" not in document:
            continue
        dims = document.get("dimension_names") or attributes(location, path).get("_ARRAY_DIMENSIONS") or ()
        if [sizes.get(dim) for dim in dims] == document["shape"]:
            found.append(_of_source(location, path))
    if not found or zarr_format == source.zarr_format:
        return found
    objects = {join(one.name, key): data for one in found for key, data in one.objects()}
    return dataset_coordinates(_open(objects, source.zarr_format), zarr_format)


def source_variable(source: Source, name: str) -> "xarray.Variable | None":
    """An array beside the source's values that has one entry a row or fewer, as it is now."""
    path = join(source.variables["values"].name.strip("/").rpartition("/")[0], name)
    if "/" in name or name in ("", ".", "..") or node_kind(source.location, path) != "array":
        return None
    dims = InputArray(source.location, path, source.zarr_format).dims
    if not dims or not set(dims) <= set(source.dims):
        return None
    objects = {join(name, key): data for key, data in _of_source(source.location, path).objects()}
    variable = _open(objects, source.zarr_format).variables[name].to_base_variable()
    variable.dims = tuple(map(stored_name, dims))
    return variable


def dataset_coordinates(dataset: "xarray.Dataset", zarr_format: Any) -> list[Coordinate]:
    """Every variable of a small dataset, as a coordinate to store."""
    from zarr.storage import MemoryStore

    objects: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # zarr remarks on every array of strings
        dataset.drop_encoding().to_zarr(MemoryStore(objects), zarr_format=zarr_format, consolidated=False)
    found = []
    for name in map(str, dataset.variables):
        own = {
            key.partition("/")[2]: data.to_bytes()
            for key, data in objects.items()
            if key.startswith(name + "/")
        }
        found.append(Coordinate(name, list(own), own.get))
    return found


def _renamed(key: str, data: bytes) -> bytes:
    if key not in ("zarr.json", ".zattrs"):
        return data
    document = json.loads(data)
    for field in ("dimension_names", "_ARRAY_DIMENSIONS"):
        if document.get(field):
            document[field] = [stored_name(name) for name in document[field]]
    document.get("attributes", document).pop("coordinates", None)
    return dump(document)


def _digest(objects: Iterable[tuple[str, bytes]]) -> str:
    digest = xxhash.xxh3_128()
    for key, data in objects:
        digest.update(f"{key}:{len(data)}:".encode() + data)
    return digest.hexdigest()


def copy_coordinate(result: Result, coordinate: Coordinate) -> str:
    """Write what differs, one object at a time, and return the digest of the copy."""
    path = result.key(stored_name(coordinate.name))
    for key in set(result.location.keys(path)) - set(coordinate.keys):
        result.location.delete(join(path, key))

    def copied() -> Iterator[tuple[str, bytes]]:
        for key, data in coordinate.objects():
            data = _renamed(key, data)
            result.location.put_if_changed(join(path, key), data)
            yield key, data

    return _digest(copied())


def is_intact(result: Result, name: str) -> bool:
    return _digest(_stored(result.location, result.key(name)).objects()) == result.manifest.coordinates[name]


def read_coordinates(result: Result) -> "xarray.Dataset":
    """The coordinates in memory. One that does not match its digest is left out, with a warning."""
    import xarray

    coordinates = {}
    for name, expected in result.manifest.coordinates.items():
        try:
            objects = list(_stored(result.location, result.key(name)).objects())
            if _digest(objects) != expected:
                raise ValueError("it is damaged or being rewritten; `aaa fit` restores it")
            dataset = _open({join(name, key): data for key, data in objects}, result.zarr_format)
            coordinates[name] = dataset.variables[name]
        except Exception as error:
            log.warn("coordinate", f"leaving out the coordinate {name} of {result}: {describe(error)}")
    return xarray.Dataset(coords=coordinates)


def _open(objects: dict[str, bytes], zarr_format: int) -> "xarray.Dataset":
    import xarray

    objects = objects | {name: dump(document) for name, document in group_documents(zarr_format, {}).items()}
    store = Memory(objects).zarr_store()
    return xarray.open_zarr(store, consolidated=False, chunks=None, zarr_format=zarr_format).load()
