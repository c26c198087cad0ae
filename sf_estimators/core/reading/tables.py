"""Tables and series of any library, and their columns."""

import sys
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np
import scipy

from ..runtime.compiler import Array
from .rules import UnreadableValue


def wrapped(values: Any) -> Any:
    """Return any library's table or series as narwhals', in memory; a sparse one as SciPy's.

    Anything else is returned as it is.
    """
    if type(values) in (np.ndarray, list):
        return values
    if type(values).__module__.startswith("dask."):
        # The other shuffles would put X and y, which are computed apart, in different orders.
        with sys.modules["dask"].config.set({"dataframe.shuffle.method": "tasks"}):
            values = values.compute()
    if type(values).__module__.startswith("sparse."):
        is_matrix = values.ndim == 2 and values.fill_value == 0
        return values.asformat("coo").tocsr() if is_matrix else values.todense()
    if (arrow := sys.modules.get("pyarrow")) and isinstance(values, arrow.Array):
        values = arrow.chunked_array([values])
    result = nw.from_native(values, allow_series=True, pass_through=True)
    if isinstance(result, nw.LazyFrame):
        return result.collect()
    if not isinstance(result, nw.DataFrame | nw.Series) and hasattr(values, "__arrow_c_stream__"):
        return nw.from_arrow(values, backend="pyarrow")
    return result


def unknown_table(X: Any, others: str = "") -> UnreadableValue:
    kind = f"{type(X).__module__.split('.')[0]}.{type(X).__name__}".removeprefix("builtins.")
    if isinstance(X, list | tuple) and X:
        kind += f" of {type(X[0]).__name__}s"
    return UnreadableValue(
        f"X must be a pandas, polars or Arrow DataFrame{others}; got {kind}. Convert it, for "
        "example with pandas.DataFrame(X)."
    )


def sparse_matrix(X: nw.DataFrame[Any]) -> Any:
    """Return the matrix of a pandas frame whose columns all leave out zeros; else None."""
    if not (X.implementation.is_pandas() and X.shape[1]):
        return None
    native, pandas = X.to_native(), nw.get_native_namespace(X)
    dtypes = set(native.dtypes)
    if not all(isinstance(d, pandas.SparseDtype) and d.kind in "fiub" for d in dtypes):
        return None
    if any(pandas.isna(dtype.fill_value) or dtype.fill_value != 0 for dtype in dtypes):
        return None
    if any(dtype.kind == "b" for dtype in dtypes):
        native = native.astype(pandas.SparseDtype(float, 0.0))
    matrix = scipy.sparse.coo_array(native.sparse.to_coo(), dtype=float)
    return None if np.isinf(matrix.data).any() else matrix  # so that the column is named


class Column(NamedTuple):
    key: Hashable
    #: A narwhals series, or an array.
    data: Any

    @property
    def is_categorical(self) -> bool:
        return isinstance(self.data, nw.Series) and self.data.dtype in (nw.Categorical, nw.Enum)

    def order(self) -> list[Any] | None:
        """Return the levels of an ordered category, from the lowest on."""
        if not self.is_categorical:
            return None
        if self.data.dtype == nw.Enum:
            return list(self.data.dtype.categories)
        if self.data.implementation.is_polars():
            return None
        own = self.data.to_native()
        if hasattr(own, "cat"):
            return list(own.cat.categories) if own.cat.ordered else None
        arrow = self.data.to_arrow()  # pandas may hold an Arrow dictionary too
        arrow = arrow.combine_chunks() if hasattr(arrow, "chunks") else arrow
        return arrow.dictionary.to_pylist() if arrow.type.ordered else None

    @property
    def is_duration(self) -> bool:
        if isinstance(self.data, nw.Series):
            return self.data.dtype == nw.Duration
        return isinstance(self.data, np.ndarray) and self.data.dtype.kind == "m"

    def numbers(self) -> Array | None:
        """Return the values as floats, if their type says that they are numbers."""
        values = self.data
        if isinstance(values, nw.Series):
            dtype = values.dtype
            if not (dtype.is_numeric() or dtype in (nw.Boolean, nw.Duration)):
                return None
            if dtype.is_decimal():  # Arrow's own cast does not give the nearest float
                values = values.cast(nw.String)
            if (
                dtype.is_decimal()
                or dtype in (nw.Int128, nw.UInt128)
                or (dtype == nw.Boolean and not values.implementation.is_pandas_like())
            ):
                values = values.cast(nw.Float64)  # NumPy has no such type, or none with gaps
            values = values.to_numpy()
        if isinstance(values, np.ndarray) and values.dtype.kind == "m":
            values = values / np.timedelta64(1, "s")
        if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "fiub":
            return np.ma.filled(values.astype(float), np.nan)
        return None

    def values(self) -> list[Any]:
        if isinstance(self.data, nw.Series):
            return self.data.to_list()
        # `tolist` would turn nanoseconds into integers.
        listed = isinstance(self.data, np.ndarray) and self.data.dtype.kind not in "mM"
        return self.data.tolist() if listed else list(self.data)


def columns_of(X: nw.DataFrame[Any]) -> Iterator[Column]:
    return map(Column, X.columns, X.iter_columns())
