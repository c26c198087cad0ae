"""The place and the kind of each feature, by which dicts and tables become a learner's rows."""

from __future__ import annotations

import math
import operator
import struct
import sys
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from datetime import date, datetime
from typing import Any, ClassVar

import numpy as np

from ..columns.roles import CATEGORY, CLOCK, CYCLE, NUMBER
from ..runtime.compiler import Array, Indices
from ..runtime.saving import Part, require
from ..runtime.validation import check_width
from .cells import N_CYCLES, calendar
from .keys import canonical
from .levels import SHORT, short_level
from .reader import Habits, Reader, routine, zone_of
from .rules import UNSETTLED, Rules, warn
from .tables import Column

KINDS = {NUMBER: "a number", CATEGORY: "a category", CLOCK: "a timestamp"}
_PLAIN, _LARGEST = frozenset([float, int, bool, np.float64]), sys.float_info.max


class Schema(Part):
    """Never changed: reading also returns a new schema, if what was read needs one."""

    _derived = ("width", "roles", "is_numeric", "_places", "_settled", "_blank", "_get", "_pack")
    #: Wide rows end in spare zeros, up to a multiple of this, to make regrowing rare.
    block: ClassVar[int] = 1
    habits: Habits = None
    #: The keys that have been in every row; None until there has been one.
    steady: tuple[Hashable, ...] | None = ()

    def __init__(self, rules: Rules, nominal: Iterable[Hashable] = ()) -> None:
        self.rules = rules
        #: The keys that are categories whatever their values.
        self.nominal = dict.fromkeys(nominal)
        #: Slots count from 1, as they do in a learner's coefficients.
        self.slots: dict[Hashable, int] = {}
        self.kinds: dict[Hashable, int] = {}
        #: The first of the slots that hold a timestamp's cycles.
        self.cycles: dict[Hashable, int] = {}
        self.habits = {}
        self._derive()

    def _check(self) -> None:
        require(self.kinds.keys() == self.slots.keys(), "the keys and their kinds")
        taken = sorted(slot for key in self.slots for slot in self.slots_of(key))
        require(taken == list(range(1, len(taken) + 1)), "the keys and their slots")

    def _derive(self) -> None:
        n = len(self.slots) + N_CYCLES * len(self.cycles)
        check_width(n)
        #: The length of a row.
        self.width = n if n <= 256 else -(-n // self.block) * self.block
        self.roles: Indices = np.zeros(self.width, np.int64)
        self.roles[np.array([*self.slots.values()], int) - 1] = np.maximum(
            [*self.kinds.values()], 0
        )
        for first in self.cycles.values():
            self.roles[first - 1 : first - 1 + N_CYCLES] = CYCLE
        self._places = {
            key: (self.slots[key] - 1, kind, routine(self.habits, key, kind))
            for key, kind in self.kinds.items()
        }
        self._settled = {key for key, kind in self.kinds.items() if kind != UNSETTLED}
        self._blank = np.where(self.roles[:n] >= CLOCK, math.nan, 0.0).tolist()
        self.is_numeric = len(self._settled) == len(self.slots) and not self.needs_columns
        # An itemgetter of one key returns no tuple, so one key takes the general path.
        self._get = operator.itemgetter(*self.slots) if n > 1 and self.is_numeric else None
        self._pack = struct.Struct(f"{n}d{8 * (self.width - n)}x").pack_into

    @property
    def needs_columns(self) -> bool:
        """Whether even a table of plain numbers must be read column by column."""
        return bool(self.habits) or bool(self.roles.any())

    def slots_of(self, key: Hashable) -> list[int]:
        first = self.cycles.get(key)
        return [self.slots[key], *(range(first, first + N_CYCLES) if first else ())]

    def including(self, kinds: Mapping[Hashable, int]) -> Schema:
        """Return a schema with these keys, which were unknown or unsettled, in this order."""
        if all(self.kinds.get(key) == kind for key, kind in kinds.items()):
            return self
        slots, cycles = dict(self.slots), dict(self.cycles)
        for key in kinds:
            slots.setdefault(key, len(slots) + N_CYCLES * len(cycles) + 1)
        for key in (key for key, kind in kinds.items() if kind == CLOCK):
            cycles[key] = len(slots) + N_CYCLES * len(cycles) + 1
        return self.replaced(slots=slots, kinds=self.kinds | dict(kinds), cycles=cycles)

    def joined(self, other: Schema) -> tuple[Schema, Indices]:
        """Return a schema with the keys of both, and each column's place in `other`, or -1."""
        kinds = {}
        for key, kind in other.kinds.items():
            own = self.kinds.get(key, UNSETTLED)
            if own != kind and UNSETTLED not in (own, kind):
                raise ValueError(
                    f"Feature {key!r} is {KINDS[own]} in one model and {KINDS[kind]} in the other, "
                    "so they cannot be merged. Give it one type in all the data."
                )
            if own == UNSETTLED:
                kinds[key] = kind
        schema = self.including(kinds)
        if self.habits is not None and other.habits:
            both = {k: (*self.habits.get(k, ()), *habit) for k, habit in other.habits.items()}
            habits = self.habits | {key: tuple(dict.fromkeys(both[key])) for key in both}
            schema = schema.replaced(habits=habits)
        if other.steady is not None:
            schema = schema._after(other.steady, None)
        sources = np.full(schema.width, -1)
        for key in other.slots:
            for ours, theirs in zip(schema.slots_of(key), other.slots_of(key), strict=False):
                sources[ours - 1] = theirs - 1
        return schema, sources

    def read(self, x: Mapping[Hashable, Any], learning: bool) -> tuple[Array, Any]:
        # The quick path: the usual keys, all with finite numbers. A dict subclass may invent keys.
        if self._get and type(x) is dict and len(x) == len(self.slots):
            try:
                values = self._get(x)
                total = sum(values, 0.0)  # text, dates, lists and None fail here, or give no float
            except (KeyError, TypeError, ValueError, OverflowError, RuntimeWarning):
                total = None
            if isinstance(total, float) and math.isfinite(total):
                row: Any = np.empty(self.width)
                self._pack(row, 0, *values)
                return row, None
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
                first = schema.cycles[key] - 1
                cells[place], cells[first : first + N_CYCLES] = time[0], time[1:]
            elif usual and given in _PLAIN and not abs(value) > _LARGEST:
                cells[place] = value
            elif value is None:
                cells[place] = math.nan
            else:
                reader = reader or self._reader(learning)
                cells[place] = reader.number(key, value)
        row = np.empty(schema.width)
        schema._pack(row, 0, *cells)
        if reader or schema is not self or (self.steady and len(x) < len(places)):
            schema = schema._after(x, reader)
        return row, None if schema is self else schema

    def read_table(
        self, columns: Sequence[Column], n_rows: int, learning: bool
    ) -> tuple[Array, Any]:
        """New keys get their slots in the order of the columns."""
        schema = self.including(
            {c.key: self._kind(c) for c in columns if c.key not in self._settled}
        )
        reader = self._reader(learning)
        read: dict[int, Any] = {CATEGORY: reader.codes, CLOCK: reader.times}
        rows = np.tile(np.where(schema.roles >= CLOCK, math.nan, 0.0), (n_rows, 1))
        for column in columns if n_rows else ():
            values = read.get(schema.kinds[column.key], reader.numbers)(column)
            rows[:, np.array(schema.slots_of(column.key)) - 1] = np.reshape(values, (n_rows, -1))
        schema = schema._after(dict.fromkeys(c.key for c in columns), reader) if n_rows else schema
        return rows, None if schema is self else schema

    def _reader(self, learning: bool) -> Reader:
        return Reader(self.rules, self.habits, self._settled, self.nominal, learning)

    def _after(self, keys: Collection[Hashable], reader: Reader | None) -> Schema:
        """Return the schema that follows rows with these keys."""
        schema, steady = self, self.slots if self.steady is None else self.steady
        if self.steady is None or not all(map(keys.__contains__, steady)):
            schema = schema.replaced(steady=tuple(key for key in steady if key in keys))
        if reader and reader.news:
            schema = schema.replaced(habits={**reader.habits, **reader.news})
        return schema

    def _kind(self, column: Column) -> int:
        if column.key in self.nominal:
            return CATEGORY
        if (numbers := column.numbers()) is not None:
            return UNSETTLED if np.isnan(numbers).all() else NUMBER
        return CATEGORY if column.is_categorical else self.rules.kind(column.key, column.values())

    def shares(self, values: Array) -> Array:
        """Sum a learner's columns by key, to a total of 1. Nothing at all is shared equally."""
        sums = np.array([values[np.array(self.slots_of(key)) - 1].sum() for key in self.slots])
        return sums / sums.sum() if sums.any() else np.ones(len(sums)) / max(len(sums), 1)

    def key_at(self, slot: int) -> Hashable:
        return next(key for key, own in self.slots.items() if own == slot)

    def warn_of_unique(self, places: Iterable[int]) -> None:
        for place in places:
            warn(
                f"Nearly every value of feature {self.key_at(place + 1)!r} is new, as in an id or "
                "free text. It is read as a category, so it says little. Consider dropping it."
            )

    def check_numeric(self, theta: Array) -> None:
        """Refuse a comparator, with a coefficient for each column, that uses more than numbers."""
        for place in np.flatnonzero(np.atleast_2d(theta).any(axis=0) & (self.roles != NUMBER)):
            raise ValueError(
                f"Feature {self.key_at(int(place) + 1)!r} is a category or a timestamp. The bound "
                "is against linear models of the numeric features, so its coefficient must be 0."
            )
