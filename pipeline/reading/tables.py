"""The tables of a store, a block at a time: one line a row, or several for each fit.

Each starts with the column ``row``, and comes as an empty part, which has the columns, and then the others.
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from aaa_core import Fit
from aaa_core.backend import modes_of_form

from .. import log
from ..store.block import BARE_FIT, FitBlock
from ..store.format import ERRORS, STATUSES
from .accuracy import is_loss, sum_distance, warn_of_losses, warn_of_partial
from .labels import Table, component_columns, labelled, numbered_fits, row_numbers
from .modes import in_s
from .networks import UNTESTABLE, has_networks, parameters_of, passivity_of
from .stored import StoredFits
from .walk import Arrays, Walk

if TYPE_CHECKING:
    import pandas

_NUMBERS = (*ERRORS, "n_skipped")
_ASSESSMENT = ("quality", "concerns", "validation_error")
_PASSIVITY = ("passive", "passivity_worst", "passivity_frequency")
_POLYNOMIAL = ("constant", "proportional")
SERIES = ("series_resistance", "series_inductance", "series_capacitance")
_BY_COMPONENT = ("residue", *_POLYNOMIAL, "resistance", "capacitance", *SERIES, "delay")
_PIECE_VALUES = 2**16

# The arrays behind a row's line in the summary. The weights give the degree.
SUMMARY_ARRAYS = ("reason", "weights", "delay", *_NUMBERS, *_ASSESSMENT)
WITH_ERROR_BARS = (*BARE_FIT, "pole_statistics")


class Lines(NamedTuple):
    """One fit's lines."""

    table: Table
    distance: float  # of its poles and residues from it, relatively
    is_partial: bool = False  # they should rebuild it, and cannot


Finder = Callable[[StoredFits, Fit], Lines]
_Part = tuple[Table, list[tuple[float, int]], list[int]]  # with the losses by row, and the partial rows


def assessment(block: FitBlock) -> Table:
    columns = block.qualities(), block.concern_texts(), block.arrays["validation_error"]
    return dict(zip(_ASSESSMENT, columns, strict=True))


def summary_lines(walk: Walk) -> Iterator[Table]:
    networks = has_networks(walk.fits)
    names = "status", "reason", "degree", *_NUMBERS, *_ASSESSMENT, *(_PASSIVITY if networks else ())
    yield {"row": np.empty(0, int)} | dict.fromkeys([*names, *delay_names(walk.fits)], np.empty(0))
    if not networks:
        yield from walk.over(_summary, SUMMARY_ARRAYS)
        return
    parameters, untested = parameters_of(walk.fits, np.arange(len(walk.fits))), 0
    for table in walk.over(_summary, (*SUMMARY_ARRAYS, *BARE_FIT), parameters):
        lines = zip(parameters[table["row"]], table["degree"], table["passive"], strict=True)
        untested += sum(bool(kind) and degree is not None and test is None for kind, degree, test in lines)
        yield table
    if untested and walk.fits.has_delays:
        log.warn("passivity", f"{untested:,} of the fits are not tested for passivity: {UNTESTABLE}")


def delay_names(fits: StoredFits) -> list[str]:
    """The columns that end each table of a result with delays."""
    return component_columns(fits, "delay") if fits.has_delays else []


def delay_columns(fits: StoredFits, delays: np.ndarray) -> Table:
    names = delay_names(fits)
    return dict(zip(names, delays.reshape(-1, len(names)).T, strict=True))


def _summary(fits: StoredFits, block: FitBlock, parameters: np.ndarray | None) -> Table:
    table = {
        "row": row_numbers(block),
        "status": np.array(STATUSES, object)[block.arrays["status"]],
        "reason": block.reasons(),
        "degree": np.where(block.has_fit, block.degrees, np.array(None)),
    }
    table |= {name: block.arrays[name] for name in _NUMBERS} | assessment(block)
    if parameters is not None:
        tests = np.full((len(block), len(_PASSIVITY)), None)
        for row in np.flatnonzero(block.has_fit).tolist():
            if (test := passivity_of(fits, block.fit(row), parameters[row])) is not None:
                tests[row] = bool(test.passive), float(test.worst), float(test.frequency)
        table |= dict(zip(_PASSIVITY, tests.T, strict=True))
    return table | (delay_columns(fits, block.arrays["delay"]) if fits.has_delays else {})


def pole_lines(walk: Walk, row: int | None = None) -> Iterator[Table]:
    return per_fit(walk, {"pole": complex, "residue": complex}, _poles, BARE_FIT, row)


def _poles(fits: StoredFits, fit: Fit) -> Lines:
    poles, residues = fit.poles(), (fit.without_delay() if fits.has_delays else fit).residues()
    return Lines({"pole": poles, "residue": residues}, sum_distance(fit, poles, residues))


def mode_lines(
    walk: Walk, uncertainty: bool = False, complete: bool = False, row: int | None = None
) -> Iterator[Table]:
    """With `complete`, each line ends with what else it takes to rebuild the response."""
    kinds = {"mode": int, "frequency": float, "damping_ratio": float, "pole": complex, "residue": complex}
    if uncertainty:
        kinds |= {"frequency_std": float, "damping_ratio_std": float, "physical": bool}
    if complete:
        kinds |= {"paired": bool} | dict.fromkeys(_POLYNOMIAL, complex)
    find = functools.partial(_modes, uncertainty=uncertainty, complete=complete)
    return per_fit(walk, kinds, find, WITH_ERROR_BARS if uncertainty else BARE_FIT, row)


def modes_of(model: Fit, uncertainty: bool) -> Table:
    return _as_table(model.modes(uncertainty=uncertainty))


