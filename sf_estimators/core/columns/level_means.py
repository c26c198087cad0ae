"""A category or a calendar cycle as one number: its level's running mean of the target.

The mean is taken before the row is learned, as in CatBoost (Prokhorenkova et al., 2018).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Self

import numpy as np

from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.saving import Part, expect, record
from .alignment import Alignment
from .axis import NUDGE
from .level_table import LevelTable, TableParts, look_up
from .repeats import copy_weight, novelty_of, recognise, row_key
from .roles import CATEGORY, CLOCK, has_levels

#: A level's mean is shrunk as if by this many rows at the overall mean.
SHRINKAGE = 4 + NUDGE
#: A level's values sum 1 and the weighted target.
ROWS, TOTAL = range(2)

#: Targets are measured from the first one. `low` and `high` are their range.
TOTALS = record(
    origin=float, mass=float, total=float, low=float, high=float, n_classes=np.int64, drift=np.int64
)
#: `mean` is a clock's. `reported` says if the user was told that a category's values are all new.
SUMMARY = record(mean=float, reported=np.int64)


class MeansParts(NamedTuple):
    table: TableParts
    totals: Records
    summaries: Records


@compiled
def encode_row(means: MeansParts, history: Records, slots: Records, raw: Array, x: Array) -> None:
    """Copy a row, with each level's mean in place of its code. Three classes have no one mean."""
    table, overall, found = means.table, means.totals[0], x.view(np.int64)
    look_up(table, raw, 0.0, 0.0, found)
    # A repeated row must not be shown its own target.
    own = recognise(history[0], slots, row_key(raw)).target - overall.origin
    for j in range(len(raw)):
        role, i = table.sources[j].role, found[j]
        value = 0.0 if has_levels(role) else raw[j]
        if i >= 0 and table.entries[i].mass > 0 and overall.n_classes <= 2:
            whole = mass = table.entries[i].mass
            mean = overall.total / overall.mass
            excess = table.values[i, TOTAL] - mass * mean
            if overall.low <= own <= overall.high:
                one = mass / max(table.values[i, ROWS], 1.0)
                mass, excess = mass - one, excess - one * (own - mean)
            if abs(excess) > 1e-9 * whole * (overall.high - overall.low):  # not mere rounding
                value = excess / (mass + SHRINKAGE)
        x[j] = value


@compiled
def learn_row(means: MeansParts, raw: Array, note: Record, found: Indices) -> None:
    """`found` is room to work in."""
    table, overall, weight = means.table, means.totals[0], copy_weight(note)
    novelty = novelty_of(note)
    if weight == 0:
        return
    stamp = table.usage[0].stamp
    look_up(table, raw, weight, novelty, found)
    if stamp == 0:
        overall.origin = note.y
    y, weight = note.y - overall.origin, weight * novelty
    for j in range(len(raw)):
        if found[j] >= 0:
            table.values[found[j], ROWS] += novelty
            table.values[found[j], TOTAL] += weight * y
        elif table.sources[j].role == CLOCK and not math.isnan(raw[j]):
            rate = max(1 / max(table.sources[j].rows, 1), 0.01 * overall.drift)
            means.summaries[j].mean += rate * (raw[j] - means.summaries[j].mean)
    if table.usage[0].stamp > stamp:
        overall.mass, overall.total = overall.mass + weight, overall.total + weight * y
        overall.low, overall.high = min(overall.low, y), max(overall.high, y)


@compiled
def _encode_rows(means: MeansParts, history: Records, slots: Records, raw: Array, X: Array) -> None:
    for t in range(len(raw)):
        encode_row(means, history, slots, raw[t], X[t])


class LevelMeans(Part):
    def __init__(self, roles: Indices, n_classes: int, drift: bool) -> None:
        self.table = LevelTable(np.zeros(2), roles)
        self.totals: Records = np.zeros(1, TOTALS)
        self.totals["n_classes"], self.totals["drift"] = n_classes, drift
        self.summaries: Records = np.zeros(len(roles), SUMMARY)

    def _check(self) -> None:
        self.table.check(len(self.summaries), 2)
        expect(self.totals, 1, dtype=TOTALS)
        expect(self.summaries, len(self.roles), dtype=SUMMARY)

    @property
    def parts(self) -> MeansParts:
        return MeansParts(self.table.parts, self.totals, self.summaries)

    @property
    def roles(self) -> Indices:
        return self.table.sources["role"]

    def encode(self, raw: Array, history: Records, slots: Records) -> Array:
        _encode_rows.direct(self.parts, history, slots, raw, X := np.empty(raw.shape))
        return X

    def learn(self, raw: Array, note: Record) -> None:
        learn_row.direct(self.parts, raw, note, np.empty(len(raw), np.int64))

    def resized(self, n_features: int, n_classes: int) -> Self:
        totals, summaries = self.totals.copy(), np.zeros(n_features, SUMMARY)
        totals["n_classes"], summaries[: len(self.summaries)] = n_classes, self.summaries
        return self.replaced(
            table=self.table.widened(n_features), totals=totals, summaries=summaries
        )

    def restarted(self) -> LevelMeans:
        fresh = LevelMeans(self.roles, *self.totals[["n_classes", "drift"]].item())
        fresh.summaries["reported"] = self.summaries["reported"]
        return fresh

    def rescale(self, factor: float) -> None:
        self.table.entries["mass"] *= factor
        for sums in (self.totals["mass"], self.totals["total"], self.table.values[:, TOTAL]):
            sums *= factor

    def report_unique(self, warn: Callable[[list[int]], None]) -> None:
        """Warn of the columns whose values are nearly all new, each of them once only."""
        rows, reported = self.table.sources["rows"], self.summaries["reported"]
        unique = self.table.sources["novel"] >= np.where(rows < 2000, 0.99, 0.9) * rows
        found = (self.roles == CATEGORY) & (rows >= 200) & unique & (reported == 0)
        warn(np.flatnonzero(found).tolist())
        reported |= found

    def merge(self, parts: Sequence[tuple[LevelMeans, Alignment]]) -> None:
        """Fill these fresh means. The sums add."""
        totals, tables, rows = (
            self.totals[0],
            list[tuple[LevelTable, Alignment, Array]](),
            np.zeros(len(self.roles)),
        )
        for own, alignment in parts:
            theirs, classes, used = own.totals[0], alignment.classes, slice(len(own.table))
            # Of two classes, the target is the class's number, which may have changed.
            start, step = (classes[0], classes[1] - classes[0]) if len(classes) else (0, 1)
            origin = start + step * theirs["origin"]
            totals["origin"] = totals["origin"] if tables else origin
            gap, values = origin - totals["origin"], own.table.values[used] * (1, step)
            values[:, TOTAL] += gap * own.table.entries["mass"][used]
            tables.append((own.table, alignment, values))
            totals["total"] += step * theirs["total"] + gap * theirs["mass"]
            totals["mass"] += theirs["mass"]
            ends = [totals[end] for end in ("low", "high")]
            ends += [gap + step * theirs[end] for end in ("low", "high")]
            totals["low"], totals["high"] = min(ends), max(ends)

            summaries = alignment.aligned(own.summaries, np.zeros_like(self.summaries))
            rows += (new := alignment.aligned(own.table.sources["rows"], 0 * rows))
            self.summaries["mean"] += (
                new / rows.clip(1) * (summaries["mean"] - self.summaries["mean"])
            )
            self.summaries["reported"] |= summaries["reported"]
        self.table = self.table.summed(tables)
