"""CSV and other text tables."""

import functools
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..contents import BadFile, Contents, Grid, Hints, Response, brief, quoted
from . import meaning, numbers
from .labels import Label, base_unit, hertz_unit, read_label
from .layout import Table, find_tables
from .meaning import POINT_ROLES, Curve, Fetch
from .text import decode

_EXAMPLES = "such as f,re,im or f,re,-im or f,mag,deg or f,db,deg"
_ABSCISSAS = ("x", "t", "time", "points")


def read_table(path: Path, hints: Hints) -> Contents:
    contents = Contents()
    lines, assumed = decode(path.read_bytes(), hints.encoding)
    for table in find_tables(_without_ltspice(lines), contents.doubts, bool(hints.columns)):
        try:
            _read_one(table, hints, contents)
        except BadFile as error:
            error.line = error.line or (table.heading_line if table.labels else table.lines[0])
            raise
    if assumed and not "".join(contents.readings).isascii():
        contents.doubts.append(
            "the text is not UTF-8 and is taken as Windows-1252: --encoding says otherwise"
        )
    return contents


def _without_ltspice(lines: list[str]) -> list[str]:
    """LTspice packs two numbers into each cell. Give each its own column."""
    first = next((line for line in lines[1:4] if line[:1].isdigit()), "")
    if not lines[0].startswith("Freq.\t") or not re.search(r"\t\(.*dB,|e[+-]\d+,-?\d", first):
        return lines
    parts = ("{} (dB)\t{} (deg)" if "dB" in first else "real {}\timag {}").format
    heading = "\t".join(["Frequency (Hz)", *(parts(name, name) for name in lines[0].split("\t")[1:])])
    return [heading] + [
        "#"
        if line.startswith("Step")
        else re.sub(r"\((\S+)dB(,[\d.eE+-]+)\D{1,2}\)", r"\1\2", line).replace(",", "\t")
        for line in lines[1:]
    ]


def _read_one(table: Table, hints: Hints, contents: Contents) -> None:
    blank = [Label(f"column {i + 1}") for i in range(table.width)]
    labels = [replace(label, text=quoted(label.text)) for label in table.labels or ()] or blank
    columns = [table.column(i) for i in range(len(labels))]
    labels = [
        replace(label, role="value") if not label.role and numbers.is_complex(cells[:3]) else label
        for label, cells in zip(labels, columns, strict=True)
    ]
    numeric = [cells for i, cells in enumerate(columns) if _may_be_used(i, labels[i], table, hints)]
    mark = numbers.MARKS.get(hints.decimal or "") or numbers.decimal_mark(
        numeric, table.lines, table.separator
    )

    @functools.cache
    def fetch(index: int) -> np.ndarray:
        return numbers.parse(columns[index], table.lines, mark, labels[index].text)

    if hints.grid:
        read_rows(labels, fetch, columns.__getitem__, hints, contents)
    else:
        _refuse_units_in_the_title(table, labels, hints)
        headed = table.labels is not None
        read_columns(labels, fetch, hints, contents, headed, columns.__getitem__, table.lines)
    if mark == ",":
        contents.readings[-1] += "; decimal commas"


def _may_be_used(index: int, label: Label, table: Table, hints: Hints) -> bool:
    """Only such columns have a say in the decimal mark: a date has points too."""
    if index < len(hints.columns):
        return hints.columns[index] not in ("skip", "name")
    if hints.columns:
        return hints.grid is not None
    return not table.understood or label.role not in ("", "derived") or base_unit(label.unit)[0] == "ohm"


def _refuse_units_in_the_title(table: Table, labels: list[Label], hints: Hints) -> None:
    """Hertz is a fair default only where nothing in the file speaks of another unit."""
    if hints.units or any(label.role in POINT_ROLES and label.unit for label in labels):
        return
    for line, text in table.above:
        if found := re.search(r"(?i)(?<![a-z])([kmgt]hz|rad/s)", text):
            raise BadFile(f"mentions {found[1]}, but no column is headed with its unit: give --units", line)


