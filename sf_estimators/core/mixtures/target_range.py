"""How far a forecast may go beyond the targets seen so far."""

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
def clarity(targets: Record) -> float:
    """Return how many times further than usual the law may be followed; 1 unless it is clear.

    A curve that the noise hides grows with the square of the distance, and a line with the
    distance itself. So a line holds for as many ranges as the signal is larger than the noise.
    """
    clear = targets.size > CLARITY * targets.noise > 0
    return min(targets.size / (CLARITY * targets.noise), 1e3) if clear else 1.0


@compiled
def limits(targets: Record) -> tuple[float, float]:
    """Return the range to which the experts' forecasts are clipped."""
    margin = (targets.high - targets.low) / 2 * clarity(targets)
    return targets.low - margin, targets.high + margin


@compiled
def clip_to_edges(targets: Record, forecast: float) -> float:
    if forecast < targets.low and targets.floor > EDGE:
        return targets.low
    return targets.high if forecast > targets.high and targets.ceiling > EDGE else forecast


@compiled
def _evidence(evidence: float, forecast: float, end: float, y: float) -> float:
    """Add how much better stopping at the end would have been, from -1 to 1."""
    ratio = min(abs(end - y) / abs(forecast - y), HUGE) ** 2
    return EDGE_MEMORY * evidence + (1 - ratio) / (1 + ratio)


@compiled
def observe(targets: Record, forecast: float, y: float, fresh: bool) -> None:
    """Take in a target, and the mixture's forecast of it before any clipping to an edge."""
    if targets.rows == 0:
        targets.low = targets.high = targets.mean = y
    else:
        # Rounding must not decide whether a forecast has passed an end.
        speck = 1e-9 * (targets.high - targets.low)
        if forecast < targets.low - speck:
            targets.floor = _evidence(targets.floor, forecast, targets.low, y)
        elif forecast > targets.high + speck:
            targets.ceiling = _evidence(targets.ceiling, forecast, targets.high, y)
        targets.mean += (y - targets.mean) / (targets.rows + 1)
        targets.size += (abs(y - targets.mean) - targets.size) / targets.rows
        if fresh:  # early errors are large, and must fade quickly
            rate = min(max(8 / targets.rows, 0.01), 1.0) if targets.noise else 1.0
            targets.noise += rate * (abs(forecast - y) - targets.noise)
    targets.low, targets.high = min(targets.low, y), max(targets.high, y)
    targets.rows += 1
