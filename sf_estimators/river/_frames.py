"""Data frames and series of any library that narwhals supports, checked and turned into arrays."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Set
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import scipy

from ..core.columns.values import is_missing
from ..core.reading.keys import canonical
from ..core.reading.tables import Column
from ..core.runtime.compiler import Array
from ..core.runtime.validation import check_targets, check_weights
from . import _values


def frame(X: Any) -> nw.DataFrame[Any]:
    wrapped = nw.from_native(X, eager_only=True, pass_through=True)
    if not isinstance(wrapped, nw.DataFrame):
        raise TypeError(f"X must be a pandas or polars DataFrame; got {type(X).__name__}.")
    canonical(wrapped.columns)  # refuses a column named NaN
    return wrapped


def _indexed_like(X: nw.DataFrame[Any], result: Any) -> Any:
    if (index := nw.maybe_get_index(X)) is not None:
        result.index = index
    return result


def series_like(X: nw.DataFrame[Any], values: Any) -> Any:
    """Return an unnamed series of X's library, with X's index if it has one."""
    name: Any = None
    return _indexed_like(X, nw.new_series(name, values, backend=X.implementation).to_native())


def frame_like(X: nw.DataFrame[Any], values: Array, names: list[Any]) -> Any:
    if X.implementation.is_pandas_like():
        return _indexed_like(X, nw.get_native_namespace(X).DataFrame(values, columns=names))
    columns = dict(zip(map(str, names), values.T, strict=True))  # the others take text names only
    return nw.from_dict(columns, backend=X.implementation).to_native()


def _floats(values: Any, convert: Callable[[Any], float]) -> Array:
    column = Column(None, values)
    numbers = None if column.is_duration else column.numbers()  # no unit is agreed for a target
    return np.array(list(map(convert, column.values())), float) if numbers is None else numbers


def _is_sparse(X: nw.DataFrame[Any]) -> bool:
    """Say whether this is a pandas frame whose columns all leave out zeros."""
    if not (X.columns and X.implementation.is_pandas()):
        return False
    return {getattr(dtype, "fill_value", None) for dtype in X.to_native().dtypes} == {0}


def sparse_matrix(X: nw.DataFrame[Any]) -> Any:
    """Return a sparse frame's matrix; None if it is to be read column by column."""
    if _is_sparse(X):
        native = X.to_native()
        floats = nw.get_native_namespace(X).SparseDtype(float, 0.0)
        if any(dtype.subtype.kind == "b" for dtype in set(native.dtypes)):
            native = native.astype(floats)
        matrix = scipy.sparse.coo_array(native.sparse.to_coo(), dtype=float)
        if not np.isinf(matrix.data).any():  # otherwise the feature must be found and named
            return matrix
    return None


def rows(X: nw.DataFrame[Any]) -> Iterator[dict[Hashable, Any]]:
    """Yield each row as a dict. A gap is NaN, however the frame's library marks it."""
    for row in X.iter_rows():
        values = (np.nan if is_missing(value) else value for value in row)
        yield dict(zip(X.columns, values, strict=True))


def _one_per_row(name: str, values: Any, n_rows: int) -> Any:
    if hasattr(values, "to_pylist") and not hasattr(values, "columns"):
        values = values.to_pylist()  # narwhals does not take a plain Arrow array
    values = nw.from_native(values, allow_series=True, pass_through=True)
    ordered = hasattr(values, "__len__") and not isinstance(values, Mapping | Set | str)
    if not ordered or len(getattr(values, "shape", "1")) != 1:
        raise ValueError(f"{name} must be a series, with one value for each row of X.")
    if len(values) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but {name} has {len(values)}.")
    return values


def targets(y: Any, n_rows: int) -> Array:
    values = _floats(_one_per_row("y", y, n_rows), _values.target)
    check_targets(values)
    return values


def labels(y: Any, n_rows: int) -> list[Hashable]:
    values = _one_per_row("y", y, n_rows)
    return values.to_list() if isinstance(values, nw.Series) else list(values)


def weights(w: Any, n_rows: int) -> Array:
    if isinstance(w, str) or not hasattr(w, "__len__"):
        return np.full(n_rows, _values.weight(w))
    values = _floats(_one_per_row("w", w, n_rows), _values.weight)
    check_weights(values)
    return values
