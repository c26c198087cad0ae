"""The interface of the core's dense learners."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import numpy as np

from ..mixtures.target_range import TARGET_RANGE
from ..quantiles.inverse import inverse, plain_outlooks
from ..quantiles.sketch import Sketch
from ..runtime.compiler import Array, Indices, Records
from ..runtime.parts import Part
from ..runtime.saving import expect
from ..runtime.validation import check_class_count, check_width
from .bounds import FAST_HAS_NO_PROOF, MERGED, UNEVEN, UnknownRegretError, no_proof
from .tally import beside_mean, move_unit, steady_rows


class Learner(Part, ABC):
    """Predicts rows without changing, and learns rows in order.

    Rows are writable, contiguous float64 arrays with NaN for missing values. The adapters check
    them, and the targets and weights, beforehand. Methods that return a learner leave this one
    as it was, but may share its state: go on with one of the two only.
    """

    #: A single record, whose `tally` field is a TALLY.
    state: Records
    n_features = 0
    #: Only the default learners have one.
    encoder: Any = None
    #: The tally's unit, where Python reads it quickly; 0 until it has been looked up.
    weight_unit = 0.0
    #: Whether learning runs the user's code, which may raise. If so, take a `checkpoint` first.
    fallible = False
    _derived: ClassVar[tuple[str, ...]] = ("weight_unit",)
    #: Stands in for the target of a mere prediction, and has its type.
    no_target: ClassVar[float] = 0.0

    @abstractmethod
    def _step(self, x: Any, y: Any, weight: float) -> Any:
        """Return the forecast for a row, and learn the row if `weight` is positive."""

    def _widened(self, n_features: int) -> Self:
        return self.replaced()

    def widened(self, n_features: int) -> Self:
        """Return a learner with more columns, which were 0 in every row so far."""
        check_width(n_features)
        wide = self._widened(n_features)
        wide.n_features = n_features
        return wide

    def suited(self, roles: Indices) -> Self:
        """Return a learner for slots with these `roles`, of which there may be more."""
        if roles.any():
            raise ValueError(
                'method="paper" takes numbers only, but the table has a category or a timestamp. '
                'Use method="auto", or encode those columns first.'
            )
        return self.widened(len(roles)) if len(roles) > self.n_features else self

    def importances(self) -> Array:
        """Return numbers, free of units, in proportion to each column's part in the forecasts."""
        raise AttributeError('There are no feature importances with method="paper".')

    def prepared(self, X: Array, y: Any, rows: Indices) -> Self:
        """Return a fresh learner that is ready for these rows, which are a whole table."""
        return self

    def finish(self) -> None:
        """Follow the last row of a whole table."""

    def settle(self, X: Array, y: Any, weights: Array, order: Indices, forecast: Callable) -> None:
        """Undo some of the luck of a table's shuffled `order`. `forecast` predicts all its rows."""

    def check_room(self, X: Array) -> None:
        """Refuse a batch at once, if the state would outgrow its limit on the way."""

    def checkpoint(self, slots: Indices | None = None) -> Callable[[], Self]:
        """Return a function that gives the learner as it is now.

        A sparse learner must be told the `slots` that will be touched.
        """
        variant = self.copy()
        return lambda: variant

    def predict_one(self, x: Any) -> Any:
        return self._step(x, self.no_target, 0.0)

    def predict(self, X: Any) -> Array:
        return np.array([self.predict_one(x) for x in X])

    def learn_one(self, x: Any, y: Any, weight: float) -> None:
        """Learn a row of positive weight."""
        if weight == self.weight_unit or self._steady_rows(np.array([weight])):
            self._step(x, y, weight)
            return
        # The loss is that of the forecast that a prediction would have given.
        loss = self.state["tally"]["loss"][0] + self._loss(self.predict_one(x), y)
        self._rescale(move_unit(self.state[0]["tally"], weight))
        self.weight_unit = float(self.state["tally"]["unit"][0])
        self._step(x, y, weight)
        self.state["tally"]["loss"] = loss

    def learn(self, X: Any, y: Any, weights: Array, run: Callable | None = None) -> None:
        """Learn rows of positive weight. `run` may stand in for `_run`."""
        t, run = 0, run or self._run
        while t < len(y):
            end = t + self._steady_rows(weights[t:])
            if end > t:
                run(X[t:end], y[t:end], weights[t:end])
            if end < len(y):
                self.learn_one(self.row(X, end), y[end].tolist(), float(weights[end]))
            t = end + 1

    def _steady_rows(self, weights: Array) -> int:
        tallies = self.state["tally"].copy()
        self.weight_unit = float(tallies["unit"][0])
        return steady_rows.direct(tallies, np.require(weights, float, ["C", "W"]))

    def _run(self, X: Any, y: Any, weights: Array) -> None:
        """Learn rows that leave the weights' unit where it is."""
        for x, target, weight in zip(X, y.tolist(), weights.tolist(), strict=True):
            self._step(x, target, weight)

    @staticmethod
    def row(X: Any, t: int) -> Any:
        return X[t]

    @abstractmethod
    def _rescale(self, factor: float) -> None:
        """Become what the rows so far would have taught at `factor` times their weights."""

    def in_unit(self, unit: float) -> Self:
        """Return a variant that measures weights in this unit."""
        variant = self.copy()
        tally = variant.state[0]["tally"]
        if (factor := max(float(tally["unit"]) / unit, 1e-300)) != 1:
            variant._rescale(factor)
        tally["unit"], variant.weight_unit = unit, 0.0
        tally["mass"], tally["squares"] = factor * tally["mass"], factor * factor * tally["squares"]
        return variant

    def _loss(self, forecast: Any, y: Any) -> float:
        if isinstance(self.no_target, int):
            return -math.log(forecast[y])
        return float(np.square(np.subtract(forecast, y)).sum()) / 2

    def beside_mean(self, weight: float) -> float:
        return beside_mean(self.state[0]["tally"], float(weight))

    @property
    def rows(self) -> int:
        return int(self.state["tally"]["rows"][0])

    @property
    def cumulative_loss(self) -> float:
        return float(self.state["tally"]["loss"][0])

    def _require_proof(self, obstacle: str | None = None) -> None:
        if self.state["tally"]["uneven"][0] and obstacle != FAST_HAS_NO_PROOF:
            obstacle = UNEVEN
        if self.state["tally"]["merged"][0]:
            obstacle = MERGED
        if obstacle:
            raise no_proof(obstacle)


