"""The scan of the memory, which is stored by coordinate so that it vectorises."""

import numpy as np

from ...runtime.compiler import Array, Indices, Records, Singles, unsigned, vectorised
from .coordinates import LEVEL

#: Rows are scanned in blocks whose sums stay in the nearest cache.
BLOCK = 1024
#: A coordinate whose weights are below this share of the largest is not read.
DEAD = 1e-4
#: Rows are dealt into this many groups, whose minima spare `select` most of its insertions.
GROUPS = 128


@vectorised
def scan(
    coordinates: Records, points: Singles, query: Singles, weights: Array, out: Singles
) -> None:
    """Fill `out` with the query's rough and smooth distances to the first rows."""
    n, most_rough, most_smooth = out.shape[1], 0.0, 0.0
    for j in range(len(points)):
        if coordinates[j].live:
            most_rough = max(most_rough, weights[0, j])
            most_smooth = max(most_smooth, weights[1, j])
    for start in range(0, n, BLOCK):
        stop = min(start + BLOCK, n)
        rough, smooth = out[0][start:stop], out[1][start:stop]
        for i in range(unsigned(stop - start)):
            rough[i] = smooth[i] = 0.0
        for j in range(len(points)):
            dead = weights[0, j] < DEAD * most_rough and weights[1, j] < DEAD * most_smooth
            if dead or not coordinates[j].live:
                continue
            values, value = points[j][start:stop], query[j]
            first, second = np.float32(weights[0, j]), np.float32(weights[1, j])
            cap = np.float32(1.0 if coordinates[j].kind == LEVEL else np.inf)
            for i in range(unsigned(stop - start)):
                gap = min(abs(values[i] - value), cap)
                rough[i] += first * gap
                smooth[i] += second * gap * gap


@vectorised
def _ceiling(distances: Singles, k: int) -> np.float32:
    """Return a distance that at least k rows are within: the k-th least of the groups' minima."""
    minima, ceiling = np.full(GROUPS, np.float32(np.inf)), np.float32(np.inf)
    for start in range(0, len(distances) - GROUPS + 1, GROUPS):
        part = distances[start : start + GROUPS]
        for i in range(unsigned(len(part))):
            minima[i] = part[i] if part[i] < minima[i] else minima[i]
    for least in minima:
        rank = np.int32(0)
        for i in range(unsigned(len(minima))):
            rank = np.int32(rank + (minima[i] <= least))
        ceiling = min(ceiling, least if rank >= k else ceiling)
    return ceiling


@vectorised
def select(distances: Singles, latest: int, nearest: Indices) -> int:
    """Fill `nearest`, and return how many were found. Ties go to the later row of the ring."""
    k, found = len(nearest), 0
    best = np.full(k, np.float32(np.inf))
    worst = np.nextafter(_ceiling(distances, k), np.float32(np.inf))
    for top, bottom in ((latest, -1), (len(distances) - 1, latest)):
        for i in range(top, bottom, -1):
            distance = distances[unsigned(i)]
            if distance < worst:
                place, found = min(found, k - 1), min(found + 1, k)
                while place > 0 and best[unsigned(place - 1)] > distance:
                    above, below = unsigned(place), unsigned(place - 1)
                    best[above], nearest[above], place = best[below], nearest[below], place - 1
                best[place], nearest[place] = distance, i
                worst = min(worst, best[k - 1])
    return found
