"""From labelled columns to responses: which columns go together, and in what units."""

import math
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ...units import RADIANS_PER_SECOND
from ..contents import BadFile, Contents, Hints, Response, brief
from .labels import Label, angle_unit, base_unit, hertz_unit

ROLES = ("f", "x", "re", "im", "mag", "db", "deg", "rad", "value", "coherence", "name", "skip")
POINT_ROLES = ("f", "omega", "x")
_HERTZ = {"uHz": 1e-6, "mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
_PARTNERS = {"re": "im", "mag": "phase", "gain": "phase", "db": "phase"}
# Potentiostats export these beside the impedance, as its sources or its other forms.
_FROM_IMPEDANCE = re.compile(
    r"[ycmeεiuv]|e2|eps|admittance|capacitance|conductivity|permittivity|resistivity"
)
_MEANS = {
    "re": "the real part",
    "im": "the imaginary part",
    "mag": "the magnitude",
    "db": "the magnitude in dB",
    "value": "the value",
    "coherence": "the coherence",
}

Fetch = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Curve:
    """The columns of one response, by index."""

    name: str
    first: int
    second: int | None = None
    check: int | None = None  # a phase that is given as well as the two parts

    @property
    def columns(self) -> list[int]:
        return [self.first] if self.second is None else [self.first, self.second]


def named_labels(roles: tuple[str, ...], labels: list[Label]) -> list[Label]:
    """Labels as `--columns` describes them. Units still come from the heading."""
    if len(roles) > len(labels):
        raise BadFile(f"has {len(labels)} columns, and --columns describes {len(roles)}")
    named = []
    for word, label in zip(roles + ("skip",) * len(labels), labels, strict=False):
        role = word.removeprefix("-")
        unit = role if role in ("deg", "rad") else label.unit
        role = {"deg": "phase", "rad": "phase", "skip": "derived"}.get(role, role)
        named.append(Label(label.text, role, label.name, unit, word.startswith("-")))
    return named


def pair_in_order(labels: list[Label]) -> list[Curve]:
    """For `--columns`: the k-th real part goes with the k-th imaginary part, and so on."""
    where = {role: [i for i, label in enumerate(labels) if label.role == role] for role in (*ROLES, "phase")}
    firsts = where["re"] + sorted(where["mag"] + where["db"])
    pairs = zip(firsts, where["im"] + where["phase"], strict=True)
    curves = [Curve(labels[a].name if labels[a].key == labels[b].key else "", a, b) for a, b in pairs]
    return sorted(curves + [Curve(labels[i].name, i) for i in where["value"]], key=lambda curve: curve.first)


def pair_by_name(labels: list[Label]) -> list[Curve]:
    """Columns go together when the rest of their headings agree. Two parts come before the polar form."""
    curves: list[Curve] = []
    for role, other in _PARTNERS.items():
        done = {curve.name.casefold() for curve in curves}
        firsts = [i for i, label in enumerate(labels) if label.role == role]
        free = [i for i, label in enumerate(labels) if label.role == other]
        free = [i for i in free if not any(i == curve.second for curve in curves)]
        lone = len(firsts) == len(free) == 1 and not curves
        for first in firsts:
            a = labels[first]
            fitting = [i for i in free if labels[i].key == a.key or (lone and _may_pair(a, labels[i]))]
            if fitting and (role == "re" or not (a.key in done or "" in done or (done and not a.key))):
                free.remove(fitting[0])
                curves.append(Curve(a.name or labels[fitting[0]].name, first, fitting[0]))
    curves += [Curve(label.name, i) for i, label in enumerate(labels) if label.role == "value"]
    if any(curve.name.casefold() in ("z", "impedance") for curve in curves):
        curves = [curve for curve in curves if not _FROM_IMPEDANCE.fullmatch(curve.name.casefold())]
    return sorted((_with_check(curve, curves, labels) for curve in curves), key=lambda curve: curve.first)


def _may_pair(a: Label, b: Label) -> bool:
    """A phase often goes unnamed. An unexplained word beside an imaginary part could be its sign."""
    return not b.key or (not a.key and (b.role == "phase" or len(b.key) == 1 and b.key in "zyhs"))


def _with_check(curve: Curve, curves: list[Curve], labels: list[Label]) -> Curve:
    keys = {curve.name.casefold(), ""} if len(curves) == 1 else {curve.name.casefold()}
    phases = [i for i, label in enumerate(labels) if label.role == "phase" and label.key in keys]
    return replace(curve, check=phases[0]) if labels[curve.first].role == "re" and len(phases) == 1 else curve


def to_hertz(points: np.ndarray, unit: str) -> np.ndarray:
    if unit in _HERTZ:
        return points * _HERTZ[unit]
    return points * RADIANS_PER_SECOND[unit] / (2 * math.pi)


def read_points(
    label: Label, points: np.ndarray, hints: Hints, contents: Contents
) -> tuple[np.ndarray, bool, str]:
    """The points, in hertz if they are frequencies; whether they are; and how that was decided."""
    if label.role == "x" and (not hints.units or "x" in hints.columns):
        return points, False, f"{label.text} as the points"
    if points.dtype.kind == "c":
        raise BadFile(f"the frequencies in {label.text} are complex")
    unit = hertz_unit(label.unit)
    if label.role == "omega" and label.unit in ("1/s", "s-1", "s^-1"):
        unit = "rad/s"
    unit = unit or hints.units
    stray = re.search(r"(?i)hz|\brad|\b[kmg]\b", label.name)
    if (not unit and label.unit) or (stray and not hints.units):
        raise BadFile(f"{label.text} has no clear unit of frequency: give --units")
    if not unit:
        unit = "rad/s" if label.role == "omega" else "Hz"
        contents.doubts.append(f"{label.text} has no unit and is taken as {unit}: --units says otherwise")
    return to_hertz(points.astype(float), unit), True, f"{label.text} as the frequency in {unit}"


def _phase_unit(label: Label, phase: np.ndarray, hints: Hints, contents: Contents) -> str:
    if unit := angle_unit(label.unit) or hints.phase:
        return unit
    if label.unit or np.abs(phase[np.isfinite(phase)]).max(initial=0) <= 2 * math.pi + 0.01:
        raise BadFile(f"{label.text} may be degrees or radians: give --phase deg or --phase rad")
    contents.doubts.append(
        f"{label.text} has no unit and goes beyond 2 pi, so it is taken as degrees: "
        "--phase rad says otherwise"
    )
    return "deg"


def read_values(
    curve: Curve, labels: list[Label], fetch: Fetch, hints: Hints, contents: Contents
) -> tuple[np.ndarray, str, list[str]]:
    """A curve's values, their unit, and what each of its columns was taken for."""

    def column(index: int) -> np.ndarray:
        label, data = labels[index], fetch(index)
        if data.dtype.kind == "c" and label.role != "value":
            raise BadFile(f"{label.text} holds complex numbers: give --columns")
        data = data.astype(np.result_type(data, float), copy=False)
        return -data if label.negated else data

    def said(label: Label, meaning: str) -> str:
        scaled = base_unit(label.unit)[1] != 1
        return f"{label.text} as {'minus ' * label.negated}{meaning}{f' in {label.unit}' * scaled}"

    a, first = labels[curve.first], column(curve.first)
    unit, factor = ("", 1.0) if a.role == "db" else base_unit(a.unit)
    if curve.second is None:
        return (first if factor == 1 else first * factor), unit, [said(a, _MEANS["value"])]
    b, second = labels[curve.second], column(curve.second)
    if a.role == "gain" or (a.role == "mag" and (first < 0).any()):
        why = (
            "may be a ratio or decibels" if a.role == "gain" else "has negative magnitudes, as decibels would"
        )
        raise BadFile(f"{a.text} {why}: say which with --columns, such as f,db,deg or f,mag,deg")
    if (a.negated and not hints.columns) or (a.role == "re" and b.dashes > a.dashes):
        raise BadFile(f"a dash in {a.text} or {b.text} may be a minus sign: say with --columns, as im or -im")
    if a.role == "re":
        other_unit, other_factor = base_unit(b.unit)
        # One heading may give the unit for both, but not a prefix or a factor.
        scaled = factor != other_factor or re.match(
            r"[x×*]?\s*\d[\d.]*(?![\d./])|[kMGmµu]$|%", unit or other_unit
        )
        if unit != other_unit and (all((unit, other_unit)) or scaled):
            raise BadFile(f"{a.text} and {b.text} are not in the same unit: correct the heading")
        values = np.empty(np.broadcast_shapes(first.shape, second.shape), complex)
        values.real, values.imag = first * factor, second * other_factor
        if curve.check is not None:
            _check_sign(values, column(curve.check), b, labels[curve.check])
        return values, unit or other_unit, [said(a, _MEANS["re"]), said(b, _MEANS["im"])]
    angle = _phase_unit(b, second, hints, contents)
    with np.errstate(over="ignore", invalid="ignore"):  # what is not finite counts as a gap
        magnitude = 10 ** (first / 20) if a.role == "db" else first * factor
        values = magnitude * np.exp(1j * (np.radians(second) if angle == "deg" else second))
    phase = f"the phase in {'degrees' if angle == 'deg' else 'radians'}"
    return values, unit, [said(a, _MEANS[a.role]), said(b, phase)]


def _check_sign(values: np.ndarray, phase: np.ndarray, imaginary: Label, label: Label) -> None:
    """Some instruments write minus the imaginary part, or minus the phase, without saying so."""
    with np.errstate(invalid="ignore"):
        votes = [
            np.nansum(np.abs(np.exp(1j * sign * scale * phase) - np.exp(1j * np.angle(values))))
            for sign in (1, -1)
            for scale in (1, math.pi / 180)
        ]
    if min(votes[2:]) < min(votes[:2]) / 10:
        raise BadFile(
            f"{imaginary.text} and {label.text} disagree in sign: say which is right with --columns, "
            "where im is the imaginary part and -im is minus it"
        )


def turns_backwards(points: np.ndarray, values: np.ndarray) -> bool:
    """A causal response goes clockwise as the frequency rises, unless the sign of Im is wrong."""
    usable = np.isfinite(values) & (points > 0)
    h = values[usable][np.argsort(points[usable])]
    with np.errstate(over="ignore", invalid="ignore"):
        strips = (h.imag[1:] + h.imag[:-1]) * np.diff(h.real)
        return len(h) > 4 and bool(strips.sum() < -0.8 * np.abs(strips).sum())


def parameter_of(name: str) -> str:
    if match := re.search(r"(?:^| )([SZY])(?:\d\d| \d \d)$", name):
        return match[1]
    return {"z": "Z", "impedance": "Z", "y": "Y", "admittance": "Y"}.get(name.casefold(), "")


def as_matrices(responses: list[Response]) -> list[Response]:
    """S11, S21, S12 and S22 on one grid are a two-port, and so on. Anything less stays separate."""
    found = [re.search(r"(?:^| )[SZY](?:(\d)(\d)| (\d) (\d))$", response.part) for response in responses]
    places = [tuple(int(digit) - 1 for digit in match.groups() if digit) for match in found if match]
    ports, first = math.isqrt(len(responses)), responses[0]
    alike = all(
        one.parameter == first.parameter and np.array_equal(one.points, first.points) for one in responses
    )
    if ports < 2 or ports**2 != len(responses) or not alike or set(places) != set(np.ndindex(ports, ports)):
        return responses
    values = np.empty((len(first.points), ports, ports), complex)
    for (i, j), response in zip(places, responses, strict=True):
        values[:, i, j] = response.values
    return [replace(first, values=values, part="", coherence=None)]


def describe_reading(said: list[str], left: list[Label]) -> str:
    unused = [label.text for label in left if label.text]
    return brief(list(dict.fromkeys(said)), 9) + (f"; not used: {brief(unused, 6)}" if unused else "")


def sweeps(points: np.ndarray) -> Iterator[slice]:
    """Stretches over which the points move one way."""
    start, direction = 0, 0.0
    for index, step in enumerate(np.sign(np.diff(points)).tolist(), 1):
        if step * direction < 0 or (step == 0 and direction):
            yield slice(start, index)
            start, direction = index, 0.0
        else:
            direction = step
    yield slice(start, len(points))
