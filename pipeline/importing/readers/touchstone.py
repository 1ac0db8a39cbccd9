"""Touchstone 1 and 2. A pass over the lines checks their structure, and scikit-rf reads the matrices."""

import io
import re
import warnings
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...errors import require
from .. import parameters
from ..contents import BadFile, Contents, Hints, Response, quoted
from .text import decode, read_bytes
from .times import stated_time

_OPTIONS = {
    "unit": ("GHz", "Hz", "kHz", "MHz"),
    "parameter": ("S", "Y", "Z", "G", "H"),
    "format": ("MA", "RI", "DB"),
}
_FORMATS = {"MA": "magnitude and degrees", "RI": "real and imaginary parts", "DB": "decibels and degrees"}
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_PORT_IMPEDANCE = re.compile(r"(?i)! *port impedance([\d\s.e+-]+)")
_MODE = re.compile(r"S\d+|[DC]\d+,\d+")
# Where Z is this far from the reference, S is so near -1 or 1 that an error in S is 25 times larger in Z.
_FAR = 50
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
    comments: list[str] = field(default_factory=list)  # before the numbers
    impedances: dict[int, list[str]] = field(default_factory=dict)  # in comments, by frequency
    block: list[str] | None = None  # of those, the one that the next comment may continue

    def comment(self, text: str) -> None:
        """Field solvers follow each frequency with its ports' impedances, as numbers only."""
        if not self.frequencies:
            self.comments.append(text)
            return
        start = None if self.wanted else _PORT_IMPEDANCE.fullmatch(text)
        words = (start[1] if start else text[1:]).split()
        if not words or not all(map(_NUMBER.fullmatch, words)):
            self.block = None
        elif start:
            self.block = self.impedances[len(self.frequencies)] = words
        elif self.block:
            self.block += words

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
        # As plain S, so that scikit-rf converts nothing: it scales version 1's Y, G and H as if they were Z.
        return f"# {self.options['unit']} S {self.options['format']} R 50"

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
        if name == "matrix format" and value not in ("full", "lower", "upper"):
            raise BadFile("[Matrix Format] must be Full, Lower or Upper")
        self.keywords[name] = value
        self.ports = int(value) if name == "number of ports" else self.ports
        self.has_noise |= name == "noise data"
        self.section = {"reference": "reference", "noise data": "skip", "end": "skip"}.get(name, "data")
        if name == "network data" and self.keywords.get("matrix format", "full") != "full":
            return "[two-port data order] 12_21"  # or half of a two-port is filled from the empty half
        ours = self.section == "skip" or name in ("reference", "mixed-mode order")
        return "" if ours else f"[{name}] {value}"

    def numbers(self, text: str, line: int) -> str:
        words, self.block = text.split(), None
        if self.section == "reference":
            if len(self.keywords["reference"].split()) < self.ports:
                self.keywords["reference"] += f" {text}"
                return ""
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
                scan.comment(line.strip())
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


def _references(scan: _Scan, contents: Contents) -> tuple[np.ndarray, str]:
    """Each port's reference impedance at each frequency, and the definition of waves that goes with them."""
    count, ports = len(scan.frequencies), scan.ports
    stated = re.search(rf"uses the ({'|'.join(parameters.WAVES)}) definition", " ".join(scan.comments))
    if len(scan.impedances) > count / 2:
        sizes = {len(words) for words in scan.impedances.values()}
        if len(scan.impedances) < count or sizes not in ({2 * ports}, {2 * ports**2}):
            raise BadFile("the comments `! Port Impedance` do not give every port at every frequency")
        z0 = np.array(list(scan.impedances.values()), float).view(complex)
        # Of a full matrix, the diagonal. Without a word on the waves, they are those of HFSS.
        return z0[:, :: 1 if z0.shape[1] == ports else ports + 1], stated[1] if stated else "traveling"
    if scan.impedances:
        contents.doubts.append("few frequencies have a comment `! Port Impedance`, so those are not used")
    source, words = "the option line", scan.resistances
    if "reference" in scan.keywords:
        source, words = "[Reference]", scan.keywords["reference"].split()
    if len(words) != ports and (len(words) != 1 or source == "[Reference]"):
        raise BadFile(
            f"{source} must give one impedance for each of the {ports} ports, and gives {len(words)}"
        )
    try:
        ohms = np.array([complex(word) for word in words])
    except ValueError:
        ohms = np.zeros(1)
    if not (ohms.real > 0).all():
        raise BadFile(f"{source} must give positive reference impedances, not {quoted(' '.join(words))}")
    return np.broadcast_to(ohms, (count, ports)), stated[1] if stated else "power"


