"""Read what the report shows: every fit of a small store, and a bounded, even sample of a large one.

Counts and the worst rows are always exact.
"""

import heapq
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from aaa_core import Fit

from ..errors import UsageError
from ..reading.labels import row_numbers
from ..reading.stored import Progress, StoredFits, no_progress, summary_of
from ..reading.walk import Walk
from ..store.batch import Row
from ..store.block import FitBlock
from ..store.format import Manifest
from ..store.summary import Summary, Tally

SHORT = ("max_terms", "stalled")  # fits that reached neither the tolerance nor the noise
WORST_LISTED = 10
MOST_BLOCKS = 200
MOST_SMALL_BLOCKS = 1000  # where fewer would not hold the rows that are kept
MOST_BYTES = 2**31  # of the blocks that are decoded, one at a time
MOST_POLE_ROWS = 3000
MOST_POLES = 80_000
MOST_FIT_VALUES = 2**23  # of the fits that are kept
MOST_POLE_WORK = 10**8  # the sum of the cubes of the degrees
# Only a whole store shows its steps, which is worth more time: a year of daily fits at the highest degree.
MOST_WORK_OF_A_WHOLE = 400 * 151**3
MOST_VALUES_READ = 2**25  # of one response
MOST_VALUES_KEPT = 2**21
_RANGE_VALUES = 2**20

Index = tuple[int, ...]


class Entry(NamedTuple):
    error: float
    position: Index
    quality: str
    degree: int


@dataclass
class Survey:
    summary: Summary
    degrees: Counter[int]  # of all fits
    worst: list[Entry] = field(default_factory=list)
    errors: np.ndarray = field(default_factory=lambda: np.empty(0))  # of the fits in the sampled blocks
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # their numbers, in C order
    fits: dict[int, Fit] = field(default_factory=dict)  # some of those, by number
    reasons: dict[str, dict[str, tuple[int, Index]]] = field(default_factory=lambda: defaultdict(dict))

    @cached_property
    def poles(self) -> dict[int, np.ndarray]:
        return {row: fit.poles() for row, fit in self.fits.items()}

    @cached_property
    def supports(self) -> np.ndarray:
        return np.concatenate([np.empty(0), *(fit.support_points for fit in self.fits.values())])

    @property
    def fitted(self) -> int:
        return self.degrees.total()


def evenly(length: int, most: int) -> np.ndarray:
    """At most `most` of the numbers below `length`, the first and the last among them."""
    return np.unique(np.linspace(0, length - 1, min(length, most)).round().astype(int))


def survey(fits: StoredFits, progress: Progress = no_progress, counting: Progress = no_progress) -> Survey:
    """`counting` follows the commit records, and `progress` the blocks that are read after them."""
    manifest = fits.result.manifest
    whole, worst_of, counts = Tally(), {}, {}
    for block, tally in fits.tallies(counting):
        whole.add(tally)
        if tally.worst:
            worst_of[block], counts[block] = tally.worst[0], tally.degrees.total()
    found = Survey(summary_of(manifest, whole), whole.degrees)
    if not counts:
        return found

    blocks = list(counts)
    most_blocks, most_rows = _extent(manifest, found.degrees, len(blocks))
    sampled = {blocks[i] for i in evenly(len(blocks), most_blocks)}
    # The n worst rows lie in the n blocks whose own worst is largest.
    suspects = heapq.nlargest(WORST_LISTED, blocks, key=worst_of.__getitem__)
    chosen = evenly(sum(counts[block] for block in sampled), most_rows)
    errors, rows, seen = [], [], 0
    for stored in Walk(fits, progress=progress).blocks(chosen=sorted({*sampled, *suspects})):
        own = np.flatnonzero(stored.has_fit)
        found.worst = sorted([*found.worst, *_worst(stored, own)], key=lambda e: (-e.error, e.position))
        del found.worst[WORST_LISTED:]
        if stored.block in sampled:
            numbers = row_numbers(stored)
            errors.append(stored.arrays["relative_error"][own])
            rows.append(numbers[own])
            _note_reasons(found, stored, own)
            for row in own[chosen[(chosen >= seen) & (chosen < seen + len(own))] - seen].tolist():
                found.fits[int(numbers[row])] = stored.fit(row)
            seen += len(own)
    if found.fits:  # a run may have withdrawn the blocks meanwhile
        found.errors, found.rows = np.concatenate(errors), np.concatenate(rows)
    return found


