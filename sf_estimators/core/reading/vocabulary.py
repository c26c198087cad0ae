"""The sparse learners' slots, one for each number, level and word that has occurred."""

from __future__ import annotations

import math
import re
import struct
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import chain, count, repeat
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import scipy

from ..columns.roles import CATEGORY, CLOCK
from ..runtime.compiler import Array
from ..runtime.parts import Part, require
from .cells import form_of
from .keys import canonical
from .levels import BOOLS, CODES, DATES, NUMBERS, NUMERALS, level_code
from .reader import Habit, Habits, Reader, bag_role
from .rules import Rules, UnreadableValue, check_mapping
from .schema import Table
from .tables import Column, columns_of, sparse_matrix
from .text import AMBIGUOUS, AMOUNT, CODE, FLAG, GAP, MOMENT, NUMERAL, SHORT_MONTH, WORD
from .words import tokens

#: A column's words and tags are hashed to this many keys.
BUCKETS = 2**18
_PERIOD = re.compile(rf"[a-z]+\W*\d{{4}}|\d{{4}}\W*[a-z]+\d?|{SHORT_MONTH.pattern}", re.IGNORECASE)
_RULES, _ABSENT = Rules(None), repeat(-1)


class News(NamedTuple):
    """What a vocabulary has to add, once the rows that were read are learned."""

    keys: Sequence[Hashable]
    habits: Mapping[Hashable, Habit]


class Vocabulary(Part):
    """A number's key is its feature's; a level's is (feature, "=", name), and a word's has "has".

    If it goes `by_position`, keys are integers: a column's position, or a hash far beyond those.
    """

    def __init__(self, by_position: bool = False) -> None:
        self.by_position = by_position
        #: Slots count from 1, since 0 is the intercept's.
        self.slots: dict[Any, int] = {}
        self.habits: Habits = {}

    def _check(self) -> None:
        slots = list(self.slots.values())
        require(slots == list(range(1, len(slots) + 1)), "the keys and their slots")

    @property
    def width(self) -> int:
        return len(self.slots)

    @property
    def needs_columns(self) -> bool:
        return bool(self.habits)

    def suit(self, learner: Any, new: News | None) -> Any:
        return learner.widened(len(self.slots) + len(new.keys)) if new else learner

    def add(self, new: News) -> None:
        self.slots.update(zip(new.keys, count(len(self.slots) + 1)))
        if new.habits:
            self.habits = {**self.habits, **new.habits}

    def checkpoint(self) -> Callable[[], Vocabulary]:
        width, habits = self.width, self.habits

        def restore() -> Vocabulary:
            while self.width > width:  # the keys are too many to copy
                self.slots.popitem()
            self.habits = habits
            return self

        return restore

    def as_numbers(self, x: Any, reader: Reader | None = None) -> dict[Hashable, float]:
        reader = reader or Reader(_RULES, self.habits, self.slots, (), False)
        numbers = {}
        for key, value in x.items():
            if type(value) in (float, int) and abs(value) < 1e308 and key not in self.habits:
                numbers[key] = float(value)
            else:
                numbers.update(_indicators(reader, key, value))
        return numbers

    def read(self, x: Any, learning: bool) -> tuple[Array, News | None]:
        """Return a dict's slots and then its values, packed in one array."""
        if type(x) is not dict:
            check_mapping("x", x)
        habits: Any = ()
        if not _all_finite(x.values()) or (self.habits and not self.habits.keys().isdisjoint(x)):
            reader = Reader(_RULES, self.habits, self.slots, (), learning)
            x = {key: 0.0 if math.isnan(v) else v for key, v in self.as_numbers(x, reader).items()}
            habits = reader.news
        slots, new = [*map(self.slots.get, x, _ABSENT)], []
        if learning and -1 in slots:
            keys, unknown, i = list(x), {}, -1
            for _ in range(slots.count(-1)):
                i = slots.index(-1, i + 1)
                if x[keys[i]]:
                    unknown[keys[i]] = i
            new = canonical(unknown)
            for slot, key in enumerate(new, len(self.slots) + 1):
                slots[unknown[key]] = slot
        row = np.empty(2 * len(slots) + 2)
        _packer(len(slots) + 1)(row, 0, 0, *slots, 1.0, *x.values())
        return row, News(new, habits) if new or habits else None

    def read_frame(self, X: nw.DataFrame[Any], learning: bool) -> Table:
        if self.habits.keys().isdisjoint(X.columns) and (matrix := sparse_matrix(X)) is not None:
            return self._in_slots(matrix, X.columns, learning, {})
        return self.read_table(list(columns_of(X)), len(X), learning)

    def read_matrix(self, X: Any, learning: bool) -> Table:
        return self._in_slots(X, range(X.shape[1]), learning, {})

    def read_table(
        self, columns: Sequence[Column], n_rows: int, learning: bool, shuffled: bool = False
    ) -> Table:
        places = {column.key: j for j, column in enumerate(columns)}
        known = (
            {k for k, j in places.items() if j in self.slots} if self.by_position else self.slots
        )
        reader = Reader(_RULES, self.habits, known, (), learning)
        reader.in_order = not shuffled
        matrix, keys = _indicator_matrix(reader, columns, n_rows)
        if self.by_position:
            keys = [places[key] if key in places else _hashed(places, key) for key in keys]
        return self._in_slots(matrix, keys, learning, reader.news)

    def _in_slots(self, X: Any, keys: Sequence[Hashable], learning: bool, habits: Any) -> Table:
        """Number the columns, which have these keys, by their slots; 0 if they get none."""
        X = scipy.sparse.csr_array(X)
        used = np.unique(X.indices[np.abs(X.data) > 0])
        slots = np.array([*(self.slots.get(keys[j], 0) for j in used.tolist()), 0])
        unknown = np.flatnonzero(slots[:-1] == 0) if learning else used[:0]
        slots[unknown] = self.width + 1 + np.arange(len(unknown))
        entries = X.data, slots[np.searchsorted(used, X.indices)], X.indptr
        rows = scipy.sparse.csr_array(entries, shape=(X.shape[0], self.width + len(unknown) + 1))
        new = News([keys[j] for j in used[unknown].tolist()], habits)
        return Table(rows, new if learning else None)

    @staticmethod
    def encoded(rows: Any) -> Any:
        """Add the intercept to a chunk of rows, and leave out what is 0, missing or unknown."""
        entries, n_rows = rows.tocoo(), rows.shape[0]
        kept = (np.abs(entries.data) > 0) & (entries.col > 0)
        values = np.concatenate([np.ones(n_rows), entries.data[kept]], dtype=float)
        places = np.r_[:n_rows, entries.row[kept]], np.r_[np.zeros(n_rows, int), entries.col[kept]]
        encoded = scipy.sparse.csr_array((values, places), shape=rows.shape)
        encoded.eliminate_zeros()  # repeated entries may have cancelled
        return encoded


