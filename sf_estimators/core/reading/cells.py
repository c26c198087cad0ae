"""Single values of any type, as numbers or timestamps."""

import math
import numbers
import sys
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from enum import Enum
from typing import Any
from uuid import UUID

import numpy as np

from .text import (
    AMOUNT,
    CODE,
    FLAG,
    FLAGS,
    FOREIGN,
    GAP,
    MOMENT,
    NARROW,
    NUMERAL,
    WORD,
    form_of_text,
)

#: A timestamp fills this many columns after its seconds: hour, weekday, hour of the week, season.
N_CYCLES = 4
NO_TIME = (math.nan,) * (1 + N_CYCLES)
COLLECTIONS, MOST_ITEMS = (list, tuple, set, frozenset), 10_000
_EPOCH = date(1970, 1, 1).toordinal()


def is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return (
        value is None
        or value is np.ma.masked
        or value is getattr(sys.modules.get("pandas"), "NA", None)
    )


def as_float(value: Any) -> float | None:
    """Return a number as a float, NaN for a missing value, and None for anything else."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return math.nan if np.ma.is_masked(value) else as_float(value[()])
    # NumPy counts time spans as integers.
    if isinstance(value, numbers.Real | Decimal | np.bool_) and type(value) is not np.timedelta64:
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return math.nan if is_missing(value) else None


def plain(value: Any) -> Any:
    """Return other libraries' times and bytes as Python's own, and None for any kind of gap."""
    if value is None or type(value) in (str, int):
        return value
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, np.datetime64):
        return value.astype("datetime64[us]").item()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    if isinstance(value, date | np.timedelta64):
        return None if value != value else value
    return value.start_time if is_period(value) else None if is_missing(value) else value


def is_period(value: Any) -> bool:
    return type(value) is getattr(sys.modules.get("pandas"), "Period", None)


def seconds(value: Any) -> float | None:
    """Return the length of a duration, and None for anything else."""
    if isinstance(value, np.timedelta64):
        return float(value / np.timedelta64(1, "s"))
    return value / timedelta(seconds=1) if isinstance(value, timedelta) else None


def form_of(value: Any) -> int:
    value = plain(value)
    if isinstance(value, Enum | UUID):
        return WORD
    if isinstance(value, str):
        return form_of_text(value)
    if isinstance(value, date | time):
        return MOMENT
    if (number := as_float(value)) is None:
        return WORD if is_collection(value) else FOREIGN if seconds(value) is None else AMOUNT
    return GAP if math.isnan(number) else AMOUNT


def amount(value: Any) -> float | None:
    """Return a number, or text that spells one, as a float; NaN for a gap; else None."""
    if not isinstance(value := plain(value), str):
        return as_float(value)
    form = form_of_text(value)
    if form == FLAG:
        return float(FLAGS[value.strip().lower()])
    if form in (NUMERAL, CODE):
        return float(value.translate(NARROW))
    return math.nan if form == GAP else None


def calendar(value: datetime) -> tuple[float, ...]:
    """Return a timestamp's seconds and its cycles.

    One with no zone is taken for UTC. The cycles follow its own wall clock.
    """
    day, offset = value.toordinal() - _EPOCH, value.utcoffset()
    clock = 3600 * value.hour + 60 * value.minute + value.second
    instant = 86400 * day + clock - (offset.total_seconds() if offset else 0)
    weekday, season = (day + 3) % 7, value.month - 1 + (value.day - 1) / 31
    return (
        instant + value.microsecond / 1e6,
        clock / 3600,
        weekday,
        24 * weekday + value.hour,
        season,
    )


def is_collection(value: Any) -> bool:
    """Say whether a value is a list or a set of levels. A vector of measurements is none."""
    if isinstance(value, np.ndarray):
        value = value.tolist() if value.ndim == 1 else None
    return (
        isinstance(value, COLLECTIONS)
        and len(value) <= MOST_ITEMS
        and all(
            isinstance(item, str | int | np.integer | Enum | UUID) or is_missing(item)
            for item in value
        )
    )