def _extent(manifest: Manifest, degrees: Counter[int], blocks: int) -> tuple[int, int]:
    """How many blocks to read, and how many of their fits to keep."""
    fitted, block_rows = degrees.total(), math.prod(manifest.block_shape)
    terms, work = (sum((d + 1) ** power * n for d, n in degrees.items()) for power in (1, 3))
    in_memory = min(
        MOST_POLE_ROWS, fitted * MOST_FIT_VALUES // (terms * math.prod(manifest.layout.components))
    )
    readable = max(2, MOST_BYTES // (block_rows * manifest.layout.row_bytes))
    if fitted <= in_memory and blocks <= readable and work <= MOST_WORK_OF_A_WHOLE:
        return blocks, fitted
    most_blocks = max(MOST_BLOCKS, min(MOST_SMALL_BLOCKS, -(-MOST_POLE_ROWS // block_rows)))
    most_rows = min(in_memory, fitted * MOST_POLES // terms, fitted * MOST_POLE_WORK // work)
    return min(most_blocks, readable), max(1, most_rows)


def _worst(block: FitBlock, rows: np.ndarray) -> list[Entry]:
    errors, degrees = block.arrays["relative_error"], block.degrees
    top = rows[np.argsort(-errors[rows], kind="stable")[:WORST_LISTED]].tolist()
    return [Entry(float(errors[row]), block.index(row), block.quality(row), int(degrees[row])) for row in top]


def _note_reasons(found: Survey, block: FitBlock, rows: np.ndarray) -> None:
    """Count the reasons of rows that have a fit; the commit records hold only those of the others."""
    for row in rows[block.arrays["reason"][rows, 0] != 0].tolist():
        known, reason = found.reasons[block.status(row)], block.reason(row)
        if reason in known:
            known[reason] = known[reason][0] + 1, known[reason][1]
        elif len(known) < 100:
            known[reason] = 1, block.index(row)


def read_samples(
    fits: StoredFits, index: Index, fit: Fit | None = None
) -> tuple[np.ndarray, np.ndarray, int | None]:
    """A row's points and values, and how many it has if these are not all.

    A long row is read in evenly spread ranges of whole chunks, and each range is thinned.
    Passing the row's `fit` saves reading its block.
    """
    if fits.settings.get("method") == "record":  # its spectrum takes all of it
        hertz, spectrum = fits.samples(index)
        picked = evenly(len(hertz), max(1, MOST_VALUES_KEPT // spectrum[0].size))
        return hertz[picked], spectrum[picked], len(hertz) if len(picked) < len(hertz) else None
    source, components = fits.source, (fits[index] if fit is None else fit).support_values.shape[1:]
    width, chunk = math.prod(source.components), source.chunks[len(source.shape)]
    size = max(1, min(max(chunk, _RANGE_VALUES // width // chunk * chunk), MOST_VALUES_READ // width))
    ranges = -(-source.samples // size)
    starts = size * evenly(ranges, max(1, MOST_VALUES_READ // (size * width)))
    most = max(1, MOST_VALUES_KEPT // (len(starts) * math.prod(components)))
    reader, points, values = fits.source_reader(), [], []
    length, whole = 0, len(starts) == ranges
    for start in starts.tolist():
        batch = reader.read(tuple(slice(i, i + 1) for i in index), slice(start, start + size))
        if batch.faults and batch.faults[0][0] == "failed":
            raise UsageError(batch.faults[0][1])
        own = 0 if batch.faults else batch.lengths[0]  # without the padding
        picked, whole, length = evenly(own, most), whole and own <= most, length + own
        if "sample_weights" in batch.arrays:
            picked = picked[batch.arrays["sample_weights"].reshape(-1)[picked] > 0]
        kept = (
            batch.arrays["points"].reshape(-1)[picked],
            batch.arrays["values"][0][(picked, *map(slice, components))],
        )
        fitted = Row(*kept).within(fits.settings.get("band"))
        points.append(fitted.points)
        values.append(fitted.values)
    total = None if whole else length if len(starts) == ranges else source.samples
    return np.concatenate(points), np.concatenate(values), total
