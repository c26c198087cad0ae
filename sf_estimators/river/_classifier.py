"""river's conventions for classifiers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
from river import base

from ..core.learners import interface
from ..core.merging import merged
from ..core.reading.joining import joined
from ..core.reading.targets import check_label
from ..core.reading.watch import PLACES
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads, writes
from ..core.runtime.saving import require
from . import _frames, _labels, _values
from ._base import Estimator, Features


class Classifier(Estimator[interface.Classifier], base.MiniBatchClassifier):
    _labels: _labels.Labels

    def _start(self, learner: interface.Classifier, classes: Any) -> None:
        self._labels = _labels.Labels(classes)
        self.classes = _values.kept(classes)
        self._learner = learner.with_labels(len(self._labels.codes))

    def _check(self) -> None:
        super()._check()
        codes = list(self._labels.codes.values())
        require(codes == list(range(self._learner.n_labels)), "the labels and the learner")

    @property
    def _multiclass(self) -> bool:
        return True

    def learn_one(self, x: Features, y: Hashable, w: float = 1.0) -> None:
        """Learn from one row. `w` is its weight, relative to the other rows'."""
        if not (type(w) is float and 0.0 < w < math.inf):
            w = _values.weight(w)
        lock = self._lock
        with lock.mutex:  # as `writes` does, whose call would slow a short row
            if lock.tickets:
                lock.drain()
            row, new = self._columns.read(x, True, True)
            labels = self._labels.including(y)
            if w == 0.0:
                return
            learner, watch = self._learner, self._watch
            if changes := new or learner.fallible or labels is not self._labels:
                learner = self._pupil(new)
            if watch and not watch.left:
                watch = watch.reviewed(row, new or self._columns, learner.levels)
            if not changes or y in self._labels.codes:
                learner.learn_one(row, labels.codes[y], w)
            else:
                learner = learner.with_labels(len(labels.codes))
                learner.learn_unscored(row, labels.codes[y], w)
            if changes:
                self._labels = labels
                self._commit(learner, new)
            if watch:
                watch.left = left = watch.left - 1
                if left in PLACES:
                    self._watch = watch.keep(row)

    @writes
    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn from the rows of a frame, in order. `w` is one weight, or one for each row."""
        rows, learner, new = self._read_frame(_frames.frame(X), True)
        given, weights = _frames.labels(y, rows.shape[0]), _frames.weights(w, rows.shape[0])
        for label in given:
            if not (isinstance(label, str) and label in self._labels.codes):
                check_label(label)
        counted = np.flatnonzero(weights)
        if len(counted) == 0:
            return
        rows, weights = rows[counted], weights[counted]

        labels, codes, debuts = self._labels, np.empty(len(counted), np.int64), {}
        for t, position in enumerate(counted.tolist()):
            known, labels = labels.codes, labels.including(given[position])
            if given[position] not in known:
                debuts[t] = len(labels.codes)
            codes[t] = labels.codes[given[position]]
        # Any limit is met now, and not after a long wait.
        (learner.with_labels(len(labels.codes)) if debuts else learner).check_room(rows)

        with self._all_or_nothing(rows):
            start = 0
            for t, n_labels in debuts.items():
                self._teach(learner, rows[start:t], codes[start:t], weights[start:t])
                learner, start = learner.with_labels(n_labels), t + 1
                learner.learn_unscored(learner.row(rows, t), int(codes[t]), float(weights[t]))
            self._teach(learner, rows[start:], codes[start:], weights[start:])
            self._labels = labels
            self._commit(learner, new)
            self._watch_batch(rows)

    @writes
    def _absorb(self, other: Self) -> None:
        (columns, sources), labels = joined(self._columns, other._columns), self._labels
        theirs = list(other._labels.codes)[: 1 if other._labels.guessed else None]
        for label in theirs:
            labels = labels.including(label)
        codes = range(len(self._labels.codes)), [labels.codes[label] for label in theirs]
        self._learner = merged(
            self._learner, other._learner, columns.roles, sources, codes, len(labels.codes)
        )
        self._labels = labels
        self._join(other, columns, sources)

    def predict_proba_one(self, x: Features, **kwargs: Any) -> dict[Any, float]:
        """Return the probability of each known label; `{}` while none is known."""
        with self._lock.mutex:
            row, new = self._columns.read(x, False, True)
            p = (self._with_room(new) if new else self._learner).predict_one(row)
            labels = self._labels.codes
        if len(labels) == 2:  # the usual case, in half the time
            (a, b), (first, second) = labels, p.tolist()
            return {a: first, b: second}
        return dict(zip(labels, p.tolist() if len(labels) > 1 else [1.0], strict=False))

    def predict_one(self, x: Features, **kwargs: Any) -> Any:
        """Return the likeliest label; `None` while none is known."""
        with self._lock.mutex:
            return self._likeliest(self._forecast(x)[None])[0]

    @reads
    def predict_proba_many(self, X: Any) -> Any:
        """Return a frame of the same library, with a column for each known label."""
        X, labels = _frames.frame(X), list(self._labels.codes)
        P = self._forecast_frame(X)
        return _frames.frame_like(
            X, P if len(labels) > 1 else np.ones((len(X), len(labels))), labels
        )

    @reads
    def predict_many(self, X: Any) -> Any:
        """Return the likeliest label of each row, as a series of the same library."""
        X = _frames.frame(X)
        return _frames.series_like(X, self._likeliest(self._forecast_frame(X)))

    @reads
    def contributions_one(self, x: Features) -> dict[Any, dict[Any, float]]:
        """Return, for each known label, what each feature adds to its log probability.

        They sum to that less a base value, which `debug_one` shows. The sparse model has none.
        """
        (schema, _, parts), codes = self._contributions(x), self._labels.codes
        each = (parts[:, :-1] * (len(codes) > 1)).tolist()  # a lone label is certain
        return {label: dict(zip(schema.slots, each[k], strict=True)) for label, k in codes.items()}

    @writes
    def debug_one(self, x: Features, decimals: int = 5) -> str:
        """Return a table of each feature's contribution to the score of the likeliest label."""
        label = self.predict_one(x)
        k = self._labels.codes.get(label, 0)
        return f"Score of {label!r}\n{self._explain(x, k, self._theta(k), decimals)}"

    def _theta(self, k: int) -> Array | None:
        return None

    def _likeliest(self, forecasts: Array) -> list[Any]:
        labels = list(self._labels.codes) or [None]
        return [labels[k] for k in forecasts[:, : len(labels)].argmax(axis=1).tolist()]

    @property
    @reads
    def expert_weights(self) -> dict[str, float]:
        """Each expert's weight in the mixture, by name. The weights sum to 1."""
        return self._learner.expert_weights()

    @reads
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
        The bound, which is at most `cumulative_loss`. A `ValueError` says
        why if no proof ran.
        """
        intercept = intercept or {}
        _values.check_mapping("coef", coef)
        _values.check_mapping("intercept", intercept)
        for label, weights in coef.items():
            _values.check_mapping(f"coef[{label!r}] (coef is a dict by label)", weights)
        named, labels = [*coef, *intercept], list(self._labels.codes)
        if named and labels and not any(label in labels for label in named):
            raise ValueError(f"The comparator names none of the labels {labels}.")
        rows = [self._comparator(coef.get(k, {}), intercept.get(k, 0.0)) for k in labels]
        theta = np.reshape(rows, (len(rows), self._columns.width + 1))
        return self._learner.regret_bound(theta[:, 1:], theta[:, 0])


class LinearClassifier(Classifier):
    @property
    @reads
    def weights(self) -> dict[Any, dict[Any, float]]:
        """For each label, the current weight of each feature, in your units."""
        theta = self._learner.coefficients()
        return {label: self._by_feature(theta[k]) for label, k in self._labels.codes.items()}

    @property
    @reads
    def intercept(self) -> dict[Any, float]:
        """The current intercept of each label."""
        theta = self._learner.coefficients()
        return {label: float(theta[k, 0]) for label, k in self._labels.codes.items()}

    def _theta(self, k: int) -> Array:
        return self._learner.coefficients()[k]
