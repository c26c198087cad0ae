"""Targets, weights and class labels, for every adapter."""

import math
from numbers import Real
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from ..runtime.compiler import Array
from .cells import amount, plain
from .rules import UnreadableValue
from .tables import Column


def number(what: str, value: Any) -> float:
    """Return a number, or text that spells one, as a float; NaN if it is missing."""
    if (converted := amount(value)) is None:
        raise UnreadableValue(
            f"{what} must be a number; got {type(value).__name__} {value!r:.60}. Convert it; a "
            "duration or a timestamp needs the unit of your choice."
        )
    return converted


def numbers(what: str, values: Any) -> Array:
    """Return a sequence, an array or a narwhals series or frame as floats, in the same shape."""
    if isinstance(values, nw.DataFrame):
        return np.column_stack([numbers(what, column) for column in values.iter_columns()])
    shape = (-1,)
    if not isinstance(values, nw.Series):
        values = np.asanyarray(values)
        shape, values = values.shape, values.reshape(-1)
    column = Column(None, values)
    floats = None if column.is_duration else column.numbers()  # a forecast would have no unit
    if floats is None:
        floats = np.array([number(what, value) for value in column.values()], float)
    return floats.reshape(shape)


def check_label(label: Any) -> None:
    try:
        hash(label)
    except TypeError:
        raise TypeError(f"A class label must be hashable; got {type(label).__name__}.") from None
    value = plain(label)
    blank = value is None or (isinstance(value, str) and not value.strip())
    # Each kind of NaN differs from itself.
    if blank or label != label or (isinstance(label, Real) and abs(label) == math.inf):
        raise ValueError(f"The target must not be missing or infinite; got {label!r}.")
