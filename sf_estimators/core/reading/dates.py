"""Dates and times in text, read only where they can mean one thing."""

import re
from contextlib import suppress
from datetime import date, datetime, time
from functools import lru_cache

DAY_FIRST, MONTH_FIRST = ORDERS = "day first", "month first"
MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"

_YEAR = r"(?P<year>(1[89]|2[01])\d\d)"
_TIME = r"(?P<time>[T,_\s]+(at )?\d\d?(:\d\d|\s?[AaPp][Mm]).*)?"
_ISO = re.compile(r"\d{4}-(\d\d-\d\d|W\d\d-\d)([T ]\d.*)?|\d{8}T\d{4}.*")
_YEAR_LAST = re.compile(rf"(?P<day>\d\d?)([/.-]) ?(?P<month>\d\d?)\2 ?{_YEAR}{_TIME}")
_IN_DIGITS = [
    _YEAR_LAST,
    re.compile(rf"{_YEAR}[/.年-] ?(?P<month>\d\d?)[/.月-] ?(?P<day>\d\d?)日?{_TIME}"),
    re.compile(rf"{_YEAR}[/-](?P<month>\d\d)"),
    re.compile(rf"(?P<month>\d\d)/{_YEAR}"),
    re.compile(rf"{_YEAR}-?Q(?P<quarter>[1-4])"),
]
_IN_WORDS = re.compile(rf"(?=.*(?<![\d+]){_YEAR}(?!\d)).*(?<![a-z]){MONTH}", re.IGNORECASE)
#: dateutil would invert the sign of GMT+1, and stumble on a web server's colon after the year.
_NOISE = re.compile(r"(UTC|GMT)(?=[+-])|(?<=/\d{4}):|\([A-Za-z ]+\)$|(?<=[+-]\d{4} )\(.+\)$")
_TIME_OF_DAY = re.compile(
    r"([01]\d|2[0-3])(:[0-5]\d){2}(\.\d+)?(Z|[+-][01]\d(:?[0-5]\d)?)?", re.ASCII
)


def moment(value: object, order: str | None = None) -> datetime | None:
    """Return a date, a time of day, or text that spells either, as a datetime; else None.

    A time of day is put on the first day of 1970.
    """
    if isinstance(value, str):
        if not _TIME_OF_DAY.fullmatch(text := value.strip()):
            return timestamp(text, order)
        value = time.fromisoformat(text)
    if isinstance(value, time):
        return datetime.combine(date(1970, 1, 1), value)
    if isinstance(value, datetime):
        return value
    return datetime(value.year, value.month, value.day) if isinstance(value, date) else None


def day_order(text: str) -> str | None:
    """Return the order that a date such as 31/01/2024 proves; None for any other text."""
    match = _YEAR_LAST.fullmatch(text.strip())
    if not match or (int(match["day"]) > 12) == (int(match["month"]) > 12):
        return None
    return DAY_FIRST if int(match["day"]) > 12 else MONTH_FIRST


@lru_cache(2**12)
def timestamp(text: str, order: str | None = None) -> datetime | None:
    """Parse text with one meaning. `order` settles that of 05/01/2024."""
    text = text.strip()
    if _ISO.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text.replace(" UTC", "Z"))
    with suppress(ValueError, OverflowError):
        for pattern in _IN_DIGITS:
            if match := pattern.fullmatch(text):
                return _from_digits(match, day_order(text) or order)
        return _parse(text) if _IN_WORDS.match(text) else None
    return None


def _from_digits(match: re.Match[str], order: str | None) -> datetime | None:
    parts = match.groupdict()
    day, month = int(parts.get("day", 1)), int(parts.get("month") or 3 * int(parts["quarter"]) - 2)
    if match.re is _YEAR_LAST and day != month:
        if order is None:
            return None
        day, month = (day, month) if order == DAY_FIRST else (month, day)
    iso, clock = date(int(parts["year"]), month, day), (parts.get("time") or "").lstrip("T,_ ")
    return _parse(f"{iso} {clock}") if clock else datetime(iso.year, month, day)


def _parse(text: str) -> datetime:
    from dateutil import parser  # only here, as it would slow every start

    return parser.parse(_NOISE.sub(" ", text), default=datetime(1, 1, 1), tzinfos=_offset)


def _offset(name: str | None, seconds: int | None) -> int | None:
    if name and seconds is None:
        raise ValueError(f"Several zones are called {name}.")
    return seconds
