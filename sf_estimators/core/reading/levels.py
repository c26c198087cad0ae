"""The levels of a category: one name for each, whatever its type, and a hash of that name."""

import dataclasses
import math
import numbers
import struct
import unicodedata
from collections.abc import Iterable
from datetime import UTC, date, datetime
from decimal import Decimal
from enum import Enum
from functools import lru_cache
from hashlib import blake2b
from typing import Any

import numpy as np

from .cells import as_float, is_period, plain, seconds
from .dates import timestamp
from .text import (
    CODE,
    FLAG,
    GAP,
    GAPS,
    MOMENT,
    NARROW,
    NUMERAL,
    QUANTITY,
    extra_words,
    form_of_text,
)

#: The styles in which a level can come. Numerals are text as its number would be written, such
#: as "7"; codes are text that its number would not give back, such as "07" and "3.10".
BLANKS, WORDS, QUANTITIES, NUMERALS, CODES = "gaps", "words", "quantities", "numerals", "codes"
NUMBERS, BOOLS, DATES = "numbers", "booleans", "dates"
#: Words of which there are several, so that their column may turn out to hold text or tags.
PHRASES = "phrases"
#: Texts up to this length are cached.
SHORT = 64


def level(value: Any) -> tuple[str | None, str]:
    """Return a level's name, or None if it is missing, and its style. 7, 7.0 and "7" are one."""
    value = plain(value.value if isinstance(value, Enum) else value)
    if isinstance(value, str):
        return _text_level(str(value)) if len(value) <= SHORT else (_tidy(value), WORDS)
    if isinstance(value, bool | np.bool_):
        return str(value), BOOLS
    if isinstance(value, date):
        if isinstance(value, datetime) and value.tzinfo:
            value = value.astimezone(UTC).replace(tzinfo=None)
        return str(value).removesuffix(" 00:00:00"), DATES
    if (length := seconds(value)) is not None:
        value = length
    if (number := as_float(value)) is not None:
        if math.isnan(number):
            return None, BLANKS
        if isinstance(value, numbers.Integral) or number.is_integer():
            return str(int(value)), NUMBERS
        # 0.1 is the same level after it has been stored in 32 bits.
        single = abs(number) < 1e38 and float(np.float32(number)) == number
        return str(float(str(np.float32(number))) if single else number), NUMBERS
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        value = type(value).__name__, *(getattr(value, f.name) for f in dataclasses.fields(value))
    if isinstance(value, tuple | frozenset):  # a set's own order varies between processes
        names = [level(item)[0] for item in value]
        return str(tuple(names) if isinstance(value, tuple) else sorted(names, key=str)), WORDS
    return _tidy(str(value)), WORDS


@lru_cache(2**12)
def _text_level(text: str) -> tuple[str | None, str]:
    text = _tidy(text).translate(NARROW)
    form = form_of_text(text)
    if form == GAP:
        return text or None, BLANKS
    if form == FLAG:
        return text.capitalize(), BOOLS
    if form == MOMENT:
        return level(when) if (when := timestamp(text)) else (text, QUANTITIES)
    if form in (NUMERAL, CODE):
        return text, NUMERALS if "e" not in text.lower() and number_in(text) == text else CODES
    return text, QUANTITIES if QUANTITY.fullmatch(text) else WORDS


def number_in(text: str) -> str | None:
    """Return the name of the number that a text spells."""
    number = float(text)
    return level(Decimal(text) if math.isfinite(number) and number else number)[0]


def first_name(value: Any) -> str | None:
    """Return a level's name in a category from format 1 or 2, which kept only its hash."""
    value = value.value if isinstance(value, Enum) else value
    value = str(value) if is_period(value) else plain(value)
    value = seconds(value) if isinstance(value, np.timedelta64) else value
    if value is None or isinstance(value, str | bool | np.bool_):
        return None if value is None else _tidy(str(value))
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if (number := as_float(value)) is not None:
        return None if math.isnan(number) else str(int(value) if number.is_integer() else number)
    return str(sorted(map(str, value)) if isinstance(value, frozenset) else value)


def level_code(name: str | None, gaps: frozenset[str] = GAPS) -> float:
    """Return a hash of a level's name; 0 if it is missing."""
    if name is None:
        return 0.0
    name = _tidy(name)
    bits = int.from_bytes(blake2b(name.encode(errors="surrogatepass"), digest_size=6).digest())
    if name.lower() in gaps:  # see `roles.level_bits`
        return struct.unpack("d", struct.pack("Q", 0x7FF8 << 48 | bits >> 16))[0]
    return bits + 1.0


@lru_cache(2**12, typed=True)
def short_level(value: str | int | None) -> tuple[float, str]:
    """Return the code and the style of a short text, an integer or None."""
    name, style = level(value)
    return level_code(name), PHRASES if style == WORDS and extra_words(name or "") else style


def _tidy(text: str) -> str:
    """Drop the differences that nobody can see."""
    return unicodedata.normalize("NFC", text.strip())


def two_spellings(values: Iterable[Any]) -> tuple[str, str] | None:
    """Return two levels that differ only in letter case, width or a last period, if any do."""
    known: dict[str, str] = {}
    for text in map(_tidy, dict.fromkeys(value for value in values if isinstance(value, str))):
        folded = unicodedata.normalize("NFKC", text).casefold().removesuffix(".")
        if folded.strip(".") and known.setdefault(folded, text) != text:
            return min(known[folded], text), max(known[folded], text)
    return None