def _by_convention(labels: list[Label], fetch: Fetch, contents: Contents) -> list[Label]:
    """Columns with no heading: frequency, real and imaginary part, if the numbers suggest nothing else."""
    if len(labels) == 2:
        spectrum = fetch(1).dtype.kind == "c"
        if not spectrum:
            contents.doubts.append(
                "two columns with no heading are taken as x and a real f(x), not as a spectrum"
            )
        return meaning.named_labels(("f" if spectrum else "x", "value"), labels)
    ask = f"has no heading: say what its {len(labels)} columns hold with --columns, {_EXAMPLES}"
    if len(labels) == 1:
        raise BadFile("has one column: if it holds the points of other files, name it with --points")
    if len(labels) != 3:
        raise BadFile(ask + ("; for one response a row, add --points FILE" if len(labels) > 6 else ""))
    f, a, b = (fetch(i) for i in range(3))
    usable = np.isfinite(a) & np.isfinite(b)
    if any(one.dtype.kind == "c" for one in (f, a, b)) or not usable.any() or (f < 0).any():
        raise BadFile(ask)
    peak, spreads = np.abs(b[usable]).max(), (np.ptp(a[usable]), np.ptp(b[usable]))
    # The two parts of a response vary by like amounts.
    unlike = max(spreads) > 30 * min(spreads)
    one_signed = (a[usable] >= 0).all() or (a[usable] <= 0).all()
    if unlike or np.pi < peak <= 360 or (0.5 < peak <= np.pi and (one_signed or peak > 2.5)):
        raise BadFile(f"{ask} (the third could be a phase)")
    if meaning.turns_backwards(f, a + 1j * b):
        raise BadFile(f"{ask} (the third could be minus the imaginary part)")
    contents.doubts.append(
        "three columns with no heading are taken as frequency, real part and imaginary part: "
        "--columns f,re,im confirms that, and --columns says otherwise"
    )
    return meaning.named_labels(("f", "re", "im"), labels)


def _by_heading(labels: list[Label]) -> tuple[list[Label], list[Curve]]:
    """Complete the roles that only the neighbouring columns make clear, and pair the columns."""
    roles, keys = {label.role for label in labels}, [label.key for label in labels]
    ohms = [not label.role and base_unit(label.unit)[0] == "ohm" for label in labels]
    changes = {}
    if not roles & {"f", "omega"}:
        abscissas = [i for i, key in enumerate(keys) if key in _ABSCISSAS and not labels[i].role]
        if abscissas or (len(labels) == 2 and not labels[0].role):
            changes[(abscissas or [0])[0]] = "x"
        if changes and roles <= {"", "value"}:
            changes = {i: "value" for i, key in enumerate(keys) if key} | changes
    elif not roles & {"re", "im"} and keys.count("r") == keys.count("x") == 1:
        labels = [replace(one, name="Z") if one.key in ("r", "x") else one for one in labels]
        changes = {keys.index("r"): "re", keys.index("x"): "im"}
    elif "phase" in roles:
        changes = {i: "mag" for i, key in enumerate(keys) if ohms[i] and key in ("z", "impedance")}
    labels = [replace(label, role=changes.get(i, label.role)) for i, label in enumerate(labels)]
    curves = meaning.pair_by_name(labels)
    if curves and any(label.role in POINT_ROLES for label in labels):
        return labels, curves
    listed = brief([label.text for label in labels], 8)
    if roles & {"mag", "db", "gain"} and not roles & {"phase", "re", "im"}:
        raise BadFile(
            f"{listed} give a magnitude but no phase, so no frequency response: "
            "--columns x,value imports such a curve as a real function"
        )
    if curves:
        raise BadFile(f"none of {listed} is headed as the frequency: give --columns, {_EXAMPLES}")
    raise BadFile(f"cannot tell what {listed} hold: give --columns, {_EXAMPLES}")


