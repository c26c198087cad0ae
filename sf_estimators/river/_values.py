"""Single Python values, checked and turned into floats."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import numpy as np

from ..core.columns.values import as_float, is_missing
from ..core.runtime.validation import MAX_TARGET, check_targets, check_weights


def all_finite(values: Iterable[Any]) -> bool:
    """Say quickly whether these are all finite numbers. If not sure, say no."""
    try:
        total = sum(values, 0.0)  # text, dates, lists and None fail here, or give no float
    except (TypeError, ValueError, OverflowError):
        return False
    return isinstance(total, float) and math.isfinite(total)


def feature(key: Hashable, value: Any) -> float:
    number = float(value) if type(value) is float else as_float(value)
    if number is None:
        raise TypeError(
            f"Feature {key!r} must be a number or missing; got {type(value).__name__} "
            f"{value!r:.60}. Encode categories first, for example with "
            "river.preprocessing.OneHotEncoder, and convert numeric text and dates to numbers."
        )
    if math.isinf(number):
        raise infinite_feature(key)
    return number


def infinite_feature(key: Hashable) -> ValueError:
    return ValueError(
        f"Feature {key!r} is infinite, or too large for a float. Replace it with a finite "
        "number, or with None if it is missing."
    )


def number(what: str, value: Any) -> float:
    converted = as_float(value)
    if converted is None:
        raise TypeError(f"{what} must be a number; got {type(value).__name__} {value!r:.60}.")
    return converted


def target(y: Any) -> float:
    if type(y) is not float:
        y = number("The target", y)
    if not abs(y) <= MAX_TARGET:
        check_targets(np.array([y]))
    return y


def weight(w: Any) -> float:
    if type(w) is not float:
        w = number("A weight", w)
    if not 0 <= w < math.inf:
        check_weights(np.array([w]))
    return w


def check_mapping(what: str, value: Any) -> None:
    if not isinstance(value, Mapping):
        raise TypeError(f"{what} must be a dict; got {type(value).__name__}.")


def canonical(keys: Iterable[Hashable]) -> list[Hashable]:
    """Sort keys of any types, so that the order in which they came does not matter."""
    ordered = sorted(keys, key=_rank)
    for key in ordered:
        if key is not None and (is_missing(key) or key != key):
            raise ValueError(f"A feature is named {key!r}, which equals no name. Rename it.")
    return ordered


def _rank(key: Any) -> tuple:
    if isinstance(key, str):
        return 1, key
    if isinstance(key, numbers.Real):
        return 0, key
    if isinstance(key, tuple):
        return 2, [_rank(item) for item in key]
    if isinstance(key, frozenset):
        return 3, sorted(map(_rank, key))
    return 4, type(key).__name__, repr(key)
