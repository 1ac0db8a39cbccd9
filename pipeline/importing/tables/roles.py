"""Which column holds what. Where two could fill one role, their meaning decides, or the user is asked."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..contents import BadFile, Columns, Heading, brief
from .headings import REACTIVE, angle_unit, base_unit, hertz_unit, name_and_unit
from .layouts import LABEL_ROLES, PAIRS, read_roles
from .meaning import POINT_ROLES, SAY_DB_OR_MAG, Curve, Fetch, Headings, to_hertz, turns_backwards

_GIVE_COLUMNS = "give --columns, such as f,re,im or f,re,-im or f,mag,deg or f,db,deg"
_ABSCISSAS = ("x", "t", "time", "points")
_MAGNITUDES = ("mag", "db", "gain")
# Potentiostats export these beside the impedance, as its sources or its other forms.
_FROM_IMPEDANCE = re.compile(r"[ycmeεiuv]|e2|eps|admittance|capacitance|(conduct|permitt|resist)ivity")
_MEASURED = re.compile(r"\b(act(ual)?|meas(ured)?|true|ist)(\b|freq)")
_SETTINGS = "set|nom(inal)?|target|requested|soll|start|stop|end|min|max|sampling"
_SETTING = re.compile(rf"\b({_SETTINGS})(\b|freq|point)")
_SIGNAL_UNIT = re.compile(r"(?i)[mµu]?[VA][ _]?(pp|p-p|pk?|rms)?")
_UNLIKE = 30  # the two parts of a response vary by amounts within this factor
_SOME_RADIANS, _NEARLY_PI = 0.5, 2.5  # peaks that suggest a phase: beside values of one sign, and beside any
_WIDE = 6  # columns; a table of more may have one response a row
_CLEARLY = 10  # times closer: the better of two signs then owes nothing to noise
_DEGREE = np.pi / 180
AGREEMENT = 2e-3  # of one quantity in two forms, each rounded as coarsely as 0.01 dB or 0.1 degrees

Companions = list[int | None]  # a column for each curve
ByKey = dict[str, list[int]]  # columns by the rest of their headings


def described(stated: Headings, headings: Headings, headed: bool = True) -> list[Heading]:
    """The columns as a layout states them. A name or a unit that it does not give comes from the file."""
    if len(stated) > len(headings):
        raise BadFile(f"has {len(headings)} columns, and {len(stated)} are described")
    columns = []
    for own, heading in itertools.zip_longest(stated, headings, fillvalue=Heading("")):
        if own.role in LABEL_ROLES:
            heading = Heading(heading.text, name=heading.text.strip('"') if headed else "")
        name, unit = own.name or heading.name, own.unit or heading.unit
        columns.append(replace(own, text=heading.text, name=name, unit=unit))
    return columns


def by_convention(width: int, fetch: Fetch, doubts: list[str]) -> Columns:
    """Columns with no heading: frequency, real and imaginary part, if the numbers suggest nothing else."""
    if width == 2 and fetch(1).dtype.kind == "c":
        return read_roles(["f", "value"])
    if width == 2:
        doubts.append("two columns with no heading are taken as x and a real f(x), not as a spectrum")
        return read_roles(["x", "value"])
    ask = f"has no heading to say what its {width} columns hold: {_GIVE_COLUMNS}"
    if width == 1:
        raise BadFile("has one column: if it holds the points of other files, name it with --points")
    if width != 3:
        raise BadFile(ask + ("; for one response a row, add --points FILE" if width > _WIDE else ""))
    f, a, b = (fetch(i) for i in range(3))
    usable = np.isfinite(a) & np.isfinite(b)
    if any(one.dtype.kind == "c" for one in (f, a, b)) or not usable.any() or (f < 0).any():
        raise BadFile(ask)
    peak, spreads = np.abs(b[usable]).max(), (np.ptp(a[usable]), np.ptp(b[usable]))
    unlike = max(spreads) > _UNLIKE * min(spreads)
    one_signed = (a[usable] >= 0).all() or (a[usable] <= 0).all()
    in_radians = (_SOME_RADIANS if one_signed else _NEARLY_PI) < peak <= np.pi
    if unlike or in_radians or np.pi < peak <= 360:
        raise BadFile(f"{ask} (the third could be a phase)")
    if turns_backwards(f, a + 1j * b):
        raise BadFile(f"{ask} (the third could be minus the imaginary part)")
    taken = "three columns with no heading are taken as frequency, real part and imaginary part"
    doubts.append(f"{taken}: --columns f,re,im confirms that, and --columns says otherwise")
    return read_roles(["f", "re", "im"])


def by_heading(headings: list[Heading], fetch: Fetch) -> tuple[list[Heading], list[Curve]]:
    """Complete the roles that only the neighbouring columns make clear, and pair the columns."""
    roles, keys = {one.role for one in headings}, [one.key for one in headings]
    ohms = [not one.role and base_unit(one.unit)[0] == "ohm" for one in headings]
    changes = {}
    if not roles & {"f", "omega"}:
        abscissas = [i for i, key in enumerate(keys) if key in _ABSCISSAS and not headings[i].role]
        if abscissas or (len(headings) == 2 and not headings[0].role):
            changes = dict.fromkeys(abscissas[:1] or [0], "x")
        if changes and roles <= {"", "value"}:
            changes = {i: "value" for i, key in enumerate(keys) if key} | changes
    elif not roles & {"re", "im"} and keys.count("r") == keys.count("x") == 1:
        headings = [replace(one, name="Z") if one.key in ("r", "x") else one for one in headings]
        changes = {keys.index("r"): "re", keys.index("x"): "im"}
    elif "phase" in roles:
        changes = {i: "mag" for i, key in enumerate(keys) if ohms[i] and key in ("z", "impedance")}
    headings = [replace(one, role=changes.get(i, one.role)) for i, one in enumerate(headings)]
    # An analyser may show the magnitude as its first trace, and the phase as its second.
    unnumbered = [replace(one, name=re.sub(r"^Trace \d", "Trace", one.name)) for one in headings]
    curves = pair_by_name(headings, fetch) or pair_by_name(unnumbered, fetch) or _lcr_pair(headings)
    for curve in curves:
        first = headings[curve.first]
        if _is_signal(first) and len(np.unique(fetch(curve.first))) == 1 < len(fetch(curve.first)):
            raise BadFile(f"{first.text} never changes, so it is a setting and no magnitude: {_GIVE_COLUMNS}")
    if curves and any(one.role in POINT_ROLES for one in headings):
        return headings, curves
    listed = brief([one.text for one in headings], 8)
    if roles & set(_MAGNITUDES) and not roles & {"phase", "re", "im"}:
        raise BadFile(
            f"{listed} give a magnitude but no phase, so no frequency response: if one of them is the "
            "phase, say so with --columns; else --columns x,value imports the curve as a real function"
        )
    if curves:
        cause = f"has no frequency column: none of {listed} is headed as the frequency"
        raise BadFile(f"{cause}. If one holds it, {_GIVE_COLUMNS}")
    raise BadFile(f"cannot tell what {listed} hold: {_GIVE_COLUMNS}")


def _lcr_pair(headings: list[Heading]) -> list[Curve]:
    """An LCR meter's two readings. A letter such as D gets its role only here, beside the other."""
    for at in (at for at, one in enumerate(headings) if one.role in REACTIVE):
        for other in (i for i in (at + 1, at - 1) if 0 <= i < len(headings)):
            one = headings[other]
            symbol, unit = name_and_unit(one.text.strip('"').removesuffix("-data"))
            symbol, unit = (one.name, one.unit) if one.unit else (symbol, unit)
            if (role := symbol.lower()) in PAIRS[-1][1]:
                headings[other] = Heading(one.text, role, unit=unit)
                return [Curve("Z", at, other)]
    return []


