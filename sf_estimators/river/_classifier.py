"""river's conventions for classifiers."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from river import base
from river.utils import dataframe

from ..core.runtime.compiler import Array
from . import _frames, _labels, _values
from ._base import Estimator, Features
from ._explain import explain


class Classifier(Estimator, base.MiniBatchClassifier):
    _labels: _labels.Labels

    def _start(self, learner: Any, classes: Any) -> None:
        self._labels = _labels.announced(classes)
        self._learner = learner.with_labels(len(self._labels))

    @property
    def _multiclass(self) -> bool:
        return True

    def learn_one(self, x: Features, y: Hashable, w: float = 1.0) -> None:
        """Learn from one row. `w` is its weight, relative to the other rows'."""
        row, new = self._columns.read(x, True)
        labels, w = _labels.including(self._labels, y), _values.weight(w)
        if w == 0:
            return
        if labels is self._labels and not (new or self._learner.fallible):
            self._learner.learn_one(row, labels[y], w)
            return
        learner = self._with_room(new)
        if labels is self._labels:
            learner = learner.ready_for(row)
            learner.learn_one(row, labels[y], w)
        else:
            learner = learner.with_labels(len(labels)).ready_for(row)
            learner.learn_unscored(row, labels[y], w)
            self._labels = labels
        self._commit(learner, new)

    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn from the rows of a frame, in order. `w` is one weight, or one for each row."""
        rows, learner, new = self._read_frame(_frames.frame(X), True)
        given, weights = _frames.labels(y, rows.shape[0]), _frames.weights(w, rows.shape[0])
        for label in given:
            _labels.check_label(label)
        counted = np.flatnonzero(weights)
        rows, weights = rows[counted], weights[counted]

        labels, codes, debuts = self._labels, np.empty(len(counted), np.int64), {}
        for t, position in enumerate(counted.tolist()):
            if given[position] not in labels:
                labels = _labels.including(labels, given[position])
                debuts[t] = len(labels)
            codes[t] = labels[given[position]]
        if debuts:
            learner.with_labels(len(labels)).check_room(rows)  # meets any limit before learning

        learner, start = learner.ready_for(rows), 0
        for t, n_labels in debuts.items():
            learner.learn(rows[start:t], codes[start:t], weights[start:t])
            learner, start = learner.with_labels(n_labels), t + 1
            learner.learn_unscored(self._columns.row(rows, t), int(codes[t]), float(weights[t]))
        learner.learn(rows[start:], codes[start:], weights[start:])
        if len(counted):
            self._labels = labels
            self._commit(learner, new)

    def predict_proba_one(self, x: Features, **kwargs: Any) -> dict[Any, float]:
        """Return the probability of each known label; `{}` while none is known."""
        p = self._forecast(x)
        if len(self._labels) < 2:
            return dict.fromkeys(self._labels, 1.0)
        return dict(zip(self._labels, p.tolist()))  # noqa: B905  (the keyword is slow)

    def predict_one(self, x: Features, **kwargs: Any) -> Any:
        """Return the likeliest label; `None` while none is known."""
        return self._likeliest(self._forecast(x)[None])[0]

    def predict_proba_many(self, X: Any) -> Any:
        """Return a frame of the same library, with a column for each known label."""
        X = _frames.frame(X)
        rows, learner, _ = self._read_frame(X, False)
        P = learner.predict(rows)
        P = P if len(self._labels) > 1 else np.ones((len(X), len(self._labels)))
        return dataframe.to_native_frame(P, like=X, columns=list(self._labels))

    def predict_many(self, X: Any) -> Any:
        """Return the likeliest label of each row, as a series of the same library."""
        X = _frames.frame(X)
        rows, learner, _ = self._read_frame(X, False)
        return dataframe.to_native_series(self._likeliest(learner.predict(rows)), name=None, like=X)

    def _likeliest(self, forecasts: Array) -> list[Any]:
        labels = list(self._labels) or [None]
        return [labels[k] for k in forecasts[:, : len(labels)].argmax(axis=1).tolist()]

    def regret_bound(
        self, coef: Mapping[Any, Features], intercept: Mapping[Any, float] | None = None
    ) -> float:
        """Return a proven bound on `cumulative_loss` minus a linear model's loss on the same rows.

        Parameters
        ----------
        coef
            For each label, the comparator's weight for each feature, in your units. Whatever is
            left out is 0.
        intercept
            For each label, the comparator's intercept.

        Returns
        -------
        The bound, which is infinite for a comparator that no expert covers. A `ValueError` says
        why if no proof ran.
        """
        intercept = intercept or {}
        _values.check_mapping("coef", coef)
        _values.check_mapping("intercept", intercept)
        for label, weights in coef.items():
            _values.check_mapping(f"coef[{label!r}] (coef is a dict by label)", weights)
        named = [*coef, *intercept]
        if named and self._labels and not any(label in self._labels for label in named):
            raise ValueError(f"The comparator names none of the labels {list(self._labels)}.")
        rows = [self._comparator(coef.get(k, {}), intercept.get(k, 0.0)) for k in self._labels]
        theta = np.reshape(rows, (len(rows), self._columns.width() + 1))
        return self._learner.regret_bound(theta[:, 1:], theta[:, 0])


class LinearClassifier(Classifier):
    @property
    def weights(self) -> dict[Any, dict[Any, float]]:
        """For each label, the current weight of each feature, in your units."""
        theta = self._learner.coefficients()
        return {label: self._by_feature(theta[k]) for label, k in self._labels.items()}

    @property
    def intercept(self) -> dict[Any, float]:
        """The current intercept of each label."""
        theta = self._learner.coefficients()
        return {label: float(theta[k, 0]) for label, k in self._labels.items()}

    def debug_one(self, x: Features, decimals: int = 5) -> str:
        """Return a table of each feature's contribution to the score of the likeliest label."""
        label = self.predict_one(x)
        table = explain(x, self.weights.get(label, {}), self.intercept.get(label, 0.0), decimals)
        return f"Score of {label!r}\n{table}"
