"""Without `--records`: notice what may be a time record, and point to the option."""

from pathlib import Path

import numpy as np

from ..contents import BadFile, Contents, Layout
from ..readers import reader_of
from .files import open_recordings

IF_RECORD = "; if it is a time record, import it with --records"
_CROSSINGS = 100  # of its mean: more than a rational function of the usual highest degree can make


def read_responses(path: Path, layout: Layout) -> Contents:
    """The signs only warn: a function of time may swing too, and so may a response with a long delay."""
    try:
        contents = reader_of(path)(path, layout)
    except BadFile as error:
        error.cause += IF_RECORD if _may_be_a_record(path, layout) else ""
        raise
    if not (layout.columns or layout.points or layout.grid):
        unheaded = any(not (one.heading or one.names) for one in contents.layouts)
        guessed = (one.values.real for one in contents.responses if unheaded or not one.is_spectrum)
        if any(map(_swings, guessed)) and _may_be_a_record(path, layout):
            contents.doubts.append(f"the values swing like a vibration{IF_RECORD}, into a new store")
    return contents


def _may_be_a_record(path: Path, layout: Layout) -> bool:
    """Whether the file names a time or a rate, or else its first values swing."""
    try:
        recording = open_recordings(path, layout, Contents())[0]
        piece = next(iter(recording.pieces))
    except Exception:  # whatever is wrong with the file, its own reader says it better
        return False
    named = any(name and not name.isdigit() for name in recording.channels)
    return named and (piece.times is not None or recording.rate is not None) or _swings(piece.values)


def _swings(values: np.ndarray) -> bool:
    above = np.ma.masked_invalid(values).anom(axis=0).filled(0) > 0
    return bool(np.diff(above, axis=0).sum(axis=0).max() > _CROSSINGS)
