"""Data frames and series of any library that narwhals supports, checked and turned into arrays."""

from collections.abc import Hashable, Iterator, Mapping, Set
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..core.reading.cells import plain
from ..core.reading.keys import canonical
from ..core.reading.tables import unknown_table, wrapped
from ..core.reading.targets import numbers
from ..core.runtime.compiler import Array
from ..core.runtime.validation import check_targets, check_weights
from . import _values


def frame(X: Any) -> nw.DataFrame[Any]:
    if not isinstance(table := wrapped(X), nw.DataFrame):
        raise unknown_table(X)
    canonical(table.columns)  # refuses a column named NaN
    return table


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


def rows(X: nw.DataFrame[Any]) -> Iterator[dict[Hashable, Any]]:
    """Yield each row as a dict. A gap is NaN, however the frame's library marks it."""
    for row in X.iter_rows():
        values = (np.nan if plain(value) is None else value for value in row)
        yield dict(zip(X.columns, values, strict=True))


def _one_per_row(name: str, values: Any, n_rows: int) -> Any:
    values = wrapped(values)
    ordered = hasattr(values, "__len__") and not isinstance(values, Mapping | Set | str)
    if not ordered or len(getattr(values, "shape", "1")) != 1:
        raise ValueError(f"{name} must be a series, with one value for each row of X.")
    if len(values) != n_rows:
        raise ValueError(f"X has {n_rows} rows, but {name} has {len(values)}.")
    return values


def targets(y: Any, n_rows: int) -> Array:
    values = numbers("The target", _one_per_row("y", y, n_rows))
    check_targets(values)
    return values


def labels(y: Any, n_rows: int) -> list[Hashable]:
    values = _one_per_row("y", y, n_rows)
    return values.to_list() if isinstance(values, nw.Series) else list(values)


def weights(w: Any, n_rows: int) -> Array:
    if isinstance(w, str) or not hasattr(w, "__len__"):
        return np.full(n_rows, _values.weight(w))
    values = numbers("A weight", _one_per_row("w", w, n_rows))
    check_weights(values)
    return values
