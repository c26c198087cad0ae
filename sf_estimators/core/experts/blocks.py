"""`givens.sweep` for a block of rows at a time, on matrix products.

What is *solved* for a row and a factor is a pair: the forecast and the leverage.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy

from ..runtime.compiler import Array, Entry, compiled
from .givens import forget, minimiser, sweep

#: A triangular product skips its zeros in panels of this many columns.
PANEL = 128
#: Matrix products learn faster than sweeps from these many columns and rows on.
FEWEST_COLUMNS, FEWEST_ROWS = 96, 32
#: The products lose about as many digits as the largest weighted leverage has.
MOST_LEVERAGE = 1e5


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


_SWEEP_ROWS = Entry(_sweep_rows)


@np.errstate(over="ignore", invalid="ignore")
def _learn_at_once(factor: Array, Z: Array, y: Array, w: Array, out: Array) -> bool:
    """Learn the rows, and say so; or change nothing, where that would not be accurate."""
    blas, lapack, roots = scipy.linalg.blas, scipy.linalg.lapack, np.sqrt(np.diag(factor))
    n, triangle = len(factor), np.zeros((len(factor) + 1,) * 2, order="F")
    np.multiply(factor, roots[:, None], out=triangle[:n])
    triangle[range(n), range(n)], triangle[n, n] = roots, 1.0
    # With the target as a last column, the solve ends in the errors from before the block.
    rows = np.asfortranarray(np.column_stack([Z, y]))
    whitened = blas.dtrsm(1.0, triangle, rows, side=1)
    gram = blas.dsyrk(1.0, whitened[:, :n], lower=1)
    before, errors = gram.diagonal().copy(), whitened[:, n]
    if not (w * before).max() < MOST_LEVERAGE:
        return False
    # Cholesky's columns are what each row says about the later ones.
    gram[np.diag_indices(len(y))] += 1 / w
    lower, failed = lapack.dpotrf(gram, lower=1, clean=1, overwrite_a=1)
    if failed:
        return False
    errors = blas.dtrsv(lower, errors, lower=1) * lower.diagonal()
    np.fill_diagonal(lower, 0.0)
    out[:, 0], out[:, 1] = y - errors, np.maximum(before - np.einsum("tk,tk->t", lower, lower), 0)

    rows *= np.sqrt(w)[:, None]
    triangle = lapack.dtpqrt(0, 32, triangle, rows, overwrite_a=1, overwrite_b=1)[0]
    roots = triangle.diagonal()[:n]
    np.divide(triangle[:n], roots[:, None], out=factor)
    factor[range(n), range(n)] = roots * roots
    return True


def learn_block(factors: Array, settings: Array, Z: Array, y: Array, w: Array) -> Array:
    """Learn rows in order, with a (memory, penalty) for each factor. Return what was solved."""
    solved = np.empty((len(factors), len(Z), 2))
    pays = Z.shape[1] >= FEWEST_COLUMNS and len(Z) >= FEWEST_ROWS
    for factor, setting, out in zip(factors, settings, solved, strict=True):
        if not (pays and setting[0] == 1 and _learn_at_once(factor, Z, y, w, out)):
            _SWEEP_ROWS.checked(factor, setting, Z, y, w, out)
    return solved.transpose(1, 0, 2).copy()
