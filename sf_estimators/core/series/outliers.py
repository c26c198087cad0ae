"""Values that stand alone, and changes of level.

They are found anew in each window, so a later value can turn the one into the other.
"""

import math

import numpy as np

from ..runtime.compiler import Array, Indices, compiled, vectorised
from .views import mean, roughness

#: An outlier lies this many typical excesses beyond its neighbours, and their own range besides.
EXCESSES = 8.0
#: A wild one is this many times their size, or that much smaller, or of the other sign. For it,
#: their range does not count.
FACTOR = 4.0
#: The size of the values is judged by this many.
SIZED = 64
OUTLIER, WILD = 1, 2
#: A change of level is this many times the usual change over a season. It is looked for in the
#: `LATEST` steps, after which the smoothers have followed it.
BREAK, LATEST = 5.0, 32


@vectorised
def _admit(values: Array, ranks: Array) -> None:
    """Keep each step's two lowest neighbours, and its two highest. NaN is neither."""
    for t in range(len(values)):
        low = values[t] if values[t] < math.inf else math.inf
        high = values[t] if values[t] > -math.inf else -math.inf
        ranks[t, 0], ranks[t, 1] = min(ranks[t, 0], low), min(ranks[t, 1], max(ranks[t, 0], low))
        ranks[t, 3], ranks[t, 2] = max(ranks[t, 3], high), max(ranks[t, 2], min(ranks[t, 3], high))


@compiled
def _typical(sizes: Array) -> float:
    """Return the mean of the sizes above 0, without the few that dwarf the rest."""
    limit = typical = math.inf
    for _ in range(4):
        total = count = largest = 0.0
        for size in sizes:
            if 0 < size <= limit:
                total, count, largest = total + size, count + 1, max(largest, size)
        typical = total / count
        rest = (total - largest) / (count - 1) + 1e-9 * typical if count > 3 else typical
        limit = 5 * min(typical, rest)
    return typical


@compiled
def mark_outliers(values: Array, periods: Indices, marks: Array) -> None:
    """Mark each value that no two of its neighbours come near.

    Neighbours are the nearest steps, and those at the same phase of the nearest seasons. So a new
    level stays from its third value on, and a peak stays if it recurs.
    """
    n, short, long = len(values), max(periods[1], 3), periods[2]
    ranks = np.full((n, 4), math.inf)
    for t in range(n):
        ranks[t, 2] = ranks[t, 3] = -math.inf
    # Where a season has seldom come round, one neighbour counts as two.
    third = 3 * short if n > 3 * short else short
    yearly = long if long > short else n
    for lag in (1, 2, short, 2 * short, third, yearly, yearly):
        if lag < n:
            _admit(values[lag:], ranks)
            _admit(values[: n - lag], ranks[lag:])
    excesses, sizes = np.zeros(n), np.zeros(SIZED)
    for t in range(n):
        if ranks[t, 1] <= ranks[t, 2]:
            excesses[t] = max(ranks[t, 1] - values[t], values[t] - ranks[t, 2])
        if abs(values[t]) > 0:
            sizes[t % SIZED] = abs(values[t])
    # The values' own size tells where the only excess is the outlier's.
    typical = min(_typical(excesses), _typical(sizes) / 2)
    for t in range(n):
        if excesses[t] > EXCESSES * typical:
            edge = min(max(values[t], ranks[t, 1]), ranks[t, 2])
            is_wild = excesses[t] > (FACTOR - 1) * min(abs(values[t]), abs(edge))
            # The latest may well be the start of a new level.
            is_far = t < n - 2 and excesses[t] > EXCESSES * typical + ranks[t, 2] - ranks[t, 1]
            marks[t] = WILD if is_wild else OUTLIER * is_far


@compiled
def follow_break(values: Array, period: int, signed: bool) -> None:
    """If the latest values have all left their level, by much the same, move the others there."""
    n, best = len(values), 0.0
    # The best break so far: its first step, and what takes the old level to the new.
    start, factor, amount = 0, 1.0, 0.0
    earliest = max(n - max(LATEST, 2 * period), 2 * period, 8)
    usual = roughness(values, earliest - 1, period, 1, 128)
    for first in range(earliest, n - max(period // 2, 3) + 1):
        new = old = count = within = 0.0
        for t in range(first, n):
            before = values[first - period + (t - first) % period]
            if not math.isnan(values[t] - before):
                new, old, count = new + values[t], old + before, count + 1
        is_large = abs(new - old) > BREAK * usual * count and abs(new - old) > best
        if is_large and (signed or min(new, old) > 0):
            times, plus = (1.0, (new - old) / count) if signed else (new / old, 0.0)
            for t in range(first, n):
                before = values[first - period + (t - first) % period]
                within = max(within, abs(values[t] - times * before - plus))
            if abs(new - old) > 2 * within * count:
                best = abs(new - old)
                start, factor, amount = first, times, plus
    width = period * max(4 // period, 1)
    level = mean(values, start - width, start)
    for stop in range(start, 0, -width):
        # Seasons that were already at the new level, as before a closure, stay there.
        own = mean(values, stop - width, stop)
        if abs(own - level) < abs(own - factor * level - amount):
            for t in range(max(stop - width, 0), stop):
                values[t] = factor * values[t] + amount
