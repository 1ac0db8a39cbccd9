"""From one file to its rows, with no store."""

from pathlib import Path

import numpy as np

from .channels import join_channels, suggest_joining
from .contents import BadFile, Contents, Layout
from .index import storable
from .labels import Labels
from .pattern import PathPattern
from .readers.custom import CustomReaders, custom_reader_for, read_custom
from .records.files import read_records
from .records.noticing import read_responses


@np.errstate(all="ignore")  # what overflows becomes a gap, which the readers report
def read_file(
    path: Path, layout: Layout, readers: CustomReaders, row_per_file: bool, stored: list[Labels]
) -> tuple[Contents, list[Labels]]:
    """A file's rows, and their channels if they have any: the `stored` ones, or else the file's own."""
    matched = PathPattern(layout.labels).labels(storable(str(path))) if layout.labels else {}
    labels, reader = matched or {}, custom_reader_for(path.name, readers)
    if layout.records:
        contents, channels = read_records(path, layout, reader, labels, stored)
    else:
        contents = read_custom(path, reader) if reader else read_responses(path, layout)
        _apply_parameter(contents, layout.parameter)
        channels = join_channels(contents, stored) if row_per_file else []
        suggest_joining(contents)
        for response in contents.responses:
            response.labels = response.labels | labels
    if matched is None:
        contents.doubts.append(f"the path does not match {layout.labels}, so it gives no labels")
    return contents, channels


def _apply_parameter(contents: Contents, wanted: str | None) -> None:
    """Outside Touchstone, `--parameter` says what unnamed values are, and inverts a Z or a Y."""
    for one in contents.responses:
        if not wanted or not one.is_spectrum or one.parameter == wanted:
            continue
        known = one.parameter or {"ohm": "Z", "S": "Y"}.get(one.units, wanted)
        if known == wanted:
            contents.readings.append(f"taken as {wanted} parameters")
        elif "S" in (known, wanted):
            lack = "and no reference impedance" if one.z0 is None else "that are not from Touchstone"
            raise BadFile(f"holds {known} parameters {lack}, so they cannot become {wanted}")
        else:
            try:
                one.values = np.linalg.inv(one.values) if one.values.ndim == 3 else 1 / one.values
            except np.linalg.LinAlgError:
                raise BadFile(f"these {known} parameters have no {wanted} parameters") from None
            one.units = {"ohm": "S", "S": "ohm", "": ""}.get(one.units, f"1/({one.units})")
            contents.readings.append(f"converted from {known} to {wanted}")
        one.parameter = wanted
