"""The tables of a store, in pieces of bounded size: one line a row, or several for each fit."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from aaa_core import Barycentric

from ..store.block import FitBlock
from ..store.format import ERRORS, STATUSES
from ..store.summary import Tally
from .labels import Table, component_columns, row_labels
from .stored import StoredFits

# A block's lines. None gives one empty piece, which has the columns and their types.
Lines = Callable[[FitBlock | None], Iterator[Table]]

_PIECE_VALUES = 2**16


def summary_lines(fits: StoredFits) -> Lines:
    numbers = (*ERRORS, "n_skipped")

    def lines(block: FitBlock | None) -> Iterator[Table]:
        own: Table = dict.fromkeys(("status", "reason", "degree", *numbers), np.empty(0))
        if block is not None:
            own["status"], own["reason"] = np.array(STATUSES, object)[block.arrays["status"]], block.reasons()
            own["degree"] = np.where(block.has_fit, block.degrees, np.array(None))
            own |= {name: block.arrays[name] for name in numbers}
        yield row_labels(fits, block, own) | own

    return lines


def pole_lines(fits: StoredFits) -> Lines:
    return per_fit(fits, {"pole": complex}, lambda fit: {"pole": fit.poles(), "residue": fit.residues()})


def per_fit(fits: StoredFits, kinds: dict[str, Any], find: Callable[[Barycentric], Table]) -> Lines:
    """A table of what `find` gives for each fit: the columns in `kinds`, then ``residue`` by component."""
    components = fits.result.manifest.layout.components
    residues = component_columns(fits, "residue")
    names = [*kinds, *residues]
    taken = {name + part for name in names for part in ("", "_real", "_imag")}

    def piece(labels: Table, found: dict[int, Table]) -> Table:
        counts = [len(table["residue"]) for table in found.values()]
        owners = np.repeat(np.array(list(found), int), counts)
        padded, start = np.full((len(owners), *components), np.nan, complex), 0
        for table, count in zip(found.values(), counts, strict=True):
            where = slice(start, start := start + count), *map(slice, table["residue"].shape[1:])
            padded[where] = table["residue"]
        columns = {name: column[owners] for name, column in labels.items()}
        for name, kind in kinds.items():
            columns[name] = np.concatenate([np.empty(0, kind), *(table[name] for table in found.values())])
        return columns | dict(zip(residues, padded.reshape(len(owners), len(residues)).T, strict=True))

    def lines(block: FitBlock | None) -> Iterator[Table]:
        labels, held = row_labels(fits, block, taken), 0
        found: dict[int, Table] = {}
        if block is not None:
            for row in np.flatnonzero(block.has_fit).tolist():
                found[row] = find(block.fit(row))
                held += len(found[row]["residue"]) * len(names)
                if held > _PIECE_VALUES:
                    yield piece(labels, found)
                    found, held = {}, 0
        yield piece(labels, found)

    return lines


def pieces(
    fits: StoredFits, lines: Lines, tally: Tally, progress: Callable[[int, int], None]
) -> Iterator[Table]:
    """The whole table after its empty first piece. `tally` takes the counts of the rows as they are read."""

    def body() -> Iterator[Table]:
        for block in fits.blocks():
            yield from lines(block)
            tally.add(block.tally())
            progress(tally.status.total(), len(fits))

    rest = body()
    first = list(itertools.islice(rest, 1))  # a table that is refused must not have printed its header
    yield from itertools.chain(lines(None), first, rest)
