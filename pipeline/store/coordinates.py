"""Copies of the source's coordinates in the result, so that it stands alone."""

import contextlib
import itertools
import json
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import xxhash

from .. import log
from ..errors import JobError, describe
from ..threads import meanwhile
from .array import InputArray
from .format import INDEX, stored_name, stored_names
from .hierarchy import DOCUMENTS, attributes, dump, group_documents, join, load, node_kind
from .location import Location
from .memory import Memory
from .mirror import Copy, Mirror
from .result import Result
from .retry import Outage, is_storage_error
from .source import Source

if TYPE_CHECKING:
    import xarray


@dataclass(frozen=True)
class Coordinate:
    """A Zarr array as its stored objects, which are copied without being decoded."""

    location: Location
    path: str
    stamps: dict[str, str]  # by key

    @classmethod
    def listed(cls, location: Location, path: str) -> "Coordinate":
        found = (one for one in location.listing(path) if not one.key.endswith(".partial"))
        return cls(location, path, {one.key: one.stamp for one in found})

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    def read(self, keys: Iterable[str] | None = None) -> dict[str, bytes]:
        """Each listed chunk must be there: one that a copy leaves out would read as the fill value."""

        def get(key: str) -> tuple[str, bytes]:
            if (data := self.location.get(join(self.path, key))) is None:
                where = f"{self.location}/{self.path}/{key}"
                raise JobError(f"{where} is listed but cannot be read: run the command again")
            return key, data

        return dict(self.location.each(get, self.stamps if keys is None else keys))


def _step(key: str) -> int:
    """Chunks come first, so that metadata never describes chunks that are not there yet."""
    return (key in DOCUMENTS) + (key == ".zarray")


def source_coordinates(source: Source, zarr_format: int) -> list[Coordinate]:
    """The arrays that label the rows and components, in the Zarr format of the result."""
    location, values = source.location, source.variables["values"].name.strip("/")
    parent = values.rpartition("/")[0]
    sizes = dict(zip(source.dims + source.shared_dims, source.shape + source.components, strict=True))
    listed = " ".join(str(attributes(location, path).get("coordinates", "")) for path in (values, parent))

    def labelling(name: str) -> Coordinate | None:
        path = join(parent, name)
        document = load(location, join(path, "zarr.json" if source.zarr_format == 3 else ".zarray"))
        if "/" in name or path == values or not document or "shape" not in document:
            return None
        dims = document.get("dimension_names") or attributes(location, path).get("_ARRAY_DIMENSIONS") or ()
        fits = [sizes.get(dim) for dim in dims] == document["shape"]
        return Coordinate.listed(location, path) if fits else None

    names = sorted({*sizes, *listed.split(), "name"} - {".", ".."})
    found = [one for one in location.each(labelling, names) if one]
    if not found or zarr_format == source.zarr_format:
        return found
    return dataset_coordinates(
        _open({one.name: one.read() for one in found}, source.zarr_format), zarr_format
    )


def labels_along(coordinates: list[Coordinate], dim: str, zarr_format: int) -> "xarray.Dataset":
    """Those of the coordinates that have this dimension, in memory."""
    along = [one for one in coordinates if dim in _dims(one, zarr_format)]
    return _open({one.name: one.read() for one in along}, zarr_format)


def _dims(coordinate: Coordinate, zarr_format: int) -> list[str]:
    key, field = ("zarr.json", "dimension_names") if zarr_format == 3 else (".zattrs", "_ARRAY_DIMENSIONS")
    return (load(coordinate.location, join(coordinate.path, key)) or {}).get(field) or []


def source_variable(source: Source, name: str, settings: Mapping[str, Any]) -> "xarray.Variable | None":
    """An array beside the source's values that has one entry a row or fewer, as it is now."""
    path = join(source.variables["values"].name.strip("/").rpartition("/")[0], name)
    if "/" in name or name in ("", ".", "..") or node_kind(source.location, path) != "array":
        return None
    dims = InputArray(source.location, path, source.zarr_format).dims
    if not dims or not set(dims) <= set(source.dims):
        return None
    objects = {name: Coordinate.listed(source.location, path).read()}
    variable = _open(objects, source.zarr_format).variables[name].to_base_variable()
    variable.dims = stored_names(dims, settings)
    return variable


