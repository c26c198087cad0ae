"""The interface of the core's dense learners."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from ..runtime.compiler import Array, Indices, Records
from ..runtime.saving import Part
from ..runtime.validation import check_class_count, check_coverage, check_width
from . import intervals
from .tally import relative_weight

LONG_BATCH = 64


class Learner(Part):
    """Predicts rows without changing, and learns rows in order.

    Rows are writable, contiguous float64 arrays with NaN for missing values. The adapters check
    them, and the targets and weights, beforehand. Methods that return a learner leave this one
    as it was, but may share its state: go on with one of the two only.
    """

    #: A single record, whose `tally` field is a TALLY.
    state: Records
    n_features = 0
    #: Whether a checked row can still be refused. If so, `ready_for` must come before learning.
    fallible = False

    def _step(self, x: Array, y: Any, weight: float) -> Any:
        """Return the forecast for a row, and learn the row if `weight` is positive."""
        raise NotImplementedError

    def _widened(self, n_features: int) -> Self:
        return self.replaced()

    def widened(self, n_features: int) -> Self:
        """Return a learner with more columns, which were 0 in every row so far."""
        check_width(n_features)
        wide = self._widened(n_features)
        wide.n_features = n_features
        return wide

    def check_room(self, X: Array) -> None:
        """Refuse rows that would make the state outgrow its limit."""

    def _may_fail_halfway(self, X: Array) -> bool:
        return X.ndim == 2 and len(X) > LONG_BATCH  # by being interrupted

    def ready_for(self, X: Array) -> Self:
        """Return the learner to teach these rows to: a copy, if that could fail halfway."""
        self.check_room(X)
        return copy.deepcopy(self) if self._may_fail_halfway(X) else self

    def learn_one(self, x: Array, y: Any, weight: float) -> None:
        """Learn a row of positive weight."""
        self._step(x, y, weight)

    def learn(self, X: Array, y: Array | Indices, weights: Array) -> None:
        """Learn rows of positive weight."""
        for x, target, weight in zip(X, y.tolist(), weights.tolist(), strict=True):
            self.learn_one(x, target, weight)

    def expert_weights(self) -> dict[str, float]:
        raise NotImplementedError

    def coefficients(self) -> Array:
        """Return the intercept and then the coefficients, in the user's units."""
        raise NotImplementedError

    def regret_bound(self, coef: Array, intercept: Any) -> float:
        raise NotImplementedError

    @property
    def rows(self) -> int:
        return int(self.state["tally"]["rows"][0])

    @property
    def cumulative_loss(self) -> float:
        return float(self.state["tally"]["loss"][0])

    def relative(self, weight: float) -> float:
        """Return what this weight would count for on the next row."""
        return relative_weight(self.state[0]["tally"], weight)

    def _require_even_weights(self) -> None:
        if self.state["tally"]["uneven"][0]:
            raise no_proof("the rows had unequal weights, which the proof does not cover")


class Regressor(Learner):
    target_shape: tuple[int, ...] = ()

    def __init__(self, state: np.dtype) -> None:
        self.state = np.zeros(1, state)
        self.errors: Array = np.zeros(intervals.WINDOW)

    def predict_one(self, x: Array) -> float:
        return self._step(x, 0.0, 0.0)

    def predict(self, X: Array) -> Array:
        return np.array([self.predict_one(x) for x in X])

    def half_width(self, coverage: float) -> Array:
        """Return the distance from a forecast to either end of its prediction interval."""
        check_coverage(coverage)
        return intervals.half_width(self.errors, self.rows, float(coverage))

    def norm_bound(self, norm: float) -> float:
        """Return the regret bound against every function of at most this RKHS norm."""
        raise no_proof('only method="paper" has one against functions of a given norm')


class Classifier(Learner):
    """Classes are numbered from 0. There are at least two, even if fewer labels are known."""

    n_labels = 0

    @property
    def n_classes(self) -> int:
        return max(self.n_labels, 2)

    def _with_classes(self, n_classes: int) -> Self:
        raise NotImplementedError

    def _restart_proof(self) -> None:
        """Start the certified experts afresh, and charge the loss so far to the bound."""
        raise NotImplementedError

    def with_labels(self, n_labels: int) -> Self:
        """Return a learner for more labels. Once it has learned, follow with `learn_unscored`."""
        check_class_count(n_labels)
        grown = self._with_classes(max(n_labels, 2))
        grown.n_labels = n_labels
        grown.state = self.state.copy()
        grown.state["tally"]["loss"] = self.cumulative_loss
        return grown

    def learn_unscored(self, x: Any, y: int, weight: float) -> None:
        """Learn the first row of a label, which no forecast could have given a probability."""
        loss = self.cumulative_loss
        self.learn_one(x, y, weight)
        self.state["tally"]["loss"] = loss
        self._restart_proof()

    def predict_one(self, x: Any) -> Array:
        return self._step(x, 0, 0.0)

    def predict(self, X: Any) -> Array:
        return np.array([self.predict_one(x) for x in X]).reshape(-1, self.n_classes)

    @property
    def cumulative_loss(self) -> float:
        # A lone label is reported with probability 1, whatever the spare class was given.
        return super().cumulative_loss if self.n_labels > 1 else 0.0

    def _centred(self, comparator: Array) -> Array:
        """Return a row for each class, less their mean, which leaves probabilities unchanged."""
        rows = np.zeros((self.n_classes, *comparator.shape[1:]))
        rows[: len(comparator)] = comparator
        return rows - rows.mean(axis=0)


def no_proof(reason: str) -> ValueError:
    return ValueError(f"There is no regret bound: {reason}.")


def named_weights(names: Iterable[str], weights: Iterable[float]) -> dict[str, float]:
    """Pair names with weights, and number the names that repeat."""
    named: dict[str, float] = {}
    for position, (name, weight) in enumerate(zip(names, weights, strict=True)):
        named[f"{name} #{position}" if name in named else name] = float(weight)
    return named
