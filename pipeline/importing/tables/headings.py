"""What the heading of a column, or the name of a variable, says that it holds."""

import functools
import re
from collections.abc import Iterable

from ...errors import UsageError
from ...units import frequency_unit
from ..contents import Heading

_WORDS = {
    "f": "f freq freqs frq frequency frequencies frequenz frequence fréquence frecuencia frequenza",
    "omega": "omega w ω angular",
    "re": "re real reel réel réelle realteil resistance",
    "im": "im img imag imaginary imaginaire imaginärteil imaginaerteil reactance",
    "mag": "mag magn magnitude mod modulus module abs amp ampl amplitude betrag",
    "gain": "gain",
    "db": "db",
    "phase": "phase phs phz pha ph phi φ ϕ theta θ ang angle arg winkel phasenwinkel",
    "coherence": "coh coherence",
}
_ROLES = {word: role for role, words in _WORDS.items() for word in words.split()}
_MINUS = {"neg", "negative", "minus", "negated"}
_INVERTED = "invert(ed)?|flipped|reversed|opposite|conj(ugated?)?"
_LONGEST = 120  # characters; a longer text is prose
_FILLERS = {"of", "part", "in", "lin", "linear", "shift", "unwrapped", "the", "partie"}
# Uncertainties, logarithms and multiples of a quantity are not the quantity.
_DERIVED = re.compile(
    r"err(or)?s?|std(ev|dev)?|sd|sigma|σ|unc(ertainty)?|var|resid(ual)?s?|\d*log(10)?|lg|ln|delta|δ|lag"
    rf"|x10+|1e\d+|kilo|mega|giga|milli|squared|{_INVERTED}"
)
_SIGN_AS_UNIT = re.compile(rf"(?i)\b({'|'.join(_MINUS)}|{_INVERTED})\b|^[x×*]?\s*-\s*1$")
# A legacy encoding turns a minus sign into a question mark.
_LOST_SIGN = re.compile(r"(?:^|[\s(\[])[?\ufffd]\s*[^\W\d]")
# Words that leave the sign, the scale or the meaning of a column open, by its role.
_UNCLEAR = {
    "f": re.compile(r"(?i)(?<![a-z])(id|idx|index)\b"),
    **dict.fromkeys(["re", "im"], re.compile(r"(?i)\bref\W*imp")),  # the reference impedance
    "db": re.compile(r"(?i)loss|attenuation|rejection|isolation|dämpfung"),
    "mag": re.compile(r"(?i)\b(log(10)?|lg|ln|np|nepers?)\b"),
    "phase": re.compile(r"(?i)delay|margin|\bpi\b|π"),
}
_SYMBOL = r"[zyhg]|s\d\d"
_FUSED = re.compile(rf"({_SYMBOL})?({'|'.join(sorted(_ROLES, key=len, reverse=True))})({_SYMBOL})?(\d*)")
_ANGLES = {"deg": ("deg", "degs", "degree", "degrees", "°"), "rad": ("rad", "rads", "radian", "radians")}
_PREFIXES = {"G": 1e9, "M": 1e6, "k": 1e3, "K": 1e3, "m": 1e-3, "µ": 1e-6, "u": 1e-6, "n": 1e-9, "p": 1e-12}
REACTIVE = ("cs", "ls", "cp", "lp")  # an LCR meter's capacitance or inductance, in series or in parallel
_SPELLED = {"giga": "G", "mega": "M", "kilo": "k", "milli": "m", "micro": "µ"}
_OHMS = re.compile(r"([GMkKmµun]?)(?:(?i:ohms?)|Ω)")
_SIEMENS = re.compile(r"([mµun]?)(?:S|(?i:siemens))")
_PREFIXED = {"ohm": _OHMS, "S": _SIEMENS, "F": re.compile("([mµunp]?)F"), "H": re.compile("([mµunp]?)H")}
_RESPELLINGS = {
    '"': "''",
    "[\ufe58\ufe63\uff0d]": "-",
    r"(?i:d[eé][cz]ibels?)|\bdB(?:[A-Za-z]|SPL|sm)\b": "dB",
    r"(?<=')\s*\([ab]\)": "",  # ZView numbers its axes so
    r"(?i)\b(?:log\W?mag(?:nitude)?|20\W*log(?:10)?|d b\b|db(?:[mvcw]|[uµ]v|fs)\b)": "dB",
    r"(?i)hertz": "Hz",
    r"(?i)\b(z|impedance)_(?=[ri]\b)": "Z",
    r"(?<=^freq)\(real\)$|\(complex\)$": "()",  # the type of a column, in MDIF
    r"(?<=\))-data$": "",  # Keysight's analysers set this apart from a trace in memory
    r"(?i)^([vi])db\(": r"dB \1(",  # SPICE's functions of a voltage or a current
    r"(?i)^([vi])m(?<!im)\(": r"mag \1(",
    r"(?i)^([vi])r\(": r"real \1(",
    r"(?i)^([vi])i\(": r"imag \1(",
    r"(?i)^([vi])p\(|^p\((?=[vi]\()": r"phase \1(",
    r"(?<![^\W_])([GMkKmµu])[ _](?=(?i:hz|ohm)|Ω)": r"\1",
    r"(?<=[a-z]{3})(?=[kMGT]Hz|[kM]Ohm)|(?<=freq)(?=Hz)|(?<=Freq)(?=Hz)": " ",
}
# Where a unit may stand. Each has the text before it, the unit, and the text after it.
_BRACKETS = re.compile(r"(.*?)\s*\[([^\[\]]*)\]()")
_PARENTHESES = re.compile(r"(.*?)\s*\(((?:[^()]|\([^()]*\))*)\)()")
_SLASH = re.compile(r"(.+?)\s*/\s*(.+)()")
_ELSEWHERE = [
    re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]](.+)"),
    re.compile(r"(?i)(.*?)[\s_,.]*(rad[_ /]?(?:per_)?s(?:ec)?)()"),
    re.compile(r"(.*?)(?:^|[\s_,.-]+)([^\s_,.-]+)()"),
    re.compile(r"(?i)(.*?[\s_,.-])([kmgt]?(?:hz|ohms?))([\s_,.-][^)\]]*(?:[(\[].*)?)"),
]


