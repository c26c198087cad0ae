"""Mixtures of any river models, in place of a search for the best one."""

import copy
import itertools
import math
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, Self

import numpy as np
from river import base

from ..core.learners.members import ClassificationMixture, RegressionMixture
from ..core.reading.targets import check_label
from ..core.runtime.compiler import Array
from ..core.runtime.locking import writes
from ..core.runtime.parts import require
from ..core.runtime.saving import Saved
from ..core.runtime.validation import check_levels
from . import _anatomy, _frames, _values
from ._base import NO_NEW_PARAMETERS
from ._members import Members, Weight, check_members, row_hash
from ._regressor import Regressor


class _Aggregated(Saved, base.Estimator):
    _learner: Any
    learn_one: Any
    predict_one: Any

    def _start(self, models: Sequence[Any], kind: type[base.Estimator]) -> None:
        check_members(models, kind)
        self.models = _anatomy.unshared(models)
        self._members = Members(len(models))

    def _check(self) -> None:
        sizes = {len(self.models), self._members.n_members, len(self._learner.weights)}
        require(len(sizes) == 1, "the members and their weights")

    def _attributes(self) -> dict[str, Any]:
        return vars(self) | {"models": copy.deepcopy(self.models)}

    @writes
    def clone(
        self, new_params: dict[str, Any] | None = None, include_attributes: bool = False
    ) -> Self:
        """Return a fresh mixture of fresh members, or a full copy with `include_attributes`."""
        if include_attributes and not new_params:
            return copy.deepcopy(self)
        if include_attributes and self._learner.rows:
            raise ValueError(NO_NEW_PARAMETERS)
        params = {"models": self.models} | (new_params or {})
        models = [model.clone(include_attributes=include_attributes) for model in params["models"]]
        return type(self)(**params | {"models": models})

    def _teach(self, x: Any, y: Any, w: float, keywords: dict[str, Any], new_label: bool) -> None:
        keywords = keywords | {"w": Weight(w, self._learner.beside_mean(w))}
        members = self._members.tried(self.models, x, y, keywords, new_label)
        members.teach(self.models, x, y, keywords)
        self._members = members

    def _learn_rows(self, X: Any, targets: Sequence[Any], w: Any) -> None:
        # Any member may refuse any row, so the batch is tried on a copy first.
        rows = list(zip(_frames.rows(X), targets, _frames.weights(w, len(X)).tolist(), strict=True))
        trial = copy.deepcopy(self)
        for row in rows:
            trial.learn_one(*row)
        try:
            for row in rows:
                self.learn_one(*row)
        except BaseException:
            # Members cannot unlearn, but the copy has the whole batch.
            vars(self).update(vars(trial))
            raise

    @writes
    def predict_many(self, X: Any) -> Any:
        """Forecast each row of a frame; the result is a series of the same library."""
        X = _frames.frame(X)
        return _frames.series_like(X, [self.predict_one(x) for x in _frames.rows(X)])

    @property
    @writes
    def expert_weights(self) -> dict[str, float]:
        """Each member's weight, in the order of `models`, by its position and name."""
        weights = self._learner.weights.tolist()
        return {f"{e}: {model}": weights[e] for e, model in enumerate(self.models)}

    @property
    def cumulative_loss(self) -> float:
        """The summed loss of the forecasts so far, unweighted: half squared error, or log loss."""
        return self._learner.cumulative_loss

    @writes
    def regret_bound(self) -> float:
        """Return a proven bound on `cumulative_loss` minus the best member's loss."""
        return self._learner.member_bound()


