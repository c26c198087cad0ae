"""Prediction intervals, from the sizes of the latest forecast errors."""

from __future__ import annotations

import math

import numpy as np

from .compiler import Array, Record, compiled
from .tally import count_row

WINDOW = 256


@compiled
def remember_error(errors: Array, rows: int, error: float) -> None:
    """Keep the error of the row that follows `rows` others, in a ring."""
    if rows > 0:  # the first forecast is a blind 0, and says nothing about later ones
        errors[(rows - 1) % WINDOW] = abs(error)


@compiled
def score_forecast(tally: Record, errors: Array, weight: float, error: float) -> None:
    remember_error(errors, tally.rows, error)
    count_row(tally, weight, error * error / 2)


def half_width(errors: Array, rows: int, coverage: float) -> Array:
    """Return the conformal quantile along the last axis, or the largest error if it is beyond."""
    count = min(rows - 1, WINDOW)
    if count <= 0:
        return np.full(errors.shape[:-1], math.inf)
    rank = min(math.ceil(coverage * (count + 1)), count) - 1
    return np.partition(errors[..., :count], rank)[..., rank]
