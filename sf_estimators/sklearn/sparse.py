"""Classification of text and other wide, sparse data."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.metaestimators import available_if

from ..core import assembly
from ..core.columns.vocabulary import Vocabulary, present_entries
from ..core.learners.sparse import SparseClassifier
from ..core.reading.cells import level_code
from ..core.reading.indicators import indicator_matrix
from ..core.reading.rules import Rules
from ..core.reading.tables import Column
from ..core.runtime.chunks import chunks
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads
from ._attributes import learned
from ._base import Undo
from ._classifier import LinearClassifier


def _gives_probabilities(estimator: SparseLinearClassifier) -> bool:
    fitted = estimator.__sklearn_is_fitted__()
    if estimator.loss == "hinge" or (fitted and estimator._learner.hinge):
        raise AttributeError('loss="hinge" gives no probabilities; fit with loss="log".')
    return True


def _level_column(places: dict[Any, int], key: Any) -> int:
    feature, _, level = key
    return 2**32 + int(level_code(f"{places[feature]}={level}") or 0)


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

    _learner: SparseClassifier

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

    def _takes_numbers_alone(self) -> bool:
        return True

    def _read_numbers(self, X: Any, rows: Any, reset: bool, learning: bool) -> Any:
        return rows

    def _read_table(self, columns: list[Any], reset: bool, learning: bool) -> Any:
        """Return a matrix in which a level's column is its hash, far beyond the table's own."""
        places = {key: j for j, key in enumerate(self._keys())}
        known = {key for key, j in places.items() if not reset and j in self._vocabulary.slots}
        n_rows, rules = len(columns[0]), Rules(None, reads_numerals=True)
        matrix, keys = indicator_matrix(rules, map(Column, places, columns), n_rows, known)
        hashes = [places[k] if k in places else _level_column(places, k) for k in keys]
        moved = np.array(hashes, np.int64)
        return sparse.csr_array((matrix.data, (matrix.row, moved[matrix.col])), (n_rows, 2**49))

    def _new_learner(self) -> Any:
        return assembly.sparse_classifier(self.loss)

    def _sized(self, learner: Any) -> Any:
        self._vocabulary = Vocabulary()
        return learner

    def _width(self) -> int:
        return len(self._vocabulary)

    def _learn(self, X: Any, y: Any, weights: Array, whole: bool, undo: Undo) -> None:
        # Room for all the rows first, so that the memory limit cannot strike halfway.
        rows, used, vocabulary = weights.nonzero()[0], set(), self._vocabulary
        for chunk in chunks(X, len(rows)):
            _, columns, _ = present_entries(X[rows[chunk]])
            used.update(np.unique(columns).tolist())
        new, n_keys = sorted(key for key in used if key not in vocabulary.slots), len(vocabulary)
        slots = [
            0,
            *range(n_keys + 1, n_keys + len(new) + 1),
            *(vocabulary.slots.get(key, 0) for key in used),
        ]
        restore = self._learner.checkpoint(np.array(slots))

        def take_back() -> SparseClassifier:
            vocabulary.truncate(n_keys)
            return restore()

        if not whole:
            undo.append(take_back)
        self._learner = self._learner.widened(n_keys + len(new))
        vocabulary.add(new)
        self._teach(X, y, weights, whole)

    def _encode(self, X: Any) -> Any:
        return self._vocabulary.encode(X, range(X.shape[1]), learning=False)[0]

    @reads
    def _scores(self, X: ArrayLike) -> Array:
        forecasts = self._forecast(X)
        return forecasts if self._learner.hinge else np.log(forecasts)

    @available_if(_gives_probabilities)
    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability of each class, in the order of `classes_`."""
        return super().predict_proba(X)

    @available_if(_gives_probabilities)
    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the logarithms of `predict_proba`, which are finite."""
        return super().predict_log_proba(X)

    def _in_slots(self, coef: Array) -> Array:
        columns = np.minimum(np.array([*self._vocabulary.slots], int), self.n_features_in_)
        return np.pad(coef, [(0, 0), (0, 1)])[:, columns]

    @learned
    def coef_(self) -> Array:
        """The current coefficients, in your units; one row for two classes. A category's is 0."""
        theta, columns = self._theta(), np.array([*self._vocabulary.slots], int)
        coef, numeric = np.zeros((len(theta), self.n_features_in_)), columns < self.n_features_in_
        coef[:, columns[numeric]] = theta[:, 1 : len(columns) + 1][:, numeric]
        return coef
