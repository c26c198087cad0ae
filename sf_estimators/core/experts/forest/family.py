"""The forest as a family of one expert: its blend with the experts before it."""

from __future__ import annotations

import math
from typing import Any, Self

import numpy as np

from ...columns.repeats import novelty_of
from ...columns.roles import CATEGORY, CYCLE, directions
from ...columns.rows import Rows
from ...runtime.compiler import Array, Indices, Kernel, Records, Singles, compiled
from ...runtime.parts import array, field, lazy_field, require
from ..family import Family
from .blend import DRIFT, STAGES, blend_classes, blend_number, keep_rising, new_blend
from .growing import Grower
from .store import Store, place, snapped
from .trees import TREES, Trees, add_trees, to_bins

#: The forest that ends a `fit` knows more than those that were scored: this much, in nats.
#: The mixture for classes has a long memory, and needs none.
HEAD_START = 3.0
#: A forest is complete when this share of the store is new, but a row pays for this many trees at
#: most. The first is begun at this row.
TURN, MOST_TREES, FIRST_ROW = 0.2, 3, 64
#: Within a table of known length, a forest is grown each time the rows grow by this factor.
GROWTH = 1.5
#: The most features times scores. A tree's histograms take 32 kB for each.
MOST_CELLS = 2**14


@compiled
def _step_numbers(own: Any, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
    _step(own, None, rows, weight, out)


@compiled
def _step_classes(own: Any, rows: Rows, Z: Array, weight: float, wanted: Array, out: Array) -> None:
    _step(own, own.tally, rows, weight, out)


@compiled
def _step(own: Forest, tally: Array | None, rows: Rows, weight: float, out: Array) -> None:
    """Numbers have no `tally`, which spares compiling what is for classes."""
    store, first = own.store, rows.notes[0]
    points = np.empty((len(rows.X), store.rows.shape[1]), np.float32)  # as the store keeps them
    for t in range(len(points)):
        note = rows.notes[t]
        points[t, 0] = snapped(note) if tally is None else note.y
        points[t, 1] = min(weight * novelty_of(note), 1e12)
        place(store.features, rows, t, weight > 0, points[t][2:])
        for k in range(out.shape[2]):
            out[0, t, k] = rows.base[t, k]
    if len(own.served.start):
        _serve(own.served, own.blend, tally, rows, points, out)
    if own.is_constrained and weight > 0:
        keep_rising(own.blend, tally is not None)
    if points[0, 1] > 0:  # a copy is not kept
        for f in range(points.shape[1]):
            store.rows[store.counter[0] % len(store.rows), f] = points[0, f]
        store.counter[0] += 1
    if tally is not None and weight > 0:
        tally[int(first.y), 0] += 1.0
        tally[int(first.y), 1] += novelty_of(first)
    first.due |= store.counter[0] >= own.idle_until[0]


@compiled
def _serve(
    trees: Trees, blend: Array, tally: Array | None, rows: Rows, points: Singles, out: Array
) -> None:
    """Walk all the rows through each tree in turn, and blend."""
    edges, splits, leaves, start = trees.edges, trees.splits, trees.leaves, trees.start
    n = len(points)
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
        if tally is not None:
            blend_classes(blend, tally, base, scores[:, t], int(note.y), weight, out[0, t])
        else:
            position = min(max((base[0] - note.centre) / note.scale, -1e12), 1e12)
            shift = blend_number(blend, position, scores[:, t], points[t, 0], weight, DRIFT)
            out[0, t, 0] = base[0] + note.scale * shift


class Forest(Family):
    """Grows on the latest `limit` rows."""

    _derived = ("_grower",)
    builds_on_base = True
    roles: Indices = array("n_columns", dtype=np.int64)
    store: Store = field()
    blend: Array = array(STAGES + 2, STAGES + 1)
    tally: Array = array("n_classes", 2)
    #: The store's count at which there is upkeep to do.
    idle_until: Array = field(saved=False)
    #: Within a table of known length: the count at which the first forest is grown. Else 0.
    first_due = 0.0

    def __init__(self, limit: int, n_classes: int) -> None:
        self.store, self.n_classes, self.blend = Store(limit), n_classes, new_blend(n_classes > 0)
        self.tally, self.roles = np.ones((n_classes, 2)), np.zeros(0, np.int64)
        self.serving: Trees | None = None
        self.growing: Trees | None = None
        #: The tree that is growing, the rows that it was begun with, and those by which it is due.
        self.tree, self.begun, self.due = 0, 0, float(FIRST_ROW)
        self._derive()

    def _derive(self) -> None:
        self._grower: Grower | None = None
        self.idle_until = np.zeros(1)

    def _check(self) -> None:
        require(0 <= self.tree < TREES, "the forest and its trees")
        for trees in filter(None, (self.serving, self.growing)):
            require(len(trees.edges) <= len(self.store.features), "the trees and the features")
            require(len(trees.start) <= max(self.n_classes, 1), "the trees and the classes")

    def _without_rows(self) -> dict[str, Any]:
        store = self.store.replaced(counter=0 * self.store.counter, rows=self.store.rows[:0])
        return {"store": store, "growing": None}

    @lazy_field
    def served(self) -> Trees:
        """The trees that serve; until there are any, some without a score."""
        return self.serving or Trees(0, 0)

    @lazy_field
    def is_constrained(self) -> bool:
        return bool(directions(self.roles).any())

    def names(self) -> list[str]:
        return ["forest blend"]

    def step_kernel(self) -> Kernel:
        return _step_classes if self.n_classes else _step_numbers

    def upkeep(self) -> None:
        """Take one step towards the tree in hand, and the rest when it is due."""
        store = self.store
        if store.count >= store.full_at:
            store.become(store.replaced())
        if self.first_due and store.count >= self.due:
            self._regrow(next_due=GROWTH * self.due)
        busy = self._advance(finish=False)
        while store.count >= self.due:
            busy = True
            self._next_tree()
        self.idle_until[0] = 0 if busy else min(self.due, store.full_at)

    def _advance(self, finish: bool) -> bool:
        if self.growing is None:
            return False
        grower, self._grower = self._grower, None  # so that after Ctrl-C the tree is begun again
        grower = grower or Grower(self.store, self.growing, self.n_classes > 0, self.begun)
        busy, self._grower = grower.advance(self.tree, self.begun, finish), grower
        return busy

    def _next_tree(self) -> None:
        self._advance(finish=True)
        count = self.store.count
        n = len(self.store.window(count))
        due = self.due + max(TURN * n / TREES, 1 / MOST_TREES)
        if self.growing is not None and self.tree + 1 < TREES:
            self.tree, self.begun, self.due = self.tree + 1, count, due
            return
        trees = Trees(len(self.store.features), self.n_classes if self.n_classes > 2 else 1)
        due += n // 50  # binning takes a while
        serving = self.growing or self.serving
        self.become(self.replaced(serving=serving, growing=trees, tree=0, begun=count, due=due))

    def _regrow(self, next_due: float) -> None:
        """Serve a forest that has seen all the rows."""
        self.growing = None
        for _ in range(TREES + 1):
            self._next_tree()
        self.growing, self.due = None, next_due

    def expecting(self, n_rows: int) -> Self:
        """Only the last forest will serve. The others teach the blend, and fewer will do."""
        if n_rows < 4 * FIRST_ROW:
            return self
        due = (n_rows + 1) / GROWTH ** int(math.log(n_rows / FIRST_ROW, GROWTH))
        return self.replaced(first_due=due, due=due)

    def finish(self) -> float:
        self.first_due = 0.0
        if self.serving is None:
            return 0.0
        self._regrow(next_due=self.store.count + 1.0)
        return 0.0 if self.n_classes else HEAD_START

    def laid_out(self, roles: Indices, slot_roles: Indices, n_classes: int) -> Self:
        n_features = len(roles) + np.isin(roles, (CATEGORY, CYCLE)).sum()
        if n_features * n_classes > MOST_CELLS and n_classes > 2:
            raise ValueError(
                f"With {n_classes:,} classes the forest holds about {MOST_CELLS // n_classes:,} "
                "features, and these rows have more. Set forest_memory=0 to leave it out."
            )
        if (directions(self.roles) * directions(roles[: len(self.roles)]) < 0).any():
            # Directions turn only at a second label, so the rows that are lost were of one class.
            return type(self)(self.store.limit, n_classes).laid_out(roles, slot_roles, n_classes)
        tally = np.vstack([self.tally, np.ones((n_classes - self.n_classes, 2))])
        store = self.store.laid_out(roles)
        return self.replaced(roles=roles, n_classes=n_classes, store=store, tally=tally)

    def restarted(self, columns: Records) -> Self:
        fresh = type(self)(self.store.limit, self.n_classes)
        fresh.first_due, fresh.due = self.first_due, self.first_due or fresh.due
        return fresh.replaced(roles=self.roles, store=self.store.emptied(columns))

    def rescale(self, factor: float) -> None:
        weights = self.store.rows[: self.store.count, 1]
        weights[:] = (factor * weights.astype(float)).clip(1e-30, 1e12)
        self._grower = None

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
