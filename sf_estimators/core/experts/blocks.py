"""`givens.sweep` for a block of rows at a time.

What is *solved* for a row and a factor is a pair: the forecast and the leverage.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from ..runtime.compiler import Array, Entry, compiled, unsigned
from ..runtime.vectors import LANES
from .givens import forget, minimiser, sweep

#: A triangular product skips its zeros in panels of this many columns.
PANEL = 128
#: This many rows are rotated in together. They stay in the cache while the factor passes by.
TILE = 64


def inverse_root(factor: Array) -> Array:
    """Return the upper triangle W for which a row's leverage is |z W|^2."""
    inverse = scipy.linalg.lapack.dtrtri(factor[:, :-1], unitdiag=1)[0]
    return (np.triu(inverse, 1) + np.eye(len(factor))) / np.sqrt(np.diag(factor))


def times_triangle(Z: Array, W: Array) -> Array:
    """NumPy's product, unlike SciPy's, lets other threads run."""
    out = np.empty(Z.shape)
    for start in range(0, len(W), PANEL):
        stop = start + PANEL
        np.matmul(Z[:, :stop], W[:stop, start:stop], out=out[:, start:stop])
    return out


class FrozenFactors:
    """Solves rows that are not learned. A leverage that is not `wanted` is given as 0."""

    @np.errstate(over="ignore", invalid="ignore")
    def __init__(self, factors: Array, wanted: Any) -> None:
        self.weights = np.reshape([minimiser(factor) for factor in factors], factors.shape[:2])
        self.roots = {e: inverse_root(factors[e]) for e in np.flatnonzero(wanted)}

    @np.errstate(over="ignore", invalid="ignore")
    def solve(self, Z: Array) -> Array:
        solved = np.zeros((len(Z), len(self.weights), 2))
        solved[..., 0] = Z @ self.weights.T
        for e, root in self.roots.items():
            whitened = times_triangle(Z, root)
            solved[:, e, 1] = np.einsum("ti,ti->t", whitened, whitened)
        return solved


@compiled
def _sweep_rows(factor: Array, setting: Array, Z: Array, y: Array, w: Array, out: Array) -> None:
    z = np.empty(Z.shape[1])
    for t in range(len(Z)):
        for i in range(len(z)):
            z[i] = Z[t, i]
        out[t, 0], out[t, 1] = sweep(factor, z, y[t], w[t])
        forget(factor, setting[0], setting[1], w[t])


@compiled
def _rotate(sums: Array, rows: Array, gains: Array, ratios: Array, start: int) -> None:
    """Take rows through one pivot. `sums` is that row of D U, whose updates then merely add."""
    for t in range(0, len(rows), 4):  # four at a time, to load and store `sums` less often
        first, second, third, fourth = rows[t], rows[t + 1], rows[t + 2], rows[t + 3]
        g0, g1, g2, g3 = gains[t], gains[t + 1], gains[t + 2], gains[t + 3]
        r0, r1, r2, r3 = ratios[t], ratios[t + 1], ratios[t + 2], ratios[t + 3]
        for k in range(unsigned(start), unsigned(len(sums))):
            total, z0, z1, z2, z3 = sums[k], first[k], second[k], third[k], fourth[k]
            first[k], total = z0 - r0 * total, total + g0 * z0
            second[k], total = z1 - r1 * total, total + g1 * z1
            third[k], total = z2 - r2 * total, total + g2 * z2
            fourth[k], sums[k] = z3 - r3 * total, total + g3 * z3


@compiled
def _sweep_tile(factor: Array, Z: Array, y: Array, w: Array, out: Array) -> None:
    """The sweep's rotations, pivot by pivot rather than row by row. The target is a last column."""
    n, size = len(factor), -(-len(Z) // 4) * 4
    pad = -(n + 1) % LANES  # columns before the pivot are spent, so loops may start among them
    rows, sums, work = np.zeros((size, pad + n + 1)), np.zeros(pad + n + 1), np.zeros((5, size))
    pivots, gains, ratios, leverages, noises = work[0], work[1], work[2], work[3], work[4]
    noises[:] = 1.0
    for t in range(len(Z)):
        for k in range(unsigned(n)):
            rows[t, unsigned(pad) + k] = Z[t, k]
        rows[t, -1], noises[t] = y[t], 1 / w[t]
    for i in range(n):
        diagonal, upper, own = factor[i, i], factor[i, i + 1 :], sums[pad + i + 1 :]
        for k in range(unsigned(n - i)):
            own[k] = diagonal * upper[k]
        for t in range(unsigned(size)):
            pivots[t] = rows[t, pad + i]
        for t in range(unsigned(size)):
            gains[t] = pivots[t] / (noises[t] + leverages[t])
        for t in range(unsigned(size)):
            ratios[t], diagonal = diagonal, diagonal + gains[t] * pivots[t]
        for t in range(unsigned(size)):
            ratios[t] = pivots[t] / ratios[t]
            leverages[t] += ratios[t] * pivots[t]
        _rotate(sums, rows, gains, ratios, (pad + i + 1) // LANES * LANES)
        factor[i, i], inverse = diagonal, 1 / diagonal
        for k in range(unsigned(n - i)):
            upper[k] = own[k] * inverse
    for t in range(len(Z)):
        out[t, 0], out[t, 1] = y[t] - rows[t, -1], leverages[t]


@compiled
def _learn_block(factors: Array, settings: Array, Z: Array, y: Array, w: Array) -> Array:
    solved = np.empty((len(Z), len(factors), 2))
    for e in range(len(factors)):
        if settings[e, 0] < 1:
            _sweep_rows(factors[e], settings[e], Z, y, w, solved[:, e])
            continue
        for start in range(0, len(Z), TILE):
            tile = slice(start, start + TILE)
            _sweep_tile(factors[e], Z[tile], y[tile], w[tile], solved[tile, e])
    return solved


#: Learns rows in order, with a (memory, penalty) for each factor, and returns what was solved.
learn_block = Entry(_learn_block).checked
