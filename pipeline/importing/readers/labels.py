"""What the heading of a column, or the name of a variable, says that it holds."""

import functools
import re
from dataclasses import dataclass

from ...errors import UsageError
from ...units import frequency_unit

_WORDS = {
    "f": "f freq freqs frq frequency frequencies frequenz frequence fréquence frecuencia frequenza hertz",
    "omega": "omega w ω angular",
    "re": "re real reel réel réelle realteil resistance",
    "im": "im img imag imaginary imaginaire imaginärteil imaginaerteil reactance",
    "mag": "mag magn magnitude mod modulus module abs amp ampl amplitude betrag",
    "gain": "gain",
    "db": "db logmag",
    "phase": "phase phs phz pha ph phi φ ϕ theta θ ang angle arg winkel phasenwinkel",
    "coherence": "coh coherence",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_MINUS = {"neg", "negative", "minus", "negated"}
_FILLERS = {"of", "part", "in", "lin", "linear", "shift", "unwrapped", "the", "partie"}
# Uncertainties, logarithms and the like of a quantity are not the quantity.
_DERIVED = re.compile(
    r"err(or)?s?|std(ev|dev)?|sd|sigma|σ|unc(ertainty)?|var|resid(ual)?s?|log(10)?|lg|ln|delta|δ"
)
_SYMBOL = r"[zyhg]|s\d\d"
_FUSED = re.compile(rf"({_SYMBOL})?({'|'.join(sorted(_ROLES, key=len, reverse=True))})({_SYMBOL})?(\d*)")
_ANGLES = {"deg": "deg", "degs": "deg", "degree": "deg", "degrees": "deg", "°": "deg"} | dict.fromkeys(
    ["rad", "rads", "radian", "radians"], "rad"
)
_PREFIXES = {"": 1.0, "G": 1e9, "M": 1e6, "k": 1e3, "K": 1e3, "m": 1e-3, "µ": 1e-6, "u": 1e-6, "n": 1e-9}
_OHMS = re.compile(r"([GMkKmµun]?) ?(?:(?i:ohms?)|Ω)")
_SIEMENS = re.compile(r"([mµun]?)(?:S|(?i:siemens))")
_UNIT_PLACES = [
    re.compile(pattern)
    for pattern in (
        r"(.*?)\s*\[([^\[\]]*)\]()",
        r"(.*?)\s*\(((?:[^()]|\([^()]*\))*)\)()",
        r"(.*?)\s*[(\[]([^()\[\]]*)[)\]](.+)",
        r"(.+?)\s*/\s*(.+)()",
        r"(?i)(.*?)[\s_,.]*(rad[_ /]?(?:per_)?s(?:ec)?)()",
        r"(.*?)(?:^|[\s_,.]+|(?<=[a-z])(?=[kMGT]?Hz$))([^\s_,.]+)()",
    )
]


@dataclass(frozen=True)
class Label:
    """`role` is a key of `_WORDS`, ``derived``, or empty. `name` is what the other words call the quantity."""

    text: str
    role: str = ""
    name: str = ""
    unit: str = ""
    negated: bool = False

    @property
    def key(self) -> str:
        return self.name.casefold()


def hertz_unit(text: str) -> str | None:
    try:
        return frequency_unit(re.sub(r"(?i)^rad[_ /.·]?(per_)?s(ec)?(-1|⁻¹)?$", "rad/s", text))
    except UsageError:
        return None


def angle_unit(text: str) -> str | None:
    return _ANGLES.get(text.lower().rstrip("."))


def base_unit(text: str) -> tuple[str, float]:
    """A unit of impedance or admittance without its prefix, and the prefix's factor. Others stay as they are."""
    for name, pattern in ("ohm", _OHMS), ("S", _SIEMENS):
        if (match := pattern.fullmatch(text)) and not text.startswith("MOHM"):  # milli or mega
            return name, _PREFIXES[match[1]]
    return ("" if text in ("U", "-", "1", "lin") else text), 1.0


def _is_unit(text: str) -> bool:
    known = text.lower() in ("db", "mhz", "u") or _OHMS.fullmatch(text.lstrip("-"))
    return bool(known or hertz_unit(text) or angle_unit(text))


def _split_unit(text: str) -> tuple[str, str]:
    found = [(place, m) for place, pattern in enumerate(_UNIT_PLACES) if (m := pattern.fullmatch(text))]
    for _, match in found:
        if _is_unit(match[2].strip()):
            return f"{match[1]} {match[3]}", match[2].strip()
    for place, match in found:
        before, inside = match[1], match[2].strip()
        # In Re(Z), S11(REAL) and V(out) the brackets hold no unit.
        argument = place == 1 and not text[len(before)].isspace() and not before.endswith(("'", ")", "|"))
        named = re.fullmatch(rf"(?i)-?({_SYMBOL}|[ab])", inside) or any(
            w.lower() in _ROLES for w in inside.split()
        )
        frequency = _ROLES.get(before.lower().strip(" .")) in ("f", "omega")
        if place in (0, 1, 3) and before and (frequency or not (argument or named)):
            return before, inside
    return text, ""


def _words(text: str) -> list[str]:
    words = []
    for token in re.findall(r"[^\W_]+", text):
        fused = _FUSED.fullmatch(token.lower())
        # Two letters would match too much: "hf" is no frequency.
        if fused and (len(fused[2]) > 1 or not (fused[1] or fused[3])):
            words += [token[fused.start(i) : fused.end(i)] for i in range(1, 5) if fused[i]]
        elif token.lower() in ("zr", "zi"):
            words += [token[0], "re" if token[1] in "rR" else "im"]
        else:
            words += re.split(r"(?<=[a-z])(?=[A-Z])", re.sub("dB", "Db", token))
    return words


@functools.lru_cache(maxsize=4096)
def read_label(text: str) -> Label:
    if len(text) > 120:
        return Label(text, name=text)
    body, unit = _split_unit(re.sub(r"(?<=')\s*\([ab]\)", "", text.replace('"', "''")).strip())
    body = re.sub(r"(?i)log\W?mag(nitude)?", "db", body)
    minus = len(re.findall(r"^\s*-|(?<=[\s_(:\[])-(?=[^\s])", body)) + unit.startswith("-") * (len(unit) > 1)
    body = re.sub(r"(?<=[\s_(:\[*])-1\b", "", body)
    roles, rest = set(), []
    for word in _words(body):
        low = word.lower()
        if low in _MINUS:
            minus += 1
        elif _DERIVED.fullmatch(low):
            return Label(text, "derived")
        elif low in _ROLES:
            roles.add(_ROLES[low])
        elif angle_unit(word) and not unit:
            unit = word
        elif low not in _FILLERS:
            rest.append(word.upper() if re.fullmatch(_SYMBOL, low) else word)
    if re.search(r"[*^²×]|\b1\s*/", body) and not minus:  # scaled or squared
        return Label(text, "derived")
    if prime := re.search(r"(?<=\w)(''|')(?![a-z])", body):
        roles.add("re" if prime[1] == "'" else "im")
    if re.search(r"\|.+\|", body) and not roles:
        roles.add("mag")
    elif "|" in body and roles & {"re", "im", "phase"}:  # the sign is lost
        return Label(text, "derived")
    unit = unit.removeprefix("-")
    role = _one_role(roles, unit)
    return Label(text, role, " ".join(rest), unit, minus % 2 == 1)


def _one_role(roles: set[str], unit: str) -> str:
    if {"re", "im"} <= roles:
        return "derived"
    if unit.lower() == "db":
        return "db"
    if hertz_unit(unit) or unit.lower() == "mhz":
        return "omega" if "omega" in roles else "f"
    for role in ("coherence", "re", "im", "phase", "db", "mag", "gain", "omega", "f"):
        if role in roles:
            return role
    return "phase" if angle_unit(unit) and not re.fullmatch(r"°.", unit) else ""
