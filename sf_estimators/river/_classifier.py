"""river's conventions for classifiers."""

import math
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
from river import base

from ..core.reading.labels import Labels
from ..core.reading.rules import check_mapping
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads, writes
from . import _frames, _values
from ._base import Estimator, Features


class Classifier(Estimator, base.MiniBatchClassifier):
    def _announced(self, classes: Any) -> Labels:
        labels = Labels(classes)
        self.classes = _values.kept(classes)
        return labels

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
            self._model.learn_one(x, y, w)

    @writes
    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn from the rows of a frame, in order. `w` is one weight, or one for each row."""
        X, model = _frames.frame(X), self._model
        table = model.schema.read_frame(X, True)
        given, weights = _frames.labels(y, len(X)), _frames.weights(w, len(X))
        codes, changes = model.labels.read(given, weights)
        weights = model.labels.weighted(codes, weights)
        if weights.any():
            model.learn(table, codes, weights, changes)

    def predict_proba_one(self, x: Features, **kwargs: Any) -> dict[Any, float]:
        """Return the probability of each known label; `{}` while none is known."""
        with self._lock.mutex:
            model = self._model
            p, labels = model.predict_one(x), model.labels.codes
        if len(labels) == 2:  # the usual case, in half the time
            (a, b), (first, second) = labels, p.tolist()
            return {a: first, b: second}
        return dict(zip(labels, p.tolist() if len(labels) > 1 else [1.0], strict=False))

    def predict_one(self, x: Features, **kwargs: Any) -> Any:
        """Return the likeliest label; `None` while none is known."""
        with self._lock.mutex:
            return self._likeliest(self._model.predict_one(x)[None])[0]

    @reads
    def predict_proba_many(self, X: Any) -> Any:
        """Return a frame of the same library, with a column for each known label."""
        X, labels = _frames.frame(X), list(self._model.labels.codes)
        P = self._predict_frame(X)
        return _frames.frame_like(
            X, P if len(labels) > 1 else np.ones((len(X), len(labels))), labels
        )

    @reads
    def predict_many(self, X: Any) -> Any:
        """Return the likeliest label of each row, as a series of the same library."""
        X = _frames.frame(X)
        return _frames.series_like(X, self._likeliest(self._predict_frame(X)))

    @writes
    def contributions_one(self, x: Features) -> dict[Any, dict[Any, float]]:
        """Return, for each known label, what each feature adds to its log probability.

        They sum to that less a base value, which `debug_one` shows. The sparse model has none.
        """
        (parts, _), codes = self._contributions(x), self._model.labels.codes
        if len(codes) == 1:  # a lone label is certain
            parts = [dict.fromkeys(parts[0], 0.0)]
        return {label: parts[k] for label, k in codes.items()}

    @writes
    def debug_one(self, x: Features, decimals: int = 5) -> str:
        """Return a table of each feature's contribution to the score of the likeliest label."""
        label = self.predict_one(x)
        k = self._model.labels.codes.get(label, 0)
        return f"Score of {label!r}\n{self._explain(x, k, self._theta(k), decimals)}"

    def _theta(self, k: int) -> Array | None:
        return None

    def _likeliest(self, forecasts: Array) -> list[Any]:
        labels = list(self._model.labels.codes) or [None]
        return [labels[k] for k in forecasts[:, : len(labels)].argmax(axis=1).tolist()]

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
        check_mapping("coef", coef)
        check_mapping("intercept", intercept)
        for label, weights in coef.items():
            check_mapping(f"coef[{label!r}] (coef is a dict by label)", weights)
        named, labels = [*coef, *intercept], list(self._model.labels.codes)
        if named and labels and not any(label in labels for label in named):
            raise ValueError(f"The comparator names none of the labels {labels}.")
        keys = list({key: None for weights in coef.values() for key in weights})
        rows = [self._comparator(keys, coef.get(k, {}), intercept.get(k, 0.0)) for k in labels]
        theta = np.reshape(rows, (len(labels), 1 + len(keys)))
        return self._model.regret_bound(keys, theta[:, 1:], theta[:, 0])


class LinearClassifier(Classifier):
    @property
    @reads
    def weights(self) -> dict[Any, dict[Any, float]]:
        """For each label, the current weight of each feature, in your units."""
        theta = self._learner.coefficients()
        return {label: self._by_feature(theta[k]) for label, k in self._model.labels.codes.items()}

    @property
    @reads
    def intercept(self) -> dict[Any, float]:
        """The current intercept of each label."""
        theta = self._learner.coefficients()
        return {label: float(theta[k, 0]) for label, k in self._model.labels.codes.items()}

    def _theta(self, k: int) -> Array:
        return self._learner.coefficients()[k]
