"""The rows that all the streams share, which make each column a problem of its own."""

import math

import numpy as np
from scipy import stats

from ..core.runtime.validation import check_integer, check_positive


def column_counts(n_rows: int, dim: int) -> dict[int, int]:
    """Map a number of rows to how many columns are non-zero that often, leaving out zeros."""
    n, extra = divmod(check_integer("n_rows", n_rows), check_integer("dim", dim))
    return {rows: count for rows, count in [(n + 1, extra), (n, dim - extra)] if rows and count}


def column_reach(n_rows: int, dim: int, radius: float, x_max: float) -> float:
    """Return the largest score that the ball allows in all the used columns at once."""
    n_used = sum(column_counts(n_rows, dim).values())
    return check_positive("radius", radius) * check_positive("x_max", x_max) / math.sqrt(n_used)


def unit_rows(n_rows: int, dim: int, x_max: float) -> np.ndarray:
    X = np.zeros((check_integer("n_rows", n_rows), check_integer("dim", dim)))
    rows = np.arange(n_rows)
    X[rows, rows % dim] = check_positive("x_max", x_max)
    return X


def absolute_walk(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and probabilities of the absolute sum of n fair signs."""
    k = np.arange(n + 1)
    return np.abs(2 * k - n), stats.binom.pmf(k, n, 0.5)
