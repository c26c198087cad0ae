"""Mixtures of any river models, in place of a search for the best one."""

from __future__ import annotations

import copy
import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from river import base
from river.utils import dataframe

from ..core.learners.aggregation import ClassificationMixture, RegressionMixture
from ..core.runtime.compiler import Array
from ..core.runtime.saving import Saved
from . import _frames, _labels, _values
from ._members import Trainer, check_members, unless_diverged, unusual_kinds
from ._regressor import Intervals


class _Aggregated(Saved, base.Estimator):
    _learner: Any
    learn_one: Any
    predict_one: Any

    def _start(self, models: Sequence[Any], kind: type[base.Estimator]) -> None:
        check_members(models, kind)
        self.models = models
        self._trainer = Trainer(models)

    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return a fresh mixture of fresh members, or a full copy with `include_attributes`."""
        params = {"models": self.models} | (new_params or {})
        if include_attributes:
            return super().clone(params, include_attributes)
        return type(self)(**params | {"models": [model.clone() for model in params["models"]]})

    def _learn_rows(self, X: Any, targets: Sequence[Any], w: Any) -> None:
        # Any member may refuse any row, so the batch is tried on a copy first.
        rows = list(zip(_frames.rows(X), targets, _frames.weights(w, len(X)).tolist(), strict=True))
        for model in (copy.deepcopy(self), self):
            for row in rows:
                model.learn_one(*row)

    def predict_many(self, X: Any) -> Any:
        """Forecast each row of a frame; the result is a series of the same library."""
        X = _frames.frame(X)
        forecasts = [self.predict_one(x) for x in _frames.rows(X)]
        return dataframe.to_native_series(forecasts, name=None, like=X)

    @property
    def expert_weights(self) -> dict[str, float]:
        """Each member's weight, in the order of `models`, by its position and name."""
        weights = self._learner.votes["weight"].tolist()
        return {f"{e}: {model}": weights[e] for e, model in enumerate(self.models)}

    @property
    def cumulative_loss(self) -> float:
        """The summed loss of the forecasts so far, unweighted: half squared error, or log loss."""
        return self._learner.cumulative_loss

    def regret_bound(self) -> float:
        """Return a proven bound on `cumulative_loss` minus the best member's loss."""
        return self._learner.member_bound()


