"""Dates and times as instruments write them. Which of day and month comes first is never guessed."""

import functools
import itertools
import re
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta

from .contents import BadFile, quoted

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_CLOCK = re.compile(
    r"(?<![\d:])(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)?(?: ?([ap])m\b)?(?: ?(z|utc|[+-]\d\d:?\d\d)\b)?"
)
_IN_A_FILE_NAME = re.compile(r"(\d{4})-?(\d\d)-?(\d\d)[t_ ](\d\d)[-_]?(\d\d)[-_]?(\d\d)")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*")
_DATES = [
    re.compile(r"(?P<y>\d{4})[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?)"),
    re.compile(r"(?P<d>\d\d?)\.(?P<m>\d\d?)\.(?P<y>\d{4})"),
    re.compile(rf"(?P<d>\d\d?)[-/. ]+{_MONTH}[-/, ]+(?P<y>\d{{4}}|\d\d)"),
    re.compile(rf"{_MONTH} +(?P<d>\d\d?)[, ]+(?P<y>\d{{4}})"),
]
_EITHER_ORDER = re.compile(r"(\d\d?)[-/](\d\d?)[-/](\d{4})")
_DATE_IN_A_NAME = re.compile(
    r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)"
    r"(?:[-T_ ]?(\d\d)(?:[-_.:h]?(\d\d)(?:[-_.:m]?(\d\d))?)?)?(?!\d)"
)
# On a row of a record: any date, the minute, the second, its fraction, and any half of the day or zone.
STAMP = re.compile(
    r"(?<![\w:.+-])"
    r"(?:(\d{1,4}[-/.]\w{1,9}[-/.]\d{1,4}|(?:\d\d? [A-Za-z]{3,9}|[A-Za-z]{3,9} +\d\d?,?) \d{4})[T\s,;\"]+)?"
    r"(\d\d?:\d\d):(\d\d)"
    r"(?:(?:\.|,(?=\d+(?:\"|.*[;\t])))(\d+))?((?: ?[AaPp][Mm])?(?: ?(?:Z|UTC|[+-]\d\d:\d\d)|[+-]\d{4})?)"
)
_SHORTEST, _LONGEST = 8, 60  # characters
SERIAL_DATE = "serial date"  # a spreadsheet's count of days, as a unit in a layout
SERIAL_DAYS = (29221, 73051)  # those counts for the years 1980 and 2100
DAY_OR_MONTH = "--dates dmy or mdy says whether its day or month comes first"

# Fields above a table or in comments, from the one that says best when a measurement began.
_FIELDS = [
    re.compile(rf"""(?i)[\s"#!%*]*(?:{words})(?:\tlabel)?[\s":=,;]+(.*)""")
    for words in (
        "acquisition started on|start(?:ed| ?time| ?date)|(?:measurement|test) (?:date|time)|measured",
        "date ?(?:and|/|&)? ?time|time ?stamp|dated?|datum|created|time",
    )
]
_TIME_FIELD = re.compile(r"(?i)\btime(?:\tlabel)?[\s\":=,;]+(\d\d?:[\d:.]+(?: ?[ap]m)?)")
_FIELD_LINES, _FIELD_LENGTH = 200, 200  # that are searched: titles are shorter, and rows may be very long


def read_time(text: str, order: str | None = None) -> str | None:
    """A date, with any time, in ISO form. A time with a zone becomes UTC. `order` is dmy or mdy."""
    if not _SHORTEST <= len(text) <= _LONGEST:
        return None
    text = text.strip().lower()
    if match := _IN_A_FILE_NAME.fullmatch(text):
        text = "{}-{}-{} {}:{}:{}".format(*match.groups())
    clock = _CLOCK.search(text)
    date = _date(_WEEKDAY.sub("", _CLOCK.sub(" ", text, 1)).strip(" ,t"), order)
    if not date:
        return None
    hour, minute, second, fraction, half, zone = clock.groups("") if clock else ("0", "00", "", "", "", "")
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    zone = "Z" if zone.isalpha() else zone
    try:
        time = datetime.fromisoformat(f"{date}T{hours:02}:{minute}:{second or '00'}.{fraction or 0}{zone}")
        return (time.astimezone(UTC).replace(tzinfo=None) if zone else time).isoformat()
    except (ValueError, OverflowError):
        return None