def hertz_unit(text: str) -> str | None:
    try:
        return frequency_unit(re.sub(r"(?i)^rad[_ /.·]?(per_)?s(ec)?(-1|⁻¹)?$", "rad/s", text))
    except UsageError:
        return None


def angle_unit(text: str) -> str | None:
    return next((unit for unit, spellings in _ANGLES.items() if text.lower().rstrip(".") in spellings), None)


def base_unit(text: str) -> tuple[str, float]:
    """An electrical unit without its prefix, and the prefix's factor. Other units stay as they are."""
    for name, pattern in _PREFIXED.items():
        if (match := pattern.fullmatch(text)) and not text.startswith("MOHM"):  # milli or mega
            return name, _PREFIXES.get(match[1], 1.0)
    return ("" if text in ("U", "-", "1", "lin") else text), 1.0


def is_unit(text: str) -> bool:
    known = text.lower() in ("db", "mhz") or text == "U" or _OHMS.fullmatch(text.removeprefix("-"))
    return bool(known or hertz_unit(text) or angle_unit(text.removeprefix("-")))


def _split_unit(text: str) -> tuple[str, str]:
    """A known unit wherever it stands, or else whatever stands where units do."""
    usual = [match for place in (_BRACKETS, _PARENTHESES, _SLASH) if (match := place.fullmatch(text))]
    for match in usual + [match for place in _ELSEWHERE if (match := place.fullmatch(text))]:
        if is_unit(match[2].strip()) and "/" not in match[1][-2:] + match[3]:
            gap = "" if match[3].startswith("-") else " "  # a dash after a space would be a sign
            return match[1].rstrip() + gap + match[3], match[2].strip()
    for match in usual:
        before, inside = match[1], match[2].strip()
        # In Re(Z), S11(REAL) and V(out) the brackets hold no unit.
        argument = match.re is _PARENTHESES and re.fullmatch(r"\w\(", text[len(before) - 1 : len(before) + 1])
        has_role = any(word.lower() in _ROLES and len(word) > 1 for word in inside.split())
        named = has_role or re.fullmatch(rf"(?i)-?({_SYMBOL})", inside)
        measured = _ROLES.get(before.lower().strip(" .")) in ("f", "omega") or re.search(r"\d|ohm|Ω", inside)
        is_measure = measured and not re.match(r"[A-Za-z]\w*[\d(]", inside)
        if before and not named and (is_measure or not argument):
            return before, inside
    return text, ""


def name_and_unit(text: str) -> tuple[str, str]:
    """Those of a label or a channel, such as ``SOC`` and ``%`` for ``SOC [%]`` and ``SOC/%``."""
    matches = (place.fullmatch(text[:_LONGEST]) for place in (_BRACKETS, _PARENTHESES, _SLASH))
    match = next(filter(None, matches), None)
    if not match or not match[1] or (match.re is _SLASH and len(match[2]) > 3):  # as in Date/Time
        return text[:_LONGEST], ""
    return match[1], match[2].strip()


