"""Classification of text and other wide, sparse data."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if

from ..core import assembly
from ..core.columns.vocabulary import Vocabulary, present_entries
from ..core.runtime.compiler import Array
from ._chunks import chunks
from ._classifier import LinearClassifier


def _gives_probabilities(estimator: SparseLinearClassifier) -> bool:
    if estimator.loss == "hinge":
        raise AttributeError('loss="hinge" gives no probabilities; use loss="log".')
    return True


class SparseLinearClassifier(LinearClassifier):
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
        Weights of the classes. `"balanced"` works in `fit` only.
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
        tags.input_tags.sparse = True
        return tags

    def _new_learner(self) -> Any:
        return assembly.sparse_classifier(self.loss)

    def _sized(self, learner: Any) -> Any:
        self._vocabulary = Vocabulary()
        return learner

    def _learn(self, X: Any, y: Any, weights: Array, whole: bool) -> None:
        # Room for all the rows first, so that the memory limit cannot strike halfway.
        rows, used = weights.nonzero()[0], set()
        for chunk in chunks(X, len(rows)):
            _, columns, _ = present_entries(X[rows[chunk]])
            used.update(np.unique(columns).tolist())
        new = sorted(used.difference(self._vocabulary.slots))
        self._learner.reserve(len(self._vocabulary) + len(new))
        self._vocabulary.add(new)
        super()._learn(X, y, weights, whole)

    def _encode(self, X: Any) -> Any:
        return self._vocabulary.encode(X, range(X.shape[1]), learning=False)[0]

    def _scores(self, X: ArrayLike) -> Array:
        return self._forecast(X) if self._fitted.hinge else super()._scores(X)

    @available_if(_gives_probabilities)
    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability of each class, in the order of `classes_`."""
        return super().predict_proba(X)

    @available_if(_gives_probabilities)
    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the logarithms of `predict_proba`, which are finite."""
        return super().predict_log_proba(X)

    def _in_slots(self, coef: Array) -> Array:
        return coef[:, list(self._vocabulary.slots)]

    @property
    def coef_(self) -> Array:
        """The current coefficients, in your units; one row for two classes."""
        theta, columns = self._theta(), list(self._vocabulary.slots)
        coef = np.zeros((len(theta), self.n_features_in_))
        coef[:, columns] = theta[:, 1 : len(columns) + 1]
        return coef