def pair_in_order(columns: Headings, by_name: bool = True) -> list[Curve]:
    """In a layout the k-th real part goes with the k-th imaginary part: of its name, if all have such."""
    curves = [Curve(one.name, i) for i, one in enumerate(columns) if one.role == "value"]
    for sides in PAIRS:
        firsts, seconds = ([i for i, one in enumerate(columns) if one.role in side] for side in sides)
        if by_name and Counter(columns[i].key for i in firsts) == Counter(columns[i].key for i in seconds):
            firsts, seconds = (sorted(side, key=lambda i: columns[i].key) for side in (firsts, seconds))
        for a, b in zip(firsts, seconds, strict=True):
            name = columns[a].name if columns[a].key == columns[b].key else ""
            curves.append(Curve("Z" if columns[a].role in REACTIVE and not name else name, a, b))
    return sorted(curves, key=lambda curve: curve.first)


def pair_by_name(headings: Headings, fetch: Fetch) -> list[Curve]:
    """Columns go together when the rest of their headings agree. Two parts come before the polar form."""
    curves = _pairs(headings, fetch, _by_key(headings, ("re",)), _by_key(headings, ("im",)))
    phases, done = _by_key(headings, ("phase",)), {curve.name.casefold() for curve in curves}
    lone = phases.get("", []) if len(curves) == 1 else []
    checks = {curve: phases.get(curve.name.casefold(), lone) for curve in curves}
    if "" not in done:  # unnamed columns are another form of the response that is known already
        others = {key: columns for key, columns in phases.items() if key not in done and (key or not done)}
        sizes = {key: one for key, one in _by_key(headings, _MAGNITUDES).items() if not done or key in others}
        curves += _pairs(headings, fetch, sizes, others)
    curves += [Curve(one.name, i) for i, one in enumerate(headings) if one.role == "value"]
    if any(curve.name.casefold() in ("z", "impedance") for curve in curves):
        curves = [curve for curve in curves if not _FROM_IMPEDANCE.fullmatch(curve.name.casefold())]
    for curve in curves:
        _refuse_doubtful(curve, checks.get(curve, []), headings, fetch)
    return sorted(curves, key=lambda curve: curve.first)


