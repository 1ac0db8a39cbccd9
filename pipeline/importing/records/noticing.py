"""Without `--records`: notice a time record that would be misread or refused, and point to the option."""

from pathlib import Path

import numpy as np

from ..contents import BadFile, Contents, Hints
from ..readers import RECORD, read_table, reader_for
from .files import open_recordings

IF_RECORD = "; if it is a time record, import it with --records"
_LARGE_BYTES = 2**22  # text that takes seconds to read whole is looked at first
_CROSSINGS = 100  # of its mean: more than a rational function of the usual highest degree can make
_CLOCKWISE = 0.5  # the share of its turning by which a response goes one way; two channels go both


def read_responses(path: Path, hints: Hints) -> Contents:
    reader = reader_for(path.name) or read_table
    if is_large := reader is read_table and path.stat().st_size > _LARGE_BYTES:
        _refuse_a_record(path, hints)
    try:
        contents = reader(path, hints)
    except BadFile as error:
        error.cause += IF_RECORD * any(_signs(path, hints))
        raise
    guessed = not all(one.is_spectrum for one in contents.responses) or "no heading" in str(contents.doubts)
    if guessed and not is_large:
        _refuse_a_record(path, hints)
    return contents


def _refuse_a_record(path: Path, hints: Hints) -> None:
    """A smooth function of time, such as a step response, is still imported as a function."""
    if not (hints.columns or hints.points or hints.grid) and all(_signs(path, hints)):
        raise BadFile(f"looks like {RECORD}, or else say what it holds with --columns or --points")


def _signs(path: Path, hints: Hints) -> tuple[bool, bool]:
    """Whether the file gives times or a rate, and whether its first values swing as a vibration's do."""
    try:
        recording = open_recordings(path, hints, Contents())[0]
        piece = next(iter(recording.pieces))
    except Exception:  # whatever is wrong with the file, its own reader says it better
        return False, False
    values = np.ma.masked_invalid(piece.values).anom(axis=0).filled(0)
    timed = piece.times is not None or recording.rate is not None
    if not all(name.isdigit() or not name for name in recording.channels):
        return timed, _swings(values)
    # With no heading, the points of a function or the frequencies of a response could pass for the time.
    if values.shape[1] == 2 and not timed:
        timed = _swings(values[values[:, 0].argsort()])  # the second column is no function of the first
    elif values.shape[1] == 2:
        turns = values[1:, 0] * values[:-1, 1] - values[:-1, 0] * values[1:, 1]
        timed = bool(turns.sum() <= _CLOCKWISE * abs(turns).sum())
    return timed and _swings(values), _swings(values)


def _swings(values: np.ndarray) -> bool:
    return bool(np.diff(values > 0, axis=0).sum(axis=0).max() > _CROSSINGS)