def _as_table(modes: np.ndarray) -> Table:
    return {"mode": np.arange(len(modes))} | {name: modes[name] for name in modes.dtype.names or ()}


def _modes(fits: StoredFits, fit: Fit, uncertainty: bool, complete: bool) -> Lines:
    model = in_s(fits, fit, "modes")
    form = model.pole_residue()
    table = _as_table(modes_of_form(model, form, model.pole_statistics if uncertainty else None))
    upper = table["pole"].imag > 0
    if complete:
        count = len(upper)
        table["paired"] = upper & (count < len(form.poles))  # only a real model leaves poles out
        for name, term in zip(_POLYNOMIAL, [*form.polynomial, 0], strict=False):
            table[name] = np.broadcast_to(term, table["residue"].shape)
        return Lines(table, form.relative_error, not count or len(form.polynomial) > len(_POLYNOMIAL))
    # A quick check first: for a real model, the lines and their conjugates are all the terms.
    poles, residues = (
        np.concatenate([table[name], table[name][upper].conj()]) for name in ("pole", "residue")
    )
    if is_loss(fit, distance := sum_distance(model, poles, residues)):
        distance = form.relative_error
    return Lines(table, distance)


def per_fit(
    walk: Walk, kinds: dict[str, Any], find: Finder, arrays: Arrays, row: int | None = None
) -> Iterator[Table]:
    """The columns in `kinds`, and any delay, for each fit or for that of one `row`.

    Of the columns in `_BY_COMPONENT`, each component gets its own.
    """
    kinds = kinds | ({"delay": float} if walk.fits.has_delays else {})
    names = {stem: component_columns(walk.fits, stem) for stem in _BY_COMPONENT if stem in kinds}

    def spread(table: Table) -> Table:
        columns: Table = {}
        for stem, column in table.items():
            own = names.get(stem, [stem])
            columns |= dict(zip(own, column.reshape(-1, len(own)).T, strict=True))
        return columns

    yield spread(_joined(walk.fits, kinds, {}))
    count, worst, partial = 0, (0.0, 0), []
    parts: Iterable[_Part] = walk.over(functools.partial(_block_lines, kinds, find), arrays)
    if row is not None:
        parts = [_lines_of(kinds, find, walk.fits, [(row, walk.fits[row])])]
    for table, losses, rows in parts:
        count, worst = count + len(losses), max([worst, *losses])
        partial += rows
        yield spread(table)
    if count:
        warn_of_losses(walk.fits, count, worst)
    if partial:
        warn_of_partial(walk.fits, partial)


def _block_lines(kinds: dict[str, Any], find: Finder, fits: StoredFits, block: FitBlock, _: None) -> _Part:
    return _lines_of(kinds, find, fits, numbered_fits(block))


def _lines_of(
    kinds: dict[str, Any], find: Finder, fits: StoredFits, numbered: Iterable[tuple[int, Fit]]
) -> _Part:
    found, losses, partial = {}, [], []
    for number, fit in numbered:
        found[number], distance, is_partial = find(fits, fit)
        if fits.has_delays:
            found[number]["delay"] = np.broadcast_to(fit.delay, (_length(found[number]), *fit.delay.shape))
        if is_loss(fit, distance):
            losses.append((distance, number))
        if is_partial:
            partial.append(number)
    return _joined(fits, kinds, found), losses, partial


def _length(table: Table) -> int:
    return len(next(iter(table.values())))


def _joined(fits: StoredFits, kinds: dict[str, Any], found: dict[int, Table]) -> Table:
    counts = [_length(table) for table in found.values()]
    columns: Table = {"row": np.repeat(np.array(list(found), int), counts)}
    for name, kind in kinds.items():
        parts = [table[name] for table in found.values()]
        if name in _BY_COMPONENT:
            columns[name] = padded(parts, fits.result.manifest.layout.components, kind)
        else:
            columns[name] = np.concatenate([np.empty(0, kind), *parts])
    return columns


def padded(parts: list[np.ndarray], components: tuple[int, ...], kind: type) -> np.ndarray:
    """One below the other, with NaN for the components that a row lacks."""
    lines: np.ndarray = np.full((sum(map(len, parts)), *components), np.nan, kind)
    start = 0
    for part in parts:
        lines[slice(start, start := start + len(part)), *map(slice, part.shape[1:])] = part
    return lines


def _newer_columns(fits: StoredFits) -> set[str]:
    """Those that version 0.1 lacked, which leave their names to labels."""
    terms = (name for stem in _POLYNOMIAL for name in component_columns(fits, stem))
    return {*_ASSESSMENT, *_PASSIVITY, "paired", *terms}


def pieces(fits: StoredFits, parts: Iterable[Table]) -> Iterator[Table]:
    """A table with its rows' labels, in pieces of bounded size."""
    parts, yielding = iter(parts), _newer_columns(fits)
    first = list(itertools.islice(parts, 2))  # a table that is refused must not have printed its header
    for part in itertools.chain(first, parts):
        step = max(1, _PIECE_VALUES // len(part))
        for start in range(0, max(1, len(part["row"])), step):
            piece = {name: column[start : start + step] for name, column in part.items()}
            yield labelled(fits, piece, yielding)


def whole(parts: Iterable[Table]) -> Table:
    """A table in one part, sorted by row."""
    parts = list(parts)
    order = np.argsort(np.concatenate([part["row"] for part in parts]), kind="stable")
    return {name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]}


def as_frame(fits: StoredFits, parts: Iterable[Table]) -> "pandas.DataFrame":
    import pandas

    return pandas.DataFrame(labelled(fits, whole(parts), _newer_columns(fits)))
