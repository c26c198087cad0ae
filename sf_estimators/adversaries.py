"""Random streams on which every learner has large regret, each with its lower bound.

They come from the lower-bound proofs in Mayo, Hadiji and van Erven, "Scale-free Unconstrained
Online Learning for Curved Losses" (COLT 2022). A `*_lower_bound` holds for the regret *averaged
over seeds*, against the best coefficients of Euclidean norm at most `radius`; one seed may fall
below it. The square loss is half the squared error. docs/lower-bounds.md has the arguments and
the departures from the paper.

In every stream, row t is `x_max` times the unit vector number ``t % dim``, so that the columns
are separate one-dimensional problems.

Examples
--------
>>> from sf_estimators.adversaries import beta_lower_bound, beta_stream
>>> X, y = beta_stream(1000, dim=2, radius=1.0, seed=0)
>>> X.shape, y.shape
((1000, 2), (1000,))
>>> round(beta_lower_bound(1000, dim=2, radius=1.0), 2)
3.68
"""

import math

import numpy as np
from scipy import special, stats

from .core.runtime.validation import check_integer, check_positive

__all__ = [
    "beta_lower_bound",
    "beta_stream",
    "hinge_lower_bound",
    "hinge_tradeoff_bound",
    "logistic_lower_bound",
    "logistic_stream",
    "sign_lower_bound",
    "sign_stream",
]

#: The values of A among which the prior Beta(A, A) is chosen.
_CONCENTRATIONS = 2.0 ** np.arange(-2, 30, 0.25)


def _column_counts(n_rows: int, dim: int) -> dict[int, int]:
    """Map a number of rows to how many columns are non-zero that often, leaving out zeros."""
    n, extra = divmod(check_integer("n_rows", n_rows), check_integer("dim", dim))
    return {rows: count for rows, count in [(n + 1, extra), (n, dim - extra)] if rows and count}


def _column_reach(n_rows: int, dim: int, radius: float, x_max: float) -> float:
    """Return the largest score that the ball allows in all the used columns at once."""
    n_used = sum(_column_counts(n_rows, dim).values())
    return check_positive("radius", radius) * check_positive("x_max", x_max) / math.sqrt(n_used)


def _unit_rows(n_rows: int, dim: int, x_max: float) -> np.ndarray:
    X = np.zeros((check_integer("n_rows", n_rows), check_integer("dim", dim)))
    rows = np.arange(n_rows)
    X[rows, rows % dim] = check_positive("x_max", x_max)
    return X


