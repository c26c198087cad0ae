"""river's conventions for regressors."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from river import base

from ..core.learners import interface
from ..core.reading.watch import PLACES
from ..core.runtime.locking import reads, writes
from ..core.runtime.validation import MAX_TARGET, check_levels, interval_levels
from . import _frames, _values
from ._base import Estimator, Features


class Regressor(Estimator[interface.Regressor], base.MiniBatchRegressor):
    def learn_one(self, x: Features, y: float, w: float = 1.0) -> None:
        """Learn from one row. `w` is its weight, relative to the other rows'."""
        if not (type(y) is type(w) is float and abs(y) <= MAX_TARGET and 0.0 < w < math.inf):
            y, w = _values.target(y), _values.weight(w)
        lock = self._lock
        with lock.mutex:  # as `writes` does, whose call would slow a short row
            if lock.tickets:
                lock.drain()
            row, new = self._columns.read(x, True, True)
            if w == 0.0:
                return
            learner, watch = self._learner, self._watch
            if changes := new or learner.fallible:
                learner = self._pupil(new)
            if watch and not watch.left:
                watch = watch.reviewed(row, new or self._columns, learner.levels)
            learner.learn_one(row, y, w)
            if changes:
                self._commit(learner, new)
            if watch:
                watch.left = left = watch.left - 1
                if left in PLACES:
                    self._watch = watch.keep(row)

    def predict_one(self, x: Features) -> float:
        """Forecast the target of one row."""
        with self._lock.mutex:
            row, new = self._columns.read(x, False, True)
            return (self._with_room(new) if new else self._learner).predict_one(row)

    @reads
    def predict_quantiles_one(self, x: Features, quantiles: Iterable[float]) -> dict[float, float]:
        """Return the target's quantile at each level in (0, 1), by level.

        They follow the row's noise, and never cross. They are infinite until two rows are learned.
        """
        levels, (row, new) = check_levels(quantiles), self._columns.read(x, False)
        values = self._with_room(new).quantiles_one(row, levels)
        return dict(zip(levels.tolist(), values.tolist(), strict=True))

    def predict_interval_one(self: Any, x: Features, coverage: float = 0.9) -> tuple[float, float]:
        """Return the two quantiles, lower first, that hold the target `coverage` of the time."""
        low, high = interval_levels(coverage).tolist()
        quantiles = self.predict_quantiles_one(x, [low, high])
        return quantiles[low], quantiles[high]

    @reads
    def contributions_one(self, x: Features) -> dict[Any, float]:
        """Return what each feature adds to a row's forecast, beyond a typical row's.

        They sum to the forecast less a base value, which `debug_one` shows. The sparse model has
        none.
        """
        schema, _, parts = self._contributions(x)
        return dict(zip(schema.slots, parts[0, :-1].tolist(), strict=True))

    @reads
    def debug_one(self, x: Features, decimals: int = 5) -> str:
        """Return a table of each feature's contribution to the forecast, with the base value."""
        return self._explain(x, 0, None, decimals)

    @writes
    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn from the rows of a frame, in order. `w` is one weight, or one for each row."""
        rows, learner, new = self._read_frame(_frames.frame(X), True)
        targets, weights = _frames.targets(y, rows.shape[0]), _frames.weights(w, rows.shape[0])
        counted = weights > 0
        if counted.any():
            rows = rows if counted.all() else rows[counted]
            learner.check_room(rows)
            with self._all_or_nothing(rows):
                self._teach(learner, rows, targets[counted], weights[counted])
                self._commit(learner, new)
                self._watch_batch(rows)

    @reads
    def predict_many(self, X: Any) -> Any:
        """Forecast each row of a frame; the result is a series of the same library."""
        X = _frames.frame(X)
        return _frames.series_like(X, self._forecast_frame(X))

    @property
    @reads
    def expert_weights(self) -> dict[str, float]:
        """Each expert's weight in the mixture, by name. The weights sum to 1."""
        return self._learner.expert_weights()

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
        theta = self._comparator({} if coef is None else coef, intercept)
        return self._learner.regret_bound(theta[1:], theta[0])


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

    @reads
    def debug_one(self, x: Features, decimals: int = 5) -> str:
        """Return a table of each feature's weight, and its contribution to the forecast."""
        return self._explain(x, 0, self._learner.coefficients(), decimals)
