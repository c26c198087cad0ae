"""Classification and regression on text and other wide, sparse data."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from ..core import assembly
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads
from ._attributes import learned
from ._classifier import Classifier
from ._regressor import Regressor


def _gives_probabilities(estimator: SparseLinearClassifier) -> bool:
    fitted = estimator.__sklearn_is_fitted__()
    if estimator.loss == "hinge" or (fitted and estimator._learner.hinge):
        raise AttributeError('loss="hinge" gives no probabilities; fit with loss="log".')
    return True


class SparseLinearClassifier(Classifier):
    """A linear classifier for wide, sparse data, with no scaler or learning rate to choose.

    It takes SciPy sparse matrices and dense arrays. A row costs O(K) for each of its non-zero
    features, with K classes, and memory grows with the columns that have been non-zero.
    Rescaling a feature changes nothing; shifting one does. NaN is 0. On dense data,
    `AdaptiveLogisticClassifier` learns much faster.

    Parameters
    ----------
    loss : {"log", "hinge"}, default="log"
        The hinge loss gives no probabilities. `cumulative_loss_` sums this loss.
    class_weight : dict or "balanced", default=None
        Weights of the classes. `"balanced"` needs a `fit`, whose weights `partial_fit` keeps.
    shuffle : bool, default=True
        Whether `fit` shuffles the rows, since stored tables are often sorted.
    random_state : int, RandomState instance or None, default=0
        Seeds the shuffle.
    verbose : bool, default=False
        Whether `fit` shows a progress bar.

    Examples
    --------
    >>> from sklearn.feature_extraction.text import HashingVectorizer
    >>> from sklearn.pipeline import make_pipeline
    >>> from sf_estimators.sklearn import SparseLinearClassifier
    >>> model = make_pipeline(HashingVectorizer(), SparseLinearClassifier())
    >>> model = model.fit(["a fine film", "a dull film"] * 20, ["liked", "disliked"] * 20)
    >>> print(model.predict(["dull and long"])[0])
    disliked
    """

    _is_sparse = True

    def __init__(
        self,
        loss: str = "log",
        *,
        class_weight: Any = None,
        shuffle: bool = True,
        random_state: Any = 0,
        verbose: bool = False,
    ):
        self.loss = loss
        self.class_weight = class_weight
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # Whatever takes categories is scored on rounded, shifted numbers, and a shift slows us.
        tags.classifier_tags.poor_score = True
        return tags

    def _new_learner(self) -> Any:
        return assembly.sparse_classifier(self.loss)

    @reads
    def _scores(self, X: ArrayLike) -> Array:
        forecasts = self._predict(X)
        return forecasts if self._learner.hinge else np.log(forecasts)

    @available_if(_gives_probabilities)
    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability of each class, in the order of `classes_`."""
        return super().predict_proba(X)

    @available_if(_gives_probabilities)
    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the logarithms of `predict_proba`, which are finite."""
        return super().predict_log_proba(X)

    @learned
    def coef_(self) -> Array:
        """The current coefficients, in your units; one row for two classes. A category's is 0."""
        return self._coefficients()[0]

    @learned
    def intercept_(self) -> Array:
        """The intercepts that go with `coef_`."""
        return self._coefficients()[1]


class SparseLinearRegressor(Regressor):
    """Linear regression for wide, sparse data, with no scaler or learning rate to choose.

    It takes SciPy sparse matrices, dense arrays and tables with categories. A row costs O(1) for
    each of its non-zero features, and memory grows with the columns that have been non-zero.
    Rescaling a feature, or rescaling or shifting the target, changes nothing; shifting a feature
    does. NaN is 0. It is a heuristic, and has no regret bound. On dense data,
    `AdaptiveVAWRegressor` learns much faster.

    Parameters
    ----------
    shuffle : bool, default=True
        Whether `fit` shuffles the rows, since stored tables are often sorted.
    random_state : int, RandomState instance or None, default=0
        Seeds the shuffle.
    verbose : bool, default=False
        Whether `fit` shows a progress bar.

    Examples
    --------
    >>> from sklearn.feature_extraction.text import HashingVectorizer
    >>> from sklearn.pipeline import make_pipeline
    >>> from sf_estimators.sklearn import SparseLinearRegressor
    >>> model = make_pipeline(HashingVectorizer(), SparseLinearRegressor())
    >>> model = model.fit(["a fine film", "a dull film"] * 20, [5, 1] * 20)
    >>> round(model.predict(["a dull film"])[0])
    1
    """

    _is_sparse = True

    def __init__(self, *, shuffle: bool = True, random_state: Any = 0, verbose: bool = False):
        self.shuffle = shuffle
        self.random_state = random_state
        self.verbose = verbose

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True  # as in the classifier
        return tags

    def _new_learner(self) -> Any:
        return assembly.sparse_regressor()

    @learned
    def coef_(self) -> Array:
        """The experts' mean coefficients, in your units. A category's is 0."""
        return self._coefficients()[0]

    @learned
    def intercept_(self) -> float:
        """The intercept that goes with `coef_`."""
        return float(self._coefficients()[1])
