"""Prediction intervals, from the sizes of the latest forecast errors."""

from __future__ import annotations

import math

import numpy as np

from ..runtime.compiler import Array, Record, compiled
from ..runtime.validation import check_coverage
from .tally import count_row

#: The most and the fewest errors that an interval rests on, once there are that many.
WINDOW, FEWEST = 256, 19


@compiled
def remember_error(errors: Array, rows: int, error: float) -> None:
    """Keep the error of the row that follows `rows` others, in a ring."""
    if rows > 0:  # the first forecast is a blind 0, and says nothing about later ones
        errors[(rows - 1) % WINDOW] = abs(error)


@compiled
def score_forecast(tally: Record, errors: Array, weight: float, error: float) -> None:
    remember_error(errors, tally.rows, error)
    count_row(tally, weight, error * error / 2)


def half_width(errors: Array, known: int, coverage: float) -> Array:
    """Return a quantile of the latest of the `known` errors, along the last axis."""
    check_coverage(coverage)
    if known <= 0:
        return np.full(errors.shape[:-1], math.inf)
    # Early errors are large, so a young model looks at its latest quarter only.
    count = min(max(known // 4, FEWEST), known, WINDOW)
    latest = errors.take(np.arange(known - count, known) % WINDOW, axis=-1)
    rank = min(max(round(float(coverage) * (count + 1)), 1), count) - 1
    return np.partition(latest, rank)[..., rank]
