"""Touchstone 1 and 2. One pass over the lines checks their structure and collects the numbers."""

import re
from array import array
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ...units import HERTZ
from .. import parameters
from ..contents import BadFile, Contents, Layout, Response, quoted
from ..text import decode, read_bytes
from ..times import stated_time

_UNITS = ("Hz", "kHz", "MHz", "GHz")
_FORMATS = {"MA": "magnitude and degrees", "RI": "real and imaginary parts", "DB": "decibels and degrees"}
_NUMBER = re.compile(r"[+-]?(?:(?:\d+(?:\.\d*)?|\.\d+)(?:e[+-]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
_PORT_IMPEDANCE = re.compile(r"(?i)! *port impedance([\d\s.e+-]+)")
_MODE = re.compile(r"S\d+|[DC]\d+,\d+")
# Where Z is this far from the reference, S is so near -1 or 1 that an error in S is 25 times larger in Z.
_FAR = 50
_KEYWORDS_ANYWHERE = {"version", "reference", "mixed-mode order", "noise data", "end"}
_KEYWORDS_AFTER_VERSION = {"two-port data order", "matrix format", "network data"}
_COUNTS = {"number of ports", "number of frequencies", "number of noise frequencies"}


@dataclass
class _Scan:
    """What the lines so far have said."""

    ports: int
    unit: str = "GHz"
    parameter: str = "S"
    form: str = "MA"
    has_options: bool = False
    resistances: list[str] = field(default_factory=lambda: ["50"])
    keywords: dict[str, str] = field(default_factory=dict)
    section: str = "data"
    frequencies: list[float] = field(default_factory=list)
    values: array = field(default_factory=lambda: array("d"))  # each frequency, then its pairs of numbers
    wanted: int = 0  # numbers that the current frequency still lacks
    started: int = 0  # its line
    has_noise: bool = False
    lacks_version: bool = False
    comments: list[str] = field(default_factory=list)  # before the numbers
    impedances: dict[int, list[str]] = field(default_factory=dict)  # in comments, by frequency
    block: list[str] | None = None  # of those, the one that the next comment may continue

    @property
    def matrix_format(self) -> str:
        return self.keywords.get("matrix format", "full")

    @property
    def numbers_per_frequency(self) -> int:
        return 1 + self.ports * (2 * self.ports if self.matrix_format == "full" else self.ports + 1)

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

    def option_line(self, text: str) -> None:
        """The options may come in any order, and each may be left out. Only the first such line counts."""
        if self.has_options:
            return
        if self.frequencies:
            raise BadFile("the option line must come before the numbers")
        units, given = {unit.upper(): unit for unit in _UNITS}, []
        for word in re.sub(r"(?i)\br(?=\d)", "r ", text[1:]).split():
            if word.upper() in units:
                self.unit = units[word.upper()]
            elif word.upper() in ("S", "Y", "Z", "G", "H"):
                self.parameter = word.upper()
            elif word.upper() in _FORMATS:
                self.form = word.upper()
            elif re.fullmatch(r"\(?[\d.][\d.e+j-]*\)?", word, re.IGNORECASE):
                given.append(word)
            elif word.lower() not in ("r", "ohm", "ohms"):
                raise BadFile(f"{quoted(word)} has no meaning in an option line, such as # GHz S MA R 50")
        self.has_options, self.resistances = True, given or self.resistances

    def keyword(self, text: str) -> None:
        name, _, value = (" ".join(part.split()) for part in text[1:].lower().partition("]"))
        if name in ("begin information", "end information"):
            self.section = "skip" if name.startswith("begin") else "data"
        if self.section == "skip" or name == "end information":
            return
        if name not in _KEYWORDS_ANYWHERE | _KEYWORDS_AFTER_VERSION | _COUNTS:
            raise BadFile(f"{quoted(text)} is no keyword of Touchstone 2")
        if name in _COUNTS and not value.isdecimal():
            raise BadFile(f"{quoted(text)} needs a whole number")
        if name == "matrix format" and value not in ("full", "lower", "upper"):
            raise BadFile("[Matrix Format] must be Full, Lower or Upper")
        self.keywords[name] = value
        version = self.keywords.get("version")
        if version == "" or name not in _KEYWORDS_ANYWHERE and not (version or "").startswith(("2.0", "2.1")):
            self.lacks_version = True
        self.ports = int(value) if name == "number of ports" else self.ports
        self.has_noise |= name == "noise data"
        self.section = {"reference": "reference", "noise data": "skip", "end": "skip"}.get(name, "data")

    def numbers(self, text: str, line: int) -> None:
        words, self.block = text.split(), None
        if self.section == "reference":
            if len(self.keywords["reference"].split()) < self.ports:
                self.keywords["reference"] += f" {text}"
                return
            self.section = "data"
        if bad := next((word for word in words if not _NUMBER.fullmatch(word)), None):
            hint = ": Touchstone has decimal points and no commas" if "," in bad else ""
            raise BadFile(f"{quoted(bad)} is not a number{hint}")
        if self.section == "noise":
            if len(words) != 5:
                raise BadFile("the noise data has begun, and this line does not have its five numbers")
            return
        if not self.ports:
            raise BadFile("the number of ports is neither in [Number of Ports] nor in an extension like .s2p")
        is_version_1 = "version" not in self.keywords
        if not self.wanted:
            frequency = float(words[0])
            if is_version_1 and self.ports == 2 and self.frequencies:
                if len(words) == 5 and not frequency > self.frequencies[-1]:
                    self.section, self.has_noise = "noise", True
                    return
                if frequency < self.frequencies[-1]:
                    raise BadFile("the frequency falls, which in a two-port must start the noise data")
            self.frequencies.append(frequency)
            self.wanted, self.started = self.numbers_per_frequency, line
        elif is_version_1 and self.ports <= 2 and len(words) % 2:
            raise self.incomplete()
        if len(words) > self.wanted:
            raise self.incomplete()
        self.wanted -= len(words)
        self.values.extend(map(float, words))

    def incomplete(self) -> BadFile:
        cause = f"this frequency does not have the number of values of a {self.ports}-port"
        return BadFile(cause, self.started)


def _scan(lines: list[str], ports: int) -> _Scan:
    scan = _Scan(ports)
    for number, line in enumerate(lines, 1):
        text = line.partition("!")[0].strip()
        try:
            if not text:
                scan.comment(line.strip())
            elif text[0] == "[":
                scan.keyword(text)
            elif scan.section == "skip":
                continue
            elif text[0] == "#":
                scan.option_line(text)
            else:
                scan.numbers(text, number)
        except BadFile as error:
            error.line = error.line or number
            raise
    if scan.wanted:
        raise scan.incomplete()
    if not (count := len(scan.frequencies)):
        raise BadFile("has no network data")
    if (stated := int(scan.keywords.get("number of frequencies", 0))) and stated != count:
        raise BadFile(f"ends after {count} frequencies, not the {stated} it announces", scan.started)
    # A keyword after the numbers may have changed the size of a matrix.
    if scan.lacks_version or len(scan.values) != count * scan.numbers_per_frequency:
        raise BadFile("has keywords that do not go together, or are out of order: [Version] comes first")
    return scan


def _matrices(scan: _Scan) -> np.ndarray:
    """With the arithmetic of scikit-rf, so that both read the same bits."""
    count, ports = len(scan.frequencies), scan.ports
    pairs = np.reshape(scan.values, (count, -1))[:, 1:].copy()
    if scan.form == "RI":
        entries = pairs.view(complex)
    else:
        magnitudes = 10 ** (pairs[:, 0::2] / 20) if scan.form == "DB" else pairs[:, 0::2]
        entries = magnitudes * np.exp(1j * pairs[:, 1::2] * np.pi / 180)
    if scan.matrix_format == "full":
        by_column = ports == 2 and "21_12" in scan.keywords.get("two-port data order", "21_12")
        matrices = entries.reshape(count, ports, ports)
        return matrices.transpose(0, 2, 1) if by_column else matrices
    rows, columns = np.tril_indices(ports) if scan.matrix_format == "lower" else np.triu_indices(ports)
    matrices = np.empty((count, ports, ports), complex)
    matrices[:, rows, columns] = matrices[:, columns, rows] = entries
    return matrices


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
        cause = f"{source} must give one impedance for each of the {ports} ports, and gives {len(words)}"
        raise BadFile(cause)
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
    valid = filter(_MODE.fullmatch, modes)
    places = [(max if mode[0] == "C" else min)(map(int, mode[1:].split(","))) for mode in valid]
    if len(modes) != ports or sorted(places) != list(range(1, ports + 1)):
        raise BadFile(f"[Mixed-Mode Order] must name each of the {ports} ports once, as D1,2 C1,2 does")
    order = np.argsort(places)
    return order, " ".join(modes[i] for i in order)


def read_touchstone(path: Path, layout: Layout) -> Contents:
    named = re.fullmatch(r"\.[syzgh](\d+)p", path.suffix.lower())
    scan = _scan(decode(read_bytes(path), layout.encoding)[0], int(named[1]) if named else 0)
    contents = Contents()
    if not scan.has_options:
        contents.doubts.append("there is no option line, so the defaults hold: # GHz S MA R 50")
    hertz, matrices, written = np.array(scan.frequencies) * HERTZ[scan.unit], _matrices(scan), scan.parameter
    z0, waves = _references(scan, contents)
    labels, remark = stated_time(scan.comments, layout.dates)
    if "mixed-mode order" in scan.keywords:
        order, modes = _mode_order(scan.keywords["mixed-mode order"], scan.ports)
        matrices, z0 = matrices[:, order][:, :, order], z0 * parameters.mode_factors(modes)
        labels[parameters.MODES_LABEL] = modes
        remark += f"; mixed-mode ports {modes}"
    if z0.imag.any():
        labels[parameters.WAVES_LABEL] = waves
    source, target, normalised = written, layout.parameter or "S", "version" not in scan.keywords
    if written in "GH":
        source, matrices = "S", _hybrid_to_s(matrices, written, np.ones(z0.shape) if normalised else z0)
    elif written != "S" and normalised:
        scale = z0[:, :, None] if (z0 == z0[:, :1]).all() else np.sqrt(z0[:, :, None] * z0[:, None, :])
        matrices = matrices * scale if written == "Z" else matrices / scale
    values = parameters.convert(matrices, source, target, z0, waves)
    _check_conversion(matrices, values, target, contents)
    if not layout.parameter and _is_far_from_reference(values):
        contents.doubts.append(
            "the impedance is far from the reference, so a small error in S is a large one in Z: "
            "if you need the impedance, import with --parameter Z"
        )
    reading = f"Touchstone, {written} parameters as {_FORMATS[scan.form]}, frequency in {scan.unit}"
    reading += f"; converted to {target}" if written != target else ""
    reading += "; noise data not used" if scan.has_noise else ""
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
    is_far = ((ratio < 1 / _FAR) | (ratio > _FAR)) & (ratio > 0) & np.isfinite(ratio)
    return bool(is_far.mean(axis=0).max() >= 0.25)
