"""Cut the rows into blocks, from the input's chunks, the cost of a fit and a memory budget."""

import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import UsageError
from ..store.format import Block, Layout, Manifest
from ..store.source import Source

CHUNK_LIMIT = 2**30
_MOST_VALUES = 10**11  # in one response
# The samples that a method fits in a second or two. A response of 60 takes about 2 ms. One of 1,000 takes
# from 4 ms to a second, by its order, which no metadata tells. So blocks are small, and a task takes as many
# as turn out to fit its time.
_BLOCK_SAMPLES = {"aaa": 2**20, "response": 2**16, "minimax": 2**15, "record": 2**16}
_MOST_ROWS = 8192
# So that a small job still has all workers busy.
_BLOCKS_WANTED = {"aaa": 16, "response": 64, "minimax": 64, "record": 64}
# A small job's blocks keep this share of a full one's work, or these rows: writing a block takes some 15 ms,
# and an archive that grows keeps its blocks.
_LEAST_SHARE, _FEWEST_ROWS = 1 / 32, 64
_OUTGROWN = 16  # times as many blocks as a new plan would have
_SORTED_BLOCKS = 4096  # with more, no one block's time matters


def is_large(source: Source, options: Mapping[str, Any]) -> bool:
    """Whether one response is better spread over the workers than fitted by one."""
    return source.row_bytes(with_common=True) > options["block_memory"] // 4


def check_limits(source: Source, layout: Layout, options: Mapping[str, Any], spread: bool) -> None:
    """Refuse what a task could not hold, from the metadata alone."""
    budget = options["block_memory"]
    for variable in source.variables.values():
        size = math.prod(variable.chunks) * variable.itemsize
        if size > max(CHUNK_LIMIT, budget):
            raise UsageError(
                f"a chunk of {variable.name!r} takes {size:,} bytes, over the limit of "
                f"{max(CHUNK_LIMIT, budget):,}: store it in smaller chunks, or raise block_memory"
            )
    if (values := source.samples * math.prod(source.components)) > _MOST_VALUES:
        raise UsageError(
            f"one response has {values:,} values, over the limit of {_MOST_VALUES:,}: "
            "check the store's metadata"
        )
    row = 0 if spread else source.row_bytes(with_common=True)
    # What an import could hold, a task can. A record cannot be spread, and long ones are the rule.
    if source.lengths or options["method"] == "record":
        budget = max(budget, CHUNK_LIMIT)
    if source.lengths and row > budget:
        own_values = source.own_shapes(slice(0, source.shape[0])).prod(axis=1, dtype=float)
        row = math.ceil(row * own_values.max(initial=0) / math.prod(source.row_shape))
    if (size := max(layout.row_bytes, row)) > budget:
        raise UsageError(
            f"one response or its fit takes {size:,} bytes, over the block_memory limit of {budget:,}: "
            "raise it, lower max_terms or share fewer dimensions"
        )


def check_block(source: Source, layout: Layout, shape: tuple[int, ...], options: Mapping[str, Any]) -> None:
    if size := _excess(source, layout, shape, options):
        raise UsageError(
            f"a block of {math.prod(shape):,} rows takes {size:,} bytes, over the block_memory limit of "
            f"{options['block_memory']:,}: raise it, or use smaller blocks (with overwrite, if fits exist)"
        )


def _excess(source: Source, layout: Layout, shape: tuple[int, ...], options: Mapping[str, Any]) -> int:
    """The bytes of a block of several rows if they are over the budget, else 0."""
    size = math.prod(shape) * (source.row_bytes() + layout.row_bytes)
    return size if math.prod(shape) > 1 and size > options["block_memory"] else 0


def keeps_blocks(old: Manifest, source: Source, layout: Layout, options: Mapping[str, Any]) -> bool:
    """Whether a result's blocks still serve. Rows that have grown too long for them get new ones."""
    outgrown = source.samples > old.source.get("samples", 0) and _excess(
        source, layout, old.block_shape, options
    )
    return old.ready and old.layout == layout and not outgrown and not options["overwrite"]


