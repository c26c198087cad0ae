"""Categories and calendar cycles: what the linear experts see of them, and what they miss.

The linear experts see a level's running mean of the target, taken before the row is learned, as in
CatBoost (Prokhorenkova et al., 2018). Level effects then correct their forecast.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from ..columns.axis import NUDGE
from ..columns.frame import Move
from ..columns.repeats import Repeats, recognise, row_key
from ..columns.roles import CATEGORY, CLOCK, CYCLE, level_bits
from ..runtime.compiler import Array, Entry, Indices, Records, borrowed, compiled
from ..runtime.saving import Part, expect, record
from .effects import correct, rescale, start_effect
from .group import Block, Forecaster, Row
from .level_table import LevelTable, TableParts, level_key, place_of

#: A level's mean is shrunk as if by this many rows at the overall mean.
SHRINKAGE = 4 + NUDGE

#: A column counts from its first real value on, however early its role was known. `rows` counts
#: such values, and `novel` those of a new level. `mean` is a clock's.
ROLE = record(role=np.int64, rows=np.int64, novel=np.int64, reported=np.int64, mean=float)
#: Targets are measured from the first one. `low` and `high` are their range.
TOTALS = record(stamp=np.int64, origin=float, mass=float, total=float, low=float, high=float)


@compiled
def _has_levels(roles: Records, j: int) -> bool:
    return roles[j].rows > 0 and roles[j].role in (CATEGORY, CYCLE)


@compiled
def _encode(
    table: TableParts,
    roles: Records,
    totals: Records,
    history: Records,
    slots: Records,
    x: Array,
    out: Array,
) -> None:
    """Copy a row, with each level's mean in place of its code. Three classes have no one mean."""
    table, overall = borrowed(table), totals[0]
    # A repeated row must not be shown its own target.
    own = recognise(history[0], slots, row_key(x)).target - overall.origin
    for j in range(len(x)):
        role = roles[j].role
        out[j] = 0.0 if role in (CATEGORY, CYCLE) else x[j]
        if not _has_levels(roles, j) or table.effects.shape[2] > 2:
            continue
        i = table.places[place_of(table, level_key(j, role, x[j]))]
        if i >= 0 and table.entries[i].mass > 0:
            level = table.entries[i]
            mass, mean = level.mass, overall.total / overall.mass
            excess = level.total - mass * mean
            if overall.low <= own <= overall.high:
                one = mass / max(level.rows, 1.0)
                mass, excess = mass - one, excess - one * (own - mean)
            if abs(excess) > 1e-9 * level.mass * (overall.high - overall.low):  # not mere rounding
                out[j] = excess / (mass + SHRINKAGE)


@compiled
def _find(table: TableParts, roles: Records, settings: Array, x: Array, learn: bool) -> Indices:
    """Return the entries of a row's levels: -1 for a new one, unless it is to be learned."""
    found, n = np.empty(len(x), np.int64), 0
    for j in range(len(x)):
        if _has_levels(roles, j):
            key = level_key(j, roles[j].role, x[j])
            place = place_of(table, key)
            if learn and table.places[place] < 0:
                table.places[place] = i = table.used[0]
                table.entries[i].key, table.entries[i].column = key, j
                table.entries[i].bits = level_bits(roles[j].role, x[j])
                table.used[0] += 1
                roles[j].novel += 1
                start_effect(settings, table.effects, i)
            found[n], n = table.places[place], n + 1
    return found[:n]


@compiled
def _step(
    table: TableParts,
    roles: Records,
    totals: Records,
    settings: Array,
    x: Array,
    y: float,
    weight: float,
    share: float,
    base: Array,
    lift: float,
    out: Array,
) -> None:
    """The means take `share` of the row's weight."""
    table, overall = borrowed(table), totals[0]
    for j in range(len(x) if weight > 0 else 0):
        column = roles[j]
        if column.role and not math.isnan(x[j]) and (x[j] != 0 or column.role != CATEGORY):
            column.rows += share > 0
            rate = max(1 / max(column.rows, 1), 0.01 if settings[0, 1] > 0 else 0.0)
            column.mean += rate * (x[j] - column.mean) if column.role == CLOCK else 0.0
    found = _find(table, roles, settings, x, weight > 0)
    correct(settings, table.effects, found, np.ones(len(found)), base, lift, y, weight, out)
    if weight == 0 or len(found) == 0:
        return
    if overall.stamp == 0:
        overall.origin = y
    y, weight = y - overall.origin, weight * share
    overall.stamp += 1
    overall.mass, overall.total = overall.mass + weight, overall.total + weight * y
    overall.low, overall.high = min(overall.low, y), max(overall.high, y)
    for i in found:
        level = table.entries[i]
        level.stamp, level.rows = overall.stamp, level.rows + share
        level.mass, level.total = level.mass + weight, level.total + weight * y


@compiled
def _encode_rows(parts: tuple, X: Array, out: Array) -> None:
    table, roles, totals, history, slots = parts
    for t in range(len(X)):
        _encode(table, roles, totals, history, slots, X[t], out[t])


@compiled
def _forecast_rows(parts: tuple, X: Array, bases: Array, lifts: Array, out: Array) -> None:
    (table, roles, totals, settings), nothing = parts, 0.0
    for t in range(len(X)):
        _step(
            table,
            roles,
            totals,
            settings,
            X[t],
            nothing,
            nothing,
            nothing,
            bases[t],
            lifts[t],
            out[t],
        )


_ENCODE, _STEP, _KEY = map(Entry, (_encode, _step, level_key))
_ENCODE_ROWS, _FORECAST_ROWS = map(Entry, (_encode_rows, _forecast_rows))


