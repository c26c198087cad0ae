"""The kernels that grow one tree, a Newton step on the squared or the log loss.

The *gradients* of the rows drawn for it have a pair for each row and score: the negative slope and
the curvature. A feature's *histogram* sums those pairs by bin, and within a bin by leaf and score.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...columns.repeats import scramble
from ...runtime.compiler import Indices, Singles, compiled, unsigned, vectorised
from ...runtime.vectors import load, store
from .trees import Bytes

#: A split must beat an earlier one by this factor, which rounding cannot reach.
MARGIN = 1.0001


class Drawn(NamedTuple):
    #: Each row's place among the bins, and its leaf so far.
    rows: Any
    leaves: Bytes
    gradients: Singles


@compiled
def uniform(seed: int, index: int) -> float:
    bits = scramble(scramble(np.uint64(seed + 1)) + np.uint64(index))
    return (bits >> np.uint64(11)) * 2.0**-53


@vectorised
def draw(known: tuple, first: int, n: int, seed: int, classifies: bool, drawn: Drawn) -> None:
    """Draw a row from each of equal stretches of the n from `first` on, with its gradients."""
    (targets, scores), stretch, out = known, n / len(drawn.rows), drawn.gradients
    for a in range(len(out)):
        low, high = int(a * stretch), max(int((a + 1) * stretch), int(a * stretch) + 1)
        i = first + min(low + int(uniform(seed, a) * (high - low)), n - 1)
        drawn.rows[a], drawn.leaves[a], y, weight = i, 0, targets[i, 0], targets[i, 1]
        if not classifies:
            out[a, 0, 0], out[a, 0, 1] = weight * (y - scores[i, 0]), weight
        elif scores.shape[1] == 1:
            p = 1 / (1 + math.exp(-scores[i, 0]))
            out[a, 0, 0], out[a, 0, 1] = weight * (y < 2) * (y - p), weight * (y < 2) * p * (1 - p)
        else:
            top, total = scores[i, 0], 0.0
            for k in range(scores.shape[1]):
                top = max(top, scores[i, k])
            for k in range(scores.shape[1]):
                out[a, k, 0] = math.exp(scores[i, k] - top)
                total += out[a, k, 0]
            for k in range(scores.shape[1]):
                p, w = out[a, k, 0] / total, weight * (y < scores.shape[1])
                out[a, k, 0], out[a, k, 1] = w * ((k == y) - p), w * p * (1 - p)


@vectorised
def descend(values: Bytes, split: Any, level: int, drawn: Drawn, inside: Drawn) -> int:
    """Send the rows through a split. Copy those inside it to `inside`, and return their number."""
    n, width = 0, unsigned(2 * drawn.gradients.shape[1])
    for a in range(unsigned(len(drawn.rows))):
        value = values[drawn.rows[a]]
        is_inside = (split.low <= value) & (value <= split.high)
        drawn.leaves[a] |= is_inside << level
        inside.rows[unsigned(n)] = a
        n += is_inside
    given, kept = drawn.gradients.reshape(-1), inside.gradients.reshape(-1)
    for b in range(unsigned(n)):
        a = unsigned(inside.rows[b])
        inside.rows[b], inside.leaves[b] = drawn.rows[a], drawn.leaves[a]
        if width == 2:
            kept[b + b], kept[b + b + unsigned(1)] = given[a + a], given[a + a + unsigned(1)]
        else:
            for k in range(width):
                kept[b * width + k] = given[a * width + k]
    return n


@vectorised
def _count(values: Bytes, rows: Drawn, n: int, level: int, histogram: Singles) -> None:
    """Count the rows inside the last split. The other leaves get what their parents have left."""
    width, gradients = unsigned(2 * rows.gradients.shape[1]), rows.gradients.reshape(-1)
    half = unsigned((1 << level) // 2) * width
    if level == 0:
        histogram[:] = 0.0
    if width == 2:
        for a in range(unsigned(n)):
            cell = values[rows.rows[a]] * histogram.shape[1] + 2 * rows.leaves[a]
            store(histogram, cell, load(histogram, cell, 2) + load(gradients, a + a, 2))
    else:
        for a in range(unsigned(n)):
            cell, own = (
                histogram[values[rows.rows[a]]][width * rows.leaves[a] :],
                gradients[a * width :],
            )
            for k in range(width):
                cell[k] += own[k]
    for b in range(len(histogram)):
        for c in range(half):
            histogram[b, c] -= histogram[b, half + c]


@vectorised
def _gain(inside: Singles, whole: Singles, penalty: np.float32) -> float:
    total, zero = np.float32(0), np.float32(0)
    for pair in range(unsigned(len(whole) // 2)):
        g, h = inside[pair + pair], inside[pair + pair + unsigned(1)]
        rest, others = whole[pair + pair] - g, whole[pair + pair + unsigned(1)] - h
        own, others = max(h, zero) + penalty, max(others, zero) + penalty
        total += g * (g / own) + rest * (rest / others)
    return total  # type: ignore[return-value]


_gain.fastmath.add("reassoc")


@vectorised
def _best_split(histogram: Singles, is_level: bool, penalty: float, sums: Singles) -> tuple:
    """Return the gain and the bins of the best split: one level, or the lighter side of an edge."""
    whole, below, n, size = sums[0], sums[1], len(histogram), unsigned(sums.shape[1])
    for c in range(size):
        whole[c] = below[c] = 0.0
    for b in range(n):
        for c in range(size):
            whole[c] += histogram[b, c]
    unsplit, best, chosen = _gain(below, whole, np.float32(penalty)), 0.0, 0
    for b in range(is_level, n - 1, 1 + is_level):
        for c in range(size):
            below[c] = histogram[b, c] + (0 if is_level else below[c])
        gain = _gain(below, whole, np.float32(penalty))
        if gain - unsplit > MARGIN * best + 1e-6 * unsplit:
            best, chosen = gain - unsplit, b
    lead = 0.0
    for b in range(n):
        for c in range(1, sums.shape[1], 2):
            lead += histogram[b, c] if b <= chosen else -histogram[b, c]
    if is_level:
        return best, chosen, chosen
    return (best, chosen + 1, 255) if lead > 0 else (best, 0, chosen)


@compiled
def choose_split(
    bins: Bytes,
    candidates: Indices,
    histograms: Singles,
    rows: Drawn,
    n: int,
    level: int,
    penalty: float,
    split: Any,
) -> None:
    """A candidate is a feature, its bins, if they are categories, and a mask of depths to try."""
    sums = np.empty((2, 2 * rows.gradients.shape[1] << level), np.float32)
    split.feature, split.low, split.high, split.gain = 0, 1, 0, 0.0
    for c in range(len(candidates)):
        feature, histogram = candidates[c, 0], histograms[c][: candidates[c, 1]]
        _count(bins[feature], rows, n, level, histogram)
        if candidates[c, 3] >> level & 1:
            gain, low, high = _best_split(histogram, candidates[c, 2] > 0, penalty, sums)
            if gain > MARGIN * split.gain:
                split.feature, split.low, split.high, split.gain = feature, low, high, gain


@compiled
def fill_leaves(drawn: Drawn, rate: float, penalty: float, out: Singles) -> None:
    sums = np.zeros((len(out), out.shape[1], 2))
    for a in range(len(drawn.rows)):
        for k in range(out.shape[1]):
            sums[drawn.leaves[a], k, 0] += drawn.gradients[a, k, 0]
            sums[drawn.leaves[a], k, 1] += drawn.gradients[a, k, 1]
    for leaf in range(len(out)):
        for k in range(out.shape[1]):
            out[leaf, k] = rate * sums[leaf, k, 0] / (sums[leaf, k, 1] + penalty)


@compiled
def order_leaves(drawn: Drawn, rises: Indices, penalty: float, leaves: Singles) -> None:
    """Put a tree's one score in order across each level that `rises` marks.

    Leaves that are out of order are pooled. The last round only raises them, which ends it exactly.
    """
    masses = np.full(len(leaves), penalty)
    for a in range(len(drawn.rows)):
        masses[drawn.leaves[a]] += drawn.gradients[a, 0, 1]
    for rounds_left in range(8, -1, -1):
        for level in range(len(rises)):
            for low in range(len(leaves) if rises[level] else 0):
                high = low ^ 1 << level
                if (high - low) * rises[level] > 0 and leaves[low, 0] > leaves[high, 0]:
                    share = masses[high] / (masses[high] + masses[low]) if rounds_left else 0.0
                    leaves[low, 0] += share * (leaves[high, 0] - leaves[low, 0])
                    leaves[high, 0] = leaves[low, 0]
