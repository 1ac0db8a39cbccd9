"""From columns with known roles to points and values, in plain units."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...units import HERTZ, RADIANS_PER_SECOND
from ..contents import BadFile, Heading, Layout, Response, brief
from .headings import REACTIVE, angle_unit, base_unit, hertz_unit

POINT_ROLES = ("f", "omega", "x")
SAY_DB_OR_MAG = "say which with --columns, such as f,db,deg or f,mag,deg"
_MEANS = {"re": "real part", "im": "imaginary part", "mag": "magnitude", "db": "magnitude in dB"}
_FULL_TURN = 2 * math.pi + 0.01  # as it may be rounded
_BACKWARDS = 0.8  # of the area that a response sweeps; noise and a lead's inductance make up the rest

Fetch = Callable[[int], np.ndarray]
Headings = Sequence[Heading]
Points = tuple[np.ndarray, bool, str]  # in hertz if they are frequencies; whether they are; and why


@dataclass(frozen=True)
class Curve:
    """The columns of one response, by index."""

    name: str
    first: int
    second: int | None = None

    @property
    def columns(self) -> list[int]:
        return [self.first] if self.second is None else [self.first, self.second]


def to_hertz(points: np.ndarray, unit: str) -> np.ndarray:
    return points * HERTZ[unit] if unit in HERTZ else points * RADIANS_PER_SECOND[unit] / (2 * math.pi)


def is_time(heading: Heading, layout: Layout) -> bool:
    """Whether the points were taken from a time, for want of a frequency."""
    return heading.role == "x" and heading.key in ("t", "time") and not (layout.columns or layout.points)


def frequency_unit_of(heading: Heading, layout: Layout, doubts: list[str]) -> str | None:
    """That of a column of points, or None if they are no frequencies."""
    if heading.role == "x" and (not layout.units or layout.columns or is_time(heading, layout)):
        return None
    is_angular = heading.role == "omega" and heading.unit in ("1/s", "s-1", "s^-1")
    unit = "rad/s" if is_angular else hertz_unit(heading.unit) or layout.units
    stray = re.search(r"(?i)hz|\brad|\b[kmg]\b", heading.name)
    if (not unit and heading.unit) or (stray and not layout.units):
        raise BadFile(f"{heading.text} has no clear unit of frequency: give --units")
    if not unit:
        unit = "rad/s" if heading.role == "omega" else "Hz"
        doubts.append(f"{heading.text} has no unit and is taken as {unit}: --units says otherwise")
    return unit


def read_points(heading: Heading, points: np.ndarray, layout: Layout, doubts: list[str]) -> Points:
    if not (unit := frequency_unit_of(heading, layout, doubts)):
        return points, False, f"{heading.text} as the points"
    if points.dtype.kind == "c":
        raise BadFile(f"the frequencies in {heading.text} are complex")
    return to_hertz(points.astype(float), unit), True, f"{heading.text} as the frequency in {unit}"


def phase_unit(heading: Heading, phase: np.ndarray, layout: Layout, doubts: list[str]) -> str:
    if unit := angle_unit(heading.unit) or layout.phase:
        return unit
    if heading.unit or np.abs(phase[np.isfinite(phase)]).max(initial=0) <= _FULL_TURN:
        raise BadFile(f"{heading.text} may be degrees or radians: give --phase deg or --phase rad")
    cause = f"{heading.text} has no unit and goes beyond 2 pi"
    doubts.append(f"{cause}, so it is taken as degrees: --phase rad says otherwise")
    return "deg"


def read_values(
    curve: Curve, headings: Headings, fetch: Fetch, layout: Layout, doubts: list[str], hertz: Any = None
) -> tuple[np.ndarray, str, list[str]]:
    """A curve's values, their unit, and what each of its columns was taken for."""
    parts, units, said = [], [], []
    for index in curve.columns:
        heading, data = headings[index], fetch(index)
        if data.dtype.kind == "c" and heading.role != "value":
            raise BadFile(f"{heading.text} holds complex numbers: give --columns")
        unit, factor = ("", 1.0) if heading.role == "db" else base_unit(heading.unit)
        is_element = heading.role not in (*_MEANS, "value", "phase")  # such as Cs
        meant = heading.role.title() if is_element else f"the {_MEANS.get(heading.role, heading.role)}"
        meant += f" in {heading.unit}" if factor != 1 else ""
        if heading.role == "phase":
            unit = phase_unit(heading, data, layout, doubts)
            meant += " in degrees" if unit == "deg" else " in radians"
        data = data.astype(np.result_type(data, float), copy=False)
        data = -data if heading.negated else data
        parts.append(data if factor == 1 else data * factor)
        units.append(unit)
        said.append(f"{heading.text} as {'minus ' if heading.negated else ''}{meant}")
    a, b = headings[curve.first], headings[curve.columns[-1]]
    with np.errstate(all="ignore"):  # what is not finite counts as a gap
        if a.role == "re":
            _check_same_unit(a, b)
            values = parts[0].astype(complex)
            values.imag = parts[1]
            return values, units[0] or units[1], said
        if a.role in REACTIVE:
            doubts += [] if a.unit else [f"{a.text} has no unit and is taken as farads or henries"]
            return _impedance(a, b, parts, units, hertz), "ohm", said
        if a.role == "mag" and (parts[0] < 0).any():
            raise BadFile(f"{a.text} has negative magnitudes, as decibels would: {SAY_DB_OR_MAG}")
        if b.role == "phase":
            magnitude = 10 ** (parts[0] / 20) if a.role == "db" else parts[0]
            parts[0] = magnitude * np.exp(1j * (np.radians(parts[1]) if units[1] == "deg" else parts[1]))
    return parts[0], units[0], said


