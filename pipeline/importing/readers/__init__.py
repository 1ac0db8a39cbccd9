"""One reader a format. Each takes a path and `Hints`, and returns `Contents` or raises `BadFile`."""

import re
from collections.abc import Callable
from pathlib import Path

from ..contents import Contents, Hints
from .arrays import read_arrays
from .table import read_table
from .touchstone import read_touchstone
from .uff import read_uff

Reader = Callable[[Path, Hints], Contents]

_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys([".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".prn"], read_table),
    **dict.fromkeys([".dta", ".mpt", ".z", ".par"], read_table),  # Gamry, BioLogic, ZPlot, VersaStudio
    **dict.fromkeys([".uff", ".unv", ".uf", ".uff58", ".buff", ".bunv"], read_uff),
    **dict.fromkeys([".npy", ".npz", ".mat"], read_arrays),
    ".ts": read_touchstone,
}


def reader_for(name: str) -> Reader | None:
    """The reader that a file's extension asks for."""
    suffix = Path(name).suffix.lower()
    return read_touchstone if re.fullmatch(r"\.[syzgh]\d+p", suffix) else _BY_SUFFIX.get(suffix)
