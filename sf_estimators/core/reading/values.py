"""What a single Python value is."""

import math
import numbers
import sys
from decimal import Decimal
from typing import Any

import numpy as np


def is_missing(value: Any) -> bool:
    if isinstance(value, float | np.floating):
        return math.isnan(value)
    return (
        value is None
        or value is np.ma.masked
        or value is getattr(sys.modules.get("pandas"), "NA", None)
    )


def as_float(value: Any) -> float | None:
    """Return a number as a float, NaN for a missing value, and None for anything else."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        return math.nan if np.ma.is_masked(value) else as_float(value[()])
    # NumPy counts time spans as integers.
    if isinstance(value, numbers.Real | Decimal | np.bool_) and type(value) is not np.timedelta64:
        try:
            return float(value)
        except OverflowError:
            return math.inf
    return math.nan if is_missing(value) else None
