"""Mode shapes as a universal file: a data set 55 for each physical mode."""

from collections.abc import Iterator

import numpy as np

from .. import log
from ..errors import UsageError
from ..reading.points import AXES, Points, points_of
from ..reading.shapes import all_shapes
from ..reading.walk import Walk

_DELIMITER = f"{-1:6}"
_COLUMNS = 80
_TRANSLATIONS = 3
_LARGEST_NODE = 10**10 - 1  # a field has ten columns
# The format's codes.
_STRUCTURAL, _NORMAL_MODE, _DISPLACEMENT = 1, 2, 8
_THREE_COMPONENTS, _SIX_COMPONENTS = 2, 3
_REAL, _COMPLEX = 2, 5


def universal_file(walk: Walk) -> Iterator[str]:
    """Row i is load case i + 1, and counts its physical modes from 1."""
    points, is_empty = points_of(walk.fits), True
    nodes, axes, signs = _degrees_of_freedom(points)
    numbers, lines = np.unique(nodes, return_inverse=True)
    rotates = axes.max() >= _TRANSLATIONS
    vector, kind = (_SIX_COMPONENTS, _REAL) if rotates else (_THREE_COMPONENTS, _COMPLEX)
    if rotates:  # pyuff refuses six complex values a node
        log.warn("shapes", "shapes with rotations are written as their real parts; the table has them whole")
    for row, shapes in all_shapes(walk, points):
        for count, mode in enumerate(np.flatnonzero(shapes.modes["physical"]), 1):
            motion = np.zeros((len(numbers), len(AXES) if rotates else _TRANSLATIONS), complex)
            motion[lines, axes] = np.nan_to_num(shapes.values[mode]) * signs
            frequency, damping = (shapes.modes[name][mode] for name in ("frequency", "damping_ratio"))
            text = [
                _DELIMITER,
                f"{55:6}",
                _id_line(f"Mode {count} of {walk.fits.name(row)}"),
                *["NONE"] * 4,
                _integers(_STRUCTURAL, _NORMAL_MODE, vector, _DISPLACEMENT, kind, motion.shape[1]),
                _integers(2, 4, row + 1, count),  # two integers, and then four reals
                _reals(frequency, 0, damping, 0),  # no modal mass, and no hysteretic damping
            ]
            for node, values in zip(numbers, motion.real if rotates else motion.view(float), strict=True):
                text += [_integers(node), _reals(*values)]
            yield "\n".join([*text, _DELIMITER, ""])
            is_empty = False
    if is_empty:
        raise UsageError("no fit has a physical mode to write: a table of the shapes has the other modes too")


def _degrees_of_freedom(points: Points) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each point's node, its place among `AXES`, and the sign that turns its value along that axis."""
    names, signs = points.directions()
    if unknown := sorted(set(names) - set(AXES)):
        which = f"the direction {unknown[-1]}" if unknown[-1] else "no direction"
        log.warn("shapes", f"points with {which} are written as moving along Z")
    axes = np.array([AXES.index(name if name in AXES else "Z") for name in names])
    nodes = [_node(label) for label in points.labels.get("node", [""] * len(points))]
    if all(nodes) and len(set(zip(nodes, axes, strict=True))) == len(points):
        return np.array(nodes), axes, signs
    log.warn("shapes", "not every point has a node number of its own, so they are numbered from 1")
    return np.arange(1, len(points) + 1), axes, signs


def _node(label: object) -> int:
    """0 if the label is no node number."""
    text = str(label).removesuffix(".0")
    return int(text) if text.isdecimal() and float(text) <= _LARGEST_NODE else 0


def _id_line(text: str) -> str:
    """One line of ASCII, in which no reader finds a delimiter."""
    return " ".join(text.encode("unicode_escape").decode().split())[:_COLUMNS]


def _integers(*numbers: int) -> str:
    return "".join(f"{number:10}" for number in numbers)


def _reals(*numbers: float) -> str:
    return "".join(f"{number:13.5e}" for number in numbers)
