"""Touchstone 1 and 2. scikit-rf reads the values, once a pass over the lines has checked their structure."""

import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import describe, require
from ..contents import BadFile, Contents, Hints, Response, quoted
from .text import decode

_OPTIONS = {
    "unit": ("GHz", "Hz", "kHz", "MHz"),
    "parameter": ("S", "Y", "Z", "G", "H"),
    "format": ("MA", "RI", "DB"),
}
_FORMATS = {"MA": "magnitude and degrees", "RI": "real and imaginary parts", "DB": "decibels and degrees"}
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_KEYWORDS = {
    *("version", "number of ports", "two-port data order", "number of frequencies", "reference"),
    *(
        "number of noise frequencies",
        "matrix format",
        "mixed-mode order",
        "network data",
        "noise data",
        "end",
    ),
}


@dataclass
class _Scan:
    """What the lines so far have said, and the same lines in the form that scikit-rf reads rightly."""

    ports: int
    options: dict[str, str] = field(default_factory=dict)
    resistances: list[str] = field(default_factory=lambda: ["50"])
    keywords: dict[str, str] = field(default_factory=dict)
    section: str = "data"
    frequencies: list[float] = field(default_factory=list)
    wanted: int = 0  # numbers that the current frequency still lacks
    started: int = 0  # its line
    record: list[str] = field(default_factory=list)
    lacks_options: bool = False
    has_noise: bool = False

    @property
    def normalised(self) -> bool:
        """Whether these are version 1's Y, G or H, which scikit-rf scales as if they were Z."""
        return "version" not in self.keywords and self.options["parameter"] in "YGH"

    @property
    def is_hybrid(self) -> bool:
        return self.options["parameter"] in "GH"

    def option_line(self, text: str) -> str:
        """The options may come in any order, and each may be left out."""
        if self.lacks_options:
            raise BadFile("the option line must come before the numbers")
        if self.options:
            return ""
        self.options = {name: choices[0] for name, choices in _OPTIONS.items()}
        known = {choice.lower(): (name, choice) for name, choices in _OPTIONS.items() for choice in choices}
        given = []
        for word in re.sub(r"(?i)\br(?=\d)", "r ", text[1:]).split():
            if word.lower() in known:
                self.options.update([known[word.lower()]])
            elif re.fullmatch(r"\(?[\d.][\d.e+j-]*\)?", word, re.IGNORECASE):
                given.append(word)
            elif word.lower() not in ("r", "ohm", "ohms"):
                raise BadFile(f"{quoted(word)} has no meaning in an option line, such as # GHz S MA R 50")
        self.resistances = given or self.resistances
        options = self.options | ({"parameter": "S"} if self.is_hybrid else {})  # see `_hybrid_to_s`
        return f"# {' '.join(options.values())} R {'1' if self.normalised else ' '.join(self.resistances)}"

    def keyword(self, text: str) -> str:
        name, _, value = (" ".join(part.split()) for part in text[1:].lower().partition("]"))
        if name in ("begin information", "end information"):
            self.section = "skip" if name.startswith("begin") else "data"
        if self.section == "skip" or name == "end information":
            return ""
        if name not in _KEYWORDS:
            raise BadFile(f"{quoted(text)} is no keyword of Touchstone 2")
        if name.startswith("number of") and not value.isdecimal():
            raise BadFile(f"{quoted(text)} needs a whole number")
        self.keywords[name] = value
        self.ports = int(value) if name == "number of ports" else self.ports
        self.has_noise |= name == "noise data"
        self.section = {"reference": "reference", "noise data": "skip", "end": "skip"}.get(name, "data")
        if name == "network data" and self.keywords.get("matrix format", "full") != "full":
            return "[two-port data order] 12_21"  # or half of a two-port is filled from the empty half
        return "" if self.section == "skip" else f"[{name}] {value}"

    def numbers(self, text: str, line: int) -> str:
        words = text.split()
        if self.section == "reference":
            if len(self.keywords["reference"].split()) < self.ports:
                self.keywords["reference"] += f" {text}"
                return text
            self.section = "data"
        if bad := next((word for word in words if not _NUMBER.fullmatch(word)), None):
            hint = ": Touchstone has decimal points and no commas" if "," in bad else ""
            raise BadFile(f"{quoted(bad)} is not a number{hint}")
        if self.section == "noise":
            if len(words) != 5:
                raise BadFile("the noise data has begun, and this line does not have its five numbers")
            return ""
        if not self.options:
            self.option_line("#")
            self.lacks_options = True
        if not self.ports:
            raise BadFile(
                "the number of ports is given neither by [Number of Ports] nor by an extension like .s2p"
            )
        if not self.wanted:
            if self.frequencies and not float(words[0]) > self.frequencies[-1] and self.ports == 2:
                if len(words) == 5 and "version" not in self.keywords:
                    self.section, self.has_noise = "noise", True
                    return ""
                if float(words[0]) < self.frequencies[-1] and "version" not in self.keywords:
                    raise BadFile("the frequency falls, which in a two-port must start the noise data")
            full = self.keywords.get("matrix format", "full") == "full"
            self.wanted = 1 + self.ports * (2 * self.ports if full else self.ports + 1)
            self.frequencies.append(float(words[0]))
            self.started = line
        elif len(words) % 2 and self.ports <= 2 and "version" not in self.keywords:
            raise self.incomplete()
        if len(words) > self.wanted:
            raise self.incomplete()
        self.wanted -= len(words)
        self.record.append(text)
        if self.wanted:
            return ""
        whole, self.record = " ".join(self.record), []
        return whole

    def incomplete(self) -> BadFile:
        return BadFile(
            f"this frequency does not have the number of values of a {self.ports}-port", self.started
        )


