"""Read a file of time records, in the format that its name asks for."""

from pathlib import Path

from .. import readers
from ..channels import distinct, match_channels
from ..contents import BadFile, Contents, Hints
from ..labels import Labels
from ..readers.times import read_time, time_in_name
from .arrays import read_arrays
from .recording import RESPONSES, Recording
from .rows import cut
from .table import read_table
from .uff import read_uff
from .wav import read_wav


def is_wav(name: str) -> bool:
    return name.lower().endswith(".wav")


def open_recordings(path: Path, hints: Hints, contents: Contents) -> list[Recording]:
    usual = readers.reader_of(path)
    if usual is readers.read_touchstone:
        raise BadFile(RESPONSES)
    if usual is readers.read_workbook:
        raise BadFile("is a workbook, and --records reads none: save the sheet as CSV")
    if usual is readers.read_arrays:
        return read_arrays(path, hints, contents)
    if usual is readers.read_uff:
        return read_uff(path, hints, contents)
    return (read_wav if is_wav(path.name) else read_table)(path, hints, contents)


def read_records(
    path: Path, hints: Hints, labels: Labels, stored: list[Labels]
) -> tuple[Contents, list[Labels]]:
    """The rows, with the `labels` of the path, and their channels: the `stored` ones, if there are any."""
    contents = Contents()
    recordings = open_recordings(path, hints, contents)
    dates = [
        labels[name] for name in sorted(labels, key=lambda name: name != "time") if read_time(labels[name])
    ]
    for number, recording in enumerate(recordings, 1):
        names = distinct(recording.channels)
        stored = match_channels(dict(zip(names, recording.places or [{}] * len(names), strict=True)), stored)
        date = next(filter(None, [*dates, recording.date, time_in_name(path.stem)]), None)
        for row in cut(recording, [names.index(one["channel"]) for one in stored], date, hints, contents):
            own = {"record": str(number)} if len(recordings) > 1 else {}
            row.part, row.labels = " ".join([*own.values(), row.part]).strip(), labels | own | row.labels
            contents.responses.append(row)
    contents.readings = ["; ".join(dict.fromkeys(contents.readings))]
    return contents, stored