class AggregatedRegressor(_Aggregated, Intervals, base.MiniBatchRegressor):
    """Runs several regressors as one, and provably does almost as well as the best of them.

    Use it in place of a grid search. A member that diverges is outvoted.

    Parameters
    ----------
    models
        River regressors or pipelines. They are trained in place.

    Examples
    --------
    >>> from river import datasets, evaluate, linear_model, metrics, optim, preprocessing
    >>> from sf_estimators.river import AggregatedRegressor

    >>> model = AggregatedRegressor([
    ...     preprocessing.StandardScaler()
    ...     | linear_model.LinearRegression(optim.SGD(rate), intercept_lr=0.1)
    ...     for rate in (0.001, 0.01, 0.1, 1.0)
    ... ])
    >>> evaluate.progressive_val_score(datasets.TrumpApproval(), model, metrics.MAE())
    MAE: 0.3...
    """

    def __init__(self, models: Sequence[base.Regressor]):
        self._start(models, base.Regressor)
        self._learner = RegressionMixture(len(models))

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        from river import linear_model, preprocessing

        scaled = preprocessing.StandardScaler() | linear_model.LinearRegression()
        yield {"models": [scaled, scaled.clone({"LinearRegression": {"intercept_lr": 0.1}})]}

    def _forecasts(self, x: Any) -> Array:
        unusual_kinds(x)
        forecasts = [unless_diverged(model.predict_one, x) for model in self.models]
        return np.array([math.nan if f is None else f for f in forecasts], dtype=float)

    def predict_one(self, x: Any) -> float:
        """Forecast the target of one row."""
        return self._learner.predict_one(self._forecasts(x))

    def learn_one(self, x: Any, y: float, w: float = 1.0) -> None:
        """Learn from one row. Members that take a weight get `w` over the mean weight."""
        y, w, forecasts = _values.target(y), _values.weight(w), self._forecasts(x)
        if w > 0:
            self._trainer.teach(self.models, x, y, self._learner.relative(w), new_label=False)
            self._learner.learn_one(forecasts, y, w)

    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn from the rows of a frame, in order."""
        X = _frames.frame(X)
        self._learn_rows(X, _frames.targets(y, len(X)).tolist(), w)


class AggregatedClassifier(_Aggregated, base.MiniBatchClassifier):
    """Runs several classifiers as one, and provably does almost as well as the best of them.

    Use it in place of a grid search. It mixes probabilities by past log loss. A member that
    diverges is outvoted.

    Parameters
    ----------
    models
        River classifiers or pipelines that have `predict_proba_one`. They are trained in place.

    Examples
    --------
    >>> from river import datasets, evaluate, linear_model, metrics, optim, preprocessing
    >>> from sf_estimators.river import AggregatedClassifier

    >>> model = AggregatedClassifier([
    ...     preprocessing.StandardScaler() | linear_model.LogisticRegression(optim.SGD(rate))
    ...     for rate in (0.001, 0.01, 0.1, 1.0)
    ... ])
    >>> evaluate.progressive_val_score(datasets.Phishing(), model, metrics.LogLoss())
    LogLoss: 0.2...
    >>> round(model.regret_bound(), 1)
    8.5
    """

    def __init__(self, models: Sequence[base.Classifier]):
        self._start(models, base.Classifier)
        self._learner = ClassificationMixture(len(models))
        self._labels: _labels.Labels = {}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        from river import linear_model, preprocessing

        for model in (linear_model.LogisticRegression(), linear_model.SoftmaxRegression()):
            scaled = preprocessing.StandardScaler() | model
            yield {"models": [scaled, scaled.clone({type(model).__name__: {"l2": 0.1}})]}

    @property
    def _multiclass(self) -> bool:
        return all(model._multiclass for model in self.models)

    def _forecasts(self, x: Any) -> tuple[list[Hashable], Array]:
        """Return the labels that we or any member know, and each member's probabilities."""
        unusual_kinds(x)
        try:
            answers = [unless_diverged(m.predict_proba_one, x) or {} for m in self.models]
        except NotImplementedError as error:
            raise TypeError("Each model must give probabilities, but one does not.") from error
        return self._tabulate(answers)

    def _tabulate(self, answers: list[dict[Any, float]]) -> tuple[list[Hashable], Array]:
        labels = list(dict.fromkeys(itertools.chain(self._labels, *answers)))
        table = np.array([[p.get(k, 0.0) for k in labels] for p in answers], dtype=float)
        return labels, table.reshape(len(answers), len(labels))

    def predict_proba_one(self, x: Any, **kwargs: Any) -> dict[Any, float]:
        """Return the probability of each known label; `{}` while none is known."""
        labels, forecasts = self._forecasts(x)
        return dict(zip(labels, self._learner.predict_one(forecasts).tolist(), strict=True))

    def learn_one(self, x: Any, y: Hashable, w: float = 1.0) -> None:
        """Learn from one row. Members that take a weight get `w` over the mean weight."""
        _labels.check_label(y)
        w, (labels, forecasts) = _values.weight(w), self._forecasts(x)
        if w == 0:
            return
        self._trainer.teach(
            self.models, x, y, self._learner.relative(w), new_label=y not in self._labels
        )
        self._labels.setdefault(y, len(self._labels))
        if y in labels:
            self._learner.learn_one(forecasts, labels.index(y), w)
        else:
            self._learner.skip(w)

    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn from the rows of a frame, in order."""
        X = _frames.frame(X)
        self._learn_rows(X, _frames.labels(y, len(X)), w)

    def predict_proba_many(self, X: Any) -> Any:
        """Return a frame of the same library, with a column for each known label."""
        X = _frames.frame(X)
        labels, P = self._tabulate([self.predict_proba_one(x) for x in _frames.rows(X)])
        return dataframe.to_native_frame(P, like=X, columns=labels)
