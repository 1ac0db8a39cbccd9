"""What a reader is told, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

HAS_GAPS = "some values are empty or not finite, and a fit skips those samples"


class BadFile(Exception):
    """A file that cannot be read, or that could be read in more than one way."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line = cause, line
        self.layouts: list[Layout] = []  # as far as they were guessed

    def __str__(self) -> str:
        return self.cause  # which may grow on its way up

    def about(self, path: str | Path) -> str:
        return f"{path}{f', line {self.line}' if self.line else ''}: {self.cause}"


class NotData(BadFile):
    """A file with no responses in it, which is no fault when it merely lies in a folder."""


@dataclass(frozen=True)
class Heading:
    """What a column holds. An empty `role` leaves that open, and `name` is what the quantity is called.

    `dashes` counts the hyphens of the `text` that were not taken for a sign.
    """

    text: str
    role: str = ""
    name: str = ""
    unit: str = ""
    negated: bool = False
    dashes: int = 0

    @property
    def key(self) -> str:
        return self.name.casefold()


Columns = tuple[Heading, ...]


@dataclass
class Layout:
    """How to read a file, as docs/import.md describes it. Guessing fills in what the user has left open."""

    columns: Columns = ()
    units: str | None = None
    phase: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    points: str | None = None  # the name of a variable
    values: tuple[str, ...] = ()
    grid: "Grid | None" = None
    parameter: str | None = None
    labels: str | None = None  # a pattern of paths
    dates: str | None = None
    records: bool = False
    rate: float | None = None
    window: float | None = None  # seconds
    extensions: tuple[str, ...] = ()
    contains: tuple[str, ...] = ()
    sheet: str | None = None
    separator: str | None = None
    ignore: tuple[str, ...] = ()
    comments: tuple[str, ...] | None = None
    skip: int | None = None
    across: int | None = None
    heading: tuple[str, ...] | None = None
    names: tuple[str, ...] = ()
    pair: tuple[str, ...] = ()
    beside: int = 1
    fields: tuple[str, ...] | None = None
    sweeps: tuple[str | int, ...] = ("restart",)
    tables: tuple["Layout", ...] = ()  # where a file has several

    @property
    def given(self) -> dict[str, Any]:
        """The fields that are not left open."""
        return {name: value for name, value in vars(self).items() if value != getattr(Layout, name)}

    @property
    def axis(self) -> int | None:
        """The first column of points."""
        return next((i for i, one in enumerate(self.columns) if one.role in ("f", "x")), None)


@dataclass(frozen=True)
class Grid:
    """Points from a file of their own."""

    path: Path
    points: np.ndarray
    unit: str | None


@dataclass
class Response:
    """One row of the store.

    `values` is ``(M,)``, ``(M, channels)`` or ``(M, outputs, inputs)``. `points` are hertz if `is_spectrum`.
    `part` tells the response from the others in its file. `labels` go by a name with any unit, such as
    ``SOC (%)``, and hold numbers with a decimal point and times in ISO form.

    A time record has `load`, which gives its values. Its `values` are empty, and show only their type.
    """

    points: np.ndarray
    values: np.ndarray
    is_spectrum: bool = True
    part: str = ""
    parameter: str = ""
    units: str = ""
    z0: np.ndarray | None = None
    coherence: np.ndarray | None = None
    labels: dict[str, str] = field(default_factory=dict)
    load: Callable[[], np.ndarray] | None = None


@dataclass
class Contents:
    """A file's responses, with how it was read and what had to be assumed or left out.

    A reading or a doubt is printed once for all the files that share its words.
    """

    responses: list[Response] = field(default_factory=list)
    readings: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)
    layouts: list[Layout] = field(default_factory=list)  # that its tables were read by


def brief(items: list[str], most: int = 5) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more


def quoted(text: str) -> str:
    return f'"{text[:60]}..."' if len(text) > 63 else f'"{text}"'