class AggregatedRegressor(_Aggregated, base.MiniBatchRegressor):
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

    def _forecasts(self, x: Any, keywords: dict[str, Any], scoring: bool) -> tuple[int, Array]:
        forecasts = self._members.ask(self.models, "predict_one", x, keywords, scoring)
        return row_hash(x), np.array([math.nan if f is None else f for f in forecasts], dtype=float)

    @writes
    def predict_one(self, x: Any, **kwargs: Any) -> float:
        """Forecast the target of one row."""
        return self._learner.predict_one(self._forecasts(x, kwargs, scoring=False))

    @writes
    def predict_quantiles_one(self, x: Any, quantiles: Iterable[float]) -> dict[float, float]:
        """Return the target's quantile at each level in (0, 1), by level."""
        levels = check_levels(quantiles)
        values = self._learner.quantiles_one(self._forecasts(x, {}, scoring=False), levels)
        return dict(zip(levels.tolist(), values.tolist(), strict=True))

    predict_interval_one = Regressor.predict_interval_one

    @writes
    def learn_one(self, x: Any, y: float, w: float = 1.0, **kwargs: Any) -> None:
        """Learn from one row. Members get the keywords that they take, and a relative weight."""
        y, w = _values.target(y), _values.weight(w)
        forecasts = self._forecasts(x, kwargs, scoring=True)
        if w > 0:
            self._teach(x, y, w, kwargs, new_label=False)
            self._learner.learn_one(forecasts, y, w)

    @writes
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
        self._labels: dict[Hashable, int] = {}

    @classmethod
    def _unit_test_params(cls) -> Iterator[dict[str, Any]]:
        from river import linear_model, preprocessing

        for model in (linear_model.LogisticRegression(), linear_model.SoftmaxRegression()):
            scaled = preprocessing.StandardScaler() | model
            yield {"models": [scaled, scaled.clone({type(model).__name__: {"l2": 0.1}})]}

    @property
    def _multiclass(self) -> bool:
        return all(model._multiclass for model in self.models)

    def _forecasts(
        self, x: Any, keywords: dict[str, Any], scoring: bool
    ) -> tuple[list[Hashable], Array]:
        """Return the labels that we or any member know, and each member's probabilities."""
        try:
            answers = self._members.ask(self.models, "predict_proba_one", x, keywords, scoring)
        except NotImplementedError as error:
            raise TypeError("Each model must give probabilities, but one does not.") from error
        return self._tabulate([answer or {} for answer in answers])

    def _tabulate(self, answers: list[dict[Any, float]]) -> tuple[list[Hashable], Array]:
        labels = list(dict.fromkeys(itertools.chain(self._labels, *answers)))
        table = np.array([[p.get(k, 0.0) for k in labels] for p in answers], dtype=float)
        return labels, table.reshape(len(answers), len(labels))

    @writes
    def predict_proba_one(self, x: Any, **kwargs: Any) -> dict[Any, float]:
        """Return the probability of each known label; `{}` while none is known."""
        labels, forecasts = self._forecasts(x, kwargs, scoring=False)
        return dict(zip(labels, self._learner.predict_one(forecasts).tolist(), strict=True))

    @writes
    def learn_one(self, x: Any, y: Hashable, w: float = 1.0, **kwargs: Any) -> None:
        """Learn from one row. Members get the keywords that they take, and a relative weight."""
        check_label(y)
        w = _values.weight(w)
        labels, forecasts = self._forecasts(x, kwargs, scoring=True)
        if w == 0:
            return
        self._teach(x, y, w, kwargs, new_label=y not in self._labels)
        self._labels.setdefault(y, len(self._labels))
        if y in labels:
            self._learner.learn_one(forecasts, labels.index(y), w)
        else:
            self._learner.skip(w)

    @writes
    def learn_many(self, X: Any, y: Any, w: Any = 1.0) -> None:
        """Learn from the rows of a frame, in order."""
        X = _frames.frame(X)
        self._learn_rows(X, _frames.labels(y, len(X)), w)

    @writes
    def predict_proba_many(self, X: Any) -> Any:
        """Return a frame of the same library, with a column for each known label."""
        X = _frames.frame(X)
        labels, P = self._tabulate([self.predict_proba_one(x) for x in _frames.rows(X)])
        return _frames.frame_like(X, P, labels)
