"""Input that scikit-learn's validation would misread, or refuse without naming the cause."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse

from ..core.columns.values import is_missing


def table_columns(X: Any) -> list[Any] | None:
    """Return the columns of a table that holds more than plain numbers; else None."""
    if hasattr(X, "iloc") and X.ndim == 2:
        if all(getattr(dtype, "kind", "O") in "fiubc" for dtype in X.dtypes):
            return None
        X = X.set_axis(range(X.shape[1]), axis=1)  # names may repeat
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        numeric = all(dtype.is_float() or dtype.is_integer() for dtype in frame.schema.dtypes())
        return None if numeric and not hasattr(X, "iloc") else list(frame.iter_columns())
    if isinstance(X, list | tuple):
        cells = np.array(X, dtype=object)  # NumPy would turn numbers beside text into text
        plain = set(map(type, cells.flat)) <= {float, int, bool, np.float64}
        X = X if plain else cells
    if isinstance(X, np.ndarray) and X.ndim == 2 and X.dtype.kind in "OUSTMm":
        return list(X.T if np.ma.isMaskedArray(X) else np.asarray(X).T)
    return None


def numeric_columns(X: Any, checked: Any) -> list[Any]:
    """Return a numeric table's columns, in their own types where a float could blur an id."""
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    if isinstance(frame, nw.DataFrame):
        return list(frame.iter_columns())
    X = X if type(X) is np.ndarray else checked
    return list((X.toarray() if sparse.issparse(X) else X).T)


def nominal_positions(given: Any, n_features: int, names: Any) -> list[int]:
    """Return the positions of `categorical_features`, which are names, positions or a mask."""
    if given is None:
        return []
    if isinstance(given, str) or np.ndim(np.array(given, dtype=object)) != 1:
        raise ValueError(
            "categorical_features must be None or a list of names, positions or booleans; "
            f"got {given!r}."
        )
    items, known = list(given), [] if names is None else list(names)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != n_features:
            raise ValueError(
                f"categorical_features is a mask of {len(items)}, but X has {n_features} columns."
            )
        return np.flatnonzero(items).tolist()
    for item in items:
        is_position = isinstance(item, int | np.integer) and -n_features <= item < n_features
        if not (is_position or (isinstance(item, str) and item in known)):
            raise ValueError(
                f"categorical_features has {item!r}, which is neither the name nor the position "
                f"of one of the {n_features} columns of X."
            )
    return [
        known.index(item) if isinstance(item, str) else int(item) % n_features for item in items
    ]


def check_no_gaps(name: str, values: Any) -> None:
    """Refuse targets or weights whose gaps would be read as numbers."""
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse. Pass a dense array, such as {name}.toarray().")
    gaps = np.ma.is_masked(values)
    kind = getattr(getattr(values, "dtype", None), "kind", "O")
    if not gaps and kind in "mMO" and hasattr(values, "__len__"):
        array = np.asarray(values)
        if array.dtype.kind in "mM":
            gaps = bool(np.isnat(array).any())
        elif array.dtype == object:
            gaps = any(map(is_missing, array.ravel()))
    if gaps:
        raise ValueError(f"{name} contains NaN or another missing value. Drop such rows.")
