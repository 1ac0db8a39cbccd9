"""Rows into an imported store. Nothing is stored before `commit`, and then all of it is."""

import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec, ZstdCodec
from zarr.storage import MemoryStore

from ..store.hierarchy import dump, load
from ..store.location import Location
from . import journal, labels
from .channels import CHANNEL_LABELS
from .contents import Response
from .schema import ARRAYS, CHANNEL_DIMS, COORDINATES, DIMS, OPTIONAL, Kind

Record = dict[str, Any]  # one row, by array

_CHUNK_VALUES = 2**16  # 1 MiB of complex numbers
_MOST_CHUNK_ROWS = 256
_FEWEST_CHUNK_SAMPLES = 128  # longer records may follow
_RECORD_CHUNK_VALUES = 2**18  # 1 MiB of float32
_LABEL_ROWS = 2048
_GROUP_VALUES = 2**20  # padded and written at a time
# With their bytes shuffled, even times and the samples of a converter take far less room.
_SHUFFLED_ZSTD = BloscCodec(cname="zstd", clevel=3, shuffle="shuffle", blocksize=2**21)
_SIZES = ("n_samples", "n_outputs", "n_inputs")
_WHOLE = re.compile(r"0|[1-9][0-9]{0,17}")  # a node that reads back as it was written


def record(response: Response, name: str, file: str, digest: str) -> Record:
    values = response.load() if response.load else response.values
    samples, outputs, inputs = (*values.shape, 1, 1)[:3]
    return {
        "values": values,
        "points": response.points,
        "z0": response.z0,
        "coherence": response.coherence,
        "name": name,
        "parameter": response.parameter,
        "value_units": response.units,
        "n_samples": samples,
        "n_outputs": outputs,
        "n_inputs": inputs,
        "file": file,
        "digest": digest,
        "labels": labels.pack(response.labels) or None,
    }


def _extent(records: list[Record]) -> tuple[int, ...]:
    return tuple(int(max(one[name] for one in records)) for name in _SIZES)


def _groups(rows: dict[int, Record]) -> Iterator[tuple[slice, list[Record]]]:
    """Consecutive rows, as many as stay small when padded alike."""
    numbers, first = sorted(rows), 0
    while first < len(numbers):
        start = numbers[first]
        group, extent = [rows[start]], _extent([rows[start]])
        while following := rows.get(start + len(group)):
            extent = tuple(map(max, extent, _extent([following])))
            if (len(group) + 1) * math.prod(extent) > _GROUP_VALUES:
                break
            group.append(following)
        yield slice(start, start + len(group)), group
        first += len(group)


