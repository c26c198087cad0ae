"""scikit-learn's conventions for regressors."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.utils.metaestimators import available_if

from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads, writes
from ..core.runtime.validation import check_levels, check_targets, interval_levels
from ._attributes import published
from ._base import Estimator, is_dense


class Regressor(RegressorMixin, Estimator):
    __dict__ = property(published)

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Start afresh, and learn the rows in one pass.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers in any units, categories and timestamps. NaN and None are missing.
        y : array-like of shape (n_samples,)
            Targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Relative weights. Unequal positive ones void the regret bound.
        """
        return self._fit(X, y, sample_weight, whole=True)

    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Learn more rows, in the given order. The arguments are those of `fit`."""
        return self._fit(X, y, sample_weight, whole=False)

    @writes
    def _fit(self, X: Any, y: Any, sample_weight: Any, whole: bool) -> Self:
        with self._changing():
            reset = whole or not self.__sklearn_is_fitted__()
            schema, table, y = self._training_data(X, y, reset, whole, numeric=True)
            y = np.asarray(y, dtype=np.float64, order="C")
            check_targets(y)
            weights = self._row_weights(sample_weight, len(y))
            if reset:
                self._target_shape = y.shape[1:]
                self._start(schema)
            if y.shape[1:] != (shape := self._model.learner.target_shape):
                raise ValueError(
                    f"Each target had shape {shape} before, but now has {y.shape[1:]}."
                )
            self._learn(table, y, weights, whole)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Forecast the target of each row."""
        return self._predict(X)

    @reads
    def predict_quantiles(self, X: ArrayLike, quantiles: ArrayLike) -> Array:
        """Return the quantiles of each row's target. They follow its noise, and never cross.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
        quantiles : array-like of shape (n_quantiles,)
            Levels strictly between 0 and 1, in any order.

        Returns
        -------
        values : ndarray of shape (n_samples, n_quantiles)
            Infinite until two rows have been learned.
        """
        model, levels = self._fitted, check_levels(quantiles)
        table = self._read(X)
        return model.quantiles(table, levels, self._n_threads(table.rows.shape[0]))

    def predict_interval(self, X: ArrayLike, coverage: float = 0.9) -> tuple[Array, Array]:
        """Return the two quantiles that hold the target `coverage` of the time, with equal tails.

        Returns
        -------
        lower, upper : ndarray of shape (n_samples,)
        """
        ends = self.predict_quantiles(X, interval_levels(coverage))
        return ends[..., 0].copy(), ends[..., 1].copy()

    @available_if(is_dense)
    def predict_contributions(self, X: ArrayLike) -> Array:
        """Return what each column adds to each row's forecast, beyond a typical row's.

        Returns
        -------
        contributions : ndarray of shape (n_samples, n_features + 1)
            Approximate Shapley values, and then the base value. They sum to the forecast.
        """
        return self._contributions(X)

    @reads
    def regret_bound(self, coef: ArrayLike | None = None, intercept: ArrayLike = 0.0) -> float:
        """Return a proven bound on `cumulative_loss_` minus a linear model's loss on those rows.

        Parameters
        ----------
        coef : array-like of shape (n_features,), default=None
            The comparator's coefficients, in your units. `None` is all zeros.
        intercept : float, default=0.0
            The comparator's intercept.

        Returns
        -------
        bound : float
            At most `cumulative_loss_`. A `ValueError` says why if there is no proof.
        """
        keys = self._model_keys
        slopes = self._comparator("coef", 0 if coef is None else coef, (len(keys),))
        offset = self._comparator("intercept", intercept, self._learner.target_shape)
        return self._model.regret_bound(keys, slopes, offset)
