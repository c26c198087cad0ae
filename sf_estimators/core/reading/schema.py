"""The place and the kind of each feature, by which dicts and tables become a learner's rows."""

from __future__ import annotations

import math
import operator
import struct
import warnings
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..columns.roles import CATEGORY, CLOCK, CYCLE, NUMBER
from ..runtime.compiler import Array, Indices
from ..runtime.saving import Part, require
from ..runtime.validation import check_width
from .cells import N_CYCLES, SHORT, calendar, level_code, short_code, two_spellings
from .keys import canonical
from .rules import UNSETTLED, Rules, infinite_feature
from .tables import Column

KINDS = {NUMBER: "a number", CATEGORY: "a category", CLOCK: "a timestamp"}


class Schema(Part):
    """Never changed: reading also returns a new schema, if what was read needs one."""

    _derived = ("width", "roles", "is_numeric", "_places", "_settled", "_blank", "_get", "_pack")

    def __init__(self, rules: Rules, nominal: Iterable[Hashable] = ()) -> None:
        self.rules = rules
        #: The keys that are categories whatever their values.
        self.nominal = dict.fromkeys(nominal)
        #: Slots count from 1, as they do in a learner's coefficients.
        self.slots: dict[Hashable, int] = {}
        self.kinds: dict[Hashable, int] = {}
        #: The first of the slots that hold a timestamp's cycles.
        self.cycles: dict[Hashable, int] = {}
        self._derive()

    def _check(self) -> None:
        require(self.kinds.keys() == self.slots.keys(), "the keys and their kinds")
        taken = sorted(slot for key in self.slots for slot in self.slots_of(key))
        require(taken == list(range(1, len(taken) + 1)), "the keys and their slots")

    def _derive(self) -> None:
        n = len(self.slots) + N_CYCLES * len(self.cycles)
        check_width(n)
        #: The length of a row. Wide rows of dicts end in spare zeros, to make regrowing rare.
        self.width = n if n <= 256 or self.rules.reads_numerals else -(-n // 32) * 32
        self.roles: Indices = np.zeros(self.width, np.int64)
        self.roles[np.array([*self.slots.values()], int) - 1] = np.maximum(
            [*self.kinds.values()], 0
        )
        for first in self.cycles.values():
            self.roles[first - 1 : first - 1 + N_CYCLES] = CYCLE
        self._places = {key: (slot - 1, self.kinds[key]) for key, slot in self.slots.items()}
        self._settled = {key for key, kind in self.kinds.items() if kind != UNSETTLED}
        self._blank = np.where(self.roles[:n] >= CLOCK, math.nan, 0.0).tolist()
        self.is_numeric = len(self._settled) == len(self.slots) and not self.roles.any()
        # An itemgetter of one key returns no tuple, so one key takes the general path.
        self._get = operator.itemgetter(*self.slots) if n > 1 and self.is_numeric else None
        self._pack = struct.Struct(f"{n}d{8 * (self.width - n)}x").pack_into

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
            except (KeyError, TypeError, ValueError, OverflowError):
                total = None
            if isinstance(total, float) and math.isfinite(total):
                row: Any = np.empty(self.width)
                self._pack(row, 0, *values)
                return row, None
        if type(x) is not dict and not isinstance(x, Mapping):
            raise TypeError(f"x must be a dict; got {type(x).__name__}.")
        schema = self
        if not self._settled.issuperset(x):
            keys = canonical([key for key in x if key not in self._settled])
            schema = self.including({key: self._kind(Column(key, [x[key]])) for key in keys})

        cells, places = schema._blank.copy(), schema._places
        for key, value in x.items():
            place, kind = places[key]
            if kind == NUMBER and type(value) is float and value - value == 0:  # finite
                cells[place] = value
            elif kind == CATEGORY:
                short = type(value) is str and len(value) <= SHORT
                cells[place] = short_code(value) if short else self._level(key, value)
            elif kind == CLOCK:
                first, time = schema.cycles[key] - 1, self._time(key, value)
                cells[place], cells[first : first + N_CYCLES] = time[0], time[1:]
            else:
                cells[place] = self.rules.number(key, value)
        row = np.empty(schema.width)
        schema._pack(row, 0, *cells)
        return row, None if schema is self else schema

    def read_table(self, columns: Sequence[Column], n_rows: int) -> tuple[Array, Any]:
        """New keys get their slots in the order of the columns."""
        schema = self.including(
            {c.key: self._kind(c) for c in columns if c.key not in self._settled}
        )
        rows = np.tile(np.where(schema.roles >= CLOCK, math.nan, 0.0), (n_rows, 1))
        for column in columns if n_rows else ():
            values = self._read_column(column, schema.kinds[column.key])
            rows[:, np.array(schema.slots_of(column.key)) - 1] = np.reshape(values, (n_rows, -1))
        return rows, None if schema is self else schema

    def _read_column(self, column: Column, kind: int) -> Any:
        key, numbers = column.key, column.numbers() if kind <= NUMBER else None
        if numbers is not None:
            if np.isinf(numbers).any():
                raise infinite_feature(key)
            return numbers
        read = {CATEGORY: self._level, CLOCK: self._time}.get(kind, self.rules.number)
        given = column.values()
        values = list(map(partial(read, key), given))
        if kind == CATEGORY and (pair := two_spellings(given)):
            warnings.warn(
                f"Feature {key!r} has both {pair[0]!r:.60} and {pair[1]!r:.60}, which are "
                "read as two levels. If they mean the same, spell them alike.",
                stacklevel=5,
            )
        return values

    def _kind(self, column: Column) -> int:
        if column.key in self.nominal:
            return CATEGORY
        if (numbers := column.numbers()) is not None:
            return UNSETTLED if np.isnan(numbers).all() else NUMBER
        return CATEGORY if column.is_categorical else self.rules.kind(column.key, column.values())

    def _level(self, key: Hashable, value: Any) -> float:
        if (code := level_code(value)) is None:
            raise self.rules.refusal(key, value, CATEGORY)
        return code

    def _time(self, key: Hashable, value: Any) -> tuple[float, ...]:
        if (numbers := calendar(value)) is None:
            raise self.rules.refusal(key, value, CLOCK)
        return numbers

    def shares(self, values: Array) -> Array:
        """Sum a learner's columns by key, to a total of 1. Nothing at all is shared equally."""
        sums = np.array([values[np.array(self.slots_of(key)) - 1].sum() for key in self.slots])
        return sums / sums.sum() if sums.any() else np.ones(len(sums)) / max(len(sums), 1)

    def key_at(self, slot: int) -> Hashable:
        return next(key for key, own in self.slots.items() if own == slot)

    def warn_of_unique(self, places: Iterable[int]) -> None:
        for place in places:
            warnings.warn(
                f"Nearly every value of feature {self.key_at(place + 1)!r} is new, as in an id or "
                "free text. It is read as a category, so it says little. Consider dropping it.",
                stacklevel=4,
            )

    def check_numeric(self, theta: Array) -> None:
        """Refuse a comparator, with a coefficient for each column, that uses more than numbers."""
        for place in np.flatnonzero(np.atleast_2d(theta).any(axis=0) & (self.roles != NUMBER)):
            raise ValueError(
                f"Feature {self.key_at(int(place) + 1)!r} is a category or a timestamp. The bound "
                "is against linear models of the numeric features, so its coefficient must be 0."
            )
