"""The points that a mode shape runs over, and which channels were measured at each."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from aaa_core.backend import shape_axes

from ..errors import UsageError
from .labels import Table, channel_columns
from .stored import StoredFits

_PLACE = ("entity", "node", "direction")
_SIDES = ("", "reference_")
PLACE_LABELS = [side + name for side in _SIDES for name in _PLACE]
AXES = ("X", "Y", "Z", "RX", "RY", "RZ")  # which UFF numbers from 1


@dataclass(frozen=True)
class Points:
    """A fit's channels, in C order, as the entries of a matrix of points by references.

    Attributes
    ----------
    dim : str
        The name of the dimension along the points.
    labels : dict of ndarray
        An entry for each point. That of `dim` names it; ``node`` and ``direction`` say where it is, if known.
    point, reference : ndarray
        Each channel's row and column in the matrix.
    sign : ndarray
        For each channel, −1 if its response or its force runs against the first at that point or reference.
    """

    dim: str
    labels: Table
    point: np.ndarray
    reference: np.ndarray
    sign: np.ndarray

    def __len__(self) -> int:
        return len(self.labels[self.dim])

    def directions(self) -> tuple[list[str], np.ndarray]:
        """Each point's axis, or "" if it is not known, and the sign that turns its value along that axis."""
        return _directions(self.labels.get("direction", [""] * len(self)))


def points_of(fits: StoredFits) -> Points:
    """Raises `UsageError` if the fits can have no shapes."""
    layout, labels = fits.result.manifest.layout, channel_columns(fits)
    dims, shape = layout.shared_dims, layout.components
    if np.prod(shape) < 2:
        remedy = "import the files into a new store with --row-per-file, or fit"
        if fits.settings.get("method") == "record":
            remedy = "record more outputs together, and fit"
        raise UsageError(
            "mode shapes need several channels that share their poles, and these fits have one each: "
            f"{remedy} with --shared DIM, the dimension of the channels"
        )
    points = _by_place(dims, shape, labels) or _by_axes(dims, shape, labels)
    if not _is_connected(points):
        raise UsageError(
            "the channels fall into groups with no point or reference in common, so no shape spans them: "
            "check their nodes and directions, or fit each group by itself"
        )
    return points


def _by_axes(dims: tuple[str, ...], shape: tuple[int, ...], labels: Table) -> Points:
    index, axes = np.indices(shape).reshape(len(shape), -1), shape_axes(shape)
    point = _numbered(zip(*index[list(axes)], strict=True))
    dim = _dim_of(dims, shape, point)
    own = {dim: np.arange(point.max() + 1)} | _of_points(labels, point)
    return Points(dim, own, point, _occurrences(point), np.ones(len(point)))


def _by_place(dims: tuple[str, ...], shape: tuple[int, ...], labels: Table) -> Points | None:
    """By nodes and directions, if they tell. The points are the side with more: sensors, or the hammer."""
    count = int(np.prod(shape))
    sides = {side: _places(labels, side, count) for side in _SIDES}
    side, other = sorted(_SIDES, key=lambda one: -sides[one][0].max())
    (point, point_sign), (reference, reference_sign) = sides[side], sides[other]
    repeat = _occurrences(_numbered(zip(point, reference, strict=True)))
    # Channels with the same labels were measured again, unless a label that is missing would tell them apart.
    is_complete = len(dims) == 1 and {"node", "reference_node", side + "direction"} <= set(labels)
    if not point.any() or (repeat.any() and not is_complete):
        return None
    own = _of_points(labels, point)
    first = np.unique(point, return_index=True)[1]
    for name in _PLACE:
        own.pop(name, None)
        if side + name in labels:
            own[name] = labels[side + name][first]
    dim = _dim_of(dims, shape, point)
    if dim not in labels and dim in dims:
        own[dim] = np.arange(len(first))
    elif dim not in own:
        own[dim] = _names(own, len(first))
    # A pair that was measured again counts as another reference, so that no two channels share an entry.
    reference = _numbered(zip(reference, repeat, strict=True))
    return Points(dim, {dim: own[dim]} | own, point, reference, point_sign * reference_sign)


def _places(labels: Table, side: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's place on one side, by number, and its sign against the first channel there."""
    entity, node, direction = (labels.get(side + name, [""] * count) for name in _PLACE)
    axes, signs = _directions(direction)
    place = _numbered(zip(map(str, entity), map(str, node), axes, strict=True))
    return place, signs * signs[np.unique(place, return_index=True)[1]][place]


def _directions(column: Iterable[Any]) -> tuple[list[str], np.ndarray]:
    """Axes and signs, from labels such as -Z, z, Z- or UFF's -3."""
    codes = {str(code): axis for code, axis in enumerate(("", *AXES))}
    texts = [str(one).strip().upper().replace("\u2212", "-").removesuffix(".0") for one in column]
    axes = [text.strip("+-") for text in texts]
    signs = [-1.0 if re.search("^-|-$", text) else 1.0 for text in texts]
    return [codes.get(axis, axis) for axis in axes], np.array(signs)


def _names(labels: Table, count: int) -> np.ndarray:
    """Such as wing:12+Z."""
    places = zip(*(labels.get(name, [""] * count) for name in _PLACE), strict=True)
    names = [f"{entity}{':' * bool(str(entity) and str(node))}{node}{way}" for entity, node, way in places]
    return np.array(names, object)


def _dim_of(dims: tuple[str, ...], shape: tuple[int, ...], point: np.ndarray) -> str:
    """The shared dimension that the points lie along, or a name for several."""
    index = np.indices(shape).reshape(len(shape), -1)
    along = [dim for dim, own in zip(dims, index, strict=True) if len(dims) == 1 or (own == point).all()]
    return along[0] if along else "channel"


def _of_points(labels: Table, point: np.ndarray) -> Table:
    """The labels in which all the channels of a point agree."""
    first = np.unique(point, return_index=True)[1]
    texts = {name: column.astype(str) for name, column in labels.items()}
    return {name: labels[name][first] for name, own in texts.items() if (own[first][point] == own).all()}


def _is_connected(points: Points) -> bool:
    reached = points.point == 0
    while True:
        wider = np.isin(points.point, points.point[np.isin(points.reference, points.reference[reached])])
        if (wider == reached).all():
            return bool(reached.all())
        reached = wider


def _numbered(keys: Iterable[Any]) -> np.ndarray:
    """Equal keys get one number, in the order in which they first come."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys])


def _occurrences(numbers: np.ndarray) -> np.ndarray:
    """How often each has come before."""
    seen: Counter[int] = Counter()
    counts = []
    for number in numbers.tolist():
        counts.append(seen[number])
        seen[number] += 1
    return np.array(counts)
