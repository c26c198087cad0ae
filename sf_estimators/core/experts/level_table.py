"""A bounded table with an entry for each level of each category. The stalest go first."""

from __future__ import annotations

from typing import NamedTuple, Self

import numpy as np

from ..columns.repeats import scramble
from ..columns.roles import level_bits
from ..runtime.compiler import Array, Entry, Indices, Records, compiled
from ..runtime.saving import Part, expect, record, require

#: The table holds at most this many levels, and this many numbers.
MOST_LEVELS, MOST_NUMBERS = 2**17, 2**23

#: `rows`, `mass` and `total` sum 1, the weight and the weighted target. `stamp` is the last row.
LEVEL = record(
    key=np.int64,
    column=np.int64,
    bits=np.uint64,
    stamp=np.int64,
    rows=float,
    mass=float,
    total=float,
)


class TableParts(NamedTuple):
    #: The number of entries in use, in an array of one.
    used: Indices
    entries: Records
    #: For each entry, expert and output: the effect's mean and variance.
    effects: Array
    #: An open-addressed hash table of entries' positions, with -1 where it is empty.
    places: Indices


@compiled
def key_of(column: int, bits: np.uint64) -> int:
    return int(np.int64(scramble(scramble(np.uint64(column + 1)) ^ bits)))


@compiled
def level_key(column: int, role: int, value: float) -> int:
    return key_of(column, level_bits(role, value))


@compiled
def place_of(table: TableParts, key: int) -> int:
    """Return where in `places` a key is, or would go."""
    mask = len(table.places) - 1
    place = key & mask
    while table.places[place] >= 0 and table.entries[table.places[place]].key != key:
        place = (place + 1) & mask
    return place


@compiled
def _index(table: TableParts) -> None:
    for i in range(table.used[0]):
        table.places[place_of(table, table.entries[i].key)] = i


_INDEX = Entry(_index)


class LevelTable(Part):
    _derived = ("parts",)

    def __init__(self, n_experts: int, n_outputs: int) -> None:
        self.count: Indices = np.zeros(1, np.int64)
        self.entries: Records = np.zeros(1, LEVEL)
        self.effects: Array = np.zeros((1, n_experts, n_outputs, 2))
        self._derive()

    def _check(self) -> None:
        expect(self.count, 1, dtype=np.int64)
        expect(self.entries, len(self.effects), dtype=LEVEL)
        require(0 <= self.count[0] <= len(self.entries), "the levels and their room")

    def _derive(self) -> None:
        places = np.full(2 << len(self.entries).bit_length(), -1, np.int64)
        self.parts = TableParts(self.count, self.entries, self.effects, places)
        _INDEX.checked(self.parts)

    @property
    def most(self) -> int:
        return min(MOST_LEVELS, MOST_NUMBERS // self.effects[0].size)

    def with_room(self, n_new: int) -> Self:
        """Return a table with room for more entries: a larger one, or one that has forgotten."""
        count, size = int(self.count[0]), len(self.entries)
        if count + n_new <= size:
            return self
        most = max(self.most, 4 * n_new)
        size = min(max(2 * size, count + 8 * n_new), most)
        kept = np.argsort(self.entries["stamp"][:count], kind="stable")
        kept = kept if count + n_new <= size else kept[-(3 * size // 4) :]
        entries, effects = np.zeros(size, LEVEL), np.zeros((size, *self.effects.shape[1:]))
        entries[: len(kept)], effects[: len(kept)] = self.entries[kept], self.effects[kept]
        return self.replaced(
            count=np.array([len(kept)], np.int64), entries=entries, effects=effects
        )
