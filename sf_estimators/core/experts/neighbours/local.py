"""The search for a row's nearest, kernel ridge among them, and the gradient of its error.

An expert's settings are the logarithm of the noise; rho, the share of the base forecast that is
built on; and the logarithm of each coordinate's weight.
"""

import math
from typing import Any

import numpy as np

from ...runtime.compiler import Array, Indices, Records, Singles, compiled, unsigned, vectorised
from ...runtime.vectors import LANES, decay
from .coordinates import LEVEL

NOISE, RHO, WIDTHS = range(3)
RATE = 0.1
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


@compiled
def _from(column: int) -> Any:
    """Loops over a triangle start a little early, to run on whole vectors."""
    return unsigned(column // LANES * LANES)


@compiled
def _gap(difference: float, cap: float, smooth: bool) -> float:
    gap = min(abs(difference), cap)
    return gap * gap if smooth else gap


@vectorised
def similarities(
    coordinates: Records, near: Array, weights: Array, smooth: bool, kernel: Array, slopes: Array
) -> None:
    """Fill the upper triangles with the kernel, and its derivative in the weighted sum of gaps.

    `near` has a column for each neighbour, and a last one for the row itself.
    """
    m = near.shape[1]
    for a in range(m):
        for c in range(unsigned(m)):
            kernel[a, c] = slopes[a, c] = 0.0
    for j in range(len(near)):
        if coordinates[j].live:
            cap, weight = 1.0 if coordinates[j].kind == LEVEL else math.inf, weights[j]
            for a in range(m - 1):
                value = near[j, a]
                for c in range(_from(a), unsigned(m)):
                    kernel[a, c] += weight * _gap(near[j, c] - value, cap, smooth)
    for a in range(m - 1):
        row, own = kernel[a], slopes[a]
        for c in range(_from(a), unsigned(m)):
            r = min(math.sqrt(3 * row[c]) if smooth else row[c], 100.0)
            e = decay(r)
            row[c], own[c] = ((1 + r) * e, -1.5 * e * (c > a)) if smooth else (e, -e * (c > a))


@vectorised
def factorise(kernel: Array) -> None:
    """Eliminate in place, down all rows but the last. That leaves D U, where K = U' D U."""
    m, ratios = len(kernel), np.zeros(len(kernel) + 3)
    for b in range(m):
        row = kernel[b]
        for a in range(b):
            ratios[a] = kernel[a, b] / kernel[a, a]
        for a in range(0, b, 4):  # four rows at a time, with ratios of 0 past the last
            r0, r1, r2, r3 = ratios[a], ratios[a + 1], ratios[a + 2], ratios[a + 3]
            a1, a2, a3 = min(a + 1, b - 1), min(a + 2, b - 1), min(a + 3, b - 1)
            k0, k1, k2, k3 = kernel[a], kernel[a1], kernel[a2], kernel[a3]
            for c in range(_from(b), unsigned(m)):
                row[c] -= r0 * k0[c] + r1 * k1[c] + r2 * k2[c] + r3 * k3[c]
        row[b] = max(row[b], 1e-9) if b < m - 1 else row[b]


@vectorised
def back_substitute(factor: Array, v: Array) -> None:
    for a in range(len(factor) - 2, -1, -1):
        v[a] /= factor[a, a]
        for b in range(unsigned(a)):
            v[b] -= factor[b, a] * v[a]


@vectorised
def solve(factor: Array, v: Array) -> None:
    k = len(factor) - 1
    for a in range(k):
        ratio = v[a] / factor[a, a]
        for b in range(unsigned(a + 1), unsigned(k)):
            v[b] -= factor[a, b] * ratio
    back_substitute(factor, v)


@vectorised
def width_gradient(
    places: Records, near: Array, smooth: bool, slopes: Array, alpha: Array, beta: Array, out: Array
) -> None:
    """In the weights: the forecast moves by alpha' (dv - dK beta). Those two end in 0 and -1."""
    m = near.shape[1]
    sums = np.empty(m)
    for a in range(m - 1):
        for c in range(unsigned(m)):
            slopes[a, c] *= -(alpha[a] * beta[c] + alpha[c] * beta[a])
    for j in range(len(near)):
        out[j] = 0.0
        if places[j].live:
            cap = 1.0 if places[j].kind == LEVEL else math.inf
            for c in range(unsigned(m)):
                sums[c] = 0.0
            for a in range(m - 1):
                value = near[j, a]
                for c in range(_from(a), unsigned(m)):
                    sums[c] += slopes[a, c] * _gap(near[j, c] - value, cap, smooth)
            for c in range(unsigned(m)):
                out[j] += sums[c]


@compiled
def descend(settings: Array, squares: Array, gradient: Array, steps: float, weight: float) -> None:
    """Take a step that is divided by the gradient's running root mean square."""
    rate, floor, live = RATE * weight * max(1 / math.sqrt(1 + steps / 200), 0.15), 0.0, 1e-9
    for j in range(WIDTHS, len(settings)):
        floor, live = floor + squares[j], live + (squares[j] > 0)
    for j in range(len(settings)):
        slope = min(max(gradient[j], -1e100), 1e100)
        squares[j] += weight * max(1 / steps, 0.005) * (slope * slope - squares[j])
        # Mere rounding must not be blown up to a whole step.
        size = math.sqrt(squares[j] + (j >= WIDTHS) * 0.01 * floor / live) + 1e-7
        move = rate * min(max(slope / size, -6.0), 6.0)
        if j == RHO:
            settings[j] = min(max(settings[j] - 0.2 * move, 0.0), 1.2)
        else:
            settings[j] = min(max(settings[j] - move, -12.0), 8.0)
