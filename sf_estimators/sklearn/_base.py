"""What the scikit-learn estimators share: validation, and the core's model."""

import copy
import inspect
import numbers
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_array, check_random_state, check_X_y
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted, validate_data

from ..core.merging import check_models
from ..core.model import Model
from ..core.reading.labels import Labels
from ..core.reading.rules import UNSETTLED, Rules, infinite_feature
from ..core.reading.schema import Schema, Table
from ..core.reading.tables import Column
from ..core.reading.vocabulary import Vocabulary
from ..core.runtime.compiler import Array
from ..core.runtime.locking import reads, writes
from ..core.runtime.saving import Saved
from ..core.runtime.validation import (
    check_comparator,
    check_directions,
    check_flag,
    check_weights,
    check_width,
)
from ._attributes import NAMES, learned
from ._inputs import as_table, columns_in, one_per_row, plain_numbers, positions

NO_TARGETS = "no_validation"


def is_dense(estimator: Any) -> bool:
    return not estimator._is_sparse


class Estimator(Saved, BaseEstimator, ABC):
    """`fit` and the first `partial_fit` start a new model, which reads their input."""

    shuffle: bool
    random_state: Any
    verbose: bool
    _model: Model
    _is_sparse = _multi_output = False
    _derived = NAMES

    def _attributes(self) -> dict[str, Any]:
        return super().__dict__  # the subclasses' `__dict__` adds the derived ones

    @abstractmethod
    def _new_learner(self) -> Any:
        """Check the parameters, and return a learner with no columns."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        is_paper = isinstance(method := getattr(self, "method", None), str) and method == "paper"
        tags.input_tags.categorical = tags.input_tags.string = not is_paper
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "_model")

    @property
    def _fitted(self) -> Model:
        if not self.__sklearn_is_fitted__():
            check_is_fitted(self)  # for its error only, as it costs more than a row
        return self._model

    @property
    def _learner(self) -> Any:
        return self._fitted.learner

    @contextmanager
    def _changing(self) -> Iterator[None]:
        """The model undoes its own changes, but scikit-learn's validation sets attributes too."""
        if self.__sklearn_is_fitted__():
            self._model.check_learns()
        attributes = self._attributes()
        for name in self._derived:
            attributes.pop(name, None)
        before = dict(attributes)
        try:
            yield
        except BaseException:
            attributes.update(before)
            for name in attributes.keys() - before.keys():  # `get_params` takes no lock
                del attributes[name]
            raise

    def _is_plain(self, X: Any) -> bool:
        """Say whether `validate_data`, which costs as much as many rows, would pass X as it is."""
        return (
            type(X) is np.ndarray
            and X.dtype == np.float64
            and X.shape[1:] == (self.n_features_in_,)
            and len(X) > 0
            and not self._model.schema.needs_columns
            and not hasattr(self, "feature_names_in_")
            and X.size < 4096
            and not np.isinf(X).any()
        )

    def _read(self, X: Any) -> Table:
        """Return rows that are to be forecast."""
        schema = self._fitted.schema
        if self._is_plain(X):
            return schema.read_matrix(X, False)
        X = as_table(X)
        is_named = isinstance(X, nw.DataFrame) and hasattr(self, "feature_names_in_")
        if is_named and isinstance(schema, Schema) and (table := schema.read_lone_row(X)):
            return table
        self._check_columns(X, NO_TARGETS, reset=False)
        return self._validated(schema, X, NO_TARGETS)[0]

    def _training_data(
        self, X: Any, y: Any, reset: bool, whole: bool, numeric: bool = False
    ) -> tuple[Any, Table, Any]:
        """Return the schema that read the rows, which is new if `reset`; the rows; and y."""
        kinds = "fiub" if numeric else "fiubU"
        plain_y = type(y) is np.ndarray and y.ndim == 1 and y.dtype.kind in kinds
        schema: Any = None if reset else self._model.schema
        if not reset and plain_y and self._is_plain(X) and len(y) == len(X):
            return schema, schema.read_matrix(X, True), y
        y = one_per_row("y", y, "The target" if numeric else None)
        self._check_columns(X := as_table(X), y, reset)
        schema = schema or self._new_schema()
        return schema, *self._validated(schema, X, y, whole and bool(self.shuffle))

    def _check_columns(self, X: Any, y: Any, reset: bool) -> None:
        """Check or, if `reset`, note the number and the names of the columns."""
        native = nw.to_native(X, pass_through=True)
        validate_data(self, native, y, reset=reset, skip_check_array=True)

    def _validated(self, schema: Any, X: Any, y: Any, shuffled: bool = False) -> tuple[Table, Any]:
        learning = y is not NO_TARGETS
        rows, table = None if schema.needs_columns else plain_numbers(X), None
        if rows is None:
            columns = list(map(Column, self._keys(), columns_in(X)))
            table = schema.read_table(columns, X.shape[0], learning, shuffled)
            rows = np.zeros((X.shape[0], 1))  # y is checked against its length
        options = {"dtype": [np.float64, np.float32], "ensure_all_finite": False}
        options |= {"accept_sparse": "csr", "estimator": self}
        if learning:
            rows, y = check_X_y(rows, y, multi_output=self._multi_output, **options)
        elif table is None:
            rows = check_array(rows, **options)
        if table is None:
            self._check_finite(rows)
            table = schema.read_matrix(rows, learning)
        return table, y

    def _check_finite(self, rows: Any) -> None:
        if (infinite := np.isinf(rows.data if sparse.issparse(rows) else rows)).any():
            j = rows.indices[infinite][0] if sparse.issparse(rows) else infinite.any(0).argmax()
            names = getattr(self, "feature_names_in_", range(self.n_features_in_))
            raise infinite_feature(names[int(j)])

    def _keys(self) -> list[Any]:
        """Return what errors call the columns."""
        names = list(getattr(self, "feature_names_in_", ()))
        return names if len(set(names)) == self.n_features_in_ else [*range(self.n_features_in_)]

    def _new_schema(self) -> Schema | Vocabulary:
        if self._is_sparse:
            return Vocabulary(by_position=True)
        check_width(self.n_features_in_)
        nominal, texts = self._named("categorical_features"), self._named("text_features")
        schema = Schema(Rules("categorical_features"), nominal, texts)
        return schema.including(dict.fromkeys(self._keys(), UNSETTLED)).constrained(
            self._directions()
        )

    def _named(self, parameter: str) -> list[Any]:
        """Return the keys of the columns that a parameter lists."""
        keys, names = self._keys(), getattr(self, "feature_names_in_", None)
        given = getattr(self, parameter, None)
        return [keys[j] for j in positions(parameter, given, len(keys), names)]

    def _directions(self) -> dict[Any, int]:
        """Return `monotonic_cst` by key, without the free columns."""
        if (given := getattr(self, "monotonic_cst", None)) is None:
            return {}
        keys = self._keys()
        if isinstance(given, Mapping):
            names = getattr(self, "feature_names_in_", None)
            places = positions("monotonic_cst", list(given), len(keys), names)
            given = {keys[j]: value for j, value in zip(places, given.values(), strict=True)}
        else:
            if np.array(given, dtype=object).shape != (len(keys),):
                raise ValueError(
                    f"monotonic_cst must be None, a dict, or a value for each of the {len(keys)} "
                    f"columns of X; got {given!r}."
                )
            given = dict(zip(keys, given, strict=True))
        return check_directions(given)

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

    def _start(self, schema: Any, labels: Labels | None = None) -> None:
        learner = self._new_learner()
        check_flag("shuffle", self.shuffle)
        check_random_state(self.random_state)
        self._n_threads(0)  # for its check
        if not isinstance(self.verbose, numbers.Integral | np.bool_):
            raise ValueError(f"verbose must be True or False; got {self.verbose!r}.")
        self._model = Model(learner, schema, labels)

    def _learn(self, table: Table, y: Any, weights: Array, whole: bool) -> None:
        if whole:
            random = check_random_state(self.random_state) if self.shuffle else None
            self._model.fit(table, y, weights, random, bool(self.verbose))
        else:
            self._model.learn(table, y, weights)

    def for_serving(self) -> Self:
        """Return a small copy that forecasts new rows as this model does, and refuses to learn.

        It has none of the rows that only learning needs. Neighbours and kernel maps keep theirs.
        """
        served = copy.copy(self)
        served._model = served._fitted.for_serving()
        return served

    @available_if(is_dense)
    def to_river(self) -> Any:
        """Return a copy of this fitted model as its river twin, which takes dicts and learns on.

        The keys are `feature_names_in_`, or else the columns' positions. A classifier's twin
        weights the classes as `partial_fit` would.
        """
        from .. import river  # only here, as it would slow every start

        model, params = copy.copy(self)._for_river()
        if getattr(model.learner, "target_shape", ()):
            raise ValueError("river's targets are single numbers, but this model's are vectors.")
        name = next(kind.__name__ for kind in type(self).__mro__ if kind.__name__ in river.__all__)
        taken = inspect.signature(kind := getattr(river, name)).parameters
        twin = kind(**{name: value for name, value in params.items() if name in taken})
        twin._model = model.replaced(schema=model.schema.in_manner_of(twin._model.schema))
        return twin

    def _for_river(self) -> tuple[Model, dict[str, Any]]:
        """Return the twin's model, and its parameters among others."""
        return self._fitted, self.get_params(deep=False) | {
            "nominal_attributes": self._named("categorical_features") or None,
            "text_attributes": self._named("text_features") or None,
            "monotonic_cst": self._fitted.schema.directions or None,
        }

    def _merge(self, other: Self) -> Self:
        check_models(self, other)
        self._absorb(copy.deepcopy(other))  # so that the two locks are never held together
        return self

    @writes
    def _absorb(self, other: Self) -> None:
        ours, theirs = self._fitted, other._fitted
        if odd := ours.schema.slots.keys() ^ theirs.schema.slots.keys():
            raise ValueError(
                "To be merged, models need the same columns, but only one of them has "
                f"{sorted(odd, key=str)[:5]}."
            )
        with self._changing():
            self._model = ours.merged(theirs, self._merge_classes(other))

    def _merge_classes(self, other: Self) -> Labels | None:
        return None

    def _n_threads(self, n_rows: int) -> int:
        return 1

    @reads
    def _predict(self, X: ArrayLike) -> Array:
        table = self._read(X)
        return self._model.predict(table, self._n_threads(table.rows.shape[0]))

    @reads
    def _contributions(self, X: ArrayLike) -> Array:
        table = self._read(X)
        return self._model.contributions(table, self._n_threads(table.rows.shape[0]))

    @property
    def _model_keys(self) -> Sequence[Any]:
        """What the model calls the columns."""
        schema = self._fitted.schema
        return range(self.n_features_in_) if self._is_sparse else list(schema.slots)

    def _coefficients(self) -> tuple[Array, Array]:
        return self._fitted.coefficients(self._model_keys)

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
        return self._learner.cumulative_loss

    @learned
    def expert_weights_(self) -> dict[str, float]:
        """Each expert's weight in the mixture, by name. The weights sum to 1."""
        return self._learner.expert_weights()
