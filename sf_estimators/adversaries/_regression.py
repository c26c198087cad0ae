"""Hard streams for the square loss."""

import numpy as np
from scipy import special

from ..core.runtime.validation import check_integer, check_positive
from ._rows import absolute_walk, column_counts, column_reach, unit_rows

#: The values of A among which the prior Beta(A, A) is chosen.
_CONCENTRATIONS = 2.0 ** np.arange(-2, 30, 0.25)


def _best_beta(
    n_rows: int, dim: int, radius: float, x_max: float, y_max: float
) -> tuple[float, float]:
    """Return the A that gives the largest lower bound, and that bound."""
    c = min(column_reach(n_rows, dim, radius, x_max) / check_positive("y_max", y_max), 1.0)
    a = _CONCENTRATIONS
    bayes_regret = sum(
        count * a / (2 * a + 1) * (special.digamma(n + 2 * a) - special.digamma(2 * a))
        for n, count in column_counts(n_rows, dim).items()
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
    return unit_rows(n_rows, dim, x_max), y_max * np.where(rng.random(n_rows) < biases, 1.0, -1.0)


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
    X = unit_rows(n_rows, dim, x_max)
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
    reach = column_reach(n_rows, dim, radius, x_max) / check_positive("y_max", y_max)
    bound = 0.0
    for n, count in column_counts(n_rows, dim).items():
        sums, probabilities = absolute_walk(n)
        best = np.minimum(sums / n, reach)
        bound += count * float(probabilities @ (best * sums - n * best**2 / 2))
    return y_max**2 * bound
