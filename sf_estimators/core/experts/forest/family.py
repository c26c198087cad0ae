"""The forest as a family of one expert: its blend with the experts before it."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np

from ...columns.repeats import novelty_of
from ...columns.roles import CATEGORY, CYCLE
from ...columns.rows import Rows
from ...runtime.compiler import Array, Indices, Records, Singles, compiled
from ...runtime.saving import expect, require
from ..family import Family
from .blend import STAGES, blend_classes, blend_number, new_blend
from .growing import Grower
from .store import Store, place, snapped
from .trees import TREES, Trees, add_trees, to_bins

#: The forest that ends a `fit` knows more than those that were scored: this much, in nats.
#: The mixture for classes has a long memory, and needs none.
HEAD_START = 3.0
#: A forest is complete when this share of the store is new, but a row pays for this many trees at
#: most. The first is begun at this row.
TURN, MOST_TREES, FIRST_ROW = 0.2, 3, 64
#: The most features times scores. A tree's histograms take 32 kB for each.
MOST_CELLS = 2**14


@compiled
def _place_rows(features: Records, rows: Rows, classifies: bool, out: Singles) -> bool:
    """Write rows as the store keeps them, and say if the first is to be kept. Copies are not."""
    for t in range(len(out)):
        note = rows.notes[t]
        out[t, 0] = note.y if classifies else snapped(note)
        out[t, 1] = min(rows.weight * novelty_of(note), 1e12)
        place(features, rows.raw[t], rows.X[t], rows.weight > 0, out[t][2:])
    return out[0, 1] > 0


@compiled
def _serve(
    trees: tuple, blend: Array, tally: Array, rows: Rows, points: Singles, out: Array
) -> None:
    """Walk all the rows through each tree in turn, and blend."""
    (edges, splits, leaves, start), n = trees, len(points)
    bins, found = np.zeros((max(len(edges), 1), n), np.uint8), np.empty(n, np.uint8)
    scores = np.empty((STAGES, n, len(start)), np.float32)
    for t in range(n):
        to_bins(edges, points[t][2:], bins[:, t])
    for s in range(STAGES):
        for t in range(n):
            for k in range(len(start)):
                scores[s, t, k] = scores[s - 1, t, k] if s else start[k]
        stage = slice(len(splits) >> STAGES - s if s else 0, len(splits) >> STAGES - s - 1)
        add_trees(splits[stage], leaves[stage], bins, 0, found, scores[s])
    for t in range(n):
        note, base, weight = rows.notes[t], rows.base[t], min(float(points[t, 1]), 1.0)
        if len(tally):
            blend_classes(blend, tally, base, scores[:, t], int(note.y), weight, out[0, t])
        else:
            position = min(max((base[0] - note.centre) / note.scale, -1e12), 1e12)
            shift = blend_number(blend, position, scores[:, t], points[t, 0], weight)
            out[0, t, 0] = base[0] + note.scale * shift


class Forest(Family):
    """Grows on the latest `limit` rows."""

    _derived = ("_grower", "_steps")
    builds_on_base = True

    def __init__(self, limit: int, n_classes: int) -> None:
        self.store, self.n_classes, self.blend = Store(limit), n_classes, new_blend(n_classes > 0)
        self.tally = np.ones((n_classes, 2))
        self.roles: Indices = np.zeros(0, np.int64)
        self.serving: Trees | None = None
        self.growing: Trees | None = None
        #: The tree that is growing, the rows that it was begun with, and those by which it is due.
        self.tree, self.begun, self.due = 0, 0, float(FIRST_ROW)
        self._derive()

    def _derive(self) -> None:
        self._grower: Grower | None = None
        self._steps: Iterator[None] | None = None

    def check(self, n_features: int, n_classes: int) -> None:
        expect(self.roles, n_features, dtype=np.int64)
        expect(self.blend, STAGES + 2, STAGES + 1)
        expect(self.tally, n_classes, 2)
        require(self.n_classes == n_classes and 0 <= self.tree < TREES, "the forest and its state")
        self.store.check(n_features)
        for trees in filter(None, (self.serving, self.growing)):
            trees.check(len(self.store.features), n_classes)

    def names(self) -> list[str]:
        return ["forest blend"]

    def step(self, rows: Rows, wanted: Array, out: Array) -> None:
        store, trees, classifies = self.store, self.serving, self.n_classes > 0
        points = np.empty((len(rows.X), store.rows.shape[1]), np.float32)
        if _place_rows.direct(store.features, rows, classifies, points):
            store.rows[store.count % store.capacity] = points
            store.count += 1
        if trees is None:
            out[:] = rows.base
        else:
            parts = trees.edges, trees.splits, trees.leaves, trees.start
            _serve.direct(parts, self.blend, self.tally, rows, points, out)
        if classifies and rows.weight > 0:
            self.tally[int(rows.y)] += 1.0, novelty_of.direct(rows.notes[0])

    def upkeep(self) -> None:
        """Take one step towards the tree in hand, and the rest when it is due."""
        self.store.upkeep()
        if self.growing is not None:
            next(self._work(), None)
        while self.store.count >= self.due:
            self._next_tree()

    def _work(self) -> Iterator[None]:
        if self._steps is None:
            growing: Any = self.growing
            self._grower = self._grower or Grower(
                self.store, growing, self.n_classes > 0, self.begun
            )
            self._steps = self._grower.grow(self.tree, self.begun)
        return self._steps

    def _next_tree(self) -> None:
        if self.growing is not None:
            for _ in self._work():
                pass
            self.tree += 1
        if self.tree == TREES:
            self.serving, self.growing = self.growing, None
        self._steps, self.begun, n = (
            None,
            self.store.count,
            len(self.store.window(self.store.count)),
        )
        self.due += max(TURN * n / TREES, 1 / MOST_TREES)
        if self.growing is None:
            self.growing = Trees(
                len(self.store.features), self.n_classes if self.n_classes > 2 else 1
            )
            self.tree, self._grower, self.due = 0, None, self.due + n // 50  # binning takes a while

    def finish(self) -> float:
        """Serve a forest that has seen all the rows."""
        if self.serving is None:
            return 0.0
        self.growing, self.tree = None, 0
        for _ in range(TREES + 1):
            self._next_tree()
        self.growing, self.tree, self.due = None, 0, self.begun + 1.0
        return 0.0 if self.n_classes else HEAD_START

    def with_roles(self, roles: Indices) -> Self:
        return self._laid_out(roles.copy(), self.n_classes)

    def resized(self, n_features: int, n_classes: int) -> Self:
        return self._laid_out(np.pad(self.roles, (0, n_features - len(self.roles))), n_classes)

    def _laid_out(self, roles: Indices, n_classes: int) -> Self:
        n_features = len(roles) + np.isin(roles, (CATEGORY, CYCLE)).sum()
        if n_features * n_classes > MOST_CELLS and n_classes > 2:
            raise ValueError(
                f"With {n_classes:,} classes the forest holds about {MOST_CELLS // n_classes:,} "
                "features, and these rows have more. Set forest_memory=0 to leave it out."
            )
        tally = np.vstack([self.tally, np.ones((n_classes - self.n_classes, 2))])
        store = self.store.laid_out(roles)
        return self.replaced(roles=roles, n_classes=n_classes, store=store, tally=tally)

    def restarted(self, columns: Records) -> Self:
        fresh = type(self)(self.store.limit, self.n_classes)
        return fresh.replaced(roles=self.roles, store=self.store.emptied(columns))

    def rescale(self, factor: float) -> None:
        weights = self.store.rows[: self.store.count, 1]
        weights[:] = (factor * weights.astype(float)).clip(1e-30, 1e12)
        self._derive()

    def importances(self, before: Array, weights: Array) -> Array:
        """Add each column's share of the splits' gains, by the forest's part in the forecasts."""
        if self.serving is None or not (splits := self.serving.splits.ravel())["gain"].any():
            return before
        gains = np.bincount(
            self.store.features["source"][splits["feature"]], splits["gain"], len(before)
        )
        share = weights.sum() * self.blend[-1, 1:].sum().clip(0, 1)
        return (1 - share) * before / (before.sum() or 1.0) + share * gains / gains.sum()

    def floats_after(self, X: Array) -> int:
        rows = min(self.store.count + X.shape[0], self.store.limit)
        return rows * (3 * len(self.store.features) // 4 + self.n_classes + 4)
