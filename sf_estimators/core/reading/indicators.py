"""For the sparse learners, which read a category as an indicator for its level or each word."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable
from itertools import chain
from typing import Any

import numpy as np
import scipy

from ..columns.roles import CATEGORY, CLOCK
from .cells import form_of
from .levels import BOOLS, CODES, DATES, NUMBERS, NUMERALS
from .reader import Reader, bag_role
from .rules import UnreadableValue
from .tables import Column
from .text import AMOUNT, CODE, FLAG, GAP, MOMENT, NUMERAL, WORD
from .words import tokens

#: A column's words and tags are hashed to this many keys.
BUCKETS = 2**18
_PERIOD = re.compile(r"[A-Za-z]+\W*\d{4}|\d{4}\W*[A-Za-z]+\d?")


def _no_timestamps(key: Hashable) -> UnreadableValue:
    return UnreadableValue(
        f"Feature {key!r} is a timestamp, which a sparse model does not read. Convert it to "
        "numbers or to categories, such as the weekday's name."
    )


def _form(value: Any) -> int:
    """A month or a quarter by name, such as "Jan 2024", is a level here."""
    form = form_of(value)
    return WORD if form == MOMENT and isinstance(value, str) and _PERIOD.fullmatch(value) else form


def _has_levels_like_numbers(reader: Reader, key: Hashable) -> bool:
    return not {NUMBERS, NUMERALS, CODES, BOOLS, DATES}.isdisjoint(reader.habit(key))


def _number_among_words(reader: Reader, key: Hashable) -> None:
    """Such numbers get a weight of their own, which is 0 until they have been learned."""
    if key in reader.habits and key not in reader.known and not reader.learning:
        reader.warn(key, "is a category of words, but now has numbers, which match no level.")


def _bag(key: Hashable, value: Any, role: int) -> list[Hashable]:
    return [*{(key, "has", token >> 1 & BUCKETS - 1): None for token in tokens(value, role)}]


def indicators(reader: Reader, key: Hashable, value: Any) -> dict[Hashable, float]:
    """Return the keys and the numbers that stand for a value."""
    if type(value) in (float, int) and abs(value) < 1e308 and key not in reader.habits:
        return {key: float(value)}
    if not bag_role(reader.habit(key)):
        name, number = _indicator(reader, key, value)
    if role := bag_role(reader.habit(key)):  # which this value may have shown
        reader.name(key, value)  # for its refusals
        return dict.fromkeys(_bag(key, value, role), 1.0)
    return {name: number}


def _indicator(reader: Reader, key: Hashable, value: Any) -> tuple[Hashable, float]:
    """Words may not join known numbers."""
    form = _form(value)
    if key not in reader.known:
        if form == GAP and isinstance(value, str):  # a level, if the feature is a category
            form = WORD if key in reader.habits or (key, "=", value) in reader.known else GAP
        if form in (WORD, CODE, FLAG) or _has_levels_like_numbers(reader, key):
            name = reader.name(key, value)
            return (key, math.nan) if name is None else ((key, "=", name), 1.0)
    if form == MOMENT:
        raise _no_timestamps(key)
    if form in (AMOUNT, NUMERAL):
        _number_among_words(reader, key)
    return key, reader.number(key, value)


def _is_category(reader: Reader, column: Column) -> bool:
    key, known = column.key, column.key in reader.known
    if not known and (column.is_categorical or _has_levels_like_numbers(reader, key)):
        return True
    if (numbers := column.numbers()) is not None:
        if not np.isnan(numbers).all():
            _number_among_words(reader, key)
        return False
    values = column.values()
    if (kind := reader.rules.kind(key, values)) == CLOCK and MOMENT in map(_form, values):
        raise _no_timestamps(key)
    return not known and (kind in (CATEGORY, CLOCK) or FLAG in map(form_of, values))


def indicator_matrix(
    reader: Reader, columns: Iterable[Column], n_rows: int
) -> tuple[Any, list[Hashable]]:
    """Return a sparse matrix, and the keys of its columns."""
    blocks, keys = [scipy.sparse.coo_array((n_rows, 0))], list[Hashable]()
    for column in columns:
        if _is_category(reader, column):
            key, names, values = column.key, reader.names(column), column.values()
            owns: list[list[Any]] = [[] if name is None else [(key, "=", name)] for name in names]
            if role := bag_role(reader.habit(key)):
                start = reader.first_in_bag(key, values)
                owns[start:] = [_bag(key, value, role) for value in values[start:]]
            codes = {own: k for k, own in enumerate(sorted({*chain(*owns)}))}
            rows = np.repeat(np.arange(n_rows), [*map(len, owns)])
            entries = (
                np.ones(len(rows)),
                (rows, np.array([codes[own] for own in chain(*owns)], int)),
            )
            blocks.append(scipy.sparse.coo_array(entries, shape=(n_rows, len(codes))))
            keys += codes
        else:
            blocks.append(scipy.sparse.coo_array(reader.numbers(column)[:, None]))
            keys.append(column.key)
    return scipy.sparse.hstack(blocks, format="coo"), keys
