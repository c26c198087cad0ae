"""Growing a forest from the store, in steps that are each short."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ...runtime.compiler import Indices, Records, Singles, compiled
from .splitting import Drawn, choose_split, descend, draw, fill_leaves, order_leaves
from .store import LARGEST, LEVEL, ORDERED, Store
from .trees import BINS, DEPTH, Bytes, Trees, add_trees, amount_edges, level_edges, to_bins

RATE = 0.12
#: The leaves' penalty, for numbers and for classes.
PENALTIES = (4.0, 1.0)
#: A tree sees this share of the rows, and at most this many.
ROW_SHARE, MOST_ROWS = 0.85, 2**15
#: It sees this share of the features, and at least this many. Each split tries that share of those.
FEATURE_SHARE, LEAST_FEATURES = 0.6, 3
#: Edges are placed among at most this many rows, with a bin for every few.
EDGE_ROWS, ROWS_PER_BIN = 2**13, 24
#: A step bins about this many values.
STEP_VALUES = 2**14


@compiled
def _bin_rows(
    edges: Singles, ring: Singles, first: int, start: int, targets: Singles, bins: Bytes
) -> None:
    for i in range(len(targets)):
        row = ring[(first + i) % len(ring)]
        targets[i, 0], targets[i, 1] = row[0], row[1]
        to_bins(edges, row[2:], bins[:, start + i])


class Grower:
    """Holds the store's rows as bytes, and their scores. All of it can be made again at any time.

    So a tree depends on the rows that it was begun with, and not on when its steps were taken.
    """

    def __init__(self, store: Store, trees: Trees, classifies: bool, end: int) -> None:
        self.store, self.trees, self.classifies = store, trees, classifies
        window = store.window(end)
        self.origin = self.known = window.start
        size = len(window) + len(window) // 2 + 2 * len(trees.splits) + 64
        self.bins = np.zeros((len(trees.edges) or 1, size), np.uint8)
        self.targets = np.empty((size, 2), np.float32)
        self.scores = np.empty((size, len(trees.start)), np.float32)
        self.found = np.empty(size, np.uint8)
        self.candidates: Any = None
        self.is_constrained = ORDERED in store.features["kind"][: len(trees.edges)]
        #: The tree in hand, and the steps that are left of it.
        self.tree = -1
        self.steps: Iterator[bool] = iter(())

    def advance(self, tree: int, end: int, finish: bool) -> bool:
        """Take one step of a tree, or all that are left. Say if there may be more."""
        if tree != self.tree:
            self.tree, self.steps = tree, self._grow(tree, end)
        while (busy := next(self.steps, False)) and finish:
            pass
        return busy

    def _grow(self, tree: int, end: int) -> Iterator[bool]:
        """Grow one tree on the rows before `end`."""
        trees, window, penalty = self.trees, self.store.window(end), PENALTIES[self.classifies]
        if tree == 0:
            yield from self._begin(window)
        yield from self._catch_up(tree, end)
        if self.candidates is None:
            self._list_candidates()

        n, first, seed = len(window), window.start - self.origin, end * len(trees.splits) + tree
        size = min(int(ROW_SHARE * n) + 1, MOST_ROWS, n)
        drawn, inside = (self._room(size) for _ in range(2))
        draw.direct((self.targets, self.scores), first, n, seed, self.classifies, drawn)
        rng = np.random.default_rng(seed)
        candidates = self.candidates[
            np.sort(rng.permutation(len(self.candidates))[: len(self.histograms)])
        ]
        tried = rng.random((len(candidates), DEPTH)) < FEATURE_SHARE
        candidates = np.column_stack([candidates, tried @ 2 ** np.arange(DEPTH)])
        rows = drawn
        for level, split in enumerate(trees.splits[tree]):
            yield True
            choose_split.direct(
                self.bins, candidates, self.histograms, rows, size, level, penalty, split
            )
            size = descend.direct(self.bins[split["feature"]], split, level, drawn, inside)
            rows = inside
        yield True
        fill_leaves.direct(drawn, RATE, penalty, trees.leaves[tree])
        if self.is_constrained:
            order_leaves.direct(drawn, self._rises(trees.splits[tree]), penalty, trees.leaves[tree])
        self._add(slice(tree, tree + 1), first, first + n)

    def _rises(self, splits: Records) -> Indices:
        """Return 1 where a score must rise on entering a split, and -1 where on leaving it."""
        features, upper = splits["feature"], splits["low"] > 0
        edges = self.trees.edges[features, np.where(upper, splits["low"] - 1, splits["high"])]
        # A split that only sets the gaps apart is free.
        ordered = (self.store.features["kind"][features] == ORDERED) & (edges >= -LARGEST)
        return (2 * upper - 1) * (ordered & (splits["low"] <= splits["high"]))

    def _room(self, size: int) -> Drawn:
        gradients = np.empty((size, len(self.trees.start), 2), np.float32)
        return Drawn(np.empty(size, np.uint32), np.empty(size, np.uint8), gradients)

    def _add(self, which: slice, start: int, stop: int) -> None:
        trees = self.trees.splits[which], self.trees.leaves[which]
        add_trees.direct(*trees, self.bins, start, self.found, self.scores[start:stop])

    def _begin(self, window: range) -> Iterator[bool]:
        """Place the edges, and start from the best constant."""
        store, trees = self.store, self.trees
        chosen = (
            np.linspace(window.start, window.stop - 1, min(len(window), EDGE_ROWS)).astype(int)
            % store.capacity
        )
        y, weights = store.rows[chosen, :2].T.astype(float)
        if self.classifies:
            logs = np.log(np.bincount(y.astype(int), weights, max(len(trees.start), 2)) + 0.5)
            trees.start[:] = (
                logs[1] - logs[0] if len(trees.start) == 1 else logs[: len(trees.start)]
            )
        else:
            trees.start[:] = y @ weights / weights.sum()
        n_bins = min(max(len(window) // ROWS_PER_BIN, 16), BINS)
        for f, edges in enumerate(trees.edges):
            yield True
            place = level_edges if store.features["kind"][f] == LEVEL else amount_edges
            own = place(store.rows[chosen, f + 2], n_bins)
            edges[: len(own)], edges[len(own) :] = own, np.inf

    def _catch_up(self, n_trees: int, end: int) -> Iterator[bool]:
        """Bin the rows that have come since the last tree, and score them by the trees so far."""
        while self.known < end:
            start = self.known - self.origin
            stop = start + min(STEP_VALUES // len(self.bins) + 1, end - self.known)
            _bin_rows.direct(
                self.trees.edges,
                self.store.rows,
                self.known,
                start,
                self.targets[start:stop],
                self.bins,
            )
            self.scores[start:stop], self.known = self.trees.start, self.origin + stop
            self._add(slice(n_trees), start, stop)
            yield True

    def _list_candidates(self) -> None:
        """List the features that vary, in an order that does not depend on when they came."""
        edges = self.trees.edges
        features, n_bins = self.store.features[: len(edges)], (edges < np.inf).sum(axis=1) + 1
        order = np.lexsort((features["source"], features["kind"]))
        order = order[n_bins[order] > 1]
        self.candidates = np.c_[order, n_bins[order], features["kind"][order] == LEVEL]
        chosen = min(max(round(FEATURE_SHARE * len(order)), LEAST_FEATURES), len(order))
        shape = chosen, n_bins.max(initial=1), 2**DEPTH * len(self.trees.start)
        self.histograms = np.empty(shape, np.float32)
