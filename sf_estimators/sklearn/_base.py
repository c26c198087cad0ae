"""What the scikit-learn estimators share: validation, and handing rows to a core learner."""

from __future__ import annotations

import copy
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Generic, Self, TypeVar

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_array, check_random_state, check_X_y
from sklearn.utils.validation import check_is_fitted, validate_data

from ..core.batch import learning_route, prediction_route
from ..core.columns.roles import NUMBER
from ..core.contributions import contributions
from ..core.learners.interface import Learner
from ..core.merging import check_models, merged
from ..core.reading.joining import joined
from ..core.reading.rules import UNSETTLED, Rules, infinite_feature, warnings_raise
from ..core.reading.schema import Schema
from ..core.reading.tables import Column
from ..core.reading.watch import Watch
from ..core.runtime.chunks import chunks
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads, writes
from ..core.runtime.saving import Saved, require
from ..core.runtime.validation import check_comparator, check_flag, check_weights, check_width
from ._attributes import NAMES, learned
from ._inputs import as_table, columns_in, one_per_row, plain_numbers, positions

NO_TARGETS = "no_validation"
Core = TypeVar("Core", bound=Learner)
#: Functions that give back the learner as it was.
Undo = list[Callable[[], Any]]


def is_dense(estimator: Any) -> bool:
    return estimator._watch is not None


