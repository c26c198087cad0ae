"""Classification and regression on text and other wide, sparse rows."""

from collections.abc import Collection, Hashable
from typing import Any

from ..core import assembly
from ..core.model import Model
from ..core.reading.vocabulary import Vocabulary
from ._base import Features
from ._classifier import LinearClassifier
from ._regressor import LinearRegressor


class SparseLinearClassifier(LinearClassifier):
    """A linear classifier for wide, sparse rows that needs no scaler or learning rate.

    A row costs O(K) for each of its non-zero features, with K classes, and memory grows with the
    keys seen. Rescaling a feature changes nothing; shifting one does. Absent keys, `None` and NaN
    are 0. On dense rows, `AdaptiveLogisticClassifier` learns much faster.

    Parameters
    ----------
    loss
        `"log"`, or `"hinge"`, which gives no probabilities. `cumulative_loss` sums this loss.
    classes
        Labels that are known beforehand. Others are added as they come.

    Examples
    --------
    >>> from river import feature_extraction
    >>> from sf_estimators.river import SparseLinearClassifier

    >>> model = feature_extraction.BagOfWords() | SparseLinearClassifier()
    >>> for text, liked in [("a fine film", True), ("a dull film", False)] * 20:
    ...     model.learn_one(text, liked)
    >>> model.predict_one("dull and long")
    False

    References
    ----------
    Kempka, Kotlowski and Warmuth (2019). Adaptive Scale-Invariant Online Algorithms for Learning
    Linear Models.
    """

    def __init__(self, loss: str = "log", classes: Collection[Hashable] | None = None):
        self.loss = loss
        self._model = Model(
            assembly.sparse_classifier(loss), Vocabulary(), self._announced(classes)
        )

    def _require_probabilities(self) -> None:
        if self._learner.hinge:
            raise NotImplementedError('loss="hinge" gives no probabilities; use loss="log".')

    def predict_proba_one(self, x: Features, **kwargs: Any) -> dict[Any, float]:
        """Return the probability of each known label; `{}` while none is known."""
        self._require_probabilities()
        return super().predict_proba_one(x)

    def predict_proba_many(self, X: Any) -> Any:
        """Return a frame of the same library, with a column for each known label."""
        self._require_probabilities()
        return super().predict_proba_many(X)


class SparseLinearRegressor(LinearRegressor):
    """Linear regression for wide, sparse rows that needs no scaler or learning rate.

    A row costs O(1) for each of its non-zero features, and memory grows with the keys seen.
    Rescaling a feature, or rescaling or shifting the target, changes nothing; shifting a feature
    does. Absent keys, `None` and NaN are 0. It is a heuristic, and has no regret bound. On dense
    rows, `AdaptiveVAWRegressor` learns much faster.

    Examples
    --------
    >>> from river import feature_extraction
    >>> from sf_estimators.river import SparseLinearRegressor

    >>> model = feature_extraction.BagOfWords() | SparseLinearRegressor()
    >>> for text, stars in [("a fine film", 5), ("a dull film", 1)] * 20:
    ...     model.learn_one(text, stars)
    >>> round(model.predict_one("a dull film"))
    1
    """

    def __init__(self) -> None:
        self._model = Model(assembly.sparse_regressor(), Vocabulary())
