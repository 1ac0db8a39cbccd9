"""`aaa import --explain`: a file's layout as TOML, with what it gives as comments."""

import contextlib
import itertools
import sys
from pathlib import Path

from ..errors import UsageError
from ..importing.contents import BadFile, Contents, Layout, brief
from ..importing.one_file import read_file
from ..importing.readers import advice_for, read_table, reader_of
from ..importing.readers.custom import custom_readers
from ..importing.tables.layouts import ROLE_WORDS, comment, written
from ..importing.text import read_blocks
from .common import OK

_RESPONSES, _SAMPLES, _ENTRIES = 4, 3, 4  # that are shown
_LONGEST_LINE, _BLOCK = 200, 2**16  # characters that are shown, and that are read at a time


def print_layout(files: list[str], layout: Layout, row_per_file: bool) -> int:
    """A file that is refused has its layout printed too, as far as it was guessed."""
    path = Path(files[0]).expanduser().absolute()
    if len(files) > 1 or not path.is_file():
        raise UsageError(f"--explain takes one file, which {brief(files)} is not")
    try:
        with contextlib.redirect_stdout(sys.stderr):  # an installed reader may print
            contents = read_file(path, layout, custom_readers(), row_per_file, [])[0]
    except BadFile as error:
        if advice := advice_for(path.name):
            raise UsageError(f"{error.about(files[0])} ({advice})") from None
        if error.layouts:
            above = [f"Refused: {error.about(files[0])}", "Correct the layout, and give it as --layout."]
            roles = f"The roles of columns: {', '.join(ROLE_WORDS)}; -im, -deg and -rad for a minus sign."
            _print(above, error.layouts, [roles, *_lines_near(path, error)])
        raise UsageError(error.about(files[0])) from None
    except OSError as error:
        raise UsageError(f"{files[0]} cannot be read: {error.strerror}") from None
    title = f"The layout of {files[0]}, for --layout." if contents.layouts else f"{files[0]} is no table."
    _print([title], contents.layouts or [layout], _account(contents))
    return OK


def _print(above: list[str], layouts: list[Layout], below: list[str]) -> None:
    lines = [*map(comment, above), *written(layouts), "", *map(comment, below)]
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(encoding="utf-8")  # as TOML must be
    print("\n".join(lines))


def _lines_near(path: Path, error: BadFile) -> list[str]:
    if not error.line or reader_of(path) is not read_table:
        return []
    blocks = read_blocks(path, error.layouts[0].encoding, _BLOCK, [])
    numbered = enumerate(itertools.chain.from_iterable(blocks), 1)
    near = itertools.islice(numbered, error.line - 1, error.line + _SAMPLES)
    return [f"Line {number}: {text[:_LONGEST_LINE]}" for number, text in near]


def _account(contents: Contents) -> list[str]:
    lines = [f"Read: {text}" for text in dict.fromkeys(contents.readings)]
    lines += [f"Warning: {text}" for text in dict.fromkeys(contents.doubts)]
    for number, one in enumerate(contents.responses[:_RESPONSES], 1):
        values = (one.load() if one.load else one.values).reshape(len(one.points), -1)
        facts = [f"{len(one.points):,} samples", *(f"{key} = {text}" for key, text in one.labels.items())]
        facts = [one.part, *facts] if one.part else facts
        lines.append(f"Row {number} of {len(contents.responses):,}: {', '.join(facts)}")
        unit = " Hz" if one.is_spectrum else ""
        unit = " s" if one.load else unit
        for point, entries in zip(one.points[:_SAMPLES], values, strict=False):
            shown = brief([f"{entry:.7g}" for entry in entries], _ENTRIES)
            lines.append(f"  {point:>12.7g}{unit}  {shown} {one.units}".rstrip())
    return lines
