"""Bayesian logistic regression over a Sobolev space, by assumed density filtering."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special, stats

from ..mixtures.weights import grid_log_prior
from ..runtime.locking import reads, writes
from ..runtime.saving import Saved, expect
from ..runtime.validation import check_integer, check_positive
from .labelled_rows import check_labels, check_rows

#: The priors' variances. Their square roots double, as in Lemma 1.
VARIANCES = 4.0 ** np.arange(-8, 16)
#: The cosines live on a cube this much wider at each face, or every function would be flat there.
_MARGIN = 0.25

# A logistic variable is a standard normal one times twice a Kolmogorov one. These are the nodes
# and weights of the trapezoid rule for that factor, on a log scale.
_NOISES = np.geomspace(0.4, 16.0, 48)
_LOG_WEIGHTS = special.log_softmax(np.log(_NOISES * stats.kstwobign.pdf(_NOISES / 2)))


def log_evidence(mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return ln E sigmoid(z) for each z ~ N(mean, variance), and two derivatives in the mean.

    Given the factor, each is a normal integral in closed form, however wide the variance.
    """
    widths = np.sqrt(variance[:, None] + _NOISES**2)
    u = mean[:, None] / widths
    value = np.logaddexp.reduce(_LOG_WEIGHTS + special.log_ndtr(u), axis=1)
    terms = np.exp(_LOG_WEIGHTS - u**2 / 2 - value[:, None]) / (math.sqrt(2 * math.pi) * widths)
    slope = terms.sum(axis=1)
    return value, slope, -(terms * u / widths).sum(axis=1) - slope**2


