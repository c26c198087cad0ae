"""Hard streams for the log loss and the hinge loss."""

import math

import numpy as np
from scipy import special, stats

from ..core.runtime.validation import check_integer, check_positive
from ._rows import absolute_walk, column_counts, column_reach, unit_rows


def _log_shtarkov_terms(n: int, reach: float) -> np.ndarray:
    """Return, for k = 0 to n, the largest log probability of k ones with |log-odds| <= reach."""
    k = np.arange(n + 1)
    return stats.binom.logpmf(k, n, np.clip(k / n, special.expit(-reach), special.expit(reach)))


def logistic_stream(
    n_rows: int, dim: int = 1, *, radius: float = 1.0, x_max: float = 1.0, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the stream that forces logarithmic regret for binary logistic regression (Theorem 6).

    Each column's labels follow the normalised maximum likelihood law.

    Parameters
    ----------
    n_rows, dim : int
        The shape of `X`.
    radius : float, default=1.0
        The largest norm of a comparator.
    x_max : float, default=1.0
        The norm of every row.
    seed : int, default=0

    Returns
    -------
    X : ndarray of shape (n_rows, dim)
    y : ndarray of shape (n_rows,)
        The integers 0 and 1.
    """
    reach = column_reach(n_rows, dim, radius, x_max)
    rng = np.random.default_rng(check_integer("seed", seed, low=0))
    laws = {n: special.softmax(_log_shtarkov_terms(n, reach)) for n in column_counts(n_rows, dim)}
    y = np.empty(n_rows, dtype=np.int64)
    for column in range(min(dim, n_rows)):
        n = len(y[column::dim])
        y[column::dim] = rng.permutation(n) < rng.choice(n + 1, p=laws[n])
    return unit_rows(n_rows, dim, x_max), y


def logistic_lower_bound(
    n_rows: int, dim: int = 1, *, radius: float = 1.0, x_max: float = 1.0
) -> float:
    """Bound from below any learner's expected log-loss regret on `logistic_stream`.

    Parameters
    ----------
    n_rows, dim, radius, x_max
        As in `logistic_stream`.

    Returns
    -------
    float
        It grows like ``dim / 2 * log(n_rows)``. With one column it is the minimax regret for
        these rows.
    """
    reach = column_reach(n_rows, dim, radius, x_max)
    return sum(
        count * float(special.logsumexp(_log_shtarkov_terms(n, reach)))
        for n, count in column_counts(n_rows, dim).items()
    )


def hinge_lower_bound(n_rows: int, *, radius: float = 1.0, x_max: float = 1.0) -> float:
    """Bound from below any learner's expected hinge-loss regret on a one-column `sign_stream`.

    Parameters
    ----------
    n_rows, x_max
        As in `sign_stream`, whose targets -1 and 1 are the labels.
    radius : float, default=1.0
        The largest norm of a comparator.

    Returns
    -------
    float
        About ``min(radius * x_max, 1) * sqrt(2 * n_rows / pi)``.
    """
    reach = min(column_reach(n_rows, 1, radius, x_max), 1.0)
    sums, probabilities = absolute_walk(n_rows)
    return reach * float(probabilities @ sums)


def hinge_tradeoff_bound(
    n_rows: int, *, epsilon: float, radius: float = 1.0, x_max: float = 1.0
) -> float:
    """Evaluate Theorem 27: the price of a hinge-loss regret of at most `epsilon` against 0.

    Such a learner has at least this regret on *some* sequence, for infinitely many lengths. The
    proof names neither the sequence nor the lengths, so this is no bound for `sign_stream`, nor
    for a given `n_rows`.

    Parameters
    ----------
    n_rows : int
        The length of the sequence.
    epsilon : float
        The regret against the zero comparator that the learner guarantees.
    radius, x_max : float, default=1.0
        The largest norms of a comparator and of a row.

    Returns
    -------
    float
        0 where the theorem's logarithm is negative.
    """
    size = min(column_reach(n_rows, 1, radius, x_max), 1.0) * math.sqrt(n_rows)
    return 0.336 * size * math.sqrt(math.log(max(size / check_positive("epsilon", epsilon), 1.0)))
