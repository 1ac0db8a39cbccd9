"""Labels from a file's path, by a pattern such as ``{temperature}/{cell}_*.csv``."""

import re
from datetime import datetime

from ..errors import UsageError
from .times import read_time

_PIECE = re.compile(r"\{([^{}:]*)(?::([^{}]*))?\}|\*\*/|\*+|.", re.DOTALL)
_WILDCARDS = {"**/": "(?:.*/)?", "?": "[^/]"}


class PathPattern:
    """Matches the end of a path. A field takes as little as it can, and never a slash."""

    def __init__(self, text: str) -> None:
        self._formats: dict[str, str | None] = {}
        pieces = _PIECE.finditer(text.replace("\\", "/").removeprefix("./").lstrip("/"))
        self._regex = re.compile(f"(?:^|/){''.join(map(self._translate, pieces))}$")
        if not self._formats:
            raise UsageError(f"--labels {text} has no field: write it like '{{temperature}}/{{cell}}_*.csv'")

    def _translate(self, piece: re.Match[str]) -> str:
        whole, name, form = piece[0], piece[1], piece[2]
        if whole in "{}" or name is not None and not name.isidentifier():
            raise UsageError(f"--labels: {whole} is no field, which is a word in braces such as {{cell}}")
        if name is None:
            return _WILDCARDS.get(whole) or ("[^/]*" if whole[0] == "*" else re.escape(whole))
        if name in self._formats:
            return f"(?P={name})"
        self._formats[name] = form
        if form is None:
            # A date is taken whole, though the pattern may go on with one of its separators.
            return rf"(?P<{name}>\d{{4}}-\d\d-\d\d|[^/]+?)"
        digits = re.sub("%[mdyHMS]", r"\\d\\d", re.escape(form).replace("%Y", r"\d{4}"))
        if "%" in digits or "%" not in form:
            raise UsageError(f"--labels: a date's format has only %Y, %y, %m, %d, %H, %M and %S, not {form}")
        return f"(?P<{name}>{digits})"

    def labels(self, path: str) -> dict[str, str] | None:
        """The fields, or None if the path does not match."""
        if not (match := self._regex.search(path.replace("\\", "/"))):
            return None
        try:
            return {name: _label(match[name], form) for name, form in self._formats.items()}
        except ValueError:
            return None


def _label(text: str, form: str | None) -> str:
    return datetime.strptime(text, form).isoformat() if form else read_time(text) or text
