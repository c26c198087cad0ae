"""How far a forecast may go beyond the targets seen so far."""

from __future__ import annotations

import numpy as np

from ..columns.axis import HUGE, NUDGE
from ..runtime.compiler import Record, compiled
from ..runtime.saving import record

#: A law that fits this many times better than the mean does is trusted for half the range further.
CLARITY = 4.0
EDGE_MEMORY = 0.98
#: The evidence at which an end of the range counts as a hard edge.
EDGE = 1 + NUDGE

TARGET_RANGE = record(
    low=float,
    high=float,
    rows=np.int64,
    mean=float,
    size=float,  # the targets' mean distance from their mean
    noise=float,  # the same for recent errors
    floor=float,  # the evidence that each end is an edge
    ceiling=float,
    judged=np.int64,  # for intervals: the errors seen, and their recent and their last size
    typical=float,
    latest=float,
)


@compiled
def clarity(target_range: Record) -> float:
    """Return how many times further than usual the law may be followed; 1 unless it is clear.

    A curve that the noise hides grows with the square of the distance, and a line with the
    distance itself. So a line holds for as many ranges as the signal is larger than the noise.
    """
    clear = target_range.size > CLARITY * target_range.noise > 0
    return min(target_range.size / (CLARITY * target_range.noise), 1e3) if clear else 1.0


@compiled
def limits(target_range: Record) -> tuple[float, float]:
    """Return the range to which the experts' forecasts are clipped."""
    margin = (target_range.high - target_range.low) / 2 * clarity(target_range)
    return target_range.low - margin, target_range.high + margin


@compiled
def clip_to_edges(target_range: Record, forecast: float) -> float:
    if forecast < target_range.low and target_range.floor > EDGE:
        return target_range.low
    return (
        target_range.high
        if forecast > target_range.high and target_range.ceiling > EDGE
        else forecast
    )


@compiled
def _evidence(evidence: float, forecast: float, end: float, y: float) -> float:
    """Add how much better stopping at the end would have been, from -1 to 1."""
    ratio = min(abs(end - y) / abs(forecast - y), HUGE) ** 2
    return EDGE_MEMORY * evidence + (1 - ratio) / (1 + ratio)


@compiled
def observe(target_range: Record, forecast: float, y: float, fresh: bool) -> None:
    """Take in a target, and the mixture's forecast of it before any clipping to an edge."""
    if target_range.rows == 0:
        target_range.low = target_range.high = target_range.mean = y
    else:
        # Rounding must not decide whether a forecast has passed an end.
        speck = 1e-9 * (target_range.high - target_range.low)
        if forecast < target_range.low - speck:
            target_range.floor = _evidence(target_range.floor, forecast, target_range.low, y)
        elif forecast > target_range.high + speck:
            target_range.ceiling = _evidence(target_range.ceiling, forecast, target_range.high, y)
        target_range.mean += (y - target_range.mean) / (target_range.rows + 1)
        target_range.size += (abs(y - target_range.mean) - target_range.size) / target_range.rows
        if fresh:  # early errors are large, and must fade quickly
            rate = min(max(8 / target_range.rows, 0.01), 1.0) if target_range.noise else 1.0
            target_range.noise += rate * (abs(forecast - y) - target_range.noise)
    target_range.low, target_range.high = min(target_range.low, y), max(target_range.high, y)
    target_range.rows += 1