def read_columns(
    labels: list[Label],
    fetch: Fetch,
    hints: Hints,
    contents: Contents,
    headed: bool = False,
    cells: Callable[[int], list[str]] | None = None,
    lines: list[int] | None = None,
) -> None:
    """Add the responses of a table that has one sample a row."""
    if hints.columns:
        headings, labels = labels, meaning.named_labels(hints.columns, labels)
        curves = meaning.pair_in_order(labels)
        pairs = [(headings[i], labels[i]) for curve in curves for i in curve.columns]
        if overruled := [a.text for a, b in pairs if a.role and (a.role, a.negated) != (b.role, b.negated)]:
            contents.doubts.append(f"--columns overrules the heading {brief(overruled)}")
    elif headed:
        labels, curves = _by_heading(labels)
    else:
        labels = _by_convention(labels, fetch, contents)
        curves = meaning.pair_in_order(labels)
    axes = [i for i, label in enumerate(labels) if label.role in POINT_ROLES]
    if len(axes) > 1:  # a setting, such as the sampling frequency, is no axis
        axes = [i for i in axes if len(np.unique(fetch(i))) > 1] or axes
        axes = [i for i in axes if hertz_unit(labels[i].unit)] or axes
    coherences = [i for i, label in enumerate(labels) if label.role == "coherence"]
    if len(coherences) != len(curves):
        coherences = coherences * len(curves) if len(coherences) == 1 else []
    # Instruments fill the columns of a channel that is not in use with zeros.
    curves = [curve for curve in curves if any(fetch(i).any() for i in curve.columns)] or curves
    said, used, found = [], set(), []
    for number, curve in enumerate(curves):
        axis = max((i for i in axes if i < curve.first), default=axes[0])
        points, is_spectrum, reading = meaning.read_points(labels[axis], fetch(axis), hints, contents)
        values, unit, parts = meaning.read_values(curve, labels, fetch, hints, contents)
        if is_spectrum and values.dtype.kind != "c":
            raise BadFile(
                f"{labels[curve.first].text} is real, so no frequency response: --columns x,value imports it"
            )
        said += [reading, *parts]
        used |= {axis, *curve.columns}
        response = Response(points, values, is_spectrum, curve.name, meaning.parameter_of(curve.name), unit)
        if coherences:
            response.coherence = fetch(coherences[number])
            said.append(f"{labels[coherences[number]].text} as the coherence")
            used.add(coherences[number])
        if not np.isfinite(values).any():
            raise BadFile(f"{' and '.join(labels[i].text for i in curve.columns)} give no values")
        lost = ~np.isfinite(points) & np.isfinite([fetch(i) for i in curve.columns]).any(axis=0)
        if lost.any():
            line = lines[int(lost.argmax())] if lines else None
            raise BadFile(f"a value has no finite number beside it in {labels[axis].text}", line)
        found.append(response)
    found = meaning.as_matrices(found)
    if found[0].values.ndim == 3:
        said.append(f"all as one {found[0].values.shape[1]}-port")
    spare = [i for i in range(len(labels)) if i not in used]
    keys = (
        {labels[i].text: cells(i) for i in sorted(spare, key=lambda i: labels[i].role != "name")}
        if cells
        else {}
    )
    for response in found:
        if (response.parameter == "Z" or response.units == "ohm") and response.values.ndim == 1:
            _doubt_the_sign(response, contents)
        contents.responses += _separate(response, keys, said, contents)
    contents.readings.append(meaning.describe_reading(said, [labels[i] for i in spare]))


def _doubt_the_sign(response: Response, contents: Contents) -> None:
    if meaning.turns_backwards(response.points, response.values):
        contents.doubts.append(
            "the impedance turns anticlockwise, as no causal one does: if the file holds minus the imaginary "
            "part or phase without saying so, give --columns with -im or -deg"
        )


