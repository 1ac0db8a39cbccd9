"""From files, folders and patterns to the files that may hold data."""

import glob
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

PassOver = Callable[[str, str], None]  # path, reason
IsKnown = Callable[[str], bool]  # whether a file of this name is read


def find_files(
    arguments: Sequence[str], own: dict[str, str], is_known: IsKnown, pass_over: PassOver, refuse: PassOver
) -> Iterator[tuple[Found, int]]:
    """Each file with the number of its argument, in no order. `own` has the import's own paths."""
    arguments = [os.path.expanduser(argument) for argument in arguments]
    top = os.path.commonpath([_start(argument) for argument in arguments])
    for number, argument in enumerate(arguments):
        is_named = os.path.lexists(argument)
        matched = False
        for match in [argument] if is_named else glob.iglob(argument, recursive=True):
            matched = True
            for path, direct in _walk(match, is_named, own, is_known, pass_over, refuse, ()):
                # A link keeps its own name, since what it points to may be replaced.
                folder, name = os.path.split(os.path.abspath(path))
                short_name = os.path.relpath(os.path.abspath(path), top)
                yield Found(os.path.join(os.path.realpath(folder), name), short_name, direct), number
        if not matched and re.search(r"\{\w+\}", argument):
            raise UsageError(
                f"{argument} does not exist: name the folder, and give such a pattern as --labels"
            )
        if not matched:
            raise UsageError(
                f"{argument} {'matches no file' if glob.has_magic(argument) else 'does not exist'}"
            )


def _start(argument: str) -> str:
    """The folder that an argument looks in."""
    while glob.has_magic(argument) and not os.path.lexists(argument):
        argument = os.path.dirname(argument)
    path = os.path.abspath(argument)
    return path if os.path.isdir(path) else os.path.dirname(path)


def _walk(
    path: str,
    is_named: bool,
    own: dict[str, str],
    is_known: IsKnown,
    pass_over: PassOver,
    refuse: PassOver,
    parents: tuple[str, ...],
) -> Iterator[tuple[str, bool]]:
    name, real = os.path.basename(os.path.abspath(path)), os.path.realpath(path)
    if role := own.get(real):
        pass_over(path, role)
    elif any(real.startswith(place + os.sep) for place in own):
        pass  # a pattern reaches inside the output
    elif not is_named and _LITTER.fullmatch(name):
        pass_over(path, "hidden")
    elif os.path.isdir(path):
        if real in parents:
            pass_over(path, "a link to a folder above it")
        elif any(os.path.exists(os.path.join(path, one)) for one in ("zarr.json", ".zgroup", ".zarray")):
            pass_over(path, "a Zarr store")
        else:
            try:
                with os.scandir(path) as entries:
                    for entry in entries:
                        yield from _walk(
                            entry.path, False, own, is_known, pass_over, refuse, (*parents, real)
                        )
            except OSError as error:
                refuse(path, f"cannot be listed: {error.strerror}")
    elif _PAPERWORK.fullmatch(name):
        pass_over(path, "a licence or a note")
    elif not is_named and not is_known(name):
        pass_over(path, advice_for(name) or "no known extension")
    elif not os.path.isfile(path):
        refuse(path, "is not a regular file" if os.path.exists(path) else "is a link to nothing")
    else:
        yield path, is_named
