"""A heuristic mixture for the square loss, with a rate set by the errors that really occur."""

from __future__ import annotations

import math

import numpy as np

from ..columns.axis import HUGE, NUDGE
from ..runtime.compiler import Array, Record, Records, compiled
from ..runtime.saving import record
from .votes import reweigh

RATE = 0.15
MEMORY = 0.998
#: One row counts for at most this many typical squared errors.
CAP = 50.0
#: An expert this far behind has weight 0, and is not evaluated for a mere prediction.
CUTOFF = 16 + 10 * NUDGE

#: The range of the targets, and the mixture's typical error.
FAST = record(low=float, high=float, spread=float, rows=np.int64)


@compiled
def _clip(fast: Record, forecast: float) -> float:
    margin = (fast.high - fast.low) / 2
    return min(max(forecast, fast.low - margin), fast.high + margin)


@compiled
def fast_mean(fast: Record, votes: Records, forecasts: Array) -> float:
    mean = 0.0
    for e in range(len(votes)):
        mean += votes[e].weight * _clip(fast, forecasts[e])
    return _clip(fast, mean)  # exact, not merely close, while the target is constant


@compiled
def score_fast(
    fast: Record, votes: Records, forecasts: Array, mean: float, y: float, weight: float
) -> None:
    if fast.rows == 0:
        fast.low = fast.high = y
    elif fast.spread == 0:
        fast.spread = abs(mean - y)
    else:
        rate = min(weight, 1.0) * max(1 / fast.rows, 0.01)
        fast.spread *= math.sqrt(1 + rate * (min(((mean - y) / fast.spread) ** 2, CAP) - 1))

    if fast.spread > 0:
        least = math.inf
        for e in range(len(votes)):
            least = min(least, abs(_clip(fast, forecasts[e]) - y))
        least = min(least / fast.spread, HUGE)
        for e in range(len(votes)):
            error = min(abs(_clip(fast, forecasts[e]) - y) / fast.spread, HUGE)
            excess = min((error - least) * (error + least), CAP)
            votes[e].loss = MEMORY * votes[e].loss + weight * excess
        reweigh(votes, RATE, CUTOFF)
    fast.low, fast.high = min(fast.low, y), max(fast.high, y)
    fast.rows += 1
