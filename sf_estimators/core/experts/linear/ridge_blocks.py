"""`givens.sweep` for a block of rows that are learned.

What is *solved* for a row and a factor is a pair: the forecast and the leverage.
"""

import numpy as np

from ...runtime.compiler import Array, compiled, unsigned, vectorised
from .givens import forget, sweep

#: This many rows are rotated in together. They stay in the cache while the factor passes by.
TILE = 64
#: They are held in strips of this many columns. A fixed stride spares the checks for overlap.
STRIP = 56


@compiled
def _sweep_rows(factor: Array, setting: Array, Z: Array, y: Array, w: Array, out: Array) -> None:
    z = np.empty(Z.shape[1])
    for t in range(len(Z)):
        for i in range(len(z)):
            z[i] = Z[t, i]
        out[t, 0], out[t, 1] = sweep(factor, z, y[t], w[t])
        forget(factor, setting[0], setting[1], w[t])


@compiled
def _eight(values: Array) -> tuple:
    return values[0], values[1], values[2], values[3], values[4], values[5], values[6], values[7]


@vectorised
def _rotate(sums: Array, rows: Array, gains: Array, ratios: Array, start: int) -> None:
    """Take a flat strip through one pivot. `sums` is that row of D U, whose updates merely add."""
    for group in range(unsigned(len(gains) // 8)):  # to load and store `sums` less often
        first = unsigned(8) * group
        gain, ratio = _eight(gains[first:]), _eight(ratios[first:])
        for k in range(unsigned(start), unsigned(STRIP)):
            total = sums[k]
            for t in range(unsigned(8)):
                place = (first + t) * unsigned(STRIP) + k
                z = rows[place]
                rows[place], total = z - ratio[t] * total, total + gain[t] * z
            sums[k] = total


@vectorised
def _running_sums(total: float, a: Array, b: Array, out: Array) -> float:
    """Add a * b to `total`, and note it before each term. Pairs halve the chain of additions."""
    for pair in range(unsigned(len(out) // 2)):
        t, u = pair + pair, pair + pair + unsigned(1)
        term = a[t] * b[t]
        out[t], out[u] = total, total + term
        total += term + a[u] * b[u]
    return total


@vectorised
def _sweep_tile(factor: Array, Z: Array, y: Array, w: Array, out: Array) -> None:
    """The sweep's rotations, pivot by pivot rather than row by row. The target is a last column."""
    n, size, width = len(factor), -(-len(Z) // 8) * 8, unsigned(STRIP)
    pad, n_strips = -(n + 1) % STRIP, n // STRIP + 1
    rows, sums = np.zeros((n_strips, size, STRIP)), np.zeros(pad + n + 1)
    strips, work = rows.reshape(n_strips, size * STRIP), np.zeros((5, size))
    pivots, gains, ratios, leverages, noises = work[0], work[1], work[2], work[3], work[4]
    noises[:] = 1.0
    for t in range(len(Z)):
        for s in range(n_strips):
            skip = 0 if s else pad
            source, strip = Z[t, s * STRIP + skip - pad : (s + 1) * STRIP - pad], rows[s, t, skip:]
            for k in range(unsigned(len(source))):
                strip[k] = source[k]
        rows[-1, t, -1], noises[t] = y[t], 1 / w[t]
    for i in range(n):
        upper, own, place = factor[i, i + 1 :], sums[pad + i + 1 :], unsigned(pad + i)
        diagonal = factor[i, i]
        for k in range(unsigned(n - i)):
            own[k] = diagonal * upper[k]
        for t in range(unsigned(size)):
            pivots[t] = rows[place // width, t, place % width]
        for t in range(unsigned(size)):
            gains[t] = pivots[t] / (noises[t] + leverages[t])
        factor[i, i] = diagonal = _running_sums(diagonal, gains, pivots, ratios)
        for t in range(unsigned(size)):
            ratios[t] = pivots[t] / ratios[t]
            leverages[t] += ratios[t] * pivots[t]
        start = (pad + i + 1) // 4 * 4  # a whole number of vectors; earlier columns are spent
        for s in range(start // STRIP, n_strips):
            _rotate(sums[s * STRIP :], strips[s], gains, ratios, max(start - s * STRIP, 0))
        inverse = 1 / diagonal
        for k in range(unsigned(n - i)):
            upper[k] = own[k] * inverse
    for t in range(len(Z)):
        out[t, 0], out[t, 1] = y[t] - rows[-1, t, -1], leverages[t]


@compiled
def learn_block(
    factors: Array, settings: Array, Z: Array, y: Array, w: Array, solved: Array
) -> None:
    """Learn rows in order, with a (memory, penalty) for each factor, and fill `solved`."""
    for e in range(len(factors)):
        if settings[e, 0] < 1:
            _sweep_rows(factors[e], settings[e], Z, y, w, solved[:, e])
            continue
        for start in range(0, len(Z), TILE):
            tile = slice(start, start + TILE)
            _sweep_tile(factors[e], Z[tile], y[tile], w[tile], solved[tile, e])