class BesovLogistic(Saved):
    """Logistic regression on a smooth function of unknown norm: a reference for small problems.

    The log-odds of class 1 are a function on the unit cube, in the Besov space with p = q = 2,
    which is the Sobolev space of that smoothness. The model puts Gaussian priors of many
    variances on the function's cosine series, and mixes them. With the whole series and exact
    posteriors, its regret after T rows would be of order ``|theta|^(2 g) T^g``, where
    ``g = d / (d + 2 s)``: the rate of Theorem 20 in [1]_.

    The series is cut short, and after each row a posterior is replaced by the Gaussian with its
    mean and covariance. So that rate is measured, not guaranteed, and there is no `regret_bound`.

    Parameters
    ----------
    n_features : int
        The number of columns, d: 1, 2 or 3. Every value must be from 0 to 1.
    smoothness : float
        The number of square-integrable derivatives, s. It must be over d / 2.
    variance : float, optional
        A fixed variance for the prior, up to 4^15. By default the model mixes 4^-8, ..., 4^15.
    n_basis : int, optional
        The number of cosines, up to 1,024. The default is 64, 128 or 256, for 1, 2 or 3 columns.
        Memory, and the time of a row, grow with its square.

    Attributes
    ----------
    cumulative_loss : float
        The log loss of the forecasts so far.

    References
    ----------
    .. [1] Mayo, Hadiji and van Erven, "Scale-free Unconstrained Online Learning for Curved
       Losses", COLT 2022.

    Examples
    --------
    >>> from sf_estimators.core import BesovLogistic
    >>> model = BesovLogistic(n_features=1, smoothness=2)
    >>> model.learn([[0.1], [0.3], [0.5], [0.7], [0.9]] * 10, [0, 1, 1, 1, 0] * 10)
    >>> model.predict([[0.15], [0.25]]).round(2)
    array([[0.93, 0.07],
           [0.08, 0.92]])
    """

    _derived = ("_frequencies", "_amplitudes", "_variances")

    def __init__(
        self,
        n_features: int,
        smoothness: float,
        variance: float | None = None,
        n_basis: int | None = None,
    ) -> None:
        self.n_features = check_integer("n_features", n_features, high=3)
        self.smoothness = check_positive("smoothness", smoothness)
        if self.smoothness <= self.n_features / 2:
            raise ValueError(
                f"smoothness must be over n_features / 2 = {self.n_features / 2:g}, or the space "
                f"holds unbounded functions; got {smoothness}."
            )
        self.variance = None if variance is None else check_positive("variance", variance)
        if self.variance is not None and self.variance > VARIANCES[-1]:
            raise ValueError(f"variance must be at most 4^15; got {variance}.")
        n = 32 * 2**self.n_features if n_basis is None else n_basis
        self.n_basis = check_integer("n_basis", n, high=1024)

        self.cumulative_loss = 0.0
        self._derive()
        # For each variance: its weight, and a Gaussian whose covariance is root @ root.T.
        self._log_weights = grid_log_prior(len(self._variances))
        self._means = np.zeros((len(self._variances), self.n_basis))
        self._roots = np.sqrt(self._variances)[:, None, None] * np.eye(self.n_basis)

    def _check(self) -> None:
        self._derive()
        expect(self._log_weights, len(self._variances))
        expect(self._means, len(self._variances), self.n_basis)
        expect(self._roots, len(self._variances), self.n_basis, self.n_basis)

    def _derive(self) -> None:
        self._variances = VARIANCES if self.variance is None else np.array([self.variance])
        side = 2 * math.ceil(self.n_basis ** (1 / self.n_features))
        k = np.indices([side] * self.n_features).reshape(self.n_features, -1).T
        k = k[np.argsort((k**2).sum(axis=1), kind="stable")[: self.n_basis]]
        self._frequencies = np.pi * k / (1 + 2 * _MARGIN)
        self._amplitudes = (1.0 + (k**2).sum(axis=1)) ** (-self.smoothness / 2)

    @reads
    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the probabilities of classes 0 and 1 for each row. Changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, 2)
        """
        X = self._check_rows(X)
        weights, probabilities = np.exp(self._log_weights), np.empty((len(X), 2))
        for i, basis in enumerate(map(self._basis, X)):
            mean, variance = self._means @ basis, ((basis @ self._roots) ** 2).sum(axis=1)
            for label, sign in enumerate((-1, 1)):
                probabilities[i, label] = weights @ np.exp(log_evidence(sign * mean, variance)[0])
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    @writes
    def learn(self, X: ArrayLike, y: ArrayLike) -> None:
        """Score the forecast for each row and then learn from it, in order.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            Each is 0 or 1.
        """
        X = self._check_rows(X)
        y = check_labels(y, len(X), (0, 1))

        # Work on copies, so that an interrupted batch leaves no trace.
        means, roots = self._means.copy(), self._roots.copy()
        log_weights, loss = self._log_weights, self.cumulative_loss
        for x, label in zip(X, y, strict=True):
            basis = (2 * label - 1) * self._basis(x)
            spreads = basis @ roots
            variance = (spreads**2).sum(axis=1)
            log_likelihoods, slope, curvature = log_evidence(means @ basis, variance)
            # Match the moments. With c = covariance @ basis, the mean gains slope * c and the
            # covariance gains curvature * c c'; updating its root keeps it positive.
            c = (roots @ spreads[:, :, None])[:, :, 0]
            means += slope[:, None] * c
            step = curvature / (1 + np.sqrt(np.maximum(1 + curvature * variance, 0.0)))
            roots += np.einsum("mi,mj->mij", step[:, None] * c, spreads)
            log_joint = log_weights + log_likelihoods
            log_forecast = float(np.logaddexp.reduce(log_joint))
            log_weights, loss = log_joint - log_forecast, loss - log_forecast
        self._means, self._roots = means, roots
        self._log_weights, self.cumulative_loss = log_weights, loss

    @property
    def expert_weights(self) -> dict[str, float]:
        """The posterior weight of each variance, by name."""
        names = (f"variance={variance:.3g}" for variance in self._variances)
        return dict(zip(names, np.exp(self._log_weights).tolist(), strict=True))

    def _check_rows(self, X: ArrayLike) -> np.ndarray:
        X = check_rows(X, self.n_features)
        if len(outside := X[(X < 0) | (X > 1)]):
            raise ValueError(
                f"X must lie in the unit cube, but it holds {outside[0]}. Map each column to the "
                "range from 0 to 1 first."
            )
        return X

    def _basis(self, x: np.ndarray) -> np.ndarray:
        """Return the cosines at x, scaled so that the coefficients' norm is the function's."""
        return self._amplitudes * np.cos(self._frequencies * (x + _MARGIN)).prod(axis=1)
