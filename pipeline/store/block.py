"""The fits of one block in memory, as the arrays that are stored."""

import functools
import itertools
import sys
from collections import Counter
from collections.abc import Iterator
from operator import attrgetter
from typing import Any

import numpy as np

from aaa_core import Barycentric, Fit, Status
from aaa_core.backend import QUALITIES

from ..errors import NoFit
from .batch import used_components
from .format import (
    CONCERN_BITS,
    ERRORS,
    FITTED,
    MODEL,
    OF_A_RESPONSE,
    PASSIVE,
    REASON_BYTES,
    STATUSES,
    Block,
    Field,
    Manifest,
)
from .summary import DISTRUSTED, DISTRUSTED_KEPT, Distrusted, Tally

_CODES = {name: code for code, name in enumerate(STATUSES)}
_QUALITY_CODES = {name: code for code, name in enumerate(QUALITIES)}
_NUMBERS = (*ERRORS, "n_skipped", "validation_error")  # stored as a `Fit` holds them
_AS_STORED = (*_NUMBERS, "band", *OF_A_RESPONSE)  # with those that only a response has
_PENDING = "no run has finished its block yet"

# The least that must be read, besides the status, for `FitBlock.function` and for `FitBlock.fit`.
FUNCTION = (*MODEL, "n_terms", "delay")
BARE_FIT = (*FUNCTION, "max_error", "relative_error")


