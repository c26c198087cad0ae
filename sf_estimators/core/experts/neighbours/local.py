"""The search for a row's nearest, kernel ridge among them, and the gradient of its error.

An expert's settings are the logarithm of the noise; rho, the share of the base forecast that is
built on; and the logarithm of each coordinate's weight.
"""

import math
from typing import Any

import numpy as np

from ...runtime.compiler import (
    Array,
    Indices,
    Record,
    Records,
    Singles,
    compiled,
    unsigned,
    vectorised,
)
from ...runtime.parts import record
from ...runtime.vectors import at_most, decay, load, lowest_bit, prefetch, store
from .coordinates import LEVEL

NOISE, RHO, WIDTHS = range(3)
RATE = 0.1
LARGEST_BITS = int(np.finfo(np.float32).max.view(np.int32))
#: The lengths of vectors. Either fills four registers of a usual processor.
SINGLES, DOUBLES = 32, 16
#: A coordinate whose weights are below this share of the largest is not read.
DEAD = 1e-4
#: Rows are dealt into this many groups, whose minima spare `select` most of the rows.
GROUPS = 4 * SINGLES
#: A coordinate that is scanned: its place, the query's value, and both weights.
TERM = record(row=np.int32, value=np.float32, rough=np.float32, smooth=np.float32)


