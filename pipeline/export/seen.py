"""The file in which a scheduled job keeps what it has been told, so that it hears of each alarm once."""

import json
from collections import Counter
from pathlib import Path

import numpy as np

from ..errors import UsageError
from ..monitoring.series import Series
from ..reading.labels import label_columns
from ..reading.stored import StoredFits
from .files import replacing

_HEADER = "# Rows that `aaa export changes` has reported. Delete this file to hear of them again."


class SeenList:
    """One JSON object a line. Rows are known by their labels, since their numbers can change."""

    def __init__(self, path: Path) -> None:
        text = path.read_text(encoding="utf-8", errors="replace") if path.exists() else ""
        header, *lines = text.splitlines() or [_HEADER]
        if header != _HEADER:
            raise UsageError(f"{path} is not a list that --seen wrote: name a file that does not exist yet")
        self._path, self._lines = path, Counter(lines)

    def add(
        self, fits: StoredFits, series: Series, rows: np.ndarray, flagged: np.ndarray, finding: str
    ) -> np.ndarray:
        """Put the flagged rows on the list. Returns which of `rows` are new to it."""
        new, found = np.zeros(len(rows), bool), Counter[str]()
        labels = _identities(fits, series, rows[flagged])
        for line, identity in zip(np.flatnonzero(flagged), labels, strict=True):
            found[key := json.dumps({finding: identity})] += 1  # counted, as rows may share all their labels
            new[line] = found[key] > self._lines[key]
        self._lines |= found
        return new

    def save(self) -> None:
        with replacing(self._path) as file:
            file.write("".join(f"{line}\n" for line in [_HEADER, *self._lines.elements()]).encode())


def _identities(fits: StoredFits, series: Series, rows: np.ndarray) -> list[dict[str, str]]:
    labels = fits.coordinates.variables
    names = {"name", series.along, *series.by, *fits.dims}
    if "name" in labels:
        names -= {dim for dim in labels["name"].dims if dim not in labels}  # the name replaces the index
    columns = {
        name: (column.astype("M8[us]") if column.dtype.kind == "M" else column).astype(str).tolist()
        for name, column in sorted(label_columns(fits, rows, names).items())
    }
    return [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
