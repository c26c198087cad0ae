"""Single Python values, checked and turned into floats."""

import copy
import math
from collections.abc import KeysView, ValuesView
from typing import Any

import numpy as np

from ..core.reading.targets import number
from ..core.runtime.validation import MAX_TARGET, check_targets, check_weights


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


def kept(values: Any) -> Any:
    """Return a copy of a parameter that river can clone, pickle and show."""
    if isinstance(values, KeysView | ValuesView) or (isinstance(values, tuple) and not values):
        return list(values)
    return frozenset(values) if isinstance(values, set) else copy.copy(values)  # river sorts a set
