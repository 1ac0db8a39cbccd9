"""From files, folders and patterns to the files that may hold data."""

import glob
import itertools
import os
import re
from collections.abc import Callable, Iterator, Sequence

from ..errors import UsageError
from .index import Found
from .readers import advice_for

_PAPERWORK = re.compile(
    r"(?i)(read[-_ ]?me|licen[cs]e|copying|notice|changelog)(?![a-z])(?!.*\.(?!txt|md|rst)\w+$).*"
)
_LITTER = re.compile(r"\..*|~\$.*|__MACOSX|__pycache__")
_ZARR_FILES = ("zarr.json", ".zgroup", ".zarray")

PassOver = Callable[[str, str], None]  # path, reason
IsKnown = Callable[[str], bool]  # whether a file of this name is read


def find_files(
    arguments: Sequence[str], own: dict[str, str], is_known: IsKnown, pass_over: PassOver, refuse: PassOver
) -> Iterator[tuple[Found, int]]:
    """Each file with the number of its argument, in no order. `own` has the import's own paths."""

    def walk(path: str, is_named: bool, parents: tuple[str, ...] = ()) -> Iterator[str]:
        name, real = os.path.basename(os.path.abspath(path)), os.path.realpath(path)
        if role := own.get(real):
            pass_over(path, role)
        elif any(real.startswith(place + os.sep) for place in own):
            pass  # a pattern reaches inside the output
        elif not is_named and _LITTER.fullmatch(name):
            pass_over(path, "hidden")
        elif real in parents:
            pass_over(path, "a link to a folder above it")
        elif os.path.isdir(path) and any(os.path.exists(os.path.join(path, one)) for one in _ZARR_FILES):
            pass_over(path, "a Zarr store")
        elif os.path.isdir(path):
            try:
                with os.scandir(path) as entries:
                    for entry in entries:
                        yield from walk(entry.path, False, (*parents, real))
            except OSError as error:
                refuse(path, f"cannot be listed: {error.strerror}")
        elif _PAPERWORK.fullmatch(name):
            pass_over(path, "a licence or a note")
        elif not is_named and not is_known(name):
            pass_over(path, advice_for(name) or "no known extension")
        elif not os.path.isfile(path):
            refuse(path, "is not a regular file" if os.path.exists(path) else "is a link to nothing")
        else:
            yield path

    arguments = [os.path.expanduser(argument) for argument in arguments]
    top = os.path.commonpath([_start(argument) for argument in arguments])
    for number, argument in enumerate(arguments):
        for match in _matches(argument):
            for path in walk(match, is_named=match == argument):
                # A link keeps its own name, since what it points to may be replaced.
                folder, name = os.path.split(os.path.abspath(path))
                real = os.path.join(os.path.realpath(folder), name)
                yield Found(real, os.path.relpath(path, top), is_named=path == argument), number


def _matches(argument: str) -> Iterator[str]:
    matches = iter([argument]) if os.path.lexists(argument) else glob.iglob(argument, recursive=True)
    if first := next(matches, None):
        return itertools.chain([first], matches)
    if re.search(r"\{\w+\}", argument):
        raise UsageError(f"{argument} does not exist: name the folder, and give such a pattern as --labels")
    raise UsageError(f"{argument} {'matches no file' if glob.has_magic(argument) else 'does not exist'}")


def _start(argument: str) -> str:
    """The folder that an argument looks in."""
    while glob.has_magic(argument) and not os.path.lexists(argument):
        argument = os.path.dirname(argument)
    path = os.path.abspath(argument)
    return path if os.path.isdir(path) else os.path.dirname(path)