def _separate(
    response: Response, keys: dict[str, list[str]], said: list[str], contents: Contents
) -> list[Response]:
    """Tell apart the sweeps in one table, by a column that names them or by where the points turn back."""
    rows = np.flatnonzero(np.isfinite(response.points))
    idle = (response.points[rows] == 0) & ~response.values[rows].reshape(len(rows), -1).any(axis=1)
    if response.is_spectrum and 1 < idle.sum() < len(rows):  # a potentiostat's steps before the sweep
        rows = rows[~idle]
        contents.doubts.append("the rows with zero for both frequency and value are left out")
    points = response.points[rows]
    groups = {"": rows}
    repeats = len(points) - len(np.unique(points))
    for heading, cells in keys.items() if repeats else ():
        names = np.array(cells)[rows]
        distinct = list(dict.fromkeys(names.tolist()))
        if 1 < len(distinct) <= len(rows) / 3 and len(set(zip(names, points, strict=True))) == len(rows):
            groups = {heading.strip('"') + " " + name: rows[names == name] for name in distinct}
            said.append(f"one response for each {heading}")
            break
    if len(groups) == 1 and points.dtype.kind != "c":
        parts = list(meaning.sweeps(points))
        spans = [(points[part].min(), points[part].max()) for part in parts if part.stop - part.start > 3]
        if len(spans) == len(parts) > 1 and max(low for low, _ in spans) < min(high for _, high in spans):
            groups = {f"sweep {number}": rows[part] for number, part in enumerate(parts, 1)}
            said.append("one response for each sweep")
    if len(groups) == 1 and repeats:
        contents.doubts.append("some points occur twice")
    found = []
    for name, chosen in groups.items():
        values = response.values[chosen]
        if not np.isfinite(values).all():
            contents.doubts.append("some values are empty or not finite, and a fit skips those samples")
        coherence = None if response.coherence is None else response.coherence[chosen]
        part = f"{response.part} {name}".strip()
        found.append(
            replace(response, points=response.points[chosen], values=values, coherence=coherence, part=part)
        )
    return found


def read_rows(
    labels: list[Label],
    fetch: Fetch,
    cells: Callable[[int], list[str]] | None,
    hints: Hints,
    contents: Contents,
) -> None:
    """Add the responses of a table that has one a row, on the points of another file."""
    assert hints.grid
    count, roles = len(hints.grid.points), hints.columns
    if not roles and len(labels) == count:
        roles = ("value",) * count
    elif len(roles) < count and roles and len(labels) == len(roles) * count:
        roles *= count
    labels = meaning.named_labels(roles, labels)
    curves = meaning.pair_in_order(labels)
    if len(curves) != count:
        raise BadFile(
            f"has {len(labels)} columns for {count} points: describe a row with --columns, "
            f"such as re:{count},im:{count} for two halves or re,im for pairs"
        )
    read = [meaning.read_values(curve, labels, fetch, hints, contents) for curve in curves]
    values = np.stack([one[0] for one in read], axis=1)
    points, is_spectrum, reading = grid_points(hints, values.dtype.kind == "c", contents)
    titles = next((cells(i) for i, label in enumerate(labels) if label.role == "name" and cells), None)
    for row, title in enumerate(titles or map(str, range(1, len(values) + 1))):
        contents.responses.append(Response(points, values[row], is_spectrum, title, units=read[0][1]))
    contents.readings.append(f"one response a row, on {reading}; at the first point, {', '.join(read[0][2])}")


def grid_points(hints: Hints, complex_values: bool, contents: Contents) -> tuple[np.ndarray, bool, str]:
    """The points of `--points FILE`. They are frequencies if the values are complex."""
    assert hints.grid
    grid = hints.grid
    spectrum = complex_values and grid.points.dtype.kind != "c"
    label = Label(grid.path.name, "f" if spectrum else "x", unit=grid.unit or "")
    return meaning.read_points(label, grid.points, hints if spectrum else Hints(), contents)


def read_grid(path: Path, hints: Hints) -> Grid:
    """Points in one column or one row."""
    lines, _ = decode(path.read_bytes(), hints.encoding)
    table = find_tables(lines, [])[0]
    if table.width > 1 and len(table.rows) > 1:
        raise BadFile("must hold one column or one row of points, with decimal points", table.lines[0])
    cells = table.column(0) if table.width == 1 else table.rows[0][: table.width]
    where = table.lines * table.width
    mark = numbers.MARKS.get(hints.decimal or "") or numbers.decimal_mark([cells], where, table.separator)
    heading = read_label(table.above[-1][1].strip("#% ") if table.above else path.stem)
    return Grid(path, numbers.parse(cells, where, mark, "the points"), heading.unit or None)