def _mode_order(text: str, ports: int) -> tuple[np.ndarray, str]:
    """As in scikit-rf, the differential mode takes the lower of its two ports, and the common the higher."""
    modes = re.sub(r" ?, ?", ",", text).upper().split()
    places = [
        (max if mode[0] == "C" else min)(map(int, mode[1:].split(",")))
        for mode in modes
        if _MODE.fullmatch(mode)
    ]
    if len(modes) != ports or sorted(places) != list(range(1, ports + 1)):
        raise BadFile(
            f"[Mixed-Mode Order] must account for each of the {ports} ports once, as D1,2 C1,2 does"
        )
    order = np.argsort(places)
    return order, " ".join(modes[i] for i in order)


def _matrices(text: str, ports: int) -> tuple[np.ndarray, np.ndarray]:
    touchstone = require("skrf.io.touchstone", "formats")
    # Given a path, `Network` would first try the file as a pickle. This class only parses text.
    stream = io.StringIO(text)
    stream.name = f"network.s{ports}p"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return touchstone.Touchstone(stream).get_sparameter_arrays()
    except Exception:
        raise BadFile(
            "has keywords that do not go together, or are out of order: [Version] comes first"
        ) from None


def read_touchstone(path: Path, hints: Hints) -> Contents:
    named = re.fullmatch(r"\.[syzgh](\d+)p", path.suffix.lower())
    scan, contents = _Scan(int(named[1]) if named else 0), Contents()
    hertz, matrices = _matrices(_checked(decode(read_bytes(path), hints.encoding)[0], scan), scan.ports)
    z0, waves = _references(scan, contents)
    unit, written, form = scan.options.values()
    labels, remark = stated_time(scan.comments, hints.dates)
    if "mixed-mode order" in scan.keywords:
        order, modes = _mode_order(scan.keywords["mixed-mode order"], scan.ports)
        matrices, z0 = matrices[:, order][:, :, order], z0 * parameters.mode_factors(modes)
        labels[parameters.MODES_LABEL] = modes
        remark += f"; mixed-mode ports {modes}"
    if z0.imag.any():
        labels[parameters.WAVES_LABEL] = waves
    source, target, normalised = written, hints.parameter or "S", "version" not in scan.keywords
    if written in "GH":
        source, matrices = "S", _hybrid_to_s(matrices, written, np.ones(z0.shape) if normalised else z0)
    elif written != "S" and normalised:
        scale = z0[:, :, None] if (z0 == z0[:, :1]).all() else np.sqrt(z0[:, :, None] * z0[:, None, :])
        matrices = matrices * scale if written == "Z" else matrices / scale
    values = parameters.convert(matrices, source, target, z0, waves)
    _check_conversion(matrices, values, target, contents)
    if not hints.parameter and _is_far_from_reference(values):
        contents.doubts.append(
            "the impedance is far from the reference, so a small error in S is a large one in Z: "
            "if you need the impedance, import with --parameter Z"
        )
    if scan.lacks_options:
        contents.doubts.insert(0, "there is no option line, so the defaults hold: # GHz S MA R 50")
    reading = f"Touchstone, {written} parameters as {_FORMATS[form]}, frequency in {unit}"
    reading += f"; converted to {target}" * (written != target) + "; noise data not used" * scan.has_noise
    contents.readings.append(reading + remark)
    units = parameters.UNITS[target]
    contents.responses.append(Response(hertz, values, parameter=target, units=units, z0=z0, labels=labels))
    return contents


def _check_conversion(before: np.ndarray, after: np.ndarray, target: str, contents: Contents) -> None:
    had, has = (np.isfinite(one).all(axis=(1, 2)) for one in (before, after))
    if had.any() and not has.any():
        raise BadFile(f"this network has no finite {target} parameters: choose others with --parameter")
    if (had & ~has).any():
        contents.doubts.append(f"{target} is infinite at some frequencies, and a fit skips those samples")


def _is_far_from_reference(s: np.ndarray) -> bool:
    """Whether some port is so for a quarter of the samples. A filter only passes through such values."""
    reflection = np.diagonal(s, axis1=1, axis2=2)
    ratio = np.abs((1 + reflection) / (1 - reflection))
    return bool(
        (((ratio < 1 / _FAR) | (ratio > _FAR)) & (ratio > 0) & np.isfinite(ratio)).mean(axis=0).max() >= 0.25
    )
