"""What a piece of text looks like."""

from __future__ import annotations

import re
from datetime import datetime
from functools import lru_cache

#: The forms that a value can have. A gap settles no column's kind.
GAP, AMOUNT, WORD, MOMENT, NUMERAL, AMBIGUOUS, FOREIGN = range(7)

GAPS = frozenset(["", "?", "na", "n/a", "nan", "null", "-"])

_NUMERAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d.*)?|\d{8}T\d{4}.*|(1[89]|2[01])\d\d-\d\d")

_SIGN = r"[-+\u2212(]?\s*"
_UNIT = r"([a-z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|[%\u2030])"
_DIGITS = r"(\d{1,3}([,.'\u2019_\s]\d{2,3})+|\d+|(?=[.,]\d))([.,]\d+)?(e[+-]?\d+)?"
_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?"
_DAY = r"\d{1,2}(st|nd|rd|th)?"
_DATE = (
    rf"\d{{1,2}}[/.-]\d{{1,2}}[/.-]\d\d(\d\d)?|\d{{4}}[/.-]\d{{1,2}}[/.-]\d{{1,2}}|\d{{1,2}}/\d{{4}}"
    rf"|([a-z]+,?\s)?({_DAY}[\s/-]?{_MONTH}|{_MONTH}[\s/-]{_DAY}),?[\s/-]?\d\d(\d\d)?"
)
#: Amounts, dates and times in a form whose meaning depends on where they were written.
_AMBIGUOUS = re.compile(
    rf"{_SIGN}{_UNIT}?\s*{_SIGN}{_DIGITS}(\s*[kmb]?\s*{_UNIT}|(?<=\d))\s*[)-]?|{_UNIT}\s*{_DIGITS}[kmb]"
    rf"|({_DATE})([t,\s]+\d{{1,2}}[:.]\d\d.*)?|(-?\d+ days?,? ?\+?)?{_TIME}"
)


def timestamp(text: str) -> datetime | None:
    """Parse ISO 8601, in which a space may stand for the T, and UTC for the Z."""
    text = text.strip()
    if not _ISO.fullmatch(text):
        return None
    try:
        return datetime.fromisoformat(text + "-01" if len(text) == 7 else text.replace(" UTC", "Z"))
    except ValueError:
        return None


@lru_cache(2**12)
def _form(text: str) -> int:
    plain = text.lower()
    if plain in GAPS:
        return GAP
    if _NUMERAL.fullmatch(plain):
        return NUMERAL
    if timestamp(text):
        return MOMENT
    return AMBIGUOUS if _AMBIGUOUS.fullmatch(plain) else WORD


def form_of_text(text: str) -> int:
    text = text.strip()
    return _form(text) if len(text) <= 64 else WORD
