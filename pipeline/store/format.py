"""The stored result: its manifest, its arrays and the bytes of a chunk. See docs/format.md."""

import itertools
import json
import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xxhash
from numcodecs import CRC32C, Zstd

from aaa_core.backend import CONCERNS, QUALITIES

from ..errors import UsageError
from ..options import gives_responses

Block = tuple[int, ...]

# A reader of format 1 would leave a delay out. Results without one keep that format, for earlier releases.
PLAIN_FORMAT, DELAY_FORMAT = 1, 2
_WEIGHTED_URL = "weighted_url"
# A status is stored as its position here, so this may only be added to.
STATUSES = ("pending", "converged", "noise_floor", "max_terms", "stalled", "invalid", "missing", "failed")
FITTED = STATUSES[1:5]
PASSIVE = ("", "S", "Z", "Y")  # likewise
CONCERN_BITS = {name: 1 << position for position, name in enumerate(CONCERNS)}
# Raise this in a release whose fits differ, so that `refresh` finds the blocks of the releases before it.
FITTER = 3
REASON_BYTES = 400
LEDGER = "ledger"  # a scalar array: zarr never lists an array's folder, so records can live there unseen
COMMITS, INDEX = f"{LEDGER}/commits", f"{LEDGER}/index"
# An import keeps its lock and its journals here. This journal exists while it replaces rows.
IMPORT_LEDGER = f"values/{LEDGER}"
IMPORT_REWRITE = f"{IMPORT_LEDGER}/rewrite"

ERRORS = ("relative_error", "max_error", "rms_error", "noise")
OF_A_RESPONSE = ("median_frequency", "model_error")
MODEL = ("support_points", "support_values", "weights")
# Arrays that version 0.1 lacks have a subgroup. There they take no name from a source's coordinate, and the
# result still opens in xarray after 0.1 has resized the arrays that it knows.
ASSESSMENT = "fit_assessment"
RESERVED = {*MODEL, *ERRORS, "n_terms", "n_skipped", "status", "reason", LEDGER, "term", "reason_byte"}
RESERVED |= {ASSESSMENT}
RESERVED |= {"degree", "error"}  # columns of `Fits.to_dataset`

# Far above any archive. They stop metadata that is wrong, or hostile, from filling the memory.
MOST_ROWS = 10**9
MOST_BLOCKS = 10**7

_ZSTD_LEVEL = 3
_zstd, _crc = Zstd(_ZSTD_LEVEL), CRC32C()


def digest(data: bytes) -> str:
    return xxhash.xxh3_128_hexdigest(data)


def json_digest(document: Any) -> str:
    return digest(json.dumps(document, sort_keys=True, separators=(",", ":")).encode())


def has_delays(settings: Mapping[str, Any]) -> bool:
    return "delay" in settings


def stored_name(name: str, settings: Mapping[str, Any]) -> str:
    """The name in the result of a source's dimension or coordinate. It never clashes with ours."""
    stem = name.removeprefix("source_" * name.count("source_"))
    return f"source_{name}" if stem in RESERVED or (stem == "delay" and has_delays(settings)) else name


def stored_names(names: Iterable[str], settings: Mapping[str, Any]) -> tuple[str, ...]:
    return tuple(stored_name(name, settings) for name in names)


class Field(NamedTuple):
    """One array of the result: its type, and its dimensions after the leading ones."""

    dtype: str
    dims: tuple[str, ...] = ()
    shape: tuple[int, ...] = ()
    nan_fill: bool = False  # whether a row without a fit holds NaN, not zero

    @property
    def row_bytes(self) -> int:
        return np.dtype(self.dtype).itemsize * math.prod(self.shape)


@dataclass(frozen=True)
class Layout:
    """What fixes the form of a chunk. If any of it changes, the result starts afresh."""

    dims: tuple[str, ...]
    shared_dims: tuple[str, ...]
    components: tuple[int, ...]
    terms: int
    is_complex: bool
    point_scale: tuple[float, float] = (
        1.0,
        0.0,
    )  # a fit is a function of this number times the input's points

    @cached_property
    def fields(self) -> dict[str, Field]:
        number = "<c16" if self.is_complex else "<f8"
        by_term = Field(number, ("term",), (self.terms,))
        return {
            "support_points": by_term,
            "support_values": Field(number, ("term", *self.shared_dims), (self.terms, *self.components)),
            "weights": by_term,
            "n_terms": Field("<i4"),
            **dict.fromkeys(ERRORS, Field("<f8", nan_fill=True)),
            "n_skipped": Field("<i8"),
            "reason": Field("|u1", ("reason_byte",), (REASON_BYTES,)),
            "status": Field("|u1"),
        }

    @property
    def row_bytes(self) -> int:
        return sum(array.row_bytes for array in self.fields.values())


