"""`--row-per-file`: a file's responses as the channels of one row."""

from collections import Counter

import numpy as np

from .contents import BadFile, Contents, Response, brief
from .labels import Labels

_POINT_LABELS = [side + name for side in ("", "reference_") for name in ("entity", "node", "direction")]
CHANNEL_LABELS = ("channel", *_POINT_LABELS)  # what a channel has in every row of a store
_WITHOUT = "import it into a store without --row-per-file"


def suggest_joining(contents: Contents) -> None:
    placed = (one.labels for one in contents.responses if one.labels.keys() & {"node", "reference_node"})
    if len({tuple(map(labels.get, _POINT_LABELS)) for labels in placed}) > 1:
        advice = "For shared poles and mode shapes, import it into a new store with --row-per-file"
        contents.readings.append(f"a modal test? {advice}")


def join_channels(contents: Contents, stored: list[Labels]) -> list[Labels]:
    """Make the responses one, in the order of the `stored` channels if there are any. Returns those."""
    if any(one.values.ndim > 1 for one in contents.responses):
        raise BadFile(f"holds a matrix, whose entries share their poles as they are: {_WITHOUT}")
    by_name = dict(zip(distinct([one.part for one in contents.responses]), contents.responses, strict=True))
    channels = match_channels({name: one.labels for name, one in by_name.items()}, stored)
    names = [one["channel"] for one in channels]
    responses = [by_name[name] for name in names]
    first = responses[0]
    for name, one in zip(names, responses, strict=True):
        if one.is_spectrum != first.is_spectrum or not np.array_equal(one.points, first.points, True):
            raise BadFile(f"the channels {names[0]} and {name} are sampled at different points: {_WITHOUT}")
    row = Response(first.points, np.stack([one.values for one in responses], axis=1), first.is_spectrum)
    if len({one.units for one in responses}) == 1:
        row.units = first.units
    else:
        contents.doubts.append("the channels differ in their units, and are fitted as they are")
    # A sample has one weight. The least coherence would not do: some channel is always at an antiresonance.
    if coherences := [one.coherence for one in responses if one.coherence is not None]:
        row.coherence = np.ma.masked_invalid(coherences).mean(axis=0).filled(np.nan)
    row.labels = _common_labels(responses)
    contents.responses = [row]
    contents.readings.append(f"as one row of {len(channels):,} channel{'s' * (len(channels) > 1)}")
    return channels


def match_channels(found: dict[str, Labels], stored: list[Labels]) -> list[Labels]:
    """The channels of the store, which those `found` in a file must equal, or else become."""
    own = {
        name: {key: labels.get(key, "") for key in CHANNEL_LABELS} | {"channel": name}
        for name, labels in found.items()
    }
    known = {one["channel"]: one for one in stored} or own
    moved = [name for name in own if name in known and known[name] != own[name]]
    lacking, added = [name for name in known if name not in own], [name for name in own if name not in known]
    differences = {"lacks": lacking, "adds": added, "has other nodes or directions for": moved}
    if said := ", and ".join(f"{verb} {brief(names)}" for verb, names in differences.items() if names):
        raise BadFile(f"has other channels than the store (it {said}): import it into a store of its own")
    return list(known.values())


def distinct(parts: list[str]) -> list[str]:
    """A name that comes again gets a count, which does not depend on the order of the other channels."""
    found: dict[str, None] = {}
    counts: Counter[str] = Counter()
    for part in parts:
        name = part
        while not name or name in found:
            counts[part] += 1
            name = f"{part} {counts[part] + 1}" if part else str(counts[part])
        found[name] = None
    return list(found)


def _common_labels(responses: list[Response]) -> Labels:
    """What holds for the whole file. A test whose records were taken in turn has the time of the first."""
    own = {key: text for key, text in responses[0].labels.items() if key not in CHANNEL_LABELS}
    labels = {key: text for key, text in own.items() if all(one.labels.get(key) == text for one in responses)}
    times = [one.labels["time"] for one in responses if "time" in one.labels]
    return labels | ({"time": min(times)} if times else {})