@lru_cache(1024)
def _packer(n: int) -> Any:
    """`struct` converts a list faster than NumPy does."""
    return struct.Struct(f"{n}q{n}d").pack_into


def _all_finite(values: Iterable[Any]) -> bool:
    """Say quickly whether these are all finite numbers. If not sure, say no."""
    try:
        total = sum(values, 0.0)  # text, dates, lists and None fail here, or give no float
    except (TypeError, ValueError, OverflowError, RuntimeWarning):
        return False
    return isinstance(total, float) and math.isfinite(total)


def _hashed(places: dict[Any, int], key: Any) -> int:
    feature, relation, level = key
    return 2**32 + int(level_code(f"{places[feature]}{relation}{level}"))


def _no_timestamps(key: Hashable) -> UnreadableValue:
    return UnreadableValue(
        f"Feature {key!r} is a timestamp, which a sparse model does not read. Convert it to "
        "numbers or to categories, such as the weekday's name."
    )


def _form(value: Any) -> int:
    """A month or a quarter by name, such as "Jan 2024", is a level here."""
    form = form_of(value)
    is_text = form in (MOMENT, AMBIGUOUS) and isinstance(value, str)
    return WORD if is_text and _PERIOD.fullmatch(value) else form


def _has_levels_like_numbers(reader: Reader, key: Hashable) -> bool:
    return not {NUMBERS, NUMERALS, CODES, BOOLS, DATES}.isdisjoint(reader.habit(key))


def _number_among_words(reader: Reader, key: Hashable) -> None:
    """Such numbers get a weight of their own, which is 0 until they have been learned."""
    if key in reader.habits and key not in reader.known and not reader.learning:
        reader.warn(key, "is a category of words, but now has numbers, which match no level.")


def _bag(key: Hashable, value: Any, role: int) -> list[Hashable]:
    return [*{(key, "has", token >> 1 & BUCKETS - 1): None for token in tokens(value, role)}]


def _indicators(reader: Reader, key: Hashable, value: Any) -> dict[Hashable, float]:
    """Return the keys and the numbers that stand for a value."""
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
    if (kind := reader.rules.kind(key, values, _form)) == CLOCK:
        raise _no_timestamps(key)
    return not known and (kind == CATEGORY or FLAG in map(form_of, values))


def _indicator_matrix(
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
    return scipy.sparse.hstack(blocks, format="csr"), keys