def block_shape(source: Source, layout: Layout, options: Mapping[str, Any]) -> tuple[int, ...]:
    """The shape of a block. It does not depend on the workers, so neither does the result."""
    if is_large(source, options):
        return (1,) * len(source.shape)
    method = options["method"]
    by_memory = options["block_memory"] // (
        4 * (source.row_bytes() + layout.row_bytes)
    )  # with room for copies
    by_work = _BLOCK_SAMPLES[method] // (source.samples * math.isqrt(math.prod(source.components)))
    fewest = min(_FEWEST_ROWS, int(_LEAST_SHARE * by_work))
    by_count = max(fewest, math.prod(source.shape) // _BLOCKS_WANTED[method])
    rows = options["block_rows"] or min(by_memory, by_work, by_count, _MOST_ROWS)
    if options["block_rows"] and len(source.shape) == 1:
        return (rows,)
    return tile(source.shape, source.chunks[: len(source.shape)], max(1, rows))


def has_outgrown(source: Source, manifest: Manifest, options: Mapping[str, Any]) -> bool:
    """Whether a result has grown so much that its blocks are far smaller than they should be."""
    planned = math.prod(block_shape(source, manifest.layout, options))
    return math.prod(manifest.grid) > _SORTED_BLOCKS and planned >= _OUTGROWN * math.prod(
        manifest.block_shape
    )


def tile(shape: tuple[int, ...], chunks: tuple[int, ...], rows: int) -> tuple[int, ...]:
    """A box of at most `rows` rows: whole chunks, or an even part of one."""
    # Only the first dimension may reach past the data: archives mostly grow along it.
    lengths = [math.inf, *(max(1, length) for length in shape[1:])]
    box = [int(min(size, length)) for size, length in zip(chunks, lengths, strict=True)]
    for axis in range(len(box)):
        if (held := math.prod(box)) > rows:
            most = max(1, rows // (held // box[axis]))
            even = [size for size in range(most, most // 2, -1) if box[axis] % size == 0]
            box[axis] = even[0] if even else most
    for axis in reversed(range(len(box))):
        box[axis] = int(min(box[axis] * (rows // math.prod(box)), lengths[axis]))
    return tuple(box)


def slab_shape(source: Source, manifest: Manifest, budget: int) -> tuple[int, ...]:
    """How many blocks, along each dimension, share the input's chunks and are best read together."""
    slab = [-(-chunk // size) for chunk, size in zip(source.chunks, manifest.block_shape, strict=False)]
    most = max(1, budget // (2 * source.row_bytes() * math.prod(manifest.block_shape)))
    for axis in range(len(slab)):
        slab[axis] = max(1, min(slab[axis], most // math.prod(slab[axis + 1 :])))
    return tuple(slab)


def times_read(source: Source, manifest: Manifest, budget: int) -> int:
    """How often a run must decompress each chunk of the values, at best."""
    sides = zip(
        source.chunks, source.shape, slab_shape(source, manifest, budget), manifest.block_shape, strict=False
    )
    return math.prod(-(-min(chunk, length) // (blocks * size)) for chunk, length, blocks, size in sides)


def largest_first(source: Source, manifest: Manifest, blocks: list[Block]) -> list[Block]:
    """Of a few slow blocks the largest go first, so that none of those is left to the end."""
    if not source.lengths or manifest.settings["method"] == "aaa" or not 1 < len(blocks) <= _SORTED_BLOCKS:
        return blocks
    # The rows' lengths are read for runs of neighbours, so that those of the other blocks cost nothing.
    size, arrays = manifest.block_shape[0], source.length_arrays()
    values: dict[int, float] = {}
    places = np.unique([block[0] for block in blocks])
    for run in np.split(places, np.flatnonzero(np.diff(places) > 1) + 1):
        rows = slice(int(run[0]) * size, min(int(run[-1] + 1) * size, manifest.shape[0]))
        own = source.own_shapes(rows, arrays).prod(axis=1, dtype=float)
        values |= dict(zip(run.tolist(), np.add.reduceat(own, np.arange(0, len(own), size)), strict=True))
    return sorted(blocks, key=lambda block: -values[block[0]])


def in_slab_order(manifest: Manifest, slab: tuple[int, ...]) -> Iterator[Block]:
    spans = list(zip(manifest.grid, slab, strict=True))
    for corner in itertools.product(*(range(0, count, size) for count, size in spans)):
        ranges = (range(i, min(i + size, count)) for i, (count, size) in zip(corner, spans, strict=True))
        yield from itertools.product(*ranges)
