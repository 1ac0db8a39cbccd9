"""Models as SPICE subcircuits: one, or a library of every row's."""

import itertools
import re
import threading
import unicodedata
import warnings
from collections.abc import Iterable, Iterator
from pathlib import PurePosixPath
from typing import NamedTuple

import numpy as np

from aaa_core import Fit

from .. import log
from ..errors import UsageError, row_label
from ..importing.parameters import MODES_LABEL, UNITS
from ..reading.labels import imported_label
from ..reading.modes import in_s
from ..reading.networks import PARAMETERS, parameters_of
from ..reading.stored import StoredFits
from ..reading.walk import Walk, in_order, items_a_task
from ..store.block import BARE_FIT
from .touchstone import References

Index = tuple[int, ...]

_LONGEST_NAME = 60
_REMARKS_SHOWN = 10
_ARRAYS = (*BARE_FIT, "quality", "concerns")
_catching = threading.Lock()  # warnings are caught for a whole process, and a worker may have several threads


class Choices(NamedTuple):
    """What the caller says of the circuits."""

    parameter: str | None
    reference: float | None  # in ohms
    reference_pin: bool


class _Draft(NamedTuple):
    """All that the store says of a subcircuit. Making its text is the heavy part, and needs no store."""

    name: str
    model: Fit
    parameter: str
    ohms: np.ndarray
    comment: str
    reference_pin: bool


class _Made(NamedTuple):
    name: str
    text: str
    remarks: list[str]


def subcircuit(fits: StoredFits, index: Index, choices: Choices) -> str:
    """One row's subcircuit. What is amiss with it is logged, and is a comment in it."""
    made = _make(_draft(fits, index, fits[index], _name(fits, index), choices, References(fits)))
    if isinstance(made, UsageError):
        raise made
    for remark in made.remarks:
        log.warn("circuit", remark)
    return made.text


class Library:
    """Every fit as a subcircuit with a name of its own. Iterate over it for the text.

    A fit that cannot be a circuit is left out, with a comment, and counted in `refused`.
    """

    def __init__(self, walk: Walk, choices: Choices) -> None:
        self.walk, self.choices = walk, choices
        self.refused = 0

    def __iter__(self) -> Iterator[str]:
        fits, taken = self.walk.fits, set[str]()
        notes, count = list[str](), 0
        held = ["* Rational models, written by aaa-batch\n"]  # until it is clear that the call is right
        a_task = items_a_task(len(fits), fits.result.manifest.layout.row_bytes, self.walk.executor)
        rows, coming = itertools.tee(self._drafts(taken))
        circuits = in_order(self.walk.executor, _make_all, (draft for _, draft in coming), a_task)
        for made, (index, draft) in zip(circuits, rows, strict=True):
            if isinstance(made, _Made) and isinstance(draft, _Draft) and draft.name.lower() in taken:
                # On a cluster, a draft is named before the circuits just ahead of it are made.
                made = _make(draft._replace(name=_free_name(fits, index, taken)))
            if isinstance(made, UsageError):
                self.refused += 1
                remarks = [f"row {row_label(index)} is left out: {made}"]
                held.append(f"\n* Row {row_label(index)} is left out: it cannot be a circuit.\n")
            else:
                taken.add(made.name.lower())
                yield "".join([*held, "\n", made.text])
                held, remarks = [], made.remarks
            notes, count = [*notes, *remarks][:_REMARKS_SHOWN], count + len(remarks)
        if notes and not taken:
            raise UsageError(notes[0].replace("is left out", "cannot be a circuit, nor can any other", 1))
        yield "".join(held)
        if more := count - len(notes):
            notes.append(f"and {more:,} more such remarks: see the comments in the file")
        for note in notes:
            log.warn("circuit", note)

    def _drafts(self, taken: set[str]) -> Iterator[tuple[Index, _Draft | UsageError]]:
        fits, references = self.walk.fits, References(self.walk.fits, by_block=True)
        for block in self.walk.blocks(_ARRAYS):
            for index, fit in block.fits():
                name = _free_name(fits, index, taken)
                try:
                    yield index, _draft(fits, index, fit, name, self.choices, references)
                except UsageError as error:
                    yield index, error


