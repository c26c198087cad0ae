"""What a piece of text looks like."""

import csv
import json
import re
from functools import lru_cache

from .dates import MONTH, moment

#: The forms that a value can have. A gap settles no column's kind. A code is digits with a leading
#: zero, and a flag is "true" or "false".
GAP, AMOUNT, WORD, MOMENT, NUMERAL, CODE, FLAG, AMBIGUOUS, FOREIGN = range(9)

#: The gaps that models saved in formats 1 and 2 know, on which their level codes depend.
FIRST_GAPS = frozenset(["", "?", "na", "n/a", "nan", "null", "-"])
GAPS = FIRST_GAPS | {
    *("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!"),
    *("<na>", "nat", "n.a.", "\\n", ".", "..", "--", "\u2013", "\u2014"),
}
FLAGS = {"false": False, "true": True}
#: Full-width digits and signs, and the spaces that do not break, as their plain twins.
NARROW = {0xFF00 + k: 0x20 + k for k in range(0x0B, 0x1A)} | {0xA0: 0x20, 0x202F: 0x20}

#: Scripts without spaces, whose characters are read as words; and what joins tags.
UNSPACED = r"\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3040-\u30ff\u3400-\u9fff"
JOINT = re.compile(r"[|;]|,(?=[^\s\d])")

_NEXT_WORD = re.compile(rf"\s\W{{0,2}}[^\W\d]|{JOINT.pattern}|[{UNSPACED}]{{4}}")
#: In text without spaces: a part of a link or a name that is no hexadecimal number; a long word.
_NEXT_PART = re.compile(
    r"(?<=.)[\W_](?![\da-fA-F]+(\b|_))[^\W\d_]{3}|[a-z]{2}[A-Z][a-z]{2}"
    r"|[^\W\d_]{10}|[\uac00-\ud7a3]{4}"
)
_ITEM = re.compile(
    r"""(np\.\w+\()?(?P<item>'([^'\\]|\\.)*'|"([^"\\]|\\.)*"|-?\d++|None|null)(?(1)\))"""
)
_NUMERAL = re.compile(r"[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)", re.ASCII)
_MONTH_NAME = (
    "(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?"
    r"|oct(ober)?|(nov|dec)(ember)?)\.?"
)
#: A number with a unit or a qualifier, such as "16.2 kg" or "<5", but not a seat, such as "12A";
#: or a period, such as "Q1 2024", "2024-W05" or "FEB24".
QUANTITY = re.compile(
    r"(?=.*\d)([<>~\u2248\u2264\u2265]=? ?)?[+-]?[\d.,]+"
    r"(\s[^\d\s]\S{0,11}|[a-z\u00b0\u00b5]\S{0,5}|[KMGT]i?B|[KMLVW\"'])?"
    r"|(19|20)\d\d\W?[HQMW]\d\d?|[HQ][1-4]\W(FY|19|20|')?\d\d"
    rf"|(?i:{_MONTH_NAME})\d\d"
)

_SIGN = r"[-+\u2212(]?\s*"
_UNIT = r"([a-z]{0,2}[$\u00a2-\u00a5\u20a0-\u20bf]|usd|eur|gbp|chf|jpy|cny|inr|cad|aud|[%\u2030])"
_DIGITS = r"(\d{1,3}([,.'\u2019_\s]\d{2,3})+|\d+|(?=[.,]\d))([.,]\d+)?(e[+-]?\d+)?"
_TIME = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?\s*([ap]m)?"
_DAY = r"\d{1,2}(st|nd|rd|th)?"
_DATE = (
    rf"\d{{1,2}}[/.-]\d{{1,2}}[/.-]\d\d(\d\d)?|\d{{4}}[/.-]\d{{1,2}}[/.-]\d{{1,2}}|\d{{1,2}}/\d{{4}}"
    rf"|([a-z]+,?\s)?({_DAY}[\s/-]?{MONTH}|{MONTH}[\s/-]{_DAY}),?[\s/-]?\d\d(\d\d)?"
)
#: A month with a day or with a year of two digits, as spreadsheets show either; but not "mar1".
SHORT_MONTH = re.compile(
    rf"{_MONTH_NAME}[\s/'\u2019-]{{1,2}}{_DAY}|{_DAY}[\s/-]{_MONTH_NAME}", re.IGNORECASE
)
#: Amounts, dates and times in a form whose meaning depends on where they were written.
_AMBIGUOUS = re.compile(
    rf"{_SIGN}{_UNIT}?\s*{_SIGN}{_DIGITS}(\s*[kmb]?\s*{_UNIT}|(?<=\d))\s*[)-]?|{_UNIT}\s*{_DIGITS}[kmb]"
    rf"|({_DATE})([t,\s]+\d{{1,2}}[:.]\d\d.*)?|(-?\d+ days?,? ?\+?)?{_TIME}"
    rf"|[a-z]+ {MONTH} +{_DAY} {_TIME} [a-z]+ \d{{4}}|{SHORT_MONTH.pattern}|/date\(\d.*"
)


@lru_cache(2**12)
def _form(text: str) -> int:
    plain = text.lower()
    if plain in GAPS:
        return GAP
    if plain in FLAGS:
        return FLAG
    if _NUMERAL.fullmatch(plain.translate(NARROW)):
        return CODE if plain[0] == "0" and len(plain) > 1 and plain.isdigit() else NUMERAL
    if moment(text):
        return MOMENT
    return AMBIGUOUS if _AMBIGUOUS.fullmatch(plain) else WORD


def form_of_text(text: str) -> int:
    text = text.strip()
    # JavaScript ends a date with the whole name of its zone.
    return _form(text) if len(text) <= (128 if " GMT" in text[:32] else 64) else WORD


def may_be_number(text: str) -> bool:
    """Say, far sooner than its form is known, whether a text may be a numeral or a flag."""
    plain = text.strip().lower()
    return plain in FLAGS or not plain.isascii() or bool(_NUMERAL.fullmatch(plain))


def extra_words(text: str) -> int:
    """Return about how many words or tags follow the first. A code such as "AB-12" has none."""
    return len(_NEXT_WORD.findall(text := text[:1000]) or _NEXT_PART.findall(text))


def listed(text: str) -> list | tuple | None:
    """Return the collection that Python, NumPy, JSON or PostgreSQL wrote as this text, if any.

    Dask turns a column of lists into such text, and so does a CSV file.
    """
    brackets, inner = text[:1] + text[-1:], text[1:-1]
    if brackets not in ("[]", "{}", "()") or (brackets == "()" and inner and "," not in inner):
        return [] if text == "set()" else None
    if _ITEM.sub("", inner).strip(", \n"):
        is_array = brackets == "{}" and not re.search("[{}:]", inner)
        return next(csv.reader([inner.replace("\n", " ")])) if is_array else None
    try:
        items = [_item(match["item"]) for match in _ITEM.finditer(inner)]
    except ValueError:
        return None
    return tuple(items) if brackets == "()" else items


def _item(text: str) -> str | int | None:
    """Read a literal of Python or JSON. Python's own parser fails when threads share it."""
    if text[0] == "'":
        return text[1:-1].encode("latin-1", "backslashreplace").decode("unicode_escape")
    return None if text == "None" else json.loads(text)
