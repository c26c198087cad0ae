"""Input that scikit-learn's validation would misread, or refuse without naming the cause."""

from collections.abc import Mapping, Sequence
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from scipy import sparse
from sklearn.utils import check_array

from ..core.reading.cells import plain
from ..core.reading.tables import sparse_matrix, unknown_table, wrapped
from ..core.reading.targets import numbers

_WIDE = (nw.Int128, nw.UInt128)
_PLAIN = {float, int, bool, np.float64}
_NUMPY_TYPES = (nw.Float64, nw.Float32, nw.Int64, nw.Int32, nw.Int16, nw.Int8, nw.UInt32, nw.UInt8)


def as_table(X: Any) -> Any:
    """Return a narwhals frame, a sparse matrix or an array, of two dimensions."""
    table, others = wrapped(X), ", a sparse matrix, or an array or a list of rows"
    if isinstance(table, nw.DataFrame):
        if 0 in table.shape:
            check_array(np.empty(table.shape))  # for its error
        return table
    if isinstance(table, Sequence) and not isinstance(table, str | bytes):
        if table and isinstance(table[0], np.ndarray) and table[0].dtype.kind in "mM":
            table = [list(row) for row in table]  # or nanoseconds would become integers
        # NumPy would turn numbers beside text into text, and round long ids beside floats.
        cells = np.array(table, dtype=object)
        types = set(map(type, cells.flat))
        ids = int in types and any(type(cell) is int and abs(cell) > 2**53 for cell in cells.flat)
        table = cells.astype(float) if types <= _PLAIN and not ids else cells
    elif not (sparse.issparse(table) or np.ma.isMaskedArray(table)):
        # NumPy would drop the names and the types of a table's columns.
        if hasattr(table, "columns") or hasattr(table, "schema") or not hasattr(table, "__array__"):
            raise unknown_table(X, others)
        table = np.asarray(table)
    if table.dtype.names or (table.ndim == 1 and table.size and isinstance(table[0], Mapping)):
        raise unknown_table(X, others)
    if table.ndim != 2 or 0 in table.shape:
        check_array(table, dtype=None, accept_sparse=True, ensure_all_finite=False)  # for its error
    return table


def plain_numbers(table: Any) -> Any:
    """Return a table as `check_array` takes it, if it holds nothing but numbers; else None."""
    if not isinstance(table, nw.DataFrame):
        if table.dtype.kind not in "fiubc":
            return None
        return np.ma.filled(table.astype(float), np.nan) if np.ma.isMaskedArray(table) else table
    native = table.to_native()
    if table.implementation.is_pandas():
        if all(isinstance(dtype, np.dtype) and dtype.kind in "fiubc" for dtype in native.dtypes):
            return native
        return sparse_matrix(table)
    numeric = all(dtype in _NUMPY_TYPES for dtype in set(table.schema.dtypes()))
    return table.to_numpy() if numeric else None


def columns_in(table: Any) -> list[Any]:
    """Return the columns in their own types, as a float could blur an id."""
    if isinstance(table, nw.DataFrame):
        return list(table.iter_columns())
    return list((table.toarray() if sparse.issparse(table) else table).T)


def positions(parameter: str, given: Any, n_features: int, names: Any) -> list[int]:
    """Return the positions of the columns that a parameter gives as names, positions or a mask."""
    if given is None:
        return []
    if isinstance(given, str) or np.ndim(np.array(given, dtype=object)) != 1:
        raise ValueError(
            f"{parameter} must be None or a list of names, positions or booleans; got {given!r}."
        )
    items, known = list(given), [] if names is None else list(names)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != n_features:
            raise ValueError(
                f"{parameter} is a mask of {len(items)}, but X has {n_features} columns."
            )
        return np.flatnonzero(items).tolist()
    for item in items:
        is_position = isinstance(item, int | np.integer) and -n_features <= item < n_features
        if not (is_position or (isinstance(item, str) and item in known)):
            raise ValueError(
                f"{parameter} has {item!r}, which is neither the name nor the position "
                f"of one of the {n_features} columns of X."
            )
    return [
        known.index(item) if isinstance(item, str) else int(item) % n_features for item in items
    ]


def one_per_row(name: str, given: Any, what: str | None = None) -> Any:
    """Return labels as scikit-learn takes them or, if they are `what` must be numbers, floats.

    Gaps are refused here, as some would be read as numbers or as the text "nan".
    """
    values = wrapped(given)
    if sparse.issparse(values):
        raise TypeError(f"{name} is sparse. Pass a dense array, such as {name}.toarray().")
    if isinstance(values, nw.Series) and (values.dtype in _WIDE or values.null_count()):
        values = values.to_list()  # NumPy has no such type, and loses a dictionary's nulls
    native = nw.to_native(values, pass_through=True)
    cells = np.asarray(native, object if isinstance(native, list | tuple) else None)
    if native is None or cells.dtype.kind == "c":
        return native  # for scikit-learn to refuse
    unusual = cells.flat if cells.dtype.kind in "mMO" else ()
    if np.ma.is_masked(native) or any(plain(cell) is None for cell in unusual):
        raise ValueError(f"{name} contains NaN or another missing value. Drop such rows.")
    return numbers(what, values) if what else native