class Estimator(Saved, BaseEstimator, ABC, Generic[Core]):
    """`fit` is a reset, and then the routine behind `partial_fit` on shuffled rows."""

    shuffle: bool
    random_state: Any
    verbose: bool
    _learner: Core
    _schema: Schema
    #: None in the sparse models. One that was saved without a watch begins with this blank one.
    _watch: Watch | None = Watch()
    _derived = NAMES

    def _attributes(self) -> dict[str, Any]:
        return super().__dict__  # the subclasses' `__dict__` adds the derived ones

    def _check(self) -> None:
        if self.__sklearn_is_fitted__():
            require(self._width() <= self._learner.n_features, "the columns and the learner")
            require(not self._watch or self._watch.fits(self._width()), "the columns and the watch")

    def _width(self) -> int:
        return self._schema.width

    @abstractmethod
    def _new_learner(self) -> Core:
        """Check the parameters, and return a learner with no columns."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_learner")

    @property
    def _fitted(self) -> Core:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)  # for its error only, as it costs more than a row
        return self._learner

    @contextmanager
    def _all_or_nothing(self) -> Iterator[Undo]:
        """Put every attribute back after an error or Ctrl-C."""
        attributes = self._attributes()
        for name in self._derived:
            attributes.pop(name, None)
        before, undo = dict(attributes), Undo()
        try:
            yield undo
        except BaseException:
            attributes.update(before)
            for name in attributes.keys() - before.keys():  # `get_params` takes no lock
                del attributes[name]
            if "_learner" in before:
                for restore in undo:
                    self._learner = restore()
            raise

    def _is_plain(self, X: Any) -> bool:
        """Say whether `validate_data`, which costs as much as many rows, would pass X as it is."""
        return (
            type(X) is np.ndarray
            and X.dtype == np.float64
            and X.shape[1:] == (self.n_features_in_,)
            and len(X) > 0
            and self._takes_numbers_alone()
            and not hasattr(self, "feature_names_in_")
            and X.size < 4096
            and not np.isinf(X).any()
        )

    def _takes_numbers_alone(self) -> bool:
        return self._schema.is_numeric

    def _validate(
        self, X: Any, y: Any = NO_TARGETS, *, reset: bool, whole: bool = False, **options: Any
    ) -> Any:
        """Return the rows as floats; or, when learning, those and the targets."""
        learning, table = y is not NO_TARGETS, as_table(X)
        native = nw.to_native(table, pass_through=True)
        validate_data(self, native, y, reset=reset, skip_check_array=True)
        if reset:
            self._start_reading()
        rows = None if self._needs_columns() else plain_numbers(table)
        if by_column := rows is None:
            rows = self._read_table(columns_in(table), learning, whole and bool(self.shuffle))
        options |= {"dtype": [np.float64, np.float32], "ensure_all_finite": False}
        options |= {"accept_sparse": "csr", "estimator": self}
        rows, y = check_X_y(rows, y, **options) if learning else (check_array(rows, **options), y)
        if not by_column:
            self._check_finite(rows)
            if learning:
                self._settle_numbers(rows)
        return (rows, y) if learning else rows

    def _check_finite(self, rows: Any) -> None:
        if (infinite := np.isinf(rows.data if sparse.issparse(rows) else rows)).any():
            j = rows.indices[infinite][0] if sparse.issparse(rows) else infinite.any(0).argmax()
            names = getattr(self, "feature_names_in_", range(self.n_features_in_))
            raise infinite_feature(names[int(j)])

    def _keys(self) -> list[Any]:
        """Return what errors call the columns."""
        names = list(getattr(self, "feature_names_in_", ()))
        return names if len(set(names)) == self.n_features_in_ else [*range(self.n_features_in_)]

    def _start_reading(self) -> None:
        check_width(self.n_features_in_)
        keys, names = self._keys(), getattr(self, "feature_names_in_", None)
        nominal, texts = (
            [keys[j] for j in positions(name, getattr(self, name, None), len(keys), names)]
            for name in ("categorical_features", "text_features")
        )
        schema = Schema(Rules("categorical_features"), nominal, texts)
        self._schema = schema.including(dict.fromkeys(keys, UNSETTLED))
        self._watch = Watch()

    def _needs_columns(self) -> bool:
        return bool(self._schema.nominal) or self._schema.needs_columns

    def _read_table(self, data: list[Any], learning: bool, shuffled: bool) -> Any:
        schema, columns = self._schema, list(map(Column, self._schema.slots, data))
        rows, new = schema.read_table(columns, len(data[0]), learning, shuffled)
        if learning:
            self._schema = new or schema
        elif new:  # a column that has had only gaps says nothing
            rows, changed = (
                rows[:, : schema.width].copy(),
                new.roles[: schema.width] != schema.roles,
            )
            rows[:, changed] = np.nan
        return rows

    def _settle_numbers(self, rows: Any) -> None:
        if not (schema := self._schema).is_numeric:
            # `fmax` passes over NaN, and needs no array as large as X.
            dense = not sparse.issparse(rows)
            gaps = np.isnan(np.fmax.reduce(rows)) if dense else np.zeros(rows.shape[1], bool)
            self._schema = schema.including(
                {key: NUMBER for key, gap in zip(schema.slots, gaps, strict=True) if not gap}
            )

    def _training_data(
        self, X: Any, y: Any, reset: bool, numeric: bool = False, **options: Any
    ) -> tuple[Any, Any]:
        kinds = "fiub" if numeric else "fiubU"
        plain_y = type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind in kinds
        if not reset and plain_y and self._is_plain(X) and len(y) == len(X):
            return X, y
        y = one_per_row("y", y, "The target" if numeric else None)
        return self._validate(X, y, reset=reset, **options)

    @staticmethod
    def _row_weights(sample_weight: Any, n_rows: int) -> Array:
        if sample_weight is None:
            return np.ones(n_rows)
        if isinstance(sample_weight, numbers.Real):
            sample_weight = np.full(n_rows, sample_weight)
        sample_weight = one_per_row("sample_weight", sample_weight, "A weight")
        weights = check_array(
            sample_weight, ensure_2d=False, dtype=np.float64, input_name="sample_weight"
        )
        if weights.shape != (n_rows,):
            raise ValueError(f"sample_weight must have shape {(n_rows,)}; got {weights.shape}.")
        check_weights(weights)
        return weights

    def _start(self, learner: Core) -> None:
        check_flag("shuffle", self.shuffle)
        check_random_state(self.random_state)
        if not isinstance(self.verbose, numbers.Integral | np.bool_):
            raise ValueError(f"verbose must be True or False; got {self.verbose!r}.")
        self._learner = self._sized(learner)

    def _sized(self, learner: Core) -> Core:
        return learner.suited(self._schema.roles)

    def _encode(self, X: Any) -> Any:
        """Return a chunk of rows as the learner takes them."""
        return np.require(
            X.toarray() if sparse.issparse(X) else X, np.float64, ["C", "W", "A", "E"]
        )

    def _learn(self, X: Any, y: Any, weights: Array, whole: bool, undo: Undo) -> None:
        if not whole and (len(y) > 1 or self._learner.fallible or warnings_raise()):
            undo.append(self._learner.checkpoint())
        if not self._schema.is_numeric:
            self._learner = self._sized(self._learner)
        self._learner.check_room(X)
        self._teach(X, y, weights, whole)
        if self._watch:
            learned = X if np.count_nonzero(weights) == len(y) else X[weights > 0]
            self._watch = self._watch.after(learned, self._schema, self._learner.levels)

    def _teach(self, X: Any, y: Any, weights: Array, whole: bool) -> None:
        """Learn rows in order or, if they are the `whole` data set, as `fit` does."""
        order = weights.nonzero()[0]
        if whole and len(order) == 0:
            raise ValueError("Every row's weight is zero, so there is nothing to fit.")
        if whole and self.shuffle:
            if isinstance(X, np.ndarray):
                self._learner = self._learner.prepared(X, y, order)
            order = check_random_state(self.random_state).permutation(order)
        learn, size = learning_route(self._learner, len(order))
        for chunk in chunks(X, len(order), whole and bool(self.verbose), size):
            rows = order[chunk]
            learn(self._encode(X[rows]), y[rows], weights[rows])
        if whole:
            self._learner.finish()

    def _merge(self, other: Self) -> Self:
        check_models(self, other)
        self._absorb(copy.deepcopy(other))  # so that the two locks are never held together
        return self

    @writes
    def _absorb(self, other: Self) -> None:
        ours, theirs = self._fitted, other._fitted
        if odd := self._schema.slots.keys() ^ other._schema.slots.keys():
            raise ValueError(
                "To be merged, models need the same columns, but only one of them has "
                f"{sorted(odd, key=str)[:5]}."
            )
        with self._all_or_nothing():
            self._schema, sources = joined(self._schema, other._schema)
            labels = self._join_labels(other)
            self._learner = merged(ours, theirs, self._schema.roles, sources, *labels)
            self._watch = self._watch and self._watch.joined(other._watch or Watch(), sources)

    def _join_labels(self, other: Self) -> tuple:
        """Take in a model's labels, and return what `merged` needs to know of them."""
        return ()

    @reads
    def _forecast(self, X: ArrayLike) -> Array:
        return np.concatenate([forecasts for _, forecasts in self._forecast_chunks(X)])

    def _forecast_chunks(self, X: ArrayLike) -> Iterator[tuple[Any, Array]]:
        """Yield rows as the learner takes them, and their forecasts."""
        learner = self._fitted
        rows: Any = X if self._is_plain(X) else self._validate(X, reset=False)
        if self._watch:
            self._watch.check(rows, self._schema, learner.levels)
        predict, size = prediction_route(learner, rows.shape[0])
        for span in chunks(rows, rows.shape[0], fixed=size):
            chunk = self._encode(rows[span])
            yield chunk, predict(chunk)

    @reads
    def _contributions(self, X: ArrayLike) -> Array:
        rows, forecasts = map(np.concatenate, zip(*self._forecast_chunks(X), strict=True))
        return contributions(self._learner, self._schema, rows, forecasts)

    def _in_slots(self, coef: Array) -> Array:
        """Return a comparator's coefficients for the learner's columns."""
        padded = np.zeros((*coef.shape[:-1], self._schema.width))
        padded[..., : coef.shape[-1]] = coef
        self._schema.check_numeric(padded)
        return padded

    @staticmethod
    def _comparator(name: str, values: ArrayLike, shape: tuple[int, ...]) -> Array:
        """Return a comparator's part in this shape, which a lone 0 or a lone row also fits."""
        array = np.asarray(values, dtype=float)
        if array.ndim == 0 and (name == "intercept" or array == 0):
            array = np.full(shape, array)
        if shape not in (array.shape, (1, *array.shape)):
            raise ValueError(f"{name} must have shape {shape}; got {array.shape}.")
        check_comparator(array)
        return array.reshape(shape)

    @learned
    def cumulative_loss_(self) -> float:
        """The summed loss of the forecasts made while learning, unweighted."""
        return self._fitted.cumulative_loss

    @learned
    def expert_weights_(self) -> dict[str, float]:
        """Each expert's weight in the mixture, by name. The weights sum to 1."""
        return self._fitted.expert_weights()  # type: ignore[attr-defined]