def _refuse_doubtful(curve: Curve, phases: list[int], headings: Headings, fetch: Fetch) -> None:
    a, b = headings[curve.first], headings[curve.columns[-1]]
    if a.role == "gain":
        raise BadFile(f"{a.text} may be a ratio or decibels: {SAY_DB_OR_MAG}")
    if a is not b and (a.negated or (a.role == "re" and b.dashes > a.dashes)):
        raise BadFile(f"a dash in {a.text} or {b.text} may be a minus sign: say with --columns, as im or -im")
    if len(phases) != 1:
        return
    # Some instruments write minus the imaginary part, or minus the phase, without saying so.
    real, imaginary = (_plain(headings[i], fetch(i)) for i in curve.columns)
    direction = np.exp(1j * np.angle(real + 1j * imaginary))
    phase = fetch(phases[0]) * (-1 if headings[phases[0]].negated else 1)
    misses = [np.nansum(abs(np.exp(1j * scale * phase) - direction)) for scale in (1, _DEGREE, -1, -_DEGREE)]
    if min(misses[2:]) < min(misses[:2]) / _CLEARLY:
        cause = f"{b.text} and {headings[phases[0]].text} disagree in sign: say which is right with --columns"
        raise BadFile(f"{cause}, where im is the imaginary part and -im is minus it")


def _by_key(headings: Headings, roles: tuple[str, ...]) -> ByKey:
    found = defaultdict(list)
    for i, heading in enumerate(headings):
        if heading.role in roles:
            found[heading.key].append(i)
    return dict(found)


def _pairs(headings: Headings, fetch: Fetch, firsts: ByKey, seconds: ByKey) -> list[Curve]:
    curves = []
    for key, partners in seconds.items():
        leaders = firsts.get(key, [])
        # A lone phase often goes unnamed. An unexplained word beside an imaginary part could be its sign.
        is_phase = headings[partners[0]].role == "phase"
        if len(seconds) == 1 and not key and (is_phase or not leaders):
            leaders = sorted(i for columns in firsts.values() for i in columns)
        elif len(seconds) == 1 and (is_phase or key in tuple("zyhs")):
            leaders = leaders or firsts.get("", [])
        if not leaders:
            continue
        alike = len({headings[i].role for i in leaders}) == 1
        if len(leaders) != len(partners) or not alike:
            leaders, partners = [one_of(leaders, headings, fetch)], [one_of(partners, headings, fetch)]
        for a, b in zip(leaders, partners, strict=True):
            curves.append(Curve(headings[a].name or headings[b].name, a, b))
    return curves


