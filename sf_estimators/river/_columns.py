"""From dicts and frames to the rows that a learner takes, dense or sparse.

Reading changes nothing. It returns what is new, which `suit` makes room for in a learner, and
which `after` takes once the rows have been learned.
"""

from __future__ import annotations

import math
import struct
from collections.abc import Collection, Hashable, Mapping, Sequence
from functools import lru_cache
from itertools import repeat
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from ..core.reading.change import InputChangeWarning
from ..core.reading.indicators import indicator_matrix, indicators
from ..core.reading.keys import canonical
from ..core.reading.reader import Habit, Habits, Reader
from ..core.reading.rules import Rules, warn
from ..core.reading.schema import Schema
from ..core.reading.tables import columns_of, sparse_matrix
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads
from ..core.runtime.validation import check_width
from ..core.sparse.vocabulary import Vocabulary
from ._values import all_finite, check_mapping

if TYPE_CHECKING:
    import narwhals.stable.v2 as nw
    from scipy.sparse import csr_array

Features = Mapping[Any, Any]
Keys = Sequence[Hashable]
SPARSE_RULES = Rules(None)
ABSENT = repeat(-1)
#: A key that has been in this many rows, and absent from none, is expected in the next.
STEADY_ROWS = 100


@lru_cache(1024)
def _packer(n: int) -> Any:
    """`struct` converts a list faster than NumPy does."""
    return struct.Struct(f"{n}q{n}d").pack_into


def _keys(parameter: str, given: Any) -> Collection[Hashable]:
    listed = isinstance(given, Collection) and not isinstance(given, str | bytes)
    if not (given is None or (listed and all(isinstance(key, Hashable) for key in given))):
        raise ValueError(f"{parameter} must be None or a list of keys; got {given!r}.")
    return () if given is None else given


class DenseColumns(Schema):
    """What is new is a whole schema, or None."""

    block = 32

    def __init__(self, nominal: Any = None, texts: Any = None, expects_keys: bool = True) -> None:
        named = _keys("nominal_attributes", nominal), _keys("text_attributes", texts)
        super().__init__(Rules("nominal_attributes"), *named)
        self.steady = None if expects_keys else ()

    def read_frame(self, X: nw.DataFrame[Any], learning: bool) -> tuple[Array, Any]:
        check_width(X.shape[1])
        columns = {column.key: column for column in columns_of(X)}
        return self.read_table([columns[key] for key in canonical(columns)], len(X), learning)

    def suit(self, learner: Any, new: Schema) -> Any:
        if self.steady and new.steady != self.steady and learner.rows >= STEADY_ROWS:
            key = next(key for key in self.steady if key not in (new.steady or ()))
            warn(
                f"Feature {key!r} was in every row that has been learned, but is now absent. An "
                "absent number is read as 0; give None for a value that is missing.",
                InputChangeWarning,
            )
        return learner.suited(new.roles)

    def after(self, new: Any) -> Self:
        return new

    def as_numbers(self, x: Features) -> dict[Hashable, float]:
        row, new = self.read(x, False)
        return {key: float(row[(new or self).slots[key] - 1]) for key in x}

    def truncate(self, n_keys: int) -> None:
        """There is nothing to undo, as a schema never changes."""


@reads
def _column_kinds(model: Any) -> dict[Hashable, str]:
    """How each feature is read.

    It is a "number", "category", "ordered category", "timestamp", "words" or "tags"; or "empty"
    while it has had only gaps.
    """
    return {key: model._columns.kind_of(key) for key in model._columns.slots}


COLUMN_KINDS = property(_column_kinds)


class News(NamedTuple):
    keys: Keys
    habits: Mapping[Hashable, Habit]


class SparseColumns(Vocabulary):
    """What is new is `News`, or None."""

    habits: Habits = None

    def __init__(self) -> None:
        super().__init__()
        self.habits = {}

    @property
    def width(self) -> int:
        return len(self.slots)

    def suit(self, learner: Any, new: News) -> Any:
        width = len(self.slots) + len(new.keys)
        return learner.widened(width) if width > learner.n_features else learner

    def after(self, new: News) -> Self:
        self.add(new.keys)
        if self.habits is not None:
            self.habits.update(new.habits)
        return self

    def _reader(self, learning: bool) -> Reader:
        return Reader(SPARSE_RULES, self.habits, self.slots, (), learning)

    def as_numbers(self, x: Features, reader: Reader | None = None) -> dict[Hashable, float]:
        reader = reader or self._reader(False)
        return {k: v for item in x.items() for k, v in indicators(reader, *item).items()}

    def read(self, x: Features, learning: bool, locked: bool = False) -> tuple[Array, News | None]:
        if type(x) is not dict:
            check_mapping("x", x)
        habits: Any = ()
        if not all_finite(x.values()) or (self.habits and not self.habits.keys().isdisjoint(x)):
            reader = self._reader(learning)
            x = {key: 0.0 if math.isnan(v) else v for key, v in self.as_numbers(x, reader).items()}
            habits = reader.news
        slots, new = [*map(self.slots.get, x, ABSENT)], []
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

    def read_frame(self, X: nw.DataFrame[Any], learning: bool) -> tuple[csr_array, News]:
        reader, matrix, keys = self._reader(learning), sparse_matrix(X), list[Hashable](X.columns)
        if matrix is None or not reader.habits.keys().isdisjoint(keys):
            matrix, keys = indicator_matrix(reader, columns_of(X), len(X))
        rows, new = self.encode(matrix, keys, learning)
        return rows, News(new, reader.news)