def _check_same_unit(a: Heading, b: Heading) -> None:
    """One heading may give the unit for both parts, but not a prefix or a factor."""
    (unit, factor), (other, other_factor) = base_unit(a.unit), base_unit(b.unit)
    scaled = factor != other_factor or re.match(r"[x×*]?\s*\d[\d.]*(?![\d./])|[kMGmµu]$|%", unit or other)
    if unit != other and ((unit and other) or scaled):
        raise BadFile(f"{a.text} and {b.text} are not in the same unit: correct the heading")


def _impedance(a: Heading, b: Heading, parts: list[np.ndarray], units: list[str], hertz: Any) -> np.ndarray:
    """From an LCR meter's pair. Elements in series give the impedance, and those in parallel its inverse."""
    in_series, omega = a.role in ("cs", "ls"), 2 * math.pi * hertz
    expected = "F" if a.role in ("cs", "cp") else "H", {"rs": "ohm", "rp": "ohm", "g": "S"}.get(b.role, "")
    is_mixed = b.role in (("rp", "g") if in_series else ("rs",))
    if is_mixed or any(unit not in ("", own) for unit, own in zip(units, expected, strict=True)):
        raise BadFile(f"{a.text} and {b.text} are not the elements of one circuit, in F or H and ohms")
    imaginary = omega * parts[0] if a.role in ("ls", "cp") else -1 / (omega * parts[0])
    real = parts[1] ** -1 if b.role in ("rp", "q") else parts[1]
    if b.role in ("d", "q"):  # past a resonance the element turns negative, and on some meters these with it
        real = np.where(parts[0] < 0, abs(real), real) * abs(imaginary)
    return real + 1j * imaginary if in_series else 1 / (real + 1j * imaginary)


def turns_backwards(points: np.ndarray, values: np.ndarray) -> bool:
    """A causal response goes clockwise as the frequency rises, unless the sign of Im is wrong."""
    usable = np.isfinite(values) & (points > 0)
    h = values[usable][np.argsort(points[usable])]
    with np.errstate(over="ignore", invalid="ignore"):
        strips = (h.imag[1:] + h.imag[:-1]) * np.diff(h.real)
        # By area and by count, since a few samples of a lead's inductance can outweigh all the arcs.
        by_area, by_count = strips.sum() < -_BACKWARDS * abs(strips).sum(), np.sign(strips).sum() < 0
        return len(h) > 4 and bool(by_area and by_count)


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
    alike = all(b.parameter == first.parameter and np.array_equal(b.points, first.points) for b in responses)
    if ports < 2 or ports**2 != len(responses) or not alike or set(places) != set(np.ndindex(ports, ports)):
        return responses
    values = np.empty((len(first.points), ports, ports), complex)
    for (i, j), response in zip(places, responses, strict=True):
        values[:, i, j] = response.values
    return [replace(first, values=values, part="", coherence=None)]


def describe_reading(said: list[str], left: Headings, labelling: Headings = ()) -> str:
    text = brief(list(dict.fromkeys(said)), 9)
    for title, headings in ("as labels", labelling), ("not used", left):
        if names := [one.text for one in headings if one.text]:
            text += f"; {title}: {brief(names, 6)}"
    return text