def names_a_response(headings: Iterable[Heading]) -> bool:
    roles = {heading.role for heading in headings}
    return bool(roles & {"f", "omega"} and roles & {"re", "im", "mag", "gain", "db", "phase", *REACTIVE})


def heads_a_response(names: list[str]) -> bool:
    return names_a_response(map(read_heading, names))


def _words(text: str) -> list[str]:
    words = []
    for token in re.findall(r"[^\W_]+", text):
        fused = _FUSED.fullmatch(token.lower())
        if token == "pH":
            words.append("acidity")
        elif fused and (len(fused[2]) > 1 or not (fused[1] or fused[3])):  # "Hf" is no frequency
            words += [token[fused.start(i) : fused.end(i)] for i in range(1, 5) if fused[i]]
        elif token.lower() in ("zr", "zi"):
            words += [token[0], "re" if token[1] in "rR" else "im"]
        else:
            words += re.split(r"(?<=[a-z])(?=[A-Z])", token.replace("dB", "Db"))
    return words


@functools.lru_cache(maxsize=4096)
def read_heading(text: str) -> Heading:
    """The role is a key of `_WORDS`, one of `REACTIVE`, ``derived``, or empty."""
    if len(text) > _LONGEST:
        return Heading(text, name=text)
    body = re.sub(rf"(?i)({'|'.join(_SPELLED)})[ -]?(?=hertz|hz|ohm)", lambda m: _SPELLED[m[1].lower()], text)
    for pattern, plain in _RESPELLINGS.items():
        body = re.sub(pattern, plain, body)
    symbol, unit = name_and_unit(body.strip())
    if symbol.lower() in REACTIVE:
        return Heading(text, symbol.lower(), unit=unit)
    body, unit = _split_unit(body.strip())
    is_formula = re.search(r"[*^²×]|\b1\s*/|/\s*10|\bx ?-1\b", body)
    if is_formula or _SIGN_AS_UNIT.search(unit) or _LOST_SIGN.search(body):  # "Imag (neg)", "?Im Z"
        return Heading(text, "derived")
    signs = len(re.findall(r"^\s*-|(?<=[\s_(:\[{])-(?=[^\s\d])", body))
    dashes = body.count("-") - signs
    if unit.startswith("-") and is_unit(unit):
        signs, unit = signs + 1, unit[1:]
    words, unit = _words(body), "" if re.fullmatch(r"\d", unit) else unit  # a count, or a code of the type
    signs += sum(word.lower() in _MINUS for word in words)
    # Two signs may cancel, or say one thing twice.
    if signs > 1 or any(_DERIVED.fullmatch(word.lower()) for word in words):
        return Heading(text, "derived")
    unit = unit or next((word for word in words if angle_unit(word)), "")
    rest = [word for word in words if word.lower() not in {*_ROLES, *_MINUS, *_FILLERS, unit.lower()}]
    name = " ".join(word.upper() if re.fullmatch(_SYMBOL, word.lower()) else word for word in rest)
    role = _role(body, words, unit, name)
    if role in _UNCLEAR and _UNCLEAR[role].search(f"{body} {unit}"):
        return Heading(text, "derived")
    return Heading(text, role, name, unit, signs == 1, dashes)


def _role(body: str, words: list[str], unit: str, name: str) -> str:
    # Beside other words, F and W are more often farads and watts.
    lone = not re.search(r"[^\d ]", name)
    roles = {_ROLES.get(word.lower()) for word in words if lone or word.lower() not in ("f", "w")}
    if prime := re.search(r"(?<=\w)(''|')(?![a-z])", body):
        roles.add("re" if prime[1] == "'" else "im")
    if re.search(r"\|.+\|", body):
        roles.add("derived" if roles & {"re", "im", "phase"} else "mag")  # the sign is lost
    if "derived" in roles or {"re", "im"} <= roles:
        return "derived"
    if "db" in roles or re.match(r"(?i)db\b", unit):
        return "db"
    if hertz_unit(unit) or unit.lower() == "mhz":
        return "omega" if "omega" in roles else "f"
    for role in ("coherence", "re", "im", "phase", "mag", "gain", "omega", "f"):
        if role in roles:
            return role
    return "phase" if angle_unit(unit) else ""
