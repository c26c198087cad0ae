"""A category or a calendar cycle as one number: its level's running mean of the target.

The mean is taken before the row is learned, as in CatBoost (Prokhorenkova et al., 2018). For
regression it is a mean of what the numbers leave unexplained, by slopes that upkeep renews.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from ..runtime.compiler import Array, Indices, Record, Records, compiled
from ..runtime.parts import Part, array, field, record, require
from .alignment import Alignment
from .axis import NUDGE
from .layout import SHARE
from .level_table import LevelTable, is_full, look_up
from .repeats import Repeats, copy_weight, novelty_of, recognise, row_key
from .roles import CATEGORY, CLOCK, MEASURE, has_levels
from .rows import Rows

#: A level's mean is shrunk as if by this many rows at the overall mean, or fewer if levels differ
#: far more than the rows within one do.
SHRINKAGE = 4 + NUDGE
#: A level's values sum 1 and the weighted target, and may then sum the weight of each class.
ROWS, TOTAL, CLASSES = range(3)

#: Targets are measured from the first one. `low` and `high` are their range.
TOTALS = record(
    origin=float, mass=float, total=float, low=float, high=float, n_classes=np.int64, drift=np.int64
)
#: `mean` is a clock's. `reported` says if the user was told that a category's values are all new.
#: `within` and `overall` are recent deviations of targets from their level's mean and from all's.
#: `lag` is the overall mean, less the point from which the column is measured.
SUMMARY = record(
    mean=float, reported=np.int64, within=float, overall=float, compared=float, lag=float
)


@compiled
def _shrinkage(summary: Record) -> float:
    """Return the ratio of the noise within levels to the spread between them, at most SHRINKAGE."""
    share = (summary.within / summary.overall) ** 2 if summary.compared >= 4 else 1.0
    return min(share / (1 - share) + 1e-6, SHRINKAGE) if share < 1 else SHRINKAGE


@compiled
def encode_row(
    layout: Records, means: LevelMeans, repeats: Repeats, codes: Array, x: Array
) -> float:
    """Copy a row, with each level's mean in place of its code. Three classes have no one mean.

    Return the row's weight for the linear experts. It is low if a level that matters is unknown.
    """
    doubt = 0.0
    table, overall, found = means.table, means.totals[0], x.view(np.int64)
    look_up(table, codes, 0.0, 0.0, found)
    # A repeated row must not be shown its own target.
    repeat = recognise(repeats, row_key(codes))
    own = repeat.residual - overall.origin
    for j in range(len(codes) - 1, -1, -1):  # shares come after their category, and need its entry
        place, i = layout[j], found[j]
        value, mass, shrinkage = 0.0, 0.0, _shrinkage(means.summaries[j])
        if place.kind == SHARE:
            value = _share(layout, means, found, j, repeat.target)
        elif i >= 0 and table.entries[i].mass > 0 and overall.n_classes <= 2:
            whole = mass = table.entries[i].mass
            mean = overall.total / overall.mass
            excess = table.values[i, TOTAL] - mass * mean
            if overall.low <= own <= overall.high:
                one = mass / max(table.values[i, ROWS], 1.0)
                mass, excess = mass - one, excess - one * (own - mean)
            # Neither may be mere rounding.
            if abs(excess) > 1e-9 * whole * (overall.high - overall.low) and mass > 1e-9 * whole:
                value = excess / (mass + shrinkage)
        x[j] = value + means.summaries[j].lag if has_levels(place.role) else value + codes[j]
        doubt += 1 / (mass + shrinkage) if shrinkage < 1 else 0.0
    return 1 / max(doubt, 1.0)


@compiled
def _share(layout: Records, means: LevelMeans, found: Indices, j: int, own: float) -> float:
    """Return by how much a class is commoner in a level than overall."""
    k, category, mass, whole = layout[j].other, 0, 0.0, 0.0
    while layout[category].slot != layout[j].slot:
        category += 1
    if found[category] < 0:
        return 0.0
    counts = means.table.values[found[category]]
    for c in range(len(means.classes)):
        mass, whole = mass + counts[CLASSES + c], whole + means.classes[c]
    one = min(mass / max(counts[ROWS], 1.0), counts[CLASSES + int(own)]) if own >= 0 else 0.0
    excess = counts[CLASSES + k] - one * (own == k) - (mass - one) * means.classes[k] / whole
    return excess / (mass - one + SHRINKAGE) if abs(excess) > 1e-9 * mass else 0.0


@compiled
def _compare(summary: Record, within: float, overall: float) -> None:
    summary.compared += 1
    rate = math.sqrt(max(4 / (summary.compared + 3), 0.002))  # early errors must fade quickly
    kept = math.sqrt(1 - rate * rate)
    summary.within = math.hypot(kept * summary.within, rate * within)
    summary.overall = math.hypot(kept * summary.overall, rate * overall)


@compiled
def learn_levels(means: LevelMeans, rows: Rows) -> None:
    codes, note, found = rows.codes[0], rows.notes[0], rows.scratch.view(np.int64)
    table, overall, weight = means.table, means.totals[0], copy_weight(note)
    novelty, y = novelty_of(note), note.residual
    if weight == 0:
        return
    stamp = table.usage[0].stamp
    look_up(table, codes, weight, novelty, found)
    note.due |= is_full(table)
    if stamp == 0:
        overall.origin = y
    y, weight = y - overall.origin, weight * novelty
    for j in range(len(codes)):
        if found[j] >= 0:
            values = table.values[found[j]]
            if values[ROWS] >= 1 and note.y != note.target:
                own = values[TOTAL] / (table.entries[found[j]].mass - weight)
                within = (y - own) / math.sqrt(1 + 1 / values[ROWS])
                _compare(means.summaries[j], within, y - overall.total / overall.mass)
            values[ROWS] += novelty
            values[TOTAL] += weight * y
            if len(means.classes):
                values[CLASSES + int(note.y)] += weight
        elif table.sources[j].role in (CLOCK, MEASURE) and not math.isnan(codes[j]):
            rate = max(1 / max(table.sources[j].rows, 1), 0.01 * overall.drift)
            means.summaries[j].mean += rate * (codes[j] - means.summaries[j].mean)
    if len(means.classes):  # of two classes that are as common, the earlier is ahead
        means.classes[int(note.y)] += weight * (1 + 1e-11 / (stamp + 1))
    if table.usage[0].stamp > stamp:
        change = weight * (y - overall.total / overall.mass) / (overall.mass + weight)
        for j in range(len(codes) if overall.mass > 0 and overall.n_classes <= 2 else 0):
            # Where levels differ by far more than the noise, even the mean's wobble would show.
            means.summaries[j].lag += change if _shrinkage(means.summaries[j]) < 1 else 0.0
        overall.mass, overall.total = overall.mass + weight, overall.total + weight * y
        overall.low, overall.high = min(overall.low, y), max(overall.high, y)


class LevelMeans(Part):
    table: LevelTable = field()
    totals: Records = array(1, dtype=TOTALS)
    summaries: Records = array("n_columns", dtype=SUMMARY)
    #: The weight of each class, if the levels count them too.
    classes: Array = array("n_counted")

    def __init__(self, n_classes: int, drift: bool) -> None:
        self.table, self.classes = LevelTable(np.zeros(CLASSES)), np.zeros(0)
        self.totals, self.summaries = np.zeros(1, TOTALS), np.zeros(0, SUMMARY)
        self.totals[["n_classes", "drift"]] = n_classes, drift

    def _check(self) -> None:
        require(self.table.blank.shape == (CLASSES + len(self.classes),), "the levels and classes")

    @property
    def roles(self) -> Indices:
        return self.table.sources["role"]

    def resized(self, n_columns: int) -> Self:
        summaries = np.zeros(n_columns, SUMMARY)
        summaries[: len(self.summaries)] = self.summaries
        return self.replaced(table=self.table.widened(n_columns), summaries=summaries)

    def with_classes(self, n_classes: int, counted: bool) -> Self:
        totals, classes, table = self.totals.copy(), self.classes, self.table
        totals["n_classes"] = n_classes
        if counted and n_classes > max(len(classes), 2):
            table = table.with_blank(
                np.zeros(CLASSES + n_classes), np.s_[: CLASSES + len(classes),]
            )
            classes = np.pad(classes, (0, n_classes - len(classes)))
        return self.replaced(totals=totals, classes=classes, table=table)

    def restarted(self) -> LevelMeans:
        fresh = LevelMeans(*self.totals[["n_classes", "drift"]].item())
        fresh = fresh.resized(len(self.roles))
        fresh = fresh.replaced(table=self.table.emptied(), classes=0 * self.classes)
        for name in ("reported", "within", "overall"):
            fresh.summaries[name] = self.summaries[name]
        fresh.summaries["compared"] = self.summaries["compared"].clip(max=16)
        return fresh

    def rescale(self, factor: float) -> None:
        self.table.entries["mass"] *= factor
        for sums in (
            self.classes,
            self.totals["mass"],
            self.totals["total"],
            self.table.values[:, TOTAL:],
        ):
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
        totals, rows = self.totals[0], np.zeros(len(self.roles))
        tables: list[tuple[LevelTable, Alignment, Array]] = []
        for own, alignment in parts:
            theirs, classes, used = own.totals[0], alignment.classes, slice(len(own.table))
            # Of two classes, the target is the class's number, which may have changed.
            start, step = (classes[0], classes[1] - classes[0]) if len(classes) else (0, 1)
            origin = start + step * theirs["origin"] + alignment.residual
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
            for name in ("mean", "within", "overall", "compared"):
                self.summaries[name] += (
                    new / rows.clip(1) * (summaries[name] - self.summaries[name])
                )
            self.summaries["reported"] |= summaries["reported"]
        self.table = self.table.summed(tables)
