"""The latest rows, as the trees see them."""

import math
from typing import Self

import numpy as np

from ...columns.axis import AXIS, NUDGE, locate, settle
from ...columns.roles import CATEGORY, CYCLE, directions, level_bits
from ...columns.rows import Rows
from ...runtime.compiler import Indices, Record, Records, Singles, compiled
from ...runtime.parts import Part, array, record, require

#: A feature is a column's number or level mean; a category's level; a position in a cycle; or a
#: constrained number, whose `sign` is its direction.
AMOUNT, LEVEL, CALENDAR, ORDERED = range(4)
#: Its axis never moves, so a refit of the scaler changes neither the store nor the trees. Its
#: `sign` makes its first value off the centre positive, so a column's direction does not matter.
FEATURE = record(kind=np.int64, source=np.int64, axis=AXIS, sign=float)
#: A gap is below all values.
LARGEST, GAP, OFF = 1e37, -1e38, 1e-7
#: Targets are snapped to a grid, so that a change of unit cannot break a tie between two splits.
GRID = 2**13 * (1 + NUDGE)


@compiled
def place(features: Records, rows: Rows, t: int, learn: bool, point: Singles) -> None:
    slots, codes, x = rows.slots[t], rows.codes[t], rows.X[t]
    for f in range(len(features)):
        kind, j, axis = features[f].kind, features[f].source, features[f].axis
        value = x[j] if kind == AMOUNT else slots[j] if kind == ORDERED else codes[j]
        if kind == LEVEL:  # 22 bits, so that a float32 holds the halves between them
            point[f] = level_bits(CATEGORY, codes[j]) % np.uint64(2**22 - 3)
        elif math.isnan(value):
            point[f] = GAP
        elif kind == CALENDAR:
            point[f] = value
        else:
            z = min(max(locate(axis, value), -LARGEST), LARGEST)
            sign = features[f].sign or (z > OFF) - (z < -OFF)
            point[f] = sign * z
            if learn:
                features[f].sign = sign
                settle(axis, value)


@compiled
def snapped(note: Record) -> float:
    """Return a target over its scale. Its square fits a float32."""
    return np.rint(min(max((note.y - note.centre) / note.scale, -1e12), 1e12) * GRID) / GRID


class Store(Part):
    """A ring of rows. Each has its target, its weight, and then its features."""

    #: How many rows it has been given.
    counter: Indices = array(1, dtype=np.int64)
    features: Records = array("n_features", dtype=FEATURE)
    rows: Singles = array("n_stored", "n_features + 2", dtype=np.float32, spare=True)

    def __init__(self, limit: int) -> None:
        self.limit, self.counter = limit, np.zeros(1, np.int64)
        self.features, self.rows = np.zeros(0, FEATURE), np.zeros((0, 2), np.float32)
        self._derive()

    def check_sizes(self, **sizes: int) -> None:
        sources, n = self.features["source"], sizes["n_columns"]
        whole = (self.features["kind"] == AMOUNT).sum() == n
        require(whole and np.isin(sources, range(n)).all(), "the features and the columns")

    @property
    def count(self) -> int:
        return self.counter.item()

    @property
    def n_stored(self) -> int:
        return min(self.count, self.capacity)

    @property
    def capacity(self) -> int:
        return self.limit + 2

    def _derive(self) -> None:
        """Keep room for the next row."""
        if self.count >= self.full_at:
            extra = min(2 * self.count + 64, self.capacity) - len(self.rows)
            self.rows = np.pad(self.rows, [(0, extra), (0, 0)])

    @property
    def full_at(self) -> float:
        """The count at which it has to grow."""
        return len(self.rows) if len(self.rows) < self.capacity else math.inf

    def window(self, end: int) -> range:
        """Return the rows before `end` that will outlast a tree's growth."""
        return range(max(end - (self.limit - self.limit // 32), 0), end)

    def laid_out(self, roles: Indices) -> Self:
        """Return the store with features for these columns. New ones were 0 so far."""
        wanted = [(AMOUNT, j) for j in range(len(roles))]
        wanted += [(LEVEL, j) for j in np.flatnonzero(roles == CATEGORY).tolist()]
        wanted += [(CALENDAR, j) for j in np.flatnonzero(roles == CYCLE).tolist()]
        wanted += [(ORDERED, j) for j in np.flatnonzero(directions(roles)).tolist()]
        known = set(self.features[["kind", "source"]].tolist())
        axis = 0.0 if self.count else math.nan, 0.0
        new = np.array([(*pair, axis, 0.0) for pair in wanted if pair not in known], FEATURE)
        features = np.concatenate([self.features, new], dtype=FEATURE)
        features["sign"][features["kind"] == ORDERED] = [*filter(None, directions(roles))]
        return self.replaced(features=features, rows=np.pad(self.rows, [(0, 0), (0, len(new))]))

    def emptied(self, columns: Records) -> "Store":
        """Return a store without rows, whose axes are the scaler's."""
        features = np.sort(self.features, order=["kind", "source"])
        features["axis"] = columns["axis"][features["source"]]
        features["sign"][features["kind"] != ORDERED] = 0.0
        rows = np.zeros((0, len(features) + 2), np.float32)
        return self.replaced(counter=0 * self.counter, features=features, rows=rows)
