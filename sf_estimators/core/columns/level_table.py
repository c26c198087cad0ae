"""A bounded table with an entry for each level of each category. The stalest go first."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ..runtime.compiler import Array, Indices, Records, compiled
from ..runtime.parts import Part, array, field, lazy_field, record, require
from .alignment import Alignment
from .repeats import scramble
from .roles import CATEGORY, TOKENS, has_levels, level_bits

#: The table holds at most this many levels, and this many numbers.
MOST_LEVELS, MOST_NUMBERS = 2**17, 2**23

#: `stamp` says when the level last came, and `mass` sums the weights of its rows. `noise` is its
#: effect on the logarithm of an error's size, learned from `judged` errors.
LEVEL = record(
    column=np.int64, bits=np.uint64, stamp=np.int64, mass=float, noise=float, judged=float
)
#: A column counts from its first real value on, however early its role was known. `rows` counts
#: such values, and `novel` those of a new level.
SOURCE = record(role=np.int64, rows=np.int64, novel=np.int64)
USAGE = record(levels=np.int64, stamp=np.int64)


@compiled
def _place_of(entries: Records, places: Indices, column: int, bits: np.uint64) -> int:
    """Return where in `places` a level is, or would go."""
    mask = len(places) - 1
    place = int(np.int64(scramble(scramble(np.uint64(column + 1)) ^ bits))) & mask
    while places[place] >= 0:
        if entries[places[place]].bits == bits and entries[places[place]].column == column:
            break
        place = (place + 1) & mask
    return place


@compiled
def _index(entries: Records, places: Indices) -> None:
    for i in range(len(entries)):
        places[_place_of(entries, places, entries[i].column, entries[i].bits)] = i


@compiled
def entry_of(table: LevelTable, column: int, bits: np.uint64, add: bool, mass: float) -> int:
    """Return a level's entry, or -1. If it is to be added, give it the latest stamp and `mass`."""
    usage, entries, places = table.usage[0], table.entries, table.places
    place = _place_of(entries, places, column, bits)
    if add:
        if places[place] < 0:
            places[place] = usage.levels
            entries[usage.levels].column, entries[usage.levels].bits = column, bits
            usage.levels += 1
            table.sources[column].novel += 1
        entries[places[place]].stamp = usage.stamp
        entries[places[place]].mass += mass
    return places[place]


@compiled
def look_up(table: LevelTable, x: Array, weight: float, novelty: float, found: Indices) -> None:
    """Fill `found` with each column's entry, or -1. With a `weight`, count the row and add levels.

    `novelty` is the chance that the row is no copy.
    """
    stamp = table.usage[0].stamp
    for j in range(len(x)):
        source, found[j] = table.sources[j], -1
        if weight > 0 and source.role and not math.isnan(x[j]):
            source.rows += novelty > 0 and (x[j] != 0 or source.role != CATEGORY)
        if source.rows and has_levels(source.role):
            if weight > 0:
                table.usage[0].stamp = stamp + 1
            bits = level_bits(source.role, x[j])
            found[j] = entry_of(table, j, bits, weight > 0, weight * novelty)


@compiled
def is_full(table: LevelTable) -> bool:
    return table.usage[0].levels + table.most_new > len(table.entries)