def _checked(lines: list[str], scan: _Scan) -> str:
    kept = []
    for number, line in enumerate(lines, 1):
        text = line.partition("!")[0].strip()
        try:
            if not text:
                kept.append(line.strip())  # field solvers put the ports' impedances in comments
            elif text[0] == "[":
                kept.append(scan.keyword(text))
            elif scan.section != "skip":
                kept.append(scan.option_line(text) if text[0] == "#" else scan.numbers(text, number))
        except BadFile as error:
            error.line = error.line or number
            raise
    if scan.wanted:
        raise scan.incomplete()
    if not scan.frequencies:
        raise BadFile("has no network data")
    if (stated := int(scan.keywords.get("number of frequencies", 0))) and stated != len(scan.frequencies):
        raise BadFile(
            f"ends after {len(scan.frequencies)} frequencies, not the {stated} it announces", scan.started
        )
    return "\n".join(kept) + "\n"


def _hybrid_to_s(matrix: np.ndarray, parameter: str, z0: np.ndarray) -> np.ndarray:
    """scikit-rf goes by way of Z, which a series element or an ideal transistor does not have."""
    if matrix.shape[1] != 2 or z0.imag.any():
        raise BadFile(f"{parameter} parameters need two ports with real reference impedances")
    signs = np.array([1, -1] if parameter == "H" else [-1, 1])  # 1 where the port is driven by a current
    scale = z0.real ** (-signs / 2)
    normalised = scale[:, :, None] * matrix * scale[:, None, :]
    try:
        return signs[:, None] * np.linalg.solve(normalised + np.eye(2), normalised - np.eye(2))
    except np.linalg.LinAlgError:
        raise BadFile(f"at some frequency these {parameter} parameters have infinite S parameters") from None


def read_touchstone(path: Path, hints: Hints) -> Contents:
    touchstone = require("skrf.io.touchstone", "formats")
    named = re.fullmatch(r"\.[syzgh](\d+)p", path.suffix.lower())
    scan = _Scan(int(named[1]) if named else 0)
    # Given a path, `Network` would first try the file as a pickle. This class only parses text.
    text = io.StringIO(_checked(decode(path.read_bytes(), hints.encoding)[0], scan))
    text.name = f"network.s{scan.ports}p"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            network = touchstone.Touchstone(text)
        hertz, s = network.get_sparameter_arrays()
        z0 = np.array([complex(one) for one in scan.resistances]) if scan.normalised else network.z0
        z0 = np.broadcast_to(z0, s.shape[:2])
    except Exception as error:
        raise BadFile(f"scikit-rf cannot read it: {describe(error)}") from None
    unit, parameter, form = scan.options.values()
    if scan.is_hybrid:
        s = _hybrid_to_s(s, parameter, np.ones(z0.shape) if scan.normalised else z0)
    reading = f"Touchstone, {parameter} parameters as {_FORMATS[form]}, frequency in {unit}"
    reading += "; converted to S" * (parameter != "S") + "; noise data not used" * scan.has_noise
    if "mixed-mode order" in scan.keywords:
        reading += f"; mixed-mode ports {' '.join(network.port_modes)}"
    doubts = ["there is no option line, so the defaults hold: # GHz S MA R 50"] * scan.lacks_options
    return Contents([Response(hertz, s, parameter="S", z0=z0)], [reading], doubts)
