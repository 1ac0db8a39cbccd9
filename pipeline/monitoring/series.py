"""Which rows are measurements of the same thing, and in what order."""

import difflib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import UsageError
from ..reading.labels import label_columns
from ..reading.stored import StoredFits

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Series:
    """The rows of a store in groups, each of them in order."""

    along: str
    by: tuple[str, ...]
    group: np.ndarray  # of each row
    step: np.ndarray  # each row's place in its group, from 0

    def runs(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """For each group, the positions in `rows` of its own, in order."""
        order = np.lexsort((self.step[rows], self.group[rows]))
        yield from np.split(order, np.flatnonzero(np.diff(self.group[rows][order])) + 1) if len(rows) else ()


def label_dims(fits: StoredFits) -> dict[str, tuple[str, ...]]:
    """The leading dimensions and the coordinates along them, each with the dimensions that it spans."""
    spans = {str(name): tuple(map(str, label.dims)) for name, label in fits.coordinates.variables.items()}
    labels = {name: dims for name, dims in spans.items() if dims and set(dims) <= set(fits.dims)}
    return {dim: (dim,) for dim in fits.dims} | labels


def series_of(fits: StoredFits, along: str | None = None, by: Names = None) -> Series:
    """`Fits.track_modes` describes `along` and `by`."""
    known, rows = label_dims(fits), np.arange(len(fits))
    given = None if by is None else listed(by)
    for name in [*([] if along is None else [along]), *(given or [])]:
        if not isinstance(name, str) or name not in known:
            raise unknown_label(name, known)
    if along is None:
        along = _usual_order(fits, known, {dim for name in given or () for dim in known[name]})
    names = usual_groups(fits, along) if given is None else given
    columns = label_columns(fits, rows, [along, *names])
    group = np.zeros(len(rows), int)
    for name in names:
        own = ranks(columns[name])
        group = ranks(group * (own.max(initial=0) + 1) + own)
    place = columns[along]
    if along in fits.dims and place.dtype.kind not in "iufmM":
        place = rows  # names along a dimension say nothing of its order
    order = np.lexsort((ranks(place), group))
    step = np.empty(len(rows), int)
    step[order] = rows - np.searchsorted(group[order], group[order])
    return Series(along, tuple(names), group, step)


def listed(names: Names) -> list[str]:
    return (
        [] if names is None else list(names) if np.iterable(names) and not isinstance(names, str) else [names]
    )  # type: ignore[list-item]


def unknown_label(name: object, known: Collection[str]) -> UsageError:
    close = difflib.get_close_matches(str(name), known, 1)
    hint = f"did you mean {close[0]!r}?" if close else f"they have {', '.join(known)}"
    return UsageError(f"the rows have no dimension or label {name!r}; {hint}")


def ranks(column: np.ndarray) -> np.ndarray:
    """Each value's place among the distinct values, in rising order. NaN and NaT come last."""
    return np.unique(column.astype(str) if column.dtype == object else column, return_inverse=True)[1]


def _usual_order(fits: StoredFits, known: dict[str, tuple[str, ...]], grouped: set[str]) -> str:
    """The time of each measurement if most have one, else the first dimension that is not for groups."""
    labels = fits.coordinates.variables
    times = [name for name in known if name in labels and labels[name].dtype.kind == "M"]
    times = [name for name in times if 2 * np.isnat(labels[name].values).sum() <= labels[name].size]
    if "time" in times or "time" in fits.dims:
        return "time"
    return next(iter(times + [dim for dim in fits.dims if dim not in grouped]), fits.dims[0])


def usual_groups(fits: StoredFits, along: str) -> list[str]:
    """The other dimensions, and the channel if imported files have the same ones again and again."""
    known = label_dims(fits)
    names = [dim for dim in fits.dims if dim not in known[along][:1]]
    channel = fits.coordinates.variables.get("channel") if "channel" in known else None
    repeats = channel is not None and 2 * len(np.unique(channel.values)) <= channel.size
    return [*names, "channel"] if repeats and "channel" not in (along, *names) else names
