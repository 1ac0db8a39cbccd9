"""The most that one file may hold. Each limit lies far above real files, and is checked before the work."""

from .contents import BadFile

TEXT_BYTES = 2**30
LINES = 10_000_000
LINE_LENGTH = 10_000_000  # a response of 250,000 complex samples in one row
COLUMNS = 500_000
NUMBERS = 100_000_000  # in the arrays that are used, 1.6 GB as complex numbers
RESPONSES = 2_000_000
UNPACKED_BYTES = 2**28  # of a workbook, or of MATLAB's structs, which cannot be read in part

SPLIT = "split the file, or write the arrays to a Zarr store, which aaa fit reads in pieces"


def check(count: int, most: int, what: str, remedy: str = SPLIT, line: int | None = None) -> None:
    if count > most:
        raise BadFile(f"has {count:,} {what}, and the limit is {most:,}: {remedy}", line)