class LevelTable(Part):
    """A new level's values are `blank`. There is always room for one more row's levels."""

    usage: Records = array(1, dtype=USAGE)
    sources: Records = array("n_columns", dtype=SOURCE)
    entries: Records = array("n_levels", dtype=LEVEL, spare=True)
    #: What the table's owner keeps for each entry.
    values: Array = array("n_levels", ..., spare=True)
    blank: Array = array(...)
    #: The most levels that one row can bring.
    most_new: int = field(saved=False)

    def __init__(self, blank: Array, roles: Any = ()) -> None:
        self.usage, self.entries = np.zeros(1, USAGE), np.zeros(0, LEVEL)
        self.sources = np.zeros(len(roles), SOURCE)
        self.sources["role"] = roles
        self.blank, self.values, self.width = blank, np.zeros((0, *blank.shape)), blank.size
        self._derive()

    def __len__(self) -> int:
        return int(self.usage["levels"][0])

    n_levels = property(__len__)

    @lazy_field
    def places(self) -> Indices:
        """An open-addressed hash table of entries' positions, with -1 where it is empty."""
        places = np.full(2 << len(self.entries).bit_length(), -1, np.int64)
        if len(self):
            _index(self.entries[: len(self)], places)
        return places

    def _check(self) -> None:
        require(self.values.shape[1:] == self.blank.shape, "the levels' values and a new one's")
        require((self.entries["column"] < len(self.sources)).all(), "the levels and their columns")

    def _derive(self) -> None:
        """Grow if need be, or at the limit forget the stalest quarter."""
        n = len(self)
        self.most_new = n_new = len(self.sources) * (1 + (TOKENS in self.sources["role"]))
        most = max(min(MOST_LEVELS, MOST_NUMBERS // self.width), 4 * n_new)
        if not n + n_new <= len(self.entries) <= most:
            kept = np.arange(n)
            if n + n_new > most:
                kept = np.argsort(self.entries["stamp"][:n], kind="stable")[-(3 * most // 4) :]
            spare = min(2 * n + 8 * n_new, most) - len(kept)
            self.entries = np.concatenate([self.entries[kept], np.zeros(spare, LEVEL)], dtype=LEVEL)
            self.values = np.concatenate([self.values[kept], self.blank[None].repeat(spare, 0)])
            self.usage = np.array([(len(kept), self.usage["stamp"][0])], USAGE)

    def upkeep(self) -> None:
        if len(self) + self.most_new > len(self.entries):
            self.become(self.replaced())

    def with_roles(self, roles: Indices) -> Self:
        sources = np.zeros(len(roles), SOURCE)
        sources[: len(self.sources)], sources["role"] = self.sources, roles
        return self.replaced(sources=sources)

    def widened(self, n_features: int) -> Self:
        return self.with_roles(np.pad(self.sources["role"], (0, n_features - len(self.sources))))

    def with_blank(self, blank: Array, old: tuple) -> Self:
        """Return a table with more values for each level, of which the `old` ones are kept."""
        # The limit may fall, so levels are forgotten before the values grow.
        table = self.replaced(blank=blank[old], width=blank.size)
        values = blank[None].repeat(len(table.values), 0)
        values[:, *old] = table.values
        return table.replaced(blank=blank, values=values)

    def emptied(self) -> LevelTable:
        return LevelTable(self.blank, self.sources["role"])

    def summed(self, parts: Sequence[tuple[LevelTable, Alignment, Array]]) -> Self:
        """Return this empty table with the parts' levels, and the sums of the values given."""
        entries = [table.entries[: len(table)].copy() for table, *_ in parts]
        sources = self.sources.copy()
        for own, (table, alignment, _) in zip(entries, parts, strict=True):
            own["column"] = alignment.places(len(table.sources))[own["column"]]
            sources["rows"] += alignment.aligned(table.sources["rows"], 0 * sources["rows"])
        every, given = np.concatenate(entries), np.concatenate([values for *_, values in parts])
        _, firsts, places = np.unique(
            every[["column", "bits"]], return_index=True, return_inverse=True
        )
        union, values = np.array(every[firsts], LEVEL), np.zeros((len(firsts), *given.shape[1:]))
        union["mass"] = np.bincount(places, every["mass"])
        union["judged"] = judged = np.bincount(places, every["judged"])
        union["noise"] = np.bincount(places, every["judged"] * every["noise"]) / judged.clip(1)
        np.maximum.at(union["stamp"], places, every["stamp"])
        np.add.at(values, places, given)
        sources["novel"] = np.bincount(union["column"], minlength=len(sources))
        usage = np.array([(len(union), sum(table.usage["stamp"][0] for table, *_ in parts))], USAGE)
        return self.replaced(usage=usage, sources=sources, entries=union, values=values)
