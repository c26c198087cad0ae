"""Single Python values, checked and turned into floats."""

from __future__ import annotations

import copy
import math
from collections.abc import Iterable, KeysView, Mapping, ValuesView
from typing import Any

import numpy as np

from ..core.reading.targets import number
from ..core.runtime.validation import MAX_TARGET, check_targets, check_weights


def all_finite(values: Iterable[Any]) -> bool:
    """Say quickly whether these are all finite numbers. If not sure, say no."""
    try:
        total = sum(values, 0.0)  # text, dates, lists and None fail here, or give no float
    except (TypeError, ValueError, OverflowError, RuntimeWarning):
        return False
    return isinstance(total, float) and math.isfinite(total)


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


def kept(values: Any) -> Any:
    """Return a copy of a parameter that river can clone, pickle and show."""
    if isinstance(values, KeysView | ValuesView) or (isinstance(values, tuple) and not values):
        return list(values)
    return frozenset(values) if isinstance(values, set) else copy.copy(values)  # river sorts a set
