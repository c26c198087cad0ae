"""The latest rows, as the trees see them."""

import math
from typing import Any, Self

import numpy as np

from ...columns.axis import AXIS, NUDGE, locate, settle
from ...columns.roles import CATEGORY, CYCLE, level_bits
from ...runtime.compiler import Array, Indices, Record, Records, Singles, compiled
from ...runtime.saving import Part, expect, record, require

#: A feature is a column's number or level mean; a category's level; or a position in a cycle.
AMOUNT, LEVEL, CALENDAR = range(3)
#: Its axis never moves, so a refit of the scaler changes neither the store nor the trees. Its
#: `sign` makes its first value off the centre positive, so a column's direction does not matter.
FEATURE = record(kind=np.int64, source=np.int64, axis=AXIS, sign=float)
#: A gap is below all values.
LARGEST, GAP, OFF = 1e37, -1e38, 1e-7
#: Targets are snapped to a grid, so that a change of unit cannot break a tie between two splits.
GRID = 2**13 * (1 + NUDGE)


@compiled
def place(features: Records, raw: Array, x: Array, learn: bool, point: Singles) -> None:
    for f in range(len(features)):
        kind, j, axis = features[f].kind, features[f].source, features[f].axis
        if kind == LEVEL:  # 22 bits, so that a float32 holds the halves between them
            point[f] = level_bits(CATEGORY, raw[j]) % np.uint64(2**22 - 3)
        elif math.isnan(x[j] if kind == AMOUNT else raw[j]):
            point[f] = GAP
        elif kind == CALENDAR:
            point[f] = raw[j]
        else:
            z = min(max(locate(axis, x[j]), -LARGEST), LARGEST)
            sign = features[f].sign or (z > OFF) - (z < -OFF)
            point[f] = sign * z
            if learn:
                features[f].sign = sign
                settle(axis, x[j])


@compiled
def snapped(note: Record) -> float:
    """Return a target over its scale. Its square fits a float32."""
    return np.rint(min(max((note.y - note.centre) / note.scale, -1e12), 1e12) * GRID) / GRID


class Store(Part):
    """A ring of rows. Each has its target, its weight, and then its features."""

    def __init__(self, limit: int) -> None:
        self.limit, self.count = limit, 0
        self.features: Records = np.zeros(0, FEATURE)
        self.rows: Singles = np.zeros((0, 2), np.float32)
        self._derive()

    def _attributes(self) -> dict[str, Any]:
        return vars(self) | {"rows": self.rows[: self.count]}

    def _check(self) -> None:
        expect(self.features, len(self.features), dtype=FEATURE)
        expect(self.rows, min(self.count, self.capacity), len(self.features) + 2, dtype=np.float32)

    def check(self, n_features: int) -> None:
        amounts = self.features["source"][self.features["kind"] == AMOUNT]
        within = (self.features["source"] >= 0) & (self.features["source"] < n_features)
        require(len(amounts) == n_features and within.all(), "the features and the columns")

    @property
    def capacity(self) -> int:
        return self.limit + 2

    def _derive(self) -> None:
        """Keep room for the next row."""
        if self.capacity > len(self.rows) <= self.count:
            extra = min(2 * self.count + 64, self.capacity) - len(self.rows)
            self.rows = np.pad(self.rows, [(0, extra), (0, 0)])

    upkeep = _derive

    def window(self, end: int) -> range:
        """Return the rows before `end` that will outlast a tree's growth."""
        return range(max(end - (self.limit - self.limit // 32), 0), end)

    def laid_out(self, roles: Indices) -> Self:
        """Return the store with features for these columns. New ones were 0 so far."""
        wanted = [(AMOUNT, j) for j in range(len(roles))]
        wanted += [(LEVEL, j) for j in np.flatnonzero(roles == CATEGORY).tolist()]
        wanted += [(CALENDAR, j) for j in np.flatnonzero(roles == CYCLE).tolist()]
        known = set(self.features[["kind", "source"]].tolist())
        axis = 0.0 if self.count else math.nan, 0.0
        new = np.array([(*pair, axis, 0.0) for pair in wanted if pair not in known], FEATURE)
        features = np.concatenate([self.features, new], dtype=FEATURE)
        return self.replaced(features=features, rows=np.pad(self.rows, [(0, 0), (0, len(new))]))

    def emptied(self, columns: Records) -> "Store":
        """Return a store without rows, whose axes are the scaler's."""
        features = np.sort(self.features, order=["kind", "source"])
        features["axis"], features["sign"] = columns["axis"][features["source"]], 0.0
        rows = np.zeros((0, len(features) + 2), np.float32)
        return self.replaced(count=0, features=features, rows=rows)
