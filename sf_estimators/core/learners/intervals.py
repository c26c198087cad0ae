"""Prediction intervals, from the latest forecast errors."""

import math

import numpy as np

from ..runtime.compiler import Array, Record, compiled
from ..runtime.validation import check_coverage
from .tally import count_row

#: The most and the fewest errors that an interval rests on, once there are that many.
WINDOW, FEWEST = 256, 19
#: Until this many errors are known, the two sides borrow from each other.
SURE = 500


@compiled
def remember_error(errors: Array, rows: int, error: float) -> None:
    """Keep the error of the row that follows `rows` others, in a ring.

    An error is the target less the forecast.
    """
    if rows > 0:  # the first forecast is a blind 0, and says nothing about later ones
        errors[(rows - 1) % WINDOW] = error


@compiled
def score_forecast(tally: Record, errors: Array, weight: float, error: float) -> None:
    remember_error(errors, tally.rows, error)
    count_row(tally, weight, error * error / 2)


def reach(errors: Array, known: int, coverage: float, pace: float = 1.0) -> tuple[float, float]:
    """Return how far below and above its forecast a target falls, by the `known` errors' latest.

    Each error is `pace` of an observation. Late ones are alike, and say little of a skew.
    """
    check_coverage(coverage)
    if known <= 0:
        return math.inf, math.inf
    # Early errors are large, so a young model looks at its latest quarter only.
    count = min(max(known // 4, FEWEST), known, WINDOW)
    latest = np.sort(errors.take(np.arange(known - count, known) % WINDOW))
    levels, coverage = np.arange(1, count + 1) / (count + 1), float(coverage)
    # The tails are equal, unless the interval would then leave out the forecast.
    at_forecast = np.interp(0.0, latest, levels)
    start = min(max((1 - coverage) / 2, at_forecast - coverage), at_forecast)
    low, high = np.interp([start, start + coverage], levels, latest)
    even = np.interp(coverage, levels, np.sort(np.abs(latest)))
    trust = min(known / SURE, 1.0) * pace
    return even + trust * (max(-low, 0.0) - even), even + trust * (max(high, 0.0) - even)
