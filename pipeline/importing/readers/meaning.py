"""From columns with known roles to points and values, in plain units."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...units import RADIANS_PER_SECOND
from ..contents import BadFile, Contents, Hints, Response, brief
from .headings import Heading, angle_unit, base_unit, hertz_unit

ROLES = ("f", "x", "re", "im", "mag", "db", "deg", "rad", "value", "coherence", "name", "skip")
POINT_ROLES = ("f", "omega", "x")
_HERTZ = {"uHz": 1e-6, "mHz": 1e-3, "Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}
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


def to_hertz(points: np.ndarray, unit: str) -> np.ndarray:
    if unit in _HERTZ:
        return points * _HERTZ[unit]
    return points * RADIANS_PER_SECOND[unit] / (2 * math.pi)


def is_time(heading: Heading, hints: Hints) -> bool:
    """Whether the points were taken from a time, for want of a frequency."""
    return heading.role == "x" and heading.key in ("t", "time") and not (hints.columns or hints.points)


def read_points(
    heading: Heading, points: np.ndarray, hints: Hints, contents: Contents
) -> tuple[np.ndarray, bool, str]:
    """The points, in hertz if they are frequencies; whether they are; and how that was decided."""
    if heading.role == "x" and (not hints.units or "x" in hints.columns or is_time(heading, hints)):
        return points, False, f"{heading.text} as the points"
    if points.dtype.kind == "c":
        raise BadFile(f"the frequencies in {heading.text} are complex")
    unit = hertz_unit(heading.unit)
    if heading.role == "omega" and heading.unit in ("1/s", "s-1", "s^-1"):
        unit = "rad/s"
    unit = unit or hints.units
    stray = re.search(r"(?i)hz|\brad|\b[kmg]\b", heading.name)
    if (not unit and heading.unit) or (stray and not hints.units):
        raise BadFile(f"{heading.text} has no clear unit of frequency: give --units")
    if not unit:
        unit = "rad/s" if heading.role == "omega" else "Hz"
        contents.doubts.append(f"{heading.text} has no unit and is taken as {unit}: --units says otherwise")
    return to_hertz(points.astype(float), unit), True, f"{heading.text} as the frequency in {unit}"


def _phase_unit(heading: Heading, phase: np.ndarray, hints: Hints, contents: Contents) -> str:
    if unit := angle_unit(heading.unit) or hints.phase:
        return unit
    if heading.unit or np.abs(phase[np.isfinite(phase)]).max(initial=0) <= 2 * math.pi + 0.01:
        raise BadFile(f"{heading.text} may be degrees or radians: give --phase deg or --phase rad")
    contents.doubts.append(
        f"{heading.text} has no unit and goes beyond 2 pi, so it is taken as degrees: "
        "--phase rad says otherwise"
    )
    return "deg"


def read_values(
    curve: Curve, headings: list[Heading], fetch: Fetch, hints: Hints, contents: Contents
) -> tuple[np.ndarray, str, list[str]]:
    """A curve's values, their unit, and what each of its columns was taken for."""

    def column(index: int) -> np.ndarray:
        heading, data = headings[index], fetch(index)
        if data.dtype.kind == "c" and heading.role != "value":
            raise BadFile(f"{heading.text} holds complex numbers: give --columns")
        data = data.astype(np.result_type(data, float), copy=False)
        return -data if heading.negated else data

    def said(heading: Heading, meaning: str) -> str:
        scaled = base_unit(heading.unit)[1] != 1
        return f"{heading.text} as {'minus ' * heading.negated}{meaning}{f' in {heading.unit}' * scaled}"

    a, first = headings[curve.first], column(curve.first)
    unit, factor = ("", 1.0) if a.role == "db" else base_unit(a.unit)
    if curve.second is None:
        return (first if factor == 1 else first * factor), unit, [said(a, _MEANS["value"])]
    b, second = headings[curve.second], column(curve.second)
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
            _check_sign(values, column(curve.check), b, headings[curve.check])
        return values, unit or other_unit, [said(a, _MEANS["re"]), said(b, _MEANS["im"])]
    angle = _phase_unit(b, second, hints, contents)
    with np.errstate(over="ignore", invalid="ignore"):  # what is not finite counts as a gap
        magnitude = 10 ** (first / 20) if a.role == "db" else first * factor
        values = magnitude * np.exp(1j * (np.radians(second) if angle == "deg" else second))
    phase = f"the phase in {'degrees' if angle == 'deg' else 'radians'}"
    return values, unit, [said(a, _MEANS[a.role]), said(b, phase)]


def _check_sign(values: np.ndarray, phase: np.ndarray, imaginary: Heading, heading: Heading) -> None:
    """Some instruments write minus the imaginary part, or minus the phase, without saying so."""
    with np.errstate(invalid="ignore"):
        votes = [
            np.nansum(np.abs(np.exp(1j * sign * scale * phase) - np.exp(1j * np.angle(values))))
            for sign in (1, -1)
            for scale in (1, math.pi / 180)
        ]
    if min(votes[2:]) < min(votes[:2]) / 10:
        raise BadFile(
            f"{imaginary.text} and {heading.text} disagree in sign: say which is right with --columns, "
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
    if match := re.search(r"(?:^| )([SZY])(?:\d\d| ?\d \d)$", name):
        return match[1]
    if re.fullmatch(r"(?i)(z|impedance)( \d+)?", name):  # a number counts the channels
        return "Z"
    return "Y" if name.casefold() in ("y", "admittance") else ""


def as_matrices(responses: list[Response]) -> list[Response]:
    """S11, S21, S12 and S22 on one grid are a two-port, and so on. Anything less stays separate."""
    found = [re.search(r"(?:^| )[SZY](?:(\d)(\d)| ?(\d) (\d))$", response.part) for response in responses]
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


def describe_reading(said: list[str], left: list[Heading], labelling: Sequence[Heading] = ()) -> str:
    unused = [heading.text for heading in left if heading.text]
    labels = f"; as labels: {brief([one.text for one in labelling], 6)}" if labelling else ""
    return (
        brief(list(dict.fromkeys(said)), 9) + labels + (f"; not used: {brief(unused, 6)}" if unused else "")
    )
