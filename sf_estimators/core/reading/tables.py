"""The columns of a data frame or an array."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from ..runtime.compiler import Array


class Column(NamedTuple):
    key: Hashable
    #: A narwhals series, or an array.
    data: Any

    @property
    def is_categorical(self) -> bool:
        return isinstance(self.data, nw.Series) and self.data.dtype in (nw.Categorical, nw.Enum)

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
