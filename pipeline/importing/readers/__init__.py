"""One reader a format. Each takes a path and `Layout`, and returns `Contents` or raises `BadFile`."""

import re
from collections.abc import Callable
from pathlib import Path

from ..contents import Contents, Layout
from ..tables.reading import read_table
from .arrays import read_arrays
from .touchstone import read_touchstone
from .uff import read_uff
from .workbook import read_workbook

Reader = Callable[[Path, Layout], Contents]

_BY_SUFFIX: dict[str, Reader] = {
    **dict.fromkeys([".csv", ".tsv", ".txt", ".dat", ".tab", ".asc", ".prn"], read_table),
    **dict.fromkeys([".dta", ".mpt", ".z", ".par", ".p00"], read_table),  # potentiostats' programs
    ".mdf": read_table,  # a circuit simulator's
    **dict.fromkeys([".frd", ".zma"], read_table),  # loudspeakers' responses and impedances
    **dict.fromkeys([".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"], read_workbook),
    **dict.fromkeys([".uff", ".unv", ".uf", ".ufb", ".uff58", ".buff", ".bunv"], read_uff),
    **dict.fromkeys([".npy", ".npz", ".mat"], read_arrays),
    ".ts": read_touchstone,
}
RECORD = "a time record: import it with --records"
# Formats that are not read, and the export to use in their place.
_EXPORTS = {
    ".mpr": "BioLogic's binary format: in EC-Lab, export it as text (.mpt)",
    ".raw": "a SPICE raw file: export the traces as text (LTspice: Export data as text; ngspice: wrdata)",
    ".nox": "Autolab's own format: in NOVA, export the data as ASCII",
    ".ism": "Zahner's binary format: export it as an ASCII list",
    ".pssession": "PalmSens's own format: in PSTrace, export it as CSV",
    ".mdat": "the own format of REW or Scribner's programs: export the measurements as text",
    ".bode3": "OMICRON Lab's own format: export it as CSV or Touchstone",
    **dict.fromkeys([".idf", ".ids"], "Ivium's own format: export frequency and impedance as text"),
    ".numbers": "Apple's own format: in Numbers, export it as Excel or CSV",
}
_WORKBOOK_STARTS = (b"PK", b"\xd0\xcf")


def advice_for(name: str) -> str | None:
    """What a file of a format that is not read is, and what to do about it."""
    if export := _EXPORTS.get(Path(name).suffix.lower()):
        return f"{export}; or bring your own reader"
    return RECORD if is_wav(name) else None


def is_wav(name: str) -> bool:
    return name.lower().endswith(".wav")


def reader_for(name: str) -> Reader | None:
    """The reader that a file's extension asks for."""
    suffix = Path(name).suffix.lower()
    return read_touchstone if re.fullmatch(r"\.[syzgh]\d+p", suffix) else _BY_SUFFIX.get(suffix)


def reader_of(path: Path) -> Reader:
    """A file of no known format is read as a table. So is the text that some instruments name .xls."""
    with path.open("rb") as file:
        is_text = path.suffix.lower() == ".xls" and file.read(2) not in _WORKBOOK_STARTS
    return read_table if is_text else reader_for(path.name) or read_table