def _with_key(entries: Mapping[str, Any], old: str, new: str) -> dict[str, Any]:
    return {new if key == old else key: value for key, value in dict(entries).items()}


@dataclass(frozen=True)
class Manifest:
    """The attributes of the result's group."""

    layout: Layout
    settings: dict[str, Any]
    shape: tuple[int, ...]
    block_shape: tuple[int, ...]
    first_shape: tuple[int, ...] = ()  # at creation
    generation: str = ""  # new each time the result starts afresh
    ready: bool = False  # false until the previous generation is cleared away
    source: dict[str, Any] = field(default_factory=dict)  # url, relative, units, samples, input_bytes
    coordinates: dict[str, str] = field(default_factory=dict)  # name -> digest
    software: dict[str, str] = field(default_factory=dict)
    assessed: bool = False  # whether the subgroup is up to date: version 0.1 drops this key when it runs

    @cached_property
    def assessment(self) -> dict[str, Field]:
        """The arrays of the subgroup."""
        number = Field("<f8", nan_fill=True)
        fields = {"quality": Field("|u1"), "concerns": Field("<u4"), "validation_error": number}
        if gives_responses(self.settings):
            fields |= {
                "passive": Field("|u1"),
                "band": Field("<f8", ("band_end",), (2,), nan_fill=True),
                **dict.fromkeys(OF_A_RESPONSE, number),
                "pole_statistics": Field(
                    "<f8", ("term", "pole_statistic"), (self.layout.terms, 3), nan_fill=True
                ),
            }
        return fields

    @cached_property
    def fields(self) -> dict[str, Field]:
        """Every array that has a chunk for each block."""
        delay = Field("<f8", self.layout.shared_dims, self.layout.components, nan_fill=True)
        return self.assessment | ({"delay": delay} if has_delays(self.settings) else {}) | self.layout.fields

    def path(self, name: str) -> str:
        """Where one of `fields` lies in the result's group."""
        return f"{ASSESSMENT}/{name}" if name in self.assessment else name

    @cached_property
    def digest(self) -> str:
        """What a commit record must carry to count."""
        return json_digest([asdict(self.layout), self.settings, self.block_shape, self.generation])

    @property
    def origin(self) -> list[Any]:
        """Which store the rows come from, and their length. A block is taken on trust only if these hold."""
        return [self.source.get("relative") or self.source.get("url"), self.source.get("samples")]

    def to_attributes(self) -> dict[str, Any]:
        entries = asdict(self)
        if "entry_weights" in self.settings:
            # Releases 0.1 and 0.2 would measure these fits unweighted, and discard them as wrong.
            # Without a `url` they look for no source.
            entries["source"] = _with_key(self.source, "url", _WEIGHTED_URL)
        return {"aaa_format": DELAY_FORMAT if has_delays(self.settings) else PLAIN_FORMAT, "aaa": entries}

    @classmethod
    def from_attributes(cls, attributes: dict[str, Any]) -> "Manifest":
        def known(kind: Any, entries: dict[str, Any]) -> dict[str, Any]:
            names = kind.__dataclass_fields__
            return {k: tuple(v) if isinstance(v, list) else v for k, v in entries.items() if k in names}

        entries = known(cls, attributes["aaa"])
        entries["layout"] = Layout(**known(Layout, entries["layout"]))
        entries["source"] = _with_key(entries.get("source", {}), _WEIGHTED_URL, "url")
        return cls(**entries)

    @property
    def rows(self) -> int:
        return math.prod(self.shape)

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(-(-length // size) for length, size in zip(self.shape, self.block_shape, strict=True))

    def check_size(self) -> None:
        for what, lengths, limit in ("responses", self.shape, MOST_ROWS), ("blocks", self.grid, MOST_BLOCKS):
            if (count := math.prod(length or 1 for length in lengths)) > limit:
                raise UsageError(
                    f"a result of shape {self.shape} has {count:,} {what}, over the limit of {limit:,}: "
                    "check the store's metadata, or fit it in parts"
                )

    def blocks(self) -> Iterator[Block]:
        return itertools.product(*map(range, self.grid))

    def region(self, block: Block) -> tuple[slice, ...]:
        sizes = zip(block, self.block_shape, self.shape, strict=True)
        return tuple(slice(i * size, max(i * size, min((i + 1) * size, length))) for i, size, length in sizes)

    def extent(self, block: Block) -> tuple[int, ...]:
        return tuple(part.stop - part.start for part in self.region(block))

    def block_of(self, index: tuple[int, ...]) -> Block:
        return tuple(i // size for i, size in zip(index, self.block_shape, strict=True))

    def describe_rows(self, block: Block) -> str:
        spans = [f"{part.start}-{part.stop - 1}" for part in self.region(block)]
        return f"rows {spans[0]}" if len(spans) == 1 else f"rows ({', '.join(spans)})"


def chunk_key(name: str, array: Field, block: Block, zarr_format: int) -> str:
    index = [*map(str, block), *"0" * len(array.shape)]
    return f"{name}/c/{'/'.join(index)}" if zarr_format == 3 else f"{name}/{'.'.join(index)}"


def record_name(block: Block) -> str:
    return ".".join(map(str, block)) + ".json"


def encode(data: np.ndarray | bytes) -> bytes:
    return bytes(_crc.encode(_zstd.encode(data)))


def decompress(data: bytes) -> bytes:
    return _zstd.decode(_crc.decode(data))


def decode(data: bytes, array: Field, block_shape: tuple[int, ...]) -> np.ndarray:
    return np.frombuffer(decompress(data), array.dtype).reshape(block_shape + array.shape)


def array_documents(manifest: Manifest, zarr_format: int) -> dict[str, dict[str, Any]]:
    """The Zarr metadata of every array: path in the group -> file name -> document."""
    documents = {LEDGER: _array_document(Field("|u1"), (), {"long_name": "folder of records"}, zarr_format)}
    for name, array in (manifest.fields if manifest.assessed else manifest.layout.fields).items():
        attrs = _flags(name)
        if name == "status" and manifest.coordinates:
            attrs["coordinates"] = " ".join(manifest.coordinates)
        whole = Field(array.dtype, manifest.layout.dims + array.dims, manifest.shape + array.shape)
        chunks = manifest.block_shape + array.shape
        documents[manifest.path(name)] = _array_document(whole, chunks, attrs, zarr_format, array.nan_fill)
    return documents


def _flags(name: str) -> dict[str, Any]:
    """What an array's codes stand for, in the CF convention."""
    if name == "concerns":
        return {"flag_masks": list(CONCERN_BITS.values()), "flag_meanings": " ".join(CONCERN_BITS)}
    words = {"status": STATUSES, "quality": QUALITIES, "passive": ("none", *PASSIVE[1:])}.get(name)
    return {"flag_values": list(range(len(words))), "flag_meanings": " ".join(words)} if words else {}


def _array_document(
    array: Field, chunks: tuple[int, ...], attrs: dict[str, Any], zarr_format: int, nan_fill: bool = False
) -> dict[str, Any]:
    dtype, dims = np.dtype(array.dtype), [*array.dims]
    if zarr_format == 2:
        zarray = {
            "zarr_format": 2,
            "shape": array.shape,
            "chunks": chunks,
            "dtype": array.dtype,
            "order": "C",
            "fill_value": "NaN" if nan_fill else None,  # xarray would mask any other
            "filters": [{"id": "zstd", "level": _ZSTD_LEVEL}],
            "compressor": {"id": "crc32c"},
        }
        return {".zattrs": attrs | {"_ARRAY_DIMENSIONS": dims}, ".zarray": zarray}
    document = {
        "zarr_format": 3,
        "node_type": "array",
        "shape": array.shape,
        "data_type": dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": chunks}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "/"}},
        "fill_value": "NaN" if nan_fill else [0, 0] if dtype.kind == "c" else 0,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": _ZSTD_LEVEL, "checksum": False}},
            {"name": "crc32c"},
        ],
        "attributes": attrs,
        "dimension_names": dims,
    }
    return {"zarr.json": document}
