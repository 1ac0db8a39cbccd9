"""The time responses of a universal file."""

from collections import Counter
from pathlib import Path

import numpy as np

from ...units import seconds_in
from ..contents import BadFile, Contents, Layout
from ..readers.uff import Record, field_text, point_labels, point_name, read_functions
from ..times import read_time
from .recording import Recording, pieces_of

_TIME_RESPONSE = 1  # among the function types
_TIME = 17  # among the types of abscissa
_FORCES = (9, 13)  # among the types of ordinate: reaction and excitation


def read_uff(path: Path, layout: Layout, contents: Contents) -> list[Recording]:
    """The functions are the channels. One that comes again, as for the next hit, is in the next record."""
    functions = read_functions(path, layout)
    wanted = [one for one in functions if _is_time_response(one)]
    if not wanted:
        raise BadFile(f"has no time response in its {len(functions)} functions: import it without --records")
    if len(wanted) < len(functions):
        contents.doubts.append("functions that are no time responses are left out")
    named = len({field_text(one.get("rsp_ent_name")) for one in wanted}) > 1
    records: dict[int, dict[str, Record]] = {}
    seen: Counter[str] = Counter()
    for number, one in enumerate(wanted, 1):
        name = point_name(one, "rsp", named) if one["rsp_node"] or named else str(number)
        name += " force" if one["ordinate_spec_data_type"] in _FORCES else ""
        records.setdefault(seen[name], {})[name] = one
        seen[name] += 1
    contents.readings.append(f"UFF 58, {len(seen):,} time responses as the channels")
    return [_recording(channels, named, layout) for channels in records.values()]


def _is_time_response(one: Record) -> bool:
    general = one["func_type"] == 0 and one["abscissa_spec_data_type"] == _TIME
    return (general or one["func_type"] == _TIME_RESPONSE) and not np.iscomplexobj(one["data"])


def _recording(channels: dict[str, Record], named: bool, layout: Layout) -> Recording:
    (name, first), functions = next(iter(channels.items())), channels.values()
    if others := [key for key, one in channels.items() if not np.array_equal(one["x"], first["x"])]:
        raise BadFile(f"channels {name} and {others[0]} are sampled at different times: export them apart")
    unit = field_text(first["abscissa_axis_units_lab"]).strip("()[]")
    units = {field_text(one.get("ordinate_axis_units_lab")) for one in functions}
    pieces = pieces_of([one["data"] for one in functions], first["x"] * (seconds_in(unit) or 1.0))
    date, shared = read_time(field_text(first["id3"]), layout.dates), units.pop() if len(units) == 1 else ""
    places = [point_labels(one, named) for one in functions]
    return Recording(list(channels), pieces, date=date, units=shared, places=places)
