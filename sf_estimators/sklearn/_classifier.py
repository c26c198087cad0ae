"""scikit-learn's conventions for classifiers."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets, unique_labels

from ..core.model import Model
from ..core.reading.labels import Labels
from ..core.reading.schema import Table
from ..core.reading.targets import check_label
from ..core.runtime.compiler import Array, Indices
from ..core.runtime.locking import reads, writes
from ..core.runtime.parts import require
from ..core.runtime.validation import check_class_count, check_weights
from ._attributes import published
from ._base import Estimator, is_dense


class Classifier(ClassifierMixin, Estimator):
    __dict__ = property(published)
    class_weight: Any
    #: The classes' weights in the latest call, with which "balanced" goes on.
    _weights_used: dict[Any, float] | None = None

    def _check(self) -> None:
        if self.__sklearn_is_fitted__():
            require(len(self.classes_) == self._learner.n_labels, "the classes and the learner")

    @writes
    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Start afresh, and learn the rows in one pass.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Numbers in any units, categories and timestamps. NaN and None are missing.
        y : array-like of shape (n_samples,)
            Class labels.
        sample_weight : array-like of shape (n_samples,), default=None
            Relative weights, which multiply the class weights. Unequal positive ones void the
            regret bound.
        """
        with self._changing():
            schema, table, y = self._training_data(X, y, reset=True, whole=True)
            check_classification_targets(y)
            self._start_with(schema, np.unique(y))
            self._learn_labels(table, y, sample_weight, whole=True)
        return self

    @writes
    def partial_fit(
        self,
        X: ArrayLike,
        y: ArrayLike,
        classes: ArrayLike | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Learn more rows, in the given order.

        `classes` lists every label, and is required on the first call. The other arguments are
        those of `fit`.
        """
        with self._changing():
            reset = not self.__sklearn_is_fitted__()
            schema, table, y = self._training_data(X, y, reset, whole=False)
            if reset:
                if classes is None:
                    raise ValueError("classes must be passed on the first call to partial_fit.")
                self._start_with(schema, unique_labels(classes))
            elif classes is not None and not np.array_equal(np.unique(classes), self.classes_):
                raise ValueError(
                    f"`classes={classes}` is not the same as on the first call: {self.classes_}."
                )
            self._learn_labels(table, y, sample_weight, whole=False)
        return self

    def _start_with(self, schema: Any, classes: Any) -> None:
        if len(classes) < 2:
            raise ValueError(f"At least 2 classes are needed; got {len(classes)} class.")
        check_class_count(len(classes))
        self.classes_, self._weights_used = classes, None
        self._start(schema, Labels(classes.tolist()))

    def _merge_classes(self, other: Self) -> Labels:
        self.classes_ = unique_labels(self.classes_, other.classes_)
        return Labels(self.classes_.tolist())

    def _for_river(self) -> tuple[Model, dict[str, Any]]:
        model, params = super()._for_river()
        if self.class_weight is not None:
            weights = self._class_weights(np.zeros(0, np.int64), np.zeros(0), whole=False)
            model = model.replaced(labels=model.labels.replaced(weights=weights))
        return model, params | {"classes": list(model.labels.codes)}

    def _codes(self, y: Any) -> Indices:
        known = self._model.labels.codes
        try:
            return np.fromiter(map(known.__getitem__, y.tolist()), np.int64, len(y))
        except KeyError as error:
            check_label(error.args[0])
            raise ValueError(f"y has the label {error}, which is not in {self.classes_}.") from None

    def _class_weights(self, codes: Indices, weights: Array, whole: bool) -> Array:
        labels, given = self.classes_.tolist(), self.class_weight
        if isinstance(given, str) and given == "balanced":
            if whole:
                totals = np.bincount(codes, weights, len(labels))
                return np.divide(totals.mean(), totals, out=np.ones(len(labels)), where=totals > 0)
            if (given := self._weights_used) is None:
                raise ValueError(
                    "class_weight='balanced' needs all the labels at once, so call fit first. Or "
                    "pass a dict, for example from sklearn.utils.compute_class_weight on a sample."
                )
        if not isinstance(given, Mapping):
            raise ValueError(f"class_weight must be None, 'balanced' or a dict; got {given!r}.")
        left_out = [label for label in labels if label not in given]
        if left_out and len(labels) - len(left_out) != len(given):
            raise ValueError(f"The classes {left_out} are not in class_weight, but others are.")
        by_class = np.array([given.get(label, 1.0) for label in labels], dtype=float)
        check_weights(by_class)
        return by_class

    def _learn_labels(self, table: Table, y: Any, sample_weight: Any, whole: bool) -> None:
        codes, weights = self._codes(y), self._row_weights(sample_weight, len(y))
        if self.class_weight is not None:
            by_class = self._class_weights(codes, weights, whole)
            self._weights_used = dict(zip(self.classes_.tolist(), by_class.tolist(), strict=True))
            weights = weights * by_class[codes]
            check_weights(weights)
        self._learn(table, codes, weights, whole)

    @reads
    def predict(self, X: ArrayLike) -> Any:
        """Return the likeliest class of each row."""
        likeliest = self._predict(X).argmax(axis=1)
        return self.classes_[likeliest]

    def predict_proba(self, X: ArrayLike) -> Array:
        """Return the probability of each class, in the order of `classes_`."""
        return self._predict(X)

    def predict_log_proba(self, X: ArrayLike) -> Array:
        """Return the logarithms of `predict_proba`, which are finite."""
        return np.log(self.predict_proba(X))

    @available_if(is_dense)
    def predict_contributions(self, X: ArrayLike) -> Array:
        """Return what each column adds to each row's log probabilities, beyond a typical row's.

        Returns
        -------
        contributions : ndarray of shape (n_samples, n_classes, n_features + 1)
            Approximate Shapley values, and then the base value. They sum to the log probability.
        """
        return self._contributions(X)

    def _scores(self, X: ArrayLike) -> Array:
        return np.log(self._predict(X))

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the log-odds of the second class or, with more than two, log probabilities."""
        scores = self._scores(X)
        return scores[:, 1] - scores[:, 0] if scores.shape[1] == 2 else scores

    @reads
    def regret_bound(self, coef: ArrayLike, intercept: ArrayLike = 0.0) -> float:
        """Return a proven bound on `cumulative_loss_` minus a linear model's loss on those rows.

        Parameters
        ----------
        coef : array-like of shape (1, n_features) or (n_classes, n_features)
            The comparator's coefficients, in your units; one row for two classes.
        intercept : array-like of shape (1,) or (n_classes,), default=0.0
            The comparator's intercepts.

        Returns
        -------
        bound : float
            At most `cumulative_loss_`. A `ValueError` says why if there is no proof.
        """
        keys, n_rows = self._model_keys, len(self.classes_)
        if n_rows == 2 and np.shape(coef)[:-1] != (2,):
            n_rows = 1
        first = len(self.classes_) - n_rows
        rows = self._comparator("coef", coef, (n_rows, self.n_features_in_))
        offsets = self._comparator("intercept", intercept, (n_rows,))
        rows = np.pad(rows, [(first, 0), (0, 0)])
        return self._model.regret_bound(keys, rows, np.pad(offsets, (first, 0)))

    def _coefficients(self) -> tuple[Array, Array]:
        coef, intercept = super()._coefficients()
        if len(coef) == 2:
            return coef[1:] - coef[0], intercept[1:] - intercept[0]
        return coef, intercept