def _chunks(extent: tuple[int, ...]) -> tuple[int, ...]:
    ports = math.prod(extent[1:])
    samples = min(max(extent[0], _FEWEST_CHUNK_SAMPLES), max(16, 4 * _CHUNK_VALUES // ports))
    rows = min(_MOST_CHUNK_ROWS, 2 ** int(math.log2(max(1, _CHUNK_VALUES // (samples * ports)))))
    return rows, samples, *extent[1:]


class Writer:
    """The caller holds the store's lock."""

    def __init__(self, location: Location) -> None:
        journal.recover(location)
        self._location, self._staged = location, journal.Staged(location)
        self._store = MemoryStore(self._staged)
        self._arrays = self._open(ARRAYS)
        attrs = self._arrays["values"].attrs if self._arrays else {}
        self.window: float | None = attrs.get("window")
        self.kind = _kind_of(self._arrays["points"], self._arrays["values"]) if self._arrays else None
        listed = [name for name in attrs.get("coordinates", "").split() if name not in ARRAYS]
        found = self._open(listed).values()
        along_rows = [array for array in found if "aaa_label" in array.attrs]
        self._labels = labels.LabelArrays(self._staged, along_rows, self._new_array)
        for texts in self._pieces("labels") if "labels" in self._arrays else ():
            self._labels.count(texts, 1)
        self._channels = {array.path: array[:].tolist() for array in found if "aaa_label" not in array.attrs}
        self._touched: set[int] = set()  # rows, since the last commit
        self._rewrites, self._is_new = False, not self._arrays
        self._drop_scalar_chunks()

    def _open(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of the arrays that exist."""
        there = (name for name in names if f"{name}/zarr.json" in self._staged)
        return {name: zarr.open_array(self._store, path=name, mode="r+", zarr_format=3) for name in there}

    def _pieces(self, name: str) -> Iterator[list[str]]:
        """An array of texts, a chunk at a time."""
        for start in range(0, self.shape[0], _LABEL_ROWS):
            yield self._arrays[name][start : start + _LABEL_ROWS].tolist()

    @property
    def shape(self) -> tuple[int, ...]:
        return self._arrays["values"].shape if self._arrays else (0, 0)

    @property
    def dtype(self) -> np.dtype | None:
        return self._arrays["values"].dtype if self._arrays else None

    @property
    def rows_with_coherence(self) -> int:
        return self._arrays["coherence"].attrs["responses"] if "coherence" in self._arrays else 0

    @property
    def channels(self) -> list[labels.Labels]:
        blank, rows = dict.fromkeys(CHANNEL_LABELS, ""), zip(*self._channels.values(), strict=True)
        return [blank | dict(zip(self._channels, map(str, one), strict=True)) for one in rows]

    def label_channels(self, channels: list[labels.Labels]) -> None:
        for name in CHANNEL_LABELS:
            if any(column := [one[name] for one in channels]):
                dtype = int if name.endswith("node") and all(map(_WHOLE.fullmatch, column)) else str
                self._channels[name] = list(map(dtype, column))
                self._new_array(name, (len(column),), dtype, {}, CHANNEL_DIMS[2:])[:] = self._channels[name]

    def origins(self) -> Iterator[tuple[int, str, str, str]]:
        """Each row with its name, file and digest."""
        columns = (chain.from_iterable(self._pieces(name)) for name in ("name", "file", "digest"))
        return zip(range(self.shape[0]), *columns, strict=True)

    def write(self, rows: dict[int, Record], kind: Kind) -> None:
        """Replace rows, or add them at the end."""
        records = list(rows.values())
        ndim = max(one["values"].ndim for one in records)
        extent, before = _extent(records), self.shape[0]
        if not self._arrays:
            self.kind = kind
            self._create_all(extent[:ndim], kind, np.result_type(*{one["values"].dtype for one in records}))
        elif ndim == 3 and len(self.shape) == 2:
            self._add_ports()
        for name in OPTIONAL:
            if name not in self._arrays and any(one[name] is not None for one in records):
                self._create(name, self._arrays["values"].chunks)
        for part, _ in _groups({row: one for row, one in rows.items() if row < before}):
            self._clear(part)
        self._resize(tuple(map(max, self.shape, (max(rows) + 1, *extent))))
        for part, group in _groups(rows):
            for name, array in self._arrays.items():
                if (block := _block([one[name] for one in group], array)) is not None:
                    array[(part, *map(slice, block.shape[1:]))] = block
        self._touched.update(rows)
        self._labels.count([one["labels"] or "" for one in records], 1)
        self._count_coherence(sum(_has_numbers(one["coherence"]) for one in records))

    def remove(self, moves: dict[int, int], rows: int) -> None:
        """Move rows (from: to) and keep the first `rows`."""
        assert self.kind
        if moves:
            self.write({to: self._read(row) for row, to in moves.items()}, self.kind)
        self._clear(slice(rows, self.shape[0]))
        self._resize((rows, *self.shape[1:]))

    def commit(self) -> None:
        if "labels" in self._arrays:
            self._rewrites |= self._labels.update(self._arrays["labels"], self._touched)
        coordinates = " ".join([COORDINATES, *self._channels, *self._labels.names])
        attrs = {"coordinates": coordinates, "aaa_defaults": self._defaults()}
        self._arrays["values"].update_attributes(attrs | ({"window": self.window} if self.window else {}))
        self._staged.commit(journal.REWRITE if self._rewrites else journal.APPEND)
        self._rewrites, self._touched = False, set()
        self._drop_scalar_chunks()

    def _defaults(self) -> dict[str, Any]:
        """The options that a fit of this store takes unless it is given others."""
        assert self.kind
        defaults: dict[str, Any] = {}
        if self.kind.is_record or self.kind.is_spectrum:
            defaults["method"] = "record" if self.kind.is_record else "response"
        if len(self.shape) > 2:
            defaults["shared"] = list(self._arrays["values"].metadata.dimension_names[2:])
        if self.rows_with_coherence == self.shape[0]:
            defaults |= {"sample_weights": "coherence", "weight_kind": "coherence"}
        if "z0" in self._arrays and self._parameters() <= {"Z", "Y"}:
            # A network's Z or Y spans decades, and its small values matter as much as its large ones.
            defaults["relative"] = True
        if self.kind.is_spectrum and self._stays_finite():
            defaults["at_infinity"] = "finite"
        return defaults

    def _parameters(self) -> set[str]:
        return set(chain.from_iterable(self._pieces("parameter")))

    def _stays_finite(self) -> bool:
        """S parameters never grow. Only a new store learns that, or its results would refuse the next run."""
        if self._is_new:
            return self._parameters() == {"S"}
        known = self._arrays["values"].attrs.get("aaa_defaults", {})
        return known.get("at_infinity") == "finite" and "S" in self._parameters()

    def _used(self, rows: slice) -> tuple[slice, ...]:
        """The index of these rows without the padding that they all have."""
        return rows, *(slice(int(self._arrays[name][rows].max())) for name in _SIZES)

    def _read(self, row: int) -> Record:
        used = self._used(slice(row, row + 1))
        stored = {name: array[used[: array.ndim]][0] for name, array in self._arrays.items()}
        return dict.fromkeys(ARRAYS) | stored

    def _clear(self, rows: slice) -> None:
        self._rewrites = True
        self._touched.update(range(rows.start, rows.stop))
        if "labels" in self._arrays:
            self._labels.count(self._arrays["labels"][rows].tolist(), -1)
        if "coherence" in self._arrays:
            self._count_coherence(-sum(map(_has_numbers, self._arrays["coherence"][rows])))
        used = self._used(rows)
        for array in self._arrays.values():
            if array.ndim > 1:
                array[used[: array.ndim]] = array.fill_value

    def _count_coherence(self, more: int) -> None:
        if more:
            self._arrays["coherence"].attrs["responses"] = self.rows_with_coherence + more

    def _resize(self, shape: tuple[int, ...]) -> None:
        for array in self._arrays.values():
            if array.shape != shape[: array.ndim]:
                array.resize(shape[: array.ndim])

    def _create_all(self, extent: tuple[int, ...], kind: Kind, dtype: np.dtype) -> None:
        if kind.is_record:
            # A row has its chunks to itself, so that a new one touches no other.
            chunks = (1, max(1, _RECORD_CHUNK_VALUES // extent[1]), extent[1])
            self._create("values", chunks, dtype.type)
            self._create("points", (1, _RECORD_CHUNK_VALUES), units="s")
        else:
            units = {"units": "Hz"} if kind.is_spectrum else {}
            self._create("values", _chunks(extent), complex if kind.complex_values else float)
            self._create("points", _chunks(extent), complex if kind.complex_points else float, **units)
        for name in ARRAYS:
            if name not in self._arrays and name not in OPTIONAL:
                self._create(name)

    def _create(self, name: str, chunks: tuple[int, ...] = (), dtype: Any = None, **attrs: Any) -> None:
        """One of `ARRAYS`. If it has samples, it is chunked like values with these `chunks`."""
        field = ARRAYS[name]
        attrs = {"long_name": field.about} | attrs | ({"responses": 0} if name == "coherence" else {})
        dims = CHANNEL_DIMS if len(chunks) == len(CHANNEL_DIMS) else DIMS
        chunks = chunks[: field.ndim] if field.ndim > 1 else (_LABEL_ROWS,)
        self._arrays[name] = self._new_array(name, chunks, dtype or field.dtype, attrs, dims)

    def _new_array(
        self, name: str, chunks: tuple[int, ...], dtype: Any, attrs: dict, dims: Sequence[str] = DIMS
    ) -> Any:
        is_signal = self.kind and self.kind.is_record and len(chunks) > 1
        return zarr.create_array(
            self._store,
            name=name,
            shape=(*self.shape, 0, 0)[: len(chunks)] if dims[0] == DIMS[0] else chunks,
            chunks=chunks,
            dtype=dtype,
            fill_value={"U": "", "f": np.nan, "c": complex(np.nan, np.nan)}.get(np.dtype(dtype).kind, 0),
            compressors=[_SHUFFLED_ZSTD if is_signal else ZstdCodec(level=1), Crc32cCodec()],
            dimension_names=dims[: len(chunks)],
            attributes=attrs,
        )

    def _add_ports(self) -> None:
        """Give the values two more dimensions of length 1.

        The chunks keep their bytes under other keys, which the old metadata does not see.
        """
        location = self._location
        for key in location.children("values"):
            if key.startswith("c."):  # of an attempt that was killed
                location.delete(f"values/{key}")
        for key in location.keys("values/c"):
            if not key.endswith(".partial"):
                location.put(f"values/c.{key.replace('/', '.')}.0.0", location.get(f"values/c/{key}") or b"")
        document = load(location, "values/zarr.json") or {}
        document["shape"] += [1, 1]
        document["chunk_grid"]["configuration"]["chunk_shape"] += [1, 1]
        document["chunk_key_encoding"] = {"name": "default", "configuration": {"separator": "."}}
        self._staged.changes["values/zarr.json"] = dump(document | {"dimension_names": DIMS})
        self._arrays |= self._open(["values"])

    def _drop_scalar_chunks(self) -> None:
        if self._arrays and self._arrays["values"].metadata.chunk_key_encoding.separator == ".":
            self._location.delete_tree("values/c")


def _kind_of(points: Any, values: Any) -> Kind:
    units = points.attrs.get("units")
    return Kind(units == "Hz", points.dtype.kind == "c", values.dtype.kind == "c", units == "s")


def _has_numbers(array: np.ndarray | None) -> bool:
    return array is not None and not np.isnan(array).all()


def _block(parts: list[Any], array: Any) -> np.ndarray | None:
    """Rows of one array, padded to the largest of them."""
    if array.ndim == 1:
        return np.array([array.fill_value if one is None else one for one in parts], array.dtype)
    ndim = array.ndim - 1
    given = {i: one.reshape((*one.shape, 1, 1)[:ndim]) for i, one in enumerate(parts) if one is not None}
    if not given:
        return None
    shape = np.max([one.shape for one in given.values()], axis=0)
    block = np.full((len(parts), *shape), array.fill_value, array.dtype)
    for i, one in given.items():
        block[i][tuple(map(slice, one.shape))] = one
    return block
