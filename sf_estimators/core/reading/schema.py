"""The place and the kind of each feature, by which dicts and tables become a learner's rows."""

from __future__ import annotations

import math
import operator
import struct
import sys
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping, Sequence
from datetime import date, datetime, timedelta
from functools import partial
from typing import Any, ClassVar, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from ..columns.roles import (
    CATEGORY,
    CLOCK,
    CYCLE,
    FALLING,
    MEASURE,
    MOST_TOKENS,
    NUMBER,
    RISING,
    TAGS,
    TOKENS,
    WORDS,
    absent_is_gap,
)
from ..runtime.chunks import dense
from ..runtime.compiler import Array, Indices
from ..runtime.parts import Part, require
from ..runtime.validation import check_width
from .cells import N_CYCLES, calendar, form_of
from .change import InputChangeWarning
from .dates import moment
from .keys import canonical
from .levels import SHORT, level, short_level
from .reader import Habits, Reader, bag_role, routine, settled, zone_of
from .rules import UNSETTLED, Rules, check_mapping, warn
from .tables import Column, columns_of
from .text import AMOUNT, FLAG, NUMERAL, may_be_number
from .words import tokens

#: What users are told that a column is, by its kind or else by the role of its block.
KINDS = {UNSETTLED: "empty", NUMBER: "number", CATEGORY: "category", CLOCK: "timestamp"}
KINDS |= {MEASURE: "ordered category", WORDS: "words", TAGS: "tags"}
#: The roles of the slots in each kind of block.
BLOCKS = {role: (role, *[TOKENS] * (MOST_TOKENS // 2 - 1)) for role in (WORDS, TAGS)}
BLOCKS = {CYCLE: (CYCLE,) * N_CYCLES, MEASURE: (MEASURE,), **BLOCKS}
_PLAIN, _LARGEST = frozenset([float, int, bool, np.float64]), sys.float_info.max
#: A key that has been in this many rows, and absent from none, is expected in the next.
STEADY_ROWS = 100
#: Of a row that is forecast: a schema that misses its absent keys, if any was expected; and its
#: numbers that have no slot.
Oddities = tuple["Schema | None", list[float]]


class Table(NamedTuple):
    """Rows that have been read, and what a model needs to take them in; None if nothing."""

    rows: Any
    new: Any = None


class Schema(Part):
    """Never changed: reading also returns a new schema, if what was read needs one."""

    _derived: ClassVar[tuple[str, ...]] = ("width", "roles", "needs_columns", "_places")
    _derived += ("_settled", "_extras", "_blank", "_pack")
    _derived += ("_n_quick", "_categories", "_get", "_pack_row", "_row", "_last")
    #: 1 for each key with which the forecast may only rise, and -1 where it may only fall.
    directions: Mapping[Hashable, int] = {}
    #: -1 if they are for a classifier's first class. Its learner's are for the second.
    side = 1

    def __init__(
        self,
        rules: Rules,
        nominal: Iterable[Hashable] = (),
        texts: Iterable[Hashable] = (),
        keys_vary: bool = False,
    ) -> None:
        #: Wide rows end in spare zeros, up to a multiple of this, to make regrowing rare.
        self.block = 32 if keys_vary else 1
        #: The keys that have been in every row; None until there has been one.
        self.steady: tuple[Hashable, ...] | None = None if keys_vary else ()
        #: For each ordered category, the rank of each level.
        self.ranks: dict[Hashable, dict[str | None, int]] = {}
        self.rules = rules
        #: The keys that are categories whatever their values.
        self.nominal = dict.fromkeys(nominal)
        #: Slots count from 1, as they do in a learner's coefficients.
        self.slots: dict[Hashable, int] = {}
        self.kinds: dict[Hashable, int] = {}
        #: By key and role, the first slot of a block: cycles, a rank, or a bag of tokens.
        self.blocks: dict[tuple[Hashable, int], int] = {}
        self.habits: Habits = dict.fromkeys(texts, settled(WORDS))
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
        for key in self.directions:
            if (
                self.kinds[key] > NUMBER
                or key in self.nominal
                or bag_role(self.habits.get(key, ()))
            ):
                raise ValueError(
                    f"monotonic_cst is for numbers, but feature {key!r} is a category, a "
                    "timestamp or text. Convert it to a number, or leave it free."
                )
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
            key: (self.slots[key] - 1, kind, routine(self.habits.get(key, ()), kind))
            for key, kind in self.kinds.items()
        }
        self._settled = {key for key, kind in self.kinds.items() if kind != UNSETTLED}
        self._blank = np.where(absent_is_gap(self.roles[:n]), math.nan, 0.0).tolist()
        #: Whether even a table of plain numbers must be read column by column.
        self.needs_columns = bool(self.habits or self.nominal or self.roles.any())
        self._categories = [(j, own) for j, kind, own in self._places.values() if kind == CATEGORY]
        is_plain = not self.blocks and all(
            usual and kind != UNSETTLED for _, kind, usual in self._places.values()
        )
        # An itemgetter of one key returns no tuple, so one key takes the general path.
        self._n_quick = n if n > 1 and is_plain else -1
        self._get: Any = self._n_quick > 0 and operator.itemgetter(*self.slots)
        self._pack = struct.Struct(f"{n}d{8 * (self.width - n)}x").pack_into
        #: The row of the quick path, and the values that it holds.
        self._row: Any = np.zeros(self.width)
        self._last: Any = None
        self._pack_row = partial(self._pack, self._row.data, 0)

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

    def described(self) -> dict[Hashable, str]:
        return {key: self.kind_of(key) for key in self.slots}

    def in_manner_of(self, fresh: Schema) -> Schema:
        """Return this schema of a table for another adapter. Each key has been in every row."""
        steady = tuple(self.slots) if fresh.steady is None else ()
        return self.replaced(rules=fresh.rules, steady=steady)

    def checkpoint(self) -> Callable[[], Schema]:
        return lambda: self

    def suit(self, learner: Any, new: Schema | None) -> Any:
        """Return a learner for the rows of a schema that follows this one."""
        if new:
            self.warn_of_absence(new, learner.rows)
        schema = new or self
        roles = schema.roles.copy()
        for key, direction in schema.directions.items():
            roles[schema.slots[key] - 1] = RISING if direction == schema.side else FALLING
        return learner.suited(roles)

    def constrained(self, directions: Mapping[Hashable, int]) -> Schema:
        """Return this fresh schema with directions. Their keys get slots before any block does."""
        schema = self.including(dict.fromkeys(canonical(directions), UNSETTLED))
        return schema.replaced(directions=directions) if directions else self

    def warn_of_absence(self, new: Schema, n_rows: int) -> None:
        if self.steady and new.steady != self.steady and n_rows >= STEADY_ROWS:
            key = next(key for key in self.steady if key not in (new.steady or ()))
            warn(
                f"Feature {key!r} was in every row that has been learned, but is now absent. An "
                "absent number is read as 0; give None for a value that is missing.",
                InputChangeWarning,
            )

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

    def read(self, x: Any, learning: bool) -> tuple[Array, Any]:
        """Return a dict's row, which the next call may overwrite.

        With it comes None; or else a new schema when `learning`, and otherwise `Oddities`.
        """
        # The quick path: the usual keys, with finite numbers and levels in their usual styles.
        if type(x) is dict and len(x) == self._n_quick:  # a dict subclass may invent keys
            try:
                cells = values = self._get(x)
                if learning and values == self._last:  # as it was just forecast
                    return self._row, None
                if self._categories:
                    cells, values = self._coded(values)
                total = sum(cells, 0.0)  # text, dates, lists and None fail here, or give no float
                if isinstance(total, float) and math.isfinite(total):
                    self._last = None
                    self._pack_row(*cells)
                    if type(total) is float:  # so no value is an array, which could change
                        self._last = values
                    return self._row, None
            except (KeyError, TypeError, ValueError, OverflowError, RuntimeWarning):
                pass
        if type(x) is not dict:
            check_mapping("x", x)
        if not learning:
            return self._read_to_forecast(x)
        if self._settled.issuperset(x):
            return self._read_cells(x, True, self)
        check_width(len(x))
        keys = canonical([key for key in x if key not in self._settled])
        kinds = {key: self._kind(Column(key, [x[key]])) for key in keys}
        return self.including(kinds)._read_cells(x, True, self)

    def _read_to_forecast(self, x: Any) -> tuple[Array, Oddities | None]:
        """A forecast settles no key. One that has had no value matters only as a number."""
        numbers, unsettled = [], set(x) - self._settled
        x = dict(x) if unsettled else x
        for key in unsettled:
            number = self._as_number(key, x.pop(key))
            if key in self.slots:
                x[key] = number
            elif abs(number) > 0:
                numbers.append(number)
        numbers.sort()
        if unsettled and len(x) == self._n_quick:
            row, odd = self.read(x, False)
            schema = odd and odd[0]
        else:
            row, schema = self._read_cells(x, False, self)
        return row, (schema, numbers) if schema or numbers else None

    def _coded(self, values: tuple) -> tuple[list[Any], tuple | None]:
        """Return the values with codes for their usual levels, and what to know them again by."""
        cells, known_by = list(values), values
        for place, usual in self._categories:
            if (given := type(value := cells[place])) is int:
                known_by = None  # type: ignore[assignment]  # 1 equals True, another level
            elif given is not str or len(value) > SHORT:
                raise TypeError
            code, style = short_level(value)
            cells[place] = code if style in usual or code in usual else math.nan
        return cells, known_by

    def _as_number(self, key: Hashable, value: Any) -> float:
        """Return the value of a key that has had none; NaN if it would be learned as no number."""
        if key in self.nominal or key in self.habits:
            return math.nan
        if type(value) in _PLAIN and not abs(value) > _LARGEST:
            return value
        if value is None or (type(value) is str and not may_be_number(value)):
            return math.nan
        is_number = form_of(value) in (AMOUNT, NUMERAL, FLAG)
        return self._reader(False).number(key, value) if is_number else math.nan

    def _read_cells(self, x: Any, learning: bool, old: Schema) -> tuple[Array, Any]:
        """Read a row whose keys all have slots here, though perhaps not in the `old` schema."""
        # Values in their columns' usual styles are read here, and a reader takes the rest.
        schema, cells, places, reader = self, self._blank.copy(), self._places, None
        for key, value in x.items():
            place, kind, usual = places[key]
            given = type(value)
            if kind == CATEGORY:
                if (given is str and len(value) <= SHORT) or given is int or value is None:
                    cells[place], style = short_level(value)
                    if style in usual or cells[place] in usual:
                        continue
                reader = reader or old._reader(learning)
                cells[place] = reader.code(key, value)
            elif kind == CLOCK:
                value = moment(value) if given is date else value
                if isinstance(value, datetime) and value == value and zone_of(value) in usual:
                    time = calendar(value)
                else:
                    reader = reader or old._reader(learning)
                    time = reader.time(key, value)
                first = schema.blocks[key, CYCLE] - 1
                cells[place], cells[first : first + N_CYCLES] = time[0], time[1:]
            elif usual and given in _PLAIN and not abs(value) > _LARGEST:
                cells[place] = value
            elif value is None:
                cells[place] = math.nan
            else:
                reader = reader or old._reader(learning)
                cells[place] = reader.number(key, value)
        if reader or self is not old or (self.steady and len(x) < len(places)):
            schema = schema._after(x, reader)
            cells += schema._blank[len(cells) :]
        row = np.empty(schema.width)
        schema._pack(row.data, 0, *cells)
        for key, role, first in schema._extras:
            schema._fill(key, role, [x.get(key)], row[None, first:])
        return row, None if schema is old else schema

    def as_numbers(self, x: Any) -> dict[Hashable, float]:
        row, slots = self.read(x, False)[0].tolist(), self.slots
        return {k: row[slots[k] - 1] if k in slots else self._as_number(k, x[k]) for k in x}

    def read_frame(self, X: nw.DataFrame[Any], learning: bool) -> Table:
        """New keys are sorted, as those of a dict are."""
        check_width(X.shape[1])
        columns = {column.key: column for column in columns_of(X)}
        return self.read_table([columns[key] for key in canonical(columns)], len(X), learning)

    def read_lone_row(self, X: nw.DataFrame[Any]) -> Table | None:
        """Read a row to forecast as a dict, since each column of a frame costs more than all that.

        None leaves the frame to `read_table`, which also words the errors.
        """
        if len(X) != 1 or X.columns != [*self.slots] or len(self._settled) < len(self.slots):
            return None
        is_pandas = X.implementation.is_pandas()
        try:
            values = X.to_native().to_numpy(object)[0] if is_pandas else next(X.iter_rows())
            if timedelta in map(type, values):  # it may have lost nanoseconds
                return None
            x = dict(zip(self.slots, values, strict=True))
            return Table(self._read_cells(x, False, self)[0][None])
        except (TypeError, ValueError):
            return None

    def read_matrix(self, X: Any, learning: bool) -> Table:
        """Take an array or a sparse matrix as it is. It has no infinity, and a column a slot."""
        if len(self._settled) == len(self.slots) or not learning:
            return Table(X)
        # `fmax` passes over NaN, and needs no array as large as X.
        gaps = np.isnan(np.fmax.reduce(X)) if isinstance(X, np.ndarray) else [False] * X.shape[1]
        numbers = (key for key, gap in zip(self.slots, gaps, strict=True) if not gap)
        return Table(X, self.including(dict.fromkeys(numbers, NUMBER)))

    encoded = staticmethod(dense)

    def read_table(
        self, columns: Sequence[Column], n_rows: int, learning: bool, shuffled: bool = False
    ) -> Table:
        """New keys get their slots in the order of the columns."""
        if not learning:
            columns = [c if c.key in self._settled else self._as_numbers(c) for c in columns]
        schema = self.including(
            {c.key: self._kind(c) for c in columns if c.key not in self._settled}
        )
        reader, values = self._reader(learning), {}
        reader.in_order = not shuffled
        read: dict[int, Any] = {CATEGORY: reader.codes, CLOCK: reader.times}
        for column in columns if n_rows else ():
            key, kind = column.key, schema.kinds[column.key]
            values[key] = np.reshape(read.get(kind, reader.numbers)(column), (n_rows, -1))
            if learning and key not in self._settled:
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
        return Table(rows, None if schema is self else schema)

    def _as_numbers(self, column: Column) -> Column:
        values = [None] * len(column.data) if column.is_categorical else column.values()
        return Column(column.key, np.array([self._as_number(column.key, v) for v in values], float))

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
        roles = ((key, bag_role(self.habits.get(key, ()))) for key in keys)
        return self._with_blocks([(key, role) for key, role in roles if role])

    def _kind(self, column: Column) -> int:
        if column.key in self.nominal or bag_role(self.habits.get(column.key, ())):
            return CATEGORY
        if (numbers := column.numbers()) is not None:
            return UNSETTLED if np.isnan(numbers).all() else NUMBER
        return CATEGORY if column.is_categorical else self.rules.kind(column.key, column.values())

    def merged(self, other: Schema) -> tuple[Schema, Indices]:
        """Return a schema with the keys of both, and each column's place in `other`, or -1."""
        for key in other.slots:
            self._check_alike(other, key)
        kinds = {key: kind for key, kind in other.kinds.items() if key not in self._settled}
        both = {key: (*self.habits.get(key, ()), *habit) for key, habit in other.habits.items()}
        habits = self.habits | {key: tuple(dict.fromkeys(habit)) for key, habit in both.items()}
        schema = self.including(kinds)._with_blocks(other.blocks)
        schema = schema.replaced(ranks=other.ranks | self.ranks, habits=habits)
        if other.steady is not None:
            schema = schema._after(other.steady, None)
        sources = np.full(schema.width, -1)
        for key, slot in other.slots.items():
            sources[schema.slots[key] - 1] = slot - 1
        for block in other.blocks:
            sources[np.subtract(schema._block(*block), 1)] = np.subtract(other._block(*block), 1)
        return schema, sources

    def _check_alike(self, other: Schema, key: Hashable) -> None:
        if key not in self._settled or key not in other._settled:
            return
        remedy = "so they cannot be merged. Give it one type in all the data."
        kinds = self.kind_of(key), other.kind_of(key)
        if self.kinds[key] != other.kinds[key] or set(kinds) == {KINDS[WORDS], KINDS[TAGS]}:
            raise ValueError(
                f"Feature {key!r} is a {kinds[0]} column in one model and a {kinds[1]} column in "
                f"the other, {remedy}"
            )
        if key in self.ranks and other.ranks.get(key, self.ranks[key]) != self.ranks[key]:
            raise ValueError(
                f"Feature {key!r} has different ordered levels in the two models, {remedy}"
            )

    def shares(self, values: Array) -> Array:
        """Sum a learner's columns by key, to a total of 1. Nothing at all is shared equally."""
        sums = np.array([values[np.array(self.slots_of(key)) - 1].sum() for key in self.slots])
        return sums / sums.sum() if sums.any() else np.ones(len(sums)) / max(len(sums), 1)

    def key_at(self, slot: int) -> Hashable:
        return next(key for key in self.slots if slot in self.slots_of(key))

    def warn_of_unseen(self) -> None:
        for key in (key for key in self.directions if key not in self._settled):
            warn(f"monotonic_cst names {key!r}, which has had no value yet. Check its spelling.")

    def warn_of_unique(self, places: Iterable[int]) -> None:
        for key in (self.key_at(place + 1) for place in places):
            if self.kind_of(key) == "category":
                warn(
                    f"Nearly every value of feature {key!r} is new, as in an id. It is read as a "
                    "category, so it says little. Consider dropping it, or naming it as text."
                )

    def check_numeric(self, theta: Array) -> None:
        """Refuse a comparator, with a coefficient for each column, that uses more than numbers."""
        for key in (key for key in self.directions if theta[..., self.slots[key] - 1].any()):
            raise ValueError(
                f"Feature {key!r} is in monotonic_cst. The bound is against linear models of the "
                "other numeric features, so its coefficient must be 0."
            )
        for place in np.flatnonzero(np.atleast_2d(theta).any(axis=0) & (self.roles != NUMBER)):
            raise ValueError(
                f"Feature {self.key_at(int(place) + 1)!r} is a category or a timestamp. The bound "
                "is against linear models of the numeric features, so its coefficient must be 0."
            )
