"""Least squares, one row at a time, by square-root-free Givens rotations (Gentleman, 1973).

A *factor* of n columns is an (n, n + 1) array. It stands for the quadratic
(U w - t)' D (U w - t) / 2: the diagonal holds D, the upper triangle holds U, whose own
diagonal is 1, and the last column holds t.
"""

from __future__ import annotations

import numpy as np
import scipy

from .compiler import Array, compiled, unsigned


@compiled
def sweep(factor: Array, z: Array, target: float, weight: float) -> tuple[float, float]:
    """Return the forecast z'w and the leverage z' A^-1 z, where A = U' D U, before the row.

    A positive `weight` also adds weight (z'w - target)^2 / 2 to the quadratic. `z` is
    overwritten with U^-T z; if it is shorter than the factor, the other columns stay unused.
    """
    last = factor.shape[1] - 1
    forecast = leverage = 0.0
    before = 1.0
    for i in range(len(z)):
        u = z[i]
        if u == 0:
            continue
        ratio, fitted = u / factor[i, i], factor[i, last]
        leverage += u * ratio
        if weight > 0:
            after = 1 + weight * leverage
            keep, gain = before / after, weight * ratio / after
            before = after
            factor[i, i] /= keep
            factor[i, last] = keep * fitted + gain * (target - forecast)
            for k in range(unsigned(i + 1), unsigned(len(z))):
                # The shorter entry + gain * (new z[k]) cancels when a row dwarfs the past.
                entry, value = factor[i, k], z[k]
                z[k] = value - u * entry
                factor[i, k] = keep * entry + gain * value
        else:
            for k in range(unsigned(i + 1), unsigned(len(z))):
                z[k] -= u * factor[i, k]
        forecast += u * fitted
    return forecast, leverage


def fresh(penalties: Array, n: int) -> Array:
    """Return a stack of factors of n columns, each holding only its ridge penalty."""
    factors = np.zeros((len(penalties), n, n + 1))
    factors[:, range(n), range(n)] = penalties[:, None]
    return factors


def widened(factors: Array, penalties: Array, n: int) -> Array:
    """Return a stack of factors with columns appended that were 0 in every past row."""
    old, wide = factors.shape[1], fresh(penalties, n)
    wide[:, :old, :old] = factors[:, :, :-1]
    wide[:, :old, -1] = factors[:, :, -1]
    return wide


def minimiser(factor: Array) -> Array:
    return scipy.linalg.solve_triangular(
        factor[:, :-1], factor[:, -1], unit_diagonal=True, check_finite=False
    )