def _date(text: str, order: str | None) -> str | None:
    if match := _EITHER_ORDER.fullmatch(text):
        a, b, year = map(int, match.groups())
        order = "dmy" if a > 12 or a == b else "mdy" if b > 12 else order
        return order and (f"{year}-{b:02}-{a:02}" if order == "dmy" else f"{year}-{a:02}-{b:02}")
    if not (match := next(filter(None, (pattern.fullmatch(text) for pattern in _DATES)), None)):
        return None
    year, month = int(match["y"]), _MONTHS.index(match["m"]) + 1 if match["m"].isalpha() else int(match["m"])
    if year < 100:
        year += 2000 if year < 69 else 1900  # as POSIX has it
    return f"{year}-{month:02}-{int(match['d']):02}"


def read_times(texts: list[str], order: str | None) -> list[str] | None:
    """A column of times. One that shows the order of day and month shows it for all."""
    if not all(read_time(text, "dmy") for text in texts):
        return None
    readings = {one: [read_time(text, one) for text in texts] for one in ("dmy", "mdy")}
    pairs = [(int(match[1]), int(match[2])) for match in map(_EITHER_ORDER.search, texts) if match]
    shown = {"dmy" if a > 12 else "mdy" for a, b in pairs if max(a, b) > 12}
    order = shown.pop() if len(shown) == 1 else order
    if readings["dmy"] != readings["mdy"] and not order:
        return None
    return [time for time in readings[order or "dmy"] if time]


def serial_date(text: str) -> str | None:
    """To the second, since a count of days is seldom written with more digits than that takes."""
    if not re.fullmatch(r"\d+\.?\d*([eE]\+?\d+)?", text) or not SERIAL_DAYS[0] < float(text) < SERIAL_DAYS[1]:
        return None
    return (datetime(1899, 12, 30) + timedelta(seconds=round(float(text) * 86400))).isoformat()


def time_in_name(name: str) -> str | None:
    """The date in a file's name, with the year first, and any time after it."""
    for match in _DATE_IN_A_NAME.finditer(name):
        # Two more digits alone may be the hour, or the number of a sensor.
        clock = match.groups("00")[3:] if match[5] else ("00",) * 3
        if time := read_time("{}-{}-{} {}:{}:{}".format(*match.groups()[:3], *clock)):
            return time
    return None


def unclear_stamp(text: str) -> str:
    return f"the stamp {quoted(text)} is unclear: write it like 2025-03-14 10:00:00"


def stamps_as_numbers(lines: list[str], order: str | None, first: int | None = None) -> list[str]:
    """Lines with their time stamp in nanoseconds since 1970, or since midnight if it has no date.

    `first` is the number of the first line. With it, an unclear date is an error, and without it 1970.
    """

    @functools.cache
    def minute(date: str | None, clock: str, rest: str) -> int | None:
        time = read_time(f"{date or '1970-01-01'} {clock}:00{rest}", order)
        return int(datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp()) if time else None

    def convert(line: str, number: int) -> str:
        if not (match := STAMP.search(line)):
            return line
        date, clock, second, fraction, rest = match.groups()
        seconds = minute(date, clock, rest)
        if seconds is None and first and date:
            either = f"{quoted(match[0])} may have its day or month first: give --dates dmy or mdy"
            raise BadFile(either if read_time(match[0], "dmy") else unclear_stamp(match[0]), number)
        if seconds is None and not date:
            return line
        whole = (seconds or 0) + int(second)
        return f"{line[: match.start()]}{whole}{fraction or '':0<9.9}{line[match.end() :]}"

    return [convert(line, number) for number, line in enumerate(lines, first or 1)]


def stated_time(lines: Iterable[str], order: str | None) -> tuple[dict[str, str], str]:
    """The label ``time`` from a field such as ``Date: ...``, and a remark for the account of the reading."""
    lines = [line[:_FIELD_LENGTH] for line in itertools.islice(lines, _FIELD_LINES)]
    for field in _FIELDS:
        for line in filter(None, map(field.match, lines)):
            text = _TIME_FIELD.split(line[1])[0].partition("\t")[0].strip(' ",;')
            if ":" not in text and (clock := next(filter(None, map(_TIME_FIELD.search, lines)), None)):
                text += f" {clock[1]}"
            # BioLogic's field has the month first in every country.
            if time := read_time(text, "mdy" if "Acquisition started" in line[0] else order):
                return {"time": time}, ""
            if read_time(text, "dmy"):
                return {}, f"; date not used: {DAY_OR_MONTH}"
    return {}, ""