def _absolute_walk(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the values and probabilities of the absolute sum of n fair signs."""
    k = np.arange(n + 1)
    return np.abs(2 * k - n), stats.binom.pmf(k, n, 0.5)


def _best_beta(
    n_rows: int, dim: int, radius: float, x_max: float, y_max: float
) -> tuple[float, float]:
    """Return the A that gives the largest lower bound, and that bound."""
    c = min(_column_reach(n_rows, dim, radius, x_max) / check_positive("y_max", y_max), 1.0)
    a = _CONCENTRATIONS
    bayes_regret = sum(
        count * a / (2 * a + 1) * (special.digamma(n + 2 * a) - special.digamma(2 * a))
        for n, count in _column_counts(n_rows, dim).items()
    )
    # E[|m|^k; |m| > c] for a column's mean m = 2 p - 1, whose square is Beta(1/2, A).
    tail = [
        special.poch(0.5, s) / special.poch(a + 0.5, s) * special.betaincc(0.5 + s, a, c**2)
        for s in (0.0, 0.5, 1.0)
    ]
    bounds = bayes_regret - n_rows / 2 * (tail[2] - 2 * c * tail[1] + c**2 * tail[0])
    return float(a[bounds.argmax()]), y_max**2 * float(bounds.max())


def beta_stream(
    n_rows: int,
    dim: int = 1,
    *,
    radius: float = 1.0,
    x_max: float = 1.0,
    y_max: float = 1.0,
    seed: int = 0,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the stream that forces logarithmic regret for the square loss (Proposition 24).

    Each column has a coin whose bias is drawn from a symmetric beta law.

    Parameters
    ----------
    n_rows, dim : int
        The shape of `X`.
    radius : float, default=1.0
        The largest norm of a comparator.
    x_max, y_max : float, default=1.0
        The norm of every row, and the size of every target.
    seed : int, default=0

    Returns
    -------
    X : ndarray of shape (n_rows, dim)
    y : ndarray of shape (n_rows,)
        Each is `-y_max` or `y_max`.
    """
    a, _ = _best_beta(n_rows, dim, radius, x_max, y_max)
    rng = np.random.default_rng(check_integer("seed", seed, low=0))
    biases = np.resize(rng.beta(a, a, size=dim), n_rows)
    return _unit_rows(n_rows, dim, x_max), y_max * np.where(rng.random(n_rows) < biases, 1.0, -1.0)


def beta_lower_bound(
    n_rows: int, dim: int = 1, *, radius: float = 1.0, x_max: float = 1.0, y_max: float = 1.0
) -> float:
    """Bound from below any learner's expected square-loss regret on `beta_stream`.

    Parameters
    ----------
    n_rows, dim, radius, x_max, y_max
        As in `beta_stream`.

    Returns
    -------
    float
        It grows like ``dim * y_max**2 / 2 * log(n_rows)``.
    """
    return _best_beta(n_rows, dim, radius, x_max, y_max)[1]


def sign_stream(
    n_rows: int, dim: int = 1, *, x_max: float = 1.0, y_max: float = 1.0, seed: int = 0
) -> tuple[np.ndarray, np.ndarray]:
    """Draw fair signs, which force square-root regret (Propositions 25 and 26).

    This is the hard stream for the square loss when the ball is small or `dim` is large.
    With the default `dim` and `y_max`, it is also the stream of `hinge_lower_bound`.

    Parameters
    ----------
    n_rows, dim : int
        The shape of `X`.
    x_max, y_max : float, default=1.0
        The norm of every row, and the size of every target.
    seed : int, default=0

    Returns
    -------
    X : ndarray of shape (n_rows, dim)
    y : ndarray of shape (n_rows,)
        Each is `-y_max` or `y_max`.
    """
    X = _unit_rows(n_rows, dim, x_max)
    rng = np.random.default_rng(check_integer("seed", seed, low=0))
    return X, check_positive("y_max", y_max) * rng.choice([-1.0, 1.0], size=n_rows)


def sign_lower_bound(
    n_rows: int, dim: int = 1, *, radius: float = 1.0, x_max: float = 1.0, y_max: float = 1.0
) -> float:
    """Bound from below any learner's expected square-loss regret on `sign_stream`.

    Parameters
    ----------
    n_rows, dim, x_max, y_max
        As in `sign_stream`.
    radius : float, default=1.0
        The largest norm of a comparator.

    Returns
    -------
    float
        Of order ``radius * x_max * y_max * sqrt(n_rows)``, and at most ``dim * y_max**2 / 2``.
    """
    reach = _column_reach(n_rows, dim, radius, x_max) / check_positive("y_max", y_max)
    bound = 0.0
    for n, count in _column_counts(n_rows, dim).items():
        sums, probabilities = _absolute_walk(n)
        best = np.minimum(sums / n, reach)
        bound += count * float(probabilities @ (best * sums - n * best**2 / 2))
    return y_max**2 * bound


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
    reach = _column_reach(n_rows, dim, radius, x_max)
    rng = np.random.default_rng(check_integer("seed", seed, low=0))
    laws = {n: special.softmax(_log_shtarkov_terms(n, reach)) for n in _column_counts(n_rows, dim)}
    y = np.empty(n_rows, dtype=np.int64)
    for column in range(min(dim, n_rows)):
        n = len(y[column::dim])
        y[column::dim] = rng.permutation(n) < rng.choice(n + 1, p=laws[n])
    return _unit_rows(n_rows, dim, x_max), y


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
    reach = _column_reach(n_rows, dim, radius, x_max)
    return sum(
        count * float(special.logsumexp(_log_shtarkov_terms(n, reach)))
        for n, count in _column_counts(n_rows, dim).items()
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
    reach = min(_column_reach(n_rows, 1, radius, x_max), 1.0)
    sums, probabilities = _absolute_walk(n_rows)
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
    size = min(_column_reach(n_rows, 1, radius, x_max), 1.0) * math.sqrt(n_rows)
    return 0.336 * size * math.sqrt(math.log(max(size / check_positive("epsilon", epsilon), 1.0)))
