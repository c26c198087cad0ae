"""Checks of parameters and values that both adapters share, and the library's limits."""

import math
import numbers
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .compiler import Array

MAX_FEATURES = 2048
MAX_CLASSES = 1024
MAX_BYTES = 2**31
#: Squared errors of targets up to this size can be summed without overflow.
MAX_TARGET = 1e150


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not (isinstance(value, str) and value in choices):
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def check_flag(name: str, value: Any) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False; got {value!r}.")


def _is_real(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def check_integer(name: str, value: int, low: int = 1, high: float = math.inf) -> int:
    """Return `value` as an int, or raise unless it is an integer from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer; got {value!r}.")
    if not low <= value <= high:
        limits = f"at least {low}" if high == math.inf else f"from {low} to {high}"
        raise ValueError(f"{name} must be {limits}; got {value}.")
    return int(value)


def check_positive(name: str, value: float) -> float:
    """Return `value` as a float, or raise unless it is a positive, finite number."""
    if not _is_real(value):
        raise TypeError(f"{name} must be a number; got {value!r}.")
    if not 0 < value < math.inf:
        raise ValueError(f"{name} must be positive and finite; got {value}.")
    return float(value)


def check_finite(name: str, values: ArrayLike) -> np.ndarray:
    """Return `values` as a float64 array, or raise unless they are all finite numbers."""
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must hold real numbers; got dtype {array.dtype}.")
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but it contains NaN or infinity.")
    return array.astype(np.float64)


def check_optional_scale(name: str, value: Any) -> None:
    if value is not None and not (_is_real(value) and 1e-100 <= float(value) <= 1e100):
        raise ValueError(
            f"{name} must be None or a positive number from 1e-100 to 1e100; got {value!r}."
        )


def _is_count(value: Any, least: int) -> bool:
    return _is_real(value) and isinstance(value, numbers.Integral) and int(value) >= least


def check_budget(budget: Any) -> None:
    if budget is not None and not _is_count(budget, 1):
        raise ValueError(f"budget must be None or a positive integer; got {budget!r}.")


def check_row_count(name: str, value: Any) -> None:
    if not _is_count(value, 0):
        raise ValueError(f"{name} must be a number of rows, 0 or more; got {value!r}.")


def check_directions(given: Any) -> dict[Hashable, int]:
    """Return the keys that `monotonic_cst` constrains, with their directions."""
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"monotonic_cst must be None or a dict by feature; got {given!r}.")
    for key, value in (given or {}).items():
        if not (_is_real(value) and value in (-1, 0, 1)):
            raise ValueError(f"monotonic_cst must be -1, 0 or 1 for {key!r}; got {value!r}.")
    return {key: int(value) for key, value in (given or {}).items() if value}


def check_horizon(horizon: Any, method: str) -> None:
    if not _is_count(horizon, 1):
        raise ValueError(f"horizon must be a positive integer, a number of rows; got {horizon!r}.")
    if method == "paper" and horizon != 1:
        raise ValueError(
            f'method="paper" forecasts one row ahead, so horizon must be 1; got {horizon}. '
            'Use method="auto" for late targets.'
        )


def check_levels(quantiles: Any) -> Array:
    """Return the levels of quantiles as an array, or raise unless each is between 0 and 1."""
    is_list = isinstance(quantiles, Iterable) and not isinstance(quantiles, str | bytes)
    levels = list(quantiles) if is_list and getattr(quantiles, "shape", None) != () else []
    if not (levels and all(_is_real(level) and 0 < level < 1 for level in levels)):
        raise ValueError(
            "quantiles must be a list of levels strictly between 0 and 1, such as "
            f"[0.05, 0.5, 0.95]; got {quantiles!r}."
        )
    return np.array(levels, dtype=float)


def interval_levels(coverage: Any) -> Array:
    """Return the levels of the two quantiles that hold this share between them."""
    if not (_is_real(coverage) and 0 < coverage < 1):
        raise ValueError(f"coverage must be strictly between 0 and 1; got {coverage!r}.")
    # Rounded, so that a coverage of 0.9 gives the very quantiles that 0.05 and 0.95 do.
    tail = max(round((1 - float(coverage)) / 2, 15), 1e-15)
    return np.array([tail, round(1 - tail, 15)])


def check_norm_alone(coef: Any, intercept: Any) -> None:
    if coef is not None or np.any(intercept):
        raise ValueError("Give the comparator either by its norm or by its coefficients, not both.")


def check_norm(norm: Any) -> None:
    if not (_is_real(norm) and norm >= 0):
        raise ValueError(f"norm must be a non-negative number; got {norm!r}.")


def check_width(n_features: int) -> None:
    if n_features > MAX_FEATURES:
        raise ValueError(
            f"Got {n_features:,} features, but this model holds at most {MAX_FEATURES:,}, as its "
            "state grows with their square. Use SparseLinearRegressor or SparseLinearClassifier "
            "for wide data, or select, hash or project the features down first."
        )


def check_class_count(n_classes: int) -> None:
    if n_classes > MAX_CLASSES:
        raise ValueError(
            f"Got {n_classes:,} classes, but this model holds at most {MAX_CLASSES:,}. Group the "
            "rare labels, or use a regressor if the target is a quantity."
        )


def check_memory(n_floats: int, subject: str, advice: str) -> None:
    if 8 * n_floats > MAX_BYTES:
        raise ValueError(
            f"{subject} would need {8 * n_floats / 2**30:,.1f} GiB of memory, and the limit is "
            f"{MAX_BYTES / 2**30:g} GiB. {advice}"
        )


def check_room(floats_after: Callable[[Any], int], X: Any) -> None:
    """Refuse rows that could grow a state that remembers them past the limit."""
    X = X.reshape(1, -1) if X.ndim == 1 else X
    if 8 * floats_after(X) > MAX_BYTES:
        check_memory(
            # Repeated rows add nothing.
            floats_after(np.unique(X, axis=0) if isinstance(X, np.ndarray) else X),
            "The remembered rows",
            "Set a budget, such as budget=512, or a smaller memory or forest_memory.",
        )


def check_targets(y: Array) -> None:
    usable = np.abs(y) <= MAX_TARGET
    if not usable.all():
        raise ValueError(
            f"The target must be finite, not missing, and at most {MAX_TARGET:g} in size; got "
            f"{y[~usable][0]}. Drop such rows."
        )


def check_weights(weights: Array) -> None:
    usable = (weights >= 0) & (weights < math.inf)
    if not usable.all():
        raise ValueError(f"A weight must be finite and not negative; got {weights[~usable][0]}.")


def check_comparator(values: Array) -> None:
    if not np.isfinite(values).all():
        raise ValueError("The comparator's coefficients and intercept must be finite numbers.")
