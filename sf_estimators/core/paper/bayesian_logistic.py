"""Bayesian logistic regression with uniform priors on balls, by quadrature."""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..columns.axis import HUGE
from ..runtime.locking import reads, writes
from ..runtime.saving import Saved, expect
from ..runtime.validation import check_integer, check_positive
from .labelled_rows import check_labels, check_rows
from .quadrature import RADII, NestedBalls

#: The default resolution, by the number of free coefficients.
_RESOLUTION = {1: 128, 2: 24, 3: 8, 4: 6}


class BayesianLogistic(Saved):
    """Bayesian logistic regression with uniform priors on balls: a reference for tiny problems.

    Class 0 has score 0, and each other class has a coefficient vector that is uniform on a
    Euclidean ball (Theorem 4 of [1]_). By default the radius is itself unknown, which makes the
    forecasts scale-free (Theorem 7). There is no intercept; add a constant column for one.

    The integrals are sums over fixed nodes, so ``(n_classes - 1) * n_features`` is limited to 4,
    and the error grows as the posterior narrows: watch `effective_nodes`. On ordinary streams of
    200 rows, probabilities are accurate to about 1e-10 with 1 or 2 coefficients, 3e-4 with 3,
    and 1e-2 with 4.

    Parameters
    ----------
    n_features : int
        The number of columns.
    n_classes : int, default=2
        The classes are 0 to ``n_classes - 1``.
    radius : float, optional
        A fixed radius. By default the model mixes the radii 2^-12, 2^-11, ..., 2^12, each
        divided by the norm of the first non-zero row.
    resolution : int, optional
        The number of nodes per doubling of the coefficients' norm; directions are spaced to
        match. The default is 128, 24, 8 or 6, for 1, 2, 3 or 4 coefficients.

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
    >>> from sf_estimators.core import BayesianLogistic
    >>> model = BayesianLogistic(n_features=1)
    >>> model.learn([[200.0], [-100.0], [300.0], [50.0], [-400.0]] * 5, [1, 0, 1, 0, 0] * 5)
    >>> model.predict([[250.0], [-20.0]]).round(2)
    array([[0.06, 0.94],
           [0.57, 0.43]])
    """

    _derived = ("_nodes",)

    def __init__(
        self,
        n_features: int,
        n_classes: int = 2,
        radius: float | None = None,
        resolution: int | None = None,
    ) -> None:
        self.n_features = check_integer("n_features", n_features)
        self.n_classes = check_integer("n_classes", n_classes, low=2)
        self.radius = None if radius is None else check_positive("radius", radius)
        if self.radius is not None and not 1 / HUGE <= self.radius <= HUGE:
            raise ValueError(f"radius must be from {1 / HUGE:g} to {HUGE:g}.")
        dim = (self.n_classes - 1) * self.n_features
        if dim not in _RESOLUTION:
            raise ValueError(
                f"BayesianLogistic integrates over at most {max(_RESOLUTION)} coefficients, but "
                f"(n_classes - 1) * n_features is {dim}. Use AdaptiveLogisticClassifier."
            )
        n = _RESOLUTION[dim] if resolution is None else resolution
        self.resolution = check_integer("resolution", n, low=2, high=1024)

        self.cumulative_loss = 0.0
        # Rows are divided by this. It is 0 while the first non-zero row has yet to set it.
        self._scale = 0.0 if self.radius is None else float(RADII[-1]) / self.radius
        self._derive()
        self._log_posterior = self._nodes.log_prior

    def _check(self) -> None:
        self._derive()
        expect(self._log_posterior, *self._nodes.log_prior.shape)

    def _derive(self) -> None:
        adaptive = self.radius is None
        self._nodes = NestedBalls(self.n_classes - 1, self.n_features, self.resolution, adaptive)

    @reads
    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return the probability of each class for each row. Changes nothing.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        X = check_rows(X, self.n_features)
        posterior = np.exp(self._log_posterior)
        probabilities = np.empty((len(X), self.n_classes))
        for i, x in enumerate(X):
            probabilities[i] = np.exp(self._log_likelihoods(x, self._scale)[0]) @ posterior
        return probabilities / probabilities.sum(axis=1, keepdims=True)

    @writes
    def learn(self, X: ArrayLike, y: ArrayLike) -> None:
        """Score the forecast for each row and then learn from it, in order.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            Integers from 0 to ``n_classes - 1``.
        """
        X = check_rows(X, self.n_features)
        y = check_labels(y, len(X), range(self.n_classes))

        # Work on copies, so that a bad row late in the batch leaves no trace.
        log_posterior, scale, loss = self._log_posterior, self._scale, self.cumulative_loss
        for x, label in zip(X, y.astype(int), strict=True):
            log_likelihoods, scale = self._log_likelihoods(x, scale)
            log_joint = log_posterior + log_likelihoods[label]
            log_posterior = special.log_softmax(log_joint)
            loss -= float(log_joint.max() - log_posterior.max())
        self._log_posterior, self._scale, self.cumulative_loss = log_posterior, scale, loss

    @property
    def expert_weights(self) -> dict[str, float]:
        """The posterior weight of each radius, by name.

        Until a non-zero row has set the scale, the radii are relative to that row's norm.
        """
        if self.radius is not None:
            return {f"radius={self.radius:.3g}": 1.0}
        weights = self._nodes.ball_weights(self._log_posterior)
        return {
            f"radius={radius / (self._scale or 1.0):.3g}": weight
            for radius, weight in zip(RADII.tolist(), weights.tolist(), strict=True)
        }

    @property
    def effective_nodes(self) -> float:
        """The number of nodes that carry the posterior, as 1 / sum(weight^2).

        Under about 4 to the power of the number of coefficients, raise `resolution`.
        """
        return float(1 / np.exp(2 * self._log_posterior).sum())

    def _log_likelihoods(self, x: np.ndarray, scale: float) -> tuple[np.ndarray, float]:
        """Return ln p(class | x) by class and node, and the scale once x has been seen."""
        norm = math.hypot(*x)
        scale = scale or norm
        if norm / HUGE > scale or norm == math.inf:
            raise ValueError(
                f"A row of X is too large: its norm is {norm:g}, and the largest radius is "
                f"{float(RADII[-1]) / scale:g}, so the scores could overflow."
            )
        margins = self._nodes.directions @ (x / (scale or 1.0))
        scores = np.zeros((self.n_classes, len(self._nodes.lengths), len(margins)))
        scores[1:] = self._nodes.lengths * margins.T[:, None, :]
        return special.log_softmax(scores.reshape(self.n_classes, -1), axis=0), scale
