"""Least squares, one row at a time, by square-root-free Givens rotations (Gentleman, 1973).

A *factor* of n columns is an (n, n + 1) array. It stands for the quadratic
(U w - t)' D (U w - t) / 2: the diagonal holds D, the upper triangle holds U, whose own
diagonal is 1, and the last column holds t.
"""

import numpy as np
import scipy

from ...runtime.compiler import Array, compiled, unsigned, vectorised
from ...runtime.vectors import LONG

#: For factors whose first column is an intercept.
INTERCEPT_PENALTY = 1e-6


@compiled
def sweep(factor: Array, z: Array, target: float, weight: float) -> tuple[float, float]:
    """Return the forecast z'w and the leverage z' A^-1 z, where A = U' D U, before the row.

    A non-zero `weight` also adds weight (z'w - target)^2 / 2 to the quadratic. `z` is
    overwritten with U^-T z; if it is shorter than the factor, the other columns stay unused.
    """
    if len(z) < LONG:
        return _short_sweep(factor, z, target, weight)
    return _long_sweep(factor, z, target, weight)


@compiled
def _short_sweep(factor: Array, z: Array, target: float, weight: float) -> tuple[float, float]:
    n, last, one = unsigned(len(z)), unsigned(factor.shape[1] - 1), unsigned(1)
    forecast, leverage, share = 0.0, 0.0, 1.0
    held_u, held_keep, held_gain = 0.0, 1.0, 0.0
    for i in range(n):
        u, keep, gain = z[i], 1.0, 0.0
        if u != 0:
            ratio, fitted = u / factor[i, i], factor[i, last]
            if weight != 0:
                factor[i, i] += weight * share * u * u
                share = 1 / (1 + weight * (leverage + u * ratio))
                keep, gain = (1 + weight * leverage) * share, weight * ratio * share
                factor[i, last] = keep * fitted + gain * (target - forecast)
            forecast += u * fitted
            leverage += u * ratio

        # Rotations go in pairs, to halve the passes over z: the first of a pair is applied to the
        # next pivot only, and held. An entry becomes keep * entry + gain * (old z), since the
        # shorter entry + gain * (new z) cancels when a row dwarfs the past.
        if not i & one:
            held_u, held_keep, held_gain = u, keep, gain
            if u != 0 and i + one < n:
                entry, value = factor[i, i + one], z[i + one]
                z[i + one] = value - u * entry
                if weight != 0:
                    factor[i, i + one] = keep * entry + gain * value
        elif u == 0 and held_u == 0:
            continue
        elif weight != 0:
            for k in range(i + one, n):
                above, entry, value = factor[i - one, k], factor[i, k], z[k]
                factor[i - one, k] = held_keep * above + held_gain * value
                value -= held_u * above
                factor[i, k] = keep * entry + gain * value
                z[k] = value - u * entry
        else:
            for k in range(i + one, n):
                z[k] = z[k] - held_u * factor[i - one, k] - u * factor[i, k]
    return forecast, leverage


_long_sweep = vectorised(_short_sweep.function)


@compiled
def forget(factor: Array, memory: float, penalty: float, weight: float) -> None:
    """Decay towards the penalty, not to 0: idle inputs then cannot wind the gain up."""
    kept = 1 - min(weight, 1.0) * (1 - memory)
    for i in range(len(factor) if kept < 1 else 0):
        floor = penalty if i else INTERCEPT_PENALTY
        factor[i, i] = floor + kept * (factor[i, i] - floor)


@compiled
def _rescale(factors: Array, penalties: Array, scale: float) -> None:
    n = factors.shape[1]
    z = np.empty(n)
    for e in range(len(factors)):
        for j in range(n):
            factors[e, j, j] *= scale
        for j in range(n):
            weight = (1 - scale) * penalties[e, j]
            if weight < 0:  # forgetting may have left less of the penalty than is to be removed
                z[:], z[j] = 0.0, 1.0
                weight = max(weight, -0.75 / sweep(factors[e], z, 0.0, 0.0)[1])
            z[:], z[j] = 0.0, 1.0
            sweep(factors[e], z, 0.0, weight)


def rescale(factors: Array, penalties: Array, scale: float) -> None:
    """Multiply the weight of every row in a stack of factors, but not their ridge penalties."""
    _rescale(factors, np.broadcast_to(penalties, factors.shape[:2]).copy(), scale)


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


def root(factor: Array) -> Array:
    """Return the matrix [B, c] for which the quadratic is |B w - c|^2 / 2."""
    rows = np.triu(factor, 1)
    np.fill_diagonal(rows, 1.0)
    return np.sqrt(np.diag(factor))[:, None] * rows


def column_norms(factor: Array) -> Array:
    """Return the norm of each column over the rows so far, penalty included."""
    return np.hypot.reduce(root(factor)[:, :-1], axis=0, initial=0.0)
