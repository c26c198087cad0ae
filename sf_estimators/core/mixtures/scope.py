"""How far a forecast may go beyond the targets seen so far."""

from __future__ import annotations

import numpy as np

from ..columns.axis import HUGE, NUDGE
from ..runtime.compiler import Record, compiled
from ..runtime.saving import record

#: A law that fits this many times better than the mean does is trusted for half the range further.
CLARITY = 4.0
WALL_MEMORY = 0.98
#: The evidence at which an end of the range counts as a wall.
WALL = 1 + NUDGE

SCOPE = record(
    low=float,
    high=float,
    rows=np.int64,
    mean=float,
    size=float,  # the targets' mean distance from their mean
    noise=float,  # the same for recent errors
    floor=float,  # the evidence that each end is a wall
    ceiling=float,
    judged=np.int64,  # for intervals: the errors seen, and their recent and their last size
    typical=float,
    latest=float,
)


@compiled
def clarity(scope: Record) -> float:
    """Return how many times further than usual the law may be followed; 1 unless it is clear.

    A curve that the noise hides grows with the square of the distance, and a line with the
    distance itself. So a line holds for as many ranges as the signal is larger than the noise.
    """
    clear = scope.size > CLARITY * scope.noise > 0
    return min(scope.size / (CLARITY * scope.noise), 1e3) if clear else 1.0


@compiled
def limits(scope: Record) -> tuple[float, float]:
    """Return the range to which the experts' forecasts are clipped."""
    margin = (scope.high - scope.low) / 2 * clarity(scope)
    return scope.low - margin, scope.high + margin


@compiled
def walled(scope: Record, forecast: float) -> float:
    if forecast < scope.low and scope.floor > WALL:
        return scope.low
    return scope.high if forecast > scope.high and scope.ceiling > WALL else forecast


@compiled
def _evidence(evidence: float, forecast: float, end: float, y: float) -> float:
    """Add how much better stopping at the end would have been, from -1 to 1."""
    ratio = min(abs(end - y) / abs(forecast - y), HUGE) ** 2
    return WALL_MEMORY * evidence + (1 - ratio) / (1 + ratio)


@compiled
def observe(scope: Record, forecast: float, y: float, fresh: bool) -> None:
    """Take in a target, and the mixture's forecast of it before any wall."""
    if scope.rows == 0:
        scope.low = scope.high = scope.mean = y
    else:
        # Rounding must not decide whether a forecast has passed an end.
        speck = 1e-9 * (scope.high - scope.low)
        if forecast < scope.low - speck:
            scope.floor = _evidence(scope.floor, forecast, scope.low, y)
        elif forecast > scope.high + speck:
            scope.ceiling = _evidence(scope.ceiling, forecast, scope.high, y)
        scope.mean += (y - scope.mean) / (scope.rows + 1)
        scope.size += (abs(y - scope.mean) - scope.size) / scope.rows
        if fresh:  # early errors are large, and must fade quickly
            rate = min(max(8 / scope.rows, 0.01), 1.0) if scope.noise else 1.0
            scope.noise += rate * (abs(forecast - y) - scope.noise)
    scope.low, scope.high = min(scope.low, y), max(scope.high, y)
    scope.rows += 1