class Regressor(Learner):
    target_shape: tuple[int, ...] = ()

    def __init__(self, state: np.dtype, shape: tuple[int, ...] = ()) -> None:
        self.state, self.target_shape = np.zeros(1, state), shape
        #: The errors and the range of each of the target's coordinates.
        self.sketch, self.ranges = Sketch(n := math.prod(shape)), np.zeros(n, TARGET_RANGE)

    def _check(self) -> None:
        self.sketch.check_sizes(n_streams=math.prod(self.target_shape))
        expect(self.ranges, len(self.sketch.errors), dtype=TARGET_RANGE)

    def quantiles(self, X: Any, levels: Array) -> Array:
        """Return the rows' quantiles, with a last axis for the `levels`."""
        forecasts = self.predict(X)
        each = self.sketch.errors[:, None], self.ranges, forecasts.reshape(len(forecasts), -1).T
        quantiles = [
            inverse(errors, targets, levels)(plain_outlooks(errors, targets, own))
            for errors, targets, own in zip(*each, strict=True)
        ]
        return np.stack(quantiles, axis=1).reshape(*forecasts.shape, len(levels))

    def quantiles_one(self, x: Any, levels: Array) -> Array:
        return self.quantiles(x[None], levels)[0]

    @abstractmethod
    def expert_weights(self) -> dict[str, float]: ...

    @abstractmethod
    def coefficients(self) -> Array:
        """Return the intercept and then the coefficients, in the user's units."""

    @abstractmethod
    def regret_bound(self, coef: Array, intercept: Any) -> float: ...

    def regret(self) -> float:
        """Return our loss, less that of the least-squares fit to the numeric columns."""
        raise UnknownRegretError('only method="auto" keeps track of it')

    def norm_bound(self, norm: float) -> float:
        """Return the regret bound against every function of at most this RKHS norm."""
        raise no_proof('only method="paper" has one against functions of a given norm')


class Classifier(Learner):
    """Classes are numbered from 0. There are at least two, even if fewer labels are known."""

    n_labels = 0
    no_target = 0

    @property
    def n_classes(self) -> int:
        return max(self.n_labels, 2)

    @abstractmethod
    def _with_classes(self, n_classes: int) -> Self: ...

    @abstractmethod
    def _restart_proof(self) -> None:
        """Start the certified experts afresh. The comparator's loss so far then counts as 0."""

    @abstractmethod
    def expert_weights(self) -> dict[str, float]: ...

    @abstractmethod
    def coefficients(self) -> Array:
        """Return each class's intercept and then its coefficients, in the user's units."""

    @abstractmethod
    def regret_bound(self, coef: Array, intercept: Any) -> float: ...

    def with_labels(self, n_labels: int) -> Self:
        """Return a learner for more labels. Once it has learned, follow with `learn_unscored`."""
        check_class_count(n_labels)
        grown = self._with_classes(max(n_labels, 2))
        grown = grown.replaced(n_labels=n_labels, state=self.state.copy())
        grown.state["tally"]["loss"] = self.cumulative_loss
        return grown

    def learn_unscored(self, x: Any, y: int, weight: float) -> None:
        """Learn the first row of a label, which no forecast could have given a probability."""
        loss = self.cumulative_loss
        self.learn_one(x, y, weight)
        self.state["tally"]["loss"] = loss
        self._restart_proof()

    def predict(self, X: Any) -> Array:
        return super().predict(X).reshape(-1, self.n_classes)

    @property
    def cumulative_loss(self) -> float:
        # A lone label is reported with probability 1, whatever the spare class was given.
        return super().cumulative_loss if self.n_labels > 1 else 0.0

    def _centred(self, comparator: Array) -> Array:
        """Return a row for each class, less their mean, which leaves probabilities unchanged."""
        rows = np.zeros((self.n_classes, *comparator.shape[1:]))
        rows[: len(comparator)] = comparator
        return rows - rows.mean(axis=0)


def named_weights(names: Iterable[str], weights: Iterable[float]) -> dict[str, float]:
    """Pair names with weights, and number the names that repeat."""
    named: dict[str, float] = {}
    for position, (name, weight) in enumerate(zip(names, weights, strict=True)):
        named[f"{name} #{position}" if name in named else name] = float(weight)
    return named
