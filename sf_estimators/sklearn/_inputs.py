"""Gaps that scikit-learn's validation would misread, or refuse without naming the cause."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ..core.columns.values import is_missing


def with_nan_for_gaps(X: Any) -> Any:
    """Return features in which masked values and `pd.NA` are NaN."""
    if np.ma.isMaskedArray(X):
        return np.ma.filled(X.astype(float), np.nan)
    if hasattr(X, "iloc") and X.ndim == 2:
        return X.mask(X.isna(), np.nan) if (X.dtypes == "object").any() else X
    if isinstance(X, np.ndarray) and X.dtype == object:
        return np.where(np.frompyfunc(is_missing, 1, 1)(X).astype(bool), np.nan, X)
    return X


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