def _draft(
    fits: StoredFits, index: Index, fit: Fit, name: str, choices: Choices, references: References
) -> _Draft:
    parameter = _parameter(fits, index, choices.parameter)
    model = in_s(fits, fit, "circuits")
    ohms = references.of(index, fit, choices.reference) if parameter == "S" else np.ones(1)
    if ohms is None:
        raise UsageError("S parameters need a reference impedance, and none is stored: add --reference OHMS")
    if ohms.ndim > 1:
        raise UsageError(
            "a circuit needs real and constant reference impedances, and these are not: "
            "import the file with --parameter Z or Y"
        )
    concerns = f" ({', '.join(fit.concerns)})" if fit.concerns else ""
    comment = [
        f"Model of row {row_label(index)}, {' '.join(fits.name(index).split())}, written by aaa-batch",
        f"Quality {fit.quality}{concerns}, status {fit.status}, relative error {fit.relative_error:.3g}",
    ]
    if modes := imported_label(fits, index, MODES_LABEL):
        comment.append(f"The pins are those of a mixed-mode network, in the order {modes}")
    return _Draft(name, model, parameter, ohms, "\n".join(comment), choices.reference_pin)


def _make_all(drafts: Iterable[_Draft | UsageError]) -> Iterator[_Made | UsageError]:
    return (draft if isinstance(draft, UsageError) else _make(draft) for draft in drafts)


def _make(draft: _Draft) -> _Made | UsageError:
    """The subcircuit, or why there can be none."""
    name, model, parameter, ohms, comment, reference_pin = draft
    with _catching, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        try:
            text = model.spice(
                parameter, reference=ohms, name=name, comment=comment, reference_pin=reference_pin
            )
        except ValueError as error:
            return UsageError(str(error).replace("fit_response", "--method response"))
    return _Made(name, text, [str(one.message) for one in caught if one.category is UserWarning])


def _parameter(fits: StoredFits, index: Index, given: str | None) -> str:
    if given and given.upper() not in PARAMETERS:
        raise UsageError(f"--parameter must be S, Y or Z, not {given!r}")
    stored = str(parameters_of(fits, np.array([np.ravel_multi_index(index, fits.shape)]))[0])
    if stored and given and given.upper() != stored:
        raise UsageError(
            f"these are {stored} parameters, and their circuit serves for S, Y and Z alike: drop --parameter"
        )
    if not (parameter := stored or (given or "").upper()):
        raise UsageError("the store does not say what the values are: add --parameter S, Y or Z")
    units = imported_label(fits, index, "value_units")
    if units not in ("", UNITS[parameter]) and not given:
        raise UsageError(f"the values are in {units!r}: add --parameter {parameter} to take them as they are")
    return parameter


def _free_name(fits: StoredFits, index: Index, taken: set[str]) -> str:
    name = _name(fits, index)
    while name.lower() in taken:  # SPICE ignores case
        name = "_".join(map(str, (name, *index)))
    return name


def _name(fits: StoredFits, index: Index) -> str:
    """An identifier that every simulator takes: the row's file without folder and ending, else its index."""
    name = fits.name(index)
    stem = (
        "" if name == row_label(index) else re.sub(r"\.[A-Za-z]\w{0,4}(?=:|$)", "", PurePosixPath(name).name)
    )
    plain = unicodedata.normalize("NFKD", stem).encode("ascii", "ignore").decode()
    word = re.sub(r"\W+", "_", plain).strip("_")[:_LONGEST_NAME] or "_".join(map(str, ("row", *index)))
    return word if word[0].isalpha() and word.lower() != "gnd" else f"m_{word}"
