"""Recognising rows that were learned lately, by a hash of their raw values.

An expert that forgets fast, or that remembers rows, "predicts" a copy well. So the aggregator
keeps three *strata*, each with its own expert weights, and forecasts a row with those of its kind.
A row scores its own stratum and those after it.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..runtime.compiler import Array, Record, Records, compiled
from ..runtime.parts import Part, array, record, require
from .scaler import WARM_UP

#: The kinds of row: with new features, those of a recent row, and those of the last row.
FRESH, SEEN, LAST = range(3)
N_STRATA = 3
#: A run of copies counts as one row of at most this weight.
LONGEST_RUN = 256
MEMORY = 0.999
CHANCE = 4.0
#: The share of the rows from which a kind of repeat is common.
COMMON = 1 / 32
#: A look-up table looks like epochs, and must still be learned. About `FEW` rows are taken for one.
FEW, LEAST_WORTH = 32.0, 0.1

#: A ring of rows, which is also a chained hash table. `head` is the latest entry whose key falls in
#: this bucket, and `back` the distance to the entry before this one in its own key's bucket.
ENTRY = record(key=np.int64, target=float, residual=float, head=np.int32, back=np.int32)
HISTORY = record(
    count=np.int64,
    split=np.int64,  # until a row repeats, the strata are equal and only the first is kept
    run=np.int64,  # how many times the last row has come, target and all
    first_kind=np.int64,  # what it was the first time
    runs=float,  # fading sums of the runs' lengths, and of their squares
    run_squares=float,
    fresh=float,
    same=float,  # rows that were not fresh, by whether they had the earlier one's target
    different=float,
)


class Repeat(NamedTuple):
    key: int
    kind: int
    stratum: int
    #: The target that these features last had; NaN if they are fresh.
    target: float
    #: What the row would count for if it had that target again. Epochs soon count for little.
    worth: float
    #: How likely such a row is to be a new observation, and no copy.
    chance: float
    #: What the numbers left unexplained of that target.
    residual: float


@compiled
def row_key(x: Array) -> Any:
    """Hash a row. Zeros are left out, so that new columns do not change the hash."""
    key = np.uint64(0)
    for j in range(len(x)):
        if x[j] != 0:
            key = add_to_key(key, j, x[j])
    return np.int64(scramble(key))


@compiled
def add_to_key(key: np.uint64, column: int, value: float) -> np.uint64:
    bits = np.uint64(1) if math.isnan(value) else np.float64(value).view(np.uint64)
    return key + scramble(bits + np.uint64(column + 1) * np.uint64(0x9E3779B97F4A7C15))


@compiled
def scramble(bits: np.uint64) -> np.uint64:
    """The finaliser of SplitMix64 (Steele, Lea and Flood, 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def recognise(repeats: Repeats, key: int) -> Repeat:
    history, ring = repeats.history[0], repeats.ring
    mask, known = len(ring) - 1, min(history.count, len(ring))
    age = (history.count - 1 - ring[key & mask].head) & mask
    while age < known:
        entry = ring[(history.count - 1 - age) & mask]
        if entry.key == key:
            kind = SEEN if age else LAST
            # Rows that repeat by chance sometimes differ in their targets. Copies never do.
            novel = 2 * (history.fresh + CHANCE * history.different) / history.count
            chance = min(CHANCE * history.different / max(history.same, 1.0), 1.0)
            chance = max(chance, (FEW / (FEW + history.fresh)) ** 2) if age else chance
            worth = max(min(novel, 1.0) ** 2, chance, LEAST_WORTH) if age else 1.0
            stratum = kind if history.split else FRESH
            return Repeat(key, kind, stratum, entry.target, worth, chance, entry.residual)
        if entry.back <= 0 or (entry.key ^ key) & mask:
            break
        age += entry.back
    return Repeat(key, FRESH, FRESH, math.nan, 1.0, 1.0, math.nan)


@compiled
def note_repeat(repeats: Repeats, x: Array, learn: bool, note: Record) -> None:
    """Write a row's `Repeat` in its note. Until one has repeated, a forecast need not look."""
    repeat = Repeat(0, FRESH, FRESH, math.nan, 1.0, 1.0, math.nan)
    if learn or repeats.history[0].split:
        repeat = recognise(repeats, row_key(x))
    note.key, note.kind, note.stratum, note.target, note.worth, note.chance, _ = repeat


@compiled
def copy_weight(note: Record) -> float:
    """Return what a row counts for with experts that could learn a copy's noise."""
    return note.weight * note.worth if note.y == note.target else note.weight


@compiled
def novelty_of(note: Record) -> float:
    return note.chance if note.y == note.target else 1.0


@compiled
def _insert(history: Record, ring: Records, key: int, y: float, residual: float) -> None:
    mask = len(ring) - 1
    here, bucket = history.count & mask, ring[key & mask]
    ring[here].back = (here - bucket.head) & mask
    ring[here].key, ring[here].target, bucket.head = key, y, here
    ring[here].residual = residual
    history.count += 1


@compiled
def remember(repeats: Repeats, repeat: Repeat, y: float) -> None:
    """Note a learned row. Call this before `share`, and after splitting the strata."""
    history, ring = repeats.history[0], repeats.ring
    copy = repeat.kind == LAST and y == repeat.target
    history.run = history.run + 1 if copy else 1
    if not copy:
        history.first_kind = repeat.kind
        history.runs *= MEMORY
        history.run_squares *= MEMORY
    if history.run <= LONGEST_RUN and history.first_kind != LAST:
        history.runs += 1
        history.run_squares += 2 * history.run - 1
    history.split |= repeat.kind != FRESH
    history.fresh += repeat.kind == FRESH
    history.same += y == repeat.target
    history.different += repeat.kind != FRESH and y != repeat.target
    if repeat.kind == LAST:
        entry = ring[(history.count - 1) & (len(ring) - 1)]
        entry.target, entry.residual = y, repeat.residual
    else:
        _insert(history, ring, repeat.key, y, repeat.residual)


@compiled
def share(history: Record, stratum: int) -> float:
    """Return the share of its weight with which the row just remembered scores a stratum.

    A copy scores the earlier strata with its first showing's forecasts, as a weight would. A run
    is still one observation, so those strata are tempered by the runs' effective sample size.
    """
    if stratum == LAST:
        return 1.0 if history.split else 0.0
    if stratum < history.first_kind or history.run > LONGEST_RUN or (stratum and not history.split):
        return 0.0
    return history.runs / history.run_squares


@compiled
def is_common(history: Record, kind: int) -> bool:
    """Say whether repeats of this kind come often enough to be judged by themselves."""
    repeats, repeat = history.same + history.different, history.count - history.fresh
    own = repeat if kind == SEEN else repeats - repeat
    return own > COMMON * (history.fresh + repeats) + FEW


@compiled
def _refill(history: Records, ring: Records, old: Records) -> None:
    history[0].count -= len(old)
    for entry in old:
        _insert(history[0], ring, entry.key, entry.target, entry.residual)


class Repeats(Part):
    """Remembers the latest `size` rows, a power of 2."""

    history: Records = array(1, dtype=HISTORY)
    ring: Records = array("size", dtype=ENTRY)

    def __init__(self, size: int) -> None:
        self.size, self.history, self.ring = size, np.zeros(1, HISTORY), np.zeros(size, ENTRY)

    def _check(self) -> None:
        require(self.size >= WARM_UP and self.size.bit_count() == 1, "the table and its size")

    def _without_rows(self) -> dict[str, Any]:
        """Where most rows share their features, the fresh stratum has learned too little to serve.

        So there the keys that came more than once are kept, without their targets.
        """
        count = int(self.history["count"][0])
        keys, times = np.unique(self.ring["key"][:count], return_counts=True)
        shared = keys[(times > 1) | (len(keys) == 1)] if self.usual_stratum else keys[:0]
        small = Repeats(max(WARM_UP, 1 << len(shared).bit_length()))
        entries = np.zeros(min(count, small.size), ENTRY)
        entries["key"] = np.r_[shared, 1 + np.arange(len(entries) - len(shared))]  # no row's keys
        entries[["target", "residual"]], small.history[:] = math.nan, self.history
        _refill(small.history, small.ring, entries)
        return small._saved()

    def enlarged(self, size: int) -> Repeats:
        if size <= self.size:
            return self
        larger, count = Repeats(size), int(self.history["count"][0])
        larger.history[:] = self.history
        latest = np.arange(max(count - self.size, 0), count) % self.size
        _refill(larger.history, larger.ring, self.ring[latest])
        return larger

    @property
    def usual_stratum(self) -> int:
        """The stratum to report: for fresh rows, unless most observations reuse their features."""
        return int(self.history["different"][0] > self.history["fresh"][0])
