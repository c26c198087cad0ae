"""Checks of the rows and labels that a reference classifier is given."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.validation import check_finite


def check_rows(X: ArrayLike, n_features: int) -> np.ndarray:
    X = check_finite("X", X)
    if X.ndim != 2 or X.shape[1] != n_features:
        raise ValueError(f"X must have shape (n_rows, {n_features}), got {X.shape}.")
    return X


def check_labels(y: ArrayLike, n_rows: int, labels: Sequence[int]) -> np.ndarray:
    y = check_finite("y", y)
    if y.shape != (n_rows,):
        raise ValueError(f"y must have shape ({n_rows},) to match X, got {y.shape}.")
    if len(others := y[~np.isin(y, labels)]):
        named = f"{', '.join(map(str, labels[:-1]))} and {labels[-1]}"
        raise ValueError(f"y must hold the labels {named}, got {others[0]:g}.")
    return y
