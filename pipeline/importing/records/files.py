"""Read a file of time records, in the format that its name asks for."""

from pathlib import Path
from typing import Any

import numpy as np

from .. import readers
from ..channels import distinct, match_channels
from ..contents import BadFile, Contents, Layout
from ..labels import Labels
from ..readers import custom
from ..tables.reading import guessing
from ..times import read_time, time_in_name
from .arrays import read_arrays
from .recording import RESPONSES, Recording, pieces_of
from .rows import cut
from .table import read_table
from .uff import read_uff
from .wav import read_wav


def open_recordings(path: Path, layout: Layout, contents: Contents) -> list[Recording]:
    usual = readers.reader_of(path)
    if usual is readers.read_touchstone:
        raise BadFile(RESPONSES)
    if usual is readers.read_workbook:
        raise BadFile("is a workbook, and --records reads none: save the sheet as CSV")
    if usual is readers.read_arrays:
        return read_arrays(path, layout, contents)
    if usual is readers.read_uff:
        return read_uff(path, layout, contents)
    return (read_wav if readers.is_wav(path.name) else read_table)(path, layout, contents)


def _custom_recording(given: Any) -> Recording:
    if isinstance(given, dict) and "frequency" in given:
        raise BadFile(f"the file {RESPONSES}")
    one = custom.fields(given, ("rate", "values"), ("channels", "units", "start"))
    rate, values = custom.numbers(one, "rate", float), custom.numbers(one, "values", float)
    if rate.ndim or not 0 < rate < np.inf:
        raise BadFile("rate must be one positive number")
    if values.ndim not in (1, 2) or values[0].size > len(values):
        raise BadFile(f"values must be (N,) or (N, channels), with N the larger, not {values.shape}")
    columns = list(values.reshape(len(values), -1).T)
    names = one.get("channels", [str(i + 1) for i in range(len(columns))])
    if np.shape(names) != (len(columns),):
        raise BadFile(f"channels must be a list of {len(columns)} names")
    start = read_time(custom.label(one.get("start"), "start"))
    if "start" in one and not start:
        raise BadFile(f"start must be a datetime, not {one['start']!r}")
    names = [custom.text(name, "a channel") for name in names]
    units = custom.text(one.get("units", ""), "units")
    return Recording(names, pieces_of(columns, None), float(rate), start, units=units)


def read_records(
    path: Path, layout: Layout, reader: custom.CustomReader | None, labels: Labels, stored: list[Labels]
) -> tuple[Contents, list[Labels]]:
    """The rows, with the `labels` of the path, and their channels: the `stored` ones, if there are any."""
    contents = Contents(readings=[f"by the reader {reader.name}"] if reader else [])
    dates = [text for text in [labels.get("time", ""), *labels.values()] if read_time(text)]
    with guessing(contents.layouts):
        found = reader.read(path, _custom_recording) if reader else open_recordings(path, layout, contents)
        for number, recording in enumerate(found, 1):
            names = distinct(recording.channels)
            places = recording.places or [{}] * len(names)
            stored = match_channels(dict(zip(names, places, strict=True)), stored)
            order = [names.index(one["channel"]) for one in stored]
            date = next(filter(None, [*dates, recording.date, time_in_name(path.stem)]), None)
            own = {"record": str(number)} if len(found) > 1 else {}
            for row in cut(recording, order, date, layout, contents):
                row.part, row.labels = " ".join([*own.values(), row.part]).strip(), labels | own | row.labels
                contents.responses.append(row)
    contents.readings = ["; ".join(dict.fromkeys(contents.readings))]
    return contents, stored