@compiled
def _gaps(points: Singles, term: Record, start: int) -> Any:
    values = points[unsigned(term.row)]
    for ahead in (2 * SINGLES, 5 * SINGLES // 2):  # the processor cannot follow so many streams
        prefetch(values, start + ahead)
    return load(values, start, SINGLES) - term.value


@vectorised
def scan(
    coordinates: Records, points: Singles, query: Singles, weights: Array, n: int, out: Singles
) -> None:
    """Fill `out` with the query's rough and smooth distances to the first n rows; then infinity."""
    most_rough, most_smooth = 0.0, 0.0
    for j in range(len(points)):
        if coordinates[j].live:
            most_rough = max(most_rough, weights[0, j])
            most_smooth = max(most_smooth, weights[1, j])
    terms, n_read = np.empty((2, len(points)), TERM), np.zeros(2, np.int64)  # numbers, and levels
    for j in range(len(points)):
        dead = weights[0, j] < DEAD * most_rough and weights[1, j] < DEAD * most_smooth
        is_level = int(coordinates[j].kind == LEVEL)
        term = terms[is_level, n_read[is_level]]
        term.row, term.value, term.rough, term.smooth = j, query[j], weights[0, j], weights[1, j]
        n_read[is_level] += coordinates[j].live and not dead
    if points.shape[1] < SINGLES:
        few, points = points, np.zeros((len(points), SINGLES), np.float32)
        for j in range(len(points)):
            for i in range(n):
                points[j, i] = few[j, i]
    for block in range(0, n, SINGLES):
        start = min(block, points.shape[1] - SINGLES)
        rough = smooth = np.float32(0)
        for term in terms[0][: n_read[0]]:
            gap = _gaps(points, term, start)
            rough, smooth = rough + term.rough * abs(gap), smooth + term.smooth * gap * gap
        for term in terms[1][: n_read[1]]:
            gap = min(abs(_gaps(points, term, start)), 1.0)
            rough, smooth = rough + term.rough * gap, smooth + term.smooth * gap
        store(out[0], start, rough)
        store(out[1], start, smooth)
    for i in range(n, out.shape[1]):
        out[0, i] = out[1, i] = np.inf


@vectorised
def _kth_least(distances: Singles, k: int) -> np.float32:
    """Return the k-th least, or a finite number between it and the next, by bisecting on bits."""
    found, bit = 0, 2**30
    while bit:
        trial, count = np.int32(min(found + bit, LARGEST_BITS)), np.int32(0)
        for i in range(unsigned(len(distances))):
            count = np.int32(count + (np.float32(distances[i]).view(np.int32) < trial))
        if count == k:
            return np.int32(trial - 1).view(np.float32)
        found, bit = int(trial) if count < k else found, bit // 2
    return np.int32(found).view(np.float32)


@vectorised
def select(distances: Singles, latest: int, nearest: Indices) -> int:
    """Fill `nearest` from the `latest` row of the ring back, and return how many were found.

    Ties go to the later row. There must be a whole number of distances for each group.
    """
    k, n, minima = len(nearest), 0, np.full(GROUPS, np.float32(np.inf))
    for start in range(0, len(distances), SINGLES):
        group = start % GROUPS
        store(minima, group, min(load(distances, start, SINGLES), load(minima, group, SINGLES)))
    ceiling, n_newer = _kth_least(minima, k), 0
    rows, close = np.empty(len(distances), np.int64), np.empty(len(distances), np.float32)
    for start in range(0, len(distances), SINGLES):
        bits = at_most(load(distances, start, SINGLES), ceiling)
        while bits:
            i = start + lowest_bit(bits)
            rows[n], close[n] = i, distances[i]
            n, n_newer, bits = n + 1, n_newer + (i <= latest), bits & bits - 1
    worst, n_ties, found = _kth_least(close[:n], k), k, 0
    for a in range(n):
        n_ties -= close[a] < worst
    for a in range(n_newer - 1, n_newer - 1 - n, -1):
        distance = close[:n][a]
        n_ties -= distance == worst
        if distance < worst or (distance == worst and n_ties >= 0):
            nearest[found], found = rows[:n][a], found + 1
    return found


@compiled
def _varies(coordinate: Record, values: Array) -> bool:
    spread: Any = 0.0
    for c in range(0, len(values), DOUBLES):
        spread = spread + abs(load(values, c, DOUBLES) - values[0])
    return coordinate.live > 0 and sum(spread) > 0


@vectorised
def similarities(
    coordinates: Records, near: Array, weights: Array, smooth: bool, kernel: Array, slopes: Array
) -> None:
    """Fill the upper triangles with the kernel, and its derivative in the weighted sum of gaps.

    `near` has a column for each neighbour, and the rest for the row itself. Triangles are made of
    whole vectors, so they include square blocks on the diagonal.
    """
    scaled, caps = np.empty(near.shape), np.empty(len(near))
    low, high = 0, len(near)  # numbers are listed from the front, and levels from the back
    for j in range(len(near)):
        if _varies(coordinates[j], near[j]):
            is_level = coordinates[j].kind == LEVEL
            i, low, high = (high - 1, low, high - 1) if is_level else (low, low + 1, high)
            caps[i] = math.sqrt(weights[j]) if smooth and not is_level else weights[j]
            for c in range(0, near.shape[1], DOUBLES):
                store(scaled[i], c, caps[i] * load(near[j], c, DOUBLES))
    for c in range(0, len(kernel), DOUBLES):
        for a in range(unsigned(min(c + DOUBLES, len(kernel)))):
            total = 0.0
            for i in range(unsigned(low)):
                gap = load(scaled[i], c, DOUBLES) - scaled[i, a]
                total = total + (gap * gap if smooth else abs(gap))
            for i in range(unsigned(high), unsigned(len(near))):
                total = total + min(abs(load(scaled[i], c, DOUBLES) - scaled[i, a]), caps[i])
            r = min(math.sqrt(3 * total) if smooth else total, 100.0)
            e = decay(r)
            store(kernel[a], c, (1 + r) * e if smooth else e)
            store(slopes[a], c, (-1.5 if smooth else -1.0) * e)


@vectorised
def factorise(kernel: Array) -> None:
    """Eliminate in place, down all rows but the last. That leaves D U, where K = U' D U."""
    m, inverses = len(kernel), np.empty(len(kernel))
    for b in range(m):
        for c in range(b // DOUBLES * DOUBLES, m, DOUBLES):
            total = load(kernel[b], c, DOUBLES)
            for a in range(unsigned(b)):
                total = total - kernel[a, unsigned(b)] * inverses[a] * load(kernel[a], c, DOUBLES)
            store(kernel[b], c, total)
        kernel[b, b] = max(kernel[b, b], 1e-9) if b < m - 1 else kernel[b, b]
        inverses[b] = 1 / kernel[b, b]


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
    """In the weights: the forecast moves by alpha' (dv - dK beta). Those two have 0 and -1 for
    the row itself, and then zeros.
    """
    m = len(slopes)
    for c in range(0, m, DOUBLES):
        for a in range(min(c + DOUBLES, m)):
            pairs = alpha[a] * load(beta, c, DOUBLES) + beta[a] * load(alpha, c, DOUBLES)
            share = -1.0 if a < c else -0.5  # a block on the diagonal has each pair twice
            store(slopes[a], c, share * pairs * load(slopes[a], c, DOUBLES))
    for j in range(len(near)):
        total: Any = 0.0
        is_level = places[j].kind == LEVEL
        for c in range(0, m if _varies(places[j], near[j]) else 0, DOUBLES):
            for a in range(unsigned(min(c + DOUBLES, m))):
                gap = load(near[j], c, DOUBLES) - near[j, a]
                gap = min(abs(gap), 1.0) if is_level else gap * gap if smooth else abs(gap)
                total = total + load(slopes[a], c, DOUBLES) * gap
        out[j] = sum(total)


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