def dataset_coordinates(dataset: "xarray.Dataset", zarr_format: Any) -> list[Coordinate]:
    """Every variable of a small dataset, as a coordinate to store."""
    from zarr.storage import MemoryStore

    objects: dict[str, Any] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # zarr remarks on every array of strings
        dataset.drop_encoding().to_zarr(MemoryStore(objects), zarr_format=zarr_format, consolidated=False)
    memory = Memory({key: data.to_bytes() for key, data in objects.items()})
    return [Coordinate.listed(memory, str(name)) for name in dataset.variables]


def _renamed(key: str, data: bytes, settings: Mapping[str, Any]) -> bytes:
    if key not in ("zarr.json", ".zattrs"):
        return data
    document = json.loads(data)
    for field in ("dimension_names", "_ARRAY_DIMENSIONS"):
        if document.get(field):
            document[field] = stored_names(document[field], settings)
    document.get("attributes", document).pop("coordinates", None)
    return dump(document)


def _digest(objects: Mapping[str, bytes]) -> str:
    digest = xxhash.xxh3_128()
    for key in sorted(objects, key=lambda key: (_step(key), key)):
        digest.update(f"{key}:{len(objects[key])}:".encode() + objects[key])
    return digest.hexdigest()


def mirror_key(result: Result, name: str) -> str:
    return result.key(INDEX, "coordinates", name)


def _mirror(result: Result, name: str, afresh: bool) -> Mirror:
    """Of the result's copy of a coordinate. The note on an object is the stamp of its original."""
    return Mirror(result.location, result.key(name), mirror_key(result, name), afresh)


def copy_coordinate(result: Result, coordinate: Coordinate, recheck: bool) -> str:
    """Read what may differ, write what does, and return the digest of the copy."""
    location, settings = result.location, result.manifest.settings
    name = stored_name(coordinate.name, settings)
    path, mirror = result.key(name), _mirror(result, name, afresh=recheck)
    copies, stamps = mirror.copies, coordinate.stamps
    doubted = [
        key for key in stamps if key not in copies or not stamps[key] or copies[key].note != stamps[key]
    ]
    wanted = {key: _renamed(key, data, settings) for key, data in coordinate.read(doubted).items()}
    for key in set(copies) - set(stamps):
        location.delete(join(path, key))
        del copies[key]
    different = [key for key in wanted if key not in copies or copies[key].data != wanted[key]]
    for _, step in itertools.groupby(sorted(different, key=_step), _step):
        keys = list(step)
        tags = location.put_all({join(path, key): wanted[key] for key in keys})
        copies |= {key: Copy(tags[join(path, key)], wanted[key]) for key in keys}
    copies |= {key: copies[key]._replace(note=stamps[key]) for key in wanted}
    mirror.save()
    return _digest(mirror.objects())


def is_intact(result: Result, name: str) -> bool:
    return _digest(_mirror(result, name, afresh=True).objects()) == result.manifest.coordinates[name]


def read_coordinates(result: Result) -> "xarray.Dataset":
    """The coordinates in memory. One that does not match its digest is left out, with a warning."""
    import xarray

    def fetch(name: str) -> dict[str, bytes]:
        objects = _mirror(result, name, afresh=False).objects()
        if _digest(objects) != result.manifest.coordinates[name]:
            raise ValueError("it is damaged or being rewritten; `aaa fit` restores it")
        return objects

    coordinates, is_remote = {}, result.location.is_remote
    with contextlib.ExitStack() as stack:
        names = result.manifest.coordinates
        coming = {name: stack.enter_context(meanwhile(partial(fetch, name), is_remote)) for name in names}
        for name, objects in coming.items():
            try:
                coordinates[name] = _open({name: objects()}, result.zarr_format).variables[name]
            except Exception as error:
                if is_storage_error(error) or isinstance(error, Outage):
                    raise
                log.warn("coordinate", f"leaving out the coordinate {name} of {result}: {describe(error)}")
    return xarray.Dataset(coords=coordinates)


def _open(arrays: Mapping[str, Mapping[str, bytes]], zarr_format: int) -> "xarray.Dataset":
    """A dataset from the objects of each of its arrays."""
    import xarray

    objects = {join(name, key): data for name, own in arrays.items() for key, data in own.items()}
    objects |= {name: dump(document) for name, document in group_documents(zarr_format, {}).items()}
    store = Memory(objects).zarr_store()
    return xarray.open_zarr(store, consolidated=False, chunks=None, zarr_format=zarr_format).load()
