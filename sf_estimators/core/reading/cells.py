"""Single values of any type, as numbers, levels or timestamps."""

from __future__ import annotations

import math
import numbers
import struct
import unicodedata
from collections.abc import Hashable, Iterable
from datetime import date, datetime, timedelta
from enum import Enum
from functools import lru_cache
from hashlib import blake2b
from typing import Any
from uuid import UUID

import numpy as np

from ..columns.values import as_float, is_missing
from .text import AMOUNT, FOREIGN, GAP, MOMENT, WORD, form_of_text, timestamp

#: A timestamp fills this many columns after its seconds: hour, weekday, hour of the week, season.
N_CYCLES = 4
NO_TIME = (math.nan,) * (1 + N_CYCLES)
#: The codes of texts up to this length are cached.
SHORT = 64
_EPOCH = date(1970, 1, 1).toordinal()


def plain(value: Any) -> Any:
    """Return NumPy's scalars and bytes as Python's own, and None for any kind of gap."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, np.timedelta64):
        return None if np.isnat(value) else float(value / np.timedelta64(1, "s"))
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return None if is_missing(value) or (isinstance(value, date) and value != value) else value


def form_of(value: Any) -> int:
    value = value if type(value) is str else plain(value)
    if isinstance(value, Enum | UUID):
        return WORD
    if isinstance(value, str):
        return form_of_text(value)
    if isinstance(value, date):
        return MOMENT
    number = amount(value)
    return FOREIGN if number is None else GAP if math.isnan(number) else AMOUNT


def amount(value: Any) -> float | None:
    """Return a number or a duration as a float, NaN for a gap, and None for anything else."""
    value = plain(value)
    if isinstance(value, str):
        return _text_code(value) if form_of_text(value) == GAP else None
    return value / timedelta(seconds=1) if isinstance(value, timedelta) else as_float(value)


def level_name(value: Any) -> str | None:
    """Return a level as a CSV file would hold it, so that 7, 7.0 and "7" are one level."""
    value = plain(value.value if isinstance(value, Enum) else value)
    if value is None or isinstance(value, str | bool | np.bool_):
        return None if value is None else _tidy(str(value))
    if isinstance(value, numbers.Integral):
        return str(int(value))
    if (number := as_float(value)) is not None:
        return None if math.isnan(number) else str(int(value) if number.is_integer() else number)
    return str(sorted(map(str, value)) if isinstance(value, frozenset) else value)


def level_code(value: Any) -> float | None:
    """Return a hash of a level; 0 for a gap, and None for what can be no level."""
    if type(value) is not str:
        if not isinstance(plain(value), Hashable):
            return None
        if (value := level_name(value)) is None:
            return 0.0
    return short_code(value) if len(value) <= SHORT else _text_code(value)


def _tidy(text: str) -> str:
    """Drop the differences that nobody can see."""
    return unicodedata.normalize("NFC", text.strip())


def two_spellings(values: Iterable[Any]) -> tuple[str, str] | None:
    """Return two levels that differ only in letter case, width or a last period, if any do."""
    known: dict[str, str] = {}
    for text in map(_tidy, dict.fromkeys(value for value in values if isinstance(value, str))):
        folded = unicodedata.normalize("NFKC", text).casefold().removesuffix(".")
        if folded and known.setdefault(folded, text) != text:
            return min(known[folded], text), max(known[folded], text)
    return None


def _text_code(text: str) -> float:
    text = _tidy(text)
    bits = int.from_bytes(blake2b(text.encode(errors="surrogatepass"), digest_size=6).digest())
    if form_of_text(text) == GAP:  # see `roles.level_bits`
        return struct.unpack("d", struct.pack("Q", 0x7FF8 << 48 | bits >> 16))[0]
    return bits + 1.0


short_code = lru_cache(2**12)(_text_code)


def calendar(value: Any) -> tuple[float, ...] | None:
    """Return a timestamp's seconds and its cycles; None for what is neither that nor a gap.

    One with no zone is taken for UTC. The cycles follow its own wall clock.
    """
    if type(value) is not datetime:
        given = plain(value)
        value = timestamp(given) if isinstance(given, str) else given
        if not isinstance(value, date):
            return NO_TIME if form_of(given) == GAP else None
        if not isinstance(value, datetime):
            value = datetime(value.year, value.month, value.day)
    day, offset = value.toordinal() - _EPOCH, value.utcoffset()
    seconds = 3600 * value.hour + 60 * value.minute + value.second
    instant = 86400 * day + seconds - (offset.total_seconds() if offset else 0)
    weekday, season = (day + 3) % 7, value.month - 1 + (value.day - 1) / 31
    return (
        instant + value.microsecond / 1e6,
        seconds / 3600,
        weekday,
        24 * weekday + value.hour,
        season,
    )
