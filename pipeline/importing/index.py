"""The files to read and the rows they have. Both lists live in a temporary database, not in memory."""

import os
import re
import sqlite3
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple


class Found(NamedTuple):
    """`short_name` is the end of the path that names the file's responses."""

    path: str
    short_name: str
    is_named: bool  # on the command line, and not merely found in a folder


def storable(path: str) -> str:
    """A path as valid Unicode, whatever bytes it has."""
    return os.fsencode(path).decode(errors="backslashreplace")


def _natural(path: str) -> str:
    """Sorts cell2 before cell10."""
    return re.sub(r"\d+", lambda number: number[0].zfill(20), storable(path).casefold())


class Index:
    def __init__(self) -> None:
        self._database = sqlite3.connect("")
        self._database.executescript(
            """
            PRAGMA journal_mode = OFF;
            CREATE TABLE found (path BLOB PRIMARY KEY, name BLOB, named, argument, sorting, turn DEFAULT 0);
            CREATE TABLE rows (row INTEGER PRIMARY KEY, name TEXT, file TEXT, digest TEXT);
            CREATE INDEX in_order ON found (turn, argument, sorting, path);
            CREATE INDEX by_file ON rows (file);
            CREATE INDEX by_name ON rows (name);
            CREATE INDEX by_digest ON rows (digest);
            """
        )
        self._run = self._database.execute

    def close(self) -> None:
        self._database.close()

    def add_file(self, found: Found, argument: int) -> None:
        path, name = os.fsencode(found.path), os.fsencode(found.short_name)
        entry = path, name, found.is_named, argument, _natural(found.path)
        self._run("INSERT OR IGNORE INTO found VALUES (?, ?, ?, ?, ?, 0)", entry)

    @property
    def file_count(self) -> int:
        return self._run("SELECT count(*) FROM found").fetchone()[0]

    def files(self, turn: int) -> Iterator[Found]:
        query = "SELECT path, name, named FROM found WHERE turn = ? ORDER BY argument, sorting, path"
        for path, short_name, named in self._run(query, (turn,)):
            yield Found(os.fsdecode(path), os.fsdecode(short_name), bool(named))

    def postpone(self, found: Found, turn: int) -> None:
        self._run("UPDATE found SET turn = ? WHERE path = ?", (turn, os.fsencode(found.path)))

    def set_rows(self, rows: Iterable[tuple[int, str, str, str]]) -> None:
        self._database.executemany("INSERT OR REPLACE INTO rows VALUES (?, ?, ?, ?)", rows)

    def remove(self, moves: dict[int, int], rows: int) -> None:
        pairs = [(to, row) for row, to in moves.items()]
        self._database.executemany("UPDATE OR REPLACE rows SET row = ? WHERE row = ?", pairs)
        self._run("DELETE FROM rows WHERE row >= ?", (rows,))

    def rows_of(self, file: str) -> list[tuple[int, str, str]]:
        """Row, name and digest."""
        return self._run("SELECT row, name, digest FROM rows WHERE file = ? ORDER BY row", (file,)).fetchall()

    def moved_from(self, file: str, content: str) -> str | None:
        """A file with the same name and bytes that is no longer where it was."""
        name = "/" + Path(file).name
        query = "SELECT DISTINCT file FROM rows WHERE digest BETWEEN ? AND ? AND substr(file, ?) = ?"
        found = self._run(query, (content, content + "~", -len(name), name)).fetchall()
        return next((old for (old,) in found if not os.path.lexists(old)), None)

    def is_taken(self, short_name: str, own: str) -> bool:
        """Whether another file's responses go by this short_name."""
        query = "SELECT 1 FROM rows WHERE (name = ? OR name BETWEEN ? AND ?) AND file != ? LIMIT 1"
        return self._run(query, (short_name, short_name + ":", short_name + ";", own)).fetchone() is not None
