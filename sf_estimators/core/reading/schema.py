"""The place and the kind of each feature, by which dicts and tables become a learner's rows."""

from __future__ import annotations

import math
import operator
import struct
import sys
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from datetime import date, datetime
from functools import partial
from types import MappingProxyType
from typing import Any, ClassVar

import numpy as np

from ..columns.roles import (
    CATEGORY,
    CLOCK,
    CYCLE,
    MEASURE,
    MOST_TOKENS,
    NUMBER,
    TAGS,
    TOKENS,
    WORDS,
    absent_is_gap,
)
from ..runtime.compiler import Array, Indices
from ..runtime.saving import Part, require
from ..runtime.validation import check_width
from .cells import N_CYCLES, calendar
from .keys import canonical
from .levels import SHORT, level, short_level
from .reader import Habits, Reader, bag_role, routine, settled, zone_of
from .rules import UNSETTLED, Rules, warn
from .tables import Column
from .words import tokens

#: What users are told that a column is, by its kind or else by the role of its block.
KINDS = {UNSETTLED: "empty", NUMBER: "number", CATEGORY: "category", CLOCK: "timestamp"}
KINDS |= {MEASURE: "ordered category", WORDS: "words", TAGS: "tags"}
#: The roles of the slots in each kind of block.
BLOCKS = {role: (role, *[TOKENS] * (MOST_TOKENS // 2 - 1)) for role in (WORDS, TAGS)}
BLOCKS = {CYCLE: (CYCLE,) * N_CYCLES, MEASURE: (MEASURE,), **BLOCKS}
_PLAIN, _LARGEST = frozenset([float, int, bool, np.float64]), sys.float_info.max


class Schema(Part):
    """Never changed: reading also returns a new schema, if what was read needs one."""

    _derived: ClassVar[tuple[str, ...]] = ("width", "roles", "is_numeric", "_places", "_settled")
    _derived += ("_extras", "_blank", "_n_quick", "_get", "_pack", "_pack_row", "_row", "_last")
    #: Wide rows end in spare zeros, up to a multiple of this, to make regrowing rare.
    block: ClassVar[int] = 1
    habits: Habits = None
    #: The keys that have been in every row; None until there has been one.
    steady: tuple[Hashable, ...] | None = ()

    #: For each ordered category, the rank of each level.
    ranks: Mapping[Hashable, dict[str | None, int]] = MappingProxyType({})

    def __init__(
        self, rules: Rules, nominal: Iterable[Hashable] = (), texts: Iterable[Hashable] = ()
    ) -> None:
        self.rules = rules
        #: The keys that are categories whatever their values.
        self.nominal = dict.fromkeys(nominal)
        #: Slots count from 1, as they do in a learner's coefficients.
        self.slots: dict[Hashable, int] = {}
        self.kinds: dict[Hashable, int] = {}
        #: By key and role, the first slot of a block: cycles, a rank, or a bag of tokens.
        self.blocks: dict[tuple[Hashable, int], int] = {}
        self.habits = dict.fromkeys(texts, settled(WORDS))
        for key in self.habits.keys() & self.nominal.keys():
            raise ValueError(
                f"Feature {key!r} is named both as a category and as text. Choose one."
            )
        self._derive()

    def _check(self) -> None:
        require(self.kinds.keys() == self.slots.keys(), "the keys and their kinds")
        taken = sorted(slot for key in self.slots for slot in self.slots_of(key))
        require(taken == list(range(1, len(taken) + 1)), "the keys and their slots")

    def _derive(self) -> None:
        n = self._taken(self.slots, self.blocks)
        check_width(len(self.slots))
        #: The length of a row.
        self.width = n if len(self.slots) <= 256 else -(-n // self.block) * self.block
        self.roles: Indices = np.zeros(self.width, np.int64)
        self.roles[np.array([*self.slots.values()], int) - 1] = np.maximum(
            [*self.kinds.values()], 0
        )
        for (_, role), first in self.blocks.items():
            self.roles[first - 1 : first - 1 + len(BLOCKS[role])] = BLOCKS[role]
        self._extras = [
            (*block, first - 1) for block, first in self.blocks.items() if block[1] != CYCLE
        ]
        self._places = {
            key: (self.slots[key] - 1, kind, routine(self.habits, key, kind))
            for key, kind in self.kinds.items()
        }
        self._settled = {key for key, kind in self.kinds.items() if kind != UNSETTLED}
        self._blank = np.where(absent_is_gap(self.roles[:n]), math.nan, 0.0).tolist()
        self.is_numeric = len(self._settled) == len(self.slots) and not self.needs_columns
        # An itemgetter of one key returns no tuple, so one key takes the general path.
        self._n_quick = n if n > 1 and self.is_numeric else -1
        self._get: Any = self._n_quick > 0 and operator.itemgetter(*self.slots)
        self._pack = struct.Struct(f"{n}d{8 * (self.width - n)}x").pack_into
        #: The row of the quick path, and the values that it holds.
        self._row: Any = np.zeros(self.width)
        self._last: Any = None
        self._pack_row = partial(self._pack, self._row.data, 0)

    @property
    def needs_columns(self) -> bool:
        """Whether even a table of plain numbers must be read column by column."""
        return bool(self.habits) or bool(self.roles.any())

    @staticmethod
    def _taken(slots: Mapping, blocks: Mapping) -> int:
        return len(slots) + sum(len(BLOCKS[role]) for _, role in blocks)

    def _block(self, key: Hashable, role: int) -> range:
        first = self.blocks.get((key, role))
        return range(first, first + len(BLOCKS[role])) if first else range(0)

    def slots_of(self, key: Hashable) -> list[int]:
        return [self.slots[key], *(slot for role in BLOCKS for slot in self._block(key, role))]

    def kind_of(self, key: Hashable) -> str:
        roles = (role for role in (WORDS, TAGS, MEASURE) if (key, role) in self.blocks)
        return KINDS[next(roles, self.kinds[key])]

    def including(self, kinds: Mapping[Hashable, int]) -> Schema:
        """Return a schema with these keys, which were unknown or unsettled, in this order."""
        if all(self.kinds.get(key) == kind for key, kind in kinds.items()):
            return self
        slots, spare = dict(self.slots), self._taken({}, self.blocks)
        for key in kinds:
            slots.setdefault(key, len(slots) + spare + 1)
        schema = self.replaced(slots=slots, kinds=self.kinds | dict(kinds))
        clocks = [(key, CYCLE) for key in slots if kinds.get(key) == CLOCK]
        return schema._with_blocks(clocks)._with_bags(kinds)

    def _with_blocks(self, wanted: Iterable[tuple[Hashable, int]]) -> Schema:
        blocks = dict(self.blocks)
        for block in wanted:
            blocks.setdefault(block, self._taken(self.slots, blocks) + 1)
        return self.replaced(blocks=blocks) if len(blocks) > len(self.blocks) else self

    def read(self, x: Any, learning: bool, locked: bool = False) -> tuple[Array, Any]:
        """If the model is `locked`, the row may be one that the next such call overwrites."""
        # The quick path: the usual keys, all with finite numbers. A dict subclass may invent keys.
        if type(x) is dict and len(x) == self._n_quick:
            try:
                values = self._get(x)
                if learning and values == self._last:  # as it was just forecast
                    return self._row, None
                total = sum(values, 0.0)  # text, dates, lists and None fail here, or give no float
                if isinstance(total, float) and math.isfinite(total):
                    if not locked:
                        return np.array([*values, *self._row[len(x) :]], float), None
                    self._last = None
                    self._pack_row(*values)
                    if type(total) is float:  # so no value is an array, which could change
                        self._last = values
                    return self._row, None
            except (KeyError, TypeError, ValueError, OverflowError, RuntimeWarning):
                pass
        if type(x) is not dict and not isinstance(x, Mapping):
            raise TypeError(f"x must be a dict; got {type(x).__name__}.")
        schema = self
        if not self._settled.issuperset(x):
            check_width(len(x))
            keys = canonical([key for key in x if key not in self._settled])
            schema = self.including({key: self._kind(Column(key, [x[key]])) for key in keys})

        # Values in their columns' usual styles are read here, and a reader takes the rest.
        cells, places, reader = schema._blank.copy(), schema._places, None
        for key, value in x.items():
            place, kind, usual = places[key]
            given = type(value)
            if kind == CATEGORY:
                if (given is str and len(value) <= SHORT) or given is int or value is None:
                    cells[place], style = short_level(value, self.habits is None)
                    if style in usual or cells[place] in usual:
                        continue
                reader = reader or self._reader(learning)
                cells[place] = reader.code(key, value)
            elif kind == CLOCK:
                if given is date:
                    value = datetime(value.year, value.month, value.day)
                if isinstance(value, datetime) and value == value and zone_of(value) in usual:
                    time = calendar(value)
                else:
                    reader = reader or self._reader(learning)
                    time = reader.time(key, value)
                first = schema.blocks[key, CYCLE] - 1
                cells[place], cells[first : first + N_CYCLES] = time[0], time[1:]
            elif usual and given in _PLAIN and not abs(value) > _LARGEST:
                cells[place] = value
            elif value is None:
                cells[place] = math.nan
            else:
                reader = reader or self._reader(learning)
                cells[place] = reader.number(key, value)
        if reader or schema is not self or (self.steady and len(x) < len(places)):
            schema = schema._after(x, reader)
            cells += schema._blank[len(cells) :]
        row = np.empty(schema.width)
        schema._pack(row.data, 0, *cells)
        for key, role, first in schema._extras:
            schema._fill(key, role, [x.get(key)], row[None, first:])
        return row, None if schema is self else schema

    def read_table(
        self, columns: Sequence[Column], n_rows: int, learning: bool, shuffled: bool = False
    ) -> tuple[Array, Any]:
        """New keys get their slots in the order of the columns."""
        schema = self.including(
            {c.key: self._kind(c) for c in columns if c.key not in self._settled}
        )
        reader, values = self._reader(learning), {}
        reader.in_order = not shuffled
        read: dict[int, Any] = {CATEGORY: reader.codes, CLOCK: reader.times}
        for column in columns if n_rows else ():
            key, kind = column.key, schema.kinds[column.key]
            values[key] = np.reshape(read.get(kind, reader.numbers)(column), (n_rows, -1))
            if learning and self.habits is not None and key not in self._settled:
                schema = schema._ranking(key, column.order() if kind == CATEGORY else None)
        schema = schema._after(values, reader) if n_rows else schema
        rows = np.tile(np.where(absent_is_gap(schema.roles), math.nan, 0.0), (n_rows, 1))
        for key, own in values.items():
            rows[:, np.subtract(schema.slots_of(key)[: own.shape[1]], 1)] = own
        by_key = {column.key: column for column in columns}
        for key, role, first in (extra for extra in schema._extras if extra[0] in values):
            cells = by_key[key].values()
            start = 0 if role == MEASURE else reader.first_in_bag(key, cells)
            schema._fill(key, role, cells[start:], rows[start:, first:])
        return rows, None if schema is self else schema

    def _fill(self, key: Hashable, role: int, values: Sequence[Any], out: Array) -> None:
        """Write a rank or a bag at the start of each row."""
        if role == MEASURE:
            out[:, 0] = [self.ranks[key].get(level(value)[0], math.nan) for value in values]
            return
        for value, row in zip(values, out[:, : MOST_TOKENS // 2].view(np.uint32), strict=True):
            bag = tokens(value, role)
            row[: len(bag)] = bag

    def _ranking(self, key: Hashable, order: list[Any] | None) -> Schema:
        if order is None or len(order) < 3:
            return self
        ranks = {**self.ranks, key: {level(value)[0]: k for k, value in enumerate(order)}}
        return self.replaced(ranks=ranks)._with_blocks([(key, MEASURE)])

    def _reader(self, learning: bool) -> Reader:
        return Reader(self.rules, self.habits, self._settled, self.nominal, learning)

    def _after(self, keys: Collection[Hashable], reader: Reader | None) -> Schema:
        """Return the schema that follows rows with these keys."""
        schema, steady = self, self.slots if self.steady is None else self.steady
        if self.steady is None or not all(map(keys.__contains__, steady)):
            schema = schema.replaced(steady=tuple(key for key in steady if key in keys))
        if reader and reader.news:
            schema = schema.replaced(habits={**reader.habits, **reader.news})
            schema = schema._with_bags(reader.news)
        return schema

    def _with_bags(self, keys: Iterable[Hashable]) -> Schema:
        roles = ((key, bag_role((self.habits or {}).get(key, ()))) for key in keys)
        return self._with_blocks([(key, role) for key, role in roles if role])

    def _kind(self, column: Column) -> int:
        if column.key in self.nominal or bag_role((self.habits or {}).get(column.key, ())):
            return CATEGORY
        if (numbers := column.numbers()) is not None:
            return UNSETTLED if np.isnan(numbers).all() else NUMBER
        return CATEGORY if column.is_categorical else self.rules.kind(column.key, column.values())

    def shares(self, values: Array) -> Array:
        """Sum a learner's columns by key, to a total of 1. Nothing at all is shared equally."""
        sums = np.array([values[np.array(self.slots_of(key)) - 1].sum() for key in self.slots])
        return sums / sums.sum() if sums.any() else np.ones(len(sums)) / max(len(sums), 1)

    def key_at(self, slot: int) -> Hashable:
        return next(key for key in self.slots if slot in self.slots_of(key))

    def warn_of_unique(self, places: Iterable[int]) -> None:
        for key in (self.key_at(place + 1) for place in places):
            if self.kind_of(key) == "category":
                warn(
                    f"Nearly every value of feature {key!r} is new, as in an id. It is read as a "
                    "category, so it says little. Consider dropping it, or naming it as text."
                )

    def check_numeric(self, theta: Array) -> None:
        """Refuse a comparator, with a coefficient for each column, that uses more than numbers."""
        for place in np.flatnonzero(np.atleast_2d(theta).any(axis=0) & (self.roles != NUMBER)):
            raise ValueError(
                f"Feature {self.key_at(int(place) + 1)!r} is a category or a timestamp. The bound "
                "is against linear models of the numeric features, so its coefficient must be 0."
            )