class FitBlock:
    """The rows of one block, numbered from 0 in C order.

    Attributes
    ----------
    region : tuple of slice
        Where the block lies along the leading dimensions.
    shape : tuple of int
        The lengths of those slices.
    arrays : dict of ndarray
        The stored arrays that were read, with the leading dimensions flattened into one. Those of the
        assessment are blank where version 0.1 made the block.
    input_bytes : int
        Size of the samples behind the fits, for whoever fits them to set.
    """

    def __init__(self, manifest: Manifest, block: Block, arrays: dict[str, np.ndarray] | None = None) -> None:
        self.manifest, self.block = manifest, block
        self.region, self.shape = manifest.region(block), manifest.extent(block)
        rows = (int(np.prod(self.shape)),)
        self.arrays = arrays or {name: blank(array, rows) for name, array in manifest.fields.items()}
        self.input_bytes = 0

    def __len__(self) -> int:
        return len(self.arrays["status"])

    def index(self, row: int) -> tuple[int, ...]:
        """A row's index in the store."""
        offsets = np.unravel_index(row, self.shape)
        return tuple(part.start + int(offset) for part, offset in zip(self.region, offsets, strict=True))

    def row_at(self, index: tuple[int, ...]) -> int:
        offsets = [i - part.start for i, part in zip(index, self.region, strict=True)]
        return int(np.ravel_multi_index(offsets, self.shape))

    @property
    def has_fit(self) -> np.ndarray:
        return np.isin(self.arrays["status"], [_CODES[name] for name in FITTED])

    @property
    def degrees(self) -> np.ndarray:
        """Each fit's degree, and -1 for a row without a fit."""
        return np.count_nonzero(self.arrays["weights"], axis=1) - 1

    def failures(self) -> dict[int, str]:
        """The rows that are ``failed``, with their reasons."""
        rows = np.flatnonzero(self.arrays["status"] == _CODES["failed"])
        return {row: self.reason(row) for row in rows.tolist()}

    def status(self, row: int) -> str:
        return STATUSES[self.arrays["status"][row]]

    def reason(self, row: int) -> str:
        if self.status(row) == "pending":
            return _PENDING
        return self.arrays["reason"][row].tobytes().rstrip(b"\0").decode(errors="ignore")

    def reasons(self) -> np.ndarray:
        reasons = np.full(len(self), "", object)
        worded = (self.arrays["reason"][:, 0] != 0) | (self.arrays["status"] == _CODES["pending"])
        for row in np.flatnonzero(worded).tolist():
            reasons[row] = sys.intern(self.reason(row))
        return reasons

    def quality(self, row: int) -> str:
        """A row's quality: ``unknown`` if it has no fit."""
        return QUALITIES[self.arrays["quality"][row]]

    def qualities(self) -> np.ndarray:
        return np.array(QUALITIES, object)[self.arrays["quality"]]

    def concerns(self, row: int) -> tuple[str, ...]:
        return _concerns(int(self.arrays["concerns"][row]))

    def concern_texts(self) -> np.ndarray:
        """Each row's concerns, joined by spaces."""
        codes, places = np.unique(self.arrays["concerns"], return_inverse=True)
        return np.array([" ".join(_concerns(code)) for code in codes.tolist()], object)[places]

    def function(self, row: int) -> Barycentric:
        """The function of a row that has a fit, without its record."""
        model = self._model(row)
        return Barycentric(*model, delay=self._delay(row, model[1]))

    def fit(self, row: int) -> Fit:
        """A row's fit. Raises `NoFit` if it has none. A fact whose array was not read is left unknown."""
        arrays, status = self.arrays, self.status(row)
        if status not in FITTED:
            raise NoFit(self.index(row), status, self.reason(row))
        facts: dict[str, Any] = {name: arrays[name][row] for name in _AS_STORED if name in arrays}
        if "reason" in arrays:
            facts["reason"] = self.reason(row)
        if "quality" in arrays:
            facts["quality"] = self.quality(row)
        if "concerns" in arrays:
            facts["concerns"] = self.concerns(row)
        if "passive" in arrays:
            facts["passive"] = PASSIVE[arrays["passive"][row]]
        if "pole_statistics" in arrays:
            statistics = arrays["pole_statistics"][row]
            facts["pole_statistics"] = statistics[~np.isnan(statistics).all(axis=1)]
        model = self._model(row)
        return Fit(*model, status=Status(status), delay=self._delay(row, model[1]), **facts)

    def _delay(self, row: int, values: np.ndarray) -> np.ndarray | float:
        # Not `arrays`: a delay that was not read must not count as none.
        if "delay" not in self.manifest.fields:
            return 0.0
        return self.arrays["delay"][_own_components(row, values)]

    def _model(self, row: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        terms = self.arrays["n_terms"][row]
        points, values, weights = (self.arrays[name][row, :terms].copy() for name in MODEL)
        if values.ndim > 1:
            values = values[(slice(None), *map(slice, used_components(values)))]
        return points, values, weights

    def fits(self) -> Iterator[tuple[tuple[int, ...], Fit]]:
        """Index and fit of each row that has one."""
        indices = itertools.product(*(range(part.start, part.stop) for part in self.region))
        return ((index, self.fit(row)) for row, index in enumerate(indices) if self.status(row) in FITTED)

    def put(self, row: int, fit: Fit) -> None:
        """Store a fit. One that the layout cannot hold exactly raises before anything changes."""
        arrays, values = self.arrays, fit.support_values
        terms = len(values)
        self._check(max(terms, len(fit.pole_statistics)), values)
        arrays["concerns"][row] = _concern_code(fit.concerns)
        arrays["quality"][row] = _QUALITY_CODES[fit.quality]
        if "band" in arrays:
            arrays["passive"][row] = PASSIVE.index(fit.passive)
            for name in ("band", *OF_A_RESPONSE):
                arrays[name][row] = getattr(fit, name)
            arrays["pole_statistics"][row, : len(fit.pole_statistics)] = fit.pole_statistics
        if "delay" in arrays:
            arrays["delay"][_own_components(row, values)] = fit.delay
        arrays["support_values"][row, :terms] = np.nan  # for the components that this row lacks
        arrays["support_values"][row][tuple(map(slice, values.shape))] = values
        arrays["support_points"][row, :terms] = fit.support_points
        arrays["weights"][row, :terms] = fit.weights
        arrays["n_terms"][row] = terms
        for name in _NUMBERS:
            arrays[name][row] = getattr(fit, name)
        self.put_status(row, fit.status, fit.reason)

    def put_all(self, fits: dict[int, Fit]) -> None:
        """`put` for many rows at once, which matters when a fit takes microseconds."""
        rows, found, layout = list(fits), list(fits.values()), self.manifest.layout
        if not rows or layout.components or "band" in self.arrays:
            for row, fit in fits.items():
                self.put(row, fit)
            return
        terms = np.array([len(fit.weights) for fit in found])
        joined = {name: np.concatenate(list(map(attrgetter(name), found))) for name in MODEL}
        self._check(int(terms.max()), joined["support_values"])
        self.arrays["concerns"][rows] = [_concern_code(fit.concerns) for fit in found]
        self.arrays["quality"][rows] = [_QUALITY_CODES[fit.quality] for fit in found]
        places = np.repeat(np.array(rows) * layout.terms - (terms.cumsum() - terms), terms) + np.arange(
            terms.sum()
        )
        for name in MODEL:
            self.arrays[name].reshape(-1)[places] = joined[name]
        for name in _NUMBERS:
            self.arrays[name][rows] = list(map(attrgetter(name), found))
        self.arrays["n_terms"][rows] = terms
        self.arrays["status"][rows] = [_CODES[fit.status] for fit in found]
        for row, fit in fits.items():
            if fit.reason:
                self.put_status(row, fit.status, fit.reason)

    def _check(self, terms: int, values: np.ndarray) -> None:
        layout = self.manifest.layout
        if terms > layout.terms or (not layout.is_complex and np.iscomplexobj(values)):
            raise TypeError(f"a fit of {terms} {values.dtype} terms does not go into this result")

    def put_status(self, row: int, status: str, reason: str) -> None:
        self.arrays["status"][row] = _CODES[status]
        if reason:
            text = reason.encode(errors="replace")[:REASON_BYTES].decode(errors="ignore").encode()
            self.arrays["reason"][row, : len(text)] = np.frombuffer(text, np.uint8)

    def tally(self) -> Tally:
        arrays, fitted = self.arrays, self.has_fit
        counts = np.bincount(arrays["status"], minlength=len(STATUSES))
        degrees, rows = np.unique(self.degrees[fitted], return_counts=True)
        tally = Tally(
            status=Counter({name: int(n) for name, n in zip(STATUSES, counts, strict=True) if n}),
            degrees=Counter(dict(zip(degrees.tolist(), rows.tolist(), strict=True))),
            input_bytes=self.input_bytes,
        )
        if fitted.any():
            worst = int(np.argmax(np.where(fitted, np.nan_to_num(arrays["relative_error"], nan=-1), -2)))
            tally.worst = float(arrays["relative_error"][worst]), self.index(worst)
        for row in np.flatnonzero(~fitted & (arrays["status"] != _CODES["pending"])).tolist():
            tally.note(self.status(row), self.reason(row), 1, self.index(row))
        qualities = np.bincount(arrays["quality"][fitted], minlength=len(QUALITIES)).tolist()
        tally.quality = +Counter(dict(zip(QUALITIES, qualities, strict=True)))
        tally.concerns = +Counter(
            {name: int(np.count_nonzero(arrays["concerns"] & bit)) for name, bit in CONCERN_BITS.items()}
        )
        tally.distrusted = self._distrusted()
        return tally

    def _distrusted(self) -> list[Distrusted]:
        found, errors = [], np.nan_to_num(self.arrays["relative_error"], nan=np.inf, posinf=np.inf)
        for quality in DISTRUSTED:
            rows = np.flatnonzero(self.arrays["quality"] == _QUALITY_CODES[quality])
            for row in rows[np.argsort(-errors[rows], kind="stable")[:DISTRUSTED_KEPT]].tolist():
                found.append(Distrusted(self.index(row), quality, self.concerns(row), float(errors[row])))
        return found[:DISTRUSTED_KEPT]


def _own_components(row: int, support_values: np.ndarray) -> Any:
    """An index of the components that a row has, which may be fewer than the store's."""
    return row, *map(slice, support_values.shape[1:])


def blank(array: Field, rows: tuple[int, ...]) -> np.ndarray:
    """What an array holds for pending rows."""
    shape = rows + array.shape
    return np.full(shape, np.nan, array.dtype) if array.nan_fill else np.zeros(shape, array.dtype)


@functools.cache
def _concerns(code: int) -> tuple[str, ...]:
    return tuple(name for name, bit in CONCERN_BITS.items() if code & bit)


@functools.cache
def _concern_code(concerns: tuple[str, ...]) -> int:
    if unknown := set(concerns) - set(CONCERN_BITS):
        raise TypeError(f"a fit with the concern {unknown.pop()!r} does not go into this result")
    return sum(CONCERN_BITS[name] for name in set(concerns))
