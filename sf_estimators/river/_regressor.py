"""river's conventions for regressors."""

import math
from collections.abc import Iterable
from typing import Any

from river import base

from ..core.reading.rules import check_mapping
from ..core.runtime.locking import reads, writes
from ..core.runtime.validation import MAX_TARGET, check_levels, interval_levels
from . import _frames, _values
from ._base import Estimator, Features


class Regressor(Estimator, base.MiniBatchRegressor):
    def learn_one(self, x: Features, y: float, w: float = 1.0) -> None:
        """Learn from one row. `w` is its weight, relative to the other rows'."""
        if not (type(y) is type(w) is float and abs(y) <= MAX_TARGET and 0.0 < w < math.inf):
            y, w = _values.target(y), _values.weight(w)
        lock = self._lock
        with lock.mutex:  # as `writes` does, whose call would slow a short row
            if lock.tickets:
                lock.drain()
            self._model.learn_one(x, y, w)

    def predict_one(self, x: Features) -> float:
        """Forecast the target of one row."""
        with self._lock.mutex:
            return self._model.predict_one(x)

    def predict_quantiles_one(self, x: Features, quantiles: Iterable[float]) -> dict[float, float]:
        """Return the target's quantile at each level in (0, 1), by level.

        They follow the row's noise, and never cross. They are infinite until two rows are learned.
        """
        levels = check_levels(quantiles)
        with self._lock.mutex:
            values = self._model.quantiles_one(x, levels)
        return dict(zip(levels.tolist(), values.tolist(), strict=True))

    def predict_interval_one(self: Any, x: Features, coverage: float = 0.9) -> tuple[float, float]:
        """Return the two quantiles, lower first, that hold the target `coverage` of the time."""
        low, high = interval_levels(coverage).tolist()
        quantiles = self.predict_quantiles_one(x, [low, high])
        return quantiles[low], quantiles[high]

    @writes
    def contributions_one(self, x: Features) -> dict[Any, float]:
        """Return what each feature adds to a row's forecast, beyond a typical row's.

        They sum to the forecast less a base value, which `debug_one` shows. The sparse model has
        none.
        """
        return self._contributions(x)[0][0]

    @writes
    def debug_one(self, x: Features, decimals: int = 5) -> str:
        """Return a table of each feature's contribution to the forecast, with the base value."""
        return self._explain(x, 0, None, decimals)

    @writes
    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn from the rows of a frame, in order. `w` is one weight, or one for each row."""
        X = _frames.frame(X)
        table = self._model.schema.read_frame(X, True)
        targets, weights = _frames.targets(y, len(X)), _frames.weights(w, len(X))
        if weights.any():
            self._model.learn(table, targets, weights)

    @reads
    def predict_many(self, X: Any) -> Any:
        """Forecast each row of a frame; the result is a series of the same library."""
        X = _frames.frame(X)
        return _frames.series_like(X, self._predict_frame(X))

    @reads
    def regret_bound(self, coef: Features | None = None, intercept: float = 0.0) -> float:
        """Return a proven bound on `cumulative_loss` minus a linear model's loss on the same rows.

        Parameters
        ----------
        coef
            The comparator's weight for each feature, in your units. One left out is 0.
        intercept
            The comparator's intercept.

        Returns
        -------
        The bound, which is at most `cumulative_loss`. A `ValueError` says
        why if no proof ran.
        """
        check_mapping("coef", coef := {} if coef is None else coef)
        theta = self._comparator(coef, coef, intercept)
        return self._model.regret_bound(list(coef), theta[1:], theta[0])


class LinearRegressor(Regressor):
    @property
    @reads
    def weights(self) -> dict[Any, float]:
        """The experts' mean weight for each feature, in your units.

        A summary of the model: the forecast itself is shrunk, clipped and mixed.
        """
        return self._by_feature(self._learner.coefficients())

    @property
    @reads
    def intercept(self) -> float:
        """The intercept that goes with `weights`."""
        return float(self._learner.coefficients()[0])

    @writes
    def debug_one(self, x: Features, decimals: int = 5) -> str:
        """Return a table of each feature's weight, and its contribution to the forecast."""
        return self._explain(x, 0, self._learner.coefficients(), decimals)