class Levels(Part):
    """One expert for each (prior variance, drift rate, alone). They join the mixture once `active`.

    One that works alone replaces the level means. Those are blurred by every other column's effect,
    which matters where the noise is small.
    """

    fallible, builds_on_base = False, True

    def __init__(self, settings: Sequence[Sequence[float]], n_classes: int) -> None:
        self.settings = np.array(settings, dtype=float)
        self.roles: Records = np.zeros(0, ROLE)
        self.totals: Records = np.zeros(1, TOTALS)
        self.table = LevelTable(len(settings), max(n_classes, 1))
        self.active = False

    def check(self, n_features: int, n_classes: int) -> None:
        n_experts = len(self.settings)
        expect(self.settings, n_experts, 3)
        expect(self.roles, n_features, dtype=ROLE)
        expect(self.totals, 1, dtype=TOTALS)
        expect(self.table.effects, len(self.table.entries), n_experts, max(n_classes, 1), 2)

    def names(self) -> list[str]:
        return [
            f"level effects{' alone' * int(alone)}(prior={prior:g}"
            + (f", drift={drift:g})" if drift else ")")
            for prior, drift, alone in self.settings[: None if self.active else 0]
        ]

    def encode(self, x: Array, repeats: Repeats) -> Array:
        out = np.empty(len(x))
        _ENCODE.direct(
            self.table.parts, self.roles, self.totals, repeats.history, repeats.slots, x, out
        )
        return out

    def step(self, row: Row, votes: Records, base: Array, forecasts: Array) -> None:
        if row.weight > 0:
            self.table = self.table.with_room(len(row.x))
        share = row.seen.chance if row.y == row.seen.target else 1.0
        parts = self.table.parts, self.roles, self.totals, self.settings
        out = forecasts.reshape(len(forecasts), len(base))
        _STEP.direct(*parts, row.x, float(row.y), row.weight, share, base, row.lift, out)

    def encode_rows(self, X: Array, repeats: Repeats) -> Array:
        parts = self.table.parts, self.roles, self.totals, repeats.history, repeats.slots
        _ENCODE_ROWS.checked(parts, X, out := np.empty_like(X))
        return out

    def frozen(self, weights: Array) -> Forecaster:
        def forecast(block: Block, bases: Array) -> Array:
            out = np.empty((len(bases), len(weights), bases.shape[1]))
            parts = self.table.parts, self.roles, self.totals, self.settings
            _FORECAST_ROWS.checked(parts, block.X, bases, block.lifts, out)
            return out

        return forecast

    def with_roles(self, roles: Indices) -> Self:
        changed = self.replaced(roles=self.roles.copy())
        changed.roles["role"] = roles
        return changed

    def resized(self, n_features: int, n_classes: int) -> Self:
        roles, table = np.zeros(n_features, ROLE), self.table
        roles[: len(self.roles)] = self.roles
        if (old := table.effects.shape[2]) < n_classes:
            effects = np.pad(table.effects, [(0, 0), (0, 0), (0, n_classes - old), (0, 0)])
            effects[:, :, old:, 1] = self.settings[:, :1]
            table = table.replaced(effects=effects)
        return self.replaced(roles=roles, table=table)

    def restarted(self, columns: Records) -> Self:
        roles = np.zeros(len(self.roles), ROLE)
        roles["role"], roles["reported"] = self.roles["role"], self.roles["reported"]
        table = LevelTable(*self.table.effects.shape[1:3])
        return self.replaced(roles=roles, totals=np.zeros(1, TOTALS), table=table)

    def follow(self, move: Move, columns: Records) -> None:
        """Levels are read from the raw row, so a new frame changes nothing."""

    def rescale(self, factor: float) -> None:
        for sums in (self.totals, self.table.entries):
            sums["mass"] *= factor
            sums["total"] *= factor
        rescale(self.settings, self.table.effects, factor)

    def floats_after(self, X: Array) -> int:
        return 0  # the table has a limit of its own

    def effects(self, x: Array, weights: Array) -> Array:
        """Return each column's effect on each output, summed over experts with these weights."""
        result, entries = np.zeros((self.table.effects.shape[2], len(x))), self.table.entries
        for j in np.flatnonzero(self.roles["rows"]) if self.active else ():
            key = _KEY.checked(int(j), int(self.roles["role"][j]), float(x[j]))
            result[:, j] = (weights @ self.table.effects[entries["key"] == key, ..., 0]).sum(axis=0)
        return result

    def variances(self, weights: Array) -> Array:
        """Return the variance of each column's effect over the rows, with experts so weighted."""
        used = slice(int(self.table.count[0]) if self.active else 0)
        entries, n = self.table.entries[used], len(self.roles)
        effects = np.tensordot(self.table.effects[used, : len(weights), :, 0], weights, (1, 0))
        mass = np.bincount(entries["column"], entries["mass"], n).clip(1e-300)
        sums = [
            [np.bincount(entries["column"], entries["mass"] * e**p, n) / mass for p in (1, 2)]
            for e in effects.T
        ]
        return np.mean([square - mean**2 for mean, square in sums], axis=0).clip(0)

    def newly_unique(self) -> list[int]:
        """Return the columns whose values are nearly all new, each of them once only."""
        roles, rows = self.roles, self.roles["rows"]
        unique = roles["novel"] >= np.where(rows < 2000, 0.99, 0.9) * rows
        found = (roles["role"] == CATEGORY) & (rows >= 200) & unique & (roles["reported"] == 0)
        roles["reported"] |= found
        return np.flatnonzero(found).tolist()
