"""A series' memory of its rows' features, as columns of numbers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from datetime import date
from typing import Any

from ..reading.cells import amount, form_of, plain
from ..reading.rules import infinite_feature
from ..reading.text import CODE
from .windows import Window, mean

#: The most levels of a feature, and the latest steps that say what is usual.
MOST_LEVELS, USUAL = 8, 32
Features = Mapping[Hashable, Any]
#: A column's name is a feature's key, and its level or None for a number.
Name = tuple[Hashable, Any]
#: A column holds its value while that has never changed, and then a `Window`.
Memory = dict[Name, Any]


def columns(memory: Memory, x: Features) -> dict[Name, float]:
    """Return the values of the columns that a row gives."""
    found: dict[Name, float] = {}
    for key, given in x.items():
        if type(given) in (float, int) and abs(given) < 1e300:
            found[key, None] = float(given)
            continue
        levels = [name for name in memory if name[0] == key and name[1] is not None]
        value = amount(given)
        if isinstance(given, str) and value == value and (levels or form_of(given) == CODE):
            value = None  # as "07" is, and "12" among such codes
        if value is None and isinstance(given, Hashable) and not isinstance(plain(given), date):
            found |= dict.fromkeys(levels, 0.0)
            found[key, given] = 1.0
        elif value is not None and math.isinf(value):
            raise infinite_feature(key)
        elif value is not None and not math.isnan(value):
            found[key, None] = value
    return found


def with_zeros(memory: Memory, x: Features) -> Features:
    """A number that a learned row leaves out is 0, as it is for the regressors."""
    numbers = (key for (key, level), known in memory.items() if level is None and known is not None)
    return dict.fromkeys(numbers, 0.0) | dict(x)


def remembered(memory: Memory, x: Features, past: Window, step: int, size: int) -> Memory:
    """Return the memory with a row's features. `past` has the series' values before the row."""
    found = columns(memory, x)
    # A timestamp or a gap leaves a mark, so that it is not taken to have been 0.
    given = {key for key, _ in found}
    memory = {(key, None): None for key in x if key not in given} | memory
    for name, value in found.items():
        if name not in memory and sum(key == name[0] for key, _ in memory) >= MOST_LEVELS:
            continue
        known = memory.setdefault(name, 0.0 if len(past.values) else value)
        if known == value:
            continue
        if not isinstance(known, Window):
            known = Window(0 * past.values + (math.nan if known is None else known), past.end)
        memory[name] = known.put(step, value, size)
    return memory


def usual(memory: Memory) -> Memory:
    """Return each column's recent mean, or its only value; None if it has had none."""
    means = {
        name: mean(known.values[-USUAL:]) if isinstance(known, Window) else known
        for name, known in memory.items()
    }
    return {name: value if value == value else None for name, value in means.items()}


def typical_row(means: Memory) -> dict[Hashable, Any]:
    """Return the row that has each number's usual value, and each category's commonest level."""
    row: dict[Hashable, Any] = {}
    shares: dict[Hashable, float] = {}
    for (key, level), value in means.items():
        if level is None:
            row.setdefault(key, value)
        elif (value or 0.0) >= shares.get(key, 0.0):
            row[key], shares[key] = level, value or 0.0
    return row
