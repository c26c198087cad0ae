"""A forest: bins that turn each feature into a byte, and trees that split on those bytes."""

from typing import Any

import numpy as np

from ...columns.axis import NUDGE
from ...runtime.compiler import Records, Singles, compiled, unsigned, vectorised
from ...runtime.parts import Part, array, record, require
from .store import GAP

TREES, DEPTH, BINS = 128, 6, 256

#: A row is inside a split if its feature's bin is from `low` to `high`.
SPLIT = record(feature=np.int16, low=np.uint8, high=np.uint8, gain=np.float32)
Bytes = np.ndarray[Any, np.dtype[np.uint8]]


def amount_edges(values: Singles, n_bins: int) -> Any:
    """Return edges at the values' quantiles. Gaps get a bin of their own."""
    distinct, counts = np.unique(values.astype(float), return_counts=True)
    cuts = np.arange(len(distinct) - 1)
    if len(distinct) > n_bins:
        # A common value counts for one bin at most, lest it leave the rare ones too few.
        ends = counts.cumsum()
        for _ in range(4):
            ends = np.minimum(counts, ends[-1] / n_bins).cumsum()
        cuts = np.searchsorted(ends, np.arange(1, n_bins - 1) / (n_bins - 1) * ends[-1])
        cuts = np.unique(
            [0] * int(distinct[0] <= GAP / 2) + cuts[cuts < len(distinct) - 1].tolist()
        )
    below, above = distinct[cuts], distinct[cuts + 1]
    # Off the middle, where a value that is yet to come could land exactly.
    return below + (above - below) * (0.5 - NUDGE)


def level_edges(values: Singles, n_bins: int) -> Any:
    """Return edges on both sides of each of the commonest levels, which so get the odd bins."""
    distinct, counts = np.unique(values, return_counts=True)
    commonest = np.argsort(-counts, kind="stable")[: n_bins // 2 - 1 if len(distinct) > 1 else 0]
    return (np.sort(distinct[commonest])[:, None] + [-0.5, 0.5]).ravel()


@compiled
def to_bins(edges: Singles, point: Singles, out: Bytes) -> None:
    """Count the edges below each feature, by a binary search without branches."""
    for f in range(len(edges)):
        place, step = 0, BINS // 2
        # A first gap is read as the centre, as by the other experts, and not as the least value.
        value = np.float32(0.0) if point[f] <= GAP / 2 and edges[f, 0] > GAP / 4 else point[f]
        while step:
            place += step * (edges[f, place + step - 1] < value)
            step //= 2
        out[f] = place


@vectorised
def add_trees(
    splits: Any, leaves: Singles, bins: Bytes, start: int, found: Bytes, scores: Singles
) -> None:
    """Add trees to the scores of the rows from `start` on. `bins` has a column for each row."""
    n = unsigned(len(scores))
    for tree in range(len(splits)):
        for i in range(n):
            found[i] = 0
        for level in range(DEPTH):
            split, bit = splits[tree, level], np.uint8(1 << level)
            values, low, high = bins[split.feature][start:], split.low, split.high
            for i in range(n):
                found[i] |= bit if (low <= values[i]) & (values[i] <= high) else np.uint8(0)
        values = leaves[tree]
        if scores.shape[1] == 1:
            for i in range(n):
                scores[i, 0] += values[found[i], 0]
        else:
            for i in range(n):
                for k in range(unsigned(scores.shape[1])):
                    scores[i, k] += values[found[i], k]


class Trees(Part):
    """For the features and classes that were known when it began. Two classes have one score."""

    edges: Singles = array("n_features", BINS - 1, dtype=np.float32)
    splits: Records = array(TREES, DEPTH, dtype=SPLIT)
    leaves: Singles = array(TREES, 2**DEPTH, "n_scores", dtype=np.float32)
    #: The scores before the first tree.
    start: Singles = array("n_scores", dtype=np.float32)

    def __init__(self, n_features: int, n_scores: int) -> None:
        self.edges = np.full((n_features, BINS - 1), np.inf, np.float32)
        self.splits = np.zeros((TREES, DEPTH), SPLIT)
        self.leaves = np.zeros((TREES, 2**DEPTH, n_scores), np.float32)
        self.start = np.zeros(n_scores, np.float32)

    def _check(self) -> None:
        known = range(max(len(self.edges), 1))
        require(np.isin(self.splits["feature"], known).all(), "the splits and the features")