def with_companions(curves: list[Curve], headings: Headings, fetch: Fetch) -> Iterator[tuple]:
    """Each curve with the column of its points, and that of its coherence or None."""
    axes, coherences = (_companions(curves, own, headings, fetch) for own in (POINT_ROLES, ("coherence",)))
    return zip(curves, axes, coherences, strict=True)


def _companions(curves: list[Curve], roles: Sequence[str], headings: Headings, fetch: Fetch) -> Companions:
    if not (columns := [i for i, one in enumerate(headings) if one.role in roles]):
        return [None] * len(curves)
    for candidates in columns, _likeliest(columns, headings, fetch):
        if found := _by_name(curves, candidates, headings) or _by_place(curves, candidates, headings):
            return found
    return [one_of(columns, headings, fetch)] * len(curves)


def _by_name(curves: list[Curve], columns: list[int], headings: Headings) -> Companions:
    """As "f B" goes with "Re B". Every curve needs points, and some may lack a coherence."""
    named = [(i, set(headings[i].key.split())) for i in columns if headings[i].key]
    found: Companions = []
    for words in (set(curve.name.casefold().split()) for curve in curves):
        own = [i for i, name in named if name <= words]
        if len(own) > 1 or (not own and headings[columns[0]].role != "coherence"):
            return []
        found.append(own[0] if own else None)
    return found if set(found) != {None} else []


def _by_place(curves: list[Curve], columns: list[int], headings: Headings) -> Companions:
    """Tables side by side repeat one heading, perhaps with a number, before or after each one's values."""
    if len({re.sub(r"[\d ]", "", headings[i].key) for i in columns}) > 1:
        return []
    places = np.searchsorted(columns, [curve.first for curve in curves])
    for own in places - 1, places, np.arange(len(curves)):
        if set(own) == set(range(len(columns))):
            return [columns[place] for place in own]
    return []


def _likeliest(columns: list[int], headings: Headings, fetch: Fetch) -> list[int]:
    """Leave out settings, as long as another column remains."""
    for is_likely in (
        lambda i: not _SETTING.search(headings[i].key),
        lambda i: not _is_signal(headings[i]),
        lambda i: len(np.unique(fetch(i))) > 1 or headings[i].role == "coherence",
        lambda i: _MEASURED.search(headings[i].key) and headings[i].role in POINT_ROLES,
        lambda i: hertz_unit(headings[i].unit),
        lambda i: headings[i].role != "gain",  # which has no unit
    ):
        if len(columns) > 1:
            columns = [i for i in columns if is_likely(i)] or columns
    return columns


def _is_signal(heading: Heading) -> bool:
    """An amplitude in volts or amperes is that of the drive, where the table has another magnitude."""
    return heading.role == "mag" and bool(_SIGNAL_UNIT.fullmatch(heading.unit))


def one_of(columns: list[int], headings: Headings, fetch: Fetch) -> int:
    """The column for a role that several claim. Those that remain after the settings must say the same."""
    first, *others = _likeliest(columns, headings, fetch)
    for other in others:
        a, b = (_plain(headings[i], fetch(i)) for i in (first, other))
        if a.shape != b.shape or not np.allclose(a, b, rtol=AGREEMENT, atol=0, equal_nan=True):
            cause = f"{headings[first].text} and {headings[other].text} differ, and either could be meant"
            raise BadFile(f"{cause}: {_GIVE_COLUMNS}, with skip for each column that is not to be used")
    return first


def _plain(heading: Heading, column: np.ndarray) -> np.ndarray:
    column = -column if heading.negated else column
    if heading.role == "phase":
        return np.exp(1j * (column if angle_unit(heading.unit) == "rad" else np.radians(column.real)))
    if unit := hertz_unit(heading.unit):
        return to_hertz(column, unit)
    return 10 ** (column / 20) if heading.role == "db" else column * base_unit(heading.unit)[1]
